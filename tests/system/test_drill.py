"""A short run of every scenario, and proof that the checker notices what it is there for."""
import json
import os
import subprocess

import pytest

from drills.scenarios import SCENARIOS
from support import network
from support.cluster import ROOT

pytestmark = pytest.mark.xdist_group("drill")


def drill(*words):
    result = subprocess.run([ROOT / "deploy/drill", "--json", *words], stdout=subprocess.PIPE, timeout=600,
                            env={**os.environ, "CDCD_BUILD": str(ROOT / ".build/release")})
    report = json.loads(result.stdout)
    assert result.returncode == (report["verdict"] != "pass")
    return report


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    network.require("nft", "unshare")
    kept = tmp_path_factory.mktemp("drill")
    return drill("--seed", "1", "--keep", kept), (kept / "history.jsonl").read_text()


def test_every_scenario_keeps_the_promises(run):
    report = run[0]
    assert report["violations"] == [] and set(SCENARIOS) - set(report["summary"]) <= {"last-release"}
    assert {(it["lost_writes"], it["verdict"]) for it in report["faults"]} == {(0, "pass")}
    assert set(report["events"]) >= {"put", "get", "lock", "page", "offer", "activation", "refusal",
                                     "register", "listing", "waiter", "digest", "script", "state", "token",
                                     "token use", "revocation", "lost answer"}


def test_a_build_that_does_not_sync_is_found_out():
    network.require("nft", "unshare")
    report = drill("power-cut", "--without", "sync", "--seed", "1", "--faults", "5")
    assert any(it.startswith("an acknowledged write is lost") for it in report["violations"]), report


def last(events, kind, **fields):
    return [it for it in events if it["kind"] == kind and fields.items() <= it.items()][-1]


def replay_first(kind, **fields):
    """The first such event once more, after all the others."""
    def plant(events):
        end = max(it["end"] for it in events)
        events.append({**last(events[::-1], kind, **fields), "start": end + 1, "end": end + 2})
    return plant


def lose_a_write(events):
    """A listing may also hold writes whose answer never came, and which may be lost."""
    due = {it["name"] for it in events if it["kind"] == "register"} - {
        it["name"] for it in events if it["kind"] == "withdrawal"}
    names = last(events, "listing")["names"]
    names.remove(next(it for it in names if it in due))


def read_an_overwritten_value(events):
    """A script whose outcome is not known may apply at any later time."""
    replay_first("state", register="plans")(events)
    events[-1]["value"] = last(events[::-1], "script", register="plans", outcome="done")["value"]


def use_token(after, accepted):
    """At once, so that it has neither expired nor been revoked since."""
    return {"kind": "token use", "node": after["node"], "token": after["token"], "accepted": accepted,
            "start": after["end"] + 1e-7, "end": after["end"] + 2e-7}


PLANTED = {
    "an acknowledged write is lost": lose_a_write,
    "generation went backwards": replay_first("get"),
    "one generation with two of value": lambda events: events.append({**last(events, "put"), "value": "x"}),
    "one value with two of generation": lambda events: last(events, "put", group="shared").update(
        value=last(events[::-1], "put", group="shared")["value"]),
    "fence went backwards": replay_first("lock"),
    "two holders of one lock": lambda events: last(events[::-1], "lock").update(held_until=1e12),
    "a former holder wrote": lambda events: last(events, "put", group="locked").update(fence=0),
    "a page that nobody wrote": lambda events: last(events, "page")["entries"].pop(),
    "a page of a refused write": lambda events: last(events, "refusal").update(
        generation=last(events, "offer", entries=last(events, "page")["entries"])["generation"]),
    "an older page under a higher genctr": lambda events: last(events, "page").update(
        genctr=10 ** 12, entries=last(events[::-1], "page")["entries"]),
    "one genctr with two of checksum": lambda events: events.append({**last(events, "page"), "checksum": ""}),
    "a page lacks an acknowledged write": lambda events: last(events[::-1], "activation").update(
        generation=10 ** 9),
    "genctr went backwards": replay_first("page"),
    "a waiting host was not told": lambda events: last(events, "waiter").update(has=1),
    "one revision with two of digest": lambda events: last(events, "digest").update(digest="0"),
    "a state that no script asked for": lambda events: last(events, "state", register="plans").update(
        value="plan-1 and plan-2"),
    "a write that was refused has applied": lambda events: last(
        events, "script", value=last(events, "state", register="renamed")["value"]).update(outcome="refused"),
    "an overwritten value was read": read_an_overwritten_value,
    "a revoked token was accepted": lambda events: events.append(
        use_token(last(events, "revocation", outcome="done"), accepted=True)),
    "a good token was refused": lambda events: events.append(use_token(last(events, "token"), accepted=False)),
}


@pytest.mark.parametrize("message", PLANTED)
def test_a_planted_fault_is_found(run, tmp_path, message):
    events = [json.loads(line) for line in run[1].splitlines()]
    PLANTED[message](events)
    (tmp_path / "history").write_text("".join(json.dumps(it) + "\n" for it in events))
    assert any(it.startswith(message) for it in drill("--check", tmp_path / "history")["violations"])
