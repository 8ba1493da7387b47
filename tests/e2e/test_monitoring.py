"""The access log and the metrics, as the tools that are made for them read them."""

import json
import re
import shlex
import subprocess

import pytest

from harness import DEADLINE, KIB, ROOT, Body, wait_until
from harness.manual import command_in

ALERTS = ROOT / "conf" / "alerts.yml"


def tool(*command, text=""):
    result = subprocess.run(command, input=text, capture_output=True, text=True, timeout=DEADLINE)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def log_of_every_kind(lab, origin, settings):
    """A miss, three hits, a tunnel, a denial and a request that is none."""
    log = lab.folder / "access.log"
    proxy = lab.proxy({"log.access": log, "proxy.connect_ports": origin.port, "proxy.threads": 1,
                       **settings}, disks=0)
    origin.serve('/"\\a', Body(KIB), {"Cache-Control": "public, max-age=60", "Content-Type": "a/b"})
    for _ in range(4):
        proxy.get(origin.url('/"\\a?key=secret'), {"Authorization": "Basic secret"})
    with proxy.tunnel(origin.authority) as client:
        client.get("/inside")
    proxy.await_metric("requests_total", 5)
    assert proxy.get("http://ann:secret@127.0.0.1:25/").status == 403
    assert proxy.get("http://ann:secret@127.0.0.1:0/").status == 400
    proxy.stop()
    return log.read_text()


def test_calamaris_reads_every_line_and_counts_the_hits(lab, origin):
    log = log_of_every_kind(lab, origin, {})
    report = tool("calamaris", "--all-useful-reports", text=log)
    for row, count in [("lines parsed: +lines", 7), ("invalid lines: +lines", 0),
                       ("Total amount cached: +requests", 3), (" TCP_MEM_HIT", 3), (" TCP_MISS", 1),
                       (" TCP_TUNNEL", 1), (" TCP_DENIED", 1), ("CONNECT", 1)]:
        assert re.search(rf"^{row} +{count}\b", report, re.M), (row, report)
    assert "secret" not in log


def test_goaccess_reads_every_request_with_the_manuals_format(lab, origin):
    *lines, unparsed = [line.split() for line in log_of_every_kind(lab, origin, {}).splitlines()]
    program, log, *options = shlex.split(command_in("administration.md", "goaccess"))
    tool(program, lab.folder / log, *options, "--no-global-config", "-o", lab.folder / "out.json")
    report = json.loads((lab.folder / "out.json").read_text())
    totals = report["general"]
    assert (totals["valid_requests"], totals["failed_requests"]) == (6, 1) and unparsed[5] == "NONE"
    assert totals["bandwidth"] == sum(int(line[4]) for line in lines)
    assert [host["data"] for host in report["hosts"]["data"]] == ["127.0.0.1"]
    assert {kind["data"].split()[0]: kind["hits"]["count"]
            for kind in report["status_codes"]["data"]} == {"2xx": 5, "4xx": 1}


@pytest.mark.parametrize("queries, query", [("no", "?"), ("yes", "?key=secret")])
def test_json_lines(lab, origin, queries, query):
    log = log_of_every_kind(lab, origin, {"log.format": "json", "log.queries": queries})
    lines = [json.loads(line) for line in log.splitlines()]
    assert [(line["outcome"], line["status"], line["method"]) for line in lines] == [
        ("miss", 200, "GET"), *[("memory_hit", 200, "GET")] * 3, ("tunnel", 200, "CONNECT"),
        ("denied", 403, "GET"), ("error", 400, None)]
    miss = lines[0]
    assert miss["url"] == origin.url('/"\\a' + query)
    assert (miss["client"], miss["upstream"], miss["content_type"], miss["user"]) == (
        "127.0.0.1", "127.0.0.1", "a/b", None)
    assert miss["sent_bytes"] > KIB and 0 < miss["latency_us"] < (miss["duration_ms"] + 1) * 1000
    assert log.count("secret") == (4 if queries == "yes" else 0)


def test_promtool_accepts_the_metrics_and_latency_is_counted_by_outcome(proxy, origin):
    url = origin.serve("/a").url
    for _ in range(3):
        proxy.get(url)
    proxy.await_metric("reply_latency_seconds_count", 3)
    assert tool("promtool", "check", "metrics", text=proxy.admin("/metrics").text) == ""
    metrics = proxy.metrics()
    for outcome, count in ("miss", 1), ("memory_hit", 2), ("disk_hit", 0):
        buckets = [value for name, value in metrics.items()
                   if f'_bucket{{outcome="{outcome}"' in name]
        assert buckets == sorted(buckets) and buckets[-1] == count
    assert proxy.metric("reply_latency_seconds_sum", "miss") > 0


def test_the_alert_rules_are_valid_and_name_only_what_exists(proxy):
    assert "SUCCESS" in tool("promtool", "check", "rules", ALERTS)
    samples = proxy.metrics()
    named = re.findall(r'\b(wisecache_\w+)(?:\{(\w+)=~?"([^"]+)"\})?', ALERTS.read_text())
    assert len(named) > 8
    for name, label, values in named:
        for value in values.split("|"):
            pattern = rf'{name}\{{.*{label}="{value}"' if label else rf"{name}\b"
            assert any(re.match(pattern, sample) for sample in samples), pattern


def test_the_server_keeps_the_history_and_ranks_hosts_across_its_loops(lab, origin):
    proxy, big, small = lab.proxy(disks=0), lab.dns.add("big.test"), lab.dns.add("small.test")
    origin.serve("/big", Body(100 * KIB)), origin.serve("/small")
    clients = [proxy.connect(source=f"127.0.0.{number}") for number in (1, 2, 2)]
    for client, host in zip(clients, [big, big.upper(), big]):
        client.get(origin.url("/big", host))
    clients[0].get(origin.url("/small", small))
    proxy.await_metric("reply_latency_seconds_count", 4)

    def traffic():
        return json.loads(proxy.admin("/traffic?span=10m").body)

    wait_until(lambda: len(traffic()["history"]["points"]) >= 2, "a point has been kept")
    result = traffic()
    assert [(host["name"], host["requests"], host["hits"]) for host in result["hosts"]] == [
        (big, 3, 2), (small, 1, 0)]
    assert [client["name"] for client in result["clients"]] == ["127.0.0.2", "127.0.0.1"]
    assert sum(point["hits"] for point in result["history"]["points"]) == 2
    assert proxy.admin("/traffic?span=week").status == 400
