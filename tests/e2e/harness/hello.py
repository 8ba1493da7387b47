"""ClientHellos that no client on this machine sends."""

import contextlib
import ssl

ECH = 0xfe0d


def client_hello(name: str | None, protocols: tuple[str, ...] = (), extension: int | None = None,
                 record_size: int = 16384) -> bytes:
    """OpenSSL's, with one more extension if asked, and cut into records of that size."""
    context, output = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    if protocols:
        context.set_alpn_protocols(protocols)
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), output, server_hostname=name).do_handshake()
    body, at = output.read()[9:], 34
    for width in 1, 2, 1:  # the session's ID, the cipher suites and the compression methods
        at += width + int.from_bytes(body[at:at + width], "big")
    more = extension.to_bytes(2, "big") + _vector(b"opaque", 2) if extension else b""
    message = b"\x01" + _vector(body[:at] + _vector(body[at + 2:] + more, 2), 3)
    return b"".join(b"\x16\x03\x01" + _vector(message[start:start + record_size], 2)
                    for start in range(0, len(message), record_size))


def _vector(data: bytes, width: int) -> bytes:
    return len(data).to_bytes(width, "big") + data
