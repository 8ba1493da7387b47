"""Headless Chromium, driven through its DevTools pipe."""

import json
import os
import select
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Any

from harness import DEADLINE, wait_until

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
         "--disable-background-networking", "--disable-component-update", "--disable-sync",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-dev-shm-usage",
         "--remote-debugging-pipe"]
KEY_CODES = {"Tab": 9, "Enter": 13, "Escape": 27, "Home": 36, "ArrowLeft": 37, "ArrowRight": 39}


class Browser:
    """One tab. `events` holds all that it has reported since the page was opened."""

    def __init__(self, profile: Path) -> None:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        assert program, "chromium is not on PATH"
        flags = FLAGS + ["--no-sandbox"] * (os.geteuid() == 0)  # it does not start as root without
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", program, *flags,
             f"--user-data-dir={profile}", "about:blank"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, start_new_session=True)
        self._input, self._calls = b"", 0
        self._session: dict[str, str] = {}
        self.events: list[Any] = []
        self._open_tab()

    def use_proxy(self, url: str) -> None:
        """Moves to a new tab with a cache of its own, which uses the proxy even for loopback."""
        self._session = {}
        self._open_tab(**self.call("Target.createBrowserContext", proxyServer=url,
                                   proxyBypassList="<-loopback>"))

    def _open_tab(self, **context: str) -> None:
        target = self.call("Target.createTarget", url="about:blank", **context)
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")

    def close(self) -> None:
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()

    def call(self, method: str, **params: object) -> Any:
        assert self._process.stdin
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._calls:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self) -> Any:
        assert self._process.stdout
        while b"\0" not in self._input:
            assert select.select([self._process.stdout], [], [], DEADLINE)[0], "chromium hangs"
            assert (piece := self._process.stdout.read(1 << 20)), "chromium has ended"
            self._input += piece
        message, _, self._input = self._input.partition(b"\0")
        return json.loads(message)

    def open(self, url: str, width: int = 1280, scheme: str = "light") -> None:
        self.resize(width, 800)
        self.call("Emulation.setEmulatedMedia",
                  features=[{"name": "prefers-color-scheme", "value": scheme}])
        self.events.clear()
        self.call("Page.navigate", url=url)
        wait_until(lambda: self.reported("Page.loadEventFired"), "the page has loaded")

    def resize(self, width: int, height: int) -> None:
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height,
                  deviceScaleFactor=1, mobile=False)

    def reported(self, method: str) -> list[Any]:
        self.call("Browser.getVersion")  # takes in the events that are waiting
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, script: str) -> Any:
        reply = self.call("Runtime.evaluate", expression=script, returnByValue=True,
                          awaitPromise=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def text(self, selector: str) -> str:
        return str(self.evaluate(f"document.querySelector({json.dumps(selector)}).innerText"))

    def await_text(self, selector: str, part: str) -> None:
        wait_until(lambda: part in self.text(selector), f"{selector} shows {part!r}")

    def type(self, text: str) -> None:
        self.call("Input.insertText", text=text)

    def press(self, *keys: str) -> None:
        for key in keys:
            event = {"key": key, "code": key, "windowsVirtualKeyCode": KEY_CODES[key]}
            self.call("Input.dispatchKeyEvent", type="keyDown", text="\r" * (key == "Enter"),
                      **event)
            self.call("Input.dispatchKeyEvent", type="keyUp", **event)
