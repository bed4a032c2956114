"""This tree beside builds of earlier releases."""
import os
import subprocess

import pytest

from support import nvme, release
from support.cluster import ROOT, nqn, wait_for
from support.operations import fails, flip_last_bit_of, segments, writing
from support.zoning import document, host, subsystem


@pytest.fixture
def old_build():
    return release.build()


@pytest.fixture
def make_old(make_cluster, old_build):
    def make(count, *flags, build=old_build):
        cluster = make_cluster(0, *flags)
        for _ in range(count):
            cluster.new_node().build = build
            cluster[-1].start()
        wait_for(lambda: build != old_build or level(cluster[0]) == 2)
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


def test_a_cluster_is_upgraded_node_by_node_under_writes(make_old, old_build):
    cluster = make_old(3, "--snapshot-entries", 30)
    for place, node in enumerate(cluster):
        with writing(cluster[(place + 1) % 3]):
            switch(node).lead().add_until_snapshot(*cluster)
        assert cluster.assert_same_pages().names == [nqn("a")]
        if place < 2:
            assert level(node) == 2 and node.get("/v1/settings") == cluster[2].get("/v1/settings")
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


def test_a_leader_on_the_last_release_removes_a_newer_node(make_old):
    cluster = make_old(2).grow(1)
    cluster[0].lead().call("DELETE", "/v1/cluster/nodes/n3")
    assert cluster[2].wait_exit() == 3 and "has been removed" in cluster[2].log()


def test_a_node_of_the_first_release_is_refused_and_a_majority_leaves_it_behind(make_old):
    first = release.first()
    cluster = make_old(3, build=first)
    before = cluster[0].discover()
    cluster[0].stop()
    cluster[0].build = None
    cluster[0].flags += ["--serve-alone-after", 1]
    cluster[0].spawn()
    wait_for(lambda: "runs cdcd 0.1.0, which cannot run beside this release. Upgrade it too" in cluster[0].log())
    cluster[1].add("while-one-was-refused")
    wait_for(lambda: cluster[0].metric("cdcd_loop_delay_seconds_count") > 150, "the time to serve alone")
    assert cluster[0].request("GET", "/servingz").status == 503
    cluster[0].flags[-2:] = []
    switch(cluster[0], first).add("after-going-back")
    cluster.sync()
    for node in cluster.nodes[:2]:
        node.stop()
        node.build = None
        node.spawn()
    assert [level(node.wait_ready()) for node in cluster.nodes[:2]] == [3, 3]
    switch(cluster[2], stop=cluster[2].kill)
    assert cluster.assert_same_pages().subsystems == before.subsystems and len(cluster[2].items("/v1/subsystems")) == 4


def test_the_last_node_of_the_first_release_can_skip_one(make_old, old_build):
    cluster = make_old(3, build=release.first())
    switch(cluster[0], old_build)
    switch(cluster[1], old_build).lead()
    assert level(switch(cluster[2])) == 2
    cluster.assert_same_pages()


def test_a_node_can_go_back_until_the_level_rises(make_old, old_build):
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
    assert level(cluster[2].sync()) == 2
    node.start()
    cluster.assert_same_pages()


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_an_old_directory_opens_whole(make_old, how):
    def everything():
        return [node.get(path) for path in ("/v1/subsystems", "/v1/zoning/active/prod", "/v1/zoning/aliases",
                                            "/v1/tokens", "/v1/credentials")], node.discover().entries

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


def test_configure_refuses_another_libraft_and_says_which_it_needs(tmp_path):
    (tmp_path / "raft.pc").write_text("Name: raft\nDescription: Raft\nVersion: 0.15.0\nLibs: -lraft\n")
    result = subprocess.run([ROOT / "configure", "-q"], cwd=tmp_path, capture_output=True, text=True,
                            env={**os.environ, "PKG_CONFIG_PATH": str(tmp_path)})
    assert result.returncode and "needs cowsql's libraft 0.22.1" in result.stderr


@pytest.mark.long
def test_a_database_that_is_over_the_new_quota_opens_and_can_shrink(make_old):
    node, group = make_old(1)[0], document(**{f"z{i}": [host(ip=f"10.0.{k >> 8}.{k & 255}") for k in range(1000)]
                                              for i in range(100)})
    for number in range(18):
        node.activate(f"g{number}", group)
    node.stop()
    node.build = None
    node.spawn()
    wait_for(lambda: node.is_ready() and level(node) == 3, "100 MB to be loaded under the sanitizers", 300)
    assert node.get("/v1/zoning/active/g17")["zone_count"] == 100 and node.discover().names == [nqn("a")]
    assert node.request("PUT", "/v1/zoning/config/more", document(z=[])).body["code"] == "limit_reached"
    for number in range(4):
        node.call("DELETE", f"/v1/zoning/active/g{number}")
        node.call("DELETE", f"/v1/zoning/config/g{number}")
    node.call("PUT", "/v1/zoning/config/more", document(z=[]))
