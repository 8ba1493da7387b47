"""
Mock registries. Each has the paths, headers and redirects of the public one that it stands for,
and holds a large package that depends on a small one.
"""

import base64
import gzip
import hashlib
import io
import json
import random
import zipfile

from internet import Bucket, Internet
from machine import Machine
from programs import tar

from harness import KIB, MIB, ROOT, Exchange, Origin, Resource, http_date
from harness.apt import Repository, sha256

SIZES = {"large": 3 * MIB + 12345, "small": 200 * KIB}
NEEDS = {"large": ["small"], "small": []}
IMMUTABLE = {"Cache-Control": "public, immutable, max-age=31557600"}
JSON = "application/json"


def noise(name: str) -> bytes:
    return random.Random(name).randbytes(SIZES[name])


def zip_file(files: dict[str, bytes | str]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def basic(user: str, password: str) -> str:
    return base64.b64encode(f"{user}:{password}".encode()).decode()


def public(seconds: int) -> dict[str, object]:
    return {"Cache-Control": f"public, max-age={seconds}"}


def serve_index(origin: Origin, path: str, forms: dict[str, str],
                headers: dict[str, object]) -> None:
    """Sends the first form that the client accepts, or else the last, compressed if it may."""
    def script(exchange: Exchange) -> None:
        kind = next((kind for kind in forms if kind in (exchange["Accept"] or "")), list(forms)[-1])
        body, coding = forms[kind].encode(), None
        if "gzip" in (exchange["Accept-Encoding"] or ""):
            body, coding = gzip.compress(body, mtime=0), "gzip"
        Resource(path, body, {
            "Content-Type": kind, "Content-Encoding": coding, "ETag": f'"{sha256(body)[:32]}"',
            "Vary": "Accept-Encoding" + ", Accept" * (len(forms) > 1), **headers})(exchange)

    origin.on(path, script)


class Registry:
    protocol = ""  # the value of a rule's `registry`

    def __init__(self, internet: Internet) -> None:
        self.internet = internet
        self.name, self.origin = internet.host(type(self).__name__.lower())
        self.hosts = [self.name]  # those that the administrator lists
        self.artifacts: list[Resource] = []
        self.open()

    def open(self) -> None:
        raise NotImplementedError

    def content(self, package: str) -> bytes:
        return noise(package)

    def second_host(self) -> tuple[str, Origin]:
        name, origin = self.internet.host("files")
        self.hosts.append(name)
        return name, origin

    def add(self, origin: Origin, path: str, content: bytes, headers: dict[str, object]) -> None:
        headers = {"Last-Modified": http_date(-60), **headers}
        self.artifacts.append(origin.serve(path, content, headers))

    def add_in_bucket(self, path: str, content: bytes, headers: dict[str, object]) -> None:
        bucket = Bucket(self.internet)
        self.artifacts.append(stored := bucket.put(f"/objects/{sha256(path.encode())}", content))
        self.origin.on(path, lambda exchange: exchange.reply(
            302, {"Location": bucket.sign(exchange.method, stored.path), **headers}))

    def admit_only(self, user: str, password: str) -> None:
        for origin in self.internet.origins:
            origin.authorization = f"Basic {basic(user, password)}"

    def rules(self) -> str:
        return (f"[rule listed]\nhost = {', '.join(self.hosts)}\ndecrypt = yes\n"
                + f"registry = {self.protocol}\n" * bool(self.protocol))

    def artifact_bytes_sent(self) -> int:
        return sum(artifact.bytes_sent for artifact in self.artifacts)


class Pypi(Registry):
    protocol = "pypi"

    def open(self) -> None:
        files_name, files = self.second_host()
        for name, needs in NEEDS.items():
            metadata = (f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n"
                        + "".join(f"Requires-Dist: {need}\n" for need in needs))
            info, file = f"{name}-1.0.dist-info", f"{name}-1.0-py3-none-any.whl"
            wheel = zip_file({
                f"{name}/noise": noise(name), f"{info}/METADATA": metadata, f"{info}/RECORD": "",
                f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"})
            digest = hashlib.blake2b(wheel, digest_size=32).hexdigest()
            path = f"/packages/{digest[:2]}/{digest[2:4]}/{digest[4:]}/{file}"
            self.add(files, path, wheel, IMMUTABLE)
            files.serve(f"{path}.metadata", metadata.encode(), IMMUTABLE)
            self._list(name, file, f"https://{files_name}{path}", sha256(wheel))

    def _list(self, name: str, file: str, url: str, digest: str) -> None:
        serve_index(self.origin, f"/simple/{name}/", {
            "application/vnd.pypi.simple.v1+json": json.dumps({
                "meta": {"api-version": "1.0"}, "name": name,
                "files": [{"filename": file, "url": url, "hashes": {"sha256": digest},
                           "core-metadata": True}]}),
            "text/html": f'<!DOCTYPE html><a href="{url}#sha256={digest}" '
                         f'data-dist-info-metadata="true">{file}</a>',
        }, public(600))


class PypiInHtml(Pypi):
    """Most private indexes have no JSON, and many link by relative URLs."""

    def second_host(self) -> tuple[str, Origin]:
        return self.name, self.origin

    def _list(self, name: str, file: str, url: str, digest: str) -> None:
        url = url.removeprefix(f"https://{self.name}") if name == "small" else url
        serve_index(self.origin, f"/simple/{name}/", {
            "text/html": f'<!DOCTYPE html><a href="{url}#sha256={digest}" '
                         f'data-dist-info-metadata="true">{file}</a>'}, {})


class Npm(Registry):
    protocol = "npm"
    names = {"large": "large", "small": "@scope/small"}

    def open(self) -> None:
        for short, name in self.names.items():
            manifest = {"name": name, "version": "1.0.0",
                        "dependencies": {self.names[need]: "^1" for need in NEEDS[short]}}
            tarball = gzip.compress(tar({"package/package.json": json.dumps(manifest).encode(),
                                         "package/noise": noise(short)}, "w"), 0)
            path = f"/{name}/-/{short}-1.0.0.tgz"
            self.add(self.origin, path, tarball, {**IMMUTABLE, "Set-Cookie": "visitor=1; Secure"})
            integrity = base64.b64encode(hashlib.sha512(tarball).digest()).decode()
            dist = {"tarball": f"https://{self.name}{path}", "integrity": f"sha512-{integrity}"}
            brief = {"name": name, "dist-tags": {"latest": "1.0.0"},
                     "versions": {"1.0.0": {**manifest, "dist": dist}}}
            serve_index(self.origin, "/" + name.replace("/", "%2f"), {
                "application/vnd.npm.install-v1+json": json.dumps(brief),
                JSON: json.dumps({**brief, "readme": "Noise."})}, public(300))


class Go(Registry):
    protocol = "go"

    def open(self) -> None:
        for name, needs in NEEDS.items():
            module, base = f"code.test/Team/{name}", f"/code.test/%21team/{name}/@v"
            go_mod = f"module {module}\n" + "".join(
                f"require code.test/Team/{need} v1.0.0\n" for need in needs)
            source = f"package {name}\n" + "".join(
                f'import _ "code.test/Team/{need}"\n' for need in needs)
            files = {"go.mod": go_mod, f"{name}.go": source, "noise": noise(name)}
            archive = zip_file({f"{module}@v1.0.0/{file}": data for file, data in files.items()})
            self.origin.serve(f"{base}/list", b"v1.0.0\n", public(60))
            self.origin.serve(f"{base}/v1.0.0.info", b'{"Version": "v1.0.0"}', public(10800))
            self.origin.serve(f"{base}/v1.0.0.mod", go_mod.encode(), public(10800))
            if name == "large":
                self.add_in_bucket(f"{base}/v1.0.0.zip", archive, public(10800))
            else:
                self.add(self.origin, f"{base}/v1.0.0.zip", archive, public(10800))


class Cargo(Registry):
    protocol = "cargo"

    def open(self) -> None:
        files_name, files = self.second_host()
        serve_index(self.origin, "/config.json", {JSON: json.dumps(
            {"dl": f"https://{files_name}/crates", "api": f"https://{self.name}"})}, public(600))
        for name, needs in NEEDS.items():
            manifest = (f'[package]\nname = "{name}"\nversion = "1.0.0"\n[dependencies]\n'
                        + "".join(f'{need} = "1"\n' for need in needs))
            content = {"Cargo.toml": manifest.encode(), "src/lib.rs": b"", "noise": noise(name)}
            crate = gzip.compress(
                tar({f"{name}-1.0.0/{file}": data for file, data in content.items()}, "w"), 0)
            self.add(files, f"/crates/{name}/1.0.0/download", crate, IMMUTABLE)
            entry = {"name": name, "vers": "1.0.0", "cksum": sha256(crate), "features": {},
                     "deps": [{"name": need, "req": "^1", "features": [], "optional": False,
                               "default_features": True, "kind": "normal"} for need in needs]}
            serve_index(self.origin, f"/{name[:2]}/{name[2:4]}/{name}",
                        {"text/plain": json.dumps(entry) + "\n"}, public(600))


def maven_coordinates(group: str, name: str, version: str) -> str:
    return f"<groupId>{group}</groupId><artifactId>{name}</artifactId><version>{version}</version>"


class Maven(Registry):
    protocol = "maven"

    def open(self) -> None:
        for name, needs in NEEDS.items():
            self._publish("test.example", name, "1.0", {"noise": noise(name)}, needs)
        # Maven 3.8 adds this to every extension.
        self._publish("org.codehaus.plexus", "plexus-utils", "1.1", {"empty": b""}, [])

    def _publish(self, group: str, name: str, version: str, content: dict[str, bytes],
                 needs: list[str]) -> None:
        dependencies = "".join(
            f"<dependency>{maven_coordinates(group, need, '[1,2)')}</dependency>" for need in needs)
        files = {
            f"{version}/{name}-{version}.jar": zip_file(content),
            f"{version}/{name}-{version}.pom": (
                "<project><modelVersion>4.0.0</modelVersion>"
                f"{maven_coordinates(group, name, version)}"
                f"<dependencies>{dependencies}</dependencies></project>").encode(),
            "maven-metadata.xml": (
                f"<metadata><versioning><versions><version>{version}</version></versions>"
                "</versioning></metadata>").encode()}
        for file, data in files.items():
            path = f"/maven2/{group.replace('.', '/')}/{name}/{file}"
            self.origin.serve(f"{path}.sha1", hashlib.sha1(data).hexdigest().encode(), {})
            if file.endswith(".jar"):
                self.add(self.origin, path, data, {})
            else:
                self.origin.serve(path, data, {})


class Rubygems(Registry):
    protocol = "rubygems"

    def open(self) -> None:
        versions = "created_at: 2020-01-01T00:00:00Z\n---\n"
        for name, needs in NEEDS.items():
            gem = tar({"metadata.gz": gzip.compress(self._specification(name).encode()),
                       "data.tar.gz": gzip.compress(tar({"noise": noise(name)}, "w"), 0)}, "w")
            self.add(self.origin, f"/gems/{name}-1.0.gem", gem, {})
            dependencies = ",".join(f"{need}:>= 0" for need in needs)
            info = f"---\n1.0 {dependencies}|checksum:{sha256(gem)}\n"
            versions += f"{name} 1.0 {self._serve_compact(f'/info/{name}', info)}\n"
        self._serve_compact("/versions", versions)

    def _serve_compact(self, path: str, text: str) -> str:
        """Bundler checks the text against its ETag, or from 2.5 against its Repr-Digest."""
        md5, sha = hashlib.md5(text.encode()), hashlib.sha256(text.encode())
        digest = base64.b64encode(sha.digest()).decode()
        headers = {**public(60), "Repr-Digest": f"sha-256=:{digest}:"}
        self.origin.serve(path, text.encode(), headers, f'"{md5.hexdigest()}"')
        return md5.hexdigest()

    @staticmethod
    def _specification(name: str) -> str:
        dependencies = ", ".join(
            f"!ruby/object:Gem::Dependency {{name: {need}, type: !ruby/symbol runtime, requirement:"
            " !ruby/object:Gem::Requirement {requirements: [['>=', !ruby/object:Gem::Version"
            " {version: '0'}]]}}" for need in NEEDS[name])
        return (f"--- !ruby/object:Gem::Specification\nname: {name}\nplatform: ruby\n"
                "version: !ruby/object:Gem::Version {version: '1.0'}\nsummary: Noise\n"
                "authors: [Nobody]\nfiles: [noise]\nrequire_paths: [lib]\n"
                f"specification_version: 4\ndependencies: [{dependencies}]\n")


class Conda(Registry):
    protocol = "conda"

    def open(self) -> None:
        records, headers = {}, {**public(30), "Age": 2_000_000, "Set-Cookie": "visitor=1"}
        for name, needs in NEEDS.items():
            record = {"name": name, "version": "1.0", "build": "0", "build_number": 0,
                      "depends": needs, "subdir": "noarch", "noarch": "generic"}
            package = tar({"info/index.json": json.dumps(record).encode(),
                           "info/files": f"{name}/noise\n".encode(),
                           f"{name}/noise": noise(name)}, "w:bz2")
            file = f"{name}-1.0-0.tar.bz2"
            records[file] = {**record, "sha256": sha256(package), "size": len(package)}
            self.add(self.origin, f"/channel/noarch/{file}", package, {"Set-Cookie": "visitor=1"})
        serve_index(self.origin, "/channel/noarch/repodata.json",
                    {JSON: json.dumps({"info": {"subdir": "noarch"}, "packages": records})},
                    headers)
        serve_index(self.origin, "/channel/linux-64/repodata.json", {JSON: "{}"}, headers)


NIX = ["nix", "--extra-experimental-features", "nix-command", "--store", "dummy://"]


class NixCache(Registry):
    """Nix itself writes it, so that the digests in its paths are Nix's own."""

    protocol = "nix"

    def open(self) -> None:
        builder, names = Machine(self.internet.lab.folder / "builder", self.name), ""
        cache = builder.folder / "cache"
        for name in SIZES:
            (builder.folder / name).write_bytes(noise(name))
            names += builder.run(*NIX, "store", "add-file", "--store", f"file://{cache}", name)
        self.origin.serve("/store-paths", names.encode(), {})
        for file in cache.glob("nar/*"):
            self.add(self.origin, f"/nar/{file.name}", file.read_bytes(), {})
        for file in [*cache.glob("*.narinfo"), cache / "nix-cache-info"]:
            self.origin.serve(f"/{file.name}", file.read_bytes(), {})


class Debian(Registry):
    def open(self) -> None:
        repository = Repository(self.origin)
        repository.publish("1.0~rc1+b1", SIZES)
        self.artifacts = repository.packages

    def content(self, package: str) -> bytes:
        return self.artifacts[list(SIZES).index(package)].body[:]

    def rules(self) -> str:
        return f"include = {ROOT}/conf/rules/apt.conf\n{super().rules()}"


class Releases(Registry):
    protocol = "github-releases"
    path = "/owner/project/releases/download/v1.0/noise"

    def open(self) -> None:
        self.add_in_bucket(self.path, noise("large"), {"Cache-Control": "no-cache"})


class Website(Registry):
    """Its own headers say all that a cache needs."""

    def open(self) -> None:
        self.origin.serve("/", b"<!DOCTYPE html><title>Downloads</title>",
                          {"Content-Type": "text/html", "Cache-Control": "no-cache"})
        for name in SIZES:
            self.add(self.origin, f"/{name}", noise(name), public(3600))
