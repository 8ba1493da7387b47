"""wisecache client-config."""

import configparser
import json
import tomllib
from xml.etree import ElementTree

import pytest

KINDS = {"pip": "pypi", "npm": "npm", "docker": "oci", "containerd": "oci", "podman": "oci",
         "go": "go", "cargo": "cargo", "maven": "maven", "apt": None}
RULES = "".join(f"[rule {kind}]\nhost = *.cdn.test {kind}.test\nregistry = {kind}\ndecrypt = yes\n"
                for kind in sorted(set(KINDS.values()) - {None}))
READERS = {".json": json.loads, ".toml": tomllib.loads, "wisecache.conf": tomllib.loads,
           ".xml": ElementTree.fromstring,
           "pip.conf": lambda text: configparser.ConfigParser().read_string(text)}


@pytest.fixture
def proxy(lab):
    proxy = lab.proxy({"proxy.listen": ["127.0.0.1:3128", "192.0.2.1:3128"],
                       "https.listen": "0.0.0.0:3131", "https.address": "cache.lan:3131"},
                      rules=RULES, start=False)
    proxy.write_config()
    return proxy


def test_each_way_names_its_own_port_in_files_that_parse(proxy):
    for client in KINDS:
        ways = json.loads(proxy.command("client-config", client, "--json").stdout)
        for way, port, other in ("mirror", "192.0.2.1:3128", "3131"), ("ca", "cache.lan", "3128"):
            steps = ways[way]["steps"]
            text = "".join(step["text"] for step in steps)
            assert ways[way]["lacks"] is None and port in text and other not in text
            for step in steps:
                for ending, read in READERS.items():
                    if (step["file"] or "").endswith(ending):
                        read(step["text"])


@pytest.mark.parametrize("arguments, line", [
    (["pip"], "index-url = http://192.0.2.1:3128/mirror/pypi.test/simple/"),
    (["npm", "https://npm.test:8443/a/"], "registry=http://192.0.2.1:3128/mirror/npm.test:8443/a/"),
    (["containerd"], "# Add to /etc/containerd/certs.d/oci.test/hosts.toml:"),
    (["podman", "https://oci.test:5000"],
     'mirror = [{location = "192.0.2.1:3128/oci.test__5000", insecure = true}]'),
    (["go", "--set", "https.listen=off"], "# This way needs https.listen."),
    (["go", "--set", "rule.go.decrypt=no"],
     "# This way needs decrypt = yes in the registry's rule."),
    (["go", "--set", "rule.go.registry=off"],
     "# This way needs a rule with registry = go that names a host."),
])
def test_it_prints_what_fits_the_settings(proxy, arguments, line):
    assert line in proxy.command("client-config", *arguments).stdout.splitlines()


@pytest.mark.parametrize("arguments, cause", [
    (["mvn"], 'the nearest is "maven"'), (["go", "https://other.test/"], "under no rule"),
    (["go", "go.test"], "not a plain https:// URL"), (["go", "https://go.test/a;b"], "not a plain"),
])
def test_a_mistake_prints_nothing_to_paste(proxy, arguments, cause):
    result = proxy.command("client-config", *arguments)
    assert (result.returncode, result.stdout) == (2, "") and cause in result.stderr
