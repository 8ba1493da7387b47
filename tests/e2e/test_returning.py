"""Members that stall, appear late or come back are taken in, with what they hold."""

import pytest

from harness import FRESH, KIB, MIB, Catalogue, sized, wait_until
from harness.store import assert_all_survive_the_loss_of, await_state, state, store_share

pytestmark = pytest.mark.threaded


@pytest.fixture
def proxy(lab):
    return lab.proxy({"storage.member_timeout": "3s"}, disk_size="32M")


def unmount(members):
    for member in members:
        member.rename(member.with_suffix(".away"))


def mount(members):
    for member in members:
        member.with_suffix(".away").rename(member)


def assert_it_stores_with_redundancy(proxy, origin, *catalogues):
    (more := Catalogue(origin)).store(proxy)
    assert_all_survive_the_loss_of(proxy.disks[2], proxy, more, *catalogues)


def test_after_all_members_have_stalled_it_resumes_with_every_hit(proxy, origin, catalogue):
    proxy.start().faults.set(proxy.disks, "hang")
    Catalogue(origin).fetch(proxy)
    await_state(proxy, "failed")
    Catalogue(origin).fetch(proxy)
    proxy.faults.clear()
    await_state(proxy, "healthy")
    catalogue.assert_on_disk(proxy)
    assert_it_stores_with_redundancy(proxy, origin, catalogue)


@pytest.mark.sized
@pytest.mark.parametrize("restarts", [False, True], ids=["in service", "after a restart"])
def test_members_mounted_late_lose_only_what_was_invalidated(proxy, origin, catalogue, restarts):
    invalidated = Catalogue(origin, [6 * KIB, 3 * MIB] * 2)
    invalidated.store(proxy.start())
    proxy.stop()
    unmount(proxy.disks)
    assert state(proxy.start()) == "failed"

    for file in invalidated.files[:2]:
        proxy.command("purge", file.url)
    for file in invalidated.files[2:]:
        assert proxy.request("POST", file.url, body=b"change").status == 200
    other = origin.answer("/other", headers=FRESH)
    with proxy.connect() as client:
        for number in range(sized(3000, 10_000)):
            assert client.get(f"{other}?{number}").status == 200

    if restarts:
        proxy.restart()
    assert not any(member.exists() for member in proxy.disks)
    mount(proxy.disks)
    await_state(proxy, "healthy")
    catalogue.assert_on_disk(proxy)
    assert not invalidated.cached(proxy)
    assert_it_stores_with_redundancy(proxy, origin, catalogue)
    assert not invalidated.cached(proxy)


@pytest.mark.parametrize("missed", [[], [200 * KIB] * 5], ids=["idle", "a little stored"])
def test_a_member_that_was_away_gets_only_what_it_missed(proxy, origin, missed):
    catalogue = store_share(proxy, origin, 0.7)
    proxy.stop()
    unmount(proxy.disks[1:2])
    assert state(proxy.start()) == "degraded"
    (more := Catalogue(origin, missed)).store(proxy)
    proxy.stop()
    mount(proxy.disks[1:2])
    await_state(proxy.start(), "healthy")
    its_part = sum(len(file.body) for file in catalogue.files) / 3
    assert proxy.metric("member_written_bytes_total", "1") < its_part / 4
    assert_all_survive_the_loss_of(proxy.disks[2], proxy, catalogue, more)


@pytest.mark.parametrize("absence", ["unmounted", "eio", "hang"])
def test_a_member_that_comes_back_is_taken_in_without_a_restart(proxy, origin, catalogue, absence):
    away = proxy.disks[1:2]
    if absence == "unmounted":
        unmount(away)
        proxy.start()
    else:
        proxy.start().faults.set(away, absence)
    (more := Catalogue(origin)).store(proxy)
    wait_until(lambda: state(proxy) != "healthy", "the member is missed")

    if absence == "unmounted":
        mount(away)
    proxy.faults.clear()
    await_state(proxy, "healthy")
    catalogue.assert_on_disk(proxy)
    assert_it_stores_with_redundancy(proxy, origin, catalogue, more)
