"""Views, GENCTRs and events against a plain model, over random registries and zonings."""
import copy
import random

import pytest

from support import nvme
from support.cluster import nqn

HOSTS = [nqn(f"h{i}") for i in range(3)]
SOURCES = ["127.0.0.21", "127.0.0.22"]
SUBSYSTEMS = [nqn(f"s{i}") for i in range(3)]
ADDRESSES = ["192.0.2.1", "192.0.2.2", "2001:db8::1"]
DDCS = [nqn("ddc0"), nqn("ddc1")]
SHAPES = ["nqn", "nqn", "nqn ip protocol", "nqn ip protocol port", "nqn ip protocol port portid",
          "nqn portid", "nqn protocol portid adrfam", "ip protocol", "ip protocol port"]
EVENTS = {0x70: nvme.DISCOVERY_EVENT, 0x71: nvme.HOST_EVENT}
STEPS = 120


def family(ip):
    return "ipv6" if ":" in ip else "ipv4"


def has_host(zone, name, ip):
    facts = {"role": "host", "nqn": name, "ip": ip, "adrfam": family(ip)}
    return any(all(member.get(key, value) == value for key, value in facts.items())
               for member in zone)


def of_role(zone, role):
    return {tuple(sorted(member.items())) for member in zone or [] if member["role"] == role}


class Reference:
    """Scans everything for every question."""

    def __init__(self):
        self.ports = {}  # (owner, nqn, ip, port, trtype): portid
        self.hosts = set()
        self.zones = {}  # (originator, group, zone): members
        self.enabled, self.trusted, self.approved = True, [], set()

    def admits(self, originator):
        return originator in (None, *self.trusted, *self.approved)

    def has_port(self, key, path):
        (owner, name, ip, port, trtype), originator = path, key[0]
        facts = {"role": "subsystem", "nqn": name, "ip": ip, "port": port, "adrfam": family(ip),
                 "protocol": "tcp" if trtype == 3 else "udp", "portid": self.ports[path]}
        return (self.admits(originator) and originator in (None, owner, *self.trusted) and
                any(all(facts[field] == value for field, value in member.items())
                    for member in self.zones[key]))

    def zones_of_host(self, name, ip):
        """A DDC that is not trusted zones only the hosts that it names."""
        return {key for key, zone in self.zones.items() if self.admits(key[0])
                and has_host([it for it in zone if "nqn" in it or key[0] in (None, *self.trusted)], name, ip)}

    def zones_of_ddc(self, name):
        return {key for key in self.zones if self.admits(name)
                and any(path[0] == name and self.has_port(key, path) for path in self.ports)}

    def visible(self, name, ip):
        zones = self.zones_of_host(name, ip)
        return {path: portid for path, portid in self.ports.items()
                if not self.enabled or any(self.has_port(key, path) for key in zones)}

    def page(self, lid, name, ip):
        if lid == 0x70:
            return sorted({path[1:] for path in self.visible(name, ip)})
        zones = self.zones_of_ddc(name)
        return sorted(host for host in self.hosts if not self.enabled or host[0] == name
                      or zones & self.zones_of_host(*host))


def expectations(before, after, lid, name, ip):
    """Whether GENCTR must move, and whether it may."""
    if (before.enabled, before.trusted, before.approved) != (after.enabled, after.trusted, after.approved):
        return before.page(lid, name, ip) != after.page(lid, name, ip), True
    must = (before.visible(name, ip) != after.visible(name, ip) if lid == 0x70
            else before.page(lid, name, ip) != after.page(lid, name, ip))
    if not after.enabled:
        return must, must
    as_host = before.zones_of_host(name, ip) | after.zones_of_host(name, ip)
    as_ddc = before.zones_of_ddc(name) | after.zones_of_ddc(name)
    changed = {role: {key for key in as_host | as_ddc
                      if (key in before.zones) != (key in after.zones)
                      or of_role(before.zones.get(key), role) != of_role(after.zones.get(key), role)}
               for role in ("host", "subsystem")}
    if lid == 0x71:
        own = [{path: portid for path, portid in it.ports.items() if path[0] == name}
               for it in (before, after)]
        return must, bool(must or as_ddc & (changed["host"] | changed["subsystem"])
                          or (as_ddc and own[0] != own[1]))
    # TP8010 8.NEW.4: each side of a zone hears of a change to the other.
    must = bool(must or as_host & changed["subsystem"] or as_ddc & changed["host"])
    joined = any(has_host([dict(member)], name, ip) for key in changed["host"] for member in
                 of_role(before.zones.get(key), "host") ^ of_role(after.zones.get(key), "host"))
    return must, must or joined


class Run:
    def __init__(self, node, seed):
        self.node, self.chance, self.state = node, random.Random(seed), Reference()
        self.connect()
        self.logs = self.read()

    def connect(self):
        self.viewers = {(name, ip): self.node.host(name, ip).listen(3 << 30)
                        for name in HOSTS + DDCS for ip in SOURCES[:1 if name in DDCS else 2]}

    def read(self):
        return {(lid, *who): host.log(lid) for who, host in self.viewers.items() for lid in EVENTS}

    def member(self):
        pick = self.chance.choice
        role = pick(["host", "subsystem"])
        values = {"nqn": pick(HOSTS if role == "host" else SUBSYSTEMS),
                  "ip": pick(SOURCES if role == "host" else ADDRESSES), "port": pick([4420, 4421]),
                  "protocol": pick(["tcp", "tcp", "udp"]), "portid": pick([1, 2]),
                  "adrfam": pick(["ipv4", "ipv4", "ipv6"])}
        return {"role": role, **{field: values[field] for field in pick(SHAPES).split()}}

    def change_port(self):
        pick, ports = self.chance.choice, self.state.ports
        path = (pick(DDCS), pick(SUBSYSTEMS), pick(ADDRESSES), pick([4420, 4421]), pick([3, 3, 1]))
        if ports and self.chance.random() < 0.4:
            path = pick(sorted(ports))
        task, portid = int(path in ports and self.chance.random() < 0.6), pick([1, 2])
        entry = nvme.entry(path[1], path[2], str(path[3]), trtype=path[4], portid=portid)
        assert self.viewers[path[0], SOURCES[0]].dim([entry], task).status == 0
        ports.pop(path) if task else ports.update({path: portid})

    def change_host(self):
        who = self.chance.choice(HOSTS), self.chance.choice(SOURCES)
        task = int(who in self.state.hosts)
        assert self.viewers[who].dim([nvme.host_entry(who[0])], task, etype=1).status == 0
        self.state.hosts ^= {who}

    def change_zones(self):
        pick, zones = self.chance.choice, self.state.zones
        originator, group = pick([(None, "a"), (None, "b"), (DDCS[0], "a")])
        query = {"originator": originator} if originator else {}
        own = [key for key in zones if key[:2] == (originator, group)]
        if own and self.chance.random() < 0.1:
            self.node.call("DELETE", f"/v1/zoning/active/{group}", force=True, **query)
            self.state.zones = {key: zone for key, zone in zones.items() if key not in own}
            return
        key = (originator, group, pick("xyz"))
        if key not in zones:
            zones[key] = [self.member() for _ in range(self.chance.randrange(8))]
        elif self.chance.random() < 0.15:
            del zones[key]
        elif zones[key] and self.chance.random() < 0.4:
            zones[key].remove(pick(zones[key]))
        else:
            zones[key].append(self.member())
        listed = [{"name": name, "members": self.chance.sample(zone, len(zone))}
                  for (*owner, name), zone in zones.items() if owner == [originator, group]]
        self.node.call("PUT", f"/v1/zoning/config/{group}", {"zones": listed[::pick([1, -1])]}, **query)
        self.node.call("POST", f"/v1/zoning/config/{group}/activate", force=True, **query)

    def change_settings(self):
        self.state.enabled = not self.state.enabled or self.chance.random() < 0.6
        self.state.trusted = self.chance.choice([[], DDCS[:1]])
        self.node.configure(zoning_enabled=self.state.enabled, trusted_ddc_nqns=self.state.trusted)

    def change_approval(self):
        name = self.chance.choice(DDCS)
        self.node.call("DELETE" if name in self.state.approved else "POST", f"/v1/registrants/{name}/approve",
                       force=True)
        self.state.approved ^= {name}

    def step(self):
        before = copy.deepcopy(self.state)
        self.chance.choices([self.change_port, self.change_host, self.change_zones, self.change_approval,
                             self.change_settings], [7, 3, 8, 2, 1 if before.enabled else 6])[0]()
        self.node.sync()
        events = {who: set() for who in self.viewers}
        for who, host in self.viewers.items():
            while host.has_event():
                events[who].add(host.event())
        old, self.logs = self.logs, self.read()
        for (lid, *who), log in self.logs.items():
            assert sorted((it.nqn, it.traddr, int(it.trsvcid), it.trtype) if lid == 0x70
                          else (it.nqn, it.traddr) for it in log.subsystems) == \
                self.state.page(lid, *who)
            was = old[(lid, *who)]
            must, may = expectations(before, self.state, lid, *who)
            moved = log.genctr > was.genctr
            assert (must <= moved <= may) and (moved or log == was), (hex(lid), who)
            assert (EVENTS[lid] in events[tuple(who)]) == moved


@pytest.mark.parametrize("seed", range(4))
def test_views_genctrs_and_events_match_the_reference(make_cluster, seed):
    node = make_cluster(1, "--snapshot-entries", 25)[0]
    node.configure(max_implicit_hosts=0, foreign_paths="publish", ncc_shown_to="everyone")
    run = Run(node, seed)
    for step in range(1, STEPS + 1):
        run.step()
        if step % 60 == 0:
            node.kill()
            node.start()
            run.connect()
            assert run.read() == run.logs
    assert any(log.subsystems for log in run.logs.values())
