"""Self-signed certificates for test origins."""

import ssl
import subprocess
from pathlib import Path


class Certificate:
    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.file = folder / f"{name}.pem"
        self._key = folder / f"{name}.key"
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-days", "2", "-subj", f"/CN={name}",
             "-addext", f"subjectAltName=DNS:{name}", "-keyout", self._key, "-out", self.file],
            check=True, capture_output=True)

    def server_context(self) -> ssl.SSLContext:
        """It offers HTTP/2 but can't speak it, so a proxy that accepts the offer fails."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.file, self._key)
        context.set_alpn_protocols(["h2", "http/1.1"])
        return context
