"""
The rule sets in conf/rules, with requests shaped as their clients shape them. The real host names
are known only to a mock parent proxy, or inside a network namespace.
"""

import pytest

from harness import GIB, MIB, ROOT, Body, http_date, in_namespace

RULES = "".join(f"include = {file}\n" for file in sorted(ROOT.glob("conf/rules/*.conf")))
LONG_UNCHANGED = {"Last-Modified": http_date(-10**8)}
SHA1 = "0123456789abcdef0123456789abcdef01234567"


@pytest.fixture
def proxy(lab, origin):
    return lab.proxy({"origin.parent": origin.url("")}, rules=RULES)


@pytest.mark.parametrize("first, second", [
    ("example.debian.org/debian/pool/main/g/gcc/g%2b%2b_1%7e2_all.deb",
     "a.example.debian.org/debian/pool/main/g/gcc/g++_1~2_all.deb"),
    ("dl.fedoraproject.org/pub/fedora/linux/releases/40/Packages/a/a-1.rpm",
     "mirrors.edge.kernel.org/fedora/releases/40/Packages/a/a-1.rpm"),
    ("geo.mirror.pkgbuild.com/core/os/x86_64/a-1-1-any.pkg.tar.zst",
     "mirrors.edge.kernel.org/archlinux/core/os/x86_64/a-1-1-any.pkg.tar.zst"),
    ("dl-cdn.alpinelinux.org/alpine/v3.20/main/x86_64/a-1-r0.apk",
     "mirrors.edge.kernel.org/alpine/v3.20/main/x86_64/a-1-r0.apk"),
], ids=["apt", "dnf", "pacman", "apk"])
def test_a_package_is_fetched_once_for_all_mirrors(proxy, origin, first, second):
    origin.serve(f"http://{first}", headers={})
    assert proxy.get(f"http://{first}").body == b"content"
    reply = proxy.get(f"http://{second}", {"Cache-Control": "max-age=0"})
    assert (reply.hit, reply.body) == (True, b"content")


@pytest.mark.parametrize("index, signature", [
    ("/debian/dists/stable/Release", "/debian/dists/stable/Release.gpg"),
    ("/fedora/repodata/repomd.xml", "/fedora/repodata/repomd.xml.asc"),
    ("/arch/core/os/x86_64/core.db", "/arch/core/os/x86_64/core.db.sig"),
], ids=["apt", "dnf", "pacman"])
def test_an_index_and_its_signature_change_together(proxy, origin, index, signature):
    urls = [f"http://mirror.test{path}" for path in (index, signature)]
    files = [origin.serve(url, b"old", LONG_UNCHANGED) for url in urls]
    assert proxy.get(urls[0]).body == b"old"
    for file in files:
        file.replace(b"new", '"v2"')
    assert [proxy.get(url).body for url in urls * 2] == [b"new"] * 4
    assert [file.requests[-1].status for file in files] == [304, 304]


@pytest.mark.parametrize("url", [
    "http://dl-cdn.alpinelinux.org/alpine/v3.20/main/x86_64/APKINDEX.tar.gz",
    "http://ctldl.windowsupdate.com/msdownload/update/v3/static/trustedr/en/authrootstl.cab",
], ids=["apk index", "certificate list"])
def test_a_list_stays_fresh(proxy, origin, url):
    file = origin.serve(url, b"old")
    proxy.get(url)
    file.replace(b"new", '"v2"')
    assert proxy.get(url).body == b"new"


@pytest.mark.parametrize("name", ["pool/main/a/a_1_all.deb", "Packages/a-1.rpm", "a.pkg.tar.zst"])
def test_an_extension_alone_does_not_make_a_file_immutable(proxy, origin, name):
    url = f"http://private.test/{name}"
    file = origin.serve(url, b"old", {"Cache-Control": "max-age=60", "Age": 100})
    proxy.get(url)
    file.replace(b"new", '"v2"')
    assert proxy.get(url).body == b"new"


def test_windows_update_asks_for_ranges_under_changing_signatures(proxy, origin):
    url = ("http://tlu.dl.delivery.mp.microsoft.com/filestreamingservice/files/"
           "01234567-89ab-cdef-0123-456789abcdef")
    file, wanted = origin.serve(url, Body(4 * GIB), {}), {"Range": f"bytes={GIB}-{GIB + MIB - 1}"}
    replies = [proxy.get(f"{url}?P1={expiry}&P4=signed", wanted) for expiry in (1, 2)]
    assert [(r.hit, r.body) for r in replies] == [
        (hit, file.body[GIB:GIB + MIB]) for hit in (False, True)]


@in_namespace
def test_steam_is_redirected_by_dns(lab, dns):
    proxy = lab.proxy({"proxy.intercept": "127.0.0.1:80"}, rules=RULES)
    path, steam = f"/depot/731/chunk/{SHA1}", {"User-Agent": "Valve/Steam HTTP Client 1.0"}
    lab.origin("127.0.0.3", 80).serve(path, b"not Valve's")
    chunk = lab.origin("127.0.0.2", 80).serve(path, Body(MIB + 48), {})
    client = proxy.connect(port=80)
    client.get(path, {**steam, "Host": dns.add("own.test", "127.0.0.3")})
    for host in ("cache1-ams1.steamcontent.com", "cache9-fra2.steamcontent.com"):
        assert client.get(path, {**steam, "Host": dns.add(host, "127.0.0.2")}).body == chunk.body
    assert len(chunk.requests) == 1
