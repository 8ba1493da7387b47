"""
Who may use the proxy, and where it will go for them. Every refused destination is a listening
origin of the test's own, so a refusal can't be mistaken for a failure to connect.
"""

from harness import add_address, add_remote_host, in_namespace

LAN_CLIENT, OWN_ADDRESS = "10.1.0.2", "10.1.0.1"


def test_only_allowed_clients_are_served(lab, origin):
    proxy = lab.proxy({"proxy.allow": ["127.0.0.2/31", "127.0.0.9"],
                       "proxy.connect_ports": origin.port})
    file = origin.serve("/file")
    for source, status in {"127.0.0.3": 200, "127.0.0.9": 200, "127.0.0.4": 403}.items():
        assert proxy.connect(source).get(file.url).status == status
        assert proxy.connect(source).request("CONNECT", origin.authority).status == status


@in_namespace
def test_by_default_private_clients_are_served_and_public_ones_are_not(lab, origin):
    proxy, file = lab.proxy(), origin.serve("/file")
    cached_only = {"Cache-Control": "only-if-cached"}
    for source in ("10.1.0.2", "172.16.0.2", "192.168.0.2"):
        reply = proxy.connect(add_address(source)).get("http://files.test/", cached_only)
        assert reply.status == 504
    for source in ("198.51.100.2", "172.32.0.2"):
        reply = proxy.connect(add_address(source)).get("http://files.test/", cached_only)
        assert reply.status == 403
    assert proxy.get(file.url).status == 200


@in_namespace
def test_by_default_connect_goes_to_443_alone(lab):
    proxy, https, others = lab.proxy(), lab.origin(port=443), [lab.origin(port=80), lab.origin()]
    assert proxy.request("CONNECT", https.authority).status == 200
    for other in others:
        assert proxy.request("CONNECT", other.authority).status == 403
        assert other.connections == []


@in_namespace
def test_plain_requests_avoid_unsafe_ports(lab):
    proxy = lab.proxy()
    for port in (22, 25, 110, 465, 587, 6667):
        service = lab.origin(port=port)
        assert proxy.request("POST", service.answer("/"), body=b"text").status == 403
        assert proxy.get(service.url(), {"Connection": "Upgrade", "Upgrade": "x"}).status == 403
        assert service.connections == []
    for port in (80, 8080):
        assert proxy.get(lab.origin(port=port).answer("/")).status == 200


def test_http_ports_can_be_narrowed(lab, origin):
    proxy, other = lab.proxy({"proxy.http_ports": origin.port}), lab.origin()
    assert proxy.get(origin.answer("/")).status == 200
    assert proxy.get(other.answer("/")).status == 403


@in_namespace
def test_a_lan_client_cannot_reach_this_host_or_a_link_local_address(lab, dns):
    for address in (LAN_CLIENT, OWN_ADDRESS, "fd00:1::1", "169.254.7.7"):
        add_address(address)
    origins = [lab.origin("0.0.0.0", 8080), lab.origin("::", 8080)]
    proxy = lab.proxy({"proxy.connect_ports": 8080})
    hosts = ["127.0.0.1", "127.8.9.10", "0.0.0.0", "localhost", "[::1]", "[::]", OWN_ADDRESS,
             "[::ffff:127.0.0.1]", f"[::ffff:{OWN_ADDRESS}]", "[fd00:1::1]", "169.254.7.7",
             dns.add("loop.test", "127.0.0.1"), dns.add("own.test", OWN_ADDRESS),
             dns.add("own6.test", "fd00:1::1"), dns.add("link.test", "169.254.7.7")]
    for host in hosts:
        url = f"http://{host}:8080/"
        replies = [
            proxy.connect(LAN_CLIENT).get(url),
            proxy.connect(LAN_CLIENT).get(url, {"Connection": "Upgrade", "Upgrade": "websocket"}),
            proxy.connect(LAN_CLIENT).request("CONNECT", f"{host}:8080"),
        ]
        assert [reply.status for reply in replies] == [403] * 3, host
    assert [origin.connections for origin in origins] == [[], []]


@in_namespace
def test_a_lan_client_reaches_other_hosts(lab):
    proxy, remote = lab.proxy({"proxy.connect_ports": 80}), lab.origin(add_remote_host(), 80)
    file, client = remote.serve("/file"), proxy.connect(add_address(LAN_CLIENT))
    assert [client.get(file.url).source for _ in range(2)] == ["uri-miss", "memory"]
    assert client.request("CONNECT", remote.authority).status == 200


@in_namespace
def test_a_lan_client_cannot_reuse_a_connection_to_this_host(lab, origin, dns):
    proxy = lab.proxy({"proxy.threads": 1})
    origin.answer("/")
    url = origin.url("/", dns.add("intranet.test"))
    assert proxy.get(url).status == 200
    assert proxy.connect(add_address(LAN_CLIENT)).get(url).status == 403
    assert len(origin.requests) == 1


@in_namespace
def test_a_lan_client_cannot_read_what_was_cached_from_this_host(lab, origin, dns):
    proxy = lab.proxy()
    origin.serve("/file")
    url = origin.url("/file", dns.add("intranet.test"))
    assert [proxy.get(url).hit for _ in range(2)] == [False, True]
    assert proxy.connect(add_address(LAN_CLIENT)).get(url).status == 403
    proxy.restart()
    assert proxy.connect(LAN_CLIENT).get(url).status == 403


@in_namespace
def test_an_address_that_this_host_gains_later_is_guarded_too(lab):
    proxy, origin = lab.proxy(), lab.origin("0.0.0.0", 8080)
    add_address(LAN_CLIENT)
    assert proxy.connect(LAN_CLIENT).get(f"http://{LAN_CLIENT}:8080/").status == 403
    assert proxy.connect(LAN_CLIENT).get(f"http://{add_address(OWN_ADDRESS)}:8080/").status == 403
    assert origin.connections == []


def test_nobody_reaches_the_admin_port_through_the_proxy(lab, dns):
    proxy = lab.proxy(start=False)
    proxy.settings["proxy.connect_ports"] = proxy.admin_port
    proxy.start()
    for host in ("127.0.0.1", "localhost", "0.0.0.0", "[::ffff:127.0.0.1]", dns.add("admin.test")):
        authority = f"{host}:{proxy.admin_port}"
        assert proxy.get(f"http://{authority}/healthz").status == 403, host
        assert proxy.request("CONNECT", authority).status == 403, host
    assert proxy.admin("/healthz").status == 200


def test_a_request_that_has_been_here_before_is_refused(lab, origin):
    proxy, url = lab.proxy({"proxy.name": "gateway"}), origin.answer("/")
    assert proxy.get(url, {"Via": "1.1 gateway (wisecache), 1.1 other"}).status == 508
    assert origin.requests == []
    assert proxy.get(url, {"Via": "1.1 gateway2 (wisecache)"}).status == 200


def test_two_proxies_that_are_each_others_parent_refuse_the_loop(lab, origin):
    first, second = lab.proxy(start=False), lab.proxy(start=False)
    first.settings["origin.parent"], second.settings["origin.parent"] = second.url, first.url
    second.start()
    assert first.start().request("POST", origin.answer("/"), body=b"").status == 508
