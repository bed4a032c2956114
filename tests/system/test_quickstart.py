import os
import signal
import subprocess

import pytest

from support.cluster import BUILD, ROOT, fresh_network


def start(tmp_path, *flags):
    return subprocess.Popen([ROOT / "deploy/quickstart", *flags], stdout=subprocess.PIPE, text=True,
                            env={**os.environ, "CDCD_BUILD": str(BUILD), "TMPDIR": str(tmp_path),
                                 "CDCD_NETWORK": fresh_network()})


@pytest.mark.parametrize("nodes", [1, 3])
def test_it_shows_two_hosts_with_different_views(tmp_path, nodes):
    with start(tmp_path, "--once", "--nodes", str(nodes)) as process:
        _, status, _, database, backup = process.stdout.read().split("\n$ ")
    assert process.returncode == 0 and status.count("voter") == nodes
    assert [(view.count(":flash"), view.count(":archive")) for view in (database, backup)] == [
        (2, 0), (0, 1)]
    assert list(tmp_path.iterdir()) == []


def test_it_runs_until_it_is_stopped_and_cleans_up(tmp_path):
    with start(tmp_path, "--nodes", "1") as process:
        assert any(line.startswith("Ctrl-C") for line in process.stdout)
        assert process.poll() is None
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 0 and list(tmp_path.iterdir()) == []
