"""A closed network for tests that need more than loopback."""
import contextlib
import ctypes
import os
import shutil
import subprocess

import pytest

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def require(*programs):
    """Skips a test that cannot run here, except in CI."""
    lacking = ["root"] if os.geteuid() else [it for it in programs if not shutil.which(it)]
    if lacking:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(lacking)}")


def ip(*lines):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


@contextlib.contextmanager
def private_network():
    """Moves this thread, and all that it starts, into a new network namespace."""
    require("ip")
    with open("/proc/thread-self/ns/net") as outer:
        if _libc.unshare(CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "cannot make a network namespace")
        try:
            ip("link set lo up")
            yield
        finally:
            _libc.setns(outer.fileno(), CLONE_NEWNET)
