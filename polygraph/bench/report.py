"""Turns runs into medians, verdicts and files."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..rig.table import Cell, Table
from .trials import Measure, Run
from .workloads import Target, Workload


@dataclass
class Result:
    workload: Workload
    seconds: int
    runs: dict[str, list[Run]]  # by case

    def median(self, case: str, measure: Measure) -> float | None:
        values = [run.figures[measure] for run in self.runs[case]
                  if measure in run.figures and not run.problems]
        return statistics.median(values) if values else None

    def median_ratio(self, case: str, reference: str, measure: Measure) -> float | None:
        """Of the ratios within each round, since the machine's speed drifts between rounds."""
        ratios = [run.figures[measure] / other.figures[measure]
                  for run, other in zip(self.runs[case], self.runs[reference])
                  if not run.problems and not other.problems and other.figures[measure]]
        return statistics.median(ratios) if ratios else None

    def problems(self) -> list[str]:
        return [f"{case}, round {number}: {problem}" for case, runs in self.runs.items()
                for number, run in enumerate(runs, 1) for problem in run.problems]

    def table(self) -> Table:
        measures = [measure for measure in Measure
                    if any(self.median(case, measure) is not None for case in self.runs)]
        return Table(["proxy", *(measure.value for measure in measures), "valid runs"],
                     [[case, *(self.median(case, measure) for measure in measures),
                       f"{sum(not run.problems for run in runs)} of {len(runs)}"]
                      for case, runs in self.runs.items()])

    def verdicts(self) -> list[list[Cell]]:
        return [self._verdict(target) for target in self.workload.targets
                if target.case in self.runs and target.reference in (None, *self.runs)]

    def _verdict(self, target: Target) -> list[Cell]:
        value = self.median(target.case, target.measure)
        what = f"{target.measure.value} of {target.case}"
        if target.reference:
            value = self.median_ratio(target.case, target.reference, target.measure)
            what += f" ÷ {target.reference}"
        bound, holds = "", None
        if target.at_most is not None:
            bound, holds = f"≤ {target.at_most:g}", value is not None and value <= target.at_most
        elif target.at_least is not None:
            bound, holds = f"≥ {target.at_least:g}", value is not None and value >= target.at_least
        verdict = {None: "", True: "holds", False: "MISSED"}[holds]
        compared = filter(None, (target.case, target.reference))
        if any(run.problems for case in compared for run in self.runs[case]):
            verdict = "INVALID"
        return [self.workload.name, what, value, bound, verdict]

    def text(self) -> str:
        problems = "".join(f"  INVALID {problem}\n" for problem in self.problems())
        return f"{self.workload.title} ({self.workload.name})\n{self.table().text()}{problems}"

    def markdown(self) -> str:
        problems = "".join(f"\n- Invalid: {problem}\n" for problem in self.problems())
        return f"## {self.workload.title}\n\n{self.table().markdown()}{problems}"


def targets_table(results: Sequence[Result]) -> Table:
    return Table(["workload", "figure", "measured", "target", "verdict"],
                 [row for result in results for row in result.verdicts()])


def write_files(results: Sequence[Result], folder: Path) -> None:
    targets = targets_table(results)
    sections = [f"## Targets\n\n{targets.markdown()}", *(result.markdown() for result in results)]
    (folder / "bench.md").write_text("\n".join(["# Benchmark\n", *sections]), "utf-8")

    medians = Table(["workload", "proxy", *(measure.value for measure in Measure)],
                    [[result.workload.name, case, *(result.median(case, m) for m in Measure)]
                     for result in results for case in result.runs])
    (folder / "bench.csv").write_text(medians.csv(), "utf-8")

    runs = [{"workload": result.workload.name, "proxy": case, "round": number,
             "seconds": result.seconds, "problems": run.problems,
             "figures": {measure.value: value for measure, value in run.figures.items()}}
            for result in results for case, case_runs in result.runs.items()
            for number, run in enumerate(case_runs, 1)]
    document = {"targets": [dict(zip(targets.columns, row)) for row in targets.rows], "runs": runs}
    (folder / "bench.json").write_text(json.dumps(document, indent=1, ensure_ascii=False), "utf-8")
