"""pin, unpin, prefetch --pin, and the rule that pins."""

import json

import pytest

from harness import FRESH, KIB, MIB, STALE, Body, Cluster, Truncated, wait_until
from harness.churn import churn, small_store
from harness.client import span
from test_commands import FAILED, USAGE, assert_fails, json_of, output_of
from test_prefetch import INCOMPLETE, prefetch

VARYING = {**FRESH, "Vary": "Accept-Language"}
LANGUAGES = [{"Accept-Language": language} for language in ("en", "de")]
RELOAD = {"Cache-Control": "no-cache"}


def is_pinned(proxy, url):
    return Cluster.explain(proxy, url)["cached"]["pinned"]


def pinned_mib(proxy):
    return proxy.status()["storage"]["pinned_bytes"] // MIB


def refusals_of(result, status=FAILED):
    assert result.returncode == status, result
    return json.loads(result.stdout)


def await_no_pins(proxy):
    proxy.await_metric("store_pinned_bytes", 0)


@pytest.mark.threaded
def test_what_is_pinned_outlasts_a_crash_and_eviction_until_it_is_unpinned(lab, origin):
    proxy = small_store(lab)
    small, large = origin.serve("/small"), origin.serve("/large", Body(3 * MIB))
    varying, control = origin.serve("/vary", Body(2 * MIB), VARYING), origin.serve("/control")
    requests = [(small, None), (large, None), *((varying, language) for language in LANGUAGES)]
    for file, headers in [*requests, (control, None)]:
        proxy.get(file.url, headers)
    urls = [small.url, large.url, varying.url]
    assert output_of(proxy.command("pin", *urls)) == "".join(f"pinned     {url}\n" for url in urls)
    proxy.kill()
    proxy.start()
    churn(proxy, origin, reads=2)
    assert pinned_mib(proxy) == 7
    assert not proxy.get(control.url).hit
    for file, headers in requests:
        reply = proxy.get(file.url, headers)
        assert reply.hit and reply.body == file.body

    assert output_of(proxy.command("explain", large.url)).endswith("on disk, pinned\n")
    listed = output_of(proxy.command("list", "--pattern", "large|control")).splitlines()[1:]
    assert sorted(row.split()[-2:] for row in listed) == [["disk", control.url],
                                                          ["pinned", large.url]]
    assert "\nPinned     7." in output_of(proxy.command("status"))
    result = json_of(proxy.command("unpin", "--json", *urls, control.url))
    assert [each["result"] for each in result["urls"]] == ["unpinned"] * 3 + ["not-pinned"]
    proxy.kill()
    proxy.start()
    assert proxy.metric("store_pinned_bytes") == 0 and not is_pinned(proxy, large.url)


def test_what_is_in_memory_alone_is_written_first(lab, origin):
    proxy, file = small_store(lab, {"cache.memory": "256M"}), origin.serve("/file", Body(2 * MIB))
    proxy.get(file.url)
    churn(proxy, origin)
    assert not Cluster.explain(proxy, file.url)["cached"]["on_disk"]
    output_of(proxy.command("pin", file.url))
    proxy.kill()
    reply = proxy.start().get(file.url)
    assert (reply.source, reply.body, pinned_mib(proxy)) == ("disk", file.body, 2)


def test_refusals_are_explained_and_the_rest_is_pinned(lab, origin):
    proxy = small_store(lab)
    small, partial = origin.serve("/small"), origin.serve("/partial", Body(20 * MIB))
    proxy.get(small.url)
    proxy.get(partial.url, span(0, MIB))
    result = refusals_of(proxy.command("pin", "--json", origin.url("/no"), partial.url, small.url))
    assert [each["result"] for each in result["urls"]] == ["not-cached", "no-room", "pinned"]
    assert (result["changed"], result["refused"]) == (1, 2)
    assert not is_pinned(proxy, partial.url) and proxy.metric("store_refused_pins_total") == 1
    limit = proxy.status()["storage"]["pin_limit_bytes"] // MIB
    text = proxy.command("pin", partial.url).stdout
    assert "It needs 20.0 MiB" in text and f"of the {limit}." in text

    assert_fails(proxy.command("pin"), USAGE, "needs a URL")
    assert_fails(proxy.command("unpin", small.url, "nonsense"), USAGE, "Nothing was unpinned")
    for path in ("/pin", "/unpin", "/pin/matching", "/unpin/matching"):
        assert proxy.admin(f"{path}?url={small.url}", "POST").status == 401
    assert is_pinned(proxy, small.url)


def test_there_are_no_pins_without_disks(lab, origin):
    proxy = lab.proxy(disks=0, rules="[rule all]\npath = ^/\npin = yes\n")
    url = origin.serve("/file").url
    assert [proxy.get(url).hit for _ in range(2)] == [False, True]
    for result in (proxy.command("pin", url), proxy.command("unpin", "--prefix", url),
                   prefetch(proxy, [url], "--pin")):
        assert_fails(result, FAILED, "no disks")


def test_a_selection_is_pinned_and_unpinned(lab, origin):
    proxy = small_store(lab)
    urls = [origin.serve(f"/{folder}/{number}").url for folder in "ab" for number in range(20)]
    for url in urls:
        proxy.get(url)
    assert output_of(proxy.command("pin", "--prefix", origin.url("/a/"))) == "Pinned 20 URLs.\n"
    assert [is_pinned(proxy, url) for url in urls] == [True] * 20 + [False] * 20
    proxy.get(origin.serve("/a/huge", Body(20 * MIB)).url, span(0, MIB))
    result = refusals_of(proxy.command("pin", "--json", "--host", origin.host))
    assert (result["changed"], result["refused"]) == (20, 1) and "20.0 MiB" in result["reason"]
    assert output_of(proxy.command("unpin", "--pattern", "/[ab]/")) == "Unpinned 40 URLs.\n"
    await_no_pins(proxy)


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
@pytest.mark.parametrize("headers", [STALE, {**STALE, "Vary": "Accept"}], ids=["plain", "vary"])
def test_the_pin_passes_to_each_new_version_until_a_purge(lab, origin, headers, chunked):
    proxy, file = small_store(lab), origin.serve("/file", Body(2 * MIB), headers)
    file.chunked = chunked
    proxy.get(file.url)
    output_of(proxy.command("pin", file.url))
    for number, (size, request) in enumerate([(4 * MIB, None), (KIB, RELOAD), (3 * MIB, RELOAD)]):
        file.replace(Body(size), f'"{number}"')
        assert proxy.get(file.url, request).body == file.body
        wait_until(lambda: pinned_mib(proxy) == size // MIB, "the new version alone is pinned")
        assert is_pinned(proxy, file.url)
    output_of(proxy.command("purge", file.url))
    await_no_pins(proxy)
    proxy.get(file.url)
    assert not is_pinned(proxy, file.url)


def test_a_version_that_is_still_being_read_leaves_its_room_to_the_next(lab, origin):
    proxy, file = small_store(lab, size="64M"), origin.serve("/file", old := Body(20 * MIB))
    proxy.get(file.url)
    output_of(proxy.command("pin", file.url))
    reading = proxy.connect().ask("GET", file.url).read_head()
    file.replace(Body(21 * MIB), '"v2"')
    proxy.get(file.url, RELOAD)
    assert pinned_mib(proxy) == 21 and reading.finish().body == old


def test_a_body_without_a_length_is_pinned_only_once_it_is_whole(lab, origin):
    proxy = small_store(lab, rules="[rule all]\npath = ^/\npin = yes\n")
    file = origin.serve("/file", Body(4 * MIB))
    file.chunked, gate = True, file.hold(at=3 * MIB)
    reply = proxy.connect().ask("GET", file.url).read_head()
    reply.read_at_least(3 * MIB)
    assert proxy.metric("store_pinned_bytes") == 0 and proxy.metric("store_records") == 3
    gate.open()
    reply.finish()
    assert pinned_mib(proxy) == 4


def test_the_pin_waits_for_a_version_that_fails_to_arrive(lab, origin):
    proxy, file = small_store(lab), origin.serve("/file", headers=STALE)
    proxy.get(file.url)
    output_of(proxy.command("pin", file.url))
    file.replace(Body(100 * KIB), '"v2"')
    file.cut_at = 50 * KIB
    with pytest.raises(Truncated):
        proxy.get(file.url)
    proxy.restart()
    assert "nothing, but the next version will be pinned" in proxy.command("explain",
                                                                           file.url).stdout
    assert json_of(proxy.command("list", "--json")) == {
        "key": file.url, "in_memory": False, "on_disk": False, "pinned": True}
    file.cut_at = None
    assert proxy.get(file.url).source == "uri-miss"
    assert proxy.metric("store_pinned_bytes") >= 100 * KIB


def test_slices_and_variants_that_come_later_are_pinned_too(lab, origin):
    proxy, file = small_store(lab), origin.serve("/file", Body(3 * MIB), VARYING)
    proxy.get(file.url, {**LANGUAGES[0], **span(0, MIB)})
    output_of(proxy.command("pin", file.url))
    for language in LANGUAGES:
        proxy.get(file.url, language)
    assert pinned_mib(proxy) == 6
    file.headers["Vary"] = None
    file.replace(b"plain", '"v2"')
    proxy.get(file.url, {"Accept-Language": "fr"})
    wait_until(lambda: pinned_mib(proxy) == 0, "the variants have gone with their list")
    assert is_pinned(proxy, file.url)


def test_prefetch_pins_what_fits(lab, origin):
    proxy = small_store(lab)
    cached, new = origin.serve("/cached"), origin.serve("/new", Body(2 * MIB))
    moved = origin.answer("/moved", 302, {"Location": new.url})
    huge = origin.serve("/huge", Body(17 * MIB))
    proxy.get(cached.url)
    result = refusals_of(prefetch(proxy, [cached.url, moved, huge.url], "--pin", "--json"),
                         INCOMPLETE)
    assert [result[name] for name in ("stored", "cached", "pinned", "unpinned")] == [2, 1, 2, 1]
    [problem] = result["problems"]
    assert (problem["url"], problem["result"]) == (huge.url, "unpinned")
    proxy.kill()
    proxy.start()
    assert [is_pinned(proxy, file.url) for file in (cached, new, huge)] == [True, True, False]
    assert output_of(prefetch(proxy, [new.url], "--pin")).endswith(
        "\n1 pinned, 0 cached without a pin.\n")


def test_a_rule_pins_what_is_stored_or_asked_for_while_there_is_room(lab, origin):
    proxy, earlier = small_store(lab), origin.serve("/keep/earlier", Body(2 * MIB))
    proxy.get(earlier.url)
    proxy.rules = "[rule keep]\npath = ^/keep/\npin = yes\n"
    proxy.write_config()
    output_of(proxy.command("reload"))
    kept = [earlier, origin.serve("/keep/small"), origin.serve("/keep/sized", Body(2 * MIB)),
            origin.serve("/keep/vary", Body(2 * MIB), VARYING),
            origin.serve("/keep/chunked", Body(2 * MIB))]
    kept[-1].chunked = True
    others = [origin.serve("/other"), origin.serve("/keep/huge", Body(12 * MIB))]
    for file in kept + others:
        assert proxy.get(file.url).body == file.body
        assert is_pinned(proxy, file.url) == (file in kept)
    assert (pinned_mib(proxy), proxy.metric("store_refused_pins_total")) == (8, 1)
    assert proxy.get(others[-1].url).hit
    output_of(proxy.command("unpin", "--pattern", "/keep/"))
    await_no_pins(proxy)


def test_in_a_cluster_the_node_to_ask_is_named(lab, origin):
    cluster = lab.cluster(size=2)
    here, there = cluster.nodes
    url = cluster.serve(origin, there).url
    here.get(url)
    [outcome] = refusals_of(here.command("pin", "--json", url))["urls"]
    assert outcome["result"] == "elsewhere" and '"b"' in outcome["reason"]
    assert "other nodes" in output_of(here.command("pin", "--prefix", url))
    output_of(there.command("pin", url))
    assert is_pinned(there, url) and not is_pinned(here, url)
    output_of(here.command("purge", url))
    assert not is_pinned(there, url)
