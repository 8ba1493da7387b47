"""What the server gives up once its ports are open."""

import os
import pwd
import shutil
import tempfile
from pathlib import Path

import pytest

NOBODY = pwd.getpwnam("nobody")

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")


@pytest.fixture
def state(lab):
    """A place that, unlike pytest's folders, any user can reach."""
    folder = Path(tempfile.mkdtemp())
    folder.chmod(0o755)
    yield folder / "state"
    shutil.rmtree(folder)


def credentials(proxy):
    """The distinct states of the server's threads. A sanitizer's own starts before `main`."""
    found = set()
    for thread in Path(f"/proc/{proxy.process.pid}/task").iterdir():
        status = dict(line.split(":", 1) for line in (thread / "status").read_text().splitlines())
        if thread.name == str(proxy.process.pid) or status["Name"].strip() != "wisecache":
            found.add((*{*status["Uid"].split()}, *{*status["Gid"].split()},
                       int(status["CapPrm"], 16), status["NoNewPrivs"].strip()))
    return found


def test_no_thread_keeps_a_capability(proxy):
    assert credentials(proxy) == {(str(os.geteuid()), str(os.getegid()), 0, "1")}
    assert ("Set proxy.user" in proxy.log) == (os.geteuid() == 0)


@as_root
@pytest.mark.parametrize("is_named", [True, False])
def test_root_becomes_the_named_user_or_the_owner_of_the_state(lab, origin, state, is_named):
    if not is_named:
        state.mkdir()
        os.chown(state, NOBODY.pw_uid, NOBODY.pw_gid)
    proxy = lab.proxy({"proxy.user": "nobody" if is_named else None, "storage.state_dir": state,
                       "storage.disk": f"{state}/disk 64M"}, start=False)
    proxy.launcher = ["setpriv", "--groups", "0,1"]
    proxy.start()
    assert credentials(proxy) == {(str(NOBODY.pw_uid), str(NOBODY.pw_gid), 0, "1")}
    assert f"Groups:\t{NOBODY.pw_gid} \n" in Path(f"/proc/{proxy.process.pid}/status").read_text()
    assert {file.stat().st_uid for file in [state, *state.iterdir()]} == {NOBODY.pw_uid}
    url = origin.serve("/file").url
    assert [proxy.get(url).hit for _ in range(2)] == [False, True]
    proxy.stop()


@as_root
def test_a_folder_of_roots_is_not_given_away(lab, state):
    state.mkdir()
    proxy = lab.proxy({"proxy.user": "nobody", "storage.state_dir": state}, start=False)
    assert f"cannot write to {state}" in proxy.refusal()
    assert state.stat().st_uid == 0


def test_an_unknown_user_is_refused(lab):
    assert "no user" in lab.proxy({"proxy.user": "no-such-user"}, start=False).refusal()
