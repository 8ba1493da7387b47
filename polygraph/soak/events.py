"""What is done to the server during a soak. Each event checks that it has had its effect."""

import subprocess
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..rig.process import RigError
from ..rig.wisecache import Wisecache

COMMAND_SECONDS = 120
EFFECT_SECONDS = 60
LOST = 1  # which member


class Operator:
    def __init__(self, proxy: Wisecache) -> None:
        self.proxy = proxy
        self.done: Counter[str] = Counter()

    def _command(self, *words: str | Path) -> None:
        command = [self.proxy.program, *words, "-c", self.proxy.folder / "wisecache.conf"]
        try:
            result = subprocess.run(command, capture_output=True, text=True, check=False,
                                    timeout=COMMAND_SECONDS)
        except subprocess.TimeoutExpired:
            raise RigError(f"wisecache {words[0]} did not end in {COMMAND_SECONDS} s") from None
        if result.returncode != 0:
            raise RigError(f"wisecache {words[0]} failed: {result.stdout}{result.stderr}".strip())

    def _await(self, effect: str, has_come: Callable[[], object]) -> None:
        deadline = time.monotonic() + EFFECT_SECONDS
        while not has_come():
            if time.monotonic() > deadline:
                raise RigError(f"after {EFFECT_SECONDS} s it was still not so that {effect}")
            time.sleep(0.2)

    def _await_metric(self, name: str, value: float) -> None:
        self._await(f"{name} is {value:.0f}", lambda: self.proxy.metrics()[name] == value)

    def reload(self) -> None:
        """The memory cache grows and shrinks by 1 MB in turn."""
        memory_mb = self.proxy.settings.memory_mb ^ 1
        self.proxy.settings = replace(self.proxy.settings, memory_mb=memory_mb)
        self.proxy.configure()
        self._command("reload")
        self._await_metric("memory_limit_bytes", memory_mb << 20)
        self.done["reloads"] += 1

    def restart(self) -> None:
        process = self.proxy.process
        old = set(process.pids())
        self._command("restart")
        self._await("the old process has gone",
                    lambda: not process.alive() and old.isdisjoint(process.pids()))
        self._await_metric('store_state{state="healthy"}', 1)
        self.done["restarts"] += 1

    def lose_member(self) -> None:
        self.proxy.members[LOST].unlink()
        self._await_metric('store_state{state="degraded"}', 1)
        self.done["members lost"] += 1

    def replace_member(self) -> None:
        self._command("rebuild", self.proxy.members[LOST])
        self._await_metric("rebuild_completed_total", 1)
        self._await_metric('store_state{state="healthy"}', 1)
        self.done["members rebuilt"] += 1
