"""What the end-to-end tests are written with. The fixtures are in conftest.py."""

from .bodies import GIB, KIB, MIB, Body
from .build import ROOT, SANITIZER, measures_memory, sized
from .catalogue import Catalogue
from .client import Client, Reply
from .cluster import HASTY, Cluster, hold_copy
from .dns import Dns
from .etcd import Etcd
from .https import Https
from .lab import Lab
from .namespace import add_address, add_remote_host, in_namespace
from .network import Network
from .origin import FRESH, STALE, Exchange, Origin, Resource
from .proxy import Proxy, memory_growth_below
from .traffic import Traffic
from .waiting import DEADLINE, Gate, in_background, in_parallel, wait_until, wait_until_steady
from .wire import Truncated, chunk, http_date

__all__ = [
    "DEADLINE", "FRESH", "GIB", "HASTY", "KIB", "MIB", "ROOT", "SANITIZER", "STALE", "Body",
    "Catalogue", "Client", "Cluster", "Dns", "Etcd", "Exchange", "Gate", "Https", "Lab", "Network",
    "Origin", "Proxy", "Reply", "Resource", "Traffic", "Truncated", "add_address",
    "add_remote_host", "chunk", "hold_copy", "http_date", "in_background", "in_namespace",
    "in_parallel", "measures_memory", "memory_growth_below", "sized", "wait_until",
    "wait_until_steady",
]
