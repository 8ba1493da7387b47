"""https:// targets, which the proxy fetches itself."""

import pytest

from harness import MIB, Body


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
