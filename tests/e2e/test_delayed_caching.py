"""
Members that can't keep up. Their writes hang outright for as long as clients are being served, so
a client that had to wait for a disk would never finish.
"""

import time

import pytest

from harness import (FRESH, KIB, MIB, Body, Catalogue, add_address, add_remote_host, in_background,
                     in_namespace, in_parallel, memory_growth_below, wait_until, wait_until_steady)

pytestmark = pytest.mark.threaded

SETTINGS = {"storage.queue_threshold": 2, "storage.member_timeout": "10m",
            "delayed.refetch_rate": "1G", "delayed.refetch_requests": 5000}
SMALL_MEMORY = {**SETTINGS, "cache.memory": "4M"}
NO_MEMORY = {**SETTINGS, "cache.memory": 0}  # whatever is put off has to be fetched again


def overload(proxy, origin):
    """Hangs every write, and fetches until the disk queue has passed its threshold."""
    proxy.faults.set(proxy.disks, "hang", "ws")
    filler, shed = origin.serve("/filler", Body(256 * KIB)), proxy.metric("shed_total")

    def is_shedding():
        proxy.get(f"{filler.url}?{len(filler.requests)}")
        return proxy.metric("shed_total") > shed

    wait_until(is_shedding, "storing is put off")


def recover(proxy):
    proxy.faults.clear()
    proxy.settle()


def test_urls_are_recorded_and_become_disk_hits_unasked(lab, origin):
    proxy, catalogue = lab.proxy(SMALL_MEMORY), Catalogue(origin, [200 * KIB] * 300)
    overload(proxy, origin)
    with memory_growth_below(proxy, 32_000_000):
        catalogue.fetch(proxy)
    assert proxy.metric("delayed_recorded_total") >= 300
    assert proxy.metric("delayed_pending") >= 300
    assert all(len(file.requests) == 1 for file in catalogue.files)

    recover(proxy)
    assert proxy.metric("delayed_refetched_total") >= 250
    proxy.restart()
    catalogue.assert_on_disk(proxy)


def test_members_that_are_merely_slow_catch_up(lab, origin):
    proxy, catalogue = lab.proxy(SMALL_MEMORY), Catalogue(origin, [200 * KIB] * 50)
    overload(proxy, origin)
    catalogue.fetch(proxy)
    proxy.faults.set(proxy.disks, "slow", "ws", delay_ms=30)
    proxy.settle()
    proxy.restart()
    catalogue.assert_on_disk(proxy)


def test_what_is_still_in_memory_is_written_from_there(lab, origin):
    proxy, catalogue = lab.proxy(SETTINGS), Catalogue(origin, [6 * KIB] * 20 + [3 * MIB])
    overload(proxy, origin)
    catalogue.fetch(proxy)
    assert set(catalogue.fetch(proxy)) == {"memory"}
    recover(proxy)
    assert proxy.metric("delayed_from_memory_total") >= 21
    proxy.restart()
    catalogue.assert_on_disk(proxy)
    assert all(len(file.requests) == 1 for file in catalogue.files)


def test_of_a_large_object_only_the_missing_slices_are_fetched_again(lab, origin):
    proxy, file = lab.proxy(SETTINGS), origin.serve("/file", Body(16 * MIB))
    proxy.get(file.url, {"Range": f"bytes=0-{10 * MIB - 1}"})
    proxy.settle()
    overload(proxy, origin)
    assert proxy.get(file.url, {"Range": f"bytes={10 * MIB}-"}).body == file.body[10 * MIB:]
    asked = len(file.requests)
    recover(proxy)
    starts = [int(request["Range"][6:].partition("-")[0]) for request in file.requests[asked:]]
    assert min(starts) == 10 * MIB
    proxy.restart()
    reply = proxy.get(file.url)
    assert (reply.source, reply.body) == ("disk", file.body)


def test_requests_with_credentials_or_cookies_are_never_repeated(lab, origin):
    proxy, public = lab.proxy(NO_MEMORY), {"Cache-Control": "public, max-age=3600"}
    files = {name: origin.serve(f"/{name}", Body(100 * KIB), public)
             for name in ("Authorization", "Cookie", "Accept")}
    overload(proxy, origin)
    for name, file in files.items():
        proxy.get(file.url, {name: "value"})
    recover(proxy)
    assert [len(file.requests) for file in files.values()] == [1, 1, 2]


def test_a_refetch_carries_the_fields_that_vary_names(lab, origin):
    proxy = lab.proxy(NO_MEMORY)
    file = origin.serve("/file", Body(100 * KIB), {**FRESH, "Vary": "X-Kind"})
    overload(proxy, origin)
    proxy.get(file.url, {"X-Kind": "a", "X-Token": "secret"})
    recover(proxy)
    assert [(r["X-Kind"], r["X-Token"]) for r in file.requests] == [("a", "secret"), ("a", None)]
    proxy.restart()
    assert proxy.get(file.url, {"X-Kind": "a"}).source == "disk"


@in_namespace
def test_a_refetch_obeys_the_destination_rules_of_its_client(lab, origin, dns):
    proxy, remote = lab.proxy(NO_MEMORY), lab.origin(add_remote_host(), origin.port)
    remote.serve("/file", Body(100 * KIB))
    url = origin.url("/file", dns.add("moving.test", remote.host, ttl=1))
    overload(proxy, origin)
    assert proxy.connect(add_address("10.1.0.2")).get(url).status == 200

    dns.add("moving.test", origin.host)
    remote.stop()
    intranet = origin.serve("/file")
    origin.answer("/probe")
    wait_until(lambda: proxy.get(origin.url("/probe", "moving.test")).status == 200,
               "the name leads to this host")
    recover(proxy)
    assert intranet.requests == []


@pytest.mark.parametrize("limit", [{"delayed.refetch_rate": "1M"},
                                   {"delayed.refetch_requests": 10}], ids=["bytes", "requests"])
def test_refetches_keep_to_their_rate(lab, origin, limit):
    proxy, catalogue = lab.proxy(NO_MEMORY | limit), Catalogue(origin, [100 * KIB] * 20)
    overload(proxy, origin)
    catalogue.fetch(proxy)
    start = time.monotonic()
    recover(proxy)
    assert [len(file.requests) for file in catalogue.files] == [2] * 20
    assert time.monotonic() - start > 1  # two seconds' worth, less a burst


def test_the_record_is_bounded_and_prefers_urls_asked_for_twice(lab, origin):
    proxy = lab.proxy({**SMALL_MEMORY, "delayed.max_urls": 10})
    popular = origin.serve("/popular", Body(100 * KIB))
    overload(proxy, origin)
    proxy.get(popular.url)
    proxy.get(popular.url)
    Catalogue(origin, [100 * KIB] * 100).fetch(proxy)
    assert proxy.metric("delayed_pending") <= 10
    assert proxy.metric("delayed_dropped_total") >= 90
    recover(proxy)
    proxy.restart()
    assert proxy.get(popular.url).source == "disk"


def test_a_url_is_recorded_once(lab, origin):
    proxy, file = lab.proxy(SETTINGS), origin.serve("/file", Body(9 * MIB))
    overload(proxy, origin)
    pending = proxy.metric("delayed_pending")
    for _ in range(3):
        reply = proxy.get(file.url)
        assert (reply.cache["detail"], reply.body) == ("delayed", file.body)
    assert proxy.metric("delayed_pending") == pending + 1


def test_the_record_survives_a_restart(lab, origin):
    proxy = lab.proxy({**NO_MEMORY, "proxy.shutdown_timeout": "100ms"})
    catalogue = Catalogue(origin, [100 * KIB] * 20)
    overload(proxy, origin)
    catalogue.fetch(proxy)
    gates = [file.hold() for file in catalogue.files]
    proxy.faults.clear()
    proxy.stop()
    for gate in gates:
        gate.open()
    proxy.start().settle()
    proxy.restart()
    catalogue.assert_on_disk(proxy)


def test_an_invalidated_version_is_not_stored_later(lab, origin):
    proxy, file = lab.proxy(SETTINGS), origin.serve("/file", b"old")
    overload(proxy, origin)
    proxy.get(file.url)
    file.replace(b"new", '"v2"')
    proxy.request("PUT", file.url, body=b"new")
    recover(proxy)
    proxy.restart()
    assert proxy.get(file.url).body == b"new"


def test_fetches_are_still_collapsed(lab, origin):
    proxy, file = lab.proxy(SETTINGS), origin.serve("/file", Body(10 * MIB))
    overload(proxy, origin)
    gate = file.hold(at=1000)
    replies = [proxy.connect().ask("GET", file.url).read_head() for _ in range(4)]
    gate.open()
    assert in_parallel(lambda reply: reply.finish().body, replies) == [file.body] * 4
    assert [request["Range"] for request in file.requests].count(None) == 1


def test_disk_hits_go_on_while_one_members_writes_hang(lab, origin):
    proxy = lab.proxy({**SETTINGS, "storage.io_threads": 8, "storage.queue_threshold": 100})
    catalogue = Catalogue(origin, [50 * KIB] * 40)
    catalogue.store(proxy)
    proxy.restart()
    proxy.faults.set(proxy.disks[:1], "hang", "ws")
    Catalogue(origin, [500 * KIB] * 40).fetch(proxy)
    catalogue.assert_on_disk(proxy)


def test_without_a_threshold_a_download_waits_for_the_disks(lab, origin):
    proxy = lab.proxy({**SETTINGS, "storage.queue_threshold": "off"})
    file = origin.serve("/file", Body(120 * MIB))
    proxy.faults.set(proxy.disks, "hang", "ws")
    reply = proxy.connect().ask("GET", file.url).read_head()
    download = in_background(lambda: file.body.verify(reply.pieces))
    assert wait_until_steady(lambda: file.bytes_sent) < len(file.body)
    proxy.faults.clear()
    assert download.result() == len(file.body)
    assert proxy.metric("delayed_recorded_total") == 0


def test_what_lies_between_two_shed_ranges_is_not_fetched(lab, origin):
    proxy, file = lab.proxy(SETTINGS), origin.serve("/file", Body(40 * MIB))
    ranges = [{"Range": f"bytes={start}-{start + MIB - 1}"} for start in (39 * MIB, 0)]
    overload(proxy, origin)
    for wanted in ranges:
        proxy.get(file.url, wanted)
    recover(proxy)
    assert [proxy.get(file.url, wanted).source for wanted in ranges] == ["disk"] * 2
    assert file.bytes_sent == 4 * MIB
