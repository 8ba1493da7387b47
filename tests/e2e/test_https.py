"""https:// targets, which the proxy fetches itself."""

import contextlib

import pytest

from harness import FRESH, MIB, Body, wait_until, wait_until_steady


@pytest.fixture
def certificate(lab, dns):
    return lab.certificate(dns.add("secure.test"))


@pytest.fixture
def origin(lab, certificate):
    return lab.origin(certificate=certificate)


def test_a_trusted_origin_is_fetched_over_http11_and_cached(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file})
    file = origin.serve("/file", Body(2 * MIB))
    replies = [proxy.get(origin.url("/file", "secure.test")) for _ in range(2)]
    assert [(reply.hit, reply.body) for reply in replies] == [(False, file.body), (True, file.body)]
    assert origin.requests[0].version == "HTTP/1.1"


def test_an_unknown_issuer_gives_502(proxy, origin):
    reply = proxy.get(origin.url("/", "secure.test"))
    assert reply.status == 502
    assert "certificate" in reply.text.lower()
    assert origin.requests == []


def test_another_name_gives_502_even_with_a_connection_to_that_address(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file, "proxy.threads": 1})
    origin.answer("/")
    assert proxy.get(origin.url("/", "secure.test")).status == 200
    assert proxy.get(origin.url("/", lab.dns.add("other.test"))).status == 502
    assert proxy.get(origin.url("/")).status == 502
    assert len(origin.requests) == 1


def test_the_scheme_is_part_of_the_key(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file})
    origin.serve("/file")
    url = origin.url("/file", "secure.test")
    assert proxy.get(url).status == 200
    plain = url.replace("https", "http")
    assert proxy.get(plain, {"Cache-Control": "only-if-cached"}).status == 504


def close_properly(connection):
    """Sends close_notify, and waits for the proxy to close in turn."""
    with contextlib.suppress(OSError):
        connection.socket.unwrap()
    connection.close()


def test_a_post_succeeds_after_the_origin_closed_an_idle_connection(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file, "proxy.threads": 1})
    origin.on("/", lambda exchange: (exchange.reply(200), close_properly(exchange.connection)))
    url = origin.url("/", "secure.test")
    for number in range(3):
        assert proxy.request("POST", url, body=b"order").status == 200
        wait_until(lambda: origin.connections[number].closed, "the connection is closed")


@pytest.mark.parametrize("size", [1000, 3 * MIB])
@pytest.mark.parametrize("is_announced", [True, False])
def test_a_body_without_a_length_is_stored_only_if_its_end_is_announced(
        lab, origin, certificate, size, is_announced):
    def script(exchange):
        exchange.send_head(200, FRESH)
        exchange.send(body[:])
        if is_announced:
            close_properly(exchange.connection)
        exchange.close()

    proxy, body = lab.proxy({"origin.ca_file": certificate.file}), Body(size)
    origin.on("/file", script)
    replies = [proxy.get(origin.url("/file", "secure.test")) for _ in range(2)]
    assert [(reply.hit, reply.body) for reply in replies] == [(False, body), (is_announced, body)]


def test_a_connection_is_kept(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file, "proxy.threads": 1})
    origin.answer("/")
    assert [proxy.get(origin.url("/", "secure.test")).status for _ in range(5)] == [200] * 5
    assert len(origin.connections) == 1


def test_a_client_that_pauses_gets_every_byte(lab, origin, certificate):
    proxy = lab.proxy({"origin.ca_file": certificate.file})
    file = origin.serve("/file", Body(40 * MIB))
    reply = proxy.connect().ask("GET", origin.url("/file", "secure.test")).read_head()
    assert wait_until_steady(lambda: file.bytes_sent) < len(file.body)
    assert reply.finish().body == file.body


def test_certificates_are_read_at_the_start_and_at_a_reload(lab, origin, certificate):
    def statuses():
        return [proxy.get(origin.url(path, "secure.test")).status for path in ("/last", "/kept")]

    trusted, other = lab.folder / "trusted.pem", lab.certificate("other.test")
    trusted.write_text(certificate.file.read_text())
    proxy = lab.proxy({"origin.ca_file": trusted, "proxy.threads": 1})
    origin.answer("/kept")
    origin.answer("/last", 200, {"Connection": "close"})
    trusted.write_text("no certificate")
    refusal = proxy.command("reload")
    assert refusal.returncode != 0 and "origin.ca_file" in refusal.stderr
    assert statuses() == [200, 200]
    trusted.write_text(other.file.read_text())
    assert proxy.command("reload").returncode == 0
    assert statuses() == [502, 502]
    proxy.settings["origin.ca_file"] = certificate.file
    proxy.write_config()
    assert proxy.command("reload").returncode == 0
    assert statuses() == [200, 200]


def test_the_systems_certificates_are_read_once(lab, origin, certificate):
    proxy = lab.proxy(start=False)
    proxy.environment = {"SSL_CERT_FILE": str(certificate.file)}
    proxy.start()
    certificate.file.unlink()
    origin.answer("/", 200, {"Connection": "close"})
    assert [proxy.get(origin.url("/", "secure.test")).status for _ in range(3)] == [200] * 3


def test_a_reload_changes_the_time_for_a_handshake(lab):
    proxy, silent = lab.proxy({"origin.connect_timeout": "10m"}), lab.origin()
    silent.raw = lambda connection: connection.read_to_end()
    assert proxy.get(lab.origin().url()).status == 404
    proxy.settings["origin.connect_timeout"] = "300ms"
    proxy.write_config()
    assert proxy.command("reload").returncode == 0
    assert proxy.get(f"https://{silent.authority}/").status == 504
    assert proxy.get(f"http://127.0.0.1:{lab.black_hole('127.0.0.1')}/").status == 504
