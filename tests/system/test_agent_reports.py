"""The agent reads a target as the kernel and SPDK do, ends what it revokes, and tells all that differs."""
import contextlib
import json
import socket
import subprocess

import pytest

from support import network, nvme
from support.cluster import CDCCTL, nqn, wait_for
from support.enforcement import (A, B, ENFORCE, OLD, WEB, both, detail, differences, enforced, started, state,
                                 wait_hosts, wait_state, waiting, zone)
from support.nvme import HOST
from support.targets import AGENT, Nvmet, Spdk


def test_a_link_stands_for_what_it_leads_to(zoned, make_agent):
    agent = make_agent([zoned], *ENFORCE, "--adopt", "--close-open")
    agent.target.export(A, link="test", any_host=True), agent.target.export(B)
    agent.target.allow(B, OLD, link=WEB)
    zone(zoned, a=[HOST], b=[OLD])
    agent.start()
    enforced(agent, a=[HOST], b=[OLD, WEB])
    assert [it["nqn"] for it in zoned.items("/v1/subsystems")] == [A, B] and not agent.target.is_open(A)
    enforced(agent, a=[HOST], b=[WEB])


@pytest.mark.parametrize("kind, wildcard, also", [
    (Nvmet, "0.0.0.0", set()), (Nvmet, "::", {"2001:db8::50"}), (Spdk, "0.0.0.0", set())])
def test_a_wildcard_port_has_each_address_of_the_machine(make_cluster, make_agent, kind, wildcard, also):
    def addresses():
        return {it["traddr"] for it in node.items("/v1/subsystems")}

    with network.private_network():
        network.add_bridge("192.0.2.50/24", "198.51.100.50/24", "2001:db8::50/64 nodad")
        node = make_cluster().new_node()
        node.flags += ["--nvme-listen", "[2001:db8::50]:8009"]
        node.start()
        agent = make_agent([type("Over6", (), {"ip": "2001:db8::50"})], kind=kind, approved=False)
        agent.target.export(A, wildcard)
        agent.start()
        wait_for(lambda: addresses() == {"192.0.2.50", "198.51.100.50"} | also)
        network.ip("address del 192.0.2.50/24 dev lan", "address add 203.0.113.50/24 dev lan")
        wait_for(lambda: addresses() == {"203.0.113.50", "198.51.100.50"} | also)


def test_a_secure_listener_is_announced_as_one(node, make_agent):
    target = make_agent([node], kind=Spdk).target
    target.export(A, secure=True), target.export(B, "192.0.2.51")
    subprocess.run([CDCCTL, "register", node.ip, "--host-nqn", AGENT, *target.flags], check=True)
    assert [(it.treq, it.tsas[:1].strip(b"\0")) for it in node.discover().subsystems] == [(1, b"\2"), (0, b"")]


@both
def test_an_agent_that_only_registers_names_the_hosts_both_ways(zoned, make_agent, kind):
    agent = make_agent([zoned], kind=kind)
    agent.target.export(A), agent.target.allow(A, HOST), agent.target.allow(A, OLD)
    zone(zoned, a=[HOST, WEB])
    agent.start()
    wait_for(lambda: state(zoned) and WEB in detail(zoned) and OLD in detail(zoned))
    assert differences(zoned) == {(A, WEB, "missing"), (A, OLD, "extra")} and state(zoned) == "unenforced"
    shown = zoned.ctl("agents", "show", AGENT)
    assert WEB in shown and OLD in shown and HOST not in shown


def test_a_stopped_agent_enforces_nothing(zoned, make_agent):
    agent = enforced(started(make_agent([zoned], *ENFORCE)), a=[HOST]).end()
    wait_state(zoned, "unenforced")
    assert "not connected" in detail(zoned)
    agent.start()
    wait_state(zoned, "enforced")


def test_a_review_lists_every_change(zoned, make_agent):
    hosts = [nqn(f"h{i}") for i in range(60)]
    agent = enforced(started(make_agent([zoned], *ENFORCE), *map(nqn, "abcd")), **dict.fromkeys("abcd", hosts))
    zone(zoned, **dict.fromkeys("abcd", []))
    assert len({(it["host"], it["subsystem"]) for it in waiting(zoned)["sample"]}) == 240
    assert zoned.ctl("agents", "show", AGENT).count("revocation_waits") == 240
    assert zoned.items("/v1/agents")[0]["waiting"]["changes"] == 240
    zoned.ctl("agents", "approve", AGENT)
    wait_hosts(agent, [], nqn("d"))
    for action in ("agent.allow", "agent.revoke"):
        wait_for(lambda: sorted(name for it in zoned.items("/v1/audit", action=action)
                                for name in it["detail"].split(", ")) == sorted(hosts * 4), "one record of each")
    assert len(zoned.items("/v1/audit", action="agent", host=hosts[1], subsystem=B)) == 2


def test_a_report_that_is_too_large_says_what_it_leaves_out(zoned, make_agent):
    agent, names = make_agent([zoned], kind=Spdk), [nqn(f"s{i}") for i in range(110)]
    for name in names:
        agent.target.export(name)
    zoned.activate("g", {"zones": [{"name": "z", "members": [{"role": "subsystem", "nqn": it} for it in names] + [
        {"role": "host", "nqn": nqn(f"h{i}")} for i in range(1000)]}]})
    agent.start()
    wait_for(lambda: any(it["omitted"] for it in zoned.items("/v1/agents")))
    assert zoned.items("/v1/agents")[0]["omitted"] == 110 * 1000 - 50000 and "997 more" in detail(zoned, names[0])


@pytest.mark.parametrize("fault", [{"hosts": [5]}, {"actions": [[1, "format", A, HOST]]}, {"actions": [[1]]},
                                   {"subsystems": {A: {"state": "open", "detail": "", "differences": {"extra": [0]}}}}])
def test_a_malformed_report_is_refused(zoned, fault):
    text = json.dumps({"report": {"target": "nvmet", "enforce": True, **fault}}).encode()
    assert zoned.ddc().command(0xC1, (1,), data=text + b" " * (-len(text) % 4)).status == nvme.INVALID_FIELD


class Port:
    """Stands in for the kernel's listener, with a connection from each of some addresses."""

    def __init__(self, stack, network_, *numbers):
        self.ip = f"{network_}.50"
        listener = stack.enter_context(socket.create_server((self.ip, 4420)))
        self.links = {}
        for number in numbers:
            self.links[number] = stack.enter_context(socket.create_connection(
                (self.ip, 4420), source_address=(f"{network_}.{number}", 0)))
            self.links[number].setblocking(False)
            stack.enter_context(listener.accept()[0])

    def alive(self):
        for number, link in list(self.links.items()):
            with contextlib.suppress(BlockingIOError):
                with contextlib.suppress(ConnectionResetError):
                    link.recv(1)
                del self.links[number]
        return set(self.links)


@pytest.fixture
def private():
    with network.private_network(), contextlib.ExitStack() as stack:
        yield stack


@pytest.mark.parametrize("seen_at, left", [(12, {11}), (11, set()), (None, set())])
def test_only_connections_that_are_known_to_be_anothers_outlive_a_revocation(private, zoned, make_agent, seen_at, left):
    port, agent = Port(private, zoned.cluster.network, 11, 12, 13), make_agent([zoned], *ENFORCE)
    for name, number in ((HOST, 11), (OLD, seen_at))[:1 + bool(seen_at)]:
        zoned.host(name, f"{zoned.cluster.network}.{number}")
        wait_for(lambda: zoned.items("/v1/hosts", nqn=name))
    agent.target.export(A, port.ip)
    enforced(agent.start(), a=[HOST, OLD])
    assert port.alive() == {11, 12, 13}
    enforced(agent, a=[HOST])
    assert port.alive() == left and zoned.items("/v1/audit", action="agent.disconnect")


def test_closing_ends_the_connections_of_all_but_the_zoned(private, zoned, make_agent):
    port, agent = Port(private, zoned.cluster.network, 11, 12), make_agent([zoned], *ENFORCE, "--close-open")
    zoned.host(HOST, f"{zoned.cluster.network}.11")
    wait_for(lambda: zoned.items("/v1/hosts"))
    agent.target.export(A, port.ip, any_host=True)
    enforced(agent.start(), a=[HOST])
    assert port.alive() == {11}


def test_a_connection_that_cannot_be_ended_is_named_until_an_agent_can(private, zoned, make_agent):
    port, agent = Port(private, zoned.cluster.network, 12), make_agent([zoned], *ENFORCE)
    agent.prefix = ["setpriv", "--bounding-set", "-net_admin"]
    agent.target.export(A, port.ip)
    enforced(agent.start(), a=[OLD])
    zone(zoned, a=[])
    wait_state(zoned, "drifted")
    assert "CAP_NET_ADMIN" in detail(zoned) and differences(zoned) == {(A, OLD, "connected")} and port.alive()
    agent.end().prefix = []
    agent.start()
    wait_state(zoned, "enforced")
    assert not port.alive()


def test_a_host_may_stay_connected_over_rdma_until_the_port_lets_go(zoned, make_agent):
    agent = make_agent([zoned], *ENFORCE)
    agent.target.export(A), agent.target.export(A, "192.0.2.51", trtype="rdma")
    enforced(agent.start(), a=[OLD])
    zone(zoned, a=[])
    wait_for(lambda: f"{OLD} may still be connected" in detail(zoned))
    (agent.target.dir / "ports/51/subsystems" / A).unlink()
    wait_state(zoned, "enforced")
