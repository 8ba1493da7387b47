"""Members on other machines, which are nbdkit processes here."""

import signal
import struct

import pytest

from harness import KIB, MIB, Catalogue, Traffic, in_parallel, wait_until
from harness.members import write_at
from harness.nbd import Nbd

SIZES = [6 * KIB] * 10 + [200 * KIB] * 3 + [MIB + 1]
NO_MEMORY = {"cache.memory": 0}  # so that every hit is read from the members

NBD_OPT_GO, NBD_REPLY, NBD_INFO, NBD_UNSUPPORTED = 7, 0x3E889045565A9, 3, 0x80000001


@pytest.fixture
def nbd(lab):
    """Makes servers, which are yet to be started."""
    servers = []

    def make(*options, **more):
        servers.append(Nbd(lab.folder / f"export{len(servers)}", *options, **more))
        return servers[-1]

    yield make
    for server in servers:
        server.kill()
        server.file.unlink()


@pytest.fixture
def servers(nbd):
    return [nbd().start() for _ in range(3)]


def proxy_on(lab, servers, settings=None, start=True):
    disks = {"storage.disk": [server.url for server in servers]}
    return lab.proxy({**disks, **NO_MEMORY, **(settings or {})}, disks=0, start=start)


def state(proxy):
    return proxy.status()["storage"]["state"]


def await_state(proxy, wanted):
    wait_until(lambda: state(proxy) == wanted, f"the store is {wanted}")


def stored(proxy, origin, sizes=SIZES):
    catalogue = Catalogue(origin, sizes)
    catalogue.store(proxy)
    return catalogue


def is_blank(server):
    return server.file.read_bytes() == bytes(server.size)


@pytest.mark.threaded
def test_each_server_in_turn_is_killed_under_load_and_rebuilt(lab, origin, servers):
    proxy = proxy_on(lab, servers)
    catalogues = [stored(proxy, origin)]
    for server in servers:
        with Traffic(proxy, origin, catalogues[0].files, stored=False):
            server.kill()
            catalogues.append(stored(proxy, origin, SIZES[8:12]))
        await_state(proxy, "degraded")
        for catalogue in catalogues:
            catalogue.assert_on_disk(proxy)
        if server is servers[1]:
            server.wipe()
        server.start()
        await_state(proxy, "healthy")
    assert [m["path"] for m in proxy.status()["storage"]["members"]] == [s.url for s in servers]
    assert servers[0].url in proxy.command("status").stdout


def test_an_idle_array_notices_and_leaves_foreign_content_alone(lab, origin, servers):
    proxy = proxy_on(lab, servers)
    servers[0].signal(signal.SIGTERM)
    await_state(proxy, "degraded")
    wait_until(servers[0].has_exited, "nbdkit has been let go")
    servers[0].kill()
    servers[0].wipe()
    write_at(servers[0].file, 1024, b"a file system")
    before = servers[0].file.read_bytes()
    servers[0].start()
    proxy.await_log("not a wisecache store")
    assert proxy.command("rebuild", servers[0].url).returncode != 0
    assert state(proxy) == "degraded" and servers[0].file.read_bytes() == before


def test_a_server_that_is_down_at_a_start(lab, origin, servers):
    servers[2].kill()
    proxy = proxy_on(lab, servers, start=False)
    said = proxy.refusal()
    assert f"{servers[2].url} can't be used: Connection refused" in said and "start or" in said
    assert all(map(is_blank, servers))

    servers[2].start()
    catalogue = stored(proxy.start(), origin)
    proxy.stop()
    servers[2].kill()
    catalogue.assert_on_disk(proxy.start())
    assert state(proxy) == "degraded"
    servers[2].start()
    await_state(proxy, "healthy")
    servers[0].kill()
    catalogue.assert_on_disk(proxy)


@pytest.mark.threaded
def test_after_an_outage_the_store_resumes_and_purges_stand(lab, origin, servers):
    proxy = proxy_on(lab, servers)
    catalogue = stored(proxy, origin)
    proxy.restart()
    purged = catalogue.files.pop()
    for server in servers[:2]:
        server.kill()
    await_state(proxy, "failed")
    assert proxy.command("purge", purged.url).returncode == 0
    for server in servers[:2]:
        server.start()
    await_state(proxy, "healthy")
    catalogue.assert_on_disk(proxy)
    more = stored(proxy, origin)
    proxy.restart()
    more.assert_on_disk(proxy)
    catalogue.assert_on_disk(proxy)
    assert proxy.get(purged.url, {"Cache-Control": "only-if-cached"}).status == 504


def test_a_silent_server_fails_and_holds_nothing_up(lab, origin, servers):
    proxy = proxy_on(lab, servers, {"storage.member_timeout": "2s"})
    catalogue = stored(proxy, origin)
    proxy.restart()
    servers[1].freeze()
    proxy.await_log("it does not answer")
    catalogue.assert_on_disk(proxy)
    assert proxy.command("purge", catalogue.files.pop().url).returncode == 0
    proxy.restart()
    proxy.await_log("the server does not answer")
    servers[1].thaw()
    await_state(proxy, "healthy")


def test_a_stop_does_not_wait_for_a_returned_server_that_hangs(lab, servers):
    proxy = proxy_on(lab, servers, {"storage.member_timeout": "1h"})
    servers[0].kill()
    requests = lab.folder / "requests"
    servers[0].options = ["--filter=log", "--filter=delay", f"logfile={requests}", "rdelay=3600"]
    servers[0].start()
    wait_until(lambda: " Read " in requests.read_text(), "the server is being examined")
    proxy.stop()


def test_a_spare_and_a_named_replacement_can_be_remote(lab, origin, nbd):
    first, spare, small, new = nbd().start(), nbd().start(), nbd(size=MIB).start(), nbd()
    local = lab.folder / "local"
    proxy = proxy_on(lab, [], {"storage.disk": [f"{local} 8M", f"{first.url} 8M"],
                               "storage.spare": spare.url})
    catalogue = stored(proxy, origin)
    first.kill()
    proxy.await_log(f"{spare.url} has been rebuilt")
    spare.kill()
    await_state(proxy, "degraded")
    for place, reason in [(small.url, "has only 1048576 bytes"), (new.url, "Connection refused"),
                          ("nbd://127.0.0.1:0", "the port must be")]:
        result = proxy.command("rebuild", place)
        assert result.returncode != 0 and reason in result.stderr, result
    assert proxy.command("rebuild", new.start().url).returncode == 0
    assert proxy.metric("member_state", "online") == 2
    proxy.stop()
    local.unlink()
    catalogue.assert_on_disk(proxy.start())


def test_awkward_exports_work(lab, origin, nbd, ipv6):
    servers = [
        nbd("--filter=blocksize-policy", "blocksize-minimum=4096", "blocksize-maximum=8192",
            "blocksize-error-policy=error"),
        nbd(host=ipv6, export="", size=16 * MIB + 1000),
        nbd("--filter=exportname", "exportname-strict=true", "exportname=a b", export="/a%20b"),
    ]
    proxy = proxy_on(lab, [server.start() for server in servers])
    catalogue = stored(proxy, origin)
    proxy.restart()
    catalogue.assert_on_disk(proxy)
    assert state(proxy) == "healthy" and proxy.metric("member_errors_total") == 0


def test_an_export_that_cannot_flush_gets_every_write_with_fua(lab, nbd):
    server = nbd(size=MIB)
    place = f"{server.file} bs=64K iflag=skip_bytes,count_bytes oflag=seek_bytes status=none"
    server.plugin = ["eval", "get_size=echo 1M", "can_write=exit 0", "can_fua=echo native",
                     f"pread=dd if={place} skip=$4 count=$3",
                     f'pwrite=[ "$5" = fua ] && dd of={place} seek=$4 conv=notrunc']
    assert state(proxy_on(lab, [server.start()])) == "healthy"
    assert not is_blank(server)


@pytest.mark.parametrize("options, size, reason", [
    (["--readonly"], "", "read-only"),
    ([], "17M", "has only 16777216 bytes"),
    (["--filter=blocksize-policy", "blocksize-minimum=8192", "blocksize-preferred=8192"], "",
     "block size"),
    (["--filter=exportname", "exportname-strict=true", "exportname=other"], "", "no such export"),
    (None, "", "can't flush"),
])
def test_unfit_exports_are_refused(lab, nbd, options, size, reason):
    server = nbd(*options or [])
    if options is None:
        server.plugin = ["eval", "get_size=echo 16M", "pread=exit 1", "pwrite=exit 1",
                         "can_write=exit 0"]
    proxy = proxy_on(lab, [], {"storage.disk": f"{server.start().url} {size}"}, start=False)
    assert reason in proxy.refusal()
    assert is_blank(server)


def test_an_export_is_not_shared_on_one_machine(lab, nbd):
    server = nbd().start()
    proxy_on(lab, [server])
    server.url = server.url.replace("127.0.0.1", "localhost")
    assert "is in use" in proxy_on(lab, [server], start=False).refusal()


def test_slow_members_put_caching_off_and_get_requests_side_by_side(lab, origin, nbd):
    requests = lab.folder / "requests"
    servers = [nbd("--filter=delay", "wdelay=100ms"),
               nbd("--filter=log", "--filter=delay", f"logfile={requests}", "wdelay=100ms")]
    proxy = proxy_on(lab, [server.start() for server in servers], {
        "storage.queue_threshold": 2, "delayed.refetch_rate": "1G",
        "delayed.refetch_requests": 5000})
    catalogues = [Catalogue(origin, [200 * KIB] * 5) for _ in range(4)]
    in_parallel(lambda catalogue: catalogue.fetch(proxy), catalogues)
    wait_until(lambda: proxy.metric("delayed_recorded_total") > 0, "storing is put off")
    proxy.settle()
    proxy.restart()
    for catalogue in catalogues:
        catalogue.assert_on_disk(proxy)

    begins = [" Write " in line for line in requests.read_text().splitlines() if "Write" in line]
    assert any(one and two for one, two in zip(begins, begins[1:])), "no two writes overlapped"


def test_a_server_whose_handshake_never_ends_is_given_up(lab):
    def babble(connection):
        connection.send(b"NBDMAGICIHAVEOPT" + struct.pack(">H", 1))
        connection.read(4)
        option = 0
        while option != NBD_OPT_GO:
            option, length = struct.unpack(">8xII", connection.read(16))
            connection.read(length)
            if option != NBD_OPT_GO:
                connection.send(struct.pack(">QIII", NBD_REPLY, option, NBD_UNSUPPORTED, 0))
        while True:
            connection.send(struct.pack(">QIIIH", NBD_REPLY, option, NBD_INFO, 2, 999) * 10000)

    server = lab.origin()
    server.raw = babble
    proxy = lab.proxy({"storage.disk": f"nbd://{server.authority}/a",
                       "storage.member_timeout": "200ms"}, start=False)
    assert server.authority in proxy.refusal()
