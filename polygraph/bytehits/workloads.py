"""Seeded traces, made for a store of CAPACITY bytes."""

import itertools
import random
from collections.abc import Callable, Iterator

from .traces import Request, Trace

CAPACITY = 256 << 20
REQUESTS = 12_000
SMALLEST, LARGEST = 20 << 10, 4 << 20
ZIPF_EXPONENT = 0.9
GOLDEN_RATIO = (1 + 5 ** 0.5) / 2

ZIPF_FILES = 1300
ONE_TIME_SHARE = 0.3

SCAN_FILES = 300
REQUESTS_BETWEEN_SCANS = 1000
SCAN_BYTES = CAPACITY * 3 // 2

SHIFT_FILES = 1000
SHIFT_PERIOD = 1500
SHIFT_SHARE = 0.5


class Files:
    """A catalogue with Zipf's popularity, and an endless supply of files that nobody asked for."""

    def __init__(self, seed: int, count: int) -> None:
        self.random = random.Random(seed)
        self._numbers = itertools.count(1)
        self.catalogue = [self.new() for _ in range(count)]
        self._weights = list(itertools.accumulate(rank ** -ZIPF_EXPONENT
                                                  for rank in range(1, count + 1)))

    def new(self) -> Request:
        """Sizes are log-uniform, and evenly spread: a few top ranks must not decide the result."""
        number = next(self._numbers)
        place = number * GOLDEN_RATIO % 1
        return number, round(SMALLEST * (LARGEST / SMALLEST) ** place)

    def popular(self) -> Request:
        return self.random.choices(self.catalogue, cum_weights=self._weights)[0]


def zipf(seed: int) -> Iterator[Request]:
    files = Files(seed, ZIPF_FILES)
    while True:
        yield files.new() if files.random.random() < ONE_TIME_SHARE else files.popular()


def scan(seed: int) -> Iterator[Request]:
    files = Files(seed, SCAN_FILES)
    while True:
        yield from (files.popular() for _ in range(REQUESTS_BETWEEN_SCANS))
        scanned = 0
        while scanned < SCAN_BYTES:
            number, size = files.new()
            scanned += size
            yield number, size


def shift(seed: int) -> Iterator[Request]:
    files = Files(seed, SHIFT_FILES)
    while True:
        yield from (files.popular() for _ in range(SHIFT_PERIOD))
        for rank in files.random.sample(range(SHIFT_FILES), int(SHIFT_FILES * SHIFT_SHARE)):
            files.catalogue[rank] = files.new()


WORKLOADS: dict[str, Callable[[int], Iterator[Request]]] = {
    "zipf": zipf, "scan": scan, "shift": shift}


def generate(name: str, seed: int) -> Trace:
    return Trace(list(itertools.islice(WORKLOADS[name](seed), REQUESTS)))
