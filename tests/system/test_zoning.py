"""Zoning through REST: editing, enforcement, preview, rollback, explanations and the audit log."""
import json

from support import nvme
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

A, B, C, H1, H2, H3 = map(nqn, ["a", "b", "c", "h1", "h2", "h3"])
GROUP, ACTIVE = "/v1/zoning/config/prod", "/v1/zoning/active/prod"
TWO_ZONES = document(one=[host(H1), subsystem(A)], two=[host(H2), subsystem(B)])


def test_hosts_see_their_zones_only_and_others_hear_nothing(zoned_cluster):
    first, second, third = zoned_cluster
    first.add("a", "b", "c")
    zoned_cluster.sync()
    assert third.discover(H1).names == [] and len(third.discover(H1).own) == 3
    first.activate("prod", TWO_ZONES)
    zoned_cluster.sync()
    one, two, outsider = second.host(H1).listen(), third.host(H2).listen(), third.host(H3).listen()
    before = one.log(), two.log(), outsider.log()
    assert [log.names for log in before] == [[A], [B], []]
    second.call("POST", GROUP + "/zones/one/members", subsystem(C))
    assert second.get(GROUP)["differs_from_active"] and not one.has_event()
    second.call("POST", GROUP + "/activate")
    assert not second.get(GROUP)["differs_from_active"]
    assert one.event() == nvme.DISCOVERY_EVENT and one.log().names == [A, C]
    first.add("a", traddr="192.0.2.51")
    assert one.event() == nvme.DISCOVERY_EVENT and one.log().names == [A, A, C]
    zoned_cluster.sync()
    assert not two.has_event() and not outsider.has_event()
    assert (two.log(), outsider.log()) == before[1:]
    assert first.discover(H1) == one.log()
    zoned_cluster.wait_agreed()


def test_every_member_type(zoned):
    zoned.call("POST", "/v1/subsystems", [
        port("a", "192.0.2.1", portid=1), port("a", "192.0.2.1", trsvcid="4421", portid=2),
        port("a", "2001:db8::1", portid=1), port("a", "192.0.2.1", trtype="rdma", portid=3),
        port("b", "192.0.2.1", portid=1)])
    paths = zoned.items("/v1/subsystems")
    for member, seen in [
            (subsystem(A), [0, 1, 2, 3]), (subsystem(A, ip="192.0.2.1"), [0, 1]),
            (subsystem(A, ip="192.0.2.1", protocol="udp"), [3]),
            (subsystem(A, ip="::ffff:192.0.2.1", port=4421), [1]),
            (subsystem(A, ip="192.0.2.1", port=4420, portid=2), []),
            (subsystem(A, ip="2001:DB8:0::1", port=4420, portid=1), [2]),
            (subsystem(A, portid=1), [0, 2]), (subsystem(A, portid=1, adrfam="ipv6"), [2]),
            (subsystem(ip="192.0.2.1"), [0, 1, 4]), (subsystem(ip="192.0.2.1", port=4420), [0, 4]),
            (host(A), []), ({"vendor_type": 240, "data": "02"}, [])]:
        zoned.activate("prod", document(z=[host(H1), member]), force=True)
        assert [(it.nqn, it.traddr, it.portid) for it in zoned.discover(H1).subsystems] == [
            (paths[i]["nqn"], paths[i]["traddr"], paths[i]["portid"]) for i in seen], member
    viewers = [(H1, "127.0.0.5"), (H1, "127.0.0.6"), (H2, "127.0.0.5")]
    for member, sees in [
            (host(H1, ip="127.0.0.5", port=9, portid=9), [True, False, False]),
            (host(H1, portid=9), [True, True, False]), (host(ip="127.0.0.5"), [True, False, True]),
            (host(H1, portid=9, adrfam="ipv6"), [False] * 3), (subsystem(H1), [False] * 3)]:
        zoned.activate("prod", document(z=[member, subsystem(B)]), force=True)
        assert [B in zoned.discover(*viewer).names for viewer in viewers] == sees, member


def test_a_group_round_trips_and_is_edited_in_parts(zoned):
    vendor = {"name": "a/b c", "members": [{"vendor_type": 254, "data": "00ff"}, {"alias": "x"}],
              "fabric_enforced": True, "properties": [{"type": 200, "value": "0102"}]}
    created = zoned.request("PUT", GROUP, {"zones": [vendor]})
    read = zoned.request("GET", GROUP)
    assert (created.status, read.body["zones"]) == (201, [vendor])
    assert zoned.request("PUT", GROUP, read.body).headers["ETag"] == read.headers["ETag"]
    assert zoned.get(GROUP + "/zones/a%2Fb%20c") == vendor
    assert zoned.request("PUT", GROUP + "/zones/z", {"members": [host(H1)]}).status == 201
    exact = subsystem(A, ip="192.0.2.1", protocol="tcp", port=4420)
    zoned.call("POST", GROUP + "/zones/z/members", [host(H1), exact, host(H2), host(H2)])
    assert zoned.get(GROUP + "/zones/z")["members"] == [host(H1), exact, host(H2)]
    assert zoned.request("DELETE", GROUP + "/zones/z/members", **subsystem(A)).status == 404
    zoned.call("DELETE", GROUP + "/zones/z/members", **exact)
    zoned.call("DELETE", GROUP + "/zones/a%2Fb%20c")
    assert zoned.get(GROUP)["zones"] == document(z=[host(H1), host(H2)])["zones"]
    for headers in ({"If-Match": read.headers["ETag"]}, {"If-None-Match": "*"}):
        assert zoned.request("PUT", GROUP, document(), headers).status == 412
    assert zoned.request("POST", GROUP + "/activate", None, {"If-Match": '"0-0"'}).status == 412
    zoned.call("DELETE", GROUP, headers={"If-Match": zoned.request("GET", GROUP).headers["ETag"]})
    assert zoned.request("PUT", GROUP + "/zones/z", {"members": []}).status == 404
    assert zoned.call("PUT", GROUP, document())["key"] > created.body["key"]


def test_bad_zones_name_their_field(zoned):
    for member, field in [({"nqn": A}, ".role"), ({"role": "host"}, ""), (host(A, port=1), ""),
                          (host(A, ip="x"), ".ip"), (host(ip="::"), ".ip"), (host(" x"), ".nqn"),
                          (host(A, colour=1), ".colour"), ({"alias": "x", "nqn": A}, ".nqn")]:
        response = zoned.request("PUT", GROUP, document(z=[host(H1), member]))
        assert (response.status, response.body["field"]) == (400, "zones[0].members[1]" + field)
    twice = {"zones": TWO_ZONES["zones"][:1] * 2}
    for path, body in [(GROUP, twice), (GROUP, {}), (GROUP, {"name": "other", "zones": []}),
                       (GROUP + "x" * 26, document()), (GROUP, document(**{"z" * 124: []}))]:
        assert zoned.request("PUT", path, body).status == 400
    zoned.call("PUT", GROUP, TWO_ZONES)
    assert zoned.request("POST", GROUP + "/activate", dryrun=True).status == 400
    assert zoned.request("POST", GROUP + "/activate", {"dry_run": True}).status == 400
    assert zoned.items("/v1/zoning/active") == []


def test_aliases_are_resolved_at_activation(zoned):
    zoned.add("a", "b")
    alias = "/v1/zoning/aliases/storage"
    zoned.call("PUT", GROUP, document(z=[host(H1), {"alias": "storage"}]))
    assert "'storage' is not defined" in zoned.request("POST", GROUP + "/activate").body["detail"]
    assert zoned.request("PUT", alias, {"members": [{"alias": "x"}]}).status == 400
    zoned.call("PUT", alias, {"members": [subsystem(A)]})
    zoned.call("POST", GROUP + "/activate")
    assert zoned.get(ACTIVE)["zones"][0]["members"] == [host(H1), subsystem(A)]
    zoned.call("PUT", alias, {"members": [subsystem(B)]})
    assert zoned.discover(H1).names == [A] and zoned.get(GROUP)["differs_from_active"]
    assert zoned.request("DELETE", alias).status == 409
    zoned.call("DELETE", GROUP)
    zoned.call("DELETE", alias)
    assert zoned.discover(H1).names == [A]


def test_lists_of_groups_and_aliases_are_paged(zoned):
    names = ["a", "a b", "ab", "b", "c"]
    for name in reversed(names):
        zoned.call("PUT", "/v1/zoning/config/" + name.replace(" ", "%20"), document())
        zoned.call("PUT", "/v1/zoning/aliases/" + name.replace(" ", "%20"), {"members": []})
    for path in ("/v1/zoning/config", "/v1/zoning/aliases"):
        assert [it["name"] for it in zoned.items(path, limit=2)] == names


def test_a_dry_run_shows_gains_losses_and_strangers(zoned):
    zoned.add("a", "b")
    zoned.activate("prod", TWO_ZONES)
    one = zoned.host(H1).listen()
    preview = zoned.activate("prod", document(one=[host(H1), subsystem(B), subsystem(C)],
                                              two=[host(H2), subsystem(B)],
                                              new=[host(H3), subsystem(A)]), dry_run=True)
    assert {it["nqn"]: (it["connected"], [path["nqn"] for path in it["gained"]],
                        [path["nqn"] for path in it["lost"]], it["loses_last_path_to"])
            for it in preview["hosts"]} == {H1: (True, [B], [A], [A]), H3: (False, [A], [], [])}
    assert preview["needs_force"]
    assert [name for name in (A, B, C, H1, H2, H3)
            if any(f"{name} matches nothing" in text for text in preview["warnings"])] == [C, H2, H3]
    assert zoned.call("DELETE", ACTIVE, dry_run=True)["paths_lost"] == 2
    assert zoned.call("PATCH", "/v1/settings", {"zoning_enabled": False},
                      dry_run=True)["paths_gained"] == 1
    assert zoned.get(ACTIVE)["generation"] == 1 and not one.has_event()
    assert one.log().names == [A]


def test_taking_a_connected_hosts_last_path_needs_force(zoned_cluster):
    admin, far = zoned_cluster[0], zoned_cluster[2]
    admin.configure(guard_every_change=False)
    admin.add("a", "b")
    admin.add("a", traddr="192.0.2.51")
    admin.activate("prod", TWO_ZONES)
    with far.host(H1):
        admin.activate("prod", document(one=[host(H1), subsystem(A, ip="192.0.2.51")]))
        admin.call("PUT", GROUP, document())
        for method, path in [("POST", GROUP + "/activate"), ("DELETE", ACTIVE)]:
            response = admin.request(method, path)
            assert response.status == 409
            assert [(it["nqn"], it["loses_last_path_to"]) for it in response.body["hosts"]] == [
                (H1, [A])]
        admin.call("PATCH", "/v1/settings", {"zoning_enabled": False})
        assert admin.request("PATCH", "/v1/settings", {"zoning_enabled": True}).status == 409
        admin.call("PATCH", "/v1/settings", {"zoning_enabled": True}, force=True)
    wait_for(lambda: far.metric("cdcd_nvme_connections") == 0)
    admin.call("DELETE", ACTIVE)


def test_rollback_to_any_of_the_last_twenty_generations(zoned):
    zoned.add(*(f"s{i}" for i in range(23)))
    for i in range(1, 23):
        zoned.activate("prod", document(z=[host(H1), subsystem(nqn(f"s{i}"))]))
    assert [it["generation"] for it in zoned.items(ACTIVE + "/history")] == list(range(22, 2, -1))
    assert zoned.get(ACTIVE, generation=5)["zones"][0]["members"][1] == subsystem(nqn("s5"))
    assert zoned.request("POST", ACTIVE + "/rollback", {"generation": 2}).status == 404
    connected = zoned.host(H1)
    assert zoned.request("POST", ACTIVE + "/rollback", {"generation": 3}).status == 409
    assert zoned.call("POST", ACTIVE + "/rollback", {"generation": 3}, force=True)["generation"] == 23
    assert connected.log().names == [nqn("s3")]
    zoned.call("DELETE", ACTIVE, force=True)
    assert zoned.call("POST", ACTIVE + "/rollback", {"generation": 23})["generation"] == 24
    assert connected.log().names == [nqn("s3")]


def test_the_view_explains(zoned):
    zoned.add("a", "b", "c", "d", "e")
    zoned.activate("prod", document(one=[host(H1), subsystem(A), subsystem(B, portid=9)],
                                    far=[host(H1, ip="192.0.2.9"), subsystem(C)]))
    zoned.call("PUT", "/v1/zoning/config/draft", document(z=[host(H1), subsystem(nqn("d"))]))
    view = zoned.get("/v1/view", host=H1, ip="127.0.0.1")
    assert [(it["nqn"], it["zones"][0]["group"], it["zones"][0]["zone"])
            for it in view["items"]] == [(A, "prod", "one")]
    assert view["genctr"] == zoned.discover(H1).genctr
    for viewer, name, codes in [
            (H1, "a", []), (H1, "b", ["member_mismatch"]), (H1, "c", ["host_address"]),
            (H1, "d", ["no_shared_zone", "not_activated"]), (H1, "e", ["no_shared_zone"]),
            (H1, "f", ["not_registered"]), (H2, "a", ["host_in_no_zone"])]:
        answer = zoned.get("/v1/view", host=viewer, ip="127.0.0.1", subsystem=nqn(name))["subsystem"]
        assert ([it["code"] for it in answer["reasons"]], answer["visible"]) == (codes, not codes)
    assert zoned.request("GET", "/v1/view").body["field"] == "host"


def test_a_host_is_offered_only_the_fabric_that_it_dialled(cluster):
    first, second, third = cluster
    for name, traddr in [("a", "192.0.2.1"), ("b", "198.51.100.1"), ("c", "203.0.113.1")]:
        first.add(name, traddr=traddr)
    first.configure(fabrics=[{"name": "A", "subnets": [first.ip, "192.0.2.0/24"]},
                             {"name": "B", "subnets": [second.ip, "198.51.100.0/25"]}])
    cluster.sync()
    assert [node.discover().names for node in cluster] == [[A, C], [B, C], [A, B, C]]
    assert [it.traddr for it in first.discover().own] == [first.ip, third.ip]
    reasons = first.get("/v1/view", host=H1, dialled=first.ip, subsystem=B)["subsystem"]["reasons"]
    assert [it["code"] for it in reasons] == ["other_fabric"]


def test_a_ddc_sees_the_hosts_zoned_with_it_and_hears_of_them(zoned):
    ddc, other = zoned.approve(nvme.DDC, nqn("other")).ddc(), zoned.ddc(nqn("other"))
    ddc.register(nvme.entry(A))
    other.register(nvme.entry(B))
    hosts = [zoned.host(name) for name in (H1, H2, H3)]
    for each in hosts:
        each.register_host()
    zoned.activate("prod", TWO_ZONES)
    assert [it.log(0x71).names for it in (ddc, other, hosts[0])] == [[H1], [H2], [H1]]
    for each in (ddc, other, hosts[0]):
        each.log()
        each.listen(3 << 30)
    zoned.call("POST", GROUP + "/zones/one/members", host(H3))
    zoned.call("POST", GROUP + "/activate")
    assert {ddc.event(), ddc.event()} == {nvme.DISCOVERY_EVENT, nvme.HOST_EVENT}
    assert ddc.log(0x71).names == [H1, H3]
    assert not other.has_event() and not hosts[0].has_event()


def test_delivery_lists_hosts_that_have_not_read_their_latest_page(zoned_cluster):
    admin = zoned_cluster[0]
    admin.add("a", "b")
    zoned_cluster.sync()
    hosts = [zoned_cluster[1].host(H1), zoned_cluster[2].host(H2), zoned_cluster[2].host(H3)]

    def pending():
        return sorted((it["nqn"], it["node"]) for it in admin.items("/v1/delivery"))

    assert len(pending()) == 3
    for each in hosts:
        each.log()
    assert pending() == []
    admin.activate("prod", TWO_ZONES)
    assert pending() == [(H1, "n2"), (H2, "n3")]
    hosts[0].log()
    hosts[1].get_log(0x70, 1024)
    assert pending() == [(H2, "n3")]


class Events:
    def __init__(self, node, **headers):
        self.connection = node.http()
        self.connection.request("GET", "/v1/events",
                                headers={"Authorization": f"Bearer {node.cluster.token}", **headers})
        self.response = self.connection.getresponse()
        assert self.response.headers["Content-Type"] == "text/event-stream"

    def next(self):
        fields = {}
        while (line := self.response.readline().decode()) != "\n" or "data" not in fields:
            assert line, "the stream ended"
            fields.update([line.rstrip("\n").partition(": ")[::2]])
        record = json.loads(fields["data"])
        assert record["id"] == int(fields["id"])
        return record


def test_the_audit_log_is_replicated_and_its_stream_resumes_on_another_node(zoned_cluster):
    first, second, third = zoned_cluster
    stream = Events(second)
    first.ddc(source="127.0.0.7").register(nvme.entry(A))
    record = stream.next()
    assert [record[key] for key in ("actor", "source", "action", "target")] == [
        "nvme:" + nvme.DDC, "127.0.0.7", "subsystem.register", A]
    second.stop()
    first.activate("prod", TWO_ZONES, force=True)
    resumed = Events(third, **{"Last-Event-ID": record["id"]})
    later = [resumed.next(), resumed.next()]
    assert [(it["actor"], it["action"]) for it in later] == [
        ("admin", "zonegroup.put"), ("admin", "zonegroup.activate")]
    assert "forced" in later[1]["detail"]
    assert third.items("/v1/audit", limit=3)[-3:] == [record, *later]
    assert first.get("/v1/audit", order="desc", limit=2)["items"] == later[::-1]


def test_zoning_with_cdcctl(zoned, tmp_path):
    zoned.add("a", "b")
    zoned.ctl("alias", "set", "db", f"host:{H1}", "host:ip=127.0.0.9")
    zoned.ctl("zonegroup", "create", "prod")
    token = zoned.ctl("lock", "take", "prod", 30).strip()
    refused = zoned.ctl("zone", "set", "prod", "z", check=False)
    assert refused.returncode == 7 and "is locked by admin" in refused.stderr
    held = ["--lock-token", token]
    exact = f"subsystem:{A},ip=192.0.2.50,protocol=tcp,port=4420"
    zoned.ctl("zone", "set", "prod", "z", "alias:db", exact, "--fabric-enforced", *held)
    zoned.ctl("zone", "add", "prod", "z", f"subsystem:{B}", *held)
    assert exact in zoned.ctl("zonegroup", "show", "prod")
    assert f"  + {B} 192.0.2.50 4420" in zoned.ctl("diff", "prod")
    assert zoned.ctl("diff", "prod") == zoned.ctl("activate", "prod", "--dry-run")
    zoned.ctl("activate", "prod", *held)
    zoned.ctl("lock", "release", "prod", *held)
    assert zoned.ctl("zonegroup", "create", "prod", check=False).returncode == 6
    (tmp_path / "prod.json").write_text(zoned.ctl("zonegroup", "show", "prod", "--json"))
    zoned.ctl("zone", "remove", "prod", "z", exact)
    zoned.ctl("activate", "prod")
    assert "none of the host's zones" in zoned.ctl("explain", H1, A)
    zoned.ctl("rollback", "prod", 1)
    assert zoned.ctl("view", H1).count("prod/z") == 2
    zoned.ctl("zonegroup", "put", "prod", tmp_path / "prod.json")
    assert not zoned.get(GROUP)["differs_from_active"]
    assert "zonegroup.rollback" in zoned.ctl("audit")
