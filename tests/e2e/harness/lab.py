"""Everything that one test has started, and its orderly end."""

import contextlib
import socket
from pathlib import Path
from typing import Sequence

from .cluster import Cluster
from .dns import Dns
from .etcd import Etcd
from .https import Https
from .origin import Origin
from .ports import release_ports, reserve_port
from .proxy import Proxy, Settings
from .sockets import black_hole
from .tls import Certificate
from .waiting import Gate


class Lab:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.dns = Dns()
        self.origin_ca_file = folder / "origins.pem"
        self._etcds: list[Etcd] = []
        self._origins: list[Origin] = []
        self._proxies: list[Proxy] = []
        self._sockets: list[socket.socket] = []

    def port(self) -> int:
        """A port on which nothing listens, and which no other test will use."""
        return reserve_port()

    def black_hole(self, host: str, port: int | None = None) -> int:
        """A port that neither accepts nor refuses."""
        port = port or reserve_port()
        self._sockets += black_hole(host, port)
        return port

    def certificate(self, name: str, issuer: Certificate | None = None,
                    options: Sequence[str] = ()) -> Certificate:
        return Certificate(self.folder, name, issuer, options)

    def origin(self, host: str = "127.0.0.1", port: int | None = None,
               certificate: Certificate | None = None) -> Origin:
        tls = certificate.server_context() if certificate else None
        self._origins.append(origin := Origin(host, port or reserve_port(), tls))
        return origin

    def etcd(self, host: str = "127.0.0.1", *, launcher: Sequence[str] = (), tls: bool = False,
             client_certificates: bool = False, authentication: bool = False,
             flags: Sequence[str] = (), start: bool = True) -> Etcd:
        """Its `settings` are what a node needs to use it."""
        etcd = Etcd(self.folder / f"etcd{len(self._etcds)}", host, launcher, tls,
                    client_certificates, authentication, flags)
        self._etcds.append(etcd)
        return etcd.start() if start else etcd

    def proxy(self, settings: Settings | None = None, *, disks: int = 4, disk_size: str = "64M",
              rules: str = "", start: bool = True) -> Proxy:
        """`rules` is text for the end of the config file."""
        settings = {"origin.nameserver": self.dns.address, **(settings or {})}
        proxy = Proxy(self.folder / f"proxy{len(self._proxies)}", settings, disks, disk_size, rules)
        self._proxies.append(proxy)
        return proxy.start() if start else proxy

    def tls_origin(self, name: str, port: int | None = None) -> Origin:
        """It has that name in DNS and in its URLs. Later proxies from `https` trust it."""
        certificate = self.certificate(name)
        with self.origin_ca_file.open("a") as bundle:
            bundle.write(certificate.file.read_text())
        origin = self.origin(port=port, certificate=certificate)
        origin.authority = f"{self.dns.add(name)}:{origin.port}"
        return origin

    def https(self, settings: Settings | None = None, *, rules: str, disks: int = 1,
              disk_size: str = "64M", start: bool = True) -> Https:
        """A proxy with `https.listen`, and a CA for the hosts that `rules` decrypt."""
        trust = self.origin_ca_file if self.origin_ca_file.exists() else None
        https = Https(self.proxy({"origin.ca_file": trust, **(settings or {})}, disks=disks,
                                 disk_size=disk_size, rules=rules, start=False))
        if start:
            https.proxy.start()
        return https

    def cluster(self, settings: Settings | None = None, *, size: int = 3, etcd: Etcd | None = None,
                disks: int = 1, disk_size: str = "32M", rules: str = "") -> Cluster:
        """Nodes that have all joined, and are in touch with each other."""
        cluster = Cluster(self.folder, self.proxy, etcd or self.etcd(), settings or {})
        for _ in range(size):
            cluster.add(disks=disks, disk_size=disk_size, rules=rules)
        cluster.settle()
        return cluster

    def close(self) -> None:
        """Fails unless every proxy exits cleanly at SIGTERM and every script ran without error."""
        with contextlib.ExitStack() as last_first:
            last_first.callback(release_ports)
            last_first.callback(self.dns.stop)
            for etcd in self._etcds:
                last_first.callback(etcd.close)
            for held in self._sockets:
                held.close()
            for proxy in self._proxies:
                last_first.callback(self._retire, proxy)
                proxy.faults.clear()
                proxy.close_clients()
            failures = [failure for origin in self._origins for failure in origin.failures]
            for origin in self._origins:
                origin.stop()
            Gate.open_all()
        if failures:
            raise failures[0]

    @staticmethod
    def _retire(proxy: Proxy) -> None:
        try:
            if proxy.process:
                proxy.thaw()
                proxy.stop()
        finally:
            print(f"{proxy.folder} said:\n{proxy.log[-8000:]}")
            for member in proxy.folder.glob("disk*"):
                if member.is_file():
                    member.unlink()
