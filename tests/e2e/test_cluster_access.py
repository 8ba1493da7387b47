"""Who may speak as a node, and to etcd."""

import contextlib
import socket

from harness import FRESH, HASTY, Client, in_background
from harness.cluster import SECRET


class Tap:
    """Stands between the callers of a node and its port, and records each direction."""

    def __init__(self, port, target):
        self.listener = socket.create_server(("127.0.0.1", port))
        self.target, self.to_node, self.from_node = target, [], []
        in_background(self._accept)

    def _accept(self):
        while True:
            caller, node = self.listener.accept()[0], socket.create_connection(self.target)
            ways = (caller, node, self.to_node), (node, caller, self.from_node)
            for source, sink, records in ways:
                records.append(record := bytearray())
                in_background(lambda ends=(source, sink, record): self._carry(*ends))

    @staticmethod
    def _carry(source, sink, record):
        with contextlib.suppress(OSError), source:
            while data := source.recv(65536):
                record += data
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def cluster_address(node):
    host, port = node.settings["cluster.listen"].split(":")
    return host, int(port)


def send_and_await_close(node, data):
    with Client(*cluster_address(node)) as client, contextlib.suppress(ConnectionError):
        client.send(bytes(data))
        return client.read_to_end()
    return b""


def test_a_recording_shows_nothing_and_cannot_be_replayed(lab, origin):
    cluster, port = lab.cluster(size=1), lab.port()
    a = cluster.nodes[0]
    b = cluster.add({"cluster.advertise": f"127.0.0.1:{port}"}, start=False)
    tap = Tap(port, cluster_address(b))
    with tap.listener:
        b.start()
        cluster.settle()
        file = cluster.serve(origin, b, b"a body to look for")
        assert a.get(file.url, {"Cookie": "a cookie to look for"}).body == file.body
        assert a.request("PURGE", file.url).status == 200
        assert a.get(file.url).body == file.body
        recordings = [bytes(record) for record in tap.to_node]
        for record in recordings + tap.from_node:
            assert SECRET.encode() not in record and b"look for" not in record

        served = b.metric("cluster_served_total")
        for record in recordings:
            assert len(send_and_await_close(b, record)) <= len("wisecache link 1") + 32
        assert b.metric("cluster_impostors_total") == len(recordings) > 1
        assert b.metric("cluster_served_total") == served and b.get(file.url).hit


def test_neither_a_client_nor_a_node_with_another_secret_is_taken_for_a_node(lab, origin, tmp_path):
    cluster = lab.cluster(size=1)
    a, file = cluster.nodes[0], origin.serve("/file")
    request = f"GET {file.url} HTTP/1.1\r\nHost: {origin.authority}\r\n\r\n".encode()
    for attempt in request, b"wisecache link 1" + bytes(32) + b"\x02\xff\xff\xff":
        assert b"HTTP" not in send_and_await_close(a, attempt)
    a.await_log("without proving the secret")
    assert file.requests == []
    assert a.connect().request("CONNECT", a.settings["cluster.listen"]).status == 403

    (tmp_path / "other").write_text("short")
    stranger = cluster.add({"cluster.secret_file": tmp_path / "other"})
    for node in a, stranger:
        node.await_log("has another secret")
    stranger.await_log("could be guessed")
    cluster.settle(a)
    cluster.settle(stranger)


def test_a_manager_keeps_a_client_from_the_admin_port_of_its_node(lab):
    cluster = lab.cluster(size=2)
    a, b = cluster
    url = next(url for url in (f"http://127.0.0.1:{b.admin_port}/healthz?{n}" for n in range(999))
               if cluster.manager(url) is a)
    assert b.get(url).status == 403


def test_etcd_may_demand_tls_a_certificate_and_a_password(lab, origin, tmp_path):
    cluster = lab.cluster(size=2, etcd=lab.etcd(client_certificates=True, authentication=True))
    url = origin.answer("/file", 200, FRESH)
    assert [node.get(url).hit for node in cluster] == [False, True]

    (tmp_path / "wrong").write_text("not the password")
    for mistake in ({"cluster.etcd_password_file": tmp_path / "wrong"},
                    {"cluster.etcd_ca_file": lab.certificate("other.test").file}):
        node = cluster.add({**HASTY, **mistake})
        assert cluster.state(node) == "alone" and node.status()["cluster"]["etcd_fault"]
        assert node.get(url).status == 200
