"""File systems that are full or read-only."""

import subprocess

import pytest

from harness import KIB, MIB, Body, Catalogue, in_namespace


def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)


def proxy_on_its_own_file_system(lab, size):
    volume = lab.folder / "volume"
    volume.mkdir()
    mount("-t", "tmpfs", "-o", f"size={size}", "tmpfs", volume)
    proxy = lab.proxy({"storage.state_dir": volume / "state"}, disk_size="16M", start=False)
    proxy.disks = [volume / member.name for member in proxy.disks]
    return proxy, volume


def assert_serves_and_caches(proxy, origin):
    catalogue = Catalogue(origin, [200 * KIB] * 100)
    catalogue.fetch(proxy)
    assert set(catalogue.fetch(proxy)) == {"memory"}


@pytest.mark.threaded
@pytest.mark.parametrize("fault", ["enospc", "erofs"])
def test_the_disk_stops_taking_writes_in_mid_download(proxy, origin, fault):
    earlier = Catalogue(origin, [50 * KIB] * 20)
    earlier.store(proxy)
    proxy.restart()
    file = origin.serve("/file", Body(40 * MIB))
    gate = file.hold(at=10 * MIB)
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(10 * MIB)
    proxy.faults.set(proxy.disks, fault, "ws")
    gate.open()
    assert reply.finish().body == file.body

    assert_serves_and_caches(proxy, origin)
    earlier.assert_on_disk(proxy)
    assert proxy.get(file.url).body == file.body
    proxy.stop()
    proxy.faults.clear()
    earlier.assert_on_disk(proxy.start())


@in_namespace
def test_a_file_system_that_fills_up(lab, origin):
    proxy, volume = proxy_on_its_own_file_system(lab, "80M")
    proxy.settings["log.access"] = volume / "access.log"
    earlier = Catalogue(origin, [50 * KIB] * 20)
    earlier.store(proxy.start())
    with pytest.raises(OSError, match="No space"):
        (volume / "ballast").write_bytes(bytes(80 * MIB))
    assert_serves_and_caches(proxy, origin)
    proxy.restart()
    earlier.assert_on_disk(proxy)
    assert_serves_and_caches(proxy, origin)


@in_namespace
def test_a_file_system_that_is_read_only_at_start(lab, origin):
    proxy, volume = proxy_on_its_own_file_system(lab, "80M")
    earlier = Catalogue(origin, [50 * KIB] * 20)
    earlier.store(proxy.start())
    proxy.stop()
    mount("-o", "remount,bind,ro", volume)
    earlier.fetch(proxy.start())
    assert_serves_and_caches(proxy, origin)
    proxy.await_log("Read-only")
