"""Replies that are cut short, or malformed beyond repair."""

import pytest

from harness import MIB, Body, Truncated

OK = "HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\n"
ABC = "Content-Length: 3\r\n\r\nabc"

BAD_HEADS = {
    "nothing": "",
    "close within the status": "HTTP/1.1 20",
    "close after an interim reply": "HTTP/1.1 100 Continue\r\n\r\n",
    "no status line": "hello, world\r\n\r\n",
    "two lengths": OK + "Content-Length: 2\r\n" + ABC,
    "two lengths in one line": OK + "Content-Length: 3, 2\r\n\r\nabc",
    "head too large": OK + f"X: {'x' * 1000}\r\n" * 310 + ABC,
    "too many fields": OK + "X: x\r\n" * 5000 + ABC,
    "endless interim replies": "HTTP/1.1 100 Continue\r\n\r\n" * 13_000 + OK + ABC,
    "switch that nobody asked for": "HTTP/1.1 101 Switching\r\nUpgrade: other\r\n\r\n",
}

BAD_BODIES = {
    "short of its length": OK + "Content-Length: 10\r\n\r\nabc",
    "close before the head's end": OK + "Content-Length: 10\r\n",
    "no last chunk": OK + "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n",
    "size that is no number": OK + "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\nzz\r\n",
    "size with a prefix": OK + "Transfer-Encoding: chunked\r\n\r\n0x3\r\nabc\r\n0\r\n\r\n",
    "chunk longer than its size": OK + "Transfer-Encoding: chunked\r\n\r\n2\r\nabc\r\n0\r\n\r\n",
}


def assert_nothing_was_cached(proxy, origin):
    reply = proxy.get(origin.answer("/", body=b"good"))
    assert (reply.source, reply.body) == ("uri-miss", b"good")


def assert_fails_visibly(client):
    try:
        assert client.read_reply().status == 502
    except Truncated:
        pass


@pytest.mark.parametrize("fault", BAD_HEADS)
def test_a_bad_head_gives_502(proxy, origin, fault):
    assert proxy.get(origin.answer_raw("/", BAD_HEADS[fault])).status == 502
    assert_nothing_was_cached(proxy, origin)


@pytest.mark.parametrize("fault", BAD_BODIES)
def test_a_bad_body_is_never_served_as_whole(proxy, origin, fault):
    assert_fails_visibly(proxy.connect().ask("GET", origin.answer_raw("/", BAD_BODIES[fault])))
    assert_nothing_was_cached(proxy, origin)


def test_the_connection_of_an_ambiguous_reply_is_not_reused(proxy, origin):
    client = proxy.connect()
    url = origin.on("/bad", lambda exchange: exchange.send(BAD_HEADS["two lengths"]))
    assert client.get(url).status == 502
    assert proxy.get(origin.answer("/good")).status == 200
    assert origin.requests[0].connection is not origin.requests[1].connection


def test_bytes_beyond_the_length_do_not_answer_the_next_request(proxy, origin):
    client = proxy.connect()
    url = origin.on("/long", lambda exchange: exchange.send(OK + ABC + OK + ABC))
    assert client.get(url).body == b"abc"
    assert client.get(origin.answer("/next", body=b"next")).body == b"next"


def test_bytes_that_are_left_in_the_socket_do_not_answer_the_next_request(lab, origin, gate):
    def script(exchange):
        exchange.send(OK + "Content-Length: 3\r\n\r\n")
        gate.wait()
        exchange.send("abc" + OK + ABC)

    client = lab.proxy({"proxy.threads": 1}).connect()
    client.ask("GET", origin.on("/long", script))
    client.ask("GET", origin.answer("/next", body=b"next"))
    reply = client.read_head()
    gate.open()
    assert (reply.finish().body, client.read_reply().body) == (b"abc", b"next")


@pytest.mark.parametrize("uses", [1, 2])
def test_bytes_that_come_on_an_idle_connection_do_not_answer_the_next_request(lab, origin, uses):
    proxy = lab.proxy({"proxy.threads": 1})
    for number in range(uses):
        assert proxy.get(origin.answer(f"/{number}", body=b"own")).body == b"own"
    origin.connections[0].send(OK + ABC)
    assert proxy.get(origin.answer("/next", body=b"next")).body == b"next"


@pytest.mark.parametrize("version", ["HTTP/1.1", "HTTP/1.0"])
@pytest.mark.parametrize("chunked", [False, True])
def test_the_client_can_tell_that_the_origin_closed_early(proxy, origin, version, chunked):
    file = origin.serve("/file", Body(3 * MIB), etag=None)
    file.chunked, file.cut_at = chunked, 2 * MIB + 100
    with pytest.raises(Truncated):
        proxy.connect().request("GET", file.url, version=version)
    file.cut_at = None
    reply = proxy.get(file.url)
    assert (reply.hit, reply.body) == (False, file.body)


def test_a_reset_does_not_end_a_close_delimited_body(proxy, origin, gate):
    def script(exchange):
        exchange.send(OK + "\r\nabc")
        gate.wait()
        exchange.connection.reset()

    reply = proxy.connect().ask("GET", origin.on("/", script)).read_head()
    reply.read_at_least(3)
    gate.open()
    with pytest.raises(Truncated):
        reply.finish()
    assert_nothing_was_cached(proxy, origin)


@pytest.mark.parametrize("connection", ["close", "keep-alive"])
def test_a_complete_reply_followed_by_a_reset_is_delivered(proxy, origin, connection):
    """With keep-alive, the reset also races with the next request on that connection."""
    def script(exchange):
        exchange.send(f"HTTP/1.1 200 OK\r\nConnection: {connection}\r\n" + ABC)
        exchange.connection.reset()

    url = origin.on("/", script)
    assert [proxy.get(url).body for _ in range(50)] == [b"abc"] * 50
