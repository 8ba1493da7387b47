"""Traces of requests: reading a recorded one, and writing any out."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..rig.process import RigError

Request = tuple[int, int]  # an object's number, and its size in bytes

WARM_UP_SHARE = 0.25  # of the requests
REQUESTS_MAX = 10_000_000
SIZE_MAX = 1 << 30
ORACLE_GENERAL = struct.Struct("<IQIq")  # time, object, size, time of its next request
LOG_START = 1_700_000_000
LOG_RATE = 100  # requests a second


@dataclass(frozen=True)
class Trace:
    requests: list[Request]

    @property
    def warm_up(self) -> list[Request]:
        return self.requests[:int(len(self.requests) * WARM_UP_SHARE)]

    @property
    def measured(self) -> list[Request]:
        return self.requests[len(self.warm_up):]

    def byte_hit_percent(self, missed_bytes: int) -> float:
        return 100 * (1 - missed_bytes / sum(size for _, size in self.measured))


def read_trace(path: Path) -> Trace:
    """An object keeps the size of its first request, since one URL has one body."""
    sizes: dict[int, int] = {}
    requests: list[Request] = []
    for number, size in _read_binary(path) if "oracleGeneral" in path.name else _read_text(path):
        if size > SIZE_MAX:
            raise RigError(f"{path}: object {number} is larger than {SIZE_MAX:,} bytes")
        if len(requests) == REQUESTS_MAX:
            raise RigError(f"{path} has more than {REQUESTS_MAX:,} requests")
        if size:
            requests.append((number, sizes.setdefault(number, size)))
    if not requests:
        raise RigError(f"{path} has no requests")
    return Trace(requests)


def _read_binary(path: Path) -> Iterator[Request]:
    if path.suffix == ".zst":
        raise RigError(f"{path} is compressed: unpack it with zstd -d")
    with path.open("rb") as file:
        while record := file.read(ORACLE_GENERAL.size):
            if len(record) < ORACLE_GENERAL.size:
                raise RigError(f"{path} ends within a record")
            _, number, size, _ = ORACLE_GENERAL.unpack(record)
            yield number, size


def _read_text(path: Path) -> Iterator[Request]:
    with path.open(encoding="ascii", errors="replace") as file:
        for place, line in enumerate(file, 1):
            words = line.split()
            if len(words) == 2 and all(map(str.isdecimal, words)):
                yield int(words[0]), int(words[1])
            elif words:
                raise RigError(f"{path}:{place}: expected an object's number and its size")


def _squid_log(requests: Iterable[Request]) -> Iterator[str]:
    for place, (number, size) in enumerate(requests):
        yield (f"{LOG_START + place / LOG_RATE:.3f} 1 192.0.2.1 TCP_MISS/200 {size} GET "
               f"http://example.com/{number} - HIER_DIRECT/192.0.2.2 application/octet-stream\n")


def write_trace(trace: Trace, folder: Path, name: str) -> None:
    """As NAME.txt, which read_trace takes, and as NAME.log, which `wisecache replay` takes."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / f"{name}.txt").open("w") as file:
        file.writelines(f"{number} {size}\n" for number, size in trace.requests)
    with (folder / f"{name}.log").open("w") as file:
        file.writelines(_squid_log(trace.requests))
