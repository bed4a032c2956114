"""Builds of earlier releases, from the repository's history."""
import fcntl
import os
import subprocess
from pathlib import Path

import pytest

from support.cluster import ROOT

HAS_NO_HISTORY = 3
FIRST = "1a9184d"


def build(*commit):
    """The folder with the cdcd and cdcctl of the last release, or of that one. Skips the test without history."""
    with open(ROOT / ".build/last-release.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        result = subprocess.run([ROOT / "deploy/build-last-release", *commit], stdout=subprocess.PIPE, text=True)
    if result.returncode == HAS_NO_HISTORY:
        pytest.skip("needs Debian 12 and the repository's history, to build an earlier release")
    result.check_returncode()
    return Path(result.stdout.strip())


def first():
    return build(FIRST)


def package(directory):
    """Builds the last release's package in that directory, with the libraft that its other build has unpacked."""
    built, source = build(), directory / "source"
    source.mkdir()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", (built / "commit").read_text().strip()])
    subprocess.run(["tar", "-xC", source], input=archive, check=True)
    return subprocess.check_output([source / "deploy/build-deb", directory], text=True, env={
        **os.environ, "RAFT_CFLAGS": f"-I{built}/libraft/usr/include",
        "RAFT_LIBS": f"{next(built.glob('libraft/usr/lib/*/libraft.a'))} -llz4"}).strip()
