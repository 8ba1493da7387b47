"""Real container clients. `pull` returns the digests of all the blobs that it has received."""

import json
import subprocess

from image_registry import PASSWORDS, Image
from machine import Machine

from harness import wait_until
from harness.apt import sha256
from harness.proxy import DIES_WITH_US

# They would change the system, and pulling needs none of them.
CONTAINERD_PLUGINS = ["grpc.v1.cri", "internal.v1.opt", "monitor.v1.cgroups", *(
    f"snapshotter.v1.{name}" for name in ("aufs", "btrfs", "devmapper", "overlayfs", "zfs"))]


def digests(blobs: list[bytes]) -> set[str]:
    return {f"sha256:{sha256(blob)}" for blob in blobs}


class Skopeo(Machine):
    recipe = "podman"

    def install(self):
        """As root, it would keep a cache under /var."""
        self.environment.update(REGISTRY_AUTH_FILE=str(self.folder / "auth.json"),
                                _CONTAINERS_ROOTLESS_UID="1000")

    def command(self, *arguments):
        settings = b"".join(self.read("etc/containers/registries.conf.d/*"))
        (self.folder / "registries.conf").write_bytes(settings)
        return ["skopeo", "--registries-conf=registries.conf", "--insecure-policy", *arguments]

    def log_in(self, user, *server):
        self.run(*self.command("login", "-u", user, "-p", PASSWORDS[user], *server or [self.host]))

    def push(self, image: Image, name):
        self.run(*self.command("copy", f"oci:{image.folder}", f"docker://{self.host}/{name}"))

    def pull(self, name):
        self.run(*self.command("copy", f"docker://{self.host}/{name}", "dir:pulled"))
        return digests(self.read("pulled/*"))


class Containerd(Machine):
    recipe = "containerd"
    login: list[str] = []

    def log_in(self, user):
        self.login = ["--user", f"{user}:{PASSWORDS[user]}"]

    def pull(self, name):
        socket = self.folder / "socket"
        disabled = json.dumps([f"io.containerd.{plugin}" for plugin in CONTAINERD_PLUGINS])
        config = self.add_to("daemon.toml", (
            f'version = 2\nroot = "{self.folder}/root"\nstate = "{self.folder}/state"\n'
            f'disabled_plugins = {disabled}\n[grpc]\naddress = "{socket}"\n'))
        daemon = subprocess.Popen([*DIES_WITH_US, "containerd", "--log-level=error", "-c", config],
                                  env=self.environment)
        try:
            wait_until(socket.exists, "containerd listens")
            self.run("ctr", "--address", socket, "content", "fetch", *self.login,
                     "--hosts-dir", self.folder / "etc/containerd/certs.d", f"{self.host}/{name}")
        finally:
            daemon.kill()
            daemon.wait()
        return digests(self.read("root/*/blobs/sha256/*"))
