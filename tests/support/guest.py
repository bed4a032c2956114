"""Debian's Linux under QEMU, as an NVMe/TCP host and target with a shell on a TCP port."""
import json
import re
import shutil
import socket
import subprocess

from support import network
from support.cluster import BUILD, ROOT, wait_for

KERNEL = ROOT / ".build/kernel"
NETWORK, NETWORK6, IP, TAP = "192.0.2", "2001:db8:", "192.0.2.100", "guest"
HOST = "nqn.2014-08.org.nvmexpress:uuid:0f0e0d0c-0b0a-4908-8706-050403020100"
NVMET = "/sys/kernel/config/nvmet"
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
for pair in devtmpfs:dev proc:proc sysfs:sys; do mount -t ${{pair%:*}} none /${{pair#*:}}; done
while read -r module; do insmod /kernel/$module; done </kernel/order
mount -t configfs none /sys/kernel/config
sysctl -qw net.ipv6.conf.eth0.accept_dad=0 kernel.hostname=linux-host
for link in lo eth0; do ip link set $link up; done
ip address add {IP}/24 dev eth0
ip address add {NETWORK6}:100/64 dev eth0
: >/events
uevent sh -c '[ "$NVME_AEN" != 0x70f002 ] || echo $DEVNAME >>/events' &
exec nc -ll -p 23 -e sh
"""


def build_initramfs(directory):
    tree = directory / "tree"
    for name in ("bin", "dev", "proc", "sys", "etc/nvme", "run"):
        (tree / name).mkdir(parents=True)
    shutil.copytree(KERNEL, tree / "kernel", ignore=shutil.ignore_patterns("vmlinuz"))
    programs = [shutil.which("nvme"), BUILD / "cdcctl"]
    for program in (shutil.which("busybox"), *programs):
        shutil.copy(program, tree / "bin")
    for library in set(re.findall(r"(/\S+) \(", subprocess.check_output(["ldd", *programs], text=True))):
        (tree / library[1:]).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, tree / library[1:])
    (tree / "etc/nvme/hostnqn").write_text(HOST + "\n")
    (tree / "etc/nvme/hostid").write_text(HOST[-36:] + "\n")
    (tree / "init").write_text(INIT)
    (tree / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    subprocess.run(["cpio", "--quiet", "--create", "--format=newc", "-O", directory / "initramfs"],
                   input=names, text=True, cwd=tree, check=True)
    return directory / "initramfs"


class Guest:
    """Start it inside a private network, which then has addresses 1 to 5 for the nodes."""

    def __init__(self, directory):
        network.require("qemu-system-x86_64", "busybox", "nvme", "cpio")
        network.add_bridge(*(f"{NETWORK}.{n}/24" for n in range(1, 6)),
                           *(f"{NETWORK6}:{n}/64 nodad" for n in range(1, 6)))
        network.ip(f"tuntap add {TAP} mode tap", f"link set {TAP} up master lan")
        self.console = directory / "console"
        self.process = subprocess.Popen([
            "qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-m", "512",
            "-serial", f"file:{self.console}", "-kernel", KERNEL / "vmlinuz",
            "-initrd", build_initramfs(directory),
            "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests",
            "-netdev", f"tap,id=lan,ifname={TAP},script=no,downscript=no",
            "-device", "virtio-net-pci,netdev=lan,romfile="], stdin=subprocess.DEVNULL)

    def wait_ready(self):
        assert wait_for(lambda: self.run("uname -r"), "the guest", 180).startswith("6.12")

    def close(self):
        self.process.kill()
        self.process.wait()

    def run(self, script, check=True):
        assert self.process.poll() is None, self.console.read_text()
        with socket.create_connection((IP, 23), 2) as shell:
            shell.settimeout(120)
            shell.sendall(f"(set -e\n{script}\n) </dev/null 2>&1; printf '\\n%s' $?; exit\n"
                          .encode())
            output, _, status = shell.makefile().read().rpartition("\n")
        assert status == "0" or not check, output + self.run("dmesg | tail -20")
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
