"""Replication: what holds while nodes die, pause, fall behind and come back."""
import contextlib
import itertools
import random
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import nvme
from support.cluster import nqn, wait_for


def test_any_node_takes_writes_and_all_give_the_same_page(cluster):
    hosts = [node.host().listen() for node in cluster]
    for place, node in enumerate(cluster):
        node.ddc(nqn(f"ddc{place}")).register(nvme.entry(nqn(f"s{place}")))
        assert nqn(f"s{place}") in node.discover().names
        for host in hosts:
            assert host.event() == nvme.DISCOVERY_EVENT
            assert len(host.log().subsystems) == place + 1
    logs = [host.log() for host in hosts]
    assert logs[0] == logs[1] == logs[2]
    assert [entry.traddr for entry in logs[0].own] == [node.ip for node in cluster]
    status = cluster[2].get("/v1/cluster")
    assert [(it["name"], it["role"], it["ready"]) for it in status["nodes"]] == [
        (node.name, "voter", True) for node in cluster]
    assert status["leader"] == cluster.leader().name
    cluster.wait_agreed()


def test_reads_see_every_acknowledged_write(cluster):
    for i in range(30):
        cluster[i % 3].add(f"s{i}")
        assert len(cluster[(i + 1) % 3].items("/v1/subsystems")) == i + 1


def test_controller_ids_are_unique_across_nodes(cluster):
    ids = [node.host().cntlid for node in cluster for _ in range(50)]
    assert len(set(ids)) == 150
    assert len(cluster[0].items("/v1/connections", limit=40)) == 150


class Traffic:
    """For each node, a DDC that registers and a host that reads, until told to stop."""

    ROUNDS = 20000

    def __init__(self, cluster):
        self.acknowledged, self.reads, self.failures = set(), 0, []
        self.stopping = threading.Event()
        self.threads = [threading.Thread(target=self.guarded, args=(work, node))
                        for node in cluster for work in (self.write, self.read)]
        for thread in self.threads:
            thread.start()

    def guarded(self, work, node):
        state = {"serial": itertools.count(), "last": None, "own": set()}
        try:
            for _ in range(self.ROUNDS):
                with contextlib.suppress(OSError, nvme.Refused):
                    work(node, state)
                if self.stopping.wait(0.01):
                    return
        except BaseException as failure:
            self.failures.append(failure)

    def write(self, node, state):
        with nvme.Host(node.nvme, nqn(f"ddc-{node.name}")).start(cattr=0x10) as ddc:
            for _ in range(3):
                name = nqn(f"{node.name}-{next(state['serial'])}")
                completion = ddc.dim([nvme.entry(name)])
                assert not completion.dnr
                if completion.status == 0:
                    self.acknowledged.add(name)

    def read(self, node, state):
        promised = {name for name in self.acknowledged.copy() if f":{node.name}-" in name}
        log, last = node.discover(), state["last"]
        assert promised <= set(log.names) and len(log.own) == 3
        if last:
            assert log.genctr >= last.genctr and set(log.names) >= set(last.names)
            assert log.genctr > last.genctr or log == last
        state["last"] = log
        self.reads += 1

    def progress(self):
        goal, reads = len(self.acknowledged) + 20, self.reads + 3
        wait_for(lambda: self.failures or (len(self.acknowledged) >= goal and self.reads >= reads),
                 "more traffic", 60)
        assert not self.failures

    def stop(self):
        self.stopping.set()
        for thread in self.threads:
            thread.join()
        assert not self.failures


def test_nothing_acknowledged_is_lost_when_nodes_are_killed(make_cluster):
    cluster = make_cluster(3, "--snapshot-entries", 40)
    cluster[0].configure(zoning_enabled=False)
    cluster.sync()
    traffic, chance = Traffic(cluster), random.Random(1)
    try:
        for _ in range(6):
            traffic.progress()
            leader = cluster.leader()
            leader.kill()
            traffic.progress()
            leader.start()
            traffic.progress()
            for node in cluster:
                node.process.kill()
            for node in chance.sample(cluster.nodes, 3):
                node.wait_exit()
                node.spawn()
            for node in cluster:
                node.wait_ready()
    finally:
        traffic.stop()
    cluster.wait_agreed()
    for node in cluster:
        assert traffic.acknowledged <= set(node.discover().names)


def test_a_write_in_flight_during_a_failover_applies_once(cluster):
    leader, (follower, _) = cluster.leader(), cluster.followers()
    ddc = follower.ddc()
    ddc.register(nvme.entry(nqn("a"), "192.0.2.1"))
    leader.process.send_signal(signal.SIGSTOP)
    # Applied twice, this update would not find its entry.
    assert ddc.dim([nvme.entry(nqn("a"), "192.0.2.1"), nvme.entry(nqn("b"))], task=2).status == 0
    leader.process.send_signal(signal.SIGCONT)
    cluster.wait_agreed()
    assert [it["action"] for it in leader.items("/v1/audit")].count("subsystem.update") == 1


def test_a_large_write_goes_in_small_entries_and_outlives_the_leader(make_cluster):
    cluster = make_cluster(3, "--snapshot-entries", 4)
    leader, (follower, _) = cluster.leader(), cluster.followers()
    zones = [{"name": f"z{i}", "members": [{"vendor_type": 0xF0, "data": f"{i:03x}f" * 120}] * 100}
             for i in range(250)]
    first = leader.sync().metric("cdcd_raft_last_index")
    with ThreadPoolExecutor() as pool:
        put = pool.submit(follower.call, "PUT", "/v1/zoning/config/big", {"zones": zones})
        wait_for(lambda: leader.metric("cdcd_raft_last_index") > first + 4)
        leader.kill()
        assert put.result()["generation"] == 1
    assert follower.metric("cdcd_raft_applied_index") > first + 12
    assert leader.start().get("/v1/zoning/config/big/zones/z249")["members"] == zones[-1]["members"]
    cluster.wait_agreed()
    assert [it["action"] for it in leader.items("/v1/audit")].count("zonegroup.put") == 1


def test_a_node_that_fell_behind_catches_up_by_snapshot_and_tells_its_hosts(make_cluster):
    cluster = make_cluster(3, "--snapshot-entries", 10)
    cluster[0].configure(zoning_enabled=False)
    leader, (behind, _) = cluster.leader(), cluster.followers()
    host = behind.sync().host().listen()
    before = behind.metric("cdcd_snapshots_installed_total")
    behind.process.send_signal(signal.SIGSTOP)
    # More than the sockets hold, so that the leader gives the stream up.
    for _ in range(30):
        leader.add(*(f"big{i}" for i in range(1000)), tsas="ff" * 256, symbolic_name="n" * 256)
    wait_for(lambda: f"lost the Raft stream to {behind.peer}" in leader.log())
    for i in range(50):
        leader.add(f"s{i}")
    behind.process.send_signal(signal.SIGCONT)
    cluster.wait_agreed()
    assert behind.metric("cdcd_snapshots_installed_total") > before
    assert host.event() == nvme.DISCOVERY_EVENT
    assert host.log() == leader.discover()


def test_without_a_quorum_a_node_serves_its_last_state(cluster):
    cluster[0].add("a")
    survivor = cluster[2].sync()
    page, ddc = survivor.discover(), survivor.ddc()
    cluster[0].kill()
    cluster[1].kill()
    wait_for(lambda: not survivor.is_ready())
    cid = ddc.submit(0x21, data=nvme.dim_data([nvme.entry(nqn("b"))], nvme.DDC))
    response = survivor.request("GET", "/v1/subsystems")
    assert (response.status, response.headers["Retry-After"]) == (503, "1")
    assert ddc.wait(cid)[:2] == (nvme.INTERNAL, False)
    assert len(survivor.items("/v1/subsystems", stale=True)) == 1
    assert survivor.discover() == page
    assert survivor.request("GET", "/servingz").status == 200


def test_a_node_that_starts_without_a_quorum_gives_no_page(cluster):
    cluster[0].add("a")
    for node in cluster:
        node.kill()
    alone = cluster[0].spawn()
    wait_for(lambda: alone.request("GET", "/healthz").status == 200)
    for subnqn in (nvme.WELL_KNOWN, "nqn.not-known-yet"):
        assert alone.dial().initialize().connect(subnqn=subnqn)[:2] == (nvme.BUSY, False)
    assert alone.request("GET", "/v1/subsystems", stale=True).status == 503
    cluster[1].spawn()
    assert wait_for(alone.discover).names == [nqn("a")]


def test_the_stale_limit_ends_service_until_the_quorum_is_back(make_cluster):
    cluster = make_cluster(2, "--stale-limit", 1)
    host = cluster[0].host()
    cluster[1].kill()
    assert host.is_closed()
    with pytest.raises(nvme.Refused):
        cluster[0].host()
    cluster[1].start()
    assert wait_for(cluster[0].discover).own


def test_a_ddc_that_moves_to_another_node_keeps_ncc_clear(cluster):
    cluster[0].configure(presence_grace_seconds=3)
    doomed, (first, second) = cluster.leader(), cluster.followers()
    doomed.ddc(nqn("moves")).register(nvme.entry(nqn("a")))
    doomed.ddc(nqn("is-lost")).register(nvme.entry(nqn("b")))
    host = second.sync().host()
    host.register_host()
    host.log()
    host.listen()
    doomed.kill()
    first.ddc(nqn("moves"))
    assert host.event() == nvme.DISCOVERY_EVENT
    assert [entry.eflags for entry in host.log().subsystems] == [0, nvme.NCC]


def test_the_state_is_in_tables_that_an_operator_can_query(node):
    node.add("a")
    node.sync()
    with contextlib.closing(sqlite3.connect(f"file:{node.dir}/state.db?mode=ro", uri=True)) as db:
        assert db.execute("SELECT nqn, traddr, source FROM entries").fetchall() == [
            (nqn("a"), "192.0.2.50", "admin")]
        assert db.execute("PRAGMA user_version").fetchone() == (3,)
