"""A change that is stored until another person approves it, and the setting that asks for that."""
import re

import pytest

from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

A, B, H, NEW = map(nqn, ("a", "b", "h", "new"))
MEMBERS = "/v1/zoning/config/g/zones/z/members"
PLAN = {"zonegroups": [{"name": "g", **document(z=[host(H), host(NEW), subsystem(A)])}]}


def token(node, name, role, token=None, **scope):
    return node.call("POST", "/v1/tokens", {"name": name, "role": role, **scope}, token=token)["token"]


def furnish(node):
    node.call("POST", "/v1/subsystems", [port("a"), port("b", "192.0.2.51")])
    node.activate("g", document(z=[host(H), subsystem(A)]))
    node.ada, node.bob = token(node, "ada", "editor"), token(node, "bob", "zoning")
    return node


@pytest.fixture
def team(zoned):
    return furnish(zoned)


def ask(node, token, plan=PLAN, **options):
    return node.call("POST", "/v1/reviews", plan, token=token, activate=True, **options)["id"]


def approve(node, number, token=None, **options):
    return node.request("POST", f"/v1/reviews/{number}/approve", token=token, **options)


def test_a_plan_waits_in_private_and_is_made_on_approval(zoned_cluster):
    first, second, third = furnish(zoned_cluster[0]), *zoned_cluster[1:]
    before = first.get("/v1/plan")
    asked = second.request("POST", "/v1/reviews", PLAN, token=first.ada, activate=True, comment="ticket 1")
    assert asked.status == 201 and asked.body["preview"]["hosts"][0]["nqn"] == NEW and asked.body["changes"]
    first.call("POST", "/v1/zoning/config/g/activate")
    assert first.get("/v1/plan") == before and first.discover(NEW).names == []
    third.stop()
    assert third.start().get("/v1/reviews/1") == asked.body and third.metric("cdcd_reviews_open") == 1
    assert approve(third, 1, first.ada).status == 403
    assert approve(third, 1, first.bob, comment="fine").body["state"] == "approved"
    assert first.sync().discover(NEW).names == [A] and approve(third, 1).status == 409
    assert [(it["actor"], it["action"], it.get("comment")) for it in first.items("/v1/audit")
            if it["action"] in ("review.ask", "review.approve") or it["actor"] == "ada" and "activate" in it["action"]
            ] == [("ada", "review.ask", "ticket 1"),
                  ("ada", "zonegroup.activate", "ticket 1; review 1, approved by bob"),
                  ("bob", "review.approve", "fine")]
    assert first.items("/v1/reviews") == [] and first.items("/v1/reviews", all=True)[0]["reason"] == "fine"
    zoned_cluster.wait_agreed()


@pytest.mark.parametrize("meanwhile", [
    lambda node: node.add("a", traddr="192.0.2.52"),
    lambda node: node.call("POST", MEMBERS, subsystem(B)),
    lambda node: node.call("DELETE", "/v1/zoning/config/g")], ids=["a port", "an edit", "a deletion"])
@pytest.mark.parametrize("as_plan", [True, False])
def test_what_is_approved_is_what_was_shown(team, meanwhile, as_plan):
    number = ask(team, team.ada) if as_plan else team.call(
        "POST", MEMBERS, host(NEW), token=team.ada, for_review=True, activate=True)["id"]
    meanwhile(team)
    before = team.get("/v1/plan")
    assert approve(team, number).status == 412
    assert team.get("/v1/plan") == before and team.discover(NEW).names == []


def test_the_guard_and_anothers_edit_stop_the_author(team):
    team.discover(H)
    team.call("POST", MEMBERS, subsystem(B), token=team.bob)
    options = {"token": team.ada, "for_review": True}
    assert team.request("POST", "/v1/zoning/config/g/activate", **options).body["code"] == "needs_review"
    assert team.request("DELETE", "/v1/zoning/active/g", **options).body["code"] == "needs_force"
    review = team.call("DELETE", "/v1/zoning/active/g", force=True, **options)
    assert review["needs_force"] and approve(team, review["id"]).status == 200 and team.discover(H).names == []


def test_rejecting_withdrawing_and_expiry(team):
    assert ask(team, team.ada) == ask(team, team.ada) == 1
    assert team.request("DELETE", "/v1/reviews/1", token=team.bob).status == 403
    team.call("DELETE", "/v1/reviews/1", token=team.ada)
    team.ctl("reviews", "reject", ask(team, team.ada), "--comment", "not today")
    team.configure(review_expiry_seconds=1)
    ask(team, team.ada)
    wait_for(lambda: not team.items("/v1/reviews"))
    assert [it["state"] for it in team.items("/v1/reviews", all=True, limit=1)] == ["withdrawn", "rejected", "expired"]
    assert [approve(team, it).status for it in (1, 2, 3, 4)] == [409, 409, 409, 404]
    assert "not today" in team.ctl("reviews", "show", 2) and team.discover(NEW).names == []
    assert team.call("POST", MEMBERS, host(H), token=team.ada, for_review=True) == {"applied": False, "changes": []}


def test_roles_scopes_and_locks_hold_for_both(team):
    inside, outside = (token(team, name, "zoning", zonegroups=[name]) for name in "gx")
    assert team.request("POST", "/v1/reviews", PLAN, token=token(team, "eve", "viewer")).status == 403
    assert team.request("POST", "/v1/reviews", PLAN, token=outside).body["code"] == "out_of_scope"
    number = ask(team, token(team, "kim", "editor", zonegroups=["g"]))
    assert approve(team, number, team.ada).status == 403
    assert approve(team, number, outside).body["code"] == "out_of_scope"
    assert team.request("POST", f"/v1/reviews/{number}/reject", token=outside).body["code"] == "out_of_scope"
    team.call("POST", "/v1/zoning/locks/g", token=inside)
    assert [approve(team, number, it).status for it in (team.bob, inside)] == [423, 200]
    number = ask(team, team.ada, {"settings": {"zoning_enabled": False}}, force=True)
    assert [approve(team, number, it).status for it in (team.bob, None)] == [403, 200]


def test_cdcctl_asks_shows_and_approves(team, tmp_path):
    (tmp_path / "ada").write_text(team.ada)
    team.ctl("names", "set", NEW, "harmless")
    words = ["--token-file", tmp_path / "ada", "zone", "add", "g", "z", "host:harmless", "--activate"]
    assert "--for-review" in team.ctl(*words, check=False).stderr
    assert "cdcctl reviews approve 1" in team.ctl(*words, "--for-review")
    assert "member.add g, zonegroup.activate g" in team.ctl("reviews") and "waits for approval" in team.ctl("doctor")
    assert f"+ host:{NEW}" in team.ctl("reviews", "show", 1)
    assert "approved" in team.ctl("reviews", "approve", 1) and team.discover(NEW).names == [A]


def test_a_repeated_approval_gets_the_first_answer(team):
    key = {"Idempotency-Key": "once"}
    asked = [team.request("POST", MEMBERS, host(NEW), {"Idempotency-Key": "ask"}, team.ada, for_review=True)
             for _ in range(2)]
    assert [(it.status, it.body["id"]) for it in asked] == [(202, 1)] * 2
    assert approve(team, 1, headers=key).body == approve(team, 1, headers=key).body != asked[0].body


def test_a_restore_ends_open_reviews(team, make_cluster, tmp_path):
    ask(team, team.ada)
    (tmp_path / "backup").write_bytes(team.get("/v1/backup"))
    node = make_cluster().new_node()
    node.flags += ["--restore", tmp_path / "backup"]
    assert node.start().get("/v1/reviews/1")["state"] == "expired"


# For each writing route, a request that would succeed. Those in ALONE leave zoning as it is.
GROUP, ZONE, ALIAS = "/v1/zoning/config/g", "/v1/zoning/config/g/zones/z", "/v1/zoning/aliases/al"
KEY = "DHHC-1:00:ia6zGodOr4SEG0Zzaw398rpY0wqipUWj4jWjUh4HWUz6aQ2n:"
REVIEWED = {
    "changeSettings": ("/v1/settings", {"require_review": False, "mdns_pull": True}),
    "setCredentials": (f"/v1/credentials/{H}", {"dhchap_key": KEY}),
    "deleteCredentials": (f"/v1/credentials/{nqn('keyed')}", None),
    "addSubsystems": ("/v1/subsystems", port("a", "192.0.2.66")),
    "removeSubsystem": ("/v1/subsystems/1", None),
    "approveSubsystem": ("/v1/subsystems/1/approve", None),
    "drain": ("/v1/drains", {"address": "192.0.2.50"}),
    "undrain": ("/v1/drains/192.0.2.51", None),
    "addDdc": ("/v1/ddcs", {"traddr": "127.0.0.1", "trsvcid": "2"}),
    "removeDdc": ("/v1/ddcs/1", None),
    "approveRegistrant": (f"/v1/registrants/{NEW}/approve", None),
    "revokeRegistrant": (f"/v1/registrants/{nqn('known')}/approve", None),
    "setAlias": (ALIAS, {"members": [host(NEW)]}),
    "deleteAlias": (ALIAS, None),
    "addAliasMembers": (ALIAS + "/members", host(NEW)),
    "removeAliasMember": (ALIAS + "/members", None, host(H)),
    "setZoneGroup": (GROUP, {"zones": []}),
    "deleteZoneGroup": (GROUP, None),
    "setZone": (ZONE, {"members": []}),
    "deleteZone": (ZONE, None),
    "addZoneMembers": (MEMBERS, host(NEW)),
    "removeZoneMember": (MEMBERS, None, host(H)),
    "renameZone": (ZONE + "/rename", {"name": "y"}),
    "cloneZone": (ZONE + "/clone", {"name": "y"}),
    "discardEdits": (GROUP + "/discard", None),
    "activateZoneGroup": (GROUP + "/activate", None),
    "deactivateZoneGroup": ("/v1/zoning/active/g", None),
    "rollBackZoneGroup": ("/v1/zoning/active/g/rollback", {"generation": 1}),
    "replaceNqn": ("/v1/zoning/replace", {"old": H, "new": NEW}),
    "applyPlan": ("/v1/plan", PLAN),
}
ALONE = {"transferLeadership", "removeNode", "signIn", "signOut", "addToken", "vouchForToken", "revokeToken",
         "rotateClusterKey", "removeHost", "approveRevocation", "removeAgent", "setName", "deleteName", "takeLock",
         "renewLock", "releaseLock", "askForReview", "approveReview", "rejectReview", "withdrawReview"}


@pytest.mark.parametrize("who", ["editor", "zoning", "admin"])
def test_no_route_lets_one_token_change_zoning(team, who):
    def zoning():
        return ({**team.get("/v1/plan"), "names": None}, team.get("/v1/zoning/active/g"), team.discover(H).subsystems,
                team.items("/v1/credentials"), team.items("/v1/registrants"))

    team.call("PUT", ALIAS, {"members": [host(H)]})
    team.call("POST", MEMBERS, subsystem(B))
    team.call("PUT", f"/v1/credentials/{nqn('keyed')}", {"dhchap_key": KEY})
    team.call("POST", "/v1/ddcs", {"traddr": "127.0.0.1", "trsvcid": "1"})
    team.approve(nqn("known")).ctl("drain", "192.0.2.51")
    team.configure(require_review=who != "editor")
    own = {"editor": team.ada, "zoning": team.bob, "admin": None}[who]
    before, number = zoning(), ask(team, own)
    writes = {it["operationId"]: (method.upper(), path,
                                  {p["$ref"].split("/")[-1] for p in it["parameters"] if "$ref" in p})
              for path, methods in team.get("/v1/openapi.json")["paths"].items()
              for method, it in methods.items() if method != "get"}
    assert writes.keys() == REVIEWED.keys() | ALONE
    for name, (path, body, *member) in REVIEWED.items():
        method, _, takes = writes[name]
        query = {**dict(*member), **({"force": True} if "force" in takes else {})}
        for more in {}, {"for_review": False}, {"dry_run": False}, *[{"activate": True}] * ("activate" in takes):
            refusal = team.request(method, path, body, token=own, **query, **more)
            assert refusal.status == 403 and (who != "admin" or refusal.body["code"] == "needs_approval"), name
        assert who == "admin" or team.request(method, path, body, token=own, emergency=True, comment="x").status == 403
        review = team.call(method, path, body, token=own, for_review=True, **query)
        assert name == "approveSubsystem" or approve(team, review["id"], own).status == 403, name
    for name in sorted(ALONE - {"rotateClusterKey"}):
        method, path, _ = writes[name]
        team.request(method, re.sub(r"{\w+}", str(number), path), token=own)
    assert zoning() == before


def test_a_token_made_under_the_rule_is_no_second_person_until_another_vouches(team):
    root = token(team, "root", "admin")
    team.configure(require_review=True)
    number, puppet = ask(team, None), token(team, "puppet", "admin")
    assert [approve(team, number, it).status for it in (puppet, token(team, "child", "admin", puppet))] == [403] * 2
    team.call("DELETE", "/v1/tokens/bob")
    assert "vouches" in approve(team, number, token(team, "bob", "zoning")).body["detail"]
    assert [team.request("POST", "/v1/tokens/bob/vouch", token=it).status for it in (None, puppet)] == [403] * 2
    assert team.get("/v1/whoami", token=puppet)["counts_as"] == "admin"
    team.call("POST", "/v1/tokens/puppet/vouch", token=root)
    assert approve(team, number, puppet).status == 200


def test_the_emergency_way_is_audited_and_raises_an_alert(team):
    team.configure(require_review=True)
    team.add("unzoned", traddr="192.0.2.77")
    assert team.call("POST", MEMBERS, host(NEW), dry_run=True)["needs_approval"]
    assert team.request("POST", MEMBERS, host(NEW), emergency=True).body["field"] == "comment"
    assert team.metric("cdcd_emergency_changes_total") == 0
    team.ctl("zone", "add", "g", "z", f"host:{NEW}", "--activate", "--emergency", "--comment", "outage 93")
    assert team.discover(NEW).names == [A] and team.metric("cdcd_emergency_changes_total") == 1
    assert [it["comment"] for it in team.items("/v1/audit", action="review.bypass")] == ["outage 93"]
    assert "made a change alone" in team.ctl("doctor")
