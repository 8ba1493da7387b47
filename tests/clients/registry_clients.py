"""Real clients of the mock registries. `fetch` installs the large package, and what it needs."""

import base64
import json
import os
import shutil
import zipfile
from unittest import mock

import registries
from browser import Browser
from git_host import GitHost
from machine import Machine

from harness.apt import Apt as AptGet


class RegistryClient(Machine):
    registry: type[registries.Registry]
    packages = list(registries.SIZES)

    def fetch(self) -> list[bytes]:
        """Returns the noise in each of `packages`."""
        raise NotImplementedError


class Pip(RegistryClient):
    registry, recipe = registries.Pypi, "pip"

    def install(self):
        self.add_to(".pip/pip.conf", f"[global]\nindex-url = https://{self.host}/simple/\n")

    def log_in(self, user, password):
        self.add_to(".netrc", f"default login {user} password {password}\n")

    def fetch(self):
        self.run("python3", "-m", "pip", "install", "--disable-pip-version-check", "--retries=0",
                 "--target=site", "large")
        return self.read("site/*/noise")


class PipWithHtml(Pip):
    registry = registries.PypiInHtml


class Npm(RegistryClient):
    registry, recipe = registries.Npm, "npm"

    def install(self):
        file = self.add_to("etc/npmrc", f"registry=https://{self.host}/\nupdate-notifier=false\n")
        self.environment["NPM_CONFIG_GLOBALCONFIG"] = str(file)

    def log_in(self, user, password):
        registry = self.run("npm", "config", "get", "registry").strip().partition(":")[2]
        self.add_to(".npmrc", f"{registry}:_auth={registries.basic(user, password)}\n")

    def fetch(self):
        self.add_to("project/package.json", json.dumps({"dependencies": {"large": "^1"}}))
        self.run("npm", "install", "--prefix=project", "--no-audit", "--fetch-retries=0")
        return self.read("project/node_modules/large/noise") + self.read("project/*/@*/*/noise")


class Go(RegistryClient):
    registry, recipe = registries.Go, "go"

    def install(self):
        self.add_to(".config/go/env", f"GOPROXY=https://{self.host}\n")

    def fetch(self):
        self.environment.update(GOSUMDB="off", GOFLAGS="-modcacherw", GOTOOLCHAIN="local")
        self.add_to("go.mod", "module project\n")
        self.run("go", "get", "code.test/Team/large")
        return self.read("go/pkg/mod/code.test/*/*/noise")


class Cargo(RegistryClient):
    registry, recipe = registries.Cargo, "cargo"

    def fetch(self):
        """Only a replacement changes its default registry, and the mirror's recipe has one."""
        if b"[source." not in b"".join(self.read(".cargo/config.toml")):
            self.add_to(".cargo/config.toml", '[source.crates-io]\nreplace-with = "mock"\n'
                        f'[source.mock]\nregistry = "sparse+https://{self.host}/"\n')
        self.add_to("src/lib.rs", "")
        self.add_to("Cargo.toml", '[package]\nname = "project"\nversion = "1.0.0"\n'
                    '[dependencies]\nlarge = "1"\n')
        self.run("cargo", "--config=net.retry=0", "fetch")
        return self.read(".cargo/registry/src/*/*/noise")


class Maven(RegistryClient):
    registry, recipe = registries.Maven, "maven"

    def install(self):
        """The package is an extension, which is resolved like a dependency but needs no plugin."""
        self.add_to("pom.xml", f"""
            <project>
              <modelVersion>4.0.0</modelVersion>
              {registries.maven_coordinates("test.example", "project", "1")}
              <packaging>pom</packaging>
              <pluginRepositories><pluginRepository>
                <id>central</id><url>https://{self.host}/maven2</url>
              </pluginRepository></pluginRepositories>
              <build><extensions><extension>
                {registries.maven_coordinates("test.example", "large", "1.0")}
              </extension></extensions></build>
            </project>""")

    def fetch(self):
        self.environment["MAVEN_OPTS"] = (
            f"-Duser.home={self.folder} -Djavax.net.ssl.trustStore={self.folder}/cacerts "
            "-Djavax.net.ssl.trustStorePassword=changeit -XX:TieredStopAtLevel=1")
        self.run("mvn", "--batch-mode", "--strict-checksums", "validate")
        jars = sorted(self.folder.glob(".m2/repository/test/example/*/1.0/*.jar"))
        return [zipfile.Path(jar, "noise").read_bytes() for jar in jars]


class Apt(RegistryClient):
    registry, recipe = registries.Debian, "apt"

    def fetch(self):
        apt = AptGet(self.folder / "apt", None, f"https://{self.host}/debian")
        pasted = b"".join(self.read("etc/apt/apt.conf.d/*")).decode()
        self.add_to("apt/apt.conf", f'{pasted}Acquire::https::CaInfo "{self.bundle}";\n')
        apt.update()
        return apt.download(*self.packages)


class Bundler(RegistryClient):
    registry = registries.Rubygems

    def fetch(self):
        self.environment.update(BUNDLE_PATH="gems", BUNDLE_RETRY="0")
        self.add_to("Gemfile", f'source "https://{self.host}"\ngem "large"\n')
        self.run("bundle", "install")
        return self.read("gems/ruby/*/gems/*/noise")


class Micromamba(RegistryClient):
    registry = registries.Conda
    program = shutil.which("micromamba")  # Debian has no package of it

    def fetch(self):
        self.run(self.program, "create", "--no-rc", "--yes", "--prefix", self.folder / "env",
                 "--ssl-verify", self.bundle, "--override-channels",
                 "--channel", f"https://{self.host}/channel", "large")
        return self.read("env/*/noise")


class Nix(RegistryClient):
    registry = registries.NixCache

    def fetch(self):
        paths = self.run("curl", "-fsS", f"https://{self.host}/store-paths").split()
        self.run(*registries.NIX, "copy", "--from", f"https://{self.host}", "--to", self.folder,
                 "--no-check-sigs", "--option", "build-users-group", "", *paths)
        return self.read("nix/store/*-large") + self.read("nix/store/*-small")


class Curl(RegistryClient):
    registry, packages = registries.Releases, ["large"]

    def fetch(self):
        self.run("curl", "-fsSLO", f"https://{self.host}{self.registry.path}")
        return self.read("noise")


class Git(RegistryClient):
    registry, packages = GitHost, ["large"]

    def install(self):
        self.environment["GIT_SSL_CAINFO"] = str(self.bundle)

    def clone(self):
        self.run("git", "clone", f"https://{self.host}/.git", "clone")
        return self.read("clone/noise")

    def fetch(self):
        """The smart protocol fetches by POST, which no cache can answer."""
        self.environment["GIT_SMART_HTTP"] = "0"
        return self.clone()


class Chromium(RegistryClient):
    registry = registries.Website

    def use_proxy(self, url, root):
        self.proxy_url = url
        (database := self.folder / ".pki/nssdb").mkdir(parents=True)
        self.run("certutil", "-d", f"sql:{database}", "-N", "--empty-password")
        self.run("certutil", "-d", f"sql:{database}", "-A", "-t", "C,,", "-n", "root", "-i", root)

    def fetch(self):
        with mock.patch.dict(os.environ, self.environment, clear=True):
            browser = Browser(self.folder / "profile")
        try:
            browser.use_proxy(self.proxy_url)
            browser.open(f"https://{self.host}/")
            assert browser.evaluate("document.title") == "Downloads", browser.text("body")
            return [base64.b64decode(browser.evaluate(
                f"fetch('/{name}').then(reply => reply.bytes()).then(bytes => bytes.toBase64())"))
                for name in self.packages]
        finally:
            browser.close()
