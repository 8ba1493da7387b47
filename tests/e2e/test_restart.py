"""`wisecache restart`, which hands the ports and the store to a new process."""

import contextlib
import json
import os
import pwd
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest

from harness import (DEADLINE, FRESH, MIB, Body, Truncated, in_background, in_namespace,
                     in_parallel, sized, wait_until)
from harness.build import BINARY
from harness.faults import Faults
from harness.successor import Successor

pytestmark = pytest.mark.threaded

LARGE = 16 * MIB  # more than the sockets and the memory cache take
SMALL_MEMORY = {"cache.memory": "4M", "storage.queue_threshold": "off"}


def ends(old):
    return old.wait(DEADLINE) == 0


def begin(proxy, file):
    """A download that has begun, and stalls until it is read."""
    return proxy.connect().ask("GET", file.url, {"Connection": "close"}).read_head()


def stored(proxy, file):
    assert proxy.get(file.url).body == file.body
    proxy.settle()
    return file


def install(program, script=None):
    """Replaces the file as a package manager would: with the program, or with a script."""
    draft = program.with_name("draft")
    if script:
        draft.write_text(f"#!/bin/sh\n{script}\n")
        draft.chmod(0o755)
    else:
        draft.symlink_to(BINARY)
    draft.rename(program)


def upgradable(lab, settings=None):
    proxy = lab.proxy({**SMALL_MEMORY, **(settings or {})}, start=False)
    proxy.binary = lab.folder / "wisecache"
    install(proxy.binary)
    return proxy.start()


def failure(proxy):
    result = proxy.command("restart")
    assert result.returncode == 1 and "the old process carries on" in result.stderr, result
    return result.stderr


def open_files(pid):
    names = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            names.add(os.readlink(link))
    return names


def listening_sockets(pid):
    rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
    return {f"socket:[{row[9]}]" for row in rows if row[3] == "0A"} & open_files(pid)


def test_every_kind_of_port_is_handed_over_and_the_new_settings_apply(lab):
    origin, dropped, added = lab.tls_origin("files.test"), lab.port(), lab.port()
    ports = {f"proxy.{kind}": f"127.0.0.1:{lab.port()}" for kind in ("intercept", "intercept_tls")}
    https = lab.https(ports, rules="[rule files]\nhost = files.test\ndecrypt = yes\n", start=False)
    proxy, listen = https.proxy, https.proxy.settings["proxy.listen"]
    proxy.settings["proxy.listen"] = [listen, f"127.0.0.1:{dropped}"]
    proxy.start()
    file, decrypted = origin.serve("/file"), https.connect(origin.authority)
    assert not decrypted.get("/file").hit
    before = listening_sockets(proxy.process.pid)

    proxy.settings |= {"proxy.listen": [listen, f"127.0.0.1:{added}"], "proxy.name": "anew"}
    old = proxy.hand_over()
    assert (reply := https.get(file.url)).source == "disk" and "anew" in reply["Via"]
    after = listening_sockets(proxy.process.pid)
    assert (len(before), len(before & after), len(after)) == (6, 5, 6)
    assert not listening_sockets(old.pid)
    assert proxy.connect(port=added).get("/proxy.pac").status == 200
    with pytest.raises(ConnectionRefusedError):
        proxy.connect(port=dropped)
    assert decrypted.get("/file").hit
    decrypted.close()
    assert ends(old)


@in_namespace
def test_a_port_can_move_to_every_interface(lab, origin):
    proxy = lab.proxy(disks=0)
    proxy.settings["proxy.listen"] = f"0.0.0.0:{proxy.port}"
    assert ends(proxy.hand_over())
    proxy.host = "127.0.0.2"
    assert proxy.get(origin.answer("/")).status == 200
    second = lab.proxy({"proxy.listen": f"0.0.0.0:{proxy.port}"}, disks=0, start=False)
    assert "cannot listen" in second.refusal()


def test_hits_under_way_finish_through_two_restarts_with_no_origin(lab, origin):
    proxy = lab.proxy(SMALL_MEMORY)
    files = [stored(proxy, origin.serve("/tagged", Body(LARGE, 1))),
             stored(proxy, origin.serve("/bare", Body(LARGE, 2), {**FRESH, "ETag": None}))]
    replies = [begin(proxy, file) for file in files]
    origin.stop()
    olds = [proxy.hand_over(), proxy.hand_over()]
    assert proxy.get(files[0].url).hit
    assert [old.poll() for old in olds] == [None, None]
    for reply, file in zip(replies, files):
        assert reply.hit and reply.finish().body == file.body
    assert all(map(ends, olds))


def test_a_hit_under_way_keeps_its_version_when_the_new_process_stores_another(lab, origin):
    proxy = lab.proxy(SMALL_MEMORY)
    file = stored(proxy, origin.serve("/file", first := Body(LARGE, 1)))
    reply = begin(proxy, file)
    proxy.hand_over()
    file.replace(Body(LARGE, 2), '"second"')
    assert proxy.get(file.url, {"Cache-Control": "no-cache"}).body == file.body
    assert proxy.command("purge", file.url).returncode == 0
    assert reply.finish().body == first


def test_fills_under_way_finish_and_are_stored_unless_purged_meanwhile(lab, origin):
    proxy = lab.proxy(SMALL_MEMORY)
    files = [origin.serve("/small", Body(9000)), origin.serve("/sized", Body(3 * MIB)),
             origin.serve("/chunked", Body(3 * MIB))]
    files[-1].chunked = True
    purged = origin.serve("/purged", Body(9000))
    gates = [file.hold(at=len(file.body) // 2) for file in [*files, purged]]
    replies = [begin(proxy, file) for file in [*files, purged]]
    for reply, file in zip(replies, [*files, purged]):
        reply.read_at_least(len(file.body) // 2)
    old = proxy.hand_over()
    assert proxy.command("purge", purged.url).returncode == 0
    for gate, reply, file in zip(gates, replies, [*files, purged]):
        gate.open()
        assert reply.finish().body == file.body
    assert ends(old)
    for file in files:
        wait_until(lambda: (reply := proxy.get(file.url, {"Cache-Control": "only-if-cached"})).hit
                   and reply.body == file.body, "the new process has stored it")
        assert len(file.requests) == 1
    assert not proxy.get(purged.url).hit


def test_an_idle_connection_has_one_more_request_and_a_tunnel_goes_on(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port})
    kept, purged, written = (stored(proxy, origin.serve(f"/{name}")) for name in "abc")
    clients, tunnel = [proxy.connect() for _ in range(3)], proxy.tunnel(origin.authority)
    assert all(client.get(kept.url).hit for client in clients)
    old = proxy.hand_over()
    assert proxy.command("purge", purged.url).returncode == 0

    replies = [clients[0].get(kept.url), clients[1].get(purged.url),
               clients[2].request("PUT", written.url, body=b"new")]
    assert [(reply.status, reply.hit, reply["Connection"]) for reply in replies] == [
        (200, True, "close"), (200, False, "close"), (200, False, "close")]
    assert [tunnel.get("/a").body for _ in range(2)] == [kept.body] * 2
    proxy.close_clients()
    assert ends(old)
    wait_until(lambda: not proxy.get(written.url).hit, "the write has reached the new process")


def test_the_old_process_gives_up_at_the_timeout_or_when_the_new_one_ends(lab, origin):
    proxy = lab.proxy({"proxy.restart_timeout": "10ms", "proxy.shutdown_timeout": "10ms"}, disks=0)
    (file := origin.serve("/file", Body(9000), {"Cache-Control": "no-store"})).hold(at=10)
    proxy.settings["proxy.restart_timeout"] = "1h"
    for _ in range(2):
        reply, old = begin(proxy, file), proxy.hand_over()
        if isinstance(old, Successor):
            proxy.stop()
        with pytest.raises(Truncated):
            reply.finish()
        assert ends(old)


def test_a_start_that_fails_is_explained_and_costs_nothing(lab, origin):
    proxy = upgradable(lab)
    file = stored(proxy, origin.serve("/file", Body(LARGE)))
    reply, settings = begin(proxy, file), proxy.settings

    for script, cause in [("ulimit -c 0; kill -SEGV $$", "died of signal 11"),
                          ("echo a remark >&2; exit 7", "status 7"),
                          ("echo no such library >&2", "no such library"),
                          (f'WISECACHE_RESTART=0 exec {BINARY} "$@"', "cannot take over"),
                          (f'exec {BINARY} "$@" --set cache.memroy=1M', "memroy")]:
        install(proxy.binary, script)
        assert cause in failure(proxy)
    proxy.binary.unlink()
    assert f"cannot run {proxy.binary}: No such file" in failure(proxy)
    install(proxy.binary)

    taken = f"127.0.0.1:{origin.port}"
    for change, cause in [  # the last two show only once the store has been closed
            ({"proxy.intercept": taken}, f"cannot listen on {taken}"),
            ({"log.access": "/nonexistent/log"}, "Check log.access"),
            ({"storage.disk": f"{proxy.config_file} 64M"}, str(proxy.config_file)),
            ({"admin.listen": [settings["admin.listen"], taken]}, f"cannot listen on {taken}")]:
        proxy.settings = settings | change
        proxy.write_config()
        assert cause in failure(proxy)
    proxy.settings = settings

    assert reply.finish().body == file.body and proxy.get(file.url).source == "disk"
    assert len(file.requests) == 1 and proxy.status()["storage"]["state"] == "healthy"
    later = stored(proxy, origin.serve("/later"))
    assert ends(proxy.hand_over())
    assert proxy.get(later.url).source == "disk"


@pytest.mark.parametrize("is_killed", [False, True])
def test_what_happens_while_nobody_has_the_store_is_made_up(lab, origin, is_killed):
    proxy, pid_file = upgradable(lab), lab.folder / "pid"
    read, written = stored(proxy, origin.serve("/read")), stored(proxy, origin.serve("/written"))
    large = stored(proxy, origin.serve("/large", Body(LARGE), {**FRESH, "ETag": None}))
    assert ends(proxy.hand_over())  # which empties the memory
    gate = (filled := origin.serve("/filled", Body(9000))).hold(at=10)
    download, fill = begin(proxy, large), begin(proxy, filled)

    (faults := Faults(lab.folder / "faults")).set(proxy.disks, "hang")
    install(proxy.binary,
            f'echo $$ >{pid_file}; SLOW_DISK_CONTROL={faults.control_file} exec {BINARY} "$@"')
    restart = in_background(lambda: proxy.command("restart"))
    new = Successor(int(wait_until(lambda: pid_file.exists() and pid_file.read_text(), "it runs")))
    try:
        wait_until(lambda: str(proxy.disks[0]) in open_files(new.pid), "it is opening the store")
        rest = in_background(download.finish)
        gate.open()
        assert fill.finish().body == filled.body
        assert (reply := proxy.get(read.url)).body == read.body and not reply.hit
        assert proxy.request("PUT", written.url, body=b"new").status == 200
    finally:
        if is_killed:
            new.kill()
        else:
            proxy.process = new
        faults.clear()
    assert restart.result(DEADLINE).returncode == int(is_killed)
    assert rest.result(DEADLINE).body == large.body and len(large.requests) == 1
    assert [proxy.get(file.url).hit for file in (read, filled, written)] == [True, True, False]


def test_a_signal_restarts_a_server_without_an_admin_port(lab, origin):
    proxy = lab.proxy({"admin.listen": "off"})
    file = origin.serve("/file")
    assert not proxy.get(file.url).hit
    proxy.signal(signal.SIGUSR2)
    assert ends(proxy.process)
    proxy.process = Successor(int(re.search(r"process (\d+) has taken over", proxy.log)[1]))
    assert proxy.get(file.url).source == "disk"


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")
def test_a_node_that_has_left_root_keeps_its_low_port_and_its_secret(lab, origin):
    with tempfile.TemporaryDirectory() as name:  # unlike pytest's, any user can reach it
        (folder := Path(name)).chmod(0o755)
        cluster = lab.cluster(size=0)
        (lab.folder / "secret").chmod(0o600)
        node = cluster.add({"proxy.user": "nobody", "storage.state_dir": folder / "state",
                            "storage.disk": f"{folder}/state/disk 32M"}, start=False)
        node.host, node.port = "127.80.{}.{}".format(*divmod(node.port, 256)), 880
        node.settings["proxy.listen"] = f"{node.host}:{node.port}"
        node.config_file, node.binary = folder / "conf", shutil.copy(BINARY, folder)
        file = stored(node.start(), origin.serve("/file"))
        for _ in range(2):
            assert ends(node.hand_over())
        cluster.settle()
        assert node.get(file.url).source == "disk"
        status = Path(f"/proc/{node.process.pid}/status").read_text()
        assert f"Uid:\t{pwd.getpwnam('nobody').pw_uid}\t" in status
        node.stop()


@pytest.mark.sized
def test_wrk_and_large_downloads_see_no_error(lab, origin):
    def named_file(exchange):
        _, size, name = exchange.path.split("/")
        unit = f"{name};".encode()
        exchange.reply(200, FRESH, (unit * (int(size) // len(unit) + 1))[:int(size)])

    def download(is_hit):
        count = 0
        while not done.is_set():
            count += 1
            file = large if is_hit else origin.serve(f"/miss-{count}", Body(LARGE, count))
            with proxy.connect() as client:
                reply = client.ask("GET", file.url).read_head()
                assert file.body.verify(reply.pieces) == LARGE
        return count

    proxy, done = lab.proxy({"cache.memory": "16M"}, disk_size="128M"), threading.Event()
    origin.otherwise, large = named_file, stored(proxy, origin.serve("/large", Body(LARGE)))
    downloads = in_background(lambda: in_parallel(download, [True, True, False]))
    wrk = subprocess.Popen(
        ["wrk", "-t16", "-c16", "-d1h", f"--timeout={DEADLINE:.0f}", "--script",
         Path(__file__).with_name("load.lua"), proxy.url, origin.url(""), "1"],
        stdout=subprocess.PIPE, text=True)
    try:
        olds = []
        for is_last in False, False, True:
            wait_until(lambda: proxy.metric("requests_total") > sized(300, 30_000),
                       "this process has had its share", sized(1, 10) * DEADLINE)
            olds += [] if is_last else [proxy.hand_over()]
    finally:
        done.set()
        wrk.send_signal(signal.SIGINT)
        output = wrk.communicate()[0]
    print(output, downloads.result(DEADLINE))
    result = json.loads(output.splitlines()[-1])
    assert (result["wrong"], result["errors"]) == (0, 0) and all(map(ends, olds))
    assert " error: " not in proxy.log
