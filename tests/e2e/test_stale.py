"""Serving stale replies: while revalidating, on errors, in outages and offline."""

import pytest

from harness import FRESH, STALE, wait_until


def stale_file(proxy, origin, directives=""):
    """A stored reply that has been stale for 40 seconds."""
    file = origin.serve("/file", b"old", {**STALE, "Cache-Control": f"max-age=60, {directives}"})
    proxy.get(file.url)
    return file


@pytest.mark.threaded
def test_stale_while_revalidate_answers_first_and_asks_once(proxy, origin):
    file = stale_file(proxy, origin, "stale-while-revalidate=3600")
    file.body, file.headers = b"new", FRESH
    gate = file.hold()
    for _ in range(5):
        reply = proxy.get(file.url)
        assert (reply.hit, reply.body) == (True, b"old")
        assert int(reply.cache["ttl"]) < 0
    gate.await_arrivals()
    gate.open()
    wait_until(lambda: proxy.get(file.url).body == b"new", "the new version is stored")
    assert len(file.requests) == 2


def test_stale_while_revalidate_has_an_end(proxy, origin):
    file = stale_file(proxy, origin, "stale-while-revalidate=10")
    file.replace(b"new", '"v2"')
    assert proxy.get(file.url).body == b"new"


@pytest.mark.parametrize("stored, asked, status, covered", [
    ("stale-if-error=3600", None, 500, True),
    ("stale-if-error=3600", None, 503, True),
    ("stale-if-error=3600", None, 404, False),
    ("stale-if-error=10", None, 503, False),
    ("", "stale-if-error=3600", 503, True),
    ("", None, 503, False),
])
def test_stale_if_error(proxy, origin, stored, asked, status, covered):
    file = stale_file(proxy, origin, stored)
    origin.answer("/file", status, body=b"error")
    reply = proxy.get(file.url, {"Cache-Control": asked})
    assert (reply.status, reply.body) == ((200, b"old") if covered else (status, b"error"))


@pytest.mark.parametrize("stored, served", [
    ("", True), ("must-revalidate", False), ("proxy-revalidate", False), ("no-cache", False),
    ("s-maxage=60", False),
])
def test_an_unreachable_origin_is_covered_if_the_reply_permits(proxy, origin, stored, served):
    file = stale_file(proxy, origin, stored)
    origin.stop()
    reply = proxy.get(file.url)
    assert reply.body == b"old" if served else reply.status in (502, 504)


def test_an_outage_is_covered_only_up_to_max_stale(lab, origin):
    proxy = lab.proxy({"cache.max_stale": "10s"})
    file = stale_file(proxy, origin)
    origin.stop()
    assert proxy.get(file.url).status in (502, 504)


def test_a_silent_origin_is_an_outage(lab, origin):
    proxy = lab.proxy()
    file = stale_file(proxy, origin)
    proxy.settings["origin.stall_timeout"] = "300ms"
    proxy.restart()
    file.hold()
    assert proxy.get(file.url).body == b"old"


def test_offline_serves_what_is_stored_and_asks_nobody(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port})
    stale, fresh = stale_file(proxy, origin), origin.serve("/fresh")
    proxy.get(fresh.url)
    proxy.settings["origin.offline"] = "on"
    proxy.restart()
    connections = len(origin.connections)
    assert proxy.get(stale.url).body == b"old"
    assert proxy.get(fresh.url, {"Cache-Control": "max-age=0"}).body == b"content"
    assert proxy.get(origin.url("/unknown")).status == 504
    assert proxy.request("POST", fresh.url, body=b"").status == 504
    assert proxy.request("CONNECT", origin.authority).status == 504
    assert len(origin.connections) == connections


def test_an_unsafe_request_that_was_never_sent_invalidates_nothing(proxy, origin):
    file = origin.serve("/file")
    proxy.get(file.url)
    origin.stop()
    proxy.restart()
    assert proxy.request("POST", file.url, body=b"x").status == 502
    assert proxy.get(file.url).hit
    origin.start()
