"""The agent's ledger: what it has decided outlives the target, the agent, the CDC and a restore."""
import signal
import socket
import sqlite3
import stat
import subprocess

import pytest

from support import network, release
from support.auth import new_key
from support.cluster import CDCCTL, nqn, wait_for
from support.enforcement import (A, B, ENFORCE, OLD, WEB, both, detail, differences, enforced, restore, started,
                                 wait_hosts, wait_state, waiting, zone)
from support.nvme import HOST
from support.targets import AGENT, Spdk


def with_old_configuration(agent):
    """OLD is in the saved configuration and revoked, and HOST was zoned after the save."""
    agent.target.export(A), agent.target.allow(A, OLD), agent.target.save()
    zone(agent.nodes[0], a=[OLD])
    agent.start()
    wait_state(agent.nodes[0], "enforced")
    return enforced(agent, a=[HOST])


@both
@pytest.mark.parametrize("way", ["the running agent", "a new agent", "restore"])
def test_a_restarted_target_gets_its_lists_with_no_cdc(zoned, make_agent, kind, way):
    agent = with_old_configuration(make_agent([zoned], *ENFORCE, "--adopt", kind=kind))
    zoned.kill()
    if way != "the running agent":
        agent.end()
    agent.target.restart()
    if way == "restore":
        agent.step("restore")
        assert agent.target.hosts(A) == {HOST}
    if way != "the running agent":
        agent.start()
    wait_hosts(agent, [HOST])
    zoned.start()
    wait_state(zoned, "enforced")
    wait_for(lambda: zoned.items("/v1/audit", action="agent.restore", host=HOST, subsystem=A), "the record")
    assert [it["detail"] for it in zoned.items("/v1/audit", action="agent.revoke")] == [OLD, OLD]


def test_a_zoned_host_that_the_agent_did_not_add_is_put_back_but_never_revoked(zoned, make_agent):
    agent = make_agent([zoned], *ENFORCE)
    agent.target.export(A), agent.target.save(), agent.target.allow(A, OLD)
    zone(zoned, a=[OLD])
    agent.start()
    wait_state(zoned, "enforced")
    agent.end().target.restart()
    agent.step("restore")
    assert agent.target.hosts(A) == {OLD}
    zone(zoned, a=[HOST])
    agent.start()
    wait_for(lambda: differences(zoned) == {(A, OLD, "extra")})


@pytest.mark.parametrize("restarts", [False, True])
def test_a_grace_period_runs_out_without_a_cdc(zoned, make_agent, restarts):
    agent = enforced(started(make_agent([zoned], "--enforce", "--grace", 3)), a=[HOST, WEB])
    zone(zoned, a=[HOST])
    wait_for(lambda: "grace period" in detail(zoned))
    zoned.process.send_signal(signal.SIGSTOP)
    if restarts:
        agent.end().start()
    wait_hosts(agent, [HOST])


@pytest.mark.parametrize("way", ["restore", "agent"])
def test_a_revocation_that_was_taken_back_while_the_agent_was_down_is_not_made(zoned, make_agent, way):
    agent = enforced(started(make_agent([zoned], "--enforce", "--grace", 600)), a=[HOST, WEB, OLD])
    zone(zoned, a=[HOST])
    wait_for(lambda: "grace period" in detail(zoned))
    agent.end().flags = ENFORCE
    zone(zoned, a=[HOST, WEB])
    agent.step("restore") if way == "restore" else agent.start()
    wait_hosts(agent, [HOST, WEB])
    assert f"revoked {WEB}" not in agent.log()


@pytest.mark.parametrize("silent", [signal.SIGSTOP, signal.SIGKILL])
def test_it_dials_past_a_silent_node(zoned_cluster, make_agent, silent):
    """That node's connection is still waiting for its answer when the next has served."""
    first, node = zoned_cluster[0], zoned_cluster[1].lead()
    zone(node, a=[HOST])
    first.process.send_signal(silent)
    agent = make_agent(zoned_cluster.nodes, *ENFORCE)
    agent.target.export(A)
    agent.start()
    wait_hosts(agent, [HOST])
    assert "no answer within 10 s" not in agent.log()
    if silent == signal.SIGKILL:
        first.wait_exit()


def test_it_leaves_a_node_that_freezes_before_paths_stop_waiting(zoned_cluster, make_agent):
    agent = started(make_agent(zoned_cluster.nodes, *ENFORCE))
    used = next(it for it in zoned_cluster if f"connected to {it.ip}\n" in agent.log())
    other = next(it for it in zoned_cluster if it is not used).lead()
    used.process.send_signal(signal.SIGSTOP)
    zone(other, a=[HOST])
    wait_hosts(agent, [HOST])
    assert "no answer within 3 s" in agent.log()


def test_a_name_that_does_not_resolve_holds_nothing_up(make_cluster, make_agent):
    with network.private_network():
        node = make_cluster(1)[0]
        agent = make_agent([type("Named", (), {"ip": "cdc.invalid"}), node], *ENFORCE)
        agent.target.export(A)
        zone(node, a=[HOST])
        agent.start()
        wait_hosts(agent, [HOST])


@pytest.mark.parametrize("then", ["approve", "zone as before"])
def test_after_a_restore_a_revoked_host_is_not_let_back_in(zoned, make_cluster, make_agent, tmp_path, then):
    agent = enforced(started(make_agent([zoned], *ENFORCE)), a=[HOST, OLD])
    (tmp_path / "backup").write_bytes(zoned.get("/v1/backup"))
    enforced(agent, a=[HOST])
    node = restore(zoned, tmp_path / "backup", make_cluster)
    assert waiting(node)["sample"] == [{"host": OLD, "subsystem": A, "change": "allow"}]
    agent.end().start().wait_said("agents approve", 2)
    assert agent.target.hosts(A) == {HOST}
    if then == "approve":
        node.ctl("agents", "approve", AGENT, f"id={waiting(node)['id']}")
        wait_hosts(agent, [HOST, OLD])
    else:
        zone(node, a=[HOST])
    wait_state(node, "enforced")
    zone(node, a=[HOST, WEB])
    wait_hosts(agent, [HOST, WEB])


def test_an_id_of_digits_alone_is_still_an_id(zoned, make_agent):
    started(make_agent([zoned], *ENFORCE))
    result = zoned.ctl("agents", "approve", AGENT, "id=1234567890123456", check=False)
    assert "no revocation of that agent waits" in result.stderr


@both
def test_a_ledger_of_the_last_release_opens_whole(zoned, make_agent, kind):
    agent = make_agent([zoned], *ENFORCE, kind=kind)
    agent.program = release.build() / "cdcctl"
    agent.target.export(A), agent.target.save()
    agent.start()
    wait_state(zoned, "enforced")
    enforced(agent, a=[HOST, WEB]).end().target.restart()
    agent.program = CDCCTL
    assert f"would put back {HOST}" in agent.run("--dry-run").stdout
    with sqlite3.connect(agent.dir / "agent.db") as ledger:
        assert ledger.execute("PRAGMA user_version").fetchone() == (1,)
    agent.step("restore")
    assert agent.target.hosts(A) == {HOST, WEB}
    enforced(agent.start(), a=[HOST])
    assert stat.S_IMODE((agent.dir / "agent.db").stat().st_mode) == 0o600


def test_it_enforces_for_a_cluster_of_the_last_release_and_is_audited_after_the_upgrade(make_cluster, make_agent):
    node = make_cluster().new_node()
    node.build = release.build()
    agent = enforced(started(make_agent([node.start()], *ENFORCE, "--revoke-max", 0, approved=False)),
                     a=[HOST, WEB])
    zone(node, a=[HOST])
    assert waiting(node)["sample"] == [{"host": WEB, "subsystem": A}]
    node.stop()
    node.build = None
    node.start()
    wait_for(lambda: node.items("/v1/audit", action="agent.allow", host=WEB))
    node.ctl("agents", "approve", AGENT)
    wait_hosts(agent, [HOST])


def test_a_new_key_in_its_file_is_used_and_a_wrong_one_locks_nobody_out(zoned, make_agent, tmp_path):
    def store(key):
        zoned.call("PUT", f"/v1/credentials/{AGENT}", {"dhchap_key": key})

    file, keys = tmp_path / "key", [new_key() for _ in range(3)]
    file.write_text(keys[0]), store(keys[0])
    agent = started(make_agent([zoned], *ENFORCE, "--dhchap-secret", f"@{file}"))
    file.write_text(keys[1]), agent.process.send_signal(signal.SIGHUP), store(keys[1])
    enforced(agent, a=[HOST])
    store(keys[2])
    wait_for(lambda: zoned.metric('cdcd_nvme_authentications_total{result="failure"}') >= 2)
    assert zoned.metric('cdcd_nvme_authentications_total{result="failure"}') < 5
    file.write_text(keys[2])
    enforced(agent, a=[WEB])


def test_held_ports_are_silent_and_the_agent_waits_for_the_script(make_cluster, make_agent):
    def dial():
        with network.network_of(int(outside[-1])), socket.socket() as probe:
            probe.settimeout(0.5)
            return probe.connect_ex(("192.0.2.50", 4420))

    with network.private_network():
        network.add_bridge("192.0.2.50/24")
        node = make_cluster(1)[0]
        agent = with_old_configuration(make_agent([node], *ENFORCE, "--adopt", kind=Spdk))
        with network.machine("192.0.2.60") as outside, socket.create_server(("192.0.2.50", 4420)):
            wait_for(lambda: dial() == 0, "the new link to carry packets")
            agent.step("hold"), agent.step("hold")
            agent.wait_said("the ports are held")
            agent.target.restart()
            assert dial() != 0 and agent.target.hosts(A) == {OLD}
            agent.step("restore")
            assert agent.target.hosts(A) == {HOST} and dial() == 0
            enforced(agent, a=[WEB])


def test_the_ports_open_even_if_the_lists_cannot_be_put_back(make_cluster, make_agent):
    with network.private_network():
        agent = make_agent([make_cluster(1)[0]], *ENFORCE)
        agent.step("hold")
        assert "blackhole" in subprocess.check_output(["ip", "rule"], text=True)
        agent.dir.mkdir()
        (agent.dir / "agent.db").write_text("nonsense" * 200)
        with pytest.raises(subprocess.CalledProcessError):
            agent.step("restore")
        assert "blackhole" not in subprocess.check_output("ip rule; ip -6 rule", shell=True, text=True)


def test_what_is_forgotten_can_be_allowed_by_hand(zoned, make_agent):
    def forget(name):
        return subprocess.run([CDCCTL, "agent", "forget", name, "--state-dir", agent.dir],
                              capture_output=True, text=True).stderr

    agent = enforced(enforced(started(make_agent([zoned], *ENFORCE), A, B), a=[OLD], b=[OLD]), a=[], b=[])
    assert "another agent uses it" in forget(OLD)
    agent.end()
    assert "knows nothing" in forget(nqn("nobody")) and forget(A) == ""
    agent.target.allow(A, OLD), agent.target.allow(B, OLD)
    agent.start()
    wait_hosts(agent, [], B)
    wait_for(lambda: differences(zoned) == {(A, OLD, "extra")})


@both
def test_it_does_not_put_hosts_back_on_a_subsystem_that_is_being_removed(zoned, make_agent, kind):
    agent = enforced(started(make_agent([zoned], *ENFORCE, kind=kind), A, B), a=[HOST], b=[HOST])
    agent.target.withdraw(A), agent.target.revoke(A, HOST), agent.target.revoke(B, HOST)
    wait_hosts(agent, [HOST], B)
    wait_for(lambda: not zoned.items("/v1/subsystems", nqn=A))
    assert agent.target.hosts(A) == set()
    agent.target.export(A)
    wait_hosts(agent, [HOST])
