"""Bodies of any size that can be produced and checked at any offset without being stored."""

import random
from typing import Iterable, Iterator

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

# A prime, so that a block or slice that is out of place never holds the right bytes.
PERIOD = 131071


class Body:
    """Seeded noise. `body[a:b]` gives bytes, and a body equals the bytes that it stands for."""

    def __init__(self, size: int, seed: int | str = 0) -> None:
        self.size = size
        self.seed = seed
        self._noise = random.Random(seed).randbytes(min(size, PERIOD))

    def pieces(self, start: int = 0, end: int | None = None) -> Iterator[bytes]:
        end = self.size if end is None else min(end, self.size)
        while start < end:
            phase = start % PERIOD
            piece = self._noise[phase:phase + end - start]
            start += len(piece)
            yield piece

    def verify(self, pieces: Iterable[bytes], start: int = 0) -> int:
        """Checks a stream that begins at `start`, and returns the offset at which it ended."""
        for piece in pieces:
            if piece != self[start:start + len(piece)]:
                raise AssertionError(f"wrong bytes in the {len(piece)} at {start} of {self}")
            start += len(piece)
        return start

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, span: slice) -> bytes:
        start, end, _ = span.indices(self.size)
        return b"".join(self.pieces(start, end))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, bytes) and len(other) == self.size and other == self[:]

    def __repr__(self) -> str:
        return f"Body({self.size}, seed={self.seed!r})"


def with_byte_changed(body: Body | bytes, *offsets: int) -> bytes:
    changed = bytearray(body[:])
    for offset in offsets:
        changed[offset] ^= 1
    return bytes(changed)


def pieces_of(body: Body | bytes, start: int = 0, end: int | None = None) -> Iterable[bytes]:
    return body.pieces(start, end) if isinstance(body, Body) else [body[start:end]]
