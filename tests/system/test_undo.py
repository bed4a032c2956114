"""Discarding edits, undoing for good, and what an activation says first."""
import random

import pytest

from support import release
from support.cluster import nqn, wait_for
from support.zoning import document, host, subsystem

H1, H2, H3, FLASH, DISK = map(nqn, ("h1", "h2", "h3", "flash", "disk"))
CONFIG, ACTIVE, ESX = "/v1/zoning/config/prod", "/v1/zoning/active/prod", "/v1/zoning/aliases/esx"


def set_up(node):
    node.add("flash", "disk")
    node.call("PUT", ESX, {"members": [host(H1)]})
    node.activate("prod", document(vm=[{"alias": "esx"}, subsystem(FLASH)]))
    return node


@pytest.fixture
def prod(zoned):
    return set_up(zoned)


def token(node, name):
    return node.call("POST", "/v1/tokens", {"name": name, "role": "zoning"})["token"]


def widen(node, **options):
    node.call("PUT", ESX, {"members": [host(H1), host(H2)]}, **options)


def preview(node, **options):
    return node.call("POST", CONFIG + "/activate", dry_run=True, **options)


def declared(node):
    return node.get(CONFIG)["zones"], node.get(ESX)["members"]


def test_an_undo_outlasts_the_next_activation(prod):
    before = declared(prod)
    widen(prod)
    prod.ctl("activate", "prod")
    assert prod.discover(H2).names == [FLASH]
    prod.stop()
    prod.start().ctl("undo", "prod", "--comment", "wrong host")
    assert declared(prod) == before and not prod.get(CONFIG)["differs_from_active"]
    prod.ctl("zone", "set", "prod", "backup", f"host:{H3}", f"subsystem:{DISK}")
    assert not preview(prod)["needs_review"]
    prod.ctl("activate", "prod")
    assert [prod.discover(it).names for it in (H1, H2, H3)] == [[FLASH], [], [DISK]]
    assert [(it["generation"], it.get("rolled_back_to"), it.get("comment")) for it in prod.items(ACTIVE + "/history")] \
        == [(4, None, None), (3, 1, "wrong host"), (2, None, None), (1, None, None)]


@pytest.mark.parametrize("mistake", [widen, lambda node: node.call("PUT", ESX, {"members": []}),
                                     lambda node: node.call("DELETE", CONFIG + "/zones/vm")])
def test_an_activation_says_first_that_it_brings_back_what_was_rolled_back(prod, mistake):
    mistake(prod)
    prod.ctl("activate", "prod")
    assert "discard" in prod.ctl("rollback", "prod", 1, check=False).stderr
    prod.ctl("zone", "set", "prod", "backup", f"host:{H3}", f"subsystem:{DISK}")
    answer = preview(prod)
    assert answer["needs_review"] and [it for it in answer["warnings"] if "rolled back" in it] == [
        "zone 'vm' would bring back what was rolled back from generation 2; "
        "discard the pending edits of 'prod' to drop it"]
    assert "rollback_will_return" in prod.get("/v1/doctor")["counts"]
    prod.ctl("discard", "prod")
    assert preview(prod)["edits"] == [] and prod.get(ESX)["members"] == [host(H1)]


def test_each_undo_goes_one_step_further_back(prod):
    for name in H2, H3:
        prod.call("POST", ESX + "/members", host(name))
        prod.call("POST", CONFIG + "/activate")
    prod.call("DELETE", ACTIVE)
    for members in [H1, H2, H3], [H1, H2], [H1]:
        prod.call("POST", ACTIVE + "/rollback", {"configured": True})
        assert prod.get(ESX)["members"] == [*map(host, members)]
    refusal = prod.request("POST", ACTIVE + "/rollback", {"configured": True})
    assert refusal.status == 404 and "no earlier generation" in refusal.body["detail"]


def test_an_activation_names_the_others_whose_edits_it_takes_along(prod):
    anna, ben = token(prod, "anna"), token(prod, "ben")
    widen(prod, token=anna)
    prod.call("PUT", "/v1/zoning/aliases/other", {"members": [host(H3)]}, token=anna)
    prod.call("PUT", CONFIG + "/zones/backup", {"members": [host(H3), subsystem(DISK)]}, token=ben)

    def editors(who):
        return [it.split(" at ")[0] for it in preview(prod, token=who)["warnings"] if " edited " in it]

    assert editors(ben) == ["anna edited the alias 'esx'"] and editors(anna) == ["ben edited the zone 'backup'"]
    warnings = prod.call("POST", CONFIG + "/discard", token=ben)["warnings"]
    assert len(warnings) == 1 and warnings[0].startswith("anna") and "discarded" in warnings[0]
    widen(prod, token=ben)
    assert editors(ben) == [] and not preview(prod, token=ben)["needs_review"]


def test_a_discard_leaves_an_alias_that_another_group_has_activated(prod):
    widen(prod)
    prod.activate("test", document(vm=[{"alias": "esx"}, subsystem(DISK)]))
    answer = prod.call("POST", CONFIG + "/discard")
    assert "'test' has activated it" in answer["warnings"][0] and not answer["differs_from_active"]
    assert declared(prod) == (document(vm=[host(H1), subsystem(FLASH)])["zones"], [host(H1), host(H2)])


def test_a_discard_makes_a_deleted_group_and_its_aliases_again(prod):
    before = declared(prod)
    prod.call("DELETE", CONFIG)
    prod.call("DELETE", ESX)
    prod.call("POST", CONFIG + "/discard")
    assert declared(prod) == before


def test_a_lock_covers_the_aliases_of_its_group(prod):
    anna, ben = token(prod, "anna"), token(prod, "ben")
    lock = {"Lock-Token": prod.call("POST", "/v1/zoning/locks/prod", token=anna)["token"]}
    for method, path, body, query in [("PUT", ESX, {"members": []}, {}), ("POST", ESX + "/members", host(H2), {}),
                                      ("DELETE", ESX + "/members", None, host(H1))]:
        refusal = prod.request(method, path, body, token=ben, **query)
        assert refusal.status == 423 and refusal.body["holder"] == "anna" and "'esx'" in refusal.body["detail"]
    assert prod.request("POST", "/v1/plan", {"aliases": [{"name": "esx", "members": []}]}).status == 423
    prod.call("PUT", "/v1/zoning/aliases/free", {"members": []}, token=ben)
    widen(prod, token=anna)
    prod.call("POST", ESX + "/members", host(H3), token=ben, headers=lock)
    assert len(prod.get(ESX)["members"]) == 3


def test_an_undo_that_meets_a_lock_changes_nothing(prod):
    widen(prod)
    prod.call("POST", CONFIG + "/activate")
    prod.call("PUT", "/v1/zoning/config/test", document(vm=[{"alias": "esx"}]))
    prod.call("POST", "/v1/zoning/locks/test", token=token(prod, "anna"))
    before = prod.get(ACTIVE), declared(prod), prod.items("/v1/audit"), prod.items(ACTIVE + "/history")
    assert prod.request("POST", ACTIVE + "/rollback", {"configured": True}).status == 423
    assert (prod.get(ACTIVE), declared(prod), prod.items("/v1/audit"), prod.items(ACTIVE + "/history")) == before


def test_locks_say_what_is_really_amiss(prod):
    taken = prod.ctl("lock", "take", "prdo", check=False)
    assert taken.returncode == 0 and "there is no ZoneGroup 'prdo'" in taken.stderr
    refusal = prod.ctl("zone", "delete", "prod", "vm", "--lock-token", taken.stdout.strip(), check=False)
    assert "is for the ZoneGroup 'prdo'" in refusal.stderr and "expired" not in refusal.stderr


def test_a_preview_does_not_hold_once_an_alias_has_changed(prod):
    widen(prod)
    seen = preview(prod)
    assert [(it["name"], it["added"], it["removed"]) for it in seen["edits"]] == [("vm", [host(H2)], [])]
    # This gives no path today, and would once that subsystem registers.
    prod.call("POST", ESX + "/members", subsystem(nqn("future")))
    assert preview(prod)["hosts"] == seen["hosts"]
    assert prod.request("POST", CONFIG + "/activate", preview=seen["id"]).status == 412
    widen(prod)
    prod.call("POST", CONFIG + "/activate", preview=seen["id"])


def test_any_two_generations_can_be_compared(prod):
    widen(prod)
    prod.call("POST", CONFIG + "/activate")
    prod.ctl("zone", "clone", "prod", "vm", "copy")
    prod.ctl("zone", "rename", "prod", "vm", "guests")
    assert [it["name"] for it in prod.get(CONFIG)["zones"]] == ["guests", "copy"]
    assert prod.request("POST", CONFIG + "/zones/copy/rename", {"name": "guests"}).status == 409

    def edits(**query):
        return sorted((it["action"], it["name"], len(it["added"]), len(it["removed"]))
                      for it in prod.get(ACTIVE + "/diff", **query)["edits"])

    assert edits() == [("add", "copy", 3, 0), ("add", "guests", 3, 0), ("remove", "vm", 0, 3)]
    prod.call("POST", CONFIG + "/activate")
    assert edits() == [] and edits(**{"from": 2, "to": 1}) == [("change", "vm", 0, 1)]
    assert edits(**{"from": 1}) == [("add", "copy", 3, 0), ("add", "guests", 3, 0), ("remove", "vm", 0, 2)]
    assert f"  change zone prod/vm\n    + host:{H2}\n" in prod.ctl("diff", "prod", 1, 2)
    assert prod.ctl("diff", "prod", 9, check=False).returncode == 5
    assert "alias:esx" in prod.ctl("zone", "show", "prod", "copy")


def test_what_the_first_release_activated_can_be_undone(make_cluster):
    node = make_cluster().new_node()
    node.build = release.first()
    before = declared(set_up(node.start()))
    node.stop()
    node.build = None
    node.start()
    wait_for(lambda: node.get("/v1/cluster")["feature_level"] == 3)
    widen(node)
    node.ctl("activate", "prod")
    node.ctl("undo", "prod")
    assert declared(node) == before


def random_edit(node, dice):
    def members(*more):
        return dice.sample([host(H1), host(H2), host(H3), subsystem(FLASH), subsystem(DISK), *more], dice.randrange(4))

    aliases = [{"alias": name} for name in "ab"]
    zone = f"/v1/zoning/config/{dice.choice(['prod', 'test'])}/zones/{dice.choice('xyz')}"
    node.request(*dice.choice([
        ("PUT", f"/v1/zoning/aliases/{dice.choice('ab')}", {"members": members()}),
        ("PUT", zone, {"members": members(*aliases, *aliases), "fabric_enforced": dice.random() < 0.2}),
        ("PUT", zone, {"members": members(*aliases, *aliases)}),
        ("POST", f"{zone}/{dice.choice(['rename', 'clone'])}", {"name": dice.choice("xyz")}),
        ("DELETE", zone)]))


def test_random_undoing_leaves_nothing_pending_and_no_other_group_changed(make_cluster):
    cluster, dice, undone = make_cluster(2, "--snapshot-entries", 50), random.Random(1), 0
    node = cluster[0]
    for name in "ab":
        node.call("PUT", f"/v1/zoning/aliases/{name}", {"members": []})
    for name in "prod", "test":
        node.activate(name, document())
    for step in range(60):
        for _ in range(dice.randrange(8)):
            random_edit(node, dice)
        name, other = dice.sample(["prod", "test"], 2)
        config, active = f"/v1/zoning/config/{name}", f"/v1/zoning/active/{name}"
        if dice.random() < 0.6:
            node.call("POST", config + "/activate")
            continue
        was_clean = not node.get(f"/v1/zoning/config/{other}")["differs_from_active"]
        generation = dice.choice(node.items(active + "/history")[:3])["generation"]
        wanted = node.get(active, generation=generation)["zones"]
        node.call("POST", active + "/rollback", {"generation": generation, "configured": True})
        assert not node.get(config)["differs_from_active"]
        node.call("POST", config + "/activate")
        assert node.get(active)["zones"] == wanted
        assert not (was_clean and node.get(f"/v1/zoning/config/{other}")["differs_from_active"])
        undone += "alias" in str(node.get(config)["zones"])
        if step % 20 == 19:
            cluster[1].stop()
            cluster[1].start()
    assert undone > 5
    cluster.wait_agreed()
