"""Real Squid and the translation of its squid.conf give the same answers, on loopback."""

import base64
import contextlib
import ipaddress
import itertools
import os
import random
import re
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
ADDRESS = "127.0.0.1"  # of all the hosts. Squid takes the first for its name.
USERS = [None, "ada", "bob", "Cy"]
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
PASSWORDS = "auth_param basic program /usr/lib/squid/basic_ncsa_auth {folder}/passwords\n"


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
        "plain": "proto HTTP", "webs": r"dstdom_regex -i ^WWW\.a ^b.*t$",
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
    lines = [f"acl {name} {definition}" for name, definition in acls.items()]
    for _ in range(chance.randint(2, 8)):
        names = chance.sample([*acls, "localhost"], chance.choice([1, 2, 2, 3]))
        terms = " ".join(chance.choice(["", "", "!"]) + name for name in names)
        lines.append(f"http_access {chance.choice(['allow', 'deny'])} {terms}")
    return PASSWORDS.format(folder=folder) + "\n".join(lines) + "\n"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def squid(folder, port, access, zone):
    (folder / "hosts").write_text(f"{ADDRESS} {' '.join(HOSTS).lower()}\n")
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


def status_of(proxy_port, client, user, host, port, action):
    method, path = action
    login = base64.b64encode(f"{user}:sesame".encode()).decode()
    target = f"{host}:{port}" if method == "CONNECT" else f"http://{host}:{port}{path}"
    with Client("127.0.0.1", proxy_port, client) as connection:
        connection.ask(method, target, {"Proxy-Authorization": f"Basic {login}"} if user else {},
                       b"x" if method in ("POST", "PUT") else None)
        status = connection.read_head(method).status
    assert status in (200, 403, 407)
    return status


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
            subprocess.run(["htpasswd", "-bm", passwords, user, "sesame"], check=True)
        yield Path(name)


@pytest.fixture
def ports(lab):
    """Of two origins, which answer everything under every name."""
    origins = [lab.origin(), lab.origin()]
    for origin in origins:
        origin.otherwise = lambda exchange: exchange.reply(200, body=exchange.read_body())
    for host in HOSTS:
        lab.dns.add(host.lower(), ADDRESS)
    return [origin.port for origin in origins]


def is_among(client, networks):
    return any(ipaddress.ip_address(client) in ipaddress.ip_network(net) for net in networks)


def is_warned_of_passwords(client, notes):
    warning = re.search(r"Now all need one: (.*?)( and more)?\.\n", notes)
    return bool(warning and (warning[2] or is_among(client, warning[1].split())))


@pytest.mark.parametrize("seed", range(int(os.environ.get("SQUID_FILES", "60"))))
def test_both_give_the_same_answers_but_where_the_import_says_so(lab, folder, ports, seed):
    chance, squid_port = random.Random(seed), lab.port()
    zone, today = zone_at_noon()
    access = invent(chance, folder, ports, today)
    proxy, notes = start_translation(lab, folder, access, zone)
    exempt = re.findall(r"\nauth_exempt = (.*)", proxy.rules)
    requests = list(itertools.product(CLIENTS, USERS, [*HOSTS, ADDRESS], ports, ACTIONS))
    with squid(folder, squid_port, access, zone):
        for request in chance.sample(requests, REQUESTS):
            client, user, host = request[:3]
            before, after = status_of(squid_port, *request), status_of(proxy.port, *request)
            case = f"{request}: {before}, then {after}\n{access}\n{proxy.rules}"
            if before != 200:
                assert after != 200, case
            elif "\nauth_file =" in proxy.rules and not is_among(client, exempt) and (
                    user in (None, "Cy")):  # to Squid, Cy's login is none
                assert after == (403 if user else 407), case
                assert is_warned_of_passwords(client, notes), case
            elif host == ADDRESS and after != 200:
                assert "deny-address" in notes or "is not looked up" in notes, case
            else:
                assert after == 200, case


GET = ("GET", "/")
LOGIN = PASSWORDS + "acl members proxy_auth REQUIRED\n"
ALLOW = "http_access allow all\n"

# Each request, of a client, a user, a host and an action, has Squid's answer and then wisecache's.
DIFFERENCES = {
    "the name of an address": ("acl a dstdomain a.test\nhttp_access deny a\n" + ALLOW, [
        (CLIENTS[0], None, ADDRESS, GET, 403, 403),
        (CLIENTS[0], None, ADDRESS, ("CONNECT", ""), 403, 403),
        (CLIENTS[0], None, "b.test", GET, 200, 200)]),
    "another name": ("acl b dstdomain b.test\nhttp_access deny b\n" + ALLOW, [
        (CLIENTS[0], None, ADDRESS, GET, 200, 403)]),
    "no lookup": ("acl a dstdomain -n a.test\nhttp_access deny a\n" + ALLOW, [
        (CLIENTS[0], None, ADDRESS, GET, 200, 200)]),
    "a destination": (f"acl here dst {ADDRESS}\nhttp_access allow here\n", [
        (CLIENTS[0], None, ADDRESS, GET, 200, 200),
        (CLIENTS[0], None, "a.test", GET, 200, 403)]),
    "capitals": (LOGIN + "http_access allow members\n", [
        (CLIENTS[0], "Cy", "a.test", GET, 407, 403),
        (CLIENTS[0], "ADA", "a.test", GET, 200, 407)]),
    "capitals that count": (
        LOGIN + "auth_param basic casesensitive on\nhttp_access allow members\n", [
            (CLIENTS[0], "Cy", "a.test", GET, 200, 200),
            (CLIENTS[0], "ADA", "a.test", GET, 407, 407)]),
    "escapes": ("acl odd urlpath_regex a%00b c%d\nhttp_access deny odd\n" + ALLOW, [
        (CLIENTS[0], None, "a.test", ("GET", path), status, status) for path, status in
        [("/a%00b", 403), ("/?a%00b", 403), ("/c%%d", 403), ("/?c%%d", 403), ("/?e%%%00", 200)]]),
    "a password for some requests": (
        LOGIN + "acl b dstdomain b.test\nhttp_access allow localhost\nhttp_access allow b\n"
        "http_access allow members\n", [
            (CLIENTS[0], None, "a.test", GET, 200, 200),
            (CLIENTS[1], None, "a.test", GET, 407, 407),
            (CLIENTS[1], None, "b.test", GET, 200, 407),
            (CLIENTS[1], "ada", "b.test", GET, 200, 200)]),
}


@pytest.mark.parametrize("name", DIFFERENCES)
def test_where_they_match_differently_no_more_is_allowed(lab, folder, ports, name):
    (access, cases), squid_port = DIFFERENCES[name], lab.port()
    access = access.format(folder=folder)
    proxy, _ = start_translation(lab, folder, access, "UTC0")
    with squid(folder, squid_port, access, "UTC0"):
        for client, user, host, action, *expected in cases:
            assert [status_of(port, client, user, host, ports[0], action)
                    for port in (squid_port, proxy.port)] == expected, (user, host, action)
