"""Redirects that a rule has the proxy follow."""

import pytest

from harness import FRESH, MIB, Body, add_address, add_remote_host, in_namespace
from harness.client import span

RULE = "[rule followed]\nhost = 127.0.0.1\npath = ^/go/\nfollow_redirects = yes\n"


def redirect(origin, name, location, status=302, body=b"moved"):
    return origin.answer(f"/go/{name}", status, {"Location": location, **FRESH}, body)


def test_the_last_reply_is_stored_under_the_first_url(lab, origin):
    proxy, other = lab.proxy(rules=RULE + "ttl = 1d\n"), lab.origin()
    file = other.serve("/file", Body(3 * MIB))
    for status in (301, 302, 303, 307, 308):
        redirect(origin, f"{status}/next", file.url + "?signature=1", status)
        url = redirect(origin, f"{status}/a/first", "../next", status, b"")
        assert proxy.get(url, span(MIB + 5, 10)).body == file.body[MIB + 5:MIB + 15]
        assert proxy.get(url).body == file.body
        again = proxy.get(url)
        assert again.hit and again.body == file.body and "Location" not in again
    assert {request.target for request in other.requests} == {"/file?signature=1"}
    assert len(origin.connections) < len(origin.requests)


def test_without_a_ttl_the_redirect_is_asked_for_each_time(lab, origin):
    proxy = lab.proxy(rules=RULE)
    old, new = origin.serve("/old", b"old"), origin.serve("/new", b"new", etag='"v2"')
    url = redirect(origin, "latest", old.url)
    assert proxy.get(url).body == b"old"
    assert proxy.get(url).cache["fwd-status"] == "304"
    redirect(origin, "latest", new.url)
    assert proxy.get(url).body == b"new"


def test_credentials_and_cookies_stay_with_their_origin(lab, origin):
    proxy, other = lab.proxy(rules=RULE + "ttl = 1d\n"), lab.origin()
    secrets = {"Authorization": "Bearer 1", "Cookie": "id=2", "X-Unheard-Of": "3"}
    home = origin.serve("/home", headers={"Cache-Control": "public, max-age=60"})
    away = other.serve("/away", headers={"Set-Cookie": "id=4", "Alt-Svc": "clear",
                                         "Content-Location": "/away?signature=5"})
    back = redirect(other, "back", home.url)
    for name, target in (("home", home.url), ("away", away.url), ("round", back)):
        reply = proxy.get(redirect(origin, name, target), {**secrets, "Accept": "a/b"})
        assert reply.body == b"content" and reply.cache["detail"] == "private"
        assert not any(field in reply for field in ("Set-Cookie", "Alt-Svc", "Content-Location"))
    assert all(home.requests[0][name] == value for name, value in secrets.items())
    for request in (*other.requests, home.requests[1]):
        assert request["Accept"] == "a/b" and not any(name in request for name in secrets)


def test_loops_denied_hosts_and_closed_ports_are_refused(lab, origin):
    denied, closed = lab.origin("127.0.0.2"), lab.origin()
    proxy = lab.proxy({"proxy.http_ports": [origin.port, denied.port]},
                      rules=RULE + "[rule no]\nhost = 127.0.0.2\naction = deny\n")
    reply = proxy.get(redirect(origin, "loop", "/go/loop"))
    assert reply.status == 502 and "more than 10 times" in reply.text
    assert len(origin.requests) == 11
    for target in (denied, closed):
        reply = proxy.get(redirect(origin, "out", target.url("/?signature=hidden")))
        assert reply.status == 403 and "hidden" not in reply.text
        assert target.connections == []


def test_a_target_meets_the_conditions_that_are_for_everybody(lab, origin):
    denials = {"query": r"path_and_query = \?exe", "time": "path = ^/time\ntime = Mon-Sun",
               "method": "path = ^/method\nmethod = GET",
               "posts": "path = ^/posts\nmethod = POST",
               "some": "path = ^/some\nclient = 127.0.0.1",
               "most": "path = ^/most\nexcept_client = 127.0.0.2"}
    proxy = lab.proxy(disks=0, rules=RULE + "".join(
        f"[rule {name}]\n{keys}\naction = deny\n" for name, keys in denials.items()))
    for name in denials:
        file = origin.serve(f"/{name}")
        reply = proxy.get(redirect(origin, name, file.url + "?exe" * (name == "query")))
        if name in ("query", "time", "method"):
            assert reply.status == 403 and name in reply.text and not file.requests
        else:
            assert reply.body == file.body


@in_namespace
def test_a_redirect_opens_no_way_to_this_host(lab, origin):
    remote = lab.origin(add_remote_host())
    proxy = lab.proxy(rules=RULE + f"host = {remote.host}\nttl = 1d\n")
    url, source = redirect(remote, "in", origin.serve("/file").url), add_address("10.1.0.2")
    assert proxy.connect(source).get(url).status == 403
    assert origin.connections == []
    assert proxy.get(url).body == b"content"
    assert proxy.connect(source).get(url).status == 403


def test_what_the_proxy_cannot_follow_is_left_to_the_client_and_not_stored(lab, origin):
    proxy, other = lab.proxy(rules=RULE), lab.origin()
    login = other.answer("/login", 401, {"WWW-Authenticate": "Basic"})
    signed_for_get = other.answer("/get", 403)
    cases = [("GET", "mailto:a@example.com"), ("GET", other.url().replace("//", "//me:pw@")),
             ("GET", login), ("HEAD", signed_for_get), ("POST", other.url("/post"))]
    for number, (method, location) in enumerate(cases):
        url = redirect(origin, number, location)
        for _ in range(2):
            reply = proxy.request(method, url)
            assert (reply.status, reply["Location"], reply.hit) == (302, location, False)
    assert {request.path for request in other.requests} == {"/login", "/get"}


@pytest.mark.parametrize("to_tls", [True, False])
def test_https_is_never_left_for_http(lab, origin, dns, to_tls):
    certificate = lab.certificate("secure.test")
    secure = lab.origin(certificate=certificate)
    dns.add("secure.test", "127.0.0.1")
    proxy = lab.proxy({"origin.ca_file": certificate.file}, rules=RULE + "host = secure.test\n")
    secure.serve("/file"), origin.serve("/file")
    redirect(origin, "up", secure.url("/file", "secure.test"))
    redirect(secure, "down", origin.url("/file"))
    reply = proxy.get(origin.url("/go/up") if to_tls else secure.url("/go/down", "secure.test"))
    assert reply.status == (200 if to_tls else 302)
