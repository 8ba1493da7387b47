"""A name server on loopback, so that no query ever leaves the machine."""

import contextlib
import ipaddress
import socket
import struct
import threading
from typing import Any

TYPE_OF_VERSION = {4: 1, 6: 28}
CNAME = 5
SERVER_FAILURE = 2
NO_SUCH_NAME = 3


def _encode(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def _record(name: str, kind: int, ttl: int, data: bytes) -> bytes:
    return _encode(name) + struct.pack("!HHIH", kind, 1, ttl, len(data)) + data


class Dns:
    def __init__(self, host: str = "127.0.0.1", port: int = 0) -> None:
        self.queries: list[str] = []
        self.ignored: set[str] = set()  # names that get no answer at all
        self.failing: set[str] = set()  # names that get SERVFAIL
        self._names: dict[str, tuple[tuple[str, ...], int]] = {}
        self._aliases: dict[str, tuple[str, int]] = {}
        self._lock = threading.Lock()
        self._held_kinds: set[int] = set()
        self._held: list[tuple[bytes, Any]] = []
        self._socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET,
                                     socket.SOCK_DGRAM)
        self._socket.bind((host, port))
        self.host = host
        self.address = f"{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def add(self, name: str, *addresses: str, ttl: int = 300) -> str:
        self._names[name] = (addresses or ("127.0.0.1",), ttl)
        return name

    def alias(self, name: str, target: str, ttl: int = 300) -> str:
        self._aliases[name] = (target, ttl)
        return name

    def hold(self, *versions: int) -> None:
        """Keeps back the answers about these versions of IP, or about both."""
        self._held_kinds = {TYPE_OF_VERSION[version] for version in versions or TYPE_OF_VERSION}

    def release(self) -> None:
        with self._lock:
            self._held_kinds = set()
            while self._held:
                self._send(*self._held.pop(0))

    def stop(self) -> None:
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()

    def _send(self, answer: bytes, client: Any) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(answer, client)

    def _serve(self) -> None:
        while True:
            query, client = self._socket.recvfrom(4096)
            if not query:
                return
            name, kind, question = self._read(query)
            self.queries.append(name)
            if name in self.ignored:
                continue
            answer = query[:2] + self._answer(name, kind, question)
            with self._lock:
                if kind in self._held_kinds:
                    self._held.append((answer, client))
                else:
                    self._send(answer, client)

    @staticmethod
    def _read(query: bytes) -> tuple[str, int, bytes]:
        labels, at = [], 12
        while size := query[at]:
            labels.append(query[at + 1:at + 1 + size].decode("latin-1"))
            at += 1 + size
        kind = int.from_bytes(query[at + 1:at + 3], "big")
        return ".".join(labels).lower(), kind, query[12:at + 5]

    def _answer(self, name: str, kind: int, question: bytes) -> bytes:
        """All but its ID."""
        records = []
        while name in self._aliases:
            target, ttl = self._aliases[name]
            records.append(_record(name, CNAME, ttl, _encode(target)))
            name = target
        addresses, ttl = self._names.get(name, ((), 0))
        records += [_record(name, kind, ttl, address.packed)
                    for address in map(ipaddress.ip_address, addresses)
                    if TYPE_OF_VERSION[address.version] == kind]
        code = SERVER_FAILURE if name in self.failing else 0 if addresses else NO_SUCH_NAME
        header = struct.pack("!5H", 0x8580 | code, 1, len(records), 0, 0)
        return header + question + b"".join(records)
