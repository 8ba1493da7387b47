"""NTLM and Negotiate, which log a connection in, so that it must stay one client's."""

import pytest

from harness import FRESH, wait_until


@pytest.fixture
def proxy(lab):
    return lab.proxy({"proxy.threads": 1})


def protect(origin, scheme):
    """A site that challenges, and then serves a connection as the user who has answered on it."""
    challenged, users = set(), {}

    def script(exchange):
        token, connection = (exchange["Authorization"] or "").partition(" ")[2], exchange.connection
        if token == "hello":
            challenged.add(connection)
            return exchange.reply(401, {"WWW-Authenticate": f"{scheme} challenge"})
        if token and connection in challenged:
            users[connection] = token
        if connection not in users:
            return exchange.reply(401, {"WWW-Authenticate": f'Basic realm="a, b", {scheme}'})
        exchange.reply(200, FRESH, users[connection].encode())

    return origin.on("/page", script)


def log_in(proxy, url, scheme, user):
    client = proxy.connect()
    assert client.get(url)["Proxy-Support"] == "Session-Based-Authentication"
    assert client.get(url, {"Authorization": f"{scheme} hello"}).status == 401
    assert client.request("POST", url, {"Authorization": f"{scheme} {user}"}, b"form").text == user
    return client


@pytest.mark.parametrize("scheme", ["NTLM", "negotiate"])
def test_each_client_keeps_its_own_login(lab, proxy, origin, scheme):
    url, elsewhere = protect(origin, scheme), lab.origin().serve("/file").url
    clients = {user: log_in(proxy, url, scheme, user) for user in ("ann", "bob")}
    for user, client in [*clients.items()] * 2:
        assert client.get(url).text == user
        assert proxy.get(url).status == 401
        assert client.get(elsewhere).status == 200
    assert clients["ann"].get(elsewhere).hit


def test_the_origins_connection_ends_with_the_clients(proxy, origin):
    client = log_in(proxy, protect(origin, "NTLM"), "NTLM", "ann")
    client.close()
    wait_until(lambda: origin.requests[-1].connection.closed, "the connection is closed")


def test_a_client_logs_in_again_after_the_origin_has_closed(proxy, origin):
    url = protect(origin, "NTLM")
    client = log_in(proxy, url, "NTLM", "ann")
    origin.requests[-1].connection.interrupt()
    assert client.get(url).status == 401
    client.get(url, {"Authorization": "NTLM hello"})
    assert client.get(url, {"Authorization": "NTLM ann"}).text == "ann"


def test_a_connection_that_carried_a_password_is_shared(proxy, origin):
    url = origin.answer("/page", 401, {"WWW-Authenticate": "Basic"})
    assert "Proxy-Support" not in proxy.connect().get(url, {"Authorization": "Basic AAAA"})
    proxy.get(url)
    assert len(origin.connections) == 1
