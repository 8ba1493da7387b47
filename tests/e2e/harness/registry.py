"""A registry that checks tokens and redirects to signed URLs on a second origin."""

import hashlib
import secrets
from typing import Mapping

from .bodies import Body
from .origin import Exchange, Origin, Resource


def registry_rule(protocol: str, more: str = "") -> str:
    return f"[rule {protocol}]\nhost = 127.0.0.1\nregistry = {protocol}\n{more}\n"


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def blob_path(repository: str, body: Body | bytes) -> str:
    return f"/v2/{repository}/blobs/sha256:{hashlib.sha256(body[:]).hexdigest()}"


class Registry:
    """As Docker Hub does, it answers HEAD itself, and GET with a redirect."""

    def __init__(self, front: Origin, store: Origin) -> None:
        self.front, self.store = front, store
        self.tokens: dict[str, set[str]] = {}  # of the repositories that are not public
        self.signatures: list[str] = []
        self.redirects_head = False
        self._blobs: dict[str, Resource] = {}
        front.otherwise = self._answer

    def push(self, repository: str, body: Body | bytes,
             headers: Mapping[str, object] | None = None) -> tuple[str, Resource]:
        """Returns the blob's URL, and the file to which that redirects."""
        path = blob_path(repository, body)
        file = self._blobs[path] = self.store.serve(f"/data{path}", body, headers or {})
        return self.front.url(path), file

    def _answer(self, request: Exchange) -> None:
        repository = request.path.removeprefix("/v2/").partition("/blobs/")[0]
        token = (request["Authorization"] or "").removeprefix("Bearer ")
        file = self._blobs.get(request.path)
        if token not in self.tokens.get(repository, {token}):
            request.reply(401, {"WWW-Authenticate": 'Bearer realm="login"'}, b"who are you?")
        elif not file:
            request.reply(404, body=b"no such blob")
        elif request.method == "HEAD" and not self.redirects_head:
            request.reply(200, {"ETag": '"the registry\'s own"'}, file.body)
        else:
            self.signatures.append(secrets.token_hex(16))
            request.reply(307, {"Location": f"{file.url}?signature={self.signatures[-1]}",
                                "Cache-Control": "public, max-age=31536000"})
