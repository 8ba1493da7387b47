"""A shared fetch that hangs or breaks holds up only the client that it was made for."""

import pytest

from harness import FRESH, MIB, Body, Resource, Truncated, in_parallel, wait_until
from harness.client import span

pytestmark = pytest.mark.threaded

SETTINGS = {"cache.collapse_timeout": "200ms", "storage.queue_threshold": "off"}


@pytest.fixture
def proxy(lab):
    return lab.proxy(SETTINGS)


def hang_first_reply(origin, file, at, later_body=None):
    """Returns the gate that holds it. All later requests are answered in full."""
    gate = file.hold(at)
    later = Resource(file.url, later_body or file.body, file.headers, chunked=file.chunked)
    origin.on(file.path, lambda exchange: (later if file.requests else file)(exchange))
    return gate, later


def lead(proxy, file, gate, headers=None):
    client = proxy.connect().ask("GET", file.url, headers)
    gate.await_arrivals()
    return client


@pytest.mark.parametrize("size, at, etag, chunked", [
    (50_000, None, '"v1"', False),
    (50_000, 0, '"v1"', False),
    (50_000, 1000, None, False),
    (50_000, 1000, None, True),
    (4 * MIB, 2 * MIB + 9, '"v1"', False),
    (4 * MIB, 2 * MIB + 9, None, False),
    (4 * MIB, 2 * MIB + 9, None, True),
])
def test_followers_fetch_for_themselves(proxy, origin, size, at, etag, chunked):
    file = origin.serve("/file", Body(size), etag=etag)
    file.chunked = chunked
    gate, _ = hang_first_reply(origin, file, at)
    first = proxy.connect().ask("GET", file.url)
    wait_until(lambda: file.requests, "the origin has the first request")
    assert in_parallel(lambda _: proxy.get(file.url).body, range(5)) == [file.body] * 5
    gate.open()
    assert first.read_reply().body == file.body


@pytest.mark.parametrize("at", [None, 2 * MIB + 9], ids=["before its head", "within its body"])
def test_a_download_meets_a_gap_whose_fetch_hangs(proxy, origin, at):
    file = origin.serve("/file", Body(4 * MIB))
    proxy.get(file.url, span(MIB, MIB))
    file.requests.clear()
    gate, later = hang_first_reply(origin, file, at)
    lead(proxy, file, gate, span(2 * MIB, MIB))
    assert proxy.get(file.url).body == file.body
    assert all("Range" in request for request in later.requests)


def test_a_follower_whose_own_fetch_differs_stays_with_the_first(lab, origin):
    proxy = lab.proxy({**SETTINGS, "cache.collapse_timeout": "1s"})
    file = origin.serve("/file", Body(50_000), etag=None)
    gate, later = hang_first_reply(origin, file, 1000, Body(50_000, "other"))
    lead(proxy, file, gate)
    reply = proxy.connect().ask("GET", file.url).read_head()
    origin.await_requests(2)
    proxy.await_metric("origin_fetches", 1)
    assert proxy.get(file.url).body == later.body
    gate.open()
    assert reply.finish().body == (file.body if "collapsed" in reply.cache else later.body)


def test_followers_go_on_when_the_fetch_breaks_off(lab, origin):
    proxy = lab.proxy({**SETTINGS, "cache.collapse_timeout": "10m"})
    file = origin.serve("/file", Body(50_000), etag=None)
    file.cut_at = 2000
    gate, _ = hang_first_reply(origin, file, 1000)
    first = lead(proxy, file, gate).read_head()
    second = proxy.connect().ask("GET", file.url).read_head()
    gate.open()
    assert "collapsed" in second.cache and second.finish().body == file.body
    with pytest.raises(Truncated):
        first.finish()


@pytest.mark.parametrize("paused", [0, 1], ids=["the first", "the second"])
def test_a_paused_client_does_not_hold_a_body_that_is_not_stored(lab, origin, paused):
    proxy = lab.proxy({**SETTINGS, "cache.collapse_timeout": "500ms"}, disks=0)
    file = origin.serve("/file", Body(40 * MIB), FRESH, etag=None)
    gate = file.hold()
    clients = [lead(proxy, file, gate), proxy.connect().ask("GET", file.url)]
    proxy.await_read(clients)
    gate.open()
    for client in (clients[1 - paused], clients[paused]):
        assert file.body.verify(client.read_head().pieces) == len(file.body)


@pytest.mark.parametrize("at", [None, MIB + 9], ids=["before the head", "within the body"])
def test_a_follower_on_another_node(lab, origin, at):
    cluster = lab.cluster(SETTINGS, size=2)
    manager, other = cluster
    file = cluster.serve(origin, manager, Body(3 * MIB), etag=None)
    lead(manager, file, hang_first_reply(origin, file, at)[0])
    assert other.get(file.url).body == file.body
