"""What a full store keeps, and what it lets go."""

import pytest

from harness import MIB, Body, Catalogue
from harness.store import capacity, store_share

pytestmark = pytest.mark.threaded


@pytest.fixture
def proxy(lab):
    """It has no memory cache, so every hit is the store's."""
    return lab.proxy({"cache.memory": 0}, disk_size="32M")


@pytest.mark.parametrize("memory", ["0", "64M"])
def test_popular_large_files_outlast_one_time_traffic(lab, origin, memory):
    proxy = lab.proxy({"cache.memory": memory}, disk_size="32M")
    popular = Catalogue(origin, [capacity(proxy) // 9] * 3)
    for _ in range(3):
        popular.store(proxy)
    sent = [file.bytes_sent for file in popular.files]
    for _ in range(10):
        store_share(proxy, origin, 0.5)
        popular.store(proxy)
        assert [file.bytes_sent for file in popular.files] == sent
    proxy.restart()
    popular.assert_on_disk(proxy)


@pytest.mark.parametrize("end", ["replaced", "purged"])
def test_dead_space_is_reused_before_cold_files_go(proxy, origin, end):
    cold = store_share(proxy, origin, 0.4)
    busy = Catalogue(origin, [10 * MIB])
    busy.store(proxy)
    file, = busy.files
    for version in range(20):
        file.replace(Body(10 * MIB, f"version {version}"), f'"{version}"')
        if end == "purged":
            assert proxy.command("purge", file.url).returncode == 0
        reply = proxy.get(file.url, {"Cache-Control": "no-cache"} if end == "replaced" else None)
        assert reply.body == file.body
        proxy.settle()
    cold.assert_on_disk(proxy)
    busy.assert_on_disk(proxy)


def test_hits_are_remembered_across_a_restart(proxy, origin):
    popular = store_share(proxy, origin, 0.25)
    unpopular = store_share(proxy, origin, 0.25)
    for _ in range(3):
        popular.assert_on_disk(proxy)
    proxy.restart()
    store_share(proxy, origin, 1.5)
    assert len(unpopular.cached(proxy)) < len(unpopular.files) / 2
    popular.assert_on_disk(proxy)
