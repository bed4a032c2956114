"""Stored bytes that change: a node gives the right page or none, and heals by itself."""
import contextlib
import itertools
import os
import random
import shutil

import pytest

from support.cluster import nqn, port, wait_for
from support.operations import (SEAL_SIZE, fails, flip, flip_last_bit_of, frozen, open_cluster, reading, segments,
                                snapshots, try_backup)

ADDRESS, WRONG = b"192.0.2.222", b"192.0.2.223"


def addresses(page):
    return {entry.traddr for entry in page.subsystems}


def damage_the_running_state(node):
    # Later entries go to other pages, so that SQLite does not write this one again from its cache.
    node.add(*(f"s{i}" for i in range(200)))
    # A backup ends the open transaction, whose commit would write the page anew over the flipped bit.
    assert ADDRESS in try_backup(node)
    with frozen(node):
        flip_last_bit_of(ADDRESS, *node.dir.glob("state.db*"))


def test_a_flipped_bit_in_the_running_state_reaches_no_backup_and_no_new_node(make_cluster):
    cluster = open_cluster(make_cluster, 1, "--snapshot-entries", 10)
    leader = cluster[0]
    damage_the_running_state(leader)
    backup = wait_for(lambda: try_backup(leader), "a backup")
    assert ADDRESS in backup and WRONG not in backup
    leader.wait_ready().add_until_snapshot()
    assert addresses(cluster.new_node().start().discover()) == {"192.0.2.222", "192.0.2.50"}
    assert leader.metric("cdcd_damage_found_total") == 1


def test_a_flipped_bit_in_a_snapshot_is_not_served(make_cluster):
    cluster = open_cluster(make_cluster, 3, "--snapshot-entries", 10)
    victim = cluster[2]
    cluster[0].add_until_snapshot(victim)
    victim.stop()
    flip_last_bit_of(ADDRESS, *snapshots(victim))
    with reading(victim) as pages:
        victim.start()
    assert all("192.0.2.223" not in addresses(page) for page in [*pages, cluster.assert_same_pages()])
    assert any(WRONG in path.read_bytes() for path in (victim.dir / "raft/damaged").iterdir())
    assert victim.metric("cdcd_damage_found_total") == 1 and not victim.metric("cdcd_healing")


def test_a_leader_replaces_a_damaged_snapshot_and_does_not_send_it(make_cluster):
    cluster = open_cluster(make_cluster, 1, "--snapshot-entries", 30)
    cluster[0].add_until_snapshot()
    flip_last_bit_of(ADDRESS, *snapshots(cluster[0]))
    assert "192.0.2.222" in addresses(cluster.new_node().start().discover())
    assert cluster[0].metric("cdcd_damage_found_total") == 1


def test_a_node_that_is_alone_mends_its_log_while_it_runs(make_cluster):
    node = open_cluster(make_cluster, 1)[0]
    flip_last_bit_of(ADDRESS, *segments(node))
    wait_for(lambda: node.metric("cdcd_snapshots_taken_total"), "the scrub")
    # An entry that came during that snapshot keeps the damaged file until the next one.
    wait_for(lambda: not any(WRONG in it.read_bytes() for it in segments(node)), "the damaged file to go")
    node.kill()
    assert addresses(node.start().discover()) == {"192.0.2.222"}


@pytest.mark.parametrize("stopped", [True, False])
def test_a_flipped_bit_in_any_file_is_healed(make_cluster, stopped):
    def files():
        return sorted(it for it in victim.dir.rglob("*") if it.is_file() and "damaged" not in it.parts)

    def kind(path):
        name = str(path.relative_to(victim.dir))
        return "".join(it for it in name if not it.isdigit()) if "-" in name else name

    cluster = open_cluster(make_cluster, 3, "--snapshot-entries", 20)
    victim, dice, done = cluster[2], random.Random(stopped), set()
    cluster[0].add_until_snapshot(victim)
    while True:
        cluster[0].add(f"round{len(done)}")
        right = cluster.assert_same_pages()
        if stopped:
            victim.kill()
        # A running node removes old snapshots and segments at any time.
        with contextlib.nullcontext() if stopped else frozen(victim):
            path = next((it for it in files() if kind(it) not in done and it.read_bytes().strip(b"\0")), None)
            if not path:
                break
            done.add(kind(path))
            flip(path, dice.randrange(len(path.read_bytes().rstrip(b"\0"))), dice.randrange(8))
        with reading(victim) as pages:
            if not stopped:
                assert WRONG not in wait_for(lambda: try_backup(victim), "a backup")
                victim.kill()
            wait_for(victim.spawn().is_ready, f"healing of {path}", 20)
        assert all(page == right for page in [*pages, victim.discover()]), path
    assert done >= {"node.json", "cluster.key", "state.db", "raft/metadata1", "raft/open-",
                    "raft/snapshot---"}


def test_a_node_that_lost_a_write_does_not_help_to_elect_one_without_it(make_cluster):
    cluster = open_cluster(make_cluster)
    leader, (holder, ignorant) = cluster.leader(), cluster.followers()
    ignorant.kill()
    leader.add("precious")
    leader.kill()
    holder.kill()
    flip_last_bit_of(b":precious", *segments(holder))
    for node in (holder, ignorant):
        node.spawn()
    wait_for(lambda: ignorant.request("GET", "/healthz").status == 200)
    with pytest.raises(AssertionError):
        wait_for(ignorant.is_ready, timeout=3)
    assert holder.metric("cdcd_healing") and "damaged log" in holder.request("GET", "/readyz").body["detail"]
    leader.start()
    holder.wait_ready()
    assert nqn("precious") in cluster.assert_same_pages().names
    leader.kill()
    holder.add("it-votes-again")


def test_one_of_two_nodes_heals_from_the_other(make_cluster):
    cluster = open_cluster(make_cluster, 2)
    for node in cluster:
        node.kill()
    flip_last_bit_of(ADDRESS, *segments(cluster[0]))
    cluster[0].spawn()
    cluster[1].start()
    cluster[0].wait_ready()
    assert addresses(cluster.assert_same_pages()) == {"192.0.2.222"}


@pytest.mark.parametrize("count", [1, 3])
def test_the_last_copy_is_kept_and_what_can_be_read_is_recovered(make_cluster, count):
    cluster = open_cluster(make_cluster, count)
    last = cluster[0]
    last.add("later")
    for node in cluster:
        node.kill()
    flip_last_bit_of(b":later", *segments(last))
    if count == 1:
        before = [path.read_bytes() for path in segments(last)]
        fails(last, "no other node to heal from")
        assert before == [path.read_bytes() for path in segments(last)]
    else:
        wait_for(lambda node=last.spawn(): node.metric("cdcd_healing"))
        last.stop()
    last.flags = []
    assert "losing any later write" in last.run("--recover").stderr
    assert last.start().discover().names == [nqn("marked")]


@pytest.mark.parametrize("hurt", [lambda it: os.truncate(it, it.stat().st_size // 2 // 4096 * 4096),
                                  lambda it: os.truncate(it, it.stat().st_size - 100),
                                  lambda it: os.truncate(it, 0), os.unlink],
                         ids=["whole pages", "anywhere", "empty", "removed"])
def test_a_snapshot_that_is_cut_short_is_replaced_while_its_node_runs(make_cluster, hurt):
    node = open_cluster(make_cluster, 1, "--snapshot-entries", 30)[0]
    node.add_until_snapshot()
    names, taken = node.discover().names, node.metric("cdcd_snapshots_taken_total")
    hurt(*snapshots(node))
    wait_for(lambda: node.metric("cdcd_snapshots_taken_total") > taken, "a new snapshot", 15)
    node.kill()
    assert node.start().discover().names == names


def test_a_recovery_keeps_nothing_that_comes_after_a_lost_segment(make_cluster):
    node = open_cluster(make_cluster, 1)[0]
    for name in ("second", "third"):
        node.kill()
        node.start().add(name)
    node.kill()
    next(it for it in segments(node) if b":second" in it.read_bytes()).unlink()
    fails(node, "no other node to heal from")
    node.flags = []
    assert "losing any later write" in node.run("--recover").stderr
    assert node.start().discover().names == [nqn("marked")]


@pytest.mark.parametrize("pattern", ["state.db", "state.db*"])
def test_a_node_whose_database_is_removed_makes_it_again(make_cluster, pattern):
    node = open_cluster(make_cluster, 1)[0]
    for path in node.dir.glob(pattern):
        path.unlink()
    assert ADDRESS in wait_for(lambda: try_backup(node), "a backup", 10)
    assert node.metric("cdcd_damage_found_total") == 1


def test_a_node_whose_directory_is_emptied_founds_no_new_cluster(make_cluster):
    def has_ended():
        with contextlib.suppress(OSError):
            node.add(*(f"{next(numbers):0150}" for _ in range(2000)))
        assert not (node.dir / "node.json").exists()
        return node.process.poll() is not None

    node, numbers = open_cluster(make_cluster, 1)[0], itertools.count()
    with frozen(node):
        shutil.rmtree(node.dir)
    wait_for(has_ended, "the log to need a new file")
    assert node.wait_exit() == 1 and "was emptied while its node ran" in node.log()


@pytest.mark.parametrize("at", [60, 63])
def test_a_rotten_version_in_the_database_stops_no_start(make_cluster, at):
    node = open_cluster(make_cluster, 1)[0]
    node.stop()
    with open(node.dir / "state.db", "r+b") as file:
        os.pwrite(file.fileno(), b"\x5a", at)
    assert node.start().discover().names == [nqn("marked")]


def test_starting_over_from_a_worker_keeps_the_niceness(make_cluster):
    node = open_cluster(make_cluster, 1, "--snapshot-entries", 10)[0]
    niceness = os.getpriority(os.PRIO_PROCESS, node.process.pid)
    damage_the_running_state(node)
    numbers = itertools.count()
    wait_for(lambda: node.request("POST", "/v1/subsystems", port(f"t{next(numbers)}")) and
             node.metric("cdcd_damage_found_total"), "a snapshot to meet the damage")
    assert os.getpriority(os.PRIO_PROCESS, node.process.pid) == niceness


def test_a_segment_whose_first_sector_never_arrived_is_dropped(make_cluster):
    node = open_cluster(make_cluster, 1)[0]
    node.kill()
    (node.dir / "raft/open-99").write_bytes(bytes(512) + random.Random(1).randbytes(3584))
    assert node.start().discover().names == [nqn("marked")]


def forge_snapshot(node):
    """As the last release would have kept it: without a checksum, and so wrong unnoticed."""
    node.stop()
    for path in snapshots(node):
        path.write_bytes(path.read_bytes()[:-SEAL_SIZE].replace(ADDRESS, WRONG))
    node.start()


def test_a_replica_that_the_majority_contradicts_takes_its_state(make_cluster):
    cluster = open_cluster(make_cluster, 3, "--snapshot-entries", 20)
    cluster[0].add_until_snapshot(cluster[2])
    forge_snapshot(cluster[2])
    wait_for(lambda: cluster[2].metric("cdcd_damage_found_total") and cluster[2].is_ready(), "healing", 20)
    assert "192.0.2.223" not in addresses(cluster.assert_same_pages())
    assert cluster[0].metric('cdcd_replica_comparisons_total{result="different"}')
    wait_for(lambda: not cluster[0].metric("cdcd_replicas_differing"))


def test_two_replicas_that_differ_say_so_while_they_are_written_to(make_cluster):
    cluster = open_cluster(make_cluster, 2, "--snapshot-entries", 20)
    cluster[0].add_until_snapshot(cluster[1])
    forge_snapshot(cluster[1])
    cluster[0].wait_ready()
    turns = iter(range(10000))
    wait_for(lambda: cluster[0].request("POST", "/v1/subsystems", port(f"s{next(turns)}")) and all(
        node.metric("cdcd_replicas_differing") for node in cluster))
    assert all(it["differs"] for it in cluster[0].get("/v1/cluster")["nodes"])
    assert not any(node.metric("cdcd_damage_found_total") for node in cluster)


def test_a_key_that_an_operator_puts_in_place_is_not_taken_for_damage(make_cluster):
    node = open_cluster(make_cluster, 1)[0]
    node.stop()
    (node.dir / "cluster.key").write_text("k" * 64 + "\n")
    node.start().stop()
    (node.dir / "cluster.key").write_bytes(b"\xff" * 65)
    (node.dir / "node.json").unlink()
    assert node.start().metric("cdcd_damage_found_total") == 2
    assert (node.dir / "cluster.key").read_text() == "k" * 64 + "\n"
