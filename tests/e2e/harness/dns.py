"""A name server on loopback, so that no query ever leaves the machine."""

import contextlib
import ipaddress
import socket
import struct
import threading

TYPE_OF_VERSION = {4: 1, 6: 28}
NO_SUCH_NAME = 3


class Dns:
    def __init__(self) -> None:
        self.queries: list[str] = []
        self.ignored: set[str] = set()  # names that get no answer at all
        self._names: dict[str, tuple[tuple[str, ...], int]] = {}
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.address = "%s:%d" % self._socket.getsockname()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def add(self, name: str, *addresses: str, ttl: int = 300) -> str:
        self._names[name] = (addresses or ("127.0.0.1",), ttl)
        return name

    def stop(self) -> None:
        self._socket.sendto(b"", self._socket.getsockname())
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        while True:
            query, peer = self._socket.recvfrom(4096)
            if not query:
                return
            if answer := self._answer(query):
                with contextlib.suppress(OSError):
                    self._socket.sendto(answer, peer)

    def _answer(self, query: bytes) -> bytes | None:
        labels, at = [], 12
        while size := query[at]:
            labels.append(query[at + 1:at + 1 + size].decode("latin-1"))
            at += 1 + size
        name = ".".join(labels).lower()
        kind = int.from_bytes(query[at + 1:at + 3], "big")
        self.queries.append(name)
        if name in self.ignored:
            return None
        addresses, ttl = self._names.get(name, ((), 0))
        records = [struct.pack("!HHHIH", 0xC00C, kind, 1, ttl, len(address.packed)) + address.packed
                   for address in map(ipaddress.ip_address, addresses)
                   if TYPE_OF_VERSION[address.version] == kind]
        flags = 0x8580 | (0 if addresses else NO_SUCH_NAME)
        header = query[:2] + struct.pack("!5H", flags, 1, len(records), 0, 0)
        return header + query[12:at + 5] + b"".join(records)
