"""
The real docker-registry, set up as the public ones are: TLS in front, tokens from another host,
and blobs in a bucket to which it redirects.
"""

import base64
import gzip
import json
import random
import socket
import ssl
import subprocess
import time
import uuid
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
from internet import Bucket, Internet
from machine import PATH
from programs import tar
from registries import basic

from harness import KIB, MIB, Client, Exchange, Resource, wait_until
from harness.apt import sha256
from harness.proxy import DIES_WITH_US

PASSWORDS = {"alice": "alice-password-4f1c", "bob": "bob-password-9e2d"}
OCI = "application/vnd.oci.image"
FRAMING = ("connection", "content-length", "transfer-encoding")


class Image:
    """Two layers of noise, as an OCI layout in a folder."""

    def __init__(self, folder: Path, seed: str) -> None:
        self.folder, self.blobs = folder, {}
        (folder / "blobs/sha256").mkdir(parents=True)
        noise = random.Random(seed).randbytes
        layers = [tar({f"file{size}": noise(size)}, "w") for size in (3 * MIB + 12345, 200 * KIB)]
        config = {"architecture": "amd64", "os": "linux", "rootfs": {
            "type": "layers", "diff_ids": [f"sha256:{sha256(layer)}" for layer in layers]}}
        manifest = {
            "schemaVersion": 2, "mediaType": f"{OCI}.manifest.v1+json",
            "config": self._add("config.v1+json", json.dumps(config).encode()),
            "layers": [self._add("layer.v1.tar+gzip", gzip.compress(layer, 0)) for layer in layers]}
        entry = self._add("manifest.v1+json", json.dumps(manifest).encode())
        self.digest, self.large_layer = entry["digest"], manifest["layers"][0]["digest"]
        (folder / "index.json").write_text(json.dumps({"schemaVersion": 2, "manifests": [entry]}))
        (folder / "oci-layout").write_text('{"imageLayoutVersion": "1.0.0"}')

    def _add(self, kind: str, content: bytes) -> dict[str, object]:
        (self.folder / "blobs/sha256" / sha256(content)).write_bytes(content)
        self.blobs[digest := f"sha256:{sha256(content)}"] = content
        return {"mediaType": f"{OCI}.{kind}", "digest": digest, "size": len(content)}


class TokenService:
    """A user may do anything below their own name, and anyone may pull what is called public."""

    def __init__(self, internet: Internet) -> None:
        self.name, origin = internet.host("auth")
        self.signer = internet.lab.certificate("token-signer")
        self.issued: list[str] = []
        origin.on("/token", self._serve)

    def issue(self, user: str | None, *scopes: str) -> str:
        access = []
        for kind, name, actions in (scope.split(":") for scope in scopes):
            owner, _, image = name.partition("/")
            allowed = [action for action in actions.split(",")
                       if owner == user or (image == "public" and action == "pull")]
            access.append({"type": kind, "name": name, "actions": allowed})
        now = int(time.time())
        claims = {"iss": "auth", "aud": "registry", "sub": user or "", "jti": str(uuid.uuid4()),
                  "nbf": now - 60, "exp": now + 3600, "access": access}
        chain = [base64.b64encode(ssl.PEM_cert_to_DER_cert(self.signer.file.read_text())).decode()]
        key = self.signer.file.with_suffix(".key").read_text()
        self.issued.append(token := jwt.encode(claims, key, "ES256", {"x5c": chain}))
        return token

    def _serve(self, exchange: Exchange) -> None:
        users = {f"Basic {basic(user, password)}": user for user, password in PASSWORDS.items()}
        if exchange.method != "GET":
            return exchange.reply(405)
        if "Authorization" in exchange and exchange["Authorization"] not in users:
            return exchange.reply(401, {"WWW-Authenticate": 'Basic realm="auth"'})
        scopes = parse_qs(urlsplit(exchange.target).query).get("scope", [])
        token = self.issue(users.get(exchange["Authorization"]), *scopes)
        exchange.reply(200, {"Content-Type": "application/json"},
                       json.dumps({"token": token, "expires_in": 3600}).encode())


class ImageRegistry:
    def __init__(self, internet: Internet) -> None:
        self.name, self.origin = internet.host("images")
        self.origin.otherwise = self._relay
        self.tokens, self.bucket = TokenService(internet), Bucket(internet)
        self.redirects_head = True  # docker-registry does, and Docker Hub answers it itself
        self._folder, self._port = internet.lab.folder / "registry", internet.lab.port()
        self._process = self._start()

    def _start(self) -> "subprocess.Popen[bytes]":
        self._folder.mkdir()
        (config := self._folder / "config.yml").write_text(json.dumps({
            "version": "0.1",
            "log": {"level": "error", "accesslog": {"disabled": True}},
            "http": {"addr": f"127.0.0.1:{self._port}", "host": f"https://{self.name}"},
            "storage": {"filesystem": {"rootdirectory": str(self._folder)}},
            "middleware": {"storage": [
                {"name": "redirect", "options": {"baseurl": f"https://{self.bucket.name}"}}]},
            "auth": {"token": {"realm": f"https://{self.tokens.name}/token", "service": "registry",
                               "issuer": "auth", "rootcertbundle": str(self.tokens.signer.file)}}}))
        process = subprocess.Popen([*DIES_WITH_US, "docker-registry", "serve", config],
                                   env={"PATH": PATH})
        wait_until(lambda: process.poll() is not None or self._listens(), "the registry listens")
        assert process.poll() is None
        return process

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def close(self) -> None:
        self._process.kill()
        self._process.wait()

    def stored(self, digest: str) -> Resource:
        """The bucket's file for a blob that has been pushed."""
        digits = digest.removeprefix("sha256:")
        path = f"/docker/registry/v2/blobs/sha256/{digits[:2]}/{digits}/data"
        return (self.bucket.files.get(path)
                or self.bucket.put(path, (self._folder / path[1:]).read_bytes()))

    def blob_bytes_sent(self) -> int:
        return sum(file.bytes_sent for file in self.bucket.files.values())

    def _relay(self, exchange: Exchange) -> None:
        """docker-registry's redirects to a plain web server have no signature, so this adds one."""
        fields = [field for field in exchange.fields if field[0].lower() not in FRAMING]
        with Client("127.0.0.1", self._port) as client:
            reply = client.request(exchange.method, exchange.target, fields, exchange.read_body())
        fields = [field for field in reply.fields if field[0].lower() not in FRAMING]
        if reply.status == 307:
            digest = exchange.path.rpartition("/")[2]
            file = self.stored(digest)
            if exchange.method == "HEAD" and not self.redirects_head:
                return exchange.reply(200, {"Docker-Content-Digest": digest}, file.body)
            fields = [field for field in fields if field[0] != "Location"]
            fields.append(("Location", self.bucket.sign(exchange.method, file.path)))
        if exchange.method == "HEAD":
            return exchange.send_head(reply.status, fields, reply["Content-Length"])
        exchange.reply(reply.status, fields, reply.body)
