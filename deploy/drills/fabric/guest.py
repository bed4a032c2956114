"""What the target and the hosts have in common: a guest on the drill's bridge, and their names."""
import subprocess
from pathlib import Path
from typing import Iterable, NamedTuple

from drills import qemu
from drills.clients import Stuck, wait_for
from drills.disks import run
from drills.lab import NETWORK

SCRIPTS = Path(__file__).resolve().parent
HOSTS, SUBSYSTEMS = (1, 2), (1, 2, 3)
TARGET_NUMBER, TARGET_PORT = 100, 4420
TARGET_IP = f"{NETWORK}.{TARGET_NUMBER}"
AGENT = "nqn.2026-01.org.example:array"
# Seconds for anything that must happen, on a machine that has much else to do.
PATIENCE = 60


def host_nqn(number: int) -> str:
    return f"nqn.2014-08.org.nvmexpress:uuid:00000000-0000-4000-8000-{number:012}"


def subsystem_nqn(number: int) -> str:
    return f"nqn.2026-01.org.example:s{number}"


class Pair(NamedTuple):
    """A host and a subsystem, which are zoned together or not."""
    host: int
    subsystem: int

    def __str__(self) -> str:
        return f"h{self.host}-s{self.subsystem}"


PAIRS = frozenset(Pair(host, subsystem) for host in HOSTS for subsystem in SUBSYSTEMS)


class Guest:
    def __init__(self, directory: Path, name: str, number: int) -> None:
        self.name, self.number, self.ip = name, number, f"{NETWORK}.{number}"
        self.dir, self.log = directory / name, directory / f"{name}.log"
        self.dir.mkdir()
        self.disks: list[Path] = []
        self.process: subprocess.Popen[bytes] | None = None
        run("ip", "-batch", "-", text=f"tuntap add {name} mode tap\nlink set {name} up master lan")

    def install(self, setup: str, programs: Iterable[Path], without: Iterable[str]) -> None:
        self.initramfs = qemu.build_initramfs(self.dir, f"ip address add {self.ip}/24 dev eth0\n{setup}",
                                              programs, without)

    def power_on(self) -> None:
        self.process = qemu.start(self.initramfs, self.log, self.name, self.number, 256, self.disks)

    def wait_for_shell(self) -> None:
        wait_for(lambda: qemu.run_script(self.ip, "true")[0], f"shell on {self.name}", 3 * PATIENCE)

    def power_off(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def run(self, script: str) -> str:
        succeeded, output = qemu.run_script(self.ip, script)
        if not succeeded:
            raise Stuck(f"on {self.name}, `{script}` failed: {output.strip()}")
        return output
