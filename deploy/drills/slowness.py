"""Disks that take long to sync, and links that take long to cross. Needs root."""
import collections
import contextlib
import fcntl
import os
import select
import struct
import subprocess
import threading
import time
from pathlib import Path
from typing import Iterator

from drills.clients import wait_for
from drills.disks import run

TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
DEVICE, TABLE = "delay", 10


@contextlib.contextmanager
def slow_syncs(pid: int, ms: int) -> Iterator[None]:
    """Each sync of that process takes so much longer."""
    def is_traced() -> bool:
        return all(f"TracerPid:\t{tracer.pid}\n" in it.read_text() for it in Path(f"/proc/{pid}/task").glob("*/status"))

    with subprocess.Popen(["strace", "-f", "-qqq", "-o", os.devnull, "-e", "trace=fsync,fdatasync", "-e",
                           f"inject=fsync,fdatasync:delay_enter={ms}ms", "-p", str(pid)],
                          stderr=subprocess.DEVNULL) as tracer:
        try:
            wait_for(is_traced, "strace")
            yield
        finally:
            tracer.terminate()


def hold_packets(tunnel: int, seconds: float, closed: threading.Event) -> None:
    line: collections.deque[tuple[float, bytes]] = collections.deque()
    while line or not closed.is_set():
        if select.select([tunnel], [], [], max(line[0][0] - time.monotonic(), 0) if line else 0.05)[0]:
            line.append((time.monotonic() + seconds, os.read(tunnel, 65536)))
        while line and line[0][0] <= time.monotonic():
            os.write(tunnel, line.popleft()[1])


@contextlib.contextmanager
def long_links(addresses: dict[str, str], router: str, ms: int) -> Iterator[None]:
    """Packets between those namespaces take so long each way. Not every kernel has netem, so they pass here."""
    def set_routes(verb: str) -> None:
        for name, own in addresses.items():
            run("ip", "-netns", name, "-batch", "-",
                text="".join(f"route {verb} {it} via {router}\n" for it in addresses.values() if it != own))

    closed, tunnel = threading.Event(), os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tunnel, TUNSETIFF, struct.pack("16sH22x", DEVICE.encode(), TUN_WITHOUT_HEADER))
    for setting, value in (("ip_forward", 1), ("conf/all/rp_filter", 0), (f"conf/{DEVICE}/rp_filter", 0)):
        Path("/proc/sys/net/ipv4", setting).write_text(str(value))
    run("ip", "-batch", "-", text=f"link set {DEVICE} up\nroute add default dev {DEVICE} table {TABLE}\n"
                                  f"rule add iif lan table {TABLE}")
    carrier = threading.Thread(target=hold_packets, args=(tunnel, ms / 1000, closed))
    carrier.start()
    try:
        set_routes("add")
        yield
    finally:
        set_routes("del")
        closed.set()
        carrier.join()
        run("ip", "rule", "del", "iif", "lan", "table", TABLE)
        os.close(tunnel)
