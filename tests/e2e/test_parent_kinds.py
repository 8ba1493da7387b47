"""Parents that are reached over TLS or SOCKS, and what is carried through each kind."""

import base64
import select
import socket
import ssl

import pytest

from harness import MIB, Body
from harness.ftp import FtpServer
from harness.origin import Exchange


def relay(near, port, first=b""):
    """Every name means loopback."""
    with socket.create_connection(("127.0.0.1", port)) as far:
        far.sendall(first)
        other = {near.socket: far, far: near.socket}
        while True:
            has_more = isinstance(near.socket, ssl.SSLSocket) and near.socket.pending()
            for end in [near.socket] if has_more else select.select(list(other), [], [])[0]:
                if not (data := end.recv(65536)):
                    return
                other[end].sendall(data)


class Parent:
    def __init__(self, lab, kind, trusted):
        certificate = lab.certificate(lab.dns.add("parent.test"))
        self.server = lab.origin(certificate=certificate if kind == "https" else None)
        self.server.raw = self.speak_socks if kind == "socks5" else self.speak_http
        self.kind, self.hosts = kind, []
        self.ca_file = lab.folder / "trusted.pem"
        self.ca_file.write_text(certificate.file.read_text() + trusted.file.read_text())

    def settings(self, password="p%40ss"):
        return {"origin.parent": f"{self.kind}://user:{password}@parent.test:{self.server.port}",
                "origin.ca_file": self.ca_file, "proxy.connect_ports": "1024-65535",
                "proxy.threads": 1}

    def speak_http(self, connection):
        request = Exchange(connection)
        if request["Proxy-Authorization"] != "Basic " + base64.b64encode(b"user:p@ss").decode():
            return request.reply(407, {"Proxy-Authenticate": "Basic"})
        host, port = request["Host"].split(":")
        self.hosts.append(host)
        if request.method == "CONNECT":
            request.send("HTTP/1.1 200 Established\r\n\r\n")
            return relay(connection, int(port))
        head = request.raw.replace(f"http://{host}:{port}".encode(), b"", 1)
        head = head.replace(b"\r\n", b"\r\nConnection: close\r\n", 1)
        relay(connection, int(port), head + request.read_body())

    def speak_socks(self, connection):
        def counted():
            return connection.read(connection.read(1)[0])

        assert connection.read(1) == b"\5" and 2 in counted()
        connection.send(b"\5\2")
        if (connection.read(1), counted(), counted()) != (b"\1", b"user", b"p@ss"):
            return connection.send(b"\1\1")
        connection.send(b"\1\0")
        is_name = connection.read(4)[3] == 3
        self.hosts.append(counted().decode() if is_name else socket.inet_ntoa(connection.read(4)))
        port = int.from_bytes(connection.read(2), "big")
        connection.send(b"\5\0\0\1" + bytes(6))
        relay(connection, port)


@pytest.fixture
def certificate(lab):
    return lab.certificate("far.test")  # only the parent can resolve it


@pytest.fixture(params=["http", "https", "socks5"])
def parent(request, lab, certificate):
    return Parent(lab, request.param, certificate)


@pytest.mark.parametrize("is_secure", [False, True])
def test_downloads_uploads_and_tunnels_pass(lab, parent, certificate, is_secure):
    proxy, body = lab.proxy(parent.settings(), disks=0), Body(8 * MIB)
    origin = lab.origin(certificate=certificate if is_secure else None)
    origin.serve("/file", body, {"Cache-Control": "no-store", "Connection": "close"})
    url = origin.url("/file", "far.test")
    assert proxy.get(url).body == body
    assert proxy.request("PUT", url, body=body).status == 200
    assert origin.requests[1].body == body
    client = proxy.tunnel(f"far.test:{origin.port}")
    if is_secure:
        client.start_tls("far.test", certificate.file)
    assert client.request("PUT", "/file", body=body).body == body
    assert origin.requests[2].body == body
    assert parent.hosts == ["far.test"] * 3


def test_a_refused_login_is_named(lab, parent):
    proxy = lab.proxy(parent.settings("wrong"), disks=0)
    for reply in (proxy.get("http://far.test:8080/"), proxy.get("https://far.test/"),
                  proxy.request("CONNECT", "far.test:8443")):
        assert reply.status == 502 and "parent" in reply.text and "wrong" not in reply.text
        assert ("login" if parent.kind == "socks5" else "credentials") in reply.text


def test_an_origin_is_verified_behind_a_parent(lab, parent, certificate):
    proxy, origin = lab.proxy(parent.settings(), disks=0), lab.origin(certificate=certificate)
    reply = proxy.get(origin.url("/", "other.test"))
    assert reply.status == 502 and "certificate" in reply.text
    assert origin.requests == []


def test_an_https_parent_is_verified(lab, certificate):
    parent = Parent(lab, "https", certificate)
    proxy = lab.proxy({**parent.settings(), "origin.ca_file": certificate.file}, disks=0)
    for url in "http://far.test:8080/", "https://far.test:8443/":
        reply = proxy.get(url)
        assert reply.status == 502 and "certificate" in reply.text
    assert parent.hosts == []


def test_ftp_passes_a_socks_parent(lab, origin, certificate):
    parent, ftp = Parent(lab, "socks5", certificate), FtpServer(origin)
    ftp.serve("/file", b"content")
    proxy = lab.proxy(parent.settings(), disks=0)
    assert proxy.get(ftp.url("/file", name="far.test")).body == b"content"
    assert parent.hosts == ["far.test"] * 2
