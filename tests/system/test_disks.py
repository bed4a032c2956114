"""Disks that fill up, hang and lose power. These need root."""
import contextlib
import os
import random
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support import nvme
from support.cluster import nqn, port, wait_for
from support.operations import flip_last_bit_of, segments


@pytest.fixture
def with_disks(make_cluster, on_disk):
    def make(count, *flags, places=(0,)):
        cluster = make_cluster(0, *flags)
        for place in range(count):
            node = cluster.new_node()
            (on_disk(node) if place in places else node).start()
        cluster[0].configure(zoning_enabled=False)
        cluster[0].add("a")
        cluster.sync()
        return cluster

    return make


def cut_power(*nodes):
    for node in nodes:
        node.disk.cut_power()
    for node in nodes:
        if node.process:
            node.kill()
        node.disk.restore_power()


def write_alone(leader):
    """Leaves an entry in the leader's log that no other node has."""
    for node in leader.cluster.running():
        if node is not leader:
            node.kill()
    assert leader.request("POST", "/v1/subsystems", port("refused")).status == 503


def test_a_refused_write_is_not_served_after_a_truncation_that_failed(with_disks):
    cluster = with_disks(3)
    old, others = cluster[0].lead(), cluster.nodes[1:]
    write_alone(old)
    old.process.send_signal(signal.SIGSTOP)
    others[0].spawn()
    others[1].start().add("b")
    old.disk.use_up_inodes()
    old.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(old.discover().names) == 2 or "No space left" in old.log())
    old.kill()
    old.disk.make_room()
    old.start()
    assert cluster.assert_same_pages().names == [nqn("a"), nqn("b")]


def test_a_snapshot_that_does_not_fit_is_stored_once_there_is_room(with_disks):
    cluster = with_disks(3, "--snapshot-entries", 10, "--min-free-mib", 1, places=(2,))
    leader, behind = cluster[0].lead(), cluster[2]
    behind.stop()
    dice = random.Random(1)
    # Random, so that no compression makes it fit.
    leader.call("POST", "/v1/subsystems", [port(f"big{i}", tsas=dice.randbytes(256).hex(),
                                                symbolic_name=dice.randbytes(128).hex()) for i in range(4000)])
    for _ in range(3):
        leader.add_until_snapshot()
    behind.disk.fill(leave_kib=1500)
    behind.spawn()
    wait_for(lambda: behind.metric("cdcd_raft_last_index") >= leader.metric("cdcd_raft_last_index") - 20,
             "the snapshot to arrive")
    with contextlib.suppress(AssertionError):
        wait_for(lambda: "No space left" in behind.log(), timeout=10)
    was_ready = behind.is_ready()
    behind.disk.make_room()
    leader.add("last")
    wait_for(lambda: behind.metric("cdcd_raft_commit_index") >= leader.metric("cdcd_raft_commit_index"))
    behind.kill()
    assert nqn("big0") in behind.start().discover().names
    assert not was_ready and "No space left" in behind.log()
    cluster.assert_same_pages()


def test_a_snapshot_of_its_own_that_fails_does_not_count(with_disks):
    node = with_disks(1, "--snapshot-entries", 10)[0]
    node.add_until_snapshot()
    node.add("opens-a-segment")
    taken = node.metric("cdcd_snapshots_taken_total")
    node.disk.use_up_inodes()
    for _ in range(30):
        node.sync()
    assert node.metric("cdcd_snapshots_taken_total") == taken
    assert wait_for(lambda: node.metric("cdcd_disk_low")) == 1
    node.disk.make_room()
    wait_for(lambda: node.sync().metric("cdcd_snapshots_taken_total") > taken)


@pytest.mark.parametrize("shortage", ["none", "space", "inodes"])
def test_a_backup_needs_no_room_and_leaves_nothing(with_disks, make_cluster, tmp_path, shortage):
    node, backup = with_disks(1, "--min-free-mib", 1)[0], tmp_path / "backup.db"
    if shortage == "space":
        node.disk.fill(leave_kib=1100)
    elif shortage == "inodes":
        node.disk.use_up_inodes()
    files = set(node.dir.iterdir())
    node.ctl("backup", backup)
    assert set(node.dir.iterdir()) == files
    wait_for(lambda: not [it for it in Path(f"/proc/{node.process.pid}/fd").iterdir()
                          if os.readlink(it).endswith("(deleted)") and int(it.name) > 2], "the file to be closed")
    restored = make_cluster().new_node()
    restored.flags += ["--restore", backup]
    assert restored.start().discover().names == [nqn("a")]


def test_writes_go_on_without_a_leader_whose_disk_hangs(with_disks):
    cluster = with_disks(3)
    hung = cluster[0].lead()
    hung.disk.hang()
    cluster[1].add("b")  # gives up after 4 s
    assert wait_for(lambda: hung.metric("cdcd_disk_stalled")) and not hung.is_ready()
    hung.disk.resume()
    hung.wait_ready()
    assert "a write to the log hangs" in hung.log() and "takes writes again" in hung.log()
    assert cluster.assert_same_pages().names == [nqn("a"), nqn("b")]


def test_a_follower_whose_disk_hangs_stops_being_ready_and_then_serving(with_disks):
    cluster = with_disks(3, "--stale-limit", 2, places=(2,))
    leader, hung = cluster[0].lead(), cluster[2]
    hung.disk.hang()
    leader.add("b")
    wait_for(lambda: not hung.is_ready(), timeout=10)
    wait_for(lambda: hung.request("GET", "/servingz").status == 503, timeout=10)
    with pytest.raises(nvme.Refused):
        hung.discover()
    hung.disk.resume()
    assert hung.wait_ready().sync().discover().names == [nqn("a"), nqn("b")]


def test_a_node_that_comes_back_alone_serves_only_what_was_committed(with_disks):
    cluster = with_disks(3)
    alone = cluster[0].lead()
    page = alone.discover()
    write_alone(alone)
    cut_power(alone)
    alone.flags += ["--serve-alone-after", 1]
    started = time.monotonic()
    assert wait_for(alone.spawn().discover, "a page", 10) == page and time.monotonic() - started >= 1
    assert not alone.is_ready() and len(alone.items("/v1/subsystems", stale=True)) == 1
    host = alone.host().listen()
    cluster[1].start().add("b")
    assert host.event() == nvme.DISCOVERY_EVENT
    assert nqn("b") in alone.wait_ready().sync().discover().names


@pytest.mark.parametrize("restarts", [True, False])
def test_writes_after_a_sync_that_failed_outlast_a_power_cut(with_disks, restarts):
    node = with_disks(1)[0]
    node.disk.fill_pool()
    # More than the room that the open segment has made for itself.
    assert node.request("POST", "/v1/subsystems", [port(f"{i:0150}") for i in range(4000)]).status == 503
    assert "trying until it succeeds" in node.log()
    if restarts:
        node.kill()
    node.disk.make_room()
    (node.start() if restarts else node.wait_ready()).add("later")
    cut_power(node)
    assert {nqn("a"), nqn("later")} <= set(node.start().discover().names)


def test_a_power_cut_and_a_flipped_bit_together_lose_no_write(with_disks):
    cluster = with_disks(3, places=(0, 1))
    leader, holder, ignorant = cluster[0].lead(), cluster[1], cluster[2]
    ignorant.kill()
    leader.add("precious")
    cut_power(holder, leader)
    flip_last_bit_of(b":precious", *segments(holder))
    holder.spawn()
    ignorant.spawn()
    wait_for(lambda: holder.metric("cdcd_healing"), timeout=10)
    leader.start()
    holder.wait_ready()
    ignorant.wait_ready()
    assert nqn("precious") in cluster.assert_same_pages().names


@pytest.mark.parametrize("has_run", [False, True])
def test_a_node_waits_for_room_on_a_full_disk(make_cluster, on_disk, has_run):
    node = on_disk(make_cluster().new_node())
    if has_run:
        node.start().add("a")
        node.stop()
        (node.dir / "state.db").unlink()
    node.disk.fill()
    node.spawn()
    wait_for(lambda: "space" in node.log() or "disk is full" in node.log())
    node.disk.make_room()
    wait_for(lambda: node.request("GET", "/readyz", token="").status == 200 or node.process.poll())
    assert node.is_ready() and len(node.items("/v1/subsystems")) == has_run


def is_only_in_memory(path):
    """Whether the file has data that ext4 has yet to find a place for."""
    return "delalloc" in subprocess.check_output(["filefrag", "-v", path], text=True)


def test_the_database_reaches_the_disk_before_the_kernel_writes_everything_at_once(with_disks):
    node = with_disks(1)[0]
    database, witness = node.dir / "state.db", node.disk.path / "witness"
    # Should the kernel get there first, it has written the witness too, and the round proves nothing.
    for attempt in range(5):
        size = database.stat().st_size
        with witness.open("ab") as file:
            file.write(bytes(8192))
        node.add(*(f"s{attempt}-{i}" for i in range(5000)), tsas="ab" * 256, symbolic_name="n" * 256)
        wait_for(lambda: node.sync() and database.stat().st_size > size and not is_only_in_memory(database),
                 "the database to be written", 60)
        if is_only_in_memory(witness):
            break
    else:
        pytest.fail("only the kernel writes the database")
    # SQLite's lock, which any close of the file would have ended.
    assert re.search(rf"READ {node.process.pid} \S+:{database.stat().st_ino} ", Path("/proc/locks").read_text())
