"""The fixtures. A test that needs other settings or more servers asks `lab` for them."""

import socket
from pathlib import Path
from typing import Iterator

import pytest

from harness import Catalogue, Dns, Gate, Lab, Origin, Proxy


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Lab]:
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture
def origin(lab: Lab) -> Origin:
    return lab.origin()


@pytest.fixture
def proxy(lab: Lab) -> Proxy:
    """Two loops, four members, and otherwise the default settings."""
    return lab.proxy()


@pytest.fixture
def catalogue(proxy: Proxy, origin: Origin) -> Catalogue:
    """It is stored, and the proxy is stopped."""
    catalogue = Catalogue(origin)
    catalogue.store(proxy)
    proxy.stop()
    return catalogue


@pytest.fixture
def dns(lab: Lab) -> Dns:
    return lab.dns


@pytest.fixture
def gate() -> Gate:
    return Gate()


@pytest.fixture
def ipv6() -> str:
    """The IPv6 loopback address."""
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError as error:
        pytest.skip(f"there is no IPv6 loopback: {error}")
    return "::1"
