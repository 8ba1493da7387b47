"""The admin port, as monitors, browsers and scripts use it, and the access log."""

import json
import os
import re
import signal
import socket
import stat
from urllib.parse import urlencode

import pytest

from harness import (KIB, MIB, ROOT, Body, Client, add_address, in_namespace, in_parallel,
                     wait_until)


def token_file(proxy):
    return proxy.folder / "state" / "admin.token"


def bearer(proxy):
    return {"Authorization": f"Bearer {token_file(proxy).read_text().strip()}"}


def form(**params):
    return urlencode(params, doseq=True).encode()


def cached(proxy, origin, path="/a"):
    url = origin.serve(path, Body(6 * KIB)).url
    proxy.get(url)
    assert proxy.get(url).hit
    return url


def error_of(reply):
    return json.loads(reply.body)["error"]


# Reading


def test_health(proxy):
    assert proxy.admin("/healthz?monitor=1").body == b"ok\n"
    with Client("127.0.0.1", proxy.admin_port) as client:
        reply = client.request("HEAD", "/healthz")
        assert (reply.status, reply["Content-Length"]) == (200, "3")
        assert client.socket.recv(1) == b""


def test_status_counts_hits_and_lists_the_members(proxy, origin):
    cached(proxy, origin)
    wait_until(lambda: proxy.status()["requests"]["total"] == 2, "both requests are counted")
    status = proxy.status()
    assert status["requests"]["hits"] == status["requests"]["outcomes"]["memory_hit"] == 1
    assert 6 * KIB <= status["sent_bytes"]["hits"] < status["sent_bytes"]["total"]
    assert 6 * KIB <= status["memory"]["used_bytes"] < status["memory"]["limit_bytes"] == 256 * MIB
    storage = status["storage"]
    assert storage["state"] == "healthy"
    assert storage["queue"]["threshold"] == 64 // 4 // 2
    assert [(member["path"], member["state"]) for member in storage["members"]] == [
        (str(disk), "online") for disk in proxy.disks]


def test_a_memory_cache_is_healthy_with_no_members(lab):
    proxy = lab.proxy(disks=0)
    storage = proxy.status()["storage"]
    assert (storage["state"], storage["members"]) == ("healthy", [])
    assert proxy.metric("small_writes_total") == 0


def test_the_promised_metrics_count(proxy, origin):
    cached(proxy, origin)
    proxy.get(origin.answer("/secret", headers={"Cache-Control": "no-store"}))
    proxy.await_metric("requests_total", 3)
    wait_until(lambda: proxy.metric("member_writes_total") > 0, "the members have been written")
    metrics = proxy.metrics()
    assert metrics['wisecache_requests_total{outcome="memory_hit"}'] == 1
    assert metrics['wisecache_sent_bytes_total{outcome="memory_hit"}'] >= 6 * KIB
    assert metrics['wisecache_unstored_total{reason="no-store"}'] == 1
    assert metrics['wisecache_store_state{state="healthy"}'] == 1
    assert {f"wisecache_{name}" for name in [
        "delayed_recorded_total", "delayed_pending", "small_writes_total", "store_wraps_total",
        'member_reads_total{member="0"}', 'member_writes_total{member="3"}',
        "repaired_blocks_total", "disk_queue_pending_writes"]} <= metrics.keys()


def test_metrics_keep_to_the_exposition_format(proxy):
    reply = proxy.admin("/metrics")
    assert reply["Content-Type"].startswith("text/plain; version=0.0.4")
    names = []
    for family in reply.text.split("# HELP ")[1:]:
        help_line, type_line, *samples = family.splitlines()
        name = re.fullmatch(r"(wisecache_[a-z_]+) [^\\]+", help_line)[1]
        if name == "wisecache_reply_latency_seconds":
            assert type_line == f"# TYPE {name} histogram"
            continue  # test_monitoring.py looks at its samples
        assert type_line == f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
        label = r'[a-z]+="[\w.-]+"'
        assert samples
        for sample in samples:
            assert re.fullmatch(rf"{name}(\{{{label}(,{label})*\}})? (\d+|\+Inf)", sample)
        assert len({sample.split()[0] for sample in samples}) == len(samples)
        names.append(name)
    assert len(set(names)) == len(names) > 50


def test_the_page_has_a_strict_policy_and_working_links(lab):
    proxy = lab.proxy(disks=0)
    reply = proxy.admin("/")
    assert reply["Content-Type"].startswith("text/html")
    assert reply.body == (ROOT / "proxy/admin/dashboard/index.html").read_bytes()
    policy = reply["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    for link in re.findall(r'(?:href|src)="([^"#]+)"', reply.text):
        assert proxy.admin(link).status == 200


@pytest.mark.threaded
def test_figures_can_be_read_under_load(proxy, origin):
    url = cached(proxy, origin)

    def work(target):
        for _ in range(20):
            assert (proxy.get if target == url else proxy.admin)(target).status == 200

    paths = ["/", "/list", "/traffic", "/status", "/metrics", f"/explain?url={url}"]
    in_parallel(work, [url] * 4 + paths)
    proxy.await_metric("requests_total", 2 + 4 * 20)


# The token


def test_the_token_is_private_and_outlasts_a_restart(lab):
    proxy = lab.proxy(disks=0)
    token = token_file(proxy).read_text()
    assert stat.S_IMODE(token_file(proxy).stat().st_mode) == 0o600
    proxy.restart()
    assert token_file(proxy).read_text() == token
    proxy.stop()
    assert token.strip() not in proxy.log


@pytest.mark.parametrize("spoil", [lambda file: file.chmod(0o644),
                                   lambda file: file.write_text("")], ids=["exposed", "damaged"])
def test_a_token_that_is_exposed_or_damaged_is_replaced(lab, spoil):
    proxy = lab.proxy(disks=0)
    old = bearer(proxy)
    spoil(token_file(proxy))
    proxy.restart()
    proxy.await_log("has been replaced")
    assert stat.S_IMODE(token_file(proxy).stat().st_mode) == 0o600
    assert proxy.admin("/purge", "POST", old, form(url="http://a.test/")).status == 401
    assert proxy.admin("/purge", "POST", bearer(proxy), form(url="http://a.test/")).status == 200


def test_it_serves_although_the_token_cannot_be_saved(lab, origin):
    proxy = lab.proxy(disks=0, start=False)
    token_file(proxy).mkdir(parents=True)
    cached(proxy.start(), origin)
    proxy.await_log("cannot write")
    assert proxy.admin("/scrub", "POST", {"Authorization": "Bearer"}).status == 401
    assert [file.name for file in token_file(proxy).parent.glob("admin*")] == ["admin.token"]


def test_a_change_needs_the_token_and_our_own_host_and_origin(proxy, origin):
    url = cached(proxy, origin)
    for status, headers in [(401, {}), (401, {"Authorization": "Bearer " + "0" * 64}),
                            (403, {**bearer(proxy), "Origin": "http://other.test"}),
                            (403, {**bearer(proxy), "Host": "other.test"})]:
        for path in "/purge", "/purge/matching", "/prefetch", "/reload", "/scrub", "/rebuild":
            assert proxy.admin(path, "POST", headers, form(url=url)).status == status
    assert proxy.admin("/purge?" + urlencode({"url": url})).status == 405
    assert proxy.admin("/status", headers={"Host": "other.test"}).status == 403
    assert proxy.get(url).hit

    own = {**bearer(proxy), "Origin": "http://localhost"}
    assert json.loads(proxy.admin("/purge", "POST", own, form(url=url)).body)["purged"] == 1
    assert not proxy.get(url).hit


@in_namespace
def test_off_loopback_reading_needs_the_token_too(lab):
    address = add_address("192.0.2.1")
    proxy = lab.proxy(disks=0, start=False)
    proxy.settings["admin.listen"] = f"{address}:{proxy.admin_port}"
    proxy.start()
    for path in ["/", "/healthz", "/status", "/metrics", "/traffic", "/list",
                 "/explain?url=http://a.test/"]:
        for status, headers in (401, {}), (200, bearer(proxy)):
            with Client(address, proxy.admin_port, source=address) as client:
                assert client.get(path, {"Host": address, **headers}).status == status
    assert proxy.command("status").returncode == 0


# Bad requests and limits


def test_a_bad_request_is_explained_and_changes_nothing(proxy, origin):
    url = cached(proxy, origin)
    for path, body, status, cause in [
        ("/nothing", b"", 404, "no such page"),
        ("/status", b"", 405, "Use GET"),
        ("/purge", b"", 400, 'needs the parameter "url"'),
        ("/purge", form(url=[url, "nonsense"]), 400, '"nonsense" is not a valid URL'),
        ("/purge", form(url=url, host="a.test"), 400, 'no parameter "host"'),
        ("/purge", b"url=%zz", 400, "escape"),
        ("/purge?url=x", form(url=url), 400, "not both"),
        ("/purge", form(url=url) + b"&" * MIB, 413, "larger than"),
        ("/purge/matching", b"", 400, 'needs a "host"'),
        ("/purge/matching", form(pattern=""), 400, "is empty"),
        ("/purge/matching", form(pattern="("), 400, "not a valid pattern"),
        ("/purge/matching", form(pattern=".", cursor="9"), 400, "cursor"),
        ("/prefetch", form(url=url, parallel=33), 400, "from 1 to 32"),
        ("/prefetch/progress", form(job="x"), 404, "no such prefetch"),
        ("/rebuild", form(disk=["a", "b"]), 400, "only one"),
    ]:
        reply = proxy.admin(path, "POST", bearer(proxy), body)
        assert (reply.status, cause in error_of(reply)) == (status, True), reply.text
    with Client("127.0.0.1", proxy.admin_port) as client:
        client.send(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert client.read_reply().status == 400
    assert proxy.get(url).hit


def test_a_body_may_be_chunked_and_announced(proxy, origin):
    url = cached(proxy, origin)
    with Client("127.0.0.1", proxy.admin_port) as client:
        client.ask("POST", "/purge", {**bearer(proxy), "Expect": "100-continue"}, chunked=True)
        assert client.read_head().status == 100
        client.send_pieces([b"url=", url.encode()], True)
        assert json.loads(client.read_reply().body)["urls"] == [{"url": url, "purged": True}]


@pytest.mark.parametrize("size, status", [(MIB // 2, 200), (2 * MIB, 413)])
def test_a_body_that_takes_many_reads_is_bounded(proxy, size, status):
    urls = [f"http://site.example/{number:01000}" for number in range(size // 1024)]
    with Client("127.0.0.1", proxy.admin_port) as client:
        client.ask("POST", "/purge", bearer(proxy), chunked=True)
        client.send_pieces([form(url=urls)], True)
        reply = client.read_reply()
    assert reply.status == status
    if status == 200:
        assert [result["url"] for result in json.loads(reply.body)["urls"]] == urls


def test_a_body_that_is_cut_short_changes_nothing(proxy, origin):
    url = cached(proxy, origin)
    with Client("127.0.0.1", proxy.admin_port) as client:
        client.ask("POST", "/purge", bearer(proxy), chunked=True)
        body = form(url=url)
        client.send(b"%x\r\n%s\r\n" % (len(body), body))
        client.socket.shutdown(socket.SHUT_WR)
        assert client.socket.recv(1) == b""
    assert proxy.get(url).hit


def test_idle_connections_are_bounded_and_block_no_health_check(lab):
    proxy = lab.proxy(disks=0)
    before = proxy.descriptors()
    idle = [proxy.connect(port=proxy.admin_port) for _ in range(200)]
    assert proxy.admin("/healthz").status == 200
    assert proxy.descriptors() <= before + 64
    idle[-1].send(b"GET /hea")
    assert idle[-1].socket.recv(1) == b""  # the time is up
    wait_until(lambda: proxy.descriptors() <= before, "all are closed")


def test_a_port_in_use_is_named(lab):
    proxy = lab.proxy(disks=0, start=False)
    with socket.create_server(("127.0.0.1", proxy.admin_port)):
        assert "admin.listen" in proxy.refusal()


# The access log


def test_the_access_log_is_in_squids_format(lab, origin):
    log = lab.folder / "access.log"
    proxy = lab.proxy({"log.access": log}, disks=0)
    url = origin.serve("/a", headers={"Cache-Control": "max-age=60", "Content-Type": "a/b"}).url
    with proxy.connect() as client:
        for _ in range(2):
            client.get(url + "?key=secret", {"Cookie": "secret"})
    wait_until(lambda: log.read_text().count("\n") == 2, "both are logged")
    start = r"\d{10}\.\d{3} +\d+ 127\.0\.0\.1"
    assert re.fullmatch(
        rf"{start} TCP_MISS/200 \d+ GET {url}\? - HIER_DIRECT/127\.0\.0\.1 a/b\n"
        rf"{start} TCP_MEM_HIT/200 \d+ GET {url}\? - HIER_NONE/- a/b\n", log.read_text())


def test_sighup_follows_a_rotation(lab, origin):
    log = lab.folder / "access.log"
    proxy = lab.proxy({"log.access": log}, disks=0)
    proxy.get(origin.url("/before"))
    wait_until(log.read_text, "it is logged")
    rotated = log.rename(lab.folder / "access.log.1")
    proxy.signal(signal.SIGHUP)
    wait_until(log.exists, "the log is reopened")
    proxy.get(origin.url("/after"))
    proxy.stop()
    assert [re.findall("before|after", file.read_text()) for file in (rotated, log)] == [
        ["before"], ["after"]]


@pytest.mark.threaded
def test_a_stalled_access_log_stalls_neither_clients_nor_the_exit(lab, origin):
    os.mkfifo(pipe := lab.folder / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)):
        proxy = lab.proxy({"log.access": pipe}, disks=0)
        url = cached(proxy, origin, "/" + "a" * 7000)

        def fetch(_):
            with proxy.connect() as client:
                assert all(client.get(url).hit for _ in range(200))

        in_parallel(fetch, range(4))
        assert proxy.metric("log_lines_dropped_total") > 0
        proxy.stop()
    assert "access log is stalled" in proxy.log
