"""Debian's Linux under QEMU, with busybox and a shell on a TCP port. The tests use it too."""
import re
import shutil
import socket
import subprocess
from pathlib import Path
from typing import Iterable

# tests/interop/unpack-kernel fills it.
KERNEL = Path(__file__).resolve().parents[2] / ".build/kernel"
NVMET = "/sys/kernel/config/nvmet"
SHELL_PORT = 23
# The shell stays as process 1, since it collects the orphans that have ended and nc does not.
INIT = """#!/bin/busybox sh
/bin/busybox --install -s /bin
for pair in devtmpfs:dev proc:proc sysfs:sys; do mount -t ${{pair%:*}} none /${{pair#*:}}; done
for module in {modules}; do insmod /kernel/$module; done
mount -t configfs none /sys/kernel/config
sysctl -qw net.ipv6.conf.eth0.accept_dad=0
for link in lo eth0; do ip link set $link up; done
{setup}
nc -ll -p {port} -e sh
"""


def installed(name: str) -> Path:
    if not (path := shutil.which(name)):
        raise FileNotFoundError(f"{name} is not installed")
    return Path(path)


def build_initramfs(directory: Path, setup: str, programs: Iterable[Path], without: Iterable[str] = ()) -> Path:
    """The guest loads all modules but those named, runs the setup, and then offers its shell."""
    tree = directory / "tree"
    for name in ("bin", "dev", "proc", "sys", "etc/nvme", "run", "kernel", "var/lib"):
        (tree / name).mkdir(parents=True)
    modules = [it for it in (KERNEL / "order").read_text().split() if it.removesuffix(".ko") not in without]
    for module in modules:
        shutil.copy(KERNEL / module, tree / "kernel")
    for program in (installed("busybox"), *programs):
        shutil.copy(program, tree / "bin")
        # ldd fails on a script and on a static program, which need no libraries.
        needs = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
        for library in re.findall(r"(/\S+) \(", needs):
            (tree / library[1:]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(library, tree / library[1:])
    (tree / "init").write_text(INIT.format(modules=" ".join(modules), setup=setup, port=SHELL_PORT))
    (tree / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    subprocess.run(["cpio", "--quiet", "--create", "--format=newc", "-O", directory / "initramfs"],
                   input=names, text=True, cwd=tree, check=True)
    shutil.rmtree(tree)
    return directory / "initramfs"


def name_host(nqn: str) -> str:
    """The setup that names the guest for nvme-cli. The NQN must end in a UUID."""
    return f"echo {nqn} >/etc/nvme/hostnqn; echo {nqn[-36:]} >/etc/nvme/hostid"


def start(initramfs: Path, console: Path, tap: str, number: int = 0, mib: int = 512,
          disks: Iterable[Path] = ()) -> subprocess.Popen[bytes]:
    """
    Guests on one bridge need different numbers. The process ends when the guest reboots. What the
    guest has written to a disk outlives the process, and what was only in the guest's cache does not.
    """
    drives = [word for disk in disks for word in ("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe")]
    # On a busy machine the kernel misjudges its timer and the speed of the TSC, so it trusts the HPET.
    return subprocess.Popen([
        "qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-m", str(mib),
        "-chardev", f"file,id=console,path={console},append=on", "-serial", "chardev:console",
        "-kernel", str(KERNEL / "vmlinuz"), "-initrd", str(initramfs), "-append",
        "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check clocksource=hpet",
        "-netdev", f"tap,id=lan,ifname={tap},script=no,downscript=no",
        "-device", f"virtio-net-pci,netdev=lan,romfile=,mac=52:54:00:00:00:{number:02x}", *drives],
        stdin=subprocess.DEVNULL)


def run_script(ip: str, script: str) -> tuple[bool, str]:
    """Whether every command succeeded, and what they printed."""
    with socket.create_connection((ip, SHELL_PORT), 2) as shell:
        shell.settimeout(120)
        shell.sendall(f"(set -e\n{script}\n) </dev/null 2>&1; printf '\\n%s' $?; exit\n".encode())
        output, _, status = shell.makefile().read().rpartition("\n")
    return status == "0", output
