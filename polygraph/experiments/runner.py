"""Sets runs up, takes them through their steps, and keeps what they came to."""

import contextlib
import os
import re
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ..rig.peers import PEERS
from ..rig.process import FAILURES, free_port, remove_tree, say
from ..rig.proxy import Placement, Settings
from ..rig.wisecache import Wisecache
from .disks import SPINDLES, DiskModel, SlowDisks
from .outcome import Outcome
from .programs import Polygraph, Traffic
from .run import Run

PUBLISHED_MEMORY_MB = 250
STORED_PER_REQUEST = 8 * 1024  # with room to spare
DISK_MB_MAX = 32 * 1024
SAMPLE_SECONDS = 0.5

Result = TypeVar("Result")


@dataclass(frozen=True)
class Variant:
    label: str
    peer: str | None = None  # None is wisecache
    overrides: tuple[str, ...] = ()
    disk_mb: int | None = None  # None is enough for all that a run fetches
    squid_directives: tuple[str, ...] = ()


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
        return self.side_by_side(point, [variant], traffic, conditions)[variant]

    def side_by_side(self, point: str, variants: Sequence[Variant], traffic: Traffic,
                     conditions: Conditions) -> dict[Variant, Outcome | None]:
        """A run that fails has None, and the reason is noted. The others go on."""
        names = {variant: f"{point}, {variant.label}" for variant in variants}
        say(f"  {point}, {', '.join(variant.label for variant in variants)}")
        runs = {names[variant]: self._make_run(self.scratch / f"run{number}", variant, traffic,
                                               conditions)
                for number, variant in enumerate(variants)}
        going = dict(runs)
        for step in (Run.start_proxy, Run.start_server, Run.start_load):
            self._step(going, step)
        while any(run.client.alive() for run in going.values()):
            time.sleep(SAMPLE_SECONDS)
            self._step(going, Run.sample)
        self.outcomes |= self._step(going, Run.finish)
        for name, run in runs.items():
            self._keep_logs(run.folder, name)
            remove_tree(run.folder)
        os.sync()  # so that the next run does not wait for this one's writes
        return {variant: self.outcomes.get(name) for variant, name in names.items()}

    def capacity_mb(self, disk_mb: int) -> int:
        """What wisecache can hold in members of this size, by its own account."""
        placement = Placement(self.scratch / "probe", self.proxy_cores, free_port())
        proxy = Wisecache(Settings(disk_mb=disk_mb, overrides=tuple(self.overrides)), placement,
                          self.wisecache)
        try:
            proxy.start()
            return round(proxy.metrics()["store_capacity_bytes"] / (1 << 20))
        finally:
            proxy.stop()
            remove_tree(placement.folder)

    def _step(self, going: dict[str, Run], step: Callable[[Run], Result]) -> dict[str, Result]:
        results = {}
        for name, run in list(going.items()):
            try:
                results[name] = step(run)
            except FAILURES as error:
                self.failures[name] = str(error)
                say(f"    {name} failed: {error}")
                going.pop(name).stop()
        return results

    def _make_run(self, folder: Path, variant: Variant, traffic: Traffic,
                  conditions: Conditions) -> Run:
        cores = self.proxy_cores + self.load_cores if conditions.all_cores else self.proxy_cores[:1]
        placement = Placement(folder / "proxy", cores, free_port())
        needed_mb = int(traffic.rate * traffic.seconds * STORED_PER_REQUEST) >> 20
        disk_mb = variant.disk_mb or min(max(Settings.disk_mb, needed_mb), DISK_MB_MAX)
        settings = Settings(conditions.memory_mb, disk_mb, loops=len(cores), squid_stores=SPINDLES,
                            squid_directives=variant.squid_directives,
                            overrides=(*self.overrides, *variant.overrides))
        proxy = (PEERS[variant.peer](settings, placement) if variant.peer
                 else Wisecache(settings, placement, self.wisecache))
        disks = SlowDisks(conditions.disks, self.shim, proxy) if conditions.disks else None
        return Run(self.polygraph, traffic, proxy, disks, self.load_cores)

    def _keep_logs(self, folder: Path, name: str) -> None:
        kept = self.logs / re.sub(r"\W+", "-", name)
        kept.mkdir(parents=True, exist_ok=True)
        for file in ("client/console", "client/log", "server/console", "server/log", "proxy/output",
                     "proxy/log/cache.log"):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(folder / file, kept / file.replace("/", "-"))
