"""One node with every quota used up, and then the largest requests. It must not end, and must refuse quickly."""
import contextlib
import itertools
import json
import time
from concurrent.futures import ThreadPoolExecutor

import rig
from shapes import send
from support import nvme
from support.cluster import nqn, port, wait_for
from support.zoning import document, host

ENTRIES, STEP = 250000, 2000
CAP = ["prlimit", f"--data={3 << 30}"]


def long_nqn(kind, number):
    return nqn(f"{kind}{number:0190}")


def fill(node, label, attempt):
    """Repeats attempt, which returns whether it was taken."""
    for turn in itertools.count():
        start = time.monotonic()
        if not attempt(turn):
            break
    print(f"{label}: refused after {turn} requests, in {time.monotonic() - start:.2f} s; "
          f"{rig.memory_mib(node):.0f} MiB, at most {rig.memory_mib(node, 'VmHWM'):.0f}")


def fill_all(node):
    def takes(*request, **query):
        status, answer = send(node, *request, **query)
        assert status < 300 or status == 409, answer
        return status < 300

    def register(turn, make, **header):
        with node.host(nvme.DDC, cattr=0x18) if header else node.ddc(nqn(f"array{turn}")) as link:
            return link.dim([make(turn * STEP + it) for it in range(STEP)], eid=link.nqn, **header).status == 0

    def zone(turn):
        path = f"/v1/zoning/config/g{turn}"
        zones = {f"z{it}": [host(long_nqn("m", (turn * 100 + it) * 100 + k)) for k in range(100)] for it in range(100)}
        return takes("PUT", path, document(**zones)) and takes("POST", f"{path}/activate")

    node.configure(max_subsystem_entries=ENTRIES, max_host_entries=ENTRIES, max_entries_per_entity=ENTRIES,
                   trusted_ddc_nqns=[nvme.DDC])
    fill(node, "attributes", lambda turn: register(turn, lambda it: nvme.entry(
        long_nqn("a", it), f"10.0.0.{turn + 1}", attributes=[nvme.attribute(0xFFFF, b"x" * 4000)])))
    fill(node, "subsystem entries", lambda turn: takes("POST", "/v1/subsystems", [
        port(long_nqn("s", turn * STEP + it), symbolic_name="x" * 250) for it in range(STEP)]))
    fill(node, "host entries", lambda turn: register(turn, lambda it: nvme.host_entry(long_nqn("h", it), "10.1.0.1"),
                                                     etype=3))
    fill(node, "zones", zone)
    fill(node, "names", lambda turn: takes("POST", "/v1/plan", {"names": [
        {"nqn": long_nqn("n", it), "name": f"n{it:063}"} for it in range(turn * 10000, (turn + 1) * 10000)]}))


def limits(_):
    with rig.cluster(1, prefix=CAP) as cluster, contextlib.ExitStack() as stack:
        node = cluster[0]
        rig.wait_held(stack.enter_context(rig.load("hold", 15000, node.nvme)), 15000)
        fill_all(node)
        empty = json.dumps({"subsystems": [{}] * (8 << 20)}, separators=(",", ":")).encode()
        requests = [("POST", "/v1/plan", empty)] * 2 + [("GET", it) for it in ("/v1/plan", "/v1/doctor", "/v1/backup")]
        with ThreadPoolExecutor(len(requests)) as pool:
            statuses = [it[0] for it in pool.map(lambda it: send(node, *it), requests)]
        print(f"two bodies of empty objects, an export, doctor and a backup at once: {statuses}; "
              f"at most {rig.memory_mib(node, 'VmHWM'):.0f} MiB")
        node.kill()
        seconds = rig.timed(lambda: wait_for(node.spawn().is_ready, "the start", 300))
        print(f"a start: {seconds:.0f} s, at most {rig.memory_mib(node, 'VmHWM'):.0f} MiB")
