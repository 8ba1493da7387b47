"""HTTPS hosts on port 443, each at a loopback address of its own that only the proxy can find."""

import itertools
import secrets
import ssl
from urllib.parse import parse_qs, urlsplit

from harness import Exchange, Lab, Origin, Resource, http_date
from harness.tls import Certificate

DOMAIN = "example.test"
_addresses = (f"127.1.{number // 250}.{number % 250 + 1}" for number in itertools.count())


class PublicCertificate(Certificate):
    def server_context(self) -> ssl.SSLContext:
        """Clients in a tunnel would accept an offer of HTTP/2."""
        context = super().server_context()
        context.set_alpn_protocols(["http/1.1"])
        return context


class Internet:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.certificate = PublicCertificate(lab.folder, f"*.{DOMAIN}")
        self.origins: list[Origin] = []

    def host(self, label: str) -> tuple[str, Origin]:
        origin = self.lab.origin(next(_addresses), 443, self.certificate)
        self.origins.append(origin)
        return self.lab.dns.add(f"{label}.{DOMAIN}", origin.host), origin

    def go_down(self) -> None:
        for origin in self.origins:
            origin.stop()


class Bucket:
    """Cloud storage, which no rule lists. A signature is good for one path and one method."""

    def __init__(self, internet: Internet) -> None:
        self.name, self.origin = internet.host("bucket")
        self.origin.otherwise = self._serve
        self.files: dict[str, Resource] = {}
        self.signatures: dict[str, tuple[str, str]] = {}

    def put(self, path: str, content: bytes) -> Resource:
        headers = {"ETag": f'"{secrets.token_hex(16)}"', "Last-Modified": http_date(-60),
                   "Content-Type": "application/octet-stream", "Accept-Ranges": "bytes"}
        self.files[path] = Resource(path, content, dict(headers))
        return self.files[path]

    def sign(self, method: str, path: str) -> str:
        signature = secrets.token_hex(16)
        self.signatures[signature] = method, path
        return f"https://{self.name}{path}?Expires=4102444800&Signature={signature}"

    def _serve(self, exchange: Exchange) -> None:
        (signature,) = parse_qs(urlsplit(exchange.target).query).get("Signature", [""])
        if "Authorization" in exchange:
            exchange.reply(400, body=b"only one way of authentication is allowed")
        elif self.signatures.get(signature) != (exchange.method, exchange.path):
            exchange.reply(403, body=b"the signature does not match")
        else:
            self.files[exchange.path](exchange)
