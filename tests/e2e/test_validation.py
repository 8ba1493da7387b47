"""Conditional requests, to origins and from clients, and invalidation."""

import pytest

from harness import FRESH, MIB, STALE, Body, http_date

MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT"


def freshen(file, **more):
    file.headers = {**file.headers, **FRESH, "Age": None, **more}


@pytest.mark.parametrize("size", [100, 10 * MIB])
def test_a_304_renews_the_head_and_keeps_the_body(proxy, origin, size):
    file = origin.serve("/file", Body(size), {**STALE, "Note": "old"})
    proxy.get(file.url)
    proxy.settle()
    freshen(file, Note="new")
    reply = proxy.get(file.url)
    assert (reply.status, reply.body, reply["Note"]) == (200, file.body, "new")
    assert (reply.source, reply.cache["fwd-status"]) == ("stale", "304")
    assert file.requests[-1]["If-None-Match"] == '"v1"'
    assert proxy.get(file.url).hit

    proxy.restart()
    reply = proxy.get(file.url)
    assert (reply.source, reply.body, reply["Note"]) == ("disk", file.body, "new")
    assert proxy.metric("origin_requests_total") == 0


def test_last_modified_is_a_validator_and_survives(proxy, origin):
    file = origin.serve("/file", headers={**STALE, "Last-Modified": MODIFIED}, etag=None)
    proxy.get(file.url)
    reply = proxy.get(file.url)
    assert (reply.body, reply["Last-Modified"]) == (b"content", MODIFIED)
    assert (file.requests[1]["If-Modified-Since"], file.requests[1].status) == (MODIFIED, 304)


def test_a_new_version_replaces_the_old(proxy, origin):
    file = origin.serve("/file", b"old", STALE)
    proxy.get(file.url)
    file.replace(b"newer", '"v2"')
    freshen(file)
    assert [(r.hit, r.body) for r in (proxy.get(file.url), proxy.get(file.url))] == [
        (False, b"newer"), (True, b"newer")]


def test_a_304_for_another_version_does_not_renew_the_stored_one(proxy, origin):
    url = origin.serve("/file", b"old", STALE).url
    proxy.get(url)
    origin.on("/file", lambda exchange: exchange.reply(
        *((304, {**FRESH, "ETag": '"v2"'}) if "If-None-Match" in exchange
          else (200, {**FRESH, "ETag": '"v2"'}, b"new"))))
    assert proxy.get(url).body == b"new"


@pytest.mark.parametrize("directive", ["no-store", "private"])
def test_a_304_can_end_the_sharing(proxy, origin, directive):
    file = origin.serve("/file", headers=STALE)
    proxy.get(file.url)
    file.headers = {"ETag": '"v1"', "Cache-Control": f"max-age=3600, {directive}"}
    assert proxy.get(file.url).body == b"content"
    assert proxy.get(file.url, {"Cache-Control": "only-if-cached"}).status == 504


def test_a_clients_conditions_are_answered_from_the_cache(proxy, origin):
    file = origin.serve("/file", headers={**FRESH, "Last-Modified": MODIFIED})
    client = proxy.connect()
    client.get(file.url)
    for conditions, status in [
        ({"If-None-Match": '"v1"'}, 304),
        ({"If-None-Match": '"v0", W/"v1"'}, 304),
        ({"If-None-Match": "*"}, 304),
        ({"If-None-Match": '"v0"', "If-Modified-Since": MODIFIED}, 200),
        ({"If-Modified-Since": MODIFIED}, 304),
        ({"If-Modified-Since": http_date()}, 304),
        ({"If-Modified-Since": "Sun, 31 Dec 2023 23:59:59 GMT"}, 200),
    ]:
        reply = client.get(file.url, conditions)
        assert (reply.status, reply.hit, reply["ETag"]) == (status, True, '"v1"'), conditions


def test_a_cold_conditional_request_does_not_harm_the_next_client(proxy, origin):
    file = origin.serve("/file")
    assert proxy.get(file.url, {"If-None-Match": '"v1"'}).status == 304
    reply = proxy.get(file.url)
    assert (reply.status, reply.body) == (200, b"content")


def test_a_clients_newer_validator_does_not_renew_the_stored_body(proxy, origin):
    file = origin.serve("/file", b"old", STALE)
    proxy.get(file.url)
    file.replace(b"new", '"v2"')
    freshen(file)
    assert proxy.get(file.url, {"If-None-Match": '"v2"'}).status == 304
    assert proxy.get(file.url).body == b"new"


def test_if_match_is_for_the_origin_to_judge(proxy, origin):
    url = origin.serve("/file").url
    proxy.get(url)
    origin.answer("/file", 412)
    assert proxy.get(url, {"If-Match": '"v0"'}).status == 412


@pytest.mark.parametrize("method, status, invalidates", [
    ("POST", 200, True), ("PUT", 201, True), ("DELETE", 200, True), ("PATCH", 303, True),
    ("POST", 403, False), ("PUT", 500, False), ("OPTIONS", 200, False),
])
def test_an_unsafe_method_that_succeeds_invalidates(proxy, origin, method, status, invalidates):
    url = origin.on("/", lambda exchange: exchange.reply(
        200 if exchange.method == "GET" else status, FRESH))
    proxy.get(url)
    proxy.request(method, url, body=b"")
    proxy.restart()
    assert proxy.get(url).hit != invalidates


@pytest.mark.parametrize("field", ["Location", "Content-Location"])
def test_invalidation_follows_locations_on_the_same_origin_only(lab, proxy, origin, field):
    near, far = origin.serve("/near"), lab.origin().serve("/far")
    for file, location in ((near, "/near"), (far, far.url)):
        proxy.get(file.url)
        proxy.request("POST", origin.answer("/form", 201, {field: location}), body=b"")
    assert (proxy.get(near.url).hit, proxy.get(far.url).hit) == (False, True)


@pytest.mark.threaded
def test_a_fetch_that_began_before_an_invalidation_is_not_stored(proxy, origin):
    file = origin.serve("/file", Body(1000, "old"))
    gate = file.hold(at=500)
    reply = proxy.connect().ask("GET", file.url).read_head()
    origin.answer("/file", 200, FRESH, b"new")
    proxy.request("PUT", file.url, body=b"new")
    gate.open()
    assert reply.finish().body == file.body
    assert proxy.get(file.url).body == b"new"
