"""Several nodes with one etcd and one secret."""

import itertools
import json
from pathlib import Path
from typing import Any, Callable, Iterator
from urllib.parse import urlencode

from .etcd import Etcd
from .origin import Origin, Resource
from .ports import reserve_port
from .proxy import Proxy, Settings
from .waiting import DEADLINE, wait_until

SECRET = "a secret that only the nodes of this test know"

# On a busy machine, no node is taken for hung or gone unless a test asks for that with HASTY.
PATIENT = {f"cluster.{key}": f"{int(DEADLINE)}s"
           for key in ("timeout", "member_timeout", "lease", "token_time")}
HASTY = {"cluster.timeout": "2s", "cluster.member_timeout": "3s", "cluster.lease": "1s"}


class Cluster:
    """Its nodes are named a, b, c... in the order in which they were added."""

    def __init__(self, folder: Path, make_proxy: Callable[..., Proxy], etcd: Etcd,
                 settings: Settings) -> None:
        self.etcd, self.nodes = etcd, list[Proxy]()
        self._make_proxy = make_proxy
        self._paths = (f"/object-{number}" for number in itertools.count())
        (folder / "secret").write_text(SECRET + "\n")
        self._settings = {**etcd.settings, **PATIENT, "cluster.timer": "50ms",
                          "cluster.secret_file": folder / "secret", **settings}

    def __iter__(self) -> Iterator[Proxy]:
        return iter(self.nodes)

    def add(self, settings: Settings | None = None, *, disks: int = 1, disk_size: str = "32M",
            rules: str = "", start: bool = True) -> Proxy:
        own = {"cluster.name": chr(ord("a") + len(self.nodes)),
               "cluster.listen": f"127.0.0.1:{reserve_port()}"}
        self.nodes.append(node := self._make_proxy(
            {**self._settings, **own, **(settings or {})}, disks=disks, disk_size=disk_size,
            rules=rules, start=start))
        return node

    def settle(self, *nodes: Proxy) -> None:
        """Waits until these nodes, or all that run, serve and know just each other."""
        nodes = nodes or tuple(node for node in self if node.process)
        names = sorted(self.name(node) for node in nodes)

        def agrees(node: Proxy) -> bool:
            status = node.status()["cluster"]
            states = {each["name"]: each["state"] for each in status["nodes"]}
            present = sorted(name for name, state in states.items() if state != "gone")
            return (status["state"] == "serving" and present == names
                    and "silent" not in states.values() and status["pending_writes"] == 0)

        wait_until(lambda: all(map(agrees, nodes)), f"the cluster is {names}")

    @staticmethod
    def name(node: Proxy) -> str:
        return str(node.settings["cluster.name"])

    @staticmethod
    def state(node: Proxy, of: Proxy | None = None) -> str:
        """The node's own state, or another's as it sees it."""
        status = node.status()["cluster"]
        if not of:
            return status["state"]
        return next(each["state"] for each in status["nodes"] if each["name"] == Cluster.name(of))

    @staticmethod
    def explain(node: Proxy, url: str) -> Any:
        return json.loads(node.admin("/explain?" + urlencode({"url": url})).body)

    def manager(self, url: str, asking: Proxy | None = None) -> Proxy:
        name = self.explain(asking or next(node for node in self if node.process), url)["manager"]
        return next(node for node in self if self.name(node) == name)

    def path(self, origin: Origin, manager: Proxy) -> str:
        """A new path whose URL that node manages."""
        return next(path for path in self._paths if self.manager(origin.url(path)) is manager)

    def serve(self, origin: Origin, manager: Proxy, *arguments: Any, **options: Any) -> Resource:
        """As origin.serve, under such a path."""
        return origin.serve(self.path(origin, manager), *arguments, **options)

    def metric(self, name: str, label: str | None = None) -> float:
        return sum(node.metric(name, label) for node in self if node.process)


def hold_copy(node: Proxy, url: str, headers: dict[str, str] | None = None) -> None:
    """Asks until the node serves the URL from its own memory."""
    wait_until(lambda: node.get(url, headers).source == "memory", "the node holds a copy")
