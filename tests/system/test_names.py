"""Names in place of NQNs, and cdcctl in a person's hands."""
import json
import subprocess
from urllib.parse import quote

import pytest

from support import nvme, release, terminal
from support.cluster import CDCCTL, SAFEGUARDS, nqn, wait_for
from support.zoning import document, host, subsystem

UUID = "nqn.2014-08.org.nvmexpress:uuid:4c4c4544-0042-3510-8052-b4c04f4d37"
ESX01, ESX07, FLASH = UUID + "01", UUID + "07", nqn("flash")
LABEL = 2


@pytest.fixture
def fabric(zoned):
    zoned.add("flash")
    zoned.call("PUT", f"/v1/names/{FLASH}", {"name": "powerstore"})
    zoned.call("PUT", f"/v1/names/{ESX01}", {"name": "esx01"})
    zoned.call("PUT", "/v1/zoning/aliases/esx", {"members": [host(ESX01)]})
    zoned.activate("prod", document(vm=[{"alias": "esx"}, subsystem(FLASH)]))
    return zoned


def claim(node, name, label):
    node.host(name).register_host(attributes=[nvme.attribute(1, nvme.HOSTID),
                                              nvme.attribute(LABEL, nvme.field(label, 64))])


def names(node, **query):
    return {it["nqn"]: (it["name"], it["source"]) for it in node.items("/v1/names", **query)}


def test_a_change_from_start_to_undo_takes_six_commands_and_one_nqn(fabric):
    before = fabric.get("/v1/plan")["aliases"]
    said = [fabric.ctl(*words) for words in (
        ["names", "set", ESX07, "esx07"], ["alias", "add", "esx", "host:esx07"], ["diff", "prod"],
        ["activate", "prod", "--comment", "CHG-42"], ["audit", "--host", "esx07"])]
    assert fabric.discover(ESX07).names == [FLASH]
    said.append(fabric.ctl("undo", "prod", "--force"))
    assert "nqn." not in "".join(said)
    assert "    + host:esx07\n" in said[2] and "  + powerstore 192.0.2.50 4420 tcp\n" in said[2]
    assert "comment: CHG-42" in said[4] and "esx07 gained powerstore 192.0.2.50 4420 tcp" in said[4]
    fabric.ctl("activate", "prod")
    assert fabric.discover(ESX07).names == [] and fabric.get("/v1/plan")["aliases"] == before


def test_a_name_stands_wherever_an_nqn_does(fabric, tmp_path):
    fabric.host(ESX01)
    wait_for(lambda: fabric.items("/v1/hosts"))
    for words in (["view", "esx01"], ["explain", "esx01", "powerstore"], ["alias", "show", "esx"], ["audit"],
                  ["who-sees", "powerstore"], ["deactivate", "prod", "--dry-run"], ["audit", "--nqn", "powerstore"]):
        text = fabric.ctl(*words)
        assert ("esx01" in text or "powerstore" in text) and ESX01 not in text and FLASH not in text, words
    assert "host esx01 would lose its last path to powerstore" in fabric.ctl("deactivate", "prod", check=False).stderr
    assert fabric.ctl("subsystems", "--nqn", "powerstore").split()[-3:] == ["powerstore", "-", "-"]
    assert FLASH in fabric.ctl("view", ESX01, "--nqns") and FLASH in fabric.ctl("view", "esx01", "--json")
    assert FLASH in fabric.ctl("export") and FLASH in fabric.ctl("csv", "export", "prod")
    fabric.ctl("settings", "set", 'all_hosts_nqns=["esx01"]')
    fabric.ctl("zonegroup", "put", "test", "-", stdin=json.dumps(document(z=[host("esx01", ip="192.0.2.9")])))
    assert [(it["kind"], it["name"]) for it in json.loads(fabric.ctl("where-used", "esx01", "--json"))["items"]] == [
        ("alias", "esx"), ("zone", "vm"), ("zone", "vm"), ("zone", "z"), ("setting", "all_hosts_nqns")]
    fabric.ctl("names", "set", "esx01", "Büro 1")
    fabric.stop()
    assert fabric.start().get(f"/v1/names/{ESX01}")["name"] == "Büro 1"
    fabric.ctl("names", "delete", "Büro 1")
    assert names(fabric)[ESX01] == ("esx", "alias")


def test_a_registrant_never_takes_over_a_name_of_an_administrator(fabric):
    fabric.call("PUT", "/v1/zoning/aliases/db", {"members": [host(nqn("db"), ip=f"192.0.2.{it}") for it in (1, 2)]})
    fabric.call("PUT", "/v1/zoning/aliases/web-alias", {"members": [host(nqn("web"))]})
    for name, label in [(ESX01, "mine"), (nqn("x"), "powerstore"), (nqn("y"), "db"), (nqn("z"), FLASH),
                        (nqn("twin1"), "twin"), (nqn("twin2"), "twin"), (nqn("web"), "web")]:
        claim(fabric, name, label)
    assert names(fabric, limit=1) == {ESX01: ("esx01", "admin"), FLASH: ("powerstore", "admin"),
                                      nqn("db"): ("db", "alias"), nqn("web"): ("web", "symbolic")}
    assert names(fabric, name="twin") == {} and [*names(fabric, source="alias")] == [nqn("db")]
    added = fabric.ctl("alias", "add", "esx", "host:web", check=False)
    assert f"web is the name that {nqn('web')} has given itself" in added.stderr
    assert f"    host:{nqn('web')}\n" in fabric.ctl("alias", "show", "esx", "--nqns")
    assert "    + host:web\n" in fabric.ctl("diff", "prod")
    assert "    host:web\n" in terminal.run(fabric, "alias", "show", "esx").text
    fabric.call("PUT", f"/v1/names/{nqn('other')}", {"name": "web"})
    assert names(fabric)[nqn("web")] == ("web-alias", "alias")


def test_a_table_lines_up_and_is_the_same_in_a_pipe(zoned):
    assert zoned.ctl("names") == "NAME  SOURCE  NQN\n"
    long = nqn("x" * 150)
    zoned.call("PUT", f"/v1/names/{nqn('a')}", {"name": "東京都"})
    zoned.call("PUT", f"/v1/names/{long}", {"name": "Bü\\x"})
    table = f"NAME    SOURCE  NQN\n東京都  admin   {nqn('a')}\nBü\\x    admin   {long}\n"
    assert zoned.ctl("names") == terminal.run(zoned, "names").text == table
    assert subprocess.check_output([CDCCTL, "names"],
                                   env={**zoned.ctl_environment(), "LC_ALL": "C"}) == table.encode()


@pytest.mark.parametrize("count", [150, 600])
def test_many_names_at_once(zoned, count):
    zoned.call("POST", "/v1/plan", {"aliases": [{"name": f"h{i}".ljust(60, "-"), "members": [host(f"{UUID}{i}")]}
                                                for i in range(count)]})
    members = [f"host:h{i}".ljust(65, "-") for i in range(count)]
    zoned.ctl("zonegroup", "create", "g")
    zoned.ctl("zone", "set", "g", "z", *members)
    assert zoned.get("/v1/zoning/config/g/zones/z")["members"] == [host(f"{UUID}{i}") for i in range(count)]
    assert terminal.run(zoned, "zone", "show", "g", "z").text.split()[1:] == members


def test_bad_names_are_refused(fabric):
    fabric.call("POST", "/v1/subsystems", {"nqn": "testnqn", "traddr": "192.0.2.7", "trsvcid": "4420"}, lax_nqn=True)
    for name, status in [("esx01", 409), ("testnqn", 409), ("", 400), ("a,b", 400), ("NQN.x", 400), (" a", 400),
                         ("esx01\u200b", 400), ("a\x1b[2J", 400), ("x" * 65, 400), (7, 400)]:
        refusal = fabric.request("PUT", f"/v1/names/{quote(ESX07)}", {"name": name})
        assert (refusal.status, refusal.body["field"]) == (status, "name"), name
    assert fabric.request("DELETE", f"/v1/names/{ESX07}").status == 404
    fabric.call("PUT", f"/v1/names/{ESX07}", {"name": "esx07"}, dry_run=True)
    assert ESX07 not in names(fabric)


def test_a_member_that_is_no_nqn_works_with_a_warning(fabric):
    for words in ["zone", "set", "prod", "new", "host:esx60", "subsystem:powerstore"], ["activate", "prod"]:
        result = fabric.ctl(*words, check=False)
        assert result.returncode == 0 and result.stderr.count("warning") == 1
        assert "'esx60' is not an NQN" in result.stderr
    assert fabric.discover("esx60").names == [FLASH]


def test_at_a_terminal_a_harmful_change_is_shown_and_needs_a_yes(fabric):
    fabric.discover(ESX01)
    refused = terminal.run(fabric, "subsystems", "remove", 1)
    assert refused.asked and refused.status == 1 and "! no path is left to powerstore" in refused.text
    assert terminal.run(fabric, "settings", "set", "zoning_enabled=false", reply="").status == 1
    assert fabric.discover(ESX01).names == [FLASH] and fabric.get("/v1/settings")["zoning_enabled"]
    assert terminal.run(fabric, "alias", "add", "esx", f"host:{ESX07}")[::2] == (0, False)
    bad = terminal.run(fabric, "settings", "set", "zoning_enabled=maybe")
    assert (bad.status, bad.asked) == (1, False) and "zoning_enabled: " in bad.text

    overtaken = terminal.run(fabric, "deactivate", "prod", reply="y",
                             before_reply=lambda: fabric.ctl("activate", "prod"))
    assert overtaken.status == 6 and "no longer the one that was previewed" in overtaken.text
    fabric.host(ESX01)
    assert terminal.run(fabric, "deactivate", "prod", "--yes")[::2] == (6, False)
    assert terminal.run(fabric, "deactivate", "prod", reply="y")[::2] == (0, True)
    assert fabric.discover(ESX01).names == []


def test_the_cdcctl_of_the_last_release_and_its_scripts_still_work(make_cluster):
    """Old and new, each against both daemons. New columns and lines may only follow the old ones."""
    db, disk = nqn("db"), nqn("disk")
    script = [line.split() for line in f"""subsystems add {disk} 192.0.2.7 4420
        subsystems add testnqn 192.0.2.8 4420 --lax-nqn
        zonegroup create prod
        alias set db host:{db}
        zone set prod z alias:db subsystem:{disk}
        zone add prod z subsystem:testnqn host:plain
        activate prod
        view {db}
        explain {db} testnqn
        zone remove prod z host:plain
        activate prod
        rollback prod 1
        activate prod --force
        subsystems
        alias show db
        zone delete prod absent
        alias delete db
        subsystems remove 1
        settings set zoning_enabled=true --dry-run --json
        deactivate prod""".splitlines()]

    def run(daemon, tool):
        node = make_cluster().new_node()
        node.build = daemon
        node.start().configure(**SAFEGUARDS)
        return [subprocess.run([tool / "cdcctl" if tool else CDCCTL, *words], capture_output=True, text=True,
                               env=node.ctl_environment()) for words in script]

    old = release.build()
    expected = run(old, old)
    for daemon, tool in (None, old), (None, None), (old, None):
        for was, now in zip(expected, run(daemon, tool)):
            assert was.returncode == now.returncode, (was, now)
            if "--json" in was.args:
                assert json.loads(was.stdout).items() <= json.loads(now.stdout).items()
                continue
            rows = [line.split() for line in was.stdout.splitlines()]
            assert [line.split()[:len(row)] for row, line in zip(rows, now.stdout.splitlines())] == rows, (was, now)
