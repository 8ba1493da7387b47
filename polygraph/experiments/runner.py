"""One run: a new proxy with an empty cache, between Polygraph's robots and its server."""

import contextlib
import os
import re
import shutil
import signal
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..rig.peers import Squid
from ..rig.process import FAILURES, RigError, free_port, remove_tree, say
from ..rig.proxy import Placement, Proxy, Settings
from ..rig.wisecache import Wisecache
from .disks import SPINDLES, DiskModel, SlowDisks
from .outcome import Outcome
from .programs import Polygraph, Traffic

PUBLISHED_MEMORY_MB = 250
GRACE_SECONDS = 60
TRACE_POINTS = 40
STORED_PER_REQUEST = 8 * 1024  # with room to spare, in every workload
DISK_MB_MAX = 32 * 1024


@dataclass(frozen=True)
class Variant:
    label: str
    overrides: tuple[str, ...] = ()
    is_squid: bool = False


@dataclass(frozen=True)
class Conditions:
    memory_mb: int = PUBLISHED_MEMORY_MB
    disks: DiskModel | None = None
    all_cores: bool = False  # the proxy shares Polygraph's core too


@dataclass
class Runner:
    polygraph: Polygraph
    wisecache: Path
    overrides: Sequence[str]
    shim: Path
    scratch: Path
    logs: Path
    proxy_cores: list[int]
    load_cores: list[int]
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # by the run's name
    failures: dict[str, str] = field(default_factory=dict)

    def run(self, point: str, variant: Variant, traffic: Traffic,
            conditions: Conditions = Conditions()) -> Outcome | None:
        """Returns None, and notes why, if the run failed."""
        name = f"{point}, {variant.label}"
        say(f"  {name}")
        folder = self.scratch / "run"
        folder.mkdir()
        try:
            self.outcomes[name] = self._run_in(folder, variant, traffic, conditions)
        except FAILURES as error:
            self.failures[name] = str(error)
            say(f"    failed: {error}")
        self._keep_logs(folder, name)
        remove_tree(folder)
        os.sync()  # so that the next run does not wait for this one's writes
        return self.outcomes.get(name)

    def _make_proxy(self, placement: Placement, variant: Variant, traffic: Traffic,
                    memory_mb: int) -> Proxy:
        needed_mb = int(traffic.rate * traffic.seconds * STORED_PER_REQUEST) >> 20
        settings = Settings(memory_mb, min(max(Settings.disk_mb, needed_mb), DISK_MB_MAX),
                            loops=len(placement.cores), squid_stores=SPINDLES,
                            overrides=(*self.overrides, *variant.overrides))
        if variant.is_squid:
            return Squid(settings, placement)
        return Wisecache(settings, placement, self.wisecache)

    def _run_in(self, folder: Path, variant: Variant, traffic: Traffic,
                conditions: Conditions) -> Outcome:
        cores = self.proxy_cores + self.load_cores if conditions.all_cores else self.proxy_cores[:1]
        port = free_port()
        proxy = self._make_proxy(Placement(folder / "proxy", cores, port), variant, traffic,
                                 conditions.memory_mb)
        disks = SlowDisks(conditions.disks, self.shim, proxy) if conditions.disks else None
        *earlier, last = traffic.phases
        outlasting = replace(traffic, phases=[*earlier, replace(last, seconds=last.seconds + 0.5)])
        with contextlib.ExitStack() as stack:
            stack.callback(proxy.stop)
            server = self.polygraph.start("server", outlasting, port, folder / "server",
                                          self.load_cores, "--idle_tout", "3min")
            stack.callback(server.stop, signal.SIGINT)
            proxy.start(disks.environment if disks else None)
            # Not by connecting, which it would log as an error.
            server.wait_until(lambda: "started 1 agents" in server.output(), GRACE_SECONDS)
            proxy_before, server_before = proxy.process.cpu_by_pid(), server.cpu_by_pid()
            client_cpu = self._drive(traffic, port, proxy, folder / "client")
            use = disks.use() if disks else None
            if not proxy.running():
                raise proxy.process.failure("ended under load")
            proxy_cpu = proxy.process.cpu_since(proxy_before)
            generator_cpu = client_cpu + server.cpu_since(server_before)
            # It logs its totals only for phases that have ended.
            server.wait_until(lambda: f" p-p{len(earlier)} " in server.output(), GRACE_SECONDS)
            metrics = proxy.metrics() if isinstance(proxy, Wisecache) else {}
            if disks:
                disks.check_coverage()
        client = self.polygraph.totals(folder / "client")
        origin = self.polygraph.totals(folder / "server")
        if not (client["rep.rptm.count"] and origin["rep.rptm.count"]):
            raise RigError("no request was answered")
        trace = self.polygraph.trace(folder / "client", int(traffic.seconds / TRACE_POINTS) or 1)
        return Outcome(traffic, client, origin, trace, proxy_cpu, generator_cpu, metrics, use)

    def _drive(self, traffic: Traffic, origin_port: int, proxy: Proxy, folder: Path) -> float:
        """Runs the robots to their end, and returns the CPU seconds that their load took."""
        client = self.polygraph.start("client", traffic, origin_port, folder, self.load_cores,
                                      "--proxy", f"127.0.0.1:{proxy.port}")
        try:
            client.wait_until(lambda: "local population size" in client.output(), GRACE_SECONDS)
            before, cpu = client.cpu_by_pid(), 0.0
            deadline = time.monotonic() + traffic.seconds + GRACE_SECONDS
            while client.alive() and time.monotonic() < deadline:
                cpu = max(cpu, client.cpu_since(before))
                time.sleep(0.1)
            if "met their goals" not in client.finish(1):
                raise client.failure("ended early")
            return cpu
        finally:
            client.stop()

    def _keep_logs(self, folder: Path, name: str) -> None:
        kept = self.logs / re.sub(r"\W+", "-", name)
        kept.mkdir(parents=True, exist_ok=True)
        for file in ("client/console", "server/console", "proxy/output", "proxy/log/cache.log"):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(folder / file, kept / file.replace("/", "-"))
