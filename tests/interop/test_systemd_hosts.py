"""The recipes of docs/hosts.md, as they are written, on Debian with systemd. The small guest is the target."""
import contextlib
import subprocess
import time

import pytest

from support import debian, guest, network
from support.cluster import nqn, wait_for
from support.zoning import document, host, subsystem

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("linux")]
A, B = nqn("a"), nqn("b")
# nvme-stas dials once a minute, and the timer for nvme-cli does too.
REDIAL_SECONDS = 150
AVAHI = """mount -t tmpfs none /run; mkdir /run/dbus; hostname {name}
dbus-daemon --system --nofork --nopidfile &
until [ -S /run/dbus/system_bus_socket ]; do sleep 0.1; done
avahi-daemon --no-drop-root --no-chroot --no-rlimits --file /dev/null &
read -r _; kill $(jobs -p); wait"""


def recipe(heading):
    return debian.code_blocks("hosts.md", heading)


class Fabric:
    """Three nodes that announce themselves, a target with the subsystems A and B, and a host that is zoned with A."""

    def __init__(self, cdc, target, machine):
        self.cdc, self.target, self.host = cdc, target, machine
        self.nqn = cdc[0].get("/v1/cluster")["nqn"]
        cdc[0].add(A, B, traddr=guest.IP)
        self.zone(A)

    def zone(self, *names):
        self.cdc.leader().activate("g", document(z=[host(debian.HOST), *map(subsystem, names)]), force=True)

    def controllers(self):
        """The name, NQN, state and loss timeout of each. One that goes while it is read is left out."""
        lines = self.host.run("""for it in /sys/class/nvme/nvme*; do
            { read -r nqn <$it/subsysnqn && read -r state <$it/state && read -r loss <$it/ctrl_loss_tmo &&
              echo ${it##*/} $nqn $state $loss; } 2>/dev/null || true; done""")
        return [line.split() for line in lines.splitlines()]

    def disks(self):
        return {name: subsystem for name, subsystem, _, _ in self.controllers() if subsystem in (A, B)}

    def wait_connected(self, *names, nodes=3, timeout=60):
        """Until there is exactly one live controller for each of those subsystems, and for that many nodes."""
        def is_so():
            time.sleep(1)  # asking without a pause would starve the emulated processor
            live = [subsystem for _, subsystem, state, _ in self.controllers() if state == "live"]
            return sorted(it for it in live if it in (A, B)) == list(names) and len(live) == len(names) + nodes

        wait_for(is_so, f"{names} and {nodes} nodes", timeout)

    def readable(self):
        """The subsystems whose first block, which holds their name, the host can read."""
        blocks = self.host.run("for it in /dev/nvme*n1; do dd if=$it bs=4096 count=1 iflag=direct status=none; done",
                               check=False)
        return [name for name in (A, B) if name in blocks]

    def assert_keeps_disks(self, seconds):
        before, end = self.disks(), time.monotonic() + seconds
        while time.monotonic() < end:
            assert self.disks() == before and self.readable() == sorted(before.values())
            time.sleep(5)

    def assert_never_gives_up(self, *names):
        wait_for(lambda: {loss for _, subsystem, _, loss in self.controllers() if subsystem in names} == {"off"},
                 "no loss timeout")

    def give_up_lost_nodes(self, count):
        """Does what the kernel would do after ten minutes."""
        def lost():
            return [name for name, _, state, _ in self.controllers() if state == "connecting"]

        wait_for(lambda: len(lost()) == count, "the host to miss the nodes", 60)
        for name in lost():
            self.host.run(f"echo 1 >/sys/class/nvme/{name}/delete_controller")

    def stop_cdc(self):
        for node in self.cdc.running():
            node.kill()

    def start_cdc(self):
        for node in [node.spawn() for node in self.cdc if not node.process]:
            node.wait_ready()

    def restart_target(self):
        """The host must keep its disks through it."""
        before, links = self.disks(), f"{guest.NVMET}/ports/4420/subsystems"
        self.target.run(f"rm {links}/*")
        wait_for(lambda: all(state == "connecting" for name, _, state, _ in self.controllers() if name in before))
        self.target.run(f"ln -s {guest.NVMET}/subsystems/* {links}/")
        assert self.readable() == sorted(before.values()) and self.disks() == before


@contextlib.contextmanager
def machine_with_avahi(node):
    with network.machine(node.ip) as node.prefix, \
            subprocess.Popen([*node.prefix, "bash", "-c", AVAHI.format(name=node.name)], stdin=subprocess.PIPE):
        wait_for(lambda: subprocess.run([*node.prefix, "test", "-S", "/run/avahi-daemon/socket"]).returncode == 0)
        yield


@pytest.fixture
def lan(tmp_path):
    debian.build()
    network.require("avahi-daemon", "dbus-daemon")
    with network.private_network(), contextlib.ExitStack() as stack:
        target = stack.enter_context(contextlib.closing(guest.Guest(tmp_path)))
        # Each node gets a machine of its own, or all would be announced at one address.
        network.ip("address flush dev lan scope global", f"address add {guest.NETWORK}.50/24 dev lan")
        yield stack, target, stack.enter_context(contextlib.closing(debian.Debian(tmp_path)))


@pytest.fixture
def fabric(lan, make_cluster):
    stack, target, machine = lan
    cdc = make_cluster(network=guest.NETWORK)
    cdc.flags.remove("--no-mdns")
    for _ in range(3):
        node = cdc.new_node()
        stack.enter_context(machine_with_avahi(node))
        node.start()
    target.wait_ready()
    target.export(A)
    target.export(B)
    made = Fabric(cdc, target, machine.wait_ready())
    yield made
    print(made.controllers(), machine.journal())


def test_nvme_cli(fabric):
    look, connect = recipe("nvme-cli")
    assert A in fabric.host.run(look)
    fabric.host.run(connect)
    fabric.wait_connected(A)
    fabric.host.reboot()
    assert fabric.readable() == [A], "the boot itself connects, before the timer does"
    fabric.wait_connected(A)
    fabric.zone(A, B)
    fabric.wait_connected(A, B, timeout=30)
    fabric.assert_never_gives_up(A, B, fabric.nqn)

    fabric.stop_cdc()
    fabric.restart_target()
    fabric.assert_keeps_disks(100)
    fabric.start_cdc()
    fabric.wait_connected(A, B)
    assert len(fabric.controllers()) == 5

    fabric.zone(A)
    fabric.host.run("systemctl start nvmf-autoconnect.service")
    assert fabric.readable() == [A, B], "nvme-cli keeps an unzoned disk"
    fabric.stop_cdc()
    fabric.host.reboot()
    assert fabric.controllers() == []
    fabric.start_cdc()
    fabric.wait_connected(A, timeout=REDIAL_SECONDS)


def test_nvme_cli_with_tls(fabric, tmp_path):
    def run(script):
        return fabric.host.run(f"CDC_NQN={fabric.nqn}; cd /root\n{script}")

    make_key, store_key, use_key = recipe("TLS")
    run(recipe("nvme-cli")[1])
    fabric.wait_connected(A)
    before = fabric.disks()
    run(make_key)
    (tmp_path / "keys.json").write_text(run("cat keys.json"))
    debian.administer(fabric.cdc[0], store_key, tmp_path)
    fabric.cdc.sync()
    assert A not in run(f"nvme discover -t tcp -a {fabric.cdc[0].ip} -s 8009 --force || true")
    run(use_key)
    fabric.wait_connected(A)
    assert fabric.disks() == before

    fabric.host.reboot()
    assert fabric.readable() == [A]
    fabric.stop_cdc()
    fabric.start_cdc()
    fabric.wait_connected(A)
    run("systemctl stop nvmf-autoconnect.timer")
    fabric.zone(A, B)
    fabric.wait_connected(A, B)
    run("systemctl start nvmf-autoconnect.service")
    assert fabric.readable() == [A, B] and len(fabric.controllers()) == 5
    fabric.assert_never_gives_up(A, B, fabric.nqn)

    run(f"nvme disconnect --nqn {B}; nvme connect-all || true")
    assert fabric.readable() == [A], "with --tls, connect-all cannot reach a plain subsystem"


@pytest.mark.parametrize("heading", ["With a list of nodes", "With mDNS"], ids=["list", "mdns"])
def test_nvme_stas(fabric, heading):
    connect, *forget = recipe(heading)
    # A host with a list must ignore what it hears.
    fabric.host.run("systemctl enable --now avahi-daemon" if not forget else "true")
    fabric.host.run(connect)
    fabric.wait_connected(A, timeout=REDIAL_SECONDS)
    fabric.host.reboot()
    fabric.wait_connected(A, timeout=REDIAL_SECONDS)
    fabric.zone(A, B)
    fabric.wait_connected(A, B)

    fabric.stop_cdc()
    if forget:
        fabric.give_up_lost_nodes(3)
    fabric.assert_keeps_disks(150)
    fabric.assert_never_gives_up(A, B)
    fabric.restart_target()
    fabric.start_cdc()
    fabric.wait_connected(A, B, timeout=REDIAL_SECONDS)
    assert len(fabric.controllers()) == 5

    fabric.zone(A)
    fabric.wait_connected(A)
    fabric.zone(A, B)
    fabric.wait_connected(A, B)
    fabric.cdc[2].stop()
    fabric.zone(A)
    fabric.assert_keeps_disks(20)
    assert fabric.readable() == [A, B], "the page of the node that is down still has it"
    if forget:
        fabric.give_up_lost_nodes(1)
    fabric.host.run(forget[0] if forget else
                    f"sed -i '/={fabric.cdc[2].ip};/d' /etc/stas/stafd.conf; systemctl reload stafd")
    fabric.wait_connected(A, nodes=2)

    fabric.stop_cdc()
    fabric.host.reboot()
    assert fabric.disks() == {}
    for node in [node.spawn() for node in fabric.cdc[:2]]:
        node.wait_ready()
    fabric.wait_connected(A, nodes=2, timeout=REDIAL_SECONDS)
