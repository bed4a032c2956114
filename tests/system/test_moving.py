"""The manual's page on moving in, as it is written, on the fabric drill's guests with I/O running."""
import os
import subprocess
import time

import pytest

from drills.fabric.fabric import FIRST_ZONES
from drills.fabric.guest import HOSTS, SUBSYSTEMS, TARGET_PORT, host_nqn, subsystem_nqn
from drills.fabric.host import Host, Probe
from drills.fabric.target import Agent, Target
from drills.lab import NETWORK
from drills.qemu import NVMET
from drills.workload import Crowd
from support import network
from support.cluster import CDCCTL, ROOT, wait_for
from support.manual import blocks

SECOND_IP, PROBE = f"{NETWORK}.110", "deploy/drills/fabric/probe"
LINK = f"ln -s {' '.join(f'{NVMET}/subsystems/{subsystem_nqn(it)}' for it in SUBSYSTEMS)} {NVMET}/ports/2/subsystems/"


@pytest.fixture
def guests(tmp_path):
    """Two hosts that are connected straight to both ports of the target, and use their disks."""
    network.require("qemu-system-x86_64", "busybox", "nvme", "cpio", "mkfs.ext4")
    subprocess.run(["make", "-s", "-C", ROOT / ".build/release", PROBE], check=True)
    with network.private_network():
        network.add_bridge(f"{NETWORK}.1/24")
        crowd = Crowd()
        target = Target(tmp_path, crowd, Agent(ROOT / ".build/release/cdcctl/cdcctl", [], 0, False, None), FIRST_ZONES)
        hosts = {it: Host(tmp_path, it, ROOT / ".build/release" / PROBE) for it in HOSTS}
        try:
            for guest in (target, *hosts.values()):
                guest.power_on()
            target.wait_for_shell()
            target.run(f"ip address add {SECOND_IP}/24 dev eth0\n"
                       f"echo port 2 {SECOND_IP} {TARGET_PORT} {' '.join(map(subsystem_nqn, SUBSYSTEMS))}"
                       " >>/var/lib/nvmet.saved; nvmet-config restore")
            for host in hosts.values():
                host.wait_for_shell()
                host.run(blocks("moving.md")[4].replace("--persistent", "--persistent --reconnect-delay 1"))
            yield crowd, target, hosts
        finally:
            crowd.closed.set()
            for guest in (target, *hosts.values()):
                guest.power_off()


def controllers(host, kind):
    """The address and the state of each. One may go while it is being read."""
    lines = host.run("for it in /sys/class/nvme/*; do echo $(cat $it/cntrltype $it/state $it/address); done")
    return sorted((words[2].split(",")[0][len("traddr="):], words[1]) for words in map(str.split, lines.splitlines())
                  if len(words) == 3 and words[0] == kind)


@pytest.mark.xdist_group("fabric")
def test_hosts_move_in_and_a_port_is_worked_on_with_no_error(guests, make_cluster, tmp_path):
    def shell(script):
        subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, timeout=120, env={
            **node.ctl_environment(), "CDC_ENDPOINT": f"https://{node.ip}:8010", "CDC_CACERT": node.dir / "api.crt",
            "PATH": f"{CDCCTL.parent}:{os.environ['PATH']}"})

    def see_io():
        since = time.monotonic()
        wait_for(lambda: all(it.latest["io"] > since for it in probes), "I/O on every disk", 90)

    def wait_for_paths(second):
        wanted = [(target.ip, "live")] * 2 + [(SECOND_IP, second)] * 2
        wait_for(lambda: all(controllers(it, "io") == wanted for it in hosts.values()), f"{second} paths", 90)

    (crowd, target, hosts), node = guests, make_cluster(1, network=NETWORK)[0]
    adopt, compare, join, leave, back, drain, undrain = blocks("moving.md")
    wait_for_paths("live")
    probes = [Probe(crowd, hosts[it.host], it) for it in FIRST_ZONES]
    for probe in probes:
        crowd.keep_running(probe.client)
    see_io()
    start = time.monotonic()
    (tmp_path / "hosts.txt").write_text("".join(f"{host_nqn(it)}\n" for it in HOSTS))
    shell(adopt + compare)
    for host in hosts.values():
        host.run(join + leave)
        assert controllers(host, "discovery") == [(node.ip, "live")]
    see_io()
    shell(drain)
    assert {it.traddr for it in node.discover(host_nqn(1)).subsystems} == {target.ip}
    target.run(f"rm {NVMET}/ports/2/subsystems/*")
    wait_for_paths("connecting")
    see_io()
    target.run(LINK)
    shell(undrain + compare)
    wait_for_paths("live")
    hosts[1].run(back)
    see_io()
    assert {it["kind"] for it in crowd.events if it["start"] > start} == {"io"}
