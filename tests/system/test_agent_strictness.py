"""The agent never leaves a target less strict than it found it: keys, open subsystems, the CDC's own NQN."""
import json
import subprocess

import pytest

from support.auth import new_key
from support.cluster import CDCCTL, nqn, wait_for
from support.enforcement import (A, B, ENFORCE, OLD, WEB, both, detail, differences, enforced, restore, state,
                                 wait_hosts, wait_state, waiting, zone, zones)
from support.nvme import HOST, entry
from support.targets import AGENT, Spdk


def with_keyed_host(agent, save=None):
    agent.target.export(A)
    if save == "before":
        agent.target.save()
    if save == "without the key":
        agent.target.allow(A, HOST), agent.target.save(), agent.target.revoke(A, HOST)
    agent.target.allow(A, HOST, "first")
    if save == "after":
        agent.target.save()
    zone(agent.nodes[0], a=[HOST])
    agent.start()
    wait_state(agent.nodes[0], "enforced")
    return agent


@both
def test_keys_outlive_unzoning_and_undo(zoned, make_agent, kind):
    agent = enforced(with_keyed_host(make_agent([zoned], *ENFORCE, "--adopt", kind=kind), "before"), a=[])
    agent.end().target.restart()
    agent.start()
    zoned.ctl("undo", "g")
    wait_hosts(agent, [HOST])
    assert agent.target.keys(A, HOST) == ["first"] * 2


@both
@pytest.mark.parametrize("save", ["before", "without the key", "after"])
def test_a_restart_brings_back_the_latest_keys(zoned, make_agent, kind, save):
    agent = with_keyed_host(make_agent([zoned], *ENFORCE, kind=kind), save)
    agent.target.set_keys(A, HOST, "second")
    wait_for(lambda: b"second" in (agent.dir / "agent.db").read_bytes(), "the new key to be noted")
    enforced(agent, a=[HOST]).end().target.restart()
    agent.step("restore")
    assert agent.target.hosts(A) == {HOST} and agent.target.keys(A, HOST) == ["second"] * 2
    assert "second" not in agent.log() + json.dumps(zoned.items("/v1/audit"))


def test_a_start_script_of_spdk_adds_its_own_keyed_host(zoned, make_agent):
    """Its listeners come first, and the agent has seen them before it gets to the host."""
    agent = with_keyed_host(make_agent([zoned], *ENFORCE, kind=Spdk), "before")
    target = agent.target
    target.saved[1]["first"] = "/keys/first"
    target.close()
    agent.wait_said("No such file")
    target.restart()
    agent.wait_said("connected to", 2)
    with target.lock:
        answer = target.answer("nvmf_subsystem_add_host", A, HOST, dhchap_key="first", psk="first")
    # Only a very slow machine takes longer than the agent waits, and then the keys are the agent's.
    assert target.added == [{"nqn": HOST, "dhchap_key": "first", "psk": "first"}], answer
    wait_state(zoned, "enforced")


@both
def test_a_host_without_a_key_is_kept_out_of_a_keyed_subsystem(zoned, make_agent, kind):
    agent = with_keyed_host(make_agent([zoned], *ENFORCE, "--adopt", kind=kind))
    for hosts in ([HOST, WEB], [WEB]):
        zone(zoned, a=hosts)
        wait_hosts(agent, hosts[:-1])
        wait_for(lambda: differences(zoned) == {(A, WEB, "needs_key")})
        assert state(zoned) == "drifted" and "needs a key" in detail(zoned) and WEB in detail(zoned)
    agent.end().start().wait_said("connected to", 2)
    assert agent.target.hosts(A) == set()
    link = zoned.host(WEB).listen()
    agent.target.set_keys(A, WEB, "web")
    wait_state(zoned, "enforced")
    assert agent.target.hosts(A) == {WEB} and link.event()
    enforced(agent, a=[])


def with_open_subsystem(agent):
    agent.target.export(A, any_host=True), agent.target.export(B), agent.target.save()
    agent.start()
    wait_state(agent.nodes[0], "open")
    return enforced(agent, b=[WEB])


@both
def test_closing_is_previewed_guarded_audited_and_undone(zoned, make_agent, kind):
    agent = with_open_subsystem(make_agent([zoned], *ENFORCE, "--close-open", kind=kind))
    zoned.call("PUT", "/v1/zoning/config/g", zones(a=[HOST], b=[WEB]))
    preview = zoned.call("POST", "/v1/zoning/config/g/activate", dry_run=True)
    assert preview["closes"] == [A] and preview["needs_force"] and "allows any host" in zoned.ctl("diff", "g")
    assert A in zoned.ctl("activate", "g", check=False).stderr
    plan = {"zonegroups": [{"name": "other", **zones(a=[HOST])}]}
    assert zoned.request("POST", "/v1/plan", plan, activate=True).status == 409
    zoned.call("POST", "/v1/zoning/config/g/activate", force=True, preview=preview["id"])
    wait_hosts(agent, [HOST])
    enforced(agent, a=[HOST, WEB], b=[WEB])
    assert not agent.target.is_open(A)
    zoned.ctl("undo", "g")
    wait_hosts(agent, [HOST])
    assert json.loads(zoned.ctl("undo", "g", "--dry-run", "--json"))["opens"] == [A]
    zoned.ctl("undo", "g")
    wait_state(zoned, "open")
    assert agent.target.is_open(A) and agent.target.hosts(A) == set()
    wait_for(lambda: {it["action"] for it in zoned.items("/v1/audit", subsystem=A)} >= {
        "subsystem.close", "agent.close", "subsystem.open", "agent.open"})
    assert zoned.request("POST", "/v1/plan", plan, activate=True).status == 409


@pytest.mark.parametrize("way", ["unzone", "deactivate", "undo a later grant"])
def test_nothing_else_opens_it_again(zoned, make_agent, way):
    agent = enforced(with_open_subsystem(make_agent([zoned], *ENFORCE, "--close-open")), a=[HOST], b=[WEB])
    if way == "deactivate":
        zoned.ctl("deactivate", "g")
    else:
        enforced(agent, a=[], b=[WEB])
    if way == "undo a later grant":
        enforced(agent, a=[OLD], b=[WEB])
        zoned.ctl("undo", "g")
    wait_hosts(agent, [])
    wait_state(zoned, "enforced")
    assert not agent.target.is_open(A)
    agent.end().target.restart()
    agent.step("restore")
    assert not agent.target.is_open(A)


def test_turning_zoning_on_is_guarded_if_it_closes_a_subsystem(node, make_agent):
    agent = make_agent([node], *ENFORCE, "--close-open")
    agent.target.export(A, any_host=True)
    # The agent is connected too, and its own last path must not be the reason.
    zone(node, a=[HOST, AGENT])
    agent.start()
    wait_state(node, "open")
    refused = node.request("PATCH", "/v1/settings", {"zoning_enabled": True})
    assert refused.status == 409 and f"{A} allows any host" in refused.body["detail"]


@both
def test_exclusive_revokes_strangers_under_the_same_brakes(zoned, make_agent, kind):
    agent = make_agent([zoned], *ENFORCE, "--exclusive", "--revoke-max", 1, kind=kind)
    agent.target.export(A)
    for name in (HOST, WEB, OLD):
        agent.target.allow(A, name)
    agent.target.save()
    zone(zoned, a=[HOST])
    agent.start()
    wait_for(lambda: zoned.items("/v1/agents"))
    assert waiting(zoned)["hosts"] == 2 and len(agent.target.hosts(A)) == 3
    zoned.ctl("agents", "approve", AGENT)
    wait_hosts(agent, [HOST])
    agent.target.allow(A, nqn("stranger"))
    wait_hosts(agent, [HOST])
    agent.end().target.restart()
    agent.step("restore")
    assert agent.target.hosts(A) == {HOST}


def test_the_cdcs_own_nqn_is_never_a_key_to_data(zoned, make_agent):
    def codes():
        return set(zoned.get("/v1/doctor")["counts"])

    cdc, agent = zoned.get("/v1/cluster")["nqn"], make_agent([zoned], *ENFORCE, "--adopt")
    agent.target.export(A), agent.target.export(B), agent.target.allow(A, cdc), agent.target.allow(A, HOST)
    plan = subprocess.check_output([CDCCTL, "agent", "export", "g", zoned.ip, *agent.target.flags], text=True)
    assert HOST in plan and cdc not in plan
    zone(zoned, a=[HOST, cdc], b=[HOST, cdc])
    agent.start()
    wait_for(lambda: codes() >= {"cdc_allowed_without_key", "cdc_in_zone"})
    wait_state(zoned, "enforced", B)
    assert agent.target.hosts(B) == {HOST}
    agent.target.set_keys(A, cdc, "secret")
    wait_for(lambda: "cdc_allowed_without_key" not in codes())


def test_the_doctor_names_a_ddc_that_is_pulled_without_a_key(node, make_ddc):
    def findings():
        return [it for it in node.get("/v1/doctor")["items"] if it["code"].endswith("pulled_without_key")]

    ddc = make_ddc(node, [entry(A)])
    node.pull(ddc)
    node.wait_ddc(entries=1)
    assert [it["subject"] for it in findings()] == [f"{ddc.ip}:{ddc.port}"]
    node.ctl("credentials", "set", node.get("/v1/cluster")["nqn"], "-", stdin=json.dumps({"dhchap_key": new_key()}))
    assert findings() == []


def test_an_approval_does_not_let_a_host_without_a_key_in(zoned, make_cluster, make_agent, tmp_path):
    agent = with_keyed_host(make_agent([zoned], *ENFORCE))
    zone(zoned, a=[HOST, WEB])
    (tmp_path / "backup").write_bytes(zoned.get("/v1/backup"))
    node = restore(zoned, tmp_path / "backup", make_cluster)
    node.ctl("agents", "approve", AGENT, f"id={waiting(node)['id']}")
    wait_for(lambda: differences(node) == {(A, WEB, "needs_key")})
    assert agent.target.hosts(A) == {HOST}
    agent.target.set_keys(A, WEB, "web")
    wait_hosts(agent, [HOST, WEB])
