"""Finds Web Polygraph's programs, runs them, and reads their logs."""

import math
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from ..rig.process import Process, RigError

WORKLOADS = Path(__file__).resolve().parent.parent / "workloads"
PROGRAMS = ("client", "server", "lx", "ltrace")
READ_SECONDS = 120
FILL_RECURRENCE = 0.09  # of the workload's own, as in PolyMix


@dataclass(frozen=True)
class Phase:
    seconds: float
    rate: int


@dataclass(frozen=True)
class Traffic:
    workload: str
    phases: Sequence[Phase]  # those that are measured
    fill: Phase | None = None  # comes first, and makes the working set
    seed: int = 1

    @property
    def names(self) -> list[str]:
        return [f"p{number}" for number in range(len(self.phases))]

    @property
    def fill_seconds(self) -> float:
        return self.fill.seconds if self.fill else 0

    @property
    def seconds(self) -> float:
        return sum(phase.seconds for phase in self.phases)

    @property
    def rate(self) -> float:
        return sum(phase.seconds * phase.rate for phase in self.phases) / self.seconds

    def pgl(self, origin_port: int) -> str:
        phases = ({"fill": self.fill} if self.fill else {}) | dict(zip(self.names, self.phases))
        peak = max(phase.rate for phase in phases.values())
        lines = [f"addr OriginAddress = '127.0.0.1:{origin_port}';", f"rate PeakRate = {peak}/sec;"]
        if self.fill:
            lines.append(f"working_set_length({self.fill.seconds}sec);")
        for name, phase in phases.items():
            load = f"{phase.rate / peak:.6f}"
            recurrence = FILL_RECURRENCE if name == "fill" else 1
            lines += [f'Phase {name}Phase = {{ name = "{name}"; synchronize = false;',
                      f"    goal.duration = {phase.seconds}sec;",
                      f"    recur_factor_beg = {recurrence}; recur_factor_end = {recurrence};",
                      f"    load_factor_beg = {load}; load_factor_end = {load}; }};",
                      f"schedule({name}Phase);"]
        return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Moment:
    """A few seconds of a run. A figure is NaN if there was nothing to take it from."""

    seconds: float
    response_ms: float
    hit_ratio: float
    offered_hit_ratio: float
    byte_hit_ratio: float
    offered_byte_hit_ratio: float


class Totals:
    """What one side logged over some phases."""

    def __init__(self, text: str) -> None:
        self._values = dict(re.findall(r"^(\S+):[ \t]+(-?[\d.]+)$", text, re.MULTILINE))
        self._text = text
        rows = re.findall(r'^\s*(\d+)\s+[\d.]+\s+"(?:\(\w+\) )?(.*)"$',
                          self._block("errors.tbl"), re.MULTILINE)
        self.errors = {kind: int(count) for count, kind in rows}
        if sum(self.errors.values()) != self["errors.count"]:
            raise RigError("Polygraph's table of errors does not add up to its count")

    def __getitem__(self, name: str) -> float:
        if name not in self._values:
            raise RigError(f"Polygraph's log has no {name}")
        return float(self._values[name])

    def _block(self, name: str) -> str:
        return self._text.partition(f"\n{name}:\n")[2].partition("\n\n")[0]

    def response_times(self) -> list[tuple[int, int]]:
        """The top of each bin in ms, and its replies. A bin holds 1% of them or more."""
        bins = re.findall(r"^\s*\d+\s+\d+\s+(\d+)\s+(\d+)\s+[\d.]+\s+[\d.]+$",
                          self._block("rep.rptm.hist"), re.MULTILINE)
        return [(int(top), int(count)) for top, count in bins]


class Polygraph:
    def __init__(self, folder: Path | None) -> None:
        places = f"{folder}:{folder / 'bin'}" if folder else None
        found = {name: shutil.which(f"polygraph-{name}", path=places) for name in PROGRAMS}
        self._paths = {name: Path(path).absolute() for name, path in found.items() if path}
        missing = [f"polygraph-{name}" for name in PROGRAMS if name not in self._paths]
        if missing:
            raise RigError(f"Web Polygraph was not found: {', '.join(missing)} "
                           f"{'is' if len(missing) == 1 else 'are'} not "
                           f"{f'in {folder} or its bin folder' if folder else 'on PATH'}.\n"
                           "Install it from https://www.web-polygraph.org/, and then put it on "
                           "PATH or run: make polygraph POLYGRAPH=FOLDER")

    def start(self, side: str, traffic: Traffic, origin_port: int, folder: Path,
              cores: Sequence[int], *options: str) -> Process:
        """Starts the client or the server, which keeps its files in a new folder."""
        folder.mkdir()
        (folder / "run.pg").write_text(traffic.pgl(origin_port))
        shutil.copytree(WORKLOADS, folder, dirs_exist_ok=True)
        # With these, and no Bench in a workload, it leaves the network interfaces alone.
        loopback = ["--fake_hosts", "127.0.0.1", "--delete_old_addrs", "no"]
        return Process([self._paths[side], "--config", f"{traffic.workload}.pg", *loopback,
                        "--log", "log", "--stats_cycle", "1sec", "--verb_lvl", "5",
                        "--local_rng_seed", str(traffic.seed), *options], folder / "console", cores)

    def totals(self, folder: Path, phases: Sequence[str]) -> Totals:
        return Totals(self._read("lx", folder, "--phases", ",".join(phases)))

    def trace(self, folder: Path, window_seconds: int) -> list[Moment]:
        text = self._read("ltrace", folder, "--side", "clt", "--time_unit", "1sec",
                          "--win_len", f"{window_seconds}sec", "--objects",
                          "time,rep.rptm.mean,hit.ratio.obj,offered.hit.ratio.obj,"
                          "hit.ratio.byte,offered.hit.ratio.byte")
        rows = (line.split() for line in text.splitlines() if not line.startswith("#"))
        return [Moment(*(float(word) if float(word) >= 0 else math.nan for word in row))
                for row in rows if len(row) == len(fields(Moment))]

    def _read(self, program: str, folder: Path, *options: str) -> str:
        try:
            return subprocess.run([self._paths[program], *options, str(folder / "log")], check=True,
                                  capture_output=True, text=True, timeout=READ_SECONDS).stdout
        except subprocess.SubprocessError as error:
            raise RigError(f"Polygraph's log could not be read: {error}") from None
