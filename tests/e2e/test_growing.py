"""Members are enlarged, added and retired by editing the `disk` lines."""

import pytest

from harness import KIB, MIB, Catalogue, Traffic, wait_until, wait_until_steady
from harness.store import assert_all_survive_the_loss_of, await_state, capacity, store_share

pytestmark = pytest.mark.threaded

SIZES = [6 * KIB] * 30 + [200 * KIB] * 20 + [3 * MIB] * 2
WORDS = ("enlarged", "added", "retired")
USABLE = 0.8  # the least share of the room that is left after bookkeeping, on such small members

# The members' sizes in MiB, before and after. 0 is a member without a `disk` line.
CHANGES = {
    "all larger": ([32, 32, 32], [64, 64, 64]),
    "two of four larger": ([32, 32, 32, 32], [32, 32, 64, 64]),
    "only member larger": ([32], [64]),
    "one to mirror": ([32, 0], [32, 32]),
    "mirror to three": ([32, 32, 0], [32, 32, 32]),
    "three to four": ([32, 32, 32, 0], [32, 32, 32, 32]),
    "two large ones more": ([32, 32, 0, 0], [32, 32, 64, 64]),
    "four to three": ([32, 32, 32, 32], [32, 0, 32, 32]),
    "three to mirror": ([32, 32, 32], [0, 32, 32]),
}

either_way = pytest.mark.parametrize("way", ["restart", "reload"])


def member(proxy, number):
    return proxy.folder / f"disk{number}"


def configure(proxy, sizes):
    proxy.disk_sizes = {member(proxy, n): f"{size}M" for n, size in enumerate(sizes) if size}
    proxy.disks = list(proxy.disk_sizes)
    proxy.write_config()


def start(lab, sizes):
    """It has no memory cache, so every hit is the store's."""
    proxy = lab.proxy({"cache.memory": 0}, start=False)
    configure(proxy, sizes)
    return proxy.start()


def room(sizes):
    """What parity leaves of them, in bytes."""
    return (sum(sizes) - max(sizes) or max(sizes)) * MIB


def has_settled(proxy, sizes):
    storage = proxy.status()["storage"]
    return ({listed["path"] for listed in storage["members"]} == set(map(str, proxy.disks))
            and USABLE * room(sizes) < storage["capacity_bytes"] <= room(sizes)
            and storage["state"] == "healthy" and not storage["restripe"]["running"])


def change(proxy, sizes, way):
    configure(proxy, sizes)
    if way == "restart":
        proxy.restart()
    else:
        result = proxy.command("reload")
        assert result.returncode == 0 and "after a restart" not in result.stdout, result
    wait_until(lambda: has_settled(proxy, sizes), f"the store has members of {sizes} MiB")


def announced(proxy):
    """The pairs of a member's number and a word that `check` puts in one line."""
    result = proxy.command("check")
    assert result.returncode == 0, result
    lines = (result.stdout + result.stderr).splitlines()
    return {(number, word) for line in lines for number in range(4) for word in WORDS
            if str(member(proxy, number)) in line and word in line.replace(str(proxy.folder), "")}


def narrow_to_hits(catalogue, proxy):
    """Returns their bytes."""
    catalogue.files = wait_until_steady(lambda: catalogue.cached(proxy))
    return sum(len(file.body) for file in catalogue.files)


def assert_any_member_can_be_lost(proxy, *catalogues):
    for path in proxy.disks:
        proxy.stop()
        away = path.rename(path.with_suffix(".away"))
        proxy.start()
        for catalogue in catalogues:
            catalogue.assert_on_disk(proxy)
        proxy.stop()
        away.rename(path)
        await_state(proxy.start(), "healthy")


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize("before, after, expected", [
    ([32, 32, 32], [32, 64, 64], {(1, "enlarged"), (2, "enlarged")}),
    ([32, 32, 32, 0], [32, 32, 32, 32], {(3, "added")}),
    ([32, 32, 32, 32], [32, 0, 32, 32], {(1, "retired")}),
], ids=["larger", "one more", "one fewer"])
def test_check_says_what_will_happen_and_changes_nothing(lab, before, after, expected, running):
    proxy = start(lab, before)
    if not running:
        proxy.stop()
    assert not announced(proxy)
    configure(proxy, after)
    assert announced(proxy) == expected
    files = {path: path.stat().st_size for path in proxy.folder.glob("disk*")}
    assert files == {member(proxy, n): size * MIB for n, size in enumerate(before) if size}


@either_way
@pytest.mark.parametrize("before, after", CHANGES.values(), ids=CHANGES)
def test_a_change_keeps_every_hit_and_gives_room_and_redundancy(lab, origin, before, after, way):
    proxy = start(lab, before)
    (old := Catalogue(origin, SIZES)).store(proxy)
    change(proxy, after, way)
    assert not announced(proxy)
    for retired in set(proxy.folder.glob("disk*")) - set(proxy.disks):
        retired.unlink()
    old.assert_on_disk(proxy)
    if len(proxy.disks) > 1:
        assert_any_member_can_be_lost(proxy, old)

    new = store_share(proxy, origin, 0.8 - sum(SIZES) / capacity(proxy))
    old.assert_on_disk(proxy)
    new.assert_on_disk(proxy)
    if len(proxy.disks) > 1:
        assert_all_survive_the_loss_of(proxy.disks[-1], proxy, old, new)


def test_members_of_unequal_size_are_used_as_far_as_parity_allows(lab, origin):
    proxy = start(lab, sizes := [32, 32, 64, 64])
    assert USABLE * room(sizes) < capacity(proxy) <= room(sizes)
    assert_any_member_can_be_lost(proxy, store_share(proxy, origin, 0.85))


def test_one_member_becomes_a_mirror_and_then_raid_5_under_load(lab, origin):
    proxy = start(lab, [32])
    (catalogue := Catalogue(origin, SIZES)).store(proxy)
    sent = [file.bytes_sent for file in catalogue.files]
    with Traffic(proxy, origin, catalogue.files, only_known=True) as traffic:
        for count in (2, 3, 4):
            change(proxy, [32] * count, "reload")
            traffic.await_replies(10)
    assert [file.bytes_sent for file in catalogue.files] == sent
    assert_any_member_can_be_lost(proxy, catalogue)


@either_way
@pytest.mark.parametrize("name", ["all larger", "one to mirror", "three to four"])
def test_a_full_store_grows_without_losing_a_hit(lab, origin, name, way):
    before, after = CHANGES[name]
    proxy = start(lab, before)
    catalogue = store_share(proxy, origin, 1.5)
    assert narrow_to_hits(catalogue, proxy) > 0.85 * capacity(proxy)
    change(proxy, after, way)
    catalogue.assert_on_disk(proxy)
    assert_all_survive_the_loss_of(proxy.disks[0], proxy, catalogue)


@either_way
def test_a_full_store_that_shrinks_loses_only_what_no_longer_fits(lab, origin, way):
    before, after = CHANGES["four to three"]
    proxy = start(lab, before)
    catalogue = store_share(proxy, origin, 1.5)
    change(proxy, after, way)
    member(proxy, 1).unlink()
    assert narrow_to_hits(catalogue, proxy) > 0.75 * capacity(proxy)
    assert_all_survive_the_loss_of(proxy.disks[0], proxy, catalogue)
