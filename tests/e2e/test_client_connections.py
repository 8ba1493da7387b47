"""Keep-alive, pipelining, and clients that leave."""

import pytest

from harness import GIB, MIB, Body, wait_until


def test_one_connection_carries_misses_hits_and_errors(proxy, origin):
    file, client = origin.serve("/file"), proxy.connect()
    statuses = [client.get(url).status for url in [file.url, file.url, origin.url("/none")] * 3]
    assert statuses == [200, 200, 404] * 3


@pytest.mark.parametrize("version, headers", [("HTTP/1.1", {"Connection": "close"}),
                                              ("HTTP/1.0", {"Host": None})])
def test_the_connection_closes_when_the_client_wants_it(proxy, origin, version, headers):
    client = proxy.connect()
    assert client.request("GET", origin.answer("/"), headers, version=version).body == b"content"
    assert client.was_closed()


@pytest.mark.parametrize("name", ["Connection", "Proxy-Connection"])
def test_an_http10_client_can_ask_for_keep_alive(proxy, origin, name):
    file, client = origin.serve("/file"), proxy.connect()
    for _ in range(3):
        reply = client.request("GET", file.url, {name: "keep-alive"}, version="HTTP/1.0")
        assert (reply.body, reply["Connection"]) == (b"content", "keep-alive")


def test_ten_pipelined_requests_behind_a_slow_miss_are_answered_in_order(proxy, origin):
    files = [origin.serve(f"/{n}", Body(5000 + n, seed=n)) for n in range(10)]
    for file in files[1::2]:
        proxy.get(file.url)
    gate, client = files[0].hold(), proxy.connect()
    for file in files:
        client.ask("GET", file.url)
    gate.await_arrivals()
    gate.open()
    assert [client.read_reply().body for _ in files] == [file.body for file in files]


def test_pipelined_requests_may_have_bodies(proxy, origin):
    url = origin.on("/", lambda exchange: exchange.reply(200, body=exchange.read_body()))
    client = proxy.connect()
    client.send(f"POST {url} HTTP/1.1\r\nHost: a\r\nContent-Length: 3\r\n\r\none\r\n"
                f"POST {url} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
                f"3\r\ntwo\r\n0\r\n\r\nGET {url} HTTP/1.1\r\nHost: a\r\n\r\n")
    assert [client.read_reply().body for _ in range(3)] == [b"one", b"two", b""]


def test_thousands_of_pipelined_hits_are_all_answered(proxy, origin):
    file, client = origin.serve("/file"), proxy.connect()
    client.get(file.url)
    for _ in range(4):
        client.send(f"GET {file.url} HTTP/1.1\r\nHost: a\r\n\r\n" * 500)
        assert all(client.read_reply().body == b"content" for _ in range(500))


def test_a_request_may_arrive_byte_by_byte(proxy, origin):
    url = origin.on("/", lambda exchange: exchange.reply(200, body=exchange.read_body()))
    client = proxy.connect()
    for character in (f"\r\nPUT {url} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
                      "2\r\nab\r\n0\r\n\r\n"):
        client.send(character)
        proxy.await_read([client])
    assert client.read_reply().body == b"ab"


def test_a_client_that_half_closes_still_gets_its_replies(proxy, origin):
    file = origin.serve("/file", Body(MIB))
    client = proxy.connect().ask("GET", file.url).ask("GET", file.url)
    client.half_close()
    assert [client.read_reply().body, client.read_reply().body] == [file.body, file.body]
    assert client.was_closed()


def test_a_client_that_leaves_ends_the_fetch(proxy, origin):
    file = origin.serve("/file", Body(100 * GIB), {"Cache-Control": "no-store"})
    client = proxy.connect()
    client.ask("GET", file.url).read_head().read_at_least(MIB)
    client.close()
    wait_until(lambda: origin.connections[0].closed, "the fetch has ended")
    proxy.await_metric("connections", 0)


def test_clients_that_leave_before_a_hit_is_written_do_no_harm(proxy, origin):
    file = origin.serve("/file", Body(4 * MIB))
    proxy.get(file.url)
    for _ in range(20):
        proxy.connect().ask("GET", file.url).close()
        proxy.connect().ask("GET", file.url).reset()
    assert proxy.get(file.url).body == file.body
    proxy.await_metric("connections", 0)


@pytest.mark.parametrize("framing, part", [({"Content-Length": 10}, "12345"),
                                           ({"Transfer-Encoding": "chunked"}, "5\r\n12345\r\n")])
def test_an_abandoned_upload_is_not_completed(proxy, origin, framing, part):
    client = proxy.connect().ask("PUT", origin.answer("/"), framing)
    client.send(part)
    origin.await_requests(1)
    client.close()
    wait_until(lambda: origin.connections[0].closed, "the upload has been cut")
    assert origin.requests[0].status == 0


def test_the_rest_of_a_refused_upload_is_not_read_as_a_request(proxy, origin):
    early = origin.answer_raw("/early", "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n")
    rest = f"GET {origin.url('/inside')} HTTP/1.1\r\nHost: a\r\n\r\n"
    client = proxy.connect().ask("PUT", early, {"Content-Length": len(rest) + 1})
    client.send("x")
    assert client.read_reply().status == 403
    client.send(rest)
    client.half_close()
    assert client.was_closed()
    assert [request.path for request in origin.requests] == ["/early"]
