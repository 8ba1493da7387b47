"""Collects tables, plots and verdicts into one Markdown page, with CSV and SVG files beside it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ..rig.table import Cell, Table
from .outcome import Cause, Outcome
from .runner import Runner

MB = 1 << 20

Columns = dict[str, Callable[[Outcome], Cell]]


def counter(name: str) -> Callable[[Outcome], Cell]:
    return lambda run: int(run.metrics[name]) if run.metrics else None


def errors_caused(run: Outcome) -> int:
    return sum(count for _, _, count, cause in run.errors() if cause is Cause.PROXY)


def refetched_mb(run: Outcome) -> float | None:
    return run.metrics["delayed_refetched_bytes_total"] / MB if run.metrics else None


def refetched_percent(run: Outcome) -> float | None:
    """Beside what the origin sent for the robots' own requests."""
    extra = refetched_mb(run)
    if extra is None:
        return None
    return 100 * extra / (run.metrics["origin_bytes_total"] / MB - extra)


RESPONSE: Columns = {
    "replies/s": lambda run: run.reply_rate,
    "mean ms": lambda run: run.mean_ms,
    "logged mean ms": lambda run: run.client["rep.rptm.mean"],
    "p99 ms": lambda run: run.p99_ms,
    "offered hits %": lambda run: run.client["offered.hit.ratio.obj"],
    "hits %": lambda run: run.hit_ratio,
}
CPU: Columns = {
    "proxy CPU %": lambda run: run.cpu.proxy,
    "Polygraph CPU %": lambda run: run.cpu.generator,
}
DELAYED: Columns = {
    "robots' hits %": lambda run: run.client["hit.ratio.obj"],
    "disk load %": lambda run: run.disk_load,
    "shed": counter("shed_total"),
    "stored from memory": counter("delayed_from_memory_total"),
    "still to store": counter("delayed_pending"),
    "refetched MB": refetched_mb,
    "extra origin bytes %": refetched_percent,
}


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._parts: list[str] = []
        self._targets = Table(["figure", "measured", "target", "verdict"])

    def section(self, title: str, method: str) -> None:
        self._parts.append(f"## {title}\n\n{method}\n")
        print(f"\n{title}", flush=True)

    def table(self, name: str, table: Table) -> None:
        (self.folder / f"{name}.csv").write_text(table.csv(), "utf-8")
        self._parts.append(table.markdown())
        print(table.text(), flush=True)
        self._save()

    def runs(self, name: str, keys: Sequence[str], columns: Columns,
             rows: Sequence[tuple[Sequence[Cell], Outcome | None]]) -> None:
        """A row for each run. That of a failed run stays empty."""
        self.table(name, Table([*keys, *columns], [
            [*key, *(figure(run) if run else None for figure in columns.values())]
            for key, run in rows]))

    def plot(self, name: str, svg: str) -> None:
        (self.folder / f"{name}.svg").write_text(svg, "utf-8")
        self._parts.append(f"![{name.replace('-', ' ')}]({name}.svg)\n")
        self._save()

    def target(self, figure: str, value: float | None, at_most: float) -> None:
        verdict = "NOT MEASURED" if value is None else "holds" if value <= at_most else "MISSED"
        self._targets.rows.append([figure, value, f"≤ {at_most:g}", verdict])

    def conclude(self, runner: Runner) -> None:
        errors = [(name, *error) for name, run in runner.outcomes.items() for error in run.errors()]
        self.section("Errors", "Everything that Polygraph logged as an error, by its cause.")
        self.table("errors", Table(["run", "side", "kind", "count", "cause"], [
            [name, side, kind, count, cause.value] for name, side, kind, count, cause in errors]))
        if runner.failures:
            self.section("Failed runs", "These have no figures, or none that count.")
            self.table("failures", Table(["run", "failure"],
                                         [[name, why] for name, why in runner.failures.items()]))
        caused = sum(errors_caused(run) for run in runner.outcomes.values() if run.metrics)
        self.target("errors that wisecache caused", None if runner.failures else caused, 0)
        self.section("Targets", "What wisecache sets out to achieve.")
        self.table("targets", self._targets)

    def _save(self) -> None:
        page = "\n".join(["# Web Polygraph\n", *self._parts])
        (self.folder / "polygraph.md").write_text(page, "utf-8")
