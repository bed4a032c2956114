"""A build of the last release, from the repository's history."""
import fcntl
import subprocess

import pytest

from support.cluster import ROOT

HAS_NO_HISTORY = 3


def build():
    """The folder with its cdcd and cdcctl. Skips the test in a tree without history."""
    with open(ROOT / ".build/last-release.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        result = subprocess.run([ROOT / "deploy/build-last-release"], stdout=subprocess.PIPE, text=True)
    if result.returncode == HAS_NO_HISTORY:
        pytest.skip("needs the repository's history, to build the last release")
    result.check_returncode()
    return ROOT / ".build/last-release"


def export(directory):
    """A copy of its source."""
    commit = (build() / "commit").read_text().strip()
    directory.mkdir()
    subprocess.run(["tar", "-xC", directory], input=subprocess.check_output(["git", "-C", ROOT, "archive", commit]),
                   check=True)
    return directory
