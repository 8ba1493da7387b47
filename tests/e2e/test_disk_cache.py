"""The store as the proxy uses it: restarts, eviction, and whose files it may touch."""

import pytest

from harness import KIB, MIB, STALE, Body, Catalogue
from harness.members import pieces_of_file

SIZES = [0, 1, 4095, 4096, 6 * KIB, 100 * KIB, MIB - 1, MIB, MIB + 1, 9 * MIB]


@pytest.mark.threaded
@pytest.mark.parametrize("disks", [1, 2, 3, 5])
def test_a_restart_keeps_everything(lab, origin, disks):
    proxy, catalogue = lab.proxy(disks=disks), Catalogue(origin, SIZES)
    catalogue.store(proxy)
    for _ in range(2):
        proxy.restart()
        catalogue.assert_on_disk(proxy)


def test_a_disk_hit_is_then_served_from_memory_unless_it_is_large(proxy, origin):
    catalogue = Catalogue(origin, [6 * KIB, 9 * MIB])
    catalogue.store(proxy)
    proxy.restart()
    assert catalogue.fetch(proxy) == ["disk", "disk"]
    assert catalogue.fetch(proxy) == ["memory", "disk"]


def test_what_memory_evicts_is_served_from_disk(lab, origin):
    proxy, catalogue = lab.proxy({"cache.memory": "4M"}), Catalogue(origin, [100 * KIB] * 100)
    catalogue.store(proxy)
    sources = catalogue.fetch(proxy)
    assert set(sources) <= {"memory", "disk"}
    assert sources.count("disk") >= 50


def test_age_and_staleness_survive_a_restart(proxy, origin):
    stale = origin.serve("/stale", headers=STALE)
    fresh = origin.serve("/fresh", headers={"Cache-Control": "max-age=9000", "Age": "5000"})
    proxy.get(stale.url)
    proxy.get(fresh.url)
    proxy.restart()
    assert int(proxy.get(fresh.url)["Age"]) >= 5000
    assert proxy.get(stale.url).cache["fwd-status"] == "304"


def test_filling_the_store_reads_nothing_and_writes_to_every_member(lab, origin):
    proxy = lab.proxy(disk_size="16M")
    reads = proxy.metric("member_reads_total")
    Catalogue(origin, [200 * KIB] * 100).store(proxy)
    assert proxy.metric("member_reads_total") == reads
    assert proxy.metric("small_writes_total") == 0
    proxy.stop()
    for member in proxy.disks:
        assert sum(len(piece) - piece.count(0) for piece in pieces_of_file(member)) > 6 * MIB


@pytest.mark.threaded
def test_a_full_store_stays_within_its_size_and_keeps_what_is_in_use(lab, origin):
    proxy = lab.proxy({"cache.memory": "4M"}, disks=3, disk_size="32M")
    popular, client = origin.serve("/popular", Body(50 * KIB)), proxy.connect()
    catalogue = Catalogue(origin, [500 * KIB] * 300)
    for file in catalogue.files:
        assert client.get(file.url).body == file.body
        assert client.get(popular.url).body == popular.body
        proxy.settle()
    assert proxy.metric("store_carried_records_total") > 0
    assert len(popular.requests) == 1
    proxy.restart()
    assert all(member.stat().st_size <= 32 * MIB for member in proxy.disks)
    assert proxy.get(popular.url).source == "disk"
    assert proxy.get(catalogue.files[-1].url).source == "disk"
    assert catalogue.fetch(proxy)[0] == "uri-miss"


@pytest.mark.parametrize("content", [b"my thesis", bytes(2 * MIB) + b"my thesis"],
                         ids=["at the start", "after zeros"])
def test_a_file_that_holds_something_else_is_not_overwritten(lab, content):
    proxy = lab.proxy(start=False)
    proxy.disks[2].write_bytes(content)
    assert str(proxy.disks[2]) in proxy.refusal()
    assert proxy.disks[2].read_bytes() == content


def test_two_instances_cannot_share_a_store(lab, proxy, origin):
    catalogue, second = Catalogue(origin, SIZES[:5]), lab.proxy(start=False)
    catalogue.store(proxy)
    second.disks = proxy.disks
    assert str(proxy.disks[0]) in second.refusal()
    proxy.restart()
    catalogue.assert_on_disk(proxy)


def test_one_file_cannot_be_two_members(lab):
    proxy = lab.proxy(start=False)
    proxy.disks[0].touch()
    proxy.disks[1].symlink_to(proxy.disks[0])
    assert "disk" in proxy.refusal()
