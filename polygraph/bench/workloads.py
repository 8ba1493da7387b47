"""Every workload: the cases that it compares, and what wisecache must achieve."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..rig.proxy import Settings
from .stand import ORIGIN_HOSTS, Objects, Setup
from .trials import (MB, ArrayHits, Hits, Idle, IdleConnections, LargeColdHit, LargeMisses,
                     Measure, Misses, TlsHits, Trial, Tunnel)

PROXIES = ("wisecache", "nginx", "ats", "squid")

SMALL = 6 * 1024
FEW = Objects("few", SMALL, 100)
THOUSANDS = Objects("thousands", SMALL, 3_000)
MANY = Objects("many", SMALL, 30_000)
LARGE = Objects("large", MB, 4)
LITTLE_MEMORY = Settings(memory_mb=16)


@dataclass(frozen=True)
class Case:
    label: str
    setup: Setup
    trial: Trial


@dataclass(frozen=True)
class Target:
    """A bound on a case's figure, or on its ratio to that of a reference case."""

    measure: Measure
    case: str = "wisecache"
    reference: str | None = None
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    cases: list[Case]
    targets: Sequence[Target] = ()


def cases(trial: Trial, settings: Settings = Settings(), *, variant: str = "", cores: int = 1,
          purpose: str = "", proxies: Sequence[str] = PROXIES) -> list[Case]:
    return [Case(f"{proxy}, {variant}" if variant else proxy,
                 Setup(proxy, settings, cores, purpose), trial) for proxy in proxies]


def loop_cases(loops: int, variant: str) -> list[Case]:
    """Squid is left out, because its workers cannot share an aufs store."""
    return cases(Hits(FEW), Settings(loops=loops), variant=variant, cores=2,
                 proxies=("wisecache", "nginx", "ats"))


def over_tls(name: str, title: str, trial: TlsHits) -> Workload:
    compared = [Case(proxy, Setup(proxy, tls=True), trial)
                for proxy in ("wisecache", "nginx", "squid")]
    return Workload(name, title, compared, [Target(Measure.CPU, reference="nginx", at_most=0.9),
                                            Target(Measure.CPU, reference="squid")])


def degraded(name: str, title: str, cold: bool) -> Workload:
    compared = [Case(f"wisecache, {state}", Setup("wisecache", LITTLE_MEMORY, purpose=state),
                     ArrayHits(MANY, cold=cold, missing=missing))
                for missing, state in enumerate(("healthy", "degraded"))]
    return Workload(name, title, compared,
                    [Target(Measure.RATE, compared[1].label, compared[0].label, at_least=0.6)])


# They run in this order, which puts those that fill a cache with waste after those that read it.
MAIN = [
    Workload("memory-hit", "6 KB memory hit", cases(Hits(FEW)),
             [Target(Measure.CPU, reference="nginx", at_most=0.55)]),
    Workload("large-hit", "1 MB memory hit", cases(Hits(LARGE)),
             [Target(Measure.CPU, reference="ats", at_most=0.9)]),
    Workload("disk-hit", "6 KB hit, 30,000 objects, 16 MB memory cache, page cache warm",
             cases(Hits(MANY), LITTLE_MEMORY),
             [Target(Measure.CPU, reference="nginx", at_most=0.55)]),
    Workload("uncacheable", "6 KB uncacheable", cases(Misses(SMALL, "no-store")),
             [Target(Measure.CPU, reference="nginx", at_most=0.9)]),
    Workload("stored-miss", "6 KB miss, stored", cases(Misses(SMALL), purpose="misses"),
             [Target(Measure.CPU, reference="ats", at_most=0.75),
              Target(Measure.ON_DISK, at_least=95), Target(Measure.HIT_AGAIN, at_least=95)]),
    Workload("large-miss", "32 MB misses, stored, four at a time",
             cases(LargeMisses(32 * MB, count=16, at_once=4), purpose="large misses"),
             [Target(Measure.CPU_PER_MB, reference="ats", at_most=0.8),
              Target(Measure.ON_DISK, at_least=95), Target(Measure.HIT_AGAIN, at_least=95)]),
]

EXTRA = [
    Workload("cold-hit", "6 KB hit, 30,000 objects, 16 MB memory cache, page cache cold",
             cases(Hits(MANY, cold=True), LITTLE_MEMORY)),
    Workload("large-cold-hit", "256 MB hit, 16 MB memory cache, page cache cold",
             cases(LargeColdHit(Objects("huge", 256 * MB, 1)), LITTLE_MEMORY),
             [Target(Measure.CPU_PER_MB, reference="ats", at_most=1.0)]),
    Workload("idle", "An idle server", cases(Idle(FEW)), [Target(Measure.IDLE_CPU, at_most=1000)]),
    Workload("new-connection", "6 KB memory hit, a connection for each request",
             cases(Hits(FEW, connection="close")),
             [Target(Measure.CPU, reference="nginx", at_most=0.9)]),
    Workload("access-log", "6 KB memory hit, with and without the access log",
             cases(Hits(FEW), variant="no log")
             + cases(Hits(FEW), Settings(access_log=True), variant="log"),
             [Target(Measure.CPU, f"{proxy}, log", f"{proxy}, no log") for proxy in PROXIES]),
    Workload("more-objects", "6 KB memory hit, with ten times the objects",
             cases(Hits(THOUSANDS), variant="3,000") + cases(Hits(MANY), variant="30,000"),
             [Target(Measure.CPU, "wisecache, 30,000", "wisecache, 3,000", at_most=1.2)]),
    Workload("tunnel", "One tunnel, 512 MB",
             cases(Tunnel(512 * MB), proxies=("wisecache", "ats", "squid"))),
    Workload("many-origins", "6 KB miss, stored, from 1,000 origins",
             cases(Misses(SMALL, hosts=ORIGIN_HOSTS)),
             [Target(Measure.CPU, reference="ats", at_most=0.8),
              Target(Measure.ON_DISK, at_least=95)]),
    Workload("two-loops", "6 KB memory hit, on two cores",
             loop_cases(1, "1 loop") + loop_cases(2, "2 loops"),
             [Target(Measure.CPU, "wisecache, 2 loops", "wisecache, 1 loop", at_most=1.2)]),
    Workload("idle-connections", "10,000 idle connections",
             cases(IdleConnections(10_000, FEW), purpose="restarts"),
             [Target(Measure.PER_CONNECTION, at_most=8)]),
    degraded("degraded", "6 KB disk hit with a member missing, page cache warm", cold=False),
    degraded("degraded-cold", "6 KB disk hit with a member missing, page cache cold", cold=True),
]

TLS = [
    over_tls("tls-hit", "6 KB memory hit over TLS", TlsHits(FEW)),
    over_tls("tls-large-hit", "1 MB memory hit over TLS", TlsHits(LARGE)),
    over_tls("tls-new-connection", "6 KB memory hit, a full TLS handshake for each request",
             TlsHits(FEW, connection="close")),
]
