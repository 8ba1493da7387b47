"""A client on a raw socket, which can stop at any point of an exchange."""

import email
import socket
import ssl
from pathlib import Path
from typing import Iterator
from urllib.parse import urlsplit

from .bodies import Body, pieces_of
from .waiting import DEADLINE
from .wire import Fields, Head, Wire, format_head


def span(start: int, size: int) -> dict[str, str]:
    return {"Range": f"bytes={start}-{start + size - 1}"}


class Reply(Head):
    def __init__(self, client: Wire, method: str) -> None:
        super().__init__(client.read_through(b"\r\n\r\n"))
        assert self.first_line.startswith("HTTP/1."), self
        self.status = int(self.first_line.split()[1])
        self.body = b""
        bodiless = (method == "HEAD" or self.status < 200 or self.status in (204, 304)
                    or (method == "CONNECT" and self.status == 200))
        self.pieces: Iterator[bytes] = iter(()) if bodiless else client.body_pieces(self, True)

    def read_at_least(self, count: int) -> bytes:
        body = bytearray(self.body)
        while len(body) < count:
            body += next(self.pieces)
        self.body = bytes(body)
        return self.body

    def finish(self) -> "Reply":
        """Reads the rest into `body`, which also keeps what came before a Truncated."""
        pieces = [self.body]
        try:
            for piece in self.pieces:
                pieces.append(piece)
        finally:
            self.body = b"".join(pieces)
        return self

    def parts(self) -> Iterator[tuple[str | None, str | None, bytes]]:
        """The type, the Content-Range and the bytes of each part of a multipart 206."""
        kind, _, boundary = (self["Content-Type"] or "").partition("boundary=")
        assert self.status == 206 and kind.startswith("multipart/byteranges"), self
        _, *texts, end = (b"\r\n" + self.body).split(b"\r\n--" + boundary.strip('"').encode())
        assert end.rstrip() == b"--"
        for head, _, data in (text.partition(b"\r\n\r\n") for text in texts):
            fields = email.message_from_bytes(head.lstrip())
            yield fields["Content-Type"], fields["Content-Range"], data

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")

    @property
    def cache(self) -> dict[str, str]:
        """The parameters of wisecache's member of Cache-Status. A flag has an empty value."""
        name, *parameters = (self["Cache-Status"] or "").split(",")[-1].split(";")
        assert name.strip() == "wisecache", self
        return {key: value for key, _, value in (p.strip().partition("=") for p in parameters)}

    @property
    def hit(self) -> bool:
        return "hit" in self.cache

    @property
    def source(self) -> str:
        """Of a hit, "memory" or "disk". Otherwise why it was forwarded: "uri-miss", "stale"..."""
        return self.cache["detail" if self.hit else "fwd"]


class Client(Wire):
    site = "localhost"  # the Host of requests that name none

    def __init__(self, host: str, port: int, source: str | None = None) -> None:
        super().__init__(socket.create_connection(
            (host, port), DEADLINE, (source, 0) if source else None))

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(self, method: str, target: str, headers: Fields | None = None,
            body: Body | bytes | None = None, *, chunked: bool = False,
            version: str = "HTTP/1.1") -> "Client":
        """Sends a request, and does not wait for the reply."""
        self.send(format_head(f"{method} {target} {version}", headers, {
            "Host": target if method == "CONNECT" else urlsplit(target).netloc or self.site,
            "Content-Length": None if body is None or chunked else len(body),
            "Transfer-Encoding": "chunked" if chunked else None,
        }))
        if body is not None:
            self.send_pieces(pieces_of(body), chunked)
        return self

    def read_head(self, method: str = "GET") -> Reply:
        """Reads the next head, interim or final, and leaves the body to the reply's methods."""
        return Reply(self, method)

    def read_reply(self, method: str = "GET") -> Reply:
        return self.read_head(method).finish()

    def request(self, method: str, target: str, headers: Fields | None = None,
                body: Body | bytes | None = None, *, chunked: bool = False,
                version: str = "HTTP/1.1") -> Reply:
        self.ask(method, target, headers, body, chunked=chunked, version=version)
        return self.read_reply(method)

    def get(self, target: str, headers: Fields | None = None) -> Reply:
        return self.request("GET", target, headers)

    def start_tls(self, name: str, ca_file: Path) -> None:
        context = ssl.create_default_context(cafile=ca_file)
        self.socket = context.wrap_socket(self.socket, server_hostname=name)
