"""Real clients, and two mirrors that give the same files different ETags and dates."""

import pytest
from programs import Aria2, Curl, Dnf, Pacman, Wget

from harness import MIB, ROOT, http_date

DAY = 86400
BREAK = 20 * MIB + 4321


class Site:
    """A proxy, the mirrors behind it, and new machines in front of it."""

    def __init__(self, lab, program, files):
        self.lab, self.program, self.machines = lab, program, 0
        self.content = files[program.package]
        origins = [lab.origin(), lab.origin()]
        self.urls, self.packages = [], []
        for number, origin in enumerate(origins):
            self.urls.append(origin.url(f"/pub{number}", lab.dns.add(f"mirror{number}.test")))
            headers = {"Last-Modified": http_date(-(10 + number) * DAY)}
            served = {path: origin.serve(f"/pub{number}/{path}", content, headers, f'"{number}"')
                      for path, content in files.items()}
            self.packages.append(served[program.package])
        mirrors = ", ".join(url.removeprefix("http://") for url in self.urls)
        rule = f"[rule {program.rule}]\nmirror = {mirrors}\n"
        self.proxy = lab.proxy({"storage.queue_threshold": "off"}, rules=(
            f"include = {ROOT}/conf/rules/{program.rule_set}.conf\n{rule}" if program.rule_set
            else f"{rule}ttl = 30d\nimmutable = yes\n"))

    def machine(self):
        self.machines += 1
        return self.program(self.lab.folder / f"machine{self.machines}", self.proxy.url)

    def assert_download(self, machine, *mirrors):
        result = machine.download(*mirrors)
        assert result.returncode == 0 and "error" not in result.stdout.lower(), result.stdout
        is_intact = machine.downloaded() == self.content
        assert is_intact

    def assert_all_is_cached(self):
        self.proxy.settle()
        before = [len(package.requests) for package in self.packages]
        for mirrors in (self.urls, self.urls[::-1]):
            self.assert_download(self.machine(), *mirrors)
        assert [len(package.requests) for package in self.packages] == before


@pytest.fixture(scope="module", params=[Curl, Wget, Aria2, Pacman, Dnf],
                ids=lambda program: program.__name__.lower())
def published(request, tmp_path_factory):
    return request.param, request.param.publish(tmp_path_factory.mktemp("published"))


@pytest.fixture
def site(published, lab):
    return Site(lab, *published)


def test_cold_and_then_warm_from_either_mirror(site):
    site.assert_download(site.machine(), *site.urls)
    assert site.program is not Aria2 or all(package.requests for package in site.packages)
    site.assert_all_is_cached()


def test_it_breaks_off_on_one_mirror_and_resumes_on_the_other(site):
    first, second = site.packages
    first.cut_at, machine = BREAK, site.machine()
    assert machine.download(site.urls[0]).returncode != 0
    site.assert_download(machine, site.urls[1])
    assert {request.status for request in second.requests} == {206}
    assert second.bytes_sent < len(site.content) - 10 * MIB or site.program is Aria2
    site.assert_all_is_cached()
