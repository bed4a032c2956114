"""A sound majority gets a leader, and a node without one says what it waits for."""
import contextlib
import json

import pytest

from drills.slowness import slow_syncs
from support import network, nvme
from support.cluster import nqn, port, wait_for
from support.operations import open_cluster


def writes(node, name):
    return node.request("POST", "/v1/subsystems", port(name)).status in (200, 201)


def term(node):
    return node.get("/v1/cluster", stale="true")["term"]


def test_the_longer_log_and_the_higher_term_elect_a_leader(cluster):
    longer = cluster.leader()
    higher, third = cluster.followers()
    higher.kill()
    longer.add("only-on-two")
    first = term(longer)
    longer.kill()
    third.kill()
    # As after two elections in which it voted, and heard nothing more of the winner.
    for name, version in (("metadata1", 1001), ("metadata2", 1000)):
        (higher.dir / "raft" / name).write_bytes(b"".join(
            it.to_bytes(8, "little") for it in (1, version, first + 2, 0)))
    longer.spawn()
    higher.spawn()
    assert nqn("only-on-two") in higher.wait_ready().discover().names
    assert term(higher) > first + 2


@pytest.mark.parametrize("ms", [300, 800])
def test_slow_disks_elect_a_leader_with_the_default_timeout(make_cluster, ms):
    network.require("strace")
    cluster = make_cluster(3, election_ms=None)
    leader, followers = cluster.leader(), cluster.followers()
    with contextlib.ExitStack() as slowness:
        for node in followers:
            slowness.enter_context(slow_syncs(node.process.pid, ms))
        leader.kill()
        wait_for(lambda: writes(followers[0], "after"), "a write")


def test_a_node_that_starts_alone_says_what_it_knows_and_whom_it_waits_for(make_cluster):
    cluster = open_cluster(make_cluster)
    for node in cluster:
        node.stop()
    alone = cluster[0].spawn()
    waits = "n1 is waiting for a leader; a quorum is 2 of the 3 voters, and it cannot reach n2, n3"
    wait_for(lambda: alone.request("GET", "/readyz").body["detail"] == waits, "the reason", 10)
    status = json.loads(alone.ctl("--json", "status", "--stale"))
    assert status["leader"] is None and [it["reachable"] for it in status["nodes"]] == [True, False, False]
    assert alone.request("GET", "/v1/subsystems", stale="true").body["detail"] == waits
    doctor = alone.ctl("doctor", check=False).stdout
    assert waits in " ".join(doctor.split()) and "the node n3 does not answer" in doctor
    refused = alone.request("POST", "/v1/subsystems", port("b"))
    assert (refused.status, refused.body["detail"]) == (503, waits)
    assert alone.request("GET", "/v1/subsystems").status == 503
    assert alone.request("GET", "/v1/cluster", token="wrong", stale="true").status == 503
    with pytest.raises((OSError, nvme.Refused)):
        alone.discover()
