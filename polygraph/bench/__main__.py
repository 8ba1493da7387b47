"""Measures what a request costs wisecache, nginx, Traffic Server and Squid."""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..rig.options import common_parser, names_among, number_within
from ..rig.peers import Squid
from ..rig.process import FAILURES, RigError, say, split_cores, workspace
from .report import Result, targets_table, write_files
from .stand import Lab, Setup, Stand
from .trials import Run
from .workloads import EXTRA, MAIN, PROXIES, TLS, Case, Workload

GROUPS = {"main": MAIN, "extra": EXTRA, "tls": TLS, "all": MAIN + EXTRA + TLS}
MAIN_SECONDS = 3
EXTRA_SECONDS = 1


def parse_options() -> argparse.Namespace:
    names = [*GROUPS, *(workload.name for workload in GROUPS["all"])]
    parser = common_parser("bench", __doc__)
    parser.add_argument("--origin", type=Path, default="build/polygraph/bench/origin",
                        metavar="PROGRAM")
    parser.add_argument("--tls-load", type=Path, default="build/polygraph/bench/tls_load",
                        metavar="PROGRAM")
    parser.add_argument("--squid-openssl", type=Path, metavar="PROGRAM",
                        help="a Squid that has ssl_bump (default: the installed one, if it does)")
    parser.add_argument("--proxies", type=names_among(PROXIES), default=PROXIES,
                        help=", ".join(PROXIES))
    parser.add_argument("--workloads", type=names_among(names), default="main",
                        help=", ".join(names))
    parser.add_argument("--seconds", type=number_within(1, 60),
                        help=f"of each run (default: {MAIN_SECONDS}, and {EXTRA_SECONDS} in extra)")
    parser.add_argument("--rounds", type=number_within(1, 99), default=3)
    return parser.parse_args()


def with_overrides(case: Case, overrides: Sequence[str]) -> Case:
    if case.setup.proxy != "wisecache":
        return case
    settings = replace(case.setup.settings, overrides=tuple(overrides))
    return replace(case, setup=replace(case.setup, settings=settings))


def without_tls_for_plain_squid(workload: Workload, options: argparse.Namespace) -> Workload:
    others = [case for case in workload.cases
              if not (case.setup.tls and case.setup.proxy == "squid")]
    if others == workload.cases or Squid.has_openssl(options.squid_openssl):
        return workload
    if options.squid_openssl:
        raise RigError(f"{options.squid_openssl} is not a Squid that was built with OpenSSL")
    say(f"Squid is left out of {workload.name}: the installed one lacks OpenSSL. "
        "Name one that has it with SQUID_OPENSSL.")
    return replace(workload, cases=others, title=f"{workload.title}, without Squid")


def choose_workloads(options: argparse.Namespace) -> list[Workload]:
    names = set(options.workloads)
    names |= {workload.name for group in names & GROUPS.keys() for workload in GROUPS[group]}
    chosen = [replace(workload, cases=[with_overrides(case, options.overrides)
                                       for case in workload.cases
                                       if case.setup.proxy in options.proxies])
              for workload in GROUPS["all"] if workload.name in names]
    chosen = [without_tls_for_plain_squid(workload, options) for workload in chosen]
    return [workload for workload in chosen if workload.cases]


class Bench:
    """Runs workloads, and keeps a stand for as long as a later one needs it."""

    def __init__(self, lab: Lab, rounds: int) -> None:
        self.lab = lab
        self.rounds = rounds
        self.stands: dict[Setup, Stand] = {}

    def measure(self, workload: Workload, seconds: int) -> Result:
        runs: dict[str, list[Run]] = {case.label: [] for case in workload.cases}
        ready = []
        for case in workload.cases:
            try:
                case.trial.prepare(self._stand(case.setup))
                ready.append(case)
            except FAILURES as error:
                runs[case.label].append(Run(problems=[f"while warming: {error}"]))
        for _ in range(self.rounds):
            for case in ready:
                runs[case.label].append(self._run(case, seconds))
            ready = ready[1:] + ready[:1]  # so that none is always first
        return Result(workload, seconds, runs)

    def keep_only_for(self, workloads: Sequence[Workload]) -> None:
        needed = {case.setup for workload in workloads for case in workload.cases}
        for setup, stand in list(self.stands.items()):
            if setup not in needed or not stand.proxy.running():
                self.stands.pop(setup).close()

    def _stand(self, setup: Setup) -> Stand:
        if setup not in self.stands:
            self.stands[setup] = Stand(self.lab, setup)
            self.stands[setup].start()
        return self.stands[setup]

    def _run(self, case: Case, seconds: int) -> Run:
        try:
            return case.trial.run(self.stands[case.setup], seconds)
        except FAILURES as error:
            return Run(problems=[str(error)])


def run_all(options: argparse.Namespace) -> list[Result]:
    workloads = choose_workloads(options)
    if not workloads:
        raise RigError("none of these workloads is for these proxies")
    proxy_cores, load_cores = split_cores()
    os.sched_setaffinity(0, load_cores)
    options.output.mkdir(parents=True, exist_ok=True)
    main_names = {workload.name for workload in MAIN + TLS}
    results: list[Result] = []
    with workspace(options.scratch) as scratch:
        lab = Lab(scratch, options.wisecache, options.origin.resolve(), proxy_cores, load_cores,
                  options.tls_load.resolve(), options.squid_openssl)
        bench = Bench(lab, options.rounds)
        for done, workload in enumerate(workloads):
            bench.keep_only_for(workloads[done:])
            say(f"[{done + 1}/{len(workloads)}] {workload.name}")
            seconds = MAIN_SECONDS if workload.name in main_names else EXTRA_SECONDS
            results.append(bench.measure(workload, options.seconds or seconds))
            print(results[-1].text(), flush=True)
            write_files(results, options.output)
        targets = targets_table(results)
        if targets.rows:
            print(f"Targets\n{targets.text()}", flush=True)
        say(f"The results are in {options.output}. Removing the caches.")
    return results


def main() -> int:
    options = parse_options()
    try:
        results = run_all(options)
    except FAILURES as error:
        say(f"bench: {error}")
        return 1
    return 1 if any(result.problems() for result in results) else 0


if __name__ == "__main__":
    sys.exit(main())
