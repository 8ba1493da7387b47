"""Ideal caches, which spend every byte of their capacity on bodies."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Protocol

from .traces import Trace

# S3-FIFO's parameters are libCacheSim's defaults.
SMALL_SHARE = 0.1
GHOST_SHARE = 0.9
HITS_TO_PROMOTE = 2
HITS_MAX = 3


class Model(Protocol):
    def request(self, number: int, size: int) -> bool:
        """Returns whether it was a hit."""


class Queue:
    """Objects and their sizes, oldest first."""

    def __init__(self) -> None:
        self._sizes: OrderedDict[int, int] = OrderedDict()
        self.bytes = 0

    def push(self, number: int, size: int) -> None:
        self._sizes[number] = size
        self.bytes += size

    def pop(self) -> tuple[int, int]:
        number, size = self._sizes.popitem(last=False)
        self.bytes -= size
        return number, size

    def remove(self, number: int) -> bool:
        present = number in self._sizes
        self.bytes -= self._sizes.pop(number, 0)
        return present

    def push_within(self, number: int, size: int, capacity: int) -> None:
        if size <= capacity:
            self.push(number, size)
        while self.bytes > capacity:
            self.pop()


class Lru:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._queue = Queue()

    def request(self, number: int, size: int) -> bool:
        hit = self._queue.remove(number)
        self._queue.push_within(number, size, self._capacity)
        return hit


class S3Fifo:
    """Yang and others, "FIFO queues are all you need for cache eviction", SOSP 2023."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._small_capacity = int(capacity * SMALL_SHARE)
        self._small, self._main, self._ghosts = Queue(), Queue(), Queue()
        self._hits: dict[int, int] = {}  # of every object in the small or the main queue

    def request(self, number: int, size: int) -> bool:
        if number in self._hits:
            self._hits[number] = min(self._hits[number] + 1, HITS_MAX)
            return True
        if size < self._small_capacity:
            queue = self._main if self._ghosts.remove(number) else self._small
            self._make_room(size)
            queue.push(number, size)
            self._hits[number] = 0
        return False

    def _make_room(self, size: int) -> None:
        while self._small.bytes + self._main.bytes + size > self._capacity:
            if self._main.bytes > self._capacity - self._small_capacity or not self._small.bytes:
                self._evict_from_main()
            else:
                self._evict_from_small()

    def _evict_from_small(self) -> None:
        while self._small.bytes:
            number, size = self._small.pop()
            if self._hits[number] < HITS_TO_PROMOTE:
                del self._hits[number]
                self._ghosts.push_within(number, size, int(self._capacity * GHOST_SHARE))
                return
            self._hits[number] = 0
            self._main.push(number, size)

    def _evict_from_main(self) -> None:
        while True:
            number, size = self._main.pop()
            if not self._hits[number]:
                del self._hits[number]
                return
            self._hits[number] -= 1
            self._main.push(number, size)


MODELS: dict[str, Callable[[int], Model]] = {"LRU": Lru, "S3-FIFO": S3Fifo}


def missed_bytes(model: Model, trace: Trace) -> int:
    """Of the requests after the warm-up."""
    for number, size in trace.warm_up:
        model.request(number, size)
    return sum(size for number, size in trace.measured if not model.request(number, size))
