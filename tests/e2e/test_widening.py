"""A range that the origin would grant is granted, whatever the cache would rather have fetched."""

import re

import pytest

from harness import FRESH, MIB, STALE, Body
from harness.client import span


@pytest.fixture
def proxy(lab):
    return lab.proxy({"storage.queue_threshold": "off"})


def ranges(origin):
    return [request["Range"] for request in origin.requests]


def assert_granted(proxy, file, start, size, headers=None, query=""):
    reply = proxy.get(file.url + query, {**span(start, size), **(headers or {})})
    assert (reply.status, reply.body) == (206, file.body[start:start + size])
    assert reply["Content-Range"] == f"bytes {start}-{start + size - 1}/{len(file.body)}"
    proxy.settle()
    return reply


def allow_only(origin, file, allowed, refuse=lambda exchange: exchange.reply(403, FRESH)):
    origin.on("/file", lambda asked: (file if asked["Range"] in allowed else refuse)(asked))


@pytest.mark.parametrize("query, headers", [
    ("?X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=0f3a", {}),
    ("", {"Authorization": "AWS4-HMAC-SHA256 SignedHeaders=host;range"}),
], ids=["presigned URL", "Authorization"])
def test_a_signed_range_goes_as_it_is_and_its_whole_slices_are_kept(proxy, origin, query, headers):
    file = origin.serve("/file", Body(5 * MIB), {"Cache-Control": "public, max-age=3600"})
    asked = [(0, 10_000), (MIB - 7, 2 * MIB + 20), (2 * MIB + 5, 2 * MIB)]
    for start, size in asked:
        assert_granted(proxy, file, start, size, headers, query)
    assert assert_granted(proxy, file, MIB, 3 * MIB, headers, query).hit
    assert ranges(origin) == [span(*each)["Range"] for each in asked]
    assert proxy.get(file.url + query, headers).body == file.body


@pytest.mark.parametrize("refuse", [
    lambda exchange: exchange.reply(403, FRESH),
    lambda exchange: exchange.reply(404, FRESH),
    lambda exchange: exchange.reply(500),
    lambda exchange: exchange.close(),
], ids=["403", "404", "500", "hanging up"])
def test_a_refused_range_is_repeated_as_the_client_sent_it(proxy, origin, refuse):
    file = origin.serve("/file", Body(5 * MIB))
    allow_only(origin, file, ["bytes=0-9999"], refuse)
    for _ in range(2):
        assert_granted(proxy, file, 0, 10_000)
    assert ranges(origin) == [span(0, MIB)["Range"], "bytes=0-9999", "bytes=0-9999"]


@pytest.mark.parametrize("size, start, status", [
    (500_000, 1000, 416),
    (5 * MIB + 9000, 5 * MIB + 1000, 416),
    (5 * MIB + 9000, 5 * MIB + 1000, 200),
])
def test_an_origin_that_grants_no_range_past_the_end(proxy, origin, size, start, status):
    file = origin.serve("/file", Body(size))

    def script(exchange):
        if int(re.findall(r"\d+", exchange["Range"])[1]) < size:
            return file(exchange)
        exchange.reply(status, file.headers, file.body if status == 200 else b"")

    origin.on("/file", script)
    for _ in range(2):
        assert_granted(proxy, file, start, 1000)
    assert [request.status for request in origin.requests] == [status, 206, 206]


@pytest.mark.parametrize("headers", [FRESH, STALE], ids=["a gap", "a revalidation"])
def test_a_refusal_costs_no_stored_slice(proxy, origin, headers):
    file = origin.serve("/file", Body(5 * MIB), headers)
    assert_granted(proxy, file, 0, MIB)
    file.headers = {**FRESH, "ETag": '"v1"'}
    allow_only(origin, file, [span(3 * MIB + 5, 10)["Range"]])
    assert_granted(proxy, file, 3 * MIB + 5, 10)
    assert assert_granted(proxy, file, 5, 10).hit


def test_a_download_goes_on_if_the_origin_refuses_all_ranges_by_then(proxy, origin):
    file = origin.serve("/file", Body(4 * MIB))
    assert_granted(proxy, file, MIB, MIB)
    allow_only(origin, file, [span(0, MIB)["Range"], None])
    assert proxy.get(file.url).body == file.body
    assert ranges(origin)[-1] is None


def test_an_error_that_the_clients_range_gets_too_is_not_remembered(proxy, origin):
    assert proxy.get(origin.answer("/file", 503), span(5, 10)).status == 503
    file = origin.serve("/file", Body(3 * MIB))
    assert [assert_granted(proxy, file, 5, 10).hit for _ in range(2)] == [False, True]


def test_an_origin_that_shortens_long_ranges(proxy, origin):
    file = origin.serve("/file", Body(3 * MIB))

    def script(exchange):
        start, last = map(int, re.findall(r"\d+", exchange["Range"]))
        last = min(last, start + 65535)
        exchange.reply(206, {**file.headers, "Content-Range": f"bytes {start}-{last}/{3 * MIB}"},
                       file.body[start:last + 1])

    origin.on("/file", script)
    assert_granted(proxy, file, MIB + 500_000, 1000)


@pytest.mark.parametrize("cached", [(0, MIB), (0, 3 * MIB)], ids=["in part", "whole"])
def test_if_range_names_what_only_the_origin_knows(proxy, origin, cached):
    file = origin.serve("/file", Body(3 * MIB), etag='"a"')
    assert_granted(proxy, file, *cached)
    file.replace(file.body, '"b"')
    assert_granted(proxy, file, 5, 2 * MIB, {"If-Range": '"b"'})


def test_ranges_that_overlap_are_granted(proxy, origin):
    file = origin.serve("/file", b"0123456789")
    reply = proxy.get(file.url, {"Range": "bytes=0-7,2-9"})
    assert [data for _, _, data in reply.parts()] == [b"01234567", b"23456789"]


def test_more_ranges_than_the_cache_serves_are_left_to_the_origin(proxy, origin):
    file = origin.serve("/file", Body(1000))
    proxy.get(file.url)
    origin.answer("/file", 206, {"Content-Type": "multipart/byteranges; boundary=x"}, b"parts")
    reply = proxy.get(file.url, {"Range": "bytes=" + ",".join(f"{n}-{n}" for n in range(300))})
    assert (reply.status, reply.body) == (206, b"parts")
