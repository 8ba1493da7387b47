"""What a registry has given to one client goes to another only if the registry agrees."""

import pytest

from harness import KIB, MIB, Body, in_parallel, wait_until
from harness.client import span
from harness.registry import Registry, bearer, blob_path, registry_rule

pytestmark = pytest.mark.threaded

PATIENT = {"storage.queue_threshold": "off", "cache.collapse_timeout": "10m"}
PUBLIC = {"Cache-Control": "public, max-age=3600"}
ALICE, BOB, EVE = bearer("alice"), bearer("bob"), bearer("eve")


@pytest.fixture
def registry(lab, origin):
    registry = Registry(origin, lab.origin())
    registry.tokens = {"team": {"alice", "bob"}, "eve": {"eve"}}
    return registry


def assert_kept_from_strangers(proxy, url):
    """By every name and in every manner, the answer is the registry's own refusal."""
    manners = {}, span(0, 10), {"If-None-Match": '"v1"'}, {"Cache-Control": "max-stale"}
    statuses = {url: 401, url.replace("/team/", "/open/"): 404}
    for target, status in statuses.items():
        for who in ({}, EVE):
            for more in manners:
                assert proxy.get(target, {**who, **more}).status == status
            assert proxy.request("HEAD", target, who).status == status
            assert proxy.get(target, {**who, "Cache-Control": "only-if-cached"}).status == 504
    assert proxy.get(url.replace("/team/", "/eve/"), EVE).status == 404
    assert proxy.get(url.replace("/team/", "/"), EVE).status == 404


@pytest.mark.parametrize("size", [10 * KIB, 2 * MIB + 1])
def test_each_client_needs_the_origins_consent(lab, registry, size):
    proxy = lab.proxy(PATIENT, rules=registry_rule("oci"))
    url, file = registry.push("team", Body(size), {**PUBLIC, "Vary": "Authorization"})
    assert proxy.get(url, ALICE).body == file.body
    assert_kept_from_strangers(proxy, url)
    proxy.restart()
    assert_kept_from_strangers(proxy, url)

    reply = proxy.get(url, BOB)
    assert reply.body == file.body and reply.cache["detail"] == "authorized"
    asked = registry.front.requests[-1]
    assert (asked.method, asked["Authorization"]) == ("HEAD", "Bearer bob")
    assert proxy.get(url, {**BOB, **span(size - 5, 5)}).body == file.body[size - 5:]
    assert [request["Authorization"] for request in file.requests] == [None]
    wait_until(lambda: proxy.metric("requests_total", "revalidated") == 2, "both count as hits")

    registry.tokens["team"].remove("alice")
    assert proxy.get(url, ALICE).status == 401
    registry.front.stop()
    assert proxy.get(url, BOB).status == 502


def test_it_stays_private_offline_and_without_the_rule(lab, origin):
    proxy = lab.proxy(rules=registry_rule("npm"))
    file = origin.serve("/a/-/a-1.tgz", headers=PUBLIC)
    proxy.get(file.url, ALICE)
    origin.answer(file.path, 401)
    proxy.settings["origin.offline"] = "yes"
    proxy.restart()
    assert [proxy.get(file.url, who).status for who in (ALICE, None)] == [504, 504]
    proxy.settings["origin.offline"], proxy.rules = "no", ""
    proxy.restart()
    assert proxy.get(file.url).status == 401


@pytest.mark.parametrize("held_at", [None, 2 * MIB])
def test_joining_a_fetch_needs_consent_too(lab, registry, held_at):
    proxy = lab.proxy(PATIENT, rules=registry_rule("oci"))
    url, file = registry.push("team", Body(3 * MIB))
    gate = file.hold(at=held_at)
    alice = proxy.connect().ask("GET", url, ALICE)
    gate.await_arrivals()
    bob = proxy.connect().ask("GET", url, BOB)
    strangers = [proxy.connect().ask("GET", url.replace("/team/", name), who)
                 for name, who in (("/team/", None), ("/team/", EVE), ("/eve/", EVE))]
    proxy.await_read([bob, *strangers])
    if held_at:
        wait_until(lambda: any(request.status == 200 for request in registry.front.requests),
                   "the registry has agreed for the second client")
    gate.open()
    replies = in_parallel(lambda client: client.read_reply(), [alice, bob, *strangers])
    assert [reply.status for reply in replies] == [200, 200, 401, 401, 404]
    assert replies[1].body == file.body and len(file.requests) == 1


def hold_eves_get(registry, gate):
    answer = registry.front.otherwise

    def script(request):
        if (request.method, request["Authorization"]) == ("GET", "Bearer eve"):
            gate.wait()
        answer(request)

    registry.front.otherwise = script


def test_those_who_waited_for_a_denied_fetch_share_another(lab, registry, gate):
    proxy = lab.proxy(PATIENT, rules=registry_rule("oci"))
    url, file = registry.push("team", Body(10 * KIB))
    hold_eves_get(registry, gate)
    eve = proxy.connect().ask("GET", url, EVE)
    gate.await_arrivals()
    file_gate = file.hold()
    team = [proxy.connect().ask("GET", url, who) for who in (ALICE, BOB) * 2]
    proxy.await_read(team)
    gate.open()
    assert eve.read_reply().status == 401
    file_gate.await_arrivals()
    file_gate.open()
    assert [client.read_reply().body for client in team] == [file.body] * len(team)
    assert len(file.requests) == 1


def test_nobody_waits_for_a_client_that_lacks_consent(lab, registry, gate):
    proxy = lab.proxy(PATIENT, rules=registry_rule("oci"))
    url, file = registry.push("team", Body(3 * MIB))
    hold_eves_get(registry, gate)
    file.hold(at=2 * MIB)
    assert proxy.connect().ask("GET", url, ALICE).read_head().status == 200
    proxy.connect().ask("GET", url, EVE)
    gate.await_arrivals()
    assert "collapsed" in proxy.connect().ask("GET", url, BOB).read_head().cache


def test_peers_keep_no_copy_that_needs_no_consent(lab, registry):
    cluster = lab.cluster(size=2, rules=registry_rule("oci"))
    url, file = registry.push("team", Body(10 * KIB), PUBLIC)
    for node in cluster.nodes * 2:
        assert [node.get(url, who).body for who in (ALICE, BOB)] == [file.body] * 2
    for node in cluster:
        assert_kept_from_strangers(node, url)
    assert len(file.requests) == 1


def test_a_redirect_or_a_login_page_is_no_consent(lab, origin):
    proxy, backend = lab.proxy(rules=registry_rule("oci")), lab.origin()
    body = Body(KIB)
    url = origin.serve(blob_path("team", body), body).url
    assert proxy.get(url, ALICE).body == body
    page = b"x" * len(body)
    for target in (backend.answer("/denied", 403, body=page), backend.answer("/other", body=b"?"),
                   backend.answer("/login", 200, {"Content-Type": "text/html"}, page)):
        origin.answer(blob_path("team", body), 307, {"Location": target})
        assert proxy.get(url, EVE).body in (page, b"?")


def test_a_url_that_is_signed_for_get_is_asked_for_one_byte(lab, registry):
    proxy, registry.redirects_head = lab.proxy(rules=registry_rule("oci")), True
    url, file = registry.push("team", Body(10 * KIB))
    registry.store.on(file.path, lambda request: (
        request.reply(403) if request.method == "HEAD" else file(request)))
    assert [proxy.get(url, who).body for who in (ALICE, BOB)] == [file.body] * 2
    assert [request["Range"] for request in file.requests] == [None, "bytes=0-0"]


def test_what_an_anonymous_client_may_have_is_public(lab, registry):
    proxy = lab.proxy(rules=registry_rule("oci"))
    url, file = registry.push("open", Body(KIB))
    assert [proxy.get(url, who).source for who in (ALICE, BOB, None, None, EVE)] == [
        "uri-miss", "request", "request", "memory", "memory"]
    assert len(file.requests) == 1


def test_a_field_that_vary_names_counts_as_a_credential(lab, origin):
    proxy = lab.proxy(rules=registry_rule("npm"))
    url = origin.on("/a/-/a-1.tgz", lambda request: request.reply(
        200 if request["X-Tenant"] == "ours" else 404, {**PUBLIC, "Vary": "X-Tenant"}, b"file"))
    tenants = ("ours", "ours", "theirs", None)
    assert [proxy.get(url, {"X-Tenant": name}).status for name in tenants] == [200, 200, 404, 404]


def test_a_tag_is_checked_by_head(lab, origin):
    proxy, tag = lab.proxy(rules=registry_rule("oci")), {"Docker-Content-Digest": "sha256:1"}
    manifest = origin.serve("/v2/team/manifests/latest", b"one", tag, etag=None)
    assert [proxy.get(manifest.url, who).body for who in (ALICE, BOB)] == [b"one"] * 2
    manifest.body, manifest.headers = b"two", {"Docker-Content-Digest": "sha256:2"}
    assert proxy.get(manifest.url, BOB).body == b"two"
    assert [request.method for request in manifest.requests] == ["GET", "HEAD", "HEAD", "GET"]
    origin.answer(manifest.path, 503, body=b"down")
    assert [proxy.get(manifest.url, who).body for who in (BOB, None)] == [b"down"] * 2


@pytest.mark.parametrize("etag", [None, 'W/"any"', '"{}"'])
def test_each_user_gets_an_index_of_their_own(lab, origin, etag):
    proxy = lab.proxy(rules=registry_rule("npm", "ttl = 1h"))

    def answer(request):
        user = request["Private-Token"] or "any"
        request.reply(200, {**PUBLIC, "ETag": etag and etag.format(user),
                            "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}, user.encode())

    url = origin.on("/name", answer)
    for user in ("ann", "bob", None, "ann", None, "bob"):
        assert proxy.get(url, {"Private-Token": user}).text == (user or "any")
    assert proxy.get(url).hit


def test_tokens_and_signatures_are_written_nowhere(lab, origin):
    settings = {"log.access": lab.folder / "access.log", "log.queries": "yes", "cache.memory": 0,
                "storage.queue_threshold": "off", "storage.member_timeout": "10m"}
    proxy = lab.proxy(settings, disk_size="16M", rules=registry_rule("conda"))
    store, body = lab.origin(), Body(200 * KIB)
    file = store.serve("/data", body, {"X-Auth-Token": "SECRET-renewed"})
    origin.otherwise = lambda request: request.reply(*(
        (302, {"Location": file.url + "?signature=SECRET-signed"})
        if "SECRET" in request.target + (request["X-Api-Key"] or "") else (401,)))

    def fetch(name, user):
        return [proxy.get(origin.url(f"/t/SECRET-{user}/main/{name}-a.conda")),
                proxy.get(origin.url(f"/main/{name}-b.conda?token=SECRET-{user}")),
                proxy.get(origin.url(f"/main/{name}-c.conda"), {"X-Api-Key": f"SECRET-{user}"})]

    fetch("first", "alice")
    proxy.settings["storage.queue_threshold"] = 2
    proxy.restart()
    assert all(reply.body == body and reply.cache["detail"] == "authorized"
               for reply in fetch("first", "bob"))
    assert {proxy.get(origin.url(f"/main/first-{end}.conda")).status for end in "abc"} == {401}
    proxy.get(origin.url("/t/SECRET/main/repodata.json?token=SECRET"))
    assert proxy.get("/mirror/unlisted.test/t/SECRET/main/a.conda?token=SECRET").status >= 400
    pages = proxy.command("list").stdout + proxy.admin("/status").text
    assert "/main/first-a.conda" in pages and "SECRET" not in pages

    proxy.faults.set(proxy.disks, "hang", "ws")
    names = iter(range(1000))
    wait_until(lambda: fetch(next(names), "alice") and proxy.metric("delayed_pending") >= 3,
               "storing is put off")
    proxy.faults.clear()
    proxy.settle()
    assert proxy.metric("delayed_refetched_total") == 0
    proxy.stop()
    assert b"/t/***/main/first-a.conda" in (lab.folder / "access.log").read_bytes()
    for path in lab.folder.rglob("*"):
        assert not path.is_file() or b"SECRET" not in path.read_bytes(), path
