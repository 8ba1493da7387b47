"""Settings that change while the server runs."""

import base64
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import KIB, MIB, Body, Traffic, measures_memory, wait_until

pytestmark = pytest.mark.threaded

ENDINGS = ("settings reloaded", "old settings stay in force")


def hang_up(proxy):
    """Sends SIGHUP, and returns what the proxy logs until it has reloaded or refused to."""
    start = len(proxy.log)
    proxy.signal(signal.SIGHUP)
    wait_until(lambda: any(end in proxy.log[start:] for end in ENDINGS), "the reload has ended")
    return proxy.log[start:]


def change(proxy, settings):
    proxy.settings.update(settings)
    proxy.write_config()
    return hang_up(proxy)


def login(text):
    return {"Proxy-Authorization": "Basic " + base64.b64encode(text.encode()).decode()}


def test_it_names_what_it_applied_and_what_needs_a_restart(lab, proxy, origin):
    moved = {"proxy.listen": f"127.0.0.1:{lab.port()}", "origin.parent": "127.0.0.1:1"}
    said = change(proxy, {"cache.policy": "lru", "storage.io_threads": 8, **moved})
    assert "applied: cache.policy, storage.io_threads;" in said
    assert "restart to apply: proxy.listen, origin.parent\n" in said
    assert proxy.get(origin.answer("/")).status == 200
    assert "reloaded; restart to apply: proxy.listen, origin.parent\n" in hang_up(proxy)


def test_the_disk_queue_is_tuned(proxy):
    def threshold():
        return proxy.status()["storage"]["queue"]["threshold"]

    assert threshold() == 8
    change(proxy, {"storage.io_threads": 16})
    assert threshold() == 2
    change(proxy, {"storage.queue_threshold": "off"})
    assert threshold() is None


def test_the_memory_cache_shrinks_and_grows(lab, origin):
    proxy = lab.proxy(disks=0)
    files = [origin.serve(f"/{number}", Body(100 * KIB, str(number))) for number in range(40)]

    def hits():
        return sum(proxy.get(file.url).hit for file in files)

    assert [hits(), hits()] == [0, 40]
    change(proxy, {"cache.memory": "1M"})
    assert 0 < proxy.metric("memory_bytes") <= MIB
    assert hits() <= 10
    change(proxy, {"cache.memory": "16M"})
    hits()
    assert hits() == 40


@pytest.mark.skipif(not measures_memory, reason="a sanitizer keeps freed memory")
@pytest.mark.parametrize("how", ["shrink", "purge"])
def test_the_memory_of_an_emptied_cache_is_given_back(lab, origin, how):
    proxy, file = lab.proxy(disks=0), origin.serve("/file", Body(MIB // 2))
    client, urls = proxy.connect(), [f"{file.url}?{number}" for number in range(200)]
    for url in urls:
        client.get(url)
    bound = proxy.rss() - 60 * MIB
    if how == "shrink":
        change(proxy, {"cache.memory": "1M"})
        assert proxy.rss() < bound
        assert "THP_enabled:\t0" in Path(f"/proc/{proxy.process.pid}/status").read_text()
    else:
        assert {client.request("PURGE", url).status for url in urls} == {200}
        wait_until(lambda: proxy.rss() < bound, "the idle server has given it back")


@pytest.mark.parametrize("fault, cause", [
    ({"cache.memory": "lots"}, "wisecache.conf:"),
    ({"log.access": "/nonexistent/access.log"}, "Check log.access"),
    ({"proxy.auth_file": "wisecache.conf"}, "wisecache.conf:1"),
])
def test_a_bad_file_changes_nothing(proxy, origin, fault, cause):
    said = change(proxy, {"proxy.allow": "off", **fault})
    assert cause in said and "old settings stay in force" in said
    assert proxy.get(origin.answer("/")).status == 200


def test_a_file_that_is_gone_or_is_a_pipe_does_not_bring_the_defaults(lab, origin):
    proxy = lab.proxy({"proxy.allow": "127.0.0.2"}, disks=0)
    proxy.config_file.unlink()
    assert "No such file" in hang_up(proxy)
    os.mkfifo(proxy.config_file)
    assert "only a regular file" in hang_up(proxy)
    assert proxy.get(origin.answer("/")).status == 403


def test_overrides_still_win(lab, origin):
    proxy = lab.proxy(disks=0, start=False)
    proxy.launcher = ["sh", "-c", 'exec "$@" --set proxy.allow=127.0.0.1', "sh"]
    proxy.start()
    assert "settings reloaded\n" in change(proxy, {"proxy.allow": "off"})
    assert proxy.get(origin.answer("/")).status == 200


def test_the_allow_list_reaches_open_connections(proxy, origin):
    url = origin.answer("/")
    kept, barred = proxy.connect("127.0.0.1"), proxy.connect("127.0.0.2")
    assert [kept.get(url).status, barred.get(url).status] == [200, 200]
    change(proxy, {"proxy.allow": "127.0.0.1"})
    assert [kept.get(url).status, barred.get(url).status] == [200, 403]


def test_rules_and_their_host_files_are_read_again(lab, origin):
    (hosts := lab.folder / "hosts").write_text("other.example\n")
    proxy = lab.proxy(disks=0, rules=f"[rule ads]\nhost_file = {hosts}\naction = deny\n")
    client, url = proxy.connect(), origin.answer("/")
    assert client.get(url).status == 200
    assert "rules" not in hang_up(proxy)
    hosts.write_text("127.0.0.1\n")
    assert "applied: rules" in hang_up(proxy)
    assert client.get(url).status == 403


def test_the_lines_that_a_list_skips_are_named_by_check_reload_and_the_log(lab, origin):
    (hosts := lab.folder / "hosts").write_text("||127.0.0.1^\n||b.example^$third-party\na##b\n")
    proxy = lab.proxy(disks=0, rules=f"[rule ads]\nhost_file = {hosts}\naction = deny\n")
    assert proxy.get(origin.answer("/")).status == 403
    warning = f"{hosts}:2: skipped 2 of the file's lines"
    assert warning in proxy.command("check").stdout and warning in proxy.command("reload").stdout
    wait_until(lambda: proxy.log.count(warning) == 2, "the start and the reload have logged it")


def test_a_download_and_a_tunnel_outlive_the_settings_that_admitted_them(lab, origin):
    parent = lab.proxy({"proxy.connect_ports": origin.port}, disks=0)
    proxy = lab.proxy({"proxy.connect_ports": origin.port, "origin.parent": parent.url})
    file = origin.serve("/large", Body(3 * MIB, "large"))
    gate, client = file.hold(at=MIB), proxy.connect()
    client.ask("GET", file.url)
    reply, tunnel = client.read_head(), proxy.tunnel(f"127.0.0.1:{origin.port}")
    for memory in ("1M", "2M"):
        change(proxy, {"proxy.connect_ports": "off", "cache.memory": memory})
    gate.open()
    assert reply.finish().body == file.body
    origin.answer("/inside")
    assert tunnel.get("/inside", {"Host": "inside"}).status == 200
    assert proxy.request("CONNECT", f"127.0.0.1:{origin.port}").status == 403


def test_passwords_change_while_one_is_being_checked(lab, origin):
    file, url = lab.folder / "htpasswd", origin.answer("/")
    subprocess.run(["htpasswd", "-cbB", "-C", "13", file, "ada", "old"], check=True)
    proxy = lab.proxy({"proxy.auth_file": file}, disks=0)
    subprocess.run(["htpasswd", "-cbB", file, "ada", "new"], check=True)
    waiting = proxy.connect()
    waiting.ask("GET", url, login("ada:old"))
    proxy.await_read([waiting])
    hang_up(proxy)
    assert waiting.read_reply().status == 200
    assert [waiting.get(url, login(f"ada:{word}")).status for word in ("old", "new")] == [407, 200]


def test_the_access_log_is_turned_on_moved_and_turned_off(lab, origin):
    proxy = lab.proxy(disks=0)
    first, second = lab.folder / "first", lab.folder / "second"
    for count, settings in enumerate([
        {"log.access": first},
        {"log.access": second, "log.format": "json", "log.queries": "yes"},
        {"log.access": "off"},
    ], 1):
        change(proxy, settings)
        proxy.get(origin.url(f"/{count}?secret"))
        proxy.await_metric("requests_total", count)
    proxy.stop()
    (squid,), (json,) = first.read_text().splitlines(), second.read_text().splitlines()
    assert "/1? " in squid and json.startswith("{") and "/2?secret" in json


def test_sigusr1_only_reopens_the_log(lab, origin):
    proxy = lab.proxy({"log.access": (log := lab.folder / "access.log")}, disks=0)
    log.unlink()
    proxy.settings["proxy.allow"] = "off"
    proxy.write_config()
    proxy.signal(signal.SIGUSR1)
    wait_until(log.exists, "the log is reopened")
    assert proxy.get(origin.answer("/")).status == 200


def test_traffic_flows_through_many_reloads(lab, proxy, origin):
    known = [origin.serve(f"/known/{number}", Body(20 * KIB, str(number))) for number in range(9)]
    with Traffic(proxy, origin, known) as traffic:
        for turn in range(12):
            proxy.rules = f"[rule turn{turn}]\npath = ^/known/{turn % 9}\nttl = {turn % 2}h\n"
            assert "applied" in change(proxy, {
                "cache.memory": ["64M", "256K", "0"][turn % 3],
                "cache.policy": ["lru", "rct", "swt", "srt"][turn % 4],
                "storage.io_threads": [2, 32][turn % 2],
                "storage.queue_threshold": [1, "auto", "off"][turn % 3],
                "proxy.idle_timeout": f"{60 + turn}s",
                "proxy.max_connections": 100 + turn,
                "log.access": lab.folder / f"log{turn // 2}",
            })
            traffic.await_replies(10)
    traffic.ask_again()


def test_systemd_is_told_of_each_phase(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{lab.folder}"[:100])
        manager.settimeout(10)
        proxy = lab.proxy(disks=0, start=False)
        proxy.environment["NOTIFY_SOCKET"] = f"@{lab.folder}"[:100]
        proxy.start()
        hang_up(proxy)
        proxy.stop()
        assert [manager.recv(100).split()[0] for _ in range(4)] == [
            b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]
