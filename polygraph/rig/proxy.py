"""What every proxy under test has in common."""

import abc
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from .process import Process, RigError, free_port, listening
from .tls import TlsOrigin

START_SECONDS = 60


@dataclass(frozen=True)
class Settings:
    """What a measurement chooses. Everything else is the same in all of them."""

    memory_mb: int = 256
    disk_mb: int = 2048
    loops: int = 1
    access_log: bool = False
    squid_stores: int = 1  # cache_dirs, each with 16 threads
    squid_directives: tuple[str, ...] = ()
    overrides: tuple[str, ...] = ()  # wisecache's SECTION.KEY=VALUE


@dataclass(frozen=True)
class Placement:
    """Where one proxy runs, and the origin that it will be asked for."""

    folder: Path
    cores: Sequence[int]
    origin_port: int
    tls: TlsOrigin | None = None  # the proxy then caches that too, for clients of its `tls_port`


class Proxy(abc.ABC):
    """A forward proxy on 127.0.0.1. It can be stopped and started again with the same cache."""

    user: str | None = None  # whom it becomes when root starts it
    uses_page_cache = True
    wants_connect = True  # before TLS begins on `tls_port`

    def __init__(self, settings: Settings, placement: Placement) -> None:
        self.settings = settings
        self.folder = placement.folder
        self.cores = placement.cores
        self.origin_port = placement.origin_port
        self.cache = self.folder / "cache"
        self.access_log = self.folder / "log" / "access.log"
        self.port = free_port()
        self.tls = placement.tls
        self.tls_port = free_port() if self.tls else 0
        self._process: Process | None = None
        self.make_folders(self.folder, self.cache, self.access_log.parent)

    @abc.abstractmethod
    def configure(self) -> Sequence[str | Path]:
        """Writes the configuration, and returns the command that runs in the foreground."""

    def ready(self) -> bool:
        return listening(self.port)

    def running(self) -> bool:
        return self._process is not None and self._process.alive()

    @property
    def process(self) -> Process:
        if not self._process:
            raise RigError("the proxy is not running")
        return self._process

    def make_folders(self, *folders: Path) -> None:
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
            if self.user and os.geteuid() == 0:
                shutil.chown(folder, self.user)

    def start(self, environment: Mapping[str, str] | None = None) -> None:
        self._process = Process(self.configure(), self.folder / "output", self.cores, environment)
        self._process.wait_until(self.ready, START_SECONDS)

    def stop(self) -> None:
        if self._process:
            self._process.stop()
            self._process = None

    def drop_page_cache(self) -> None:
        os.sync()  # dirty pages would stay
        for folder, _, names in os.walk(self.cache):
            for name in names:
                descriptor = os.open(os.path.join(folder, name), os.O_RDONLY)
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
                os.close(descriptor)
