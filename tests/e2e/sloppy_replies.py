"""Generates sloppy replies, by applying a few quirks each to a clean one."""

import gzip
import random
from dataclasses import dataclass, field
from typing import Callable, Iterator


@dataclass
class Draft:
    """`{n}` in `framing` is the body's length."""

    body: str
    before: str = ""
    status_line: str = "HTTP/1.1 200 OK"
    lines: list[str] = field(default_factory=list)
    mark: str = "X-Mark: one two"  # the field whose value the clients report
    framing: str = "Content-Length: {n}"
    is_gzipped: bool = False
    chunk: str | None = None  # the form of each chunk, if there are any
    last_chunk: str = "0\r\n\r\n"
    line_ends: tuple[str, ...] = ("\r\n",)
    head_end: str | None = None
    after: str = ""

    def write(self, chance: random.Random) -> bytes:
        lines = ["Content-Type: text/plain", "Cache-Control: max-age=600", self.mark, *self.lines]
        lines += [self.framing.format(n=len(self.body))] * bool(self.framing)
        chance.shuffle(lines)
        head = "".join(line + chance.choice(self.line_ends) for line in [self.status_line, *lines])
        head += chance.choice(self.line_ends) if self.head_end is None else self.head_end
        body = self.body
        if self.is_gzipped:
            body = gzip.compress(body.encode(), mtime=0).decode("latin-1")
        if self.chunk:
            cut = chance.randrange(len(body) + 1)
            body = "".join(self.chunk.format(n=len(part), data=part)
                           for part in (body[:cut], body[cut:]) if part) + self.last_chunk
        return (self.before + head + body + self.after).encode("latin-1")


Quirk = Callable[[Draft], object]


def sets(**members: object) -> Quirk:
    return lambda draft: vars(draft).update(members)


def adds(*lines: str) -> Quirk:
    return lambda draft: draft.lines.extend(lines)


def chunked(framing: str = "Transfer-Encoding: chunked", chunk: str = "{n:x}\r\n{data}\r\n",
            **members: object) -> Quirk:
    return sets(framing=framing, chunk=chunk, **members)


# A reply gets at most one quirk of each group.
GROUPS: list[list[Quirk]] = [
    [sets(before=text) for text in [
        "\r\n", "\n", "\r\n\r\n", " ", "\xef\xbb\xbf", "\0", "x\n\n", "HTTP/1.1 100 Continue\n\n",
        "HTTP/1.1 102 Processing\r\n\r\n" * 40, "HTTP/1.1 103\r\nLink : </a>\r\n\r\n"]],
    [sets(status_line=text) for text in [
        "HTTP/1.1 200", "HTTP/1.1 200 ", "HTTP/1.1  200  OK", "HTTP/1.1 200OK", "http/1.1 200 ok",
        "HTTP/1.1 404\tNot Found", "HTTP/1.1 200 \xe9\x01\x7f", "HTTP/1.2 200 OK",
        "HTTP/2.0 403 Forbidden", "HTTP/1.1 999 Denied", "HTTP/1.1 500.13 Too Busy",
        "HTTP/1.1 0200 OK", "HTTP/1.1 OK", "HTTP/1.1"]],
    [sets(line_ends=ends) for ends in [("\n",), ("\n", "\r\n"), ("\n", "\r\n", "\r\n")]],
    [sets(mark=text) for text in [
        "X-Mark : one", "X-Mark\t:one", "X-Mark:one", "X-Mark:", "X-Mark: one\r\n two",
        "X-Mark: one\n\ttwo\n\t three", "X-Mark:\r\n one", "X-Mark: one\r\n ", "X-Mark: one\x01two",
        "X-Mark: one\x7f", "X-Mark: caf\xe9", "X-Mark: one\r", "x-MARK: \t one \t"]],
    [adds(text) for text in [
        "Hosted by Example: yes", "no colon", ": no name", "N\xe4me: a", "X(1): a", "X\x01: a",
        "X: a\rb", "X: a\0b", "HTTP/1.1 200 OK", "<b>Warning</b>: in line 3", "Cache Control: no",
        "Expires: never", "Date: today", "ETag: bare", "Vary: \x01", "Age: -1", "Connection: ,",
        "Content-Encoding: none", "X: " + "x" * 70_000]]
    + [adds(*[f"X-{number}: a" for number in range(1000)]),
       adds(*[f"X-{number}: {'x' * 1000}" for number in range(200)])],
    [sets(framing=text) for text in [
        "", "Content-Length: {n}\r\nContent-Length: {n}", "Content-Length: {n}, {n}",
        "Content-Length: 000{n}", "Content-Length:\t{n} ", "Content-Length : {n}",
        "Content-Length:\r\n {n}", "Content-Length: +{n}", "Content-Length: {n} bytes",
        "Content-Length: -1", "Content-Length:", "Content-Length: unknown", "Content-Length {n}",
        "Content-Length: 99999999999999999999", "Content-Length: 3", "Content-Length: 1{n}",
        "Transfer-Encoding: identity", "Transfer-Encoding:", "Transfer-Encoding: none",
        "Transfer-Encoding: identity\r\nContent-Length: {n}",
        "Transfer-Encoding: binary\r\nContent-Length: {n}"]]
    + [sets(status_line=text, **members) for text, members in [
        ("HTTP/1.0 200 OK", {}), ("HTTP 200 OK", {}), ("HTTP/1 200 OK", {}), ("HTTP/2 200", {}),
        ("HTTP/0.9 200 OK", {"framing": ""}), ("HTTP/1.1 204 No Content", {"body": ""}),
        ("HTTP/1.1 204 No Content", {"body": "", "framing": "Content-Length: 7"}),
        ("HTTP/1.1 204 No Content", {"body": "", "framing": "Transfer-Encoding: chunked"})]]
    + [sets(after=text) for text in ["\r\n", "\0", "HTTP/1.1 200 OK\r\n\r\nmore"]]
    + [sets(body="", framing=text, head_end="") for text in ["", "Content-Length: 0"]]
    + [chunked(framing=text) for text in [
        "Transfer-Encoding: CHUNKED ", "Transfer-Encoding: chunked\r\nContent-Length: 3",
        "Content-Length: {n}\r\nTransfer-Encoding: chunked", "Transfer-Encoding: chunked, chunked",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked", "Transfer-Encoding: ,chunked",
        "Transfer-Encoding: identity, chunked", "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding: gzip, chunked"]]
    + [chunked(framing="Transfer-Encoding: gzip, chunked", is_gzipped=True),
       sets(framing="Transfer-Encoding: gzip", is_gzipped=True)]
    + [chunked(chunk=text) for text in [
        "{n:x}\n{data}\n", "{n:X}\r\n{data}\n", "{n:08x}\r\n{data}\r\n", "{n:x}  \r\n{data}\r\n",
        "{n:x};a=\"b\r\n{data}\r\n", "{n:x};\x01\r\n{data}\r\n", "{n:x} junk\r\n{data}\r\n",
        "{n:x}\r\r\n{data}\r\r\n", "{n:x};" + "x" * 10_000 + "\r\n{data}\r\n",
        "{n:x}\r\n{data}more\r\n", "0x{n:x}\r\n{data}\r\n"]]
    + [chunked(last_chunk=text) for text in [
        "0\n\n", "000;a\r\n\r\n", "0\r\nA: b\r\n c\r\n\r\n", "0\r\nno colon\r\n\r\n", "0\r\n",
        "0\r\nContent-Length: 1\r\n\r\n", "0\r\n\r\n\r\n", ""]],
]

# What at least one client may show differently. The names are those in docs/compatibility.md.
EXCEPTIONS: dict[str, list[Quirk]] = {
    "Lengths that disagree": [sets(framing="Content-Length: 3\r\nContent-Length: {n}")],
    "Framing that the two clients read differently": [
        chunked(status_line="HTTP/1.0 200 OK"), chunked(framing="Transfer-Encoding : chunked"),
        sets(framing="Content-Length: 3x"), sets(status_line="HTTP/1.1 204 No Content"),
        sets(line_ends=("\r\r\n",)), chunked(status_line="HTTP/2 200")],
    "A compression as the last transfer coding": [
        chunked(framing="Transfer-Encoding: chunked, gzip")],
    "A status outside 100 to 999": [sets(status_line="HTTP/1.1 2000 OK")],
    "`ICY 200 OK`": [sets(status_line="ICY 200 OK", framing="")],
}


@dataclass
class Case:
    raw: bytes
    exception: str | None


def generate(seed: int, count: int) -> list[Case]:
    """Each quirk alone, and then mixtures."""
    chance = random.Random(seed)

    def case(quirks: list[Quirk], exception: str | None = None) -> Case:
        draft = Draft("text " + "".join(chance.choices("abc \r\n0", k=chance.randrange(300))))
        for quirk in quirks:
            quirk(draft)
        return Case(draft.write(chance), exception)

    def cases() -> Iterator[Case]:
        yield from (case([quirk], name) for name in EXCEPTIONS for quirk in EXCEPTIONS[name])
        yield from (case([quirk]) for group in GROUPS for quirk in group)
        while True:
            yield case([chance.choice(group) for group in GROUPS if chance.random() < 0.4])

    return [case for _, case in zip(range(count), cases())]
