"""Certificates for test origins. Each can sign others, and is self-signed unless told otherwise."""

import ssl
import subprocess
from pathlib import Path
from typing import Sequence


class Certificate:
    def __init__(self, folder: Path, name: str, issuer: "Certificate | None" = None,
                 options: Sequence[str] = ()) -> None:
        """`options` are for `openssl req`."""
        self.name = name
        self.file = folder / f"{name}.pem"
        self.key = folder / f"{name}.key"
        signing = ["-CA", issuer.file, "-CAkey", issuer.key] if issuer else []
        key = [] if "-newkey" in options else ["-newkey", "ec", "-pkeyopt", "group:P-256"]
        subprocess.run(
            ["openssl", "req", "-x509", *key, *signing, *options,
             "-nodes", "-days", "2", "-subj", f"/CN={name}",
             "-addext", f"subjectAltName=DNS:{name}", "-keyout", self.key, "-out", self.file],
            check=True, capture_output=True)

    def server_context(self) -> ssl.SSLContext:
        """It offers HTTP/2 but can't speak it, so a proxy that accepts the offer fails."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.file, self.key)
        context.set_alpn_protocols(["h2", "http/1.1"])
        return context
