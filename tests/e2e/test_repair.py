"""Damaged bytes in real member files: repair on read, and scrubbing."""

import pytest

from harness import KIB, MIB, Body, Catalogue, Traffic, Truncated, wait_until
from harness.members import BLOCK, flip, flip_one_byte_of_each, places_of, read_at, write_at

pytestmark = pytest.mark.threaded


@pytest.fixture
def proxy(lab):
    """Without a memory cache, every hit is read from the members."""
    return lab.proxy({"cache.memory": 0, "storage.queue_threshold": "off"}, disk_size="16M")


@pytest.fixture
def catalogue(proxy, origin):
    """It is stored, and what follows it has filled its last stripe."""
    catalogue = Catalogue(origin, [40 * KIB] * 46)
    catalogue.store(proxy)
    Catalogue(origin, [500 * KIB] * 3).store(proxy)
    proxy.restart()
    return catalogue


def damage(proxy, catalogue):
    """Returns a function that tells whether every flipped byte is right again on disk."""
    places = flip_one_byte_of_each([file.body for file in catalogue.files], proxy.disks)
    flipped = {place: read_at(*place, 1)[0] for place in places}
    return lambda: all(read_at(*place, 1)[0] == byte ^ 0xFF for place, byte in flipped.items())


def rows_of(proxy, catalogue):
    """The offsets of the blocks that the catalogue takes up, which are the same on each member."""
    offsets = [next(places_of(file.body, proxy.disks))[1] for file in catalogue.files[::5]]
    return range(min(offsets) // BLOCK * BLOCK, max(offsets), BLOCK)


def await_scrub(proxy):
    wait_until(lambda: proxy.metric("scrub_completed_total") > 0, "a scrub has ended")


def test_a_flipped_byte_in_each_of_46_objects_is_repaired_on_read(proxy, origin, catalogue):
    is_mended = damage(proxy, catalogue)
    with Traffic(proxy, origin, stored=False):
        catalogue.assert_on_disk(proxy)
    wait_until(is_mended, "the repairs are written back")
    proxy.await_metric("repaired_blocks_total", 46)
    assert proxy.status()["storage"]["state"] == "healthy"


def test_a_member_rots_under_load(proxy, origin, catalogue):
    rows = rows_of(proxy, catalogue)
    with Traffic(proxy, origin, catalogue.files, stored=False) as traffic:
        for offset in rows[::3]:
            flip(proxy.disks[1], offset + 100)
            traffic.await_replies(3)
    catalogue.assert_on_disk(proxy)
    assert all(len(file.requests) == 1 for file in catalogue.files)
    assert proxy.metric("repaired_blocks_total") > 0


@pytest.mark.parametrize("fault", ["lost", "misdirected"])
def test_a_whole_block_in_the_wrong_state_is_repaired(proxy, catalogue, fault):
    member, offset = next(places_of(catalogue.files[20].body, proxy.disks, start=8 * KIB))
    block = offset - offset % BLOCK
    good = read_at(member, block, BLOCK)
    neighbour = read_at(member, block - BLOCK, BLOCK)
    write_at(member, block, bytes(BLOCK) if fault == "lost" else neighbour)
    catalogue.assert_on_disk(proxy)
    wait_until(lambda: read_at(member, block, BLOCK) == good, "the block is written back")


def test_damage_beyond_parity_is_a_miss(proxy, catalogue):
    victim = catalogue.files[20]
    _, offset = next(places_of(victim.body, proxy.disks))
    for member in proxy.disks:
        flip(member, offset)
    sources = catalogue.fetch(proxy)
    assert sources[20] == "uri-miss"
    assert sources.count("disk") >= 46 - 6  # each of the row's three blocks may hold two
    assert proxy.metric("unrepairable_blocks_total") > 0
    catalogue.assert_on_disk(proxy)


@pytest.mark.parametrize("etag_then, etag_now, is_whole", [
    ('"v1"', '"v1"', True), ('"v1"', '"v2"', False), (None, None, False),
], ids=["same version", "new version", "no validator"])
def test_damage_beyond_parity_in_mid_reply(proxy, origin, etag_then, etag_now, is_whole):
    marked = Body(20 * KIB, "marked")
    content = Body(5 * MIB + 5000)[:] + marked[:] + Body(4 * MIB)[:]
    file = origin.serve("/file", content, etag=etag_then)
    proxy.get(file.url)
    proxy.restart()
    _, offset = next(places_of(marked, proxy.disks))
    for member in proxy.disks:
        flip(member, offset)
    file.replace(content if is_whole else content[::-1], etag_now)

    reply = proxy.connect().ask("GET", file.url).read_head()
    if is_whole:
        assert reply.finish().body == content
        assert file.bytes_sent <= len(content) + 2 * MIB
    else:
        with pytest.raises(Truncated):
            reply.finish()
        assert content.startswith(reply.body)
    assert proxy.get(file.url).body == file.body


def test_without_parity_damage_is_a_miss(lab, origin):
    proxy, catalogue = lab.proxy(disks=1, disk_size="16M"), Catalogue(origin, [40 * KIB] * 10)
    catalogue.store(proxy)
    proxy.stop()
    damage(proxy, catalogue)
    assert catalogue.fetch(proxy.start()) == ["uri-miss"] * 10


def test_a_scrub_on_command_repairs_and_counts(proxy, catalogue):
    is_mended = damage(proxy, catalogue)
    assert proxy.command("scrub").returncode == 0
    await_scrub(proxy)
    scrub = proxy.status()["storage"]["scrub"]
    assert (scrub["repaired_blocks"], scrub["unrepairable_blocks"]) == (46, 0)
    wait_until(is_mended, "the repairs are written back")


def test_a_scrub_repairs_parity_too(proxy, catalogue):
    for number, offset in enumerate(rows_of(proxy, catalogue)):
        flip(proxy.disks[number % 4], offset + 100)
    assert proxy.command("scrub").returncode == 0
    await_scrub(proxy)
    proxy.stop()
    proxy.disks[1].unlink()
    catalogue.assert_on_disk(proxy.start())


def test_a_scrub_runs_on_its_schedule(proxy, catalogue):
    proxy.stop()
    is_mended = damage(proxy, catalogue)
    proxy.settings["storage.scrub_interval"] = "1s"
    await_scrub(proxy.start())
    wait_until(is_mended, "the repairs are written back")


def test_a_scrub_keeps_to_its_rate(proxy, catalogue):
    proxy.settings |= {"storage.scrub_interval": "1s", "storage.scrub_rate": "8K"}
    proxy.restart()
    wait_until(lambda: proxy.metric("scrub_done_bytes") > 0, "a scrub is under way")
    catalogue.assert_on_disk(proxy)
    scrub = proxy.status()["storage"]["scrub"]
    assert (scrub["running"], scrub["completed"]) == (True, 0)
    assert scrub["seconds_left"] > 0
