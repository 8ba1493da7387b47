"""What the end-to-end tests are written with. The fixtures are in conftest.py."""

from .bodies import GIB, KIB, MIB, Body
from .build import ROOT, SANITIZER, measures_memory, sized
from .client import Client, Reply
from .dns import Dns
from .lab import Lab
from .namespace import add_address, in_namespace
from .origin import FRESH, STALE, Exchange, Origin, Resource
from .proxy import Proxy
from .waiting import DEADLINE, Gate, in_background, in_parallel, wait_until
from .wire import Truncated, chunk, http_date

__all__ = [
    "DEADLINE", "FRESH", "GIB", "KIB", "MIB", "ROOT", "SANITIZER", "STALE",
    "Body", "Client", "Dns", "Exchange", "Gate", "Lab", "Origin", "Proxy", "Reply", "Resource",
    "Truncated", "add_address", "chunk", "http_date", "in_background", "in_namespace",
    "in_parallel", "measures_memory", "sized", "wait_until",
]
