"""Range requests as clients see them, on objects that are cold, in memory or on disk."""

import pytest

from harness import FRESH, MIB, Body

SIZE = 3 * MIB + 1000
MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT"


@pytest.fixture(params=["cold", "memory", "disk"])
def file(request, proxy, origin):
    file = origin.serve("/file", Body(SIZE), {**FRESH, "Last-Modified": MODIFIED,
                                              "Content-Type": "application/x-test"})
    if request.param != "cold":
        proxy.get(file.url)
    if request.param == "disk":
        proxy.restart()
    yield file
    assert request.param == "cold" or len(file.requests) == 1


@pytest.mark.parametrize("asked, start, end", [
    ("0-0", 0, 1),
    (f"{MIB - 1}-{2 * MIB}", MIB - 1, 2 * MIB + 1),
    (f"{2 * MIB + 5}-", 2 * MIB + 5, SIZE),
    (f"{SIZE - 1}-{10 * SIZE}", SIZE - 1, SIZE),
    ("-2000", SIZE - 2000, SIZE),
    (f"-{10 * SIZE}", 0, SIZE),
])
def test_a_single_range(proxy, file, asked, start, end):
    client = proxy.connect()
    for _ in range(2):
        reply = client.get(file.url, {"Range": f"bytes={asked}"})
        assert (reply.status, reply["Content-Range"]) == (206, f"bytes {start}-{end - 1}/{SIZE}")
        assert reply.body == file.body[start:end]
    assert proxy.get(file.url).body == file.body


@pytest.mark.parametrize("starts", [[3 * MIB, 0, MIB - 50], range(0, SIZE - 100, 16_000)],
                         ids=["out of order", "as many as zchunk asks for"])
def test_multiple_ranges(proxy, file, starts):
    reply = proxy.get(file.url, {"Range": "bytes=" + ",".join(f"{n}-{n + 99}" for n in starts)})
    assert list(reply.parts()) == [
        ("application/x-test", f"bytes {n}-{n + 99}/{SIZE}", file.body[n:n + 100]) for n in starts]
    assert len(file.requests) <= 4


@pytest.mark.parametrize("start", [SIZE, 100 * MIB])
def test_a_range_beyond_the_end_gets_416(proxy, file, start):
    reply = proxy.get(file.url, {"Range": f"bytes={start}-"})
    assert (reply.status, reply["Content-Range"]) == (416, f"bytes */{SIZE}")
    assert proxy.get(file.url).body == file.body


def test_a_range_that_makes_no_sense_is_ignored(proxy, file):
    for asked in ("bytes=0-,0-,0-", "bytes=5-2", "lines=1-2", "bytes=a-b"):
        reply = proxy.get(file.url, {"Range": asked})
        assert (reply.status, reply.body) == (200, file.body), asked


@pytest.mark.parametrize("validator, matches", [
    ('"v1"', True), (MODIFIED, True),
    ('"v0"', False), ('W/"v1"', False), ("Tue, 02 Jan 2024 00:00:00 GMT", False),
])
def test_if_range(proxy, file, validator, matches):
    reply = proxy.get(file.url, {"Range": f"bytes={2 * MIB}-", "If-Range": validator})
    assert (reply.status, reply.body) == ((206, file.body[2 * MIB:]) if matches
                                          else (200, file.body))
    if not matches and not validator.startswith("W/"):  # only the origin can rule these out
        assert file.requests.pop()["If-Range"] == validator


def test_a_range_of_a_small_file_fetches_it_whole(proxy, origin):
    file = origin.serve("/small", b"0123456789")
    assert proxy.get(file.url, {"Range": "bytes=2-4"}).body == b"234"
    proxy.settle()
    reply = proxy.get(file.url)
    assert (reply.status, reply.hit, reply.body) == (200, True, b"0123456789")
    assert "Content-Range" not in reply


def test_a_range_of_an_empty_file_or_an_error(proxy, origin):
    empty, gone = origin.serve("/empty", b"").url, origin.answer("/gone", 410, FRESH)
    for _ in range(2):
        assert proxy.get(empty, {"Range": "bytes=0-"}).status in (200, 416)
        reply = proxy.get(gone, {"Range": "bytes=0-1"})
        assert (reply.status, reply.body) == (410, b"content")
        assert (proxy.get(empty).status, proxy.get(empty).body) == (200, b"")


@pytest.mark.parametrize("chunked", [False, True])
def test_an_origin_that_ignores_ranges(proxy, origin, chunked):
    file = origin.serve("/file", Body(SIZE))
    file.ranges, file.chunked = False, chunked
    reply = proxy.get(file.url, {"Range": f"bytes={2 * MIB}-{2 * MIB + 9}"})
    assert (reply.status, reply.body) in [(206, file.body[2 * MIB:2 * MIB + 10]), (200, file.body)]
    assert proxy.get(file.url).body == file.body


@pytest.mark.parametrize("headers", [{"Cache-Control": "no-store"}, {**FRESH, "ETag": None}],
                         ids=["no-store", "no validator"])
def test_a_range_that_cannot_be_stored_is_still_exact(proxy, origin, headers):
    file = origin.serve("/file", Body(SIZE), headers)
    for _ in range(2):
        reply = proxy.get(file.url, {"Range": f"bytes={MIB + 7}-{2 * MIB + 7}"})
        assert (reply.status, reply.body) == (206, file.body[MIB + 7:2 * MIB + 8])
