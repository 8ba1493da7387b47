"""Measures a cluster on loopback: a remote hit, both kinds of memory copies, and a purge."""

import argparse
import contextlib
import http.client
import os
import random
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ..bench import client
from ..bench.stand import CONNECTIONS, FILL_SECONDS, Lab, Objects
from ..rig.options import common_parser, number_within
from ..rig.process import FAILURES, RigError, say, split_cores, workspace
from ..rig.proxy import Settings
from ..rig.table import Cell, Table
from ..rig.wisecache import Wisecache
from .site import Site, Usage, open_site

SMALL = Objects("small", 6 * 1024, 100)
LARGE = Objects("large", 1 << 20, 4)
NEW = Objects("new", 6 * 1024)
MANY = Objects("many", 6 * 1024, 12_000)
PURGES = 40
PURITY = 0.9  # of a run's requests must be answered in the way that it measures


def outcome(name: str) -> str:
    return f'requests_total{{outcome="{name}"}}'


@dataclass(frozen=True)
class Case:
    label: str
    node: Wisecache
    objects: Objects
    outcome: str


def measure_case(site: Site, case: Case, seconds: int) -> tuple[float, float]:
    """Returns the µs of CPU under full load, and the µs that one client waits."""
    def run(connections: int, seconds: int) -> Usage:
        objects = case.objects if case.objects.count else Objects(f"new{time.time_ns()}", NEW.size)
        usage = site.load([case.node], objects, seconds, connections)
        if usage.per_request(outcome(case.outcome)) < PURITY:
            raise RigError(f"{case.label}: too few requests were a {case.outcome}")
        return usage

    busy, alone = run(CONNECTIONS, seconds), run(1, 1)
    return 1e6 * busy.cpu_seconds / busy.requests, 1e6 * alone.seconds / alone.requests


def measure_hits(lab: Lab, options: argparse.Namespace) -> Table:
    """The first node has the only disks, and so manages next to everything."""
    with open_site(lab) as site:
        overrides = tuple(options.overrides)
        manager = site.add_node(Settings(overrides=overrides))
        diskless = (*overrides, "storage.disk=off")
        holder = site.add_node(Settings(memory_mb=16, overrides=diskless))
        front = site.add_node(Settings(memory_mb=0, overrides=diskless))
        cases = [Case("6 KB hit at its manager", manager, SMALL, "memory_hit"),
                 Case("6 KB hit on a copy", holder, SMALL, "memory_hit"),
                 Case("6 KB remote hit", front, SMALL, "remote_hit"),
                 Case("1 MB hit at its manager", manager, LARGE, "memory_hit"),
                 Case("1 MB remote hit", front, LARGE, "remote_hit"),
                 Case("6 KB miss at its manager", manager, NEW, "miss"),
                 Case("6 KB miss through its manager", front, NEW, "miss")]
        site.load([manager], NEW, 4, CONNECTIONS)  # until its memory cache has stopped growing
        rounds = [[measure_case(site, case, options.seconds) for case in cases]
                  for _ in range(options.rounds)]
    return Table(["work", "CPU µs, all nodes", "µs for one client"],
                 [[case.label, *(statistics.median(figures) for figures in zip(*runs))]
                  for case, runs in zip(cases, zip(*rounds))])


def copies_row(usages: list[Usage]) -> list[Cell]:
    figures = [(usage.requests / usage.seconds, 1e6 * usage.cpu_seconds / usage.requests,
                100 * usage.per_request(outcome("memory_hit")),
                100 * usage.per_request("member_reads_total"),
                usage.per_request("cluster_questions_total")) for usage in usages]
    return [statistics.median(column) for column in zip(*figures)]


def measure_copies(lab: Lab, options: argparse.Namespace) -> Table:
    """The objects fit into the three memories together, but into none alone."""
    table = Table(["popularity", "copies", "requests/s", "CPU µs", "own memory %",
                   "member reads per 100", "questions each"])
    with contextlib.ExitStack() as stack:
        sites = {copies: stack.enter_context(open_site(lab)) for copies in ("replicated", "single")}
        for copies, site in sites.items():
            overrides = (*options.overrides, f"cluster.copies={copies}")
            for _ in range(3):
                site.add_node(Settings(memory_mb=32, disk_mb=256, overrides=overrides))
            site.load(site.nodes[:1], MANY, FILL_SECONDS, 16, "scattered", MANY.count + 500)
        for popularity, order in ("Zipf", "zipf"), ("even", "random"):
            rounds = [[site.load(site.nodes, MANY, options.seconds, 16, order)
                       for site in sites.values()] for _ in range(1 + options.rounds)]
            for copies, usages in zip(sites, zip(*rounds[1:])):
                table.rows.append([popularity, copies, *copies_row(list(usages))])
    return table


def ask(node: Wisecache, method: str, url: str, cached_only: bool = False) -> str:
    """Returns the reply's Cache-Status."""
    connection = http.client.HTTPConnection("127.0.0.1", node.port, client.SILENCE_SECONDS)
    with contextlib.closing(connection):
        connection.request(method, url,
                           headers={"Cache-Control": "only-if-cached"} if cached_only else {})
        return connection.getresponse().getheader("Cache-Status", "")


def time_purge(site: Site, number: int) -> float:
    """From sending a purge to one node until no node has the object."""
    url = f"http://127.0.0.1:{site.origin_port}{SMALL.path}{number}"
    for node in site.nodes * 2:
        ask(node, "GET", url)
    time.sleep(random.uniform(0, 0.25))  # to fall anywhere between two heartbeats
    if not all("; hit" in ask(node, "GET", url, cached_only=True) for node in site.nodes):
        raise RigError("a node has nothing to purge")
    began = time.monotonic()
    ask(site.nodes[0], "PURGE", url)
    for node in site.nodes:
        while "; hit" in ask(node, "GET", url, cached_only=True):
            if time.monotonic() > began + client.SILENCE_SECONDS:
                raise RigError("a purge never arrived")
            time.sleep(0.002)
    return 1000 * (time.monotonic() - began)


def measure_purges(lab: Lab, options: argparse.Namespace) -> Table:
    with open_site(lab) as site:
        for _ in range(3):
            site.add_node(Settings(disk_mb=256, overrides=tuple(options.overrides)))
        times = [time_purge(site, number) for number in range(PURGES)]
    return Table(["purges", "median ms until seen everywhere", "longest ms"],
                 [[PURGES, statistics.median(times), max(times)]])


def main() -> int:
    parser = common_parser("cluster", __doc__)
    parser.add_argument("--origin", type=Path, default="build/polygraph/bench/origin",
                        metavar="PROGRAM")
    parser.add_argument("--seconds", type=number_within(1, 60), default=2, help="of each run")
    parser.add_argument("--rounds", type=number_within(1, 99), default=3)
    options = parser.parse_args()
    try:
        proxy_cores, load_cores = split_cores()
        os.sched_setaffinity(0, load_cores)
        options.output.mkdir(parents=True, exist_ok=True)
        with workspace(options.scratch) as scratch:
            lab = Lab(scratch, options.wisecache, options.origin.resolve(), proxy_cores, load_cores)
            for name, measure in (("hits", measure_hits), ("copies", measure_copies),
                                  ("purges", measure_purges)):
                table = measure(lab, options)
                print(table.text(), flush=True)
                (options.output / f"{name}.md").write_text(table.markdown())
    except FAILURES as error:
        say(f"cluster: {error}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
