"""An origin on raw sockets that runs a script for each request and records what it saw."""

import contextlib
import re
import socket
import ssl
import threading
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Callable, Iterator, Mapping
from urllib.parse import urlsplit

from .bodies import Body, pieces_of
from .sockets import family_of
from .waiting import Gate, wait_until
from .wire import Fields, Head, Wire, format_head, http_date

FRESH = {"Cache-Control": "max-age=3600"}
# Its age makes it stale on arrival, so that no test has to sleep. It needs a validator to be kept.
STALE = {"Cache-Control": "max-age=60", "Age": "100"}

REASONS = {status.value: status.phrase for status in HTTPStatus}


class Connection(Wire):
    closed = False


class Exchange(Head):
    """A request as the origin received it, and the means to answer it."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection.read_through(b"\r\n\r\n"))
        self.connection = connection
        self.method, self.target, self.version = self.first_line.split(" ")
        self.path = self.target.partition("?")[0]
        self.pieces: Iterator[bytes] = connection.body_pieces(self, until_close=False)
        self.body = b""
        self.status = 0

    def read_body(self) -> bytes:
        self.body += b"".join(self.pieces)
        return self.body

    def send(self, data: bytes | str) -> None:
        self.connection.send(data)

    def send_head(self, status: int, headers: Fields | None = None,
                  length: int | None = None) -> None:
        self.status = status
        self.send(format_head(f"HTTP/1.1 {status} {REASONS.get(status, 'Unknown')}", headers,
                              {"Date": http_date(), "Content-Length": length}))

    def reply(self, status: int = 200, headers: Fields | None = None,
              body: Body | bytes = b"") -> None:
        self.read_body()
        self.send_head(status, headers, None if status in (204, 304) else len(body))
        if self.method != "HEAD":
            self.connection.send_pieces(pieces_of(body))

    def close(self) -> None:
        self.connection.close()


Script = Callable[[Exchange], object]


@dataclass
class Resource:
    """A file as a web server would serve it. A test may change any member at any time."""

    url: str
    body: Body | bytes
    headers: dict[str, object]
    ranges: bool = True
    minds_if_range: bool = True
    chunked: bool = False
    gate: Gate | None = None  # holds each reply: before its head, or else at the offset `gate_at`
    gate_at: int | None = None
    cut_at: int | None = None  # closes the connection at this offset
    requests: list[Exchange] = field(default_factory=list)
    bytes_sent: int = 0

    @property
    def path(self) -> str:
        return urlsplit(self.url).path

    def hold(self, at: int | None = None) -> Gate:
        self.gate_at, self.gate = at, Gate()
        return self.gate

    def replace(self, body: Body | bytes, etag: str | None) -> None:
        self.body, self.headers = body, {**self.headers, "ETag": etag}

    def __call__(self, exchange: Exchange) -> None:
        self.requests.append(exchange)
        exchange.read_body()
        if self.gate and self.gate_at is None:
            self.gate.wait()
        body, headers = self.body, dict(self.headers)
        if self._is_unchanged(exchange):
            return exchange.reply(304, headers)
        span = self._asked_span(exchange)
        start, end = span or (0, len(body))
        if span and start >= end:
            return exchange.reply(416, {"Content-Range": f"bytes */{len(body)}"})
        if span:
            headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(body)}"
        if self.chunked:
            headers["Transfer-Encoding"] = "chunked"
        exchange.send_head(206 if span else 200, headers, None if self.chunked else end - start)
        if exchange.method != "HEAD":
            exchange.connection.send_pieces(self._pieces(body, start, end), self.chunked)

    def _is_unchanged(self, request: Exchange) -> bool:
        if request.method not in ("GET", "HEAD"):
            return False
        if "If-None-Match" in request:
            return request["If-None-Match"] == self.headers.get("ETag")
        return request["If-Modified-Since"] == (self.headers.get("Last-Modified") or "never")

    def _asked_span(self, request: Exchange) -> tuple[int, int] | None:
        match = re.fullmatch(r"bytes=(\d*)-(\d*)", request["Range"] or "")
        current = (None, self.headers.get("ETag"), self.headers.get("Last-Modified"))
        if not match or not self.ranges:
            return None
        if self.minds_if_range and request["If-Range"] not in current:
            return None
        (first, last), size = match.groups(), len(self.body)
        if not first:
            return max(size - int(last), 0), size
        if last and int(last) < int(first):
            return None
        return int(first), min(int(last) + 1, size) if last else size

    def _pieces(self, body: Body | bytes, start: int, end: int) -> Iterator[bytes]:
        gate, gate_at, cut_at = self.gate, self.gate_at, self.cut_at
        stops = {stop for stop in (gate_at, cut_at) if stop is not None and start <= stop < end}
        for stop in sorted(stops) + [end]:
            for piece in pieces_of(body, start, stop):
                self.bytes_sent += len(piece)
                yield piece
            start = stop
            if gate and stop == gate_at:
                gate.wait()
            if stop == cut_at:
                raise ConnectionAbortedError


class Origin:
    def __init__(self, host: str, port: int, tls: ssl.SSLContext | None = None) -> None:
        self.host, self.port, self._tls = host, port, tls
        self.authority = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self.requests: list[Exchange] = []
        self.connections: list[Connection] = []
        self.failures: list[Exception] = []
        self.otherwise: Script = lambda exchange: exchange.reply(404, body=b"no such script")
        self.raw: Callable[[Connection], object] | None = None  # replaces HTTP, for tunnels
        self.authorization: str | None = None  # if set, a request without it gets 401
        self._scripts: dict[str, Script] = {}
        self.start()

    def url(self, path: str = "/", name: str | None = None) -> str:
        authority = f"{name}:{self.port}" if name else self.authority
        return f"{'https' if self._tls else 'http'}://{authority}{path}"

    def on(self, path: str, script: Script) -> str:
        """Runs the script for this path, whatever the query. Returns the URL."""
        self._scripts[path] = script
        return self.url(path)

    def serve(self, path: str, body: Body | bytes = b"content",
              headers: Mapping[str, object] = FRESH, etag: str | None = '"v1"') -> Resource:
        resource = Resource(self.url(path), body, {"ETag": etag, **headers})
        self.on(path, resource)
        return resource

    def answer(self, path: str, status: int = 200, headers: Fields | None = None,
               body: Body | bytes = b"content") -> str:
        """Always gives the same reply."""
        return self.on(path, lambda exchange: exchange.reply(status, headers, body))

    def answer_raw(self, path: str, data: bytes | str) -> str:
        """Sends exactly these bytes and closes."""
        def script(exchange: Exchange) -> None:
            exchange.send(data)
            exchange.close()

        return self.on(path, script)

    def await_requests(self, count: int) -> None:
        wait_until(lambda: len(self.requests) >= count, f"the origin has had {count} requests")

    def start(self) -> None:
        self._listener = socket.create_server(
            (self.host, self.port), family=family_of(self.host), backlog=1024)
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def stop(self) -> None:
        """Refuses new connections and ends the open ones."""
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection in self.connections:
            connection.interrupt()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection = Connection(self._listener.accept()[0])
                connection.socket.settimeout(None)
                self.connections.append(connection)
                threading.Thread(target=self._converse, args=[connection], daemon=True).start()

    def _converse(self, connection: Connection) -> None:
        try:
            if self._tls:
                connection.socket = self._tls.wrap_socket(connection.socket, server_side=True)
            if self.raw:
                self.raw(connection)
                return
            while True:
                exchange = Exchange(connection)
                self.requests.append(exchange)
                if self.authorization in (None, exchange["Authorization"]):
                    self._scripts.get(exchange.path, self.otherwise)(exchange)
                else:
                    exchange.reply(401, {"WWW-Authenticate": 'Basic realm="origin"'})
        except OSError:
            pass  # The proxy may hang up at any time, and so may a script.
        except Exception as failure:
            self.failures.append(failure)
        finally:
            connection.close()
            connection.closed = True
