"""A guest with nvme-cli, and a probe in it for each subsystem."""
import math
import socket
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import TextIO

from drills import qemu
from drills.clients import Stuck
from drills.fabric.guest import (PATIENCE, SCRIPTS, TARGET_IP, TARGET_NUMBER, TARGET_PORT, Guest, Pair, host_nqn,
                                 subsystem_nqn)
from drills.workload import Client, Crowd

# Linux waits 10 s by default. With less, a host meets every short moment in which it would be refused.
RECONNECT_SECONDS = 1
FLAGS = f"--reconnect-delay {RECONNECT_SECONDS}"
IO_PAUSE, CONNECT_PAUSE = 0.15, 0.7


class Host(Guest):
    def __init__(self, directory: Path, number: int, probe: Path) -> None:
        super().__init__(directory, f"h{number}", TARGET_NUMBER + number)
        # TCP would otherwise wait ever longer between its tries at a silent target.
        self.install(f"{qemu.name_host(host_nqn(number))}\nsysctl -qw net.ipv4.tcp_syn_retries=1\n"
                     f"dmesg -n 7; sysctl -qw kernel.printk_devkmsg=on\nuevent autoconnect {FLAGS} &",
                     [qemu.installed("nvme"), probe, SCRIPTS / "autoconnect"],
                     ["nvmet", "nvmet-tcp", "ext4", "jbd2", "virtio_blk"])

    def connect_all(self, cdc: str, persistent: bool = False) -> None:
        self.run(f"nvme connect-all --transport tcp --traddr {cdc} --trsvcid 8009 {FLAGS}"
                 + " --persistent" * persistent)

    def count_discovery_connections(self) -> int:
        """A controller may go while it is being read."""
        lines = self.run('for it in /sys/class/nvme/*; do echo $(cat $it/cntrltype $it/state); done')
        return lines.splitlines().count("discovery live")

    def disconnect(self, subsystem: int) -> None:
        self.run(f"nvme disconnect --nqn {subsystem_nqn(subsystem)}")


class Probe:
    """Uses a pair's disk whenever the host has it, zoned or not, and records each outcome."""

    def __init__(self, crowd: Crowd, host: Host, pair: Pair) -> None:
        self.crowd, self.host, self.pair = crowd, host, pair
        # When the last request with each outcome began.
        self.latest: dict[str, float] = defaultdict(lambda: -math.inf)
        self.intrudes, self.connecting = False, threading.Lock()

    def set_intruding(self, intrudes: bool) -> None:
        """Whether the host connects unasked while it lacks the disk. No earlier try outlasts this call."""
        if not self.connecting.acquire(timeout=PATIENCE):
            raise Stuck(f"a connect of {self.pair} does not end")
        self.intrudes = intrudes
        self.connecting.release()

    def ask(self, stream: TextIO, request: str) -> str:
        start = time.monotonic()
        print(request, file=stream, flush=True)
        kind, _, detail = stream.readline().strip().partition(" ")
        if not kind:
            raise ConnectionResetError("it has ended")
        self.crowd.record(kind, str(self.pair), start, **({"detail": detail} if detail else {}))
        self.latest[kind] = start
        return kind

    def use(self, stream: TextIO) -> Client:
        nqn, subsystem = host_nqn(self.pair.host), subsystem_nqn(self.pair.subsystem)
        print(f"exec probe {subsystem} {self.pair.host} transport=tcp,traddr={TARGET_IP},trsvcid={TARGET_PORT},"
              f"nqn={subsystem},hostnqn={nqn},hostid={nqn[-36:]},reconnect_delay={RECONNECT_SECONDS}",
              file=stream, flush=True)
        if stream.readline() != "ready\n":
            raise ConnectionResetError("it did not start")
        while True:
            has_disk = self.ask(stream, "io") != "absent"
            with self.connecting:
                if intruding := self.intrudes and not has_disk:
                    self.ask(stream, "connect")
            yield CONNECT_PAUSE if intruding else IO_PAUSE

    def client(self) -> Client:
        """A new probe would hide what the old one has missed, so a failure is final."""
        try:
            with socket.create_connection((self.host.ip, qemu.SHELL_PORT), PATIENCE) as connection:
                connection.settimeout(None)
                yield from self.use(connection.makefile("rw"))
        except OSError as error:
            if not self.crowd.closed.is_set():
                raise Stuck(f"the probe of {self.pair}: {error}") from error
