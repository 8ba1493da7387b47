"""Real Squid and the translation of its squid.conf give the same answers, on loopback."""

import base64
import contextlib
import itertools
import os
import random
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from harness import Client, Lab
from harness.waiting import wait_until

CLIENTS = ["127.0.0.1", "127.0.1.2", "127.0.1.9", "127.0.2.2"]
HOSTS = ["a.test", "www.a.test", "b.test", "WWW.B.test"]
USERS = [None, "ada", "bob"]
PATHS = ["/", "/setup.exe", "/SETUP.EXE", "/setup.%65xe", "/setup.exe?v=1", "/docs/a%20b",
         "/x/docs/7", "/cgi-bin/d"]
ACTIONS = [*(("GET", path) for path in PATHS), ("HEAD", "/"), ("POST", "/"), ("PUT", "/setup.exe"),
           *[("CONNECT", "")] * 3]
REQUESTS = 200  # for each file

# What Squid needs to run here. It finds every name in its hosts file, and so asks no DNS server.
QUIET = """
hosts_file {folder}/hosts
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
visible_hostname squid.test
pid_filename none
access_log none
cache_log /dev/null
netdb_filename none
pinger_enable off
cache deny all
cache_mem 0
max_filedescriptors 1024
shutdown_lifetime 0 seconds
"""


def zone_at_noon():
    """A TZ in which no test meets the start or end of an ACL's hours, and today's letter."""
    now = time.gmtime()
    return f"NOON{now.tm_hour - 12:+d}", "MTWHFAS"[now.tm_wday]


def acls_for(chance, folder, ports, today):
    other_days = "MTWHFAS".replace(today, "")
    acls = {
        "lan": "src 127.0.1.0/24", "few": "src 127.0.1.1-127.0.1.5 127.0.2.2",
        "web": f"port {ports[0]}", "alternative": f"port 80 {ports[1]}",
        "reads": "method GET HEAD", "writes": "method POST PUT", "tunnels": "method CONNECT",
        "open": f"time {today} 09:00-17:00", "night": "time 00:00-06:00 20:00-23:59",
        "elsewhen": f"time {other_days} 09:00-17:00", "today": f"time 01:00-02:00 {today}",
        "programs": r"urlpath_regex -i \.exe$", "dynamic": r"urlpath_regex cgi-bin \?",
        "docs": r"urlpath_regex ^/docs/a[[:space:]]b /[\d]$ \<7",
        "site": r"url_regex ^http://www\. ^b\.test:", "setups": "url_regex setup +i EXE -i /DOCS",
        "plain": "proto HTTP",
    }
    if chance.random() < 0.3:
        (folder / "sites").write_text("# a comment\n.a.test\nb.test\n")
        acls["listed"] = f'dstdomain "{folder}/sites"'
    else:
        acls |= {"tree": "dstdomain .a.test", "sites": "dstdomain www.a.test .b.test"}
    if chance.random() < 0.4:
        acls |= {"members": "proxy_auth REQUIRED", "ada": "proxy_auth ada",
                 "bob": "proxy_auth -i Bob eve"}
    return acls


def invent(chance, folder, ports, today):
    acls = acls_for(chance, folder, ports, today)
    lines = [f"auth_param basic program /usr/lib/squid/basic_ncsa_auth {folder}/passwords"]
    lines += [f"acl {name} {definition}" for name, definition in acls.items()]
    for _ in range(chance.randint(2, 8)):
        names = chance.sample([*acls, "localhost"], chance.choice([1, 2, 2, 3]))
        terms = " ".join(chance.choice(["", "", "!"]) + name for name in names)
        lines.append(f"http_access {chance.choice(['allow', 'deny'])} {terms}")
    return "\n".join(lines) + "\n"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def squid(folder, port, access, zone):
    (folder / "hosts").write_text("".join(f"127.0.0.1 {host.lower()}\n" for host in HOSTS))
    (conf := folder / "running.conf").write_text(
        f"http_port 127.0.0.1:{port}\n{QUIET.format(folder=folder)}{access}")
    with subprocess.Popen(["squid", "-N", "-n", f"test{port}", "-f", conf],
                          env={**os.environ, "TZ": zone}) as process:
        try:
            wait_until(lambda: process.poll() is not None or is_listening(port), "Squid listens")
            assert process.poll() is None
            yield
        finally:
            process.send_signal(signal.SIGINT)


def start_translation(lab, folder, access, zone):
    """Returns the server, and the notes."""
    (proxy := lab.proxy(disks=0, start=False)).write_config()
    (conf := folder / "squid.conf").write_text(f"http_port 127.0.0.1:{proxy.port}\n{access}")
    result = proxy.command("import-squid", conf)
    assert result.returncode == 0, result.stderr
    kept = " ".join(f"--set {key}={proxy.settings[key]}"
                    for key in ("admin.listen", "storage.state_dir"))
    proxy.rules, proxy.launcher = result.stdout, ["sh", "-c", f'exec "$@" {kept}', "sh"]
    proxy.settings = {"origin.nameserver": lab.dns.address, "proxy.threads": 1}
    proxy.environment["TZ"] = zone
    return proxy.start(), result.stderr


def allows(proxy_port, client, user, host, port, action):
    method, path = action
    login = base64.b64encode(f"{user}:sesame".encode()).decode()
    target = f"{host}:{port}" if method == "CONNECT" else f"http://{host}:{port}{path}"
    with Client("127.0.0.1", proxy_port, client) as connection:
        connection.ask(method, target, {"Proxy-Authorization": f"Basic {login}"} if user else {},
                       b"x" if method in ("POST", "PUT") else None)
        status = connection.read_head(method).status
    assert status in (200, 403, 407)
    return status == 200


@pytest.fixture
def lab(tmp_path):
    with contextlib.closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture
def folder():
    """One that Squid can read after it has given up root."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        (passwords := Path(name) / "passwords").touch(0o644)
        for user in USERS[1:]:
            subprocess.run(["htpasswd", "-bB", passwords, user, "sesame"], check=True)
        yield Path(name)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SQUID_FILES", "60"))))
def test_both_give_the_same_answers(lab, folder, seed):
    chance, origins = random.Random(seed), [lab.origin(), lab.origin()]
    for origin in origins:
        origin.otherwise = lambda exchange: exchange.reply(200, body=exchange.read_body())
    for host in HOSTS:
        lab.dns.add(host.lower(), "127.0.0.1")
    ports, squid_port = [origin.port for origin in origins], lab.port()
    zone, today = zone_at_noon()
    access = invent(chance, folder, ports, today)
    proxy, notes = start_translation(lab, folder, access, zone)
    requests = list(itertools.product(CLIENTS, USERS, HOSTS, ports, ACTIONS))
    with squid(folder, squid_port, access, zone):
        for request in chance.sample(requests, REQUESTS):
            before, after = allows(squid_port, *request), allows(proxy.port, *request)
            # A client needs a password for every request or for none, and the notes say so.
            is_excused = before and request[1] is None and "Now all need one" in notes
            assert after == before or is_excused, f"{request}\n{access}\n{proxy.rules}"
