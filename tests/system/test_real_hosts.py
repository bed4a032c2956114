"""Pages that real hosts survive, and whose presence an entry's NCC follows."""
import pytest

from support import nvme
from support.cluster import nqn, wait_for
from support.nvme import NCC, entry
from support.zoning import document, host, subsystem

A, B = nqn("a"), nqn("b")


def flags(node, name=nvme.HOST):
    return {it.traddr: it.eflags & NCC for it in node.discover(name).subsystems}


@pytest.mark.parametrize("same_address", [False, True])
def test_a_reimaged_array_does_not_speak_for_its_old_entries(node, same_address):
    old, new = (f"{node.cluster.network}.{n}" for n in (50, 50 + (not same_address)))
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=1)
    with node.ddc(source=old) as ddc:
        ddc.register(entry(A, "192.0.2.50"), eid="before")
    wait_for(lambda: flags(node) == {"192.0.2.50": NCC})
    with node.ddc(source=new) as ddc:
        ddc.register(entry(A, "192.0.2.51"), eid="after")
        assert flags(node) == {"192.0.2.50": NCC, "192.0.2.51": 0}
    wait_for(lambda: flags(node)["192.0.2.51"])
    node.stop()
    node.start().ddc(source=new)
    wait_for(lambda: flags(node) == {"192.0.2.50": NCC, "192.0.2.51": 0}, "a connection alone to clear NCC")


def test_a_host_that_has_moved_leaves_the_firewall_at_its_old_address(zoned):
    old, new = (f"{zoned.cluster.network}.{n}" for n in (11, 12))
    zoned.configure(presence_grace_seconds=1)
    zoned.add("a")
    zoned.activate("g", {"zones": [{"name": "z", "fabric_enforced": True,
                                    "members": [host(nvme.HOST), subsystem(A)]}]})
    with zoned.host(source=old) as link:
        link.register_host()
    wait_for(lambda: zoned.items("/v1/hosts")[0]["ncc"])
    assert old.encode() in zoned.get("/v1/zoning/nftables")
    zoned.host(source=new).register_host()
    assert {it["traddr"]: it["ncc"] for it in zoned.items("/v1/hosts")} == {old: True, new: False}
    ruleset = zoned.get("/v1/zoning/nftables").decode()
    assert new in ruleset and old not in ruleset


def test_port_local_entries_follow_the_connection_of_their_port(node):
    ips = [f"{node.cluster.network}.{n}" for n in (50, 51)]
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=1)
    links = [node.ddc(source=ip) for ip in ips]
    for link, ip in zip(links, ips):
        link.register(entry(A, ip), portlcl=1)
    links[0].close()
    wait_for(lambda: flags(node) == {ips[0]: NCC, ips[1]: 0})
    assert all(it["port_local"] for it in node.items("/v1/subsystems"))


def test_spdks_host_hears_of_changes_after_it_has_failed_over(node):
    """It dials the NQN of a subtype 3 entry, and asks for an I/O controller's events (lib/nvme/nvme_ctrlr.c)."""
    spdk = node.host(subnqn=node.discover().own[0].nqn).listen(0x1F)
    silent = node.host().listen(0x1F)
    assert spdk.log() == silent.log()
    node.add("a")
    assert spdk.event() == nvme.DISCOVERY_EVENT and not silent.has_event()


@pytest.mark.parametrize("zoning_enabled", [True, False])
def test_ncc_can_be_kept_from_hosts_that_never_register(zoned, zoning_enabled):
    """SPDK's host compares all 1,024 bytes of an entry (module/bdev/nvme/bdev_nvme.c), and sends no DIM."""
    zoned.activate("g", document(z=[host(nqn("spdk")), host(nqn("stas")), subsystem(A)]))
    zoned.configure(presence_grace_seconds=1, ncc_shown_to="registered", zoning_enabled=zoning_enabled)
    ddc, spdk, stas = zoned.ddc(), zoned.host(nqn("spdk")), zoned.host(nqn("stas"))
    ddc.register(entry(A))
    stas.register_host()
    still, _ = spdk.log(), stas.log()
    spdk.listen(), stas.listen()
    ddc.close()
    assert stas.event() and stas.log().subsystems[0].eflags == NCC
    assert not spdk.has_event() and spdk.log() == still
    zoned.stop()
    spdk = zoned.start().host(nqn("spdk")).listen()
    assert spdk.log() == still
    spdk.register_host()
    assert spdk.event() and spdk.log().genctr > still.genctr and spdk.log().subsystems[0].eflags == NCC


def test_delivery_shows_a_host_that_may_keep_a_dead_nodes_page(zoned_cluster):
    """nvme-stas connects to every node, and uses the last page of each (staslib/ctrl.py)."""
    def pending():
        return {(it["nqn"], *it.get("stale_nodes", ())) for it in first.get("/v1/delivery")["items"]}

    first, dead = zoned_cluster[0].lead(), zoned_cluster[2]
    first.add("a", "b")
    first.activate("g", document(z=[host(nqn("stas")), host(nqn("single")), subsystem(A), subsystem(B)]))
    stas, single = [node.host(nqn("stas")) for node in zoned_cluster], dead.host(nqn("single"))
    wait_for(lambda: len(first.items("/v1/hosts")) == 2)
    # The sweep that ends this connection also asks the other nodes for a sign of life.
    assert first.host(nqn("silent"), kato=1000).is_closed()
    assert all(link.log() for link in (*stas, single)) and not pending()
    dead.kill()
    single = first.host(nqn("single"))
    first.activate("g", document(z=[host(nqn("stas")), host(nqn("single")), subsystem(A)]), force=True)
    wait_for(lambda: all(link.log().names == [A] for link in (*stas[:2], single))
             and pending() == {(nqn("stas"), "n3")}, "the host to be listed")
    assert "n3" in first.ctl("delivery", check=False).stdout


def test_a_zone_by_address_gives_no_referral_out_of_it(zoned):
    zoned.ddc().register(entry(nvme.WELL_KNOWN, trsvcid="8009", subtype=3), entry(A), entry(A, "192.0.2.51"))
    zoned.add(nvme.WELL_KNOWN, traddr="192.0.2.60", trsvcid="8009", subtype="referral")
    zoned.activate("g", document(z=[host(nvme.HOST), subsystem(ip="192.0.2.50"), subsystem(ip="192.0.2.60")]))
    assert [(it.subtype, it.traddr) for it in zoned.discover().subsystems] == [(2, "192.0.2.50"), (1, "192.0.2.60")]
    zoned.activate("g", document(z=[host(nvme.HOST), subsystem(nvme.WELL_KNOWN, ip="192.0.2.50")]), force=True)
    assert [it.subtype for it in zoned.discover().subsystems] == [1]


@pytest.mark.parametrize("name, shown", [(nvme.HOST + "\r", "host\\x0d"), ("", "HOSTNQN")])
def test_a_refused_connect_is_logged_at_a_bounded_rate(node, name, shown):
    source = f"{node.cluster.network}.11"
    for _ in range(200):
        with node.dial(name, source).initialize() as link:
            assert link.connect().status == nvme.BAD_CONNECT
    lines = [line for line in node.log().splitlines() if source in line]
    assert 0 < len(lines) < 100 and shown in lines[0] and "\r" not in node.log_file.read_bytes().decode()
