"""Ages when the proxy's wall clock is set."""

import struct
import time
from email.utils import parsedate_to_datetime

import pytest

from harness import http_date, wait_until
from harness.build import BINARY, PRELOAD

HOUR = 3600


@pytest.fixture
def set_clock(tmp_path):
    """Sets the proxy's clock that many seconds from the true time."""
    with open(tmp_path / "clock", "wb", buffering=0) as control:
        def write(seconds):
            control.seek(0)
            control.write(struct.pack("q", seconds))

        write(0)
        yield write


@pytest.fixture
def proxy(lab, tmp_path, set_clock):
    proxy = lab.proxy(start=False)
    proxy.environment = {"LD_PRELOAD": f"{BINARY.parent}/tests/e2e/clock_step.so {PRELOAD}",
                         "CLOCK_STEP_CONTROL": str(tmp_path / "clock")}
    return proxy.start()


def lasting(seconds):
    return {"Cache-Control": f"max-age={seconds}", "ETag": '"1"'}


def test_replies_go_on_ageing_after_a_step_back(proxy, origin, set_clock):
    brief, long = origin.serve("/brief", headers=lasting(2)), origin.serve("/long")
    proxy.get(long.url)
    proxy.get(brief.url)
    set_clock(-HOUR)
    wait_until(lambda: not proxy.get(brief.url).hit, "it has expired")
    reply = proxy.get(long.url)
    assert reply.hit and 1 <= int(reply["Age"]) < HOUR / 2


@pytest.mark.parametrize("headers", [
    lasting(HOUR // 2),
    {"Expires": http_date(HOUR * 24)},
], ids=["max-age", "Expires"])
def test_new_replies_are_young_after_a_fast_clock_is_corrected(proxy, origin, set_clock, headers):
    set_clock(48 * HOUR)
    proxy.get(origin.serve("/before").url)
    set_clock(0)
    file = origin.serve("/file", headers=headers)
    proxy.get(file.url)
    reply = proxy.get(file.url)
    assert reply.hit and int(reply["Age"]) < HOUR / 2


def test_a_step_forward_costs_one_revalidation(proxy, origin, set_clock):
    set_clock(-HOUR)
    proxy.restart()
    file = origin.serve("/file", headers=lasting(HOUR // 2))
    proxy.get(file.url)
    set_clock(0)
    assert proxy.get(file.url).cache["fwd-status"] == "304"
    assert proxy.get(file.url).hit


def test_a_reply_from_the_future_is_revalidated_once(proxy, origin, set_clock):
    file = origin.serve("/file", headers=lasting(HOUR // 2))
    proxy.get(file.url)
    proxy.settle()
    proxy.stop()
    set_clock(-HOUR)
    proxy.start()
    assert proxy.get(file.url).cache["fwd-status"] == "304"
    assert proxy.get(file.url).hit
    proxy.restart()
    assert proxy.get(file.url).hit


@pytest.mark.parametrize("control", ["max-age=60", "no-store"])
def test_an_added_date_follows_the_wall_clock(proxy, origin, set_clock, control):
    url = origin.answer_raw(
        "/", f"HTTP/1.1 200 OK\r\nCache-Control: {control}\r\nContent-Length: 0\r\n\r\n")
    set_clock(-HOUR)
    date = parsedate_to_datetime(proxy.get(url)["Date"]).timestamp()
    assert abs(time.time() - HOUR - date) < HOUR / 2
