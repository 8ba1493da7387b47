"""Real download programs, each with a repository that it accepts. All state stays in a folder."""

import hashlib
import io
import os
import random
import subprocess
import tarfile
from pathlib import Path

from harness import DEADLINE, MIB

SIZE = 38 * MIB + 12345


def noise() -> bytes:
    return random.Random(0).randbytes(SIZE)


def run(command: list[str], folder: Path, **environment: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command, cwd=folder, timeout=2 * DEADLINE, text=True, stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        env={"PATH": os.environ["PATH"], "HOME": str(folder), "LC_ALL": "C", **environment})


class Program:
    """One machine's client. It keeps what a download that failed has left."""

    package = "image.iso"  # the large file's path on a mirror
    rule_set: str | None = None  # the shipped one, and the name of its rule with mirrors
    rule = "images"

    def __init__(self, folder: Path, proxy_url: str) -> None:
        folder.mkdir()
        self.folder, self.proxy_url = folder, proxy_url

    @classmethod
    def publish(cls, scratch: Path) -> dict[str, bytes]:
        """A mirror's files, by their paths."""
        return {cls.package: noise()}

    def command(self, mirrors: list[str]) -> list[str]:
        raise NotImplementedError

    def download(self, *mirrors: str) -> "subprocess.CompletedProcess[str]":
        return run(self.command(list(mirrors)), self.folder, http_proxy=self.proxy_url)

    def downloaded(self) -> bytes:
        (file,) = self.folder.rglob(Path(self.package).name)
        return file.read_bytes()


class Curl(Program):
    def command(self, mirrors: list[str]) -> list[str]:
        return ["curl", "-q", "-fsS", "-C", "-", "-O", f"{mirrors[0]}/{self.package}"]


class Wget(Program):
    def command(self, mirrors: list[str]) -> list[str]:
        return ["wget", "--no-config", "-nv", "-c", "--tries=1", f"{mirrors[0]}/{self.package}"]


class Aria2(Program):
    def command(self, mirrors: list[str]) -> list[str]:
        return ["aria2c", "--no-conf", "-x4", "-s8", "-k1M", "-c", "--max-tries=1",
                "--file-allocation=none", "--show-console-readout=false",
                *(f"{mirror}/{self.package}" for mirror in mirrors)]


def tar(files: dict[str, bytes], mode: str) -> bytes:
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode=mode) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return out.getvalue()


class Pacman(Program):
    package = "large-1-1-any.pkg.tar.zst"
    rule_set, rule = "pacman", "archlinux"

    @classmethod
    def publish(cls, scratch: Path) -> dict[str, bytes]:
        """pacman goes by a package's content, so it need not be compressed as its name says."""
        info = b"pkgname = large\npkgver = 1-1\narch = any\n"
        package = tar({".PKGINFO": info, "noise": noise()}, "w")
        fields = {"FILENAME": cls.package, "NAME": "large", "VERSION": "1-1", "ARCH": "any",
                  "CSIZE": len(package), "SHA256SUM": hashlib.sha256(package).hexdigest()}
        description = "".join(f"%{name}%\n{value}\n\n" for name, value in fields.items())
        return {cls.package: package,
                "test.db": tar({"large-1-1/desc": description.encode()}, "w:gz")}

    def command(self, mirrors: list[str]) -> list[str]:
        for name in ("db", "cache"):
            (self.folder / name).mkdir(exist_ok=True)
        (self.folder / "pacman.conf").write_text(
            f"[options]\nRootDir = {self.folder}\nDBPath = {self.folder}/db\n"
            f"CacheDir = {self.folder}/cache\nLogFile = {self.folder}/log\nSigLevel = Never\n"
            "[test]\n" + "".join(f"Server = {mirror}\n" for mirror in mirrors))
        return [*as_root(), "pacman", "--config", "pacman.conf", "--noconfirm", "-Syw", "large"]


SPEC = """
Name: large
Version: 1
Release: 1
Summary: Noise
License: MIT
BuildArch: noarch
%description
%install
install -D %{_topdir}/noise %{buildroot}/opt/noise
%files
/opt/noise
"""


class Dnf(Program):
    package = "Packages/large-1-1.noarch.rpm"
    rule_set, rule = "dnf", "rocky"

    @classmethod
    def publish(cls, scratch: Path) -> dict[str, bytes]:
        mirror = scratch / "mirror"
        (scratch / "noise").write_bytes(noise())
        (scratch / "large.spec").write_text(SPEC)
        macros = {"_topdir": scratch, "_tmppath": scratch, "_dbpath": scratch / "db",
                  "_rpmdir": mirror, "_rpmfilename": cls.package, "_binary_payload": "w0.gzdio",
                  "__os_install_post": "%{nil}"}
        defines = [f"--define={name} {value}" for name, value in macros.items()]
        for command in (["rpmbuild", "-bb", *defines, "large.spec"], ["createrepo_c", "mirror"]):
            result = run(command, scratch)
            assert result.returncode == 0, result.stdout
        return {str(file.relative_to(mirror)): file.read_bytes()
                for file in mirror.rglob("*") if file.is_file()}

    def command(self, mirrors: list[str]) -> list[str]:
        (self.folder / "dnf.conf").write_text(
            f"[main]\nproxy={self.proxy_url}\nreposdir={self.folder}/none\nretries=1\n"
            f"[test]\nname=test\ngpgcheck=0\nbaseurl={' '.join(mirrors)}\n")
        return [*as_root(), "dnf", "-y", "--config", str(self.folder / "dnf.conf"), "--noplugins",
                f"--installroot={self.folder}/root", "--releasever=1", "install", "--downloadonly",
                "large"]


def as_root() -> list[str]:
    """Package managers insist on root even to download, and a user namespace's will do."""
    return [] if os.getuid() == 0 else ["unshare", "--map-root-user"]
