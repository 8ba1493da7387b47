"""The slow disks that spindles.c simulates."""

import struct
from dataclasses import dataclass
from pathlib import Path

from ..rig.process import RigError
from ..rig.proxy import Proxy
from ..rig.wisecache import Wisecache

SPINDLES = 4
COUNTERS = struct.Struct("3q")


@dataclass(frozen=True)
class DiskModel:
    seek_ms: int
    transfer_kb: int  # a second
    write_behind_ms: int = 100

    def __str__(self) -> str:
        return (f"{SPINDLES} simulated disks, each with a seek of {self.seek_ms} ms, a transfer "
                f"rate of {self.transfer_kb:,} KB/s and {self.write_behind_ms} ms of write-behind")

    def capacity(self, object_bytes: int) -> float:
        """The most objects a second that either proxy can write: in files, or with parity."""
        transfer = object_bytes / 1024 / self.transfer_kb
        return max(SPINDLES / (self.seek_ms / 1000 + transfer), (SPINDLES - 1) / transfer)


@dataclass(frozen=True)
class DiskUse:
    bytes_read: int
    bytes_written: int
    busy_us: int


class SlowDisks:
    """The model, applied to one proxy."""

    def __init__(self, model: DiskModel, shim: Path, proxy: Proxy) -> None:
        self._proxy = proxy
        self._counters = proxy.folder.with_name("spindles")
        self._counters.write_bytes(bytes(COUNTERS.size))
        self.environment = {
            "LD_PRELOAD": str(shim),
            "SPINDLES_PREFIX": f"{proxy.cache}/disk",
            "SPINDLES_COUNTERS": str(self._counters),
            "SPINDLES_MODEL": f"{model.seek_ms * 1000} {model.transfer_kb * 1024} "
                              f"{model.write_behind_ms * 1000}",
        }

    def use(self) -> DiskUse:
        return DiskUse(*COUNTERS.unpack(self._counters.read_bytes()))

    def check_coverage(self) -> None:
        """Fails if the proxy has reached its files by calls that the shim does not see."""
        proxy = self._proxy
        if isinstance(proxy, Wisecache):
            metrics = proxy.metrics()
            read, written = (sum(value for name, value in metrics.items() if name.startswith(kind))
                             for kind in ("member_read_bytes", "member_written_bytes"))
        else:
            read, written = 0, sum(file.stat().st_size for file in proxy.cache.glob("*/??/??/*"))
        use = self.use()
        if use.bytes_read < 0.9 * read or use.bytes_written < max(1, 0.9 * written):
            raise RigError(f"the simulated disks saw {use.bytes_read} of {read:.0f} bytes read, "
                           f"and {use.bytes_written} of {written:.0f} written")
