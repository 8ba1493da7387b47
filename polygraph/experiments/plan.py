"""The experiments. Each makes its runs, and adds their tables and plots to the report."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ..rig.table import Table
from .disks import DiskModel
from .outcome import Outcome
from .plot import Axis, Series, plot
from .programs import Moment, Phase, Traffic
from .report import CPU, DELAYED, RESPONSE, Columns, Report
from .runner import PUBLISHED_MEMORY_MB, Conditions, Runner, Variant

WISECACHE = Variant("wisecache")
SQUID = Variant("Squid", is_squid=True)
UNDELAYED = Variant("wisecache, threshold off", ("storage.queue_threshold=off",))
BOTH = (WISECACHE, SQUID)
ALL_THREE = (WISECACHE, SQUID, UNDELAYED)

RATES = (200, 1000, 2000, 4000, 8000, 16000, 32000)
STEADY_RATE = 1000
MIX_RATE = 500
MIX_ABORT_PERCENT = 0.5
LOOPS_RATE = 6000

# On slow disks, a rate is a multiple of the one whose misses just fill the disks' write capacity.
SLOW_LOADS = (0.3, 0.7, 1.2, 1.5)
CALM_LOAD, BURST_LOAD = 0.2, 1.5
OBJECT_BYTES = 6 * 1024 + 512
MISS_SHARE = 0.45
MEMORY_SHARE = 0.7  # of what a run at BURST_LOAD fetches

RATE = Axis("offered requests/s")
MEAN = Axis("mean response time (ms)", logarithmic=True)
TIME = Axis("seconds")
HITS = Axis("hit ratio (%)")

Ladder = dict[tuple[int, Variant], Outcome | None]


def against_rate(runs: Ladder, figure: Callable[[Outcome], float]) -> list[Series]:
    return [Series(variant.label, [(rate, figure(run)) for (rate, whose), run in runs.items()
                                   if run and whose == variant])
            for variant in dict.fromkeys(variant for _, variant in runs)]


def over_time(runs: Mapping[Variant, Outcome | None],
              figure: Callable[[Moment], float]) -> list[Series]:
    return [Series(variant.label, [(at.seconds, figure(at)) for at in (run.trace if run else [])])
            for variant, run in runs.items()]


@dataclass
class Plan:
    runner: Runner
    report: Report
    seconds: int  # of one run at one rate; other runs take multiples of it
    disks: DiskModel

    def _steady(self, rate: int, times: int = 1) -> Traffic:
        return Traffic("published", [Phase(times * self.seconds, rate)])

    def _slow_rate(self, load: float) -> int:
        return max(10, int(round(load * self.disks.capacity(OBJECT_BYTES) / MISS_SHARE, -1)))

    @property
    def _slow(self) -> Conditions:
        """With the published memory, a short run would never read from its disks."""
        fetched = self._slow_rate(BURST_LOAD) * MISS_SHARE * self.seconds * OBJECT_BYTES
        memory_mb = math.ceil(MEMORY_SHARE * fetched / (1 << 20))
        return Conditions(min(PUBLISHED_MEMORY_MB, memory_mb), self.disks)

    def _report_ladder(self, name: str, title: str, runs: Ladder, columns: Columns) -> None:
        self.report.runs(name, ["requests/s", "proxy"], columns,
                         [([rate, variant.label], run) for (rate, variant), run in runs.items()])
        self.report.plot(f"{name}-response-time",
                         plot(title, RATE, MEAN, against_rate(runs, lambda run: run.mean_ms)))

    def _report_course(self, name: str, title: str, runs: Mapping[Variant, Outcome | None],
                       columns: Columns) -> None:
        self.report.runs(name, ["proxy"], columns,
                         [([variant.label], run) for variant, run in runs.items()])
        trace = Table(["proxy", "seconds", "logged mean ms", "robots' hits %", "offered hits %"],
                      [[variant.label, *vars(at).values()]
                       for variant, run in runs.items() if run for at in run.trace])
        (self.report.folder / f"{name}-trace.csv").write_text(trace.csv())
        offered = over_time(runs, lambda at: at.offered_hit_ratio)[0].points
        lines = [*over_time(runs, lambda at: at.hit_ratio), Series("offered", offered)]
        self.report.plot(f"{name}-hit-ratio", plot(title, TIME, HITS, lines))

    def published(self) -> None:
        self.report.section("The published experiment", (
            f"Replies of 6 KB, 55% offered hits and {PUBLISHED_MEMORY_MB} MB of memory. Each rate "
            f"runs for {self.seconds} s, until the proxy or Polygraph is saturated."))
        runs: Ladder = {}
        climbing = list(BOTH)
        for rate in RATES:
            for variant in list(climbing):
                run = self.runner.run(f"published {rate}/s", variant, self._steady(rate))
                runs[rate, variant] = run
                if run and run.saturated:
                    climbing.remove(variant)
        self._report_ladder("published", "Response time against request rate", runs, RESPONSE | CPU)
        traffic = self._steady(STEADY_RATE, times=2)
        self._report_course(
            "steady", f"Hit ratio over time, at {STEADY_RATE:,} requests/s",
            {variant: self.runner.run("steady", variant, traffic) for variant in BOTH}, RESPONSE)

    def slow(self) -> None:
        self.report.section("Slow disks", (
            f"The same workload on {self.disks}, with {self._slow.memory_mb} MB of memory. Neither "
            f"proxy can store all the misses of more than about {self._slow_rate(1):,} requests/s. "
            f"Each rate runs for {self.seconds} s."))
        rates = [self._slow_rate(load) for load in SLOW_LOADS]
        runs = {(rate, variant): self.runner.run(f"slow {rate}/s", variant, self._steady(rate),
                                                 self._slow)
                for rate in rates for variant in ALL_THREE}
        self._report_ladder("slow", "Response time on slow disks", runs, RESPONSE | DELAYED)
        self.report.plot("slow-hit-ratio", plot("Hit ratio on slow disks", RATE, HITS,
                                                against_rate(runs, lambda run: run.hit_ratio)))
        for rate in rates:
            if rate > self._slow_rate(1):
                ours, squids = runs[rate, WISECACHE], runs[rate, SQUID]
                self.report.target(f"mean response time ÷ Squid's, slow disks, {rate:,} requests/s",
                                   ours.mean_ms / squids.mean_ms if ours and squids else None, 0.5)

    def bursts(self) -> None:
        calm = Phase(2 * self.seconds, self._slow_rate(CALM_LOAD))
        burst = Phase(self.seconds / 2, self._slow_rate(BURST_LOAD))
        self.report.section("Bursts on slow disks", (
            f"Twice, {burst.seconds:g} s at {burst.rate:,} requests/s and then {calm.seconds} s at "
            f"{calm.rate:,}, on {self.disks}, with {self._slow.memory_mb} MB of memory. The plot "
            "shows the hits that robots recognise, which leaves out those on refetched objects."))
        traffic = Traffic("published", [burst, calm] * 2)
        runs = {variant: self.runner.run("bursts", variant, traffic, self._slow)
                for variant in ALL_THREE}
        self._report_course("bursts", "Hit ratio under bursts", runs, RESPONSE | DELAYED)
        self.report.plot("bursts-response-time",
                         plot("Response time under bursts", TIME, Axis(MEAN.label),
                              over_time(runs, lambda at: at.response_ms)))
        ours = runs[WISECACHE]
        self.report.target("points of the offered hit ratio lost under bursts",
                           ours.hit_ratio_lost if ours else None, 1)

    def mix(self) -> None:
        phases = [Phase(2 * self.seconds, MIX_RATE)]
        self.report.section("A mix in the manner of PolyMix", (
            f"{MIX_RATE} requests/s for {phases[0].seconds} s. It also runs without aborts, so "
            "that their errors hide no others."))
        columns: Columns = {
            "hit ms": lambda run: run.client["hit.rptm.mean"],
            "miss ms": lambda run: run.client["miss.rptm.mean"],
            "offered byte hits %": lambda run: run.client["offered.hit.ratio.byte"],
            "byte hits %": lambda run: run.client["hit.ratio.byte"],
        }
        self.report.runs("mix", ["aborts %", "proxy"], RESPONSE | columns | CPU, [
            ([aborts, variant.label], self.runner.run(f"mix with {aborts}% aborts", variant,
                                                      Traffic("mix", phases, aborts)))
            for aborts in (0, MIX_ABORT_PERCENT) for variant in BOTH])

    def sweep(self) -> None:
        cores = len(self.runner.proxy_cores + self.runner.load_cores)
        rate = self._slow_rate(BURST_LOAD)
        self.report.section("Tuning", (
            f"The published workload for {self.seconds} s, with one setting changed at a time. "
            f"`proxy.threads` runs at {LOOPS_RATE:,} requests/s on all {cores} cores, one of them "
            f"shared with Polygraph. The others run at {rate:,} requests/s on {self.disks}, with "
            f"{self._slow.memory_mb} MB of memory."))
        self._sweep("proxy.threads", sorted({1, 2, cores, 2 * cores}), LOOPS_RATE,
                    Conditions(all_cores=True))
        self._sweep("storage.io_threads", [4, 16, 64, 256], rate, self._slow)
        self._sweep("storage.queue_threshold", [1, 2, 4, 8, 32], rate, self._slow)

    def _sweep(self, key: str, values: list[int], rate: int, conditions: Conditions) -> None:
        runs = {value: self.runner.run(f"{key} {value}", Variant("wisecache", (f"{key}={value}",)),
                                       self._steady(rate), conditions) for value in values}
        name = "sweep-" + key.partition(".")[2].replace("_", "-")
        self.report.runs(name, [key], RESPONSE | (DELAYED if conditions.disks else CPU),
                         [([value], run) for value, run in runs.items()])
        line = Series("wisecache", [(value, run.mean_ms) for value, run in runs.items() if run])
        self.report.plot(name, plot(f"Response time against {key}", Axis(key, logarithmic=True),
                                    Axis(MEAN.label), [line]))


EXPERIMENTS = {"published": Plan.published, "slow": Plan.slow, "bursts": Plan.bursts,
               "mix": Plan.mix, "sweep": Plan.sweep}
