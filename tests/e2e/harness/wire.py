"""HTTP/1.1 on a socket, for clients and origins alike. It writes anything and reads strictly."""

import contextlib
import email.utils
import re
import socket
import struct
import time
from typing import Iterable, Iterator, Mapping

from .waiting import DEADLINE

# A value of None leaves the field out, and a list of pairs can repeat a name.
Fields = Mapping[str, object] | list[tuple[str, object]]

READ_SIZE = 256 * 1024
TOKEN = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
TEXT = re.compile(r"[\t -~\x80-\xff]*")


class Truncated(ConnectionError):
    """The other end closed or reset the connection before the message's end."""


def http_date(seconds_from_now: float = 0) -> str:
    return email.utils.formatdate(time.time() + seconds_from_now, usegmt=True)


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%s\r\n" % (len(data), data)


def format_head(first_line: str, fields: Fields | None, defaults: Mapping[str, object]) -> bytes:
    pairs = list(fields.items()) if isinstance(fields, Mapping) else list(fields or [])
    given = {name.lower() for name, _ in pairs}
    pairs = [pair for pair in defaults.items() if pair[0].lower() not in given] + pairs
    lines = [first_line] + [f"{name}: {value}" for name, value in pairs if value is not None]
    return ("\r\n".join(lines) + "\r\n\r\n").encode("latin-1")


class Head:
    """`head["Name"]` gives a field's lines joined with commas, or None."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.first_line, *lines = raw.decode("latin-1").split("\r\n")[:-2]
        assert TEXT.fullmatch(self.first_line), f"bad first line in {raw!r}"
        self.fields = []
        for line in lines:
            name, colon, value = line.partition(":")
            assert colon and TOKEN.fullmatch(name) and TEXT.fullmatch(value), f"bad line in {raw!r}"
            self.fields.append((name, value.strip(" \t")))

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.fields if key.lower() == name.lower()]

    def __getitem__(self, name: str) -> str | None:
        values = self.all(name)
        return ", ".join(values) if values else None

    def __contains__(self, name: str) -> bool:
        return bool(self.all(name))

    def __repr__(self) -> str:
        return repr(self.raw[:1000])


class Wire:
    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        self.socket.settimeout(DEADLINE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.bytes_sent = 0
        self._unread = b""

    def send(self, data: bytes | str) -> None:
        self.socket.sendall(data.encode("latin-1") if isinstance(data, str) else data)
        self.bytes_sent += len(data)

    def send_pieces(self, pieces: Iterable[bytes], chunked: bool = False) -> None:
        for piece in pieces:
            if piece:
                self.send(chunk(piece) if chunked else piece)
        if chunked:
            self.send(chunk(b""))

    def receive(self, limit: int = READ_SIZE) -> bytes:
        """Whatever comes next: nothing at an orderly close, and Truncated at a reset."""
        if not self._unread:
            try:
                self._unread = self.socket.recv(READ_SIZE)
            except ConnectionResetError as error:
                raise Truncated("the connection was reset") from error
        data, self._unread = self._unread[:limit], self._unread[limit:]
        return data

    def read(self, count: int) -> bytes:
        return b"".join(self._counted_pieces(count))

    def read_through(self, delimiter: bytes) -> bytes:
        data = b""
        while delimiter not in data:
            if not (more := self.receive()):
                raise Truncated(f"closed after {data[:200]!r}")
            data += more
        data, _, rest = data.partition(delimiter)
        self._unread = rest + self._unread
        return data + delimiter

    def read_to_end(self) -> bytes:
        return b"".join(iter(self.receive, b""))

    def body_pieces(self, head: Head, until_close: bool) -> Iterator[bytes]:
        length = head["Content-Length"]
        if "Transfer-Encoding" in head:
            assert head["Transfer-Encoding"] == "chunked" and length is None, head
            yield from self._chunked_pieces()
        elif length is not None:
            yield from self._counted_pieces(int(length))
        elif until_close:
            yield from iter(self.receive, b"")

    def _counted_pieces(self, count: int) -> Iterator[bytes]:
        while count:
            if not (piece := self.receive(count)):
                raise Truncated(f"closed with {count} bytes to go")
            count -= len(piece)
            yield piece

    def _chunked_pieces(self) -> Iterator[bytes]:
        while size := int(self.read_through(b"\r\n"), 16):
            yield from self._counted_pieces(size)
            assert self.read(2) == b"\r\n"
        while self.read_through(b"\r\n") != b"\r\n":
            pass

    def was_closed(self) -> bool:
        """Waits for the other end's next move, and tells whether that is to close."""
        try:
            return self.receive() == b""
        except Truncated:
            return True

    def half_close(self) -> None:
        self.socket.shutdown(socket.SHUT_WR)

    def reset(self) -> None:
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.socket.close()

    def interrupt(self) -> None:
        """Ends the connection, and so wakes any thread that is waiting on it."""
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RDWR)

    def close(self) -> None:
        self.socket.close()
