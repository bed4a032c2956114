"""Reads, writes and failover beside a build of the last release, in alternating runs."""
import contextlib
import signal
import time
from statistics import median

import rig
from support import release
from support.cluster import BUILD, port, wait_for

CLIENTS = 16


def report(label, unit, pairs):
    ratios = [ours / theirs for ours, theirs in pairs]
    print(f"{label}: {median(ours for ours, _ in pairs):.0f} {unit}, {median(ratios):.2f} times the last "
          f"release ({min(ratios):.2f} to {max(ratios):.2f})")


def write_gap(cluster, number):
    """From a signal for the leader to the next acknowledged write, in ms."""
    leader, follower = cluster.leader(), cluster.followers()[0]
    start = time.monotonic()
    leader.process.send_signal(number)
    wait_for(lambda: follower.request("POST", "/v1/subsystems", port("probe")).status // 100 == 2)
    gap = (time.monotonic() - start) * 1000
    leader.kill()
    leader.start()
    cluster.sync()
    time.sleep(0.5)  # for the links to be dialled again
    return gap


@contextlib.contextmanager
def both(count, core=None):
    with rig.cluster(count, core, BUILD) as ours, rig.cluster(count, core, release.build()) as theirs:
        yield ours, theirs


def last_release(options):
    def pairs(measure, count=options.pairs):
        return [[measure(it) for it in clusters] for _ in range(count)]

    def writes(clients):
        return lambda it: rig.rate("register", clients, it.followers()[0].nvme, options.seconds, core=None)[0]

    with both(1, rig.SERVER_CORE) as clusters:
        for cluster in clusters:
            rig.populate(cluster[0], 200, 1000)
        for mode in ("read", "visit"):
            report(f"{mode}s", "a second", pairs(lambda it: rig.rate(mode, CLIENTS, it[0].nvme, options.seconds)[0]))
    with both(3) as clusters:
        # Elections wait a random time, so only the medians are compared.
        for label, number in (("killed", signal.SIGKILL), ("silent", signal.SIGSTOP)):
            gaps = pairs(lambda it: write_gap(it, number), 2 * options.pairs + 1)
            ours, theirs = map(median, zip(*gaps))
            print(f"write gap after a {label} leader: {ours:.0f} ms, {ours / theirs:.2f} times the last release")
        report("registrations by one client", "a second", pairs(writes(1)))
        report(f"registrations by {CLIENTS} clients", "a second", pairs(writes(CLIENTS)))
