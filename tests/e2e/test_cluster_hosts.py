"""Nodes on hosts of their own: partitions, and what a client may reach from which."""

from harness import (FRESH, HASTY, KIB, Body, Client, Dns, Network, hold_copy, in_namespace,
                     wait_until)
from test_delayed_caching import NO_MEMORY, overload, recover


def spread(lab, size, settings):
    """A cluster whose nodes each have a `machine`, and an origin on the test's own host."""
    network = Network()
    cluster = lab.cluster({**settings, "proxy.purge_allow": "10.1.0.1"}, size=0,
                          etcd=lab.etcd(network.address("etcd")))
    for _ in range(size):
        machine, node = network.add_host(), cluster.add(start=False)
        node.machine, node.launcher = machine, machine.launcher
        node.host, node.at_home = machine.address("lan"), machine.inside
        node.settings |= {
            "proxy.listen": f"0.0.0.0:{node.port}",
            "cluster.listen": f"{machine.address('nodes')}:3130",
        }
        node.start()
    cluster.settle()
    return cluster, lab.origin(network.address("lan"))


def purge_with_a_change(node, file):
    file.body = b"changed " + file.body
    assert node.request("PURGE", file.url).status in (200, 404)


def await_change(node, file):
    wait_until(lambda: node.get(file.url).body == file.body, "the node has seen the purge")


@in_namespace
def test_a_node_that_is_cut_off_serves_on_but_not_from_its_cache(lab):
    cluster, origin = spread(lab, 3, HASTY)
    a, b, c = cluster
    of_a, of_c, kept = (cluster.serve(origin, manager) for manager in (a, c, c))
    for node in cluster:
        for file in of_a, of_c, kept:
            hold_copy(node, file.url)

    c.machine.cut("nodes", "etcd")
    for file in of_a, of_c:
        purge_with_a_change(b, file)
    for node in cluster:
        await_change(node, of_a)
        await_change(node, of_c)
    assert cluster.state(c) == "suspended" and not c.get(of_a.url).hit
    assert c.request("PURGE", of_c.url).status == 500
    cluster.settle(a, b)
    purge_with_a_change(a, kept)
    for node in a, b:
        hold_copy(node, kept.url)

    c.machine.mend("nodes", "etcd")

    def is_back():
        assert all(c.get(file.url).body == file.body for file in (of_a, of_c, kept))
        return cluster.state(c) == "serving"

    wait_until(is_back, "c is back")
    cluster.settle()
    assert all(node.get(f.url).body == f.body for node in cluster for f in (of_a, of_c, kept))


@in_namespace
def test_a_write_finds_its_way_by_etcd_alone_or_by_links_alone(lab):
    cluster, origin = spread(lab, 2, HASTY)
    a, b = cluster
    file, other = cluster.serve(origin, a), cluster.serve(origin, a)
    hold_copy(b, file.url)
    a.machine.cut("nodes")
    purge_with_a_change(b, file)
    await_change(a, file)
    assert b.get(file.url).body == file.body and b.metric("cluster_letters_total") == 1
    assert a.get(file.url).hit and cluster.state(a) == "serving"
    a.machine.mend("nodes")
    hold_copy(b, file.url)

    a.machine.cut("etcd")
    cluster.settle(b)
    wait_until(lambda: cluster.state(a) == "suspended", "a knows that it may have been replaced")
    hold_copy(b, other.url)
    other.body = b"changed"
    assert a.request("POST", other.url, body=b"").status == 200
    await_change(b, other)
    assert not a.get(other.url, {"Cache-Control": "no-cache"}).hit


@in_namespace
def test_a_clients_destination_rules_hold_when_another_node_fetches(lab):
    cluster, origin = spread(lab, 2, {})
    a, b = cluster
    services = {}
    for node in cluster:
        with node.machine.inside():
            services[node] = lab.origin("0.0.0.0")

    def url_managed_by_a(host, service):
        return next(url for url in (f"http://{host}:{service.port}/{n}" for n in range(999))
                    if cluster.manager(url) is a)

    assert b.get(url_managed_by_a("127.0.0.1", services[a])).status == 403
    assert b.get(url_managed_by_a(b.host, services[b])).status == 403
    assert b.get(url_managed_by_a(a.host, services[a])).status == 404  # a host like any other
    assert services[b].requests == [] and len(services[a].requests) == 1

    # For a client on b's own host, loopback is b's and not the manager's.
    def get_locally(url):
        with b.machine.inside(), Client("127.0.0.1", b.port) as client:
            return client.get(url)

    assert get_locally(url_managed_by_a("127.0.0.1", services[b])).status == 404
    assert len(services[b].requests) == 1
    assert get_locally(url_managed_by_a("127.0.0.1", services[a])).status == 502
    assert len(services[a].requests) == 1

    # What such a client fetches from its own host is not left in the cache for the others.
    services[b].otherwise = lambda exchange: exchange.reply(200, FRESH)
    assert get_locally(url_managed_by_a(b.host, services[b])).status == 200
    assert b.get(url_managed_by_a(b.host, services[b])).status == 403

    # Nor does a parent on b's host lead to b's loopback.
    for node in cluster:
        node.settings["origin.parent"] = f"http://{b.host}:{services[b].port}"
        node.restart()
    cluster.settle()
    assert b.get(url_managed_by_a("localhost", services[b])).status == 403


@in_namespace
def test_they_hold_too_when_that_node_fetches_again_later(lab):
    cluster, origin = spread(lab, 2, {**NO_MEMORY, "proxy.threads": 1})
    a, b = cluster
    with a.machine.inside():
        dns = Dns()
    with b.machine.inside():
        intranet = lab.origin(b.host, origin.port)
    a.settings["origin.nameserver"] = dns.address
    a.restart()
    cluster.settle()

    origin.serve("/file", Body(100 * KIB))
    name = dns.add("moving.test", origin.host, ttl=1)
    url = next(url for url in (origin.url(f"/file?{n}", name) for n in range(999))
               if cluster.manager(url) is a)
    overload(a, origin)
    assert b.get(url).status == 200

    dns.add(name, b.host)
    origin.stop()
    wait_until(lambda: a.request("OPTIONS", url).status == 404, "the name leads to b's host")
    recover(a)
    assert [request.method for request in intranet.requests] == ["OPTIONS"]
