"""Variants of one URL."""

import gzip

import pytest

from harness import FRESH, MIB, STALE, Body


def negotiated(origin, vary="X-Kind"):
    """A URL whose body is the request's X-Kind."""
    return origin.on("/", lambda exchange: exchange.reply(
        200, {**FRESH, "Vary": vary}, repr(exchange["X-Kind"]).encode()))


def test_gzip_and_identity_are_each_their_own_variant(proxy, origin):
    packed = gzip.compress(b"text")

    def script(exchange):
        headers = {**FRESH, "Vary": "Accept-Encoding"}
        if exchange["Accept-Encoding"] == "gzip":
            exchange.reply(200, {**headers, "Content-Encoding": "gzip"}, packed)
        else:
            exchange.reply(200, headers, b"text")

    def both():
        replies = proxy.get(url, {"Accept-Encoding": "gzip"}), proxy.get(url)
        assert [(r["Content-Encoding"], r.body) for r in replies] == [
            ("gzip", packed), (None, b"text")]
        return [reply.source for reply in replies]

    url = origin.on("/", script)
    assert both() == ["uri-miss", "vary-miss"]
    assert both() == ["memory", "memory"]
    proxy.restart()
    assert both() == ["disk", "disk"]


def test_only_the_named_fields_select(proxy, origin):
    url = negotiated(origin, "x-kind, Accept-Language")
    proxy.get(url, {"X-Kind": "a", "Accept-Language": "en, de"})
    assert proxy.get(url, {"x-kind": "a", "Accept-Language": "DE,en", "X-Other": "b"}).hit
    assert not proxy.get(url, {"X-Kind": "a", "Accept-Language": "fr"}).hit
    assert [proxy.get(url, {"X-Kind": kind}).body for kind in (None, "")] == [b"None", b"''"]


def test_a_field_that_the_origin_never_saw_does_not_select(proxy, origin):
    url = negotiated(origin)
    assert proxy.get(url, {"X-Kind": "a", "Connection": "X-Kind"}).body == b"None"
    assert proxy.get(url, {"X-Kind": "a"}).body == b"'a'"


def test_the_number_of_variants_is_limited(lab, origin):
    proxy, url = lab.proxy({"cache.max_variants": 4}), negotiated(origin)
    replies = [proxy.get(url, {"X-Kind": n}) for n in range(20)]
    assert [reply.text for reply in replies] == [f"'{n}'" for n in range(20)]
    kept = [proxy.get(url, {"X-Kind": n, "Cache-Control": "only-if-cached"}) for n in range(20)]
    assert [reply.status for reply in kept].count(200) == 4


def test_an_unsafe_method_drops_every_variant(proxy, origin):
    url = negotiated(origin)
    for kind in "abc":
        proxy.get(url, {"X-Kind": kind})
    proxy.request("DELETE", url)
    assert [proxy.get(url, {"X-Kind": kind}).hit for kind in "abc"] == [False] * 3


def test_a_url_may_begin_to_vary(proxy, origin):
    proxy.get(origin.serve("/", headers=STALE).url)
    url = negotiated(origin)
    assert [proxy.get(url, {"X-Kind": kind}).text for kind in "abab"] == ["'a'", "'b'"] * 2
    assert len(origin.requests) == 3


@pytest.mark.parametrize("size", [100, 3 * MIB])
def test_variants_with_one_etag_do_not_share_bytes(proxy, origin, size):
    files = {kind: origin.serve("/", Body(size, kind), {**FRESH, "Vary": "X-Kind"})
             for kind in "ab"}
    url = origin.on("/", lambda exchange: files[exchange["X-Kind"]](exchange))
    assert proxy.get(url, {"X-Kind": "a", "Range": "bytes=0-9"}).body == files["a"].body[:10]
    assert proxy.get(url, {"X-Kind": "b", "Range": "bytes=-10"}).body == files["b"].body[-10:]
    for kind, file in files.items():
        assert proxy.get(url, {"X-Kind": kind}).body == file.body
