"""cdcctl as an NVMe/TCP host: of cdcd, and of a controller that shares no code with it."""
import json
import subprocess

import pytest

from support.auth import derive_psk, new_key, new_psk
from support.cluster import CDCCTL, fresh_network, nqn
from support.ddc import Ddc
from support.nvme import DDC, HOST, entry

A = nqn("a")
MANY = [nqn(f"s{i:03}") for i in range(200)]
DIGESTS = ("--hdr-digest", "--data-digest")


def run(*words):
    result = subprocess.run([CDCCTL, *map(str, words)], capture_output=True, text=True, timeout=60)
    assert "Sanitizer" not in result.stderr
    return result


def discover(address, *flags):
    result = run("discover", address, "--json", "--host-nqn", HOST, *flags)
    assert result.returncode == 0, result
    return sorted(it["nqn"] for it in json.loads(result.stdout)["items"] if it["subtype"] == "nvme")


def refusal(address, *flags):
    result = run("discover", address, "--host-nqn", HOST, *flags)
    assert result.returncode == 1 and not result.stdout, result
    return result.stderr


@pytest.fixture
def foreign():
    """A scripted controller with no CDC beside it."""
    ddc = Ddc(f"{fresh_network()}.50", map(entry, MANY))
    yield ddc
    ddc.close()


def test_discovering_with_keys(node, tmp_path):
    key, theirs = new_key(1), new_key(3, 64)
    (tmp_path / "key").write_text(key + "\n")
    node.add("a")
    assert "did not ask" in refusal(node.ip, "--dhchap-secret", key, "--dhchap-ctrl-secret", theirs)
    node.configure(require_authentication="everyone")
    assert "may require a key" in refusal(node.ip)
    node.call("PUT", f"/v1/credentials/{HOST}", {"dhchap_key": key, "dhchap_ctrl_key": theirs})
    assert f"{HOST} must authenticate: give --dhchap-secret" in refusal(node.ip)
    assert "refused the host's key" in refusal(node.ip, "--dhchap-secret", new_key())
    assert "does not have the controller key" in refusal(node.ip, "--dhchap-secret", key,
                                                         "--dhchap-ctrl-secret", new_key())
    assert discover(node.ip, "--dhchap-secret", f"@{tmp_path}/key") == [A]
    assert discover(node.ip, "--dhchap-secret", key, "--dhchap-ctrl-secret", theirs, *DIGESTS,
                    "--nqn", node.get("/v1/cluster")["nqn"]) == [A]


def test_discovering_registering_and_kickstarting_over_tls(make_cluster, make_ddc, tmp_path):
    node, psk, key = make_cluster().new_node(), new_psk(), new_key()
    node.flags += ["--nvme-tls-listen", f"{node.ip}:8019"]
    node.start().configure(zoning_enabled=False)
    for name in (HOST, DDC):
        node.call("PUT", f"/v1/credentials/{name}", {"tls_psk": psk, "dhchap_key": key})
    address, secrets = f"{node.ip}:8019", ("--tls-key", psk, "--dhchap-secret", key)
    assert "require TLS" in refusal(address)
    assert "TLS failed" in refusal(address, "--tls-key", new_psk())

    for name in MANY:
        (tmp_path / f"ports/1/subsystems/{name}").mkdir(parents=True)
    for name, value in dict(trtype="tcp", adrfam="ipv4", traddr="192.0.2.5", trsvcid="4420").items():
        (tmp_path / f"ports/1/addr_{name}").write_text(value)
    node.ctl("register", address, "--nvmet", tmp_path, "--host-nqn", DDC, *secrets, *DIGESTS)
    assert discover(address, *secrets, "--tls", *DIGESTS) == MANY

    ddc = make_ddc(node, [entry(A)], nqn=nqn("pulled"))
    for digests in (DIGESTS, DIGESTS[:1], DIGESTS[1:]):
        assert node.get("/v1/cluster")["nqn"] in node.ctl(
            "kickstart", address, "--source", ddc.ip, "--host-nqn", DDC, "--tls-key", psk, *digests)
    node.wait_ddc(entries=1)


@pytest.mark.parametrize("digests", range(4))
def test_another_controller_is_read_and_shut_down(foreign, digests):
    assert discover(foreign.ip, *(flag for bit, flag in enumerate(DIGESTS) if digests >> bit & 1)) == MANY
    assert foreign.connections[0].digests == digests
    assert [it.dwords[2] >> 14 & 3 for it in foreign.commands("set")] == [0, 1]


def test_another_controller_with_keys(foreign):
    key, theirs = foreign.keys = new_key(2, 48), new_key(1)
    assert "must authenticate" in refusal(foreign.ip)
    assert "refused the host's key" in refusal(foreign.ip, "--dhchap-secret", new_key())
    assert "does not have the controller key" in refusal(foreign.ip, "--dhchap-secret", key,
                                                         "--dhchap-ctrl-secret", new_key())
    assert not foreign.commands("log")
    assert discover(foreign.ip, "--dhchap-secret", key) == MANY
    assert discover(foreign.ip, "--dhchap-secret", key, "--dhchap-ctrl-secret", theirs, *DIGESTS) == MANY


@pytest.mark.parametrize("flags,form", [((), {}), (("--tls-identity-v0",), dict(version=0)),
                                        (("--tls-compat",), dict(compat=True))])
def test_another_controller_over_tls(foreign, flags, form):
    psk = new_psk()
    foreign.psk = derive_psk(psk, HOST, **form)
    assert "TLS failed" in refusal(foreign.ip, "--tls-key", new_psk(), *flags)
    assert discover(foreign.ip, "--tls-key", psk, *flags, *DIGESTS) == MANY


def test_a_wrong_data_digest_is_noticed(foreign):
    def damage(connection, command):
        if command.name == "log":
            send = connection.send
            connection.send = lambda data: send(data[:-1] + bytes([data[-1] ^ (data[0] == 7)]))

    foreign.fault = damage
    assert "data digest" in refusal(foreign.ip, "--data-digest")


def test_more_data_than_was_asked_for_is_not_waited_for(foreign):
    def begin_a_long_pdu(connection, command):
        if command.name == "log":
            connection.send(connection.pdu(7, bytes(16), bytes(1 << 20))[:100])
            return True

    foreign.fault = begin_a_long_pdu
    assert "broke the NVMe/TCP protocol" in refusal(foreign.ip)


def test_bad_keys_are_named_and_not_shown(foreign, tmp_path):
    key = new_key()
    (tmp_path / "short").write_text(key[:-5])
    for flags, message in [(("--dhchap-secret", key[:-1]), "--dhchap-secret: must look like DHHC-1"),
                           (("--dhchap-secret", f"@{tmp_path}/short"), "--dhchap-secret: must look like"),
                           (("--dhchap-secret", f"@{tmp_path}/none"), "cannot read"),
                           (("--tls-key", key), "--tls-key: must look like NVMeTLSkey-1"),
                           (("--dhchap-ctrl-secret", key), "needs --dhchap-secret"),
                           (("--tls",), "needs --tls-key")]:
        said = refusal(foreign.ip, *flags)
        assert message in said and key[10:22] not in said
    assert not foreign.connections


def test_cdcctl_needs_none_of_the_daemons_libraries():
    """SQLite it does need, for the agent's ledger."""
    linked = subprocess.check_output(["ldd", CDCCTL], text=True)
    assert "libuv" in linked
    assert not [name for name in ("raft", "microhttpd", "avahi", "krad") if name in linked]
