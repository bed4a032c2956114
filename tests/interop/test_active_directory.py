"""Signing in through Samba's Active Directory, in a network of its own."""
import socket
import subprocess

import pytest

from support import directories
from support.cluster import ROOT, wait_for
from support.directories import BASE, sign_in

PASSWORD = "A long Pässw0rd"
NESTED = "(member:1.2.840.113556.1.4.1941:=%d)"
pytestmark = pytest.mark.long


@pytest.fixture
def samba(set_names, tmp_path):
    """Gives the node's flags. Ada is in a team, and the team is in the group of those who run the storage."""
    def tool(*words):
        subprocess.run(["samba-tool", *words, "--configfile", tmp_path / "etc/smb.conf"], check=True)

    set_names({"dc.example.org": ["127.0.0.2", "127.0.0.1"], "localhost": ["127.0.0.1"]})
    certificate = directories.make_certificate(tmp_path / "dc.crt", "dc.example.org")
    options = {"server services": "ldap", "interfaces": "127.0.0.1", "bind interfaces only": "yes",
               "vfs objects": "dfs_samba4 acl_xattr xattr_tdb", "tls certfile": certificate, "tls cafile": certificate,
               "tls keyfile": tmp_path / "dc.key", "pid directory": tmp_path, "ncalrpc dir": tmp_path / "rpc"}
    subprocess.run(["samba-tool", "domain", "provision", f"--targetdir={tmp_path}", "--realm=EXAMPLE.ORG",
                    "--domain=EXAMPLE", "--host-name=dc", "--dns-backend=NONE", f"--adminpass={PASSWORD}",
                    *(f"--option={key}={value}" for key, value in options.items())], check=True)
    tool("user", "add", "Ada", PASSWORD, "--given-name=Ada", "--surname=L (the first)")
    tool("user", "add", "gone", PASSWORD)
    tool("user", "disable", "gone")
    for group, member in (("team", "Ada"), ("storage", "team")):
        tool("group", "add", group)
        tool("group", "addmembers", group, member)
    (tmp_path / "reader").write_text(PASSWORD)
    with directories.running(tmp_path, "/usr/sbin/samba", "-i", "-M", "single", "-s", tmp_path / "etc/smb.conf"):
        wait_for(lambda: socket.create_connection(("127.0.0.1", 636)).close() or True, "Samba", 60)
        yield ["--ldap-base", BASE, "--ldap-bind-dn", "Administrator@example.org", "--ldap-ca-file", certificate,
               "--ldap-bind-password-file", tmp_path / "reader"]


@pytest.fixture(scope="module", autouse=True)
def installed():
    subprocess.run(["sh", "-ec", ". deploy/packages.sh; install_missing samba-ad-dc samba-ad-provision"], cwd=ROOT,
                   check=True)


def test_forms_of_a_name_nested_groups_and_refusals(samba, make_cluster):
    groups = [{"group": f"cn={name}, cn=users, {BASE}", "role": role}
              for name, role in (("team", "viewer"), ("storage", "admin"))]
    for uri, more, role in (("ldaps", [], "viewer"), ("ldap", ["--ldap-group-filter", NESTED], "admin")):
        node = make_cluster(1, *samba, "--ldap-uri", f"{uri}://dc.example.org", *more)[0]
        node.configure(directory_groups=groups)
        for typed in ("ada", "ADA", "EXAMPLE\\ada", "Ada@example.org"):
            person = sign_in(node, typed, PASSWORD).body
            assert (person.get("name"), person.get("role")) == ("ldap:ada", role), person
        assert [sign_in(node, *it).status for it in (("ada", "wrong"), ("gone", PASSWORD), ("none", PASSWORD),
                                                     ("administrator", PASSWORD))] == [401, 401, 401, 403]
