"""Registries' files, indexes and digests. For private content see test_private_content.py."""

import hashlib
import json

import pytest

from harness import FRESH, KIB, MIB, Body, http_date, in_parallel
from harness.bodies import with_byte_changed
from harness.client import span
from harness.registry import Registry, bearer, blob_path, registry_rule

pytestmark = pytest.mark.threaded

MAVEN = {"Cache-Control": "no-cache, no-store", "Pragma": "no-cache"}
PATIENT = {"storage.queue_threshold": "off", "cache.collapse_timeout": "10m"}
LARGE = 3 * MIB + 5


def test_files_are_kept_whatever_the_request_says(lab, origin):
    proxy = lab.proxy(rules=registry_rule("maven"))
    jar = origin.serve("/maven2/org/a/1.0/a-1.0.jar", etag=None, headers={
        "Cache-Control": "no-cache", "Set-Cookie": "id=1", "Vary": "Accept-Encoding"})
    assert not proxy.get(jar.url, {**MAVEN, "Accept-Encoding": "gzip"}).hit
    reply = proxy.get(jar.url, MAVEN)
    assert reply.hit and int(reply.cache["ttl"]) > 300 * 86400 and "Set-Cookie" not in reply
    assert [request["Accept-Encoding"] for request in jar.requests] == ["identity"]

    snapshot = origin.serve("/maven2/org/a/2.0-SNAPSHOT/a-2.0-SNAPSHOT.jar")
    assert proxy.get(snapshot.url, MAVEN).body == b"content"
    snapshot.replace(b"rebuilt", '"v2"')
    assert proxy.get(snapshot.url).body == b"rebuilt"

    unpublished = origin.answer("/maven2/org/a/3.0/a-3.0.jar", 404, FRESH)
    unwilling = origin.answer("/maven2/org/a/4.0/a-4.0.jar", 200, {"Cache-Control": "no-store"})
    assert not any(proxy.get(url).hit for url in (unpublished, unwilling) * 2)


def test_indexes_are_revalidated_and_outlast_an_outage(lab, origin):
    proxy = lab.proxy(rules=registry_rule("maven"))
    index = origin.serve("/org/a/maven-metadata.xml", headers={
        "Cache-Control": "max-age=600, must-revalidate", "Age": 30 * 86400})
    bare = origin.serve("/org/b/maven-metadata.xml", headers={}, etag=None)
    closed = origin.serve("/org/c/maven-metadata.xml")
    for each in (index, bare, closed):
        proxy.get(each.url, MAVEN)
    assert proxy.get(index.url).cache["fwd-status"] == "304"
    index.replace(b"newer", '"v2"')
    assert proxy.get(index.url).body == b"newer"
    assert proxy.get(origin.answer(closed.path, 401)).status == 401
    for status in (429, 503):
        assert proxy.get(origin.answer(index.path, status), MAVEN).body == b"newer"
    origin.stop()
    for headers in (None, MAVEN, bearer("any")):
        assert proxy.get(index.url, headers).body == b"newer"
        assert proxy.get(bare.url, headers).cache["detail"] == "served-stale"
        assert proxy.get(closed.url, headers).status == 502


def test_a_ttl_is_for_indexes_and_accept_chooses_among_them(lab, origin):
    proxy = lab.proxy(rules=registry_rule("npm", "ttl = 1h"))
    url = origin.on("/@scope%2fname", lambda request: request.reply(
        200, {"ETag": '"same"'}, request["Accept"].encode()))
    for is_hit in (False, True):
        for accept in ("application/json", "application/vnd.npm.install-v1+json"):
            reply = proxy.get(url, {"Accept": accept, "npm-auth-type": "web"})
            assert (reply.text, reply.hit) == (accept, is_hit)


def test_logins_and_pushes_pass_through(lab, origin):
    proxy = lab.proxy(rules=registry_rule("oci"))
    public = {"Cache-Control": "public, max-age=60"}
    for path in ("/v2/", "/token", "/v2/a/blobs/uploads/1"):
        url = origin.answer(path, 200, public)
        assert [proxy.get(url).source for _ in range(2)] == ["bypass"] * 2
    upload = origin.answer("/v2/a/blobs/uploads/", 307, {"Location": "/v2/a/blobs/uploads/1"})
    assert proxy.request("POST", upload, bearer("t"), b"layer").status == 307
    push = origin.requests[-1]
    assert (push.body, push["Authorization"]) == (b"layer", "Bearer t")


def test_repositories_share_a_blob_but_a_push_learns_the_truth(lab, origin):
    proxy, registry = lab.proxy(rules=registry_rule("oci")), Registry(origin, lab.origin())
    (first, _), (second, _) = registry.push("a", b"layer"), registry.push("b/c", b"layer")
    assert proxy.get(first).body == b"layer"
    assert proxy.get(second).hit
    assert proxy.request("HEAD", origin.url(blob_path("empty", b"layer"))).status == 404
    origin.stop()
    assert proxy.get(first).hit and proxy.request("HEAD", first).status == 200


def test_hugging_face_clients_get_what_the_redirect_said(lab, origin):
    proxy, file = lab.proxy(rules=registry_rule("huggingface")), lab.origin().serve("/weights")
    needed = {"X-Repo-Commit": "c" * 40, "X-Linked-Etag": '"sum"', "X-Linked-Size": "7"}
    for revision in ("main", "c" * 40):
        url = origin.answer(f"/org/model/resolve/{revision}/weights", 302,
                            {"Location": file.url, "X-Xet-Hash": "1", **needed})
        for method in ("HEAD", "GET", "GET", "HEAD"):
            reply = proxy.request(method, url)
            assert reply.status == 200 and "X-Xet-Hash" not in reply
            assert {name: reply[name] for name in needed} == needed
    assert file.bytes_sent == 2 * len(file.body)
    huge = origin.answer("/org/model/resolve/main/huge", 302,
                         {"Location": file.url, "X-Xet-Hash": "1", "X-Linked-Size": 6 * 10 ** 10})
    assert proxy.request("HEAD", huge)["X-Xet-Hash"] == "1"


def nix_digits(digest):
    number = int.from_bytes(digest, "little")
    return "".join("0123456789abcdfghijklmnpqrsvwxyz"[number >> 5 * place & 31]
                   for place in reversed(range(52)))


def test_each_kind_of_digest_is_verified(lab, origin):
    body = Body(40 * KIB)[:]
    sha256, blake = hashlib.sha256(body), hashlib.blake2b(body, digest_size=32).hexdigest()
    paths = {
        "oci": f"/v2/a/manifests/sha512:{hashlib.sha512(body).hexdigest()}",
        "pypi": f"/packages/{blake[:2]}/{blake[2:4]}/{blake[4:]}/a-1-py3-none-any.whl",
        "conda": f"/noarch/{sha256.hexdigest()}.msgpack.zst",
        "nix": f"/nar/{nix_digits(sha256.digest())}.nar.xz",
    }
    proxy = lab.proxy(rules="".join(registry_rule(protocol, f"path = ^{path[:4]}")
                                    for protocol, path in paths.items()))
    for path in paths.values():
        file = origin.serve(path, with_byte_changed(body, 7))
        assert not any(proxy.get(file.url).hit for _ in range(2))
        (proxy.folder / "urls").write_text(file.url)
        result = proxy.command("prefetch", "urls")
        assert result.returncode != 0 and "digest in its URL" in result.stdout + result.stderr
        file.body = body
        assert [proxy.get(file.url).hit for _ in range(2)] == [False, True]
    assert proxy.metric("unstored_total", "digest") == 3 * len(paths)
    proxy.await_log(f"{paths['nix']} is not stored")


@pytest.mark.parametrize("chunked", [False, True])
def test_no_part_of_a_large_file_is_a_hit_before_all_is_verified(lab, origin, chunked):
    proxy, body = lab.proxy(PATIENT, rules=registry_rule("oci")), Body(LARGE)
    file = origin.serve(blob_path("a", body), with_byte_changed(body, 1, 2 * MIB))
    file.chunked = chunked
    for start in (0, MIB, 2 * MIB, 3 * MIB) * 2:
        assert not proxy.get(file.url, span(start, MIB)).hit
    assert proxy.get(file.url).body == file.body

    gate = file.hold(at=3 * MIB)
    unfinished = proxy.connect().ask("GET", file.url).read_head()
    unfinished.read_at_least(3 * MIB)
    file.body = body
    assert proxy.get(file.url, span(0, 10)).body == body[:10]
    gate.open()
    unfinished.finish()
    assert proxy.get(file.url, {"Cache-Control": "only-if-cached"}).status == 504

    assert proxy.get(file.url).body == body
    proxy.restart()
    part, whole = proxy.get(file.url, span(2 * MIB, 10)), proxy.get(file.url)
    assert part.hit and part.body == body[2 * MIB:2 * MIB + 10]
    assert whole.hit and whole.body == body


def test_clients_share_the_fetch_of_a_file_that_is_being_verified(lab, origin):
    proxy, body = lab.proxy(PATIENT, rules=registry_rule("oci")), Body(10 * MIB)
    file = origin.serve(blob_path("a", body), body)
    gate, replies = file.hold(at=9 * MIB), []
    for _ in range(3):
        replies.append(proxy.connect().ask("GET", file.url).read_head())
        replies[-1].read_at_least(9 * MIB)
    gate.open()
    assert in_parallel(lambda reply: reply.finish().body, replies) == [body] * 3
    assert proxy.get(file.url).hit and len(file.requests) == 1


def test_slices_that_were_not_stored_are_fetched_alone_and_checked(lab, origin):
    proxy = lab.proxy({"cache.memory": "4M", "storage.queue_threshold": 2,
                       "storage.member_timeout": "10m"}, rules=registry_rule("oci"))
    body, token = Body(12 * MIB), bearer("t")
    file = origin.serve(blob_path("a", body), body)
    proxy.faults.set(proxy.disks, "hang", "ws")
    assert proxy.get(file.url, token).body == body
    assert proxy.metric("shed_total") > 0
    proxy.faults.clear()
    proxy.settings.update(PATIENT)
    proxy.restart()

    last = {**token, **span(11 * MIB, MIB)}
    file.replace(with_byte_changed(body, 11 * MIB), '"another server"')
    for _ in range(2):
        assert proxy.get(file.url, last).source == "partial"
    assert proxy.metric("unstored_total", "digest") == 2
    file.body, file.bytes_sent = body, 0
    assert proxy.get(file.url, last).body == body[11 * MIB:]
    assert file.bytes_sent == MIB
    assert proxy.get(file.url, token).body == body
    sent, again = file.bytes_sent, proxy.get(file.url, token)
    assert again.body == body and file.bytes_sent == sent


def test_what_was_stored_before_the_rule_is_not_trusted(lab, origin):
    proxy = lab.proxy()
    path = blob_path("a", b"right").replace("blobs", "manifests")
    file = origin.serve(path, b"wrong", {**FRESH, "Last-Modified": http_date()})
    assert [proxy.get(file.url).hit for _ in range(2)] == [False, True]
    file.body, proxy.rules = b"right", registry_rule("oci")
    proxy.restart()
    assert proxy.get(file.url).body == b"right"


def test_explain_says_what_the_registry_does(lab, origin):
    proxy, registry = lab.proxy(rules=registry_rule("oci")), Registry(origin, lab.origin())
    url, _ = registry.push("a", b"layer")
    digest = url.rpartition("/")[2]
    proxy.get(url, bearer("t"))
    text = proxy.command("explain", url).stdout
    for words in (f"oci: a file that never changes; stored only if it is {digest}",
                  "redirects are followed", f"/v2/blobs/{digest}", "private"):
        assert words in text
    result = json.loads(proxy.command("explain", "--json", origin.url("/v2/a/manifests/1")).stdout)
    assert result["registry"] == {"protocol": "oci", "role": "index", "digest": None}
