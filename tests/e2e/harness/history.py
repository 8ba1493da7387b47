"""The dashboard's history, as a stopped proxy has left it."""

import re
from pathlib import Path

from .proxy import Proxy


def history_file(proxy: Proxy) -> Path:
    return proxy.folder / "state" / "history.json"


def age_history(proxy: Proxy, days: int) -> None:
    """Makes all of it so much older."""
    path = history_file(proxy)
    path.write_text(re.sub(r'(?<=_ms":)\d+', lambda time: str(int(time[0]) - days * 86400000),
                           path.read_text()))
