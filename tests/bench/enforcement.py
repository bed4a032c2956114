"""The agent on a target with 1,000 subsystems and 1,000 hosts."""
import time
from pathlib import Path
from statistics import median

import rig
from support.cluster import nqn, wait_for
from support.targets import Agent, Nvmet, Spdk
from support.zoning import host, subsystem

SIZE, IDLE_SECONDS = 1000, 30


def cpu_seconds(process):
    return sum(int(it.read_text().split()[0]) for it in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def change_seconds(node, target, turn):
    """From the start of the activation to the host being on the list."""
    name, newcomer = nqn(f"s{turn}"), nqn(f"new{turn}")
    node.call("PUT", f"/v1/zoning/config/fabric/zones/new{turn}", {"members": [host(newcomer), subsystem(name)]})
    start = time.monotonic()
    node.call("POST", "/v1/zoning/config/fabric/activate")
    wait_for(lambda: newcomer in target.hosts(name))
    return time.monotonic() - start


def measure(kind, options):
    def enforced():
        return node.metric('cdcd_agent_subsystems{state="enforced"}') == SIZE

    with rig.cluster(1) as cluster:
        node, target = cluster[0], kind(cluster.dir)
        node.activate("fabric", rig.zones(SIZE, SIZE))
        for number in range(SIZE):
            target.export(nqn(f"s{number}"))
        node.approve(nqn("target"))
        started = Agent(cluster.dir, target, [node], ["--enforce"]).start()
        try:
            first = rig.timed(lambda: wait_for(enforced, "the lists", 120))
            said = len(started.log().splitlines())
            changes = [time.sleep(0.7) or change_seconds(node, target, turn) for turn in range(options.pairs)]
            wait_for(enforced)
            told = len(started.log().splitlines()) - said
            before = cpu_seconds(started.process)
            time.sleep(IDLE_SECONDS)
            idle = (cpu_seconds(started.process) - before) / IDLE_SECONDS
        finally:
            started.end()
            target.close()
    print(f"{kind.__name__}: all lists in {first:.1f} s; one change in {median(changes) * 1000:.0f} ms, at most "
          f"{max(changes) * 1000:.0f}; {told / options.pairs:.0f} edit for each; idle at {idle:.2%} of a core")


def agent(options):
    for kind in (Nvmet, Spdk):
        measure(kind, options)
