"""Requests that are beyond repair, above all those whose end is ambiguous."""

import pytest

GET = "GET {url} HTTP/1.1\r\nHost: a\r\n"
POST = "POST {url} HTTP/1.1\r\nHost: a\r\n"
CHUNKED = POST + "Transfer-Encoding: chunked\r\n\r\n"
NO_CHUNKS = "\r\n0\r\n\r\n"

BAD_HEADS = {
    "folded length": POST + "Content-Length:\r\n 1\r\n\r\na",
    "coding folded into a field": POST + "X: a\r\n Transfer-Encoding: chunked\r\n" + NO_CHUNKS,
    "bare LF before a length": POST + "X: a\nContent-Length: 1\r\n\r\na",
    "bare LF ends the head before a body": POST + "Content-Length: 1\r\n\na",
    "bare CR in a value": GET + "X: a\rY: b\r\n\r\n",
    "NUL in a value": GET + "X: a\0b\r\n\r\n",
    "empty name": GET + ": a\r\n\r\n",
    "blank before the colon": POST + "Content-Length : 0\r\n\r\n",
    "two hosts": GET + "Host: b\r\n\r\n",
    "two lengths": POST + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
    "signed length": POST + "Content-Length: +1\r\n\r\na",
    "overflowing length": POST + "Content-Length: 18446744073709551617\r\n\r\na",
    "length beside chunked": CHUNKED[:-2] + "Content-Length: 5\r\n" + NO_CHUNKS,
    "length beside an empty coding": POST + "Transfer-Encoding:\r\nContent-Length: 1\r\n\r\na",
    "chunked twice": POST + "Transfer-Encoding: chunked\r\n" * 2 + NO_CHUNKS,
    "chunked on HTTP/1.0": "POST {url} HTTP/1.0\r\nTransfer-Encoding: chunked\r\n" + NO_CHUNKS,
    "control character in the target": "GET {url}\x01 HTTP/1.1\r\nHost: a\r\n\r\n",
    "origin form": "GET / HTTP/1.1\r\nHost: {authority}\r\n\r\n",
    "HTTP/0.9": "GET {url}\r\n\r\n",
    "RTSP": "OPTIONS {url} RTSP/1.0\r\nHost: a\r\n\r\n",
}

# RFC 9110 has a more exact status for each of these.
UNSUPPORTED_HEADS = {
    "gzip before chunked": (POST + "Transfer-Encoding: gzip, chunked\r\n" + NO_CHUNKS, 501),
    "HTTP/2.0": ("GET {url} HTTP/2.0\r\nHost: a\r\n\r\n", 505),
    "another scheme": ("GET gopher://{authority}/ HTTP/1.1\r\nHost: a\r\n\r\n", 501),
}

BAD_BODIES = {
    "size that is no number": "zz\r\nab\r\n0\r\n\r\n",
    "overflowing size": "10000000000000002\r\nab\r\n0\r\n\r\n",
    "chunk longer than its size": "1\r\nab\r\n0\r\n\r\n",
    "bare LF after the size": "2\nab\r\n0\r\n\r\n",
    "endless extension": "2;" + "x" * 5000 + "\r\nab\r\n0\r\n\r\n",
    "length in the trailers": "2\r\nab\r\n0\r\nContent-Length: 5\r\n\r\n",
    "endless trailers": "0\r\n" + "X: yyyyyyyyyy\r\n" * 1500 + "\r\n",
}


def refusal(proxy, origin, text):
    """Sends the text and then a good request, which must not be answered."""
    client = proxy.connect()
    client.send((text + GET + "\r\n").format(url=origin.answer("/"), authority=origin.authority))
    reply = client.read_reply()
    assert client.was_closed()
    return reply.status


@pytest.mark.parametrize("fault", BAD_HEADS)
def test_a_bad_head_is_refused(proxy, origin, fault):
    assert refusal(proxy, origin, BAD_HEADS[fault]) == 400
    assert origin.connections == []


@pytest.mark.parametrize("fault", UNSUPPORTED_HEADS)
def test_an_unsupported_head_is_refused(proxy, origin, fault):
    text, status = UNSUPPORTED_HEADS[fault]
    assert refusal(proxy, origin, text) in (400, status)
    assert origin.connections == []


@pytest.mark.parametrize("fault", BAD_BODIES)
def test_a_bad_body_is_refused_and_never_completed(proxy, origin, fault):
    assert refusal(proxy, origin, CHUNKED + BAD_BODIES[fault]) == 400
    assert not any(request.status for request in origin.requests)


def test_requests_before_a_bad_one_are_answered(proxy, origin):
    client = proxy.connect().ask("GET", origin.answer("/"))
    client.send("nonsense\r\n\r\n")
    assert [client.read_reply().status for _ in range(2)] == [200, 400]
    assert client.was_closed()


def test_an_error_page_names_the_cause_and_escapes_it(proxy):
    reply = proxy.get("http://nowhere.test/<script>alert(1)</script>")
    assert reply.status == 502
    assert "nowhere.test" in reply.text
    assert "<script>" not in reply.text


def test_an_error_for_head_has_no_body(proxy):
    client = proxy.connect()
    assert client.request("HEAD", "http://nowhere.test/", {"Connection": "close"}).status == 502
    assert client.read_to_end() == b""
