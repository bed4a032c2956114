"""
Each scenario starts with all nodes up, and with a pair to zone and several to unzone. The drill
brings back the nodes that it leaves down, and audits the disks.
"""
import time
from pathlib import Path
from typing import Callable

from drills.clients import wait_for
from drills.fabric.fabric import Fabric
from drills.fabric.guest import PAIRS, PATIENCE, Pair
from drills.fabric.verdict import Promises
from drills.lab import Node


def zone(fabric: Fabric) -> None:
    """a host is zoned, and gets its disk by the discovery event"""
    fabric.zone()


def unzone(fabric: Fabric) -> None:
    """a host is unzoned while it writes"""
    fabric.unzone()


def zone_or_unzone(fabric: Fabric) -> None:
    (zone if fabric.toss() else unzone)(fabric)


def undo(fabric: Fabric) -> None:
    """a grant or a revocation takes effect, and is undone"""
    before = fabric.zones
    zone_or_unzone(fabric)
    fabric.audit()
    fabric.change(before, fabric.admin.undo)


def undo_in_grace(fabric: Fabric) -> None:
    """a revocation is undone within the grace period, and the host notices nothing"""
    before, pair = fabric.zones, fabric.unzone()
    fabric.change(before, fabric.admin.undo)
    fabric.confirm()
    promises = Promises(fabric.events[:])
    if promises.is_undone_in_time(promises.spans(str(pair), "unzone")[-1]):
        fabric.outlast_grace()
    else:
        # On a busy machine the undo can come too late, and then only a revocation has a sure outcome.
        fabric.notes.append("too late")
        fabric.change(before - {pair})


def save(fabric: Fabric) -> None:
    """the target's configuration is saved, with a host that the agent has added"""
    fabric.zone()
    fabric.save()


def reboot(fabric: Fabric) -> None:
    """the target shuts down, and boots with a configuration from before a grant and a revocation"""
    fabric.outdate_saved()
    fabric.reboot(clean=True)


def power_cut(fabric: Fabric) -> None:
    """the same after SIGKILL for the target's QEMU"""
    fabric.outdate_saved()
    fabric.reboot(clean=False)


def lose_nodes(fabric: Fabric, *nodes: Node, freeze: bool | None = None) -> None:
    freeze = fabric.toss() if freeze is None else freeze
    fabric.notes.append(f"{'freeze' if freeze else 'kill'} {','.join(it.name for it in nodes)}")
    (fabric.admin.freeze if freeze else fabric.admin.kill)(*nodes)


def reboot_alone(fabric: Fabric) -> None:
    """either of these while all nodes are down"""
    fabric.outdate_saved()
    lose_nodes(fabric, *fabric.lab.nodes)
    fabric.reboot()
    fabric.audit()


def reboot_in_grace(fabric: Fabric) -> None:
    """the target reboots within a grace period, at times with all nodes down"""
    fabric.unzone()
    if fabric.toss():
        lose_nodes(fabric, *fabric.lab.nodes)
    fabric.reboot()
    fabric.audit()


def agent_kill(fabric: Fabric) -> None:
    """SIGKILL for the agent; a host is zoned meanwhile, and may be refused before it is allowed"""
    pair = fabric.choose(PAIRS - fabric.zones)
    fabric.target.stop_agent()
    fabric.change(fabric.zones | {pair})
    if fabric.toss():
        fabric.notes.append("late")
        fabric.admin.wait_until_late()
    fabric.target.start_agent()


def restart_agent(fabric: Fabric) -> None:
    """It is back before the grace period ends, or after."""
    fabric.target.stop_agent()
    time.sleep(fabric.dice.choice([0, fabric.grace]))
    fabric.target.start_agent()


def agent_kill_in_grace(fabric: Fabric) -> None:
    """SIGKILL for the agent within a grace period"""
    fabric.unzone()
    restart_agent(fabric)


def agent_kill_alone(fabric: Fabric) -> None:
    """the same while all nodes are down"""
    fabric.unzone()
    lose_nodes(fabric, *fabric.lab.nodes)
    restart_agent(fabric)
    fabric.audit()


def lose_one_node(fabric: Fabric, freeze: bool) -> None:
    if fabric.toss():
        address = wait_for(fabric.target.agents_node, "connection of the agent", PATIENCE)
        lose_nodes(fabric, *(it for it in fabric.lab.nodes if it.ip == address), freeze=freeze)
    else:
        lose_nodes(fabric, fabric.lab.nodes[0], freeze=freeze)
        fabric.target.stop_agent()
        fabric.target.start_agent()
    zone_or_unzone(fabric)
    fabric.audit()


def node_freeze(fabric: Fabric) -> None:
    """SIGSTOP for the agent's node, or for the first in its list as it starts; the zones change"""
    lose_one_node(fabric, freeze=True)


def node_kill(fabric: Fabric) -> None:
    """the same with SIGKILL"""
    lose_one_node(fabric, freeze=False)


def cluster_loss(fabric: Fabric) -> None:
    """SIGSTOP or SIGKILL for all nodes within a grace period, which must run out without them"""
    fabric.unzone()
    lose_nodes(fabric, *fabric.lab.nodes)
    fabric.audit()


def go_back(fabric: Fabric, backup: Path, its_zones: frozenset[Pair], with_reboot: bool = False) -> None:
    """The history has no change until the approval, so the target must stay as it was until then."""
    fabric.admin.restore(backup)
    fabric.admin.wait_for_agent(waiting=True)
    if with_reboot:
        fabric.reboot()
    fabric.outlast_grace()
    fabric.audit()
    if fabric.toss():
        fabric.notes.append("approve")
        granted = its_zones - fabric.zones
        fabric.change(its_zones, lambda _: fabric.admin.approve())
        # The zones have not changed, so only the grant shows that the agent has heard of the approval.
        for pair in granted:
            fabric.wait_for_disk(pair)
    else:
        fabric.notes.append("activate again")
        fabric.admin.activate(fabric.zones)
        fabric.admin.wait_for_agent(waiting=False)


def restore(fabric: Fabric) -> None:
    """a backup from before a grant and a revocation is restored, and then approved or overruled"""
    backup, zones = fabric.admin.back_up(), fabric.zones
    fabric.swap()
    fabric.audit()
    go_back(fabric, backup, zones)


def everything(fabric: Fabric) -> None:
    """within a grace period the agent, all nodes and the target fail; then an old backup is restored"""
    backup, zones = fabric.admin.back_up(), fabric.zones
    fabric.save()
    fabric.swap()
    fabric.target.stop_agent()
    lose_nodes(fabric, *fabric.lab.nodes)
    fabric.reboot()
    fabric.audit()
    go_back(fabric, backup, zones, with_reboot=fabric.toss())


SCENARIOS: dict[str, Callable[[Fabric], None]] = {it.__name__.replace("_", "-"): it for it in (
    zone, unzone, undo, undo_in_grace, save, reboot, power_cut, reboot_alone, reboot_in_grace, agent_kill,
    agent_kill_in_grace, agent_kill_alone, node_freeze, node_kill, cluster_loss, restore, everything)}
