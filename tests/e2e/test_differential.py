"""Whatever sloppy reply curl or Chromium shows directly, it shows the same through the proxy."""

import json
import os
import re
import subprocess
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import pytest

from browser import Browser
from harness import DEADLINE, Truncated
from sloppy_replies import EXCEPTIONS, generate

CASES = generate(seed=int(os.environ.get("E2E_SEED", 1)), count=500)

FETCH_ALL = """Promise.all(%s.map(async url => {
  try {
    const reply = await fetch(url);
    return [reply.status, await reply.text(), reply.headers.get("x-mark") ?? "",
            reply.headers.get("via") ?? ""];
  } catch {
    return null;
  }
}))"""


class Shown(NamedTuple):
    status: int
    body: str
    mark: str
    via: str


@pytest.fixture
def urls(origin):
    return [origin.answer_raw(f"/{number}", case.raw) for number, case in enumerate(CASES)]


def shown_by_curl(urls, folder, proxy_url):
    """Some errors end curl's run, so it is started again for the URLs that are left."""
    folder.mkdir()
    number = 0
    while number < len(urls):
        result = subprocess.run(
            ["curl", "--disable", "--silent", "--noproxy", "", "--proxy", proxy_url, "--write-out",
             "%{exitcode}|%{http_code}|%header{x-mark}|%header{via}|", "--output-dir", folder,
             "--remote-name-all", *urls[number:]], capture_output=True, timeout=4 * DEADLINE)
        rows = re.findall(r"([^|]*)\|" * 4, result.stdout.decode("latin-1"))
        assert rows, result
        for error, status, mark, via in rows:
            file, number = folder / str(number), number + 1
            body = file.read_bytes().decode("latin-1") if file.exists() else ""
            yield Shown(int(status), body, mark, via) if error == "0" else None


def shown_by_chromium(urls, browser, page):
    browser.open(page)
    browser.call("Network.disable")
    for start in range(0, len(urls), 50):
        for shown in browser.evaluate(FETCH_ALL % json.dumps(urls[start:start + 50])):
            yield Shown(*shown) if shown else None


def words_of(value):
    return re.findall(r"[^\0- \x7f]+", value)


def is_same(direct, proxied):
    """A client may overlook a sloppy field that it sees once that is repaired."""
    return (proxied and proxied[:2] == direct[:2] and
            (not words_of(direct.mark) or words_of(proxied.mark) == words_of(direct.mark)))


def assert_shown_alike(direct, proxied):
    assert not any(shown.via for shown in direct if shown)
    assert all("wisecache" in shown.via for shown in proxied if shown)
    assert sum(map(bool, direct)) > len(CASES) / 2
    differences = [(case, one, other)
                   for case, one, other in zip(CASES, direct, proxied, strict=True)
                   if one and not is_same(one, other)]
    print(f"of {len(CASES)} replies, {sum(map(bool, direct))} are shown directly. These differ:",
          dict(Counter(case.exception for case, _, _ in differences)))
    faults = [f"{case.raw[:300]!r}\n  direct: {one}\n  proxied: {other}"
              for case, one, other in differences if not case.exception]
    assert not faults, "\n".join(faults)


def test_curl_shows_the_same(lab, proxy, urls):
    direct = list(shown_by_curl(urls, lab.folder / "direct", ""))
    for name in "cold", "warm":
        assert_shown_alike(direct, list(shown_by_curl(urls, lab.folder / name, proxy.url)))


def test_chromium_shows_the_same(lab, proxy, origin, urls):
    page = origin.answer("/page", headers={"Content-Type": "text/html"})
    with closing(Browser(lab.folder / "profile")) as browser:
        direct = list(shown_by_chromium(urls, browser, page))
        browser.use_proxy(proxy.url)
        assert_shown_alike(direct, list(shown_by_chromium(urls, browser, page)))


def test_all_that_the_proxy_sends_is_clean(proxy, urls):
    """The harness's client fails on any line or chunk that is not."""
    whole = 0
    for url in urls:
        with closing(proxy.connect()) as client, suppress(Truncated):
            reply = client.ask("GET", url, {"Connection": "close"}).read_head()
            while reply.status < 200:
                reply = client.read_head()
            if reply["Transfer-Encoding"] == "gzip, chunked":
                reply.fields.remove(("Transfer-Encoding", "gzip"))
            reply.finish()
            assert re.fullmatch(r"HTTP/1\.1 [2-9]\d\d .*", reply.first_line)
            lengths = reply.all("Content-Length") + reply.all("Transfer-Encoding")
            assert re.fullmatch("0?" if reply.status == 204 else r"\d+|chunked", ",".join(lengths))
            assert client.read_to_end() == b""
            whole += reply.status != 502
    assert whole > 0.9 * len(urls)


def test_the_docs_list_every_exception():
    docs = (Path(__file__).parents[2] / "docs/compatibility.md").read_text()
    assert [name for name in EXCEPTIONS if f"| {name} |" not in docs] == []
