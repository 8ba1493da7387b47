"""The store's state, room and redundancy, as an operator finds them out."""

from pathlib import Path

from .bodies import KIB
from .catalogue import Catalogue
from .origin import Origin
from .proxy import Proxy
from .waiting import wait_until

FILE_SIZE = 500 * KIB


def state(proxy: Proxy) -> str:
    return proxy.status()["storage"]["state"]


def await_state(proxy: Proxy, wanted: str) -> None:
    wait_until(lambda: state(proxy) == wanted, f"the store is {wanted}")


def capacity(proxy: Proxy) -> int:
    return proxy.status()["storage"]["capacity_bytes"]


def store_share(proxy: Proxy, origin: Origin, share: float) -> Catalogue:
    """Stores new files that add up to this share of the capacity."""
    catalogue = Catalogue(origin, [FILE_SIZE] * int(share * capacity(proxy) / FILE_SIZE))
    catalogue.store(proxy)
    return catalogue


def assert_all_survive_the_loss_of(member: Path, proxy: Proxy, *catalogues: Catalogue) -> None:
    proxy.stop()
    member.unlink()
    proxy.start()
    for catalogue in catalogues:
        catalogue.assert_on_disk(proxy)
