"""A Debian repository on a test origin, and real apt clients that keep all state in a folder."""

import gzip
import hashlib
import os
import pwd
import subprocess
from pathlib import Path
from urllib.parse import unquote

from .bodies import Body
from .origin import Exchange, Origin, Resource
from .proxy import Proxy
from .waiting import DEADLINE
from .wire import http_date

DAY = 86400


class Repository:
    """Like a real mirror, it gives Last-Modified and no lifetime, under any path prefix."""

    def __init__(self, origin: Origin) -> None:
        self.files: dict[str, Resource] = {}
        self.packages: list[Resource] = []
        self._date = -100 * DAY
        origin.otherwise = self._serve

    def publish(self, version: str, sizes: dict[str, int]) -> None:
        """apt only downloads these packages, so noise will do for their content."""
        self._date += DAY
        self.packages, stanzas = [], []
        for name, size in sizes.items():
            path, content = f"pool/main/{name}_{version}_all.deb", Body(size, name + version)[:]
            self.packages.append(self._add(path, content))
            stanzas.append(f"Package: {name}\nVersion: {version}\nArchitecture: all\n"
                           f"Filename: {path}\nSize: {size}\nSHA256: {sha256(content)}\n"
                           "Description: a test\n\n")
        index = "".join(stanzas).encode()
        indexes = {"main/binary-all/Packages": index,
                   "main/binary-all/Packages.gz": gzip.compress(index)}
        release = (f"Suite: stable\nDate: {http_date(self._date)}\nArchitectures: all\n"
                   "Components: main\nSHA256:\n")
        for path, content in indexes.items():
            self._add(f"dists/stable/{path}", content)
            release += f" {sha256(content)} {len(content)} {path}\n"
        self._add("dists/stable/Release", release.encode())

    def _add(self, path: str, content: bytes) -> Resource:
        self.files[path] = Resource(path, content, {"Last-Modified": http_date(self._date)})
        return self.files[path]

    def _serve(self, exchange: Exchange) -> None:
        for path, file in self.files.items():
            if unquote(exchange.path).endswith(f"/{path}"):
                return file(exchange)
        exchange.reply(404)


class Apt:
    def __init__(self, folder: Path, proxy: Proxy | None, mirror: str) -> None:
        self.folder = folder
        for part in ("etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial",
                     "var/cache/apt/archives/partial", "downloads"):
            (folder / part).mkdir(parents=True)
        (folder / "status").touch()
        (folder / "etc/apt/sources.list").write_text(
            f"deb [trusted=yes arch=all] {mirror} stable main\n")
        settings = {
            "Dir": folder, "Dir::State::status": folder / "status",
            "Dir::Cache::pkgcache": "", "Dir::Cache::srcpkgcache": "",
            "APT::Architectures": "all", "APT::Cache-Start": 1_000_000,
            "APT::Sandbox::User": pwd.getpwuid(os.getuid()).pw_name,
            "APT::Update::Error-Mode": "any", "Acquire::http::Proxy": proxy.url if proxy else "",
            "Acquire::Retries": 0, "Acquire::Languages": "none", "Acquire::EnableSrvRecords": 0,
        }
        (folder / "apt.conf").write_text("".join(f'{k} "{v}";\n' for k, v in settings.items()))

    def update(self) -> None:
        self._run("update")

    def download(self, *names: str) -> list[bytes]:
        """apt checks each file against the index. Returns their contents."""
        self._run("download", *names)
        files = [next((self.folder / "downloads").glob(f"{name}_*")) for name in names]
        contents = [file.read_bytes() for file in files]
        for file in files:
            file.unlink()
        return contents

    def _run(self, *arguments: str) -> None:
        result = subprocess.run(
            ["apt-get", *arguments], cwd=self.folder / "downloads", timeout=2 * DEADLINE,
            env={"APT_CONFIG": str(self.folder / "apt.conf"), "PATH": os.environ["PATH"]},
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert result.returncode == 0, result.stdout


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
