"""The requests that the proxy answers itself: for its PAC script, and PURGE."""

import select

import pytest

from harness import FRESH, MIB, Body, wait_until

# proxy.pac and wpad.dat


def proxy_in(reply):
    assert (reply.status, reply["Content-Type"]) == (200, "application/x-ns-proxy-autoconfig")
    return reply.text.partition('"PROXY ')[2].partition('"')[0]


def test_the_script_names_the_address_that_was_reached_and_needs_no_password(lab):
    (users := lab.folder / "users").write_text("ann:$2y$05$" + "." * 53 + "\n")
    proxy = lab.proxy({"proxy.auth_file": users}, disks=0)
    with proxy.connect() as client:
        for target in ["/proxy.pac", "/wpad.dat?1", f"{proxy.url}/proxy.pac",
                       "http://wpad/wpad.dat", "http://WPAD.home.test/wpad.dat"]:
            assert proxy_in(client.get(target, {"Host": "other.test"})) == f"127.0.0.1:{proxy.port}"
        assert client.request("HEAD", "/wpad.dat").status == 200
        assert client.get("http://wpad/other").status == 407
    proxy.await_metric("requests_total", 7)
    assert proxy.metric("requests_total", "own") == 6


def test_the_address_can_be_set_and_only_allowed_clients_learn_it(lab):
    proxy = lab.proxy({"proxy.pac_address": "cache.test:3128", "proxy.allow": "127.0.0.1"}, disks=0)
    assert proxy_in(proxy.get("http://cache.test:3128/proxy.pac")) == "cache.test:3128"
    assert proxy.connect(source="127.0.0.2").get("/proxy.pac").status == 403


def test_an_origins_own_script_is_left_alone(lab, origin):
    port = lab.port()
    proxy = lab.proxy({"proxy.intercept": f"127.0.0.1:{port}"}, disks=0)
    assert proxy.get(origin.serve("/wpad.dat").url).body == b"content"
    intercepted = proxy.connect(port=port)
    assert intercepted.get("/wpad.dat", {"Host": origin.authority}).body == b"content"
    assert proxy_in(intercepted.get("/wpad.dat", {"Host": "wpad"})) == f"127.0.0.1:{proxy.port}"
    assert proxy.get("/proxy.pac.old").status == 400


# PURGE


def test_purge_is_for_permitted_addresses_and_never_reaches_the_origin(lab, origin):
    proxy = lab.proxy({"proxy.purge_allow": "127.0.0.1"}, disks=0)
    url = origin.serve("/a", Body(2 * MIB), {**FRESH, "Vary": "Accept"}).url
    kinds = [{"Accept": "a/a"}, {"Accept": "b/b"}]
    for headers in kinds:
        proxy.get(url, headers)
    refusal = proxy.connect(source="127.0.0.2").request("PURGE", url)
    assert refusal.status == 403 and "proxy.purge_allow" in refusal.text
    assert all(proxy.get(url, headers).hit for headers in kinds)
    with proxy.connect() as client:
        assert [client.request("PURGE", url).status for _ in range(2)] == [200, 404]
    assert not any(proxy.get(url, headers).hit for headers in kinds)
    assert {request.method for request in origin.requests} == {"GET"}


@pytest.mark.threaded
def test_purge_is_answered_once_it_is_durable_even_if_another_client_has_left(proxy, origin):
    gone, kept = origin.serve("/gone").url, origin.serve("/kept").url
    proxy.get(gone), proxy.get(kept)
    proxy.restart()
    proxy.faults.set(proxy.disks, "hang", "ws")
    patient = proxy.connect().ask("PURGE", gone)
    wait_until(lambda: "nothing" in proxy.command("explain", gone).stdout, "it has taken effect")
    with proxy.connect().ask("PURGE", gone) as hasty:
        proxy.await_read([hasty])
    assert select.select([patient.socket], [], [], 0.1)[0] == []
    proxy.faults.clear()
    assert patient.read_reply().status == 200
    proxy.kill()
    proxy.start()
    assert proxy.get(kept).hit and not proxy.get(gone).hit
