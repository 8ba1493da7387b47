"""Which build is under test. e2e.mk says so through the environment."""

import os
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

ROOT = Path(__file__).resolve().parents[3]
BINARY = ROOT / os.environ.get("WISECACHE", "build/wisecache")
PRELOAD = f"{BINARY.parent}/tests/e2e/slow_disk.so {os.environ.get('E2E_PRELOAD', '')}"
SANITIZER = os.environ.get("SANITIZE", "")
LONG = bool(os.environ.get("E2E_LONG"))

# Sanitizers keep freed memory and add their own, so the resident size says nothing under them.
measures_memory = not SANITIZER


def sized(normal: T, long: T) -> T:
    """Chooses between a test's quick form and its full-size form."""
    return long if LONG else normal
