"""Seeded crowds of ranges and downloads, from servers that agree on nothing but the length."""

import random

import pytest

from harness import FRESH, MIB, STALE, Body, Resource, Truncated, in_parallel, sized

pytestmark = [pytest.mark.threaded, pytest.mark.sized]

ETAGS = [None, '"a"', '"b"', 'W/"a"', "bare"]
DATES = [None, "Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT"]


def serve(origin, path, chance, bodies):
    """Each request goes to any of some servers. Only the same body ever has the same validator."""
    servers = []
    for number, body in enumerate(bodies):
        etag, date = chance.choice(ETAGS), chance.choice(DATES)
        if body is not bodies[0]:
            etag = f'"other {number}"'
        servers.append(Resource(path, body, {**chance.choice([FRESH, FRESH, STALE]), "ETag": etag,
                                             "Last-Modified": date}))
    turns, refuses_whole_slices = random.Random(chance.random()), chance.random() < 0.2

    def script(exchange):
        if refuses_whole_slices and (exchange["Range"] or "").endswith(f"-{2 * MIB - 1}"):
            return exchange.reply(403)
        turns.choice(servers)(exchange)

    return origin.on(path, script)


def download(proxy, url, chance, bodies):
    size = len(bodies[0])
    start = chance.choice([0, MIB, chance.randrange(size)]) % size
    end = chance.choice([size, chance.randrange(start, size) + 1])
    is_whole = (start, end) == (0, size)
    headers = None if is_whole else {"Range": f"bytes={start}-{end - 1}"}
    with proxy.connect() as client:
        reply = client.ask("GET", url, headers).read_head()
        assert reply.status == (200 if is_whole else 206), (url, headers, reply)
        try:
            reply.finish()
        except Truncated:
            assert bodies[0] is not bodies[-1], (url, headers, reply)
            end = start + len(reply.body)
    is_one_version = any(reply.body == body[start:end] for body in bodies)
    assert is_one_version, (url, headers, reply)


@pytest.mark.parametrize("versions", [1, 2])
@pytest.mark.parametrize("disks", [0, 4])
def test_a_reply_is_of_one_version_and_is_cut_only_if_there_are_two(lab, origin, versions, disks):
    proxy = lab.proxy({"cache.memory": "12M"}, disks=disks, disk_size="8M",
                      rules="[rule fixed]\npath = ^/fixed\nimmutable = yes\n")
    for seed in range(sized(4, 300)):
        chance = random.Random(f"{seed} {versions} {disks}")
        size = chance.choice([50_000, 3 * MIB, 5 * MIB + 77, 9 * MIB + 1])
        bodies = [Body(size)] * 2 + [Body(size, "other")] * (versions - 1)
        url = serve(origin, f"/{chance.choice(['fixed', 'plain'])}{seed}", chance, bodies)

        def browse(own_seed):
            own = random.Random(own_seed)
            for _ in range(3):
                download(proxy, url, own, bodies)

        in_parallel(browse, [chance.random() for _ in range(4)])
