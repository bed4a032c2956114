"""What the benchmarks start: clusters with a made-up fabric, the floor and the load generator."""
import contextlib
import json
import math
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from support.cluster import BUILD, Cluster, fresh_network, nqn, port, wait_for
from support.zoning import host, subsystem

GRACE_SECONDS = 10
SERVER_CORE, CLIENT_CORE = sorted(os.sched_getaffinity(0))[-1], min(os.sched_getaffinity(0))


def on_core(core):
    return [] if core is None else ["taskset", "--cpu-list", str(core)]


@contextlib.contextmanager
def process(*words, **options):
    with subprocess.Popen(list(map(str, words)), **options) as started:
        try:
            yield started
        finally:
            started.kill()


@contextlib.contextmanager
def paused(pid):
    with contextlib.ExitStack() as stack:
        if pid:
            os.kill(pid, signal.SIGSTOP)
            stack.callback(os.kill, pid, signal.SIGCONT)
        yield


@contextlib.contextmanager
def load(mode, clients, *addresses, first=0, core=None, flags=(), build=BUILD):
    """Gives a function that returns the counts since it was last called."""
    def ask(line=""):
        print(line, file=started.stdin, flush=True)
        return json.loads(started.stdout.readline())

    with process(*on_core(core), build / "tests/bench/load", *flags, mode, clients, first,
                 *(f"{ip}:{number}" for ip, number in addresses), text=True, stdin=subprocess.PIPE,
                 stdout=subprocess.PIPE) as started:
        yield ask


def rate(mode, clients, address, seconds, first=0, core=CLIENT_CORE, flags=()):
    with load(mode, clients, address, first=first, core=core, flags=flags) as ask:
        time.sleep(0.2)
        start = ask()["time"]
        time.sleep(seconds)
        counts = ask()
    assert counts["done"] and not counts["failures"], counts
    return counts["done"] / (counts["time"] - start), counts["entries"]


def idle_seconds():
    """Of the clients' core and of the server's."""
    lines = {it.split()[0]: it.split() for it in Path("/proc/stat").read_text().splitlines()}
    return [int(lines[f"cpu{core}"][4]) / os.sysconf("SC_CLK_TCK") for core in (CLIENT_CORE, SERVER_CORE)]


def wait_held(ask, count):
    wait_for(lambda: time.sleep(0.1) or ask("read")["held"] == count, "the hosts", 180)


@contextlib.contextmanager
def floor(core=SERVER_CORE):
    address = (f"{fresh_network()}.1", 8009)
    with process(*on_core(core), BUILD / "tests/bench/floor", "%s:%d" % address):
        wait_for(lambda: socket.create_connection(address).close() or True)
        yield address


@contextlib.contextmanager
def scratch():
    """On a real disk."""
    with tempfile.TemporaryDirectory(prefix="cdcd-bench.", dir="/var/tmp") as directory:
        yield Path(directory)


@contextlib.contextmanager
def cluster(count, core=None, build=BUILD, prefix=()):
    with scratch() as directory:
        made = Cluster(directory, election_ms=None)
        made.build = build
        try:
            for _ in range(count):
                made.new_node().prefix = [*prefix, *on_core(core)]
                made[-1].start()
            made.grow(0)[0].configure(list_own_entries=False, presence_grace_seconds=GRACE_SECONDS)
            yield made
        finally:
            for node in made.running():
                node.kill()


def add_entries(node, count):
    for start in range(0, count, 2000):
        node.call("POST", "/v1/subsystems", [port(f"s{i}") for i in range(start, min(start + 2000, count))])


def zones(hosts, entries, shift=0, first=0):
    """A zone for each host, with eight subsystems."""
    return {"zones": [{"name": f"z{i}", "members": [host(nqn(f"h{i}")), *(
        subsystem(nqn(f"s{(8 * i + k + shift) % entries}")) for k in range(8))]} for i in range(first, first + hosts)]}


def populate(node, hosts, entries):
    add_entries(node, entries)
    node.activate("fabric", zones(hosts, entries))


def memory_mib(node, field="VmRSS"):
    return int(Path(f"/proc/{node.process.pid}/status").read_text().split(field + ":")[1].split()[0]) / 1024


def longest_stall_ms(before, after):
    """The bound of the highest bucket of the loop's delays that has grown."""
    late = after - before
    return 1000 * min(bound for bound in late if late[bound] == late[math.inf])


def timed(action):
    start = time.monotonic()
    action()
    return time.monotonic() - start
