"""Starts, watches and stops programs, so that none outlives the run."""

import contextlib
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException
from pathlib import Path

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
STOP_SECONDS = 20
OPEN_FILES = 65536
REMOVING_THREADS = 32

_running: set["Process"] = set()
_ports = iter(range(10100 + os.getpid() % 40 * 500, 32768))


class RigError(Exception):
    """Something that a measurement needs is missing, or has failed."""


FAILURES = (RigError, OSError, HTTPException)  # these spoil one run, and the others go on


class Process:
    """A program and its children, in a process group of their own, with their output in a file."""

    def __init__(self, command: Sequence[str | Path], log: Path, cores: Sequence[int],
                 environment: Mapping[str, str] | None = None) -> None:
        self.name = Path(command[0]).name
        self.log = log
        with log.open("wb") as output:
            self._child = subprocess.Popen(
                ["taskset", "-c", ",".join(map(str, cores)), *command], cwd=log.parent,
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True,
                env={**os.environ, **(environment or {})})
        _running.add(self)

    def alive(self) -> bool:
        return self._child.poll() is None

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def failure(self, what: str) -> RigError:
        last_words = " | ".join(self.output().strip().splitlines()[-4:])
        return RigError(f"{self.name} {what}" + (f": {last_words}" if last_words else ""))

    def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            if not self.alive():
                raise self.failure(f"ended with status {self._child.returncode}")
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready in {seconds:.0f} s")
            time.sleep(0.05)

    def finish(self, seconds: float) -> str:
        """Waits for the program to succeed, and returns its output."""
        try:
            if self._child.wait(seconds) != 0:
                raise self.failure(f"ended with status {self._child.returncode}")
        except subprocess.TimeoutExpired:
            raise self.failure(f"did not end in {seconds:.0f} s") from None
        finally:
            self.stop()
        return self.output()

    def stop(self, first: signal.Signals = signal.SIGTERM) -> None:
        if self not in _running:
            return
        self._child.send_signal(first)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(STOP_SECONDS)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._child.pid, signal.SIGKILL)
        self._child.wait()
        _running.discard(self)

    def pids(self) -> list[int]:
        found = []
        for name in filter(str.isdigit, os.listdir("/proc")):
            with contextlib.suppress(OSError):
                if os.getsid(int(name)) == self._child.pid:
                    found.append(int(name))
        return found

    def cpu_by_pid(self) -> dict[int, float]:
        """User and system seconds of all threads, from clocks that are finer than /proc's."""
        seconds = {}
        for pid in self.pids():
            with contextlib.suppress(OSError):
                seconds[pid] = time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3)
        return seconds

    def cpu_since(self, before: Mapping[int, float]) -> float:
        return sum(now - before.get(pid, 0) for pid, now in self.cpu_by_pid().items())

    def memory_bytes(self) -> int:
        """The proportional set size, in which a page that the processes share counts once."""
        return 1024 * self._sum_of("smaps_rollup", "Pss:")

    def anonymous_bytes(self) -> int:
        """Resident memory that is not of a file, and so does not depend on other programs."""
        return 1024 * self._sum_of("status", "RssAnon:")

    def disk_read_bytes(self) -> int:
        """What has been read from devices, and so not from the page cache."""
        return self._sum_of("io", "read_bytes:")

    def disk_written_bytes(self) -> int:
        return self._sum_of("io", "write_bytes:")

    def _sum_of(self, file: str, field: str) -> int:
        total = 0
        for pid in self.pids():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
                total += sum(int(line.split()[1]) for line in lines if line.startswith(field))
        return total


def find_program(name: str) -> str:
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if not path:
        raise RigError(f"{name} is not installed")
    return path


def free_port() -> int:
    """A port below those that connections are given, so that none takes it meanwhile."""
    for port in _ports:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port != 11211:  # memcached's, which proxies refuse to reach
                return port
    raise RigError("there is no free port")


def listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(("127.0.0.1", port)) == 0


def split_cores() -> tuple[list[int], list[int]]:
    """The cores that proxies may use, and the one for load and origin."""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise RigError("two cores are needed: one for the proxy, and one for load and origin")
    return cores[:-1], cores[-1:]


def remove_tree(folder: Path) -> None:
    """Peers leave very many files, and a file system that discards waits for the disk on each."""
    leaves = [parent for parent, folders, _ in os.walk(folder) if not folders]
    pool = ThreadPoolExecutor(REMOVING_THREADS)
    try:
        list(pool.map(lambda leaf: shutil.rmtree(leaf, ignore_errors=True), leaves))
    finally:
        pool.shutdown(cancel_futures=True)
    shutil.rmtree(folder, ignore_errors=True)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _ignore_stop_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _interrupt(number: int, _frame: object) -> None:
    _ignore_stop_signals()  # a second Ctrl-C must not cut the cleaning short
    raise SystemExit(128 + number)


@contextlib.contextmanager
def workspace(parent: Path) -> Iterator[Path]:
    """A scratch folder. However the run ends, every process is stopped and the folder removed."""
    for number in STOP_SIGNALS:
        signal.signal(number, _interrupt)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, OPEN_FILES), hard))
    os.umask(0o022)  # peers that root starts go on as users of their own
    folder = Path(tempfile.mkdtemp(prefix="wisecache-", dir=parent)).resolve()
    try:
        folder.chmod(0o755)
        yield folder
    finally:
        _ignore_stop_signals()
        for process in list(_running):
            process.stop()
        remove_tree(folder)
