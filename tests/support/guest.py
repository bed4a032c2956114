"""Debian's Linux under QEMU, as an NVMe/TCP host and target with a shell on a TCP port."""
import json
import re

from drills import qemu
from support import network
from support.cluster import CDCCTL, wait_for

KERNEL, NVMET = qemu.KERNEL, qemu.NVMET
NETWORK, NETWORK6, IP, TAP = "192.0.2", "2001:db8:", "192.0.2.100", "guest"
HOST = "nqn.2014-08.org.nvmexpress:uuid:0f0e0d0c-0b0a-4908-8706-050403020100"
SETUP = f"""hostname linux-host
{qemu.name_host(HOST)}
ip address add {IP}/24 dev eth0
ip address add {NETWORK6}:100/64 dev eth0
: >/events
uevent sh -c '[ "$NVME_AEN" != 0x70f002 ] || echo $DEVNAME >>/events' &"""


def build_initramfs(directory):
    return qemu.build_initramfs(directory, SETUP, [qemu.installed("nvme"), CDCCTL])


class Guest:
    """Start it inside a private network, which then has addresses 1 to 5 for the nodes."""

    def __init__(self, directory):
        network.require("qemu-system-x86_64", "busybox", "nvme", "cpio")
        network.add_bridge(*(f"{NETWORK}.{n}/24" for n in range(1, 6)),
                           *(f"{NETWORK6}:{n}/64 nodad" for n in range(1, 6)))
        network.ip(f"tuntap add {TAP} mode tap", f"link set {TAP} up master lan")
        self.console = directory / "console"
        self.process = qemu.start(build_initramfs(directory), self.console, TAP)

    def wait_ready(self):
        assert wait_for(lambda: self.run("uname -r"), "the guest", 180).startswith("6.12")

    def close(self):
        self.process.kill()
        self.process.wait()

    def run(self, script, check=True):
        assert self.process.poll() is None, self.console.read_text()
        succeeded, output = qemu.run_script(IP, script)
        assert succeeded or not check, output + self.run("dmesg | tail -20")
        return output

    def discover(self, address, options=""):
        output = self.run(f"nvme discover -t tcp -a {address} -s 8009 -o json {options}")
        return json.loads(output[output.index("{"):])

    def subsystems(self, address, options=""):
        return sorted(record["subnqn"] for record in self.discover(address, options)["records"]
                      if record["subtype"] == "nvme subsystem")

    def attach(self, address, more=""):
        """Makes a persistent discovery controller, and returns its name."""
        answer = self.run(
            f"exec 3<>/dev/nvme-fabrics; echo -n transport=tcp,traddr={address},trsvcid=8009,"
            f"nqn=nqn.2014-08.org.nvmexpress.discovery,keep_alive_tmo=30,reconnect_delay=1,"
            f"{more or f'hostnqn={HOST},hostid={HOST[-36:]}'} >&3; head -n 1 <&3")
        return "nvme" + re.search(r"instance=(\d+)", answer).group(1)

    def notified(self):
        """The controllers that have passed a Discovery log event to user space."""
        return set(self.run("cat /events").split())

    def export(self, name, port=4420):
        """A subsystem of the kernel's target, whose first block starts with its name."""
        subsystem, listener = f"{NVMET}/subsystems/{name}", f"{NVMET}/ports/{port}"
        self.run(f"""
            echo {name} >/run/{name}; truncate -s 1M /run/{name}
            mkdir {subsystem} {subsystem}/namespaces/1; cd {subsystem}
            echo 1 >attr_allow_any_host; cd namespaces/1
            echo -n /run/{name} >device_path; echo 1 >buffered_io; echo 1 >enable
            if mkdir {listener} 2>/dev/null; then
                cd {listener}; echo tcp >addr_trtype; echo ipv4 >addr_adrfam
                echo {IP} >addr_traddr; echo {port} >addr_trsvcid
            fi
            ln -s {subsystem} {listener}/subsystems/""")

    def reset(self):
        self.run(f"""
            for it in /sys/class/nvme/*/delete_controller; do [ ! -e $it ] || echo 1 >$it; done
            rm -f {NVMET}/ports/*/subsystems/*; : >/events""")
