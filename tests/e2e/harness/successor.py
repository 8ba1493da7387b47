"""A server that `wisecache restart` has started."""

import contextlib
import os
import select
import signal
import subprocess


class Successor:
    """As much of Popen as can be had for another's child, whose exit status always reads as 0."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._handle = open(os.pidfd_open(pid), "rb", buffering=0)

    def wait(self, timeout: float | None = None) -> int:
        poll = select.poll()
        poll.register(self._handle, select.POLLIN)
        if not poll.poll(timeout and 1000 * timeout):
            raise subprocess.TimeoutExpired(str(self.pid), timeout or 0)
        return 0

    def poll(self) -> int | None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return self.wait(0)
        return None

    def send_signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self._handle.fileno(), number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
