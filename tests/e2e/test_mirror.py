"""The plain mirror: /mirror/HOST/ and /v2/. The tests share a proxy, and differ in their paths."""

import base64
import gzip
import hashlib
import json
import re
import subprocess
import zlib
from urllib.parse import parse_qs, urlsplit

import pytest

from harness import FRESH, MIB, Lab, Truncated, memory_growth_below, wait_until

KINDS = {"index.test": "pypi", "files.test": "pypi", "npm.test": "npm", "crates.test": "cargo",
         "maven.test": "maven", "images.test": "oci", "open.test": "oci", "basic.test": "oci"}
RULES = "".join(f"[rule {name}]\nhost = {name}\nregistry = {KINDS[name]}\n" for name in KINDS)
RULES += "[rule part]\nhost = part.test\npath = ^/npm/\nregistry = npm\n"
RULES += "[rule secret]\nhost = maven.test\npath = ^/secret/\naction = deny\n"
RULES += "[rule guests]\nclient = 127.0.0.3\nhost = images.test\naction = deny\n"
HTML = {**FRESH, "Content-Type": "text/html; charset=utf-8"}
JSON = {**FRESH, "Content-Type": "application/json"}
ANN = {"Authorization": "Basic " + base64.b64encode(b"ann:secret").decode()}


class World:
    """An origin for each host, and a proxy that trusts them."""

    def __init__(self, lab):
        self.lab, self.trusted, self.origins = lab, lab.folder / "trusted.pem", {}
        certificates = [lab.certificate(lab.dns.add(name))
                        for name in [*KINDS, "part.test", "unlisted.test"]]
        self.trusted.write_text("".join(each.file.read_text() for each in certificates))
        self.origins = {each.name: lab.origin(certificate=each) for each in certificates}
        self.proxy = self.start_proxy({"mirror.default_registry": self.site("images.test")})

    def start_proxy(self, settings):
        return self.lab.proxy({"origin.ca_file": self.trusted, **settings}, disks=1, rules=RULES)

    def __getitem__(self, name):
        return self.origins[name]

    def site(self, name):
        return f"{name}:{self[name].port}"

    def link(self, name, path):
        return f"http://cache.lan:81/mirror/{self.site(name)}{path}"

    def ask(self, target, headers=None, method="GET", body=None):
        headers = {"Host": "cache.lan:81", **(headers or {})}
        return self.proxy.request(method, target.removeprefix("http://cache.lan:81"), headers, body)

    def get(self, name, path, headers=None):
        return self.ask(self.link(name, path), headers)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("mirror"))
    yield World(lab)
    lab.close()


def test_a_file_is_shared_with_clients_of_the_proxy(world):
    file = world["maven.test"].serve("/g/a/1/a-1.json", b'{"url": "/g"}', JSON)
    first = world.get("maven.test", file.path, {"Cookie": "of=another-host"})
    assert (first.hit, first.body, first["Content-Length"]) == (False, file.body, "13")
    assert world.proxy.get(world["maven.test"].url(file.path, "maven.test")).hit
    assert world.get("maven.test", file.path, {"Range": "bytes=2-4"}).body == b"url"
    assert [(each["Host"], each["Cookie"]) for each in file.requests] == [
        (world.site("maven.test"), None)]


def test_a_client_whose_proxy_is_the_mirror_too_is_served(world):
    file = world["maven.test"].serve("/g/b/1/b-1.jar")
    url = f"{world.proxy.url}/mirror/{world.site('maven.test')}{file.path}"
    assert world.proxy.get(url).body == file.body


@pytest.mark.parametrize("target", [
    "/mirror/{unlisted}/", "/mirror/", "/mirror//npm.test/", "/mirror/npm.test@{unlisted}/",
    "/mirror/{part}/other/", "/mirror/{part}/npm/../other/", "/mirror/maven.test:25/",
    "/mirror/{maven}/secret/file", "/v2/a/manifests/b?ns={unlisted}", "/v2/_token?ns={unlisted}"])
def test_only_what_is_listed_and_allowed_is_mirrored(world, target):
    names = ["unlisted", "part", "maven"]
    before = [len(world[f"{name}.test"].requests) for name in names]
    target = target.format(**{name: world.site(f"{name}.test") for name in names})
    assert world.ask(target).status == 403
    assert [len(world[f"{name}.test"].requests) for name in names] == before


def test_links_in_html_lead_back_for_each_client_and_are_stored_as_they_came(world):
    files = world["files.test"].url("", "files.test")
    links = {
        f"{files}/a.whl#sha256=0": world.link("files.test", "/a.whl#sha256=0"),
        f"//{world.site('files.test')}/b.whl": world.link("files.test", "/b.whl"),
        "/c.whl?x=1&amp;y=2": world.link("index.test", "/c.whl?x=1&amp;y=2"),
        "../../d.whl": "../../d.whl",
        "https://unlisted.test/e.whl": "https://unlisted.test/e.whl",
        "https://part.test/other/f.whl": "https://part.test/other/f.whl",
    }
    page = "".join(f'<a href="{link}">{files}</a>\n' for link in links)
    index = world["index.test"].serve("/simple/a/", page.encode(), HTML)
    other = world.get("index.test", index.path, {"Host": "other.lan"})
    assert "http://other.lan/mirror/" in other.text
    reply = world.get("index.test", index.path)
    assert reply.text == "".join(f'<a href="{link}">{files}</a>\n' for link in links.values())
    assert world.proxy.get(world["index.test"].url(index.path, "index.test")).text == page
    assert index.bytes_sent == len(page)


CODINGS = {"identity": bytes, "gzip": gzip.compress, "deflate": zlib.compress,
           "x-gzip": lambda text: gzip.compress(text[:40]) + gzip.compress(text[40:])}


@pytest.mark.parametrize("coding", CODINGS)
def test_only_a_packages_tarball_changes_whatever_the_coding(world, coding):
    tarball = world["npm.test"].url("/a/-/a-1.tgz", "npm.test")
    package = {"readme": f'"tarball": "{tarball}"', "url": tarball, "dist": {"tarball": tarball}}
    text = json.dumps(package).replace("/", "\\/").encode()
    index = world["npm.test"].serve(f"/{coding}", CODINGS[coding](text),
                                    {**JSON, "Content-Encoding": coding})
    reply = world.get("npm.test", index.path, {"Accept-Encoding": "br, gzip", "Range": "bytes=1-"})
    assert json.loads(reply.body) == {
        **package, "dist": {"tarball": world.link("npm.test", "/a/-/a-1.tgz")}}
    assert (reply.status, reply["Content-Encoding"]) == (200, None)
    assert index.requests[0]["Accept-Encoding"] == "gzip"


def test_a_large_index_takes_little_memory_and_counts_at_its_stored_size(world):
    def package(site):
        version = json.dumps({"readme": "x" * 2000, "dist": {"tarball": f"{site}/a/-/a.tgz"}})
        return f"[{','.join([version] * 15000)}]".encode()

    def counted():
        return world.proxy.status()["services"].get("npm.test", {}).get("sent_bytes", 0)

    before = counted()
    text = gzip.compress(package(world["npm.test"].url("", "npm.test")), 1)
    world["npm.test"].serve("/large", text, {**JSON, "Content-Encoding": "gzip"})
    with memory_growth_below(world.proxy, 16 * MIB):
        assert world.get("npm.test", "/large").body == package(world.link("npm.test", ""))
    wait_until(lambda: counted() >= before + len(text), "the reply is counted")
    assert counted() < before + len(text) + MIB


@pytest.mark.parametrize("name, damage", [("short", lambda text: text[:-5]),
                                          ("wrong", lambda text: text[:-8] + bytes(8))])
def test_a_damaged_index_is_not_passed_off_as_whole(world, name, damage):
    world["npm.test"].serve(f"/{name}", damage(gzip.compress(b"{}")),
                            {**JSON, "Content-Encoding": "gzip"})
    with pytest.raises(Truncated):
        world.get("npm.test", f"/{name}")


def test_a_changed_index_can_be_revalidated_but_promises_no_bytes(world):
    world["npm.test"].serve("/again", b'{"tarball": "/a.tgz"}', JSON)
    reply = world.get("npm.test", "/again")
    assert reply["ETag"] == 'W/"v1"'
    assert world.get("npm.test", "/again", {"If-None-Match": reply["ETag"]}).status == 304
    head = world.ask(world.link("npm.test", "/again"), method="HEAD")
    assert (head.status, head["Content-Length"]) == (200, None)


def test_cargo_is_told_to_download_from_the_mirror(world):
    site = world["crates.test"].url("", "crates.test")
    settings = json.dumps({"dl": site + "/{crate}/{version}", "api": site}).encode()
    world["crates.test"].serve("/config.json", settings)
    assert json.loads(world.get("crates.test", "/config.json").body) == {
        "dl": world.link("crates.test", "/{crate}/{version}"), "api": world.link("crates.test", "")}


def test_an_upload_passes_and_its_fields_lead_back(world):
    def accept(exchange):
        exchange.reply(202, {"Location": "/v2/a/blobs/uploads/1?state=x", "Set-Cookie": "a=b",
                             "Link": '</v2/a/tags/list?last=b>; rel="next"'}, exchange.read_body())

    world["images.test"].on("/v2/a/blobs/uploads/", accept)
    reply = world.proxy.connect().request(
        "POST", "/v2/a/blobs/uploads/", {"Host": "cache.lan:81"}, b"layer", chunked=True)
    assert (reply.status, reply.body, reply["Set-Cookie"]) == (202, b"layer", None)
    assert reply["Location"] == world.link("images.test", "/v2/a/blobs/uploads/1?state=x")
    assert reply["Link"] == f'<{world.link("images.test", "/v2/a/tags/list?last=b")}>; rel="next"'


def test_credentials_do_not_follow_a_redirect_to_another_host(world):
    file = world["npm.test"].serve("/moved")
    world["part.test"].answer(
        "/npm/moved", 302, {"Location": world["npm.test"].url("/moved", "npm.test")})
    location = world.get("part.test", "/npm/moved", ANN)["Location"]
    assert world.ask(location, ANN).body == file.body
    assert file.requests[0]["Authorization"] is None


def test_pips_password_goes_only_to_an_index_that_asks_for_one(world):
    public = world["files.test"].serve("/simple/public/", b"public", HTML)
    world["index.test"].on("/simple/private/", lambda exchange: exchange.reply(
        200 if exchange["Authorization"] == ANN["Authorization"] else 401, HTML, b"private"))
    assert world.get("index.test", "/simple/private/", ANN).status == 200
    assert world.get("index.test", "/simple/private/").status == 401
    assert world.get("files.test", public.path, ANN).text == "public"
    assert {each["Authorization"] for each in public.requests} == {None}


def test_the_proxys_password_is_asked_for_and_goes_no_further(world):
    users = world.lab.folder / "users"
    subprocess.run(["htpasswd", "-cbB", "-C4", users, "ann", "secret"], check=True,
                   capture_output=True)
    proxy = world.start_proxy({"proxy.auth_file": users, "proxy.allow": "127.0.0.1"})
    file = world["maven.test"].serve("/login", headers={"Cache-Control": "no-store"})
    target = f"/mirror/{world.site('maven.test')}/login"
    refusal = proxy.get(target)
    assert (refusal.status, refusal["WWW-Authenticate"][:5]) == (401, "Basic")
    assert proxy.connect("127.0.0.2").get(target, ANN).status == 403
    assert proxy.get(target, ANN).status == 200
    both = {"Proxy-Authorization": ANN["Authorization"], "Authorization": "Bearer mine"}
    assert proxy.get(target, both).status == 200
    assert [each["Authorization"] for each in file.requests] == [None, "Bearer mine"]


def test_the_intercept_listener_is_no_mirror(world):
    port = world.lab.port()
    proxy, site = world.start_proxy({"proxy.intercept": f"127.0.0.1:{port}"}), world.lab.origin()
    site.answer("/v2/", body=b"a site's own")
    assert proxy.connect(port=port).get("/v2/", {"Host": site.authority}).text == "a site's own"


# Container registries

def require(origin, path, authorization, challenge):
    origin.on(path, lambda exchange: exchange.reply(200, body=origin.authority.encode())
              if exchange["Authorization"] == authorization
              else exchange.reply(401, {"WWW-Authenticate": challenge}))


@pytest.fixture(scope="module")
def registries(world):
    """One with a token server that is not listed, one that is open, and one with passwords."""
    def give_token(exchange):
        asked = parse_qs(urlsplit(exchange.target).query)
        words = [*asked["service"], *asked["scope"], exchange["Authorization"] or "nobody"]
        exchange.reply(200, JSON, json.dumps({"token": "|".join(words)}).encode())

    world["unlisted.test"].on("/token", give_token)
    realm = world["unlisted.test"].url("/token", "unlisted.test")
    for path in "/v2/", "/v2/team/app/manifests/1":
        require(world["images.test"], path,
                f"Bearer images & more|repository:team/app:pull|{ANN['Authorization']}",
                f'Bearer realm="{realm}",service="images & more"')
        require(world["open.test"], path, None, "")
        require(world["basic.test"], path, ANN["Authorization"], 'Basic realm="images"')
    return world


def token_from(world, reply, repository, login):
    realm = re.search(r'Bearer realm="([^"]+)"', reply["WWW-Authenticate"])[1]
    assert realm.startswith("http://cache.lan:81/")
    query = f"{'&' if '?' in realm else '?'}service=any&scope=repository%3A{repository}%3Apull"
    return {"Authorization": "Bearer " + json.loads(world.ask(realm + query, login).body)["token"]}


@pytest.mark.parametrize("name", [None, "images.test", "open.test", "basic.test"])
def test_a_client_that_logs_in_by_its_ping_reaches_every_registry(registries, name):
    repository = f"{name}__{registries[name].port}/team/app" if name else "team/app"
    ping = registries.ask("/v2/")
    assert ping.status == 401
    token = token_from(registries, ping, repository, ANN)
    reply = registries.ask(f"/v2/{repository}/manifests/1", token)
    assert (reply.status, reply.text) == (200, registries[name or "images.test"].authority)


def test_a_client_that_logs_in_when_refused_gets_a_token_of_its_own(registries):
    target = f"/v2/team/app/manifests/1?ns={registries.site('images.test').replace(':', '%3A')}"
    refusal = registries.ask(target)
    statuses = [registries.ask(target, token_from(registries, refusal, "team/app", login)).status
                for login in (None, ANN, None)]
    assert statuses == [401, 200, 401]
    assert not any("ns=" in each.target for each in registries["images.test"].requests)


def test_a_client_that_is_denied_a_registry_gets_no_token_for_it(registries):
    before = len(registries["images.test"].requests)
    for target in "/v2/", "/v2/_token?scope=repository:team/app:pull", "/v2/team/app/manifests/1":
        assert registries.proxy.connect("127.0.0.3").get(target).status == 403
    assert len(registries["images.test"].requests) == before


def test_an_open_registry_answers_the_ping(registries):
    assert registries.ask(f"/v2/?ns={registries.site('open.test')}").status == 200


def test_a_blob_is_one_object_by_every_way(world):
    path = f"/v2/team/app/blobs/sha256:{hashlib.sha256(b'layer').hexdigest()}"
    blob, port = world["open.test"].serve(path, b"layer"), world["open.test"].port
    for target in (f"{path}?ns=open.test:{port}", f"/v2/open.test__{port}{path[3:]}",
                   world.link("open.test", path), f"https://open.test:{port}{path}"):
        assert world.ask(target).body == b"layer"
    assert blob.bytes_sent == len(b"layer")
