"""A small store, and traffic that makes it evict whatever it may."""

import itertools

from .bodies import MIB, Body
from .lab import Lab
from .origin import Origin
from .proxy import Proxy, Settings

_numbers = itertools.count()


def small_store(lab: Lab, settings: Settings | None = None, *, size: str = "32M",
                rules: str = "") -> Proxy:
    """One member, to which no write is put off. By default there is no memory cache."""
    return lab.proxy({"storage.queue_threshold": "off", "cache.memory": 0, **(settings or {})},
                     disks=1, disk_size=size, rules=rules)


def churn(proxy: Proxy, origin: Origin, reads: int = 1) -> None:
    """Stores twice the store's capacity in new objects, and asks for each so many times."""
    body, client = Body(MIB), proxy.connect()
    for _ in range(2 * proxy.status()["storage"]["capacity_bytes"] // MIB):
        url = origin.serve(f"/churn/{next(_numbers)}", body).url
        for _ in range(reads):
            assert client.get(url).status == 200
    client.close()
