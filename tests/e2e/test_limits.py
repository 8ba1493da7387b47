"""The limits on sizes, on connections, and on idle or slow clients and origins."""

import select

import pytest

from harness import GIB, KIB, Body, Truncated, wait_until

SHORT = "500ms"


def test_the_size_of_a_head_is_limited(proxy, origin):
    url = origin.answer("/")
    assert proxy.get(url, {"X-Large": "x" * (60 * KIB)}).status == 200
    assert proxy.get(url, {"X-Large": "x" * (64 * KIB)}).status == 431


def test_a_head_without_end_is_refused(proxy, origin):
    client = proxy.connect()
    client.send(f"GET {origin.url()} HTTP/1.1\r\nX-Large: " + "x" * (100 * KIB))
    assert client.read_reply().status == 431
    assert client.was_closed()


def test_the_number_of_fields_is_limited(proxy, origin):
    url = origin.answer("/")
    assert proxy.get(url, [("X", "x")] * 190).status == 200
    assert proxy.get(url, [("X", "x")] * 200).status == 431


def test_the_length_of_a_target_is_limited(proxy, origin):
    file = origin.serve("/file")
    assert [proxy.get(file.url + "?" + "x" * 16000).hit for _ in range(2)] == [False, True]
    assert proxy.get(file.url + "?" + "x" * (16 * KIB)).status == 414


def test_connections_beyond_the_limit_get_503(lab, origin):
    proxy = lab.proxy({"proxy.max_connections": 8, "proxy.evict_after": "1h"})
    url = origin.answer("/")
    clients = [proxy.connect() for _ in range(8)]
    assert [client.get(url).status for client in clients] == [200] * 8
    assert proxy.get(url).status == 503
    assert proxy.metric("connections_refused_total") == 1
    clients[0].close()
    wait_until(lambda: proxy.get(url).status == 200, "there is room again")


def test_the_limit_on_connections_stays_below_that_on_descriptors(lab, origin):
    proxy, file = lab.proxy({"proxy.evict_after": "1h"}, start=False), origin.serve("/file")
    proxy.launcher = ["prlimit", "--nofile=512:512"]
    proxy.start().get(file.url)
    statuses = []
    for _ in range(600):
        client = proxy.connect()
        statuses.append(client.get(file.url).status)
        if statuses[-1] == 503:
            client.close()
    assert set(statuses) == {200, 503}
    assert proxy.admin("/healthz").status == 200
    proxy.close_clients()
    wait_until(lambda: proxy.get(file.url).status == 200, "there is room again")


def test_a_head_that_trickles_in_gets_408(lab, origin):
    client = lab.proxy({"proxy.head_timeout": SHORT}).connect()
    client.send(f"GET {origin.url()} HTTP/1.1\r\nX-Slow: ")

    def answered():
        if select.select([client.socket], [], [], 0)[0]:
            return True
        client.send("x")

    wait_until(answered, "the proxy has lost patience")
    assert client.read_reply().status == 408
    assert client.was_closed()


def test_a_client_that_never_speaks_is_dropped(lab):
    proxy = lab.proxy({"proxy.head_timeout": SHORT, "proxy.idle_timeout": SHORT})
    said = proxy.connect().read_to_end()
    assert said == b"" or said.startswith(b"HTTP/1.1 408")


def test_an_idle_connection_is_closed_without_a_word(lab, origin):
    client = lab.proxy({"proxy.idle_timeout": "1s"}).connect()
    assert client.get(origin.answer("/")).status == 200
    assert client.read_to_end() == b""


def test_a_stalled_upload_gets_408(lab, origin):
    proxy = lab.proxy({"proxy.stall_timeout": SHORT})
    client = proxy.connect().ask("PUT", origin.answer("/"), {"Content-Length": 10})
    client.send("12345")
    assert client.read_reply().status == 408
    assert client.was_closed()


def test_a_client_that_stops_reading_is_dropped(lab, origin):
    proxy = lab.proxy({"proxy.stall_timeout": SHORT})
    file = origin.serve("/file", Body(GIB), {"Cache-Control": "no-store"})
    reply = proxy.connect().ask("GET", file.url).read_head()
    wait_until(lambda: origin.connections[0].closed, "the fetch has ended")
    with pytest.raises(Truncated):
        reply.finish()


def test_a_silent_origin_gives_504(lab, origin):
    proxy, file = lab.proxy({"origin.stall_timeout": SHORT}), origin.serve("/file")
    file.hold()
    assert proxy.get(file.url).status == 504


def test_an_origin_that_stalls_within_the_body_is_cut(lab, origin):
    proxy = lab.proxy({"origin.stall_timeout": "2s"})
    file = origin.serve("/file", Body(1000), etag=None)
    file.hold(at=500)
    with pytest.raises(Truncated):
        proxy.get(file.url)


def test_a_client_is_not_blamed_for_a_slow_origin(lab, origin):
    proxy = lab.proxy({"proxy.stall_timeout": SHORT})
    file = origin.serve("/file", Body(1000))
    gate = file.hold(at=500)
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(500)
    later = proxy.connect().ask("PUT", origin.answer("/"), {"Content-Length": 10})
    assert later.read_reply().status == 408
    gate.open()
    assert reply.finish().body == file.body
