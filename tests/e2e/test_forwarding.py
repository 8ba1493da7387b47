"""What passes between client and origin: methods, targets, fields, bodies and interim replies."""

import pytest

from harness import FRESH, MIB, Body, Gate, chunk


def echo(exchange):
    exchange.reply(200, body=exchange.read_body())


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE", "PROPFIND", "GET"])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_method_arrives_with_its_body(proxy, origin, method, chunked):
    body = Body(300_000)
    reply = proxy.connect().request(method, origin.on("/", echo), body=body, chunked=chunked)
    assert (reply.status, reply.body) == (200, body)
    assert [request.method for request in origin.requests] == [method]
    assert "Content-Type" not in origin.requests[0]
    assert "Expect" not in origin.requests[0]


def test_a_method_without_a_body_gains_none(proxy, origin):
    url, client = origin.on("/", echo), proxy.connect()
    for method in ["GET", "HEAD", "OPTIONS", "DELETE", "POST", "PUT"]:
        assert client.request(method, url).status == 200
        seen = origin.requests[-1]
        assert (seen.method, seen["Transfer-Encoding"]) == (method, None)
        assert seen["Content-Length"] in (None, "0")


def test_an_empty_body_keeps_its_length(proxy, origin):
    assert proxy.request("POST", origin.on("/", echo), body=b"").status == 200
    assert origin.requests[0]["Content-Length"] == "0"


def test_head_gives_the_length_and_no_body(proxy, origin):
    file, client = origin.serve("/file", Body(5000)), proxy.connect()
    assert client.request("HEAD", file.url)["Content-Length"] == "5000"
    assert client.get(file.url).body == file.body
    warm = client.request("HEAD", file.url)
    assert (warm.hit, warm["Content-Length"]) == (True, "5000")
    assert client.get(file.url).body == file.body


def test_the_target_arrives_byte_for_byte(proxy, origin):
    origin.otherwise = echo
    targets = ["/a/../b/./c", "//a//b", "/%2e%2E/%2f%7e%2b~+", "/100%", "/%zz", "/a?", "/?a=1&a=1",
               "/a?b?c=/../", "/{a}|[b]^`\\\"<>", "/;a=b,c:@!$&'()*", "/" + "a" * 8000,
               "/grüße?q=日本".encode().decode("latin-1")]
    for target in targets:
        assert proxy.get(origin.url(target)).status == 200, target
    assert [request.target for request in origin.requests] == targets


def test_an_empty_path_becomes_a_slash(proxy, origin):
    proxy.get(origin.url(""))
    proxy.get(origin.url("?a"))
    assert [request.target for request in origin.requests] == ["/", "/?a"]


def test_host_comes_from_the_target(proxy, origin):
    proxy.get(origin.answer("/"), {"Host": "other.test"})
    assert origin.requests[0].all("Host") == [origin.authority]


def test_only_via_is_added_to_a_request(lab, origin):
    proxy = lab.proxy({"proxy.name": "gateway"})
    reply = proxy.get(origin.answer("/"))
    assert sorted(origin.requests[0].fields) == [
        ("Host", origin.authority), ("Via", "1.1 gateway (wisecache)")]
    assert reply["Via"] == "1.1 gateway (wisecache)"


def test_end_to_end_fields_pass_unchanged(proxy, origin):
    fields = [("X-Twice", "1"), ("X-Empty", ""), ("X-Twice", "2"), ("X-Latin", "caf\xe9"),
              ("X-Semicolon", ";"), ("X-Long", "x" * 20_000)]
    reply = proxy.get(origin.answer("/", 200, fields), fields)
    for message in (origin.requests[0], reply):
        assert [field for field in message.fields if field[0].startswith("X-")] == fields


def test_hop_by_hop_fields_are_removed(proxy, origin):
    hop = {"Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "timeout=77", "TE": "trailers",
           "Proxy-Connection": "keep-alive", "Proxy-Authorization": "Basic YTpi",
           "Proxy-Authenticate": "Basic"}
    url = origin.answer("/", 200, {**FRESH, **hop})
    for message in (proxy.get(url, hop), proxy.get(url), origin.requests[0]):
        assert [name for name, value in hop.items() if message[name] == value] == []


def test_our_via_and_cache_status_come_last(lab, origin):
    proxy = lab.proxy({"proxy.name": "gateway"})
    url = origin.answer("/", 200, {**FRESH, "Via": "1.1 edge", "Cache-Status": "edge; hit"})
    for reply in (proxy.get(url, {"Via": "1.0 child"}), proxy.get(url)):
        assert reply["Via"] == "1.1 edge, 1.1 gateway (wisecache)"
        assert reply["Cache-Status"].startswith("edge; hit, wisecache; ")
    assert origin.requests[0]["Via"] == "1.0 child, 1.1 gateway (wisecache)"


def test_max_forwards_counts_down(proxy, origin):
    url = origin.answer("/")
    assert proxy.request("OPTIONS", url, {"Max-Forwards": 0}).status in (200, 204)
    proxy.request("OPTIONS", url, {"Max-Forwards": 5})
    assert [request["Max-Forwards"] for request in origin.requests] == ["4"]


def test_statuses_pass_and_redirects_are_not_followed(proxy, origin):
    client = proxy.connect()
    for status in (201, 301, 302, 307, 401, 404, 418, 500, 503, 599):
        reply = client.get(origin.answer(f"/{status}", status, {"Location": "/elsewhere"}))
        assert (reply.status, reply["Location"], reply.body) == (status, "/elsewhere", b"content")
    assert client.get(origin.answer("/204", 204, body=b"")).status == 204
    assert len(origin.requests) == 11


def test_an_encoded_body_is_not_decoded(proxy, origin):
    url = origin.answer("/", 200, {"Content-Encoding": "gzip"}, b"not even gzip")
    reply = proxy.get(url, {"Accept-Encoding": "gzip"})
    assert (reply["Content-Encoding"], reply.body) == ("gzip", b"not even gzip")


@pytest.mark.parametrize("size", [0, 1, MIB, 3 * MIB + 1])
@pytest.mark.parametrize("version", ["HTTP/1.1", "HTTP/1.0"])
def test_a_chunked_reply_is_relayed_and_cached(proxy, origin, size, version):
    file = origin.serve("/file", Body(size))
    file.chunked = True
    for _ in range(2):
        reply = proxy.connect().request("GET", file.url, version=version)
        assert reply.body == file.body
        assert version == "HTTP/1.1" or "Transfer-Encoding" not in reply
    assert reply.hit


def test_a_close_delimited_reply_leaves_the_client_connected(proxy, origin):
    body, client = Body(200_000), proxy.connect()
    url = origin.answer_raw("/", b"HTTP/1.0 200 OK\r\n\r\n" + body[:])
    assert client.get(url).body == body
    assert client.get(url).body == body


def test_chunk_extensions_and_trailers_do_not_become_content_or_fields(proxy, origin):
    framed = "3;a=b\r\nabc\r\n2\r\nde\r\n0\r\nX-Late: 1\r\n\r\n"
    client = proxy.connect().ask("POST", origin.on("/", echo), {"Transfer-Encoding": "chunked"})
    client.send(framed)
    assert client.read_reply().body == b"abcde"
    assert "X-Late" not in origin.requests[0]

    head = "HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\nTransfer-Encoding: chunked\r\n\r\n"
    url = origin.answer_raw("/reply", head + framed)
    for reply in (client.get(url), client.get(url)):
        assert (reply.body, reply["X-Late"]) == (b"abcde", None)


@pytest.mark.parametrize("headers", [FRESH, {"Cache-Control": "no-store"}])
def test_bytes_reach_the_client_as_they_arrive(proxy, origin, headers):
    file = origin.serve("/file", Body(10_000), headers)
    gate = file.hold(at=100)
    reply = proxy.connect().ask("GET", file.url).read_head()
    assert reply.read_at_least(100) == file.body[:100]
    gate.open()
    assert reply.finish().body == file.body


def test_bytes_reach_the_origin_as_they_arrive(proxy, origin):
    first_part = Gate()

    def script(exchange):
        exchange.body = next(exchange.pieces)
        first_part.wait()
        echo(exchange)

    client = proxy.connect().ask("PUT", origin.on("/", script), {"Transfer-Encoding": "chunked"})
    client.send(chunk(b"first"))
    first_part.await_arrivals()
    first_part.open()
    client.send(chunk(b" second") + chunk(b""))
    assert client.read_reply().body == b"first second"


def test_expect_gets_a_100_while_the_body_is_withheld(proxy, origin):
    def script(exchange):
        if "Expect" in exchange:
            exchange.send("HTTP/1.1 100 Continue\r\n\r\n")
        echo(exchange)

    headers = {"Expect": "100-continue", "Content-Length": 4}
    client = proxy.connect().ask("PUT", origin.on("/", script), headers)
    assert client.read_head().status == 100
    client.send("body")
    reply = client.read_reply()
    assert (reply.status, reply.body) == (200, b"body")


def test_expect_gets_a_refusal_while_the_body_is_withheld(proxy, origin):
    url = origin.answer_raw("/", "HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
    client = proxy.connect().ask("PUT", url, {"Expect": "100-continue", "Content-Length": 4})
    reply = client.read_reply()
    assert (client.read_reply() if reply.status == 100 else reply).status == 413


def test_an_unknown_expectation_is_refused(proxy, origin):
    assert proxy.request("PUT", origin.url(), {"Expect": "wonders"}, b"body").status == 417
    assert origin.requests == []


def test_interim_replies_pass_but_are_not_stored(proxy, origin):
    final = Gate()

    def script(exchange):
        exchange.send("HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n")
        final.wait()
        exchange.reply(200, FRESH, b"content")

    url = origin.on("/", script)
    client = proxy.connect().ask("GET", url)
    assert client.read_head().status == 102
    assert client.read_head()["Link"] == "</a>"
    final.open()
    for reply in (client.read_reply(), client.get(url)):
        assert (reply.status, reply["Link"], reply.body) == (200, None, b"content")


def test_an_http10_client_gets_no_interim_reply(proxy, origin):
    url = origin.answer_raw("/", "HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n")
    assert proxy.connect().request("GET", url, version="HTTP/1.0").status == 204


def test_ipv6_works_on_both_sides(lab, ipv6):
    origin, port = lab.origin(ipv6), lab.port()
    proxy = lab.proxy({"proxy.listen": f"[{ipv6}]:{port}"})
    proxy.host, proxy.port = ipv6, port
    assert proxy.get(origin.answer("/")).body == b"content"
    assert origin.requests[0]["Host"] == f"[::1]:{origin.port}"


def test_x_forwarded_for_is_kept_added_to_replaced_or_removed(lab, origin):
    proxy = lab.proxy(disks=0)
    url, earlier = origin.on("/", echo), {"x-forwarded-for": "192.0.2.1"}
    for mode, sent in [("keep", "192.0.2.1"), ("add", "192.0.2.1, 127.0.0.2"),
                       ("replace", "127.0.0.2"), ("remove", None)]:
        proxy.settings["origin.forwarded_for"] = mode
        proxy.write_config()
        assert proxy.command("reload").returncode == 0
        assert proxy.connect("127.0.0.2").request("POST", url, earlier, b"body").body == b"body"
        assert origin.requests[-1]["X-Forwarded-For"] == sent


def test_requests_and_tunnels_leave_from_the_source_address(lab, origin):
    proxy = lab.proxy({"origin.source_address": "::1 127.0.0.9",
                       "proxy.connect_ports": origin.port}, disks=0)
    url = origin.on("/", lambda exchange: exchange.reply(
        200, body=exchange.connection.socket.getpeername()[0].encode()))
    assert proxy.get(url).text == proxy.tunnel(origin.authority).get("/").text == "127.0.0.9"
    proxy.settings["origin.source_address"] = "127.0.0.8 127.0.0.9"
    proxy.write_config()
    assert "one address for IPv4" in proxy.command("check").stderr
