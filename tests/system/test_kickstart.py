"""KDReq and KDResp, and what cdcctl does for a target that has no such client."""
import struct

import pytest

from support import nvme
from support.cluster import nqn, wait_for
from support.ddc import kickstart, record
from support.nvme import entry

A, B = nqn("a"), nqn("b")
UNSPECIFIED, TRTYPE, ADRFAM, TRADDR, TRSVCID, RESOURCES = (1 << bit for bit in range(1, 7))


@pytest.mark.parametrize("digests", range(4))
def test_each_record_is_pulled(node, make_ddc, digests):
    first = make_ddc(node, [entry(A)])
    make_ddc(node, [entry(B)], port=8019)
    assert kickstart(node.nvme, [record(first.ip), record("", "8019")], first.ip, digests=digests) == (
        0, node.get("/v1/cluster")["nqn"])
    wait_for(lambda: node.discover().names == [A, B])
    assert [it["origin"] for it in node.items("/v1/ddcs")] == ["kickstart"] * 2


def test_every_failure_reason(node):
    own, other = f"{node.cluster.network}.50", f"{node.cluster.network}.51"

    def reason(*records, **options):
        return kickstart(node.nvme, records, own, **options)[0]

    node.configure(max_entries_per_entity=10, max_ddcs=2)
    assert reason(record(own), record(own, trtype=1)) == TRTYPE
    assert reason(record(own, adrfam=4)) == ADRFAM
    assert reason(record("nonsense")) == reason(record("::1")) == TRADDR
    assert reason(record(own, "65536")) == reason(record(own, "")) == TRSVCID
    assert reason(record("nonsense", "x")) == TRADDR | TRSVCID
    assert reason(record(own), expected=11) == RESOURCES
    assert reason(*(record(own, str(port)) for port in (1, 2, 3))) == RESOURCES
    assert reason() == reason(record(other)) == UNSPECIFIED
    assert node.items("/v1/ddcs") == []
    node.configure(pull_subnets=[f"{node.cluster.network}.0/24"])
    assert reason(record(node.ip)) == UNSPECIFIED and reason(record(other)) == 0


def test_kickstart_and_commands_do_not_mix(node):
    request = struct.pack("<HH", 1, 1)
    for flags, make, fes in [(0, lambda link: link.pdu(0x0A, request, record()), 2),
                             (0x80, lambda link: link.capsule(0x18), 2),
                             (0x80, lambda link: link.pdu(0x0A, request, record() * 2), 1)]:
        link = node.dial().initialize(flags=flags)
        link.send(make(link))
        with pytest.raises(nvme.Terminated) as ended:
            link.receive()
        assert ended.value.fes == fes


def test_success_means_durable(cluster, make_ddc):
    ip = f"{cluster.network}.50"
    assert kickstart(cluster[2].nvme, [record(ip)], ip)[0] == 0
    cluster[2].kill()
    make_ddc(cluster[0], [entry(A)])
    wait_for(lambda: cluster[1].discover().names == [A])
    cluster[1].kill()
    assert kickstart(cluster[0].nvme, [record(ip, "8019")], ip)[0] == UNSPECIFIED


def test_cdcctl_asks_for_a_pull_and_for_its_end(node, make_ddc):
    ddc = make_ddc(node, [entry(A)])
    assert node.get("/v1/cluster")["nqn"] in node.ctl("kickstart", node.ip, "--source", ddc.ip)
    node.wait_ddc(entries=1, state="connected")
    assert kickstart(node.nvme, [record(ddc.ip)], f"{node.cluster.network}.51", expected=0)[0] == UNSPECIFIED
    # Linux's target cannot empty its log for the CDC alone.
    node.ctl("kickstart", node.ip, f"{ddc.ip}:8009", "--source", ddc.ip, "--deregister")
    assert node.items("/v1/ddcs") == node.discover().names == []
    refused = node.ctl("kickstart", node.ip, f"{node.cluster.network}.51", check=False)
    assert refused.returncode == 1 and "pull_subnets" in refused.stderr and "pull_subnets" in node.log()


def test_cdcctl_asks_from_each_address_of_a_target(node, make_ddc):
    ports = [make_ddc(node, [entry(name)], number) for name, number in ((A, 50), (B, 51))]
    node.ctl("kickstart", node.ip, *(f"{ddc.ip}:8009" for ddc in ports))
    wait_for(lambda: node.discover().names == [A, B])


def test_cdcctl_pushes_a_targets_configuration(node, tmp_path):
    words = ("register", node.ip, "--nvmet", tmp_path, "--host-nqn", nvme.DDC)
    assert "no port exports" in node.ctl(*words, check=False).stderr
    names = [nqn(f"s{i:03}") for i in range(300)]
    for number, trtype in ((7, "tcp"), (8, "loop")):
        for name in names:
            (tmp_path / f"ports/{number}/subsystems/{name}").mkdir(parents=True)
        for key, value in dict(trtype=trtype, adrfam="ipv6", traddr="2001:db8::5", trsvcid=4420,
                               treq="not required", tsas="tls1.3").items():
            (tmp_path / f"ports/{number}/addr_{key}").write_text(f"{value}\n")
    assert "300" in node.ctl(*words)
    log = node.discover()
    assert log.names == names
    assert {(it.traddr, it.trsvcid, it.portid, it.treq, it.tsas) for it in log.subsystems} == {
        ("2001:db8::5", "4420", 7, 2, b"\2")}
    (tmp_path / f"ports/7/subsystems/{names.pop()}").rmdir()
    assert "withdrawn: 1" in node.ctl(*words) and node.discover().names == names
    assert node.ctl("register", node.ip, "--nvmet", tmp_path / "typo", "--host-nqn", nvme.DDC, check=False).returncode
    assert node.discover().names == names
    node.ctl(*words, "--deregister")
    assert node.discover().names == []
