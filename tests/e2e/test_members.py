"""Members that go missing, fail, hang, come back or don't belong, and their replacement."""

import shutil
import struct
import zlib

import pytest

from harness import MIB, Catalogue, Traffic, wait_until
from harness.members import flip, pieces_of_file, places_of, write_at
from harness.store import assert_all_survive_the_loss_of, await_state, state

pytestmark = pytest.mark.threaded

LABEL_VERSION_AT = 16  # the label's checksum follows it


@pytest.fixture
def proxy(lab):
    return lab.proxy(disk_size="32M")


def store_more(proxy, origin):
    more = Catalogue(origin)
    more.store(proxy)
    return more


def fingerprints(members):
    return [[zlib.crc32(piece) for piece in pieces_of_file(member)] for member in members]


@pytest.mark.parametrize("lost", range(4))
def test_with_one_missing_everything_is_a_hit_and_more_is_stored(proxy, origin, catalogue, lost):
    proxy.disks[lost].unlink()
    catalogue.assert_on_disk(proxy.start())
    assert state(proxy) == "degraded"
    proxy.await_log(proxy.disks[lost])
    more = store_more(proxy, origin)
    proxy.restart()
    more.assert_on_disk(proxy)
    assert not proxy.disks[lost].exists()


def test_a_mirror_survives_the_loss_of_either_half(lab, origin):
    for lost in range(2):
        proxy = lab.proxy(disks=2)
        assert_all_survive_the_loss_of(proxy.disks[lost], proxy, store_more(proxy, origin))


@pytest.mark.parametrize("fault", ["eio", "hang"])
def test_a_member_that_fails_in_service_costs_no_hit(proxy, origin, catalogue, fault):
    proxy.settings["storage.member_timeout"] = "4s"
    proxy.start()
    with Traffic(proxy, origin, stored=False):
        proxy.faults.set(proxy.disks[2:3], fault)
        catalogue.assert_on_disk(proxy)
        (more := Catalogue(origin)).fetch(proxy)
        await_state(proxy, "degraded")
    proxy.settle()  # under traffic, a moment without a fetch may be long in coming
    members = proxy.status()["storage"]["members"]
    assert [member["state"] for member in members] == ["online", "online", "failed", "online"]
    proxy.restart()
    catalogue.assert_on_disk(proxy)
    more.assert_on_disk(proxy)


def test_with_two_missing_it_is_a_memory_cache_until_they_return(lab, proxy, origin, catalogue):
    away = {member: member.rename(lab.folder / member.name) for member in proxy.disks[:2]}
    proxy.start()
    assert state(proxy) == "failed"
    for member in away:
        proxy.await_log(member)
        assert not member.exists()
    assert set(catalogue.fetch(proxy)) == {"uri-miss"}
    assert set(catalogue.fetch(proxy)) == {"memory"}

    purged = catalogue.files.pop()
    acknowledged = proxy.command("purge", purged.url).returncode == 0
    proxy.stop()
    for member, place in away.items():
        place.rename(member)
    catalogue.fetch(proxy.start())
    assert not (acknowledged and proxy.get(purged.url).hit)
    assert state(proxy) == "healthy"


def test_with_two_failing_in_service_it_is_a_memory_cache(proxy, origin, catalogue):
    proxy.start().faults.set(proxy.disks[:2], "eio")
    catalogue.fetch(proxy)
    more = store_more(proxy, origin)
    await_state(proxy, "failed")
    assert set(more.fetch(proxy)) == {"memory"}
    proxy.await_log("error: ")


@pytest.mark.parametrize("other", [0, 2, 3])
def test_after_a_rebuild_under_load_any_other_can_be_lost(proxy, origin, catalogue, other):
    proxy.disks[1].unlink()
    more = store_more(proxy.start(), origin)
    with Traffic(proxy, origin, catalogue.files, stored=False):
        result = proxy.command("rebuild", proxy.disks[1])
        assert result.returncode == 0, result
        await_state(proxy, "healthy")
    assert_all_survive_the_loss_of(proxy.disks[other], proxy, catalogue, more)


def test_a_rebuild_waits_while_another_member_cannot_be_read(proxy, catalogue):
    proxy.disks[1].unlink()
    proxy.start().faults.set([proxy.disks[2]], "eio", "r")
    assert proxy.command("rebuild", "--no-wait", proxy.disks[1]).returncode == 0
    proxy.await_log(f"the rebuild waits for disk {proxy.disks[2]}")
    assert state(proxy) == "rebuilding"
    proxy.faults.clear()
    await_state(proxy, "healthy")
    assert proxy.metric("lost_blocks_total") == 0
    assert_all_survive_the_loss_of(proxy.disks[3], proxy, catalogue)


def test_blocks_that_a_rebuild_loses_are_counted_across_restarts(proxy, catalogue):
    member, offset = next(places_of(catalogue.files[35].body, proxy.disks))
    flip(member, offset)
    gone = next(disk for disk in proxy.disks if disk != member)
    gone.unlink()
    proxy.start().command("rebuild", gone)
    proxy.await_log("blocks were lost")
    lost = proxy.status()["storage"]["lost_blocks"]
    proxy.restart()
    assert proxy.metric("lost_blocks_total") == lost > 0
    assert f"{lost} lost in rebuilds" in proxy.command("status").stdout
    assert catalogue.fetch(proxy)[35] == "uri-miss"


def test_a_rebuild_skips_unused_space(proxy, catalogue):
    proxy.disks[1].unlink()
    assert proxy.start().command("rebuild", proxy.disks[1]).returncode == 0
    await_state(proxy, "healthy")
    assert MIB < proxy.metric("member_written_bytes_total", "1") < 16 * MIB


def test_a_rebuild_does_not_overwrite_something_else(proxy, catalogue):
    proxy.disks[1].unlink()
    proxy.start().disks[1].write_text("my thesis")
    assert proxy.command("rebuild", proxy.disks[1]).returncode != 0
    assert proxy.command("rebuild", proxy.disks[0]).returncode != 0
    assert proxy.disks[1].read_text() == "my thesis"
    catalogue.assert_on_disk(proxy)


@pytest.mark.parametrize("when", ["at start", "in service"])
def test_a_spare_takes_over_unasked(proxy, origin, catalogue, when):
    proxy.settings["storage.spare"] = f"{proxy.folder}/disk-spare 32M"
    if when == "at start":
        proxy.disks[1].unlink()
    proxy.start().faults.set(proxy.disks[1:2], "eio")
    more = store_more(proxy, origin)
    wait_until(lambda: proxy.metric("rebuild_completed_total") == 1, "the spare is filled")
    await_state(proxy, "healthy")
    assert_all_survive_the_loss_of(proxy.disks[3], proxy, catalogue, more)


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_rebuild_resumes_after_a_restart(proxy, origin, catalogue, end):
    more = Catalogue(origin, [MIB] * 50)
    more.store(proxy.start())
    proxy.stop()
    proxy.disks[1].unlink()
    proxy.settings["storage.spare"] = f"{proxy.folder}/disk-spare 32M"
    proxy.faults.set([proxy.folder / "disk-spare"], "slow", "w", delay_ms=500)
    proxy.start()
    wait_until(lambda: proxy.metric("rebuild_done_bytes") > 0, "the rebuild is under way")
    assert state(proxy) == "rebuilding"
    getattr(proxy, end)()
    proxy.faults.clear()
    await_state(proxy.start(), "healthy")
    assert_all_survive_the_loss_of(proxy.disks[0], proxy, catalogue, more)


def test_the_order_in_the_config_does_not_matter(proxy, catalogue):
    proxy.disks.reverse()
    catalogue.assert_on_disk(proxy.start())
    assert state(proxy) == "healthy"


def test_a_stale_member_that_comes_back_is_rebuilt(lab, proxy, origin, catalogue):
    away = proxy.disks[1].rename(lab.folder / "away")
    more = store_more(proxy.start(), origin)
    proxy.stop()
    away.rename(proxy.disks[1])
    more.assert_on_disk(proxy.start())
    await_state(proxy, "healthy")
    assert_all_survive_the_loss_of(proxy.disks[2], proxy, catalogue, more)


def test_a_member_restored_from_an_old_copy_is_not_trusted(lab, proxy, origin, catalogue):
    copy = shutil.copy(proxy.disks[1], lab.folder / "copy")
    more = store_more(proxy.start(), origin)
    proxy.stop()
    copy.replace(proxy.disks[1])
    await_state(proxy.start(), "healthy")
    assert_all_survive_the_loss_of(proxy.disks[2], proxy, catalogue, more)


def test_a_foreign_member_is_refused_and_nothing_changes(lab, proxy, catalogue):
    other = lab.proxy(disk_size="32M")
    other.stop()
    own, proxy.disks[1] = proxy.disks[1], other.disks[1]
    before = fingerprints(proxy.disks)
    assert str(other.disks[1]) in proxy.refusal()
    assert fingerprints(proxy.disks) == before
    proxy.disks[1] = own
    catalogue.assert_on_disk(proxy.start())


def test_a_newer_format_is_refused_and_nothing_changes(proxy, catalogue):
    for member in proxy.disks:
        write_at(member, LABEL_VERSION_AT, struct.pack("<I", 99) + b"sum?")
    before = fingerprints(proxy.disks)
    assert "upgrade" in proxy.refusal()
    assert fingerprints(proxy.disks) == before


@pytest.mark.parametrize("change", ["larger", "smaller", "one more", "two fewer"])
def test_a_changed_geometry_is_followed_and_no_hit_is_lost(proxy, catalogue, change):
    members = proxy.disks
    size = {"larger": 64, "smaller": 16}.get(change, 32)
    proxy.disk_size = f"{size}M"
    proxy.disks = {"one more": [*members, proxy.folder / "disk4"],
                   "two fewer": members[:2]}.get(change, members)
    proxy.start().await_metric("restripe_completed_total", 1)
    storage = proxy.status()["storage"]
    assert [member["path"] for member in storage["members"]] == list(map(str, proxy.disks))
    assert [member.stat().st_size for member in proxy.disks] == [size * MIB] * len(proxy.disks)
    assert 0.8 < storage["capacity_bytes"] / (size * MIB * (len(proxy.disks) - 1)) <= 1
    for retired in set(members) - set(proxy.disks):
        retired.unlink()
    assert_all_survive_the_loss_of(proxy.disks[0], proxy, catalogue)
