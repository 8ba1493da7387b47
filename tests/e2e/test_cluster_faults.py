"""Nodes that die, hang, leave and come back, and an etcd that does."""

import signal

import pytest

from harness import HASTY, KIB, MIB, Body, Traffic, hold_copy, in_background, wait_until


def renew(file):
    """Changes the body but not the validator, so that only a real purge can show the change."""
    file.body = b"renewed " + file.body


@pytest.mark.threaded
def test_killing_a_node_under_load_fails_no_transfer_of_another(lab, origin):
    cluster = lab.cluster({"cluster.member_timeout": "3s"})
    a, b, c = cluster
    known = [cluster.serve(origin, manager, Body(6 * KIB)) for manager in [*cluster] * 3]
    doomed, spared, unanswered = (cluster.serve(origin, manager, Body(2 * MIB), etag=None)
                                  for manager in (c, b, c))
    gates = [doomed.hold(at=KIB), spared.hold(at=KIB), unanswered.hold()]
    through_c, through_b = (a.connect().ask("GET", f.url).read_head() for f in (doomed, spared))
    waiting = in_background(lambda: a.get(unanswered.url))
    gates[2].await_arrivals()
    with Traffic(a, origin, known, only_known=True) as at_a, \
            Traffic(b, origin, known, only_known=True) as at_b:
        c.kill()
        for gate in gates:
            gate.open()
        at_a.await_replies(100)
        at_b.await_replies(100)
    assert through_c.finish().body == doomed.body
    assert through_b.finish().body == spared.body and waiting.result().body == unanswered.body

    cluster.settle()
    assert [b.get(known[2].url).hit for _ in range(2)][1]
    a.await_log("c has left")
    assert all(len(file.requests) == 1 for file in known[0::3] + known[1::3])


@pytest.mark.parametrize("ending", ["stop", "kill", "hand_over"])
def test_downloads_go_on_from_the_origin_when_their_manager_goes(lab, origin, ending):
    limits = {"proxy.shutdown_timeout": 0, "proxy.restart_timeout": 0}
    a, b = cluster = lab.cluster(limits, size=2)
    body, at = Body(300 * KIB), 100 * KIB
    files = [cluster.serve(origin, a, body, etag=etag) for etag in ['"1"'] * 4 + [None] * 6]
    tagged, ranged, deaf, retagged, bare, bare_range, unsized, now_unsized, changed, longer = files
    unsized.chunked, deaf.ranges = True, False
    spans = {ranged.url: slice(KIB, 200 * KIB), bare_range.url: slice(KIB, 200 * KIB)}
    gates, replies = [file.hold(at=at) for file in files], {}
    for file in files:
        headers = {"Range": f"bytes={KIB}-{200 * KIB - 1}" if file.url in spans else None}
        replies[file.url] = b.connect().ask("GET", file.url, headers).read_head()
        replies[file.url].read_at_least(at - KIB * (file.url in spans))
        file.gate = None  # for the requests that are to come
    changed.body = Body(len(body), "other")
    retagged.replace(changed.body, '"2"')
    longer.body, longer.chunked, now_unsized.chunked = body[:] + b"more", True, True

    getattr(a, ending)()
    for file in tagged, ranged, bare, bare_range, unsized, deaf, now_unsized:
        assert replies[file.url].finish().body == body[spans.get(file.url, slice(None))]
    assert tagged.requests[-1]["Range"] == f"bytes={at}-{len(body) - 1}"
    for file in changed, retagged, longer:
        with pytest.raises(ConnectionError):
            replies[file.url].finish()
    assert [replies[file.url].body for file in (changed, retagged)] == [body[:at]] * 2
    for gate in gates:
        gate.open()


def test_a_download_goes_on_from_the_origin_when_its_manager_hangs(lab, origin):
    a, b = cluster = lab.cluster(HASTY, size=2)
    gate = (file := cluster.serve(origin, a, Body(300 * KIB))).hold(at=KIB)
    reply = b.connect().ask("GET", file.url).read_head()
    a.freeze()
    gate.open()
    assert reply.finish().body == file.body


def test_a_restarted_node_finishes_what_it_sends_to_others_and_keeps_its_urls(lab, origin):
    a, b = cluster = lab.cluster({"cache.memory": "4M", "storage.queue_threshold": "off"}, size=2)
    file = cluster.serve(origin, a, Body(16 * MIB), etag=None)
    assert b.get(file.url).body == file.body
    a.settle()
    replies = [node.connect().ask("GET", file.url).read_head() for node in cluster]
    for node in cluster:
        node.hand_over()
        cluster.settle()
    assert all(reply.finish().body == file.body for reply in replies)
    assert b.get(file.url).hit and len(file.requests) == 1


def test_a_hung_manager_fails_no_request_and_its_copies_outlive_it_by_a_lease_only(lab, origin):
    cluster = lab.cluster({"cluster.timeout": "2s", "cluster.lease": "1s"}, size=2)
    a, b = cluster
    held, new = cluster.serve(origin, a), cluster.serve(origin, a)
    hold_copy(b, held.url)
    a.freeze()
    reply = b.get(new.url)
    assert reply.body == new.body and reply.cache["detail"] == "cluster"
    assert not b.get(held.url).hit
    wait_until(lambda: cluster.state(b, of=a) == "silent", "b has given up on a")
    renew(held)
    assert b.command("purge", held.url).returncode == 0
    a.thaw()
    cluster.settle()
    for node in cluster:
        wait_until(lambda: node.get(held.url).body == held.body, "the purge has arrived")


def test_a_slow_origin_is_not_taken_for_a_hung_manager(lab, origin):
    cluster = lab.cluster({"cluster.timeout": "2s"}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a)
    gate, beats = file.hold(), b.metric("cluster_pulses_total")
    reply = in_background(lambda: b.get(file.url))
    wait_until(lambda: b.metric("cluster_pulses_total") > beats + 55, "the timeout has passed")
    gate.open()
    assert "stored" in reply.result().cache and len(file.requests) == 1


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_node_that_rejoins_keeps_its_cache_but_not_what_was_purged_meanwhile(lab, origin, end):
    cluster = lab.cluster()
    a, b, c = cluster
    kept, *files = (cluster.serve(origin, c) for _ in range(5))
    purged, selected, posted, reloaded = files
    for file in kept, *files:
        c.get(file.url)
    c.request("PURGE", origin.url("/nothing"))  # which waits for a commit
    getattr(c, end)()
    for file in files:
        renew(file)
    assert a.command("purge", purged.url).returncode == 0
    assert b.command("purge", "--pattern", f"{selected.url}$").returncode == 0
    assert a.request("POST", posted.url, body=b"").status == 200
    assert b.get(reloaded.url, {"Cache-Control": "max-age=0"}).body == reloaded.body
    for witness in a, b:
        witness.restart()

    c.start()
    assert [c.get(file.url).body for file in files] == [file.body for file in files]
    cluster.settle()
    assert c.get(kept.url).source == "disk"
    wait_until(lambda: cluster.etcd.keys("/wisecache/mail/") == [], "the handoffs are read")


def test_a_node_does_not_bring_back_what_another_has_managed_since(lab, origin):
    cluster = lab.cluster({"cluster.member_timeout": "3s"}, size=1)
    a, files = cluster.nodes[0], [origin.serve(f"/{number}") for number in range(40)]
    for file in files:
        a.get(file.url)
    b = cluster.add()
    cluster.settle()
    moved = [file for file in files if cluster.manager(file.url) is b]
    assert 0 < len(moved) < len(files)
    for file in moved:
        renew(file)
        assert b.request("PURGE", file.url).status == 404
    b.stop()
    cluster.settle()
    assert all(a.get(file.url).body == file.body for file in files)
    assert all(len(file.requests) == 1 + (file in moved) for file in files)


def test_a_node_that_shrinks_does_not_hand_back_what_was_purged_under_it(lab, origin):
    cluster = lab.cluster(size=1)
    a, file = cluster.nodes[0], origin.serve("/file")
    a.get(file.url)
    b = cluster.add({"cache.memory": "16T"}, disks=0)
    cluster.settle()
    renew(file)
    assert cluster.manager(file.url) is b and b.request("PURGE", file.url).status == 404
    b.settings["cache.memory"] = "0"
    b.restart()
    cluster.settle()
    assert cluster.manager(file.url) is a and a.get(file.url).body == file.body


def test_what_a_request_from_before_a_join_stores_after_it_is_not_trusted(lab, origin, gate):
    cluster = lab.cluster(size=2)
    a, b = cluster
    path = cluster.path(origin, b)
    b.stop()
    cluster.settle()
    url = origin.on(path, lambda exchange: (gate.wait(), exchange.close()))
    leader = a.connect().ask("GET", url)
    gate.await_arrivals()
    follower = a.connect().ask("GET", url)
    a.await_read([follower])
    file = origin.serve(path)
    b.start()
    cluster.settle()
    gate.open()
    assert leader.read_reply().status == 502 and follower.read_reply().body == file.body
    renew(file)
    assert b.request("PURGE", url).status == 404
    b.stop()
    cluster.settle()
    assert a.get(url).body == file.body


def test_a_write_that_ends_while_its_node_is_stopping_reaches_the_next_manager(lab, origin):
    cluster = lab.cluster({"proxy.shutdown_timeout": "1min"}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a)
    gate = file.hold()
    writer = a.connect().ask("POST", file.url, body=b"")
    gate.await_arrivals()
    file.gate = None
    a.signal(signal.SIGTERM)
    cluster.settle(b)
    assert [b.get(file.url).hit for _ in range(2)] == [False, True]
    renew(file)
    gate.open()
    assert writer.read_reply().status == 200
    a.await_exit()
    assert b.get(file.url).body == file.body


def test_a_purge_of_a_selection_waits_for_a_node_whose_store_has_failed(lab, origin):
    cluster = lab.cluster(size=2)
    a, b = cluster
    b.faults.set(b.disks, "eio")
    b.get(cluster.serve(origin, b).url)
    wait_until(lambda: b.status()["storage"]["state"] == "failed", "the store has failed")
    assert a.command("purge", "--host", "127.0.0.1").returncode == 0
    wait_until(lambda: cluster.state(b) == "suspended", "b has the handoff")
    assert len(cluster.etcd.keys("/wisecache/mail/b/")) == 1


def test_a_token_expires_and_a_dead_holder_holds_nobody_up(lab, origin):
    cluster = lab.cluster({"cluster.token_time": "500ms"}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a)
    assert b.request("POST", file.url, body=b"").status == 200
    assert a.metric("cluster_tokens_granted_total") == 1
    b.kill()
    assert a.get(file.url).body == file.body
    wait_until(lambda: a.get(file.url).hit, "the token has expired")


def test_writes_under_a_token_reach_a_manager_that_has_forgotten_it(lab, origin):
    cluster = lab.cluster({"cluster.timer": "5s"}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a)
    for _ in range(2):
        assert b.request("POST", file.url, body=b"").status == 200
    assert b.metric("cluster_writes_covered_total") == 1
    b.freeze()
    a.restart()
    assert [a.get(file.url).hit for _ in range(2)] == [False, True]
    b.thaw()
    renew(file)
    wait_until(lambda: a.get(file.url).body == file.body, "the write has arrived")


def test_with_etcd_down_the_nodes_go_on_as_one_cache(lab, origin):
    cluster = lab.cluster({"cluster.member_timeout": "2s"})
    a, b, c = cluster
    old, new = cluster.serve(origin, a), cluster.serve(origin, c)
    hold_copy(b, old.url)
    cluster.etcd.kill()
    wait_until(lambda: a.metric("cluster_etcd_fault") == 1, "etcd is missed")
    beats = a.metric("cluster_pulses_total")
    wait_until(lambda: a.metric("cluster_pulses_total") > beats + 2 * 50, "the lease is over")
    assert all(node.get(file.url).body == file.body for node in cluster for file in (old, new))
    assert len(old.requests) == len(new.requests) == 1
    renew(old)
    assert c.command("purge", old.url).returncode == 0
    wait_until(lambda: b.get(old.url).body == old.body, "the purge has arrived")

    c.kill()
    refusal = a.command("purge", new.url)
    assert refusal.returncode == 1 and "neither directly nor through etcd" in refusal.stderr
    renew(new)
    cluster.etcd.start()
    wait_until(lambda: a.metric("cluster_writes_pending") == 0, "the purge is handed off")
    c.start()
    assert c.get(new.url).body == new.body


def test_a_node_that_starts_without_etcd_serves_alone_and_joins_later(lab, origin):
    cluster = lab.cluster(HASTY, size=0, etcd=lab.etcd(start=False))
    a, file = cluster.add(), origin.serve("/file")
    assert cluster.state(a) == "alone" and [a.get(file.url).hit for _ in range(2)] == [False, True]
    assert "etcd" in a.command("status").stdout
    cluster.etcd.start()
    cluster.settle()
    # It could hear of no purge while it was alone.
    assert [a.get(file.url).hit for _ in range(2)] == [False, True]


def test_the_store_of_a_single_machine_serves_on_in_a_cluster_and_after_it(lab, origin):
    cluster = lab.cluster(size=0)
    a, before, during = cluster.add(start=False), origin.serve("/before"), origin.serve("/during")
    joined = a.settings
    alone = {key: value for key, value in joined.items() if not key.startswith("cluster.")}
    for settings, hits in (alone, []), (joined, [before]), (alone, [before, during]):
        a.settings = settings
        a.start()
        assert all(a.get(file.url).source == "disk" for file in hits)
        a.get((during if hits else before).url)
        a.stop()
