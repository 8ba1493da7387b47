"""A repository behind the real git-http-backend."""

import email
import subprocess

from machine import PATH, Machine
from registries import Registry, noise

from harness import Exchange, Resource


class GitHost(Registry):
    """It speaks git's smart protocol, and serves the repository's files to clients that don't."""

    def open(self) -> None:
        self._server = server = Machine(self.internet.lab.folder / "git", self.name)
        server.run("git", "init", "--initial-branch=main")
        (server.folder / "noise").write_bytes(noise("large"))
        server.run("git", "add", "noise")
        server.run("git", "-c", "user.name=A", "-c", "user.email=a@example.com", "commit", "-mAdd")
        server.run("git", "config", "http.receivepack", "true")
        server.run("git", "gc")
        self.origin.otherwise = self._run_backend

    def branches(self) -> list[str]:
        return self._server.run("git", "branch", "--format=%(refname:short)").split()

    def _run_backend(self, exchange: Exchange) -> None:
        environment = {
            "PATH": PATH, "GIT_PROJECT_ROOT": self._server.folder, "GIT_HTTP_EXPORT_ALL": "1",
            "REQUEST_METHOD": exchange.method, "PATH_INFO": exchange.path,
            "QUERY_STRING": exchange.target.partition("?")[2],
            "CONTENT_TYPE": exchange["Content-Type"] or "",
            "HTTP_CONTENT_ENCODING": exchange["Content-Encoding"] or "",
            "HTTP_GIT_PROTOCOL": exchange["Git-Protocol"] or ""}
        output = subprocess.run(["git", "http-backend"], env=environment, capture_output=True,
                                input=exchange.read_body()).stdout
        head, _, body = output.partition(b"\r\n\r\n")
        fields = dict(email.message_from_bytes(head))
        if "Status" in fields:
            return exchange.reply(int(fields["Status"][:3]))
        reply = Resource(exchange.path, body, fields)
        if exchange.path.endswith(".pack"):
            self.artifacts.append(reply)
        reply(exchange)
