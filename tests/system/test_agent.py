"""The agent: it keeps a target registered, enforces the zones on it, and fails still."""
import json
import os
import random
import signal
import subprocess
import threading

import pytest

from support import nvme, zoning
from support.auth import new_key, new_psk
from support.cluster import CDCCTL, nqn, wait_for
from support.enforcement import A, B, ENFORCE, OLD, WEB, both, restore, started, state, wait_state, waiting, zone
from support.nvme import HOST, NCC, entry
from support.targets import AGENT
from support.zoning import document, host, subsystem


@both
def test_the_target_is_followed_and_ncc_tells_the_truth(cluster, make_agent, kind):
    def page():
        return sorted((it.nqn, it.traddr, it.eflags & NCC) for it in node.discover().subsystems)

    node = cluster[2]
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=2)
    agent = started(make_agent(cluster.nodes, kind=kind))
    target = agent.target
    cluster[0].kill()
    target.export(B), target.export(A, "192.0.2.51")
    wait_for(lambda: page() == [(A, "192.0.2.50", 0), (A, "192.0.2.51", 0), (B, "192.0.2.50", 0)])
    target.withdraw(A)
    wait_for(lambda: page() == [(B, "192.0.2.50", 0)])
    target.stop()
    wait_for(lambda: page() == [(B, "192.0.2.50", NCC)], "a target that stops to keep its entries")
    target.start(), target.export(B)
    wait_for(lambda: page() == [(B, "192.0.2.50", 0)])
    node.call("DELETE", f"/v1/subsystems/{node.items('/v1/subsystems')[0]['id']}", force=True)
    wait_for(page, "an entry that was removed to come back")
    assert target.hosts(B) == set()
    agent.end(signal.SIGTERM)


@both
def test_a_host_is_allowed_before_it_is_told_and_hidden_before_it_is_revoked(zoned, make_agent, kind):
    agent = started(make_agent([zoned], "--enforce", "--grace", 2, kind=kind), A, B)
    zone(zoned, b=[HOST])
    wait_for(lambda: zoned.discover().names == [B])
    link = zoned.host().listen()
    agent.process.send_signal(signal.SIGSTOP)
    zone(zoned, a=[HOST, WEB], b=[HOST])
    assert not link.has_event() and zoned.discover().names == [B] and state(zoned) == "pending"
    assert "withheld" in zoned.ctl("explain", HOST, A, check=False).stdout
    agent.process.send_signal(signal.SIGCONT)
    assert link.event() and agent.target.hosts(A) == {HOST, WEB} and link.log().names == [A, B]
    wait_state(zoned, "enforced")
    assert "On the target it is enforced." in zoned.ctl("explain", HOST, A)
    zone(zoned, a=[WEB], b=[HOST])
    assert link.event() and link.log().names == [B] and agent.target.hosts(A) == {HOST, WEB}
    wait_for(lambda: agent.target.hosts(A) == {WEB})
    wait_state(zoned, "enforced")
    assert zoned.items("/v1/audit", action="agent.late") == []


def test_a_new_subsystem_that_is_zoned_already_admits_its_hosts_first(zoned, make_agent):
    agent = started(make_agent([zoned], *ENFORCE))
    zone(zoned, b=[HOST])
    link = zoned.host().listen()
    agent.target.export(B)
    assert link.event() and agent.target.hosts(B) == {HOST} and link.log().names == [B]


def test_without_the_agents_word_a_path_is_given_after_a_bound_and_flagged(zoned_cluster, make_agent):
    node = zoned_cluster[0]
    node.configure(agent_wait_seconds=1)
    agent = started(make_agent([node], *ENFORCE)).end()
    link = zoned_cluster[1].host().listen()
    zone(node, a=[HOST])
    assert link.event() and link.log().names == zoned_cluster.assert_same_pages().names == [A]
    assert node.get(f"/v1/agents/{AGENT}")["late"] and node.items("/v1/audit", action="agent.late")
    assert node.metric('cdcd_agent_subsystems{state="pending"}') == 1
    agent.start()
    wait_state(node, "enforced")
    assert agent.target.hosts(A) == {HOST} and AGENT in node.ctl("agents")


def test_a_path_that_a_host_has_is_never_withheld(zoned, make_agent):
    source = f"{zoned.cluster.network}.11"
    agent = started(make_agent([zoned], *ENFORCE))
    zoned.activate("g", document(z=[host(ip=source), subsystem(A)]))
    wait_state(zoned, "drifted")
    assert "without an NQN" in zoned.items("/v1/subsystems")[0]["enforcement_detail"]
    agent.end()
    link = zoned.host(source=source)
    wait_for(lambda: zoned.items("/v1/hosts") and link.log().names == [A])
    zone(zoned, a=[HOST])
    assert link.log().names == [A]
    zoned.call("POST", "/v1/plan", {"zonegroups": [{"name": "other", **document(z=[host(HOST), subsystem(A)])}]},
               activate=True, prune=True)
    assert link.log().names == [A]


@both
def test_it_leaves_alone_what_it_did_not_make(zoned, make_agent, kind):
    agent = make_agent([zoned], *ENFORCE, kind=kind)
    target = agent.target
    target.export(B, any_host=True), target.export(A)
    target.allow(A, OLD), target.allow(A, WEB)
    zone(zoned, a=[HOST, WEB], b=[HOST])
    said = agent.run("--dry-run").stdout
    assert f"would allow {HOST} on {A}" in said and f"{B} would be open" in said
    assert target.hosts(A) == {OLD, WEB} and zoned.items("/v1/subsystems") == zoned.items("/v1/agents") == []
    agent.start()
    wait_for(lambda: target.hosts(A) == {OLD, WEB, HOST})
    wait_state(zoned, "drifted"), wait_state(zoned, "open", B)
    assert zoned.get("/v1/doctor")["counts"]["not_enforced"] == 2
    assert "another agent uses it" in agent.run().stderr
    agent.end().start()
    zone(zoned, b=[HOST])
    wait_for(lambda: target.hosts(A) == {OLD, WEB})
    assert target.is_open(B) and target.hosts(B) == set()
    agent.end().flags += ("--close-open",)
    agent.start()
    wait_state(zoned, "enforced", B)
    assert not target.is_open(B) and target.hosts(B) == {HOST}
    target.revoke(B, HOST)
    wait_for(lambda: target.hosts(B) == {HOST}, "drift to be mended")


@both
def test_a_site_adopts_the_lists_that_it_has(zoned, make_agent, tmp_path, kind):
    agent = make_agent([zoned], *ENFORCE, "--adopt", kind=kind)
    agent.target.export(A), agent.target.allow(A, OLD), agent.target.allow(A, WEB)
    (tmp_path / "plan").write_bytes(subprocess.check_output([CDCCTL, "agent", "export", "g",
                                                             *agent.target.flags]))
    zoned.ctl("apply", tmp_path / "plan", "--activate")
    agent.start()
    wait_state(zoned, "enforced")
    assert zoned.discover(OLD).names == [A]
    zone(zoned, a=[WEB])
    wait_for(lambda: agent.target.hosts(A) == {WEB})


@both
def test_a_name_that_the_target_cannot_have_harms_nothing(zoned, make_agent, kind):
    agent = started(make_agent([zoned], *ENFORCE, kind=kind))
    zone(zoned, a=["../../escape", HOST])
    wait_state(zoned, "drifted")
    assert agent.target.hosts(A) == {HOST} and not list(agent.dir.parent.rglob("escape"))
    assert "cannot allow ../../escape" in zoned.items("/v1/subsystems")[0]["enforcement_detail"]


def test_a_mass_revocation_waits_for_a_person(zoned, make_agent):
    hosts = {nqn(f"h{i}") for i in range(30)}
    agent = started(make_agent([zoned], *ENFORCE))
    zone(zoned, a=hosts)
    wait_for(lambda: agent.target.hosts(A) == hosts)
    kept = set(sorted(hosts)[10:])
    zone(zoned, a=kept)
    wait_for(lambda: agent.target.hosts(A) == kept)
    zone(zoned, a=sorted(kept)[11:])
    first = waiting(zoned)
    assert first["hosts"] == 11 and zoned.metric("cdcd_agents_waiting") == 1
    agent.end().start()
    zone(zoned, a=[HOST])
    wait_for(lambda: waiting(zoned)["hosts"] == 20)
    assert zoned.request("POST", f"/v1/agents/{AGENT}/approve", {"id": first["id"]}).status == 412
    assert agent.target.hosts(A) == kept | {HOST} and min(kept) in zoned.ctl("agents", "show", AGENT)
    zoned.ctl("agents", "approve", AGENT)
    wait_for(lambda: agent.target.hosts(A) == {HOST})
    wait_state(zoned, "enforced")


def test_nothing_is_revoked_with_zoning_off_or_by_a_node_without_a_quorum(zoned_cluster, make_agent):
    stale, (node, other) = zoned_cluster[0], zoned_cluster.nodes[1:]
    agent = started(make_agent([stale], "--enforce", "--grace", 2))
    zone(node, a=[HOST, WEB])
    wait_for(lambda: agent.target.hosts(A) == {HOST, WEB})
    node.configure(zoning_enabled=False)
    node.call("DELETE", "/v1/zoning/active/g")
    wait_state(node, "unenforced")
    agent.end().flags = ENFORCE
    agent.start().wait_said("connected", 2)
    assert agent.target.hosts(A) == {HOST, WEB}
    agent.end()
    node.configure(zoning_enabled=True)
    stale.sync()
    node.kill(), other.kill()
    agent.start().wait_said("no quorum")
    assert agent.target.hosts(A) == {HOST, WEB} and stale.discover().names == []


@pytest.mark.parametrize("restored", [True, False])
def test_another_or_a_restored_cluster_revokes_only_with_approval(zoned, make_cluster, make_agent, tmp_path, restored):
    agent = started(make_agent([zoned], *ENFORCE))
    zone(zoned, a=[HOST])
    (tmp_path / "backup").write_bytes(zoned.get("/v1/backup"))
    zone(zoned, a=[HOST, WEB])
    wait_for(lambda: agent.target.hosts(A) == {HOST, WEB})
    node = restore(zoned, restored and tmp_path / "backup", make_cluster)
    assert "restored" in waiting(node)["reason"]
    agent.end().start().wait_said("agents approve", 2)
    assert agent.target.hosts(A) == {HOST, WEB}
    node.call("POST", f"/v1/agents/{AGENT}/approve")
    wait_for(lambda: agent.target.hosts(A) == ({HOST} if restored else set()))


def ask(link, message, version=1):
    text = json.dumps(message).encode()
    answer = link.command(0xC1, (version,), data=text + b" " * (-len(text) % 4))
    if answer.status or not answer.result:
        return answer.status
    return json.loads(link.get_log(0xC1, (answer.result + 3) // 4 * 4).data[:answer.result])


def test_an_agent_learns_of_its_own_subsystems_and_only_some_zones_grant(zoned, make_agent):
    agent = started(make_agent([zoned], *ENFORCE))
    zoned.activate("g", document(z=[host(HOST), subsystem(A)], y=[host(WEB), subsystem(ip="192.0.2.50")]))
    wait_for(lambda: agent.target.hosts(A) == {HOST, WEB})
    rogue, own = zoned.ddc(nqn("rogue")), zoned.ddc(AGENT)
    zoned.approve(rogue.nqn)
    rogue.register(entry(A, "192.0.2.66"), entry(B, "192.0.2.50"))
    log = ask(rogue, {"planned": [A]})
    assert (log["subsystems"], log["grants"]) == ([B], [])
    assert ask(zoned.host(), {}) and ask(rogue, {}, version=2) == ask(rogue, {"report": {}}) == nvme.INVALID_FIELD
    zoned.configure(trusted_ddc_nqns=[nqn("third")])
    for link, name in ((rogue, nqn("x")), (zoned.ddc(nqn("third")), nqn("y")), (own, OLD)):
        zoning.add(link, "mine", zoning.group(link.nqn, "mine", [zoning.pair("z", name, A)]))
    wait_for(lambda: agent.target.hosts(A) == {HOST, WEB, OLD})
    zoned.configure(register_nqns=[AGENT])
    assert ask(rogue, {})


def test_it_uses_its_keys_and_tls(zoned, make_agent):
    key, psk = new_key(), new_psk()
    zoned.call("PUT", f"/v1/credentials/{AGENT}", {"dhchap_key": key, "tls_psk": psk})
    make_agent([zoned]).start().target.export(A)
    agent = started(make_agent([zoned], *ENFORCE, "--dhchap-secret", key, "--tls-key", psk))
    zone(zoned, a=[HOST])
    wait_for(lambda: agent.target.hosts(A) == {HOST})


def test_a_damaged_ledger_and_bad_flags_are_named(zoned, make_agent):
    agent = make_agent([zoned])
    assert "--grace" in agent.run("--grace", "soon").stderr and "--enforce" in agent.run("--adopt").stderr
    agent.dir.mkdir()
    (agent.dir / "agent.db").write_text("nonsense" * 200)
    assert "agent.db" in agent.run().stderr


def test_no_zoned_host_loses_access_through_kills(zoned_cluster, make_agent):
    """CDCD_ROUNDS=200 makes it the long drill."""
    def watch():
        while not done.wait(0.002):
            with lock:
                lost.extend((name, it) for name in names for it in safe[name] - agent.target.hosts(nqn(name)))

    def change(wanted):
        def attempt():
            try:
                return zone(dice.choice(zoned_cluster.running()), **wanted) is None
            except AssertionError:
                return False
        wait_for(attempt, "the activation")

    dice, names, hosts = random.Random(1), "abcd", [nqn(f"h{i}") for i in range(8)]
    agent = started(make_agent(zoned_cluster.nodes, *ENFORCE), *map(nqn, names))
    safe, lost, lock, done = {name: set() for name in names}, [], threading.Lock(), threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    for _ in range(int(os.environ.get("CDCD_ROUNDS", 12))):
        wanted = {name: set(dice.sample(hosts, dice.randrange(6))) for name in names}
        with lock:
            safe = {name: safe[name] & wanted[name] for name in names}
        change(wanted)
        victims = dice.choice([[], [], [zoned_cluster.leader()], zoned_cluster.nodes])
        if not victims or dice.random() < 0.3:
            agent.end().start()
        for node in victims:
            node.kill()
        for node in [it.spawn() for it in victims]:
            node.wait_ready()
        if dice.random() < 0.7:
            wait_for(lambda: all(agent.target.hosts(nqn(name)) == wanted[name] for name in names), "the lists")
            safe = wanted
    wait_for(lambda: all(agent.target.hosts(nqn(name)) == wanted[name] for name in names), "the lists")
    done.set()
    assert lost == []
    zoned_cluster.wait_agreed()
