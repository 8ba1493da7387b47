"""Sends a trace through a new proxy, and counts what its origin sends."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..bench import client
from ..bench.stand import Lab, Objects, Setup, Stand
from ..rig.process import RigError
from ..rig.proxy import Settings
from ..rig.wisecache import MEMBERS, Wisecache
from .traces import Request, Trace

MB = 1 << 20
MEMORY_MB = 16
FIT_TRIES = 5
DRAIN_SECONDS = 120
PACE_BYTES = 2 * MB  # of replies, between two looks at the origin's count

# By default Squid leaves a tenth of its cache_dir empty.
SQUID_FULL = ("cache_swap_low 98", "cache_swap_high 99")
SQUID_DIRECTIVES = {"squid": SQUID_FULL,
                    "squid-lfuda": (*SQUID_FULL, "cache_replacement_policy heap LFUDA")}
PROXIES = ("wisecache", "ats", *SQUID_DIRECTIVES)


@dataclass(frozen=True)
class Counts:
    """In bytes. Only wisecache reports the last two."""

    origin: int
    refetched: float = 0
    written: float = 0  # to the members, parity apart

    def since(self, before: "Counts") -> "Counts":
        return Counts(self.origin - before.origin, self.refetched - before.refetched,
                      self.written - before.written)


@contextlib.contextmanager
def _running(lab: Lab, setup: Setup) -> Iterator[Stand]:
    with contextlib.closing(Stand(lab, setup)) as stand:
        stand.start()
        yield stand


def _metrics(stand: Stand) -> dict[str, float]:
    return stand.proxy.metrics() if isinstance(stand.proxy, Wisecache) else {}


def fit_wisecache(lab: Lab, overrides: Sequence[str], wanted: int) -> tuple[Setup, int]:
    """The members whose capacity, as wisecache reports it, is nearest to that wanted."""
    tried: dict[Setup, int] = {}
    member_mb = wanted // MB // (MEMBERS - 1)
    for _ in range(FIT_TRIES):
        setup = Setup("wisecache", Settings(MEMORY_MB, member_mb * MEMBERS,
                                            overrides=tuple(overrides)))
        if setup in tried:
            break
        with _running(lab, setup) as stand:
            tried[setup] = int(_metrics(stand)["store_capacity_bytes"])
        member_mb += round((wanted - tried[setup]) / MB / (MEMBERS - 1))
    return min(tried.items(), key=lambda item: abs(item[1] - wanted))


def peer_setup(name: str, capacity: int) -> Setup:
    settings = Settings(MEMORY_MB, -(-capacity // MB))
    if name in SQUID_DIRECTIVES:
        return Setup("squid", replace(settings, squid_directives=SQUID_DIRECTIVES[name]))
    return Setup(name, settings)


def _send(stand: Stand, requests: Sequence[Request], rate_mb: int | None) -> None:
    """One at a time. With a rate, it pauses so that the origin sends no more in a second."""
    unpaced, origin, since = 0, stand.origin_bytes(), time.monotonic()
    with client.connect(stand.proxy.port) as connection:
        for number, size in requests:
            stand.download(connection, Objects("object", size), number)
            unpaced += size
            if rate_mb and unpaced >= PACE_BYTES:
                before, origin = origin, stand.origin_bytes()
                time.sleep(max(0, since + (origin - before) / MB / rate_mb - time.monotonic()))
                unpaced, since = 0, time.monotonic()


def _counts_at_rest(stand: Stand) -> Counts:
    """Nothing is saved by putting a refetch or a write off."""
    deadline = time.monotonic() + DRAIN_SECONDS
    while True:
        stand.settle()
        metrics = _metrics(stand)
        if not metrics.get("delayed_pending") and not metrics.get("disk_queue_pending_writes"):
            break
        if time.monotonic() > deadline:
            raise RigError(f"objects were still unwritten after {DRAIN_SECONDS} s")
    written = sum(value for name, value in metrics.items()
                  if name.startswith("member_written_bytes_total"))
    return Counts(stand.origin_bytes(), metrics.get("delayed_refetched_bytes_total", 0),
                  written * (MEMBERS - 1) / MEMBERS)


def replay(lab: Lab, setup: Setup, trace: Trace, rate_mb: int | None) -> Counts:
    """The counts of the requests after the warm-up."""
    with _running(lab, setup) as stand:
        _send(stand, trace.warm_up, rate_mb)
        warm = _counts_at_rest(stand)
        _send(stand, trace.measured, rate_mb)
        return _counts_at_rest(stand).since(warm)
