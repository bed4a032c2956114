"""Directories that are wiped or put back from a copy, and changes of membership that never commit."""
import shutil
import signal

import pytest

from support import release
from support.cluster import nqn, wait_for
from support.operations import fails, open_cluster, put_copy_back, reading, save_copy


def test_a_founder_from_an_early_copy_dismisses_nobody_and_heals(make_cluster):
    cluster = make_cluster(1)
    founder = cluster[0]
    save_copy(founder)
    cluster.grow(2)[0].configure(zoning_enabled=False)
    founder.add("a")
    right = cluster.assert_same_pages()
    put_copy_back(founder)
    cluster[1].sync()
    with reading(founder) as pages:
        founder.start()
    assert all(page == right for page in [*pages, cluster.assert_same_pages()])
    assert all(node.is_ready() for node in cluster) and "is an old copy" in founder.log()


def test_a_wiped_founder_founds_no_second_cluster(make_cluster):
    cluster = open_cluster(make_cluster)
    founder = cluster[0]
    founder.kill()
    shutil.rmtree(founder.dir)
    with reading(founder) as pages:
        for _ in range(2):
            assert founder.spawn().process.wait(10) == 2
    assert pages == [] and "start it with --join" in founder.log()
    cluster[1].call("DELETE", "/v1/cluster/nodes/n1")
    founder.flags = []
    fails(founder, "use --bootstrap")
    founder.flags = ["--join", cluster[1].peer, "--cluster-key-file", cluster[1].dir / "cluster.key"]
    founder.start()
    assert cluster.assert_same_pages().names == [nqn("marked")]


def test_strangers_cannot_stop_a_cluster_that_holds_anything(make_cluster):
    cluster, other = make_cluster(1), make_cluster(1)
    cluster[0].add("a")
    stranger = cluster.new_node()
    for _ in range(4):
        fails(stranger, "refused the key", "--cluster-key-file", other[0].dir / "cluster.key")
    assert cluster[0].sync().is_ready()


def test_the_leader_reports_a_follower_that_has_gone_back_and_brings_it_up(make_cluster):
    cluster = open_cluster(make_cluster)
    leader, (follower, _) = cluster.leader(), cluster.followers()
    save_copy(follower)
    leader.add("a")
    follower.sync()
    put_copy_back(follower)
    follower.start()
    wait_for(lambda: f"{follower.name} had confirmed" in leader.log(), timeout=5)
    assert wait_for(lambda: leader.metric("cdcd_peer_rollbacks_total")) == 1
    assert nqn("a") in cluster.assert_same_pages().names


@pytest.mark.parametrize("by_snapshot", [False, True])
def test_a_removal_that_never_committed_is_forgotten(make_cluster, by_snapshot):
    """Beside a node of the last release, a removal goes into the log with no command before it."""
    cluster = make_cluster(0, "--snapshot-entries", 20 if by_snapshot else 1000)
    for _ in range(2):
        cluster.new_node().build = release.build()
        cluster[-1].start()
    cluster[0].stop()
    cluster[0].build = None
    cluster[0].start()
    cluster.grow(1)
    first, second, third = cluster[0].lead(), cluster[1], cluster[2]
    for node in (second, third):
        node.sync().process.send_signal(signal.SIGSTOP)
    assert first.request("DELETE", "/v1/cluster/nodes/n3").status == 503
    assert "removing the node n3" in first.log()
    for node in (second, third):
        node.kill()
    first.process.send_signal(signal.SIGSTOP if by_snapshot else signal.SIGKILL)
    third.spawn()
    second.start().add("a")
    if by_snapshot:
        for _ in range(3):
            second.add_until_snapshot(second, third)
        # Entries that still wait to be sent to it would replace the removal before any snapshot does.
        second.kill(), third.kill()
        third.spawn(), second.start().add("c")
        first.process.send_signal(signal.SIGCONT)
        wait_for(lambda: first.metric("cdcd_snapshots_installed_total"))
        second.add_until_snapshot(first)
    else:
        first.wait_exit()
        first.start()
    first.lead().add("b")
    assert [it["name"] for it in first.get("/v1/cluster")["nodes"]] == ["n1", "n2", "n3"]
    third.lead()


def test_a_recovery_that_makes_a_snapshot_due_survives_a_restart(make_cluster):
    cluster = open_cluster(make_cluster, 3, "--snapshot-entries", 20)
    survivor = cluster[2]
    for _ in range(3):
        cluster[0].add_until_snapshot(survivor)
    survivor.add("ends-a-short-segment")
    survivor.stop()
    flags, survivor.flags = survivor.flags, [*survivor.flags, "--snapshot-entries", 1000]
    survivor.start()
    # Entries without a command are not counted among those that a snapshot keeps.
    for i in range(25):
        cluster[i % 2].lead().add(f"s{i}")
    survivor.sync()
    names = survivor.discover().names
    for node in cluster:
        node.kill()
    survivor.flags = flags
    assert survivor.run("--recover").returncode == 0
    wait_for(lambda node=survivor.start(): node.metric("cdcd_snapshots_taken_total"))
    survivor.kill()
    assert survivor.start().discover().names == names
