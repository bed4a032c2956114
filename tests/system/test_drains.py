"""Drains hide an address or a port from every page, whoever registers there."""
import json

import pytest

from support import nvme
from support.cluster import nqn, port, wait_for
from support.nvme import entry
from support.zoning import document, host, subsystem

A, H = nqn("a"), nvme.HOST


def paths(node):
    return sorted(f"{it.traddr}:{it.trsvcid}" for it in node.discover().subsystems)


@pytest.fixture
def two_ports(zoned):
    zoned.call("POST", "/v1/subsystems", [port("a", "192.0.2.1"), port("a", "192.0.2.2")])
    zoned.activate("g", document(z=[host(H), subsystem(A)]))
    return zoned


def test_a_drain_is_previewed_told_and_ended(two_ports):
    node, link = two_ports, two_ports.host().listen()
    assert len(link.log().subsystems) == 2
    assert "lost: 1" in node.ctl("drain", "192.0.2.2:4420", "--dry-run") and node.items("/v1/drains") == []
    node.ctl("drain", "192.0.2.2:4420", "--comment", "a new optic")
    assert link.event() and [it.traddr for it in link.log().subsystems] == ["192.0.2.1"]
    assert "192.0.2.2:4420 is drained" in node.ctl("explain", H, A) and "a new optic" in node.ctl("doctor")
    assert "flagged_entry" not in node.get("/v1/doctor")["counts"]
    assert [it.get("drained", False) for it in node.items("/v1/subsystems")] == [False, True]
    assert node.request("POST", "/v1/drains", {"address": "192.0.2.2:4420"}).status == 200
    assert node.metric("cdcd_drains") == 1 and "a new optic" in node.ctl("drains")
    link.listen()
    node.ctl("undrain", "192.0.2.2:4420")
    assert link.event() and len(link.log().subsystems) == 2
    assert [it["cause"] for it in node.items("/v1/timeline", host=H) if it.get("traddr") == "192.0.2.2"] == [
        "zoned", "drained", "undrained"]


def test_the_last_path_is_guarded(two_ports):
    two_ports.host()
    two_ports.ctl("drain", "192.0.2.1")
    refusal = two_ports.request("POST", "/v1/drains", {"address": "192.0.2.2"})
    assert refusal.body["code"] == "needs_force" and paths(two_ports) == ["192.0.2.2:4420"]
    assert [it["address"] for it in two_ports.items("/v1/drains")] == ["192.0.2.1"]
    assert two_ports.request("DELETE", "/v1/subsystems/2").body["code"] == "needs_force"
    two_ports.ctl("drain", "192.0.2.2", "--force")
    assert paths(two_ports) == []


def test_it_outlasts_pulls_pushes_and_restarts_on_every_node(zoned_cluster, make_ddc):
    node = zoned_cluster[0]
    pulled = [entry(A, "192.0.2.1"), entry(A, "192.0.2.2"), entry(A, "192.0.2.2", "4421")]
    ddc = make_ddc(node, pulled)
    node.pull(ddc)
    node.wait_ddc(entries=3)
    node.activate("g", document(z=[host(H), subsystem(A), subsystem(nqn("b"))]))
    node.ctl("drain", "192.0.2.2")
    ddc.change(pulled[:1])
    node.wait_ddc(entries=1)
    ddc.change(pulled)
    node.wait_ddc(entries=3)
    node.approve(nqn("pusher")).ddc(nqn("pusher")).register(entry(nqn("b"), "192.0.2.2", "4422"))
    zoned_cluster.sync()
    zoned_cluster[2].stop()
    zoned_cluster[2].start()
    assert [it.traddr for it in zoned_cluster.assert_same_pages().subsystems] == ["192.0.2.1"]
    zoned_cluster[2].ctl("undrain", "192.0.2.2")
    assert len(zoned_cluster.assert_same_pages().subsystems) == 4


def test_a_port_stays_hidden_while_its_whole_address_is(two_ports):
    for address in "192.0.2.2:4420", "192.0.2.2":
        two_ports.ctl("drain", address)
    two_ports.ctl("undrain", "192.0.2.2:4420")
    assert paths(two_ports) == ["192.0.2.1:4420"]
    assert "but one of 192.0.2.2" in two_ports.ctl("undrain", "192.0.2.2:4420", check=False).stderr


def test_an_agent_revokes_nothing(zoned, make_agent):
    agent = make_agent([zoned], "--enforce", "--grace", 0)
    agent.target.export(A)
    agent.target.export(nqn("b"), "192.0.2.51")
    zoned.activate("g", document(z=[host(H), subsystem(A)]))
    agent.start()
    wait_for(lambda: agent.target.hosts(A))
    zoned.ctl("drain", "192.0.2.50", "--force")
    # The agent has heard of the drain once it has acted on what came after it.
    zoned.activate("g", document(z=[host(H), subsystem(A), subsystem(nqn("b"))]))
    wait_for(lambda: agent.target.hosts(nqn("b")) and paths(zoned))
    assert agent.target.hosts(A) == agent.target.hosts(nqn("b")) and paths(zoned) == ["192.0.2.51:4420"]


@pytest.mark.parametrize("address, status", [
    ("192.0.2.9", 404), ("192.0.2.2:4421", 404), ("array", 400), ("192.0.2.2:0", 400), ("0.0.0.0", 400), ("", 400)])
def test_a_slip_drains_nothing(two_ports, address, status):
    answer = two_ports.request("POST", "/v1/drains", {"address": address})
    assert (answer.status, answer.body["field"]) == (status, "address") and two_ports.items("/v1/drains") == []


def test_any_spelling_of_an_address_is_one_drain_and_plans_have_it(zoned, make_cluster):
    zoned.add("a", traddr="2001:db8::1")
    plain = zoned.get("/v1/plan")
    zoned.ctl("drain", "[2001:DB8:0::1]:4420")
    zoned.call("POST", "/v1/plan", plain, prune=True)
    plan, other = zoned.get("/v1/plan"), make_cluster(1)[0]
    assert plan["drains"] == [{"address": "[2001:db8::1]:4420"}]
    other.ctl("apply", "-", stdin=json.dumps(plan))
    assert other.items("/v1/subsystems")[0]["drained"]
    other.call("POST", "/v1/plan", {"drains": []}, prune=True)
    zoned.ctl("undrain", "[2001:db8:0:0::1]:4420")
    assert other.get("/v1/plan") == zoned.get("/v1/plan") == plain
