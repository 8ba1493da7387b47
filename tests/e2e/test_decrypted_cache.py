"""The cache, as a client sees it from inside a decrypted connection."""

import base64
import json
import ssl
import subprocess

import pytest

from harness import (FRESH, KIB, MIB, STALE, Body, Https, Truncated, in_parallel, wait_until,
                     wait_until_steady)
from harness.client import span

RULES = "[rule listed]\nhost = listed.test\ndecrypt = yes\n"


@pytest.fixture
def origin(lab):
    return lab.tls_origin("listed.test")


@pytest.fixture
def https(lab, origin):
    return lab.https({"cache.collapse_timeout": "10m"}, rules=RULES)


def test_replies_are_stored_revalidated_and_served_in_an_outage(https, origin):
    file, stale = origin.serve("/file?a", Body(6 * KIB)), origin.serve("/stale", headers=STALE)
    origin.on("/file", file)
    assert [https.get(file.url).hit for _ in range(2)] == [False, True]
    assert (file.requests[0].target, file.requests[0]["Host"]) == ("/file?a", origin.authority)
    assert [https.get(stale.url).source for _ in range(2)] == ["uri-miss", "stale"]
    assert stale.requests[1].status == 304
    assert https.proxy.get(file.url).hit
    plain = file.url.replace("https", "http")
    assert https.proxy.get(plain, {"Cache-Control": "only-if-cached"}).status == 504

    origin.stop()
    https.proxy.restart()
    reply = https.get(file.url)
    assert (reply.source, reply.body) == ("disk", file.body)
    assert https.get(stale.url).body == stale.body


def test_bodies_of_any_size_pass_both_ways_in_a_pipeline(https, origin):
    sizes = [0, 1, 16 * KIB - 300, 16 * KIB, 16 * KIB + 1, 128 * KIB, 128 * KIB + 1, MIB + 1]
    files = [origin.serve(f"/{size}", Body(size)) for size in sizes]
    files[-1].chunked = True
    client = https.connect(origin.authority)
    for _ in "miss", "hit":
        client.send("".join(f"GET {f.path} HTTP/1.1\r\nHost: {client.site}\r\n\r\n" for f in files))
        assert [client.read_reply().body for _ in files] == [file.body for file in files]
    origin.on("/echo", lambda exchange: exchange.reply(200, body=exchange.read_body()))
    for chunked in False, True:
        assert client.request("PUT", "/echo", body=Body(MIB), chunked=chunked).body == Body(MIB)


def test_slices_serve_ranges_and_a_client_that_pauses(https, origin):
    file, client = origin.serve("/file", Body(16 * MIB)), https.connect(origin.authority)
    for is_hit in False, True:
        part = client.get("/file", span(5 * MIB + 7, MIB))
        assert (part.status, part.hit) == (206, is_hit)
        assert part.body == file.body[5 * MIB + 7:6 * MIB + 7]
        https.proxy.settle()
    reply = client.ask("GET", "/file").read_head()
    wait_until_steady(lambda: file.bytes_sent)
    assert file.body.verify(reply.pieces) == len(file.body)


@pytest.mark.threaded
def test_clients_on_both_loops_share_one_fetch(https, origin):
    file = origin.serve("/file", Body(2 * MIB))
    gate = file.hold(at=1000)
    clients = in_parallel(lambda _: https.connect(origin.authority), range(6))
    replies = [client.ask("GET", "/file").read_head() for client in clients]
    gate.open()
    assert in_parallel(lambda reply: file.body.verify(reply.pieces), replies) == [2 * MIB] * 6
    assert len(file.requests) == 1
    assert sum("collapsed" in reply.cache for reply in replies) == 5


def test_rules_apply_to_paths(lab, origin):
    https = lab.https(rules="[rule closed]\npath = ^/closed\naction = deny\n"
                            "[rule live]\npath = ^/live\naction = bypass\n"
                            + RULES + "ttl = 1h\nignore_query = yes\n")
    origin.serve("/live")
    origin.serve("/file", headers={})
    client = https.connect(origin.authority)
    assert [client.get("/live").source for _ in range(2)] == ["bypass", "bypass"]
    assert [client.get(f"/file?{n}").hit for n in range(2)] == [False, True]
    assert client.get("/closed").status == 403
    assert https.proxy.command("purge", "--pattern", "^https://").returncode == 0
    assert not https.get(origin.url("/file")).hit


def test_what_the_disks_had_no_time_for_is_fetched_again(lab, origin):
    https = lab.https({"storage.queue_threshold": 2, "storage.member_timeout": "10m",
                       "cache.memory": 0, "delayed.refetch_rate": "1G"}, rules=RULES)
    proxy, client = https.proxy, https.connect(origin.authority)
    filler, file = origin.serve("/filler", Body(MIB)), origin.serve("/file", Body(100 * KIB))
    proxy.faults.set(proxy.disks, "hang", "ws")
    wait_until(lambda: client.get(f"/filler?{len(filler.requests)}") and proxy.metric("shed_total"),
               "storing is put off")
    assert client.get("/file").body == file.body
    proxy.faults.clear()
    proxy.settle()
    assert len(file.requests) == 2
    assert client.get("/file").source == "disk"


def test_a_websocket_is_relayed(https, origin):
    def script(exchange):
        exchange.send_head(101, {"Connection": "Upgrade", "Upgrade": "websocket"})
        exchange.send(b"hello" + exchange.connection.read(len(message)))
        exchange.close()

    message = Body(3 * MIB)[:]
    origin.on("/chat", script)
    client = https.connect(origin.authority)
    client.ask("GET", "/chat", {"Connection": "Upgrade", "Upgrade": "websocket"})
    assert client.read_head().status == 101
    client.send(message)
    assert client.read_to_end() == b"hello" + message


def test_close_notify_tells_a_whole_body_from_a_broken_one(https, origin):
    whole, broken = origin.serve("/whole", Body(MIB), {}), origin.serve("/broken", Body(MIB), {})
    whole.chunked = broken.chunked = True
    broken.cut_at, gate = 2000, broken.hold(at=1000)
    reply = https.connect(origin.authority).request("GET", "/whole", version="HTTP/1.0")
    assert (reply["Content-Length"], reply.body) == (None, whole.body)
    reply = https.connect(origin.authority).ask("GET", "/broken", version="HTTP/1.0").read_head()
    gate.open()
    with pytest.raises((Truncated, ssl.SSLError)):
        reply.finish()


def test_the_login_of_the_connect_holds_inside_and_is_logged(lab, origin):
    passwords, log = lab.folder / "htpasswd", lab.folder / "access.log"
    subprocess.run(["htpasswd", "-cbB", passwords, "ada", "sesame"], check=True)
    https = lab.https({"proxy.auth_file": passwords, "log.access": log, "log.format": "json"},
                      rules=RULES)
    file = origin.serve("/file")
    assert https.proxy.connect(port=https.port).request("CONNECT", origin.authority).status == 407
    login = {"Proxy-Authorization": "Basic " + base64.b64encode(b"ada:sesame").decode()}
    client = https.connect(origin.authority, login)
    assert [client.get("/file?secret").hit for _ in range(2)] == [False, True]
    assert "Proxy-Authorization" not in file.requests[0]
    subprocess.run(["htpasswd", "-cbB", passwords, "ada", "changed"], check=True)
    assert https.proxy.command("reload").returncode == 0
    assert client.get("/file").status == 403

    https.proxy.stop()
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert sorted((line["url"], line["outcome"], line["user"]) for line in lines) == [
        (file.url, "denied", None), (f"{file.url}?", "memory_hit", "ada"),
        (f"{file.url}?", "miss", "ada"), (origin.authority, "denied", None)]


def test_nodes_with_cas_of_their_own_share_the_cache(lab, origin):
    cluster = lab.cluster({"origin.ca_file": lab.origin_ca_file}, size=0)
    a, b = [Https(cluster.add(rules=RULES, start=False)) for _ in range(2)]
    for node in cluster:
        node.start()
    cluster.settle()
    file = cluster.serve(origin, b.proxy, Body(2 * MIB), FRESH)
    replies = [https.get(file.url) for https in (a, b, a)]
    assert [(reply.hit, reply.body) for reply in replies] == [
        (False, file.body), (True, file.body), (True, file.body)]
    assert b.proxy.metric("cluster_served_total") >= 1
    assert len(file.requests) == 1
