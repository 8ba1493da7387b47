"""The package, unpacked but not installed, and a clone, as their users would run them."""

import os
import pwd
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import DEADLINE, ROOT, Client, Lab, wait_until

NOBODY = pwd.getpwnam("nobody")
IS_ROOT = os.geteuid() == 0
AS_USER = ["setpriv", f"--reuid={NOBODY.pw_uid}", f"--regid={NOBODY.pw_gid}",
           "--clear-groups"] if IS_ROOT else []
ENVIRONMENT = {"PATH": os.environ["PATH"] + ":/usr/sbin", "LC_ALL": "C.UTF-8", "MANWIDTH": "999"}


def run(*command, cwd="/"):
    result = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, text=True, timeout=600,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert result.returncode == 0, result.stdout
    return result.stdout


@pytest.fixture(scope="module")
def place():
    """Unlike pytest's folders, one that an ordinary user can reach."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


@pytest.fixture(scope="module")
def deb():
    (file,) = ROOT.glob("build/deb/wisecache_*.deb")
    return file


@pytest.fixture(scope="module")
def unpacked(place, deb):
    """Its settings are the package's, with every absolute path moved to where it is unpacked."""
    run("dpkg-deb", "-x", deb, root := place / "unpacked")
    config = root / "etc/wisecache/wisecache.conf"
    config.write_text(config.read_text().replace(" = /", f" = {root}/"))
    return root


@pytest.fixture(scope="module")
def installed(place):
    """It gets llhttp from the checkout, so that nothing is downloaded."""
    run("git", "clone", "-q", ROOT.as_uri(), clone := place / "clone")
    if (ROOT / ".deps").exists():
        shutil.copytree(ROOT / ".deps", clone / ".deps")
    run("make", f"-j{os.cpu_count()}", "CFLAGS=-O0", "install", f"PREFIX={place}/prefix", cwd=clone)
    return place / "prefix"


@pytest.fixture
def lab(tmp_path):
    yield (lab := Lab(tmp_path))
    lab.close()


def give_to_user(root):
    for folder in (root / "var/cache/wisecache", root / "var/log/wisecache"):
        shutil.rmtree(folder)
        folder.mkdir()
        if IS_ROOT:
            os.chown(folder, NOBODY.pw_uid, NOBODY.pw_gid)


def serve_a_hit(lab, program, root, launcher):
    """No -c is given: the program and its commands find the file by themselves."""
    give_to_user(root)
    port, file = lab.port(), lab.origin().serve("/file")
    options = [f"--set=proxy.listen=127.0.0.1:{port}", f"--set=admin.listen=127.0.0.1:{lab.port()}",
               f"--set=origin.nameserver={lab.dns.address}",
               f"--set=storage.disk={root}/var/cache/wisecache/disk0 64M"]
    with (log := lab.folder / "output").open("w") as output:
        server = subprocess.Popen([*launcher, program, *options], cwd="/", stderr=output)
    try:
        wait_until(lambda: "ready" in log.read_text() or server.poll(), "the server is ready")
        assert server.poll() is None, log.read_text()
        with Client("127.0.0.1", port) as client:
            replies = [client.get(file.url) for _ in range(2)]
        assert [(reply.hit, reply.body) for reply in replies] == [(False, file.body),
                                                                  (True, file.body)]
        assert "Uid:\t0\t" not in Path(f"/proc/{server.pid}/status").read_text()
        run(*launcher, program, "reload", *options)
    finally:
        server.terminate()
        status = server.wait(DEADLINE)
    assert status == 0, log.read_text()
    assert file.url in (root / "var/log/wisecache/access.log").read_text()


@pytest.mark.parametrize("launcher", [[], AS_USER], ids=["as invoked", "as an ordinary user"])
def test_the_package_serves_a_hit(lab, unpacked, launcher):
    serve_a_hit(lab, unpacked / "usr/bin/wisecache", unpacked, launcher)


@pytest.mark.parametrize("launcher", [[], AS_USER], ids=["as invoked", "as an ordinary user"])
def test_a_clone_installs_and_serves_a_hit(lab, installed, launcher):
    serve_a_hit(lab, installed / "bin/wisecache", installed, launcher)


def test_installing_again_and_uninstalling_keep_the_settings(place, installed):
    def make(target):
        run("make", "CFLAGS=-O0", target, f"DESTDIR={stage}", cwd=place / "clone")

    config = (stage := place / "a stage") / "usr/local/etc/wisecache/wisecache.conf"
    make("install")
    assert "include = /usr/local/share/wisecache/rules/apt.conf" in config.read_text()
    config.write_text("mine")
    make("install")
    make("uninstall")
    assert config.read_text() == "mine"
    assert {file for file in stage.rglob("*") if file.is_file()} == {
        config, stage / "usr/local/etc/logrotate.d/wisecache"}


def test_a_file_in_conf_d_takes_effect(unpacked, tmp_path):
    shutil.copytree(unpacked / "etc/wisecache", tmp_path, dirs_exist_ok=True)
    (tmp_path / "conf.d/lan.conf").write_text(
        "[proxy]\nallow = 192.168.1.0/24\n[cache]\nmemory = 2G\n")
    settings = run(unpacked / "usr/bin/wisecache", "check", "-c", tmp_path / "wisecache.conf")
    assert re.findall("^(?:allow|memory) = (.*)", settings, re.M) == ["192.168.1.0/24", "2G"]


def test_the_settings_serve_the_private_ranges_with_every_rule_set(unpacked):
    settings = run(unpacked / "usr/bin/wisecache", "check")
    assert "listen = 0.0.0.0:3128" in settings
    assert re.findall("^allow = (.*)", settings, re.M) == [
        "127.0.0.0/8", "::1/128", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"]
    shipped = "".join(file.read_text() for file in ROOT.glob("conf/rules/*.conf"))
    assert {*re.findall(r"^\[rule .*", settings, re.M)} == {
        *re.findall(r"^\[rule .*", shipped, re.M)}


def test_lintian_finds_no_error(deb, unpacked):
    run("lintian", "--fail-on", "error", deb)
    version = run("dpkg-deb", "--field", deb, "Version")
    assert run(unpacked / "usr/bin/wisecache", "--version") == f"wisecache {version}"


def test_the_unit_is_valid_and_hardened(installed):
    unit = installed / "lib/systemd/system/wisecache.service"
    assert "wisecache" not in run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=yes", "--threshold=20", unit)


def test_logrotate_rotates_the_log(installed, tmp_path):
    give_to_user(installed)
    (log := installed / "var/log/wisecache/access.log").write_text("a line\n")
    owner = f"su {log.parent.owner()} {log.parent.group()}"
    text = (installed / "etc/logrotate.d/wisecache").read_text()
    # A service that really runs on this machine is not to be signalled.
    text = text.replace("/run/systemd/system", "/nonexistent")
    (config := tmp_path / "config").write_text(text.replace("su wisecache wisecache", owner))
    config.chmod(0o644)
    run("logrotate", "--force", "--state", tmp_path / "state", config)
    assert log.with_name("access.log.1").read_text() == "a line\n"


def test_the_manuals_cover_every_command_option_and_key(unpacked):
    def page(name):
        text = run("man", "--warnings", "-l", unpacked / "usr/share/man" / name)
        assert "warning:" not in text and not re.search("@[A-Z]+@", text)
        return text

    program = unpacked / "usr/bin/wisecache"
    commands = re.findall("^  ([a-z][a-z-]*) ", run(program, "--help"), re.M)
    assert "import-squid" in commands
    helps = "".join(run(program, name, "--help") for name in commands if name != "replay")
    manual = page("man8/wisecache.8.gz")
    for word in commands + re.findall("^  (?:-., )?(--[a-z-]+)", helps, re.M):
        assert re.search(rf"^ +(-., )?{word}\b", manual, re.M), word
    manual = page("man5/wisecache.conf.5.gz")
    for key in re.findall(r"^(\w+) =", run(program, "check"), re.M):
        assert re.search(rf"^ +{key}\b", manual, re.M), key


@pytest.mark.parametrize("typed, offered", [
    ("imp", "import-squid"), ("-c file sta", "status"), ("scrub --no", "--no-wait"),
    ("--set cache.pol", "cache.policy="), ("-c che", ""),
])
def test_completion(unpacked, typed, offered):
    script = ('source "$0"; COMP_WORDS=("$@") COMP_CWORD=$(($# - 1));'
              '_wisecache "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}"')
    assert run("bash", "-c", script, unpacked / "usr/share/bash-completion/completions/wisecache",
               unpacked / "usr/bin/wisecache", *typed.split()) == offered + "\n"
