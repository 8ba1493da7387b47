"""The real apt-get, against a local repository."""

import shutil

import pytest

from harness import KIB, MIB, ROOT, in_parallel
from harness.apt import Apt, Repository

pytestmark = pytest.mark.skipif(not shutil.which("apt-get"), reason="apt-get is not installed")

PACKAGES = {"large": 3 * MIB, "g++": 300 * KIB, **{f"small{n}": 5 * KIB for n in range(10)}}


def test_update_and_download_work_without_any_rule(lab, proxy, origin):
    repository = Repository(origin)
    repository.publish("1.0~rc1+b1", PACKAGES)
    for name in ("first", "second"):
        apt = Apt(lab.folder / name, proxy, origin.url("/debian"))
        apt.update()
        assert apt.download(*PACKAGES) == [package.body for package in repository.packages]
    assert [len(package.requests) for package in repository.packages] == [1] * len(PACKAGES)

    repository.publish("2.0", PACKAGES)
    apt.update()
    assert apt.download("large") == [repository.packages[0].body]


@pytest.mark.threaded
def test_20_clients_on_two_mirrors_cause_one_fetch_per_package(lab, origin, dns):
    mirrors = [origin.url("/debian", dns.add("one.test")),
               origin.url("/pub/linux/debian", dns.add("two.test"))]
    proxy = lab.proxy({"cache.collapse_timeout": "10m"}, rules=f"""
        include = {ROOT}/conf/rules/apt.conf

        [rule debian]
        mirror = {", ".join(mirror.removeprefix("http://") for mirror in mirrors)}
    """)
    repository = Repository(origin)
    clients = [Apt(lab.folder / f"apt{n}", proxy, mirrors[n % 2]) for n in range(20)]
    for version in ("1.0~rc1+b1", "1.0", "2.0"):
        repository.publish(version, PACKAGES)
        in_parallel(Apt.update, clients)
        for contents in in_parallel(lambda apt: apt.download(*PACKAGES), clients):
            assert contents == [package.body for package in repository.packages]
        assert [len(package.requests) for package in repository.packages] == [1] * len(PACKAGES)
