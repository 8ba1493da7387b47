"""What an operator sees of the traffic: bytes as they flow, transfers, misses and the history."""

import json

import pytest

from harness import KIB, MIB, Body, wait_until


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
