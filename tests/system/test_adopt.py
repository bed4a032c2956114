"""cdcctl adopt and compare, against arrays that show each host something else."""
import json
import random

import pytest

from support import nvme
from support.cluster import nqn
from support.ddc import MaskingArray
from support.nvme import entry
from support.zoning import host

H1, H2, H3, A, B = map(nqn, ("h1", "h2", "h3", "a", "b"))


@pytest.fixture
def site(zoned, make_ddc, tmp_path):
    class Site:
        node, arrays, file = zoned, [], tmp_path / "hosts"

        def add(self, masks, given=True):
            array = make_ddc(zoned, masks, next(numbers), MaskingArray)
            self.arrays += [array] * given
            return array

        def run(self, *words, hosts=None):
            if hosts is not None:
                self.file.write_bytes(hosts if isinstance(hosts, bytes) else "\n".join(hosts).encode())
            return zoned.ctl(*words, *(it.ip for it in self.arrays), "--hosts", self.file, check=False)

        def adopt(self, hosts):
            result = self.run("adopt", "site", hosts=hosts)
            assert result.returncode == 0 and "asked" in result.stderr, result.stderr
            zoned.ctl("apply", "-", "--activate", stdin=result.stdout)
            return json.loads(result.stdout)

    numbers = iter(range(50, 100))
    return Site()


@pytest.mark.parametrize("seed", range(4))
def test_each_host_gets_just_what_the_arrays_gave_it(site, seed):
    dice, hosts = random.Random(seed), [nqn(f"h{i}") for i in range(24)]
    roles, given = {it: dice.randrange(9) for it in hosts}, {it: set() for it in hosts}
    for number in range(3):
        ports = [(nqn(f"s{number}-{i}"), f"192.0.2.{10 * number + k}", dice.choice(["4420", "4421"]))
                 for i in range(4) for k in range(1, dice.randint(2, 4))]
        by_role = [[it for it in ports if it[0] in chosen and dice.random() < 0.85]
                   for chosen in ({it[0] for it in dice.sample(ports, dice.randrange(3))} for _ in range(9))]
        for it in hosts:
            given[it] |= set(by_role[roles[it]])
        public = dice.choice([[], ports, dice.sample(ports, len(ports) // 2)])
        site.add({None: [entry(*it) for it in public], **{it: [entry(*p) for p in by_role[roles[it]]] for it in hosts}})
    plan = site.adopt(hosts)
    assert len(plan["zonegroups"][0]["zones"]) == len({frozenset(it) for it in given.values() if it})
    assert site.run("compare").returncode == 0
    for it in hosts:
        assert {(p.nqn, p.traddr, p.trsvcid) for p in site.node.discover(it).subsystems} == given[it]
    assert "Nothing to change" in site.node.ctl("apply", "-", "--activate", stdin=site.run("adopt", "site").stdout)
    victim = dice.choice([it for it in hosts if site.arrays[0].masks[it]])
    lost = nvme.text(site.arrays[0].masks[victim].pop()[256:512])
    site.arrays[1].masks[hosts[0]].append(entry(nqn("planted")))
    result = site.run("compare", "--json")
    assert result.returncode == 1 and {(it["host"], it["only"], it["nqn"]) for it in json.loads(result.stdout)["items"]
                                       } == {(victim, "cdc", lost), (hosts[0], "array", nqn("planted"))}
    assert nqn("planted") in site.run("compare").stdout


def test_ports_are_pulled_where_the_cdc_sees_them_and_referrals_are_followed(site):
    site.node.call("PUT", "/v1/zoning/aliases/site-1", {"members": [host(H3)]})
    hidden = site.add({H1: [entry(B, "0.0.0.0", portid=7)], H2: [entry(B, "0.0.0.0", portid=7)]}, given=False)
    shown = site.add({None: [entry(A), entry(nvme.WELL_KNOWN, hidden.ip, "8009", subtype=1),
                             entry(nvme.WELL_KNOWN, site.node.ip, "8009", subtype=1)]})
    plan = site.adopt([H1, H2])
    assert plan["ddcs"] == [{"traddr": shown.ip, "trsvcid": "8009"}]
    assert plan["subsystems"] == [{"nqn": B, "traddr": hidden.ip, "trsvcid": "4420", "portid": 7}]
    assert plan["aliases"] == [{"name": "site-2", "members": [host(H1), host(H2)]}]
    assert site.run("compare").returncode == 0 and sorted(site.node.discover(H2).names) == [A, B]


def test_what_could_not_be_asked_is_said(site):
    site.add({None: [entry(A)]}).keyed.add(H2)
    result = site.run("adopt", "site", hosts=[H1, H2])
    assert result.returncode == 1 and f"as {H2}: {H2} must authenticate" in result.stderr
    site.node.ctl("apply", "-", "--activate", stdin=result.stdout)
    assert site.run("compare").returncode == 3 and site.node.discover(H1).names == [A]
    site.arrays[0].close()
    said = site.run("adopt", "site", hosts=[nqn(f"h{i}") for i in range(200)]).stderr
    assert "more hosts: it does not answer" in said and said.count("could not ask") < 20


@pytest.mark.parametrize("text", [
    f"\ufeff# ours\r\n{H1}  # the first\r\n\r\n {H2}\u00a0\r\n{H1}\r\n".encode(),
    f"{H1}\n{H2}".encode("utf-16"),
    f'web1,"{H1}"\nweb2: {H2}\n'.encode(),
    f"Inventory\nName;Rack;Host NQN;Target\nweb1;4;{H1};{A}\nweb2;5;{H2};{A}\n".encode(),
    f"NQN\n{H1}\n{H2}\n".encode(),
    f"zone,role,nqn\nz,host,{H1}\nz,subsystem,{A}\ny,Host,{H2}\n".encode()])
def test_lists_of_hosts_as_people_keep_them(site, text):
    site.add({None: [entry(A)]})
    assert site.adopt(text)["aliases"][0]["members"] == [host(H1), host(H2)]


@pytest.mark.parametrize("text, cause", [
    (f"{H1}\nweb2\n", "line 2: 'web2' is not an NQN"), (f"{H1} {H2}\n", "line 1: has more than one NQN"),
    (f"{H1}\u2013x\n", "line 1"), ("# nobody\n", "no host's NQN"), ("", "no host's NQN"),
    (f"name,nqn\nweb1,{H1}\nweb2,n/a\n", "line 3")])
def test_a_list_that_cannot_mean_what_it_says_is_refused(site, text, cause):
    site.add({})
    result = site.run("adopt", "site", hosts=text.encode())
    assert result.returncode == 1 and cause in result.stderr and not result.stdout
