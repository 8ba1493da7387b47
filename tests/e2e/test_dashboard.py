"""The dashboard and the PAC script, in a real browser. Few tests, since each starts one."""

import json

import pytest

from browser import Browser
from harness import KIB, Body, Truncated, wait_until
from harness.history import age_history

MARKUP = "<img/src=x/onerror=document.title='run'>"


@pytest.fixture
def browser(tmp_path):
    browser = Browser(tmp_path / "profile")
    yield browser
    browser.close()


def address_of(proxy):
    return f"http://127.0.0.1:{proxy.admin_port}/"


def focused(browser):
    return browser.evaluate("document.activeElement.id || document.activeElement.tagName")


def test_it_shows_the_figures_at_any_width_and_loads_nothing_from_outside(lab, origin, browser):
    host = lab.dns.add("a" * 60 + ".files.test")
    proxy = lab.proxy(rules=f"[rule files]\nmirror = {host}:{origin.port}\n")
    origin.serve("/a", Body(512 * KIB))
    for _ in range(3):
        proxy.get(origin.url("/a", host))
    proxy.get(origin.answer("/secret", headers={"Cache-Control": "no-store"}))
    proxy.await_metric("requests_total", 4)
    proxy.await_metric("transfer_memory_bytes", 0)

    backgrounds = set()
    for width, scheme in (1280, "light"), (340, "dark"):
        browser.open(address_of(proxy), width, scheme)
        browser.await_text("#health", "healthy")
        assert browser.text("#saved strong") == "1 MiB" and browser.text("#hits strong") == "50%"
        assert browser.text("#hosts").startswith(f"{host}\n1.5 MiB")
        assert browser.text("#memory p").endswith("transfers 0 B of 128 MiB")
        assert browser.text("#clients").startswith("127.0.0.1\n")
        assert browser.text("#services").split("\n") == ["files", "1 MiB of 1.5 MiB"]
        assert browser.text("#reasons").split("\n") == ["Marked no-store", "1"]
        assert browser.text("#members").count("online") == 4
        assert browser.evaluate("document.querySelector('#cluster').offsetHeight") == 0
        assert "Threshold8" in browser.text("#queue-chart")
        lines = browser.evaluate("[...document.querySelectorAll('.line')].map(l => l.outerHTML)")
        assert len(lines) == 14 and all('d="M' in line and "NaN" not in line for line in lines)
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        backgrounds.add(browser.evaluate("getComputedStyle(document.body).backgroundColor"))
        assert browser.reported("Log.entryAdded") == []
        assert browser.reported("Runtime.exceptionThrown") == []
        assert all(event["request"]["url"].startswith(address_of(proxy))
                   for event in browser.reported("Network.requestWillBeSent"))
    assert len(backgrounds) == 2

    proxy.stop()
    browser.await_text("#notice", "does not answer")
    proxy.disks[1].unlink()
    proxy.start()
    browser.await_text("#notice", "wisecache rebuild DISK")
    assert "missing" in browser.text("#members")


def test_a_hostile_url_is_looked_up_and_purged_by_keyboard_and_stays_text(lab, origin, browser):
    proxy = lab.proxy(start=False)
    proxy.disks[0] = proxy.folder / "disk<img>"
    url = origin.serve(f"/{MARKUP}").url
    proxy.start().get(url)
    assert proxy.get("http://<img>/").status == 400
    browser.open(address_of(proxy))
    browser.await_text("#members", "disk<img>")

    # No request can have such a host, so the page is handed one, and a rebuild and a refusal.
    shown = browser.evaluate("""(async name => {
        const status = await (await fetch("/status")).json();
        const traffic = await (await fetch("/traffic")).json();
        status.storage.rebuild = {running: true, done_bytes: 1, total_bytes: 4, seconds_left: 90};
        status.https = {handshakes: 2, ca_seconds_left: 86400, warnings: ["Renew it."], refusals: [
            {client: "10.0.0.1", host: name, count: 3, seconds_ago: 5, cause: "unknown ca"}]};
        const hosts = [{name, requests: 1, sent_bytes: 1, hit_bytes: 0}];
        (await import("/panels.js")).showPanels(status, {...traffic, hosts});
        return document.body.innerText;
    })""" + f"({json.dumps(MARKUP)})")
    assert MARKUP in shown and "Rebuild\n25% of 4 B, 1 min 30 s left" in shown
    assert f"10.0.0.1 for {MARKUP}\n3 times\nunknown ca" in shown and "Renew it." in shown

    browser.press("Tab", "Tab", "ArrowRight")
    wait_until(lambda: "span=1h" in json.dumps(browser.reported("Network.requestWillBeSent")),
               "the hour is asked for")
    browser.press("Tab", "Home")
    assert browser.evaluate("document.querySelectorAll('#traffic-chart .cursor').length") == 1
    browser.press(*["Tab"] * 6)
    assert focused(browser) == "url"

    browser.type("http://<img>/")
    browser.press("Enter")
    browser.await_text("#verdict", '"http://<img>/" is not a valid URL')
    browser.evaluate("document.activeElement.select()")
    browser.type(url)
    browser.press("Enter")
    browser.await_text("#verdict", "Cached in memory")
    assert url in browser.text("#facts")

    browser.press("Tab", "Tab", "Enter")
    assert (focused(browser), browser.text("#doomed")) == ("token", url)
    browser.type("wrong")
    browser.press("Enter")
    browser.await_text("#refusal", "not this server")
    assert proxy.get(url).hit
    browser.type((proxy.folder / "state" / "admin.token").read_text().strip())
    browser.press("Enter")
    browser.await_text("#verdict", "Purged")
    assert not proxy.get(url).hit
    assert focused(browser) == "purge"
    assert browser.evaluate("[document.title, document.images.length]") == ["wisecache", 1]


def test_it_shows_transfers_misses_and_repeats_and_cancels_a_transfer(lab, origin, browser):
    proxy = lab.proxy(disks=0)
    plain, fresh = origin.serve(f"/{MARKUP}.bin", Body(100 * KIB), {}, None), origin.serve("/a")
    for file in plain, plain, fresh, fresh:
        proxy.get(file.url)
    long = origin.serve("/" + "long" * 40, Body(512 * KIB))
    long.hold(at=256 * KIB)
    reply = proxy.connect("127.0.0.2").ask("GET", long.url).read_head()
    reply.read_at_least(256 * KIB)
    proxy.await_metric("reply_latency_seconds_count", 4)

    browser.open(address_of(proxy), 340)
    browser.await_text("#transfers", "127.0.0.2 · 50% of 512 KiB")
    assert browser.text("#transfers").startswith(f"{long.url}\norigin\n")
    assert "memory hit" in browser.text("#recent") and "Not cached yet" in browser.text("#recent")
    assert browser.text("#repeats").startswith(
        f"{plain.url}\n100 KiB\n1 repeat · No lifetime and no validator\n[rule ")
    assert browser.evaluate("document.documentElement.scrollWidth") <= 340
    browser.evaluate("document.querySelector('#without-hits').click()")
    wait_until(lambda: "memory hit" not in browser.text("#recent"), "the hits are hidden")

    browser.evaluate("document.querySelector('#transfers button').click()")
    assert browser.text("#doomed") == f"{long.url} to 127.0.0.2"
    browser.type((proxy.folder / "state" / "admin.token").read_text().strip())
    browser.press("Enter")
    browser.await_text("#cancelled", "Cancelled")
    with pytest.raises((Truncated, ConnectionResetError)):
        reply.finish()
    assert browser.reported("Runtime.exceptionThrown") == []

    proxy.stop()
    age_history(proxy, days=100)
    proxy.start()
    browser.open(address_of(proxy))
    browser.await_text("#saved", "nothing sent")
    assert browser.text("#hosts") == "None in this time."
    browser.evaluate("document.querySelector('[value=\"1y\"]').click()")
    browser.await_text("#hits", "of 5 requests")
    assert browser.text("#hosts").startswith("127.0.0.1\n")
    assert plain.url in browser.text("#repeats")
    assert browser.reported("Runtime.exceptionThrown") == []
    assert browser.evaluate("[document.title, document.images.length]") == ["wisecache", 1]


def test_the_pac_script_runs(lab, browser):
    proxy = lab.proxy(disks=0)
    browser.evaluate("var isPlainHostName = host => !host.includes('.');"
                     "var dnsDomainIs = (host, domain) => host.endsWith(domain);"
                     + proxy.get("/proxy.pac").text)
    ours = f"PROXY 127.0.0.1:{proxy.port}"
    for scheme, host, way in [("http", "files.test", f"{ours}; DIRECT"),
                              ("http", "127.files.test", f"{ours}; DIRECT"),
                              ("https", "files.test", f"DIRECT; {ours}"),
                              ("http", "printer", "DIRECT"), ("http", "127.0.0.1", "DIRECT")]:
        assert browser.evaluate(f"FindProxyForURL('{scheme}://{host}/', '{host}')") == way


def test_it_shows_the_nodes_of_a_cluster(lab, origin, browser):
    cluster = lab.cluster()
    a, b, c = cluster
    file = cluster.serve(origin, b)
    for node in b, a:
        node.get(file.url)
    c.stop()
    cluster.settle()
    for width in 1280, 340:
        browser.open(address_of(a), width, "light")
        browser.await_text("#cooperation", "1 remote hit")
        rows = browser.text("#nodes").split("\n")
        assert list(zip(rows[0::3], rows[1::3])) == [
            ("a", "this node"), ("b", "in touch"), ("c", "gone")]
        assert rows[2].endswith("manages 50% of the URLs")
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
