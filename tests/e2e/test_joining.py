"""Parts whose validators differ: when they are joined, and that two versions never are."""

import itertools

import pytest

from harness import FRESH, KIB, MIB, Body, Resource, Truncated, in_parallel
from harness.bodies import with_byte_changed
from harness.client import span

MONDAY = {**FRESH, "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
TUESDAY = {**FRESH, "Last-Modified": "Tue, 02 Jan 2024 00:00:00 GMT"}
SETTINGS = {"storage.queue_threshold": "off", "cache.collapse_timeout": "10m"}
OVERLAP = 64 * KIB
SIZE = 6 * MIB + 5


@pytest.fixture
def proxy(lab):
    return lab.proxy(SETTINGS)


def fetch_part(proxy, file, start, size):
    reply = proxy.get(file.url, span(start, size))
    assert (reply.status, reply.body) == (206, file.body[start:start + size])
    proxy.settle()
    return reply


def change_from_request(origin, file, number, body, headers):
    """From its request of this number on, the file is another, or another server's."""
    def script(exchange):
        if len(file.requests) + 1 == number:
            file.body, file.headers = body, headers
        file(exchange)

    origin.on(file.path, script)


def two_mirrors(lab, body, immutable="yes"):
    origins = [lab.origin(), lab.origin()]
    rules = (f"[rule mirrors]\nmirror = {origins[0].authority}, {origins[1].authority}\n"
             f"ttl = 30d\nimmutable = {immutable}\n")
    return (origins[0].serve("/file", body, MONDAY, '"a"'),
            origins[1].serve("/file", body, TUESDAY, '"b"'), rules)


@pytest.mark.parametrize("etags", [["0x8D0000000000001"], ['W/"a"'], ['"a"', '"b"']],
                         ids=["no quotes", "weak", "two servers in turn"])
def test_a_strong_date_and_an_overlap_join_parts(proxy, origin, etags):
    file, turns = origin.serve("/file", Body(SIZE), MONDAY), itertools.cycle(etags)
    origin.on("/file", lambda exchange: (file.replace(file.body, next(turns)), file(exchange)))
    for hit in (False, True):
        assert [fetch_part(proxy, file, n * MIB + 9, 10_000).hit for n in (4, 1)] == [hit] * 2
        proxy.restart()
    assert proxy.get(file.url).body == file.body
    assert proxy.get(file.url).hit
    assert file.bytes_sent <= SIZE + 8 * OVERLAP


@pytest.mark.parametrize("headers", [FRESH, MONDAY], ids=["no date", "one date"])
def test_a_range_from_a_server_with_another_etag_gets_its_206(proxy, origin, headers):
    file = origin.serve("/file", Body(20_000_000), headers, '"a"')
    fetch_part(proxy, file, 0, 10_000)
    file.replace(file.body, '"b"')
    assert [fetch_part(proxy, file, 8 * MIB, 10_000).hit for _ in range(2)] == [False, True]
    assert file.bytes_sent <= 2 * MIB + OVERLAP


@pytest.mark.parametrize("headers", [FRESH, MONDAY, TUESDAY], ids=["no", "same", "other"])
@pytest.mark.parametrize("number", [2, 3], ids=["before the head", "in mid-reply"])
def test_the_middle_is_cached_and_another_server_has_the_rest(proxy, origin, headers, number):
    file = origin.serve("/file", Body(SIZE), FRESH if headers is FRESH else MONDAY, '"a"')
    change_from_request(origin, file, number, file.body, {**headers, "ETag": '"b"'})
    fetch_part(proxy, file, 2 * MIB, MIB)
    for hit in (False, True):
        reply = proxy.get(file.url)
        assert (reply.status, reply.hit, reply.body) == (200, hit, file.body)


@pytest.mark.parametrize("spans", [[(9, 5 * MIB)], [(9, 100), (MIB, 100), (5 * MIB, 100)]],
                         ids=["one", "several"])
def test_ranges_go_on_from_a_server_with_another_etag(proxy, origin, spans):
    file = origin.serve("/file", Body(SIZE), etag='"a"')
    change_from_request(origin, file, 3, file.body, {**FRESH, "ETag": '"b"'})
    fetch_part(proxy, file, MIB, MIB)
    asked = ",".join(f"{a}-{a + n - 1}" for a, n in spans)
    reply = proxy.get(file.url, {"Range": f"bytes={asked}"})
    got = [data for _, _, data in reply.parts()] if len(spans) > 1 else [reply.body]
    assert (reply.status, got) == (206, [file.body[a:a + n] for a, n in spans])


@pytest.mark.parametrize("offset", [0, MIB + 77, 2 * MIB - 1, 2 * MIB, SIZE - 1])
def test_one_byte_changes_in_mid_reply_and_it_is_cut_only_if_that_was_sent(proxy, origin, offset):
    old = Body(SIZE)
    file, new = origin.serve("/file", old, MONDAY), with_byte_changed(old, offset)
    change_from_request(origin, file, 3, new, {**TUESDAY, "ETag": '"v2"'})
    fetch_part(proxy, file, MIB, MIB)
    reply = proxy.connect().ask("GET", file.url).read_head()
    if offset < 2 * MIB:
        with pytest.raises(Truncated):
            reply.finish()
        assert reply.body == old[:len(reply.body)] and len(reply.body) <= 2 * MIB
    else:
        assert reply.finish().body == new
    assert proxy.get(file.url).body == new


def test_a_client_that_holds_older_bytes_gets_none_of_a_newer_version(proxy, origin):
    old = Body(SIZE)
    file = origin.serve("/file", old)
    change_from_request(origin, file, 3, with_byte_changed(old, 0, SIZE - 1),
                        {**FRESH, "ETag": '"v2"'})
    fetch_part(proxy, file, 2 * MIB, MIB)
    with pytest.raises(Truncated):
        proxy.get(file.url, {"Range": f"bytes={MIB}-", "If-Range": '"v1"'})


@pytest.mark.parametrize("headers, offset", [
    (TUESDAY, 0), (FRESH, 0), (MONDAY, MIB - OVERLAP), (MONDAY, MIB - 1),
], ids=["another date", "no date", "the overlap's first byte", "its last byte"])
def test_one_byte_of_a_stored_slice_changes(proxy, origin, headers, offset):
    file = origin.serve("/file", Body(SIZE), MONDAY)
    fetch_part(proxy, file, 0, MIB)
    file.body, file.headers = with_byte_changed(file.body, offset), {**headers, "ETag": '"v2"'}
    fetch_part(proxy, file, 3 * MIB, 100)
    assert proxy.get(file.url).body == file.body


def test_the_overlap_must_come_from_the_server_that_sent_the_part(proxy, origin):
    old = origin.serve("/file", Body(SIZE, "old"), MONDAY, '"a"')
    new = Resource(old.url, Body(SIZE, "new"), {**MONDAY, "ETag": '"b"'})
    fetch_part(proxy, old, 0, MIB)
    origin.on("/file", lambda exchange: (old if new.requests else new)(exchange))
    fetch_part(proxy, new, MIB, MIB)
    assert proxy.get(old.url, span(0, 2 * MIB)).body in (old.body[:2 * MIB], new.body[:2 * MIB])


@pytest.mark.parametrize("chunked", [False, True])
def test_a_slow_hit_without_a_validator_outlasts_its_slices(lab, origin, chunked):
    proxy = lab.proxy({**SETTINGS, "cache.memory": 0}, disk_size="16M")
    file = origin.serve("/file", Body(30 * MIB), etag=None)
    file.chunked = chunked
    proxy.get(file.url)
    proxy.settle()
    reading = proxy.connect().ask("GET", file.url).read_head()
    proxy.get(origin.serve("/other", Body(30 * MIB)).url)
    proxy.get(origin.serve("/third", Body(30 * MIB)).url)
    assert reading.hit and reading.finish().body == file.body
    assert len(file.requests) == 2


@pytest.mark.parametrize("immutable", ["yes", "no"])
def test_a_download_is_resumed_on_a_mirror_with_another_etag_and_date(lab, immutable):
    first, second, rules = two_mirrors(lab, Body(SIZE), immutable)
    proxy = lab.proxy(SETTINGS, rules=rules)
    first.cut_at = 2 * MIB + 500
    with pytest.raises(Truncated):
        proxy.get(first.url)
    fetch_part(proxy, second, first.cut_at, SIZE - first.cut_at)
    reply = proxy.get(second.url)
    assert (reply.hit, reply.body) == (immutable == "yes", second.body)


def test_mirrors_with_different_files_under_one_name_are_not_joined(lab):
    first, second, rules = two_mirrors(lab, Body(SIZE))
    second.body = Body(SIZE, "other")
    proxy = lab.proxy(SETTINGS, rules=rules)
    fetch_part(proxy, first, 0, 2 * MIB)
    assert proxy.get(second.url).body == second.body


@pytest.mark.threaded
@pytest.mark.parametrize("at", [0, 1000], ids=["no byte yet", "no slice yet"])
def test_segments_from_two_mirrors_at_once_are_all_kept(lab, at):
    first, second, rules = two_mirrors(lab, Body(SIZE))
    proxy, gate = lab.proxy(SETTINGS, rules=rules), first.hold(at)
    opening = proxy.connect().ask("GET", first.url, span(0, MIB)).read_head()
    clients = [proxy.connect().ask("GET", second.url, span(n * MIB, MIB)) for n in range(1, 7)]
    if at == 0:
        proxy.await_metric("origin_fetches", 7)
        gate.open()
    parts = in_parallel(lambda client: client.read_reply().body, clients)
    gate.open()
    assert b"".join([opening.finish().body, *parts]) == first.body
    reply = proxy.get(first.url)
    assert (reply.hit, reply.body) == (True, first.body)


def test_all_this_holds_through_a_cluster(lab, origin):
    first, second, rules = two_mirrors(lab, Body(SIZE))
    cluster = lab.cluster(SETTINGS, size=2, rules=rules)
    manager = cluster.manager(first.url)
    node = next(node for node in cluster if node is not manager)
    fetch_part(node, first, 0, 2 * MIB)
    fetch_part(node, second, 2 * MIB, SIZE - 2 * MIB)
    assert node.get(first.url).hit
    assert node.get(second.url, {**span(5, 5), "If-Range": '"b"'}).body == second.body[5:10]

    signed = origin.serve(path := cluster.path(origin, manager), Body(SIZE))
    origin.on(path, lambda exchange: signed(exchange) if exchange["Range"] == "bytes=0-9999"
              else exchange.reply(403))
    fetch_part(node, signed, 0, 10_000)

    sent, unsent = (cluster.serve(origin, manager, Body(SIZE)) for _ in range(2))
    for file, offset in ((sent, 0), (unsent, SIZE - 1)):
        change_from_request(origin, file, 3, with_byte_changed(file.body, offset),
                            {**FRESH, "ETag": '"v2"'})
        fetch_part(node, file, MIB, MIB)
    with pytest.raises(Truncated):
        node.get(sent.url)
    assert node.get(unsent.url).body == unsent.body
