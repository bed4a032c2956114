"""Zoning from files: the plan as JSON, and ZoneGroups as CSV."""
import csv
import io
import json
import subprocess

import pytest

from support import nvme
from support.cluster import BUILD, nqn, port, wait_for
from support.zoning import document, host, subsystem

WEB, DISK = nqn("web"), nqn("disk")


def group(name, **zones):
    return {"name": name, **document(**zones)}


def plan(node):
    return {
        "aliases": [{"name": "hosts", "members": [host(WEB), host(ip="2001:DB8::0:1")]}],
        "zonegroups": [group("a", z=[{"alias": "hosts"}, subsystem(DISK)]), {"name": "b", "zones": [
            {"name": "odd", "members": [{"vendor_type": 240, "data": "01ff"}], "fabric_enforced": True,
             "properties": [{"type": 9, "value": "0a"}]}]}],
        "subsystems": [port("disk", symbolic_name="Größe"),
                       port("disk", "2001:db8::5", portid=7, tsas="0200"),
                       {"nqn": "plain", "traddr": "192.0.2.9", "trsvcid": 4420, "lax_nqn": True},
                       {"nqn": nqn("fc"), "trtype": "fc", "traddr": "nn-0x2000000000000a01:pn-0x2001000000000a01"}],
        "ddcs": [{"traddr": f"{node.cluster.network}.50", "trsvcid": "8009", "poll_seconds": 5}]}


def apply(node, body, **query):
    return [f"{it['action']} {it['kind']} {it['name']}"
            for it in node.call("POST", "/v1/plan", body, **query)["changes"]]


def state(node):
    return node.get("/v1/plan"), *map(node.items, ("/v1/zoning/active", "/v1/subsystems", "/v1/audit"))


def test_export_apply_and_export_give_the_same_document(zoned, make_cluster):
    apply(zoned, plan(zoned))
    exported, empty = zoned.ctl("export"), make_cluster(1)[0]
    assert [len(json.loads(exported)[key]) for key in plan(zoned)] == [1, 2, 4, 1]
    preview = empty.ctl("apply", "-", "--dry-run", "--nqns", stdin=exported)
    assert "add zonegroup a\n  add zone z\n    + alias:hosts\n" in preview
    assert empty.get("/v1/plan")["aliases"] == []
    assert empty.ctl("apply", "-", "--nqns", stdin=exported) == preview.replace("Nothing was changed.", "Applied.")
    assert empty.ctl("export") == exported
    assert empty.discover(WEB).names == []
    assert apply(empty, plan(zoned), activate=True) == ["activate zonegroup a", "activate zonegroup b"]
    assert empty.discover(WEB).names == [DISK, DISK]
    before = state(empty)
    assert empty.ctl("apply", "-", "--activate", "--prune", stdin=exported) == "Nothing to change.\n"
    assert state(empty) == before


def test_only_prune_removes_and_only_in_the_sections_given(zoned):
    wanted = plan(zoned)
    apply(zoned, wanted, activate=True)
    zoned.ddc().register(nvme.entry(nqn("pushed")))
    wanted["aliases"][0]["members"][0] = host(nqn("new"))
    wanted["subsystems"] = [port("disk", symbolic_name="Other")]
    del wanted["zonegroups"][1], wanted["ddcs"]
    shown = zoned.ctl("apply", "-", "--dry-run", "--activate", stdin=json.dumps(wanted))
    assert f"change alias hosts\n    - host:{WEB}\n    + host:{nqn('new')}\nactivate zonegroup a\n" in shown
    assert "symbolic_name: Größe -> Other" in shown and "Paths gained: 2, lost: 2" in shown
    assert "remove" not in shown
    assert apply(zoned, wanted, prune=True, activate=True)[2:] == [
        "activate zonegroup a", "deactivate zonegroup b", "remove zonegroup b",
        f"remove subsystem {DISK} at 2001:db8::5 4420 tsas 02",
        "remove subsystem plain at 192.0.2.9 4420",
        f"remove subsystem {nqn('fc')} at nn-0x2000000000000a01:pn-0x2001000000000a01"]
    assert [it["nqn"] for it in zoned.items("/v1/subsystems")] == [DISK, nqn("pushed")]
    assert zoned.items("/v1/ddcs")


def test_a_refused_plan_changes_nothing_on_any_node(zoned_cluster):
    node, other = zoned_cluster[1], zoned_cluster[2]
    apply(node, {"aliases": [{"name": "hosts", "members": [host(WEB)]}], "subsystems": [port("disk")],
                 "zonegroups": [group("a", z=[{"alias": "hosts"}, subsystem(DISK)])]}, activate=True)
    web = other.sync().host(WEB)
    page = web.log()
    web.listen()
    wait_for(lambda: node.items("/v1/hosts"))
    token = node.call("POST", "/v1/zoning/locks/held")["token"]
    more = {"subsystems": [port("more")], "aliases": [{"name": "more", "members": []}]}
    before = state(node)
    for status, words, body, query in (
            # This one is refused by the last command of its bundle, after the others have applied.
            (409, "last path", {**more, "zonegroups": [group("a", z=[host(WEB), subsystem(nqn("more"))])]},
             {"activate": True}),
            (409, "last path", {"zonegroups": [group("a")]}, {"activate": True}),
            (409, "'gone' is not defined", {**more, "zonegroups": [group("b", z=[{"alias": "gone"}])]},
             {"activate": True}),
            (409, "used by the ZoneGroup 'a'", more, {"prune": True}),
            (423, "held", {**more, "zonegroups": [group("held")]}, {}),
            (400, "zonegroups[0]: zones[0]: members[0]: ip",
             {**more, "zonegroups": [group("b", z=[host(ip="x")])]}, {}),
            (400, "twice", {"subsystems": [port("more"), port("more", portid=1)]}, {}),
            (400, "version", {**more, "version": 2}, {}), (400, "zonegroup", {"zonegroup": []}, {})):
        answer = node.request("POST", "/v1/plan", body, **query)
        assert answer.status == status and words in answer.body["detail"], answer
        assert state(other) == before and not web.has_event() and web.log() == page
    zoned_cluster.wait_agreed()
    # The zone moves to another group, and the host never lacks its path.
    apply(node, {"zonegroups": [group("a"), group("held", z=[host(WEB), subsystem(DISK),
                                                             subsystem(nqn("more"))])], **more},
          activate=True, headers={"Lock-Token": token})
    web.event()
    assert web.log().names == [DISK, nqn("more")]
    other.stop()
    other.start()
    zoned_cluster.wait_agreed()


CLEAN = ("zone,role,nqn,ip,port,fabric_enforced\n"
         f"web,host,{WEB},,,yes\nweb,subsystem,{DISK},192.0.2.50,4420,\nspare,,,,,\n")
ZONES = [{"name": "web", "members": [host(WEB), subsystem(DISK, ip="192.0.2.50", protocol="tcp", port=4420)],
          "fabric_enforced": True}, {"name": "spare", "members": []}]
ENCODINGS = {
    "clean": lambda text: text.encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16BE": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "CR CR LF and Ctrl-Z": lambda text: (text.replace("\n", "\r\r\n") + "\x1a").encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines and spaces": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
PASTED = {**ENCODINGS, "a Markdown fence": lambda text: f"```text\n{text.rstrip()}\n```\n".encode()}
SHEETS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "a column of notes": "Notes," + CLEAN.replace("\n", '\n"for\nus",').removesuffix('"for\nus",'),
    "header case": CLEAN.replace("zone,role,nqn,ip,port,fabric_enforced",
                                 "Zone,ROLE,NQN,IP,Port,Fabric Enforced"),
    "column order": "".join(",".join(reversed(line.split(","))) + "\n" for line in CLEAN.splitlines()),
    "a title": 'Zones of the 19" racks; draft,,\n\nsep=,\n' + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "comments": '# zones\n' + CLEAN.replace("spare", '# the 19" rack\n// old\nspare'),
    "joined files": CLEAN + CLEAN.split("\n")[0],
    "a column with #": CLEAN.replace("enforced\n", "enforced,# rack\n").replace("yes", "yes,4"),
    "decimals": CLEAN.replace("4420", "4420.0"),
    "invisible edges": CLEAN.replace(WEB, f"\u200b{WEB}\ufeff"),
    "a spreadsheet's words": CLEAN.replace("yes", "TRUE").replace(",host,", ",Host,"),
}


def test_files_as_people_save_them(zoned, tmp_path):
    saved = tmp_path / "saved"
    sheets = {**{name: text.encode() for name, text in SHEETS.items()},
              **{name: save(CLEAN) for name, save in PASTED.items()}}
    for number, (form, data) in enumerate(sheets.items()):
        saved.write_bytes(data)
        zoned.ctl("csv", "import", f"csv{number}", saved)
        assert zoned.get(f"/v1/zoning/config/csv{number}")["zones"] == ZONES, form
    for number, (form, save) in enumerate(PASTED.items()):
        saved.write_bytes(save(json.dumps({"zonegroups": [{"name": f"json{number}", "zones": ZONES}]},
                                          indent=1)))
        zoned.ctl("apply", saved)
        assert zoned.get(f"/v1/zoning/config/json{number}")["zones"] == ZONES, form
    for number, (version, digits) in enumerate((('"1"', '"4420"'), ("1.0", "4420.0"))):
        zones = json.dumps(ZONES).replace("4420", digits)
        groups = f'[{{"name": "n{number}", "zones": {zones}}}]'
        zoned.ctl("apply", "-", stdin=f'{{"version": {version}, "zonegroups": {groups}}}')
        assert zoned.get(f"/v1/zoning/config/n{number}")["zones"] == ZONES


def test_a_bad_row_is_named_by_its_line_and_nothing_is_stored(zoned, tmp_path):
    saved = tmp_path / "zones.csv"
    for data, words in (
            (f"Title\n\n{CLEAN}\nweb,host,{WEB},192.0.2.300\n", "line 8: ip: "),
            (CLEAN + f"new,hots,{WEB}\n", "line 5: role: "),
            (CLEAN + f",host,{WEB}\n", "line 5: zone: is empty"),
            (CLEAN + "z" * 200 + "\n", "line 5: the zone's name: "),
            (CLEAN.replace("4420", '"4,420"'), "line 3: port: '4,420'"),
            (CLEAN + "web,,,,,no\n", "line 5: fabric_enforced: differs"),
            (CLEAN + "web,,,,,,extra\n", "line 5: 'extra' is in a column that has no header"),
            (CLEAN.replace(",ip,", ",address,"), "line 1: 'address' is not a column"),
            (CLEAN.replace(",ip,", ",NQN,"), "line 1: the column 'nqn' is there twice"),
            (CLEAN.replace("spare", '"spare'), "line 4: a quotation mark is never closed"),
            (CLEAN.replace("spare", "spär"), "UTF-8"),
            (CLEAN.replace("spare", "spa\tre"), "line 4: zone: has a tab"),
            (CLEAN.replace("spare", "spa\0re"), "line 4: has a NUL"),
            (CLEAN.replace("4420", "4.000"), "line 3: port: '4.000'"),
            (CLEAN.replace(WEB, f"{WEB} {DISK}"), "line 2: nqn: holds more than one NQN"),
            (CLEAN.replace(WEB, f"{WEB};{DISK}"), "line 2: nqn: holds more than one NQN"),
            (CLEAN.replace(WEB, "20:00:00:25:B5:00:00:0f"), "is a Fibre Channel WWPN"),
            (CLEAN.replace(WEB, ""), "line 2: nqn: is empty"),
            (CLEAN + f"web;host;{WEB}\n", "line 5: the whole row is in one cell"),
            (f"a,host,{WEB}\n{CLEAN}", "line 1: this row is above the header"),
            ("PK\3\4\0", "workbook"),
            (CLEAN.split("\n", 1)[1], "no header"), ("", "no header")):
        saved.write_bytes(data.encode("latin-1"))
        result = zoned.ctl("csv", "import", "g", saved, check=False)
        assert result.returncode == 1 and words in result.stderr, result
    assert zoned.items("/v1/zoning/config") == []


def test_an_empty_zonegroup_comes_back_and_an_empty_sheet_deletes_no_zone(zoned):
    zoned.call("PUT", "/v1/zoning/config/empty", {"zones": []})
    sheet = zoned.ctl("csv", "export", "empty")
    zoned.ctl("csv", "import", "copy", "-", stdin=sheet)
    assert zoned.get("/v1/zoning/config/copy")["zones"] == []
    zoned.ctl("csv", "import", "copy", "-", stdin=CLEAN)
    assert "there are no rows" in zoned.ctl("csv", "import", "copy", "-", stdin=sheet + ",,\n", check=False).stderr
    assert zoned.get("/v1/zoning/config/copy")["zones"] == ZONES


def test_a_cell_with_a_list_or_a_pattern_is_named_by_its_line(zoned):
    def load(row):
        return zoned.ctl("csv", "import", "g", "-", stdin=f"zone,role,nqn,alias\n\nz,{row}\n", check=False)

    zoned.call("PUT", "/v1/zoning/aliases/a", {"members": [host(WEB)]})
    for row, words in ((",,a;b", "a cell holds one"), (',,"b, a"', "a cell holds one"), (f"host,{WEB}-*,", "pattern")):
        result = load(row)
        assert result.returncode == 1 and "line 3: " in result.stderr and words in result.stderr, result
    assert zoned.items("/v1/zoning/config") == []
    assert "line 3: alias: there is none called 'c;d' yet, and a cell holds only one" in load(",,c;d").stderr


def test_a_doubtful_row_is_named_by_its_line_and_the_rest_is_stored(zoned):
    rows = (f"zone,role,nqn\n#old,host,{WEB}\nweb,host,{WEB}\nWeb,host,Nqn.2026-01.org.example:a\n"
            f"web,subsystem,nqn.2026\u201301.org.example:b\nweb,subsystem,plain\n\"#older\",host,{WEB}\n"
            "web,host,20:00:00:25:b5:00:00:0f\nTotal: 4\n")
    result = zoned.ctl("csv", "import", "g", "-", "--lax-nqn", stdin=rows, check=False)
    for words in ("line 2: is passed over as a comment", "line 4: 'web' and 'Web' differ only in case",
                  "line 4: nqn: 'Nqn.2026-01.org.example:a' is not an NQN", "a typographic dash (U+2013)",
                  "line 7: is passed over", "WWPN", "line 9: 'Total: 4' is taken as a zone without members"):
        assert words in result.stderr, result
    assert [(it["name"], len(it["members"])) for it in zoned.get("/v1/zoning/config/g")["zones"]] == [
        ("web", 4), ("Web", 1), ("Total: 4", 0)]


def test_a_bad_plan_is_told_by_its_cause_and_line(zoned):
    clean = ('{"version": 1,\n "aliases": [{"name": "a]", "members": []},\n'
             '  {"name": "b", "members": [\n   {"role": "host", "nqn": "%s"}]}],\n'
             ' "subsystems": [{"nqn": "%s", "traddr": "192.0.2.1", "trsvcid": "4420",\n'
             '   "symbolic_name": "rack"}]\n}' % (WEB, DISK))
    for old, new, words in (
            ('"host"', '"host."', 'line 4: aliases[1]: members[0]: role: must be one of'),
            ('"b"', "null", "line 3: aliases[1]: name: must be a string, not null"),
            ('"name": "b", ', "", "line 3: aliases[1]: name: is required"),
            ('"b"', '"a]"', "line 3: aliases[1]: 'a]' is in the file twice"),
            ("rack", "ra\\tck", "line 6: subsystems[0]: symbolic_name: has a tab"),
            ("rack", "ra\tck", "line 6, column 23: a tab or a line break is inside"),
            ("rack", "C:\\data", "a backslash must be written as two"),
            ('"rack"', "NaN", "line 6, column 23: a word other than"),
            ('"rack"', "\u201crack\u201d", "a typographic quotation mark (U+201C) is out of place"),
            ('"rack"', "'rack'", "only double quotation marks"),
            ("]\n}", "],\n}", "line 7, column 1: JSON allows no comma after the last item"),
            ("1,\n", "1, // ours\n", "line 1, column 16: JSON has no comments"),
            ("1,\n", '"one",\n', "line 1: version: must be a whole number"),
            (clean, " \n", "it is empty")):
        result = zoned.ctl("apply", "-", stdin=clean.replace(old, new, 1), check=False)
        assert result.returncode == 1 and words in result.stderr, result
    assert zoned.items("/v1/zoning/aliases") == []
    result = zoned.ctl("apply", "-", stdin=clean.replace(WEB, f"{WEB} {DISK}"), check=False)
    assert result.returncode == 0 and "line 4: nqn: holds more than one NQN" in result.stderr


def check_config(path, text, save=str.encode):
    path.write_bytes(save(text))
    return subprocess.run([BUILD / "cdcd", "--config", path, "--check-config"], capture_output=True,
                          text=True, timeout=30)


def test_no_encoding_is_guessed(node, tmp_path):
    saved = tmp_path / "saved"
    for save, words in ((lambda text: text.encode("utf-16-le"), "line 1: has a NUL byte; save the file as UTF-8"),
                        (lambda text: text.encode("utf-16-be"), "line 1: has a NUL byte; save the file as UTF-8"),
                        (lambda text: text.encode("utf-32"), "line 1: has a NUL byte; save the file as UTF-8"),
                        (lambda text: text.encode("utf-16")[:-1], "it is not valid UTF-16"),
                        (lambda text: text.encode("cp1252"), "line 2: has a byte that is not UTF-8 (FCh); save")):
        result = check_config(saved, "data-dir = /d\r\n# Büro\r\n", save)
        assert result.returncode == 2 and f"{saved}: {words}" in result.stderr, result
        for command in ("apply",), ("csv", "import", "g"):
            result = node.ctl(*command, saved, check=False)
            assert result.returncode == 1 and f"{saved}: {words}" in result.stderr, result


def test_a_line_of_the_configuration_file_is_understood_or_named(tmp_path):
    saved = tmp_path / "cdcd.conf"
    for form, save in ENCODINGS.items():
        result = check_config(saved, "# A node\n  name =  from-file \ndata-dir = /d\n", save)
        assert result.stdout.startswith("data-dir = /d\nname = from-file\n"), form
    assert "cdcd.conf:3: nmae" in check_config(saved, "\nname = a\nnmae = x\n", ENCODINGS["UTF-16"]).stderr
    for line, meaning in (('api-cert = "/a #b ;c" # ours\napi-key = /k // ours', "/a #b ;c\napi-key = /k\n"),
                          ("--Log Level: WARN", "log-level = warn\n"),
                          (f"cluster_key_file = /{'k' * 300}", "k" * 300),
                          ("nvme-listen = [::1]:8009 ; ours", "nvme-listen = [::1]:8009\n")):
        assert meaning in check_config(saved, f"[cdcd]\ndata-dir = /d\n{line}\n").stdout
    for line, words in (("log-level = loud", "log-level: must be"), ("name = a b", "name: a node's name"),
                        ("name = a\u2011b", "name: has a typographic dash"),
                        ("peer-listen = 0.0.0.0:8011", "peer-listen: other nodes cannot dial"),
                        ("nvme-advertise = 0.0.0.0:8009", "nvme-advertise: hosts cannot dial"),
                        ("api-key = /k", "api-key: --api-cert and --api-key go together"),
                        ("cluster-key-file = \u201c/k\u201d", "cluster-key-file: has a typographic"),
                        ("cluster-key-file = ~/k", "cluster-key-file: ~ is not expanded"),
                        ("cluster-key-file = /k;", "cluster-key-file: '/k;' ends with a stray ;"),
                        ('cluster-key-file = "/k', "a quotation mark is never closed"),
                        ("data-dir = /e", "data-dir: is set twice, first in line 1"),
                        ("join 192.0.2.1:8011", "expected 'key = value'"),
                        ("no-mdns\nnmae = x", "expected 'key = value'")):
        result = check_config(saved, f"data-dir = /d\n\n{line}\n")
        assert result.returncode == 2 and f"cdcd.conf:3: {words}" in result.stderr, result


def test_a_node_that_once_joined_can_restore(zoned, make_cluster, tmp_path):
    zoned.add("disk")
    zoned.ctl("backup", tmp_path / "backup")
    node, saved = make_cluster().new_node(), tmp_path / "cdcd.conf"
    saved.write_text(f"join = {node.cluster.network}.9:8011\ncluster-key-file = {tmp_path}/gone\n")
    node.options["--config"] = saved
    assert "cdcd.conf:1: join: --bootstrap excludes" in node.run().stderr
    node.flags += ["--restore", tmp_path / "backup"]
    assert [it["nqn"] for it in node.start().items("/v1/subsystems")] == [DISK]
    node.stop()
    node.flags = []
    assert node.start().items("/v1/subsystems")


@pytest.mark.parametrize("delimiter", ",;")
def test_exported_cells_are_no_formulas_and_come_back_whole(zoned, delimiter):
    zones = [{"name": name,
              "members": [{"alias": name}, subsystem(DISK, portid=0, adrfam="ipv6", protocol="udp")]}
             for name in ("=1+1", "+1", "-1", "@SUM(A1)", "'=x", "'", 'a,"b"',
                          "a;=1", "#1", "//")] + plan(zoned)["zonegroups"][1]["zones"] + ZONES
    zoned.call("PUT", "/v1/zoning/config/g", {"zones": zones})
    text = zoned.ctl("csv", "export", "g")
    rows = list(csv.reader(io.StringIO(text)))
    assert len(rows) == 25 and not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    again = io.StringIO()
    csv.writer(again, delimiter=delimiter).writerows(rows)
    zoned.ctl("csv", "import", "copy", "-", stdin=again.getvalue())
    assert zoned.get("/v1/zoning/config/copy")["zones"] == zones


def test_a_plan_carries_settings_and_names(zoned, make_cluster):
    wanted = {"settings": {"guard_every_change": True, "max_ddcs": 5},
              "names": [{"nqn": WEB, "name": "web"}, {"nqn": DISK, "name": "disk"}],
              "zonegroups": [group("a", z=[host("web"), subsystem("disk"), host("wbe")])]}
    result = zoned.ctl("apply", "-", stdin=json.dumps(wanted), check=False)
    assert "max_ddcs: 1000 -> 5" in result.stdout and "'wbe' is not an NQN" in result.stderr
    assert zoned.get("/v1/zoning/config/a")["zones"][0]["members"][:2] == [host(WEB), subsystem(DISK)]
    exported, other = zoned.ctl("export"), make_cluster(1)[0]
    other.ctl("apply", "-", stdin=exported)
    assert other.ctl("export") == exported and other.get("/v1/settings") == zoned.get("/v1/settings")
    assert apply(other, json.loads(exported), prune=True) == []

    swapped = [{"nqn": WEB, "name": "disk"}, {"nqn": DISK, "name": "web"}]
    apply(other, {"names": swapped, "settings": {"max_ddcs": None}}, prune=True)
    after = other.get("/v1/plan")
    assert after["names"] == swapped and after["zonegroups"] == json.loads(exported)["zonegroups"]
    assert after["settings"] == {**zoned.get("/v1/settings"), "max_ddcs": 1000}
    moved = {"names": [{"nqn": nqn("new"), "name": "web"}]}
    assert other.request("POST", "/v1/plan", moved).status == 409
    apply(other, moved, prune=True)
    assert other.get("/v1/plan")["names"] == moved["names"]
    for text, words in (('{"settings": {\n"max_ddcs": -1}}', "line 2: settings: max_ddcs: must be"),
                        (json.dumps({"names": [swapped[1], *moved["names"]]}), "'web' is in the file twice")):
        assert words in other.ctl("apply", "-", stdin=text, check=False).stderr


def test_a_plan_turns_zoning_on_after_it_has_activated_and_passes_its_lock_token_to_aliases(node):
    node.add("disk")
    web = node.host(WEB)
    wait_for(lambda: node.items("/v1/hosts"))
    wanted = {"settings": {"zoning_enabled": True}, "aliases": [{"name": "hosts", "members": [host(WEB)]}],
              "zonegroups": [group("a", z=[{"alias": "hosts"}, subsystem(DISK)])]}
    assert node.request("POST", "/v1/plan", wanted).status == 409
    apply(node, wanted, activate=True)
    assert node.get("/v1/settings")["zoning_enabled"] and web.log().names == [DISK]

    colleague = node.ctl("token", "add", "colleague", "zoning").strip()
    token = node.call("POST", "/v1/zoning/locks/a", token=colleague)["token"]
    wanted["aliases"][0]["members"].append(host(nqn("more")))
    assert node.request("POST", "/v1/plan", wanted).status == 423
    assert apply(node, wanted, headers={"Lock-Token": token}) == ["change alias hosts"]
