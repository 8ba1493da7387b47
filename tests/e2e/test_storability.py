"""What is stored, and the reason that Cache-Status gives when it is not."""

import pytest

from harness import FRESH, http_date

SECRET = {"Authorization": "Basic YTpi"}


@pytest.mark.parametrize("asked, answered, reason", [
    ({}, {"Cache-Control": "max-age=3600, no-store"}, "no-store"),
    ({"Cache-Control": "no-store"}, FRESH, "no-store"),
    ({}, {"Cache-Control": "max-age=3600, private"}, "private"),
    (SECRET, FRESH, "authorization"),
    ({}, {"Set-Cookie": "id=1", "Last-Modified": http_date(-10**7)}, "set-cookie"),
    ({}, {**FRESH, "Vary": "*"}, "vary"),
    ({}, {}, "no-freshness"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_reply_is_not_stored(proxy, origin, asked, answered, reason):
    url = origin.answer("/", 200, answered)
    reply = proxy.get(url, asked)
    assert (reply.cache["detail"], "stored" in reply.cache) == (reason, False)
    assert proxy.get(url, {"Cache-Control": "only-if-cached, max-stale"}).status == 504
    assert proxy.metric("unstored_total", reason) == 1


def test_a_post_is_neither_stored_nor_answered_from_the_cache(proxy, origin):
    url = origin.answer("/", 200, FRESH)
    assert proxy.request("POST", url, body=b"a").source == "method"
    assert proxy.get(url).source == "uri-miss"
    assert proxy.request("POST", url, body=b"a").source == "method"
    assert len(origin.requests) == 3


def test_a_get_with_a_body_does_not_fill_the_cache(proxy, origin):
    url = origin.on("/", lambda exchange: exchange.reply(200, FRESH, exchange.read_body()))
    assert proxy.request("GET", url, body=b"mine").body == b"mine"
    assert proxy.get(url).body == b""


@pytest.mark.parametrize("directive", ["public", "s-maxage=3600", "must-revalidate"])
def test_an_authorized_reply_is_shared_if_it_says_so(proxy, origin, directive):
    url = origin.answer("/", 200, {"Cache-Control": f"max-age=3600, {directive}"})
    proxy.get(url, SECRET)
    assert origin.requests[0]["Authorization"] == SECRET["Authorization"]
    assert proxy.get(url).hit


def test_statuses_are_stored_by_their_kind(proxy, origin):
    guessable = {"Last-Modified": http_date(-10**7)}
    for status, by_guess in {203: True, 301: True, 404: True, 410: True,
                             302: False, 403: False, 500: False}.items():
        for path, headers, stored in (("/guess", guessable, by_guess), ("/told", FRESH, True)):
            url = origin.answer(f"{path}/{status}", status, headers)
            proxy.get(url)
            reply = proxy.get(url)
            assert (reply.status, reply.hit, reply.body) == (status, stored, b"content"), url


def test_a_redirect_to_a_signed_url_is_not_replayed(proxy, origin):
    url = origin.on("/download", lambda exchange: exchange.reply(
        302, {"Location": f"/file?signature={len(origin.requests)}"}))
    assert [proxy.get(url)["Location"] for _ in range(2)] == [
        "/file?signature=1", "/file?signature=2"]


def test_a_cookie_goes_only_to_the_client_that_caused_it(proxy, origin):
    file = origin.serve("/file", headers={**FRESH, "Set-Cookie": "id=first"})
    assert proxy.get(file.url)["Set-Cookie"] == "id=first"
    assert (proxy.get(file.url).source, proxy.get(file.url)["Set-Cookie"]) == ("memory", None)

    file.headers["Set-Cookie"] = "id=second"
    assert proxy.get(file.url, {"Cache-Control": "no-cache"})["Set-Cookie"] == "id=second"
    assert file.requests[-1].status == 304
    assert proxy.get(file.url)["Set-Cookie"] is None
    proxy.restart()
    reply = proxy.get(file.url)
    assert (reply.source, reply["Set-Cookie"]) == ("disk", None)
