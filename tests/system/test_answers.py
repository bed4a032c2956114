"""What a host sees and why, who sees a subsystem, and the doctor."""
import pytest

from support import nvme
from support.changes import key_of
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

H, FLASH, DISK = nqn("host-a"), nqn("flash"), nqn("disk")
A, B = "127.0.9.1", "127.0.9.2"


@pytest.fixture
def two_fabrics(zoned):
    """H is zoned at each of its two addresses with one port of FLASH."""
    zoned.call("POST", "/v1/subsystems", [port("flash", "192.0.2.50"), port("flash", "198.51.100.50"), port("disk")])
    zoned.activate("a", document(z=[host(H, ip=A), subsystem(FLASH, ip="192.0.2.50")]))
    zoned.activate("b", document(z=[host(H, ip=B), subsystem(FLASH, ip="198.51.100.50")]))
    return zoned


def view(node, name=H, **query):
    return node.get("/v1/view", host=name, **query)


def codes(items):
    return [it["code"] for it in items]


def test_a_view_is_taken_at_the_addresses_that_the_host_is_known_by(two_fabrics):
    def paths(answer):
        return [(it["traddr"], it["from"]) for it in answer["items"]]

    never_seen = view(two_fabrics, subsystem=FLASH)
    assert never_seen["subsystem"]["visible"] and not never_seen["known"] and not never_seen["connected"]
    assert paths(never_seen) == [("192.0.2.50", [A]), ("198.51.100.50", [B])]
    elsewhere = two_fabrics.host(H, "127.0.9.3")
    reasons = view(two_fabrics, subsystem=FLASH)["subsystem"]["reasons"]
    assert codes(reasons) == ["host_address"] * 2 and A in reasons[0]["detail"]
    elsewhere.close()
    link = two_fabrics.host(H, B)
    answer = view(two_fabrics)
    assert answer["connected"] and paths(answer) == [("198.51.100.50", [B])]
    assert view(two_fabrics, ip=B)["genctr"] == link.log().genctr
    assert f"The host is connected from {B}." in two_fabrics.ctl("explain", H, FLASH)


def test_a_host_that_lacks_its_key_sees_nothing(two_fabrics):
    two_fabrics.discover(H, A)
    two_fabrics.configure(require_authentication="everyone")
    answer = view(two_fabrics, subsystem=FLASH)
    assert answer["items"] == [] and codes(answer["subsystem"]["reasons"])[0] == "no_key"
    assert codes(view(two_fabrics)["hints"]) == ["no_key"] and two_fabrics.items("/v1/who-sees", subsystem=FLASH) == []
    doctor = two_fabrics.ctl("doctor", check=False)
    assert doctor.returncode == 1 and "has no key and is given no page" in doctor.stdout
    two_fabrics.call("PUT", f"/v1/credentials/{H}", {"dhchap_key": key_of(H)})
    assert view(two_fabrics, subsystem=FLASH)["subsystem"]["visible"]


def test_near_misses_are_pointed_at(two_fabrics):
    for typed, code in [(H.upper(), "letter_case"), (H + "\u200b", "invisible_characters"),
                        (H.replace("t-a", "t\u2013a"), "invisible_characters"),
                        (H.replace(":", ": "), "invisible_characters"),
                        (nqn("hsot-a"), "similar_name"), (nqn("hosta"), "similar_name")]:
        hints = view(two_fabrics, typed)["hints"]
        assert codes(hints) == [code] and H in hints[0]["detail"], typed
    assert view(two_fabrics, nqn("unrelated"))["hints"] == []
    assert codes(view(two_fabrics, subsystem=nqn("Flash"))["hints"]) == ["letter_case"] * 2
    mistyped = two_fabrics.ctl("view", nqn("hosta"), check=False)
    assert mistyped.returncode == 5 and f"hint: the host {H} is zoned" in mistyped.stdout
    assert two_fabrics.ctl("who-sees", nqn("flsh"), check=False).returncode == 5
    # Two real hosts whose names differ in one character are no slip.
    two_fabrics.discover(H, A), two_fabrics.discover(nqn("host-b"))
    assert view(two_fabrics, nqn("host-b"))["hints"] == []


def test_a_member_of_the_wrong_transport_is_pointed_at(zoned):
    zoned.add("flash", trtype="rdma")
    zoned.activate("g", document(z=[host(H), subsystem(ip="192.0.2.50", protocol="tcp")]))
    reason, = view(zoned, subsystem=FLASH)["subsystem"]["reasons"]
    assert "is RDMA; give it protocol=udp" in reason["detail"] and codes(view(zoned)["hints"]) == ["wrong_transport"]
    assert "is RDMA" in zoned.ctl("doctor")
    zoned.call("PUT", "/v1/zoning/config/g", document(z=[host(H), subsystem(ip="192.0.2.50", protocol="udp")]))
    assert "192.0.2.50 4420 rdma" in zoned.ctl("diff", "g")


@pytest.mark.parametrize("guard", [False, True])
def test_a_host_on_two_fabrics_keeps_a_path_when_it_loses_one(two_fabrics, guard):
    two_fabrics.configure(guard_every_change=guard)
    preview = two_fabrics.call("DELETE", "/v1/zoning/active/a", dry_run=True)
    assert [it["loses_last_path_to"] for it in preview["hosts"]] == [[]]
    two_fabrics.host(H, A)
    # A zone's word for the other address is not enough.
    assert two_fabrics.request("DELETE", "/v1/zoning/active/a").status == 409
    two_fabrics.host(H, B)
    two_fabrics.call("DELETE", "/v1/zoning/active/a")
    assert two_fabrics.request("DELETE", "/v1/zoning/active/b").status == 409
    two_fabrics.call("POST", "/v1/zoning/config/a/activate")
    both = two_fabrics.request("POST", "/v1/plan", {"zonegroups": []}, prune=True, activate=True)
    assert both.status == 409 and both.body["hosts"][0]["loses_last_path_to"] == [FLASH]


def test_who_sees_a_subsystem_and_who_is_in_no_zone(two_fabrics):
    two_fabrics.activate("c", document(y=[host(ip="127.0.9.7"), host(nqn("future")), subsystem(FLASH)]))
    two_fabrics.host(H, A), two_fabrics.host(nqn("by-address"), "127.0.9.7"), two_fabrics.host(nqn("stray"))
    assert [(it["nqn"], it["ip"], it["connected"], it["paths"], it["zones"][0]["group"])
            for it in two_fabrics.items("/v1/who-sees", subsystem=FLASH, limit=1)] == [
        (nqn("by-address"), "127.0.9.7", True, 2, "c"), (nqn("future"), None, False, 2, "c"),
        (H, A, True, 1, "a"), (H, B, False, 1, "b")]
    assert two_fabrics.ctl("who-sees", DISK) == f"No host sees {DISK}.\n"
    assert [line.split()[1] for line in two_fabrics.ctl("hosts", "--unzoned").splitlines()[1:]] == [nqn("stray")]


def test_where_an_alias_is_used(zoned):
    zoned.call("PUT", "/v1/zoning/aliases/esx", {"members": [host(H)]})
    zoned.activate("g", document(x=[{"alias": "esx"}], y=[host(H)]))
    zoned.ctl("alias", "remove", "esx", f"host:{H}")
    assert zoned.ctl("alias", "remove", "esx", f"host:{H}", check=False).returncode == 5

    def uses(**query):
        return [(it["name"], it["active"], it.get("alias")) for it in zoned.items("/v1/where-used", limit=1, **query)]

    assert uses(alias="esx") == [("x", False, None), ("x", True, None)]
    assert uses(nqn=H) == [("y", False, None), ("x", True, "esx"), ("y", True, None)]
    assert zoned.request("GET", "/v1/where-used").status == 400


def test_the_doctor_finds_what_is_wrong_and_nothing_else(zoned_cluster):
    node = zoned_cluster[0]
    node.configure(presence_grace_seconds=1)
    node.add("flash")
    node.host(H)
    node.activate("g", document(z=[host(H), subsystem(FLASH)]))
    baseline = wait_for(lambda: "unseen_host" not in (counts := node.get("/v1/doctor")["counts"]) and counts)
    assert {it["severity"] for it in node.get("/v1/doctor")["items"]} == {"note"}

    node.add(*(f"idle{number}" for number in range(25)))
    node.host(nqn("stray")), node.host(nqn("esx")), node.call("POST", "/v1/zoning/locks/prdo")
    node.call("POST", "/v1/ddcs", {"traddr": f"{zoned_cluster.network}.99"})
    with node.ddc() as ddc:
        ddc.register(nvme.entry(FLASH, "192.0.2.51"))
    node.call("PUT", "/v1/zoning/aliases/spare", {"members": []})
    node.activate("more", document(empty=[host(nqn("future"))], odd=[host("esx60"), subsystem(nqn("Flash"))],
                                   case=[host(nqn("ESX")), host(nqn("stray")), subsystem(FLASH, ip="192.0.2.50")]))
    node.call("PUT", "/v1/zoning/config/g/zones/new", {"members": [{"alias": "absent"}]})
    zoned_cluster[2].kill()
    expected = {**baseline, "node_unreachable": 1, "unzoned_subsystem": 25, "unzoned_host": 1, "lock_without_group": 1,
                "ddc_not_connected": 1, "subsystem_not_connected": 1, "unused_alias": 1, "one_sided_zone": 1,
                "unseen_host": 1, "not_an_nqn": 1, "unmatched_subsystem": 1, "misspelt_host": 1, "pending_edits": 1,
                "undefined_alias": 1, "single_path": 2, "flagged_entry": 1, "registrant_waits": 1}
    wait_for(lambda: {"subsystem_not_connected", "misspelt_host", "single_path"} <= {*node.get("/v1/doctor")["counts"]})
    assert node.get("/v1/doctor")["counts"] == expected
    said = node.ctl("doctor", check=False)
    assert said.returncode == 1 and said.stdout.startswith("error: the node n3 does not answer\n  cure: ")
    assert "  and 5 more like this\n" in said.stdout and said.stdout.count("cure: ") == len(expected)
    zoned_cluster[1].kill()
    wait_for(lambda: "no_quorum" in node.get("/v1/doctor")["counts"])
