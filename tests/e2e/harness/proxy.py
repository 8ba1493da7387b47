"""The real binary, with its config, members and log in a folder of its own."""

import contextlib
import json
import os
import re
import signal
import subprocess
from pathlib import Path
from typing import Any, Callable, ContextManager, Iterator, Mapping

from .bodies import KIB, Body
from .build import BINARY, PRELOAD, measures_memory
from .client import Client, Reply
from .faults import Faults
from .ports import reserve_port
from .sockets import unread_bytes
from .successor import Successor
from .waiting import DEADLINE, freeze, wait_until
from .wire import Fields

# "section.key": value. A list repeats the key, and None leaves it out.
Settings = Mapping[str, object]
Process = subprocess.Popen[bytes] | Successor

DIES_WITH_US = ["setpriv", "--pdeathsig", "KILL"]  # so that an interrupted run leaves nothing
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|runtime error:")


class Proxy:
    """Change `settings`, `disks` or `rules` at will: each start writes the config anew."""

    def __init__(self, folder: Path, settings: Settings, disks: int, disk_size: str,
                 rules: str) -> None:
        folder.mkdir()
        self.folder, self.disk_size, self.rules = folder, disk_size, rules
        self.config_file = folder / "wisecache.conf"
        self.host = "127.0.0.1"
        self.port, self.admin_port = reserve_port(), reserve_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.disks = [folder / f"disk{number}" for number in range(disks)]
        self.disk_sizes: dict[Path, str] = {}  # of those that differ from `disk_size`
        self.faults = Faults(folder / "faults")
        self.settings: dict[str, object] = {
            "proxy.listen": f"127.0.0.1:{self.port}",
            "proxy.threads": 2,
            "admin.listen": f"127.0.0.1:{self.admin_port}",
            "storage.state_dir": folder / "state",
            **settings,
        }
        self.launcher: list[str] = []  # a command that runs the binary, such as prlimit
        self.at_home: Callable[[], ContextManager[None]] = contextlib.nullcontext  # its namespace
        self.environment: dict[str, str] = {}
        self.binary = BINARY
        self.process: Process | None = None
        self._log_file = folder / "output.log"
        self._log_file.touch()
        self._log_start = 0
        self._clients: list[Client] = []

    # Starting and stopping

    def write_config(self) -> Path:
        disks: Settings = {"storage.disk": [f"{path} {self.disk_sizes.get(path, self.disk_size)}"
                                            for path in self.disks]}
        sections: dict[str, str] = {}
        for name, values in {**disks, **self.settings}.items():
            section, key = name.split(".")
            for value in values if isinstance(values, list) else [values]:
                if value is not None:
                    sections[section] = sections.get(section, "") + f"{key} = {value}\n"
        text = "".join(f"[{section}]\n{lines}" for section, lines in sections.items())
        self.config_file.write_text(text + self.rules)
        return self.config_file

    def start(self) -> "Proxy":
        process = self._launch()
        wait_until(lambda: re.search(r"\bready\b", self.log) or process.poll() is not None,
                   "the proxy is ready")
        assert process.poll() is None, f"the proxy did not start:\n{self.log}"
        return self

    def refusal(self) -> str:
        """Starts a proxy that must refuse to run, and returns what it said."""
        process = self._launch()
        wait_until(lambda: re.search(r"\bready\b", self.log) or process.poll() is not None,
                   "the proxy has refused to start")
        assert process.poll() is not None, f"the proxy started:\n{self.log}"
        self._reap(1)
        return self.log

    def stop(self) -> None:
        self.signal(signal.SIGTERM)
        self.await_exit()

    def await_exit(self) -> None:
        self._reap(0)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self._reap(-signal.SIGKILL)

    def restart(self) -> None:
        self.stop()
        self.start()

    def hand_over(self, *options: str) -> Process:
        """Runs `wisecache restart` with the present settings, and returns the old process."""
        self.write_config()
        result = self.command("restart", "--json", *options)
        assert result.returncode == 0 and self.process, result.stderr
        old, self.process = self.process, Successor(json.loads(result.stdout)["pid"])
        return old

    def signal(self, number: int) -> None:
        assert self.process
        self.process.send_signal(number)

    def freeze(self) -> None:
        assert isinstance(self.process, subprocess.Popen)
        freeze(self.process)

    def thaw(self) -> None:
        self.signal(signal.SIGCONT)

    def _launch(self) -> "subprocess.Popen[bytes]":
        assert not self.process
        self._log_start = self._log_file.stat().st_size
        environment = {
            **os.environ,
            "LD_PRELOAD": PRELOAD,
            "SLOW_DISK_CONTROL": str(self.faults.control_file),
            "ASAN_OPTIONS": "verify_asan_link_order=0:" + os.environ.get("ASAN_OPTIONS", ""),
            **self.environment,
        }
        with self._log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [*DIES_WITH_US, *self.launcher, self.binary, "-c", self.write_config()],
                cwd=self.folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        return self.process

    def _reap(self, expected: int) -> None:
        process, self.process = self.process, None
        assert process
        try:
            status = process.wait(DEADLINE)
        finally:
            process.kill()
            process.wait()
        assert not SANITIZER_REPORT.search(self.log), self.log
        assert status == expected, f"the proxy's exit status is {status}:\n{self.log}"

    # As its clients see it

    def connect(self, source: str | None = None, port: int | None = None) -> Client:
        """A connection that stays open until the test closes it or ends."""
        self._clients.append(client := Client(self.host, port or self.port, source))
        return client

    def tunnel(self, authority: str) -> Client:
        client = self.connect()
        reply = client.request("CONNECT", authority)
        assert reply.status == 200, reply
        return client

    def await_read(self, clients: list[Client]) -> None:
        """Waits until the proxy has taken from its sockets all that these clients have sent."""
        for client in clients:
            wait_until(lambda: unread_bytes(client.socket) == 0, "the proxy has read the request")

    def close_clients(self) -> None:
        while self._clients:
            client = self._clients.pop()
            client.interrupt()
            client.close()

    def request(self, method: str, url: str, headers: Fields | None = None,
                body: Body | bytes | None = None) -> Reply:
        """One exchange on a connection of its own."""
        with Client(self.host, self.port) as client:
            return client.request(method, url, headers, body)

    def get(self, url: str, headers: Fields | None = None) -> Reply:
        return self.request("GET", url, headers)

    # As its operator sees it

    def command(self, name: str, *arguments: object) -> "subprocess.CompletedProcess[str]":
        """Runs `wisecache NAME -c FILE ARGUMENT...`, whose exit status is the caller's to judge."""
        result = subprocess.run(
            [BINARY, name, "-c", self.config_file, *map(str, arguments)], cwd=self.folder,
            stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=2 * DEADLINE)
        assert not SANITIZER_REPORT.search(result.stderr), result.stderr
        return result

    def admin(self, path: str, method: str = "GET", headers: Fields | None = None,
              body: bytes | None = None) -> Reply:
        with self.at_home(), Client("127.0.0.1", self.admin_port) as client:
            return client.request(method, path, headers, body)

    def status(self) -> Any:
        return json.loads(self.admin("/status").body)

    def metrics(self) -> dict[str, float]:
        """Every sample, under its full name with its labels."""
        lines = self.admin("/metrics").text.splitlines()
        samples = (line.rpartition(" ") for line in lines if line and not line.startswith("#"))
        return {name: float(value) for name, _, value in samples}

    def metric(self, name: str, label: str | None = None) -> float:
        """The sum of `wisecache_NAME`, over all its samples or those with this label value."""
        values = [value for sample, value in self.metrics().items()
                  if sample.partition("{")[0] == f"wisecache_{name}"
                  and (label is None or f'"{label}"' in sample)]
        assert values, f"there is no metric {name} {label or ''}"
        return sum(values)

    def await_metric(self, name: str, value: float) -> None:
        wait_until(lambda: self.metric(name) == value, f"{name} is {value}")

    def settle(self) -> None:
        """Waits until no fetch is under way, and delayed caching has nothing left to store."""
        self.await_metric("origin_fetches", 0)
        self.await_metric("delayed_pending", 0)

    @property
    def log(self) -> str:
        """Standard output and error since the latest start. It lags until the proxy has exited."""
        return self._log_file.read_bytes()[self._log_start:].decode(errors="replace")

    def await_log(self, text: object) -> None:
        wait_until(lambda: str(text) in self.log, f"the log says {text}")

    def rss(self) -> int:
        return self._process_status("VmRSS") * KIB

    def peak_rss(self) -> int:
        return self._process_status("VmHWM") * KIB

    def threads(self) -> int:
        return self._process_status("Threads")

    def descriptors(self) -> int:
        assert self.process
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def _process_status(self, name: str) -> int:
        assert self.process
        words = Path(f"/proc/{self.process.pid}/status").read_text().split()
        return int(words[words.index(f"{name}:") + 1])


@contextlib.contextmanager
def memory_growth_below(proxy: Proxy, limit: int) -> Iterator[None]:
    """Bounds the peak of the resident size within the block, unless a sanitizer distorts it."""
    before = proxy.rss()
    yield
    growth = proxy.peak_rss() - before
    assert growth < limit or not measures_memory, f"memory grew by {growth} bytes"
