"""Soaks wisecache in HTTP and TLS, through reloads, a restart and a lost member."""

import argparse
import os
import shutil
import sys
import threading
import time
from pathlib import Path

from ..experiments.plot import Axis, Series, plot
from ..rig.options import common_parser, duration_within
from ..rig.process import FAILURES, Process, free_port, listening, say, workspace
from ..rig.proxy import START_SECONDS, Placement, Settings
from ..rig.table import Table
from ..rig.tls import TlsOrigin
from ..rig.wisecache import Wisecache
from .clients import HABITS, MB, ROUTES, Client
from .events import Operator
from .verdict import Samples, Verdict, traffic_table

MEMORY_MB = 32
MEMBERS_MB = 256
BLOCK_CACHE = "storage.l2_size=2M"  # the default would take ten minutes to become resident
RELOAD_SECONDS = 5
LAST_DOWNLOAD_SECONDS = 60
# At shares of the duration. The restart comes early, as it would hide a leak.
EVENTS = ((0.15, Operator.restart), (0.25, Operator.lose_member), (0.35, Operator.replace_member))


def parse_options() -> argparse.Namespace:
    parser = common_parser("soak", __doc__)
    parser.add_argument("--origin", type=Path, default="build/polygraph/bench/origin",
                        metavar="PROGRAM")
    parser.add_argument("--duration", type=duration_within(120, 7 * 86400), default=1800,
                        help="as 300, 300s or 5m (default: %(default)s s)")
    return parser.parse_args()


def start_proxy(options: argparse.Namespace, scratch: Path) -> Wisecache:
    cores, port = sorted(os.sched_getaffinity(0)), free_port()
    origin = Process([options.origin.resolve(), str(port), "0"], scratch / "origin", cores)
    origin.wait_until(lambda: listening(port), START_SECONDS)
    settings = Settings(MEMORY_MB, MEMBERS_MB, loops=2, overrides=(BLOCK_CACHE, *options.overrides))
    placement = Placement(scratch / "proxy", cores, port, TlsOrigin(scratch / "tls", cores, port))
    proxy = Wisecache(settings, placement, options.wisecache)
    proxy.start()
    return proxy


def operate(operator: Operator, seconds: int) -> Samples:
    """Carries the events out, and samples the memory every second between them."""
    reloads = [(float(at), Operator.reload) for at in range(1, seconds, RELOAD_SECONDS)]
    due = sorted([*reloads, *((share * seconds, event) for share, event in EVENTS)],
                 key=lambda entry: entry[0])
    samples = []
    began = time.monotonic()
    while (now := time.monotonic() - began) < seconds or due:
        samples.append((now, operator.proxy.process.anonymous_bytes() / MB))
        if not samples[-1][1]:
            raise operator.proxy.process.failure("has ended")
        if due and due[0][0] <= now:
            _, event = due.pop(0)
            if event is not Operator.reload:
                say(f"  {now:.0f} s: {event.__name__.replace('_', ' ')}")
            event(operator)
        time.sleep(1)
    return samples


def write_report(folder: Path, seconds: int, tables: dict[str, Table], samples: Samples) -> None:
    for name, table in tables.items():
        print(table.text())
        (folder / f"{name}.csv").write_text(table.csv(), "utf-8")
    (folder / "soak-memory.svg").write_text(plot(
        "Resident memory in the soak", Axis("seconds"), Axis("MB"),
        [Series("wisecache", samples[::len(samples) // 400 or 1])]), "utf-8")
    (folder / "soak.md").write_text("\n".join([
        f"# A soak of {seconds} s\n", *(table.markdown() for table in tables.values()),
        "![Resident memory](soak-memory.svg)\n"]), "utf-8")
    print(f"The results are in {folder}.")


def soak(options: argparse.Namespace, proxy: Wisecache) -> bool:
    done = threading.Event()
    operator, verdict = Operator(proxy), Verdict()
    clients = [Client(proxy, route, habit, done) for route in ROUTES for habit in HABITS]
    for client in clients:
        client.start()
    try:
        samples = operate(operator, options.duration)
    finally:
        done.set()
    for client in clients:
        client.join(LAST_DOWNLOAD_SECONDS)
    verdict.judge_traffic(clients)
    verdict.judge_memory(samples, options.duration)
    verdict.judge_store(proxy.metrics())
    for event in ("reloads", "restarts", "members lost", "members rebuilt"):
        verdict.some(event, operator.done[event])
    write_report(options.output, options.duration,
                 {"traffic": traffic_table(clients), "checks": verdict.table}, samples)
    return verdict.has_passed


def main() -> int:
    options = parse_options()
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        with workspace(options.scratch) as scratch:
            proxy = start_proxy(options, scratch)
            try:
                return 0 if soak(options, proxy) else 1
            finally:
                shutil.copyfile(proxy.process.log, options.output / "wisecache.log")
    except FAILURES as error:
        say(f"soak: {error}")
        return 1


if __name__ == "__main__":
    sys.exit(main())
