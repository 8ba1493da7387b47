"""`wisecache import-squid`, and a server that runs on what it prints."""

import json
import subprocess

import pytest

from test_reload import hang_up


@pytest.fixture
def tool(lab):
    (proxy := lab.proxy(disks=0, start=False)).write_config()
    return proxy


def start_on(lab, tool, settings):
    tool.rules = settings
    kept = ("admin.listen", "storage.state_dir")
    tool.launcher = ["sh", "-c", 'exec "$@" ' + " ".join(
        f"--set {key}={tool.settings[key]}" for key in kept), "sh"]
    tool.settings = {"origin.nameserver": lab.dns.address}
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
    url = origin.answer("/")
    assert tool.get(url).status == 200
    assert tool.connect("127.0.0.2").get(url).status == 403
    assert tool.get(origin.url("/", "www.ads.example")).status == 403
    assert tool.get(f"http://127.0.0.1:{lab.port()}/").status == 403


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
        tcp_outgoing_address 127.0.0.9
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


def test_json_and_failure(lab, tool):
    (source := lab.folder / "squid.conf").write_text("http_port 1\nhttp_access deny all\n")
    result = json.loads(tool.command("import-squid", "--json", source).stdout)
    assert not result["allows_clients"] and "\nallow = off\n" in result["settings"]
    assert "No client is allowed" in result["notes"][-1]
    missing = tool.command("import-squid", lab.folder / "absent")
    assert (missing.returncode, missing.stdout) == (1, "") and "absent" in missing.stderr
