"""Sends the same revalidations through servers with different settings, and counts member I/Os.

It counts rather than times, so the servers run side by side. The count ends only when every head
is on the members: nothing is saved by merely putting it off.
"""

import argparse
import contextlib
import http.client
import http.server
import itertools
import os
import random
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..rig.process import RigError, say, workspace
from ..rig.proxy import Placement, Settings
from ..rig.table import Cell, Table
from ..rig.wisecache import Wisecache

BODY = bytes(6 * 1024)
ZIPF_EXPONENT = 0.8
DRAIN_SECONDS = 900
QUIET_SECONDS = 2

THROUGH = "cache.write_back=0"
NO_BLOCKS = "storage.block_cache=off"
NO_GROUPS = "storage.parity_groups=off"
ALL_OFF = ("cache.policy=lru", NO_BLOCKS, NO_GROUPS)
VARIANTS = {
    "all three off, write_back 0": (*ALL_OFF, THROUGH),
    "defaults": (),
    "all three off, write_back as by default": ALL_OFF,
    "defaults, write_back 0": (THROUGH,),
    "defaults, no block cache": (NO_BLOCKS,),
    "defaults, no parity groups": (NO_GROUPS,),
}


class Origin(http.server.BaseHTTPRequestHandler):
    """Every object is stale at once, and never changes."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        is_known = "If-None-Match" in self.headers
        self.send_response_only(304 if is_known else 200)
        self.send_header("Date", self.date_time_string())
        self.send_header("Cache-Control", "max-age=0")
        self.send_header("ETag", '"1"')
        self.send_header("Content-Type", "application/octet-stream")
        self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        if not is_known:
            self.wfile.write(BODY)


def fetch(proxy: Wisecache, numbers: list[int], rate: float, revalidates: bool) -> None:
    client = http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=60)
    start = time.monotonic()
    with contextlib.closing(client):
        for sent, number in enumerate(numbers):
            time.sleep(max(0, start + sent / rate - time.monotonic()))
            client.request("GET", f"http://127.0.0.1:{proxy.origin_port}/{number}")
            reply = client.getresponse()
            status = reply.getheader("Cache-Status", "")
            if reply.read() != BODY or ("fwd-status=304" in status) != revalidates:
                raise RigError(f"object {number} came with {reply.status} and {status}")


def totals(proxy: Wisecache, *names: str) -> list[float]:
    metrics = proxy.metrics()
    return [sum(value for sample, value in metrics.items() if sample.partition("{")[0] == name)
            for name in names]


def await_quiet(proxy: Wisecache) -> None:
    deadline, before = time.monotonic() + DRAIN_SECONDS, -1.0
    while time.monotonic() < deadline:
        writes, *waiting = totals(proxy, "member_writes_total", "memory_dirty_heads",
                                  "block_file_dirty", "delayed_pending")
        if writes == before and not any(waiting):
            return
        before = -1 if any(waiting) else writes
        time.sleep(QUIET_SECONDS)
    raise RigError(f"heads were still unwritten after {DRAIN_SECONDS} s")


def measure(proxy: Wisecache, objects: int, numbers: list[int], rate: float) -> list[float]:
    """Reads, writes and small writes per revalidation."""
    fetch(proxy, list(range(objects)), 1000, revalidates=False)
    await_quiet(proxy)
    if totals(proxy, "store_records")[0] != objects:
        raise RigError("not every object was stored")
    before = totals(proxy, "member_reads_total", "member_writes_total", "small_writes_total")
    fetch(proxy, numbers, rate, revalidates=True)
    await_quiet(proxy)
    after = totals(proxy, "member_reads_total", "member_writes_total", "small_writes_total")
    return [(end - start) / len(numbers) for start, end in zip(before, after)]


def popular(objects: int, count: int) -> list[int]:
    generator = random.Random(1)
    weights = itertools.accumulate(rank ** -ZIPF_EXPONENT for rank in range(1, objects + 1))
    return generator.choices(generator.sample(range(objects), objects), cum_weights=list(weights),
                             k=count)


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench-revalidation", description=__doc__)
    parser.add_argument("--wisecache", type=Path, required=True)
    parser.add_argument("--seconds", type=positive, default=120)
    parser.add_argument("--objects", type=positive, default=2000)
    parser.add_argument("--rate", type=positive, default=100)
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir()))
    parser.add_argument("--set", action="append", default=[])
    options = parser.parse_args()
    numbers = popular(options.objects, options.seconds * options.rate)

    origin = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Origin)
    threading.Thread(target=origin.serve_forever, daemon=True).start()
    say(f"{len(numbers)} revalidations of {options.objects} objects in {options.seconds} s, "
        "and then a few minutes until every head is written")
    # The servers stop first, so that an interrupt does not wait for the threads' work.
    with ThreadPoolExecutor(len(VARIANTS)) as pool, workspace(options.scratch) as folder:
        proxies = [
            Wisecache(Settings(disk_mb=512, overrides=(*options.set, *overrides)),
                      Placement(folder / str(number), sorted(os.sched_getaffinity(0)),
                                origin.server_port), options.wisecache)
            for number, overrides in enumerate(VARIANTS.values())]
        for proxy in proxies:
            proxy.start()
        results = list(pool.map(
            lambda proxy: measure(proxy, options.objects, numbers, options.rate), proxies))

    table = Table(["settings", "reads", "writes", "small writes", "member I/Os", "% of the first"])
    for name, (reads, writes, small) in zip(VARIANTS, results):
        row: list[Cell] = [name, reads, writes, small, reads + writes]
        table.rows.append([*row, 100 * (reads + writes) / sum(results[0][:2])])
    print(table.markdown(), end="")


if __name__ == "__main__":
    try:
        main()
    except (RigError, OSError, http.client.HTTPException) as error:
        sys.exit(f"bench-revalidation: {error}")
