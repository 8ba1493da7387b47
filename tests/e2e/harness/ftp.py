"""A passive-mode FTP server, as a script for an origin's raw connections."""

import socket
import time

from .bodies import Body, pieces_of
from .origin import Connection, Origin


class FtpServer:
    """A test may change any member at any time."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.files: dict[str, Body | bytes] = {}
        self.modified = time.time() - 30 * 86400
        self.login: tuple[str, str] | None = None  # without one, anybody is let in
        self.knows_sizes = True
        self.names_port: int | None = None  # for the data, in place of the true one
        self.names_host: str | None = None  # likewise; it then knows PASV alone
        self.cut_at: int | None = None
        self.commands: list[str] = []
        self.bytes_sent = 0
        origin.raw = lambda connection: _Session(self, connection).run()

    def url(self, path: str, login: str = "", name: str | None = None) -> str:
        return self.origin.url(path, name).replace("http://", f"ftp://{login}")

    def serve(self, path: str, body: Body | bytes) -> str:
        self.files[path] = body
        return self.url(path)

    def count(self, verb: str) -> int:
        return sum(command.split()[0] == verb for command in self.commands)


class _Session:
    def __init__(self, server: FtpServer, control: Connection) -> None:
        self.server, self.control = server, control
        self.user, self.folder, self.offset = "", "/", 0

    def run(self) -> None:
        self.control.send("220 ready\r\n")
        with socket.create_server((self.server.origin.host, 0)) as self.listener:
            while True:
                line = self.control.read_through(b"\r\n").decode().strip()
                self.server.commands.append(line)
                verb, _, argument = line.partition(" ")
                self.control.send(self._obey(verb, argument) + "\r\n")

    def _obey(self, verb: str, argument: str) -> str:
        server, path = self.server, self.folder + argument
        port = server.names_port or self.listener.getsockname()[1]
        if verb == "USER":
            self.user = argument
            return "331 password"
        if verb == "PASS":
            return "230 welcome" if server.login in (None, (self.user, argument)) else "530 no"
        if verb == "CWD" and argument == "/":
            self.folder = "/"
            return "250 done"
        if verb == "CWD" and any(name.startswith(path + "/") for name in server.files):
            self.folder = path + "/"
            return "250 done"
        if verb == "EPSV" and not server.names_host:
            return f"229 passive (|||{port}|)"
        if verb == "PASV" and server.names_host:
            return f"227 passive ({server.names_host.replace('.', ',')},{port >> 8},{port & 255})"
        if verb == "REST":
            self.offset = int(argument)
            return "350 noted"
        if verb == "LIST":
            return self._send("".join(f"{name}\r\n" for name in server.files).encode())
        if verb == "SIZE" and not server.knows_sizes:
            return "502 unknown"
        if verb in ("CWD", "SIZE", "MDTM", "RETR") and path not in server.files:
            return "550 not found"
        if verb == "SIZE":
            return f"213 {len(server.files[path])}"
        if verb == "MDTM":
            return time.strftime("213 %Y%m%d%H%M%S", time.gmtime(server.modified))
        if verb == "RETR":
            return self._send(server.files[path])
        plain = {"PWD": '257 "/"', "TYPE": "200 done", "ABOR": "226 done", "QUIT": "221 bye"}
        return plain.get(verb, "502 unknown")

    def _send(self, body: Body | bytes) -> str:
        start, self.offset = self.offset, 0
        self.control.send("150 sending\r\n")
        with self.listener.accept()[0] as data:
            try:
                for piece in pieces_of(body, start, self.server.cut_at or len(body)):
                    data.sendall(piece)
                    self.server.bytes_sent += len(piece)
            except ConnectionError:
                return "426 broken off"
        return "426 broken off" if self.server.cut_at else "226 sent"
