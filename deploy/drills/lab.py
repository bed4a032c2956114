"""Nodes in network namespaces on one bridge, and the means to hurt them."""
import email.utils
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import Any, NamedTuple

from drills.clients import TIMEOUT, Rest, wait_for
from drills.disks import Disk, run

NETWORK = "192.0.2"
ROUTER = f"{NETWORK}.254"
DISK_MIB, MIN_FREE_MIB = 192, 32


class Equipment(NamedTuple):
    nodes: int
    program: Path
    last_release: Path | None  # founds the cluster, and stays on one node until upgrade_all
    own_disks: bool
    own_clocks: bool

    @property
    def cdcctl(self) -> Path:
        return Path(os.environ["CDCD_BUILD"]) / "cdcctl/cdcctl"


def build_network(count: int) -> None:
    """The drill's clients are on the bridge, so they reach every node whatever the nodes suffer."""
    run("mount", "-t", "tmpfs", "none", "/run")
    run("ip", "-batch", "-", text=f"link set lo up\nlink add lan up type bridge\n"
                                  f"address add {ROUTER}/24 dev lan")
    for n in range(1, count + 1):
        run("ip", "-batch", "-",
            text=f"netns add n{n}\nlink add n{n} up master lan type veth peer eth0 netns n{n}")
        run("ip", "-netns", f"n{n}", "-batch", "-",
            text=f"link set lo up\nlink set eth0 up\naddress add {NETWORK}.{n}/24 dev eth0")


class Machine:
    """One namespace, with one process in it."""

    def __init__(self, directory: Path, number: int) -> None:
        self.name, self.ip = f"n{number}", f"{NETWORK}.{number}"
        self.dir, self.log = directory / self.name, directory / f"{self.name}.log"
        self.dir.mkdir(parents=True)
        self.process: subprocess.Popen[bytes] | None = None

    def spawn(self, *words: object) -> None:
        """Not by ip-netns, whose copy of the mounts would keep the other nodes' disks powered."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(["nsenter", f"--net=/run/netns/{self.name}", *map(str, words)],
                                            stdout=log, stderr=log, stdin=subprocess.DEVNULL, process_group=0)

    def send(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def end(self, number: int = signal.SIGKILL) -> None:
        self.send(number)
        if self.process:
            self.process.wait(30)
        self.process = None

    def has_died(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    def last_words(self) -> str:
        return self.log.read_text(errors="replace").splitlines()[-1]

    def drop(self, inbound: bool = False, outbound: bool = False, percent: int = 100) -> None:
        """Drops packets from or to the other nodes, without a word to either end."""
        def chain(hook: str, side: str) -> str:
            return (f"chain {hook} {{ type filter hook {hook} priority 0; ip {side} {NETWORK}.1-{NETWORK}.9 "
                    f"numgen random mod 1000 <= {percent * 10 - 1} drop; }}\n")

        run("ip", "netns", "exec", self.name, "nft", "-f", "-", text="flush ruleset\ntable ip drill {\n"
            + chain("input", "saddr") * inbound + chain("postrouting", "daddr") * outbound + "}\n")

    def throttle(self, kbit: int | None) -> None:
        """Limits what the other nodes send it. None lifts the limit."""
        device = f"dev {self.name}"
        run("tc", "-batch", "-", text=f"qdisc del {device} root" if kbit is None else (
            f"qdisc add {device} root handle 1: htb\n"
            f"class add {device} parent 1: classid 1:1 htb rate {kbit}kbit quantum 1500\n"
            f"filter add {device} parent 1: protocol ip u32 match ip dport 8011 0xffff flowid 1:1"))


class Node(Machine):
    def __init__(self, lab: "Lab", number: int) -> None:
        super().__init__(lab.dir, number)
        self.lab, self.clock, self.certificate = lab, self.dir / "clock", self.dir / "api.crt"
        self.data, self.first_copy = self.dir / "data", self.dir / "first-copy"
        self.is_old = lab.equipment.last_release is not None
        self.flags: tuple[object, ...] = ()
        self.step_clock(0)
        if lab.equipment.own_disks:
            self.disk = Disk(self.dir / "drive", DISK_MIB)
            self.data = self.disk.path / "data"

    def start(self, *more: object) -> None:
        has = self.lab.equipment
        preload = [f"LD_PRELOAD={path}" for path in Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")]
        self.spawn("env", *(preload if has.own_clocks else []), f"FAKETIME_TIMESTAMP_FILE={self.clock}",
                   "FAKETIME_CACHE_DURATION=1", "FAKETIME_DONT_FAKE_MONOTONIC=1",
                   has.last_release if self.is_old else has.program, "--data-dir", self.data,
                   "--name", self.name, "--nvme-listen", f"{self.ip}:8009", "--api-listen", f"{self.ip}:8010",
                   "--peer-listen", f"{self.ip}:8011", "--no-mdns", "--snapshot-entries", 300,
                   "--min-free-mib", MIN_FREE_MIB, *self.flags, *more)

    def restart(self, *more: object, how: int = signal.SIGKILL) -> None:
        self.end(how)
        self.start(*more)

    def start_empty(self, *flags: object) -> None:
        shutil.rmtree(self.data, ignore_errors=True)
        self.flags = flags
        self.start()

    def start_joining(self, member: "Node") -> None:
        self.start_empty("--join", f"{member.ip}:8011", "--cluster-key-file", self.lab.key)

    def finish_joining(self) -> None:
        """Clients keep this first certificate, so they notice if the node ever shows another."""
        wait_for(lambda: bool(shutil.copy(self.data / "api.crt", self.certificate)), "certificate")
        self.wait_ready()
        self.save_copy(self.first_copy)

    def save_copy(self, to: Path) -> None:
        """As a snapshot of its virtual machine's disk would."""
        assert self.process
        shutil.rmtree(to, ignore_errors=True)
        self.send(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        shutil.copytree(self.data, to)
        self.send(signal.SIGCONT)

    def put_back(self, copy: Path) -> None:
        shutil.rmtree(self.data)
        shutil.copytree(copy, self.data)
        run("sync", "--file-system", self.data)

    def rest(self, timeout: float = TIMEOUT) -> Rest:
        return Rest(self.ip, 8010, self.certificate, self.lab.token, timeout)

    def call(self, method: str, path: str, body: object = None) -> Any:
        rest = self.rest()
        try:
            return rest.call(method, path, body)
        finally:
            rest.close()

    def metric(self, name: str) -> float:
        return next(float(line.split()[1]) for line in self.call("GET", "/metrics").splitlines()
                    if line.startswith(name + " "))

    def wait_ready(self) -> None:
        wait_for(lambda: all(self.call("GET", path) for path in ("/readyz", "/v1/settings")),
                 f"ready {self.name}")

    def step_clock(self, seconds: int) -> None:
        self.clock.with_suffix(".new").write_text(f"{seconds:+}\n")
        self.clock.with_suffix(".new").replace(self.clock)

    def clock_offset(self) -> float:
        rest = self.rest()
        rest.call("GET", "/healthz")
        return email.utils.parsedate_to_datetime(rest.date).timestamp() - time.time()


class Lab:
    def __init__(self, directory: Path, equipment: Equipment) -> None:
        self.dir, self.equipment = directory, equipment
        self.token, self.key = directory / "admin.token", directory / "cluster.key"
        self.nodes = [Node(self, number) for number in range(1, equipment.nodes + 1)]

    def start(self, *once: object) -> None:
        """Founds a cluster on empty nodes. The flags are for the founder's first start."""
        founder = self.nodes[0]
        for node in self.nodes[2:]:
            node.is_old = False
        founder.start_empty("--bootstrap", *once)
        founder.flags = ("--bootstrap",)
        for secret in (self.token, self.key):
            wait_for(lambda: bool(shutil.copy(founder.data / secret.name, secret)), secret.name)
        founder.finish_joining()
        for node in self.nodes[1:]:
            node.start_joining(founder)
            node.finish_joining()
        self.upgrade(founder)

    def upgrade(self, node: Node) -> None:
        if node.is_old:
            node.is_old = False
            node.restart(how=signal.SIGTERM)
            node.wait_ready()

    def upgrade_all(self) -> None:
        for node in self.nodes:
            self.upgrade(node)
        wait_for(lambda: all(it.call("GET", "/v1/cluster")["feature_level"] > 2 for it in self.nodes),
                 "rise of the feature level")

    def sync_disks(self) -> None:
        run("sync", "--file-system", *(node.data for node in self.nodes))

    def is_mixed(self) -> bool:
        return any(node.is_old for node in self.nodes)

    def leader(self) -> Node:
        return wait_for(lambda: next((it for it in self.nodes if it.metric("cdcd_is_leader")), None),
                        "leader")

    def close(self) -> None:
        """A process cannot end while its disk hangs."""
        for node in self.nodes:
            if self.equipment.own_disks:
                node.disk.resume()
            node.end()
        for node in self.nodes if self.equipment.own_disks else []:
            node.disk.close()
