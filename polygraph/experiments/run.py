"""One run: a new proxy with an empty cache, between Polygraph's robots and its server."""

import contextlib
import signal
import time
from dataclasses import replace
from pathlib import Path

from ..rig.process import Process, RigError
from ..rig.proxy import Proxy
from ..rig.wisecache import Wisecache
from .disks import SlowDisks
from .outcome import Outcome, Sample
from .programs import Polygraph, Traffic

GRACE_SECONDS = 60
TRACE_POINTS = 40


def core_ticks() -> tuple[int, int]:
    """Idle ones and all, of the whole machine."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[3] + ticks[4], sum(ticks)


class Run:
    """It goes in steps, so that several can run side by side."""

    server: Process
    client: Process

    def __init__(self, polygraph: Polygraph, traffic: Traffic, proxy: Proxy,
                 disks: SlowDisks | None, load_cores: list[int]) -> None:
        self.polygraph, self.traffic, self.load_cores = polygraph, traffic, load_cores
        self.proxy, self.disks = proxy, disks
        self.folder = proxy.folder.parent
        self._samples: list[Sample] = []
        self._began = 0.0
        self._started = contextlib.ExitStack()

    def start_proxy(self) -> None:
        self._started.callback(self.proxy.stop)
        self.proxy.start(self.disks.environment if self.disks else None)

    def start_server(self) -> None:
        *earlier, last = self.traffic.phases
        outlasting = [*earlier, replace(last, seconds=last.seconds + 0.5)]
        self.server = self._start("server", replace(self.traffic, phases=outlasting),
                                  "--idle_tout", "3min")
        # Not by connecting, which it would log as an error.
        self.server.wait_until(lambda: "started 1 agents" in self.server.output(), GRACE_SECONDS)

    def start_load(self) -> None:
        self.client = self._start("client", self.traffic, "--proxy", f"127.0.0.1:{self.proxy.port}")
        self.client.wait_until(lambda: "local population size" in self.client.output(),
                               GRACE_SECONDS)
        self._began = time.monotonic()
        self.sample()

    def _start(self, side: str, traffic: Traffic, *options: str) -> Process:
        process = self.polygraph.start(side, traffic, self.proxy.origin_port, self.folder / side,
                                       self.load_cores, *options)
        self._started.callback(process.stop, signal.SIGINT)
        return process

    def sample(self) -> None:
        if not self.proxy.running():
            raise self.proxy.process.failure("ended under load")
        seconds = time.monotonic() - self._began
        if seconds > self.traffic.fill_seconds + self.traffic.seconds + GRACE_SECONDS:
            raise self.client.failure("did not end")
        sample = Sample(seconds, self.proxy.process.cpu_since({}),
                        self.client.cpu_since({}) + self.server.cpu_since({}), *core_ticks(),
                        self.proxy.process.disk_written_bytes())
        if self.client.alive():
            self._samples.append(sample)

    def finish(self) -> Outcome:
        """Once the robots have left."""
        if "met their goals" not in self.client.finish(1):
            raise self.client.failure("ended early")
        use = self.disks.use() if self.disks else None
        # It logs its totals only for phases that have ended.
        last_phase = f" p-{self.traffic.names[-1]} "
        self.server.wait_until(lambda: last_phase in self.server.output(), GRACE_SECONDS)
        metrics = self.proxy.metrics() if isinstance(self.proxy, Wisecache) else {}
        if self.disks:
            self.disks.check_coverage()
        self.stop()
        client, server = (self.polygraph.totals(self.folder / side, self.traffic.names)
                          for side in ("client", "server"))
        if not (client["rep.rptm.count"] and server["rep.rptm.count"]):
            raise RigError("no request was answered")
        fill = [self.polygraph.totals(self.folder / side, ["fill"])
                for side in ("client", "server") if self.traffic.fill]
        times = [each for name in self.traffic.names
                 for each in self.polygraph.totals(self.folder / "client", [name]).response_times()]
        window = int((self.traffic.fill_seconds + self.traffic.seconds) / TRACE_POINTS) or 1
        trace = self.polygraph.trace(self.folder / "client", window)
        return Outcome(self.traffic, client, server, fill, times, trace, self._samples, metrics,
                       use)

    def stop(self) -> None:
        self._started.close()
