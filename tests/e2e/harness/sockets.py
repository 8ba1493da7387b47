"""Questions and tricks below the level of HTTP."""

import socket
import struct

NETLINK_SOCK_DIAG, SOCK_DIAG_BY_FAMILY, REQUEST = 4, 20, 1


def family_of(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def unread_bytes(connection: socket.socket) -> int:
    """How much that was sent on a loopback connection its other end has not read (sock_diag)."""
    near, far = connection.getsockname(), connection.getpeername()
    addresses = [socket.inet_pton(connection.family, end[0]) for end in (far, near)]
    question = (struct.pack("BBxxi", connection.family, socket.IPPROTO_TCP, -1)
                + struct.pack("!HH16s16sIq", far[1], near[1], *addresses, 0, -1))
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_SOCK_DIAG) as kernel:
        kernel.send(struct.pack("IHH8x", 16 + len(question), SOCK_DIAG_BY_FAMILY, REQUEST)
                    + question)
        answer = kernel.recv(4096)
    assert struct.unpack_from("H", answer, 4)[0] == SOCK_DIAG_BY_FAMILY, "the other end is gone"
    return int(struct.unpack_from("I", answer, 72)[0])


def black_hole(host: str, port: int) -> list[socket.socket]:
    """A listener whose queue is full, so that the kernel ignores further attempts to connect."""
    listener = socket.create_server((host, port), family=family_of(host), backlog=0)
    return [listener, socket.create_connection((host, port))]
