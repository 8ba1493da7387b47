"""What each key of a [rule] does to traffic."""

import pytest

from harness import FRESH, MIB, Body, in_namespace


def test_a_rule_matches_on_host_and_path_and_the_first_wins(lab, origin, dns):
    proxy = lab.proxy(rules=r"""
        [rule live]
        host = .files.test
        path = ^/live/
        action = bypass

        [rule rest]
        host = .files.test
        default_ttl = 1h
    """)
    origin.otherwise = lambda exchange: exchange.reply(200)
    for name, path, source in [("a.files.test", "/live/x", "bypass"),
                               ("a.files.test", "/not/live/x", "memory"),
                               ("otherfiles.test", "/not/live/x", "uri-miss")]:
        url = origin.url(path, dns.add(name))
        proxy.get(url)
        assert proxy.get(url).source == source, url


def test_bypass_neither_reads_nor_fills_the_cache(proxy, origin):
    file = origin.serve("/file", b"old")
    proxy.get(file.url)
    proxy.rules = "[rule live]\npath = ^/file\naction = bypass\n"
    proxy.restart()
    file.replace(b"new", '"v2"')
    assert [proxy.get(file.url).body for _ in range(2)] == [b"new"] * 2
    assert [request["If-None-Match"] for request in file.requests] == [None] * 3


@pytest.mark.parametrize("rule, cache_control, asked, hit", [
    ("default_ttl = 1h", None, None, True),
    ("default_ttl = 1h", "max-age=0", None, False),
    ("ttl = 1h", "max-age=0, no-cache", None, True),
    ("ttl = 1h", "no-store", None, False),
    ("ttl = 1h", "private", None, False),
    ("ttl = 1h", None, "max-age=0", False),
    ("ttl = 0", "max-age=3600", None, False),
    ("ttl = 1h\nimmutable = yes", None, "max-age=0", True),
    ("ttl = 1h\nimmutable = yes", None, "no-cache", False),
])
def test_a_rule_sets_freshness(lab, origin, rule, cache_control, asked, hit):
    proxy = lab.proxy(rules=f"[rule files]\nhost = 127.0.0.1\n{rule}\n")
    file = origin.serve("/file", headers={"Cache-Control": cache_control, "Age": 5})
    proxy.get(file.url)
    assert proxy.get(file.url, {"Cache-Control": asked}).hit == hit


def test_a_rule_does_not_prolong_an_error(lab, origin):
    proxy = lab.proxy(rules="[rule files]\nhost = 127.0.0.1\nttl = 1h\n")
    assert proxy.get(origin.url("/file")).status == 404
    assert proxy.get(origin.serve("/file").url).status == 200


def test_a_signed_query_is_ignored_but_still_sent(lab, origin):
    proxy = lab.proxy(rules="[rule updates]\nhost = 127.0.0.1\nignore_query = yes\n")
    file = origin.serve("/update.cab", Body(50 * MIB))
    replies = [proxy.get(f"{file.url}?signature={n}", {"Range": f"bytes={start}-{start + MIB - 1}"})
               for n, start in enumerate((0, 0, 20 * MIB))]
    assert [reply.hit for reply in replies] == [False, True, False]
    assert [request.target for request in file.requests] == [
        "/update.cab?signature=0", "/update.cab?signature=2"]


def test_an_included_rule_denies_a_million_hosts(lab, origin, dns):
    hosts, included = lab.folder / "blocked.txt", lab.folder / "blocked.conf"
    hosts.write_text("".join(f"host{n}.test\n" for n in range(1_000_000)))
    included.write_text(f"[rule blocked]\nhost_file = {hosts}\naction = deny\n")
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, rules=f"include = {included}\n")
    origin.answer("/")
    for name in ("host0.test", "HOST999999.test", "host500000.test."):
        reply = proxy.get(origin.url("/", name))
        assert (reply.status, "blocked" in reply.text) == (403, True)
        assert proxy.request("CONNECT", f"{name}:{origin.port}").status == 403
    assert dns.queries == []
    assert proxy.get(origin.url("/", dns.add("host1000000.test"))).status == 200


def test_a_denied_path_is_denied_in_any_spelling_even_if_cached(proxy, origin):
    file = origin.serve("/secret/file")
    proxy.get(file.url)
    proxy.rules = "[rule secrets]\npath = ^/secret/\naction = deny\n"
    proxy.restart()
    for path in ("/secret/file", "/%73ecret/file", "/open/../secret/file", "//secret/file"):
        assert proxy.get(origin.url(path)).status == 403, path


@in_namespace
def test_a_rule_fetches_over_https_for_a_plain_client(lab, dns):
    certificate = lab.certificate(dns.add("secure.test"))
    secure, plain = lab.origin(port=443, certificate=certificate), lab.origin(port=80)
    proxy = lab.proxy({"origin.ca_file": certificate.file},
                      rules="[rule secure]\nhost = secure.test forged.test\nhttps = yes\n")
    file = secure.serve("/file")
    assert [proxy.get("http://secure.test/file").source for _ in range(2)] == ["uri-miss", "memory"]
    assert file.requests[0]["Host"] == "secure.test"
    assert proxy.get(f"http://{dns.add('forged.test')}/file").status == 502
    assert plain.connections == []


class TestMirrors:
    @pytest.fixture
    def proxy(self, lab, origin, dns):
        return lab.proxy(rules=f"""
            [rule packages]
            mirror = {dns.add("one.test")}:{origin.port}/linux
            mirror = {dns.add("two.test")}:{origin.port}/pub/distro
        """)

    @pytest.fixture
    def urls(self, origin):
        return origin.url("/linux/a.rpm", "one.test"), origin.url("/pub/distro/a.rpm", "two.test")

    def test_mirrors_with_different_prefixes_share_a_key(self, proxy, origin, urls):
        origin.serve("/linux/a.rpm")
        assert [proxy.get(url).source for url in urls] == ["uri-miss", "memory"]

    def test_a_fetch_from_one_mirror_is_shared_with_clients_of_another(self, proxy, origin, urls):
        file = origin.serve("/linux/a.rpm", Body(5000))
        gate = file.hold(at=100)
        replies = [proxy.connect().ask("GET", url).read_head() for url in urls]
        gate.open()
        assert [reply.finish().body for reply in replies] == [file.body] * 2
        assert len(origin.requests) == 1

    def test_only_listed_hosts_can_fill_the_key(self, lab, proxy, origin, urls):
        own = lab.origin("127.0.0.2", origin.port)
        other_port = lab.origin()
        for server in (own, other_port):
            server.otherwise = lambda exchange: exchange.reply(200, FRESH, b"own")
        claims = {"Host": f"one.test:{origin.port}", "User-Agent": "libdnf",
                  "X-Forwarded-Host": f"one.test:{origin.port}"}
        names = [lab.dns.add(name, "127.0.0.2") for name in ("one.test.own.test", "x.one.test")]
        for url in [own.url("/linux/a.rpm"), own.url(f"/one.test:{origin.port}/linux/a.rpm"),
                    other_port.url("/linux/a.rpm", "one.test"),
                    *(own.url("/linux/a.rpm", name) for name in names)]:
            assert proxy.get(url, claims).body == b"own"
        origin.serve("/linux/a.rpm", b"genuine")
        assert [proxy.get(url).body for url in urls] == [b"genuine"] * 2

    def test_one_mirrors_404_does_not_speak_for_the_others(self, proxy, origin, urls):
        origin.answer("/linux/a.rpm", 404, FRESH)
        origin.serve("/pub/distro/a.rpm")
        assert [proxy.get(url).status for url in urls] == [404, 200]

    def test_another_mirror_is_asked_before_the_head_while_a_first_slice_arrives(
            self, proxy, origin, urls):
        body = Body(4 * MIB)
        gate = origin.serve("/linux/a.rpm", body, etag='"one"').hold(at=1000)
        origin.serve("/pub/distro/a.rpm", body, etag='"two"')
        assert proxy.get(urls[0], {"Range": "bytes=0-9"}).body == body[:10]
        reply = proxy.connect().ask("GET", urls[1]).read_head()
        gate.open()
        assert reply["ETag"] == '"two"' and reply.finish().body == body

    def test_a_file_begun_on_one_mirror_is_completed_from_another(self, proxy, origin, urls):
        body = Body(4 * MIB)
        origin.serve("/linux/a.rpm", body, etag='"one"')
        origin.serve("/pub/distro/a.rpm", body, etag='"two"')
        assert proxy.get(urls[0], {"Range": "bytes=0-9"}).body == body[:10]
        assert proxy.get(urls[1]).body == body
