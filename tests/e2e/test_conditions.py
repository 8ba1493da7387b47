"""Rules for some clients, users, methods and times."""

import base64
import json
import subprocess

PUPIL, TEACHER = "127.0.5.2", "127.0.5.1"
PUPILS = f"client = 127.0.5.0/24\nexcept_client = {TEACHER}\n"


def test_a_rule_for_some_clients_leaves_what_is_stored_for_the_others(lab, origin):
    proxy = lab.proxy({"proxy.connect_ports": origin.port}, disks=0, rules=f"""
        [rule live]
        {PUPILS}
        path = ^/live
        action = bypass

        [rule files]
        host = 127.0.0.1
        ttl = 1h

        [rule games]
        {PUPILS}
        time = Mon-Sun
        path = ^/game
        action = deny

        [rule read-only]
        {PUPILS}
        except_method = GET, HEAD
        action = deny

        [rule never]
        except_time = 00:00-24:00
        action = deny
    """)
    game, live = origin.serve("/game", headers={}), origin.serve("/live", b"old", headers={})
    pupil, teacher = proxy.connect(PUPIL), proxy.connect(TEACHER)
    assert [teacher.get(game.url).hit for _ in range(2)] == [False, True]
    refusal = proxy.connect(PUPIL).get(game.url)
    assert refusal.status == 403 and "games" in refusal.text

    assert [client.get(live.url).source for client in (pupil, teacher)] == ["bypass", "uri-miss"]
    live.replace(b"new", '"v2"')
    assert [client.get(live.url).body for client in (pupil, teacher)] == [b"new", b"old"]

    assert proxy.connect(PUPIL).request("POST", live.url, body=b"x").status == 403
    assert [proxy.connect(source).request("CONNECT", origin.authority).status
            for source in (PUPIL, TEACHER)] == [403, 200]
    assert teacher.get(live.url).hit


def test_users_are_told_apart_in_decrypted_and_mirrored_requests_and_by_explain(lab):
    origin, passwords = lab.tls_origin("listed.test"), lab.folder / "htpasswd"
    passwords.touch()
    logins = {}
    for user in "ada", "bob":
        subprocess.run(["htpasswd", "-bB", passwords, user, "sesame"], check=True)
        logins[user] = "Basic " + base64.b64encode(f"{user}:sesame".encode()).decode()
    https = lab.https({"proxy.auth_file": passwords}, disks=0, rules=f"""
        [rule listed]
        host = listed.test
        decrypt = yes
        registry = maven

        [rule bob]
        user = bob
        path = ^/secret
        action = deny

        [rule pupils]
        {PUPILS}
        method = CONNECT
        action = deny
    """)
    proxy, file = https.proxy, origin.serve("/secret")
    for user, status in ("ada", 200), ("bob", 403):
        client = https.connect(origin.authority, {"Proxy-Authorization": logins[user]})
        assert client.get(file.path).status == status
        asked = {"Host": f"127.0.0.1:{proxy.port}", "Authorization": logins[user]}
        assert proxy.get(f"/mirror/{origin.authority}/secret", asked).status == status

    def explain(*options):
        result = json.loads(proxy.command("explain", "--json", *options, file.url).stdout)
        return result["rule"], result["action"]

    for _ in "from the server", "from the file":
        assert explain("--user", "ada", "--client", PUPIL) == ("listed", "cache")
        assert explain("--user", "bob") == ("bob", "deny")
        assert explain("--client", PUPIL, "--method", "CONNECT") == ("pupils", "deny")
        for url, decrypted in ((file.url, True), ("https://other.test/", False),
                               ("https://listed.test:25/", False), ("http://listed.test/", None)):
            result = proxy.command("explain", "--json", url)
            assert json.loads(result.stdout)["decrypted"] is decrypted
        assert "Decrypted  yes" in proxy.command("explain", file.url).stdout
        if proxy.process:
            proxy.close_clients()
            proxy.stop()
    result = proxy.command("explain", "--client", "pupil", file.url)
    assert result.returncode == 2 and "must be an IP address" in result.stderr


def test_a_cluster_applies_conditions_to_the_client_and_not_to_the_node_that_asks(lab, origin):
    cluster = lab.cluster(size=2, rules=f"[rule only]\nexcept_client = {TEACHER}\naction = deny\n")
    near, manager = cluster
    file = cluster.serve(origin, manager)
    assert near.connect(TEACHER).get(file.url).body == file.body
    assert manager.connect(TEACHER).get(file.url).hit
    assert near.connect(PUPIL).get(file.url).status == 403
