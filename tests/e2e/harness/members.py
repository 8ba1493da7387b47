"""Damage to real member files. It finds bodies by their bytes, and knows little of the format."""

import mmap
from pathlib import Path
from typing import Iterator

from .bodies import MIB, Body

BLOCK = 4096
NEEDLE = 24
SEARCHED = 6 * MIB  # of each member: tests that look for bodies store only a little


def places_of(body: Body, members: list[Path], start: int = 0) -> Iterator[tuple[Path, int]]:
    """Gives one place in each block's worth of the body. Only its first 128 KiB are unique."""
    for at in range(start, len(body) - NEEDLE, BLOCK):
        for member in members:
            if (offset := _find(body[at:at + NEEDLE], member)) >= 0:
                yield member, offset


def _find(needle: bytes, member: Path) -> int:
    with member.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as content:
        return content.find(needle, 0, SEARCHED)


def pieces_of_file(member: Path) -> Iterator[bytes]:
    with member.open("rb") as file:
        yield from iter(lambda: file.read(64 * 1024), b"")


def read_at(member: Path, offset: int, size: int) -> bytes:
    with member.open("rb") as file:
        file.seek(offset)
        return file.read(size)


def write_at(member: Path, offset: int, data: bytes) -> None:
    with member.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def flip(member: Path, offset: int) -> None:
    write_at(member, offset, bytes([read_at(member, offset, 1)[0] ^ 0xFF]))


def flip_one_byte_of_each(bodies: list[Body], members: list[Path]) -> list[tuple[Path, int]]:
    """Never damages one row twice, which would be beyond parity. Returns the places."""
    rows: dict[int, tuple[Path, int]] = {}
    for body in bodies:
        place = next(p for p in places_of(body, members) if p[1] // BLOCK not in rows)
        rows[place[1] // BLOCK] = place
        flip(*place)
    return list(rows.values())
