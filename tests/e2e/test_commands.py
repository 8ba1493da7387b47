"""The command line, as an operator and a script use it."""

import contextlib
import json
import os
import pty
import re
import subprocess

import pytest

from harness import DEADLINE, FRESH, KIB, MIB, Body, wait_until
from harness.build import BINARY

COMMANDS = ["check", "status", "reload", "explain", "list", "purge", "prefetch", "scrub", "rebuild",
            "import-squid"]
FAILED, USAGE, NO_SERVER, DAMAGE = 1, 2, 3, 4

RULES = """
[rule packages]
host = mirror.test
ignore_query = yes
ttl = 90min
"""


def run(*arguments, **options):
    return subprocess.run([BINARY, *arguments], stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, timeout=2 * DEADLINE, **options)


def output_of(result):
    assert result.returncode == 0, result.stderr
    return result.stdout


def json_of(result):
    return json.loads(output_of(result))


def rows_of(result):
    return dict(line.split(None, 1) for line in output_of(result).splitlines())


def assert_fails(result, status, cause):
    assert (result.returncode, result.stdout) == (status, ""), result.stderr
    assert cause in result.stderr


def fill(proxy, origin, count=8):
    """Leaves the proxy stopped, with these objects on its members."""
    resources = [origin.serve(f"/{number}", Body(256 * KIB, number)) for number in range(count)]
    for resource in resources:
        proxy.get(resource.url)
    wait_until(lambda: proxy.status()["storage"]["records"] >= count, "all are stored")
    proxy.stop()
    return resources


def assert_all_hit(proxy, resources):
    for resource in resources:
        reply = proxy.get(resource.url)
        assert reply.hit and reply.body == resource.body


def find_on_disk(proxy, resource):
    """The member and the offset at which some of its body lies."""
    for start in 100 * KIB, 101 * KIB:
        for disk in proxy.disks:
            with disk.open("rb") as file:
                if (offset := file.read().find(resource.body[start:start + 32])) >= 0:
                    yield disk, offset


def damage(disk, offset):
    with disk.open("r+b") as file:
        file.seek(offset)
        file.write(b"damage")


@pytest.fixture
def stopped(lab):
    proxy = lab.proxy(rules=RULES, start=False)
    proxy.write_config()
    return proxy


# Usage


def test_help_and_version():
    overview = output_of(run("--help"))
    for name in COMMANDS:
        assert f"\n  {name} " in overview
        text = output_of(run(name, "--help", "-c", "/no/such/file"))
        assert text.startswith(f"Usage: wisecache {name} ") and "--json" in text
        assert ("--no-wait" in text) == (name in ("scrub", "rebuild"))
        assert output_of(run("help", name)) == text
    assert re.fullmatch(r"wisecache \d+\.\d+\.\d+\n", output_of(run("--version")))


def test_wrong_usage_is_explained(stopped):
    for arguments, cause in [
        (["staus"], 'the nearest is "status"'),
        (["my.conf"], "goes after -c"),
        (["status", "--jsno"], "--jsno is not an option"),
        (["status", "--set"], "--set needs a value"),
        (["status", "-c", "other"], "-c is given twice"),
        (["status", "now"], "status takes no arguments"),
        (["status", "--no-wait"], "--no-wait does not apply to status"),
        (["purge"], "purge needs a URL"),
        (["purge", "a.test/x"], '"a.test/x" is not a valid URL'),
        (["purge", "--host", "a.test", "http://a.test/"], "or else --host"),
        (["purge", "--pattern", ""], "--pattern needs a value"),
        (["purge", "--pattern", "("], '"(" is not a valid pattern'),
        (["purge", "--prefix", "a.test/x"], "is not a valid prefix"),
        (["list", "--host", "http://a.test/"], "is not a valid host"),
        (["list", "--host", "a", "--host", "b"], "--host is given twice"),
        (["status", "--host", "a"], "does not apply to status"),
        (["prefetch", "--parallel", "0"], "from 1 to 32"),
        (["explain", "http://a.test/\033[2J"], "%1B[2J"),
        (["rebuild", "a", "b"], "rebuild takes only one DISK"),
        (["rebuild", ""], "DISK is empty"),
    ]:
        assert_fails(stopped.command(*arguments), USAGE, cause)


def test_options_come_in_any_order(stopped):
    file, change = stopped.config_file, "cache.memory=7M"
    for arguments in [["--json", "--set", change, "-c", file, "check"],
                      [f"--config={file}", "check", f"--set={change}", "--json"]]:
        settings = json_of(run(*arguments))["settings"]
        assert settings["cache.memory"] == ["7M"]
        assert len(settings["storage.disk"]) == 4
        assert settings["rule packages.host"] == ["mirror.test"]


def test_without_a_server_the_commands_say_so(stopped):
    for arguments in [["status"], ["purge", "http://a.test/"], ["scrub"], ["rebuild", "disk"],
                      ["reload"], ["list"], ["purge", "--host", "a.test"]]:
        assert_fails(stopped.command(*arguments), NO_SERVER, "the server is not running")
        result = stopped.command(*arguments, "--json")
        assert "not running" in json.loads(result.stdout)["error"]
    assert_fails(stopped.command("status", "--set", "admin.listen=off"), NO_SERVER, "is off")


def test_another_server_on_the_port_is_recognised(stopped, origin):
    for answer in 404, 200:
        origin.answer("/status", answer, body=b'{"fine": true}')
        assert_fails(stopped.command("status", "--set", f"admin.listen={origin.authority}"),
                     FAILED, "is not wisecache's admin port")


def test_closed_standard_streams_lend_their_numbers_to_nothing(lab):
    proxy = lab.proxy(start=False)
    command = ["sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", BINARY, "-c", proxy.write_config()]
    proxy.process = subprocess.Popen(command, cwd=proxy.folder)
    wait_until(lambda: proxy.command("status").returncode == 0, "the proxy answers")
    for number in range(3):
        assert os.readlink(f"/proc/{proxy.process.pid}/fd/{number}") == os.devnull


# check


def test_check_prints_settings_that_read_back_the_same_and_creates_nothing(stopped):
    text = output_of(stopped.command("check"))
    assert "\nthreads = 2\n" in text and "\nmemory = 256M\n" in text
    assert [file.name for file in stopped.folder.glob("[ds]*")] == []
    stopped.config_file.write_text(text)
    assert output_of(stopped.command("check")) == text


def test_check_names_the_line_of_an_error(stopped):
    stopped.config_file.write_text("[cache]\nmemroy = 1M\n")
    assert_fails(stopped.command("check"), FAILED, f"{stopped.config_file}:2: ")
    result = stopped.command("check", "--json")
    assert result.returncode == FAILED and "memory" in json.loads(result.stdout)["details"][0]


def test_check_reads_the_password_file(stopped):
    users = stopped.folder / "users"
    check = ["check", "--set", f"proxy.auth_file={users}"]
    subprocess.run(["htpasswd", "-cbB", users, "ann", "sesame"], check=True, capture_output=True)
    assert str(users) in output_of(stopped.command(*check))
    subprocess.run(["htpasswd", "-bs", users, "bob", "sesame"], check=True, capture_output=True)
    assert_fails(stopped.command(*check), FAILED, f"{users}:2: the password of bob")


# status


def test_status(proxy, origin):
    url = origin.serve("/a").url
    proxy.get(url)
    proxy.get(url)
    proxy.await_metric("requests_total", 2)
    rows = rows_of(proxy.command("status"))
    assert rows["Requests"] == "1 hit in 2 requests (50.0%)"
    assert rows["Storage"].startswith("healthy")
    assert json_of(proxy.command("status", "--json"))["storage"]["state"] == "healthy"


def test_the_environments_proxy_is_not_used(proxy, origin):
    environment = {**os.environ, "http_proxy": origin.url(), "ALL_PROXY": origin.url(),
                   "no_proxy": "", "NO_PROXY": ""}
    output_of(run("status", "-c", proxy.config_file, env=environment))
    assert origin.connections == []


# reload


def test_reload_names_what_it_applied_and_what_needs_a_restart(lab):
    proxy = lab.proxy(disks=0)
    assert "No setting has changed" in output_of(proxy.command("reload"))
    proxy.settings |= {"cache.memory": "7M", "proxy.threads": 3}
    proxy.write_config()
    assert output_of(proxy.command("reload")) == (
        "Now in force:\n  cache.memory\n"
        "Changed, but in force only after a restart:\n  proxy.threads\n")
    assert proxy.status()["memory"]["limit_bytes"] == 7 * MIB
    assert json_of(proxy.command("reload", "--json"))["needs_restart"] == ["proxy.threads"]


def test_reload_prints_the_errors_that_the_server_finds(lab):
    proxy = lab.proxy(disks=0)
    (good := lab.folder / "good.conf").write_text(proxy.config_file.read_text())
    proxy.config_file.write_text("[cache]\nmemroy = 1M\n")
    assert_fails(run("reload", "-c", good), FAILED, f"{proxy.config_file}:2: ")
    assert "memory" in json.loads(run("reload", "-c", good, "--json").stdout)["details"][0]


# explain


def test_explain_needs_no_server_for_the_rule_and_the_key(stopped):
    url = "http://MIRROR.test/a?b#c"
    rows = rows_of(stopped.command("explain", url))
    assert (rows["Rule"], rows["URL"]) == ("packages", "http://mirror.test/a?b")
    assert rows["Key"].endswith("mirror.test/a")
    assert rows["Freshness"] == "1 h 30 min, whatever the origin says"
    assert rows["Cached"].startswith("unknown")
    result = json_of(stopped.command("explain", url, "--json"))
    assert result["cached"] is None and result["freshness"]["lifetime_seconds"] == 5400


def test_explain_shows_what_is_cached_and_fetches_nothing(proxy, origin):
    plain = origin.serve("/plain+%20", Body(2 * KIB)).url
    varied = origin.serve("/varied", headers={**FRESH, "Vary": "Accept"}).url
    large = origin.serve("/large", Body(8 * MIB)).url
    assert rows_of(proxy.command("explain", plain))["Cached"] == "nothing"
    assert origin.requests == []

    proxy.get(plain)
    proxy.get(varied, {"Accept": "a/a"})
    proxy.get(varied, {"Accept": "b/b"})
    proxy.get(large, {"Range": f"bytes=0-{MIB - 1}"})
    assert re.match(r"status 200, 2\.0 KiB, fresh \(age \d+ s, lifetime 1 h\), in memory",
                    rows_of(proxy.command("explain", plain))["Cached"])
    assert rows_of(proxy.command("explain", varied))["Cached"].lower().startswith(
        "2 variants by accept")
    assert "(1 of 8 slices)" in rows_of(proxy.command("explain", large))["Cached"]

    proxy.restart()
    cached = json_of(proxy.command("explain", plain, "--json"))["cached"]
    assert (cached["on_disk"], cached["length"]) == (True, 2 * KIB)


# purge


@pytest.mark.threaded
def test_a_purge_survives_a_crash_right_after_it(proxy, origin):
    gone, *kept = fill(proxy, origin, 2)
    proxy.start()
    absent = origin.url("/absent")
    assert output_of(proxy.command("purge", gone.url, absent)) == (
        f"purged     {gone.url}\nnot cached {absent}\n")
    proxy.kill()
    proxy.start()
    assert_all_hit(proxy, kept)
    assert not proxy.get(gone.url).hit


def test_purge_takes_any_number_of_urls_but_no_malformed_one(lab, origin):
    proxy = lab.proxy(disks=0)
    url = origin.serve("/a").url + "?x=1&y=%2F+z"
    proxy.get(url)
    assert_fails(proxy.command("purge", url, "http://"), USAGE, "Nothing was purged")
    urls = [origin.url(f"/{number}") for number in range(1500)]
    urls += [origin.url(f"/{number}" + "&" * 10000) for number in range(40)] + [url]
    result = json_of(proxy.command("purge", "--json", *urls))
    assert result["purged"] == 1 and [item["url"] for item in result["urls"]] == urls
    assert not proxy.get(url).hit


def test_a_missing_or_wrong_token_is_explained(lab):
    proxy, other = lab.proxy(disks=0), lab.proxy(disks=0)
    for folder, cause in (lab.folder, "cannot read the token"), (other.folder / "state", "accept"):
        assert_fails(proxy.command("purge", "http://a.test/", f"--set=storage.state_dir={folder}"),
                     FAILED, cause)


# scrub


def test_scrub_and_rebuild_need_disks(lab):
    proxy = lab.proxy(disks=0)
    assert_fails(proxy.command("scrub"), FAILED, "has no disks")
    assert_fails(proxy.command("rebuild", "disk"), FAILED, "has no disks")


@pytest.mark.threaded
def test_scrub_counts_what_it_repairs(proxy, origin):
    resources = fill(proxy, origin)
    damage(*next(find_on_disk(proxy, resources[1])))
    proxy.start()
    result = proxy.command("scrub")
    assert "1 block repaired, 0 beyond repair" in output_of(result)
    assert "\r" not in result.stderr and "\033" not in result.stderr
    again = json_of(proxy.command("scrub", "--json"))
    assert (again["finished"], again["repaired_blocks"]) == (True, 0)
    assert_all_hit(proxy, resources)


def test_scrub_fails_on_damage_beyond_repair(proxy, origin):
    _, offset = next(find_on_disk(proxy, fill(proxy, origin)[1]))
    for disk in proxy.disks:
        damage(disk, offset)
    result = proxy.start().command("scrub", "--json")
    assert result.returncode == DAMAGE and json.loads(result.stdout)["unrepairable_blocks"] > 0


def test_a_running_scrub_is_followed_on_a_terminal_until_the_server_goes(lab, origin):
    proxy = lab.proxy({"storage.scrub_rate": "16K"})
    fill(proxy, origin)
    proxy.start()
    assert json_of(proxy.command("scrub", "--no-wait", "--json"))["started"]
    assert "running already" in output_of(proxy.command("scrub", "--no-wait"))
    assert "%" in rows_of(proxy.command("status"))["Scrub"]

    screen, terminal = pty.openpty()
    with subprocess.Popen([BINARY, "scrub", "-c", proxy.config_file], stderr=terminal) as command:
        os.close(terminal)
        shown = b""
        try:
            while shown.count(b"\rscrub: ") < 2:
                shown += os.read(screen, KIB)
        finally:
            proxy.stop()
        with contextlib.suppress(OSError):
            while piece := os.read(screen, KIB):
                shown += piece
    os.close(screen)
    assert command.returncode in (FAILED, NO_SERVER)
    assert shown.startswith(b"Following the scrub") and b"lost sight of the scrub" in shown


# rebuild


@pytest.mark.threaded
def test_rebuild_in_place_lets_another_member_be_lost(proxy, origin):
    resources = fill(proxy, origin)
    proxy.disks[1].unlink()
    assert "wisecache rebuild DISK" in output_of(proxy.start().command("status"))
    assert "The storage is healthy" in output_of(proxy.command("rebuild", "disk1"))
    proxy.stop()
    proxy.disks[2].unlink()
    assert_all_hit(proxy.start(), resources)


def test_a_new_disk_is_found_from_the_callers_directory(lab, proxy, origin):
    fill(proxy, origin)
    proxy.disks[0].unlink()
    proxy.start()
    assert_fails(proxy.command("rebuild", "absent/disk"), FAILED, "absent/disk")
    result = json_of(run("rebuild", "-c", proxy.config_file, "--json", "new", cwd=lab.folder))
    assert result["state"] == "healthy"
    assert proxy.status()["storage"]["members"][0]["path"] == str(lab.folder / "new")
    (lab.folder / "new").unlink()


def test_a_refused_rebuild_leaves_the_file_alone(proxy):
    (precious := proxy.folder / "precious").write_text("keep")
    assert_fails(proxy.command("rebuild", precious), FAILED, "wisecache: ")
    assert precious.read_text() == "keep"
    assert proxy.status()["storage"]["state"] == "healthy"
