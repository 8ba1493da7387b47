"""Many clients, on both loops, asking for one object at once."""

import pytest

from harness import FRESH, MIB, STALE, Body, Gate, Truncated, in_parallel

pytestmark = pytest.mark.threaded


@pytest.fixture
def proxy(lab):
    """Followers never lose patience, so a wait that should not happen fails the test."""
    return lab.proxy({"cache.collapse_timeout": "10m", "storage.queue_threshold": "off"})


def crowd(proxy, url, count, headers=None):
    clients = [proxy.connect().ask("GET", url, headers) for _ in range(count)]
    proxy.await_read(clients)
    return clients


def bodies(clients):
    return in_parallel(lambda client: client.read_reply().body, clients)


@pytest.mark.parametrize("size, chunked", [(50_000, False), (50_000, True), (10 * MIB, False)])
def test_25_clients_share_one_fetch_and_get_bytes_as_they_arrive(proxy, origin, size, chunked):
    file = origin.serve("/file", Body(size))
    file.chunked, gate = chunked, file.hold(at=1000)
    replies = [client.read_head() for client in crowd(proxy, file.url, 25)]
    assert [reply.read_at_least(1000) for reply in replies] == [file.body[:1000]] * 25
    gate.open()
    ends = in_parallel(lambda reply: file.body.verify(reply.pieces, 1000), replies)
    assert ends == [size] * 25
    assert [request["Range"] for request in file.requests] == [None]
    assert sum("collapsed" in reply.cache for reply in replies) == 24


def test_clients_that_come_before_the_head_wait_for_it(proxy, origin):
    file = origin.serve("/file", headers={**FRESH, "Set-Cookie": "id=1"})
    gate = file.hold()
    clients = crowd(proxy, file.url, 25)
    gate.open()
    replies = [client.read_reply() for client in clients]
    assert [reply.body for reply in replies] == [b"content"] * 25
    assert len(file.requests) == 1
    assert sum("Set-Cookie" in reply for reply in replies) == 1


def test_a_late_client_reads_from_the_start(proxy, origin):
    file = origin.serve("/file", Body(24 * MIB))
    gate = file.hold(at=20 * MIB)
    replies = []
    for _ in range(2):
        replies.append(proxy.connect().ask("GET", file.url).read_head())
        replies[-1].read_at_least(20 * MIB)
    gate.open()
    assert in_parallel(lambda reply: reply.finish().body, replies) == [file.body] * 2
    assert len(file.requests) == 1


@pytest.mark.parametrize("at", [None, 1000], ids=["before the head", "within the body"])
def test_the_first_client_disconnects(proxy, origin, at):
    file = origin.serve("/file", Body(3 * MIB))
    gate, first = file.hold(at), proxy.connect().ask("GET", file.url)
    gate.await_arrivals()
    others = crowd(proxy, file.url, 5)
    first.reset()
    gate.open()
    assert bodies(others) == [file.body] * 5
    assert len(file.requests) == 1


def test_the_first_client_reads_nothing_until_the_others_have_finished(proxy, origin):
    file = origin.serve("/file", Body(40 * MIB))
    gate, first = file.hold(), proxy.connect().ask("GET", file.url)
    gate.await_arrivals()
    others = crowd(proxy, file.url, 2)
    gate.open()
    assert bodies(others) == [file.body] * 2
    assert first.read_reply().body == file.body


def test_followers_of_a_private_reply_each_fetch_their_own_in_parallel(proxy, origin):
    first_gate, gate = Gate(), Gate()

    def script(exchange):
        (first_gate if exchange is origin.requests[0] else gate).wait()
        exchange.reply(200, {"Cache-Control": "private"}, exchange["X-User"].encode())

    url = origin.on("/", script)
    clients = [proxy.connect().ask("GET", url, {"X-User": n}) for n in range(10)]
    proxy.await_read(clients)
    first_gate.open()
    gate.await_arrivals(9)
    gate.open()
    assert bodies(clients) == [b"%d" % n for n in range(10)]


def test_a_key_known_to_be_uncacheable_skips_the_wait(proxy, origin):
    file = origin.serve("/file", headers={"Cache-Control": "no-store"})
    proxy.get(file.url)
    gate = file.hold()
    clients = crowd(proxy, file.url, 10)
    gate.await_arrivals(10)
    gate.open()
    assert bodies(clients) == [b"content"] * 10

    file.headers = FRESH
    assert [proxy.get(file.url).hit for _ in range(2)] == [False, True]


def test_followers_get_their_own_variant(proxy, origin, gate):
    def script(exchange):
        gate.wait()
        exchange.reply(200, {**FRESH, "Vary": "X-Kind"}, exchange["X-Kind"].encode())

    url = origin.on("/", script)
    clients = [proxy.connect().ask("GET", url, {"X-Kind": kind}) for kind in "ab" * 5]
    proxy.await_read(clients)
    gate.open()
    assert bodies(clients) == [b"a", b"b"] * 5
    assert len(origin.requests) == 2


def test_revalidations_are_collapsed(proxy, origin):
    file = origin.serve("/file", headers=STALE)
    proxy.get(file.url)
    file.headers = {**FRESH, "ETag": '"v1"'}
    gate = file.hold()
    clients = crowd(proxy, file.url, 20)
    gate.open()
    assert bodies(clients) == [b"content"] * 20
    assert [request.status for request in file.requests] == [200, 304]


def test_slices_are_collapsed(proxy, origin):
    file = origin.serve("/file", Body(100 * MIB))
    for round, start in enumerate((50 * MIB, 70 * MIB), 1):
        gate, starts = file.hold(), range(start, start + 10_000, 1000)
        clients = [proxy.connect().ask("GET", file.url, {"Range": f"bytes={n}-{n + 9}"})
                   for n in starts]
        proxy.await_read(clients)
        gate.open()
        assert bodies(clients) == [file.body[n:n + 10] for n in starts]
        assert len(file.requests) == round


def test_a_range_far_ahead_does_not_wait_for_a_slow_download(proxy, origin):
    file = origin.serve("/file", Body(100 * MIB))
    file.hold(at=1000)
    proxy.connect().ask("GET", file.url).read_head()
    assert proxy.get(file.url, {"Range": "bytes=-10"}).body == file.body[-10:]


def test_a_follower_stops_waiting_for_a_silent_origin(lab, origin, gate):
    proxy = lab.proxy({"cache.collapse_timeout": "200ms"})
    proxy.connect().ask("GET", origin.on("/", lambda exchange: gate.wait()))
    gate.await_arrivals()
    assert proxy.get(origin.answer("/")).body == b"content"


def test_followers_are_answered_when_the_fetch_fails(proxy, origin, gate):
    clients = crowd(proxy, origin.on("/", lambda exchange: (gate.wait(), exchange.close())), 10)
    gate.open()
    assert [client.read_reply().status for client in clients] == [502] * 10


def test_every_follower_can_tell_that_the_body_was_cut(proxy, origin):
    file = origin.serve("/file", Body(10_000), etag=None)
    file.chunked, file.cut_at, gate = True, 5000, file.hold(at=1000)
    replies = [client.read_head() for client in crowd(proxy, file.url, 10)]
    gate.open()
    for reply in replies:
        with pytest.raises(Truncated):
            reply.finish()


def test_a_304_to_one_clients_cookie_confirms_nothing_for_another(proxy, origin):
    gate = Gate()

    def personal_page(exchange):
        tag = f'"{exchange["Cookie"]}"'
        if exchange["If-None-Match"] == tag:
            gate.wait()
            exchange.reply(304, {**STALE, "ETag": tag})
        else:
            exchange.reply(200, {**STALE, "ETag": tag}, exchange["Cookie"].encode())

    url = origin.on("/me", personal_page)
    proxy.get(url, {"Cookie": "a"})
    first = crowd(proxy, url, 1, {"Cookie": "a"})
    gate.await_arrivals()
    second = crowd(proxy, url, 1, {"Cookie": "b"})
    gate.open()
    assert bodies(first + second) == [b"a", b"b"]
