"""An address is a value with one form, for every transport and by every way in."""
import pytest

from support import network, nvme, release
from support.cluster import nqn, wait_for
from support.nvme import entry
from support.zoning import document, host, subsystem

A, GOOD = nqn("a"), nqn("good")
FC = "nn-0x2000000000000a01:pn-0x2001000000000a01"
TRANSPORTS, FAMILIES = {"rdma": 1, "fc": 2, "tcp": 3}, {"ipv4": 1, "ipv6": 2, "ib": 3, "fc": 4}
SPELLINGS = [("fc", "fc", FC.replace(":", ","), FC), ("fc", "fc", FC.upper(), FC),
             ("fc", "fc", FC.replace("0x", ""), FC), ("rdma", "ib", "FE80:0:0:0:2:C903:0:1", "fe80::2:c903:0:1"),
             ("tcp", "ipv6", "2001:DB8:0::05", "2001:db8::5"), ("rdma", "ipv4", "192.0.2.5", "192.0.2.5")]
UNUSABLE = [("fc", "fc", "192.0.2.5"), ("fc", "fc", "nn-0x1:pn-0x2"), ("fc", "fc", FC + "0"),
            ("rdma", "ib", "192.0.2.5"), ("tcp", "ipv4", "224.0.0.1"), ("tcp", "ipv6", "fe80::1%eth0"),
            ("tcp", "ipv4", "192.0.2.5:4420")]


@pytest.fixture(params=["dim", "pull", "rest", "plan"])
def offer(request, node, make_ddc):
    """Offers one port by one way. Returns its entry in a host's page, or None."""
    def by(trtype, adrfam, traddr):
        name, trsvcid = nqn(f"s{next(numbers)}"), "" if trtype == "fc" else "4420"
        wire = entry(name, traddr, trsvcid, trtype=TRANSPORTS[trtype], adrfam=FAMILIES[adrfam], asqsz=8)
        port = {"nqn": name, "trtype": trtype, "adrfam": adrfam, "traddr": traddr,
                **({"trsvcid": trsvcid} if trsvcid else {})}
        if request.param == "dim":
            assert node.ddc().dim([wire]).status in (0, nvme.BAD_DISCOVERY)
        elif request.param == "pull":
            ddc = make_ddc(node, [wire, entry(GOOD)], number=50 + next(numbers))
            node.wait_ddc(node.pull(ddc), state="connected")
        else:
            answer = (node.request("POST", "/v1/subsystems", port) if request.param == "rest"
                      else node.request("POST", "/v1/plan", {"version": 1, "subsystems": [port]}))
            assert answer.status < 300 or answer.status == 400 and "traddr" in answer.body["detail"]
        return next((it for it in node.discover().subsystems if it.nqn == name), None)

    numbers = iter(range(100))
    return by


def test_every_spelling_gives_one_form(offer):
    for trtype, adrfam, written, form in SPELLINGS:
        given = offer(trtype, adrfam, written)
        assert (given.traddr, given.tsas, given.asqsz) == (form, b"\1\1\1" * (trtype == "rdma"), 32)


def test_what_no_host_can_dial_is_refused(offer):
    assert [port for port in UNUSABLE if offer(*port)] == []


def test_a_member_by_address_says_that_it_misses_an_rdma_port(zoned):
    zoned.add("a", trtype="rdma")
    zoned.activate("g", document(z=[host(nvme.HOST), subsystem(A, ip="192.0.2.50")]))
    assert "protocol=udp" in zoned.ctl("explain", nvme.HOST, A, check=False).stdout
    zoned.activate("g", document(z=[host(nvme.HOST), subsystem(A, ip="192.0.2.50", protocol="udp")]))
    assert zoned.discover().names == [A]


def test_a_port_has_one_entry_whatever_its_tsas(node):
    node.ddc().register(entry(A), entry(A, tsas=b"\2"))
    assert [it.tsas for it in node.discover().subsystems] == [b"\2"]


def test_loopback_and_the_cdc_itself_are_not_given_to_hosts_that_cannot_use_them(make_cluster, make_ddc):
    with network.private_network():
        network.add_bridge(*(f"192.0.2.{n}/24" for n in (1, 11, 50)))
        node = make_cluster(1, network="192.0.2")[0]
        node.configure(zoning_enabled=False)
        node.wait_ddc(node.pull(make_ddc(node, [entry(A, "127.0.0.1"), entry(GOOD)])), state="connected")
        node.ddc().register(entry(nvme.WELL_KNOWN, node.ip, "8009", subtype=1), entry(nqn("b"), "::1"))
        assert node.discover(source="192.0.2.11").names == [GOOD]
        assert node.discover(source="127.0.0.1").names == [nqn("b"), GOOD]
        assert "loopback" in node.ctl("--cacert", node.dir / "api.crt", "--endpoint", "https://192.0.2.1:8010",
                                      "explain", nvme.HOST, nqn("b"), "--ip", "192.0.2.11", check=False).stdout


def test_what_the_first_release_stored_is_mended_or_flagged(make_cluster):
    node = make_cluster().new_node()
    node.build = release.first()
    node.start().configure(zoning_enabled=False)
    node.call("POST", "/v1/subsystems", [
        {"nqn": A, "trtype": "fc", "traddr": FC.replace(":", ",")},
        {"nqn": nqn("bad"), "trtype": "fc", "traddr": "192.0.2.5"},
        {"nqn": nqn("rdma"), "trtype": "rdma", "traddr": "192.0.2.5", "trsvcid": "4420"}])
    before = node.discover()
    node.stop()
    node.build = None
    node.start()
    wait_for(lambda: node.get("/v1/cluster")["feature_level"] == 3)
    after = node.discover()
    assert [(it.traddr, it.tsas) for it in after.subsystems] == [(FC, b""), ("192.0.2.5", b"\1\1\1")]
    bad, = node.items("/v1/subsystems", flagged=True)
    assert after.genctr > before.genctr and "Fibre Channel" in bad["warning"]
    node.call("DELETE", f"/v1/subsystems/{bad['id']}")
    assert node.call("POST", "/v1/plan", node.get("/v1/plan"))["changes"] == []
