"""A short round of the fabric drill, and proof that it notices what it is there for."""
import json
import os
import subprocess

import pytest

from drills.fabric import verdict
from support import network
from support.cluster import ROOT

guests = pytest.mark.xdist_group("fabric")


def drill(*words):
    result = subprocess.run([ROOT / "deploy/drill", "fabric", "--json", *words], stdout=subprocess.PIPE,
                            timeout=1200, env={**os.environ, "CDCD_BUILD": str(ROOT / ".build/release")})
    report = json.loads(result.stdout)
    assert result.returncode == (report["verdict"] != "pass")
    return report


def drill_with_guests(tmp_path, *words):
    """The other tests can keep a guest from the CPU for seconds, hence the slack."""
    network.require("unshare", "qemu-system-x86_64", "busybox", "nvme", "cpio")
    return drill("--seed", "1", "--slack", "8", "--keep", tmp_path, *words)


def kinds(violations):
    return {it.partition(" (")[0] for it in violations}


@guests
def test_disks_follow_the_zones_through_a_reboot_and_a_restore(tmp_path):
    report = drill_with_guests(tmp_path, "reboot-alone", "restore")
    assert report["violations"] == [], (tmp_path / "target.log").read_text()
    assert [it["verdict"] for it in report["faults"]] == ["pass", "pass"] and report["reboots"] == 1
    assert all(it["ios"] and it["refused_connects"] for it in report["faults"])
    assert drill("--check", tmp_path / "history.jsonl")["events"] == report["events"]
    history = [json.loads(it) for it in (tmp_path / "history.jsonl").read_text().splitlines()]
    for kind in "gain", "loss":
        assert kinds(verdict.violations([it for it in history if it["kind"] != kind])) == {
            f"the {kind} of a device has no cause in the host's timeline"}


LOST = {"a zoned host got an I/O error", "a zoned host lost its device"}
KEPT, BACK = {"a revoked host completed I/O"}, {"a revoked host connected after a reboot"}


@guests
@pytest.mark.parametrize("cure, scenario, expected", [
    ("cut", "unzone", KEPT),
    pytest.param("hold", "reboot", LOST, marks=pytest.mark.long),
    pytest.param("ledger", "reboot-alone", LOST | BACK, marks=pytest.mark.long)])
def test_the_lack_of_a_cure_is_found(tmp_path, cure, scenario, expected):
    assert kinds(drill_with_guests(tmp_path, scenario, "--without", cure)["violations"]) >= expected


@guests
@pytest.mark.long
@pytest.mark.parametrize("scenario, expected", [
    ("unzone", KEPT), ("reboot-alone", LOST | BACK), ("restore", {"a revoked host connected"})])
def test_the_last_release_is_found_out(tmp_path, scenario, expected):
    assert kinds(drill_with_guests(tmp_path, scenario, "--last-release")["violations"]) >= expected


def event(kind, start, node="", end=None, **facts):
    return {"kind": kind, "node": node, "start": start, "end": start + 0.1 if end is None else end, **facts}


def history(*more, without=()):
    """
    With a grace period of 10 s and a slack of 3, "kept" is zoned throughout. The revocation of "gone"
    is confirmed at 21, so its deadline is 34. The target boots at 60, and "new" is zoned at 70.
    """
    events = [
        event("rules", 0, grace=10, slack=3), event("agent-start", 0),
        event("zone", 1, "kept"), event("zone", 1, "gone"), event("unzone", 1, "new"), event("confirm", 2),
        event("absent", 3, "kept"), event("io", 4, "kept"), event("io", 4, "gone"),
        event("fault", 19), event("unzone", 20, "gone"), event("confirm", 21),
        event("io", 30, "gone"), event("error", 32, "gone"), event("absent", 33, "gone"),
        event("agent-stop", 50), event("boot", 60), event("agent-start", 63),
        event("refused", 65, "new"), event("zone", 70, "new"), event("confirm", 71), event("absent", 71, "new"),
        event("audit", 80, end=90), event("io", 81, "kept"), event("io", 81, "new"), event("refused", 81, "gone")]
    assert set(without) <= {(it["kind"], it["start"], it["node"]) for it in events}
    return [it for it in events if (it["kind"], it["start"], it["node"]) not in without] + list(more)


def undone(confirmed):
    return [event("unzone", 5, "kept"), event("confirm", 6), event("zone", 7, "kept"), event("confirm", confirmed)]


def agent_away(stop, start):
    return [event("agent-stop", stop), event("agent-start", start)]


PLANTED = {
    "an error": ("a zoned host got an I/O error", history(event("error", 61, "kept"))),
    "an error in a grace period that was undone": (
        "a zoned host got an I/O error", history(*undone(8), event("error", 6.5, "kept"))),
    "an error after such an undo": ("a zoned host got an I/O error", history(*undone(8), event("error", 16, "kept"))),
    "an error after a second grant": ("a zoned host got an I/O error", history(event("error", 82, "new"))),
    "a lost device": ("a zoned host lost its device", history(event("absent", 61, "kept"))),
    "wrong data": ("a host read wrong data", history(event("wrong", 61, "kept"))),
    "a hung disk": ("a zoned host did no I/O after a fault", history(without=[("io", 81, "kept")])),
    "no event": ("a newly zoned host did not get its disk", history(without=[("io", 81, "new")])),
    "a connect by hand": ("a zoned host did not wait for its discovery event", history(event("connected", 72, "new"))),
    "I/O after the deadline": ("a revoked host completed I/O", history(event("io", 34.1, "gone"))),
    "a connect after the deadline": ("a revoked host connected", history(event("connected", 34.1, "gone"))),
    "a host that was never zoned": ("a revoked host connected", history(event("connected", 40, "new"))),
    "I/O after a reboot": ("a revoked host completed I/O after a reboot", history(event("io", 61, "gone"))),
    "I/O after the agent's return": (
        "a revoked host completed I/O", history(*agent_away(25, 40), event("io", 45.1, "gone"))),
    "a connect before the agent starts at boot": (
        "a revoked host connected after a reboot", history(event("agent-stop", 25), event("connected", 60.5, "gone"))),
    "no refusal": ("a revoked host was not seen to be refused", history(without=[("refused", 81, "gone")])),
    "a refusal with no confirmation": ("a revoked host was not seen to be refused", history(
        without=[("confirm", 21, ""), ("confirm", 71, "")])),
    "no audit": ("the history proves nothing, since it has no audit", history(without=[("audit", 80, "")])),
    "an alarm": ("the drill could not go on: no leader", history(event("alarm", 85, what="no leader"))),
}
HARMLESS = {
    "nothing": history(),
    "I/O within the slack": history(event("io", 33.9, "gone", end=36)),
    "I/O while the agent is dead, and as it starts": history(*agent_away(25, 40), event("io", 44.9, "gone")),
    "I/O after a boot within the grace period": history(
        *agent_away(22, 27), event("boot", 25), event("io", 30.5, "gone")),
    "an error after an undo that came too late": history(*undone(15.5), event("error", 16, "kept")),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_violation_is_found(name):
    message, events = PLANTED[name]
    assert kinds(verdict.violations(events)) == {message}


@pytest.mark.parametrize("name", HARMLESS)
def test_what_was_not_promised_is_no_violation(name):
    assert verdict.violations(HARMLESS[name]) == []


@pytest.mark.parametrize("kind", ["io", "refused"])
def test_a_history_needs_both_io_and_refusals(kind):
    events = [it for it in history() if it["kind"] != kind]
    assert f"the history proves nothing, since it has no {kind}" in verdict.violations(events)


def test_a_saved_history_is_checked_without_guests(tmp_path):
    (tmp_path / "history").write_text("".join(json.dumps(it) + "\n" for it in PLANTED["wrong data"][1]))
    assert drill("--check", tmp_path / "history")["violations"] == ["a host read wrong data (kept, fault 1, at 61.1 s)"]
