"""A set of distinct files, for tests that fill the store and then ask for all of it again."""

import itertools
from typing import Iterable

from .bodies import KIB, MIB, Body
from .origin import Origin, Resource
from .proxy import Proxy

MIXED_SIZES = (6 * KIB,) * 30 + (200 * KIB,) * 10 + (3 * MIB,)

_numbers = itertools.count()


class Catalogue:
    def __init__(self, origin: Origin, sizes: Iterable[int] = MIXED_SIZES) -> None:
        self.files = [origin.serve(f"/catalogue/{number}", Body(size, seed=number))
                      for size, number in zip(sizes, _numbers)]

    def fetch(self, proxy: Proxy) -> list[str]:
        """Checks every body, and returns where each came from."""
        sources = []
        with proxy.connect() as client:
            for file in self.files:
                reply = client.get(file.url)
                assert reply.status == 200 and reply.body == file.body, f"wrong reply: {reply}"
                sources.append(reply.source)
        return sources

    def store(self, proxy: Proxy) -> None:
        """Fetches every file, and waits until the store has taken them all."""
        self.fetch(proxy)
        proxy.settle()

    def cached(self, proxy: Proxy) -> list[Resource]:
        """The files that are hits. The others are not fetched, so nothing is evicted."""
        return [file for file in self.files
                if proxy.get(file.url, {"Cache-Control": "only-if-cached"}).status == 200]

    def assert_on_disk(self, proxy: Proxy) -> None:
        """Every file is a disk hit, and no part of any comes from the origin."""
        asked = sum(len(file.requests) for file in self.files)
        sources = self.fetch(proxy)
        assert sources == ["disk"] * len(self.files), sources
        assert sum(len(file.requests) for file in self.files) == asked
