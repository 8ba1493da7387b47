"""Transfers share cache.transfer_memory, and none fails when it is used up."""

import socket
from itertools import product

import pytest

from harness import DEADLINE, KIB, MIB, STALE, Body, Gate, in_parallel, wait_until
from harness.client import span

pytestmark = pytest.mark.threaded

LIMIT = 4 * MIB
PER_CLIENT = 64 * KIB
SETTINGS = {"cache.transfer_memory": "4M", "cache.memory": "1M", "storage.queue_threshold": "off"}


@pytest.fixture
def proxy(lab):
    return lab.proxy(SETTINGS)


def slow_client(proxy, port=None):
    """With segments as small as a real network's, the kernel takes little that is not read."""
    client = proxy.connect()
    deadline = client.socket.gettimeout()
    client.socket.close()
    client.socket = socket.socket()
    client.socket.settimeout(deadline)
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1400)
    client.socket.connect((proxy.host, port or proxy.port))
    return client


def begin(client, file):
    reply = client.ask("GET", file.url).read_head()
    reply.read_at_least(1)
    return reply


def used(proxy, use=None):
    return proxy.metric("transfer_memory_bytes", use)


def finish_within_budget(proxy, replies, files):
    """Both loops may take the last slice at once."""
    assert used(proxy) <= LIMIT + MIB + len(replies) * PER_CLIENT
    for reply, file in zip(replies, files):
        assert reply.finish().body == file.body
    proxy.settle()
    proxy.await_metric("transfer_memory_bytes", 0)


def set_budget(proxy, size):
    proxy.settings["cache.transfer_memory"] = size
    proxy.write_config()
    assert proxy.command("reload").returncode == 0


def use_up(proxy, origin):
    """Stalls five downloads in their first slice. Returns a function that makes room."""
    set_budget(proxy, "64M")
    clients = [proxy.connect() for _ in range(5)]
    for number, client in enumerate(clients):
        file = origin.serve(f"/stalled{number}", Body(3 * MIB))
        file.hold(at=1)
        begin(client, file)
    set_budget(proxy, "4M")
    assert used(proxy, "fills") >= 5 * MIB > proxy.metric("transfer_memory_limit_bytes")
    return lambda: set_budget(proxy, "64M")


def store(proxy, file):
    assert proxy.get(file.url).body == file.body
    return file


def test_slow_misses_keep_to_the_budget_and_are_all_cached_in_the_end(lab, origin):
    proxy = lab.proxy({**SETTINGS, "delayed.refetch_rate": "1G"})
    files = [origin.serve(f"/{number}", Body(3 * MIB, number)) for number in range(12)]
    replies = [begin(slow_client(proxy), file) for file in files]
    assert "stored" in replies[0].cache
    finish_within_budget(proxy, replies, files)
    assert proxy.metric("unstored_total", "low-memory") > 0
    for file in files:
        reply = proxy.get(file.url)
        assert reply.hit and reply.body == file.body


def test_slow_hits_without_a_validator_keep_to_the_budget(proxy, origin):
    file = store(proxy, origin.serve("/file", Body(4 * MIB + 5), etag=None))
    replies = [begin(slow_client(proxy), file) for _ in range(12)]
    assert used(proxy, "hits") > 0
    finish_within_budget(proxy, replies, [file] * len(replies))
    assert all(reply.hit for reply in replies) and len(file.requests) == 1


def test_what_a_client_reads_counts_once_the_memory_cache_has_evicted_it(lab, origin):
    proxy = lab.proxy({"cache.memory": "12M"}, disks=0)
    file = store(proxy, origin.serve("/file", Body(5 * MIB), etag=None))
    reply = begin(slow_client(proxy), file)
    proxy.await_metric("transfer_memory_bytes", 0)
    assert proxy.command("purge", file.url).returncode == 0
    assert used(proxy, "evicted") >= MIB
    assert reply.finish().body == file.body
    proxy.await_metric("transfer_memory_bytes", 0)


def test_every_kind_of_miss_is_relayed_and_stored_later(proxy, origin):
    make_room = use_up(proxy, origin)
    kinds = product((100 * KIB, 2 * MIB + 1), ('"v1"', None), (False, True))
    files = []
    for number, (size, etag, chunked) in enumerate(kinds):
        files.append(file := origin.serve(f"/{number}", Body(size, number), etag=etag))
        file.chunked = chunked
        reply = proxy.get(file.url)
        assert reply.body == file.body
        assert file.chunked or reply.cache["detail"] == "low-memory"
    assert proxy.metric("unstored_total", "low-memory") == len(files)
    assert proxy.metric("delayed_pending") == len(files)
    assert proxy.metric("origin_requests_total") == 5 + len(files)

    make_room()
    proxy.await_metric("delayed_pending", 0)
    for file in files:
        reply = proxy.get(file.url)
        assert reply.hit and reply.body == file.body


def test_tiny_replies_and_prefetches_are_still_stored(proxy, origin):
    use_up(proxy, origin)
    tiny = store(proxy, origin.serve("/tiny", Body(10 * KIB)))
    large = origin.serve("/large", Body(2 * MIB))
    (proxy.folder / "urls").write_text(large.url)
    assert proxy.command("prefetch", "urls").returncode == 0
    for file in (tiny, large):
        reply = proxy.get(file.url)
        assert reply.hit and reply.body == file.body


def test_ranges_of_an_object_with_gaps(proxy, origin):
    file = origin.serve("/file", Body(4 * MIB + 7))
    assert proxy.get(file.url, span(MIB, MIB)).status == 206
    use_up(proxy, origin)
    for start, size in ((MIB + 12345, 100 * KIB), (2 * MIB - 9, 99), (4 * MIB, 7)):
        assert proxy.get(file.url, span(start, size)).body == file.body[start:start + size]
    reply = proxy.get(file.url, {"Range": f"bytes={2 * MIB - 9}-{2 * MIB - 1},{MIB}-{MIB + 8}"})
    assert [data for _, _, data in reply.parts()] == [file.body[2 * MIB - 9:2 * MIB],
                                                      file.body[MIB:MIB + 9]]
    assert proxy.get(file.url).body == file.body
    assert [request["Range"] for request in file.requests[-2:]] == [
        span(0, MIB)["Range"], span(2 * MIB, 2 * MIB)["Range"]]


@pytest.mark.parametrize("etag", ['"v1"', None])
def test_clients_of_one_relayed_download_all_get_it(proxy, origin, etag):
    use_up(proxy, origin)
    file = origin.serve("/file", Body(2 * MIB), etag=etag)
    gate = file.hold()
    clients = [proxy.connect().ask("GET", file.url) for _ in range(4)]
    proxy.await_read(clients)
    gate.open()
    assert all(in_parallel(lambda client: client.read_reply().body == file.body, clients))


def test_a_download_that_loses_its_room_goes_on(proxy, origin):
    file = origin.serve("/file", Body(3 * MIB), etag=None)
    file.chunked = True
    gate = file.hold(at=MIB + 10)
    reply = begin(proxy.connect(), file)
    reply.read_at_least(MIB + 10)
    use_up(proxy, origin)
    gate.open()
    assert reply.finish().body == file.body and len(file.requests) == 1
    assert proxy.metric("unstored_total", "low-memory") == 1


def test_a_body_that_is_read_whole_comes_from_the_origin_unless_that_fails(lab, origin):
    proxy = lab.proxy({**SETTINGS, "cache.memory": "0"})
    file = store(proxy, origin.serve("/file", Body(500 * KIB)))
    stale = store(proxy, origin.serve("/stale", Body(500 * KIB), STALE))
    use_up(proxy, origin)
    reply = proxy.get(file.url)
    assert (reply.cache["detail"], reply.body) == ("low-memory", file.body)
    assert proxy.get(stale.url).body == stale.body and stale.requests[-1].status == 304
    origin.answer("/file", 503)
    reply = proxy.get(file.url)
    assert reply.hit and reply.body == file.body


def test_a_hit_that_is_read_in_parts_goes_on_through_a_restart(proxy, origin):
    """With a validator, a slow restart would send it to the origin."""
    file = store(proxy, origin.serve("/file", Body(2 * MIB), etag=None))
    use_up(proxy, origin)
    reply = begin(slow_client(proxy), file)
    old = proxy.hand_over()
    assert reply.finish().body == file.body and len(file.requests) == 1
    proxy.close_clients()
    Gate.open_all()
    assert old.wait(DEADLINE) == 0


def test_tunnels_and_uploads_are_counted(lab, origin, gate):
    far, body = lab.origin(), Body(MIB)
    far.raw = lambda connection: connection.send_pieces(Body(64 * MIB).pieces())
    proxy = lab.proxy({**SETTINGS, "proxy.connect_ports": far.port})
    for _ in range(10):  # what is left over of one read may be too little to count
        assert slow_client(proxy).request("CONNECT", far.authority).status == 200
    wait_until(lambda: used(proxy, "tunnels") > 0, "a tunnel's client is behind")
    url = origin.on("/upload", lambda exchange: (exchange.read_body(), gate.wait(),
                                                 exchange.reply(body=exchange.body)))
    set_budget(proxy, "64M")
    client = proxy.connect().ask("POST", url, body=body)
    gate.await_arrivals()
    assert used(proxy, "uploads") > 0
    gate.open()
    assert client.read_reply().body == body
    proxy.close_clients()
    proxy.await_metric("transfer_memory_bytes", 0)


def test_records_that_wait_for_a_decrypted_client_are_counted(lab):
    origin = lab.tls_origin("listed.test")
    https = lab.https(SETTINGS, rules="[rule listed]\nhost = listed.test\ndecrypt = yes\n")
    proxy, file = https.proxy, origin.serve("/file", Body(8 * MIB))
    client = slow_client(proxy, https.port)
    assert client.request("CONNECT", origin.authority).status == 200
    client.site = origin.authority
    client.socket = https.context().wrap_socket(client.socket, server_hostname="listed.test")
    reply = client.ask("GET", file.path).read_head()
    wait_until(lambda: used(proxy, "tls") > 0, "records wait for the client")
    assert reply.finish().body == file.body
    wait_until(lambda: used(proxy, "tls") == 0, "an idle connection holds no records")
