"""A parent proxy, played by an origin that is asked in absolute form."""

import base64

import pytest

from harness import FRESH, add_address, in_namespace

CREDENTIALS = "Basic " + base64.b64encode(b"user:p@ss").decode()


def play_parent(exchange):
    if exchange.method != "CONNECT":
        return exchange.reply(200, FRESH, b"from the parent")
    exchange.send("HTTP/1.1 200 Established\r\n\r\ngreeting ")
    exchange.send(exchange.connection.read_to_end())
    exchange.close()


@pytest.fixture
def parent(lab):
    parent = lab.origin()
    parent.otherwise = play_parent
    return parent


@pytest.fixture
def proxy(lab, parent, origin):
    return lab.proxy({"origin.parent": f"http://user:p%40ss@{parent.authority}",
                      "origin.no_proxy": ".inside.test",
                      "proxy.connect_ports": [443, origin.port]})


def test_requests_go_to_the_parent_with_its_credentials(proxy, parent):
    url = "http://files.test/a/../b%2f?c"
    replies = [proxy.get(url, {"Proxy-Authorization": "Basic b3du"}) for _ in range(2)]
    assert [reply.hit for reply in replies] == [False, True]
    assert [reply.body for reply in replies] == [b"from the parent"] * 2
    seen = parent.requests[0]
    assert (seen.target, seen["Host"], seen["Proxy-Authorization"]) == (
        url, "files.test", CREDENTIALS)


def test_connect_goes_through_the_parent(proxy, parent):
    client = proxy.tunnel("files.test:443")
    client.send("answer")
    client.half_close()
    assert client.read_to_end() == b"greeting answer"
    seen = parent.requests[0]
    assert (seen.target, seen["Proxy-Authorization"]) == ("files.test:443", CREDENTIALS)


@in_namespace
def test_an_ipv6_literal_keeps_its_brackets(proxy, parent):
    proxy.get("http://[2001:db8::1]:8080/file")
    proxy.tunnel("[2001:db8::1]:443")
    assert [(seen.target, seen["Host"]) for seen in parent.requests] == [
        ("http://[2001:db8::1]:8080/file", "[2001:db8::1]:8080"),
        ("[2001:db8::1]:443", "[2001:db8::1]:443")]


def test_no_proxy_hosts_are_reached_directly_without_credentials(proxy, parent, origin, dns):
    origin.answer("/")
    name = dns.add("files.inside.test")
    assert proxy.get(origin.url("/", name)).body == b"content"
    assert proxy.tunnel(f"{name}:{origin.port}").get("/").body == b"content"
    assert [(seen.target, seen["Proxy-Authorization"]) for seen in origin.requests] == [
        ("/", None)] * 2
    assert parent.connections == []


def test_a_parents_refusal_is_not_taken_for_success_or_for_our_own_challenge(proxy, parent):
    parent.otherwise = lambda exchange: exchange.reply(407, {"Proxy-Authenticate": "Basic"})
    for reply in (proxy.get("http://files.test/"), proxy.request("CONNECT", "files.test:443")):
        assert reply.status == 502
        assert "p@ss" not in reply.text and "p%40ss" not in reply.text


def test_a_dead_parent_is_not_bypassed(proxy, parent, origin, dns):
    parent.stop()
    name = dns.add("files.test")
    assert proxy.get(origin.url("/", name)).status == 502
    assert proxy.request("CONNECT", f"{name}:{origin.port}").status == 502
    assert origin.connections == []


def test_an_https_target_is_tunnelled_through_the_parent(lab, dns):
    certificate = lab.certificate(dns.add("secure.test"))
    origin = lab.origin(certificate=certificate)
    parent = lab.proxy({"proxy.connect_ports": origin.port})
    proxy = lab.proxy({"origin.parent": f"http://user:secret@127.0.0.1:{parent.port}",
                       "origin.ca_file": certificate.file})
    origin.answer("/file")
    assert proxy.get(origin.url("/file", "secure.test")).body == b"content"
    assert (origin.requests[0].target, origin.requests[0]["Proxy-Authorization"]) == ("/file", None)
    assert parent.metric("connections_accepted_total") == 1


@in_namespace
def test_a_lan_client_may_use_a_local_parent_but_not_to_reach_this_host(proxy, parent, origin):
    client = add_address("10.1.0.2")
    assert proxy.connect(client).get("http://files.test/").status == 200
    assert proxy.connect(client).request("CONNECT", "files.test:443").status == 200
    assert proxy.connect(client).get(origin.url()).status == 403
    assert proxy.connect(client).request("CONNECT", origin.authority).status == 403
    assert len(parent.requests) == 2
