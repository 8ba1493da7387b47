"""A fresh machine on the LAN, and how its user follows what `wisecache client-config` prints."""

import os
import re
import shlex
import subprocess
from pathlib import Path

from harness import DEADLINE, ROOT

# The distribution's programs come before a version manager's.
PATH = f"/usr/bin:/bin:{ROOT}/.deps/bin:{os.environ['PATH']}"
VARIABLE = re.compile(r"^(?:export |Environment=)(\w+)=(.*)", re.MULTILINE)


class Machine:
    """One folder is both its / and its home, so nothing here changes the system's own files."""

    recipe: str | None = None  # its client's name in client-config

    def __init__(self, folder: Path, host: str, public_roots: str = "") -> None:
        folder.mkdir()
        self.folder, self.host = folder, host
        self.bundle = self.add_to("etc/ssl/certs/ca-certificates.crt", public_roots)
        self.local_roots = folder / "usr/local/share/ca-certificates"
        self.local_roots.mkdir(parents=True)
        self.environment = {"PATH": PATH, "HOME": str(folder), "LC_ALL": "C.UTF-8",
                            "SSL_CERT_FILE": str(self.bundle)}
        self.install()

    def install(self) -> None:
        """Makes `host` the client's default registry, as the public one is on a real machine."""

    def add_to(self, path: str | Path, text: str) -> Path:
        file = self.folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("a") as out:
            out.write(text)
        return file

    def read(self, pattern: str) -> list[bytes]:
        return [file.read_bytes() for file in sorted(self.folder.glob(pattern))]

    def attempt(self, *command: object) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            list(map(str, command)), cwd=self.folder, env=self.environment, text=True,
            stdin=subprocess.DEVNULL, capture_output=True, timeout=2 * DEADLINE)

    def run(self, *command: object) -> str:
        result = self.attempt(*command)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def use_proxy(self, url: str, root: Path) -> None:
        """The usual way, for clients that client-config does not know."""
        self.add_to(self.bundle, root.read_text())
        self.environment.update(http_proxy=url, https_proxy=url)

    def follow(self, steps: list[dict[str, str]]) -> None:
        for step in steps:
            text = self._own_paths(step["text"])
            if step["file"]:
                self.add_to(step["file"].lstrip("~/"), text)
                self.environment.update(VARIABLE.findall(text))
            else:
                for line in text.splitlines():
                    self._obey(*shlex.split(line.removeprefix("sudo ")))

    def _own_paths(self, text: str) -> str:
        return re.sub(r"(?<![\w/])/(?=etc/|usr/local/)", f"{self.folder}/", text)

    def _obey(self, program: str, *arguments: str) -> None:
        """Programs that would act on the real system act on the folder instead."""
        match program:
            case "update-ca-certificates":
                for root in self.local_roots.glob("*.crt"):
                    self.add_to(self.bundle, root.read_text())
            case "keytool":
                self.run(program, *(word for word in arguments if word != "-cacerts"),
                         "-keystore", "cacerts")
            case "systemctl":
                pass  # No service has started yet.
            case _:
                assert program in ("curl", "go"), f"it is not known what {program} would change"
                self.run(program, *arguments)
