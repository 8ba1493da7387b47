"""An origin that speaks TLS, and a CA for it and the proxies, which nothing else trusts."""

import socket
import ssl
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .process import Process, RigError, find_program, free_port, listening

HOST = "localhost"
START_SECONDS = 10


def nginx_temporary_paths(folder: Path) -> str:
    return " ".join(f"{kind}_temp_path {folder}/{kind};"
                    for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))


class Certificate:
    """A P-256 key, and a certificate for it that lasts a week."""

    def __init__(self, folder: Path, name: str, issuer: "Certificate | None", *extensions: str):
        self.file = folder / f"{name}.pem"
        self.key = folder / f"{name}.key"
        command: list[str | Path] = [
            find_program("openssl"), "req", "-x509", "-config", "/dev/null", "-days", "7",
            "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc",
            "-subj", f"/O=wisecache benchmark/CN={name}", "-out", self.file, "-keyout", self.key]
        if issuer:
            command += ["-CA", issuer.file, "-CAkey", issuer.key]
        for extension in extensions:
            command += ["-addext", extension]
        made = subprocess.run(command, capture_output=True, text=True, check=False)
        if made.returncode != 0:
            raise RigError(f"openssl made no certificate: {made.stderr.strip()}")


class TlsOrigin:
    """nginx at https://HOST:port, in front of a plain origin. It keeps and buffers nothing.

    Proxies that decrypt sign with `intermediate`, and those that don't use `chain` and `leaf.key`.
    So a client needs only `root`, and always gets a chain of two.
    """

    def __init__(self, folder: Path, cores: Sequence[int], plain_port: int) -> None:
        folder.mkdir(parents=True)
        self.port = free_port()
        self.host = f"{HOST}:{self.port}"
        as_ca = ("basicConstraints=critical,CA:true", "keyUsage=critical,keyCertSign,cRLSign")
        self.root = Certificate(folder, "root", None, *as_ca)
        self.intermediate = Certificate(folder, "intermediate", self.root, *as_ca)
        self.leaf = Certificate(folder, HOST, self.intermediate, f"subjectAltName=DNS:{HOST}",
                                "keyUsage=critical,digitalSignature", "extendedKeyUsage=serverAuth")
        self.chain = folder / "chain.pem"
        self.chain.write_text(self.leaf.file.read_text() + self.intermediate.file.read_text())
        self._process = Process(self._configure(folder, plain_port), folder / "output", cores)
        self._process.wait_until(lambda: listening(self.port), START_SECONDS)

    def nginx_directives(self) -> str:
        return (f"ssl_certificate {self.chain}; ssl_certificate_key {self.leaf.key}; "
                "ssl_protocols TLSv1.2 TLSv1.3;")

    def begin(self, connection: socket.socket) -> ssl.SSLSocket:
        """A client's handshake, with this origin or a proxy that stands in for it."""
        context = ssl.create_default_context(cafile=self.root.file)
        return context.wrap_socket(connection, server_hostname=HOST)

    def stop(self) -> None:
        self._process.stop()

    def _configure(self, folder: Path, plain_port: int) -> Sequence[str | Path]:
        config = folder / "nginx.conf"
        config.write_text(f"""\
daemon off; pid {folder}/nginx.pid; error_log stderr;
events {{ worker_connections 4096; }}
http {{
  access_log off; keepalive_requests 100000000;
  {nginx_temporary_paths(folder)}
  upstream plain {{ server 127.0.0.1:{plain_port}; keepalive 64; }}
  server {{
    listen 127.0.0.1:{self.port} ssl;
    {self.nginx_directives()}
    location / {{
      proxy_pass http://plain; proxy_http_version 1.1; proxy_set_header Connection "";
      proxy_buffering off; proxy_buffer_size 64k; proxy_buffers 4 64k;
    }}
  }}
}}
""")
        return [find_program("nginx"), "-e", "stderr", "-c", config]
