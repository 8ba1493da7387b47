"""Clients that keep the proxy busy in the background, and check every byte that they get."""

import itertools
import random
import threading
from typing import Sequence

from .bodies import KIB, MIB, Body
from .client import Client
from .origin import FRESH, Origin, Resource
from .proxy import Proxy
from .waiting import in_background, wait_until

CLIENTS = 3
SIZES = [100, 6 * KIB, 6 * KIB, 20 * KIB, 50 * KIB, 200 * KIB] * 5 + [MIB + 1]

_numbers = itertools.count()


class Traffic:
    """Within a `with` block, they ask for new files and for the `known` ones by turns."""

    def __init__(self, proxy: Proxy, origin: Origin, known: Sequence[Resource] = (),
                 stored: bool = True, only_known: bool = False) -> None:
        self._only_known = only_known
        self._proxy, self._origin, self._known = proxy, origin, known
        self._headers = FRESH if stored else {"Cache-Control": "no-store"}
        self._asked: list[Resource] = []
        self._replies: list[None] = []
        self._ending, self._crashing = threading.Event(), threading.Event()

    def __enter__(self) -> "Traffic":
        self._clients = [in_background(self._run) for _ in range(CLIENTS)]
        self.await_replies(CLIENTS)
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        for client in self._clients:
            client.result()

    def await_replies(self, more: int) -> None:
        goal = len(self._replies) + more
        wait_until(lambda: len(self._replies) >= goal or any(c.done() for c in self._clients),
                   f"{more} more replies have come")

    def expect_a_crash(self) -> None:
        self._crashing.set()

    def ask_again(self) -> None:
        """Checks every new file once more, the latest first."""
        with Client(self._proxy.host, self._proxy.port) as client:
            for file in reversed(self._asked):
                self._check(client, file)

    def _run(self) -> None:
        try:
            with Client(self._proxy.host, self._proxy.port) as client:
                while not self._ending.is_set():
                    if not self._only_known:
                        self._check(client, self._new_file())
                    if self._known:
                        self._check(client, random.choice(self._known))
        except ConnectionError:
            if not self._crashing.is_set():
                raise

    def _new_file(self) -> Resource:
        number = next(_numbers)
        body = Body(SIZES[number % len(SIZES)], f"traffic {number}")
        self._asked.append(file := self._origin.serve(f"/traffic/{number}", body, self._headers))
        return file

    def _check(self, client: Client, file: Resource) -> None:
        reply = client.get(file.url)
        assert reply.status == 200 and reply.body == file.body, f"wrong reply: {reply}"
        self._replies.append(None)
