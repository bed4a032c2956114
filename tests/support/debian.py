"""Debian 13 under QEMU, with systemd and a disk that outlives a reboot, to follow the manual in."""
import base64
import fcntl
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from support import guest, network
from support.cluster import BUILD, ROOT, wait_for

HOME = ROOT / ".build/debian"
IP, TAP = f"{guest.NETWORK}.101", "debian"
HOST = "nqn.2026-01.org.example:db1"
PACKAGES = ("systemd,systemd-sysv,udev,dbus,kmod,iproute2,procps,busybox,linux-image-amd64,"
            "nvme-cli,nvme-stas,ktls-utils,avahi-daemon,libcsv3,libcurl3t64-gnutls,libisal2,libjansson4,libuv1t64")
FILES = {
    "etc/hostname": "db1\n",
    "etc/nvme/hostnqn": HOST + "\n",
    "etc/systemd/network/lan.network": f"[Match]\nName=eth0\n[Network]\nAddress={IP}/24\nIPv6AcceptRA=no\n",
    "etc/systemd/system/shell.service": "[Service]\nExecStart=busybox nc -ll -p 23 -e /bin/sh\n"
                                        "[Install]\nWantedBy=multi-user.target\n",
}
# The manual has to enable what it needs. The rest would only keep an emulated processor busy.
SERVICES = """systemctl enable shell systemd-networkd
systemctl disable stafd stacd tlshd avahi-daemon
systemctl mask getty.target apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer \\
    fstrim.timer e2scrub_all.timer e2scrub_reap.service ldconfig.service
systemd-machine-id-setup"""
# Debian's own initramfs takes several times as long.
INIT = """#!/busybox sh
for module in /*.ko; do /busybox insmod $module; done
/busybox mount -t devtmpfs none /dev
/busybox mount -t ext4 /dev/vda /root
exec /busybox switch_root /root /sbin/init
"""


def code_blocks(page, heading):
    """The code blocks of a page of the manual, from that heading to the next."""
    text = (ROOT / "docs" / page).read_text()
    section = re.split(rf"^#+ {re.escape(heading)}\n", text, flags=re.M)[1]
    blocks = []
    for block, next_heading in re.findall(r"^```\w*\n(.*?)^```|^(#+ )", section, re.S | re.M):
        if next_heading:
            break
        blocks.append(block)
    return blocks


def administer(node, script, directory):
    """Runs commands of the manual outside the guest, with cdcctl set up for that node."""
    return subprocess.check_output(["/bin/sh", "-ec", script], cwd=directory, text=True, env={
        **node.ctl_environment(), "PATH": f"{BUILD}/cdcctl:/usr/sbin:/usr/bin:/sbin:/bin",
        "CDC_ENDPOINT": f"https://{node.ip}:8010", "CDC_CACERT": str(node.dir / "api.crt")})


def bootstrap(tree):
    mirror = subprocess.check_output(["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"],
                                     text=True).split()[0]
    subprocess.run(["debootstrap", "--variant=minbase", f"--include={PACKAGES}", "trixie", tree, mirror], check=True)


def pack_initramfs(tree, release, scratch):
    needed = subprocess.check_output(["chroot", tree, "modprobe", "--set-version", release, "--show-depends", "--all",
                                      "virtio_pci", "virtio_blk", "crc32c_generic", "ext4"], text=True)
    for name in ("dev", "root"):
        (scratch / name).mkdir(parents=True)
    for place, path in enumerate(dict.fromkeys(re.findall(r"^insmod /(\S+)", needed, re.M))):
        (scratch / f"{place:02}.ko").write_bytes(subprocess.check_output(["xz", "-dc", tree / path]))
    shutil.copy(shutil.which("busybox"), scratch)
    (scratch / "init").write_text(INIT)
    (scratch / "init").chmod(0o755)
    subprocess.run(["cpio", "--quiet", "--create", "--format=newc", "-O", HOME / "initramfs"], cwd=scratch,
                   input="\n".join(path.name for path in scratch.iterdir()), text=True, check=True)


def build():
    """Makes the disk, unless it is there. Call it outside a private network, since it needs Debian's mirror."""
    network.require("qemu-system-x86_64", "debootstrap", "mke2fs", "busybox", "cpio", "xz")
    HOME.mkdir(parents=True, exist_ok=True)
    recipe = repr((PACKAGES, FILES, SERVICES, INIT))
    with open(HOME / "recipe", "a+") as made:
        fcntl.flock(made, fcntl.LOCK_EX)
        if (HOME / "recipe").read_text() == recipe:
            return
        made.truncate(0)
        with tempfile.TemporaryDirectory(dir=HOME) as scratch:
            tree = Path(scratch) / "tree"
            bootstrap(tree)
            for name, text in FILES.items():
                (tree / name).write_text(text)
            subprocess.run(["chroot", tree, "sh", "-ec", SERVICES], check=True)
            kernel, = tree.glob("boot/vmlinuz-*")
            shutil.copy(kernel, HOME / "vmlinuz")
            pack_initramfs(tree, kernel.name.removeprefix("vmlinuz-"), Path(scratch) / "initramfs")
            subprocess.run(["mke2fs", "-qF", "-t", "ext4", "-d", tree, HOME / "disk", "2G"], check=True)
        made.write(recipe)


class Debian:
    """Start it in a private network that has its bridge. What it writes to its disk ends with it."""

    def __init__(self, directory):
        network.ip(f"tuntap add {TAP} mode tap", f"link set {TAP} up master lan")
        self.console = directory / "debian.console"
        self.process = subprocess.Popen([
            "qemu-system-x86_64", "-nodefaults", "-display", "none", "-m", "1024",
            "-serial", f"file:{self.console}", "-kernel", HOME / "vmlinuz", "-initrd", HOME / "initramfs",
            "-append", "console=ttyS0 quiet mitigations=off cryptomgr.notests net.ifnames=0",
            "-drive", f"file={HOME / 'disk'},format=raw,if=virtio,snapshot=on", "-device", "virtio-rng-pci",
            "-netdev", f"tap,id=lan,ifname={TAP},script=no,downscript=no",
            "-device", "virtio-net-pci,netdev=lan,mac=02:00:00:00:01:01,romfile="], stdin=subprocess.DEVNULL)

    def close(self):
        self.process.kill()
        self.process.wait()
        network.ip(f"link delete {TAP}")

    def run(self, script, check=True):
        assert self.process.poll() is None, self.console.read_text()
        with socket.create_connection((IP, 23), 2) as shell:
            shell.settimeout(300)
            shell.sendall(f"(set -e\n{script}\n) </dev/null 2>&1; printf '\\n%s' $?; exit\n".encode())
            output, _, status = shell.makefile(errors="replace").read().rpartition("\n")
        if not status:
            raise ConnectionResetError("the guest's shell ended early")
        assert status == "0" or not check, output + self.journal()
        return output

    def journal(self):
        return self.run("journalctl --boot --no-pager --lines 80", check=False)

    def put(self, path, data):
        """Writes a file in the guest."""
        self.run(f"mkdir -p {Path(path).parent}; base64 -d >{path} <<'END-OF-FILE'\n"
                 f"{base64.encodebytes(data).decode()}END-OF-FILE")

    def boot_id(self):
        return self.run("cat /proc/sys/kernel/random/boot_id")

    def wait_ready(self, after=None):
        wait_for(lambda: self.boot_id() != after, "Debian to boot", 400)
        self.run("systemctl is-system-running --wait", check=False)
        return self

    def reboot(self):
        before = self.boot_id()
        self.run("(sleep 1; systemctl reboot) >/dev/null 2>&1 &")
        self.wait_ready(before)
