"""Members whose reads hang: hits come from parity, or else the origin is asked."""

import pytest

from harness import KIB, MIB, Catalogue, in_background, wait_until

pytestmark = pytest.mark.threaded


@pytest.fixture
def proxy(lab):
    proxy = lab.proxy({"cache.memory": 0, "storage.member_timeout": "10m"}, disk_size="32M")
    yield proxy
    proxy.faults.clear()


def stored(proxy, origin, sizes):
    catalogue = Catalogue(origin, sizes)
    catalogue.store(proxy)
    proxy.restart()
    return catalogue


def test_hits_go_round_a_member_that_hangs_and_it_is_named(proxy, origin):
    catalogue = stored(proxy, origin, [6 * KIB] * 100 + [6 * MIB])
    proxy.faults.set([proxy.disks[2]], "hang", "r")
    catalogue.assert_on_disk(proxy)
    proxy.await_log(f"disk {proxy.disks[2]} is slow")
    members = proxy.status()["storage"]["members"]
    assert [member["is_slow"] for member in members] == [False, False, True, False]
    assert [proxy.metric("member_slow", str(number)) for number in range(4)] == [0, 0, 1, 0]
    assert f"{proxy.disks[2]}: online, slow" in proxy.command("status").stdout


def test_if_all_hang_the_origin_answers_and_the_objects_stay(proxy, origin):
    catalogue = stored(proxy, origin, [6 * KIB] * 3 + [6 * MIB])
    proxy.faults.set(proxy.disks, "hang")
    for file in catalogue.files:
        fetches = len(file.requests)
        reply = proxy.get(file.url)
        assert (reply.cache["detail"], reply.body) == ("slow-disk", file.body)
        assert len(file.requests) == fetches + 1
    proxy.faults.clear()
    proxy.restart()
    catalogue.assert_on_disk(proxy)


def test_if_all_hang_in_mid_reply_the_rest_is_fetched_in_one_request(proxy, origin):
    catalogue = stored(proxy, origin, [40 * MIB])
    file = catalogue.files[0]
    fetches = len(file.requests)  # delayed caching may have needed more than one
    reply = proxy.connect().ask("GET", file.url).read_head()
    proxy.faults.set(proxy.disks, "hang", "r")
    assert reply.finish().body == file.body
    assert len(file.requests) == fetches + 1
    proxy.faults.clear()
    proxy.restart()
    catalogue.assert_on_disk(proxy)


@pytest.mark.parametrize("obstacle", ["only-if-cached", "an error"])
def test_who_cannot_use_the_origin_waits_for_the_disks(proxy, origin, obstacle):
    file, witness = stored(proxy, origin, [6 * KIB] * 2).files
    headers = {"Cache-Control": obstacle} if obstacle == "only-if-cached" else {}
    errors = []
    origin.on(file.path, lambda exchange: (errors.append(exchange), exchange.reply(503)))
    proxy.faults.set(proxy.disks, "hang", "r")
    reply = in_background(lambda: proxy.get(file.url, headers))
    wait_until(lambda: proxy.metric("disk_queue_pending_reads") > 0, "the read has begun")
    assert proxy.get(witness.url).cache["detail"] == "slow-disk"
    wait_until(lambda: len(errors) == (0 if headers else 1), "the origin has had its turn")
    proxy.faults.clear()
    assert (reply.result().source, reply.result().body) == ("disk", file.body)
