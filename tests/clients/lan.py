"""A proxy, and fresh machines that use it in one way."""

import json
from typing import TypeVar

from internet import Internet
from machine import Machine

M = TypeVar("M", bound=Machine)

MIRROR, CA = "mirror", "ca"  # as client-config calls the two ways


class Lan:
    def __init__(self, internet: Internet, rules: str, way: str) -> None:
        self.internet, self.way, self._machines = internet, way, 0
        settings = {"origin.ca_file": internet.certificate.file, "storage.queue_threshold": "off",
                    "cache.collapse_timeout": "10m", "log.access": "access.log"}
        self.https = internet.lab.https(settings, rules=rules)
        self.proxy = self.https.proxy

    def machine(self, kind: type[M], host: str) -> M:
        """It is set up as client-config says, if that knows the client."""
        self._machines += 1
        machine = kind(self.internet.lab.folder / f"machine{self._machines}", host,
                       self.internet.certificate.file.read_text())
        if machine.recipe:
            machine.follow(self._steps(machine.recipe))
        else:
            machine.use_proxy(self.https.url, self.https.ca_file)
        return machine

    def _steps(self, recipe: str) -> list[dict[str, str]]:
        result = self.proxy.command("client-config", "--json", recipe)
        assert result.returncode == 0, result.stderr
        way = json.loads(result.stdout)[self.way]
        assert not way["lacks"]
        return way["steps"]
