"""As many hosts as the protocol has controller ids for. A process may open 20,000 files, hence five nodes."""
import contextlib
import time
from collections import Counter

import rig
from support import release
from support.cluster import BUILD, nqn, wait_for

NODES, HOSTS, ENTRIES, GROUP = 5, 65000, 250000, 6500
CROWDS = 5


def total(cluster, name):
    return sum(node.metric(name) for node in cluster.running())


def loop_delays(nodes):
    return sum((node.loop_delays() for node in nodes), Counter())


def connection_memory():
    """On fresh nodes, which have no freed memory to use again. The second has the state, and no connection."""
    with rig.cluster(2) as cluster:
        rig.add_entries(cluster[0], 8)
        cluster[0].configure(zoning_enabled=False)
        cluster.sync()
        before = [rig.memory_mib(it) for it in cluster]
        with rig.load("join", 10000, cluster[0].nvme) as crowd:
            rig.wait_held(crowd, 10000)
            cluster.sync()
            here, elsewhere = [(rig.memory_mib(it) - then) * 1024 / 10000 for it, then in zip(cluster, before)]
    print(f"an idle connection takes {here - elsewhere:.1f} KiB on its node, and its host's registration "
          f"{elsewhere:.1f} KiB on every node")


@contextlib.contextmanager
def fabric(hosts, entries, build=BUILD):
    with rig.cluster(NODES, build=build) as cluster:
        cluster[0].configure(max_subsystem_entries=ENTRIES)
        rig.add_entries(cluster[0], entries)
        for first in range(0, hosts, GROUP):
            cluster[0].activate(f"g{first}", rig.zones(GROUP, entries, first=first))
        cluster.sync()
        yield cluster


@contextlib.contextmanager
def power_up(hosts, addresses):
    """Gives the crowds, and the seconds until the last host had read its page."""
    size, start = hosts // CROWDS, time.monotonic()
    with contextlib.ExitStack() as stack:
        crowds = [stack.enter_context(rig.load("join", size, *addresses, first=first))
                  for first in range(0, hosts, size)]
        for crowd in crowds:
            rig.wait_held(crowd, size)
        yield crowds, max(crowd()["last_done"] for crowd in crowds) - start


@contextlib.contextmanager
def probed(addresses):
    """A host that is connected to each sends Keep Alives all the while. Gives a function for their longest wait."""
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(rig.load("probe", 1, it, first=HOSTS)) for it in addresses]
        for probe in probes:
            rig.wait_held(probe, 1)
        yield lambda: 1000 * max(probe()["longest_wait"] for probe in probes)


def floor_seconds():
    with contextlib.ExitStack() as stack:
        floors = [stack.enter_context(rig.floor(None)) for _ in range(NODES)]
        longest_wait = stack.enter_context(probed(floors))
        seconds = stack.enter_context(power_up(HOSTS, floors))[1]
        print(f"the floor's power-up: {seconds:.1f} s, longest wait of a host {longest_wait():.0f} ms")
    return seconds


@contextlib.contextmanager
def watched(label, nodes):
    with probed([it.nvme for it in nodes]) as longest_wait:
        term, delays, start = nodes[0].metric("cdcd_raft_term"), loop_delays(nodes), time.monotonic()
        yield
        seconds = time.monotonic() - start
        time.sleep(1)
        wait = longest_wait()
    print(f"{label}: {seconds:.1f} s, longest stall under {rig.longest_stall_ms(delays, loop_delays(nodes)):.0f} ms, "
          f"longest wait of a host {wait:.0f} ms, {nodes[0].metric('cdcd_raft_term') - term:.0f} elections, "
          f"highest memory so far {max(rig.memory_mib(it, 'VmHWM') for it in nodes):.0f} MiB")


def write_until_snapshots(cluster):
    taken = {node: node.metric("cdcd_snapshots_taken_total") for node in cluster.running()}
    writer = cluster.leader()
    for _ in range(1000):
        # Repeats fill the log, and leave the fabric at its size.
        rig.add_entries(writer, ENTRIES // 10)
        if all(node.metric("cdcd_snapshots_taken_total") > count for node, count in taken.items()):
            return
    raise AssertionError("no snapshot was taken")


def lose_the_leader(cluster, crowds):
    victim = cluster.leader()
    with watched("the leader is killed, and its hosts register elsewhere", cluster.followers()):
        victim.kill()
        time.sleep(0.5)
        for crowd in crowds:
            rig.wait_held(crowd, HOSTS // CROWDS)
    refused = total(cluster, 'cdcd_nvme_connects_refused_total{cause="no_controller_id"}')
    print(f"  {refused:.0f} of them were refused for want of a controller id")
    return victim


def hosts_with_ncc(node):
    return sum(it["ncc"] for it in node.items("/v1/hosts") if it["source"] == "host")


def administer(cluster, nodes):
    with watched("a backup", nodes):
        nodes[0].get("/v1/backup")
    with watched("the replicas are compared", nodes):
        cluster.wait_agreed()
    with watched("listing everything", nodes):
        nodes[0].items("/v1/subsystems")
        flagged = hosts_with_ncc(nodes[0])
    expired = total(cluster, 'cdcd_nvme_disconnects_total{cause="keep_alive_expired"}')
    print(f"  so far {expired:.0f} keep-alives have expired, and {flagged} registered hosts have NCC")


def scale(_):
    connection_memory()
    with fabric(HOSTS // 10, ENTRIES // 10) as cluster, power_up(HOSTS // 10, [it.nvme for it in cluster]) as ran:
        tenth = ran[1]
    least = floor_seconds()
    with fabric(HOSTS, ENTRIES) as cluster, contextlib.ExitStack() as stack:
        with watched("power-up", cluster.nodes):
            crowds, seconds = stack.enter_context(power_up(HOSTS, [it.nvme for it in cluster]))
        print(f"  {HOSTS} hosts took {seconds:.1f} s: {seconds / least:.2f} times the floor, and "
              f"{seconds / tenth:.1f} times a tenth of them; a node holds {max(map(rig.memory_mib, cluster)):.0f} MiB")
        victim = lose_the_leader(cluster, crowds)
        nodes = cluster.running()
        with watched("its grace period ends", nodes):
            wait_for(lambda: any("silent too long" in it.log() for it in nodes), "the leader to say so")
            cluster.sync()
        with watched("writes until each node has taken a snapshot", nodes):
            write_until_snapshots(cluster)
        with watched("the dead node catches up from a snapshot", nodes):
            victim.spawn()
            wait_for(victim.is_ready, "it to be ready", 120)
        print(f"  its own memory rose to {rig.memory_mib(victim, 'VmHWM'):.0f} MiB")
        administer(cluster, nodes)
        with watched("all hosts are switched off, and their grace period ends", nodes):
            stack.close()
            time.sleep(2 * rig.GRACE_SECONDS)
        print(f"  {hosts_with_ncc(nodes[0])} registered hosts have NCC")


def time_timelines(node):
    slowest = max(rig.timed(lambda: node.get("/v1/timeline", **{kind: nqn(name)}))
                  for kind, name in (("host", "h0"), ("host", f"h{HOSTS - 1}"), ("subsystem", "s0")))
    print(f"  a timeline takes up to {slowest * 1000:.0f} ms")


def switch_off(_):
    """The first and the last step of the part scale, with a small fabric, and then with the last release."""
    for build in (BUILD, release.build()):
        with fabric(HOSTS // 10, ENTRIES // 10, build) as cluster, contextlib.ExitStack() as stack:
            seconds = stack.enter_context(power_up(HOSTS, [it.nvme for it in cluster]))[1]
            print(f"{build.name}: {HOSTS} hosts took {seconds:.1f} s to power up")
            time.sleep(rig.GRACE_SECONDS)
            if build == BUILD:
                time_timelines(cluster[0])
            with watched("  all are switched off", cluster.nodes):
                stack.close()
                time.sleep(3)


def soak(options):
    """Both cores are kept full: with hosts that visit and register, new zones, and the snapshots that these cause."""
    hosts, entries = 20000, 100000
    with rig.cluster(3) as cluster, contextlib.ExitStack() as stack:
        rig.populate(cluster[0], hosts, entries)
        addresses = [it.nvme for it in cluster]
        rig.wait_held(stack.enter_context(rig.load("join", 15000, *addresses)), 15000)
        visits = stack.enter_context(rig.load("visit", 16, *addresses))
        term, snapshots = cluster[0].metric("cdcd_raft_term"), total(cluster, "cdcd_snapshots_taken_total")
        idle, start, rounds, registered = sum(rig.idle_seconds()), time.monotonic(), 0, 0
        while time.monotonic() - start < 60 * options.minutes:
            rounds += 1
            # The same names come again in each round, so that the registry stays within its limits.
            with rig.load("register", 16, *addresses, first=hosts, flags=["-n", 2000]) as ddcs:
                cluster[rounds % 3].activate("fabric", rig.zones(hosts, entries, shift=rounds), force=True)
                time.sleep(10)
                registered += ddcs()["done"]
        seconds = time.monotonic() - start
        print(f"{cluster[0].metric('cdcd_raft_term') - term:.0f} elections in {seconds / 60:.0f} minutes, with the "
              f"cores idle for {(sum(rig.idle_seconds()) - idle) / seconds / 2:.1%}: {visits()['done']} visits, "
              f"{registered} registrations, {rounds} times {hosts} new zones, and "
              f"{total(cluster, 'cdcd_snapshots_taken_total') - snapshots:.0f} snapshots")
        print(f"a follower's longest time without word from its leader: "
              f"{max(it.metric('cdcd_leader_silence_max_seconds') for it in cluster) * 1000:.0f} ms")
