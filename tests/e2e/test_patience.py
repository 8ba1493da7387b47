"""Silence is borne for long, but not at the cost of other clients."""

import os
import re
import resource
import subprocess
import time

import pytest

from harness import GIB, Body, Truncated, wait_until, wait_until_steady

NO_STORE = {"Cache-Control": "no-store"}
EVICT_AFTER = 0.2


def test_silence_is_borne_for_15_minutes_by_default(proxy):
    settings = proxy.command("check").stdout
    assert re.findall(r"(?m)^(?:stall|tunnel)_timeout = (.*)", settings) == ["15min"] * 3


def test_keep_alive_watches_both_sides(proxy, origin, gate):
    proxy.connect().ask("GET", origin.on("/poll", lambda exchange: gate.wait()))
    gate.await_arrivals()
    for side in f"sport = :{proxy.port}", f"dport = :{origin.port}":
        wait_until(lambda: "keepalive" in subprocess.check_output(
            ["ss", "-Htno", "state", "established", side], text=True), f"{side} is watched")


def test_a_client_that_vanishes_after_its_half_close_is_noticed(proxy, origin, gate):
    client = proxy.connect().ask("DELETE", origin.on("/poll", lambda exchange: gate.wait()))
    gate.await_arrivals()
    client.half_close()
    proxy.await_read([client])
    client.reset()
    proxy.await_metric("origin_fetches", 0)


def pause_download(proxy, origin):
    file = origin.serve("/film", Body(GIB), NO_STORE)
    client = proxy.connect().ask("GET", file.url)
    client.read_head()
    wait_until_steady(lambda: file.bytes_sent)
    return client


def pause_upload(proxy, origin):
    return proxy.connect().ask("PUT", origin.answer("/upload"), {"Content-Length": 10})


def begin_head(proxy, origin):
    (client := proxy.connect()).send("GET ")
    return client


def stay_idle(proxy, origin):
    assert (client := proxy.connect()).get(origin.answer("/")).status == 200
    return client


def open_tunnel(proxy, origin):
    return proxy.tunnel(origin.authority)


def limited(lab, origin, connections):
    return lab.proxy({"proxy.max_connections": connections, "proxy.connect_ports": origin.port,
                      "proxy.evict_after": f"{EVICT_AFTER * 1000:.0f}ms"}, disks=0)


@pytest.mark.parametrize("stall",
                         [pause_download, pause_upload, begin_head, stay_idle, open_tunnel])
def test_stalled_clients_make_way(lab, origin, stall):
    proxy, url = limited(lab, origin, 2), origin.answer("/")
    stall(proxy, origin), stall(proxy, origin)
    wait_until(lambda: proxy.connect().get(url).status == 200, "a new client is served")
    assert proxy.metric("connections_evicted_total") > 0


def test_the_longest_stalled_go_first_on_whichever_loop(lab, origin):
    proxy, url = limited(lab, origin, 4), origin.answer("/")
    clients = [proxy.tunnel(origin.authority) for _ in range(4)]
    for number in 2, 0, 3, 1:
        time.sleep(EVICT_AFTER)
        assert clients[number].get("/").status == 200
    time.sleep(2 * EVICT_AFTER)
    for number in 2, 0:
        assert proxy.connect().get(url).status == 200
        assert clients[number].was_closed()
    assert [clients[number].get("/").status for number in (3, 1)] == [200] * 2


def test_an_evicted_client_can_tell(lab, origin, gate):
    proxy, url = limited(lab, origin, 2), origin.answer("/")
    polling = proxy.connect().ask("DELETE", origin.on("/poll", lambda exchange: gate.wait()))
    stream = origin.on("/stream", lambda exchange: (exchange.send_head(200, NO_STORE), gate.wait()))
    streaming = proxy.connect().ask("GET", stream, version="HTTP/1.0").read_head()
    gate.await_arrivals(2)
    time.sleep(2 * EVICT_AFTER)
    assert [proxy.connect().get(url).status for _ in range(2)] == [200] * 2
    assert polling.read_reply().status == 503
    with pytest.raises(Truncated):
        streaming.finish()


@pytest.mark.parametrize("spare", [0, 1])
def test_stalled_clients_give_up_their_descriptors_too(lab, origin, spare):
    """Without a spare one the newcomer can't be accepted; with one it can't reach the origin."""
    proxy = limited(lab, origin, 100)
    for _ in range(8):
        proxy.tunnel(origin.authority)
    time.sleep(2 * EVICT_AFTER)
    taken = {int(name) for name in os.listdir(f"/proc/{proxy.process.pid}/fd")}
    free = [number for number in range(max(taken) + 3) if number not in taken]
    limits = resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, (free[spare], limits[1]))
    assert proxy.get(origin.answer("/")).status == 200
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, limits)
    assert proxy.metric("connections_evicted_total") > 0
