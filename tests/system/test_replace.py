"""One NQN takes another's place everywhere, in one change that activates nothing else."""
import json

import pytest

from support.cluster import nqn
from support.zoning import document, host, subsystem

OLD, NEW, OTHER, A, B = map(nqn, ("old", "new", "other", "a", "b"))


@pytest.fixture
def fabric(zoned):
    zoned.add("a", "b")
    zoned.call("PUT", "/v1/zoning/aliases/team", {"members": [host(OLD), host(OTHER)]})
    zoned.activate("one", document(shared=[{"alias": "team"}, subsystem(A)]))
    zoned.activate("two", document(own=[host(OLD), host(OLD, ip="192.0.2.9"), subsystem(B)]))
    return zoned


def token(node, name, **scope):
    return node.call("POST", "/v1/tokens", {"name": name, "role": "zoning", **scope})["token"]


def replace(node, old=OLD, new=NEW, **options):
    return node.request("POST", "/v1/zoning/replace", {"old": old, "new": new}, **options)


def test_zones_aliases_and_the_name_move_and_can_move_back(fabric):
    fabric.ctl("names", "set", OLD, "db1")
    before = fabric.get("/v1/plan")
    assert fabric.discover(OLD).names == [A, B]
    assert replace(fabric).body["code"] == "needs_force" and fabric.get("/v1/plan") == before
    fabric.ctl("replace", "db1", NEW, "--force")
    assert fabric.get("/v1/plan") == json.loads(json.dumps(before).replace(OLD, NEW))
    assert not any(it["differs_from_active"] for it in fabric.items("/v1/zoning/config"))
    fabric.stop()
    assert [fabric.start().discover(NEW).names, fabric.discover(OLD).names] == [[A, B], []]
    record, = fabric.items("/v1/audit", action="nqn.replace")
    assert record["target"] == OLD and record["paths_gained"] and record["paths_lost"]
    fabric.ctl("replace", NEW, OLD, "--force")
    assert fabric.get("/v1/plan") == before and fabric.discover(OLD).names == [A, B]


def test_what_is_pending_stays_pending_and_still_needs_its_warning_read(fabric):
    ada = token(fabric, "ada")
    fabric.call("POST", "/v1/zoning/aliases/team/members", host(nqn("draft")), token=ada)
    fabric.call("POST", "/v1/zoning/config/two/zones/own/members", subsystem(A), token=ada)
    assert replace(fabric).status == 200
    assert fabric.discover(nqn("draft")).names == []
    assert fabric.get("/v1/zoning/active/two")["zones"][0]["members"][-1] == subsystem(B)
    for group in "one", "two":
        assert fabric.request("POST", f"/v1/zoning/config/{group}/activate").body["code"] == "needs_review"
        fabric.call("POST", f"/v1/zoning/config/{group}/activate", token=ada)
    assert fabric.discover(nqn("draft")).names == [A] and fabric.discover(OLD).names == []


def test_undo_takes_it_back_for_one_group(fabric):
    replace(fabric)
    fabric.ctl("undo", "one")
    assert [fabric.discover(it).names for it in (OLD, NEW)] == [[A], [B]]


def test_a_member_is_not_there_twice(fabric):
    assert "zoned already" in replace(fabric, new=OTHER).body["warnings"][0]
    assert fabric.get("/v1/zoning/aliases/team")["members"] == [host(OTHER)]


def test_locks_and_scopes_stop_all_of_it(fabric):
    before, ada = fabric.get("/v1/plan"), token(fabric, "ada")
    assert replace(fabric, token=token(fabric, "team", zonegroups=["one", "team"])).body["code"] == "out_of_scope"
    fabric.call("POST", "/v1/zoning/locks/two", token=ada)
    assert replace(fabric).status == 423 and fabric.get("/v1/plan") == before
    assert fabric.discover(NEW).names == [] and replace(fabric, token=ada).status == 200


@pytest.mark.parametrize("old, new, status, field", [
    (nqn("unknown"), NEW, 404, "old"), (OLD, OLD, 400, "new"), (OLD, "db2", 400, "new"), ("", NEW, 400, "old")])
def test_slips_are_refused(fabric, old, new, status, field):
    answer = replace(fabric, old, new)
    assert (answer.status, answer.body["field"]) == (status, field)
