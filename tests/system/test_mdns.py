"""A real avahi-daemon and D-Bus, in a network of the test's own."""
import contextlib
import subprocess

import pytest

from support import network
from support.cluster import nqn, wait_for
from support.nvme import entry

NETWORK, SERVICE = "192.0.2", "_nvme-disc._tcp"
BUS = """<busconfig><listen>unix:path={}</listen><policy context="default"><allow user="*"/>
<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>"""
AVAHI = """[server]
host-name=cdc
use-ipv6=no
allow-interfaces=lan
[wide-area]
enable-wide-area=no
"""


class Lan:
    def __init__(self, directory):
        self.dir, self.processes = directory, []
        (directory / "bus.conf").write_text(BUS.format(directory / "bus"))
        (directory / "avahi.conf").write_text(AVAHI)

    def spawn(self, *words):
        self.processes.append(subprocess.Popen(list(map(str, words)), stdin=subprocess.DEVNULL))
        return self.processes[-1]

    def start_bus(self):
        self.spawn("dbus-daemon", "--nofork", "--config-file", self.dir / "bus.conf")
        wait_for((self.dir / "bus").exists, "D-Bus")

    def start_avahi(self):
        # With a /run of its own, so that it cannot meet the machine's daemon.
        daemon = self.spawn("unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /run && exec "$@"', "-",
                            "avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits", "--file",
                            self.dir / "avahi.conf")
        wait_for(lambda: self.browse(SERVICE) is not None, "avahi-daemon")
        return daemon

    def browse(self, service):
        """The address, port and TXT strings of each instance."""
        def attempt():
            # It never ends if an instance is withdrawn while it is being resolved.
            with contextlib.suppress(subprocess.TimeoutExpired):
                return subprocess.run(["avahi-browse", "-rpt", service], capture_output=True, text=True, timeout=8)

        result = wait_for(attempt, "avahi-browse")
        rows = [line.split(";") for line in result.stdout.splitlines() if line.startswith("=")]
        return None if result.returncode else {
            row[3].replace("\\032", " ").replace("\\035", "#"): (row[7], row[8], set(row[9].split()))
            for row in rows}

    def names(self):
        return sorted(self.browse(f"_cdc._sub.{SERVICE}") or [])


@pytest.fixture
def lan(tmp_path, monkeypatch):
    network.require("avahi-daemon", "avahi-browse", "dbus-daemon", "unshare")
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/bus")
    with network.private_network():
        network.ip("link add lan type veth peer name far", "link set lan up", "link set far up",
                   *(f"address add {NETWORK}.{n}/24 dev lan" for n in (1, 2, 50)))
        made = Lan(tmp_path)
        yield made
        for process in reversed(made.processes):
            process.terminate()
            process.wait()


@pytest.fixture
def cdc(lan, make_cluster):
    cluster = make_cluster(network=NETWORK)
    cluster.flags.remove("--no-mdns")
    return cluster


def test_records_follow_the_daemon_and_the_node(lan, cdc):
    node = cdc.grow(1)[0]
    wait_for(lambda: "no mDNS until" in node.log())
    lan.start_bus()
    daemon = lan.start_avahi()
    wait_for(lambda: lan.names() == ["cdcd n1"])
    assert node.log().count("no mDNS until") == 1
    assert lan.browse(SERVICE) == {
        "cdcd n1": (node.ip, "8009", {'"p=tcp"', f'"nqn={node.get("/v1/cluster")["nqn"]}"'})}
    daemon.terminate()
    daemon.wait()
    lan.start_avahi()
    wait_for(lambda: lan.names() == ["cdcd n1"])
    node.stop()
    wait_for(lambda: lan.names() == [])


def test_a_node_that_cannot_serve_withdraws(lan, cdc):
    lan.start_bus()
    lan.start_avahi()
    cdc.flags += ["--stale-limit", 1]
    cdc.grow(2)
    wait_for(lambda: lan.names() == ["cdcd n1", "cdcd n2"])
    assert "another CDC" not in cdc[0].log()
    cdc[1].kill()
    wait_for(lambda: lan.names() == [])


def test_a_taken_name_and_a_foreign_cdc(lan, cdc):
    lan.start_bus()
    lan.start_avahi()
    lan.spawn("avahi-publish-service", "--subtype", f"_cdc._sub.{SERVICE}", "cdcd n1", SERVICE, 8009,
              "p=tcp", f"nqn={nqn('foreign')}")
    wait_for(lan.names)
    node = cdc.grow(1)[0]
    wait_for(lambda: lan.names() == ["cdcd n1", "cdcd n1 #2"])
    wait_for(lambda: "another CDC, 'cdcd n1' on" in node.log())


def test_an_announced_ddc_is_pulled_when_the_setting_allows(lan, cdc, make_ddc):
    lan.start_bus()
    lan.start_avahi()
    node = cdc.grow(1)[0]
    ddc = make_ddc(node, [entry(nqn("a"))], port=8019)
    lan.spawn("avahi-publish-address", "--no-reverse", "ddc.local", ddc.ip)
    lan.spawn("avahi-publish-service", "--host", "ddc.local", "--subtype", f"_ddcpull._sub.{SERVICE}", "ddc",
              SERVICE, ddc.port, "p=tcp")
    wait_for(lambda: lan.browse(f"_ddcpull._sub.{SERVICE}") and lan.names())
    assert node.items("/v1/ddcs") == []
    node.configure(mdns_pull=True)
    wait_for(lambda: node.items("/v1/ddcs"))
    node.wait_ddc(state="connected", origin="mdns", traddr=ddc.ip, entries=1)
