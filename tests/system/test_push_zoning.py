"""GAZ, AAZ and RAZ from a push model DDC, and the locks that it shares with administrators."""
import struct

import pytest

from support import nvme, zoning
from support.cluster import nqn, wait_for
from support.nvme import BAD_ORIGINATOR, DDC, HOST, INVALID_FIELD, LOCKED, NOT_FOUND
from support.zoning import ADD, GET, REMOVE, document, group, lookup, member, pair, send

A, B = nqn("a"), nqn("b")
SMALL = group(DDC, "g", [pair("z", HOST, A)])
CONFIG, ACTIVE, LOCK = (f"/v1/zoning/{kind}/g" for kind in ("config", "active", "locks"))
OWN = {"originator": DDC}


def test_a_large_group_comes_back_byte_for_byte_from_another_node(zoned_cluster):
    first, second, third = zoned_cluster
    odd = zoning.zone("odd\0junk", [
        struct.pack("<BH", 0xF3, 256) + bytes(range(253)),
        member(2, 1, HOST, "2001:db8::1"), member(3, 2, A, "192.0.2.1", 17, 4420),
        member(4, 2, A, "192.0.2.1", 6, 4420, 7), member(5, 2, A, portid=8),
        member(6, 2, A, portid=9, adrfam=2), member(0x11, 1, ip="192.0.2.2"),
        member(0x12, 2, ip="192.0.2.3", port=1)], [b"\1\4\0\1", b"\xf0\5\0\xab\0"])
    zones = [zoning.zone(f"z{i}", [member(1, 1 + k % 2, nqn(f"m{i}-{k}")) for k in range(20)])
             for i in range(1000)]
    data = group(DDC, "g", [odd, *zones, zones[0]])
    assert len(data) > 5 << 20
    zoning.add(first.ddc(digests=3), "g", data, piece=300000)
    assert zoning.get(second.ddc(), "g", size=250000) == (1, data)
    read = third.get(ACTIVE, **OWN)
    assert len(read["zones"]) == 1002
    assert read["zones"][0] == {
        "name": "odd", "fabric_enforced": True, "properties": [{"type": 240, "value": "ab00"}],
        "members": [
            {"vendor_type": 0xF3, "data": bytes(range(253)).hex()},
            zoning.host(HOST, ip="2001:db8::1", protocol="tcp"),
            zoning.subsystem(A, ip="192.0.2.1", protocol="udp", port=4420),
            zoning.subsystem(A, ip="192.0.2.1", protocol="tcp", port=4420, portid=7),
            zoning.subsystem(A, portid=8),
            zoning.subsystem(A, protocol="tcp", portid=9, adrfam="ipv6"),
            zoning.host(ip="192.0.2.2", protocol="tcp"),
            zoning.subsystem(ip="192.0.2.3", protocol="tcp", port=1)]}
    third.kill()
    assert zoning.get(third.start().ddc(), "g", size=8 << 20) == (1, data)
    zoned_cluster.wait_agreed()


def test_add_replace_and_remove(zoned):
    ddc, host = zoned.approve(DDC).ddc(), zoned.host().listen()
    ddc.register(nvme.entry(A), nvme.entry(B))
    assert lookup(ddc, GET, "g").status == lookup(ddc, REMOVE, "g").status == NOT_FOUND
    key = zoning.add(ddc, "g", SMALL, piece=100)
    assert host.event() == nvme.DISCOVERY_EVENT and host.log().names == [A]
    replacement = group(DDC, "g", [pair("z", HOST, B)])
    assert zoning.add(ddc, "g", replacement) == key
    assert zoning.get(ddc, "g", size=64) == (2, replacement) and host.log().names == [B]
    assert lookup(ddc, REMOVE, "g").status == 0 and host.log().names == []
    assert zoning.receive(ddc, key).status == NOT_FOUND
    assert zoning.add(ddc, "g", SMALL) > key
    assert zoned.items("/v1/audit")[-1]["actor"] == "nvme:" + DDC


def test_the_lookup_for_a_new_group_makes_an_empty_one_while_its_lock_lasts(zoned):
    ddc = zoned.ddc()
    key = lookup(ddc, ADD, "g").result
    assert lookup(ddc, GET, "g").result == key and zoning.get(ddc, "g") == (0, group(DDC, "g", []))
    assert lookup(ddc, REMOVE, "g").status == 0 and lookup(ddc, GET, "g").status == NOT_FOUND


def test_command_fields(zoned):
    ddc = zoned.ddc()
    key = lookup(ddc, ADD, "g").result
    for completion in [
            lookup(ddc, 2, "g"), lookup(ddc, GET, ""), ddc.command(0x25, data=bytes(256)),
            send(ddc, key, SMALL, flags=1 << 28), send(ddc, key, SMALL, offset=2),
            send(ddc, key, SMALL, offset=4), ddc.command(0x29, (key, 0, 0), data=b"\4\0\0\0"),
            ddc.command(0x29, (key, 0, 1), data=b"\7\0\0\0data"),
            zoning.receive(ddc, key, flags=1 << 28), zoning.receive(ddc, key, size=8)]:
        assert completion.status == INVALID_FIELD
    # NUMD may also count the four bytes before the fragment.
    ddc.must(0x29, (key, 0, len(SMALL) // 4 + 1 | 1 << 31), data=b"\4\0\0\0" + SMALL)
    assert zoning.receive(ddc, key, len(SMALL) + 4).status == INVALID_FIELD
    assert zoning.receive(ddc, key, len(SMALL)).result == 1 << 31
    zoned.configure(zoning_enabled=False)
    assert {lookup(ddc, GET, "g").status, send(ddc, key, SMALL).status,
            zoning.receive(ddc, key).status} == {nvme.DISABLED}


@pytest.mark.parametrize("existing", [False, True])
def test_a_malformed_group_changes_nothing_and_frees_the_lock(zoned, existing):
    ddc = zoned.ddc()
    if existing:
        zoning.add(ddc, "g", SMALL)
    before = zoned.items("/v1/zoning/active")
    members = [member(7, 1, HOST), member(1, 3, HOST), member(1, 1, ""), member(0xEF, 0, "alias"),
               member(1, 1, "n" * 224), member(2, 1, HOST, "192.0.2.1", protocol=1), bytes(256)]
    for data, status in [
            (SMALL[:-4], INVALID_FIELD), (SMALL + b"more", INVALID_FIELD), (bytes(8), INVALID_FIELD),
            (group(DDC, "other", []), INVALID_FIELD), (group(HOST, "g", []), BAD_ORIGINATOR),
            (group(DDC, "g", [zoning.zone("z", [], [b"\1\2\0\0"])]), INVALID_FIELD),
            *((group(DDC, "g", [zoning.zone("z", [bad])]), INVALID_FIELD) for bad in members)]:
        assert send(ddc, lookup(ddc, ADD, "g").result, data).status == status
        assert zoned.items("/v1/zoning/locks") == []
    assert zoned.items("/v1/zoning/active") == before


def test_nobody_reaches_what_is_anothers(zoned):
    owner, rogue = zoned.approve(DDC, nqn("rogue")).ddc(), zoned.host(nqn("rogue"))
    owner.register(nvme.entry(A))
    zoned.add("b")
    key = zoning.add(owner, "g", SMALL)
    admin_key = zoned.activate("prod", document())["key"]
    grab = [zoning.zone("z", [member(1, 1, rogue.nqn), member(1, 2, A), member(1, 2, B),
                              member(0x11, 2, ip="192.0.2.50")])]
    zoning.add(rogue, "mine", group(rogue.nqn, "mine", grab))
    assert rogue.log().names == [] and rogue.log(lsp=4).names == []
    reasons = zoned.get("/v1/view", host=rogue.nqn, subsystem=A)["subsystem"]["reasons"]
    assert reasons[0]["code"] == "foreign_zonegroup"
    assert lookup(owner, ADD, "g").result == key
    cdc = zoned.get("/v1/cluster")["nqn"]
    impostor = zoned.ddc(cdc)
    for completion in [
            *(lookup(rogue, operation, name, DDC) for operation in (GET, ADD, REMOVE)
              for name in ("g", "absent")),
            zoning.receive(rogue, key), send(rogue, key, SMALL), zoning.receive(rogue, admin_key),
            lookup(rogue, GET, "prod", cdc), lookup(impostor, ADD, "prod"),
            zoning.receive(impostor, admin_key), lookup(zoned.ddc(nvme.WELL_KNOWN), ADD, "g")]:
        assert (completion.status, completion.data) == (BAD_ORIGINATOR, b"")
    assert rogue.dim([nvme.entry(A)], task=1, eid=DDC).status == nvme.BAD_DISCOVERY
    assert rogue.dim([nvme.entry(A), nvme.entry(B, portid=0)], task=1).status == 0
    assert len(zoned.items("/v1/subsystems")) == 2
    zoned.configure(trusted_ddc_nqns=[rogue.nqn])
    assert rogue.log().names == [A, B]


def test_an_administrators_lock_holds_on_every_node_and_through_a_failover(zoned_cluster):
    leader, (first, second) = zoned_cluster.leader(), zoned_cluster.followers()
    ddc = second.ddc()
    key = zoning.add(ddc, "g", SMALL)
    lock = leader.call("POST", LOCK, {"ttl_seconds": 600}, **OWN)
    held = {"Lock-Token": lock["token"]}
    for _ in range(2):
        assert {lookup(ddc, operation, "g").status for operation in (GET, ADD, REMOVE)} == {LOCKED}
        assert zoning.receive(ddc, key).status == send(ddc, key, SMALL).status == LOCKED
        for method, path, body, headers in [
                ("PUT", CONFIG, document(), {}), ("PUT", CONFIG, document(), {"Lock-Token": "x"}),
                ("POST", CONFIG + "/activate", None, {}), ("DELETE", ACTIVE, None, {}),
                ("POST", ACTIVE + "/rollback", {"generation": 1}, {}), ("POST", LOCK, None, {}),
                ("PUT", LOCK, None, {}), ("DELETE", LOCK, None, {})]:
            response = first.request(method, path, body, headers, **OWN)
            assert (response.status, response.body["holder"]) == (423, "admin")
        assert "token" not in first.get(LOCK, **OWN)
        if leader.process:
            leader.kill()
    first.call("PUT", CONFIG, document())  # the CDC's group of that name is another
    second.call("PUT", CONFIG, document(), headers=held, **OWN)
    assert first.call("PUT", LOCK, headers=held, **OWN)["expires"] > lock["expires"]
    second.call("DELETE", LOCK, headers=held, **OWN)
    assert lookup(ddc, GET, "g").status == 0


def test_an_expired_or_broken_lock_fences_its_holder(zoned_cluster):
    first, second, _ = zoned_cluster
    old = first.call("POST", LOCK, {"ttl_seconds": 1})
    wait_for(lambda: second.request("GET", LOCK).status == 404)
    for method, path, body in [("PUT", CONFIG, document()), ("PUT", LOCK, None)]:
        assert second.request(method, path, body, {"Lock-Token": old["token"]}).status == 409
    new = second.call("POST", LOCK)
    assert new["fence"] > old["fence"]
    assert first.request("PUT", CONFIG, document(), {"Lock-Token": old["token"]}).status == 423
    first.call("DELETE", LOCK, force=True)
    assert first.request("PUT", CONFIG, document(), {"Lock-Token": new["token"]}).status == 409
    assert [it["action"] for it in second.items("/v1/audit")][-4:] == [
        "lock.take", "lock.expire", "lock.take", "lock.break"]
    assert old["token"] not in str(second.items("/v1/audit"))


def test_a_ddcs_lock_shuts_rest_out_until_it_is_broken_or_its_connection_closes(zoned_cluster):
    admin, ddc = zoned_cluster[0], zoned_cluster[1].ddc()
    key = lookup(ddc, ADD, "g").result
    send(ddc, key, SMALL[:256], last=False)
    response = admin.request("PUT", CONFIG, document(), **OWN)
    assert (response.status, response.body["holder"]) == (423, "nvme:" + DDC)
    assert response.body["expires"] == admin.get(LOCK, **OWN)["expires"]
    assert admin.items("/v1/zoning/active") == [] and zoning.get(ddc, "g") == (0, group(DDC, "g", []))
    admin.call("DELETE", LOCK, force=True, **OWN)
    assert lookup(ddc, GET, "g").status == NOT_FOUND
    assert send(ddc, key, SMALL[256:], 256).status == NOT_FOUND
    lookup(ddc, ADD, "g")
    ddc.close()
    wait_for(lambda: admin.items("/v1/zoning/locks") == [], timeout=10)


def test_an_aaz_that_loses_its_node_or_its_time_leaves_nothing(zoned_cluster):
    doomed, (first, second) = zoned_cluster.leader(), zoned_cluster.followers()
    slow = first.ddc(nqn("slow"))
    slow_key = lookup(slow, ADD, "g").result
    for name in ("g", "abandoned"):
        ddc = doomed.ddc()
        send(ddc, lookup(ddc, ADD, name).result, SMALL[:256], last=False)
    doomed.kill()
    assert second.request("POST", LOCK, **OWN).status == 423
    zoning.add(second.ddc(), "g", SMALL)
    wait_for(lambda: first.items("/v1/zoning/locks") == [], "the 30 seconds", 45)
    assert send(slow, slow_key, group(slow.nqn, "g", [])).status == NOT_FOUND
    assert [(it["originator"], it["name"]) for it in first.items("/v1/zoning/active")] == [(DDC, "g")]
