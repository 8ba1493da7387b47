"""Ports that nobody else will take, even while the server that uses one is being restarted."""

import random
import socket

# Below the range from which the kernel picks the ports of outgoing connections.
FIRST, LAST = 20000, 32000

_claims: list[socket.socket] = []


def reserve_port() -> int:
    """Claims a port among all test processes by binding an abstract socket named after it."""
    while True:
        port = random.SystemRandom().randint(FIRST, LAST)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0wisecache-e2e-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return port


def release_ports() -> None:
    while _claims:
        _claims.pop().close()
