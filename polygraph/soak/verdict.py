"""The tables of a soak, and whether it has passed."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

from ..rig.table import Cell, Table
from .clients import MB, ROUTES, Client

EARLY, LATE = (0.4, 0.6), (0.8, 1.0)  # shares of the duration; one process serves in both
GROWTH_MAX = 10  # per cent
CACHED = ("memory hits", "disk hits", "misses", "revalidated")
KINDS = ("large", "ranges")
COLUMNS = (*KINDS, *CACHED, "asked again", "failed", "wrong")

Samples = Sequence[tuple[float, float]]  # seconds, and resident MB


def counts_by_route(clients: Sequence[Client]) -> dict[str, Counter[str]]:
    return {route: sum((client.counts for client in clients if client.route == route), Counter())
            for route in ROUTES}


def traffic_table(clients: Sequence[Client]) -> Table:
    return Table(["route", "downloads", "MB", *COLUMNS], [
        [route, counts["downloads"], counts["bytes"] // MB, *(counts[name] for name in COLUMNS)]
        for route, counts in counts_by_route(clients).items()])


class Verdict:
    def __init__(self) -> None:
        self.table = Table(["check", "measured", "needed", "verdict"])
        self.has_passed = True

    def _check(self, name: str, measured: Cell, needed: str, holds: bool) -> None:
        self.table.rows.append([name, measured, needed, "holds" if holds else "FAILED"])
        self.has_passed &= holds

    def none(self, name: str, count: float) -> None:
        self._check(name, int(count), "0", count == 0)

    def some(self, name: str, count: float) -> None:
        self._check(name, int(count), "1 or more", count > 0)

    def judge_traffic(self, clients: Sequence[Client]) -> None:
        routes = counts_by_route(clients)
        self.none("downloads with a wrong byte", sum(each["wrong"] for each in routes.values()))
        self.none("failed downloads", sum(each["failed"] for each in routes.values())
                  + sum(not client.has_finished for client in clients))
        self.none("kinds of download that a route never had", sum(
            not counts[kind] for route, counts in routes.items()
            for kind in (*KINDS, *(["relayed"] if route == "tunnelled" else CACHED))))

    def judge_store(self, metrics: Mapping[str, float]) -> None:
        self.some("records evicted since the restart", metrics["store_evicted_records_total"])
        self.none("blocks lost or beyond repair",
                  metrics["lost_blocks_total"] + metrics["unrepairable_blocks_total"])

    def judge_memory(self, samples: Samples, seconds: int) -> None:
        early, late = ([size for at, size in samples if start <= at / seconds <= end]
                       for start, end in (EARLY, LATE))
        if not (early and late):
            self._check("growth of resident memory, %", None, "samples", False)
            return
        before, after = statistics.median(early), statistics.median(late)
        growth = 100 * (after / before - 1)
        self._check(f"growth of resident memory, from {before:.1f} to {after:.1f} MB, %", growth,
                    f"≤ {GROWTH_MAX}", growth <= GROWTH_MAX)
