"""Requests that break the grammar as real clients do. The harness's origin takes clean ones."""

import base64
import urllib.request

import pytest

CONNECTS = {
    "no Host": "CONNECT {0} HTTP/1.1\r\n\r\n",
    "bare LFs": "CONNECT {0} HTTP/1.0\n\n",
    "mixed line ends": "CONNECT {0} HTTP/1.0\nUser-Agent: helper\r\n\r\n",
    "two spaces": "CONNECT {0}  HTTP/1.0\r\n\r\n",
    "a length": "CONNECT {0} HTTP/1.1\r\nHost: {0}\r\nContent-Length: 4\r\n\r\n",
    "chunked": "CONNECT {0} HTTP/1.1\r\nHost: {0}\r\nTransfer-Encoding: chunked\r\n\r\n",
}

GET = "GET {url} HTTP/1.1\r\nHost: a\r\n"

# The kind of repair, the head, and what the origin gets for the field X.
HEADS = [
    ("first-line", "GET  {url} HTTP/1.1 \r\nHost: a\r\n\r\n", None),
    ("line-end", "GET {url} HTTP/1.1\nHost: a\nX: a\n\n", "a"),
    ("line-end", GET + "X: a\n\r\n", "a"),
    ("folded-line", GET + "X: a\r\n b\r\n\r\n", "a b"),
    ("field-name", GET + "X : a\r\n\r\n", "a"),
    ("control-byte", GET + "X: a\x1bb\r\n\r\n", "a b"),
    ("dropped-line", GET + "My Field: b\r\nX: a\r\n\r\n", "a"),
    ("content-length", GET + "Content-Length: 0\r\n" * 2 + "\r\n", None),
    ("host", "GET {url} HTTP/1.1\r\n\r\n", None),
    ("host", GET + "Host: a\r\n\r\n", None),
    ("path", "GET {url}#top HTTP/1.1\r\nHost: a\r\n\r\n", None),
]


def echo(connection):
    connection.send_pieces(iter(connection.receive, b""))


@pytest.mark.parametrize("form", CONNECTS)
def test_a_sloppy_connect_opens_a_tunnel(lab, origin, form):
    origin.raw = echo
    client = lab.proxy({"proxy.connect_ports": origin.port}, disks=0).connect()
    client.send(CONNECTS[form].format(origin.authority) + "SSH-2.0-a\r\n")
    assert client.read_head("CONNECT").status == 200
    assert client.read(11) == b"SSH-2.0-a\r\n"


def test_connect_takes_an_ipv6_address_without_brackets(lab, ipv6):
    origin = lab.origin(ipv6)
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, disks=0)
    origin.answer("/")
    assert proxy.tunnel(f"{ipv6}:{origin.port}").get("/").body == b"content"


def test_a_sloppy_head_is_passed_on_clean_and_counted(proxy, origin):
    url = origin.answer("/")
    for kind, head, value in HEADS:
        before, client = proxy.metric("request_repairs_total", kind), proxy.connect()
        client.send(head.format(url=url))
        assert client.read_reply().status == 200, head
        seen = origin.requests[-1]
        assert (seen.target, seen["Host"], seen["X"]) == ("/", origin.authority, value), head
        proxy.await_metric("requests_total", len(origin.requests))
        assert proxy.metric("request_repairs_total", kind) == before + 1, head
    assert proxy.metric("request_repairs_total") == len(HEADS)


@pytest.mark.parametrize("line", ["X: a\n", "X: a\r\n b\r\n", "X : a\r\n"])
def test_nothing_that_follows_repaired_fields_is_taken_for_a_request(proxy, origin, line):
    client = proxy.connect()
    client.send((GET + line + "\r\n" + GET + "\r\n").format(url=origin.answer("/")))
    assert client.read_reply().status == 200
    assert client.was_closed()
    assert len(origin.requests) == 1


def test_spaces_in_the_target_are_escaped(proxy, origin):
    origin.answer("/a%20b")
    assert proxy.get(origin.url("/a b?c d")).status == 200
    assert origin.requests[0].target == "/a%20b?c%20d"


@pytest.mark.parametrize("host", ["127.1", "2130706433", "0x7f.0.0.01", "127%2e0.0.1"])
def test_rules_see_an_address_however_it_is_spelled(lab, origin, host):
    proxy = lab.proxy(rules="[rule no]\nhost = 127.0.0.1\npath = ^/denied\naction = deny\n",
                      disks=0)
    origin.answer("/allowed")
    assert proxy.get(origin.url("/allowed", host)).status == 200
    assert proxy.get(origin.url("/denied", host)).status == 403
    assert [request["Host"] for request in origin.requests] == [origin.authority]


@pytest.mark.parametrize("method", ["BITS_POST", "CCM_POST", "VERSION-CONTROL", "get"])
def test_any_token_is_a_method_and_counts_as_unsafe(proxy, origin, method):
    file = origin.serve("/file")
    assert [proxy.get(file.url).hit for _ in range(2)] == [False, True]
    assert proxy.request(method, file.url, body=b"data").status == 200
    assert (file.requests[-1].method, file.requests[-1].body) == (method, b"data")
    assert not proxy.get(file.url).hit


def test_head_may_have_a_body(proxy, origin):
    client, url = proxy.connect(), origin.answer("/")
    assert client.request("HEAD", url, body=b"data")["Content-Length"] == "7"
    assert client.get(url).body == b"content"
    assert [request.body for request in origin.requests] == [b"data", b""]


def test_userinfo_reaches_no_origin_and_no_log(lab, origin):
    log, login = lab.folder / "access.log", "Basic " + base64.b64encode(b"ann:secret").decode()
    proxy = lab.proxy({"log.access": log}, disks=0)
    url = origin.answer("/file").replace("://", "://ann:secret@")
    assert proxy.get(url, {"Authorization": login}).status == 200
    proxy.stop()
    assert origin.requests[0]["Authorization"] == login
    assert origin.url("/file") in log.read_text()
    assert "secret" not in origin.requests[0].raw.decode() + log.read_text() + proxy.log


def test_urllib_is_served_with_userinfo_a_fragment_and_a_folded_field(proxy, origin, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({"http": proxy.url}))
    url = origin.answer("/file").replace("://", "://ann:secret@") + "#top"
    with opener.open(urllib.request.Request(url, b"data", {"X": "a\r\n b"})) as reply:
        assert "wisecache" in reply.headers["Via"] and reply.read() == b"content"
    seen = origin.requests[0]
    assert (seen.target, seen["Host"], seen["X"], seen.body) == (
        "/file", origin.authority, "a b", b"data")
