"""Builds of earlier releases, from the repository's history."""
import fcntl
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


def export(directory):
    """A copy of the last release's source."""
    commit = (build() / "commit").read_text().strip()
    directory.mkdir()
    subprocess.run(["tar", "-xC", directory], input=subprocess.check_output(["git", "-C", ROOT, "archive", commit]),
                   check=True)
    return directory
