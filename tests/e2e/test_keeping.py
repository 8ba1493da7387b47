"""What the proxy tells the store: what is reused, what is being read, and what is dead."""

import pytest

from harness import FRESH, KIB, MIB, Body, Cluster, Truncated, wait_until
from harness.churn import churn, small_store
from harness.client import span
from test_commands import output_of
from test_prefetch import prefetch


def await_records(proxy, count):
    proxy.await_metric("store_records", count)


def read_in_ranges(proxy, file, size):
    client = proxy.connect()
    for start in range(0, len(file.body), size):
        assert client.get(file.url, span(start, size)).body == file.body[start:start + size]


@pytest.mark.parametrize("memory", [0, "256M"])
def test_only_reuse_keeps_an_object(lab, origin, memory):
    proxy = small_store(lab, {"cache.memory": memory}, size="48M")
    hit, ranged_twice, ranged, prefetched = files = [
        origin.serve(f"/{number}", Body(2 * MIB)) for number in range(4)]
    proxy.get(hit.url)
    for file in (ranged_twice, ranged, ranged_twice):
        read_in_ranges(proxy, file, 256 * KIB)
    assert proxy.get(hit.url).source == ("memory" if memory else "disk")
    for _ in range(2):
        output_of(prefetch(proxy, [prefetched.url]))
        output_of(proxy.command("explain", prefetched.url))
    churn(proxy, origin)
    proxy.restart()
    found = [Cluster.explain(proxy, file.url)["cached"].get("slices_present") for file in files]
    assert found == [2, 2, None, None]


@pytest.mark.threaded
@pytest.mark.parametrize("event", ["eviction", "purge", "reload"])
def test_a_slow_hit_without_a_validator_holds_its_slices(lab, origin, event):
    proxy, file = small_store(lab, size="56M"), origin.serve("/file", old := Body(20 * MIB),
                                                             etag=None)
    proxy.get(file.url)
    reading = proxy.connect().ask("GET", file.url).read_head()
    assert reading.hit and proxy.metric("store_held_bytes") >= 20 * MIB
    file.body = b"new"
    if event == "purge":
        output_of(proxy.command("purge", file.url))
    elif event == "reload":
        assert proxy.get(file.url, {"Cache-Control": "no-cache"}).body == b"new"
    churn(proxy, origin, reads=2)
    assert reading.finish().body == old
    assert len(file.requests) == 1 + (event == "reload")
    proxy.await_metric("store_held_bytes", 0)


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
def test_a_slow_client_holds_what_is_fetched_ahead_of_it(lab, origin, chunked):
    proxy, file = small_store(lab, size="56M"), origin.serve("/file", Body(20 * MIB), etag=None)
    file.chunked, gate = chunked, file.hold(at=KIB)
    slow, fast = (proxy.connect().ask("GET", file.url).read_head() for _ in range(2))
    gate.open()
    assert fast.finish().body == file.body
    churn(proxy, origin, reads=2)
    assert slow.finish().body == file.body and len(file.requests) == 1
    proxy.await_metric("store_held_bytes", 0)


@pytest.mark.parametrize("memory", [0, "256M"])
def test_slices_go_with_their_object(lab, origin, memory):
    proxy, file = small_store(lab, {"cache.memory": memory}), origin.serve("/file", Body(4 * MIB))
    proxy.get(file.url)
    await_records(proxy, 1 + 4)
    file.replace(Body(2 * MIB), '"v2"')
    proxy.get(file.url, {"Cache-Control": "no-cache"})
    await_records(proxy, 1 + 2)
    proxy.restart()
    output_of(proxy.command("purge", file.url))
    await_records(proxy, 0)


def test_variants_go_with_their_list(lab, origin):
    proxy = small_store(lab, {"cache.memory": "256M"})
    file = origin.serve("/file", Body(2 * MIB), {**FRESH, "Vary": "Accept"})
    for kind in "ab":
        proxy.get(file.url, {"Accept": kind})
    await_records(proxy, 1 + 2 * 3)
    file.headers["Vary"] = "Accept, Accept-Language"
    proxy.get(file.url, {"Accept": "c"})
    await_records(proxy, 1 + 3)
    output_of(proxy.command("purge", file.url))
    await_records(proxy, 0)


@pytest.mark.parametrize("end", ["cut", "too large", "purged"])
def test_slices_whose_object_is_never_stored_are_removed(lab, origin, end):
    proxy = small_store(lab, {"cache.max_object_size": "5M" if end == "too large" else None})
    file = origin.serve("/file", Body(6 * MIB))
    file.chunked, gate = True, file.hold(at=3 * MIB + KIB)
    file.cut_at = 4 * MIB if end == "cut" else None
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(3 * MIB)
    await_records(proxy, 3)
    if end == "purged":
        output_of(proxy.command("purge", file.url))
    gate.open()
    if end == "cut":
        with pytest.raises(Truncated):
            reply.finish()
    else:
        assert reply.finish().body == file.body
    await_records(proxy, 0)


def test_the_slices_of_a_version_that_is_replaced_while_it_arrives_are_removed(lab, origin):
    proxy = small_store(lab, {"cache.memory": "256M"})
    file = origin.serve("/file", old := Body(4 * MIB))
    gate = file.hold(at=2 * MIB)
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(2 * MIB)
    file.replace(b"new", '"v2"')
    assert proxy.get(file.url, {"Cache-Control": "no-cache"}).body == b"new"
    gate.open()
    assert reply.finish().body == old
    wait_until(lambda: proxy.status()["storage"]["records"] == 1, "the new version alone is left")
