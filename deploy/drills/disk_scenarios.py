"""Faults of disks. Each hurts the cluster, waits, and repairs it."""
import re
import signal

from drills.clients import wait_for
from drills.fault import Fault
from drills.lab import MIN_FREE_MIB

# The last digit of an address that hosts are given.
SERVED = re.compile(rb"198\.51\.100\.1\d\d")


def power_cut(fault: Fault) -> None:
    """all nodes, or one, lose what they have not synced"""
    victims = fault.nodes if fault.dice.random() < 0.7 else [fault.either]
    for node in victims:
        node.send(signal.SIGSTOP)
    for node in victims:
        node.disk.cut_power()
    fault.kill(*victims)
    for node in victims:
        node.disk.restore_power()
    fault.hold()
    for node in victims:
        node.start()


def flipped_bit(fault: Fault) -> None:
    """a bit flips in any file of a node that runs, or is down"""
    def flip() -> bool:
        files = sorted(it for it in victim.data.rglob("*") if it.is_file() and "damaged" not in it.parts)
        if aimed:
            files = [it for it in files if SERVED.search(it.read_bytes())]
        path = dice.choice(files)
        with path.open("r+b") as file:
            if not (content := file.read().rstrip(b"\0")):
                return False
            served = [it.end() - 1 for it in SERVED.finditer(content)] * aimed
            at = dice.choice(served) if served else dice.randrange(len(content))
            file.seek(at)
            file.write(bytes([content[at] ^ 1 << dice.randrange(1 if served else 8)]))
        fault.note = f"{path.relative_to(victim.data)} at {at}"
        return True

    victim, dice = fault.new_either, fault.dice
    aimed, running = dice.random() < 0.4, dice.random() < 0.5
    fault.silenced = fault.cut_off = [victim]
    if not running:
        victim.end()
    wait_for(flip, "file to damage")
    fault.hold()
    # A start reads every file. Damage that nothing had read yet would add to that of later faults.
    victim.restart()


def full_disk(fault: Fault) -> None:
    """a node's disk runs low, then fills up"""
    victim = fault.new_either
    fault.silenced = fault.cut_off = [victim]
    for level, leave_mib in ((1, MIN_FREE_MIB // 2), (2, MIN_FREE_MIB // 16)):
        victim.disk.fill(leave_mib << 10)
        wait_for(lambda: victim.metric("cdcd_disk_low") >= level, "warning of a low disk")
        fault.hold(0)
    victim.disk.fill()
    fault.hold()
    victim.disk.make_room()


def full_in_snapshot(fault: Fault) -> None:
    """a disk with no reserve fills up while its node takes a snapshot, or is sent one"""
    victim, sent = fault.new_follower, fault.dice.random() < 0.5
    fault.silenced = fault.cut_off = [victim]
    fault.note = "the leader's" if sent else "its own"
    victim.end()
    if sent:
        victim.drop(inbound=True)
        fault.hold_for_snapshots(2)
    victim.start("--min-free-mib", 0)
    wait_for(lambda: bool(victim.call("GET", "/healthz" if sent else "/readyz")), "start")
    victim.disk.fill(leave_kib=fault.dice.randrange(128))
    victim.drop()
    fault.hold_for_snapshots(1)
    victim.disk.make_room()
    if fault.dice.random() < 0.5:
        victim.wait_ready()
    victim.restart()


def no_inodes(fault: Fault) -> None:
    """a node can make no more files"""
    victim = fault.new_either
    fault.silenced = fault.cut_off = [victim]
    victim.disk.use_up_inodes()
    fault.hold_for_snapshots(1)
    if fault.dice.random() < 0.5:
        victim.restart()
        fault.hold()
    victim.disk.make_room()


def hung_disk(fault: Fault) -> None:
    """the leader's disk stops answering"""
    victim = fault.new_follower if fault.leader.is_old else fault.leader
    fault.silenced = fault.cut_off = [victim]
    victim.disk.hang()
    fault.hold()
    victim.disk.resume()


def rollback(fault: Fault) -> None:
    """a node is put back from a recent copy, or from one of its first moments"""
    victim, copy = fault.new_either, fault.lab.dir / "copy"
    fault.silenced = fault.cut_off = [victim]
    if fault.dice.random() < 0.5:
        copy, fault.note = victim.first_copy, "first copy"
    else:
        victim.save_copy(copy)
        fault.hold()
    fault.kill(victim)
    # By then the others hold all that it forgets. Raft could not survive it otherwise.
    fault.hold()
    victim.put_back(copy)
    victim.start()


ALL = (power_cut, flipped_bit, full_disk, full_in_snapshot, no_inodes, hung_disk, rollback)
