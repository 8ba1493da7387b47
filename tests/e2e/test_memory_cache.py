"""The memory cache, with no disk behind it."""

import pytest

from harness import KIB, MIB, Body, memory_growth_below, wait_until_steady

CACHED_ONLY = {"Cache-Control": "only-if-cached"}


def flood(client, origin, count, size):
    file = origin.serve("/flood", Body(size))
    for n in range(count):
        assert client.get(f"{file.url}?{n}").body == file.body


@pytest.mark.parametrize("policy", ["lru", "rct", "swt", "srt"])
def test_it_keeps_to_its_size_and_keeps_what_is_in_use(lab, origin, policy):
    proxy = lab.proxy({"cache.memory": "8M", "cache.policy": policy}, disks=0)
    client, popular = proxy.connect(), origin.serve("/popular")
    file = origin.serve("/file", Body(100 * KIB))
    with memory_growth_below(proxy, 24 * MIB):
        for n in range(500):
            assert client.get(f"{file.url}?{n}").body == file.body
            client.get(popular.url)
    assert 4 * MIB < proxy.metric("memory_bytes") <= 8 * MIB
    assert len(popular.requests) == 1
    assert [proxy.get(f"{file.url}?{n}", CACHED_ONLY).status for n in (0, 499)] == [504, 200]


@pytest.mark.parametrize("policy, survives", [("lru", False), ("rct", True), ("srt", True)])
def test_a_scan_does_not_flush_the_protected_segment(lab, origin, policy, survives):
    proxy = lab.proxy({"cache.memory": "8M", "cache.policy": policy}, disks=0)
    client, popular = proxy.connect(), origin.serve("/popular", Body(50 * KIB))
    assert [client.get(popular.url).hit for _ in range(3)] == [False, True, True]
    flood(client, origin, 400, 100 * KIB)
    assert client.get(popular.url).hit == survives


def test_an_object_over_the_limit_is_served_but_not_kept(lab, origin):
    proxy = lab.proxy({"cache.max_memory_object": "2M"}, disks=0)
    small, large = origin.serve("/small", Body(2 * MIB)), origin.serve("/large", Body(3 * MIB))
    for file, kept in ((small, True), (large, False)):
        assert proxy.get(file.url).body == file.body
        reply = proxy.get(file.url)
        assert (reply.hit, reply.body) == (kept, file.body)


def test_hits_share_one_copy_of_the_body(lab, origin):
    proxy, file = lab.proxy(disks=0), origin.serve("/file", Body(8 * MIB))
    proxy.get(file.url)
    with memory_growth_below(proxy, 8 * MIB):
        for _ in range(40):
            assert proxy.connect().ask("GET", file.url).read_head().source == "memory"
        wait_until_steady(proxy.rss)


@pytest.mark.threaded
def test_an_object_that_is_evicted_while_it_is_sent_arrives_whole(lab, origin):
    proxy = lab.proxy({"cache.memory": "32M"}, disks=0)
    file = origin.serve("/file", Body(8 * MIB, "sent slowly"))
    proxy.get(file.url)
    reply = proxy.connect().ask("GET", file.url).read_head()
    flood(proxy.connect(), origin, 100, MIB)
    assert reply.finish().body == file.body
