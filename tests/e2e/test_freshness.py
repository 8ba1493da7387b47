"""When a stored reply is reused without asking the origin."""

import pytest

from harness import FRESH, STALE, http_date, wait_until

DAY = 86400


def dated(headers):
    """A number stands for the date that many seconds from now."""
    return {name: http_date(value) if isinstance(value, int) else value
            for name, value in headers.items()}


def test_a_miss_is_followed_by_a_hit(proxy, origin):
    file = origin.serve("/file", headers={**FRESH, "Age": "100", "Content-Type": "text/x-test"})
    miss, hit = proxy.get(file.url), proxy.get(file.url)
    assert miss["Cache-Status"] == "wisecache; fwd=uri-miss; fwd-status=200; stored"
    assert (hit.hit, hit.source, hit.body) == (True, "memory", b"content")
    assert int(hit["Age"]) >= 100
    assert abs(int(hit["Age"]) + int(hit.cache["ttl"]) - 3600) <= 1
    for name in ("Date", "ETag", "Content-Type", "Cache-Control"):
        assert hit[name] == miss[name]
    assert len(file.requests) == 1


@pytest.mark.parametrize("headers, fresh", [
    ({"Cache-Control": "s-maxage=3600, max-age=0"}, True),
    ({"Cache-Control": "max-age=3600, s-maxage=0"}, False),
    ({"Cache-Control": "max-age=3600", "Expires": -DAY}, True),
    ({"Cache-Control": "max-age=3600", "Age": "3600"}, False),
    ({"Cache-Control": "max-age=3600", "Date": -DAY}, False),
    ({"Cache-Control": "max-age=3600, no-cache"}, False),
    ({"Expires": DAY}, True),
    ({"Expires": -DAY, "Last-Modified": -100 * DAY}, False),
    ({"Expires": "0"}, False),
    ({"Last-Modified": -100 * DAY}, True),
    ({"Last-Modified": -100 * DAY, "Age": str(2 * DAY)}, False),
    ({"Last-Modified": -1000, "Age": "200"}, False),
    ({}, False),
], ids=str)
def test_the_reply_decides(proxy, origin, headers, fresh):
    file = origin.serve("/file", headers=dated(headers))
    proxy.get(file.url)
    reply = proxy.get(file.url)
    assert (reply.hit, reply.body, len(file.requests)) == (fresh, b"content", 1 if fresh else 2)


@pytest.mark.parametrize("stored, asked, source", [
    ("max-age=3600", "no-cache", "request"),
    ("max-age=3600", "max-age=0", "request"),
    ("max-age=3600", "max-age=50", "request"),
    ("max-age=3600", "max-age=3000", "memory"),
    ("max-age=3600", "min-fresh=3550", "request"),
    ("max-age=3600", "min-fresh=60", "memory"),
    ("max-age=3600", "only-if-cached", "memory"),
    ("max-age=3600, immutable", "max-age=0", "memory"),
    ("max-age=3600, immutable", "no-cache", "request"),
    ("max-age=60", "max-stale", "memory"),
    ("max-age=60", "max-stale=3000", "memory"),
    ("max-age=60", "max-stale=10", "stale"),
    ("max-age=60, must-revalidate", "max-stale", "stale"),
])
def test_the_request_decides(proxy, origin, stored, asked, source):
    file = origin.serve("/file", headers={"Cache-Control": stored, "Age": "100"})
    proxy.get(file.url)
    reply = proxy.get(file.url, {"Cache-Control": asked})
    assert (reply.source, reply.body) == (source, b"content")
    assert len(file.requests) == (1 if reply.hit else 2)


def test_pragma_no_cache_forces_validation(proxy, origin):
    file = origin.serve("/file")
    proxy.get(file.url)
    assert proxy.get(file.url, {"Pragma": "no-cache"}).source == "request"


def test_only_if_cached_never_asks_the_origin(proxy, origin):
    file, only = origin.serve("/file", headers=STALE), {"Cache-Control": "only-if-cached"}
    assert proxy.get(file.url, only).status == 504
    proxy.get(file.url)
    assert proxy.get(file.url, only).status == 504
    assert len(file.requests) == 1


def test_a_file_replaced_under_its_name_is_seen_once_it_expires(proxy, origin):
    file = origin.serve("/pool/tool_1.0_amd64.deb", b"old", {"Cache-Control": "max-age=1"})
    assert proxy.get(file.url).body == b"old"
    file.replace(b"new", '"v2"')
    wait_until(lambda: proxy.get(file.url).body == b"new", "the old file has expired")


def test_the_key_is_the_normal_form_of_the_url(proxy, origin, dns):
    origin.serve("/file")
    origin.serve("/File")
    proxy.get(origin.url("/file?a", dns.add("files.test")))
    assert proxy.get(origin.url("/file?a", "FILES.test")).hit
    assert not proxy.get(origin.url("/File?a", "files.test")).hit
    assert not proxy.get(origin.url("/file?b", "files.test")).hit
    assert not proxy.get(origin.url("/file?a", dns.add("other.test"))).hit
