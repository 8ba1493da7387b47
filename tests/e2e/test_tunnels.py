"""CONNECT and Upgrade."""

import socket

import pytest

from harness import MIB, Body, in_background, wait_until

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket"}
SWITCH = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"


@pytest.fixture
def proxy(lab, origin):
    return lab.proxy({"proxy.connect_ports": origin.port})


def echo(connection):
    connection.send_pieces(iter(connection.receive, b""))


def test_a_tunnel_carries_both_directions_at_once(proxy, origin):
    origin.raw, body = echo, Body(20 * MIB)
    client = proxy.tunnel(origin.authority)
    sending = in_background(lambda: (client.send_pieces(body.pieces()), client.half_close()))
    assert body.verify(iter(client.receive, b"")) == len(body)
    sending.result()


def test_urgent_data_does_not_block_a_tunnel(proxy, origin):
    origin.raw = echo
    client = proxy.tunnel(origin.authority)
    client.send("before")
    client.socket.send(b"!", socket.MSG_OOB)
    client.send("after")
    assert client.read(11) == b"beforeafter"


def test_bytes_sent_with_the_connect_request_are_not_lost(proxy, origin):
    origin.raw, client = echo, proxy.connect()
    client.send(f"CONNECT {origin.authority} HTTP/1.0\r\n\r\nearly")
    reply = client.read_head("CONNECT")
    assert (reply.status, reply["Content-Length"], reply["Transfer-Encoding"]) == (200, None, None)
    assert client.read(5) == b"early"


def test_the_origin_can_answer_after_the_client_half_closes(proxy, origin):
    origin.raw = lambda connection: connection.send(connection.read_to_end().upper())
    client = proxy.tunnel(origin.authority)
    client.send("question")
    client.half_close()
    assert client.read_to_end() == b"QUESTION"


def test_the_client_can_answer_after_the_origin_half_closes(proxy, origin):
    heard = []

    def script(connection):
        connection.send("greeting")
        connection.half_close()
        heard.append(connection.read_to_end())

    origin.raw = script
    client = proxy.tunnel(origin.authority)
    assert client.read_to_end() == b"greeting"
    client.send("answer")
    client.half_close()
    assert wait_until(lambda: heard, "the origin has read to the end") == [b"answer"]
    proxy.await_metric("connections", 0)


def test_a_reset_ends_the_other_side(proxy, origin):
    origin.raw = lambda connection: (connection.receive(), connection.reset())
    client = proxy.tunnel(origin.authority)
    client.send("x")
    assert client.was_closed()
    proxy.tunnel(origin.authority).reset()
    wait_until(lambda: [c.closed for c in origin.connections] == [True, True], "both have ended")


def test_connect_to_a_closed_port_gives_502(proxy, origin):
    origin.stop()
    assert proxy.request("CONNECT", origin.authority).status == 502


def test_connect_to_an_ipv6_literal(lab, ipv6):
    origin = lab.origin(ipv6)
    origin.answer("/")
    proxy = lab.proxy({"proxy.connect_ports": origin.port})
    assert proxy.tunnel(origin.authority).get("/").body == b"content"


def test_a_silent_tunnel_is_closed(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port, "proxy.tunnel_timeout": "300ms"})
    assert proxy.tunnel(origin.authority).was_closed()


def test_an_upgrade_becomes_a_tunnel(proxy, origin):
    def script(exchange):
        exchange.send(SWITCH + "hello ")
        exchange.send(exchange.connection.read_to_end())
        exchange.close()

    client = proxy.connect().ask("GET", origin.on("/chat", script), UPGRADE)
    reply = client.read_head()
    assert (reply.status, reply["Upgrade"]) == (101, "websocket")
    client.send("world")
    client.half_close()
    assert client.read_to_end() == b"hello world"
    seen = origin.requests[0]
    assert (seen.target, seen["Upgrade"], seen["Connection"].lower()) == (
        "/chat", "websocket", "upgrade")


def test_a_declined_upgrade_is_an_ordinary_reply_and_opens_no_tunnel(proxy, origin):
    client = proxy.connect()
    reply = client.request("GET", origin.answer("/chat", 426), UPGRADE)
    assert (reply.status, reply.body) == (426, b"content")
    client.ask("GET", "/behind-the-proxy")
    client.half_close()
    while not client.was_closed():
        pass
    assert [request.path for request in origin.requests] == ["/chat"]


def test_an_upgrade_to_h2c_is_stripped(proxy, origin):
    file = origin.serve("/file")
    h2c = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AA"}
    client = proxy.connect()
    assert [client.get(file.url, h2c).hit for _ in range(2)] == [False, True]
    assert (file.requests[0]["Upgrade"], file.requests[0]["HTTP2-Settings"]) == (None, None)


def test_a_declining_reply_that_breaks_off_does_not_look_complete(proxy, origin, gate):
    def break_off(exchange):
        exchange.send("HTTP/1.1 200 OK\r\n\r\nhalf")
        gate.wait()
        exchange.connection.reset()

    reply = proxy.connect().ask("GET", origin.on("/chat", break_off), UPGRADE).read_head()
    gate.open()
    with pytest.raises(ConnectionError):
        reply.finish()
