"""What a registration waits while three nodes work on a large ZoneGroup."""
import contextlib
import functools
import json
import math
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import rig

ZONES, ENTRIES = 20000, 100000


def upkeep(cluster):
    """A stream of registrations brings checkpoints and snapshots, and each node takes digests meanwhile."""
    def snapshots():
        return min(node.metric("cdcd_snapshots_taken_total") for node in cluster)

    delays, taken = [node.loop_delays() for node in cluster], snapshots()
    with rig.load("register", 4, cluster[0].nvme, first=2 * ZONES, flags=["-n", 2000]):
        while snapshots() == taken:
            for node in cluster:
                node.get("/v1/cluster/digest")
    late = sum((node.loop_delays() - before for before, node in zip(delays, cluster)), Counter())
    print(f"checkpoints, digests and a snapshot: {late[math.inf] - late[0.025]} of {late[math.inf]} ticks came over "
          f"25 ms late, none over {rig.longest_stall_ms(Counter(), late):.0f}")
    cluster.wait_agreed()


def bulk(_):
    def request(method, path, body=None, node=1, **options):
        return functools.partial(cluster[node].call, method, path, body and json.dumps(body).encode(), **options)

    def watch(label, *requests):
        delays = [node.loop_delays() for node in cluster]
        with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
            ddcs = [stack.enter_context(rig.load("register", 1, node.nvme, first=ZONES + place, flags=["-r", 100]))
                    for place, node in enumerate(cluster)]
            time.sleep(0.3)
            for ask in ddcs:
                ask()
            seconds = rig.timed(lambda: list(pool.map(lambda it: it(), requests)))
            cluster.sync()
            time.sleep(0.3)
            counts = [ask() for ask in ddcs]
        assert all(it["done"] and not it["failures"] for it in counts), counts
        stall = max(rig.longest_stall_ms(before, node.loop_delays()) for before, node in zip(delays, cluster))
        print(f"{label}: {seconds:.1f} s, longest of {sum(it['done'] for it in counts)} registrations "
              f"{max(it['longest_wait'] for it in counts) * 1000:.0f} ms, longest stall under {stall:.0f} ms")

    group = "/v1/zoning/config/fabric"
    with rig.cluster(3) as cluster:
        rig.populate(cluster[0], ZONES, ENTRIES)
        cluster.sync()
        watch(f"replacing {ZONES} zones", request("PUT", group, rig.zones(ZONES, ENTRIES, shift=1)))
        watch("previewing them", request("POST", group + "/activate", dry_run=True))
        watch("activating them", request("POST", group + "/activate", force=True))
        watch("all three in a plan", request(
            "POST", "/v1/plan", {"zonegroups": [{"name": "fabric", **rig.zones(ZONES, ENTRIES, shift=2)}]},
            activate=True, force=True))
        watch("replacing them through two nodes at once",
              *(request("PUT", group, rig.zones(ZONES, ENTRIES, shift=3 + it), node=it) for it in (0, 1)))
        upkeep(cluster)
