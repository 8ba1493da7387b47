"""The experiments. Each makes its runs, and adds their tables and plots to the report."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..rig.table import Cell, Table
from .disks import DiskModel
from .outcome import Outcome
from .plot import Axis, Series, plot
from .programs import Moment, Phase, Traffic
from .report import CPU, DELAYED, MB, RESPONSE, Columns, Report, errors_caused
from .runner import PUBLISHED_MEMORY_MB, Conditions, Runner, Variant

WISECACHE = Variant("wisecache")
SQUID = Variant("Squid", "squid")
TRAFFIC_SERVER = Variant("Traffic Server", "ats")
UNDELAYED = Variant("wisecache, threshold off", overrides=("storage.queue_threshold=off",))
PROXIES = (WISECACHE, SQUID, TRAFFIC_SERVER)
ON_SLOW_DISKS = (WISECACHE, SQUID, UNDELAYED)

RATES = (200, 1000, 2000, 4000, 8000, 16000, 32000, 64000)
LADDER_TRIES = 2  # so that one hiccup does not end the climb
BISECTIONS = 3
STEADY_RATE = 1000
LOOPS_RATE = 6000

MIX_RATE = 500
MIX_MEMORY_MB = 32
MIX_MEMBERS_MB = 360  # wisecache's four together, with parity and its reserve
MIX_NEW_BYTES = 8300  # that a request of the fill adds to the working set
MIX_WORKING_SET = 3.2  # times the store
MIX_TURNOVER_MIN = 1.5
# By default Squid leaves a tenth of its cache_dir empty.
SQUID_FULL = ("cache_swap_low 98", "cache_swap_high 99")
CPU_POINTS = 40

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

PEAK_COLUMNS = ["proxy", "peak requests/s", "mean ms", "hits %", "proxy CPU %", "Polygraph CPU %",
                "not sustained", "the limit there"]
BURST_COLUMNS: Columns = {
    "mean ms": lambda run: run.mean_ms,
    "p99 ms": lambda run: run.p99_ms,
    "p99 in the bursts, ms": lambda run: run.burst_p99_ms,
    "hits lost, points": lambda run: run.hit_ratio_lost,
    "extra origin bytes %": DELAYED["extra origin bytes %"],
}
MIX_COLUMNS: Columns = {
    "mean ms": lambda run: run.mean_ms,
    "hit ms": lambda run: run.client["hit.rptm.mean"],
    "miss ms": lambda run: run.client["miss.rptm.mean"],
    "p99 ms": lambda run: run.p99_ms,
    "hits %": lambda run: run.hit_ratio,
    "offered": lambda run: run.client["offered.hit.ratio.obj"],
    "byte hits %": lambda run: run.client["hit.ratio.byte"],
    "offered, bytes": lambda run: run.client["offered.hit.ratio.byte"],
    "errors": errors_caused,
    "CPU, % of a core": lambda run: run.cpu.proxy,
}

Ladder = dict[tuple[int, Variant], Outcome | None]
Runs = Mapping[Variant, Outcome | None]


def against_rate(runs: Ladder, figure: Callable[[Outcome], float]) -> list[Series]:
    return [Series(variant.label, [(rate, figure(run)) for (rate, whose), run in runs.items()
                                   if run and whose == variant])
            for variant in dict.fromkeys(variant for _, variant in runs)]


def over_time(runs: Runs, figure: Callable[[Moment], float]) -> list[Series]:
    return [Series(variant.label, [(at.seconds, figure(at)) for at in (run.trace if run else [])])
            for variant, run in runs.items()]


def cpu_over_time(variant: Variant, run: Outcome | None) -> Series:
    samples = run.samples[::len(run.samples) // CPU_POINTS or 1] if run else []
    return Series(variant.label, [(end.seconds, end.cpu_since(start).proxy)
                                  for start, end in zip(samples, samples[1:])])


def peak_row(variant: Variant, runs: Ladder) -> list[Cell]:
    own = sorted((rate, run) for (rate, whose), run in runs.items() if run and whose == variant)
    rate, peak = next(((rate, run) for rate, run in reversed(own) if run.sustained), (0, None))
    if not peak:
        return [variant.label, *[None] * (len(PEAK_COLUMNS) - 1)]
    beyond = next(([higher, run.limit] for higher, run in own if higher > rate), [None, None])
    return [variant.label, rate, peak.mean_ms, peak.hit_ratio, peak.cpu.proxy, peak.cpu.generator,
            *beyond]


def median(runs: Sequence[Outcome | None], figure: Callable[[Outcome], Cell]) -> float | None:
    """Only if every round has the figure."""
    cells = [figure(run) if run else None for run in runs]
    numbers = [cell for cell in cells if isinstance(cell, (int, float))]
    return statistics.median(numbers) if len(numbers) == len(cells) else None


@dataclass
class Plan:
    runner: Runner
    report: Report
    seconds: int  # of one run at one rate; other runs take multiples of it
    rounds: int  # of the bursts
    disks: DiskModel

    def _steady(self, rate: int) -> Traffic:
        return Traffic("published", [Phase(self.seconds, rate)])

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

    def _plot_course(self, name: str, when: str, runs: Runs) -> None:
        trace = Table(["proxy", "seconds", "logged mean ms", "robots' hits %", "offered hits %",
                       "robots' byte hits %", "offered byte hits %"],
                      [[variant.label, *vars(at).values()]
                       for variant, run in runs.items() if run for at in run.trace])
        (self.report.folder / f"{name}-trace.csv").write_text(trace.csv())
        offered = over_time(runs, lambda at: at.offered_hit_ratio)[0].points
        lines = [*over_time(runs, lambda at: at.hit_ratio), Series("offered", offered)]
        self.report.plot(f"{name}-hit-ratio", plot(f"Hit ratio {when}", TIME, HITS, lines))
        self.report.plot(f"{name}-response-time",
                         plot(f"Response time {when}", TIME, Axis(MEAN.label),
                              over_time(runs, lambda at: at.response_ms)))

    def _climb(self, variant: Variant) -> Ladder:
        """Up the rates until one is not sustained, and then closer to the peak."""
        runs: Ladder = {}

        def sustains(rate: int) -> bool:
            run = self.runner.run(f"published {rate}/s", variant, self._steady(rate))
            runs[rate, variant] = run
            return run is not None and run.sustained

        too_high = next((i for i, rate in enumerate(RATES)
                         if not any(sustains(rate) for _ in range(LADDER_TRIES))), None)
        if too_high:
            low, high = RATES[too_high - 1], RATES[too_high]
            for _ in range(BISECTIONS):
                middle = int(round(math.sqrt(low * high), -2))
                if low < middle < high:
                    low, high = (middle, high) if sustains(middle) else (low, middle)
        return dict(sorted(runs.items(), key=lambda item: item[0][0]))

    def published(self) -> None:
        self.report.section("The published experiment, up to the peak rate", (
            f"Replies of 6 KB, 55% offered hits and {PUBLISHED_MEMORY_MB} MB of memory. Each rate "
            f"runs for {self.seconds} s. The peak is the highest rate that was sustained."))
        runs = {key: run for variant in PROXIES for key, run in self._climb(variant).items()}
        self._report_ladder("published", "Response time against request rate", runs, {
            **RESPONSE, **CPU, "sustained": lambda run: "yes" if run.sustained else "no"})
        self.report.table("peak", Table(PEAK_COLUMNS, [peak_row(each, runs) for each in PROXIES]))
        traffic = Traffic("published", [Phase(2 * self.seconds, STEADY_RATE)])
        steady = {variant: self.runner.run("steady", variant, traffic)
                  for variant in (WISECACHE, SQUID)}
        self.report.runs("steady", ["proxy"], RESPONSE,
                         [([variant.label], run) for variant, run in steady.items()])
        self._plot_course("steady", f"over time, at {STEADY_RATE:,} requests/s", steady)

    def slow(self) -> None:
        self.report.section("Slow disks", (
            f"The same workload on {self.disks}, with {self._slow.memory_mb} MB of memory. Neither "
            f"proxy can store all the misses of more than about {self._slow_rate(1):,} requests/s. "
            f"Each rate runs for {self.seconds} s."))
        rates = [self._slow_rate(load) for load in SLOW_LOADS]
        runs = {(rate, variant): self.runner.run(f"slow {rate}/s", variant, self._steady(rate),
                                                 self._slow)
                for rate in rates for variant in ON_SLOW_DISKS}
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
            f"{calm.rate:,}, on {self.disks}, with {self._slow.memory_mb} MB of memory. The plots "
            "show the first round. They count the hits that robots recognise, which leaves out "
            "those on refetched objects."))
        rounds = [{variant: self.runner.run(f"bursts, round {seed}", variant,
                                            Traffic("published", [burst, calm] * 2, seed=seed),
                                            self._slow)
                   for variant in ON_SLOW_DISKS} for seed in range(1, self.rounds + 1)]
        self.report.runs("bursts-rounds", ["proxy", "round"], RESPONSE | BURST_COLUMNS | DELAYED, [
            ([variant.label, number], runs[variant])
            for variant in ON_SLOW_DISKS for number, runs in enumerate(rounds, 1)])
        medians = {variant: {name: median([runs[variant] for runs in rounds], figure)
                             for name, figure in BURST_COLUMNS.items()}
                   for variant in ON_SLOW_DISKS}
        self.report.table("bursts", Table(["median of the rounds", *BURST_COLUMNS], [
            [variant.label, *figures.values()] for variant, figures in medians.items()]))
        self._plot_course("bursts", "under bursts", rounds[0])
        ours = medians[WISECACHE]
        self.report.target("p99 in the bursts, ms", ours["p99 in the bursts, ms"], 380)
        self.report.target("points of the offered hit ratio lost under bursts",
                           ours["hits lost, points"], 1)

    def mix(self) -> None:
        store_mb = self.runner.capacity_mb(MIX_MEMBERS_MB)
        fill = Phase(round(MIX_WORKING_SET * store_mb * MB / MIX_NEW_BYTES / MIX_RATE), MIX_RATE)
        self.report.section("A mix in the manner of PolyMix", (
            f"The proxies run side by side at {MIX_RATE} requests/s each, with {MIX_MEMORY_MB} MB "
            f"of memory and a store of {store_mb} MB, for which wisecache's members take "
            f"{MIX_MEMBERS_MB} MB. The fill takes {fill.seconds} s, and the figures are of the "
            f"{self.seconds} s after it."))
        variants = [replace(WISECACHE, disk_mb=MIX_MEMBERS_MB),
                    replace(SQUID, disk_mb=store_mb, squid_directives=SQUID_FULL),
                    replace(TRAFFIC_SERVER, disk_mb=store_mb)]
        traffic = Traffic("mix", [Phase(self.seconds, MIX_RATE)], fill)
        runs = self.runner.side_by_side("mix", variants, traffic, Conditions(MIX_MEMORY_MB))
        rows = [([variant.label], run) for variant, run in runs.items()]
        self.report.runs("mix", ["proxy"], MIX_COLUMNS, rows)
        self._check_mix(runs)
        self.report.runs("mix-conditions", ["proxy"], {
            "replies/s": lambda run: run.reply_rate,
            "working set, MB": lambda run: run.working_set_bytes / MB,
            "÷ store": lambda run: run.working_set_bytes / MB / store_mb,
            "written in the fill, MB": lambda run: run.after_fill.written_bytes / MB,
            "refetched MB": DELAYED["refetched MB"],
            "Polygraph CPU %": lambda run: run.cpu.generator,
            "idle, % of all cores": lambda run: run.cpu.idle}, rows)
        self._plot_course("mix", "in the fill and after it", runs)
        offered = over_time(runs, lambda at: at.offered_byte_hit_ratio)[0].points
        self.report.plot("mix-byte-hit-ratio", plot(
            "Byte hit ratio in the fill and after it", TIME, Axis("byte hit ratio (%)"),
            [*over_time(runs, lambda at: at.byte_hit_ratio), Series("offered", offered)]))
        self.report.plot("mix-cpu", plot("CPU in the fill and after it", TIME, Axis("% of a core"),
                                         [cpu_over_time(*item) for item in runs.items()]))

    def _check_mix(self, runs: Runs) -> None:
        """A proxy that has written more than its files can hold is evicting."""
        for variant, run in runs.items():
            if not (run and variant.disk_mb):
                continue
            name = f"mix, {variant.label}"
            turnover = run.after_fill.written_bytes / MB / variant.disk_mb
            if turnover < MIX_TURNOVER_MIN:
                self.runner.failures[name] = f"the fill wrote only {turnover:.1f} times the store"
            elif run.saturated:
                self.runner.failures[name] = "it did not keep up with the requests"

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
        runs = {value: self.runner.run(f"{key} {value}",
                                       Variant("wisecache", overrides=(f"{key}={value}",)),
                                       self._steady(rate), conditions) for value in values}
        name = "sweep-" + key.partition(".")[2].replace("_", "-")
        self.report.runs(name, [key], RESPONSE | (DELAYED if conditions.disks else CPU),
                         [([value], run) for value, run in runs.items()])
        line = Series("wisecache", [(value, run.mean_ms) for value, run in runs.items() if run])
        self.report.plot(name, plot(f"Response time against {key}", Axis(key, logarithmic=True),
                                    Axis(MEAN.label), [line]))


EXPERIMENTS = {"published": Plan.published, "slow": Plan.slow, "bursts": Plan.bursts,
               "mix": Plan.mix, "sweep": Plan.sweep}
