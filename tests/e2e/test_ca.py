"""wisecache ca, and the certificates that the server makes with it."""

import json
import os
import re
import ssl
import struct
import subprocess

import pytest

from harness import ROOT, Https
from harness.build import BINARY, PRELOAD

DAY = 86400
LONG_NAME = ".".join(["a" * 40] * 3) + ".wild.test"
RULES = "[rule listed]\nhost = listed.test, *.wild.test, 127.0.0.1, [::1]\ndecrypt = yes\n"


def openssl(*arguments, text=None):
    result = subprocess.run(["openssl", *arguments], input=text, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    return result.stdout


def leaf_of(https, host, context=None):
    with https.connect(f"{host}:443", context=context) as client:
        return ssl.DER_cert_to_PEM_cert(client.socket.getpeercert(binary_form=True))


def reload(https):
    https.proxy.write_config()
    result = https.proxy.command("reload")
    assert result.returncode == 0, result.stderr
    return result.stdout


def is_tunnelled(https, origin):
    """The origin's own certificate is not from this CA."""
    try:
        https.connect(origin.authority).close()
    except ssl.SSLCertVerificationError:
        return True
    return False


def test_init_keeps_the_roots_key_apart_and_replaces_nothing(lab):
    https = Https(lab.proxy(rules=RULES, disks=0, start=False), init=False)
    proxy, state = https.proxy, https.ca_file.parent
    assert "wisecache ca init" in proxy.refusal()
    for command in ["check"], ["ca", "show"], ["ca", "renew", "--root-key", https.root_key]:
        result = proxy.command(*command)
        assert result.returncode == 1 and "wisecache ca init" in result.stderr
    for words in [], ["init"], ["make"], ["show", "--root-key", "key"]:
        assert proxy.command("ca", *words).returncode == 2
    assert proxy.command("ca", "init", "--root-key", state / "ca-intermediate.key").returncode == 1
    assert proxy.command("ca", "init", "--root-key", state / "none" / "key").returncode == 1

    assert https.ca("init").returncode == 0
    made = {path: path.read_text() for path in [https.root_key, *state.glob("ca-*")]}
    assert {path.name: path.stat().st_mode & 0o777 for path in made} == {
        "root.key": 0o600, "ca-intermediate.key": 0o600, "ca-intermediate.pem": 0o644,
        "ca-root.pem": 0o644}
    assert sum(made[https.root_key] in text for text in made.values()) == 1
    assert proxy.command("ca", "show").stdout == made[https.ca_file]
    assert proxy.command("ca", "init", "--root-key", "another.key").returncode == 1
    wrong = proxy.command("ca", "renew", "--root-key", lab.certificate("other").key)
    assert wrong.returncode == 1 and "not the key of the root" in wrong.stderr
    assert all(path.read_text() == text for path, text in made.items())
    https.root_key.unlink()
    assert leaf_of(proxy.start() and https, "listed.test")


@pytest.mark.parametrize("rules, cause", [
    ("", "no rule has decrypt = yes"),
    ("[rule all]\npath = ^/\ndecrypt = yes\n", "decrypt needs a host"),
    ("[rule many]\ndecrypt = yes\n" + "".join(f"host = {n}.{LONG_NAME}\n" for n in range(150)),
     "over 16 KiB"),
], ids=["none", "all", "many"])
def test_init_needs_a_list_of_hosts_that_fits(lab, rules, cause):
    https = Https(lab.proxy(rules=rules, disks=0, start=False), init=False)
    result = https.ca("init")
    assert result.returncode == 1 and cause in result.stderr
    assert not https.root_key.exists() and not https.ca_file.exists()


def test_the_example_needs_only_init(tmp_path):
    def run(*words):
        return subprocess.run([BINARY, *words, "-c", ROOT / "conf" / "https.conf"], cwd=tmp_path,
                              capture_output=True, text=True, check=True).stdout

    made = json.loads(run("ca", "init", "--root-key", "root.key", "--json"))
    assert (made["root_file"], made["hosts"]) == ("var/ca-root.pem", ["example.com"])
    assert json.loads(run("check", "--json"))["warnings"] == []
    assert "decrypt = yes has no effect" in run("check", "--set", "https.listen=off")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_root_gives_the_servers_files_to_its_user(lab):
    https = lab.https({"proxy.user": 65534}, rules=RULES, disks=0, start=False)
    state = https.ca_file.parent
    assert {path.stat().st_uid for path in [state, *state.iterdir()]} == {65534}
    assert https.root_key.stat().st_uid == 0


@pytest.mark.parametrize("listed, permitted", [("listed.test", "DNS:listed.test"),
                                               ("127.0.0.1", "IP:127.0.0.1")])
def test_the_intermediate_cannot_sign_for_other_hosts(lab, listed, permitted):
    https = lab.https(rules=f"[rule a]\nhost = {listed}\ndecrypt = yes\n", disks=0, start=False)
    signer, forged = https.ca_file.with_name("ca-intermediate.pem"), lab.folder / "forged.pem"
    for name in permitted, "DNS:other.test", "IP:127.0.0.2", "IP:::1":
        openssl("req", "-x509", "-key", https.root_key, "-subj", "/O=forged", "-out", forged,
                "-addext", f"subjectAltName={name}", "-CA", signer,
                "-CAkey", signer.with_suffix(".key"))
        verdict = openssl("verify", "-CAfile", https.ca_file, "-untrusted", signer, forged)
        assert ("OK" if name == permitted else "subtree violation") in verdict, name


def test_leaves_meet_the_needs_of_strict_clients(lab):
    https, serials = lab.https(rules=RULES, disks=0), set()
    signer = https.ca_file.with_name("ca-intermediate.pem")
    for host, subject in [("listed.test", ", CN = listed.test"), (LONG_NAME, ""),
                          ("127.0.0.1", ""), ("[::1]", "")]:
        text = openssl("x509", "-noout", "-text", "-serial", "-nameopt", "oneline",
                       text=leaf_of(https, host))
        assert f"Subject: O = wisecache{subject}\n" in text
        assert all(need in text for need in [
            "ecdsa-with-SHA256", "CA:FALSE", "TLS Web Server Authentication", "CRL Distribution"])
        own, issuers = [re.search(rf"{kind} Key Identifier: *\s+(\S+)", text)[1]
                        for kind in ("Subject", "Authority")]
        assert own != issuers and issuers in openssl("x509", "-in", signer, "-noout", "-text")
        serials.add(re.search("serial=([4-7][0-9A-F]{31})\n", text)[1])
    assert len(serials) == 4

    dates = https.connect("listed.test:443").socket.getpeercert()
    start, end = (ssl.cert_time_to_seconds(dates[key]) for key in ("notBefore", "notAfter"))
    assert round((end - start) / DAY) == 32
    assert start < https.ca_file.stat().st_mtime - DAY


def test_the_root_its_page_and_the_revocation_lists_need_no_password(lab):
    passwords, lists = lab.folder / "htpasswd", lab.folder / "lists.pem"
    subprocess.run(["htpasswd", "-cbB", passwords, "ada", "sesame"], check=True)
    https = lab.https(rules=RULES, disks=0)
    proxy, signer = https.proxy, https.ca_file.with_name("ca-intermediate.pem")
    leaf = leaf_of(https, "listed.test")
    assert proxy.get(lab.origin().answer("/ca.pem")).body == b"content"
    proxy.settings["proxy.auth_file"] = passwords
    reload(https)
    fingerprint = openssl("x509", "-in", https.ca_file, "-noout", "-fingerprint", "-sha256")
    for port in proxy.port, https.port:
        client = proxy.connect(port=port)
        assert client.get("/ca.pem").text == https.ca_file.read_text()
        page = client.get("/ca").text
        assert fingerprint.split("=")[1].strip() in page and f"https_proxy={https.url}<" in page
    assert f'"PROXY 127.0.0.1:{https.port}"' in client.get("/proxy.pac").text

    text = ""
    for certificate in leaf, signer.read_text():
        url = re.search(r"URI:(\S+)", openssl("x509", "-noout", "-text", text=certificate))[1]
        assert url.startswith(https.url)
        reply = proxy.get(url)
        assert reply.body == proxy.connect(port=https.port).get(url[len(https.url):]).body
        text += ssl.DER_cert_to_PEM_cert(reply.body).replace("CERTIFICATE", "X509 CRL")
    lists.write_text(text)
    assert openssl("verify", "-x509_strict", "-crl_check_all", "-CRLfile", lists, "-purpose",
                   "sslserver", "-CAfile", https.ca_file, "-untrusted", signer,
                   text=leaf) == "stdin: OK\n"


def test_a_list_that_outgrows_the_intermediate_is_tunnelled_until_a_renewal(lab):
    origin = lab.tls_origin("new.test")
    https = lab.https(rules=RULES, disks=0)
    proxy, root, context = https.proxy, https.ca_file.read_text(), https.context()
    assert proxy.command("check").returncode == 0
    proxy.rules += "host = new.test, *.newer.test, 127.0.0.2, a.wild.test\n"
    assert "tunnelled: new.test, *.newer.test, 127.0.0.2. " in reload(https)
    check = proxy.command("check")
    assert check.returncode == 1 and "new.test" in check.stderr and "ca renew" in check.stderr
    assert proxy.metric("https_uncovered_hosts") == 3
    assert is_tunnelled(https, origin)
    before = https.connect("listed.test:443", context=context)
    assert before.request("OPTIONS", "*").status == 200

    assert https.ca("renew").returncode == 0
    assert "Warnings" not in reload(https)
    assert proxy.command("check").returncode == 0 and https.ca_file.read_text() == root
    assert https.get(origin.answer("/")).status == 200
    assert before.request("OPTIONS", "*").status == 200
    after = https.connect("listed.test:443", context=context, session=before.socket.session)
    assert after.socket.getpeercert()["issuer"] != before.socket.getpeercert()["issuer"]


def test_leaves_are_kept_within_a_bound(lab):
    https = lab.https({"https.max_certificates": 2}, rules=RULES, disks=0)
    a, b, a_again, _, a_still, b_anew = [leaf_of(https, f"{name}.wild.test") for name in "abacab"]
    assert a == a_again == a_still and b != b_anew
    assert https.proxy.metric("https_certificates_total") == 4


def test_as_time_passes_leaves_are_renewed_and_the_cas_end_is_announced(lab):
    def set_day(day):
        with clock.open("r+b") as control:
            control.write(struct.pack("q", day * DAY))

    def is_resumed(session):
        return https.connect("listed.test:443", context=timeless,
                             session=session).socket.session_reused

    origin, clock = lab.tls_origin("listed.test"), lab.folder / "clock"
    clock.write_bytes(bytes(8))
    https = lab.https(rules=RULES, disks=0, start=False)
    proxy, timeless = https.proxy, https.context()
    timeless.verify_flags |= 0x200000  # X509_V_FLAG_NO_CHECK_TIME
    proxy.environment = {"LD_PRELOAD": f"{BINARY.parent}/tests/e2e/clock_step.so {PRELOAD}",
                         "CLOCK_STEP_CONTROL": str(clock)}
    proxy.start()
    first = https.connect("listed.test:443", context=timeless)
    assert first.request("OPTIONS", "*").status == 200
    assert proxy.status()["https"]["warnings"] == []
    assert is_resumed(first.socket.session)

    set_day(350)
    assert not is_resumed(first.socket.session)
    leaf = https.connect("listed.test:443", context=timeless).socket.getpeercert()
    end = openssl("x509", "-in", https.ca_file.with_name("ca-intermediate.pem"), "-enddate")
    assert f"notAfter={leaf['notAfter']}" in end
    assert 14 * DAY < proxy.metric("https_ca_remaining_seconds") <= 15 * DAY
    assert "expires within 15 days" in proxy.command("status").stdout

    set_day(366)
    assert is_tunnelled(https, origin)
    assert "has expired" in proxy.status()["https"]["warnings"][0]
    set_day(0)
    assert not is_tunnelled(https, origin)


def test_an_existing_cas_intermediate_can_be_used(lab):
    root = lab.certificate("root")
    upper = lab.certificate("upper", root)
    signer = lab.certificate("signer", upper, ["-newkey", "rsa:2048", "-addext",
                                               "subjectKeyIdentifier=0123456789abcdef"])
    chain = lab.folder / "chain.pem"
    chain.write_text(signer.file.read_text() + upper.file.read_text(), "utf-8-sig", newline="\r\n")
    files = {"https.root_file": root.file, "https.cert_file": chain, "https.key_file": signer.key}
    https = Https(lab.proxy(files, rules=RULES, disks=0, start=False), init=False)
    proxy = https.proxy.start()
    leaf = leaf_of(https, "listed.test", ssl.create_default_context(cafile=root.file))
    assert "01:23:45:67:89:AB:CD:EF" in openssl("x509", "-noout", "-text", text=leaf)
    assert proxy.get("/ca.pem").text == root.file.read_text()
    assert proxy.get("/ca-root.crl").status == 404
    [warning] = json.loads(proxy.command("check", "--json").stdout)["warnings"]
    assert "expires within 2 days. Make a new root" in warning

    for key, path, cause in [("key_file", upper.key, "not the key"),
                             ("key_file", chain, "no PEM key"),
                             ("cert_file", signer.file, "does not lead to the root"),
                             ("cert_file", signer.key, "no valid PEM certificate"),
                             ("root_file", lab.folder, "no regular file")]:
        proxy.settings |= {**files, f"https.{key}": path}
        proxy.write_config()
        result = proxy.command("reload")
        assert result.returncode == 1 and f"https.{key}" in result.stderr and cause in result.stderr
    assert leaf_of(https, "listed.test", ssl.create_default_context(cafile=root.file)) == leaf
