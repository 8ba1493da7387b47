"""Real clients of mock registries, by the plain mirror and by the decrypting proxy."""

import pytest
from lan import CA, MIRROR, Lan
from registries import noise
from registry_clients import (Apt, Bundler, Cargo, Chromium, Curl, Git, Go, Maven, Micromamba, Nix,
                              Npm, Pip, PipWithHtml)

WITH_MIRRORS = [Pip, PipWithHtml, Npm, Go, Cargo, Maven]
BOTH_WAYS = [(client, way) for client in WITH_MIRRORS for way in (MIRROR, CA)]
CA_ALONE = [(client, CA) for client in (Apt, Bundler, Nix, Curl, Git, Chromium)]
CONDA = pytest.param(Micromamba, CA, marks=pytest.mark.skipif(
    not Micromamba.program, reason="micromamba is not installed"))


def assert_fetches(machine, registry):
    is_intact = machine.fetch() == [registry.content(name) for name in machine.packages]
    assert is_intact


@pytest.mark.parametrize("client, way", [*BOTH_WAYS, *CA_ALONE, CONDA])
def test_a_second_machine_takes_99_percent_from_the_cache(internet, client, way):
    registry = client.registry(internet)
    lan = Lan(internet, registry.rules(), way)
    assert_fetches(lan.machine(client, registry.name), registry)
    cold = registry.artifact_bytes_sent()
    assert sum(len(noise(name)) for name in client.packages) <= cold
    lan.proxy.settle()
    lan.proxy.restart()
    assert_fetches(lan.machine(client, registry.name), registry)
    assert registry.artifact_bytes_sent() - cold <= cold / 100


@pytest.mark.parametrize("client, way", [*BOTH_WAYS, (Bundler, CA), (Curl, CA), CONDA])
def test_a_second_machine_does_not_need_the_registry(internet, client, way):
    registry = client.registry(internet)
    lan = Lan(internet, registry.rules(), way)
    assert_fetches(lan.machine(client, registry.name), registry)
    lan.proxy.settle()
    internet.go_down()
    assert_fetches(lan.machine(client, registry.name), registry)


@pytest.mark.parametrize("way", [MIRROR, CA])
@pytest.mark.parametrize("client", [Pip, Npm])
def test_a_private_registry_is_cached_for_those_with_its_password(internet, client, way):
    registry = client.registry(internet)
    registry.admit_only("alice", "right")
    lan = Lan(internet, registry.rules(), way)
    first, stranger, second = (lan.machine(client, registry.name) for _ in range(3))
    for machine, password in (first, "right"), (stranger, "wrong"), (second, "right"):
        machine.log_in("alice", password)
    assert_fetches(first, registry)
    cold = registry.artifact_bytes_sent()
    lan.proxy.settle()
    with pytest.raises(AssertionError, match="E401|User for"):
        stranger.fetch()
    assert_fetches(second, registry)
    assert registry.artifact_bytes_sent() - cold <= cold / 100


def test_the_ordinary_port_tunnels_and_saves_nothing(internet):
    registry = Curl.registry(internet)
    lan = Lan(internet, registry.rules(), CA)
    for count in 1, 2:
        machine = lan.machine(Curl, registry.name)
        machine.environment["https_proxy"] = lan.proxy.url
        assert_fetches(machine, registry)
        assert registry.artifact_bytes_sent() == count * len(noise("large"))


def test_git_clones_and_pushes_by_its_smart_protocol(internet):
    host = Git.registry(internet)
    lan = Lan(internet, host.rules(), CA)
    machine = lan.machine(Git, host.name)
    is_intact = machine.clone() == [noise("large")]
    assert is_intact
    machine.run("git", "-C", "clone", "push", "origin", "main:pushed")
    assert host.branches() == ["main", "pushed"]
    assert "pushed" in machine.run("git", "-C", "clone", "ls-remote")
    assert all("Via" in request for request in host.origin.requests)
