"""wisecache on its default settings, with an array of four members."""

import contextlib
import http.client
from collections.abc import Sequence
from pathlib import Path

from .process import free_port, listening
from .proxy import Placement, Proxy, Settings
from .tls import HOST

MEMBERS = 4


class Wisecache(Proxy):
    def __init__(self, settings: Settings, placement: Placement, program: Path) -> None:
        super().__init__(settings, placement)
        self.program = program.resolve()
        self.admin_port = free_port()
        self.members = [self.cache / f"disk{number}" for number in range(MEMBERS)]

    def configure(self) -> Sequence[str | Path]:
        settings = self.settings
        disks = "\n".join(f'disk = "{member}" {settings.disk_mb // MEMBERS}M'
                          for member in self.members)
        config = self.folder / "wisecache.conf"
        config.write_text(f"""\
[proxy]
listen = 127.0.0.1:{self.port}
connect_ports = {self.origin_port}{f", {self.tls.port}" if self.tls else ""}
threads = {"auto" if settings.loops == len(self.cores) else settings.loops}
[cache]
memory = {settings.memory_mb}M
[storage]
state_dir = "{self.folder}/state"
{disks}
[admin]
listen = 127.0.0.1:{self.admin_port}
[log]
access = "{self.access_log if settings.access_log else "off"}"
{self._decryption()}""")
        overrides = [word for override in settings.overrides for word in ("--set", override)]
        return [self.program, "-c", config, *overrides]

    def _decryption(self) -> str:
        if not self.tls:
            return ""
        return f"""\
[origin]
ca_file = "{self.tls.root.file}"
[https]
listen = 127.0.0.1:{self.tls_port}
root_file = "{self.tls.root.file}"
cert_file = "{self.tls.intermediate.file}"
key_file = "{self.tls.intermediate.key}"
[rule decrypted]
host = {HOST}
decrypt = yes
"""

    def ready(self) -> bool:
        return super().ready() and listening(self.admin_port)

    def metrics(self) -> dict[str, float]:
        """The values of /metrics, by their names without the common prefix."""
        admin = http.client.HTTPConnection("127.0.0.1", self.admin_port, timeout=10)
        with contextlib.closing(admin):
            admin.request("GET", "/metrics")
            lines = admin.getresponse().read().decode().splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if line.startswith("wisecache_"))
        return {name.removeprefix("wisecache_"): float(value) for name, value in pairs}
