"""Waiting for events. The deadline only turns a hang into a failure: nothing asserts on speed."""

import os
import signal
import subprocess
import threading
import time
import weakref
from concurrent.futures import Future
from typing import Callable, Iterable, TypeVar

from .build import SANITIZER

T = TypeVar("T")
U = TypeVar("U")

DEADLINE = float(os.environ.get("E2E_DEADLINE", 90 if SANITIZER else 45))


def wait_until(condition: Callable[[], T | None], what: str, deadline: float = DEADLINE) -> T:
    """Polls until the condition gives a true value, and returns that."""
    end = time.monotonic() + deadline
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < end, f"gave up waiting until {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value


def wait_until_steady(measure: Callable[[], T]) -> T:
    """Waits for a transfer to stall. Under load it may return early, so never assert a minimum."""
    before = measure()
    while True:
        time.sleep(0.2)
        if (now := measure()) == before:
            return now
        before = now


def freeze(process: "subprocess.Popen[bytes]") -> None:
    """Stops every thread. They run on after SIGSTOP until one of them has taken the signal."""
    process.send_signal(signal.SIGSTOP)
    wait_until(lambda: os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WNOHANG),
               "the process has stopped")


class Gate:
    """Holds an origin's script at one point until the test opens it."""

    _all: "weakref.WeakSet[Gate]" = weakref.WeakSet()

    def __init__(self) -> None:
        self._opened = threading.Event()
        self._arrivals: list[None] = []
        Gate._all.add(self)

    def wait(self) -> None:
        self._arrivals.append(None)
        self._opened.wait()

    def await_arrivals(self, count: int = 1) -> None:
        wait_until(lambda: len(self._arrivals) >= count, f"{count} have reached the gate")

    def open(self) -> None:
        self._opened.set()

    @classmethod
    def open_all(cls) -> None:
        for gate in list(cls._all):
            gate.open()


def in_background(work: Callable[[], T]) -> "Future[T]":
    future: "Future[T]" = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def in_parallel(work: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """Runs `work` on every item at once, each on a thread, and returns the results in order."""
    def start(item: T) -> "Future[U]":
        return in_background(lambda: work(item))

    return [future.result() for future in [start(item) for item in items]]
