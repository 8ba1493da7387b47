"""proxy.intercept_tls, which relays port 443 by the name in the ClientHello."""

import subprocess

from harness import add_address, add_remote_host, in_namespace
from harness.hello import client_hello

RELAY = "127.0.0.2"
RULES = ("[rule games]\nhost = .games.test\nrelay_tls = yes\n"
         "[rule cheats]\nhost = cheats.games.test\naction = deny\n"
         "[rule pupil]\nclient = 10.9.0.3\naction = deny\n")
ALERT = b"\x15\x03\x03\x00\x02\x02"
ACCESS_DENIED, HANDSHAKE_FAILURE, INTERNAL_ERROR = (ALERT + bytes([n]) for n in (49, 40, 80))


def start(lab, address=RELAY, **settings):
    proxy = lab.proxy({"proxy.intercept_tls": f"{address}:443", "log.access": "-", **settings},
                      rules=RULES, disks=0)
    proxy.host = address
    return proxy


def answer_to(proxy, data, source=None):
    client = proxy.connect(source, 443)
    client.send(data)
    return client.read_to_end()


@in_namespace
def test_listed_names_are_relayed_unopened_and_all_else_gets_an_alert(lab, dns):
    passwords = lab.folder / "htpasswd"
    subprocess.run(["htpasswd", "-cbB", passwords, "ada", "sesame"], check=True)
    certificate, neighbour = lab.certificate("cdn.games.test"), add_address("10.9.0.2")
    origin, local = lab.origin(add_remote_host(), 443, certificate), lab.origin(port=443)
    for name in "cdn.games.test", "cheats.games.test", "other.test":
        dns.add(name, origin.host)
    proxy = start(lab, **{"proxy.auth_file": passwords})

    file, client = origin.serve("/file"), proxy.connect(neighbour, 443)
    client.start_tls("cdn.games.test", certificate.file)
    assert [client.get("/file").body for _ in range(2)] == [file.body] * 2
    assert len(file.requests) == 2 and "Via" not in file.requests[0]
    client.close()
    proxy.await_log("CONNECT cdn.games.test:443 - HIER_DIRECT/cdn.games.test")

    pupil = add_address("10.9.0.3")
    assert answer_to(proxy, client_hello("cdn.games.test"), pupil) == ACCESS_DENIED
    for data, alert in [(client_hello("other.test"), ACCESS_DENIED),
                        (client_hello("cheats.games.test"), ACCESS_DENIED),
                        (client_hello(dns.add("local.games.test")), ACCESS_DENIED),
                        (client_hello("unknown.games.test", record_size=9), INTERNAL_ERROR),
                        (client_hello(None), HANDSHAKE_FAILURE),
                        (b"CONNECT cdn.games.test:443 HTTP/1.1\r\n\r\n", HANDSHAKE_FAILURE)]:
        assert answer_to(proxy, data, neighbour) == alert
    assert (len(origin.connections), local.connections) == (1, [])


@in_namespace
def test_a_name_that_leads_back_is_refused_even_by_way_of_another_relay(lab, dns):
    proxy = start(lab)
    assert answer_to(proxy, client_hello(dns.add("self.games.test", RELAY))) == INTERNAL_ERROR
    proxy.await_log("NONE/508")
    assert proxy.metric("connections_accepted_total") == 2

    other = start(lab, "127.0.0.3", **{"origin.parent": proxy.url})
    assert answer_to(other, client_hello(dns.add("pair.games.test", other.host))) == INTERNAL_ERROR
    assert other.metric("connections_accepted_total") == 2
