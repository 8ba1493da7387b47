"""Standing in for lancache. The hosts are known only to a mock parent proxy."""

import json

import pytest

from harness import MIB, Body

LISTS = {"arcade": "# servers\n*.cdn.arcade.test\r\nfiles.arcade.test\neu.cdn.arcade.test\n",
         "Board": "dl.board.test\n", "cards": "dl.cards.test\n"}
RULES = """[rule games]
cache_domains = ../cache-domains
except_service = cards
except_host = login.cdn.arcade.test
"""
SHORT_LIVED = {"Cache-Control": "no-cache", "Expires": "0"}


@pytest.fixture
def proxy(lab, origin):
    folder = lab.folder / "cache-domains"
    folder.mkdir()
    for number, hosts in enumerate(LISTS.values()):
        (folder / f"{number}.txt").write_text(hosts)
    (folder / "cache_domains.json").write_text(json.dumps({"cache_domains": [
        {"name": name, "description": "", "domain_files": [f"{number}.txt"]}
        for number, name in enumerate(LISTS)]}))
    return lab.proxy({"origin.parent": origin.url(""), "proxy.name": "lan-1",
                      "proxy.intercept": f"127.0.0.1:{lab.port()}"}, disks=1, rules=RULES)


def download(proxy, host, path, headers=None):
    """As a client that DNS has sent here."""
    port = int(proxy.settings["proxy.intercept"].partition(":")[2])
    return proxy.connect(port=port).get(path, {"Host": host, **(headers or {})})


def test_a_service_has_one_key_space_and_counts_what_it_saves(proxy, origin):
    file = origin.serve("http://a.cdn.arcade.test/game.pak", Body(2 * MIB), SHORT_LIVED)
    for host in "dl.board.test", "dl.cards.test", "login.cdn.arcade.test":
        origin.serve(f"http://{host}/game.pak", host.encode(), SHORT_LIVED)
        assert download(proxy, host, "/game.pak").text == host
    assert download(proxy, "a.cdn.arcade.test", "/game.pak?token=1").body == file.body
    assert file.requests[0].target.endswith("?token=1")
    reply = download(proxy, "files.arcade.test", "/game.pak?token=2", {"Range": f"bytes={MIB}-"})
    assert (reply.hit, reply.body) == (True, file.body[MIB:])

    proxy.await_metric("requests_total", 5)
    assert proxy.command("reload").returncode == 0
    services = proxy.status()["services"]
    assert {name: (each["requests"], each["hits"]) for name, each in services.items()} == {
        "arcade": (2, 1), "board": (1, 0)}
    assert MIB < services["arcade"]["hit_bytes"] < MIB + 1000
    assert proxy.metric("service_hit_bytes_total", "arcade") == services["arcade"]["hit_bytes"]


@pytest.mark.parametrize("selector", [("--host", "files.arcade.test"),
                                      ("--prefix", "mirror://games:arcade/")])
def test_a_service_is_purged_by_itself(proxy, origin, selector):
    hosts = "a.cdn.arcade.test", "dl.board.test"
    for host in hosts:
        origin.serve(f"http://{host}/file")
        assert download(proxy, host, "/file").status == 200
    assert proxy.command("purge", *selector).returncode == 0
    assert [download(proxy, host, "/file").hit for host in hosts] == [False, True]


def test_version_lists_are_never_old_and_nocache_asks_the_origin(proxy, origin):
    for path, again in ("/game.version", "/game.version"), ("/patch", "/patch?nocache=1"):
        file = origin.serve(f"http://dl.board.test{path}", b"old")
        assert download(proxy, "dl.board.test", path).text == "old"
        file.replace(b"new", '"v2"')
        for each in again, path:
            assert download(proxy, "dl.board.test", each).text == "new"


def test_a_redirect_is_followed_and_its_file_kept(proxy, origin):
    origin.answer("http://dl.board.test/moved", 302, {"Location": "http://edge.test/file?sign=1"})
    origin.serve("http://edge.test/file", b"file", SHORT_LIVED)
    replies = [download(proxy, "dl.board.test", "/moved") for _ in range(2)]
    assert [(each.status, each.hit, each.text) for each in replies] == [
        (200, False, "file"), (200, True, "file")]


def test_the_heartbeat_names_the_cache_and_a_loop_is_refused(proxy, origin):
    for reply in (download(proxy, "any.test", "/lancache-heartbeat"),
                  proxy.get("/lancache-heartbeat"),
                  proxy.get("http://dl.board.test/lancache-heartbeat?1")):
        assert (reply.status, reply["Content-Length"]) == (204, None)
        assert reply["X-LanCache-Processed-By"] == "lan-1"
        assert reply["Access-Control-Allow-Origin"] == reply["Access-Control-Expose-Headers"] == "*"
    for path, names, status in [("/lancache-heartbeat", "lan-1", 508), ("/file", "a, lan-1", 508),
                                ("/lancache-heartbeat", "lan-10", 204)]:
        reply = download(proxy, "dl.board.test", path, {"X-LanCache-Processed-By": names})
        assert reply.status == status
    assert origin.requests == []
    assert proxy.get("http://another-cache.test/lancache-heartbeat").status == 404


def test_the_dns_lines_cover_the_chosen_hosts_and_no_others(proxy):
    assert proxy.command("dns-config", "dnsmasq", "192.0.2.1").stdout.split("\n")[1:] == [
        "address=/cdn.arcade.test/192.0.2.1", "local=/cdn.arcade.test/",
        "address=/files.arcade.test/192.0.2.1", "local=/files.arcade.test/",
        "server=/*.files.arcade.test/#",
        "address=/dl.board.test/192.0.2.1", "local=/dl.board.test/", "server=/*.dl.board.test/#",
        "server=/login.cdn.arcade.test/#", ""]
    lines = proxy.command("dns-config", "unbound", "--set", "proxy.intercept=[2001:db8::1]:80",
                          "--set", "rule.games.service=arcade").stdout
    assert [line.strip() for line in lines.splitlines()] == [
        "server:", 'local-zone: "cdn.arcade.test." redirect',
        'local-data: "cdn.arcade.test. 60 IN AAAA 2001:db8::1"',
        'local-zone: "files.arcade.test." transparent',
        'local-data: "files.arcade.test. 60 IN AAAA 2001:db8::1"',
        'local-zone: "login.cdn.arcade.test." always_transparent']
    for arguments, cause in [(["dnsmasq"], "names no address"), (["bind"], "neither"),
                             (["unbound", "cache.lan"], "not a host's IP address")]:
        result = proxy.command("dns-config", *arguments)
        assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr
