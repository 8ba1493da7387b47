"""Runs wisecache, Squid and Traffic Server under Web Polygraph."""

import argparse
import os
import shutil
import sys
from pathlib import Path

from ..rig.options import common_parser, duration_within, names_among, number_within
from ..rig.process import FAILURES, say, split_cores, workspace
from .disks import DiskModel
from .plan import EXPERIMENTS, Plan
from .programs import Polygraph
from .report import Report
from .runner import Runner


def parse_options() -> argparse.Namespace:
    parser = common_parser("polygraph", __doc__)
    parser.add_argument("--polygraph", type=Path, metavar="FOLDER",
                        help="where Web Polygraph is installed (default: on PATH)")
    parser.add_argument("--shim", type=Path, metavar="LIBRARY",
                        default="build/polygraph/experiments/spindles.so")
    parser.add_argument("--experiments", type=names_among(EXPERIMENTS), default=list(EXPERIMENTS),
                        help=", ".join(EXPERIMENTS))
    parser.add_argument("--duration", type=duration_within(2, 3600), default=10,
                        help="of one run at one rate, as 30, 30s or 5m (default: %(default)s s)")
    parser.add_argument("--rounds", type=number_within(1, 99), default=1,
                        help="of the bursts (default: %(default)s)")
    parser.add_argument("--seek-ms", type=number_within(0, 100), default=4,
                        help="of a slow disk (default: %(default)s)")
    parser.add_argument("--transfer-kb", type=number_within(100, 1_000_000), default=1024,
                        help="that a slow disk moves in a second (default: %(default)s)")
    parser.add_argument("--check", action="store_true",
                        help="only check the options, and that Web Polygraph is there")
    return parser.parse_args()


def run_all(options: argparse.Namespace, polygraph: Polygraph) -> bool:
    """Returns whether every run came to its end."""
    proxy_cores, load_cores = split_cores()
    os.sched_setaffinity(0, load_cores)
    options.output.mkdir(parents=True, exist_ok=True)
    report = Report(options.output)
    with workspace(options.scratch) as scratch:
        shim = Path(shutil.copy(options.shim, scratch))  # where Squid's own user can read it
        runner = Runner(polygraph, options.wisecache, options.overrides, shim, scratch,
                        options.output / "logs", proxy_cores, load_cores)
        plan = Plan(runner, report, options.duration, options.rounds,
                    DiskModel(options.seek_ms, options.transfer_kb))
        for name, experiment in EXPERIMENTS.items():
            if name in options.experiments:
                experiment(plan)
        report.conclude(runner)
    print(f"The results are in {options.output}.")
    return not runner.failures


def main() -> int:
    options = parse_options()
    try:
        polygraph = Polygraph(options.polygraph.expanduser() if options.polygraph else None)
        return 0 if options.check or run_all(options, polygraph) else 1
    except FAILURES as error:
        say(f"polygraph: {error}")
        return 1


if __name__ == "__main__":
    sys.exit(main())
