"""What an operator sees of the traffic: bytes as they flow, transfers, misses and the history."""

import itertools
import json
import os
import pty
import subprocess

import pytest

from harness import KIB, MIB, STALE, Body, Truncated, wait_until
from harness.build import BINARY
from harness.history import age_history, history_file


@pytest.fixture
def proxy(lab, origin):
    return lab.proxy({"proxy.connect_ports": origin.port, "log.format": "json",
                      "log.access": lab.folder / "access.log"})


def report(proxy, path):
    reply = proxy.admin(path)
    assert reply.status == 200, reply.text
    return json.loads(reply.body)


def logged(proxy):
    proxy.stop()
    return [json.loads(line) for line in proxy.settings["log.access"].read_text().splitlines()]


def begin_download(proxy, origin, source="127.0.0.2"):
    """Half of it is sent, and the origin holds the rest until the gate opens."""
    file = origin.serve("/long.iso", Body(512 * KIB))
    gate = file.hold(at=256 * KIB)
    reply = proxy.connect(source).ask("GET", file.url + "?token=secret").read_head()
    reply.read_at_least(256 * KIB)
    return reply, gate


def begin_tunnel(proxy, origin):
    origin.serve("/inside", Body(100 * KIB))
    client = proxy.tunnel(origin.authority)
    client.get("/inside")
    return client


def test_bytes_are_counted_as_they_flow_and_only_once(proxy, origin):
    (reply, gate), tunnel = begin_download(proxy, origin), begin_tunnel(proxy, origin)

    def by_client():
        return {client["name"]: (client["requests"], client["sent_bytes"] // KIB)
                for client in report(proxy, "/traffic")["clients"]}

    wait_until(lambda: by_client() == {"127.0.0.2": (0, 256), "127.0.0.1": (0, 100)}, "both show")
    assert proxy.metric("sent_bytes_total", "miss") // KIB == 256
    assert proxy.metric("sent_bytes_total", "tunnel") // KIB == 100

    gate.open(), reply.finish(), tunnel.close()
    proxy.await_metric("requests_total", 2)
    assert by_client() == {"127.0.0.2": (1, 512), "127.0.0.1": (1, 100)}
    assert proxy.metric("saved_bytes_total") == 0
    assert proxy.metric("sent_bytes_total") == sum(line["sent_bytes"] for line in logged(proxy))


def test_the_cached_part_of_a_resumed_download_counts_as_saved(proxy, origin):
    file = origin.serve("/big", Body(10 * MIB))
    proxy.get(file.url, {"Range": f"bytes=0-{8 * MIB - 1}"})
    proxy.settle()
    assert proxy.get(file.url, {"Range": f"bytes={MIB}-"}).source == "partial"
    proxy.await_metric("requests_total", 2)
    assert proxy.status()["saved_bytes"] == proxy.metric("saved_bytes_total") == 7 * MIB
    assert report(proxy, "/traffic")["hosts"][0]["hit_bytes"] == 7 * MIB
    assert "7.0 MiB of 17.0 MiB" in proxy.command("status").stdout
    assert sorted(line["saved_bytes"] for line in logged(proxy)) == [0, 7 * MIB]


def test_top_shows_the_transfers_and_one_is_cancelled(proxy, origin):
    (reply, _), tunnel = begin_download(proxy, origin), begin_tunnel(proxy, origin)
    found = {item["source"]: item for item in report(proxy, "/transfers")["transfers"]}
    download = found["origin"]
    assert (download["client"], download["url"]) == ("127.0.0.2", origin.url("/long.iso?"))
    assert download["total_bytes"] - download["sent_bytes"] == 256 * KIB
    assert (found["tunnel"]["url"], found["tunnel"]["total_bytes"]) == (origin.authority, None)
    row, = [line.split() for line in proxy.command("top").stdout.splitlines() if ".iso" in line]
    assert row[:2] + row[4:5] + row[7:] == [
        str(download["id"]), "127.0.0.2", "50.0%", "origin", download["url"]]

    assert proxy.admin(f"/transfers/cancel?id={download['id']}", "POST").status == 401
    assert proxy.command("cancel", "first").returncode == 2
    assert proxy.command("cancel", download["id"]).returncode == 0
    with pytest.raises((Truncated, ConnectionResetError)):
        reply.finish()
    assert "No transfer with that ID" in proxy.command("cancel", download["id"]).stderr
    assert tunnel.get("/inside").status == 200
    assert [item["id"] for item in report(proxy, "/transfers")["transfers"]] == [
        found["tunnel"]["id"]]
    assert report(proxy, "/requests")["requests"][0]["aborted"]

    screen, terminal = pty.openpty()
    with subprocess.Popen([BINARY, "top", "-c", proxy.config_file], stdout=terminal) as top:
        os.close(terminal)
        with open(screen, "rb") as lines:
            assert sum(b"1 transfer under way" in next(lines) for _ in range(4)) == 2
            top.terminate()


def test_each_miss_has_its_reason_in_the_list_the_log_and_explain(proxy, origin):
    file, stale = origin.serve("/file"), origin.serve("/stale", headers=STALE)
    varied = origin.serve("/varied", headers={"Cache-Control": "max-age=600", "Vary": "Accept"})
    private = origin.answer("/private", headers={"Cache-Control": "private"})
    client = proxy.connect()

    def why_not(url):
        return json.loads(proxy.command("explain", "--json", url).stdout)["cached"]["reason"]

    assert why_not(file.url) is None
    client.get(file.url), client.get(file.url), client.get(stale.url), client.get(varied.url)
    proxy.settle()
    file.replace(b"second", '"v2"'), stale.replace(b"second", '"v2"')
    client.get(file.url, {"Cache-Control": "no-cache"}), client.get(stale.url)
    client.get(varied.url, {"Accept": "a/b"}), client.get(private)
    client.request("POST", private, body=b"")
    proxy.settle()
    assert proxy.command("purge", file.url).returncode == 0
    assert why_not(file.url) == "evicted"
    assert "Why not    Marked private (private)" in proxy.command("explain", private).stdout
    client.get(file.url)

    reasons = ["new", None, "new", "new", "reload", "stale", "variant", "private", "method",
               "evicted"]
    proxy.await_metric("requests_total", len(reasons))
    assert [item["reason"] for item in report(proxy, "/requests")["requests"]] == reasons[::-1]
    assert len(report(proxy, "/requests?hits=no")["requests"]) == len(reasons) - 1
    assert proxy.admin("/requests?hits=maybe").status == 400
    assert [line["reason"] for line in logged(proxy)] == reasons


def test_explain_takes_a_head_without_its_slices_for_evicted(lab, origin):
    proxy = lab.proxy({"cache.memory": "32M", "cache.policy": "lru"}, disks=0)
    first, other = (origin.serve(path, Body(2 * MIB)) for path in ("/first", "/other"))
    queries = itertools.count()
    proxy.get(first.url), proxy.settle()

    def push_slices_out():
        proxy.get(f"{other.url}?{next(queries)}"), proxy.settle()
        assert proxy.request("HEAD", first.url).hit
        return not report(proxy, f"/explain?url={first.url}")["cached"].get("slices_present")

    assert any(push_slices_out() for _ in range(200))
    assert "Cached     nothing\nWhy not    Evicted" in proxy.command("explain", first.url).stdout


def test_repeated_downloads_are_ranked_and_the_suggested_rules_cache_them(lab, origin):
    proxy = lab.proxy({"cache.max_object_size": "1M"}, disks=0)
    body, changing = Body(10 * KIB), origin.serve("/changing", headers={}, etag=None)
    curable = [origin.serve("/huge.iso", Body(2 * MIB)).url,
               origin.serve("/a%20b+(1)%23.bin", Body(100 * KIB), {}, None).url]
    incurable = [origin.serve(path, body, headers, None).url for path, headers in [
        ("/private", {"Cache-Control": "private"}), ("/no-cache", {"Cache-Control": "no-cache"}),
        ("/cookie", {"Set-Cookie": "a=b"}), ("/page", {"Content-Type": "text/html; charset=x"})]]
    signed, personal = (origin.serve(path, body, {}, None).url for path in ("/signed", "/mine"))
    for turn in range(3):
        changing.body = b"x" * (turn + 1)
        for url in *curable, *incurable, signed + "?sig=secret", changing.url:
            proxy.get(url)
        proxy.get(personal, {"Cookie": "a=b"})
    proxy.await_metric("reply_latency_seconds_count", 27)

    repeats = report(proxy, "/traffic")["repeats"]
    assert [(item["url"], item["repeats"], item["repeated_bytes"] // (100 * KIB), item["reason"])
            for item in repeats[:2]] == [
        (curable[0], 2, 40, "too-large"), (curable[1], 2, 2, "no-freshness")]
    assert {item["url"]: item["rule"] for item in repeats[2:]} == dict.fromkeys(
        [*incurable, signed + "?", personal])

    proxy.rules = "".join(item["rule"] for item in repeats[:2])
    proxy.write_config()
    assert proxy.command("reload").returncode == 0
    for url in curable:
        proxy.get(url), proxy.settle()
        assert proxy.get(url).hit
    assert not any(item["rule"] for item in report(proxy, "/traffic")["repeats"])


def test_a_suggested_rule_keeps_what_the_present_one_does(lab, origin):
    proxy = lab.proxy({"cache.max_object_size": "1M"}, disks=0, rules="""
        [rule isos]
        path = iso$
        ttl = 30d
        ignore_query = yes

        [rule tools]
        path = bin$
        max_object_size = 5M
    """)
    urls = [origin.serve(path, Body(2 * MIB), {}, None).url for path in ("/a.iso", "/b.bin")]
    for url in urls * 2:
        proxy.get(url)
    proxy.await_metric("reply_latency_seconds_count", 4)
    suggested = [item["rule"] for item in report(proxy, "/traffic")["repeats"]]
    proxy.rules = "".join(suggested) + proxy.rules
    proxy.write_config()
    assert proxy.command("reload").returncode == 0
    for url in urls:
        proxy.get(url), proxy.settle()
    assert proxy.get(urls[0] + "?any").hit and proxy.get(urls[1]).hit


def test_no_token_or_query_is_shown(lab, origin):
    proxy = lab.proxy({"log.queries": "yes"}, disks=0,
                      rules="[rule c]\nhost = 127.0.0.1\nregistry = conda\n")
    url = origin.answer("/t/secret/c/noarch/x", headers={"Cache-Control": "no-store"})
    for _ in range(2):
        proxy.get(url + "?sig=secret")
    proxy.await_metric("reply_latency_seconds_count", 2)
    origin.serve("/t/secret/held").hold()
    proxy.connect().ask("GET", origin.url("/t/secret/held?sig=secret"))
    origin.await_requests(3)
    for path in "/requests", "/traffic", "/transfers":
        assert "/t/***/" in proxy.admin(path).text and "secret" not in proxy.admin(path).text


def figures(proxy, span="1h"):
    traffic = report(proxy, f"/traffic?span={span}")
    assert sum(point["requests"] for point in traffic["history"]["points"]) == (
        traffic["totals"]["requests"])
    return [traffic["totals"]["requests"],
            *(sum(item["requests"] for item in traffic[name])
              for name in ("hosts", "clients", "unstored"))]


def visit(proxy, url, times):
    before = proxy.metric("reply_latency_seconds_count")
    for _ in range(times):
        proxy.get(url)
    proxy.await_metric("reply_latency_seconds_count", before + times)


@pytest.fixture
def unstorable(origin):
    return origin.answer("/a", headers={"Cache-Control": "no-store"})


def test_the_history_outlasts_a_restart_and_follows_the_span(lab, unstorable):
    proxy = lab.proxy(disks=0)
    visit(proxy, unstorable, 3)
    before = report(proxy, "/traffic?span=24h")
    proxy.restart()
    after = report(proxy, "/traffic?span=24h")
    assert before["repeats"] and {**after, "history": None} == {**before, "history": None}
    assert history_file(proxy).stat().st_mode & 0o777 == 0o600

    proxy.stop()
    age_history(proxy, days=20)
    visit(proxy.start(), unstorable, 1)
    assert [figures(proxy, span) for span in ("1h", "7d", "30d", "1y")] == [
        [1] * 4, [1] * 4, [4] * 4, [4] * 4]


def test_a_draining_process_and_its_successor_are_both_counted(lab, origin, unstorable):
    proxy = lab.proxy(disks=0)
    visit(proxy, unstorable, 2)
    reply, gate = begin_download(proxy, origin)
    old = proxy.hand_over()
    visit(proxy, unstorable, 3)
    gate.open(), reply.finish(), proxy.close_clients()
    wait_until(lambda: old.poll() is not None, "the old process has ended")
    proxy.restart()
    assert figures(proxy) == [6, 6, 6, 5]


def test_a_damaged_history_is_harmless(lab, unstorable):
    proxy = lab.proxy(disks=0)
    proxy.stop()
    history_file(proxy).write_bytes(history_file(proxy).read_bytes()[:500])
    visit(proxy.start(), unstorable, 1)
    assert "history.json is damaged" in proxy.log
    proxy.restart()
    assert figures(proxy) == [1] * 4 and "damaged" not in proxy.log


def test_keeping_clients_can_be_turned_off(lab, unstorable):
    proxy = lab.proxy(disks=0)
    proxy.connect("127.0.0.77").get(unstorable)
    proxy.await_metric("reply_latency_seconds_count", 1)
    proxy.restart()
    proxy.connect("127.0.0.77").get(unstorable)
    proxy.await_metric("reply_latency_seconds_count", 1)

    def knowing():
        texts = proxy.admin("/traffic?span=1y").text, proxy.admin("/requests").text
        return ["127.0.0.77" in text for text in (*texts, history_file(proxy).read_text())]

    assert knowing() == [True] * 3
    proxy.settings["admin.keep_clients"] = "no"
    proxy.write_config()
    assert proxy.command("reload").returncode == 0
    proxy.connect("127.0.0.77").get(unstorable)
    proxy.await_metric("reply_latency_seconds_count", 2)
    wait_until(lambda: not any(knowing()), "the client is forgotten")
    assert figures(proxy) == [3, 3, 0, 3]
