"""A short round of the simulation, and proof that it notices when a cure is missing."""
import re
import subprocess

import pytest

from support.cluster import BUILD, ROOT

RELEASE = ROOT / ".build/release"


def simulate(*words, build=RELEASE):
    return subprocess.run([build / "tests/simulation/simulate", *map(str, words)], capture_output=True,
                          text=True, timeout=600)


@pytest.mark.parametrize("build, seed, faults", [(BUILD, 1, 50), (RELEASE, 100, 500)], ids=["asan", "fast"])
def test_no_write_is_lost_and_no_page_is_wrong(build, seed, faults):
    result = simulate("--seed", seed, "--faults", faults, build=build)
    assert result.returncode == 0, result.stdout
    assert int(re.search(r"(\d+) acknowledged writes", result.stdout)[1]) > faults


def test_a_seed_gives_the_same_run_again():
    first, again, other = (simulate("--seed", seed, "--faults", 1).stdout for seed in (7, 7, 8))
    assert "fingerprint" in first and first == again != other


# The first seeds that show each lack. Should a change move them, the search goes on from there.
@pytest.mark.parametrize("cure, seed", [("abstain", 14), ("early-vote", 5), ("higher-term", 56), ("round-time", 5),
                                        ("sync", 1)])
def test_a_missing_cure_is_noticed_and_its_seed_replays_it(cure, seed):
    found = simulate("--without", cure, "--seed", seed, "--faults", 10000)
    assert found.returncode == 1
    replay = re.search(r"Replay it with (.*) --verbose", found.stdout)[1].split()
    moment = re.match(r" *\d+ ms: \w+ \w+|.*", found.stdout)[0]
    assert simulate("--without", cure, *replay).stdout.startswith(moment)
    assert simulate(*replay).returncode == 0
