"""kill -9."""

import shutil
import time

import pytest

from harness import FRESH, KIB, MIB, STALE, Body, Catalogue, Traffic, wait_until

pytestmark = pytest.mark.threaded

SAFE_AFTER = 5  # seconds: the promise
CACHED_ONLY = {"Cache-Control": "only-if-cached"}


def crash(proxy):
    proxy.kill()
    return proxy.start()


def test_what_was_complete_for_5_seconds_survives_crash_after_crash(lab, origin):
    proxy = lab.proxy(disk_size="128M")
    catalogue = Catalogue(origin, [6 * KIB] * 100 + [200 * KIB] * 10 + [9 * MIB, 1])
    catalogue.store(proxy)
    time.sleep(SAFE_AFTER)
    for round in range(1, 4):
        with Traffic(proxy, origin) as traffic:
            traffic.await_replies(37 * round)
            traffic.expect_a_crash()
            proxy.kill()
        if round == 3:
            proxy.disks[2].unlink()
        catalogue.assert_on_disk(proxy.start())
        traffic.ask_again()


def test_crashes_while_the_log_wraps_leave_no_wrong_byte(lab, origin):
    proxy = lab.proxy({"cache.memory": "1M", "storage.queue_threshold": "off"}, disk_size="4M")
    for round in range(4):
        with Traffic(proxy, origin) as traffic:
            traffic.await_replies(100 + 17 * round)
            traffic.expect_a_crash()
            proxy.kill()
        assert proxy.start().status()["storage"]["state"] == "healthy"
        traffic.ask_again()


def test_a_stripe_that_reached_only_some_members_harms_nothing(lab, origin):
    proxy = lab.proxy({"storage.member_timeout": "10m"})
    safe, torn = Catalogue(origin, [30 * KIB] * 30), Catalogue(origin, [30 * KIB] * 60)
    safe.store(proxy)
    proxy.restart()
    proxy.faults.set(proxy.disks[:1], "hang", "w")
    writes = proxy.metric("member_writes_total")
    torn.fetch(proxy)
    wait_until(lambda: proxy.metric("member_writes_total") > writes, "the others are written")
    proxy.kill()
    proxy.faults.clear()
    proxy.disks[1].unlink()
    safe.assert_on_disk(proxy.start())
    torn.fetch(proxy)


@pytest.mark.parametrize("size, vary", [(100, None), (100, "Accept"), (10 * MIB, None)],
                         ids=["small", "variant", "sliced"])
def test_an_acknowledged_purge_survives(proxy, origin, size, vary):
    purged, kept = (origin.serve(f"/{n}", Body(size), {**FRESH, "Vary": vary}) for n in range(2))
    proxy.get(purged.url)
    proxy.get(kept.url)
    proxy.settle()
    proxy.restart()
    assert proxy.command("purge", purged.url).returncode == 0
    crash(proxy)
    assert proxy.get(purged.url, {**CACHED_ONLY, "Range": "bytes=-1"}).status == 504
    assert proxy.get(kept.url).source == "disk"


def test_older_versions_and_laxer_heads_do_not_come_back(proxy, origin):
    replaced, unstorable, deleted, stricter = (origin.serve(f"/{n}", b"old") for n in range(4))
    renewed = origin.serve("/renewed", headers=STALE)
    files = [replaced, unstorable, deleted, stricter, renewed]
    for file in files:
        proxy.get(file.url)
    proxy.restart()

    replaced.replace(b"new", '"v2"')
    unstorable.body, unstorable.headers = b"new", {"Cache-Control": "no-store"}
    stricter.headers["Cache-Control"] = "no-cache"
    renewed.headers = {**FRESH, "ETag": '"v1"'}
    for file in files:
        proxy.get(file.url, {"Cache-Control": "no-cache"})
    proxy.request("DELETE", deleted.url)
    time.sleep(SAFE_AFTER)
    crash(proxy)

    assert proxy.get(replaced.url, CACHED_ONLY).body == b"new"
    for file in (unstorable, deleted, stricter):
        assert proxy.get(file.url, CACHED_ONLY).status == 504, file.url
    assert proxy.get(renewed.url).body == b"content"
    assert renewed.requests[-1].status == 304


@pytest.mark.parametrize("news", ["replaced", "unstorable", "stricter", "deleted"])
def test_what_a_client_has_seen_overturned_stays_so_after_a_crash_at_once(proxy, origin, news):
    file = origin.serve("/file", b"old")
    proxy.get(file.url)
    proxy.restart()
    if news == "replaced":
        file.replace(b"new", '"v2"')
    elif news != "deleted":
        file.headers["Cache-Control"] = "no-store" if news == "unstorable" else "no-cache"
    proxy.request("DELETE" if news == "deleted" else "GET", file.url, {"Cache-Control": "no-cache"})
    crash(proxy)
    assert proxy.get(file.url, CACHED_ONLY).body != b"old"


def test_losing_the_state_folder_brings_back_no_purged_object(proxy, origin):
    catalogue, purged = Catalogue(origin, [6 * KIB] * 20), origin.serve("/purged")
    catalogue.store(proxy)
    proxy.get(purged.url)
    proxy.restart()
    assert proxy.command("purge", purged.url).returncode == 0
    proxy.kill()
    shutil.rmtree(proxy.settings["storage.state_dir"])
    catalogue.assert_on_disk(proxy.start())
    assert proxy.get(purged.url, CACHED_ONLY).status == 504
