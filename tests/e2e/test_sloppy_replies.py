"""Repaired replies: what the client gets, and what becomes of the copy and the connection."""

import pytest

OK = "HTTP/1.1 200 OK\r\nCache-Control: max-age=3600\r\n"
HELLO = "Content-Length: 5\r\n\r\nhello"
CHUNKED = "Transfer-Encoding: chunked\r\n\r\n"
CHUNKS = CHUNKED + "5\r\nhello\r\n0\r\n\r\n"

# The kind of repair, the reply, and a line that the client must get.
PLAIN = [
    ("first-line", OK.replace("HTTP/1.1 ", "http/1.1  ") + HELLO, "HTTP/1.1 200 OK"),
    ("line-end", (OK + HELLO).replace("\r", ""), "Cache-Control: max-age=3600"),
    ("field-name", OK + "X-Frame-Options : DENY\r\n" + HELLO, "X-Frame-Options: DENY"),
    ("folded-line", OK + "Content-Security-Policy: img-src *;\r\n  font-src *\r\n" + HELLO,
     "Content-Security-Policy: img-src *; font-src *"),
    ("control-byte", OK + "X: a\0b\r\n" + HELLO, "X: a b"),
    ("dropped-line", OK + "Hosted by Example: yes\r\nX: a\r\n" + HELLO, "X: a"),
    ("content-length", OK + "Content-Length: 5\r\n" + HELLO, "Content-Length: 5"),
]

# The kind of repair, and a reply whose end shows without a close.
DOUBTFUL = {
    "length beside chunked": ("content-length", OK + "Content-Length: 5\r\n" + CHUNKS),
    "wrong length beside chunked": ("content-length", OK + "Content-Length: 2\r\n" + CHUNKS),
    "signed length": ("content-length", OK + "Content-Length: +5\r\n\r\nhello"),
    "identity beside a length": ("transfer-encoding",
                                 OK + "Transfer-Encoding: identity\r\n" + HELLO),
    "chunked twice": ("transfer-encoding", OK + "Transfer-Encoding: chunked\r\n" + CHUNKS),
    "lost caching field": ("dropped-line", OK + "Cache Control: private\r\n" + HELLO),
    "hidden caching field": ("control-byte", OK + "X: a\rVary: Cookie\r\n" + HELLO),
    "bytes before the head": ("stray-bytes", "\r\n" + OK + HELLO),
    "bytes after the last chunk": ("stray-bytes", OK + CHUNKS + "\r\n"),
    "bare LFs around chunks": ("chunk", OK + CHUNKED + "5\nhello\n0\n\n"),
}


def keeps_open(origin, path, text):
    return origin.on(path, lambda exchange: exchange.send(text))


def test_a_plain_repair_costs_neither_the_copy_nor_the_connection(lab, origin):
    proxy = lab.proxy({"proxy.threads": 1})
    for kind, text, line in PLAIN:
        url = keeps_open(origin, f"/{kind}", text)
        for is_hit in False, True:
            reply = proxy.get(url)
            assert (reply.hit, reply.body, reply["Content-Length"]) == (is_hit, b"hello", "5"), kind
            assert line in reply.raw.decode().split("\r\n") and b"Hosted" not in reply.raw
        proxy.settle()
        assert proxy.metric("reply_repairs_total", kind) == 1, kind
    assert proxy.metric("reply_repairs_total") == len(PLAIN)
    assert len(origin.connections) == 1


def test_bytes_beyond_a_length_cost_the_connection_and_answer_no_other_request(lab, origin):
    proxy = lab.proxy({"proxy.threads": 1})
    url = keeps_open(origin, "/", OK + HELLO + OK + HELLO.replace("hello", "stray"))
    for is_hit in False, True:
        reply = proxy.get(url)
        assert (reply.hit, reply.body) == (is_hit, b"hello")
    assert proxy.get(keeps_open(origin, "/next", OK + HELLO)).body == b"hello"
    proxy.settle()
    assert len(origin.connections) == 2
    assert proxy.metric("reply_repairs_total", "stray-bytes") == 1


@pytest.mark.parametrize("fault", DOUBTFUL)
def test_a_guess_is_passed_on_but_not_stored_and_closes_the_connection(lab, origin, fault):
    proxy, (kind, text) = lab.proxy({"proxy.threads": 1}), DOUBTFUL[fault]
    url, client = keeps_open(origin, "/", text), proxy.connect()
    for _ in range(2):
        reply = client.get(url)
        assert (reply.status, reply.hit, reply.body) == (200, False, b"hello")
        assert ("Content-Length" in reply) != ("Transfer-Encoding" in reply)
        proxy.settle()
    assert len(origin.connections) == 2
    assert proxy.metric("reply_repairs_total", kind) == 2
    assert proxy.metric("unstored_total", "malformed") > 0


@pytest.mark.parametrize("text", [
    "HTTP/1.1 200 OK\nContent-Type: text/html\nConnection: close\n\nhello",
    OK + "Transfer-Encoding: identity\r\n\r\nhello",
    OK + "Content-Length: unknown\r\n\r\nhello",
])
def test_a_body_that_only_the_close_ends_is_passed_on_but_not_stored(proxy, origin, text):
    url = origin.answer_raw("/", text)
    for _ in range(2):
        reply = proxy.get(url)
        assert (reply.status, reply.hit, reply.body) == (200, False, b"hello")


def test_an_icy_stream_is_relayed_as_it_comes(proxy, origin, gate):
    def script(exchange):
        exchange.send("ICY 200 OK\r\nicy-name:Radio\r\nicy-metaint:8192\r\n\r\nfirst")
        gate.wait()
        exchange.send("second")

    reply = proxy.connect().ask("GET", origin.on("/", script)).read_head()
    assert (reply.status, reply["icy-name"], reply["icy-metaint"]) == (200, "Radio", "8192")
    assert reply.read_at_least(5) == b"first"
    gate.open()
    assert reply.read_at_least(11) == b"firstsecond"


def test_a_head_too_large_to_be_stored_is_passed_on_by_every_node(lab, origin):
    fields = "".join(f"X-{number}: {'x' * 200}\r\n" for number in range(1000))
    url = origin.answer_raw("/", OK + fields + HELLO)
    for node in [*lab.cluster(size=2)] * 2:
        reply = node.get(url)
        assert (reply.hit, reply.body, reply["X-999"]) == (False, b"hello", "x" * 200)
