"""Two people edit one ZoneGroup in the console at random, over links that lose answers."""
import random

import pytest

from drills.lossy import Lossy
from support.browser import browser
from support.cluster import nqn, wait_for
from support.zoning import document, subsystem

pytestmark = pytest.mark.xdist_group("browser 3")


class Person:
    def __init__(self, name, node, console, chance):
        self.name, self.node, self.console, self.chance = name, node, console, chance
        self.drops, self.adding, self.previewed = 0, None, None
        self.link = Lossy(node.api, lambda sent: self.link.count < self.drops and b"Idempotency-Key" in sent[-1])
        console.sign_in(node, node.ctl("token", "add", name, "zoning").strip(), through=self.link)
        console.go("group", name="g")

    def holder(self):
        return next((it["holder"] for it in self.node.items("/v1/zoning/locks")), None)

    def check_screen(self):
        group, holder = self.node.get("/v1/zoning/config/g"), self.holder()
        self.console.expect({self.name: "You hold the lock", None: "Changes need the lock"}.get(holder, "Locked by"))
        wait_for(lambda: ("has changes that are not active" in self.console.text()) == group["differs_from_active"])

    def finish(self, verb):
        """Presses the button, and ticks what it asks for. Returns whether the console says that it is done."""
        def outcome():
            shown = self.console.text("dialog .bad[data-literal]") or "Nothing was changed" in self.console.text()
            return "refused" if shown else not self.console.scope() and "done"

        self.drops = self.link.count + self.chance.randint(0, 1)
        self.console.driver.execute_script("document.querySelectorAll('dialog [required]').forEach(it => it.click())")
        self.console.click(verb)
        if wait_for(outcome, verb) == "done":
            return True
        self.console.confirm("Cancel")
        return False

    def get_the_lock(self):
        if self.holder() not in (None, self.name):
            self.console.click("Break the lock")
            wait_for(self.console.scope)
            assert self.finish("Break") and not self.holder()
        self.drops = self.link.count + self.chance.randint(0, 1)
        self.console.click("Take the lock")
        self.console.expect("You hold the lock")

    def begin(self, step):
        if self.chance.random() < 0.6:
            self.adding = nqn(f"h{step}")
            self.console.click("Edit z")
            self.console.type("Search, or type a whole name or NQN", self.adding)
            self.console.click("Add this host")
        else:
            self.console.click("Preview and activate")
            self.console.expect("Paths gained", within="dialog")
            self.previewed = hosts_in(self.node, "config"),


def hosts_in(node, copy):
    return {it["nqn"] for it in node.get(f"/v1/zoning/{copy}/g")["zones"][0]["members"] if it["role"] == "host"}


def test_no_acknowledged_edit_is_lost_and_no_screen_claims_what_the_api_denies(zoned, console):
    chance, saved, active, outcomes = random.Random(1), set(), set(), []
    zoned.add("disk")
    zoned.activate("g", document(z=[subsystem(nqn("disk"))]))
    with browser() as second:
        people = [Person("ada", zoned, console, chance), Person("bob", zoned, second, chance)]
        for step in range(30):
            if chance.random() < 0.3:
                people.reverse()
            it = people[0]
            if it.adding:
                outcomes.append(("save", it.finish("Save")))
                saved |= {it.adding} if outcomes[-1][1] else set()
            elif it.previewed:
                outcomes.append(("activate", it.finish("Activate")))
                active = it.previewed[0] if outcomes[-1][1] else active
            else:
                it.check_screen()
                it.begin(step) if it.holder() == it.name else it.get_the_lock()
                continue
            it.adding = it.previewed = None
            assert (hosts_in(zoned, "config"), hosts_in(zoned, "active")) == (saved, active), step
    assert {("save", True), ("save", False), ("activate", True)} <= set(outcomes), outcomes
    assert all(it.link.count for it in people)
