"""A plain client, for single requests and for checking bodies byte by byte."""

import re
import socket
import ssl
import time

from ..rig.process import RigError

SILENCE_SECONDS = 20
TRANSFER_SECONDS = 120
HEAD_MAX = 8192
PERIOD = 251
READ_MAX = 1 << 20
PATTERN = bytes(range(PERIOD)) * (READ_MAX // PERIOD + 2)


def connect(port: int) -> socket.socket:
    return socket.create_connection(("127.0.0.1", port), SILENCE_SECONDS)


def send(connection: socket.socket, method: str, target: str, host: str) -> None:
    connection.sendall(f"{method} {target} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())


def read_head(connection: socket.socket) -> bytes:
    """Returns the head of a reply, which must be a 200, and leaves the body unread."""
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        can_peek = not isinstance(connection, ssl.SSLSocket)
        waiting = connection.recv(HEAD_MAX, socket.MSG_PEEK) if can_peek else connection.recv(1)
        if not waiting or len(head) > HEAD_MAX:
            raise RigError("a request got no reply")
        whole, end, _ = (head + waiting).partition(b"\r\n\r\n")
        head += connection.recv(len(whole + end) - len(head)) if can_peek else waiting
    if not re.match(rb"HTTP/1\.[01] 200", head):
        raise RigError(f"a request was answered with {head.splitlines()[0]!r}")
    return head


def read_object(connection: socket.socket, size: int) -> None:
    """Reads a reply with one of the origin's objects, and checks every byte of it."""
    head = read_head(connection)
    if f"\r\ncontent-length: {size}\r\n".encode() not in head.lower():
        raise RigError(f"a reply does not have a length of {size}")
    deadline = time.monotonic() + TRANSFER_SECONDS
    buffer = memoryview(bytearray(min(READ_MAX, size)))
    done = 0
    while done < size:
        count = connection.recv_into(buffer, min(READ_MAX, size - done))
        if count == 0 or time.monotonic() > deadline:
            raise RigError(f"only {done} of {size} bytes came")
        if not PATTERN.startswith(buffer[:count], done % PERIOD):
            raise RigError(f"a reply has wrong bytes after byte {done}")
        done += count
