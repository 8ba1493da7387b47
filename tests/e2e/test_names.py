"""Name lookups while servers, records and the system's files change or fail."""

import contextlib

import pytest

from harness import Dns, in_namespace, wait_until
from harness.namespace import replace_etc

# A lookup that waits until c-ares gives a dropped query up, after 6 s, gives 504.
IMPATIENT = {"origin.connect_timeout": "5s", "proxy.threads": 1}
SYSTEM_SERVERS = {**IMPATIENT, "origin.nameserver": None}


class Sites:
    """Origins on one port, each of which answers with its own address."""

    def __init__(self, lab, *hosts):
        self.port = lab.port()
        for host in hosts:
            lab.origin(host, self.port).answer("/", 200, {"Connection": "close"}, host.encode())

    def reached(self, proxy, name):
        """The address to which the name leads, or else the status."""
        reply = proxy.get(f"http://{name}:{self.port}/")
        return reply.text if reply.status == 200 else reply.status

    def await_reached(self, proxy, name, host):
        wait_until(lambda: self.reached(proxy, name) == host, f"{name} leads to {host}")


ONE, TWO, THREE = "127.0.0.1", "127.0.0.2", "127.0.0.3"


@pytest.fixture
def sites(lab):
    return Sites(lab, ONE, TWO, THREE)


@pytest.fixture
def new_dns():
    with contextlib.ExitStack() as stack:
        def start(*where):
            stack.callback((dns := Dns(*where)).stop)
            return dns

        yield start


@in_namespace
def test_resolv_conf_is_followed(lab, sites, new_dns):
    conf = replace_etc(lab.folder) / "resolv.conf"
    other, target = conf.with_name("other"), conf.with_name("target")
    for server, host in (TWO, TWO), (THREE, THREE), ("::1", ONE):
        new_dns(server, 53).add("files.test", host)
    proxy = lab.proxy(SYSTEM_SERVERS, disks=0)
    assert sites.reached(proxy, "files.test") == 502

    conf.write_text(f"nameserver {TWO}\n")
    sites.await_reached(proxy, "files.test", TWO)
    conf.write_text(f"nameserver {THREE}\n")
    sites.await_reached(proxy, "files.test", THREE)
    target.write_text("nameserver ::1\n")
    other.symlink_to(target.name)
    other.replace(conf)
    sites.await_reached(proxy, "files.test", ONE)
    other.write_text(f"nameserver {TWO}\n")
    other.replace(target)
    sites.await_reached(proxy, "files.test", TWO)


@in_namespace
def test_a_lookup_under_way_moves_to_the_new_server(lab, sites, new_dns):
    conf = replace_etc(lab.folder) / "resolv.conf"
    old, new = new_dns(TWO, 53), new_dns(THREE, 53)
    old.hold()
    conf.write_text(f"nameserver {old.host}\n")
    proxy = lab.proxy({"origin.nameserver": None, "proxy.threads": 1}, disks=0)
    client = proxy.connect().ask("GET", f"http://{new.add('waiting.test')}:{sites.port}/")
    wait_until(lambda: old.queries, "the old server is asked")
    conf.write_text(f"nameserver {new.host}\n")
    assert client.read_reply().text == ONE


@in_namespace
def test_the_hosts_file_is_followed_and_overrules_both_families(lab, dns):
    hosts, sites = replace_etc(lab.folder) / "hosts", Sites(lab, "::1", TWO, THREE)
    proxy = lab.proxy(IMPATIENT, disks=0)
    assert sites.reached(proxy, dns.add("files.test", "::1")) == "::1"
    dns.queries.clear()
    for host in TWO, THREE:
        hosts.write_text(f"{host} files.test\n")
        sites.await_reached(proxy, "files.test", host)
    assert dns.queries == []


@in_namespace
def test_search_domains_keep_their_order(lab, dns):
    (replace_etc(lab.folder) / "resolv.conf").write_text("search a.test b.test c.test\n")
    proxy, sites = lab.proxy(IMPATIENT, disks=0), Sites(lab, "::1", TWO)
    for name in "wiki", "mail":
        dns.add(f"{name}.b.test", TWO)
        dns.add(f"{name}.c.test", "::1", THREE)
    assert sites.reached(proxy, "wiki") == TWO
    dns.hold(6)
    assert sites.reached(proxy, "mail") == TWO


@pytest.mark.parametrize("drops_ipv6", [False, True])
def test_an_alias_that_moves_is_followed(lab, sites, dns, drops_ipv6):
    proxy = lab.proxy(IMPATIENT, disks=0)
    if drops_ipv6:
        dns.hold(6)
    name = dns.alias("www.test", dns.alias("cdn.test", dns.add("one.test", ONE), ttl=1))
    assert sites.reached(proxy, name) == ONE
    dns.alias("cdn.test", dns.add("two.test", TWO))
    sites.await_reached(proxy, name, TWO)


def test_a_name_that_appears_is_found(lab, sites, dns):
    proxy = lab.proxy(IMPATIENT, disks=0)
    assert sites.reached(proxy, "new.test") == 502
    sites.await_reached(proxy, dns.add("new.test"), ONE)


@pytest.mark.parametrize("dropped, host", [(6, ONE), (4, "::1")])
def test_one_family_is_not_held_up_by_the_other(lab, dns, ipv6, dropped, host):
    proxy, sites = lab.proxy(IMPATIENT, disks=0), Sites(lab, ONE, ipv6)
    dns.hold(dropped)
    assert sites.reached(proxy, dns.add("dual.test", ONE, ipv6)) == host


def test_a_missing_name_is_reported_though_aaaa_is_dropped(lab, sites, dns):
    dns.hold(6)
    assert sites.reached(lab.proxy(IMPATIENT, disks=0), "missing.test") == 502


@in_namespace
def test_a_family_without_a_route_waits_for_the_other(lab, dns):
    proxy, sites = lab.proxy(IMPATIENT, disks=0), Sites(lab, "::1")
    dns.hold(6)
    name = dns.add("dual.test", "192.0.2.1", "::1")
    client = proxy.connect().ask("GET", f"http://{name}:{sites.port}/")
    wait_until(lambda: dns.queries.count(name) >= 4, "each family was also asked for alone")
    dns.release()
    assert client.read_reply().text == "::1"


def test_a_late_answer_reaches_the_cache(lab, dns, ipv6):
    proxy, sites = lab.proxy(IMPATIENT, disks=0), Sites(lab, ONE, ipv6)
    dns.hold(6)
    assert sites.reached(proxy, dns.add("dual.test", ONE, ipv6)) == ONE
    dns.release()
    sites.await_reached(proxy, "dual.test", ipv6)


class TestTwoServers:
    @pytest.fixture
    def first(self, new_dns):
        return new_dns()

    @pytest.fixture
    def second(self, new_dns):
        return new_dns()

    @pytest.fixture
    def proxy(self, lab, first, second):
        """A lookup that waits out the first server's 2 s gives 504."""
        return lab.proxy({**IMPATIENT, "origin.connect_timeout": "1900ms",
                          "origin.nameserver": [first.address, second.address]}, disks=0)

    def test_the_second_is_not_asked_while_the_first_answers(self, proxy, sites, first, second):
        assert sites.reached(proxy, first.add("inside.test")) == ONE
        assert sites.reached(proxy, second.add("outside.test")) == 502
        first.hold(6)
        for number in range(3):
            assert sites.reached(proxy, first.add(f"inside{number}.test")) == ONE
        assert second.queries == []

    def test_the_second_is_asked_when_the_first_fails(self, proxy, sites, first, second):
        first.failing = {"broken.test", "hopeless.test"}
        second.failing = {"hopeless.test"}
        assert sites.reached(proxy, second.add("broken.test")) == ONE
        assert sites.reached(proxy, "hopeless.test") == 502

    def test_a_dead_one_is_passed_over_until_it_answers(self, proxy, sites, first, second):
        def reached(name):
            first.add(name, ONE)
            return sites.reached(proxy, second.add(name, TWO))

        first.hold()
        wait_until(lambda: reached("start.test") == TWO, "the second server is used")
        assert [reached(f"during{number}.test") for number in range(5)] == [TWO] * 5
        second.hold()
        first.release()
        assert reached("instead.test") == ONE
        second.release()
        assert reached("after.test") == ONE
        assert "after.test" not in second.queries
