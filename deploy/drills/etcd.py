"""The write gap of Debian's etcd after a leader kill, on its defaults and in the same namespaces."""
import base64
import functools
import random
import time
from pathlib import Path

from drills import history
from drills.clients import Rest, wait_for
from drills.lab import Machine
from drills.workload import Client, Crowd

# A put that was passed to a dead leader hangs for seconds. Giving up early favours etcd.
PUT_TIMEOUT = 0.1


def writer(crowd: Crowd, machine: Machine) -> Client:
    rest, word = Rest(machine.ip, 2379, timeout=PUT_TIMEOUT), base64.b64encode(b"drill").decode()
    while True:
        start = time.monotonic()
        rest.call("POST", "/v3/kv/put", {"key": word, "value": word})
        crowd.record("put", machine.name, start)
        yield 0.005


def leads(machine: Machine) -> bool:
    status = Rest(machine.ip, 2379).call("POST", "/v3/maintenance/status", {})
    return bool(status.get("leader") == status["header"]["member_id"])


def write_gaps(directory: Path, trials: int, dice: random.Random) -> list[float]:
    machines, crowd, gaps = [Machine(directory, number) for number in (1, 2, 3)], Crowd(), []

    def start(it: Machine) -> None:
        it.spawn("etcd", "--name", it.name, "--data-dir", it.dir, "--initial-cluster",
                 ",".join(f"{other.name}=http://{other.ip}:2380" for other in machines),
                 *(f"--{flag}-urls=http://{it.ip}:{port}" for flag, port in (
                     ("listen-peer", 2380), ("initial-advertise-peer", 2380),
                     ("listen-client", 2379), ("advertise-client", 2379))))

    try:
        for machine in machines:
            start(machine)
            crowd.keep_running(functools.partial(writer, crowd, machine))
        for _ in range(trials):
            crowd.wait_for_write([it.name for it in machines])
            time.sleep(0.5 + dice.random())
            leader = wait_for(lambda: [it for it in machines if leads(it)], "leader of etcd")[0]
            began = time.monotonic()
            leader.end()
            crowd.wait_for_write([it.name for it in machines if it is not leader])
            gaps.append(history.longest_gap((it["end"] for it in crowd.events), began, time.monotonic()))
            start(leader)
    finally:
        crowd.closed.set()
        for machine in machines:
            machine.end()
    return gaps
