"""Makes member files misbehave while the proxy runs, through slow_disk.c's control file."""

from pathlib import Path
from typing import Iterable, Literal

Fault = Literal["slow", "hang", "eio", "enospc", "erofs"]


class Faults:
    def __init__(self, control_file: Path) -> None:
        self.control_file = control_file
        self._rules: dict[Path, str] = {}

    def set(self, paths: Iterable[Path], fault: Fault, calls: str = "rws",
            delay_ms: int = 0) -> None:
        """`calls` holds r for reads, w for writes and s for syncs."""
        self._rules |= {path: f"{fault} {calls} {delay_ms} {path.resolve()}\n" for path in paths}
        self._publish()

    def clear(self) -> None:
        """Also releases the calls that hang."""
        self._rules = {}
        self._publish()

    def _publish(self) -> None:
        draft = self.control_file.with_suffix(".new")
        draft.write_text("".join(self._rules.values()))
        draft.replace(self.control_file)
