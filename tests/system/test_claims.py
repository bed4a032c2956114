"""What a client that is in no zone can do with well-formed commands, and what it cannot."""
import contextlib
import json
import random

import pytest

from support import nvme, zoning
from support.auth import new_key
from support.cluster import nqn, wait_for
from support.ddc import kickstart, record
from support.nvme import NCC, entry, host_entry
from support.zoning import HOST_ROLE, SUBSYSTEM_ROLE, host, member, subsystem

DB, X, ARRAY, FLASH, DUMMY, BYSTANDER = map(nqn, ("db", "x", "array", "flash", "dummy", "bystander"))
FABRIC_ENFORCED = b"\1\4\0\1"


class Fabric:
    """The host db is zoned with flash, which an array registers. The client x is in no zone."""

    def __init__(self, node):
        self.node = node
        self.db_ip, self.array_ip, self.x_ip = (f"{node.cluster.network}.{n}" for n in (11, 50, 66))
        self.array = node.ddc(ARRAY, source=self.array_ip)
        self.array.register(entry(FLASH, self.array_ip, treq=1))
        self.db = node.host(DB, self.db_ip)
        self.db.register_host()
        node.activate("prod", {"zones": [{"name": "z", "fabric_enforced": True,
                                          "members": [host(DB), subsystem(FLASH)]}]})
        self.x = node.ddc(X, source=self.x_ip)

    def firewall(self):
        return self.node.get("/v1/zoning/nftables")

    def entries_of_others(self):
        return [it for it in self.node.items("/v1/subsystems") + self.node.items("/v1/hosts")
                if it.get("owner") in (DB, ARRAY)]

    def zone(self, *members, properties=()):
        zoning.add(self.x, "mine", zoning.group(X, "mine", [zoning.zone("z", members, properties)]))

    def known_to_x(self):
        return {it.nqn for it in self.x.log(0x71).entries}


@pytest.fixture
def fabric(zoned):
    return Fabric(zoned)


@pytest.mark.parametrize("properties", [[], [FABRIC_ENFORCED]])
def test_a_ddcs_own_zone_neither_opens_nor_closes_the_firewall(fabric, properties):
    before = fabric.firewall()
    assert f"{fabric.db_ip} . {fabric.array_ip} . 4420".encode() in before
    fabric.x.register(entry(DUMMY, fabric.array_ip), entry(DUMMY, "192.0.2.22", "22"))
    fabric.zone(member(0x11, HOST_ROLE, ip=fabric.x_ip), member(1, SUBSYSTEM_ROLE, DUMMY), properties=properties)
    assert fabric.firewall() == before
    fabric.node.configure(trusted_ddc_nqns=[X])
    assert fabric.x_ip.encode() in fabric.firewall()


def test_an_address_that_a_host_only_claims_stays_out_of_the_firewall(fabric):
    before = fabric.firewall()
    fabric.db.register_host(traddr=fabric.x_ip)
    assert fabric.firewall() == before
    fabric.node.host(DB, fabric.x_ip).register_host()
    assert fabric.x_ip.encode() in fabric.firewall()


def test_only_a_trusted_nqn_registers_other_hosts(fabric):
    before = fabric.firewall(), fabric.entries_of_others()
    fabric.node.call("PUT", f"/v1/credentials/{nqn('keyed')}", {"dhchap_key": new_key()})
    for task in (0, 1):
        for name, ip in ((DB, fabric.db_ip), (nqn("keyed"), fabric.x_ip)):
            assert fabric.x.dim([host_entry(name, ip)], task, etype=3).status
    assert (fabric.firewall(), fabric.entries_of_others()) == before
    fabric.node.approve(ARRAY)
    assert [it.nqn for it in fabric.array.log(0x71).entries] == [DB]
    fabric.node.configure(trusted_ddc_nqns=[X])
    fabric.x.register(host_entry(nqn("remote"), "192.0.2.9"), etype=3)


def test_a_path_to_anothers_subsystem_is_flagged_or_held(fabric):
    node, before = fabric.node, fabric.firewall()
    node.configure(foreign_paths="publish")
    fabric.x.register(entry(FLASH, fabric.x_ip))
    assert len(fabric.db.log().subsystems) == 2 and fabric.firewall() == before
    foreign, = node.items("/v1/subsystems", flagged=True)
    assert foreign["traddr"] == fabric.x_ip and "another registrant" in foreign["warning"]
    assert node.items("/v1/audit", action="subsystem.foreign") and "flagged_entry" in node.get("/v1/doctor")["counts"]
    node.configure(foreign_paths="hold")
    page = fabric.db.log()
    fabric.db.listen()
    fabric.x.register(entry(FLASH, fabric.x_ip, "4421"))
    assert [it.traddr for it in page.subsystems] == [fabric.array_ip]
    assert fabric.db.log() == page and not fabric.db.has_event()
    path = f"/v1/subsystems/{foreign['id']}/approve"
    assert node.call("POST", path, dry_run=True)["paths_gained"] == 1 and fabric.db.log() == page
    node.ctl("subsystems", "approve", foreign["id"])
    assert fabric.db.event() and [it.trsvcid for it in fabric.db.log().subsystems] == ["4420"] * 2
    assert f"{fabric.db_ip} . {fabric.x_ip} . 4420".encode() in fabric.firewall()


def test_a_held_path_stays_held_when_the_holder_leaves_and_the_node_restarts(fabric):
    node = fabric.node
    fabric.x.register(entry(FLASH, fabric.x_ip))
    assert fabric.array.dim([entry(FLASH, fabric.array_ip)], 1).status == 0
    node.stop()
    assert node.start().discover(DB).names == []
    assert "held until it is approved" in node.ctl("explain", DB, FLASH, check=False).stdout
    node.ddc(ARRAY, source=fabric.array_ip).register(entry(FLASH, fabric.array_ip))
    assert [it.traddr for it in node.discover(DB).subsystems] == [fabric.array_ip]


def test_a_ddcs_zone_reaches_only_hosts_that_it_names_by_nqn(fabric):
    fabric.node.approve(X)
    fabric.x.register(entry(DUMMY, fabric.x_ip))
    page = fabric.db.log()
    fabric.zone(*(member(0x11, HOST_ROLE, ip=f"{fabric.node.cluster.network}.{n}") for n in range(1, 255)),
                member(1, SUBSYSTEM_ROLE, DUMMY))
    assert fabric.known_to_x() == set() and fabric.db.log() == page
    fabric.zone(member(1, HOST_ROLE, DB), member(1, SUBSYSTEM_ROLE, DUMMY))
    assert fabric.known_to_x() == {DB}


@pytest.mark.parametrize("limit", [{"register_nqns": [ARRAY]}, {"register_subnets": ["192.0.2.0/24"]}])
def test_who_may_not_register_may_not_zone(fabric, limit):
    key = zoning.succeed(zoning.lookup(fabric.x, zoning.ADD, "early")).result
    fabric.node.configure(**limit)
    fabric.db.log()
    fabric.db.listen()
    assert zoning.lookup(fabric.x, zoning.ADD, "mine").status == nvme.BAD_ORIGINATOR
    group = zoning.group(X, "early", [zoning.pair("z", DB, DUMMY)])
    assert zoning.send(fabric.x, key, group).status == nvme.BAD_ORIGINATOR
    assert not fabric.db.has_event()


def test_the_quota_is_that_of_the_nqn_whatever_its_eids(fabric):
    fabric.node.configure(max_entries_per_entity=3, max_subsystem_entries=6)
    statuses = [fabric.x.dim([entry(nqn(f"d{i}"), fabric.x_ip)], eid=f"eid{i}").status for i in range(8)]
    assert statuses == [0] * 3 + [nvme.NO_ROOM] * 5
    fabric.array.register(entry(FLASH, fabric.array_ip, "4421"))


def test_nobody_takes_a_hosts_nqn_away_by_using_it_as_an_eid(fabric):
    fabric.x.register(entry(DUMMY, fabric.x_ip), eid=nqn("web"))
    fabric.node.host(nqn("web")).register_host()
    assert fabric.x.dim([entry(DUMMY, fabric.x_ip)], 1, eid=nqn("web")).status == 0
    assert len(fabric.node.items("/v1/hosts", nqn=nqn("web"))) == 1


def test_a_twin_hides_nothing_of_the_holders_entry(fabric):
    fabric.node.configure(presence_grace_seconds=1, foreign_paths="publish")
    fabric.x.register(entry(FLASH, fabric.array_ip, treq=2))
    fabric.array.close()
    wait_for(lambda: fabric.node.items("/v1/subsystems")[0]["ncc"])
    assert [(it.treq, it.eflags & NCC) for it in fabric.db.log().subsystems] == [(1, NCC)]


class Intruder:
    """Sends random well-formed commands, made of the names and addresses that matter."""

    def __init__(self, fabric, dice):
        self.fabric, self.dice = fabric, dice
        self.links = [fabric.x, fabric.node.host(X, fabric.x_ip)]
        self.names = [DB, X, ARRAY, FLASH, DUMMY, nvme.WELL_KNOWN]
        self.read = b""
        self.ips = [fabric.db_ip, fabric.array_ip, fabric.x_ip]

    def register(self, link):
        pick, etype = self.dice.choice, self.dice.randint(1, 3)
        entries = [entry(pick(self.names), pick(self.ips), pick(["4420", "8009"]), treq=pick([0, 1, 2]),
                         subtype=pick([1, 2, 2, 3]), tsas=pick([b"", b"\2"])) if etype == 2
                   else host_entry(pick([X, X, DB]), pick(self.ips)) for _ in range(2)]
        task = pick([0, 0, 0, 1, 2])
        return link.dim(entries[:2 if task == 2 else pick([1, 2])], task, pick([X, X, DB, ARRAY, "other"]),
                        etype=etype, ektype=pick([0x5F, 0x5F, 0x3F]), portlcl=etype == 2 and pick([0, 1])).status

    def any_member(self, role):
        kind = self.dice.choice([1, 2, 0x11] if role == HOST_ROLE else [1, 2, 3, 0x11, 0x12])
        return member(kind, role, self.dice.choice(self.names) if kind < 0x10 else "",
                      self.dice.choice(self.ips) if kind != 1 else None, port=4420 * (kind in (3, 0x12)))

    def add_group(self, link):
        name, originator = self.dice.choice(["mine", "prod"]), self.dice.choice([X, X, ARRAY])
        members = [self.any_member(role) for role in (HOST_ROLE, SUBSYSTEM_ROLE) * 2]
        zone = zoning.zone("z", members, self.dice.choice([[], [FABRIC_ENFORCED]]))
        found = zoning.lookup(link, zoning.ADD, name, originator)
        return found.status or zoning.send(link, found.result, zoning.group(originator, name, [zone])).status

    def remove_group(self, link):
        originator = self.dice.choice([X, ARRAY, self.fabric.node.get("/v1/cluster")["nqn"]])
        return zoning.lookup(link, zoning.REMOVE, self.dice.choice(["mine", "prod"]), originator).status

    def kickstart(self, _):
        return kickstart(self.fabric.node.nvme, [record(self.dice.choice(self.ips), "4420")], self.fabric.x_ip,
                         expected=self.dice.randint(0, 1))[0]

    def run_agent(self, link):
        message = self.dice.choice([{"planned": self.names}, {"revision": 1, "report": {
            "target": "nvmet", "enforce": True, "subsystems": {}}}])
        text = json.dumps(message).encode()
        done = link.command(0xC1, (1,), data=text + b" " * (-len(text) % 4))
        if done.result and not done.status:
            self.read += link.get_log(0xC1, (done.result + 3) // 4 * 4).data
        return done.status

    def act(self):
        action = self.dice.choice([self.register] * 5 + [self.add_group] * 3 + [self.run_agent] * 2
                                  + [self.remove_group, self.kickstart])
        return action(self.dice.choice(self.links)) == 0

    def hosts_learned(self):
        learned = {name for name in (DB, BYSTANDER) if name.encode() in self.read}
        for link in self.links:
            for lsp in (0, 1):
                with contextlib.suppress(nvme.Refused):
                    learned |= {it.nqn for it in link.log(0x71, lsp).entries}
        return learned - {X}


@pytest.mark.parametrize("seed", range(4))
def test_no_commands_of_a_stranger_touch_others(fabric, seed):
    def observed():
        return (fabric.entries_of_others(), fabric.firewall(), fabric.node.get("/v1/zoning/active/prod"),
                fabric.db.log(), bystander.log())

    bystander = fabric.node.host(BYSTANDER, fabric.db_ip)
    bystander.register_host()
    fabric.node.activate("by-address", zoning.document(z=[host(BYSTANDER), subsystem(ip=fabric.array_ip)]))
    intruder = Intruder(fabric, random.Random(seed))
    before, accepted = observed(), 0
    for step in range(150):
        accepted += intruder.act()
        assert observed() == before and not intruder.hosts_learned(), step
    assert accepted >= 50 and b'"grants"' in intruder.read
