"""The real curl."""

import os
import subprocess

from harness import DEADLINE, MIB, Body
from harness.manual import command_in


def curl(proxy, url, *options):
    """Returns the body and the Cache-Status."""
    result = subprocess.run(
        ["curl", "--disable", "--silent", "--show-error", "--fail", "--noproxy", "",
         "--proxy", proxy.url, "--write-out", "%{stderr}%header{cache-status}", *options, url],
        capture_output=True, timeout=DEADLINE)
    assert result.returncode == 0, result.stderr
    return result.stdout, result.stderr.decode()


def test_a_miss_a_memory_hit_and_a_disk_hit_after_a_restart(proxy, origin):
    file = origin.serve("/file", Body(2 * MIB))
    results = [curl(proxy, file.url), curl(proxy, file.url)]
    proxy.restart()
    results.append(curl(proxy, file.url))
    for (body, status), expected in zip(results, ["fwd=uri-miss", "detail=memory", "detail=disk"]):
        assert body == file.body
        assert expected in status
    assert len(file.requests) == 1


def test_the_manuals_first_test_shows_a_hit(lab, origin):
    proxy, command = lab.proxy(disks=0), command_in("deployment.md", "curl")
    url = origin.serve("/").url
    for theirs, ours in ("localhost:3128", proxy.url), ("http://example.com/", url):
        assert theirs in command
        command = command.replace(theirs, ours)
    output = subprocess.check_output(command, shell=True, text=True, timeout=DEADLINE,
                                     env={"PATH": os.environ["PATH"], "HOME": lab.folder})
    assert ["; hit" in line for line in output.splitlines()] == [False, True]


def test_https_passes_through_a_tunnel(lab, dns):
    certificate = lab.certificate(dns.add("secure.test"))
    origin = lab.origin(certificate=certificate)
    proxy, file = lab.proxy({"proxy.connect_ports": origin.port}), origin.serve("/", Body(2 * MIB))
    url = origin.url("/", "secure.test")
    assert curl(proxy, url, "--http1.1", "--cacert", certificate.file) == (file.body, "")


def test_a_download_is_resumed(lab, proxy, origin):
    file, saved = origin.serve("/file", Body(3 * MIB)), lab.folder / "saved"
    saved.write_bytes(file.body[:2 * MIB + 5])
    curl(proxy, file.url, "--continue-at", "-", "--output", saved)
    assert saved.read_bytes() == file.body


def test_an_upload_that_expects_100(lab, proxy, origin):
    upload, body = lab.folder / "upload", Body(2 * MIB)
    upload.write_bytes(body[:])
    curl(proxy, origin.answer("/file"), "--upload-file", upload, "--expect100-timeout", "600")
    assert origin.requests[0].body == body
