"""A proxy that decrypts, as its clients and its operator see it."""

import ssl
import subprocess
from urllib.parse import urlsplit

from .bodies import Body
from .client import Client, Reply
from .ports import reserve_port
from .proxy import Proxy
from .wire import Fields


class Https:
    """Gives a proxy that has not started yet an `https.listen`, and a CA for its rules' hosts.

    Real clients take `url` as their HTTPS proxy, and trust `ca_file`.
    """

    def __init__(self, proxy: Proxy, init: bool = True) -> None:
        self.proxy, self.port = proxy, reserve_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.root_key = proxy.folder / "root.key"
        self.ca_file = proxy.folder / "state" / "ca-root.pem"
        proxy.settings["https.listen"] = f"127.0.0.1:{self.port}"
        proxy.settings.setdefault("proxy.connect_ports", "443 1024-65535")
        if init:
            result = self.ca("init")
            assert result.returncode == 0, result.stderr

    def ca(self, action: str) -> "subprocess.CompletedProcess[str]":
        self.proxy.write_config()
        return self.proxy.command("ca", action, "--root-key", self.root_key)

    def context(self) -> ssl.SSLContext:
        """It trusts the root alone, and is as strict as Python 3.13."""
        context = ssl.create_default_context(cafile=self.ca_file)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def tunnel(self, authority: str, headers: Fields | None = None,
               source: str | None = None) -> Client:
        """A connection whose CONNECT has been answered."""
        client = self.proxy.connect(source, self.port)
        reply = client.request("CONNECT", authority, headers)
        assert reply.status == 200, reply
        return client

    def connect(self, authority: str, headers: Fields | None = None, *,
                context: ssl.SSLContext | None = None, sni: str | None = None,
                session: ssl.SSLSession | None = None, source: str | None = None) -> Client:
        """A connection after its handshake. Its requests take a path, and name `authority`."""
        client = self.tunnel(authority, headers, source)
        client.site = authority
        client.socket = (context or self.context()).wrap_socket(
            client.socket, server_hostname=sni or urlsplit(f"//{authority}").hostname,
            session=session, suppress_ragged_eofs=False)
        return client

    def request(self, method: str, url: str, headers: Fields | None = None,
                body: Body | bytes | None = None) -> Reply:
        """One exchange on a connection of its own."""
        parts = urlsplit(url)
        with self.connect(parts.netloc if parts.port else f"{parts.netloc}:443") as client:
            client.site = parts.netloc
            return client.request(method, url.removeprefix(f"https://{parts.netloc}") or "/",
                                  headers, body)

    def get(self, url: str, headers: Fields | None = None) -> Reply:
        return self.request("GET", url, headers)
