"""list, and purge by host, prefix and pattern."""

import json

import pytest

from harness import FRESH, KIB, MIB, Body, wait_until
from test_commands import json_of, output_of
from test_delayed_caching import NO_MEMORY, overload, recover


def listed(proxy, *options):
    return [json.loads(line)
            for line in output_of(proxy.command("list", "--json", *options)).splitlines()]


def keys(proxy, *options):
    return sorted(item["key"] for item in listed(proxy, *options))


def purge(proxy, *options):
    return json_of(proxy.command("purge", "--json", *options))["purged"]


def cache_all(proxy, origin, urls):
    origin.otherwise = lambda exchange: exchange.reply(200, FRESH, b"content")
    with proxy.connect() as client:
        assert all(client.get(url).status == 200 for url in urls)


def test_list_describes_each_url_once_wherever_it_is(proxy, origin):
    plain = origin.serve("/plain\xe9<b>", Body(2 * KIB)).url
    large = origin.serve("/large", Body(3 * MIB)).url
    varied = origin.serve("/varied", headers={**FRESH, "Vary": "Accept"}).url
    for url, accept in (plain, "a/a"), (large, "a/a"), (varied, "a/a"), (varied, "b/b"):
        proxy.get(url, {"Accept": accept})
    proxy.settle()
    for place in "both", "disk":
        items = sorted(listed(proxy), key=lambda item: item["key"])
        assert [tuple(map(item.get, ["status", "length", "variants"])) for item in items] == [
            (200, 3 * MIB, None), (200, 2 * KIB, None), (None, None, 2)]
        assert items[1]["key"].endswith("<b>") and items[1]["age_seconds"] < 600
        heading, row = output_of(proxy.command("list", "--pattern", "large")).splitlines()
        assert heading.split() == ["STATUS", "SIZE", "AGE", "WHERE", "KEY"]
        assert row.split()[:3] + row.split()[-2:] == ["200", "3.0", "MiB", place, large]
        proxy.restart()


@pytest.mark.threaded
@pytest.mark.parametrize("disks", [0, 4])
def test_many_urls_come_in_bounded_pages_and_are_all_purged(lab, origin, disks):
    proxy = lab.proxy(disks=disks)
    urls = sorted(origin.url(f"/{number}") for number in range(2200))
    cache_all(proxy, origin, urls)
    proxy.settle()
    page = json.loads(proxy.admin("/list").body)
    assert page["cursor"] and len(page["objects"]) < 1300
    assert keys(proxy) == urls
    assert purge(proxy, "--pattern", "[1-9]$") == 1980
    assert keys(proxy) == [url for url in urls if url.endswith("0")]


@pytest.mark.threaded
def test_a_selection_is_purged_from_the_disks_for_good(proxy, origin, dns):
    a, b, c, d = urls = [origin.url(path, dns.add(host)) for host, path in [
        ("a.test", "/x/1"), ("a.test", "/y/2"), ("sub.a.test", "/x/3"), ("nota.test", "/x/a.test")]]
    origin.serve("/x/1", Body(3 * MIB), {**FRESH, "Vary": "Accept"})
    cache_all(proxy, origin, urls)
    proxy.settle()
    proxy.restart()
    assert keys(proxy, "--host", "A.test") == [a, b]
    assert keys(proxy, "--host", ".a.test") == [a, b, c]
    assert keys(proxy, "--prefix", origin.url("/x", "A.TEST")) == [a]
    assert keys(proxy, "--host", ".a.test", "--pattern", "/x/") == [a, c]
    assert output_of(proxy.command("purge", "--host", "a.test")) == "Purged 2 URLs.\n"
    proxy.kill()
    proxy.start()
    assert [proxy.get(url).hit for url in urls] == [False, False, True, True]


def test_a_shared_key_is_chosen_through_any_of_its_mirrors(lab, origin, dns):
    proxy = lab.proxy(disks=0, rules=f"""
        [rule packages]
        mirror = {dns.add("one.test")}:{origin.port}/linux
        mirror = *.two.test:{origin.port}/pub/distro
    """)
    cache_all(proxy, origin, [origin.url(f"/linux/{name}", "one.test") for name in ("a+", "b")])
    a, b = "mirror://packages/a+", "mirror://packages/b"
    for options, expected in [
        (["--host", "one.test"], [a, b]), (["--host", "de.two.test"], [a, b]),
        (["--host", ".two.test"], [a, b]), (["--host", "two.test"], []),
        (["--prefix", origin.url("/pub/dis", "de.two.test")], [a, b]),
        (["--prefix", origin.url("/pub/distro/a%2b", "de.two.test")], [a]),
        (["--prefix", origin.url("/pub/distros", "de.two.test")], []),
        (["--prefix", origin.url("/linux/", "de.two.test")], []),
        (["--prefix", "http://one.test/linux/"], []), (["--prefix", b], [b]),
        (["--pattern", r"one\.test.*/linux/b"], [b]), (["--pattern", "^mirror:.*b"], [b]),
    ]:
        assert keys(proxy, *options) == expected, options
    assert purge(proxy, a) == purge(proxy, "--host", "de.two.test") == 1
    assert keys(proxy) == []


def test_a_fetch_that_a_purge_does_not_choose_is_still_stored(proxy, origin):
    file = origin.serve("/kept")
    gate = file.hold()
    client = proxy.connect().ask("GET", file.url)
    gate.await_arrivals()
    assert purge(proxy, "--prefix", origin.url("/other")) == 0
    gate.open()
    assert client.read_reply().body == b"content"
    assert proxy.get(file.url).hit


def test_a_fetch_that_is_under_way_is_delivered_but_not_stored(proxy, origin):
    file = origin.serve("/a")
    gate = file.hold()
    client = proxy.connect().ask("GET", file.url)
    gate.await_arrivals()
    assert purge(proxy, "--prefix", origin.url("/")) == 0
    gate.open()
    assert client.read_reply().body == b"content"
    assert [proxy.get(file.url).hit for _ in range(2)] == [False, True]


@pytest.mark.threaded
def test_a_purge_takes_its_urls_off_the_delayed_record(lab, origin):
    proxy = lab.proxy(NO_MEMORY)
    overload(proxy, origin)
    gone = origin.serve("/gone", Body(100 * KIB))
    kept = origin.serve("/kept", Body(100 * KIB))
    proxy.get(gone.url), proxy.get(kept.url)
    proxy.await_metric("origin_fetches", 0)
    pending = proxy.metric("delayed_pending")
    token = (proxy.folder / "state" / "admin.token").read_text().strip()
    caller = proxy.connect(port=proxy.admin_port).ask(
        "POST", "/purge/matching?pattern=gone", {"Authorization": f"Bearer {token}"})
    wait_until(lambda: proxy.metric("delayed_pending") == pending - 1, "it is off the record")
    recover(proxy)
    assert caller.read_reply().status == 200
    assert (len(gone.requests), len(kept.requests)) == (1, 2)


@pytest.mark.threaded
def test_a_listing_that_waits_for_the_disks_holds_up_neither_clients_nor_the_exit(proxy, origin):
    urls = [origin.url(f"/{number}") for number in range(100)]
    cache_all(proxy, origin, urls)
    proxy.restart()
    proxy.get(urls[0])
    proxy.faults.set(proxy.disks, "slow", "r", delay_ms=200)
    proxy.await_read([proxy.connect(port=proxy.admin_port).ask("GET", "/list")])
    assert proxy.get(urls[0]).hit and proxy.admin("/healthz").status == 200
    proxy.stop()
