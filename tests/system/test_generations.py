"""ZoneGroups are stored zone by zone, and their history as differences. Here they are plain lists."""
import contextlib
import copy
import random
import sqlite3

import pytest

from support import zoning
from support.cluster import nqn
from support.zoning import document, host, subsystem

CONFIG, ACTIVE = "/v1/zoning/config/g", "/v1/zoning/active/g"
NAMES, ALIASES = "abcdef", ("x", "y")
MEMBERS = [host(nqn("h")), subsystem(nqn("s0")), subsystem(nqn("s1")), *({"alias": it} for it in ALIASES)]


def zones_of(answer):
    return [(it["name"], it["members"]) for it in answer["zones"]]


class Administrator:
    """Makes random changes, and knows what they should lead to."""

    def __init__(self, node, seed):
        self.node, self.random = node, random.Random(seed)
        self.config, self.active, self.history, self.aliases = None, None, {}, {}

    def members(self, pool=MEMBERS):
        return self.random.sample(pool, self.random.randint(1, len(pool)))

    def resolved(self):
        with contextlib.suppress(KeyError):
            return [(name, [one for it in members for one in (self.aliases[it["alias"]]
                                                              if "alias" in it else [it])])
                    for name, members in self.config.items()]

    def put_group(self):
        if self.history and self.random.random() < 0.3:
            zones = self.random.choice(list(self.history.values()))
        else:
            zones = [(it, self.members()) for it in self.random.sample(NAMES, self.random.randint(0, 6))]
        self.config = copy.deepcopy(dict(zones))
        self.node.call("PUT", CONFIG, document(**self.config))

    def reorder(self):
        if self.config:
            self.config = dict(self.random.sample(list(self.config.items()), len(self.config)))
            self.node.call("PUT", CONFIG, document(**self.config))

    def delete_group(self):
        assert self.node.request("DELETE", CONFIG).status == (404 if self.config is None else 204)
        self.config = None

    def put_zone(self):
        if self.config is not None:
            name = self.random.choice(NAMES)
            self.config[name] = self.members()
            self.node.call("PUT", f"{CONFIG}/zones/{name}", {"members": self.config[name]})

    def delete_zone(self):
        if self.config:
            name = self.random.choice(list(self.config))
            members = self.config.pop(name)
            self.node.call("DELETE", f"{CONFIG}/zones/{name}")
            if self.random.random() < 0.5:
                self.config[name] = members
                self.node.call("PUT", f"{CONFIG}/zones/{name}", {"members": members})

    def put_alias(self):
        name = self.random.choice(ALIASES)
        self.aliases[name] = self.members(MEMBERS[:3])
        self.node.call("PUT", f"/v1/zoning/aliases/{name}", {"members": self.aliases[name]})

    def delete_alias(self):
        name = self.random.choice(ALIASES)
        used = any({"alias": name} in it for it in (self.config or {}).values())
        status = 404 if name not in self.aliases else 409 if used else 204
        assert self.node.request("DELETE", f"/v1/zoning/aliases/{name}").status == status
        if status == 204:
            del self.aliases[name]

    def activated(self, answer, zones):
        assert answer.body["generation"] == max(self.history, default=0) + 1
        self.history[answer.body["generation"]] = self.active = zones
        self.history.pop(answer.body["generation"] - 20, None)

    def activate(self):
        answer = self.node.request("POST", CONFIG + "/activate", force=True)
        assert answer.status == (404 if self.config is None else 409 if self.resolved() is None else 200)
        if answer.status == 200:
            self.activated(answer, self.resolved())

    def deactivate(self):
        assert self.node.request("DELETE", ACTIVE, force=True).status == (404 if self.active is None else 204)
        self.active = None

    def roll_back(self):
        if self.history:
            generation, zones = self.random.choice(list(self.history.items()))
            self.activated(self.node.request("POST", ACTIVE + "/rollback", {"generation": generation},
                                             force=True), zones)

    def step(self):
        weights = {self.put_group: 3, self.reorder: 1, self.delete_group: 0.3, self.put_zone: 3,
                   self.delete_zone: 2, self.put_alias: 3, self.delete_alias: 1, self.activate: 5,
                   self.deactivate: 0.7, self.roll_back: 2}
        self.random.choices(list(weights), list(weights.values()))[0]()

    def check(self, node):
        config, active = node.request("GET", CONFIG), node.request("GET", ACTIVE)
        assert (zones_of(active.body) if active.status == 200 else None) == self.active
        assert (config.status == 404) == (self.config is None)
        if self.config is not None:
            assert zones_of(config.body) == list(self.config.items())
            assert config.body["differs_from_active"] == (self.active is None
                                                          or self.active != self.resolved())
        assert node.discover(nqn("h")).names == sorted({
            it["nqn"] for _, members in self.active or [] if MEMBERS[0] in members
            for it in members if it["role"] == "subsystem"})

    def check_history(self, node):
        assert {it["generation"]: zones_of(node.get(ACTIVE, generation=it["generation"]))
                for it in node.items(ACTIVE + "/history")} == self.history


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_copies_and_generations_follow_random_changes_on_nodes_that_restart(make_cluster, seed):
    cluster = make_cluster(3, "--snapshot-entries", 10)
    cluster[0].configure(list_own_entries=False)
    cluster[0].add("s0", "s1")
    leader, (follower, _) = cluster.leader(), cluster.followers()
    administrator = Administrator(leader, seed)
    for _ in range(4):
        for _ in range(50):
            administrator.step()
            administrator.check(leader)
        # It builds from a snapshot what the others have kept up, and must go on as they do.
        follower.kill()
        follower.start()
        administrator.check(follower)
        administrator.check_history(follower)
        cluster.wait_agreed()
    assert min(administrator.history) > 1


def test_a_ddcs_zones_of_one_name_keep_their_order_through_changes(zoned):
    ddc, chance = zoned.ddc(), random.Random(1)
    sent = {}
    for _ in range(20):
        data = zoning.group(ddc.nqn, "g", [
            zoning.pair(chance.choice("ab"), nqn("h"), nqn(chance.choice("st")))
            for _ in range(chance.randint(0, 6))])
        zoning.add(ddc, "g", data)
        generation, received = zoning.get(ddc, "g", size=chance.choice([100, 656, 4096]))
        assert received == data
        sent[generation] = data
    for generation in (7, 20, 4):
        zoned.call("POST", ACTIVE + "/rollback", {"generation": generation}, originator=ddc.nqn)
        assert zoning.get(ddc, "g")[1] == sent[generation]


def test_the_history_holds_only_the_zones_that_changed(node):
    zones = {f"z{i}": [host(nqn(f"h{i}")), {"alias": "x"} if i == 5 else MEMBERS[1]] for i in range(300)}
    node.call("PUT", "/v1/zoning/aliases/x", {"members": MEMBERS[1:2]})
    node.activate("g", document(**zones))
    node.activate("g", document(first=[], **zones))
    node.call("DELETE", CONFIG + "/zones/z7")
    node.call("PUT", "/v1/zoning/aliases/x", {"members": MEMBERS[2:3]})
    node.call("POST", CONFIG + "/activate")
    with contextlib.closing(sqlite3.connect(f"file:{node.sync().dir}/state.db?mode=ro", uri=True)) as db:
        assert sorted(db.execute("SELECT name FROM history_zones")) == [("first",), ("z5",), ("z7",)]
