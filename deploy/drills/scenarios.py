"""Faults of processes, links and membership. Each hurts the cluster, waits, and repairs it."""
import contextlib
import signal
import threading
import time
from typing import Callable

from drills import disk_scenarios
from drills.clients import Stuck, wait_for
from drills.fault import Fault
from drills.lab import ROUTER, Node
from drills.slowness import long_links, slow_syncs


def leader_kill(fault: Fault) -> None:
    """SIGKILL for the leader; of five nodes, for a follower too"""
    fault.crash(fault.leader, *fault.followers[:fault.majority - 2])


def kill_all(fault: Fault) -> None:
    """SIGKILL for all nodes at once"""
    fault.crash(*fault.nodes)


def pause(fault: Fault) -> None:
    """SIGSTOP for the leader, which wakes up believing that it leads"""
    fault.silenced = fault.cut_off = [fault.leader]
    fault.leader.send(signal.SIGSTOP)
    fault.hold()
    fault.leader.send(signal.SIGCONT)


def partition(fault: Fault) -> None:
    """the leader silently loses the other nodes, and keeps its clients"""
    fault.isolate(fault.leader, True, True)


def one_way(fault: Fault) -> None:
    """a node cannot hear the others, or cannot be heard"""
    deaf = fault.dice.random() < 0.5
    fault.isolate(fault.either, deaf, not deaf)


def packet_loss(fault: Fault) -> None:
    """10% of the packets between nodes are lost"""
    for node in fault.nodes:
        node.drop(inbound=True, percent=10)
    fault.hold(1.5)
    for node in fault.nodes:
        node.drop()


def slow_link(fault: Fault) -> None:
    """a follower's link carries less than is written"""
    victim, kbit = fault.new_follower, fault.dice.choice([64, 256, 1024])
    fault.cut_off, fault.note = [victim], f"{kbit} kbit/s"
    victim.throttle(kbit)
    fault.hold(0.5)
    if fault.dice.random() < 0.3:
        fault.hold_for_snapshots(2)
    victim.throttle(None)


def kill_while_slow(fault: Fault, sync_ms: int, link_ms: int = 0) -> None:
    with contextlib.ExitStack() as slowness:
        for node in fault.nodes:
            assert node.process
            slowness.enter_context(slow_syncs(node.process.pid, sync_ms))
        if link_ms:
            slowness.enter_context(long_links({it.name: it.ip for it in fault.nodes}, ROUTER, link_ms))
        fault.hold()
        fault.crash(fault.lab.leader())


def slow_disks(fault: Fault) -> None:
    """every sync takes 300 ms, and the leader is killed"""
    kill_while_slow(fault, 300)


def slowest_disks(fault: Fault) -> None:
    """the same with 800 ms"""
    kill_while_slow(fault, 800)


def distance(fault: Fault) -> None:
    """the same with 150 ms, over links of 100 ms each way"""
    kill_while_slow(fault, 150, 100)


def quorum_loss(fault: Fault) -> None:
    """SIGKILL for a majority; the rest must go on serving"""
    fault.crash(*fault.dice.sample(fault.nodes, fault.majority), least=1)


def snapshot(fault: Fault) -> None:
    """a follower is away until the log that it needs is gone"""
    victim = fault.followers[0]
    fault.kill(victim)
    fault.hold_for_snapshots(3)
    victim.start()
    wait_for(lambda: victim.metric("cdcd_snapshots_installed_total"), "catch-up by snapshot")


def replace(fault: Fault) -> None:
    """a node is killed, removed, wiped, and joins again"""
    victim = fault.new_either
    member = fault.others(victim)[0]
    fault.kill(victim)
    fault.hold()
    wait_for(lambda: remove(member, victim) or not is_member(member, victim), "removal")
    victim.start_joining(member)
    victim.finish_joining()


def remove(through: Node, victim: Node) -> bool:
    """After False it may still have taken effect."""
    try:
        through.call("DELETE", f"/v1/cluster/nodes/{victim.name}")
    except OSError:
        return False
    return True


def is_member(through: Node, node: Node) -> bool:
    return any(it["name"] == node.name for it in through.call("GET", "/v1/cluster")["nodes"])


def membership(fault: Fault) -> None:
    """the leader dies in the middle of a removal, and again while that node joins"""
    victim, leader = fault.new_follower, fault.leader
    fault.silenced = fault.cut_off = fault.nodes
    unheard = fault.dice.random() < 0.5
    request = threading.Thread(target=remove, args=(leader, victim))
    if unheard:
        leader.drop(outbound=True)
    request.start()
    time.sleep(fault.dice.random() * (0.2 if unheard else 0.02))
    leader.end()
    leader.drop()
    request.join()
    time.sleep(fault.dice.random() * 0.5)
    leader.start()
    leader.wait_ready()
    # Should the entry have outlived the kill, a new leader has committed or replaced it by now.
    if wait_for(lambda: [is_member(leader, victim)], "list of members")[0]:
        fault.note = "not removed"
        wait_for(lambda: leader.call("POST", "/v1/cluster/transfer", {"name": leader.name}) or True,
                 "transfer of leadership")
        return
    victim.end()
    victim.start_joining(leader)
    time.sleep(fault.dice.random() * 0.3)
    fault.dice.choice(fault.nodes).restart()
    victim.finish_joining()


def rolling_restart(fault: Fault) -> None:
    """SIGTERM and a start for each node in turn"""
    fault.silenced = fault.nodes
    for node in fault.dice.sample(fault.nodes, len(fault.nodes)):
        node.restart(how=signal.SIGTERM)
        node.wait_ready()


def clock_step(fault: Fault) -> None:
    """a node's date jumps by a day, and back"""
    fault.either.step_clock(fault.dice.choice([-86400, 86400]))
    wait_for(lambda: abs(fault.either.clock_offset()) > 80000, "step of the clock")
    fault.hold()
    fault.either.step_clock(0)


def last_release(fault: Fault) -> None:
    """a node goes back to the last release, which must refuse once the level has risen"""
    victim, old = fault.new_either, [node for node in fault.nodes if node.is_old]
    fault.silenced = fault.cut_off = [victim, *old]
    victim.is_old = True
    victim.restart(how=fault.dice.choice([signal.SIGTERM, signal.SIGKILL]))
    if old:
        victim.wait_ready()
        fault.lab.upgrade(old[0])
        return
    fault.note = "refused"
    wait_for(victim.has_died, "refusal by the last release")
    if "upgrade cdcd" not in victim.last_words():
        raise Stuck(f"the last release ended with: {victim.last_words()}")
    fault.lab.upgrade(victim)


Scenario = Callable[[Fault], None]


def by_name(*scenarios: Scenario) -> dict[str, Scenario]:
    return {scenario.__name__.replace("_", "-"): scenario for scenario in scenarios}


NEED_DISKS = by_name(*disk_scenarios.ALL)
SCENARIOS = {**by_name(last_release, leader_kill, kill_all, pause, partition, one_way, packet_loss, slow_link,
                       quorum_loss, snapshot, replace, membership, rolling_restart, clock_step, slow_disks,
                       slowest_disks, distance), **NEED_DISKS}
# The last release can act on a removal that never committed, and elects no leader on slow disks.
NEED_UPGRADE = by_name(membership, slow_disks, slowest_disks, distance)
