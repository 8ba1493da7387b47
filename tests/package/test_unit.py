"""The package, installed under a live systemd that has namespaces of its own. It takes root."""

import contextlib
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import DEADLINE, ROOT, wait_until
from harness.manual import command_in

ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL": "C.UTF-8"}
UNSHARE = ["unshare", "--mount", "--pid", "--net", "--uts", "--ipc", "--cgroup", "--kill-child"]

ORIGIN = """
    echo 127.0.0.1 example.com >/etc/hosts
    mkdir /run/www && echo hello >/run/www/index.html && touch -d '1 year ago' /run/www/index.html
    python3 -m http.server --bind 127.0.0.1 --directory /run/www 80 >/dev/null 2>&1 &
    curl -sf --retry 20 --retry-delay 1 --retry-connrefused http://example.com/
"""


class Machine:
    def __init__(self, init):
        self.init = init

    def attempt(self, script):
        return subprocess.run(["nsenter", "--all", f"--target={self.init}", "sh", "-ec", script],
                              env=ENVIRONMENT, text=True, timeout=4 * DEADLINE,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    def run(self, script):
        result = self.attempt(script)
        assert result.returncode == 0, result.stdout + self.attempt("cat /run/unit.log").stdout
        return result.stdout

    def main_process(self):
        return int(self.run("systemctl show --property=MainPID --value wisecache"))

    def hits(self):
        lines = self.run(command_in("deployment.md", "curl")).splitlines()
        return ["; hit" in line for line in lines]


@pytest.fixture
def cgroup():
    """A new one below this process's own."""
    mount = re.search(r"^\S+ (\S+) cgroup2 ", Path("/proc/mounts").read_text(), re.M)
    own = re.search(r"^0::(.*)", Path("/proc/self/cgroup").read_text(), re.M)
    if os.geteuid() != 0 or not mount or not own:
        pytest.skip("systemd needs root and cgroup2")
    try:
        (folder := Path(f"{mount[1]}{own[1]}/wisecache-test-{os.getpid()}")).mkdir()
    except OSError as error:
        pytest.skip(f"systemd can't have a cgroup: {error}")
    yield folder
    wait_until(lambda: "populated 0" in (folder / "cgroup.events").read_text(), "all has ended")
    for below, _, _ in os.walk(folder, topdown=False):
        os.rmdir(below)


@pytest.fixture
def machine(cgroup, tmp_path):
    probe = subprocess.run([*UNSHARE, "mount", "-t", "overlay", "-o", "lowerdir=/usr:/etc",
                            "overlay", tmp_path], env=ENVIRONMENT, capture_output=True, text=True)
    if probe.returncode != 0:
        pytest.skip(f"systemd can't have namespaces and an overlay: {probe.stderr}")
    (deb,) = ROOT.glob("build/deb/wisecache_*.deb")
    parent = subprocess.Popen(
        ["sh", "-c", 'echo 0 >"$0" && exec "$@"', cgroup / "cgroup.procs", "setpriv", "--pdeathsig",
         "KILL", *UNSHARE, Path(__file__).with_name("boot.sh"), tmp_path, deb], env=ENVIRONMENT)

    def find_init():
        """It moves there once it has changed its root, and is systemd."""
        assert parent.poll() is None, "systemd has not started"
        with contextlib.suppress(FileNotFoundError):
            for pid in (cgroup / "init.scope/cgroup.procs").read_text().split():
                if Path(f"/proc/{pid}/comm").read_text() == "systemd\n":
                    return int(pid)

    try:
        machine = Machine(wait_until(find_init, "systemd runs"))
        wait_until(lambda: machine.attempt("systemctl is-active basic.target").returncode == 0,
                   "systemd answers")
        yield machine
    finally:
        parent.kill()
        parent.wait()


def test_it_serves_keeps_state_in_var_lib_and_follows_a_restart_and_an_upgrade(machine):
    machine.run(ORIGIN)
    machine.run("""
        dpkg --unpack /wisecache.deb
        sed -i 's/disk0 2G/disk0 64M/' /etc/wisecache/wisecache.conf.dpkg-new
        printf '[storage]\\nstate_dir = /var/lib/wisecache\\n' >/etc/wisecache/conf.d/state.conf
        dpkg --configure wisecache
    """)
    assert machine.hits() == [False, True]
    assert {"admin.token", "store.state"} <= {*machine.run("ls /var/lib/wisecache").split()}

    for command in "wisecache restart", "dpkg -i /wisecache.deb":
        old = machine.main_process()
        machine.run(command)
        wait_until(lambda: machine.attempt(f"test -e /proc/{old}").returncode != 0, "it has gone")
        assert machine.main_process() not in (0, old)
        machine.run("systemctl reload wisecache")
        assert machine.hits() == [True, True]

    machine.run("systemctl stop wisecache")
    assert {*machine.run("systemctl show --property=Result,NRestarts wisecache").split()} == {
        "Result=success", "NRestarts=0"}
