"""What one run came to, and who is to blame for its errors."""

import enum
from dataclasses import dataclass

from .disks import SPINDLES, DiskUse
from .programs import Moment, Totals, Traffic

KEPT_UP = 0.9  # of the offered rate


class Cause(enum.Enum):
    PROXY = "the proxy"
    ABORT = "an abort that the workload asks for"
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
# A proxy passes an abort on by cutting the other connection too, or with a 502.
ABORT_ERRORS = CUT_ERRORS | {"unsupported HTTP status code"}


@dataclass(frozen=True)
class Outcome:
    traffic: Traffic
    client: Totals
    server: Totals
    trace: list[Moment]
    proxy_cpu: float  # seconds
    generator_cpu: float
    metrics: dict[str, float]  # wisecache's alone
    disks: DiskUse | None

    @property
    def replies(self) -> float:
        return self.client["rep.rptm.count"]

    @property
    def reply_rate(self) -> float:
        return self.replies / self.client["duration"]

    @property
    def saturated(self) -> bool:
        expected = self.traffic.rate * self.traffic.seconds
        chance = 3 * expected ** 0.5  # arrivals are random
        return bool(self.replies < KEPT_UP * expected - chance)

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
        return [(side, kind, count, self._cause(side, kind, count))
                for side, totals in (("client", self.client), ("server", self.server))
                for kind, count in totals.errors.items()]

    def _cause(self, side: str, kind: str, count: int) -> Cause:
        if kind == NO_TARGET and count <= self.metrics.get("delayed_recorded_total", 0):
            return Cause.REFETCH
        if kind == BEHIND:
            return Cause.GENERATOR
        if kind in OVERLOAD_ERRORS and self.saturated:
            return Cause.OVERLOAD
        aborts = 2 * self.replies * self.traffic.abort_percent / 100  # by robots, and by the origin
        if kind in ABORT_ERRORS and count <= 2 * aborts:
            return Cause.ABORT
        if side == "server" and kind in CUT_ERRORS and count <= self.client["xact.level.last"]:
            return Cause.END
        return Cause.PROXY
