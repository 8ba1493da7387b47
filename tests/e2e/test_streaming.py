"""Huge bodies pass in bounded memory, however slow either side is."""

import pytest

from harness import (DEADLINE, FRESH, GIB, MIB, Body, in_background, memory_growth_below, sized,
                     wait_until, wait_until_steady)

pytestmark = pytest.mark.sized

BODY = Body(sized(200 * MIB, 5 * GIB))
BOUND = 32_000_000


def download_after_a_pause(client, file):
    reply = client.ask("GET", file.url).read_head()
    wait_until_steady(lambda: file.bytes_sent)
    assert BODY.verify(reply.pieces) == len(BODY)
    return reply


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("headers", [{"Cache-Control": "no-store"}, FRESH],
                         ids=["uncacheable", "too large"])
def test_a_download_waits_for_its_client(lab, origin, headers, chunked):
    proxy, file = lab.proxy(disk_size="32M"), origin.serve("/file", BODY, headers)
    file.chunked = chunked
    with memory_growth_below(proxy, BOUND):
        download_after_a_pause(proxy.connect(), file)
    assert len(file.requests) == 1


def test_a_download_is_stored_and_served_from_disk(lab, origin):
    proxy = lab.proxy({"delayed.refetch_rate": "10G"}, disk_size=sized("128M", "2560M"))
    file = origin.serve("/file", BODY)
    with memory_growth_below(proxy, BOUND):
        download_after_a_pause(proxy.connect(), file)
        wait_until(lambda: proxy.metric("delayed_pending") == 0, "all is stored", 10 * DEADLINE)
        assert download_after_a_pause(proxy.connect(), file).source == "disk"


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_waits_for_its_origin(proxy, origin, gate, chunked):
    def script(exchange):
        gate.wait()
        exchange.reply(200, {"X-Received": BODY.verify(exchange.pieces)})

    client, url = proxy.connect(), origin.on("/", script)
    with memory_growth_below(proxy, BOUND):
        upload = in_background(lambda: client.request("PUT", url, body=BODY, chunked=chunked))
        gate.await_arrivals()
        assert wait_until_steady(lambda: client.bytes_sent) < len(BODY)
        gate.open()
        assert upload.result()["X-Received"] == str(len(BODY))


def test_a_tunnel_waits_for_either_side(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port})
    origin.raw = lambda connection: connection.send_pieces(iter(connection.receive, b""))
    client = proxy.tunnel(origin.authority)
    with memory_growth_below(proxy, BOUND):
        sending = in_background(lambda: (client.send_pieces(BODY.pieces()), client.half_close()))
        assert wait_until_steady(lambda: client.bytes_sent) < len(BODY)
        assert BODY.verify(iter(client.receive, b"")) == len(BODY)
        sending.result()


def test_pipelined_hits_wait_for_their_client(proxy, origin):
    file, client = origin.serve("/file", Body(MIB)), proxy.connect()
    client.get(file.url)
    with memory_growth_below(proxy, BOUND):
        client.send(f"GET {file.url} HTTP/1.1\r\nHost: a\r\n\r\n" * 200)
        wait_until_steady(proxy.rss)
        assert all(client.read_reply().body == file.body for _ in range(200))
