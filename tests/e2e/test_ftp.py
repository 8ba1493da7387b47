"""ftp:// URLs, which the proxy fetches in passive mode."""

import subprocess

import pytest

from harness import (KIB, MIB, Body, Truncated, add_address, add_remote_host, in_namespace,
                     memory_growth_below, wait_until_steady)
from harness.ftp import FtpServer


@pytest.fixture
def ftp(origin):
    return FtpServer(origin)


@pytest.mark.parametrize("size", [0, 5 * KIB, 3 * MIB])
@pytest.mark.parametrize("knows_sizes", [True, False])
def test_a_file_is_fetched_once(proxy, ftp, size, knows_sizes):
    ftp.knows_sizes = knows_sizes
    body = Body(size)
    url = ftp.serve("/pub/a b.bin", body).replace(" ", "%20")
    first = proxy.get(url)
    proxy.settle()
    second = proxy.get(url)
    assert [(reply.status, reply.hit, reply.body) for reply in (first, second)] == [
        (200, False, body), (200, True, body)]
    assert ftp.count("RETR") <= 1 and ftp.count("PORT") + ftp.count("EPRT") == 0


def test_a_file_is_revalidated_by_its_date(proxy, ftp):
    url, again = ftp.serve("/file", b"old"), {"Cache-Control": "max-age=0"}
    assert [proxy.get(url, again).body for _ in range(2)] == [b"old"] * 2
    assert ftp.count("RETR") == 1
    ftp.serve("/file", b"new")
    ftp.modified += 100
    assert proxy.get(url, again).body == b"new"


def test_head_and_ranges(proxy, ftp):
    body = Body(5 * MIB)[:]
    url = ftp.serve("/file", body)
    assert proxy.request("HEAD", url)["Content-Length"] == str(len(body))
    assert ftp.count("RETR") == 0
    for first, last in (2 * MIB + 5, 2 * MIB + 99), (10, 19), (len(body) - 3, len(body) - 1):
        reply = proxy.get(url, {"Range": f"bytes={first}-{last}"})
        assert (reply.status, reply.body) == (206, body[first:last + 1])
    assert proxy.get(url).body == body
    assert proxy.get(ftp.serve("/short", b"abc"), {"Range": "bytes=9-"}).status == 416


def test_what_is_missing_or_unsupported(proxy, ftp):
    url = ftp.serve("/pub/file", b"content")
    assert [proxy.get(ftp.url(path)).status for path in ("/pub/other", "/other/file")] == [404] * 2
    assert proxy.request("PUT", url, body=b"data").status == 501
    assert proxy.get(ftp.url("/pub/file%0D%0ADELE%20file")).status == 404
    assert ftp.count("STOR") + ftp.count("DELE") == 0


def test_a_folder_is_listed_as_text(proxy, ftp):
    ftp.serve("/pub/<b>", b"content")
    reply = proxy.get(ftp.url("/pub/"))
    assert reply["Content-Type"].startswith("text/plain") and "/pub/<b>" in reply.text


def test_a_login_is_passed_on_and_its_file_is_not_shared(proxy, ftp):
    ftp.login = ("me", "p@ss")
    url = ftp.serve("/file", b"secret")
    reply = proxy.get(ftp.url("/file", "me:p%40ss@"), {"Host": ftp.origin.authority})
    assert reply.body == b"secret"
    reply = proxy.get(url)
    assert (reply.status, reply["WWW-Authenticate"]) == (401, 'Basic realm="FTP"')


@pytest.mark.parametrize("knows_sizes", [True, False])
def test_a_transfer_that_breaks_off_is_cut_and_not_stored(proxy, ftp, knows_sizes):
    body = Body(600 * KIB)
    url = ftp.serve("/file", body)
    ftp.knows_sizes, ftp.cut_at = knows_sizes, 500 * KIB
    with pytest.raises(Truncated):
        if proxy.get(url).status == 502:
            raise Truncated
    ftp.cut_at = None
    assert proxy.get(url).body == body


def test_a_slow_client_holds_the_server_back(proxy, ftp):
    body = Body(64 * MIB)
    url = ftp.serve("/file", body)
    with memory_growth_below(proxy, 16 * MIB):
        reply = proxy.connect().ask("GET", url, {"Cache-Control": "no-store"}).read_head()
        assert wait_until_steady(lambda: ftp.bytes_sent) < len(body)
    assert reply.finish().body == body


def test_the_data_connection_goes_to_no_guarded_port(proxy, ftp):
    url = ftp.serve("/file", b"content")
    ftp.names_port = proxy.admin_port
    assert proxy.get(url).status == 403


@in_namespace
def test_nor_to_another_host_or_a_port_that_clients_may_not_use(lab, proxy):
    ftp, local = FtpServer(lab.origin(add_remote_host(), 21)), lab.origin()
    client = add_address("10.1.0.2")
    ftp.names_host = local.host
    assert proxy.connect(client).get(ftp.serve("/a", b"content")).body == b"content"
    ftp.names_port = local.port
    assert proxy.connect(client).get(ftp.serve("/b", b"content")).status == 502
    ftp.names_port = 25
    assert proxy.connect(client).get(ftp.serve("/c", b"content")).status == 403
    assert local.connections == []
    assert proxy.connect(client).get(ftp.origin.url()).status == 403


def test_curl_fetches_and_resumes(proxy, ftp, tmp_path):
    body, copy = Body(2 * MIB)[:], tmp_path / "copy"
    copy.write_bytes(body[:1000])
    subprocess.run(["curl", "-qsSf", "--noproxy", "", "-x", proxy.url, "-C", "-", "-o", copy,
                    ftp.serve("/file", body)], check=True)
    assert copy.read_bytes() == body
