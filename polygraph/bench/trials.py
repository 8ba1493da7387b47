"""The kinds of run. Each measures, and then checks that it measured what it claims to."""

import abc
import contextlib
import enum
import os
import random
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ..rig.process import RigError
from ..rig.wisecache import Wisecache
from . import client
from .stand import CONNECTIONS, Load, Objects, Stand

MB = 1 << 20
HEAD_MAX = 1024
SAMPLE = 200
WARMING_SECONDS = 4  # for misses to fill a memory cache, whose new pages cost more
NOT_WARM = "the page cache was not warm"
NOT_IN_MEMORY = "memory hits came from the disk"
STRAY_MISSES = 0.001  # of all hits: a cache may lose an object now and then


class Measure(enum.Enum):
    RATE = "requests/s"
    SPEED = "MB/s"
    CPU = "CPU µs/request"
    CPU_PER_MB = "CPU µs/MB"
    IDLE_CPU = "CPU µs/s"
    P99 = "p99 ms"
    MEMORY = "memory MB"
    PER_CONNECTION = "KB/connection"
    DEVICE_READ = "KB read/request"
    HIT_AGAIN = "hit again %"
    ON_DISK = "on disk %"
    SHED = "shed %"


@dataclass
class Run:
    """One run's figures, which count only if it has no problems."""

    figures: dict[Measure, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def require(self, holds: bool, problem: str) -> None:
        if not holds:
            self.problems.append(problem)


class Trial(abc.ABC):
    def prepare(self, stand: Stand) -> None:
        """Warms the stand, once before all rounds."""

    @abc.abstractmethod
    def run(self, stand: Stand, seconds: int) -> Run:
        """Makes one round's run."""


def measure_load(stand: Stand, size: int, apply: Callable[[], Load]) -> tuple[Run, int, int]:
    """Returns the run, the number of replies, and the number of requests that the origin got."""
    process = stand.proxy.process
    fetched, cpu_before = stand.origin_count(), process.cpu_by_pid()
    load = apply()
    stand.settle()
    cpu = process.cpu_since(cpu_before)
    if not process.alive():
        raise process.failure("ended under load")
    if load.requests == 0:
        raise RigError("no request was answered")
    run = Run({Measure.RATE: load.requests / load.seconds,
               Measure.CPU: cpu * 1e6 / load.requests,
               Measure.P99: load.p99_ms,
               Measure.MEMORY: process.memory_bytes() / MB})
    for kind, count in load.errors.items():
        run.require(count == 0, f"{count} {kind} errors in {load.requests} requests")
    run.require(load.requests * size < load.bytes
                <= (load.requests + CONNECTIONS) * (size + HEAD_MAX),
                f"replies had {load.bytes // load.requests} bytes for bodies of {size}")
    return run, load.requests, stand.origin_count() - fetched


def sample_of(numbers: range) -> list[int]:
    return random.sample(numbers, min(SAMPLE, len(numbers)))


@dataclass(frozen=True)
class Hits(Trial):
    objects: Objects
    cold: bool = False  # empties the page cache first, and then asks for no object twice
    connection: str = "keep-alive"

    def prepare(self, stand: Stand) -> None:
        stand.fill(self.objects)

    def _load(self, stand: Stand, seconds: int) -> Load:
        if self.cold:
            return stand.load(self.objects, seconds, order="scattered", limit=self.objects.count)
        return stand.load(self.objects, seconds, connection=self.connection)

    def run(self, stand: Stand, seconds: int) -> Run:
        run = self._attempt(stand, seconds)
        # The kernel may drop pages that have lain idle, and a proxy may want several hits first.
        if NOT_WARM in run.problems or NOT_IN_MEMORY in run.problems:
            self.warm(stand)
            return self._attempt(stand, seconds)
        return run

    def warm(self, stand: Stand) -> None:
        stand.load(self.objects, 30, order="scattered", limit=self.objects.count + 500)

    def _attempt(self, stand: Stand, seconds: int) -> Run:
        proxy = stand.proxy
        if self.cold:
            proxy.drop_page_cache()
        read_before = proxy.process.disk_read_bytes()
        run, replies, fetched = measure_load(stand, self.objects.size,
                                             lambda: self._load(stand, seconds))
        read = (proxy.process.disk_read_bytes() - read_before) / replies
        run.require(fetched <= replies * STRAY_MISSES, f"{fetched} of {replies} hits were misses")
        run.figures[Measure.DEVICE_READ] = read / 1024
        if self.cold:
            run.require(read > self.objects.size / 4, "the page cache was not cold")
        elif proxy.uses_page_cache:
            run.require(read < self.objects.size / 20, NOT_WARM)
        elif self.objects.count * self.objects.size < proxy.settings.memory_mb * MB / 2:
            run.require(read < self.objects.size / 20, NOT_IN_MEMORY)
        if proxy.settings.access_log:
            run.require(proxy.access_log.exists() and proxy.access_log.stat().st_size > replies,
                        "the access log was not written")
        stand.misses_among(self.objects, sample_of(range(self.objects.count)))
        return run


@dataclass(frozen=True)
class TlsHits(Hits):
    def _load(self, stand: Stand, seconds: int) -> Load:
        return stand.load_over_tls(self.objects, seconds, self.connection)

    def warm(self, stand: Stand) -> None:
        stand.misses_among(self.objects, range(self.objects.count))


@dataclass(frozen=True)
class ArrayHits(Hits):
    """Hits from wisecache's array, after a restart at which some members have gone."""

    missing: int = 0

    def prepare(self, stand: Stand) -> None:
        proxy = stand.proxy
        assert isinstance(proxy, Wisecache)
        stand.fill(self.objects)
        proxy.stop()
        for member in proxy.members[1:1 + self.missing]:
            member.unlink(missing_ok=True)
        proxy.start()
        state = "degraded" if self.missing else "healthy"
        if not proxy.metrics()[f'store_state{{state="{state}"}}']:
            raise RigError(f"the array is not {state}")
        self.warm(stand)


@dataclass(frozen=True)
class Misses(Trial):
    size: int
    kind: str = "fresh"
    hosts: int = 0

    def prepare(self, stand: Stand) -> None:
        stand.load(Objects(stand.new_name(), self.size, kind=self.kind), WARMING_SECONDS,
                   hosts=self.hosts)
        stand.settle()

    def run(self, stand: Stand, seconds: int) -> Run:
        os.sync()  # or this proxy would wait for the writes of the one before it
        objects = Objects(stand.new_name(), self.size, kind=self.kind)
        proxy = stand.proxy
        before = proxy.metrics() if isinstance(proxy, Wisecache) else {}
        run, replies, fetched = measure_load(
            stand, self.size, lambda: stand.load(objects, seconds, hosts=self.hosts))
        run.require(fetched >= replies, f"only {fetched} of {replies} misses reached the origin")
        if self.kind == "fresh" and isinstance(proxy, Wisecache):
            after = proxy.metrics()
            grown = {name: after[name] - before[name] for name in after.keys() & before.keys()}
            run.figures[Measure.ON_DISK] = min(100.0, 100 * grown["stored_total"] / replies)
            run.figures[Measure.SHED] = 100 * grown["shed_total"] / replies
        if not self.hosts:
            self._ask_again(stand, objects, replies, run)
        return run

    def _ask_again(self, stand: Stand, objects: Objects, replies: int, run: Run) -> None:
        # A long run overwrites its own oldest objects.
        room = stand.proxy.settings.disk_mb * MB // 2 // (self.size + HEAD_MAX)
        sample = sample_of(range(max(2, replies - room), replies + 2))
        hits = max(0, len(sample) - stand.misses_among(objects, sample))
        if self.kind == "fresh":
            run.figures[Measure.HIT_AGAIN] = 100 * hits / len(sample)
        else:
            run.require(hits == 0, f"{hits} uncacheable replies were served again")


def measure_transfer(stand: Stand, size: int, transfer: Callable[[], object]) -> tuple[Run, int]:
    """Returns the run, and the number of bytes that the origin sent."""
    process = stand.proxy.process
    sent, cpu_before, start = stand.origin_bytes(), process.cpu_by_pid(), time.monotonic()
    transfer()
    elapsed = time.monotonic() - start
    stand.settle()
    run = Run({Measure.SPEED: size / MB / elapsed,
               Measure.CPU_PER_MB: process.cpu_since(cpu_before) * 1e6 / (size / MB),
               Measure.MEMORY: process.memory_bytes() / MB})
    return run, stand.origin_bytes() - sent


@dataclass(frozen=True)
class LargeMisses(Trial):
    size: int
    count: int
    at_once: int

    def prepare(self, stand: Stand) -> None:
        """Fills the store, as a proxy that has run for a while must make room for each miss."""
        for _ in range(stand.proxy.settings.disk_mb * MB // (self.size * self.count)):
            self._download(stand, Objects(stand.new_name(), self.size))

    def _download(self, stand: Stand, objects: Objects) -> None:
        with ThreadPoolExecutor(self.at_once) as clients:
            list(clients.map(lambda number: stand.misses_among(objects, [number]),
                             range(self.count)))

    def run(self, stand: Stand, seconds: int) -> Run:
        os.sync()
        objects, size = Objects(stand.new_name(), self.size), self.size * self.count
        stored = self._stored_bytes(stand)
        run, sent = measure_transfer(stand, size, lambda: self._download(stand, objects))
        run.require(sent >= size, f"only {sent} of {size} bytes came from the origin")
        if isinstance(stand.proxy, Wisecache):
            stored = self._stored_bytes(stand) - stored - (sent - size)  # less what was refetched
            run.figures[Measure.ON_DISK] = min(100.0, 100 * stored / size)
        sent = stand.origin_bytes()
        stand.misses_among(objects, [random.randrange(self.count - self.at_once, self.count)])
        run.figures[Measure.HIT_AGAIN] = 100 - 100 * (stand.origin_bytes() - sent) / self.size
        return run

    @staticmethod
    def _stored_bytes(stand: Stand) -> float:
        proxy = stand.proxy
        return proxy.metrics()["store_stored_bytes_total"] if isinstance(proxy, Wisecache) else 0


@dataclass(frozen=True)
class LargeColdHit(Trial):
    objects: Objects

    def prepare(self, stand: Stand) -> None:
        stand.fill(self.objects)

    def run(self, stand: Stand, seconds: int) -> Run:
        process, size = stand.proxy.process, self.objects.size
        stand.proxy.drop_page_cache()
        read_before = process.disk_read_bytes()
        run, sent = measure_transfer(stand, size, lambda: stand.misses_among(self.objects, [0]))
        run.require(sent == 0, f"{sent} bytes came from the origin")
        run.require(process.disk_read_bytes() - read_before > size * 0.9,
                    "the page cache was not cold")
        return run


@dataclass(frozen=True)
class Tunnel(Trial):
    size: int

    def _download(self, stand: Stand) -> None:
        with client.connect(stand.proxy.port) as connection:
            client.send(connection, "CONNECT", stand.origin_host, stand.origin_host)
            client.read_head(connection)
            path = Objects(stand.new_name(), self.size).path
            client.send(connection, "GET", f"{path}0", stand.origin_host)
            client.read_object(connection, self.size)

    def run(self, stand: Stand, seconds: int) -> Run:
        run, sent = measure_transfer(stand, self.size, lambda: self._download(stand))
        run.require(sent >= self.size, "the origin was not asked")
        return run


@dataclass(frozen=True)
class IdleConnections(Trial):
    """Connections that have each had one hit, and then stay open."""

    count: int
    objects: Objects

    def run(self, stand: Stand, seconds: int) -> Run:
        stand.proxy.stop()  # a new process has no freed memory to put them in
        stand.proxy.start()
        stand.misses_among(self.objects, [0] * SAMPLE)
        stand.settle()
        before = stand.proxy.process.memory_bytes()
        with contextlib.ExitStack() as stack:
            connections: list[socket.socket] = []
            while left := self.count - len(connections):
                batch = [stack.enter_context(client.connect(stand.proxy.port))
                         for _ in range(min(left, CONNECTIONS))]
                for connection in batch:
                    stand.ask(connection, self.objects, 0)
                for connection in batch:
                    client.read_object(connection, self.objects.size)
                connections += batch
            stand.settle()
            after = stand.proxy.process.memory_bytes()
            for connection in connections[::50]:  # fails if the proxy has closed them
                stand.download(connection, self.objects, 0)
        return Run({Measure.PER_CONNECTION: (after - before) / 1024 / self.count,
                    Measure.MEMORY: after / MB})


@dataclass(frozen=True)
class Idle(Trial):
    objects: Objects

    def prepare(self, stand: Stand) -> None:
        stand.fill(self.objects)

    def run(self, stand: Stand, seconds: int) -> Run:
        process = stand.proxy.process
        before = process.cpu_by_pid()
        time.sleep(seconds)
        run = Run({Measure.IDLE_CPU: process.cpu_since(before) * 1e6 / seconds,
                   Measure.MEMORY: process.memory_bytes() / MB})
        run.require(stand.misses_among(self.objects, [0]) == 0, "it lost an object while idle")
        return run
