"""What check and reload make of a change to storage.disk."""

from harness import MIB, wait_until
from test_commands import FAILED, assert_fails, json_of, output_of


def member_sizes(proxy):
    return [round(member["size_bytes"] / MIB) for member in proxy.status()["storage"]["members"]]


def test_a_change_is_announced_and_then_made_by_a_reload(lab, origin):
    proxy, file = lab.proxy(disks=1, disk_size="32M"), origin.serve("/file")
    proxy.get(file.url)
    assert json_of(proxy.command("check", "--json"))["disk_changes"] == []
    proxy.disks.append(added := proxy.folder / "disk1")
    proxy.write_config()
    changes = json_of(proxy.command("check", "--json"))["disk_changes"]
    assert any(str(added) in sentence for sentence in changes)
    assert output_of(proxy.command("check")).endswith("".join(f"# {line}\n" for line in changes))
    assert not added.exists()
    assert output_of(proxy.command("reload")).splitlines() == [
        *changes, "Now in force:", "  storage.disk"]
    wait_until(lambda: member_sizes(proxy) == [32, 32], "the member is added")

    proxy.disk_size = "48M"
    proxy.write_config()
    result = json_of(proxy.command("reload", "--json"))
    assert result["applied"] == ["storage.disk"] and result["disk_changes"]
    wait_until(lambda: member_sizes(proxy) == [48, 48], "the members are enlarged")
    assert proxy.metric("member_size_bytes", "1") == 48 * MIB
    proxy.restart()
    assert proxy.get(file.url).source == "disk"


def test_disks_that_would_be_refused_fail_the_check_and_the_reload(lab):
    proxy = lab.proxy(disks=1, disk_size="32M")
    proxy.disk_size, proxy.settings["cache.memory"] = "1M", "7M"
    proxy.write_config()
    assert_fails(proxy.command("check"), FAILED, str(proxy.disks[0]))
    assert_fails(proxy.command("reload"), FAILED, "Nothing was reloaded")
    assert proxy.status()["memory"]["limit_bytes"] == 256 * MIB


def test_the_first_disk_and_the_loss_of_the_last_wait_for_a_restart(lab):
    for count in (0, 1):
        proxy = lab.proxy(disks=count)
        proxy.disks = [] if count else [proxy.folder / "disk0"]
        proxy.write_config()
        for _ in range(2):
            result = json_of(proxy.command("reload", "--json"))
            assert (result["applied"], result["needs_restart"]) == ([], ["storage.disk"])
        assert member_sizes(proxy) == [64] * count
