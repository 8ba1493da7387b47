"""
Private network and mount namespaces, for tests that need a client that is not on loopback, a
well-known port or a file system of their own. Nothing inside can reach the machine's network.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Callable

import pytest

INSIDE = bool(os.environ.get("E2E_IN_NAMESPACE"))
IP = shutil.which("ip", path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin") or "ip"
REMOTE_HOST = "203.0.113.5"
WAYS_IN = (["unshare", "--net", "--mount", "--map-root-user"], ["unshare", "--net", "--mount"])


def in_namespace(test: Callable[..., None]) -> Callable[..., None]:
    """Runs the test in a pytest of its own, inside new namespaces. It can't be parametrized."""
    def from_outside(request: pytest.FixtureRequest, tmp_path: Path) -> None:
        if not (way_in := _way_in()):
            pytest.skip("this user can't make a network namespace")
        result = subprocess.run(
            [*way_in, sys.executable, "-m", "pytest", "-q", f"--basetemp={tmp_path / 'inside'}",
             f"{request.path}::{test.__name__}"],
            env={**os.environ, "E2E_IN_NAMESPACE": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        if result.returncode != 0 or "1 passed" not in result.stdout:
            pytest.fail(result.stdout, pytrace=False)

    if INSIDE:
        return test
    return from_outside


def continue_inside(command: list[str]) -> None:
    """Replaces this process by the command in new namespaces. Returns if it can't make them."""
    if way_in := _way_in():
        os.execvpe(way_in[0], [*way_in, *command], {**os.environ, "E2E_IN_NAMESPACE": "1"})


def add_address(address: str) -> str:
    """Gives the namespace's own lo another address."""
    assert INSIDE
    flags = ["nodad"] if ":" in address else []
    subprocess.run([IP, "address", "add", address, "dev", "lo", *flags], check=True)
    return address


def add_remote_host() -> str:
    """An address that an origin can listen on, and that no interface has: it plays another host."""
    assert INSIDE
    subprocess.run([IP, "route", "add", "local", REMOTE_HOST, "dev", "lo"], check=True)
    return REMOTE_HOST


def replace_etc(folder: Path) -> Path:
    """Gives the namespace an /etc with only what starts a program, and returns its other path."""
    assert INSIDE
    etc = folder / "etc"
    etc.mkdir()
    for name in "ld.so.cache", "passwd", "group":
        shutil.copy(f"/etc/{name}", etc)
    subprocess.run(["mount", "--bind", etc, "/etc"], check=True)
    return etc


def _way_in() -> list[str] | None:
    """What to put before a command."""
    for unshare in WAYS_IN:
        way_in = [*unshare, "sh", "-c", '"$0" link set lo up && exec "$@"', IP]
        if subprocess.run([*way_in, "true"], capture_output=True).returncode == 0:
            return way_in
    return None
