"""skopeo and containerd, against the real docker-registry."""

from pathlib import Path

import pytest
from image_clients import Containerd, Skopeo, digests
from image_registry import OCI, PASSWORDS, Image, ImageRegistry
from lan import CA, MIRROR, Lan
from registries import basic

from harness import MIB, Client, Reply, in_background

PUBLIC, PRIVATE = "alice/public", "alice/private"
ACCEPT = {"Accept": f"{OCI}.manifest.v1+json"}


class Site(Lan):
    """Alice pushes through the decrypting proxy, whichever way the others pull."""

    def __init__(self, internet, registry, way):
        rules = (f"[rule images]\nhost = {registry.name}\ndecrypt = yes\nregistry = oci\n"
                 f"[rule tokens]\nhost = {registry.tokens.name}\ndecrypt = yes\n")
        super().__init__(internet, rules, CA)
        self.registry, self.mirror = registry, self.proxy.url.removeprefix("http://")
        self._alice = self.user(Skopeo, "alice")
        self.way = way

    def user(self, kind, name=None):
        machine = self.machine(kind, self.registry.name)
        if name and kind is Skopeo and self.way == MIRROR:
            machine.log_in(name, "--tls-verify=false", self.mirror)
        elif name:
            machine.log_in(name)
        return machine

    def push(self, repository, seed="first"):
        image = Image(self.internet.lab.folder / seed, seed)
        self._alice.push(image, f"{repository}:latest")
        return image

    def pull_token(self, user, repository):
        return self.registry.tokens.issue(user, f"repository:{repository}:pull")

    def send(self, path, token, fields={}, method="GET") -> Client:
        fields = {**ACCEPT, "Authorization": token and f"Bearer {token}", **fields}
        client = (self.proxy.connect() if self.way == MIRROR
                  else self.https.connect(f"{self.registry.name}:443"))
        return client.ask(method, f"/v2/{path}", fields)

    def ask(self, path, token, fields={}, method="GET") -> Reply:
        with self.send(path, token, fields, method) as client:
            return client.read_reply(method)

    def intrusions(self, image):
        """Paths and tokens with which Bob, or nobody in particular, asks for a private image."""
        alices = self.pull_token("alice", PRIVATE)
        wrong_tokens = [None, "nonsense", alices[:-8] + "A" * 8, self.pull_token(None, PRIVATE),
                        self.pull_token("bob", PRIVATE), self.pull_token("bob", "bob/own"),
                        self.pull_token("alice", PUBLIC)]
        parts = ["manifests/latest", f"manifests/{image.digest}",
                 *(f"blobs/{digest}" for digest in image.blobs)]
        return [(f"{PRIVATE}/{part}", token) for part in parts for token in wrong_tokens] + [
            (f"{other}/{part}", self.pull_token("bob", other))
            for part in parts for other in ("bob/own", PUBLIC)]


@pytest.fixture
def registry(internet):
    registry = ImageRegistry(internet)
    yield registry
    registry.close()


@pytest.fixture(params=[MIRROR, CA])
def site(request, internet, registry):
    return Site(internet, registry, request.param)


def assert_refused(reply, image):
    assert reply.status in (401, 404), reply
    assert "Location" not in reply
    assert not any(blob[:64] in reply.body for blob in image.blobs.values())


@pytest.mark.parametrize("redirects_head", [True, False], ids=["head-307", "head-200"])
@pytest.mark.parametrize("repository, user", [(PUBLIC, None), (PRIVATE, "alice")])
@pytest.mark.parametrize("client", [Skopeo, Containerd])
def test_a_second_machine_takes_99_percent_from_the_cache(
        site, registry, client, repository, user, redirects_head):
    registry.redirects_head = redirects_head
    image = site.push(repository)
    assert site.user(client, user).pull(f"{repository}:latest") >= set(image.blobs)
    cold = registry.blob_bytes_sent()
    assert cold > 3 * MIB
    site.proxy.settle()
    site.proxy.restart()
    assert site.user(client, user).pull(f"{repository}:latest") >= set(image.blobs)
    assert registry.blob_bytes_sent() - cold <= cold / 100


@pytest.mark.parametrize("client", [Skopeo, Containerd])
def test_a_tag_that_has_moved_gives_the_new_image(site, client):
    for seed in "first", "second":
        image = site.push(PUBLIC, seed)
        assert site.user(client).pull(f"{PUBLIC}:latest") >= set(image.blobs)


@pytest.mark.parametrize("names_registry", [True, False], ids=["by-prefix", "by-default"])
def test_the_mirror_takes_pushes_and_pulls_under_its_own_name(internet, registry, names_registry):
    site, image = Site(internet, registry, MIRROR), Image(internet.lab.folder / "image", "pushed")
    prefix = f"{registry.name}/" if names_registry else ""
    name, alice = f"docker://{site.mirror}/{prefix}{PRIVATE}:latest", site.user(Skopeo, "alice")
    alice.run(*alice.command("copy", "--dest-tls-verify=false", f"oci:{image.folder}", name))
    alice.run(*alice.command("copy", "--src-tls-verify=false", name, "dir:pulled"))
    assert digests(alice.read("pulled/*")) >= set(image.blobs)


def test_a_wrong_password_is_refused(site, registry):
    machine = site.user(Skopeo)
    host = registry.name if site.way == CA else site.mirror
    result = machine.attempt(*machine.command(
        "login", "--tls-verify=false", "-u", "alice", "-p", PASSWORDS["bob"], host))
    assert result.returncode != 0 and "invalid username/password" in result.stderr


def test_a_cached_private_image_stays_private(site, registry):
    image = site.push(PRIVATE)
    site.user(Skopeo, "alice").pull(f"{PRIVATE}:latest")
    site.proxy.settle()
    for user in "bob", None:
        machine = site.user(Skopeo, user)
        with pytest.raises(AssertionError, match="denied|unauthorized"):
            machine.pull(f"{PRIVATE}:latest")
        assert not machine.read("pulled/[0-9a-f]*")
    for path, token in site.intrusions(image):
        for fields in {}, {"Range": "bytes=0-99"}, {"If-None-Match": "*"}:
            assert_refused(site.ask(path, token, fields), image)
        assert_refused(site.ask(path, token, method="HEAD"), image)
        assert site.ask(path, token, {"Cache-Control": "only-if-cached, max-stale"}).status >= 400
    before = registry.blob_bytes_sent()
    site.user(Skopeo, "alice").pull(f"{PRIVATE}:latest")
    assert registry.blob_bytes_sent() == before


def test_a_cached_private_image_stays_private_while_the_registry_is_down(site, internet):
    image = site.push(PRIVATE)
    site.user(Skopeo, "alice").pull(f"{PRIVATE}:latest")
    site.proxy.settle()
    internet.go_down()
    for path, token in site.intrusions(image):
        assert site.ask(path, token).status in (502, 504)


@pytest.mark.parametrize("held_at", [None, 2 * MIB], ids=["before-the-head", "in-the-body"])
def test_only_the_right_token_joins_a_fetch_under_way(site, registry, held_at):
    image = site.push(PRIVATE)
    layer, path = registry.stored(image.large_layer), f"{PRIVATE}/blobs/{image.large_layer}"
    gate, machine = layer.hold(held_at), site.user(Skopeo, "alice")
    pull = in_background(lambda: machine.pull(f"{PRIVATE}:latest"))
    gate.await_arrivals()
    intruders = [site.send(*intrusion) for intrusion in site.intrusions(image)
                 if intrusion[0].endswith(image.large_layer)]
    colleague = site.send(path, site.pull_token("alice", PRIVATE))
    site.proxy.await_read([*intruders, colleague])
    if held_at is None:
        gate.open()
    for intruder in intruders:
        assert_refused(intruder.read_reply(), image)
    gate.open()
    is_intact = colleague.read_reply().body == layer.body
    assert is_intact and pull.result() >= set(image.blobs)
    assert layer.bytes_sent == len(layer.body)


@pytest.mark.parametrize("log_format", ["squid", "json"])
def test_no_secret_reaches_the_logs_or_the_store(site, registry, log_format):
    site.proxy.settings.update({"log.queries": "yes", "log.format": log_format})
    site.proxy.restart()
    image = site.push(PRIVATE)
    for client in Skopeo, Containerd:
        site.user(client, "alice").pull(f"{PRIVATE}:latest")
    site.proxy.settle()
    pages = site.proxy.admin("/status").body + site.proxy.admin("/metrics").body
    site.proxy.stop()
    paths = filter(Path.is_file, site.proxy.folder.rglob("*"))
    files = {path.name: path.read_bytes() for path in paths}
    assert image.large_layer.encode() in files["access.log"]
    assert image.large_layer.encode() in files["disk0"]
    secrets = [PASSWORDS["alice"], basic("alice", PASSWORDS["alice"]), *registry.bucket.signatures,
               *(token.rpartition(".")[2] for token in registry.tokens.issued)]
    for name, content in {**files, "the admin port": pages}.items():
        assert not [secret for secret in secrets if secret.encode() in content], name
