"""A real etcd of one member, with its data and log in a folder of its own."""

import base64
import json
import shutil
import signal
import subprocess
from pathlib import Path
from typing import Any, Sequence

from .build import ROOT
from .ports import reserve_port
from .proxy import DIES_WITH_US
from .waiting import DEADLINE, wait_until

PREFIX = "/wisecache/"
USER, PASSWORD, ROOT_PASSWORD = "wisecache", "password of the nodes", "password of root"


def encode(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def key_range(prefix: str) -> dict[str, str]:
    end = prefix[:-1] + chr(ord(prefix[-1]) + 1)
    return {"key": encode(prefix), "range_end": encode(end)}


class Etcd:
    """With `authentication`, the nodes' user may read and write under PREFIX and nothing else."""

    def __init__(self, folder: Path, host: str, launcher: Sequence[str], tls: bool,
                 client_certificates: bool, authentication: bool, flags: Sequence[str]) -> None:
        folder.mkdir()
        self.folder, self.host, self.launcher = folder, host, list(launcher)
        self.port = reserve_port()
        tls = tls or client_certificates
        authority = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if tls else 'http'}://{authority}:{self.port}"
        self.settings: dict[str, object] = {"cluster.etcd": self.url}
        self.process: subprocess.Popen[bytes] | None = None
        self._data, self._log_file = folder / "data", folder / "output.log"
        self._authentication = authentication
        self._has_users = False
        self._curl_flags: list[str | Path] = []
        peer = f"http://{authority}:{reserve_port()}"
        self._flags: list[str | Path] = [
            "--data-dir", self._data, "--listen-client-urls", self.url,
            "--advertise-client-urls", self.url, "--listen-peer-urls", peer,
            "--initial-advertise-peer-urls", peer, "--initial-cluster", f"default={peer}",
            "--heartbeat-interval", "20", "--election-timeout", "100", "--bcrypt-cost", "4",
            "--logger", "zap", "--log-level", "warn", *flags]
        if tls:
            self._use_tls(client_certificates)
        if authentication:
            (folder / "password").write_text(PASSWORD + "\n")
            self.settings |= {"cluster.etcd_user": USER,
                              "cluster.etcd_password_file": folder / "password"}

    def start(self) -> "Etcd":
        """After a stop or a kill, it has the same data."""
        assert not self.process
        program = shutil.which("etcd") or ROOT / ".deps/bin/etcd"
        with self._log_file.open("ab") as log:
            self.process = process = subprocess.Popen(
                [*DIES_WITH_US, *self.launcher, program, *self._flags],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        wait_until(lambda: process.poll() is not None or self._answers(), "etcd answers")
        assert process.poll() is None, f"etcd did not start:\n{self._log_file.read_text()}"
        if self._authentication and not self._has_users:
            self._add_users()
        return self

    def stop(self) -> None:
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def wipe(self) -> None:
        """Loses all its data. If it was running, it runs again afterwards."""
        was_running = self.process is not None
        self.close()
        if was_running:
            self.start()

    def close(self) -> None:
        if self.process:
            self.kill()
        shutil.rmtree(self._data, ignore_errors=True)
        self._has_users = False

    def keys(self, prefix: str = PREFIX) -> list[str]:
        reply = self.call("kv/range", {**key_range(prefix), "keys_only": True})
        return [base64.b64decode(pair["key"]).decode() for pair in reply.get("kvs", [])]

    def delete(self, prefix: str) -> None:
        self.call("kv/deleterange", key_range(prefix))

    def revision(self) -> int:
        """It rises with every write."""
        return int(self.call("kv/range", {"key": encode(PREFIX)})["header"]["revision"])

    def call(self, method: str, request: dict[str, Any]) -> Any:
        """Calls the JSON gateway, as root if there are users."""
        token = ""
        if self._has_users:
            login = self._post("auth/authenticate", {"name": "root", "password": ROOT_PASSWORD})
            token = json.loads(login)["token"]
        reply = json.loads(self._post(method, request, token))
        assert "error" not in reply, reply
        return reply

    def _post(self, method: str, request: dict[str, Any], token: str = "") -> str:
        """By curl under the launcher, so that it works in etcd's network namespace."""
        return subprocess.run(
            [*self.launcher, "curl", "-q", "-sg", "--noproxy", "*", "-m", str(DEADLINE),
             *self._curl_flags, "-H", f"Authorization: {token}", "-d", "@-",
             f"{self.url}/v3/{method}"],
            input=json.dumps(request), capture_output=True, text=True).stdout

    def _answers(self) -> bool:
        reply = self._post("kv/range", {"key": encode(PREFIX)})
        return '"header"' in reply or "user name is empty" in reply

    def _end(self, number: int) -> None:
        process, self.process = self.process, None
        assert process
        process.send_signal(number)
        try:
            process.wait(DEADLINE)
        finally:
            process.kill()
            process.wait()

    def _certify(self, name: str, *flags: str | Path) -> tuple[Path, Path]:
        """With users, the gateway refuses a client whose certificate has a common name."""
        certificate, key = self.folder / f"{name}.pem", self.folder / f"{name}.key"
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-days", "2", "-subj", f"/O={name}", "-keyout", key, "-out", certificate,
             *flags], check=True, capture_output=True)
        return certificate, key

    def _use_tls(self, client_certificates: bool) -> None:
        ca, ca_key = self._certify("ca")
        signed: list[str | Path] = ["-CA", ca, "-CAkey", ca_key]
        certificate, key = self._certify(
            "server", *signed, "-addext", f"subjectAltName=IP:{self.host},DNS:localhost")
        self._flags += ["--cert-file", certificate, "--key-file", key]
        self._curl_flags += ["--cacert", ca]
        self.settings["cluster.etcd_ca_file"] = ca
        if client_certificates:
            certificate, key = self._certify("client", *signed)
            self._flags += ["--client-cert-auth", "--trusted-ca-file", ca]
            self._curl_flags += ["--cert", certificate, "--key", key]
            self.settings |= {"cluster.etcd_cert_file": certificate, "cluster.etcd_key_file": key}

    def _add_users(self) -> None:
        for name, password in ("root", ROOT_PASSWORD), (USER, PASSWORD):
            self.call("auth/user/add", {"name": name, "password": password})
            self.call("auth/role/add", {"name": name})
            self.call("auth/user/grant", {"user": name, "role": name})
        self.call("auth/role/grant",
                  {"name": USER, "perm": {"permType": "READWRITE", **key_range(PREFIX)}})
        self.call("auth/enable", {})
        self._has_users = True
