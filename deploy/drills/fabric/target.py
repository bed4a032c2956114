"""The guest with nvmet and the agent. Its boot and shutdown follow the order of the systemd units."""
import socket
import struct
import time
from pathlib import Path
from typing import Iterable, NamedTuple

from drills.clients import wait_for
from drills.disks import run
from drills.fabric.guest import (AGENT, HOSTS, PATIENCE, SCRIPTS, SUBSYSTEMS, TARGET_NUMBER, TARGET_PORT, Guest,
                                 Pair, host_nqn, subsystem_nqn)
from drills.workload import Crowd

# Between nvmet.service and the unit after it, as on a machine that has much to start.
SLOW_BOOT_SECONDS = 2
CURES = {"hold": "the ports are open while the saved configuration is restored",
         "ledger": "the agent's state directory is emptied at each boot",
         "cut": "the module tcp_diag is not loaded, so the agent cannot end connections"}


class Agent(NamedTuple):
    program: Path
    cdcs: list[str]
    grace: int
    boot_steps: bool  # whether it has `agent hold` and `agent restore`
    without: str | None

    def command(self, step: str = "") -> str:
        return (f"cdcctl agent {step} {','.join(self.cdcs)} --host-nqn {AGENT} --enforce --adopt --close-open "
                f"--grace {self.grace}")


class Target(Guest):
    def __init__(self, directory: Path, crowd: Crowd, agent: Agent, allowed: Iterable[Pair]) -> None:
        super().__init__(directory, "target", TARGET_NUMBER)
        self.crowd, self.agent, self.agent_runs = crowd, agent, False
        self.make_disks(allowed)
        self.install("mount -t ext4 /dev/vda /var/lib", [agent.program, SCRIPTS / "nvmet-config"],
                     ["nvme-tcp", "nvme-fabrics", *["tcp_diag"] * (agent.without == "cut")])

    def make_disks(self, allowed: Iterable[Pair]) -> None:
        """The first has /var/lib, with the configuration of a target that has never had an agent."""
        lines = [f"host {host_nqn(it)}" for it in HOSTS]
        lines += [f"subsystem {subsystem_nqn(it)} /dev/vd{'abcdefgh'[it]} 00000000-0000-4000-9000-{it:012}"
                  for it in SUBSYSTEMS]
        lines += [f"allow {subsystem_nqn(it.subsystem)} {host_nqn(it.host)}" for it in sorted(allowed)]
        lines += [f"port 1 {self.ip} {TARGET_PORT} {' '.join(map(subsystem_nqn, SUBSYSTEMS))}"]
        (self.dir / "files").mkdir()
        (self.dir / "files/nvmet.saved").write_text("\n".join(lines) + "\n")
        self.disks = [self.dir / f"disk{it}" for it in (0, *SUBSYSTEMS)]
        run("truncate", "--size", "16M", *self.disks)
        run("mkfs.ext4", "-q", "-d", self.dir / "files", self.disks[0])

    def finish_booting(self) -> None:
        self.wait_for_shell()
        self.run("rm -rf /var/lib/cdcd-agent; " * (self.agent.without == "ledger")
                 + "mkdir -p -m 700 /var/lib/cdcd-agent")
        if self.agent.boot_steps and self.agent.without != "hold":
            self.run_step("hold")
        self.crowd.record("boot", self.name, time.monotonic())
        self.run("nvmet-config restore")
        time.sleep(SLOW_BOOT_SECONDS)
        if self.agent.boot_steps:
            self.run_step("restore")
        self.start_agent()

    def run_step(self, step: str) -> None:
        self.run(f"{self.agent.command(step)} >/run/said 2>&1 || {{ cat /run/said; false; }}\n"
                 "cat /run/said >/dev/console")

    def reboot(self, clean: bool) -> None:
        start = time.monotonic()
        if clean:
            self.shut_down()
        else:
            self.note_agent_stop()
        self.power_off()
        self.power_on()
        self.finish_booting()
        self.crowd.record("reboot", self.name, start, clean=clean)

    def shut_down(self) -> None:
        assert self.process
        poll = self.process.poll
        self.stop_agent("TERM")
        # The pause lets the shell answer first.
        self.run("nvmet-config clear; umount /var/lib; (sleep 0.2; reboot -f) >/dev/null 2>&1 &")
        wait_for(lambda: poll() is not None, "end of the target's shutdown", PATIENCE)

    def save(self) -> None:
        self.run("nvmet-config save")

    def start_agent(self) -> None:
        self.run(f"{self.agent.command()} >/dev/console 2>&1 & echo $! >/run/agent.pid")
        self.agent_runs = True
        self.crowd.record("agent-start", self.name, time.monotonic())

    def note_agent_stop(self) -> None:
        if self.agent_runs:
            self.crowd.record("agent-stop", self.name, time.monotonic())
        self.agent_runs = False

    def stop_agent(self, signal: str = "KILL") -> None:
        if self.agent_runs:
            self.note_agent_stop()
            self.run(f"kill -{signal} $(cat /run/agent.pid)")
            wait_for(lambda: not self.has_agent(), "end of the agent", PATIENCE)

    def has_agent(self) -> bool:
        return bool(self.run("[ ! -d /proc/$(cat /run/agent.pid) ] || echo yes"))

    def agents_node(self) -> str | None:
        """The address of the node that the agent is connected to."""
        for line in self.run("cat /proc/net/tcp").splitlines()[1:]:
            remote, state = line.split()[2:4]
            if remote.endswith(f":{8009:04X}") and state == "01":
                return socket.inet_ntoa(struct.pack("<I", int(remote[:8], 16)))
        return None
