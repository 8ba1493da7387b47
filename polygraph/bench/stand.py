"""A test stand: one proxy with an origin of its own, whose count therefore speaks of it alone."""

import itertools
import json
import os
import socket
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ..rig.peers import PEERS, Squid
from ..rig.process import Process, RigError, find_program, free_port, listening, remove_tree
from ..rig.proxy import Placement, Proxy, Settings
from ..rig.tls import TlsOrigin
from ..rig.wisecache import Wisecache
from . import client

CONNECTIONS = 64
ORIGIN_HOSTS = 1000
FILL_CONNECTIONS = 16
FILL_PASSES = 8
FEW_OBJECTS = 1000  # fewer are not worth starting wrk for
FILL_SECONDS = 90
SETTLE_SECONDS = 3
SETTLE_STEP = 0.1
QUIET_SHARE = 0.04  # of a core


@dataclass(frozen=True)
class Lab:
    """What all stands share."""

    scratch: Path
    wisecache: Path
    origin: Path
    proxy_cores: list[int]
    load_cores: list[int]
    tls_load: Path | None = None
    squid_openssl: Path | None = None


@dataclass(frozen=True)
class Setup:
    """Cases with equal setups share one running stand."""

    proxy: str
    settings: Settings = Settings()
    cores: int = 1
    purpose: str = ""  # sets apart a stand that must not be shared
    tls: bool = False


@dataclass(frozen=True)
class Objects:
    """The origin's objects 0 to count - 1 of one name; with a count of 0, endlessly many."""

    name: str
    size: int
    count: int = 0
    kind: str = "fresh"

    @property
    def path(self) -> str:
        return f"/{self.size}/{self.kind}/{self.name}-"


@dataclass(frozen=True)
class Load:
    """What wrk or tls_load saw."""

    requests: int
    bytes: int
    seconds: float
    p99_ms: float
    errors: dict[str, int]


def start_load(proxy_port: int, origin_port: int, objects: Objects, seconds: int, log: Path,
               cores: list[int], *, connections: int, order: str, limit: int, hosts: int = 0,
               connection: str = "keep-alive") -> Process:
    """Starts wrk. load.lua explains the options."""
    options = {"port": origin_port, "path": objects.path, "objects": objects.count,
               "order": order, "limit": limit, "hosts": hosts, "connection": connection}
    return Process([find_program("wrk"), "-t1", f"-c{connections}", f"-d{seconds}s",
                    "--timeout=20s", "-s", str(Path(__file__).resolve().with_name("load.lua")),
                    f"http://127.0.0.1:{proxy_port}/", "--",
                    *(f"{name}={value}" for name, value in options.items())], log, cores)


def finish_load(wrk: Process, seconds: int) -> Load:
    summary = wrk.finish(seconds + 30).rstrip().rpartition("\n")[2]
    if not summary.startswith("{"):
        raise wrk.failure("printed no summary")
    return Load(**json.loads(summary))


class Stand:
    _numbers = itertools.count()

    def __init__(self, lab: Lab, setup: Setup) -> None:
        self.lab = lab
        self.folder = lab.scratch / f"{setup.proxy}-{next(self._numbers)}"
        self.folder.mkdir()
        self.origin_port = free_port()
        self.origin_host = f"127.0.0.1:{self.origin_port}"
        self._filled: set[Objects] = set()
        self.tls = (TlsOrigin(self.folder / "tls", lab.load_cores, self.origin_port)
                    if setup.tls else None)
        self.proxy = self._make_proxy(setup)
        self._origin = Process([lab.origin, str(self.origin_port), str(ORIGIN_HOSTS)],
                               self.folder / "origin", lab.load_cores)

    def _make_proxy(self, setup: Setup) -> Proxy:
        lab = self.lab
        cores = (lab.proxy_cores + lab.load_cores)[:setup.cores]
        placement = Placement(self.folder / "proxy", cores, self.origin_port, self.tls)
        if setup.proxy == "wisecache":
            return Wisecache(setup.settings, placement, lab.wisecache)
        if setup.proxy == "squid" and setup.tls:
            return Squid(setup.settings, placement, lab.squid_openssl)
        return PEERS[setup.proxy](setup.settings, placement)

    def start(self) -> None:
        self._origin.wait_until(lambda: listening(self.origin_port), 10)
        self.proxy.start()

    def close(self) -> None:
        self.proxy.stop()
        if self.tls:
            self.tls.stop()
        self._origin.stop()
        remove_tree(self.folder)

    def new_name(self) -> str:
        return f"new{next(self._numbers)}"

    def origin_count(self) -> int:
        return self._origin_total("/count")

    def origin_bytes(self) -> int:
        return self._origin_total("/bytes")

    def _origin_total(self, path: str) -> int:
        with client.connect(self.origin_port) as connection:
            client.send(connection, "GET", path, self.origin_host)
            client.read_head(connection)
            return int(connection.recv(64))

    def connect(self) -> socket.socket:
        if not self.tls:
            return client.connect(self.proxy.port)
        connection = client.connect(self.proxy.tls_port)
        if self.proxy.wants_connect:
            client.send(connection, "CONNECT", self.tls.host, self.tls.host)
            client.read_head(connection)
        return self.tls.begin(connection)

    def ask(self, connection: socket.socket, objects: Objects, number: int) -> None:
        path = f"{objects.path}{number}"
        if self.tls:
            client.send(connection, "GET", path, self.tls.host)
        else:
            client.send(connection, "GET", f"http://{self.origin_host}{path}", self.origin_host)

    def download(self, connection: socket.socket, objects: Objects, number: int) -> None:
        self.ask(connection, objects, number)
        client.read_object(connection, objects.size)

    def misses_among(self, objects: Objects, numbers: Iterable[int]) -> int:
        """Fetches and checks these objects, and returns how many came from the origin."""
        before = self.origin_count()
        with self.connect() as connection:
            for number in numbers:
                self.download(connection, objects, number)
        return self.origin_count() - before

    def load(self, objects: Objects, seconds: int, *, connections: int = CONNECTIONS,
             order: str = "random", limit: int = 0, hosts: int = 0,
             connection: str = "keep-alive") -> Load:
        wrk = start_load(self.proxy.port, self.origin_port, objects, seconds, self.folder / "wrk",
                         self.lab.load_cores, connections=connections, order=order, limit=limit,
                         hosts=hosts, connection=connection)
        return finish_load(wrk, seconds)

    def load_over_tls(self, objects: Objects, seconds: int, connection: str) -> Load:
        """tls_load.c explains the arguments."""
        assert self.tls and self.lab.tls_load
        arguments = [self.proxy.tls_port, "connect" if self.proxy.wants_connect else "direct",
                     self.tls.host, objects.path, objects.count, CONNECTIONS, connection, seconds]
        return finish_load(Process([self.lab.tls_load, *map(str, arguments)], self.folder / "load",
                                   self.lab.load_cores), seconds)

    def fill(self, objects: Objects) -> None:
        """Asks for all the objects until a whole pass leaves the origin alone."""
        if objects in self._filled:
            return
        for _ in range(FILL_PASSES):
            if self._misses_in_pass(objects) == 0:
                self._fill_memory(objects)
                self._filled.add(objects)
                os.sync()
                return
            self.settle()
        raise RigError(f"some objects were still misses after {FILL_PASSES} passes")

    def _fill_memory(self, objects: Objects) -> None:
        """Traffic Server keeps in memory only what it has read twice within a short time."""
        fits = objects.count * objects.size < self.proxy.settings.memory_mb << 20
        if fits and objects.count >= FEW_OBJECTS and not self.proxy.uses_page_cache:
            self.load(objects, FILL_SECONDS, connections=FILL_CONNECTIONS, order="thrice",
                      limit=3 * objects.count + 500)

    def _misses_in_pass(self, objects: Objects) -> int:
        if objects.count < FEW_OBJECTS:
            # Some memory caches admit an object only when it comes again.
            return self.misses_among(objects, [*range(objects.count)] * 3)
        before = self.origin_count()
        # It goes on a little, since wrk abandons the requests that are under way when it stops.
        self.load(objects, FILL_SECONDS, connections=FILL_CONNECTIONS, order="scattered",
                  limit=objects.count + 500)
        return self.origin_count() - before

    def settle(self) -> None:
        """Waits for the work that the proxy has put off, such as writes."""
        for _ in range(int(SETTLE_SECONDS / SETTLE_STEP)):
            before = self.proxy.process.cpu_by_pid()
            time.sleep(SETTLE_STEP)
            if self.proxy.process.cpu_since(before) < QUIET_SHARE * SETTLE_STEP:
                return
