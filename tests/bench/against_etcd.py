"""Durable writes and failover beside three etcd nodes. Both run on their defaults, and have the same clients."""
import contextlib
import json
import random
import signal
import subprocess
import time
import urllib.request
from statistics import median

import rig
from support.cluster import fresh_network, wait_for

# etcd holds a put that went to a lost leader for seconds, so the client gives up early and sends another.
PATIENCE = 0.02
CLIENTS = (1, 16, 256)


class EtcdNode:
    def __init__(self, program, directory, ip, ips):
        self.ip, self.address, self.process = ip, (ip, 2379), None
        self.words = [program, f"--name={ip}", f"--data-dir={directory / ip}",
                      "--initial-cluster=" + ",".join(f"{it}=http://{it}:2380" for it in ips),
                      f"--listen-peer-urls=http://{ip}:2380", f"--initial-advertise-peer-urls=http://{ip}:2380",
                      f"--listen-client-urls=http://{ip}:2379", f"--advertise-client-urls=http://{ip}:2379"]

    def spawn(self):
        self.process = subprocess.Popen(self.words, stderr=subprocess.DEVNULL)

    def start(self):
        self.spawn()
        wait_for(lambda: self.status().get("leader"), "etcd")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def status(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.ip}:2379/v3/maintenance/status", b"{}", timeout=5) as answer:
            return json.load(answer)

    def leads(self):
        status = self.status()
        return status.get("leader") == status["header"]["member_id"]


class Etcd:
    mode = "etcd"

    def __init__(self, program):
        self.program = program
        self.name = "etcd " + subprocess.check_output([program, "--version"], text=True).split()[2]

    @contextlib.contextmanager
    def running(self):
        """Gives a function that returns the leader, and a follower's address."""
        def roles():
            leader = wait_for(lambda: next(filter(EtcdNode.leads, nodes), None), "etcd's leader")
            return leader, next(it.address for it in nodes if it is not leader)

        network = fresh_network()
        ips = [f"{network}.{n}" for n in (1, 2, 3)]
        with rig.scratch() as directory, contextlib.ExitStack() as stack:
            nodes = [EtcdNode(self.program, directory, ip, ips) for ip in ips]
            for node in nodes:
                node.spawn()
                stack.callback(node.kill)
            yield roles


class Cdcd:
    mode, name = "register", "cdcd"

    @contextlib.contextmanager
    def running(self):
        with rig.cluster(3) as cluster:
            cluster[0].configure(max_entries_per_entity=200000)
            yield lambda: (cluster.leader(), cluster.followers()[0].nvme)


def rivals(options):
    return [Etcd(it) for it in options.etcd or ["etcd"]]


def writes(options):
    def rates(system):
        with system.running() as roles:
            return {clients: rig.rate(system.mode, clients, roles()[1], 2 * options.seconds, 1000 * clients, None)[0]
                    for clients in CLIENTS}

    others = rivals(options)
    runs = [[rates(it) for it in (Cdcd(), *others)] for _ in range(options.pairs)]
    for clients in CLIENTS:
        print(f"{clients} clients: {median(run[0][clients] for run in runs):.0f} registrations/s")
        for place, other in enumerate(others, 1):
            ratios = [run[0][clients] / run[place][clients] for run in runs]
            print(f"  {median(ratios):.1f} times {other.name} ({min(ratios):.1f} to {max(ratios):.1f})")


def write_gap(system, roles, number):
    """The longest time between two acknowledged writes, in ms, around a signal for the leader."""
    def writes_again():
        counts.append(ask())
        return counts[-1]["last_done"] > sent + 0.1

    (leader, follower), counts = roles(), []
    with rig.load(system.mode, 1, follower, flags=["-p", PATIENCE]) as ask:
        wait_for(lambda: ask()["done"], "a first write")
        time.sleep(0.3 + random.random() / 5)  # for the links, and for any phase of the heartbeat
        ask()
        sent = time.monotonic()
        leader.process.send_signal(number)
        wait_for(writes_again, "the next write")
    leader.kill()
    leader.start()
    return 1000 * max(it["longest_gap"] for it in counts)


def failover(options):
    signals, gaps = {"silent": signal.SIGSTOP, "killed": signal.SIGKILL}, {}
    systems = [Cdcd(), *rivals(options)]
    for system in systems:
        with system.running() as roles:
            for label, number in signals.items():
                gaps[system, label] = [write_gap(system, roles, number) for _ in range(2 * options.pairs + 1)]
    for (system, label), found in gaps.items():
        ratio = median(gaps[systems[0], label]) / median(found)
        print(f"{system.name}, {label} leader: a write gap of {median(found):.0f} ms, at most {max(found):.0f}"
              + (f"; cdcd's is {ratio:.3f} of that" if system is not systems[0] else ""))
