"""What an administrator does through the REST API. Each step goes on through a change of leader."""
import itertools
import signal
from pathlib import Path
from typing import Any, Callable, Iterable

from drills.clients import wait_for
from drills.fabric.guest import AGENT, PAIRS, PATIENCE, SUBSYSTEMS, Pair, host_nqn, subsystem_nqn
from drills.lab import Lab, Node

CONFIGURED, ACTIVE = "/v1/zoning/config/fabric", "/v1/zoning/active/fabric"
UNCONFIRMED = ("yet to confirm", "has not confirmed")


class Admin:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.turns = lab, itertools.count()
        self.frozen: list[Node] = []

    def running(self) -> list[Node]:
        return [it for it in self.lab.nodes if it.process and it not in self.frozen]

    def insist(self, step: Callable[[Node], Any], what: str) -> Any:
        """Tries the nodes that run in turn, until the step gives something."""
        nodes = self.running()

        def attempt() -> Any:
            return step(nodes[next(self.turns) % len(nodes)])

        return wait_for(attempt, what, PATIENCE, pause=0.05)

    def admit_agent(self) -> None:
        self.insist(lambda node: node.call("PATCH", "/v1/settings", {"register_nqns": [AGENT]}), "setting")

    def activate(self, pairs: Iterable[Pair]) -> None:
        zones = [{"name": str(it), "members": [{"role": "host", "nqn": host_nqn(it.host)},
                                               {"role": "subsystem", "nqn": subsystem_nqn(it.subsystem)}]}
                 for it in sorted(pairs)]
        self.insist(lambda node: node.call("PUT", CONFIGURED, {"zones": zones}), "edit of the zones")
        self.change(set(pairs), "activation", CONFIGURED + "/activate")

    def undo(self, expected: Iterable[Pair]) -> None:
        self.change(set(expected), "undo", ACTIVE + "/rollback", {"configured": True})

    def change(self, pairs: set[Pair], what: str, path: str, body: object = None) -> None:
        """A request whose answer was lost may have applied, and a second undo would go further back."""
        def is_active(node: Node) -> bool:
            zones = node.call("GET", ACTIVE)["zones"] if node.call("GET", "/v1/zoning/active")["items"] else []
            return {it for it in PAIRS if any(zone["name"] == str(it) for zone in zones)} == pairs

        self.insist(lambda node: is_active(node) or node.call("POST", path + "?force=true", body), what)
        self.insist(is_active, f"effect of the {what}")

    def wait_for_confirmation(self) -> None:
        """The agent confirms all its subsystems at once, but one that has drifted does not show it."""
        def is_confirmed(node: Node) -> bool:
            entries = node.call("GET", "/v1/subsystems")["items"]
            return (len(entries) == len(SUBSYSTEMS)
                    and any(it.get("enforcement") in ("enforced", "pending") for it in entries)
                    and not any(text in it.get("enforcement_detail", "") for it in entries for text in UNCONFIRMED))

        self.insist(is_confirmed, "confirmation by the agent")

    def wait_for_agent(self, waiting: bool) -> None:
        """Until it waits for an approval, or does not."""
        def has_it(node: Node) -> bool:
            return bool(node.call("GET", f"/v1/agents/{AGENT}")["waiting"]) == waiting

        self.insist(has_it, "request for approval" if waiting else "end of the agent's wait for approval")

    def wait_until_late(self) -> None:
        """Until hosts have been given a path that the agent has not confirmed."""
        self.insist(lambda node: node.call("GET", f"/v1/agents/{AGENT}")["late"], "end of the wait for the agent")

    def approve(self) -> None:
        self.insist(lambda node: not node.call("GET", f"/v1/agents/{AGENT}")["waiting"]
                    or [node.call("POST", f"/v1/agents/{AGENT}/approve")], "approval")

    def timeline(self, pair: Pair) -> Any:
        path = f"/v1/timeline?limit=10000&host={host_nqn(pair.host)}&subsystem={subsystem_nqn(pair.subsystem)}"
        return self.insist(lambda node: node.call("GET", path), "timeline")

    def back_up(self) -> Path:
        path = self.lab.dir / "backup.db"
        path.write_bytes(self.insist(lambda node: node.call("GET", "/v1/backup"), "backup"))
        return path

    def restore(self, backup: Path) -> None:
        self.kill(*self.lab.nodes)
        self.lab.start("--restore", backup)

    def kill(self, *nodes: Node) -> None:
        for node in nodes:
            node.end()
        self.frozen = [it for it in self.frozen if it not in nodes]

    def freeze(self, *nodes: Node) -> None:
        for node in nodes:
            node.send(signal.SIGSTOP)
        self.frozen += nodes

    def revive(self) -> None:
        for node in self.frozen:
            node.send(signal.SIGCONT)
        self.frozen = []
        for node in self.lab.nodes:
            if not node.process:
                node.start()
        for node in self.lab.nodes:
            node.wait_ready()
