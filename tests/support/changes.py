"""Seeded random changes of every kind, over a fabric so small that they keep meeting."""
import random
from collections import namedtuple

from support.auth import key_text
from support.cluster import nqn, port
from support.zoning import host, subsystem

Change = namedtuple("Change", "method path body query", defaults=(None, {}))

HOSTS = [(nqn(f"h{i}"), f"127.0.9.{1 + i % 4}") for i in range(6)]
SUBSYSTEMS = [f"s{i}" for i in range(5)]
ADDRESSES = ["192.0.2.50", "192.0.2.51", "198.51.100.50"]
GROUPS, ZONES, ALIASES = ["g0", "g1", "g2"], ["z0", "z1", "z2", "z3"], ["a0", "a1", "a2"]


def key_of(name):
    return key_text(name.encode().ljust(32, b".")[-32:])


class Changes:
    """node is asked for ids. ddcs are scripted DDCs that may be pulled; they are optional."""

    def __init__(self, seed, node, ddcs=(), authentication=False, undo=False):
        self.random, self.node, self.ddcs = random.Random(seed), node, ddcs
        self.kinds = [*[self.activation] * 5, *[self.plan] * 5, *[self.zone] * 3, *[self.ports] * 2,
                      self.group, self.alias, self.removal, self.removal, self.settings,
                      self.deactivation, self.rollback, *[self.ddc] * bool(ddcs),
                      *[self.authentication] * 2 * authentication, *[self.undo] * 2 * undo]

    def next(self):
        return self.random.choice(self.kinds)()

    def some(self, items, most):
        return self.random.sample(items, self.random.randint(0, min(most, len(items))))

    def members(self, aliases=True):
        choose = self.random.choice
        name, ip = choose(HOSTS)
        target = nqn(choose(SUBSYSTEMS))
        return [choose([host(name), host(name, ip=ip), host(ip=ip)]),
                choose([subsystem(target), subsystem(target, ip=choose(ADDRESSES)),
                        subsystem(ip=choose(ADDRESSES)), subsystem(target, portid=choose([1, 2]))]),
                *self.some([host(choose(HOSTS)[0]), subsystem(nqn(choose(SUBSYSTEMS))),
                            *[{"alias": choose(ALIASES)}] * aliases], 3)]

    def zones(self):
        return [{"name": name, "members": self.members()} for name in self.some(ZONES, 4)]

    def some_ports(self, most):
        paths = self.some([(name, address) for name in SUBSYSTEMS for address in ADDRESSES], most)
        return [port(name, address, portid=self.random.choice([1, 2])) for name, address in paths]

    def group_path(self, database="config"):
        return f"/v1/zoning/{database}/{self.random.choice(GROUPS)}"

    def activation(self):
        return Change("POST", self.group_path() + "/activate")

    def deactivation(self):
        return Change("DELETE", self.group_path("active"))

    def rollback(self):
        return Change("POST", self.group_path("active") + "/rollback",
                      {"generation": self.random.randint(1, 4)})

    def undo(self):
        return self.random.choice([Change("POST", self.group_path("active") + "/rollback", {"configured": True}),
                                   Change("POST", self.group_path() + "/discard")])

    def group(self):
        if self.random.random() < 0.2:
            return Change("DELETE", self.group_path())
        return Change("PUT", self.group_path(), {"zones": self.zones()})

    def zone(self):
        path = f"{self.group_path()}/zones/{self.random.choice(ZONES)}"
        return self.random.choice([Change("PUT", path, {"members": self.members()}),
                                   Change("POST", path + "/members", self.members()),
                                   Change("DELETE", path)])

    def alias(self):
        path = f"/v1/zoning/aliases/{self.random.choice(ALIASES)}"
        if self.random.random() < 0.2:
            return Change("DELETE", path)
        return Change("PUT", path, {"members": self.members(aliases=False)})

    def ports(self):
        return Change("POST", "/v1/subsystems", self.some_ports(5))

    def removal(self):
        kind = self.random.choice(["subsystems"] * 4 + ["hosts"])
        ids = [item["id"] for item in self.node.items(f"/v1/{kind}")]
        return Change("DELETE", f"/v1/{kind}/{self.random.choice(ids or [1])}")

    def some_ddcs(self):
        return [{"traddr": ddc.ip, "trsvcid": str(ddc.port)} for ddc in self.some(self.ddcs, 2)]

    def ddc(self):
        ids = [item["id"] for item in self.node.items("/v1/ddcs")]
        wanted = self.some_ddcs()
        if wanted and not (ids and self.random.random() < 0.5):
            return Change("POST", "/v1/ddcs", wanted[0])
        return Change("DELETE", f"/v1/ddcs/{self.random.choice(ids or [1])}")

    def settings(self):
        fabrics = [{"name": "a", "subnets": ["127.0.0.0/8", "192.0.2.0/24"]},
                   {"name": "b", "subnets": ["198.51.100.0/24"]}]
        return Change("PATCH", "/v1/settings", {
            "zoning_enabled": self.random.random() < 0.8, "fabrics": self.random.choice([[], fabrics]),
            "max_subsystem_entries": self.random.choice([1000 if self.ddcs else 10, 1000, 1000])})

    def authentication(self):
        name = self.random.choice(HOSTS)[0]
        return self.random.choice([
            Change("PUT", f"/v1/credentials/{name}", {"dhchap_key": key_of(name)}),
            Change("DELETE", f"/v1/credentials/{name}"),
            Change("PATCH", "/v1/settings",
                   {"require_authentication": self.random.choice(["keyed", "ddcs", "everyone"])})])

    def plan(self):
        sections = {
            "aliases": [{"name": name, "members": self.members(aliases=False)}
                        for name in self.random.sample(ALIASES, self.random.choice([2, 3, 3]))],
            "zonegroups": [{"name": name, "zones": self.zones()} for name in self.some(GROUPS, 3)],
            "subsystems": self.some_ports(12), "ddcs": self.some_ddcs()}
        return Change("POST", "/v1/plan",
                      {name: items for name, items in sections.items() if self.random.random() < 0.7},
                      {"activate": self.random.random() < 0.8, "prune": self.random.random() < 0.4})


def is_guardable(change):
    """Edits of ZoneDBConfig alter no page, and take no force."""
    return not change.path.startswith(("/v1/zoning/config", "/v1/zoning/aliases")) or \
        change.path.endswith("/activate")


def send(node, change, **options):
    return node.request(change.method, change.path, change.body, **change.query, **options)
