"""Who gave this host that array, when and why."""
import csv
import json
import socket
from datetime import datetime, timedelta, timezone

import pytest

from support import nvme, zoning
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

OLD, NEW, FLASH, DISK = map(nqn, ("old", "new", "flash", "disk"))
ESX, CONFIG = "/v1/zoning/aliases/esx", "/v1/zoning/config/prod"


@pytest.fixture
def swapped(zoned):
    """anna has swapped one host for another in an alias, and activated."""
    zoned.add("flash", "disk")
    zoned.call("PUT", ESX, {"members": [host(OLD)]})
    zoned.activate("prod", document(vm=[{"alias": "esx"}, subsystem(FLASH)], other=[host(nqn("h")), subsystem(DISK)]))
    anna = zoned.call("POST", "/v1/tokens", {"name": "anna", "role": "zoning"})["token"]
    zoned.call("PUT", ESX, {"members": [host(NEW)]}, token=anna)
    zoned.call("POST", CONFIG + "/activate", token=anna, comment="CHG-17: <b>swap</b> ü")
    return zoned


def actions(node, **query):
    return [it["action"] for it in node.items("/v1/audit", **query)]


def test_a_record_has_members_paths_and_the_comment(swapped):
    edit, activation = swapped.items("/v1/audit", actor="anna")
    assert edit["edits"] == [{"action": "change", "kind": "alias", "name": "esx", "added": [host(NEW)], "fields": {},
                              "removed": [host(OLD)], "before": [host(OLD)], "after": [host(NEW)]}]
    assert (activation["comment"], activation["paths_gained"], activation["paths_lost"]) == \
        ("CHG-17: <b>swap</b> ü", 1, 1)
    assert [(it["change"], it["host"], it["subsystem"], it["trtype"]) for it in activation["paths"]] == [
        ("gained", NEW, FLASH, "tcp"), ("lost", OLD, FLASH, "tcp")]
    assert activation["edits"][0]["after"] == [host(NEW), subsystem(FLASH)]
    assert swapped.get(f"/v1/audit/{activation['id']}") == activation
    assert [it["id"] for it in swapped.items(ESX + "/history")] == [edit["id"], edit["id"] - 4]
    assert f"    - host:{OLD}\n    + host:{NEW}\n" in swapped.ctl("alias", "history", "esx")
    assert swapped.ctl("audit", "--nqns").splitlines()[-1].endswith(
        f"-host:{OLD} +host:{NEW} paths +1 -1  CHG-17: <b>swap</b> ü")
    assert swapped.request("POST", CONFIG + "/activate", comment="x" * 501).status == 400
    assert swapped.request("GET", "/v1/audit/999").status == 404


def test_filters(swapped):
    both = ["alias.put", "zonegroup.activate"]
    assert actions(swapped, host=NEW) == actions(swapped, nqn=NEW, limit=1) == both
    assert actions(swapped, subsystem=NEW) == actions(swapped, host=NEW, subsystem=DISK) == []
    *_, reason, answer = swapped.items("/v1/audit", host=NEW, subsystem=FLASH)
    assert reason["edits"][0]["name"] == "esx" and reason in swapped.items("/v1/audit", subsystem=FLASH)
    assert reason not in swapped.items("/v1/audit", subsystem=DISK)
    assert answer["actor"] == "anna" and [it["host"] for it in answer["paths"]] == [NEW]
    assert actions(swapped, action="alias") == actions(swapped, target="esx") == ["alias.put"] * 2
    assert actions(swapped, action="ali") == []
    assert actions(swapped, target="other", order="desc") == ["zonegroup.activate", "zonegroup.put"]
    assert actions(swapped, subsystem=FLASH, action="subsystem") == ["subsystem.register"]

    everything = swapped.items("/v1/audit")
    moment = everything[-2]["time"]
    elsewhere = datetime.fromisoformat(moment).astimezone(timezone(timedelta(hours=-5, minutes=-30))).isoformat()
    for since in moment, elsewhere:
        assert swapped.items("/v1/audit", since=since) == [it for it in everything if it["time"] >= moment]
        assert swapped.items("/v1/audit", until=since) == [it for it in everything if it["time"] < moment]
    assert swapped.items("/v1/audit", since="2h") == swapped.items("/v1/audit", since="2001-02-03") == everything
    assert swapped.items("/v1/audit", until="1d") == swapped.items("/v1/audit", until="1970-01-01") == []
    today = everything[-1]["time"][:10]
    assert swapped.items("/v1/audit", since=today, until=today)[-1] == everything[-1]
    assert swapped.get("/v1/audit", host="nobody")["unknown"] == ["nobody"]
    assert "'nobody' is known" in swapped.ctl("audit", "--host", "nobody", check=False).stderr
    for bad in "yesterday", "2031-02-30", "5", "2031-05-17T25:00", "2031-05-17x", "":
        assert swapped.request("GET", "/v1/audit", since=bad).body["field"] == "since", bad


def test_paths_are_recorded_by_every_way_in(swapped):
    def last():
        record = swapped.items("/v1/audit")[-1]
        return record["action"], record.get("comment"), [(it["change"], it["subsystem"]) for it in record["paths"]]

    added = swapped.call("POST", "/v1/subsystems", port("flash", "192.0.2.51"))
    assert last() == ("subsystem.register", None, [("gained", FLASH)])
    swapped.call("DELETE", f"/v1/subsystems/{added['id']}", comment="retired")
    assert last() == ("subsystem.delete", "retired", [("lost", FLASH)])
    swapped.call("POST", "/v1/plan", {"zonegroups": [{"name": "more", **document(z=[host(NEW), subsystem(DISK)])}]},
                 activate=True, comment="plan")
    assert last() == ("plan.apply", "plan", [("gained", DISK)])
    ddc = swapped.approve(nvme.DDC).ddc()
    ddc.register(nvme.entry(nqn("own")))
    zoning.add(ddc, "own", zoning.group(ddc.nqn, "own", [zoning.pair("z", NEW, nqn("own"))]))
    assert last() == ("zonegroup.activate", None, [("gained", nqn("own"))])


def test_paths_beyond_those_that_a_record_keeps_are_worked_out(zoned):
    names = [f"{number}".ljust(190, "x") for number in range(105)]
    zoned.add(*names)
    zoned.activate("big", document(z=[*(host(nqn(it)) for it in names), subsystem(ip="192.0.2.50")]))
    listed = zoned.items("/v1/audit")[-1]
    assert (listed["paths_gained"], len(listed["paths"]), listed["truncated"]) == (105 * 105, 20, True)
    assert len(zoned.get(f"/v1/audit/{listed['id']}")["paths"]) == 10000
    assert len(zoned.items("/v1/audit", host=nqn(names[50]), subsystem=nqn(names[60]))[-1]["paths"]) == 1
    last = zoned.items("/v1/audit", host=nqn(max(names)), subsystem=nqn(names[60]))[-1]
    assert [(it["change"], it["host"]) for it in last["paths"]] == [("gained", nqn(max(names)))]


@pytest.mark.parametrize("local", [False, True])
def test_records_go_to_syslog_once(make_cluster, tmp_path, local):
    node = make_cluster().new_node()
    address = str(tmp_path / "log") if local else (node.ip, 5514)
    node.flags += ["--audit-syslog", address if local else f"{node.ip}:5514"]
    with socket.socket(socket.AF_UNIX if local else socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        def receive(action):
            while True:
                head, _, text = receiver.recv(65536).decode("ascii").partition("{")
                if not (record := json.loads("{" + text))["action"].startswith(("node.", "cluster.")):
                    assert record["action"] == action
                    assert head.startswith("<109>cdcd[" if local else f"<109>1 {record['time']} n1 cdcd ")
                    return record

        receiver.settimeout(30)
        # A receiver that comes late is no loss.
        node.start().call("PUT", ESX, {"members": [host(NEW)]}, comment="ü\"")
        wait_for(lambda: node.metric("cdcd_audit_syslog_failures_total"))
        receiver.bind(address)
        assert receive("alias.put") == node.items("/v1/audit", action="alias")[0]
        node.stop()
        node.start().call("PUT", "/v1/zoning/config/big", document(z=[host(nqn(f"h{i}")) for i in range(300)]))
        assert receive("zonegroup.put")["truncated"]
    assert "audit-syslog" in node.run("--audit-syslog", "nowhere").stderr


def test_syslog_gets_what_happened_while_its_node_was_down(make_cluster):
    cluster = make_cluster(2)
    node = cluster.new_node()
    node.flags += ["--audit-syslog", f"{node.ip}:5514"]
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind((node.ip, 5514))
        receiver.settimeout(30)
        node.start()
        wait_for(lambda: cluster[0].metric("cdcd_voters") == 3)
        node.kill()
        for number in range(50):
            cluster[0].add(f"s{number}")
        missing = {it["id"] for it in cluster[0].items("/v1/audit")}
        node.start()
        while missing:
            missing.discard(json.loads("{" + receiver.recv(65536).decode().partition("{")[2])["id"])


def test_what_an_array_withdraws_is_found_by_subsystem_and_by_host(zoned, make_ddc):
    def found(**query):
        return [(it["change"], it["host"], it["subsystem"])
                for record in zoned.items("/v1/audit", action="subsystem.pull", **query) for it in record["paths"]]

    zoned.activate("g", document(z=[host(OLD), subsystem(FLASH), subsystem(DISK)]))
    ddc = make_ddc(zoned, [nvme.entry(FLASH), nvme.entry(DISK), nvme.entry(nqn("unzoned"))])
    zoned.pull(ddc)
    zoned.wait_ddc(entries=3)
    ddc.change([])
    zoned.wait_ddc(entries=0)
    # The hosts are those of the zones of that time.
    zoned.activate("g", document(z=[host(NEW), subsystem(FLASH), subsystem(DISK)]), force=True)
    assert found(subsystem=DISK) == [("gained", OLD, DISK), ("lost", OLD, DISK)]
    assert found(host=OLD) == [(change, OLD, it) for change in ("gained", "lost") for it in (DISK, FLASH)]
    assert found(host=NEW) == []
    record = zoned.items("/v1/audit", subsystem=nqn("unzoned"))[-1]
    assert record["entry_count"] == 3 and [(it["change"], it["subsystem"]) for it in record["entries"]] == [
        ("removed", nqn("unzoned"))]
    assert f"{OLD} lost {DISK} 192.0.2.50 4420" in zoned.ctl("audit", "--subsystem", DISK)
    assert len(zoned.get(f"/v1/audit/{record['id']}")["entries"]) == 3


def test_ncc_and_a_purge_have_records(zoned):
    zoned.configure(presence_grace_seconds=1, purge_after_seconds=2)
    zoned.activate("g", document(z=[host(OLD), subsystem(FLASH), subsystem(DISK)]))
    with zoned.ddc() as ddc:
        ddc.register(nvme.entry(FLASH), nvme.entry(DISK))
    wait_for(lambda: not zoned.items("/v1/subsystems"))
    for query in {"host": OLD, "subsystem": DISK}, {"subsystem": DISK}:
        assert [(it["action"], it["entries"][0]["change"]) for it in zoned.items("/v1/audit", **query)[-3:]] == [
            ("subsystem.register", "added"), ("subsystem.ncc", "ncc_set"), ("entry.purge", "removed")]


def test_a_host_is_found_by_the_address_that_was_zoned_before_it_came(zoned):
    zoned.add("flash")
    zoned.call("PUT", ESX, {"members": [host(ip="127.0.0.9")]})
    zoned.activate("prod", document(vm=[{"alias": "esx"}, subsystem(FLASH)]))
    assert actions(zoned, host=NEW) == [] and actions(zoned, host=NEW, ip="127.0.0.9")
    zoned.host(NEW, "127.0.0.9")
    wait_for(lambda: zoned.items("/v1/hosts"))
    assert actions(zoned, host=NEW) == ["alias.put", "zonegroup.activate"]
    assert [it["ip"] for it in zoned.items("/v1/audit", host=NEW)[1]["paths"]] == ["127.0.0.9"]


def test_a_full_log_drops_the_busiest_actors_records_and_says_so(zoned_cluster):
    def edit(count):
        for number in range(count):
            node.call("PUT", ESX, {"members": [host(nqn(f"h{number}-{i}")) for i in range(200)]}, token=robot)

    node = zoned_cluster[0]
    node.configure(audit_max_mib=1)
    robot = node.call("POST", "/v1/tokens", {"name": "robot", "role": "zoning"})["token"]
    node.add("flash")
    kept = node.items("/v1/audit")
    edit(30)
    # One node has what it knows of the actors from a start, and the others from the log.
    zoned_cluster[2].stop()
    zoned_cluster[2].start()
    edit(50)
    page = node.get("/v1/audit")
    gap, = page["gaps"]
    assert all(it in page["items"] for it in kept)
    assert (gap["reason"], gap["actor"], gap["records"]) == ("size", "robot", 80 - len(actions(node, actor="robot")))
    assert node.get("/v1/audit", actor="admin")["gaps"] == []
    assert node.get("/v1/audit", since=page["items"][-1]["time"])["gaps"] == []
    assert "dropped" in node.ctl("audit", check=False).stderr
    assert [it["subject"] for it in node.items("/v1/doctor") if it["code"] == "audit_gap"] == ["robot"]
    assert node.metric("cdcd_audit_records_dropped_total") == gap["records"]
    assert 2**19 < node.metric("cdcd_audit_bytes") <= 2**20
    zoned_cluster.wait_agreed()


def test_the_report_has_who_could_reach_what_that_day(swapped):
    def rows(*words):
        return list(csv.DictReader(swapped.ctl("reach", *words).splitlines()))

    swapped.add("flash", traddr="192.0.2.51")
    swapped.activate("=x", document(**{"@z": [host(ip="10.0.0.1"), subsystem(DISK)]}))
    first, swap, _ = (it["time"] for it in swapped.items("/v1/audit", action="zonegroup.activate"))
    start = datetime.fromisoformat(first) - timedelta(hours=1)
    report = rows(start.isoformat())
    assert [tuple(it.values())[:5] for it in report] == [
        ("*", "10.0.0.1", DISK, "'=x", "'@z"), (nqn("h"), "", DISK, "prod", "other"),
        (NEW, "", FLASH, "prod", "vm"), (OLD, "", FLASH, "prod", "vm")]
    assert (report[3]["from"], report[3]["until"], report[2]["from"]) == (first, swap, swap)
    assert [it["host"] for it in rows(swap, "--subsystem", FLASH)] == [NEW]
    # A day that ends between the two activations.
    until_swap = rows((datetime.fromisoformat(swap) - timedelta(days=1)).isoformat(), "--subsystem", FLASH)
    assert [(it["host"], it["until"]) for it in until_swap] == [(OLD, swap)]
    assert rows("2020-01-01") == []
    for bad in "today", "2999-01-01":
        assert swapped.request("GET", "/v1/reach", day=bad).body["field"] == "day"
