"""[limit NAME]. A slow machine may stay below a cap, so the shaper's unit tests show the rest."""

import time
from concurrent.futures import wait

import pytest

from harness import KIB, MIB, Body, in_background, in_parallel
from test_prefetch import prefetch
from test_reload import change

pytestmark = pytest.mark.threaded

GUEST, OTHER_GUEST = "127.0.9.1", "127.0.9.2"
GUESTS = "[limit guests]\nclient = 127.0.9.0/24\n"
CRAWL = "1K"  # at which no download of these tests ends before their deadline


def assert_no_faster(rate, size, *downloads):
    """A cap may be passed by a tenth of a second's bytes, and by 4 KiB."""
    start = time.monotonic()
    in_parallel(lambda download: download(), downloads)
    assert time.monotonic() - start >= (size * len(downloads) - 4 * KIB) / rate - 0.12


def getter(proxy, file, source=None, is_tunnelled=False):
    def download():
        client, authority = proxy.connect(source), file.url.split("/")[2]
        assert not is_tunnelled or client.request("CONNECT", authority).status == 200
        target = file.path if is_tunnelled else file.url
        assert client.get(target, {"Host": authority}).body == file.body
    return download


def begin(proxy, url, source=None):
    client = proxy.connect(source)
    client.ask("GET", url)
    return client.read_head()


@pytest.mark.parametrize("key, second", [("rate", GUEST), ("group_rate", OTHER_GUEST)])
def test_hits_misses_and_tunnels_share_a_cap(lab, origin, key, second):
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, disks=0, rules=f"{GUESTS}{key} = 1M\n")
    hit, miss = (origin.serve(f"/{n}", Body(256 * KIB, n)) for n in range(2))
    miss.chunked = True
    proxy.get(hit.url)
    assert "\nLimits     guests\n" in proxy.command("explain", "--client", GUEST, hit.url).stdout
    assert "Limits" not in proxy.command("explain", hit.url).stdout
    assert_no_faster(MIB, 256 * KIB, getter(proxy, hit, GUEST), getter(proxy, miss, second),
                     getter(proxy, hit, second, is_tunnelled=True))


def test_fetches_relays_tunnels_and_prefetches_share_the_origins_cap(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, disks=0,
                      rules="[limit line]\norigin_rate = 1M\n")
    files = [origin.serve(f"/{n}", Body(256 * KIB, n)) for n in range(4)]
    files[1].headers = {"Cache-Control": "no-store"}
    assert_no_faster(MIB, 256 * KIB, getter(proxy, files[0]), getter(proxy, files[1]),
                     getter(proxy, files[2], is_tunnelled=True),
                     lambda: prefetch(proxy, [files[3].url]).check_returncode())
    proxy.rules = f"[limit line]\norigin_rate = {CRAWL}\n"
    assert "applied: limits" in change(proxy, {})
    assert proxy.get(files[3].url).body == files[3].body


def test_a_limited_client_slows_nobody_else_and_goes_on_when_a_reload_frees_it(lab, origin):
    proxy = lab.proxy(disks=0, rules=f"{GUESTS}rate = {CRAWL}\nexempt_hits = yes\n")
    file = origin.serve("/large", Body(12 * MIB))
    slow = begin(proxy, file.url, GUEST)
    proxy.await_metric("limit_waiting", 1)
    second = begin(proxy, file.url, GUEST)  # it shares a download, which is no hit
    rests = [in_background(reply.finish) for reply in (slow, second)]
    proxy.await_metric("limit_waiting", 2)
    assert proxy.get(file.url).body == file.body

    small = origin.serve("/small", Body(512 * KIB))
    proxy.get(small.url)
    assert proxy.connect(GUEST).get(small.url).body == small.body
    assert not rests[0].done()

    proxy.rules = ""
    change(proxy, {})
    assert [rest.result().body for rest in rests] == [file.body] * 2
    proxy.await_metric("limit_waiting", 0)


def test_a_download_that_cannot_be_stored_or_resumed_overtakes_a_limited_client(lab, origin):
    proxy = lab.proxy({"cache.collapse_timeout": "10m"}, disks=0, rules=f"{GUESTS}rate = {CRAWL}\n")
    file = origin.serve("/large", Body(12 * MIB))
    file.replace(file.body, None)
    file.ranges = False
    slow = proxy.connect(GUEST)
    slow.ask("GET", file.url)
    proxy.await_metric("limit_waiting", 1)
    reply = proxy.get(file.url)
    assert "collapsed" in reply.cache or reply.hit
    assert reply.body == file.body and len(file.requests) == 2
    slow.reset()


@pytest.mark.parametrize("key", ["rate", "origin_rate"])
def test_waiting_for_a_limit_is_no_stall(lab, origin, key):
    """The timeouts are cut only once the limit is all that the transfers wait for."""
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, disks=0,
                      rules=f"[limit all]\n{key} = {CRAWL}\n")
    file = origin.serve("/file", Body(32 * KIB), {"Cache-Control": "no-store"})
    downloads = [in_background(getter(proxy, file, is_tunnelled=way)) for way in (False, True)]
    proxy.await_metric("limit_waiting", 2)
    timeouts = ["proxy.stall_timeout", "proxy.tunnel_timeout", "origin.stall_timeout"]
    change(proxy, dict.fromkeys(timeouts, "100ms"))
    assert not wait(downloads, timeout=1.5).done
    change(proxy, dict.fromkeys(timeouts, "10m"))
    proxy.rules = ""
    change(proxy, {})
    for download in downloads:
        download.result()


def test_a_rate_in_bits_does_not_pass_for_bytes(lab):
    proxy = lab.proxy(disks=0, start=False)
    for rate, status, is_told in (("10Mbit", 1, True), ("10 Mbit/s", 1, True), ("10Mbps", 1, True),
                                  ("10 Mb/s", 0, True), ("10 MB/s", 0, False), ("10M", 0, False)):
        proxy.rules = f"[limit all]\nrate = {rate}\n"
        proxy.write_config()
        result = proxy.command("check")
        assert (result.returncode, "not bits" in result.stderr + result.stdout) == (status, is_told)
