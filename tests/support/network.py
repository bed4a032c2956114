"""A closed network for tests that need more than loopback."""
import contextlib
import ctypes
import os
import shutil
import subprocess

import pytest

CLONE_NEWNET, CLONE_NEWNS = 0x40000000, 0x20000
_libc = ctypes.CDLL(None, use_errno=True)


def require(*programs):
    """Skips a test that cannot run here, except in CI."""
    lacking = ["root"] if os.geteuid() else [it for it in programs if not shutil.which(it)]
    if lacking:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(lacking)}")


def ip(*lines):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


@contextlib.contextmanager
def _away(move):
    with open("/proc/thread-self/ns/net") as outer:
        if move():
            raise OSError(ctypes.get_errno(), "cannot change the network namespace")
        try:
            yield
        finally:
            _libc.setns(outer.fileno(), CLONE_NEWNET)


@contextlib.contextmanager
def private_network():
    """Moves this thread, and all that it starts, into a new network namespace."""
    require("ip")
    with _away(lambda: _libc.unshare(CLONE_NEWNET)):
        ip("link set lo up")
        yield


@contextlib.contextmanager
def network_of(pid):
    """Moves it back into the private network in which it has started that process."""
    with open(f"/proc/{pid}/ns/net") as inner, _away(lambda: _libc.setns(inner.fileno(), CLONE_NEWNET)):
        yield


def own_mounts():
    """From now on, what this thread mounts is seen only by what it starts, and ends with it."""
    require("mount")
    if _libc.unshare(CLONE_NEWNS):
        raise OSError(ctypes.get_errno(), "cannot make a mount namespace")
    subprocess.run(["mount", "--make-rprivate", "/"], check=True)


@contextlib.contextmanager
def private_mounts():
    """The same for a while, for mounts that hide what later tests need."""
    with open("/proc/thread-self/ns/mnt") as outer, contextlib.chdir(os.getcwd()):
        own_mounts()
        try:
            yield
        finally:
            assert _libc.setns(outer.fileno(), CLONE_NEWNS) == 0


def add_bridge(*addresses):
    ip("link add lan up address 02:00:00:00:00:01 type bridge mcast_snooping 0",
       *(f"address add dev lan {address}" for address in addresses))


@contextlib.contextmanager
def machine(address):
    """Another namespace on the bridge, with its own mounts. Gives the words that run a program in it."""
    with subprocess.Popen(["unshare", "--net", "--mount", "--uts", "cat"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, bufsize=0) as holder:
        holder.stdin.write(b"\n")
        holder.stdout.readline()
        enter = ["nsenter", "--net", "--mount", "--uts", "--target", str(holder.pid)]
        ip(f"link add to{holder.pid} up master lan type veth peer eth0 netns {holder.pid}")
        subprocess.run([*enter, "ip", "-batch", "-"], text=True, check=True,
                       input=f"link set lo up\nlink set eth0 up\naddress add {address}/24 dev eth0")
        yield enter
