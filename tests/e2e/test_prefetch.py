"""prefetch."""

import contextlib
import json
import os
import pty
import re
import subprocess

import pytest

from harness import DEADLINE, FRESH, KIB, MIB, Body, in_background
from harness.build import BINARY
from test_commands import FAILED, USAGE, assert_fails, json_of, output_of

INCOMPLETE = 5


def write_list(proxy, text, encoding="utf-8"):
    (file := proxy.folder / "urls").write_bytes(text.encode(encoding))
    return file


def prefetch(proxy, urls, *options):
    return proxy.command("prefetch", write_list(proxy, "\n".join(urls)), *options)


@pytest.mark.threaded
@pytest.mark.parametrize("disks", [0, 4])
def test_what_is_prefetched_is_a_hit_and_is_not_fetched_twice(lab, origin, disks):
    proxy = lab.proxy(disks=disks)
    files = [origin.serve(f"/{size}", Body(size, size)) for size in (0, KIB, 3 * MIB, 4 * MIB)]
    files[-1].chunked = True
    urls = [file.url for file in files]
    assert output_of(prefetch(proxy, urls)) == (
        "4 stored (7.0 MiB), 0 cached already, 0 uncacheable, 0 failed.\n")
    assert json_of(prefetch(proxy, urls, "--json"))["cached"] == 4
    for file in files:
        reply = proxy.get(file.url)
        assert reply.hit and reply.body == file.body and len(file.requests) == 1


def test_it_follows_redirects_and_says_why_the_rest_was_not_cached(lab, origin):
    proxy, other = lab.proxy({"cache.memory": "2M"}, disks=0), lab.origin()
    target, cut = other.serve("/target").url, origin.serve("/cut", Body(50 * KIB))
    cut.cut_at = KIB
    endless = origin.serve("/endless", Body(5 * MIB))
    endless.chunked = True
    origin.answer("/near", 301, {"Location": target, **FRESH})
    reasons = {
        origin.answer("/secret", headers={"Cache-Control": "no-store"}): "no-store: the origin",
        origin.answer("/bare"): "no-freshness",
        origin.serve("/huge", Body(5 * MIB)).url: "too-large",
        endless.url: "too-large",
        origin.url("/absent"): "status 404",
        origin.answer("/loop", 302, {"Location": "/loop"}): "too many times",
        cut.url: "broke off|closed the connection",
        f"http://127.0.0.1:{lab.port()}/": "refused",
        "http://127.0.0.1:25/": "proxy.http_ports",
    }
    result = prefetch(proxy, [origin.answer("/far", 302, {"Location": "/near"}), *reasons])
    assert result.returncode == INCOMPLETE
    *lines, summary = result.stdout.splitlines()
    given = {line.split()[1]: reason for line, reason in zip(lines[::2], lines[1::2])}
    assert all(re.search(part, given[url]) for url, part in reasons.items()), given
    assert summary == "1 stored (7 B), 0 cached already, 4 uncacheable, 5 failed."
    assert proxy.get(target).hit


def test_a_list_is_read_as_editors_and_apt_write_it(lab, origin):
    proxy = lab.proxy(disks=0)
    a, b = origin.serve("/a").url, origin.serve("/b").url
    text = f"# wanted\r\n\r\n  {a}#part\t # note\r\n'{b}' b.deb 7 MD5Sum:0"
    for encoding in "utf-8", "utf-8-sig", "utf-16":
        result = json_of(proxy.command("prefetch", "--json", write_list(proxy, text, encoding)))
        assert result["stored"] + result["cached"] == 2
    assert len(origin.requests) == 2


def test_a_bad_list_fetches_nothing(lab, origin):
    proxy = lab.proxy(disks=0)
    assert_fails(prefetch(proxy, [origin.url(), "", "nonsense"]), USAGE, 'urls:3: "nonsense"')
    assert_fails(prefetch(proxy, [origin.url("/\xe9")]), USAGE, "not ASCII")
    assert_fails(proxy.command("prefetch", origin.url()), FAILED, "Give URLs in a file")
    assert output_of(proxy.command("prefetch")).startswith("0 stored")
    assert origin.requests == []


def test_a_long_list_may_come_on_standard_input(lab, origin):
    proxy = lab.proxy(disks=0)
    origin.otherwise = lambda exchange: exchange.reply(200, FRESH, b"content")
    result = subprocess.run(
        [BINARY, "prefetch", "-c", proxy.config_file, "--json", "--parallel=2"], text=True,
        input="\n".join(origin.url(f"/{number}") for number in range(1100)), capture_output=True,
        timeout=2 * DEADLINE)
    assert json.loads(result.stdout)["stored"] == len(origin.requests) == 1100


def test_fetches_run_side_by_side_and_a_purge_among_them_is_reported(lab, origin):
    proxy, file = lab.proxy(disks=0), origin.serve("/a")
    gate = file.hold()
    urls = [f"{file.url}?{number}" for number in range(5)]
    command = in_background(lambda: prefetch(proxy, urls, "--parallel", 3, "--json"))
    gate.await_arrivals(3)
    output_of(proxy.command("purge", urls[0]))
    assert len(file.requests) == 3
    gate.open()
    result = json.loads(command.result().stdout)
    assert result["stored"] == 4 and "purge" in result["problems"][0]["reason"]


def test_a_terminal_gets_a_bar_and_an_interrupted_prefetch_ends(lab, origin):
    proxy, file = lab.proxy(), origin.serve("/a", Body(4 * MIB))
    file.hold(at=2 * MIB)
    screen, terminal = pty.openpty()
    arguments = [BINARY, "prefetch", "-c", proxy.config_file, write_list(proxy, file.url)]
    with subprocess.Popen(arguments, stderr=terminal) as command, contextlib.ExitStack() as ending:
        ending.callback(command.terminate)
        os.close(terminal)
        shown = b""
        while b"\rprefetch: [##########..........] 0 of 1 URL, 2.0 MiB" not in shown:
            shown += os.read(screen, KIB)
    os.close(screen)
    proxy.await_metric("origin_fetches", 0)
