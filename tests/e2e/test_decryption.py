"""Which connections are decrypted, and their handshakes."""

import ssl
import subprocess

import pytest

from harness import add_address, in_namespace, wait_until
from harness.hello import ECH, client_hello

RULES = ("[rule bank]\nhost = bank.listed.test\ndecrypt = no\n"
         "[rule listed]\nhost = .listed.test\nexcept_host = pinned.listed.test\ndecrypt = yes\n")
SERVER_HELLO = b"\x16\x03\x03"


@pytest.fixture
def origin(lab):
    return lab.tls_origin("listed.test")


@pytest.fixture
def https(lab, origin):
    return lab.https(rules=RULES, disks=0)


@pytest.fixture
def echo(lab):
    def script(connection):
        while data := connection.receive():
            connection.send(data)

    origin = lab.origin()
    origin.raw = script
    return origin


def is_echoed(client, data):
    client.send(data)
    start = client.read(3)
    assert start in (SERVER_HELLO, data[:3])
    return start != SERVER_HELLO and start + client.read(len(data) - 3) == data


def test_only_listed_hosts_on_the_https_port_are_decrypted(https, echo, dns):
    for name, is_listed in [("listed.test", True), ("WWW.Listed.Test.", True),
                            ("unlisted.test", False), ("bank.listed.test", False),
                            ("pinned.listed.test", False)]:
        authority = f"{name}:{echo.port}"
        dns.add(name.lower().rstrip("."))
        hello = client_hello(name.rstrip("."))
        assert is_echoed(https.tunnel(authority), hello) != is_listed, name
        assert is_echoed(https.proxy.tunnel(authority), hello), name
    assert is_echoed(https.tunnel(f"unlisted.test:{echo.port}"), client_hello("listed.test"))
    assert https.proxy.connect(port=https.port).request("CONNECT", "listed.test:22").status == 403


def test_what_cannot_be_cached_is_tunnelled_untouched(https, echo):
    authority = f"listed.test:{echo.port}"
    for data in [client_hello("listed.test", ("h2",)), client_hello("decoy.test", extension=ECH),
                 client_hello("listed.test", ("h2",), record_size=7), b"SSH-2.0-client\r\n"]:
        assert is_echoed(https.tunnel(authority), data)
    assert https.proxy.metric("https_tunnelled_total") == 4
    for data in [client_hello("listed.test", ("h2", "http/1.1")), client_hello(None),
                 client_hello("listed.test", extension=ECH),
                 client_hello("listed.test", record_size=7)]:
        assert not is_echoed(https.tunnel(authority), data)
    assert len(echo.connections) == 4


def test_a_hello_may_come_with_the_connect_or_in_parts(https):
    client, hello = https.proxy.connect(port=https.port), client_hello("listed.test")
    client.send(b"CONNECT listed.test:443 HTTP/1.1\r\n\r\n" + hello[:100])
    assert client.read_head("CONNECT").status == 200
    client.send(hello[100:])
    assert client.read(3) == SERVER_HELLO


def test_a_silent_client_is_tunnelled_or_dropped_in_time(lab, https):
    server, clients = lab.origin(), [https.proxy.connect(port=https.port) for _ in range(2)]
    server.raw = lambda connection: connection.send("220 ready")
    assert [client.get("/ca.pem").status for client in clients] == [200, 200]
    https.proxy.settings["proxy.head_timeout"] = "200ms"
    https.proxy.write_config()
    assert https.proxy.command("reload").returncode == 0
    for client, hello in zip(clients, [b"", client_hello("listed.test")]):
        client.send(f"CONNECT listed.test:{server.port} HTTP/1.1\r\n\r\n".encode() + hello)
    assert [client.read_head("CONNECT").status for client in clients] == [200, 200]
    assert clients[0].read_to_end() == b"220 ready"
    assert clients[1].read_to_end().startswith(SERVER_HELLO)
    assert https.proxy.status()["https"]["refusals"][0]["cause"] == "silent in the handshake"


def test_connect_sni_and_host_must_agree(https, origin):
    def status(target, host, method="GET", **options):
        client = https.connect(origin.authority, **options)
        return client.request(method, target, {"Host": host}).status

    file, site, other = origin.serve("/file"), origin.authority, f"a.listed.test:{origin.port}"
    for host in site, site.upper(), "listed.test", None:
        assert status("/file", host) == 200, host
    assert status(file.url, site) == 200
    assert len(origin.requests) == 1

    for target, host in [("/file", other), ("/file", "listed.test:443"), (file.url, other),
                         (f"https://{other}/file", site), (f"http://{site}/file", site),
                         (f"{https.url}/proxy.pac", site)]:
        assert status(target, host) == 421, (target, host)
    assert status(site, site, "CONNECT") == 421
    assert status("/file", site, sni="a.listed.test") == 421
    assert status("/file", other, sni="a.listed.test") == 421
    careless = https.context()
    careless.check_hostname = False
    assert status("/file", site, sni="unlisted.test", context=careless) == 421
    assert len(origin.requests) == 1


@pytest.mark.threaded
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_sessions_are_resumed_on_any_loop_for_their_own_host(https, origin, version):
    def connect(authority, session=None):
        client = https.connect(authority, context=context, session=session)
        assert client.request("OPTIONS", "*").status == 200  # which brings the ticket
        return client.socket

    context = https.context()
    context.maximum_version = version
    context.set_alpn_protocols(["h2", "http/1.1"])
    sockets = [connect(origin.authority)]
    for _ in range(3):  # they stay open, so the loops take turns
        sockets.append(connect(origin.authority, sockets[-1].session))
    assert [each.session_reused for each in sockets] == [False, True, True, True]
    assert {(each.version(), each.selected_alpn_protocol()) for each in sockets} == {
        (version.name.replace("_", "."), "http/1.1")}
    assert not connect("a.listed.test:443", sockets[-1].session).session_reused
    assert https.proxy.command("reload").returncode == 0
    assert connect(origin.authority, sockets[-1].session).session_reused
    assert https.proxy.metric("https_resumed_total") == 4

    context = https.context()
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_TICKET
    assert connect(origin.authority, connect(origin.authority).session).session_reused


@pytest.mark.threaded
def test_refused_handshakes_are_shown_by_client_and_host(https, origin):
    proxy = https.proxy
    for _ in range(2):
        with pytest.raises(ssl.SSLCertVerificationError):
            https.connect(origin.authority, context=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
                          source="127.0.0.2")
    proxy.await_metric("https_refused_total", 2)
    assert https.get(origin.answer("/")).status == 200
    [refusal] = proxy.status()["https"]["refusals"]
    assert (refusal["client"], refusal["host"], refusal["count"]) == ("127.0.0.2", "listed.test", 2)
    assert "unknown ca" in refusal["cause"]
    assert "127.0.0.2 for listed.test, 2 times" in proxy.command("status").stdout
    proxy.await_log("127.0.0.2 refused the handshake for listed.test")

    def leaves_after_the_handshake():
        https.connect("late.listed.test:443").close()
        return proxy.status()["https"]["refusals"][0]["host"] == "late.listed.test"

    wait_until(leaves_after_the_handshake, "that counts as a refusal")


def test_bytes_that_are_not_tls_end_the_connection(https, origin):
    client = https.connect(origin.authority)
    assert client.request("OPTIONS", "*").status == 200
    with open(client.socket.fileno(), "wb", buffering=0, closefd=False) as beneath:
        beneath.write(b"GET / HTTP/1.1\r\n\r\n")
    with pytest.raises((ssl.SSLError, ConnectionError)):
        client.read_reply()
    assert origin.requests == []


def test_the_origin_is_verified(lab, dns):
    stranger = lab.origin(certificate=lab.certificate("a.listed.test"))
    origin = lab.tls_origin("listed.test")
    https = lab.https(rules=RULES, disks=0)
    for url in stranger.url("/", dns.add("a.listed.test")), origin.url("/", "a.listed.test"):
        reply = https.get(url)
        assert reply.status == 502 and "certificate" in reply.text
    assert stranger.requests == origin.requests == []


def test_a_file_of_intermediates_completes_a_chain_but_is_not_trusted(lab, dns):
    root = lab.certificate("root")
    intermediate = lab.certificate("intermediate", root)
    origin = lab.origin(certificate=lab.certificate(dns.add("listed.test"), intermediate))
    origin.answer("/")
    https = lab.https({"origin.ca_file": root.file}, rules=RULES, disks=0)
    for settings, status in [({}, 502), ({"origin.intermediates_file": intermediate.file}, 200),
                             ({"origin.ca_file": lab.certificate("other").file}, 502)]:
        https.proxy.settings |= settings
        https.proxy.write_config()
        assert https.proxy.command("reload").returncode == 0
        assert https.get(origin.url("/", "listed.test")).status == status


def test_a_reload_that_unlists_a_host_ends_its_connections(https, origin):
    file = origin.serve("/file")
    gate, (idle, busy, new) = file.hold(), [https.connect(origin.authority) for _ in range(3)]
    assert idle.request("OPTIONS", "*").status == 200
    busy.ask("GET", "/file")
    gate.await_arrivals()
    https.proxy.rules = ""
    https.proxy.write_config()
    assert https.proxy.command("reload").returncode == 0
    assert idle.was_closed()
    gate.open()
    assert busy.read_reply().body == file.body and busy.was_closed()
    assert new.get("/file").body == file.body and new.was_closed()
    with pytest.raises(ssl.SSLCertVerificationError):
        https.connect(origin.authority)


@in_namespace
def test_curl_gets_a_hit_on_port_443_and_the_usual_guards_hold(lab):
    origin, neighbour = lab.tls_origin("listed.test", 443), add_address("10.9.0.2")
    https = lab.https(rules=RULES, disks=0)
    origin.serve("/file")
    curl = ["curl", "-qsS", "-x", https.url, "--noproxy", "", "--cacert", https.ca_file, "-w",
            " %{http_code} %header{cache-status}\n", *["https://listed.test/file"] * 2]
    lines = subprocess.check_output(curl, text=True).splitlines()
    assert [(line.split()[:2], "hit" in line) for line in lines] == [
        (["content", "200"], False), (["content", "200"], True)]
    assert https.connect(origin.authority, source=neighbour).get("/file").status == 403
