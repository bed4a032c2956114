"""One fault: its victims, and the steps that scenarios share."""
import random
import signal
import time

from drills.clients import wait_for
from drills.lab import Node
from drills.workload import Workload


class Fault:
    def __init__(self, workload: Workload, dice: random.Random) -> None:
        self.workload, self.dice, self.lab, self.nodes = workload, dice, workload.lab, workload.lab.nodes
        self.majority = len(self.nodes) // 2 + 1
        self.leader = self.lab.leader()
        self.followers = dice.sample(self.others(self.leader), len(self.nodes) - 1)
        self.either = dice.choice([self.leader, self.followers[0]])
        # For the faults that the last release does not survive.
        self.new_follower = next(node for node in self.followers if not node.is_old)
        self.new_either = self.new_follower if self.either.is_old else self.either
        # Hosts on these may go without pages; and only those on the others must be able to write.
        self.silenced: list[Node] = []
        self.cut_off: list[Node] = []
        self.note = ""

    def others(self, *nodes: Node) -> list[Node]:
        return [node for node in self.nodes if node not in nodes]

    def hold(self, least: float = 0.1) -> None:
        """Until the cluster writes again without the victims, and for a random time beyond."""
        if len(self.cut_off) < self.majority:
            self.workload.wait_for_write([node.name for node in self.others(*self.cut_off)])
        time.sleep(least + self.dice.random() * 0.4)

    def hold_for_snapshots(self, count: int) -> None:
        def taken() -> float:
            return min(it.metric("cdcd_snapshots_taken_total") - before.get(it.name, 0) for it in healthy)

        healthy = self.others(*self.cut_off)
        before = {it.name: it.metric("cdcd_snapshots_taken_total") for it in healthy}
        with self.workload.hurrying(healthy[0]):
            wait_for(lambda: taken() >= count, "snapshots", 60)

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
