"""Fabrics of every shape, at a size and at ten times that: what each route costs, in CPU time and memory."""
import contextlib
import http.client
import json
import threading
import time
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import rig
from support import nvme
from support.cluster import nqn, port, wait_for
from support.zoning import host, subsystem

CAP = ["prlimit", f"--data={1 << 30}"]
RATIO_MAX = 15
# Less than this is the cost of any request, and noise.
FLOOR_MS = 3
GROUP, ACTIVE = "/v1/zoning/config/g0", "/v1/zoning/active/g0"


class Fabric(NamedTuple):
    hosts: int
    ports: list
    groups: list  # of lists of zones, each a list of members
    alias: list = []
    zoning: bool = True


def hosts(count):
    return [host(nqn(f"h{i}")) for i in range(count)]


def subsystems(count):
    return [subsystem(nqn(f"s{i}")) for i in range(count)]


def address(i):
    return f"10.{i >> 16}.{i >> 8 & 255}.{i & 255}"


def ports(count):
    return [port(f"s{i}", address(i + 1)) for i in range(count)]


def pairs(count):
    return [[*it] for it in zip(hosts(count), subsystems(count))]


# Each has the smaller of its two sizes.
SHAPES = {
    "one large zone": (500, lambda n: Fabric(n, ports(n), [[hosts(n) + subsystems(n)]])),
    "one alias in many zones": (150, lambda n: Fabric(
        n // 8, ports(n), [[[{"alias": "a"}, it] for it in subsystems(n)]], hosts(n // 8))),
    "one host in many zones": (1000, lambda n: Fabric(1, ports(n), [[[*hosts(1), it] for it in subsystems(n)]])),
    "one host in many groups": (300, lambda n: Fabric(1, ports(n), [[[*hosts(1), it]] for it in subsystems(n)])),
    "shared and own zones": (400, lambda n: Fabric(n, ports(2 * n), [[
        hosts(n) + subsystems(n), *map(list, zip(hosts(n), subsystems(2 * n)[n:]))]])),
    "many groups": (300, lambda n: Fabric(n, ports(n), [[it] for it in pairs(n)])),
    "many ports of one NQN": (500, lambda n: Fabric(
        10, [port("s0", address(i + 1)) for i in range(n)], [[[it, *subsystems(1)] for it in hosts(10)]])),
    "members by address": (500, lambda n: Fabric(1, ports(n), [[
        [host(ip="127.0.0.1" if i == 0 else address(100000 + i)), subsystem(ip=address(i + 1))] for i in range(n)]])),
    "zoning off": (500, lambda n: Fabric(n, ports(n), [pairs(n)], zoning=False)),
}


def plan_of(fabric, *more):
    return {"aliases": [{"name": "a", "members": fabric.alias}], "zonegroups": [
        {"name": f"g{g}", "zones": [{"name": f"z{z}", "members": [*members, *more], "fabric_enforced": True}
                                    for z, members in enumerate(zones)]} for g, zones in enumerate(fabric.groups)]}


def send(node, method, path, body=None, token=None, **query):
    """Without the tests' check against the OpenAPI document, which takes longer than the node."""
    with contextlib.closing(http.client.HTTPConnection(*node.api, timeout=300)) as connection:
        connection.request(method, f"{path}?{urlencode(query)}".replace("=True", "=true"),
                           body if isinstance(body, (bytes, type(None))) else json.dumps(body),
                           {"Authorization": f"Bearer {token or node.cluster.token}"})
        answer = connection.getresponse()
        return answer.status, answer.read()


def steps(fabric):
    """Each is a name, and the arguments of a request. They follow one another."""
    first, other, new = nqn("h0"), nqn("s0"), host(nqn("new"))
    edit = "/v1/zoning/aliases/a/members" if fabric.alias else GROUP + "/zones/z0/members"
    activate = ("POST", GROUP + "/activate", None, {"force": True})
    yield "preview the plan", "POST", "/v1/plan", plan_of(fabric), {"activate": True, "dry_run": True}
    yield "apply the plan", "POST", "/v1/plan", plan_of(fabric), {"activate": True}
    for name, path, query in (
            ("doctor", "/v1/doctor", {}), ("view", "/v1/view", {"host": first}),
            ("explain", "/v1/view", {"host": nqn("stranger"), "subsystem": other}),
            ("who-sees", "/v1/who-sees", {"subsystem": other}), ("where-used", "/v1/where-used", {"nqn": first}),
            ("export", "/v1/plan", {}), ("nftables", "/v1/zoning/nftables", {}), ("configured group", GROUP, {}),
            ("active group", ACTIVE, {}), ("groups", "/v1/zoning/config", {}), ("aliases", "/v1/zoning/aliases", {}),
            ("subsystems", "/v1/subsystems", {}), ("hosts", "/v1/hosts", {}), ("names", "/v1/names", {}),
            ("unzoned hosts", "/v1/hosts", {"unzoned": True}), ("registrants", "/v1/registrants", {}),
            ("connections", "/v1/connections", {}), ("delivery", "/v1/delivery", {}), ("metrics", "/metrics", {}),
            ("audit of a host", "/v1/audit", {"host": first}), ("backup", "/v1/backup", {})):
        yield name, "GET", path, None, query
    yield "add a host", "POST", edit, new, {}
    yield "diff", "GET", ACTIVE + "/diff", None, {}
    yield "preview that", "POST", GROUP + "/activate", None, {"dry_run": True}
    yield "activate that", *activate
    yield "an old generation", "GET", ACTIVE, None, {"generation": 1}
    yield "undo", "POST", ACTIVE + "/rollback", {"configured": True}, {"force": True}
    yield "add a subsystem", "POST", GROUP + "/zones/z0/members", subsystem(nqn("late")), {}
    yield "activate it", *activate
    yield "add its port", "POST", "/v1/subsystems", port("late"), {}
    yield "add a second path", "POST", "/v1/subsystems", port("s0", "192.0.2.9"), {}
    yield "remove a port", "DELETE", "/v1/subsystems/1", None, {"force": True}
    yield "change every zone", "POST", "/v1/plan", plan_of(fabric, subsystem(nqn("late"))), {
        "activate": True, "force": True}
    yield "deactivate", "DELETE", ACTIVE, None, {"force": True}


@contextlib.contextmanager
def registered(fabric):
    """A node under the cap, with the fabric's ports and its hosts connected."""
    with rig.cluster(1, prefix=CAP) as cluster:
        node = cluster[0]
        for start in range(0, len(fabric.ports), 2000):
            assert send(node, "POST", "/v1/subsystems", fabric.ports[start:start + 2000])[0] == 201
        with rig.load("hold", fabric.hosts, node.nvme) as crowd:
            rig.wait_held(crowd, fabric.hosts)
            wait_for(lambda: node.metric("cdcd_host_entries") >= fabric.hosts, "the hosts' entries", 60)
            node.configure(zoning_enabled=fabric.zoning)
            yield node


def cpu_ms(node):
    return time.clock_gettime(~node.process.pid << 3 | 2) * 1000


def settle(node):
    """What a request sets off, such as events and snapshots, must not count for the next."""
    def is_idle():
        before = cpu_ms(node)
        time.sleep(0.05)
        return cpu_ms(node) - before < 5

    wait_for(is_idle, "an idle node", 120)


def measure(fabric):
    costs = {}
    with registered(fabric) as node:
        for name, method, path, body, query in steps(fabric):
            settle(node)
            Path(f"/proc/{node.process.pid}/clear_refs").write_text("5")
            body, before = body and json.dumps(body).encode(), cpu_ms(node)
            status, answer = send(node, method, path, body, **query)
            assert status < 300 or (name, status) == ("nftables", 409), (name, answer)
            costs[name] = max(cpu_ms(node) - before, FLOOR_MS), rig.memory_mib(node, "VmHWM"), len(answer)
        node.stop()
        node.start()
        costs["start"] = cpu_ms(node), rig.memory_mib(node, "VmHWM"), 1
    return costs


def shapes(options):
    for label, (size, make) in SHAPES.items():
        small, large = measure(make(size)), measure(make(10 * size))
        ratios = {name: [a / max(b, 1) for a, b in zip(large[name], small[name])] for name in small}
        print(f"{label}, {size} and {10 * size}: up to {max(it[1] for it in large.values()):.0f} MiB")
        for name, (cpu, memory, answer) in ratios.items():
            verdict = "" if max(cpu, memory) <= RATIO_MAX else "  as the answer" if answer > RATIO_MAX else "  TOO MUCH"
            print(f"  {name:<20}{large[name][0]:8.0f} ms {cpu:6.1f} times; memory {memory:4.1f} times, "
                  f"answer {answer:5.1f} times{verdict}")


def longest_ms(action, seconds):
    longest, end = 0, time.monotonic() + seconds
    while time.monotonic() < end:
        longest = max(longest, rig.timed(action))
        time.sleep(0.02)
    return 1000 * longest


def beside_viewers(node, fabric, seconds):
    """Eight viewers go through every question. A write is timed until a host's page shows it."""
    def ask(offset):
        for turn in range(offset, 100000):
            if closed.is_set():
                return
            _, method, path, body, query = questions[turn % len(questions)]
            send(node, method, path, body, token, **query)

    def write():
        serial.append(port(f"w{len(serial)}"))
        assert send(node, "POST", "/v1/subsystems", serial[-1])[0] == 201

    token = node.call("POST", "/v1/tokens", {"name": "viewer", "role": "viewer"})["token"]
    questions = [it for it in steps(fabric) if it[1] == "GET" or it[4].get("dry_run")]
    questions[0] = (*questions[0][:3], json.dumps(plan_of(fabric, subsystem(nqn("s1")))).encode(), questions[0][4])
    closed, serial, waits = threading.Event(), [], []
    with nvme.Host(node.nvme, nqn("watcher")).start() as watcher:
        threads = [threading.Thread(target=ask, args=(3 * it,)) for it in range(8)] + [
            threading.Thread(target=lambda: waits.append(longest_ms(lambda: watcher.command(0x18), seconds)))]
        for thread in threads:
            thread.start()
        writes = longest_ms(write, seconds)
        closed.set()
        for thread in threads:
            thread.join()
    return waits[0], writes


def viewers(options):
    for label, (size, make) in SHAPES.items():
        fabric = make(10 * size)
        with registered(fabric) as node:
            assert send(node, "POST", "/v1/plan", plan_of(fabric), activate=True)[0] == 200
            settle(node)
            print("%s: a Keep Alive waits up to %.0f ms, and a write %.0f ms"
                  % (label, *beside_viewers(node, fabric, 5 * options.seconds)))
