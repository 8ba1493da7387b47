"""What one run came to, and who is to blame for its errors."""

import enum
from dataclasses import dataclass

from .disks import SPINDLES, DiskUse
from .programs import Moment, Totals, Traffic

KEPT_UP = 0.9  # of the offered rate
SUSTAINED, SUSTAINED_MS = 0.98, 50
FULL_CORE = 90  # per cent


class Cause(enum.Enum):
    PROXY = "the proxy"
    REFETCH = "a refetch by delayed caching"
    END = "the robots leaving at the end"
    OVERLOAD = "load past saturation"
    GENERATOR = "Polygraph falling behind"


NO_TARGET = "missing target info in the request"
BEHIND = "internal timers may be getting behind"
OVERLOAD_ERRORS = {"too many postponed xactions", "clocks out of sync"}
CUT_ERRORS = {
    "premature end of msg body", "premature end of msg header",
    "connection closed before sending headers", "Connection reset by peer", "Broken pipe",
}


@dataclass(frozen=True)
class Sample:
    """Running totals, so many seconds after the load began."""

    seconds: float
    proxy_cpu: float  # seconds
    generator_cpu: float
    idle_ticks: int
    ticks: int
    written_bytes: int  # by the proxy, to files

    def cpu_since(self, earlier: "Sample") -> "Cpu":
        seconds = self.seconds - earlier.seconds
        return Cpu(100 * (self.proxy_cpu - earlier.proxy_cpu) / seconds,
                   100 * (self.generator_cpu - earlier.generator_cpu) / seconds,
                   100 * (self.idle_ticks - earlier.idle_ticks) / (self.ticks - earlier.ticks))


@dataclass(frozen=True)
class Cpu:
    proxy: float  # per cent of a core
    generator: float
    idle: float  # per cent of all cores


@dataclass(frozen=True)
class Outcome:
    traffic: Traffic
    client: Totals
    server: Totals
    fill: list[Totals]  # the client's and the server's, if there was such a phase
    response_times: list[tuple[int, int]]  # the bins of each phase, which are finer than of all
    trace: list[Moment]
    samples: list[Sample]
    metrics: dict[str, float]  # wisecache's alone
    disks: DiskUse | None

    @property
    def replies(self) -> float:
        return self.client["rep.rptm.count"]

    @property
    def reply_rate(self) -> float:
        return self.replies / self.client["duration"]

    def _answered(self, share: float) -> bool:
        expected = self.traffic.rate * self.traffic.seconds
        chance = 3 * expected ** 0.5  # arrivals are random
        return bool(self.replies >= share * expected - chance)

    @property
    def saturated(self) -> bool:
        return not self._answered(KEPT_UP)

    @property
    def sustained(self) -> bool:
        return self._answered(SUSTAINED) and self.mean_ms <= SUSTAINED_MS

    @property
    def after_fill(self) -> Sample:
        return min(self.samples, key=lambda sample: abs(sample.seconds - self.traffic.fill_seconds))

    @property
    def cpu(self) -> Cpu:
        return self.samples[-1].cpu_since(self.after_fill)

    @property
    def limit(self) -> str:
        """Which side could go no faster."""
        is_behind = BEHIND in self.client.errors or BEHIND in self.server.errors
        sides = {"the proxy": self.cpu.proxy >= FULL_CORE,
                 "Polygraph": self.cpu.generator >= FULL_CORE or is_behind}
        return " and ".join(side for side in sides if sides[side]) or "neither side's CPU"

    @property
    def working_set_bytes(self) -> float:
        """The cacheable objects that were new during the fill."""
        return self.fill[0]["cachable.size.sum"] - self.fill[0]["offered.hit.size.sum"]

    def _time_exceeded_by(self, replies: float) -> int | None:
        """A response time, in ms, that no more than so many replies took longer than."""
        slower = self.replies
        for top, count in sorted(self.response_times):
            slower -= count
            if slower <= replies:
                return top
        return None

    @property
    def p99_ms(self) -> int | None:
        return self._time_exceeded_by(self.replies / 100)

    @property
    def burst_p99_ms(self) -> int | None:
        """An upper bound: it takes all the slow replies for ones to requests of the bursts."""
        traffic = self.traffic
        in_bursts = sum(phase.rate * phase.seconds for phase in traffic.phases
                        if phase.rate > traffic.rate) / (traffic.rate * traffic.seconds)
        return self._time_exceeded_by(in_bursts * self.replies / 100)

    @property
    def mean_ms(self) -> float:
        """By Little's law, which takes in requests that are postponed or still unanswered."""
        under_way = self.client["xact.level.mean"] + self.client["wait.level.mean"]
        arrivals = sum(self.client[name]
                       for name in ("xact.finished", "xact.level.last", "wait.level.last"))
        return 1000 * under_way * self.client["duration"] / arrivals

    @property
    def hit_ratio(self) -> float:
        """Robots take a hit for a miss if a refetch stored it, so the origin's count mends that."""
        seen_by_robots = self.client["hit.ratio.obj"]
        refetches = self.server.errors.get(NO_TARGET, 0)
        if not refetches:
            return seen_by_robots
        misses = self.server["basic.rptm.count"] - refetches
        return max(seen_by_robots, 100 * (1 - misses / self.client["basic.rptm.count"]))

    @property
    def hit_ratio_lost(self) -> float:
        return self.client["offered.hit.ratio.obj"] - self.hit_ratio

    @property
    def disk_load(self) -> float | None:
        """The work that the disks were given, which passes 100% when it queues up."""
        if not self.disks:
            return None
        return 100 * self.disks.busy_us / 1e6 / SPINDLES / self.traffic.seconds

    def errors(self) -> list[tuple[str, str, int, Cause]]:
        """Side, kind, count and cause."""
        sides = [("client", self.client), ("server", self.server),
                 *zip(("client, in the fill", "server, in the fill"), self.fill)]
        return [(side, kind, count, self._cause(side, kind, count))
                for side, totals in sides for kind, count in totals.errors.items()]

    def _cause(self, side: str, kind: str, count: int) -> Cause:
        if kind == NO_TARGET and count <= self.metrics.get("delayed_recorded_total", 0):
            return Cause.REFETCH
        if kind == BEHIND:
            return Cause.GENERATOR
        if kind in OVERLOAD_ERRORS and self.saturated:
            return Cause.OVERLOAD
        if side == "server" and kind in CUT_ERRORS and count <= self.client["xact.level.last"]:
            return Cause.END
        return Cause.PROXY
