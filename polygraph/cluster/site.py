"""A cluster on loopback: etcd, its nodes and one origin."""

import contextlib
import json
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..bench.stand import Lab, Load, Objects, finish_load, start_load
from ..rig.process import Process, RigError, find_program, free_port, listening, remove_tree
from ..rig.proxy import START_SECONDS, Placement, Settings
from ..rig.wisecache import Wisecache


@dataclass(frozen=True)
class Usage:
    """What a load has cost all nodes together."""

    requests: int
    seconds: float
    cpu_seconds: float
    metrics: Counter[str]

    def per_request(self, metric: str) -> float:
        """The sum of the samples whose names start so."""
        return sum(value for name, value in self.metrics.items()
                   if name.startswith(metric)) / self.requests


class Site:
    """The nodes share one core, and the load, the origin and etcd another."""

    def __init__(self, lab: Lab, folder: Path, stack: contextlib.ExitStack) -> None:
        self.lab, self.folder, self._stack = lab, folder, stack
        self.nodes: list[Wisecache] = []
        self.origin_port = self._start([lab.origin, "{port}", "0"], "origin")
        (folder / "secret").write_text(secrets.token_hex())
        peers = f"http://127.0.0.1:{free_port()}"
        self._etcd_port = self._start(
            [find_program("etcd"), "--data-dir", folder / "etcd-data",
             "--listen-client-urls", "http://127.0.0.1:{port}",
             "--advertise-client-urls", "http://127.0.0.1:{port}", "--listen-peer-urls", peers,
             "--initial-advertise-peer-urls", peers, "--initial-cluster", f"default={peers}"],
            "etcd")

    def _start(self, command: Sequence[str | Path], name: str) -> int:
        port = free_port()
        process = Process([str(word).replace("{port}", str(port)) for word in command],
                          self.folder / name, self.lab.load_cores)
        self._stack.callback(process.stop)
        process.wait_until(lambda: listening(port), START_SECONDS)
        return port

    def add_node(self, settings: Settings) -> Wisecache:
        overrides = (f"cluster.listen=127.0.0.1:{free_port()}",
                     f"cluster.etcd=http://127.0.0.1:{self._etcd_port}",
                     f"cluster.secret_file={self.folder / 'secret'}", *settings.overrides)
        placement = Placement(self.folder / f"node{len(self.nodes)}", self.lab.proxy_cores[:1],
                              self.origin_port)
        node = Wisecache(replace(settings, overrides=overrides), placement, self.lab.wisecache)
        self._stack.callback(node.stop)
        node.start()
        self.nodes.append(node)
        node.process.wait_until(self._is_whole, START_SECONDS)
        return node

    def _is_whole(self) -> bool:
        return all(metrics['cluster_state{state="serving"}'] == 1
                   and metrics['cluster_nodes{state="in_touch"}'] == len(self.nodes) - 1
                   for metrics in (node.metrics() for node in self.nodes))

    def _metrics(self) -> Counter[str]:
        total: Counter[str] = Counter()
        for node in self.nodes:
            total.update({name: int(value) for name, value in node.metrics().items()
                          if "_total" in name})
        return total

    def load(self, nodes: Sequence[Wisecache], objects: Objects, seconds: int, connections: int,
             order: str = "random", limit: int = 0) -> Usage:
        """Runs a wrk against each of these nodes, all at once."""
        before = self._metrics()
        cpu = [node.process.cpu_by_pid() for node in self.nodes]
        runs = [start_load(node.port, self.origin_port, objects, seconds, node.folder / "wrk",
                           self.lab.load_cores, connections=connections, order=order, limit=limit)
                for node in nodes]
        loads: list[Load] = [finish_load(run, seconds) for run in runs]
        if any(count for load in loads for count in load.errors.values()):
            raise RigError(f"wrk saw errors: {json.dumps([load.errors for load in loads])}")
        spent = sum(node.process.cpu_since(then) for node, then in zip(self.nodes, cpu))
        return Usage(sum(load.requests for load in loads), max(load.seconds for load in loads),
                     spent, self._metrics() - before)


@contextlib.contextmanager
def open_site(lab: Lab) -> Iterator[Site]:
    folder = lab.scratch / f"site-{secrets.token_hex(4)}"
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        stack.callback(remove_tree, folder)
        yield Site(lab, folder, stack)
