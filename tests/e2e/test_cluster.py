"""Several nodes as one cache: where objects are kept, and how they reach the other nodes."""

import json
import random

import pytest

from harness import (FRESH, KIB, MIB, STALE, Body, Catalogue, hold_copy, in_background, in_parallel,
                     wait_until)


@pytest.mark.threaded
def test_an_object_is_fetched_once_though_all_nodes_are_asked_at_the_same_moment(lab, origin):
    cluster = lab.cluster()
    for manager, size in zip(cluster, (6 * KIB, 0, 3 * MIB + 1)):
        file = cluster.serve(origin, manager, Body(size))
        gate, before = file.hold(), cluster.metric("cluster_referred_total")
        replies = in_background(lambda: in_parallel(lambda n: n.get(file.url), [*cluster] * 3))
        wait_until(lambda: cluster.metric("cluster_referred_total") == before + 6, "all have asked")
        gate.open()
        assert all(reply.body == file.body for reply in replies.result())
        assert len(file.requests) == 1
        places = [cluster.explain(node, file.url)["cached"]["on_disk"] for node in cluster]
        assert places == [node is manager for node in cluster]

    files = Catalogue(origin, [KIB] * 30)
    in_parallel(files.fetch, cluster)
    assert [len(file.requests) for file in files.files] == [1] * 30


def test_a_remote_hit_leaves_a_copy_and_shows_wherever_hits_do(lab, origin):
    cluster = lab.cluster({"log.access": "access.log"}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a, headers={**FRESH, "Age": "100"})
    miss, remote, local = (b.get(file.url) for _ in range(3))
    assert (miss.source, remote.source, local.source) == ("uri-miss", "remote", "memory")
    assert "stored" in miss.cache and miss.body == remote.body == local.body == file.body
    assert int(remote["Age"]) >= 100 and int(local["Age"]) >= 100
    assert remote["Via"].count("wisecache)") == 1

    b.await_metric("requests_total", 3)
    assert b.metric("requests_total", "remote_hit") == 1 and a.metric("requests_total") == 0
    assert (a.metric("cluster_served_total"), b.metric("cluster_nodes", "in_touch")) == (2, 1)
    assert [(node["name"], node["state"], node["share"]) for node in b.status()["cluster"]["nodes"]
            ] == [("a", "in_touch", 0.5), ("b", "self", 0.5)]
    summary = b.command("status").stdout
    assert "1 remote hit" in summary and "a: in touch" in summary and "b: this node" in summary
    assert b.command("explain", file.url).stdout.split()[-2:] == ["Manager", "a"]
    b.stop()
    lines = [line.split() for line in (b.folder / "access.log").read_text().splitlines()]
    assert sorted((line[3], line[8]) for line in lines) == [
        ("TCP_HIT/200", "CARP/a"), ("TCP_MEM_HIT/200", "HIER_NONE/-"), ("TCP_MISS/200", "CARP/a")]


def test_a_single_machine_says_nothing_of_a_cluster(proxy, origin):
    assert "cluster" not in proxy.status() and "Cluster" not in proxy.command("status").stdout
    assert "manager" not in json.loads(proxy.command("explain", "--json", origin.url()).stdout)


def test_capacity_adds_up(lab, origin):
    cluster = lab.cluster({"cache.memory": "0"}, disk_size="32M")
    size = 96 * KIB
    count = int(2.5 * cluster.nodes[0].status()["storage"]["capacity_bytes"] / size)
    body = Body(size)
    urls = [origin.serve(f"/{number}", body).url for number in range(count)]
    clients = [node.connect() for node in cluster]
    for _ in range(2):
        asked = len(origin.requests)
        assert all(random.choice(clients).get(url).body == body for url in urls)
        for node in cluster:
            node.settle()
    assert len(origin.requests) - asked <= 0.05 * count


def test_http_works_through_the_manager_as_it_does_on_one_machine(lab, origin):
    cluster = lab.cluster(size=2)
    a, b = cluster

    large = cluster.serve(origin, a, Body(5 * MIB))
    for first, last in (2 * MIB + 5, 2 * MIB + 99), (10, 3 * MIB), (2 * MIB, 2 * MIB):
        reply = b.get(large.url, {"Range": f"bytes={first}-{last}"})
        assert reply.status == 206 and reply.body == large.body[first:last + 1]
        a.settle()
    assert reply.source == "remote" and large.bytes_sent == 4 * MIB

    small = cluster.serve(origin, a, b"0123456789")
    a.get(small.url)
    assert b.get(small.url, {"Range": "bytes=2-4"}).body == b"234"
    assert b.get(small.url, {"If-None-Match": '"v1"'}).status == 304
    assert b.request("HEAD", small.url)["Content-Length"] == "10" and len(small.requests) == 1

    def by_language(exchange):
        exchange.reply(200, {**FRESH, "Vary": "Accept-Language"},
                       exchange["Accept-Language"].encode())
    varied, asked = origin.on(cluster.path(origin, a), by_language), len(origin.requests)
    for language in "en", "fr":
        hold_copy(b, varied, {"Accept-Language": language})
    for node, language in (a, "en"), (b, "en"), (b, "fr"), (a, "fr"):
        assert node.get(varied, {"Accept-Language": language}).text == language
    assert len(origin.requests) == asked + 2

    stale = cluster.serve(origin, a, headers=STALE)
    assert [b.get(stale.url).cache["fwd-status"] for _ in range(2)] == ["200", "304"]

    private = cluster.serve(origin, a, headers={**FRESH, "Set-Cookie": "who=first"})
    assert [b.get(private.url)["Set-Cookie"] for _ in range(3)] == ["who=first", None, None]

    unstored = cluster.serve(origin, a, Body(300 * KIB), {"Cache-Control": "no-store"})
    unstored.chunked = True
    reply = b.get(unstored.url)
    assert reply.body == unstored.body and reply.cache["detail"] == "no-store"

    absent = cluster.serve(origin, a)
    assert b.get(absent.url, {"Cache-Control": "only-if-cached"}).status == 504
    assert absent.requests == []
    (b.folder / "urls").write_text(absent.url)
    assert b.command("prefetch", "urls").returncode == 0
    assert a.get(absent.url).hit and len(absent.requests) == 1


@pytest.mark.threaded
def test_a_body_streams_through_its_manager_and_a_cut_one_is_not_passed_off_as_whole(lab, origin):
    cluster = lab.cluster(size=2)
    a, b = cluster
    file = cluster.serve(origin, a, Body(12 * MIB))
    gate = file.hold(at=100 * KIB)
    reply = b.connect().ask("GET", file.url).read_head()
    assert reply.read_at_least(100 * KIB) == file.body[:100 * KIB]
    gate.open()
    assert reply.finish().body == file.body

    cut = cluster.serve(origin, a, Body(MIB), etag=None)
    gate, cut.cut_at, cut.chunked = cut.hold(at=KIB), 2 * KIB, True
    reply = b.connect().ask("GET", cut.url).read_head()
    gate.open()
    with pytest.raises(ConnectionError):
        reply.finish()


def test_the_manager_asks_a_holder_before_its_own_disk(lab, origin):
    cluster = lab.cluster()
    a, b, c = cluster
    a.settings["cache.memory"] = "0"
    a.restart()
    cluster.settle()
    file = cluster.serve(origin, a, Body(6 * KIB))
    hold_copy(b, file.url)
    reads = a.metric("member_reads_total")
    assert [c.get(file.url).source, a.get(file.url).source] == ["remote", "remote"]
    assert (a.metric("cluster_copies_recalled_total"), a.metric("member_reads_total")) == (2, reads)

    for holder in b, c:
        holder.settings["cache.memory"] = "0"
        holder.write_config()
        assert holder.command("reload").returncode == 0
    reply = a.get(file.url)
    assert reply.source == "disk" and reply.body == file.body and len(file.requests) == 1


@pytest.mark.threaded
@pytest.mark.parametrize("copies", ["single", "replicated"])
def test_a_remote_hit_moves_or_copies_the_object(lab, origin, copies):
    cluster = lab.cluster({"cluster.copies": copies})
    a, b, c = cluster
    file, asked = cluster.serve(origin, a, Body(6 * KIB)), {a}
    a.get(file.url)
    for node in b, c, a, b:
        reply = node.get(file.url)
        is_new = copies == "single" or node not in asked
        assert reply.body == file.body and reply.source == ("remote" if is_new else "memory")
        asked.add(node)
        holders = {each for each in cluster
                   if cluster.explain(each, file.url)["cached"]["in_memory"]}
        assert holders == ({node} if copies == "single" else asked)
    in_parallel(lambda node: [node.get(file.url) for _ in range(20)], cluster)
    assert len(file.requests) == 1


def test_a_node_whose_rules_differ_fetches_for_itself(lab, origin):
    cluster = lab.cluster(size=1)
    b = cluster.add(rules="[rule bare]\nhost = 127.0.0.1\nignore_query = yes\n")
    cluster.settle()
    url = next(url for url in (origin.answer(f"/{n}", 200, FRESH) + "?q" for n in range(999))
               if cluster.manager(url, asking=b) is not b)
    reply = b.get(url)
    assert reply.status == 200 and reply.cache["detail"] == "cluster"


def test_other_nodes_do_not_count_as_clients(lab, origin):
    cluster = lab.cluster({"proxy.max_connections": 4}, size=2)
    a, b = cluster
    file = cluster.serve(origin, a)
    gate = file.hold()
    waiting = [b.connect().ask("GET", file.url) for _ in range(4)]
    b.await_metric("cluster_referred_total", 4)
    gate.await_arrivals()
    assert a.get(origin.answer(cluster.path(origin, a))).status == 200
    gate.open()
    assert [client.read_reply().body for client in waiting] == [file.body] * 4
