"""wrk on mixed hits and misses, with two loops and a store that wraps."""

import json
import subprocess
import time
from pathlib import Path

import pytest

from harness import DEADLINE, FRESH, MIB, measures_memory, sized, wait_until

pytestmark = [pytest.mark.threaded, pytest.mark.sized]

CONNECTIONS = 16


def named_file(exchange):
    """/SIZE/NAME is the name, repeated to that size: load.lua expects the same."""
    _, size, name = exchange.path.split("/")
    unit = f"{name};".encode()
    exchange.reply(200, FRESH, (unit * (int(size) // len(unit) + 1))[:int(size)])


def run_wrk(proxy, origin, seconds):
    output = subprocess.run(
        ["wrk", f"-t{CONNECTIONS}", f"-c{CONNECTIONS}", f"-d{seconds}", f"--timeout={DEADLINE:.0f}",
         "--script", Path(__file__).with_name("load.lua"), proxy.url,
         origin.url(""), str(time.monotonic_ns())],
        check=True, capture_output=True, text=True).stdout
    print(output)
    result = json.loads(output.splitlines()[-1])
    assert (result["wrong"], result["errors"]) == (0, 0)
    origin.requests.clear()
    proxy.await_metric("connections", 0)
    proxy.await_metric("origin_fetches", 0)


def descriptors_besides_the_pool(proxy, origin):
    return proxy.descriptors() - sum(not connection.closed for connection in origin.connections)


def test_no_error_no_wrong_byte_and_no_leak(lab, origin):
    proxy = lab.proxy({"cache.memory": "8M"}, disk_size="16M")
    origin.otherwise = named_file

    def warmed_up():
        run_wrk(proxy, origin, sized(1, 10))
        return proxy.metric("store_wraps_total") >= 2

    wait_until(warmed_up, "the store has wrapped twice", 10 * DEADLINE)
    memory, descriptors = proxy.rss(), descriptors_besides_the_pool(proxy, origin)
    run_wrk(proxy, origin, sized(3, 60))

    wait_until(lambda: descriptors_besides_the_pool(proxy, origin) <= descriptors,
               "no more descriptors are open than before")
    assert proxy.rss() - memory < 16 * MIB or not measures_memory
    for outcome in ("memory_hit", "disk_hit", "miss"):
        assert proxy.metric("requests_total", outcome) > 0
    assert proxy.metric("bad_blocks_total") == 0
