"""The maximum object size: a larger object is served, and not stored."""

import pytest

from harness import KIB, MIB, Body
from harness.client import span


@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
@pytest.mark.parametrize("limit", [100 * KIB, 2 * MIB + 5], ids=["one record", "sliced"])
def test_the_limit_is_exact(lab, origin, limit, chunked):
    proxy = lab.proxy({"cache.max_object_size": limit})
    fitting, larger = origin.serve("/a", Body(limit)), origin.serve("/b", Body(limit + 1))
    fitting.chunked = larger.chunked = chunked
    for file in (fitting, larger):
        first = proxy.get(file.url)
        proxy.settle()
        second = proxy.get(file.url)
        assert first.body == second.body == file.body
        assert second.hit == (file is fitting)
    assert chunked or second.cache["detail"] == "too-large"
    proxy.await_metric("origin_fetches", 0)
    assert proxy.metric("unstored_total", "too-large") == 2


def test_ranges_of_a_larger_object_are_neither_stored_nor_widened_again(lab, origin):
    proxy, file = lab.proxy({"cache.max_object_size": "4M"}), origin.serve("/file", Body(9 * MIB))
    for _ in range(3):
        reply = proxy.get(file.url, span(MIB + 7, 100))
        assert (reply.status, reply.body) == (206, file.body[MIB + 7:MIB + 107])
        assert reply.cache["detail"] == "too-large"
    assert [request["Range"] for request in file.requests[1:]] == [span(MIB + 7, 100)["Range"]] * 2
    assert proxy.metric("stored_total") == 0


def test_a_rule_lowers_or_raises_the_limit_and_a_reload_changes_it(lab, origin):
    proxy = lab.proxy({"cache.max_object_size": "100K"}, disks=0, rules=(
        "[rule less]\npath = ^/less\nmax_object_size = 10K\n"
        "[rule more]\npath = ^/more\nmax_object_size = 1M\n"))

    def is_kept(path, size):
        file = origin.serve(path, Body(size))
        assert proxy.get(file.url).body == file.body
        return proxy.get(file.url).hit

    assert not is_kept("/less", 50 * KIB)
    assert is_kept("/more", 500 * KIB)
    assert not is_kept("/other", 500 * KIB)
    proxy.settings["cache.max_object_size"] = "off"
    proxy.write_config()
    assert "cache.max_object_size" in proxy.command("reload").stdout
    assert is_kept("/other", 500 * KIB)
    assert not is_kept("/less", 50 * KIB)
