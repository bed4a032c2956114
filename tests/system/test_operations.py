"""Starting, joining, removing, handing over, backing up and repairing."""
import contextlib
import os
import shutil
import signal
import sqlite3
import time
from pathlib import Path

from support import nvme
from support.cluster import nqn, port, wait_for
from support.operations import SEAL_SIZE, fails, snapshots, writing
from support.zoning import document, host, subsystem


def test_an_empty_directory_founds_nothing_unasked(make_cluster):
    node = make_cluster().new_node()
    node.flags = []
    fails(node, "use --bootstrap")
    fails(node, "needs --cluster-key-file", "--join", "127.0.0.1:9")
    assert list(node.dir.iterdir()) == []


def test_a_restart_with_the_same_flags_changes_nothing(node):
    node.add("a")
    secrets = {name: (node.dir / name).read_text() for name in ("admin.token", "cluster.key")}
    for name, content in secrets.items():
        assert (node.dir / name).stat().st_mode & 0o777 == 0o600 and content.count("\n") == 1
    page = node.discover()
    twin = node.cluster.new_node()
    fails(twin, "in use by another cdcd", "--data-dir", node.dir)
    node.stop()
    fails(node, "belongs to the node n1", "--name", "other")
    assert node.start().discover() == page
    assert secrets == {name: (node.dir / name).read_text() for name in secrets}


def test_a_single_node_may_move_and_then_grow(make_cluster):
    cluster = make_cluster(1)
    first = cluster[0]
    first.stop()
    first.peer = first.options["--peer-listen"] = f"{first.ip}:8012"
    first.start()
    cluster.grow(2)
    assert first.get("/v1/cluster")["nodes"][0]["peer"] == first.peer
    first.stop()
    fails(first, "the cluster knows this node as", "--peer-listen", f"{first.ip}:8013")
    first.start()


def test_strangers_and_wiped_nodes_are_told_what_to_do(make_cluster):
    cluster, other = make_cluster(3), make_cluster(1)
    stranger = cluster.new_node()
    fails(stranger, "must be a copy of a member's cluster.key", "--cluster-key-file",
          other[0].dir / "cluster.key")
    wiped = cluster[2]
    wiped.kill()
    shutil.rmtree(wiped.dir)
    fails(wiped, "first run 'cdcctl node remove n3'")
    cluster[0].ctl("node", "remove", "n3")
    wiped.start()
    stranger.start()
    assert len(wiped.sync().discover().own) == 4


def test_growing_to_five_and_shrinking_under_load(make_cluster):
    cluster = make_cluster(1, "--snapshot-entries", 50)
    with writing(cluster[0]) as statuses:
        cluster.grow(2)
        for _ in range(2):
            cluster.new_node(through=cluster[2]).start()
        assert [it["role"] for it in cluster[4].get("/v1/cluster")["nodes"]] == ["voter"] * 5
        cluster[3].call("POST", "/v1/cluster/transfer", {"name": "n2"})
        cluster[3].call("DELETE", "/v1/cluster/nodes/n2")
        cluster[2].call("DELETE", "/v1/cluster/nodes/n3")
        assert cluster[1].wait_exit() == cluster[2].wait_exit() == 3
    fails(cluster[1], "was removed from its cluster")
    assert len(cluster[4].items("/v1/subsystems")) == len(statuses)
    wait_for(lambda: len(cluster[4].discover().own) == 3)
    cluster.wait_agreed()


def test_a_change_that_would_lose_the_quorum_is_refused(cluster):
    leader, (alive, dead) = cluster.leader(), cluster.followers()
    dead.kill()
    wait_for(lambda: not leader.metric(f'cdcd_peer_up{{peer="{dead.name}"}}'))
    response = leader.request("DELETE", f"/v1/cluster/nodes/{alive.name}")
    assert response.status == 409 and "no quorum" in response.body["detail"]
    assert alive.request("POST", "/v1/cluster/transfer", {"name": dead.name}).status == 409
    assert alive.request("DELETE", "/v1/cluster/nodes/nobody").status == 404
    alive.call("DELETE", f"/v1/cluster/nodes/{dead.name}")
    assert dead.spawn().wait_exit() == 3


def test_a_rolling_restart_fails_no_write(cluster):
    for _ in range(3):
        leader = cluster.leader()
        with writing(cluster.followers()[0]):
            leader.stop()
            leader.start()
        assert "handing leadership to" in leader.log()


def test_a_dead_leader_is_noticed_without_the_election_timeout(make_cluster):
    cluster = make_cluster(3, election_ms=10000)
    leader, (follower, _) = cluster.leader(), cluster.followers()
    leader.kill()
    follower.add("a")  # gives up after 4 s


def test_time_that_a_follower_did_not_run_is_not_held_against_the_leader(make_cluster):
    cluster = make_cluster(3, election_ms=1000)
    leader, followers, term = cluster.leader(), cluster.followers(), cluster.leader().metric("cdcd_raft_term")
    for node in cluster:
        node.process.send_signal(signal.SIGSTOP)
    time.sleep(2.1)  # the pause: longer than any election timer
    for node in followers:
        node.process.send_signal(signal.SIGCONT)
    time.sleep(0.2)  # the silence that they do see
    leader.process.send_signal(signal.SIGCONT)
    cluster.sync()
    assert [node.metric("cdcd_raft_term") for node in cluster] == [term] * 3
    wait_for(lambda: 0.15 < followers[0].metric("cdcd_leader_silence_max_seconds") < 1, "that silence to be told")


def test_cdcctl_drill_moves_leadership_through_every_node(cluster):
    leader = cluster.leader()
    rows = [line.split() for line in cluster[1].ctl("drill").splitlines()[1:]]
    assert sorted(row[0] for row in rows) == ["n1", "n2", "n3"] and {row[3] for row in rows} == {"0"}
    assert cluster.leader() is leader


def test_a_backup_restores_into_a_new_cluster(make_cluster, tmp_path):
    old, backup = make_cluster(2), tmp_path / "backup.db"
    old[0].add("a", "b")
    old[0].activate("prod", document(z=[host(nvme.HOST), subsystem(nqn("a"))]))
    old[1].ctl("backup", backup)
    assert backup.stat().st_mode & 0o777 == 0o600
    for i in range(5):
        old[0].add("a", traddr=f"192.0.2.{i + 1}")
    seen = old[0].discover()
    new = make_cluster()
    founder = new.new_node()
    (tmp_path / "altered.db").write_bytes(backup.read_bytes().replace(b"192.0.2.50", b"192.0.2.51"))
    (tmp_path / "short.db").write_bytes(backup.read_bytes()[:-4096])
    fails(founder, "does not match its checksum", "--restore", tmp_path / "altered.db")
    fails(founder, "damaged", "--restore", tmp_path / "short.db")
    founder.flags += ["--restore", backup]
    founder.start()
    new.grow(2)
    founder.kill()
    founder.start()
    for node in new:
        page = node.discover()
        assert page.names == [nqn("a")] and page.genctr > seen.genctr
        assert [(it.nqn, it.traddr) for it in page.own] == [(seen.own[0].nqn, it.ip) for it in new]
    new.wait_agreed()


def test_a_snapshot_that_a_burst_has_put_off_needs_no_further_write(node):
    entries = [port(f"s{i}", tsas="ab" * 256, symbolic_name="n" * 256) for i in range(2000)]
    for _ in range(14):  # each is over 1 MiB of log
        node.call("POST", "/v1/subsystems", entries)
    wait_for(lambda: node.metric("cdcd_snapshots_taken_total"), "the snapshot")


def test_a_replaced_snapshot_is_freed_in_pieces_unless_it_has_another_name(make_cluster, tmp_path):
    def images():
        return sorted((node.dir / "raft").glob("snapshot-*[0-9]"))

    def next_image():
        """A read through the API is an entry, and a snapshot that has been counted is in force."""
        taken = node.metric("cdcd_snapshots_taken_total")
        wait_for(lambda: node.get("/v1/settings") and node.metric("cdcd_snapshots_taken_total") > taken)
        wait_for(lambda: not any("snapshot-" in os.readlink(it)
                                 for it in Path(f"/proc/{node.process.pid}/fd").iterdir()), "the old one to be closed")
        return images()[0]

    node = make_cluster(1, "--snapshot-entries", 100)[0]
    for first in range(0, 10000, 2000):
        node.call("POST", "/v1/subsystems",
                  [port(f"s{first + i}", tsas="ab" * 256, symbolic_name="n" * 256) for i in range(2000)])
    copy = tmp_path / "copy"
    os.link(next_image(), copy)
    content = copy.read_bytes()
    with next_image().open("rb") as replaced:
        assert copy.read_bytes() == content and len(content) > 4 << 20
        next_image()
        assert len(images()) == 1 and os.fstat(replaced.fileno()).st_size <= 4 << 20


def test_a_lone_survivor_is_recovered_and_the_old_nodes_stay_out(cluster):
    survivor = cluster[2]
    cluster[0].add("a")
    survivor.sync().kill()
    cluster[0].add("lost")
    seen = cluster[0].discover()
    assert survivor.run("--recover").returncode == 0
    page = survivor.start().discover()
    assert page.names == [nqn("a")] and page.genctr > seen.genctr and len(page.own) == 1
    wait_for(lambda: "does not have this cluster's key" in survivor.log())
    assert cluster.new_node(through=survivor).start().discover().names == [nqn("a")]


def test_a_damaged_database_is_rebuilt_and_a_damaged_log_is_refused(node):
    for i in range(5):
        node.add(f"s{i}")
    page = node.discover()
    node.stop()
    (node.dir / "state.db").write_bytes(b"damaged" * 1000)
    assert node.start().discover() == page
    node.stop()
    segment = sorted((node.dir / "raft").glob("0*-0*"))[-1]
    content = segment.read_bytes()
    segment.write_bytes(content[:100] + b"damage" + content[106:])
    fails(node, "is damaged")
    shutil.rmtree(node.dir / "raft")
    fails(node, "is damaged")
    with contextlib.closing(sqlite3.connect(node.dir / "state.db")) as db:
        assert db.execute("SELECT count(*) FROM entries WHERE subtype = 2").fetchone() == (5,)


def test_a_low_disk_refuses_writes_and_still_gives_pages(node):
    node.add("a")
    node.stop()
    node.flags += ["--min-free-mib", shutil.disk_usage(node.dir).free * 2 >> 20]
    node.start()
    refused = node.request("POST", "/v1/subsystems", port("b"))
    assert refused.status == 503 and "disk" in refused.body["detail"] and node.metric("cdcd_disk_low") == 1
    assert node.ddc().dim([nvme.entry(nqn("b"))]).status == nvme.INTERNAL
    assert node.discover().names == [it["nqn"] for it in node.items("/v1/subsystems")] == [nqn("a")]


def test_data_from_a_newer_version_is_refused(node):
    node.stop()
    node.flags += ["--snapshot-entries", 10]
    node.start().add_until_snapshot()
    node.stop()
    for path in snapshots(node):
        path.write_bytes(path.read_bytes()[:-SEAL_SIZE])
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 99")
    fails(node, "schema version 99")
    identity = node.dir / "node.json"
    identity.write_text(identity.read_text().replace('"format":1', '"format":2'))
    fails(node, "a newer cdcd wrote")
