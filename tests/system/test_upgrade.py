"""This tree beside builds of earlier releases."""
import os
import subprocess

import pytest

from support import nvme, release
from support.cluster import ROOT, nqn, wait_for
from support.operations import fails, flip_last_bit_of, put_copy_back, save_copy, segments, writing
from support.zoning import document, host, subsystem

first_only = pytest.mark.parametrize("old_level", [1])


@pytest.fixture(params=[1, 2])
def old_level(request):
    return request.param


@pytest.fixture
def old_build(old_level):
    return release.first() if old_level == 1 else release.build()


@pytest.fixture
def make_old(make_cluster, old_build, old_level):
    def make(count, *flags):
        cluster = make_cluster(0, *flags)
        for _ in range(count):
            cluster.new_node().build = old_build
            cluster[-1].start()
        wait_for(lambda: old_level == 1 or level(cluster[0]) == old_level)
        cluster[0].add("a", "b")
        cluster[0].activate("prod", document(z=[host(nvme.HOST), subsystem(nqn("a"))]))
        cluster.sync()
        return cluster

    return make


def switch(node, build=None, stop=None):
    """To this tree, or to that build."""
    (stop or node.stop)()
    node.build = build
    return node.start()


def level(node):
    return node.get("/v1/cluster")["feature_level"]


def test_a_cluster_is_upgraded_node_by_node_under_writes(make_old, old_build, old_level):
    cluster = make_old(3, "--snapshot-entries", 30)
    for place, node in enumerate(cluster):
        with writing(cluster[(place + 1) % 3]):
            switch(node).lead().add_until_snapshot(*cluster)
        assert cluster.assert_same_pages().names == [nqn("a")]
        if place < 2:
            assert level(node) == old_level and node.get("/v1/settings") == cluster[2].get("/v1/settings")
        if place < 2 and old_level == 1:
            refused = node.request("PATCH", "/v1/settings", {"guard_every_change": True})
            assert refused.status == 409 and refused.body["detail"].endswith(("n2, n3", "n3")[place])
    wait_for(lambda: level(cluster[0]) == 3)
    assert cluster[1].configure(guard_every_change=True)["guard_every_change"]
    cluster.assert_same_pages()
    cluster[0].stop()
    cluster[0].build = old_build
    fails(cluster[0], "upgrade cdcd on this node")
    cluster[0].build = None
    assert cluster[0].start().get("/v1/settings")["guard_every_change"]
    cluster.new_node().build = old_build
    fails(cluster[3], "the cluster is at feature level 3")


@pytest.mark.parametrize("old_leads", [False, True])
def test_a_snapshot_passes_between_the_releases(make_old, make_cluster, tmp_path, old_build, old_leads):
    cluster, backup = make_old(3, "--snapshot-entries", 10), tmp_path / "backup.db"
    leader, behind = (switch(cluster[0]), cluster[2])[::-1 if old_leads else 1]
    leader.lead()
    behind.stop()
    for _ in range(3):
        leader.add_until_snapshot()
    assert behind.start().metric("cdcd_snapshots_installed_total") >= 1
    leader.add_until_snapshot(behind)
    switch(behind, behind.build)
    cluster.assert_same_pages()
    backup.write_bytes(behind.get("/v1/backup"))
    for build in (None, old_build):
        restored = make_cluster().new_node()
        restored.build, restored.flags = build, ["--bootstrap", "--restore", backup]
        assert restored.start().items("/v1/subsystems") == leader.items("/v1/subsystems")
        assert restored.discover().names == [nqn("a")] and (build or level(restored) == 3)


@first_only
def test_an_old_copy_of_the_founder_on_the_first_release_dismisses_no_newer_node(make_old):
    cluster = make_old(1)
    founder = cluster[0]
    save_copy(founder)
    cluster.grow(2)
    put_copy_back(founder)
    cluster[1].sync()
    for _ in range(3):
        founder.spawn()
        wait_for(lambda: founder.process.poll() is not None or founder.is_ready())
        cluster[1].add("b")
        founder.kill()
    # Each start has raised its term, and now a node without a leader hears it.
    cluster[1].kill()
    founder.start()
    ticks = cluster[2].metric("cdcd_loop_delay_seconds_count")
    wait_for(lambda: cluster[2].metric("cdcd_loop_delay_seconds_count") > ticks + 200, "two seconds")
    founder.kill()
    cluster[1].start()
    assert all(node.sync().process.poll() is None for node in cluster.nodes[1:])


@pytest.mark.parametrize("old", [1, 2])
@first_only
def test_a_leader_on_the_first_release_removes_a_newer_node(make_old, old):
    cluster = make_old(old).grow(1)
    cluster[0].lead().call("DELETE", f"/v1/cluster/nodes/{cluster[old].name}")
    assert cluster[old].wait_exit() == 3 and "has been removed" in cluster[old].log()


def test_a_node_can_go_back_until_the_level_rises(make_old, old_build, old_level):
    cluster = make_old(3, "--snapshot-entries", 25)
    node = cluster[0]
    for turn in range(2):
        switch(node, stop=node.kill).lead().add_until_snapshot()
        node.add(f"new{turn}")
        switch(node, old_build, stop=node.kill).lead().add(f"old{turn}")
        cluster.assert_same_pages()
    assert not switch(node).metric("cdcd_damage_found_total")
    # The level waits for every node, also for one that has announced the new release and gone back.
    node.stop()
    node.build = old_build
    cluster[1].stop()
    cluster[1].build = None
    cluster[1].start()
    switch(cluster[2])
    assert level(cluster[2].sync()) == old_level
    node.start()
    cluster.assert_same_pages()


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_an_old_directory_opens_whole(make_old, how):
    def everything():
        return [node.get(path) for path in ("/v1/subsystems", "/v1/zoning/active/prod", "/v1/zoning/aliases",
                                            "/v1/tokens", "/v1/credentials")], node.discover()

    node = make_old(1, "--snapshot-entries", 15)[0]
    node.call("PUT", "/v1/zoning/aliases/web", {"members": [host(nqn("web"))]})
    node.add_until_snapshot()
    node.add("after-the-snapshot")
    before, audit = everything(), node.items("/v1/audit")
    switch(node, stop=getattr(node, how))
    assert everything() == before and all(it in node.items("/v1/audit") for it in audit)
    wait_for(lambda: level(node) == 3)


def test_an_old_directory_that_is_damaged_heals_at_the_upgrade(make_old):
    cluster = make_old(3)
    cluster[0].kill()
    flip_last_bit_of(b"192.0.2.50", *segments(cluster[0]))
    cluster[0].build = None
    assert cluster[0].start().metric("cdcd_damage_found_total") == 1
    cluster.assert_same_pages()


def test_an_earlier_releases_cdcctl_works(cluster, old_build):
    def ctl(*words):
        return subprocess.check_output([old_build / "cdcctl", "--token-file", cluster.token_file,
                                        "--endpoint", "http://%s:%d" % cluster[0].api, *words], text=True)

    cluster[0].add("a")
    assert all(node.peer in ctl("status") for node in cluster)
    assert nqn("a") in ctl("subsystems") and nqn("a") in ctl("discover", cluster[0].ip)


def test_configure_refuses_a_later_libraft_and_says_why(tmp_path):
    (tmp_path / "raft.h").write_text("#define RAFT_VERSION_NUMBER 2201\nstruct raft { void *log; };\n")
    result = subprocess.run([ROOT / "configure", "-q"], cwd=tmp_path, capture_output=True, text=True,
                            env={**os.environ, "RAFT_CFLAGS": f"-I{tmp_path}", "RAFT_LIBS": "-lraft"})
    assert result.returncode and "needs libraft 0.15" in result.stderr and "cowsql" in result.stderr
