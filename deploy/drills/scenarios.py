"""The faults. Each hurts the cluster, waits, and repairs it."""
import random
import signal
import time
from typing import Callable

from drills.clients import wait_for
from drills.lab import MIN_FREE_MIB, Node
from drills.workload import Workload


class Fault:
    def __init__(self, workload: Workload, dice: random.Random) -> None:
        self.workload, self.dice, self.nodes = workload, dice, workload.lab.nodes
        self.leader = workload.lab.leader()
        self.follower = dice.choice([node for node in self.nodes if node is not self.leader])
        self.either = dice.choice([self.leader, self.follower])
        # Hosts on these may go without pages; and only those on the others must be able to write.
        self.silenced: list[Node] = []
        self.cut_off: list[Node] = []

    def hold(self, least: float = 0.1) -> None:
        """Until the cluster writes again without the victims, and for a random time beyond."""
        if len(self.cut_off) < 2:
            self.workload.wait_for_write([node.name for node in self.nodes if node not in self.cut_off])
        time.sleep(least + self.dice.random() * 0.6)

    def kill(self, *victims: Node) -> None:
        self.silenced = self.cut_off = list(victims)
        for node in victims:
            node.send(signal.SIGKILL)
        for node in victims:
            node.end()

    def crash(self, *victims: Node, least: float = 0.1) -> None:
        self.kill(*victims)
        self.hold(least)
        for node in victims:
            node.start()

    def isolate(self, victim: Node, inbound: bool, outbound: bool) -> None:
        self.cut_off = [victim]
        victim.drop(inbound, outbound)
        self.hold(0.6)
        victim.drop()


def leader_kill(fault: Fault) -> None:
    """SIGKILL for the leader"""
    fault.crash(fault.leader)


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


def quorum_loss(fault: Fault) -> None:
    """SIGKILL for two nodes; the third must go on serving"""
    fault.crash(*fault.dice.sample(fault.nodes, 2), least=1)


def full_disk(fault: Fault) -> None:
    """a node's disk runs low, then fills up"""
    victim = fault.either
    fault.cut_off = [victim]
    for level, leave_mib in ((1, MIN_FREE_MIB - 4), (2, MIN_FREE_MIB // 4 - 2)):
        victim.fill_disk(leave_mib)
        wait_for(lambda: victim.metric("cdcd_disk_low") >= level, "warning of a low disk")
        fault.hold()
    victim.fill_disk(0)
    fault.hold()
    (victim.disk / "ballast").unlink()


def snapshot(fault: Fault) -> None:
    """a follower is away until the log that it needs is gone"""
    def taken() -> float:
        return min(it.metric("cdcd_snapshots_taken_total") for it in fault.nodes if it is not fault.follower)

    fault.kill(fault.follower)
    before = taken()
    wait_for(lambda: taken() >= before + 3, "snapshots", 60)
    fault.follower.start()
    wait_for(lambda: fault.follower.metric("cdcd_snapshots_installed_total"), "catch-up by snapshot")


def replace(fault: Fault) -> None:
    """a node is killed, removed, wiped, and joins again"""
    member = next(node for node in fault.nodes if node is not fault.either)
    fault.kill(fault.either)
    fault.hold()
    member.call("DELETE", f"/v1/cluster/nodes/{fault.either.name}")
    fault.either.join(member)


def rolling_restart(fault: Fault) -> None:
    """SIGTERM and a start for each node in turn"""
    fault.silenced = fault.nodes
    for node in fault.dice.sample(fault.nodes, 3):
        node.end(signal.SIGTERM)
        node.start()
        node.wait_ready()


def clock_step(fault: Fault) -> None:
    """a node's date jumps by a day, and back"""
    fault.either.step_clock(fault.dice.choice([-86400, 86400]))
    wait_for(lambda: abs(fault.either.clock_offset()) > 80000, "step of the clock")
    fault.hold(0.5)
    fault.either.step_clock(0)


SCENARIOS: dict[str, Callable[[Fault], None]] = {
    scenario.__name__.replace("_", "-"): scenario
    for scenario in (leader_kill, kill_all, pause, partition, one_way, packet_loss, quorum_loss, full_disk,
                     snapshot, replace, rolling_restart, clock_step)}
