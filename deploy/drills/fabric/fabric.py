"""The cluster, the target and the hosts together, and the steps that scenarios are made of."""
import contextlib
import functools
import random
import time
from datetime import datetime
from pathlib import Path
from typing import Callable, Iterable

from drills.clients import Stuck, wait_for
from drills.fabric.admin import Admin
from drills.fabric.guest import HOSTS, PAIRS, PATIENCE, Pair
from drills.fabric.host import Host, Probe
from drills.fabric.target import Agent, Target
from drills.fabric.verdict import CDC_WAIT, INTRUSIONS, Promises
from drills.lab import Lab
from drills.workload import Crowd

FIRST_ZONES = frozenset({Pair(1, 1), Pair(1, 2), Pair(2, 2), Pair(2, 3)})
CAUSES = {"zoned": "gain", "registered": "gain", "agent_allowed": "gain", "unzoned": "loss", "agent_revoked": "loss"}


class Fabric(Crowd):
    def __init__(self, lab: Lab, agent: Agent, probe: Path, slack: float, dice: random.Random) -> None:
        super().__init__()
        self.lab, self.admin, self.dice, self.grace, self.slack = lab, Admin(lab), dice, agent.grace, slack
        self.target = Target(lab.dir, self, agent, FIRST_ZONES)
        self.hosts = {number: Host(lab.dir, number, probe) for number in HOSTS}
        self.probes = {pair: Probe(self, self.hosts[pair.host], pair) for pair in sorted(PAIRS)}
        # Who is to be allowed, which a restored backup does not change; and who is in the saved configuration.
        self.zones = self.saved = FIRST_ZONES
        self.changed = dict.fromkeys(PAIRS, time.monotonic())
        self.notes: list[str] = []
        self.mark("rules", grace=self.grace, slack=slack)

    def mark(self, kind: str, node: object = "", **facts: object) -> float:
        now = time.monotonic()
        self.record(kind, str(node), now, **facts)
        return now

    def start(self) -> None:
        for guest in (self.target, *self.hosts.values()):
            guest.power_on()
        self.lab.start()
        self.admin.admit_agent()
        for pair in sorted(PAIRS):
            self.announce(pair, pair in self.zones)
        self.admin.activate(self.zones)
        self.target.finish_booting()
        self.confirm()
        for host in self.hosts.values():
            host.wait_for_shell()
            for node in self.lab.nodes:
                host.connect_all(node.ip, persistent=True)
        for probe in self.probes.values():
            self.keep_running(probe.client)
        self.repair()

    def read_timelines(self) -> None:
        def steady(date: str) -> float:
            return datetime.fromisoformat(date).timestamp() - time.time() + time.monotonic()

        for pair in sorted(PAIRS):
            timeline = self.admin.timeline(pair)
            for item in timeline["items"]:
                if item["cause"] in CAUSES:
                    self.record(CAUSES[item["cause"]], str(pair), steady(item["time"]), detail=item["detail"])
            for gap in timeline["gaps"]:
                if gap["reason"] == "restore":
                    self.events.append({"kind": "gap", "node": str(pair), "start": steady(gap["since"]),
                                        "end": steady(gap["until"])})
        self.mark("timelines")

    def close(self) -> None:
        self.closed.set()
        for guest in (self.target, *self.hosts.values()):
            guest.power_off()
        self.lab.close()

    def announce(self, pair: Pair, zoned: bool) -> None:
        self.probes[pair].set_intruding(not zoned)
        self.changed[pair] = self.mark("zone" if zoned else "unzone", pair)

    def change(self, zones: Iterable[Pair], how: Callable[[frozenset[Pair]], None] | None = None) -> None:
        """By an activation, unless told how."""
        before, self.zones = self.zones, frozenset(zones)
        for pair in sorted(before ^ self.zones):
            self.announce(pair, pair in self.zones)
            self.notes.append(f"{'+' if pair in self.zones else '-'}{pair}")
        (how or self.admin.activate)(self.zones)

    def confirm(self) -> None:
        self.admin.wait_for_confirmation()
        self.mark("confirm")

    def choose(self, pairs: Iterable[Pair]) -> Pair:
        return self.dice.choice(sorted(pairs))

    def make_room(self) -> None:
        """So that one pair can be zoned, and another unzoned with some left that must not notice."""
        if self.zones == PAIRS:
            self.unzone()
            self.audit()
        while len(self.zones) < 3:
            self.zone()

    def zone(self) -> Pair:
        """Returns when the host has its disk. nvme-cli does not try again if a fault cuts its first connect."""
        pair = self.choose(PAIRS - self.zones)
        self.change(self.zones | {pair})
        self.confirm()
        self.wait_for_disk(pair)
        return pair

    def unzone(self, spare: Pair | None = None) -> Pair:
        """Returns when the agent knows, which is early in the grace period."""
        pair = self.choose(it for it in self.zones if it != spare)
        self.change(self.zones - {pair})
        self.confirm()
        return pair

    def swap(self) -> None:
        """A grant, and the start of a revocation."""
        self.unzone(spare=self.zone())

    def save(self) -> None:
        self.target.save()
        self.saved = self.zones
        self.notes.append("save")

    def outdate_saved(self) -> None:
        """So that the saved configuration lacks a zoned host, and has one whose revocation is complete."""
        if self.saved <= self.zones or self.zones <= self.saved:
            self.save()
            self.swap()
            self.audit()

    def reboot(self, clean: bool | None = None) -> None:
        clean = self.toss() if clean is None else clean
        self.notes.append("reboot" if clean else "power cut")
        self.target.reboot(clean)

    def toss(self) -> bool:
        return self.dice.random() < 0.5

    def outlast_grace(self) -> None:
        """For where nothing may happen, so that there is no condition to wait for."""
        time.sleep(self.grace + CDC_WAIT)

    def wait_for_disk(self, pair: Pair) -> None:
        start = time.monotonic()
        try:
            wait_for(lambda: self.probes[pair].latest["io"] > self.changed[pair], "disk", PATIENCE)
        except Stuck:
            self.record("audit", "", start)  # so that the verdict names the pair
            self.return_lost_disks()

    def has_shown(self, pair: Pair, since: float, promises: Promises) -> bool:
        """Whether the history has enough to judge the pair by, for better or worse."""
        latest = self.probes[pair].latest
        if pair in self.zones:
            return latest["io"] > since or (latest["absent"] > since and latest["io"] > self.changed[pair])
        since = max(since, promises.deadline(self.changed[pair]))
        return any(latest[kind] > since for kind in ("refused", *INTRUSIONS))

    def audit(self) -> None:
        """Until each zoned host has done I/O, and each other one is past its deadline and has been refused."""
        promises, start = Promises(self.events[:]), time.monotonic()
        # The verdict names the pairs that have shown nothing.
        with contextlib.suppress(Stuck):
            wait_for(lambda: all(self.has_shown(it, start, promises) for it in PAIRS), "outcome",
                     PATIENCE + self.grace + self.slack, pause=0.1)
        self.record("audit", "", start)
        # A host that kept its connection would hide whether the target lets it in again.
        for pair in sorted(PAIRS - self.zones):
            latest, deadline = self.probes[pair].latest, promises.deadline(self.changed[pair])
            if latest["io"] > max(start, deadline) and latest["connected"] < deadline:
                self.hosts[pair.host].disconnect(pair.subsystem)

    def repair(self) -> None:
        """Brings back what a scenario has left down, and audits the whole."""
        def has_all_nodes(host: Host) -> bool:
            return host.count_discovery_connections() == len(self.lab.nodes)

        self.admin.revive()
        if not self.target.has_agent():
            raise Stuck("the agent has ended by itself")
        self.confirm()
        self.audit()
        for host in self.hosts.values():
            wait_for(functools.partial(has_all_nodes, host), f"connection of {host.name} to every node", PATIENCE,
                     pause=0.3)

    def return_lost_disks(self) -> None:
        """As an operator would, so that the drill can go on after a violation."""
        for host in self.hosts.values():
            with contextlib.suppress(Stuck):
                host.connect_all(self.admin.running()[0].ip)
