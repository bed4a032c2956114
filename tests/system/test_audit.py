"""Who gave this host that array, when and why."""
import json
import socket
from datetime import datetime, timedelta, timezone

import pytest

from support import nvme, zoning
from support.cluster import nqn, port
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
    answer, = swapped.items("/v1/audit", host=NEW, subsystem=FLASH)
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


def test_effects_are_bounded_and_counts_are_kept(zoned):
    names = [f"{number}".ljust(190, "x") for number in range(105)]
    zoned.add(*names)
    zoned.activate("big", document(z=[*(host(nqn(it)) for it in names), subsystem(ip="192.0.2.50")]))
    listed = zoned.items("/v1/audit")[-1]
    assert (listed["paths_gained"], len(listed["paths"]), listed["truncated"]) == (105 * 105, 20, True)
    assert len(zoned.get(f"/v1/audit/{listed['id']}")["paths"]) == 10000
    assert len(zoned.items("/v1/audit", host=nqn(names[50]), subsystem=nqn(names[60]))[-1]["paths"]) == 1
    for method, path in [("DELETE", "active/big"), ("POST", "config/big/activate"), ("DELETE", "active/big")]:
        assert zoned.get(f"/v1/audit/{listed['id']}")["paths"]
        zoned.call(method, f"/v1/zoning/{path}")
    oldest = zoned.get(f"/v1/audit/{listed['id']}")
    assert (oldest["paths_gained"], oldest["paths"], oldest["truncated"]) == (105 * 105, [], True)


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
        # A socket that comes late is no loss.
        if not local:
            receiver.bind(address)
        node.start().call("PUT", ESX, {"members": [host(NEW)]}, comment="ü\"")
        if local:
            receiver.bind(address)
        assert receive("alias.put") == node.items("/v1/audit", action="alias")[0]
        node.stop()
        node.start().call("PUT", "/v1/zoning/config/big", document(z=[host(nqn(f"h{i}")) for i in range(300)]))
        assert receive("zonegroup.put")["truncated"]
    assert "audit-syslog" in node.run("--audit-syslog", "nowhere").stderr
