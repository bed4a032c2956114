"""What the agent's tests share: names, zones, and the states that the CDC shows."""
import json

import pytest

from support.cluster import nqn, wait_for
from support.nvme import HOST
from support.targets import AGENT, Nvmet, Spdk
from support.zoning import document, host, subsystem

A, B, WEB, OLD = map(nqn, ("a", "b", "web", "old"))
ENFORCE = ("--enforce", "--grace", 0)
both = pytest.mark.parametrize("kind", [Nvmet, Spdk])


def zones(**wanted):
    """A zone for each subsystem, with those hosts."""
    return document(**{name: [subsystem(nqn(name)), *map(host, hosts)] for name, hosts in wanted.items()})


def zone(node, **wanted):
    node.activate("g", zones(**wanted), force=True)


def state(node, name=A):
    return next((it.get("enforcement") for it in node.items("/v1/subsystems", nqn=name)), None)


def detail(node, name=A):
    return node.items("/v1/subsystems", nqn=name)[0].get("enforcement_detail", "")


def wait_state(node, wanted, name=A):
    wait_for(lambda: state(node, name) == wanted, f"{name} to be {wanted}")


def wait_hosts(agent, wanted, name=A):
    wait_for(lambda: agent.target.hosts(name) == set(wanted), f"{name} to allow {wanted}")


def started(agent, *names):
    for name in names or [A]:
        agent.target.export(name)
    agent.start()
    wait_for(lambda: state(agent.nodes[0], (names or [A])[-1]) not in (None, "pending"))
    return agent


def enforced(agent, **wanted):
    """Zones those hosts, and returns once the target has exactly them."""
    zone(agent.nodes[0], **wanted)
    for name, hosts in wanted.items():
        wait_hosts(agent, hosts, nqn(name))
        wait_state(agent.nodes[0], "enforced", nqn(name))
    return agent


def waiting(node):
    return wait_for(lambda: node.get(f"/v1/agents/{AGENT}")["waiting"], "a change to wait")


def differences(node):
    return {(it["subsystem"], it["host"], it["difference"]) for it in node.get(f"/v1/agents/{AGENT}")["differences"]}


def restore(node, backup, make_cluster):
    """A new node in its place, once the agent has found it."""
    node.stop()
    restored = make_cluster(network=node.cluster.network).new_node()
    restored.flags += ["--restore", backup] if backup else []
    restored.start()
    if not backup:
        restored.approve(AGENT)
    wait_for(lambda: restored.items("/v1/agents"))
    return restored


def ask_as_agent(link):
    """Sends a brief report, a detailed one and a question, whatever the answers."""
    report = {"target": "nvmet", "enforce": True, "subsystems": {A: {"state": "drifted", "detail": "x"}},
              "waiting": {"id": "0" * 16, "reason": "x", "hosts": 1, "sample": [{"host": HOST, "subsystem": A}]}}
    detailed = {**report, "close_open": True, "hosts": [HOST], "omitted": 0, "acted": 2,
                "subsystems": {A: {"state": "open", "detail": "x", "differences": {"missing": [0]}}},
                "actions": [[1, "allow", A, HOST], [2, "close", A, ""]]}
    for message in ({"revision": 1, "report": report}, {"report": detailed}, {"planned": [B]}):
        text = json.dumps(message).encode()
        link.command(0xC1, (1,), data=text + b" " * (-len(text) % 4))
    link.get_log(0xC1, 64)
