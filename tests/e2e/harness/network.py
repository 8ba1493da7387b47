"""Hosts in network namespaces of their own, within a test's, and cables between them to pull."""

import contextlib
import ctypes
import os
import subprocess
from typing import Iterator

from .namespace import INSIDE, IP
from .proxy import DIES_WITH_US
from .waiting import wait_until

# Each has a bridge, on which the test itself is host 1.
SUBNETS = {"lan": "10.1.0", "nodes": "10.2.0", "etcd": "10.3.0"}


def _run_ip(lines: list[str], launcher: list[str]) -> None:
    subprocess.run([*launcher, IP, "-batch", "-"], input="\n".join(lines), text=True, check=True)


def _enter(namespace: int) -> None:
    assert ctypes.CDLL(None).setns(namespace, 0) == 0


class Host:
    """It has one interface in every subnet."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.keeper = subprocess.Popen([*DIES_WITH_US, "unshare", "--net", "sleep", "infinity"])
        wait_until(lambda: os.readlink(f"/proc/{self.keeper.pid}/ns/net")
                   != os.readlink("/proc/self/ns/net"), "the host has its namespace")
        self.launcher = ["nsenter", "--target", str(self.keeper.pid), "--net"]
        _run_ip([f"link add {name}{number} up master {name} type veth peer name {name} "
                 f"netns {self.keeper.pid}" for name in SUBNETS], [])
        _run_ip([f"address add {self.address(name)}/24 dev {name}" for name in SUBNETS]
                + [f"link set {name} up" for name in (*SUBNETS, "lo")], self.launcher)

    def address(self, subnet: str) -> str:
        return f"{SUBNETS[subnet]}.{self.number}"

    @contextlib.contextmanager
    def inside(self) -> Iterator[None]:
        """The sockets that this thread opens within the block are the host's."""
        with open("/proc/thread-self/ns/net") as own, \
                open(f"/proc/{self.keeper.pid}/ns/net") as its:
            _enter(its.fileno())
            try:
                yield
            finally:
                _enter(own.fileno())

    def cut(self, *subnets: str) -> None:
        """Its packets are lost without a word."""
        _run_ip([f"link set {name}{self.number} nomaster" for name in subnets], [])

    def mend(self, *subnets: str) -> None:
        _run_ip([f"link set {name}{self.number} master {name}" for name in subnets], [])


class Network:
    def __init__(self) -> None:
        assert INSIDE
        self._hosts: list[Host] = []
        for index, (name, subnet) in enumerate(SUBNETS.items()):
            # Without an address of its own, a bridge would change it as its ports come and go.
            _run_ip([f"link add {name} up address 02:00:00:00:00:0{index} type bridge",
                     f"address add {subnet}.1/24 dev {name}"], [])

    @staticmethod
    def address(subnet: str) -> str:
        return f"{SUBNETS[subnet]}.1"

    def add_host(self) -> Host:
        self._hosts.append(host := Host(len(self._hosts) + 2))
        return host
