"""An NBD server on loopback: nbdkit, over a file that outlives it."""

import signal
import subprocess
from pathlib import Path

from .bodies import MIB
from .ports import reserve_port
from .proxy import DIES_WITH_US
from .waiting import freeze, wait_until


class Nbd:
    """Change `options` (filters and their parameters) at will: each start reads them anew."""

    def __init__(self, file: Path, *options: str, size: int = 16 * MIB,
                 host: str = "127.0.0.1", export: str = "/cache") -> None:
        self.file, self.options, self.size, self.host = file, list(options), size, host
        self.port = reserve_port()
        self.url = f"nbd://{f'[{host}]' if ':' in host else host}:{self.port}{export}"
        self.plugin = ["file", f"file={file}"]
        self._process: subprocess.Popen[bytes] | None = None
        self.wipe()

    def wipe(self) -> None:
        with self.file.open("wb") as file:
            file.truncate(self.size)

    def start(self) -> "Nbd":
        assert not self._process
        ready = self.file.with_suffix(".pid")  # nbdkit writes it once it listens
        ready.unlink(missing_ok=True)
        self._process = process = subprocess.Popen(
            [*DIES_WITH_US, "nbdkit", "--foreground", "--ipaddr", self.host, "--port",
             str(self.port), "--pidfile", ready, *self.plugin, *self.options],
            stdin=subprocess.DEVNULL)
        wait_until(lambda: ready.exists() or process.poll() is not None, "nbdkit listens")
        assert process.poll() is None, "nbdkit did not start"
        return self

    def signal(self, number: int) -> None:
        assert self._process
        self._process.send_signal(number)

    def freeze(self) -> None:
        assert self._process
        freeze(self._process)

    def thaw(self) -> None:
        self.signal(signal.SIGCONT)

    def has_exited(self) -> bool:
        return not self._process or self._process.poll() is not None

    def kill(self) -> None:
        if self._process:
            self.signal(signal.SIGKILL)
            self._process.wait()
        self._process = None
