import itertools
import os
import signal
import subprocess

import pytest

from support.cluster import BUILD, ROOT, fresh_network


def start(tmp_path, *flags):
    return subprocess.Popen([ROOT / "deploy/quickstart", *flags], stdout=subprocess.PIPE, text=True,
                            env={**os.environ, "CDCD_BUILD": str(BUILD), "TMPDIR": str(tmp_path),
                                 "CDCD_NETWORK": fresh_network()})


def test_it_shows_two_hosts_and_the_same_page_after_a_failover(tmp_path):
    with start(tmp_path, "--once") as process:
        _, zones, before, backup, killing, after = process.stdout.read().split("\n$ ")
    assert process.returncode == 0 and "host:db" in zones and killing.startswith("kill -KILL")
    assert [(view.count(":flash"), view.count(":archive")) for view in (before, backup)] == [(2, 0), (0, 1)]
    (asked, *page), (asked_again, *same) = (view.split("\n\n")[0].splitlines() for view in (before, after))
    assert page == same and len(page) == 4 and asked != asked_again
    assert "http" not in after and list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("nodes", [1, 3])
def test_it_runs_whole_until_it_is_stopped_and_cleans_up(tmp_path, nodes):
    with start(tmp_path, "--nodes", str(nodes)) as process:
        lines = [*itertools.takewhile(lambda line: not line.startswith("Ctrl-C"), process.stdout)]
        script = "".join(line for line in lines if line.startswith("  export") or line.startswith("  cdcctl"))
        tried = subprocess.run(["sh", "-ec", script + "cdcctl settings; cdcctl status --json"], text=True,
                               capture_output=True, timeout=60)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 0 and list(tmp_path.iterdir()) == []
    for words in ("does not see archive", "guard_every_change: yes"):
        assert words in tried.stdout, tried
    assert tried.stdout.count('"reachable": true') == nodes
