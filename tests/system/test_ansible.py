"""The manual's playbook, run by Debian's Ansible against three nodes."""
import json

from drills.lossy import Lossy
from support import network
from support.ansible import playbook, run
from support.cluster import nqn, port
from support.zoning import document, host, subsystem


def test_a_fabric_is_zoned_once_and_changes_are_shown_first(make_cluster, tmp_path):
    def play(text, *flags, **variables):
        return run(tmp_path, text, "-e", json.dumps(variables), *flags, **{
            **node.ctl_environment(), "CDC_ENDPOINT": f"https://{node.ip}:1,https://{node.ip}:8010",
            "CDC_CACERT": str(node.dir / "api.crt")})

    with network.private_network():
        network.ip("address add 198.51.100.0/24 dev lo")
        node = make_cluster(3, network="198.51.100")[2]
        assert "changed=7" in play(playbook(1), "--check") and node.items("/v1/zoning/config") == []
        assert "changed=7" in play(playbook(1)) and node.discover(nqn("db2")).names == [nqn("flash")]
        assert node.items("/v1/audit", action="zonegroup.activate")[0]["comment"] == "from the playbook"
        assert "changed=0" in play(playbook(1))
        shown = play(playbook(1), "--check", "--diff", servers=["db1", "db3"])
        assert "+ db3 -> flash 192.0.2.10:4420" in shown and "- db2 -> flash 192.0.2.10:4420" in shown
        assert not node.get("/v1/zoning/config/prod")["differs_from_active"]
        removals = [{"cdcd.cdcd.activation": {"group": "prod", "state": "inactive"}, "ignore_errors": True}] + [
            {f"cdcd.cdcd.{module}": {"state": "absent", "force": True, **fields}} for module, fields in (
                ("activation", {"group": "prod", "state": "inactive"}), ("zone", {"group": "prod", "name": "database"}),
                ("alias", {"name": "databases"}), ("ddc", {"traddr": "192.0.2.20"}), ("name", {"nqn": nqn("db3")}),
                ("subsystem", {"nqn": "flash", "traddr": "192.0.2.10"})) for _ in range(2)]
        said = play(json.dumps([{"hosts": "localhost", "gather_facts": False, "tasks": removals}]))
        assert "lose its last path" in said and "changed=6" in said
        assert not any(node.items(f"/v1/{it}") for it in ("subsystems", "ddcs", "zoning/aliases", "zoning/active"))


def test_an_activation_stops_for_anothers_edit_and_outlives_a_lost_answer(zoned, tmp_path):
    other = zoned.call("POST", "/v1/tokens", {"name": "ada", "role": "zoning"})["token"]
    zoned.call("PUT", "/v1/zoning/config/g", {"zones": [{"name": "z", "members": []}]}, token=other)
    link = Lossy(zoned.api, lambda sent: not link.count and b"Idempotency-Key" in sent[0])
    tasks = [{"cdcd.cdcd.activation": {"group": "g"}, "ignore_errors": True},
             {"cdcd.cdcd.activation": {"group": "g", "force": True}}]
    said = run(tmp_path, json.dumps([{"hosts": "localhost", "gather_facts": False, "tasks": tasks}]),
               **{**zoned.ctl_environment(), "CDC_ENDPOINT": f"http://{link.address}"})
    assert "should read this first" in said and "changed=1" in said and "ignored=1" in said
    assert link.count == 1 and zoned.get("/v1/zoning/active/g")["generation"] == 1


def test_drains_replacing_and_reviews_are_checked_first_and_made_once(zoned, tmp_path):
    def play(tasks, *flags):
        return run(tmp_path, json.dumps([{"hosts": "localhost", "gather_facts": False, "tasks": tasks}]), *flags,
                   **zoned.ctl_environment())

    zoned.call("POST", "/v1/subsystems", [port("a"), port("a", "2001:db8::1")])
    zoned.activate("g", document(z=[host(nqn("old")), subsystem(nqn("a"))]))
    ada, before = zoned.call("POST", "/v1/tokens", {"name": "ada", "role": "editor"})["token"], zoned.get("/v1/plan")
    tasks = [{"cdcd.cdcd.drain": {"address": "[2001:DB8::1]:4420"}},
             {"cdcd.cdcd.replace": {"old": nqn("old"), "new": nqn("new")}},
             {"cdcd.cdcd.zone": {"group": "g", "name": "y", "members": [f"host:{nqn('h')}", f"subsystem:{nqn('a')}"],
                                 "activate": True, "for_review": True, "token": ada}, "register": "asked"},
             {"cdcd.cdcd.review": {"id": "{{ asked.review }}", "state": "approved"}, "when": "asked.review is defined"}]
    assert "changed=3" in play(tasks, "--check") and zoned.get("/v1/plan") == before
    assert "changed=4" in play(tasks + tasks)
    assert [[it.traddr for it in zoned.discover(nqn(name)).subsystems] for name in ("old", "new", "h")] == [
        [], ["192.0.2.50"], ["192.0.2.50"]]
    assert "changed=1" in play([{"cdcd.cdcd.drain": {"address": "[2001:db8::1]:4420", "state": "absent"}}] * 2)


def test_a_templated_value_keeps_its_type(zoned, tmp_path):
    fields = {"poll_seconds": "{{ array.poll }}", "header_digest": "{{ array.digest }}"}
    tasks = [{"cdcd.cdcd.ddc": {"traddr": f"{zoned.cluster.network}.50", "fields": fields}},
             {"cdcd.cdcd.subsystem": {"nqn": nqn("a"), "traddr": "192.0.2.1",
                                      "fields": {"portid": "{{ array.poll }}", "symbolic_name": "{{ array.poll }}"}}},
             {"cdcd.cdcd.settings": {"values": {"max_ddcs": "{{ array.poll }}"}}}]
    play = {"hosts": "localhost", "gather_facts": False, "vars": {"array": {"poll": 12, "digest": True}},
            "tasks": tasks * 2}
    assert "changed=3" in run(tmp_path, json.dumps([play]), **zoned.ctl_environment())
    ddc, entry = zoned.items("/v1/ddcs")[0], zoned.items("/v1/subsystems")[0]
    assert (ddc["poll_seconds"], ddc["header_digest"], entry["portid"], entry["symbolic_name"]) == (12, True, 12, "12")
