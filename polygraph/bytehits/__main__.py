"""Measures the byte hit ratios of wisecache, Traffic Server and Squid, and of LRU and S3-FIFO."""

import argparse
import os
import sys
from collections.abc import Mapping
from pathlib import Path

from ..bench.stand import Lab
from ..rig.options import common_parser, names_among, number_within
from ..rig.process import FAILURES, RigError, say, split_cores, workspace
from ..rig.table import Cell, Table
from .models import MODELS, missed_bytes
from .replay import MB, MEMORY_MB, PROXIES, Counts, fit_wisecache, peer_setup, replay
from .traces import Trace, read_trace, write_trace
from .workloads import CAPACITY, WORKLOADS, generate

REAL = "real"
WISECACHE_COLUMNS = ["refetched %", "written per new byte"]


def parse_options() -> argparse.Namespace:
    parser = common_parser("bench-bytes", __doc__)
    parser.add_argument("--origin", type=Path, default="build/polygraph/bench/origin",
                        metavar="PROGRAM")
    parser.add_argument("--proxies", type=names_among([*PROXIES, "none"]), default=PROXIES,
                        help=f"{', '.join(PROXIES)}; or none, for the models alone")
    parser.add_argument("--workloads", type=names_among([*WORKLOADS, REAL]),
                        help=", ".join([*WORKLOADS, REAL]))
    parser.add_argument("--trace", type=Path, metavar="FILE", help=f"the requests of '{REAL}'")
    parser.add_argument("--seed", type=number_within(0, 1 << 32), default=1)
    parser.add_argument("--rate", type=number_within(1, 10_000), metavar="MB",
                        help="the most that the origin sends in a second")
    parser.add_argument("--export", type=Path, metavar="FOLDER",
                        help="where each trace is written, as NAME.txt and NAME.log")
    return parser.parse_args()


def choose_traces(options: argparse.Namespace) -> dict[str, Trace]:
    names = options.workloads or [*WORKLOADS, *([REAL] if options.trace else [])]
    if REAL in names and not options.trace:
        raise RigError(f"the workload '{REAL}' needs TRACE=FILE")
    return {name: read_trace(options.trace) if name == REAL else generate(name, options.seed)
            for name in names}


def wisecache_cells(counts: Counts | None) -> list[Cell]:
    if not counts or counts.origin <= counts.refetched:
        return [None, None]
    return [100 * counts.refetched / counts.origin,
            counts.written / (counts.origin - counts.refetched)]


def row_of(trace: Trace, capacity: int, runs: Mapping[str, Counts | None]) -> list[Cell]:
    row: list[Cell] = [trace.byte_hit_percent(missed_bytes(model(capacity), trace))
                       for model in MODELS.values()]
    row += [trace.byte_hit_percent(counts.origin) if counts else "failed"
            for counts in runs.values()]
    return row + (wisecache_cells(runs["wisecache"]) if "wisecache" in runs else [])


def measure(lab: Lab, traces: Mapping[str, Trace], options: argparse.Namespace) -> bool:
    """Prints and writes the table, and returns whether every run succeeded."""
    wisecache, capacity = fit_wisecache(lab, options.overrides, CAPACITY)
    setups = {name: wisecache if name == "wisecache" else peer_setup(name, capacity)
              for name in PROXIES if name in options.proxies}
    title = f"Byte hits in %, with {capacity / MB:.1f} MB of store and {MEMORY_MB} MB of memory"
    table = Table(["workload", *MODELS, *setups,
                   *(WISECACHE_COLUMNS if "wisecache" in setups else [])])
    succeeded = True
    for workload, trace in traces.items():
        runs: dict[str, Counts | None] = dict.fromkeys(setups)
        for name, setup in setups.items():
            say(f"{workload}: {name}")
            try:
                runs[name] = replay(lab, setup, trace, options.rate)
            except FAILURES as error:
                say(f"{workload}: {name} failed: {error}")
                succeeded = False
        table.rows.append([workload, *row_of(trace, capacity, runs)])
        (options.output / "bytes.md").write_text(f"{title}\n\n{table.markdown()}")
        (options.output / "bytes.csv").write_text(table.csv())
    print(f"{title}\n{table.text()}", end="", flush=True)
    return succeeded


def run_all(options: argparse.Namespace) -> bool:
    traces = choose_traces(options)
    if options.export:
        for name, trace in traces.items():
            write_trace(trace, options.export, name)
    proxy_cores, load_cores = split_cores()
    os.sched_setaffinity(0, load_cores)
    options.output.mkdir(parents=True, exist_ok=True)
    with workspace(options.scratch) as scratch:
        lab = Lab(scratch, options.wisecache, options.origin.resolve(), proxy_cores, load_cores)
        return measure(lab, traces, options)


def main() -> int:
    try:
        return 0 if run_all(parse_options()) else 1
    except FAILURES as error:
        say(f"bench-bytes: {error}")
        return 1


if __name__ == "__main__":
    sys.exit(main())
