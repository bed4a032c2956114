"""Signing in as a person, through real slapd and FreeRADIUS."""
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from drills.lossy import Lossy
from support import directories, network
from support.cluster import CDCCTL, fresh_network, wait_for
from support.directories import group, password, sign_in


def map_groups(node, name_of=group):
    node.configure(directory_groups=[{"group": name_of("admins").upper(), "role": "admin"},
                                     {"group": name_of("team"), "role": "zoning", "zonegroups": ["team-*"]}])
    return node


@pytest.fixture(params=["ldap", "radius"])
def directory(request, make_cluster, tmp_path):
    """The server, with the cluster that uses it."""
    if request.param == "ldap":
        server = request.getfixturevalue("ldap")
        server.cluster = make_cluster(2, *server.flags, "--ldap-ca-file", server.certificate, "--ldap-uri",
                                      f"ldap://{server.ip}:1 ldaps://{server.ip}:6360")
        server.method, server.node = "ldap", map_groups(server.cluster[0])
        yield server
        return
    with directories.freeradius(tmp_path / "radius", f"{fresh_network()}.9") as server:
        server.cluster = make_cluster(2, *server.flags, "--radius-timeout", "3")
        server.method, server.node = "radius", map_groups(server.cluster[0], str)
        yield server


def test_right_and_wrong_passwords_and_groups(directory):
    node, other = directory.cluster
    ada, tom = (sign_in(node, name).body for name in ("ada", "tom"))
    assert (ada["name"], ada["role"], tom["zonegroups"]) == (f"{directory.method}:ada", "admin", ["team-*"])
    other.sync().call("PUT", "/v1/zoning/config/prod", {"zones": []}, token=ada["token"])
    assert other.items("/v1/audit")[-1]["actor"] == ada["name"]
    assert [other.request("PUT", f"/v1/zoning/config/{name}", {"zones": []}, token=tom["token"]).status
            for name in ("prod", "team-a")] == [403, 201]
    attempts = [("ada", "wrong"), ("stranger", "x"), ("nobody", None), ("ada", ""), ("ad*", password("ada")),
                ("ada)(uid=ada", password("ada")), ("odd)(uid=*", None)]
    with ThreadPoolExecutor(3) as pool:
        assert [it.status for it in pool.map(lambda it: sign_in(node, *it), attempts)] == [
            401, 401, 403, 400, 401, 401, 201]
    stored = node.get("/v1/backup") + b"".join(it.read_bytes() for it in node.dir.glob("raft/*") if it.is_file())
    assert "pässword".encode() not in stored and "ssword" not in node.log().replace("a password", "")
    node.call("DELETE", "/v1/sign-in", token=tom["token"])
    node.call("DELETE", f"/v1/tokens/{ada['name']}")
    assert [other.sync().request("GET", "/v1/whoami", token=it["token"]).status for it in (ada, tom)] == [401] * 2
    node.configure(sign_in_seconds=1)
    token = sign_in(node, "ada").body["token"]
    wait_for(lambda: node.request("GET", "/v1/whoami", token=token).status != 200, "the token to expire")


def test_a_server_that_hangs_stalls_nobody(directory):
    node = directory.node
    directory.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(4) as pool:
        attempts = [pool.submit(sign_in, node, "ada") for _ in range(4)]
        node.add("a")
        assert node.discover() and not any(it.done() for it in attempts)
        assert [it.result().status for it in attempts] == [503] * 4
    assert node.log().count("cannot check a password") >= 4
    directory.send_signal(signal.SIGCONT)
    # The four count as under way until the server has answered them.
    wait_for(lambda: sign_in(node, "ada").status == 201, "a sign-in")


def test_a_person_is_the_entry_and_a_group_is_its_dn(ldap, make_cluster):
    node = make_cluster(1, *ldap.flags, "--ldap-uri", f"ldap://{ldap.ip}:3890")[0]
    node.configure(directory_groups=[{"group": "cn=others", "role": "admin"}])
    assert sign_in(node, "nobody").status == 403 and f"'{group('unix')}'" in node.log()
    node.configure(directory_groups=[{"group": "CN=unix, ou = groups, dc=example, dc=org", "role": "viewer"}])
    people = [sign_in(node, it, password("nobody")).body
              for it in ("nobody", "NoBody", "\uff4eobody", "EXAMPLE\\nobody", "nobody@Example.org")]
    assert [it.get("name") for it in people] == ["ldap:nobody"] * 5
    node.ctl("token", "revoke", "ldap:nobody")
    assert {node.request("GET", "/v1/whoami", token=it["token"]).status for it in people} == {401}
    assert sign_in(node, "nobody@example.com", password("nobody")).status == 401


def test_every_address_of_a_directory_is_tried(set_names, make_cluster, tmp_path):
    set_names({"dc.test": ["127.0.0.2", "127.0.0.3", "127.0.0.4"]})
    with directories.slapd(tmp_path / "slapd", "127.0.0.3", "dc.test") as ldap:
        node = make_cluster(1, *ldap.flags, "--ldap-uri", "ldaps://dc.test:6360", "--ldap-ca-file", ldap.certificate)[0]
        assert sign_in(map_groups(node), "ada").status == 201 and "Connection refused" in node.log()


def test_a_search_for_groups_that_hangs_leaves_what_the_entry_says(ldap, make_cluster):
    over = threading.Event()
    link = Lossy((ldap.ip, 3890), lambda sent: b"memberUid" in sent[-1], over.wait)
    node = map_groups(make_cluster(1, *ldap.flags, "--ldap-uri", f"ldap://{link.address}")[0])
    with ThreadPoolExecutor(2) as pool:
        assert [it.status for it in pool.map(lambda name: sign_in(node, name), ("ada", "tom"))] == [201, 503]
    over.set()


def test_a_second_factor_and_a_directory_that_is_down(make_cluster, tmp_path):
    ip = f"{fresh_network()}.9"
    with directories.freeradius(tmp_path / "radius", ip) as radius:
        node = map_groups(make_cluster(1, *radius.flags, "--ldap-uri", f"ldap://{ip}:1", "--ldap-base", "dc=a")[0], str)
        challenge = sign_in(node, "coded").body
        assert (challenge["code"], challenge["reason"]) == ("needs_code", "Enter the code")
        assert [sign_in(node, "coded", code, state=challenge["state"]).status for code in ("1", "123456")] == [401, 201]
        assert sign_in(node, "pushed", "123456").body["name"] == "radius:pushed"
        assert sign_in(node, "only in ldap").status == 503
        said = subprocess.run([CDCCTL, "login", "coded"], input="any\n123456\n", capture_output=True, text=True,
                              env={"HOME": tmp_path, "CDC_ENDPOINT": node.ctl_environment()["CDC_ENDPOINT"]})
        assert "Enter the code" in said.stderr and "radius:coded" in said.stdout


def test_guesses_are_slowed_and_then_refused(ldap, make_cluster):
    node = map_groups(make_cluster(1, *ldap.flags, "--ldap-uri", f"ldap://{ldap.ip}:3890")[0])
    with ThreadPoolExecutor(3) as pool:
        statuses = [it.status for it in pool.map(lambda n: sign_in(node, "ada", f"guess {n}"), range(26))]
    assert set(statuses[:20]) == {401} and statuses[-1] == sign_in(node, "ada").status == 429
    node.sync()


@pytest.mark.parametrize("uri", ["ldaps://{}:6360", "ldap://{}:3890"])
@pytest.mark.parametrize("fault", ["another authority", "another name"])
def test_a_bad_certificate_is_not_trusted(make_cluster, tmp_path, uri, fault):
    ip = f"{fresh_network()}.9"
    other = directories.make_certificate(tmp_path / "other.crt", ip)
    with directories.slapd(tmp_path / "slapd", ip, "192.0.2.9" if fault == "another name" else ip) as ldap:
        node = make_cluster(1, *ldap.flags, "--ldap-uri", uri.format(ip), "--ldap-ca-file",
                            ldap.certificate if fault == "another name" else other)[0]
        assert sign_in(map_groups(node), "ada").status == 503 and "certificate" in node.log()


def test_off_loopback_no_password_goes_in_clear(make_cluster, tmp_path):
    with network.private_network():
        network.add_bridge("192.0.2.9/24")
        with directories.slapd(tmp_path / "slapd", "192.0.2.9") as ldap:
            flags = [*ldap.flags, "--ldap-uri", "ldap://192.0.2.9:3890"]
            node = map_groups(make_cluster(1, *flags)[0])
            assert sign_in(node, "ada").status == 503 and "StartTLS" in node.log()
            node = map_groups(make_cluster(1, *flags, "--ldap-ca-file", ldap.certificate)[0])
            assert sign_in(node, "ada").status == 201


def test_a_radius_answer_without_a_message_authenticator_is_not_believed(make_cluster, tmp_path):
    with directories.old_radius(tmp_path, f"{fresh_network()}.9") as flags:
        node = map_groups(make_cluster(1, *flags)[0], str)
        assert sign_in(node, "old").status == 503 and "Message-Authenticator" in node.log()


def test_cdcctl_keeps_a_sign_in_and_ends_it(ldap, make_cluster, tmp_path):
    def ctl(*words, stdin=""):
        return subprocess.run([CDCCTL, *words], input=stdin, capture_output=True, text=True,
                              env={"HOME": tmp_path, "CDC_ENDPOINT": node.ctl_environment()["CDC_ENDPOINT"]})

    node = map_groups(make_cluster(1, *ldap.flags, "--ldap-uri", f"ldap://{ldap.ip}:3890")[0])
    assert "cdcctl login" in ctl("status").stderr and ctl("login", "ada", stdin="wrong\n").returncode == 4
    assert "ldap:ada" in ctl("login", "Ada", stdin=password("ada") + "\n").stdout
    saved = tmp_path / ".config/cdcctl/token"
    token = saved.read_text().strip()
    assert saved.stat().st_mode & 0o077 == 0 and "ldap:ada" in ctl("whoami").stdout
    assert ctl("logout").returncode == 0 and node.request("GET", "/v1/whoami", token=token).status == 401


def test_half_a_configuration_is_refused(make_cluster):
    node = make_cluster().new_node()
    for flags, cause in ((["--ldap-uri", "ldaps://a"], "--ldap-base"), (["--radius-server", "a:1"], "secret"),
                         (["--ldap-uri", "http://a", "--ldap-base", "x"], "ldaps://HOST")):
        result = node.run(*flags)
        assert result.returncode == 2 and cause in result.stderr
    assert sign_in(node.start(), "ada").status == 409
