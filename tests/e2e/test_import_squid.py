"""`wisecache import-squid`, and a server that runs on what it prints."""

import json
import re
import ssl
import subprocess

import pytest

from harness import KIB, Body, in_background
from harness.https import Https
from test_reload import hang_up


@pytest.fixture
def tool(lab):
    (proxy := lab.proxy(disks=0, start=False)).write_config()
    return proxy


def translate(lab, tool, text):
    (source := lab.folder / "squid.conf").write_text(text)
    result = tool.command("import-squid", source)
    assert result.returncode == 0, result.stderr
    return result.stdout


def adopt(lab, tool, settings):
    """With the two changes that let tests run side by side."""
    for key in "admin.listen", "storage.state_dir":
        section, name = key.split(".")
        settings = re.sub(rf"(\[{section}\]\n(?:.+\n)*?{name} = ).*", rf"\g<1>{tool.settings[key]}",
                          settings)
    tool.rules, tool.settings = settings, {"origin.nameserver": lab.dns.address}


def start_on(lab, tool, settings):
    adopt(lab, tool, settings)
    tool.start()
    assert tool.command("check").returncode == 0


def test_the_result_serves_whom_squid_served(lab, tool, origin):
    (source := lab.folder / "squid.conf").write_text(f"""
        http_port 127.0.0.1:{tool.port}
        acl guests src 127.0.0.2
        acl ads dstdomain .ads.example
        acl web port {origin.port}
        http_access deny guests
        http_access deny ads
        http_access allow localhost web
        pinger_enable off
    """)
    result = tool.command("import-squid", source)
    assert result.returncode == 0
    assert f"{source}:9: pinger_enable off" in result.stderr
    start_on(lab, tool, result.stdout)
    by_address, url = origin.answer("/"), origin.url("/", lab.dns.add("www.example"))
    assert tool.get(url).status == 200
    assert "deny-address" in tool.get(by_address).text and "deny-address" in result.stderr
    assert tool.connect("127.0.0.2").get(url).status == 403
    assert tool.get(origin.url("/", "www.ads.example")).status == 403
    assert tool.get(f"http://www.example:{lab.port()}/").status == 403


def test_a_list_of_allowed_hosts_is_kept(lab, tool, origin):
    (hosts := lab.folder / "mirrors").write_text("127.0.0.1\n")
    (source := lab.folder / "squid.conf").write_text(f"""
        http_port 127.0.0.1:{tool.port}
        acl mirrors dstdomain "{hosts}"
        http_access deny !mirrors
        http_access allow localhost
        http_access deny all
    """)
    result = tool.command("import-squid", source)
    assert "mirrors is matched by name" in result.stderr
    start_on(lab, tool, result.stdout)
    url = origin.answer("/")
    assert tool.get(url).status == 200
    assert tool.tunnel(origin.authority).get("/").status == 200
    for host in ("other.example", "OTHER.example."):
        assert tool.get(origin.url("/", host)).status == 403
        (client := tool.connect()).send(f"CONNECT {host}:{origin.port} HTTP/1.0\r\n\r\n")
        assert client.read_head("CONNECT").status == 403
    hosts.write_text("other.example\n")
    assert "applied: rules" in hang_up(tool)
    assert tool.get(url).status == 403


def test_clients_that_squid_never_asked_need_no_password(lab, tool, origin):
    subprocess.run(["htpasswd", "-cbB", passwords := lab.folder / "htpasswd", "ada", "sesame"],
                   check=True)
    (source := lab.folder / "squid.conf").write_text(f"""
        http_port 127.0.0.1:{tool.port}
        auth_param basic program /lib/basic_ncsa_auth {passwords}
        acl ada proxy_auth ada
        acl programs urlpath_regex -i \\.exe$
        acl posts method POST
        http_access deny posts
        http_access allow localhost !programs
        http_access deny localhost
        http_access allow ada
        forwarded_for on
    """)
    result = tool.command("import-squid", source)
    assert result.stderr == ""
    start_on(lab, tool, result.stdout)
    url, login = origin.answer("/a.exe"), {"Proxy-Authorization": "Basic YWRhOnNlc2FtZQ=="}
    assert tool.get(page := origin.answer("/")).status == 200
    assert tool.request("POST", page, body=b"x").status == 403
    assert tool.get(url).status == 403
    assert tool.connect("127.0.0.2").get(url).status == 407
    assert tool.connect("127.0.0.2").get(url, login).status == 200
    assert origin.requests[-1]["X-Forwarded-For"] == "127.0.0.2"


def test_bumped_hosts_are_decrypted_and_the_rest_spliced_or_terminated(lab, tool):
    bumped, spliced, other, closed = (
        lab.tls_origin(name) for name in ("www.a.test", "bank.a.test", "b.test", "bad.test"))
    https = Https(tool, init=False)
    adopt(lab, tool, translate(lab, tool, f"""
        http_port 127.0.0.1:{https.port} ssl-bump cert=/etc/squid/ca.pem
        acl first at_step SslBump1
        acl a ssl::server_name .a.test
        acl bank ssl::server_name bank.a.test
        acl bad ssl::server_name_regex ^bad\\.
        acl programs urlpath_regex \\.exe$
        ssl_bump peek first
        ssl_bump terminate bad
        ssl_bump splice bank
        ssl_bump bump a
        ssl_bump splice all
        http_access deny programs
        http_access allow localhost
    """))
    tool.settings["origin.ca_file"], tool.port = lab.origin_ca_file, https.port
    assert https.ca("init").returncode == 0
    tool.start()
    file, program = bumped.serve("/file"), bumped.serve("/a.exe")
    assert [https.get(file.url).hit for _ in range(2)] == [False, True]
    assert https.get(program.url).status == 403
    trust = ssl.create_default_context(cafile=lab.origin_ca_file)
    for origin in spliced, other:
        file = origin.serve("/a.exe")
        assert https.connect(origin.authority, context=trust).get(file.path).body == file.body
    assert tool.connect().request("CONNECT", closed.authority).status == 403
    assert tool.get(lab.origin().answer("/")).status == 200


def test_a_delay_pool_holds_back_the_misses_of_its_clients_alone(lab, tool, origin):
    start_on(lab, tool, translate(lab, tool, f"""
        http_port 127.0.0.1:{tool.port}
        acl guests src 127.0.9.0/24
        http_access allow all
        delay_pools 1
        delay_class 1 2
        delay_parameters 1 -1/-1 1024/1024
        delay_access 1 allow guests
    """))
    cached, missed = (origin.serve(f"/{n}", Body(256 * KIB, n)) for n in range(2))
    assert tool.get(cached.url).body == cached.body
    assert tool.connect("127.0.9.1").get(cached.url).body == cached.body
    download = in_background(lambda: tool.connect("127.0.9.1").get(missed.url))
    tool.await_metric("limit_waiting", 1)
    tool.rules = tool.rules.partition("[limit")[0]
    tool.write_config()
    assert "applied: limits" in hang_up(tool)
    assert download.result().body == missed.body


def test_the_size_limit_the_outgoing_address_and_forwarded_for_hold(lab, tool, origin):
    start_on(lab, tool, translate(lab, tool, f"""
        http_port 127.0.0.1:{tool.port}
        http_access allow localhost
        cache_dir ufs {tool.folder} 64 16 256
        maximum_object_size 100 KB
        tcp_outgoing_address 127.0.0.9
        forwarded_for delete
    """))
    for size in 100 * KIB, 100 * KIB + 1:
        url = origin.serve(f"/{size}", Body(size)).url
        tool.get(url)
        tool.settle()
        assert tool.get(url).hit == (size == 100 * KIB)
    url = origin.on("/", lambda exchange: exchange.reply(
        200, body=exchange.connection.socket.getpeername()[0].encode()))
    assert tool.get(url, {"X-Forwarded-For": "192.0.2.1"}).text == "127.0.0.9"
    assert "X-Forwarded-For" not in origin.requests[-1]


def test_json_and_failure(lab, tool):
    (source := lab.folder / "squid.conf").write_text("http_port 1\nhttp_access deny all\n")
    result = json.loads(tool.command("import-squid", "--json", source).stdout)
    assert not result["allows_clients"] and "\nallow = off\n" in result["settings"]
    assert "No client is allowed" in result["notes"][-1]
    missing = tool.command("import-squid", lab.folder / "absent")
    assert (missing.returncode, missing.stdout) == (1, "") and "absent" in missing.stderr
