"""Clients that download at a steady pace, and check every byte."""

import http.client
import random
import select
import ssl
import threading
import time
from collections import Counter
from dataclasses import dataclass

from ..bench.client import PATTERN, PERIOD, SILENCE_SECONDS
from ..rig.process import FAILURES, RigError, say
from ..rig.tls import HOST
from ..rig.wisecache import Wisecache

KB, MB = 1 << 10, 1 << 20
ROUTES = ("plain", "decrypted", "tunnelled")
READ_BYTES = 128 * KB
RANGE_SHARE = 0.25
CONNECTION_SECONDS = 5  # after which no further request is sent on one
FAILURES_SHOWN = 10  # for each client


@dataclass(frozen=True)
class Habit:
    """What one client asks for, on each route."""

    name: str
    sizes: range
    objects: int  # that it comes back to
    new_share: float  # of its requests, which are for objects that are asked for once
    requests_per_second: float
    bytes_per_second: int | None = None


HABITS = (Habit("small", range(1, 64 * KB), 600, 0.3, 50),
          Habit("large", range(MB, 8 * MB), 4, 0.4, 0.7),
          Habit("slow", range(8 * MB, 16 * MB), 1, 0.5, 1, 2 * MB))  # so one is always under way


class WrongBytes(RigError):
    pass


@dataclass(frozen=True)
class Download:
    path: str
    size: int
    shift: int
    part: range | None


def outcome_of(reply: http.client.HTTPResponse) -> str:
    status = reply.getheader("Cache-Status")
    if status is None:
        return "relayed"
    if "fwd-status=304" in status:
        return "revalidated"
    return "memory hits" if "hit; detail=memory" in status else \
        "disk hits" if "hit; detail=disk" in status else "misses"


class Client(threading.Thread):
    def __init__(self, proxy: Wisecache, route: str, habit: Habit, done: threading.Event) -> None:
        super().__init__(name=f"{habit.name}, {route}", daemon=True)
        assert proxy.tls
        self.route, self.habit = route, habit
        self.counts: Counter[str] = Counter()
        self.has_finished = False
        self._done = done
        self._random = random.Random(self.name)
        self._new_objects = 0
        self._connected_at = 0.0
        if route == "plain":
            self._prefix = f"http://127.0.0.1:{proxy.origin_port}"
            self._connection = http.client.HTTPConnection("127.0.0.1", proxy.port,
                                                          timeout=SILENCE_SECONDS)
        else:
            self._prefix = ""
            self._connection = http.client.HTTPSConnection(
                "127.0.0.1", proxy.tls_port if route == "decrypted" else proxy.port,
                timeout=SILENCE_SECONDS,
                context=ssl.create_default_context(cafile=proxy.tls.root.file))
            self._connection.set_tunnel(HOST, proxy.tls.port)

    def run(self) -> None:
        due = time.monotonic()
        while not self._done.wait(max(0, due - time.monotonic())):
            due = max(due, time.monotonic() - 1)
            due += self._random.expovariate(self.habit.requests_per_second)
            download = self._choose()
            try:
                self._fetch(download)
            except FAILURES as error:
                self._connection.close()
                self.counts["wrong" if isinstance(error, WrongBytes) else "failed"] += 1
                if self.counts["wrong"] + self.counts["failed"] <= FAILURES_SHOWN:
                    say(f"    {self.name}: {download}: {error!r}")
        self._connection.close()
        self.has_finished = True

    def _choose(self) -> Download:
        """An object's size and bytes follow from its name. One in four is soon stale."""
        habit, chance = self.habit, self._random
        if chance.random() < habit.new_share:
            self._new_objects += 1
            number = habit.objects + self._new_objects
        else:
            number = int(habit.objects * chance.random() ** 2)
        name = f"{habit.name}-{self.route}-{number}"
        own = random.Random(name)
        size, shift = own.choice(habit.sizes), own.randrange(PERIOD)
        path = f"/{size}/{'brief' if number % 4 == 1 else 'fresh'}/{name}?shift={shift}"
        if chance.random() >= RANGE_SHARE:
            return Download(path, size, shift, None)
        first = chance.randrange(size)
        return Download(path, size, shift, range(first, chance.randrange(first, size) + 1))

    def _ask(self, download: Download) -> http.client.HTTPResponse:
        """Like any client, it asks again if a kept connection is closed just as it uses it."""
        connection, part = self._connection, download.part
        fields = {"Range": f"bytes={part[0]}-{part[-1]}"} if part else {}
        if connection.sock and (time.monotonic() > self._connected_at + CONNECTION_SECONDS
                                or select.select([connection.sock], [], [], 0)[0]):
            connection.close()
        was_kept = connection.sock is not None
        if not was_kept:
            self._connected_at = time.monotonic()
        try:
            connection.request("GET", self._prefix + download.path, headers=fields)
            return connection.getresponse()
        except (ConnectionError, ssl.SSLEOFError):
            if not was_kept:
                raise
        self.counts["asked again"] += 1
        connection.close()
        return self._ask(download)

    def _fetch(self, download: Download) -> None:
        reply = self._ask(download)
        part = download.part or range(download.size)
        bounds = f"bytes {part[0]}-{part[-1]}/{download.size}" if download.part else None
        head = (reply.status, reply.length, reply.getheader("Content-Range"))
        if head != (206 if download.part else 200, len(part), bounds):
            raise RigError(f"the status, length and range were {head}")
        position = part.start
        while position < part.stop:
            data = reply.read(READ_BYTES)
            if not data:
                raise RigError(f"it ended at byte {position}")
            if not PATTERN.startswith(data, (position + download.shift) % PERIOD):
                raise WrongBytes(f"after byte {position}, as {reply.getheader('Cache-Status')}")
            position += len(data)
            if self.habit.bytes_per_second:
                time.sleep(len(data) / self.habit.bytes_per_second)
        self.counts.update({"downloads": 1, "bytes": len(part), outcome_of(reply): 1,
                            "ranges": bool(download.part), "large": len(part) >= MB})
