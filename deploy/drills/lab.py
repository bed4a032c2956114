"""Nodes in network namespaces on one bridge, and the means to hurt them."""
import email.utils
import errno
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import Any

from drills.clients import TIMEOUT, Rest, wait_for

NETWORK = "192.0.2"
DISK_MIB, MIN_FREE_MIB = 192, 32


def run(*words: object, text: str | None = None) -> None:
    subprocess.run(list(map(str, words)), input=text, text=True, check=True)


def build_network() -> None:
    """The drill's clients are on the bridge, so they reach every node whatever the nodes suffer."""
    run("mount", "-t", "tmpfs", "none", "/run")
    run("ip", "-batch", "-", text=f"link set lo up\nlink add lan up type bridge\n"
                                  f"address add {NETWORK}.254/24 dev lan")
    for n in (1, 2, 3):
        run("ip", "-batch", "-",
            text=f"netns add n{n}\nlink add n{n} up master lan type veth peer eth0 netns n{n}")
        run("ip", "-netns", f"n{n}", "-batch", "-",
            text=f"link set lo up\nlink set eth0 up\naddress add {NETWORK}.{n}/24 dev eth0")


class Machine:
    """One namespace, with one process in it."""

    def __init__(self, directory: Path, number: int) -> None:
        self.name, self.ip = f"n{number}", f"{NETWORK}.{number}"
        self.disk, self.log = directory / self.name, directory / f"{self.name}.log"
        self.disk.mkdir(parents=True)
        self.process: subprocess.Popen[bytes] | None = None

    def spawn(self, *words: object) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(["ip", "netns", "exec", self.name, *map(str, words)], stdout=log,
                                            stderr=log, stdin=subprocess.DEVNULL, start_new_session=True)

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

    def drop(self, inbound: bool = False, outbound: bool = False, percent: int = 100) -> None:
        """Drops packets from or to the other nodes, without a word to either end."""
        def chain(hook: str, side: str) -> str:
            return (f"chain {hook} {{ type filter hook {hook} priority 0; ip {side} {NETWORK}.1-{NETWORK}.3 "
                    f"numgen random mod 1000 <= {percent * 10 - 1} drop; }}\n")

        run("ip", "netns", "exec", self.name, "nft", "-f", "-", text="flush ruleset\ntable ip drill {\n"
            + chain("input", "saddr") * inbound + chain("postrouting", "daddr") * outbound + "}\n")


class Node(Machine):
    def __init__(self, lab: "Lab", number: int) -> None:
        super().__init__(lab.dir, number)
        self.lab, self.data, self.clock = lab, self.disk / "data", lab.dir / f"{self.name}.clock"
        self.step_clock(0)
        if lab.small_disks:
            run("mount", "-t", "tmpfs", "-o", f"size={DISK_MIB}m", "none", self.disk)

    def start(self, *flags: object) -> None:
        preload = [f"LD_PRELOAD={path}" for path in Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")]
        self.spawn("env", *(preload if self.lab.own_clocks else []), f"FAKETIME_TIMESTAMP_FILE={self.clock}",
                   "FAKETIME_NO_CACHE=1", "FAKETIME_DONT_FAKE_MONOTONIC=1",
                   Path(os.environ["CDCD_BUILD"], "cdcd"), "--data-dir", self.data, "--name", self.name,
                   "--nvme-listen", f"{self.ip}:8009", "--api-listen", f"{self.ip}:8010",
                   "--peer-listen", f"{self.ip}:8011", "--no-mdns", "--snapshot-entries", 300,
                   "--min-free-mib", MIN_FREE_MIB, *flags)

    def join(self, member: "Node") -> None:
        shutil.rmtree(self.data, ignore_errors=True)
        self.start("--join", f"{member.ip}:8011", "--cluster-key-file", member.data / "cluster.key")
        self.wait_ready()

    def rest(self, timeout: float = TIMEOUT) -> Rest:
        return Rest(self.ip, 8010, self.data / "api.crt", self.lab.token, timeout)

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

    def fill_disk(self, leave_mib: int) -> None:
        with (self.disk / "ballast").open("ab", buffering=0) as ballast:
            try:
                while shutil.disk_usage(self.disk).free > leave_mib << 20:
                    ballast.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise


class Lab:
    def __init__(self, directory: Path, small_disks: bool, own_clocks: bool) -> None:
        self.dir, self.small_disks, self.own_clocks = directory, small_disks, own_clocks
        self.token = directory / "admin.token"
        self.nodes = [Node(self, number) for number in (1, 2, 3)]

    def start(self) -> None:
        founder = self.nodes[0]
        founder.start("--bootstrap")
        wait_for(lambda: bool(shutil.copy(founder.data / "admin.token", self.token)), "token")
        founder.wait_ready()
        for node in self.nodes[1:]:
            node.join(founder)

    def leader(self) -> Node:
        return wait_for(lambda: next((it for it in self.nodes if it.metric("cdcd_is_leader")), None),
                        "leader")

    def close(self) -> None:
        for node in self.nodes:
            node.end()
            if self.small_disks:
                run("umount", node.disk)
