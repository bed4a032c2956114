"""The Linux kernel behind one virtual address, which the shipped keepalived.conf moves."""
import contextlib
import subprocess

import pytest

from support import guest, network
from support.cluster import ROOT, Node, wait_for

pytestmark = pytest.mark.xdist_group("linux")
VIRTUAL = f"{guest.NETWORK}.200"


@pytest.fixture
def floating(booted, make_cluster, tmp_path):
    network.require("keepalived", "curl")
    cluster = make_cluster(network=guest.NETWORK)
    with contextlib.ExitStack() as stack:
        for number in (1, 2, 3):
            flags = cluster.new_node().flags
            node = cluster.nodes[-1] = Node(cluster, f"n{number}", f"{guest.NETWORK}.1{number}", flags)
            node.prefix = stack.enter_context(network.machine(node.ip))
            del node.options["--nvme-listen"]
            node.start()
            config = tmp_path / f"{node.name}.conf"
            config.write_text((ROOT / "deploy/keepalived/keepalived.conf").read_text()
                              .replace("192.0.2.1:", f"{node.ip}:"))
            subprocess.run([*node.prefix, "mount", "-t", "tmpfs", "none", "/run"], check=True)
            stack.callback(stack.enter_context(subprocess.Popen(
                [*node.prefix, "keepalived", "--dont-fork", "--vrrp", "-l", "-f", config])).terminate)
        yield cluster
        booted.reset()


def test_the_host_reconnects_and_reads_the_same_log(booted, floating):
    def holders():
        return [node for node in floating if VIRTUAL + "/" in subprocess.check_output(
            [*node.prefix, "ip", "address"], text=True)]

    def read():
        log = booted.discover(VIRTUAL, f"-d {device}")
        assert VIRTUAL in [it["traddr"] for it in log["records"]]
        return log["genctr"], log["records"]

    floating[0].configure(zoning_enabled=False)
    floating[0].add("a", "b")
    floating.sync()
    wait_for(lambda: len(holders()) == 1 and floating[0].request("GET", "/readyz"), "the address")
    device = booted.attach(VIRTUAL)
    before = read()
    # The second kill ends the quorum: the last node can only read, and must still take the address.
    for _ in range(2):
        serving, = (node for node in floating.running() if node.metric("cdcd_nvme_connections"))
        serving.kill()
        wait_for(lambda: any(node.metric("cdcd_nvme_connections") for node in floating.running())
                 and "live" in booted.run(f"cat /sys/class/nvme/{device}/state"), "a reconnect", 60)
        assert serving not in holders() and read() == before
