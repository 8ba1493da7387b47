"""The block cache and the parity groups in the running server, and `wisecache replay`."""

import csv
import shutil

import pytest

from harness import FRESH, KIB, STALE, Body, wait_until, wait_until_steady

pytestmark = pytest.mark.threaded

COUNT = 30
OFF = {"cache.policy": "lru", "storage.block_cache": "off", "storage.parity_groups": "off"}


def start(lab, settings=None):
    """Without a memory cache, every head is read from the store and handed back to it at once."""
    return lab.proxy({"cache.memory": 0, "cache.write_back": 0, **(settings or {})},
                     disk_size="16M")


def store(proxy, origin, headers):
    files = [origin.serve(f"/{number}", Body(6 * KIB), {**headers, "Note": "0"})
             for number in range(COUNT)]
    for file in files:
        proxy.get(file.url)
    proxy.settle()
    proxy.restart()
    return files


def sync(proxy, origin):
    """A purge is answered once everything before it is durable."""
    url = origin.serve("/purged").url
    proxy.get(url)
    proxy.settle()
    assert proxy.command("purge", url).returncode == 0


def revalidate(proxy, files, headers):
    for file in files:
        file.headers = {**file.headers, **headers}
        reply = proxy.get(file.url, {"Cache-Control": "max-age=0"})
        assert (reply.body, reply.cache["fwd-status"]) == (file.body, "304")


def stored_notes(proxy, files):
    replies = [proxy.get(file.url, {"Cache-Control": "only-if-cached, max-stale"})
               for file in files]
    assert [reply.body for reply in replies] == [file.body for file in files]
    return {reply["Note"] for reply in replies}


def l1_of(proxy):
    return proxy.folder / "state" / "blocks.l1"


@pytest.mark.parametrize("model", ["baseline", "model1", "model2"])
def test_renewed_heads_wait_in_l1_and_are_replayed_after_a_crash(lab, origin, model):
    # A start gives up searching L1 after a second, which a sanitizer can need for the default size.
    proxy = start(lab, {"storage.block_cache": model, "storage.staging": "always",
                        "storage.l1_size": "1M"})
    files = store(proxy, origin, STALE)
    revalidate(proxy, files, {**FRESH, "Age": "0", "Note": "1"})
    sync(proxy, origin)
    dirty = proxy.metric("block_file_dirty")
    assert dirty > COUNT / 2 > proxy.metric("small_writes_total") / 2
    assert stored_notes(proxy, files) == {"1"}
    proxy.kill()
    proxy.start()
    assert proxy.metric("block_replayed_total") == dirty
    assert stored_notes(proxy, files) == {"1"}


@pytest.mark.parametrize("fate", ["deleted", "damaged", "rolled back"])
def test_the_members_suffice_whatever_becomes_of_l1(lab, origin, fate):
    proxy = start(lab, {"storage.l1_size": "1M"})
    files = store(proxy, origin, FRESH)
    renewed, stricter, purged = files[:10], files[10:-1], files[-1]
    revalidate(proxy, files, {"Cache-Control": "max-age=7200", "Note": "1"})
    sync(proxy, origin)
    assert proxy.metric("block_file_dirty") > 0
    earlier = l1_of(proxy).read_bytes()
    revalidate(proxy, stricter, {"Cache-Control": "max-age=600", "Note": "2"})
    assert proxy.command("purge", purged.url).returncode == 0
    proxy.kill()

    l1_of(proxy).unlink()
    if fate == "damaged":
        l1_of(proxy).write_bytes(earlier.replace(b"7200", b"9999"))
    elif fate == "rolled back":
        l1_of(proxy).write_bytes(earlier)
    proxy.disks[1].unlink()
    proxy.start()
    assert stored_notes(proxy, stricter) == {"2"}
    assert stored_notes(proxy, renewed) <= {"0", "1"}
    assert not proxy.get(purged.url).hit


def test_l1_is_cut_short_in_service(lab, origin):
    proxy = start(lab)
    files = store(proxy, origin, FRESH)
    revalidate(proxy, files, {"Cache-Control": "max-age=7200", "Note": "1"})
    sync(proxy, origin)
    l1_of(proxy).write_bytes(b"")
    assert stored_notes(proxy, files) <= {"0", "1"}
    proxy.await_log("does without L1")
    assert proxy.metric("block_file_online") == 0
    revalidate(proxy, files, {"Note": "2"})
    proxy.restart()
    assert stored_notes(proxy, files) == {"2"}


def test_a_clean_stop_leaves_nothing_in_the_state_directory(lab, origin):
    proxy = start(lab)
    files = store(proxy, origin, FRESH)
    revalidate(proxy, files, {"Cache-Control": "max-age=7200", "Note": "1"})
    proxy.stop()
    shutil.rmtree(proxy.folder / "state")
    proxy.start()
    assert stored_notes(proxy, files) == {"1"}


def test_a_304_on_a_group_1_head_reads_nothing_more(lab, origin):
    proxy = start(lab, {"cache.memory": "8M", "storage.l1_write_back": "100ms"})
    file = store(proxy, origin, STALE)[0]
    gate = file.hold()
    client = proxy.connect()
    client.ask("GET", file.url)
    gate.await_arrivals()
    wait_until(lambda: proxy.metric("parity_paired_reads_total")
               + proxy.metric("parity_cross_reads_total") == 1, "the parity is asked for")
    reads = wait_until_steady(lambda: proxy.metric("member_reads_total"))
    gate.open()
    assert client.read_reply().cache["fwd-status"] == "304"
    proxy.await_metric("block_destaged_total", 1)
    assert (proxy.metric("member_reads_total"), proxy.metric("parity_hits_total")) == (reads, 1)


def test_the_defaults_need_at_most_half_the_member_ios(lab, origin):
    def cost(settings):
        proxy = lab.proxy(settings, disk_size="16M")
        files = store(proxy, origin, STALE)
        before = proxy.metric("member_reads_total") + proxy.metric("member_writes_total")
        for _ in range(8):
            revalidate(proxy, files, {})
            sync(proxy, origin)
        unwritten = proxy.metric("memory_dirty_heads") + proxy.metric("block_file_dirty")
        return (proxy.metric("member_reads_total") + proxy.metric("member_writes_total")
                + 4 * unwritten - before)

    assert cost({}) <= cost({**OFF, "cache.write_back": 0}) / 2


def test_replay_reads_the_servers_own_log(lab, origin):
    log = lab.folder / "access.log"
    proxy = lab.proxy({"log.access": log})
    fresh, stale = origin.serve("/fresh"), origin.serve("/stale", headers=STALE)
    for file in [fresh, stale] * 4:
        proxy.get(file.url)
        proxy.settle()
    proxy.stop()
    with log.open("a") as text:
        text.write("one\ntwo\n")
    result = proxy.command("replay", log, "cache.memory=0,1M", "format=csv")
    assert result.returncode == 0
    assert "2 unreadable lines; the first is line 9" in result.stderr
    assert "8 requests, of which 37.5% write" in result.stderr
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(row["cache.memory"], row["hit_percent"], row["small_writes"]) for row in rows] == [
        ("0", "0.00", "1"), ("1M", "75.00", "1")]


def test_replay_tells_what_a_larger_store_would_save(lab):
    proxy = lab.proxy(start=False)
    proxy.write_config()

    def totals(files, *arguments):
        log = lab.folder / "twice.log"
        log.write_text("".join(f"{n} 1 ::1 TCP_MISS/200 500000 GET http://example.com/{n % files}\n"
                               for n in range(2 * files)))
        result = proxy.command("replay", log, "cache.memory=0", "format=csv", *arguments)
        assert result.returncode == 0
        rows = csv.DictReader(result.stdout.splitlines())
        return [round(float(row["total_byte_hit_percent"])) for row in rows]

    assert totals(2000, "size=100M,2G") == [0, 50]
    assert (totals(2000), totals(4)) == ([0], [50])  # on the configured disks


@pytest.mark.parametrize("arguments, status, words", [
    (["web", "requests=200"], 0, "srt"),
    (["nowhere"], 1, "neither a file"),
    (["wisecache.conf"], 1, "no request to replay"),
    (["web", "cache.policy=lru,fifo"], 1, "fifo"),
    (["web", "storage.l2_line=6K"], 1, "multiple of 4K"),
    (["web", "disks=0"], 2, "from 1 to 16"),
    (["web", "size=1K"], 2, "from 16M to 16T"),
    (["web", "requests=200", "storage.disk=nbd://127.0.0.1/a"], 0, "Add size="),
])
def test_replay_answers_clearly(lab, arguments, status, words):
    proxy = lab.proxy(start=False)
    proxy.write_config()
    result = proxy.command("replay", *arguments)
    assert result.returncode == status and words in result.stdout + result.stderr
    assert not any(disk.exists() for disk in proxy.disks)
