"""Basic proxy authentication from an htpasswd file."""

import base64
import select
import subprocess

import pytest

from harness import in_parallel

pytestmark = pytest.mark.threaded

# Takes bcrypt seconds to check, whatever the password.
COSTLY_USER = "costly:$2y$14$" + "." * 53 + "\n"


def login(text):
    return {"Proxy-Authorization": "Basic " + base64.b64encode(text.encode()).decode()}


@pytest.fixture
def proxy(lab, origin):
    file = lab.folder / "htpasswd"
    subprocess.run(["htpasswd", "-cbB", file, "ada", "open:sesame"], check=True)
    return lab.proxy({"proxy.auth_file": file, "proxy.threads": 1,
                      "proxy.connect_ports": origin.port})


def test_a_client_is_challenged_and_then_served_on_the_same_connection(proxy, origin):
    file, client = origin.serve("/file"), proxy.connect()
    challenge = client.get(file.url)
    assert challenge.status == 407
    assert challenge["Proxy-Authenticate"].startswith("Basic realm=")
    assert [client.get(file.url, login("ada:open:sesame")).hit for _ in range(2)] == [False, True]
    assert "Proxy-Authorization" not in file.requests[0]
    assert client.get(file.url).status == 407


@pytest.mark.parametrize("encoding, line_end", [("utf-8", "\r"), ("utf-16", "\r\n")])
def test_the_file_is_read_however_it_was_saved(lab, origin, encoding, line_end):
    lines = [subprocess.check_output(["htpasswd", "-nbB", name, "sesame"], text=True).strip()
             for name in ("ada", "bob")]
    (file := lab.folder / "htpasswd").write_bytes(line_end.join(lines).encode(encoding))
    proxy, url = lab.proxy({"proxy.auth_file": file}, disks=0), origin.answer("/")
    assert [proxy.get(url, login(f"{name}:sesame")).status for name in ("ada", "bob")] == [200, 200]


def test_what_htpasswd_writes_by_default_is_accepted(lab, origin):
    subprocess.run(["htpasswd", "-cbm", file := lab.folder / "htpasswd", "ada", "sésame"],
                   check=True)
    proxy, url = lab.proxy({"proxy.auth_file": file}, disks=0), origin.answer("/")
    assert proxy.get(url, login("ada:sesame")).status == 407
    assert proxy.get(url, login("ada:sésame")).status == 200


def test_wrong_credentials_get_nothing_even_from_the_cache(proxy, origin):
    file = origin.serve("/file")
    proxy.get(file.url, login("ada:open:sesame"))
    for wrong in [login("ada:open"), login("bob:open:sesame"), login("ada"), login(""),
                  {"Proxy-Authorization": "Basic ???"}, {"Proxy-Authorization": "Bearer x"}]:
        assert proxy.get(file.url, wrong).status == 407, wrong


def test_connect_needs_credentials_too(proxy, origin):
    assert proxy.request("CONNECT", origin.authority).status == 407
    assert origin.connections == []
    assert proxy.request("CONNECT", origin.authority, login("ada:open:sesame")).status == 200


def test_many_clients_log_in_at_once_and_some_leave(proxy, origin):
    url = origin.answer("/")
    for n in range(10):
        proxy.connect().ask("GET", url, login(f"ada:{n}")).reset()
    replies = in_parallel(lambda _: proxy.get(url, login("ada:open:sesame")), range(20))
    assert [reply.status for reply in replies] == [200] * 20


def test_a_password_is_checked_off_the_loop(proxy, origin):
    with proxy.settings["proxy.auth_file"].open("a") as file:
        file.write(COSTLY_USER)
    proxy.restart()
    url = origin.answer("/")
    waiting = proxy.connect().ask("GET", url, login("costly:guess"))
    proxy.await_read([waiting])
    assert proxy.get(url).status == 407
    assert select.select([waiting.socket], [], [], 0)[0] == []
    assert waiting.read_reply().status == 407
