"""Starting and stopping."""

import signal
import socket

import pytest

from harness import Body, Truncated, wait_until


def test_it_is_healthy_once_it_is_ready(proxy):
    assert proxy.admin("/healthz").status == 200
    assert proxy.status()["storage"]["state"] == "healthy"
    assert proxy.metric("connections") == 0


def test_it_listens_on_every_configured_address(lab, origin):
    ports = [lab.port(), lab.port()]
    proxy = lab.proxy({"proxy.listen": [f"127.0.0.1:{port}" for port in ports]})
    file = origin.serve("/file")
    assert [proxy.connect(port=port).get(file.url).hit for port in ports] == [False, True]


def test_a_second_instance_cannot_share_the_port(lab, proxy):
    second = lab.proxy({"proxy.listen": f"127.0.0.1:{proxy.port}"}, start=False)
    assert str(proxy.port) in second.refusal()


def test_a_mistake_in_the_config_is_located(lab):
    proxy = lab.proxy(rules="[cache]\nmemroy = 64M\n", start=False)
    said = proxy.refusal()
    line = len(proxy.config_file.read_text().splitlines())
    assert f"wisecache.conf:{line}" in said
    assert "memory" in said
    assert not proxy.disks[0].exists()


def refuses_connections(proxy):
    with socket.socket() as probe:
        return probe.connect_ex((proxy.host, proxy.port)) != 0


@pytest.mark.threaded
def test_sigterm_lets_a_transfer_finish_and_saves_it(lab, origin):
    proxy = lab.proxy({"proxy.shutdown_timeout": "10m"})
    file, idle = origin.serve("/file", Body(100_000)), proxy.connect()
    idle.get(origin.answer("/"))
    gate = file.hold(at=50_000)
    client = proxy.connect()
    reply = client.ask("GET", file.url).read_head()
    proxy.signal(signal.SIGTERM)
    assert idle.was_closed()
    idle.close()
    wait_until(lambda: refuses_connections(proxy), "the port is closed")
    gate.open()
    assert reply.finish().body == file.body
    client.close()
    proxy.await_exit()
    assert proxy.start().get(file.url).source == "disk"


@pytest.mark.threaded
def test_sigterm_cuts_what_does_not_finish_in_time(lab, origin, dns):
    proxy = lab.proxy({"proxy.shutdown_timeout": "200ms", "proxy.connect_ports": origin.port})
    file = origin.serve("/file", Body(100_000))
    gate = file.hold(at=50_000)
    replies = [proxy.connect().ask("GET", file.url).read_head() for _ in range(4)]
    tunnel = proxy.tunnel(origin.authority)
    dns.ignored.add("silent.test")
    proxy.await_read([proxy.connect().ask("GET", origin.url("/", "silent.test"))])
    proxy.stop()
    assert tunnel.was_closed()
    for reply in replies:
        with pytest.raises(Truncated):
            reply.finish()
    gate.open()
    assert proxy.start().get(file.url).body == file.body


def test_sigint_stops_it_cleanly(proxy):
    proxy.signal(signal.SIGINT)
    proxy.await_exit()


def test_sighup_and_sigpipe_do_not_stop_it(proxy, origin):
    proxy.signal(signal.SIGHUP)
    proxy.signal(signal.SIGPIPE)
    assert proxy.get(origin.answer("/")).status == 200


def test_requests_are_logged_and_counted(lab, origin):
    log = lab.folder / "access.log"
    proxy, file = lab.proxy({"log.access": log}), origin.serve("/file")
    client = proxy.connect()
    client.get(file.url)
    client.get(file.url)
    proxy.await_metric("requests_total", 2)
    assert [proxy.metric("requests_total", outcome) for outcome in ("miss", "memory_hit")] == [1, 1]
    proxy.stop()
    lines = [line.split() for line in log.read_text().splitlines()]
    assert [(line[2], line[3], line[5], line[6]) for line in lines] == [
        ("127.0.0.1", code, "GET", file.url) for code in ("TCP_MISS/200", "TCP_MEM_HIT/200")]
