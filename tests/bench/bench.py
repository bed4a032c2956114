"""The benchmarks. docs/performance.md explains each figure."""
import argparse
import contextlib
import json
import time
from statistics import median

import rig
from against_etcd import failover, writes
from against_spdk import peer, security
from bulk import bulk
from enforcement import agent
from full_size import scale, soak, switch_off
from last_release import last_release
from limits import limits
from log_store import log_store
from moving import moving
from real_target import real_target
from shapes import shapes, viewers
from support import contract, nvme
from support.cluster import nqn, port
from support.zoning import host, subsystem

HOSTS, ENTRIES, CLIENTS = 20000, 100000, 16


def share_of_floor(label, address, floor, options):
    def run(it):
        before, start = rig.idle_seconds(), time.monotonic()
        rate, entries = rig.rate(mode, CLIENTS, it, options.seconds)
        assert entries == 8, "each host must see 8 entries"
        elapsed = time.monotonic() - start
        return rate, *((now - then) / elapsed for now, then in zip(rig.idle_seconds(), before))

    for mode in ("read", "visit"):
        pairs = [(run(address), run(floor)) for _ in range(options.pairs)]
        shares = [ours[0] / least[0] for ours, least in pairs]
        # A core that the machine slows down shows as idle time on the other.
        _, clients, server = map(median, zip(*(least for _, least in pairs)))
        print(f"{label}: {median(ours[0] for ours, _ in pairs):.0f} {mode}s/s, "
              f"{median(shares):.0%} of the floor ({min(shares):.0%} to {max(shares):.0%}), "
              f"under which the clients' core idles {clients:.0%} and the server's {server:.0%}")


def speed(options):
    with rig.floor() as floor:
        for entries in (8, 1000, ENTRIES):
            with rig.cluster(1, rig.SERVER_CORE) as cluster:
                rig.populate(cluster[0], max(entries // 5, CLIENTS), entries)
                share_of_floor(f"{entries} entries", cluster[0].nvme, floor, options)


def fan_out(address, options):
    times = []
    with rig.load("hold", 10000, address,
                  core=rig.CLIENT_CORE) as crowd, nvme.Host(address, nvme.DDC).start() as ddc:
        for turn in range(options.pairs):
            rig.wait_held(crowd, 10000)
            time.sleep(0.5)  # for their last event requests to arrive
            start = time.monotonic()
            assert ddc.dim([nvme.entry(nqn("shared"))], task=turn % 2).status == 0
            time.sleep(1)
            counts = crowd()
            assert counts["events"] == 10000, counts
            times.append(counts["last_event"] - start)
    return median(times) * 1000


def small_changes(hosts, entries):
    """The server's CPU time in microseconds for an entry, and for a zone, that one host sees."""
    def round_cost(count, change):
        before = node.metric("process_cpu_seconds_total")
        for turn in range(count):
            change(turn)
        return (node.metric("process_cpu_seconds_total") - before) / count * 1e6

    def cost(count, change):
        """A round is short, so a scrub or a snapshot that falls into one would count for much."""
        return median(round_cost(count, change) for _ in range(5))

    def rezone(group):
        def change(turn):
            node.call("PUT", f"/v1/zoning/config/{group}/zones/own",
                      {"members": [host(nqn("h0")), subsystem(nqn("own")), subsystem(nqn(f"s{turn}"))]})
            node.call("POST", f"/v1/zoning/config/{group}/activate", force=True)
        return change

    with rig.cluster(1) as cluster:
        node = cluster[0]
        rig.populate(node, hosts, entries)
        node.activate("small", {"zones": [{"name": "own",
                                           "members": [host(nqn("h0")), subsystem(nqn("own"))]}]})
        with rig.load("hold", hosts // 3, node.nvme) as crowd:
            rig.wait_held(crowd, hosts // 3)
            ddc = node.ddc()
            return (cost(1000, lambda turn: ddc.dim([nvme.entry(nqn("own"))], task=turn % 2)),
                    cost(100, rezone("small")), cost(100, rezone("fabric")))


def events(options):
    with rig.floor() as floor:
        least = fan_out(floor, options)
    with rig.cluster(1, rig.SERVER_CORE) as cluster:
        cluster[0].activate("g", {"zones": [{"name": "z", "members": [
            subsystem(nqn("shared")), *(host(nqn(f"h{i}")) for i in range(10000))]}]})
        ours = fan_out(cluster[0].nvme, options)
    print(f"an event for 10000 hosts: {ours:.0f} ms, {ours / least:.2f} times the floor")
    for label, large, small in zip(("an entry", "a zone in a small ZoneGroup",
                                    "a zone in the one large ZoneGroup"),
                                   small_changes(HOSTS, ENTRIES),
                                   small_changes(HOSTS // 100, ENTRIES // 100)):
        print(f"changing {label}: {large:.0f} us of CPU, "
              f"{large / small:.1f} times that in a hundredth of the fabric")


def preview_cost(options):
    """Of one changed zone, in a ZoneGroup of HOSTS zones and in one of a hundredth."""
    def prepare(hosts):
        node = stack.enter_context(rig.cluster(1))[0]
        rig.populate(node, hosts, 5 * hosts)
        node.call("PUT", "/v1/zoning/config/fabric/zones/z0",
                  {"members": [host(nqn("h0")), subsystem(nqn("s99"))]})
        return node

    def cost(node, count=300):
        before = node.metric("process_cpu_seconds_total")
        for _ in range(count):
            preview = node.call("POST", "/v1/zoning/config/fabric/activate", dry_run=True)
            assert (preview["paths_gained"], preview["paths_lost"]) == (1, 8)
        return (node.metric("process_cpu_seconds_total") - before) / count * 1e6

    with contextlib.ExitStack() as stack:
        nodes = prepare(HOSTS), prepare(HOSTS // 100)
        pairs = [[cost(node) for node in nodes] for _ in range(options.pairs)]
    print(f"previewing one zone among {HOSTS}: {median(large for large, _ in pairs):.0f} us of CPU, "
          f"{median(large / small for large, small in pairs):.2f} times that among {HOSTS // 100}")


def plan_waits():
    """Every step but the last changes every zone, and takes a path from each connected host."""
    def watch(label, shift, status, **options):
        def send():
            assert node.request("POST", "/v1/plan", plan, activate=True, **options).status == status

        plan = json.dumps({"zonegroups": [{"name": "fabric", **rig.zones(HOSTS, ENTRIES, shift)}]}).encode()
        probe()
        seconds = rig.timed(send)
        time.sleep(1)
        print(f"a plan of {HOSTS} zones, {label}: {seconds:.1f} s, "
              f"longest wait of a host {probe()['longest_wait'] * 1000:.0f} ms")

    with rig.cluster(1) as cluster, rig.load("hold", 1000, cluster[0].nvme) as crowd:
        node = cluster[0]
        rig.add_entries(node, ENTRIES)
        rig.wait_held(crowd, 1000)
        with rig.load("probe", 1, node.nvme, first=HOSTS) as probe:
            watch("all new", 0, 200)
            watch("previewed", 1, 200, dry_run=True)
            watch("refused by the guard", 1, 409)
            watch("refused after it was logged", 1, 412, force=True, preview="0" * 16)
            watch("applied", 1, 200, force=True)
            watch("with nothing to change", 1, 200)
            probe()
            seconds = rig.timed(lambda: node.call("PATCH", "/v1/settings", {"zoning_enabled": False},
                                                  dry_run=True))
            print(f"previewing zoning off for 1000 hosts: {seconds:.1f} s, "
                  f"longest wait of a host {probe()['longest_wait'] * 1000:.0f} ms")
        print(f"highest memory {rig.memory_mib(node, 'VmHWM'):.0f} MiB")


def changes(options):
    preview_cost(options)
    plan_waits()


def growth(_):
    def measure(hosts, entries):
        with rig.cluster(1, None) as cluster:
            node = cluster[0]
            rig.add_entries(node, entries)
            node.call("PUT", "/v1/zoning/config/fabric", rig.zones(hosts, entries))
            seconds = rig.timed(lambda: node.call("POST", "/v1/zoning/config/fabric/activate"))
            figures = {"activation, s": seconds,
                       "memory after it, MiB": rig.memory_mib(node, "VmHWM")}
            node.call("POST", "/v1/subsystems", port("last"))
            node.stop()
            figures.update({"start-up, s": rig.timed(node.start),
                            "memory at start-up, MiB": rig.memory_mib(node, "VmHWM"),
                            "catch-up, s": rig.timed(cluster.new_node().start),
                            "memory at catch-up, MiB": rig.memory_mib(cluster[1], "VmHWM")})
            return figures

    pairs = [(measure(HOSTS, ENTRIES), measure(HOSTS // 10, ENTRIES // 10)) for _ in range(3)]
    for label in pairs[0][0]:
        print(f"{label}: {median(it[0][label] for it in pairs):.2f}, "
              f"{median(whole[label] / tenth[label] for whole, tenth in pairs):.1f} times that of a tenth")


if __name__ == "__main__":
    contract.check = lambda *_: None
    parts = {it.__name__: it for it in (speed, peer, security, scale, soak, failover, writes, bulk, events, changes,
                                        growth, shapes, viewers, limits, switch_off, moving, agent, real_target,
                                        last_release, log_store)}
    parser = argparse.ArgumentParser("tests/bench/run", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)} (default: all but soak)")
    parser.add_argument("--peer", metavar="ADDR:PORT", help="another discovery controller on loopback, which "
                        f"runs on core {rig.SERVER_CORE} and shows 8 entries to each of {nqn('h0')} to h15")
    parser.add_argument("--peer-entries", type=int, default=1000, metavar="N",
                        help="how many it holds in all (default: 1000)")
    parser.add_argument("--peer-pid", type=int, metavar="PID",
                        help="if it polls: its process, which is paused while the others use its core")
    parser.add_argument("--spdk", metavar="PROGRAM", help="SPDK's nvmf_tgt or spdk_tgt, for the part security")
    parser.add_argument("--etcd", action="append", metavar="PROGRAM",
                        help="an etcd to compare with; can be repeated (default: Debian's)")
    parser.add_argument("--minutes", type=float, default=30, help="of the part soak (default: 30)")
    parser.add_argument("--pairs", type=int, default=7, help="alternating runs (default: 7)")
    parser.add_argument("--seconds", type=float, default=1, help="of each run (default: 1)")
    given = parser.parse_args()
    if set(given.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for name in given.parts or [it for it in parts if it != "soak"]:
        print(f"== {name}")
        parts[name](given)
