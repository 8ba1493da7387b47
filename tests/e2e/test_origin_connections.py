"""Finding origins, connecting to them and keeping the connections."""

import resource
import time

import pytest

from harness import wait_until


@pytest.fixture
def proxy(lab):
    """One loop, and so one pool of connections."""
    return lab.proxy({"proxy.threads": 1})


def test_clients_share_a_kept_connection(proxy, origin):
    url = origin.answer("/")
    assert [proxy.get(url).status for _ in range(10)] == [200] * 10
    assert (len(origin.requests), len(origin.connections)) == (10, 1)


def ask_at_once(proxy, origin, count):
    file = origin.serve("/file")
    gate = file.hold()
    clients = [proxy.connect().ask("DELETE", file.url) for _ in range(count)]
    gate.await_arrivals(count)
    gate.open()
    assert all(client.read_reply().status == 200 for client in clients)
    proxy.close_clients()


@pytest.mark.parametrize("files, setting, kept", [(4096, None, 300), (1024, None, 256),
                                                  (4096, 4, 4)])
def test_the_pool_keeps_what_the_limit_on_files_or_the_setting_allows(lab, origin, files, setting,
                                                                      kept):
    proxy = lab.proxy({"proxy.threads": 1, "origin.idle_connections": setting}, disks=0,
                      start=False)
    proxy.launcher = ["prlimit", f"--nofile={files}"]
    ask_at_once(proxy.start(), origin, 300)
    wait_until(lambda: sum(not each.closed for each in origin.connections) == kept, "few are left")
    ask_at_once(proxy, origin, kept)
    assert len(origin.connections) == 300


@pytest.mark.parametrize("body", [None, b"", b"order"])
def test_a_post_is_not_sent_twice_when_a_reused_connection_dies(proxy, origin, body):
    proxy.get(origin.answer("/warm"))
    url = origin.on("/pay", lambda exchange: (exchange.read_body(), exchange.close()))
    reply = proxy.request("POST", url, body=body)
    assert reply.status == 502 and "closed the connection" in reply.text
    assert [request.path for request in origin.requests] == ["/warm", "/pay"]


def test_a_get_is_sent_again_when_a_reused_connection_dies(proxy, origin):
    def script(exchange):
        if exchange.connection is origin.connections[0]:
            exchange.close()
        else:
            exchange.reply(200)

    proxy.get(origin.answer("/warm"))
    assert proxy.get(origin.on("/file", script)).status == 200


def test_a_post_succeeds_after_the_origin_closed_an_idle_connection(proxy, origin):
    url = origin.answer("/")
    proxy.get(url)
    origin.connections[0].interrupt()
    wait_until(lambda: origin.connections[0].closed, "the connection is closed")
    assert proxy.request("POST", url, body=b"order").status == 200


def test_a_connection_is_not_used_past_the_time_that_the_origin_has_named(proxy, origin):
    url = origin.answer("/", 200, {"Keep-Alive": "max=100, timeout=1"})
    proxy.get(url)
    time.sleep(1)
    assert proxy.request("POST", url, body=b"order").status == 200
    assert len(origin.connections) == 2


def test_a_get_is_sent_again_when_a_reused_connection_says_408(proxy, origin):
    proxy.get(origin.answer("/warm"))
    url = origin.on("/file", lambda exchange: exchange.reply(
        408 if exchange.connection is origin.connections[0] else 200))
    assert proxy.get(url).status == 200


def test_a_reply_that_comes_before_the_upload_has_ended_is_passed_on(proxy, origin):
    url = origin.on("/", lambda exchange: (exchange.send_head(413, {}, 0), exchange.read_body()))
    client = proxy.connect().ask("PUT", url, {"Content-Length": 1000})
    client.send("the start")
    assert client.read_reply().status == 413
    wait_until(lambda: origin.connections[0].closed, "the connection is closed")


def test_descriptors_are_reused_safely_while_connections_come_and_go(proxy, origin):
    url = origin.answer_raw("/", "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\ncontent")
    for _ in range(10):
        clients = [proxy.connect().ask("POST", url, body=b"") for _ in range(20)]
        for client in clients[::2]:
            client.reset()
        assert all(client.read_reply().body == b"content" for client in clients[1::2])
        proxy.close_clients()
    proxy.await_metric("origin_fetches", 0)


def test_proxy_variables_in_the_environment_are_ignored(lab, origin):
    other, proxy = lab.origin(), lab.proxy(start=False)
    proxy.environment = {"http_proxy": other.url(), "all_proxy": other.url(), "no_proxy": ""}
    assert proxy.start().get(origin.answer("/")).status == 200
    assert other.connections == []


def test_a_closed_port_gives_502(lab, proxy):
    reply = proxy.get(f"http://127.0.0.1:{lab.port()}/")
    assert reply.status == 502
    assert "refused" in reply.text.lower()


def test_an_unanswered_connection_gives_504(lab):
    proxy = lab.proxy({"origin.connect_timeout": "300ms"})
    assert proxy.get(f"http://127.0.0.1:{lab.black_hole('127.0.0.1')}/").status == 504


def test_a_name_is_looked_up_once(proxy, origin, dns):
    origin.answer("/", 200, {"Connection": "close"})
    url = origin.url("/", dns.add("files.test"))
    assert proxy.get(url).status == 200
    asked = len(dns.queries)
    assert [proxy.get(url).status for _ in range(5)] == [200] * 5
    assert len(dns.queries) == asked > 0
    assert origin.requests[0]["Host"] == f"files.test:{origin.port}"


def test_names_that_share_a_port_are_kept_apart(lab, origin, dns):
    proxy, other = lab.proxy({"proxy.threads": 1}), lab.origin("127.0.0.2", origin.port)
    for server, name in ((origin, "one.test"), (other, "two.test")):
        dns.add(name, server.host)
        server.answer("/", 200, {"Connection": "close"}, name.encode())
    steps = [("GET", "one"), ("GET", "one"), ("POST", "one"), ("GET", "one"), ("GET", "two"),
             ("HEAD", "two"), ("GET", "two"), ("GET", "one")]
    for method, name in steps:
        reply = proxy.request(method, origin.url("/", f"{name}.test"),
                              body=b"data" if method == "POST" else None)
        assert reply.body == (b"" if method == "HEAD" else f"{name}.test".encode())
    assert [(request.method, request.body) for request in origin.requests] == [
        ("GET", b""), ("GET", b""), ("POST", b"data"), ("GET", b""), ("GET", b"")]


def test_a_name_that_moves_is_followed(lab, proxy, origin, dns):
    moved = lab.origin("127.0.0.2", origin.port)
    origin.answer("/", body=b"old")
    moved.answer("/", body=b"new")
    url = origin.url("/", dns.add("files.test", "127.0.0.1", ttl=1))
    assert proxy.get(url).body == b"old"
    dns.add("files.test", "127.0.0.2")
    origin.stop()
    wait_until(lambda: proxy.get(url).body == b"new", "the new address is in use")


def test_the_hosts_file_is_read(proxy, origin, dns):
    origin.answer("/")
    assert proxy.get(origin.url("/", "localhost")).status == 200
    assert dns.queries == []


def test_an_unanswered_lookup_gives_504(lab, origin, dns):
    proxy = lab.proxy({"origin.connect_timeout": "300ms"})
    dns.ignored.add("silent.test")
    assert proxy.get(origin.url("/", "silent.test")).status == 504


def test_unanswered_lookups_hold_up_nobody_and_cost_no_threads(lab, origin, dns):
    proxy = lab.proxy({"proxy.threads": 1, "origin.connect_timeout": "10m"}, disks=0)
    origin.answer("/")
    threads = proxy.threads()
    dns.ignored = {f"silent{n}.test" for n in range(30)}
    clients = [proxy.connect().ask("GET", origin.url("/", name)) for name in dns.ignored]
    wait_until(lambda: dns.ignored <= set(dns.queries), "every name has been asked for")
    assert proxy.threads() == threads
    for client in clients:
        client.reset()
    assert proxy.get(origin.url("/", dns.add("files.test"))).status == 200


@pytest.mark.parametrize("dead", [["::1"], ["127.0.0.2"], ["::1", "127.0.0.2", "127.0.0.3"]])
@pytest.mark.parametrize("is_silent", [False, True])
def test_dead_addresses_are_passed_over(lab, origin, dns, ipv6, dead, is_silent):
    proxy = lab.proxy({"origin.connect_timeout": "10m", "proxy.connect_ports": origin.port,
                       "proxy.threads": 1})
    for address in dead if is_silent else []:
        lab.black_hole(address, origin.port)
    origin.answer("/")
    name = dns.add("many.test", *dead, "127.0.0.1")
    assert proxy.request("POST", origin.url("/", name), body=b"order").body == b"content"
    assert proxy.get(origin.url("/", name)).body == b"content"
    assert [request.body for request in origin.requests] == [b"order", b""]
    assert (len(origin.connections), proxy.metric("origin_requests_total")) == (1, 2)
    assert proxy.tunnel(f"{name}:{origin.port}").get("/").body == b"content"


def test_so_are_those_of_an_https_origin_and_of_a_parent(lab, origin, dns):
    certificate = lab.certificate(dns.add("many.test", "127.0.0.2", "127.0.0.1"))
    secure = lab.origin(certificate=certificate)
    parent = lab.proxy({"proxy.connect_ports": secure.port}, disks=0)
    for port in secure.port, parent.port:
        lab.black_hole("127.0.0.2", port)
    for way in None, f"http://many.test:{parent.port}":
        proxy = lab.proxy({"origin.connect_timeout": "10m", "origin.ca_file": certificate.file,
                           "origin.parent": way}, disks=0)
        assert proxy.get(secure.url("/", "many.test")).status == 404
        assert proxy.get(origin.url()).status == 404
    parent.await_metric("requests_total", 1)


def test_a_name_whose_addresses_are_all_dead(lab, dns):
    proxy, port = lab.proxy({"origin.connect_timeout": "2s"}), lab.port()
    url = f"http://{dns.add('many.test', '127.0.0.2', '127.0.0.3')}:{port}/"
    reply = proxy.get(url)
    assert reply.status == 502 and "refused" in reply.text
    lab.black_hole("127.0.0.2", port)
    assert proxy.get(url).status == 504


def test_a_get_goes_to_another_address_when_a_reused_connection_dies(lab, proxy, origin, dns):
    first = lab.origin("127.0.0.2", origin.port)
    url = origin.url("/", dns.add("many.test", first.host, origin.host))
    assert proxy.get(url).status == 404 and len(first.requests) == 1
    first.otherwise = lambda exchange: first.stop()
    origin.answer("/")
    assert proxy.get(url).body == b"content"


@pytest.mark.parametrize("fate", ["timed out", "overtaken", "abandoned", "distrusted"])
def test_a_connection_that_never_came_about_harms_no_later_client(lab, origin, dns, ipv6, fate):
    """Of the clients that come at once afterwards, one gets that connection's descriptor."""
    proxy = lab.proxy({"proxy.threads": 1,
                       "origin.connect_timeout": "300ms" if fate == "timed out" else "10m"})
    silent = f"http://[{ipv6}]:{lab.black_hole(ipv6, origin.port)}/"
    if fate == "timed out":
        assert proxy.get(silent).status == 504
    elif fate == "overtaken":
        assert proxy.get(origin.url("/", dns.add("dual.test", ipv6, "127.0.0.1"))).status == 404
    elif fate == "abandoned":
        client = proxy.connect().ask("GET", silent)
        proxy.await_metric("origin_connections_total", 1)
        client.reset()
    else:
        assert proxy.get(lab.origin(certificate=lab.certificate("other.test")).url()).status == 502
    proxy.await_metric("origin_fetches", 0)
    clients = [proxy.connect() for _ in range(20)]
    assert [client.get("/proxy.pac").status for client in clients] == [200] * 20


def test_a_stuck_origin_holds_up_nobody_else(proxy, origin, gate):
    proxy.connect().ask("GET", origin.on("/stuck", lambda exchange: gate.wait()))
    gate.await_arrivals()
    assert proxy.get(origin.answer("/other")).status == 200


def test_requests_wait_for_a_descriptor(lab, origin):
    proxy = lab.proxy({"origin.connect_timeout": "10m", "proxy.evict_after": "1h"}, disks=0,
                      start=False)
    proxy.launcher = ["prlimit", "--nofile=1024"]
    file = origin.serve("/file")
    gate = file.hold()
    clients = [proxy.start().connect()] + [proxy.connect() for _ in range(559)]
    proxy.await_metric("connections_accepted_total", 560)
    for number, client in enumerate(clients):
        client.ask("GET", f"{file.url}?{number}")
    proxy.await_log("too many open files")
    gate.open()
    assert [client.read_reply().status for client in clients] == [200] * 560


@pytest.mark.parametrize("name", [None, "files.test"])
def test_and_get_503_if_none_comes_free(lab, origin, name):
    lab.dns.add("files.test")
    proxy = lab.proxy({"origin.connect_timeout": "300ms", "proxy.evict_after": "1h"})
    client = proxy.connect()
    assert client.get("/proxy.pac").status == 200
    limits = resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, (8, limits[1]))
    reply = client.get(origin.url("/", name))
    resource.prlimit(proxy.process.pid, resource.RLIMIT_NOFILE, limits)
    assert reply.status == 503 and "open files" in reply.text
