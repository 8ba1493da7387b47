"""What large objects cost the origin, and that two versions are never joined."""

import pytest

from harness import FRESH, GIB, MIB, STALE, Body, Catalogue, Truncated, memory_growth_below, sized
from harness.client import span

MODIFIED = "Mon, 01 Jan 2024 00:00:00 GMT"


@pytest.fixture
def proxy(lab):
    """It never puts off a write, so every request to the origin is one that a client caused."""
    return lab.proxy({"storage.queue_threshold": "off"})


def store_slice(proxy, file, start):
    assert proxy.get(file.url, span(start + 10, 10)).body == file.body[start + 10:start + 20]
    proxy.settle()


def assert_one_version_or_cut(proxy, url, *versions):
    reply = proxy.connect().ask("GET", url).read_head()
    try:
        assert reply.finish().body in versions
    except Truncated:
        assert any(reply.body == version[:len(reply.body)] for version in versions)


def test_a_mebibyte_from_the_middle_of_a_cold_5_gib_file(proxy, origin):
    file, start = origin.serve("/file", Body(5 * GIB)), 4 * GIB + 12345
    for hit in (False, True):
        reply = proxy.get(file.url, span(start, MIB))
        assert (reply.status, reply.hit, reply.body) == (206, hit, file.body[start:start + MIB])
        proxy.settle()
    assert [request["Range"] for request in file.requests] == [span(4 * GIB, 2 * MIB)["Range"]]


def test_a_range_that_comes_in_chunks_is_stored_without_their_framing(proxy, origin):
    file = origin.serve("/file", Body(3 * MIB + 5))
    file.chunked = True
    for hit in (False, True):
        reply = proxy.get(file.url, span(MIB, 2 * MIB + 5))
        assert (reply.status, reply.hit, reply.body) == (206, hit, file.body[MIB:])
        proxy.settle()


@pytest.mark.sized
def test_ranges_of_a_50_gib_object_take_constant_memory(lab, origin):
    proxy = lab.proxy({"storage.queue_threshold": "off"}, disk_size=sized("64M", "1G"))
    file, client = origin.serve("/file", Body(50 * GIB)), proxy.connect()
    starts = range(7, 50 * GIB, 50 * GIB // sized(20, 1000) + 1)
    with memory_growth_below(proxy, 32_000_000):
        for start in [*starts, *starts]:
            assert client.get(file.url, span(start, 1000)).body == file.body[start:start + 1000]
        assert client.get(file.url, {"Range": "bytes=-1000"}).body == file.body[-1000:]
    assert file.bytes_sent <= (len(starts) + 3) * MIB


@pytest.mark.parametrize("slices", [6, 12], ids=["fits in memory", "on disk alone"])
def test_a_full_get_fetches_only_the_missing_slices(proxy, origin, slices):
    file = origin.serve("/file", Body(slices * MIB + 5))
    for start in (MIB, 4 * MIB):
        store_slice(proxy, file, start)
    proxy.restart()
    reply = proxy.get(file.url)
    assert (reply.status, reply.source, reply.body) == (200, "partial", file.body)
    assert (file.bytes_sent, len(file.requests)) == (len(file.body), 2 + 3)
    assert proxy.get(file.url).hit


def test_a_full_download_is_one_request(proxy, origin):
    file = origin.serve("/file", Body(20 * MIB))
    assert [proxy.get(file.url).body for _ in range(2)] == [file.body] * 2
    assert [request["Range"] for request in file.requests] == [None]


@pytest.mark.parametrize("validator", [{}, {"ETag": None, "Last-Modified": MODIFIED}],
                         ids=["ETag", "Last-Modified"])
def test_an_interrupted_download_keeps_its_complete_slices(proxy, origin, validator):
    file = origin.serve("/file", Body(12 * MIB), {**FRESH, **validator})
    gate = file.hold(at=5 * MIB + 100)
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(5 * MIB + 100)
    origin.stop()
    with pytest.raises(Truncated):
        reply.finish()
    gate.open()
    origin.start()
    assert proxy.get(file.url).body == file.body
    assert file.requests[-1]["Range"].startswith(f"bytes={5 * MIB}-")
    assert file.requests[-1]["If-Range"] in ('"v1"', MODIFIED)


def test_a_download_that_its_client_abandons_keeps_its_complete_slices(proxy, origin):
    file, client = origin.serve("/file", Body(100 * MIB)), proxy.connect()
    client.ask("GET", file.url).read_head().read_at_least(3 * MIB + 1)
    client.reset()
    proxy.settle()
    reply = proxy.get(file.url, span(0, 3 * MIB))
    assert (reply.hit, reply.body) == (True, file.body[:3 * MIB])


@pytest.mark.parametrize("etag", [None, 'W/"v1"'])
def test_parts_without_a_strong_validator_are_never_joined(proxy, origin, etag):
    file = origin.serve("/file", Body(4 * MIB, "old"), etag=etag)
    assert proxy.get(file.url, span(0, 100)).body == file.body[:100]
    file.cut_at = 3 * MIB
    with pytest.raises(Truncated):
        proxy.get(file.url)
    file.body, file.cut_at = Body(4 * MIB, "new"), None
    assert proxy.get(file.url).body == file.body


@pytest.mark.parametrize("stored_at", [0, 2 * MIB], ids=["first slice", "later slice"])
@pytest.mark.parametrize("minds_if_range", [True, False])
def test_the_etag_changes_between_two_slices(proxy, origin, stored_at, minds_if_range):
    old, new = Body(4 * MIB, "old"), Body(4 * MIB, "new")
    file = origin.serve("/file", old)
    store_slice(proxy, file, stored_at)
    file.replace(new, '"v2"')
    file.minds_if_range = minds_if_range
    assert_one_version_or_cut(proxy, file.url, new, old)
    assert proxy.get(file.url, span(stored_at, 100)).body == new[stored_at:stored_at + 100]
    assert proxy.get(file.url).body == new


def test_the_length_changes_under_one_etag(proxy, origin):
    old, new = Body(4 * MIB, "old"), Body(5 * MIB, "new")
    file = origin.serve("/file", old)
    store_slice(proxy, file, 0)
    file.body = new
    assert_one_version_or_cut(proxy, file.url, new, old)
    assert proxy.get(file.url).body == new


@pytest.mark.parametrize("content_range", [f"bytes 0-{MIB - 1}/{4 * MIB}", "bytes 9-1/5", None])
def test_a_206_with_other_bytes_than_were_asked_for_is_not_misplaced(proxy, origin, content_range):
    file = origin.serve("/file", Body(4 * MIB))
    store_slice(proxy, file, 0)
    wrong = {**file.headers, "Content-Range": content_range}
    origin.on("/file", lambda exchange: exchange.reply(206, wrong, file.body[:MIB])
              if "Range" in exchange else file(exchange))
    assert_one_version_or_cut(proxy, file.url, file.body)
    origin.on("/file", file)
    assert proxy.get(file.url).body == file.body


def test_stale_slices_are_validated_and_kept(proxy, origin):
    file = origin.serve("/file", Body(20 * MIB), STALE)
    for _ in range(2):
        store_slice(proxy, file, 5 * MIB)
    assert [request.status for request in file.requests] == [206, 304]


def test_a_download_too_large_for_the_store_evicts_nothing(lab, origin):
    proxy = lab.proxy(disk_size="32M")
    small, large = origin.serve("/small"), origin.serve("/large", Body(120 * MIB))
    proxy.get(small.url)
    reply = proxy.connect().ask("GET", large.url).read_head()
    assert reply.cache["detail"] == "too-large"
    assert large.body.verify(reply.pieces) == len(large.body)
    proxy.restart()
    assert proxy.get(small.url).source == "disk"


def test_a_reload_does_not_cut_a_client_that_is_reading_the_old_version(lab, origin):
    proxy = lab.proxy({"cache.max_memory_object": "64M"}, disks=0)
    file = origin.serve("/file", old := Body(30 * MIB), etag=None)
    proxy.get(file.url)
    reading = proxy.connect().ask("GET", file.url).read_head()
    file.body = b"new"
    assert proxy.get(file.url, {"Cache-Control": "no-cache"}).body == b"new"
    assert reading.finish().body == old


def test_the_cookie_of_a_304_survives_the_fetch_of_a_gap(proxy, origin):
    file = origin.serve("/file", Body(3 * MIB), STALE)
    proxy.get(file.url, {"Range": f"bytes=0-{MIB - 1}"})

    def confirm_with_cookie(exchange):
        if "If-None-Match" in exchange:
            return exchange.reply(304, {**FRESH, "ETag": '"v1"', "Set-Cookie": "id=1"})
        return file(exchange)

    reply = proxy.get(origin.on("/file", confirm_with_cookie))
    assert (reply.all("Set-Cookie"), reply.body) == (["id=1"], file.body)


def test_a_reply_without_a_validator_survives_the_loss_of_its_slices(lab, origin):
    proxy = lab.proxy({"cache.memory": 0}, disk_size="8M")
    file = origin.serve("/file", Body(8 * MIB), etag=None)
    proxy.get(file.url)
    proxy.settle()
    reading = proxy.connect().ask("GET", file.url).read_head()
    assert reading.source == "disk"
    assert proxy.command("purge", file.url).returncode == 0
    Catalogue(origin, [MIB] * 50).store(proxy)
    assert reading.finish().body == file.body
