"""The listener for origin-form requests."""

import pytest

from harness import FRESH


@pytest.fixture
def port(lab):
    return lab.port()


@pytest.fixture
def proxy(lab, port):
    return lab.proxy({"proxy.intercept": f"127.0.0.1:{port}"})


def test_it_shares_the_cache_with_the_proxy_port(proxy, port, origin, dns):
    file, host = origin.serve("/file"), f"{dns.add('files.test')}:{origin.port}"
    assert proxy.connect(port=port).get("/file", {"Host": host}).body == b"content"
    assert file.requests[0]["Host"] == host
    assert proxy.get(f"http://{host}/file").hit


def test_it_connects_to_the_address_that_the_host_resolves_to(lab, proxy, port, origin, dns):
    own = lab.origin("127.0.0.2", origin.port)
    own.answer("/file", 200, FRESH, b"own")
    origin.answer("/file", 200, FRESH, b"genuine")
    host = f"{dns.add('files.test')}:{origin.port}"
    proxy.connect("127.0.0.2", port).get(own.url("/file"), {"Host": host})
    assert proxy.connect("127.0.0.2", port).get("/file", {"Host": host}).body == b"genuine"


@pytest.mark.parametrize("host", [None, "", "a/b", "user@a", "a b", "a:99999"])
def test_it_needs_a_proper_host(proxy, port, dns, host):
    assert proxy.connect(port=port).get("/file", {"Host": host}).status == 400
    assert dns.queries == []


def test_a_host_that_resolves_to_the_listener_itself_is_refused(proxy, port, dns):
    host = f"{dns.add('redirected.test')}:{port}"
    assert proxy.connect(port=port).get("/file", {"Host": host}).status in (403, 508)


def test_it_has_the_guards_of_the_proxy_port(lab, port, origin):
    proxy = lab.proxy({"proxy.intercept": f"127.0.0.1:{port}", "proxy.allow": "127.0.0.1"})
    origin.answer("/")
    assert proxy.connect("127.0.0.2", port).get("/", {"Host": origin.authority}).status == 403
    admin = {"Host": f"127.0.0.1:{proxy.admin_port}"}
    assert proxy.connect(port=port).get("/healthz", admin).status == 403
