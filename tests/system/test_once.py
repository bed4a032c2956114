"""Every write applies once, and is judged where it applies."""
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drills.lossy import Lossy
from drills.slowness import slow_syncs
from support import contract, network, nvme, release
from support.auth import key_text
from support.cluster import CDCCTL, nqn, port, wait_for
from support.operations import frozen
from support.zoning import document, host, subsystem

DB, FLASH = nqn("db"), nqn("flash")
ACTIVE = "/v1/zoning/active/g"


def keyed(node, key, method, path, body=None, **options):
    return node.request(method, path, body, headers={"Idempotency-Key": key, **options.pop("headers", {})}, **options)


def gist(response):
    return response.status, response.body, response.headers["ETag"], response.headers["Content-Type"]


def three_generations(node):
    for name in "abc":
        node.activate("g", document(**{name: [host(DB)]}))


def zones(node):
    return [it["name"] for it in node.get(ACTIVE)["zones"]]


def losing_first_write(node, lost=lambda: None):
    link = Lossy(node.api, lambda sent: not link.count and not sent[0].startswith(b"GET"), lost)
    return link


def ctl(node, endpoints, *words):
    return subprocess.run([CDCCTL, *words], capture_output=True, text=True, timeout=60, env={
        **node.ctl_environment(), "CDC_ENDPOINT": ",".join(f"http://{it}" for it in endpoints)})


def test_a_repeat_of_any_write_applies_nothing_and_gets_the_first_answer(zoned_cluster):
    first, second, third = zoned_cluster
    group, alias, done = "/v1/zoning/config/g", "/v1/zoning/aliases/a", set()
    lock = {"Lock-Token": first.call("POST", "/v1/zoning/locks/held")["token"]}
    first.ddc().register(nvme.entry(nqn("pushed")))
    first.host(DB).register_host()
    other = first.call("POST", "/v1/tokens", {"name": "other", "role": "admin"})["token"]
    for name in "qr":
        first.call("POST", "/v1/reviews", {"aliases": [{"name": name, "members": []}]}, token=other)
    first.configure(require_review=True)
    first.call("POST", "/v1/tokens", {"name": "made", "role": "viewer"}, token=other)
    first.call("PATCH", "/v1/settings", {"require_review": False}, emergency=True, comment="set up")
    writes = [
        ("POST", "/v1/tokens/made/vouch"), ("POST", "/v1/reviews/1/approve"), ("POST", "/v1/reviews/2/reject"),
        ("POST", "/v1/reviews", {"aliases": [{"name": "s", "members": []}]}), ("DELETE", "/v1/reviews/3"),
        ("PATCH", "/v1/settings", {"max_ddcs": 7}), ("POST", "/v1/tokens", {"name": "t", "role": "viewer"}),
        ("DELETE", "/v1/tokens/t"), ("PUT", f"/v1/credentials/{nqn('k')}", {"dhchap_key": key_text(bytes(32))}),
        ("DELETE", f"/v1/credentials/{nqn('k')}"), ("POST", "/v1/subsystems", [port("flash"), port("b")]),
        ("POST", "/v1/subsystems", port("c")), ("POST", "/v1/subsystems/1/approve"), ("DELETE", "/v1/subsystems/1"),
        ("POST", "/v1/drains", {"address": "192.0.2.50"}), ("DELETE", "/v1/drains/192.0.2.50"),
        ("DELETE", "/v1/hosts/2"), ("POST", "/v1/ddcs", {"traddr": f"{zoned_cluster.network}.99"}),
        ("DELETE", "/v1/ddcs/1"), ("POST", f"/v1/registrants/{DB}/approve"),
        ("DELETE", f"/v1/registrants/{DB}/approve"), ("POST", f"/v1/agents/{DB}/approve"),
        ("DELETE", f"/v1/agents/{DB}"), ("PUT", f"/v1/names/{DB}", {"name": "db"}), ("DELETE", f"/v1/names/{DB}"),
        ("PUT", alias, {"members": []}), ("POST", alias + "/members", host(DB)),
        ("POST", "/v1/zoning/replace", {"old": DB, "new": nqn("new")}),
        ("DELETE", alias + f"/members?role=host&nqn={nqn('new')}"), ("DELETE", alias), ("PUT", group, document(z=[])),
        ("POST", group + "/activate"), ("PUT", group + "/zones/y", {"members": []}),
        ("POST", group + "/zones/y/members", subsystem(FLASH)),
        ("DELETE", group + f"/zones/y/members?role=subsystem&nqn={FLASH}"),
        ("POST", group + "/zones/y/clone", {"name": "x"}), ("POST", group + "/zones/y/rename", {"name": "w"}),
        ("DELETE", group + "/zones/w"), ("POST", group + "/activate"),
        ("POST", ACTIVE + "/rollback", {"configured": True}), ("POST", group + "/discard"), ("DELETE", ACTIVE),
        ("DELETE", group), ("POST", "/v1/zoning/locks/g"), ("PUT", "/v1/zoning/locks/held"),
        ("DELETE", "/v1/zoning/locks/held"), ("POST", "/v1/plan", {"aliases": [{"name": "p", "members": []}]}),
        ("POST", "/v1/plan", {"aliases": []}), ("POST", "/v1/cluster/transfer"), ("POST", "/v1/cluster/key"),
        ("DELETE", "/v1/cluster/nodes/n3")]
    answers = []
    for number, write in enumerate(writes):
        headers = lock if "held" in write[1] else {}
        answers.append(keyed(first, str(number), *write, headers=headers))
        assert answers[-1].status // 100 == 2 or "agents" in write[1], (write, answers[-1])
        done.add(contract.operation(first, write[0], write[1].split("?")[0])["operationId"])
        if write[1] == "/v1/cluster/key":
            wait_for(lambda: not first.get("/v1/cluster")["rotating_key"])
    assert third.wait_exit() == 3
    before = second.get("/v1/audit"), second.get("/v1/cluster")["term"]
    for number, write in enumerate(writes):
        again = keyed(second, f'"{number}"', *write, headers=lock if "held" in write[1] else {})
        assert gist(again) == gist(answers[number]), write
    assert (second.get("/v1/audit"), second.get("/v1/cluster")["term"]) == before
    assert {it["operationId"] for path in contract.document(first)["paths"].values() for method, it in path.items()
            if method != "get"} - done == {"signIn", "signOut"}
    zoned_cluster.wait_agreed()


def test_a_secret_is_given_again_after_snapshots_and_restarts_and_is_stored_nowhere(make_cluster):
    cluster = make_cluster(1, "--snapshot-entries", 10)
    writes = [("POST", "/v1/tokens", {"name": "t", "role": "viewer"}), ("POST", "/v1/zoning/locks/g")]
    answers = [keyed(cluster[0], write[1], *write) for write in writes]
    cluster[0].add_until_snapshot()
    cluster[0].kill()
    cluster[0].start()
    cluster.grow(1)
    for node in cluster:
        assert [keyed(node, write[1], *write).body for write in writes] == [it.body for it in answers]
    stored = b"".join(it.read_bytes() for it in cluster.dir.rglob("*") if it.is_file()) + node.get("/v1/backup")
    for secret in (it.body["token"] for it in answers):
        assert secret.encode() not in stored and bytes.fromhex(secret) not in stored
    assert node.get("/v1/whoami", token=answers[0].body["token"])["name"] == "t"


def test_a_key_belongs_to_one_token_and_one_request(zoned):
    other = zoned.call("POST", "/v1/tokens", {"name": "other", "role": "admin"})["token"]
    path = "/v1/zoning/locks/g"
    assert keyed(zoned, "k", "POST", path).status == 201
    assert keyed(zoned, "k", "POST", path, token=other).status == 423
    for request in ((path + "2",), (path, {"ttl_seconds": 5})):
        assert keyed(zoned, "k", "POST", *request).body["code"] == "key_reused"
    for bad in ('""', "x" * 256):
        assert keyed(zoned, bad, "POST", path).body["field"] == "Idempotency-Key"
    # A refusal is an answer too, and a dry run uses no key up.
    assert keyed(zoned, "r", "DELETE", "/v1/zoning/aliases/a").status == 404
    assert keyed(zoned, "d", "PUT", "/v1/zoning/aliases/a", {"members": []}, dry_run=True).status == 200
    assert keyed(zoned, "d", "PUT", "/v1/zoning/aliases/a", {"members": []}).status == 201
    assert keyed(zoned, "r", "DELETE", "/v1/zoning/aliases/a").status == 404 and zoned.items("/v1/zoning/aliases")


def test_the_same_key_at_once_on_every_node_applies_once(zoned_cluster):
    three_generations(zoned_cluster[0])
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda node: gist(keyed(node, "k", "POST", ACTIVE + "/rollback", {"configured": True})),
                                zoned_cluster.nodes * 2))
    assert answers == [answers[0]] * 6 and zones(zoned_cluster[0]) == ["b"]


def test_an_undo_whose_node_dies_before_it_answers_goes_back_once(zoned_cluster):
    first, second = zoned_cluster[0], zoned_cluster[1]
    three_generations(first)
    link = losing_first_write(first, first.kill)
    result = ctl(first, [link.address, "%s:%d" % second.api], "undo", "g")
    assert (result.returncode, link.count, zones(second)) == (0, 1, ["b"]), result


def test_a_lock_taken_while_the_majority_stalls_is_given_to_its_taker(zoned_cluster):
    leader, followers = zoned_cluster.leader(), zoned_cluster.followers()
    with ThreadPoolExecutor(1) as pool:
        with frozen(followers[0]), frozen(followers[1]):
            taking = pool.submit(leader.ctl, "lock", "take", "g")
            wait_for(lambda: leader.metric('cdcd_commit_failures_total{cause="no_quorum"}'))
        leader.call("DELETE", "/v1/zoning/locks/g", headers={"Lock-Token": taking.result().strip()})


def test_a_cluster_that_cannot_know_a_repeat_is_not_sent_one(make_cluster):
    node = make_cluster().new_node()
    node.build = release.build()
    three_generations(node.start())
    result = ctl(node, [losing_first_write(node).address] * 2, "undo", "g")
    assert result.returncode == 3 and "the outcome is not known" in result.stderr and zones(node) == ["b"]


def test_a_503_says_whether_the_write_may_apply(zoned_cluster):
    leader = zoned_cluster.leader()
    for node in zoned_cluster.followers():
        node.kill()
    with ThreadPoolExecutor(2) as pool:
        submitted, examined = pool.map(lambda path: leader.request("POST", path, {}).body["may_apply"],
                                       ["/v1/zoning/locks/g", "/v1/plan"])
    assert submitted and not examined


def test_a_node_that_is_behind_knows_of_a_new_token_and_of_a_revoked_one(zoned_cluster):
    leader, behind = zoned_cluster.leader(), zoned_cluster.followers()[0]
    old = leader.call("POST", "/v1/tokens", {"name": "old", "role": "admin"})["token"]
    behind.sync()
    network.require("strace")
    # A node applies an entry only once it has stored it.
    with slow_syncs(behind.process.pid, 400), ThreadPoolExecutor(4) as pool:
        leader.call("DELETE", "/v1/tokens/old")
        new = leader.call("POST", "/v1/tokens", {"name": "new", "role": "admin"})["token"]
        statuses = [it.status for it in pool.map(lambda call: behind.request(*call[1:], token=call[0]), [
            (old, "POST", "/v1/tokens", {"name": "heir", "role": "admin"}), (old, "GET", "/v1/backup"),
            (old, "POST", "/v1/cluster/transfer"), (new, "PUT", "/v1/zoning/config/g", document())])]
    assert statuses == [401, 401, 401, 201]


def test_two_plans_at_once_leave_what_one_of_them_asked_for(zoned_cluster):
    start = threading.Barrier(2)

    def apply(node, name):
        start.wait()
        return node.call("POST", "/v1/plan", {"zonegroups": [{"name": name, **document(z=[host(DB)])}],
                                              "aliases": [{"name": name, "members": []}]}, prune=True, activate=True)

    with ThreadPoolExecutor(2) as pool:
        for turn in range(15):
            list(pool.map(apply, zoned_cluster.nodes[1:], (f"a{turn}", f"b{turn}")))
            left = [[it["name"] for it in zoned_cluster[0].items(f"/v1/zoning/{kind}")]
                    for kind in ("active", "config", "aliases")]
            assert left in ([[f"a{turn}"]] * 3, [[f"b{turn}"]] * 3)
    zoned_cluster.wait_agreed()


def test_a_token_lasts_its_time_whatever_the_leaders_date(make_cluster):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None) or pytest.skip("needs libfaketime")
    cluster = make_cluster(2)
    ahead = cluster.new_node()
    ahead.build = cluster.build.with_name("release")
    ahead.prefix = ["env", f"LD_PRELOAD={library}", "FAKETIME=+2h", "FAKETIME_DONT_FAKE_MONOTONIC=1"]
    ahead.start().lead()
    token = cluster[0].call("POST", "/v1/tokens", {"name": "brief", "role": "viewer", "ttl_seconds": 2})["token"]
    for node in cluster:
        wait_for(lambda: node.request("GET", "/v1/whoami", token=token).status == 401, timeout=10)
    named = [it for it in cluster[0].get("/v1/doctor")["items"] if it["code"] == "clock_off"]
    assert [it["subject"] for it in named] == ["n3"] and re.search(r"is (7199|7200) s ahead", named[0]["detail"])
    cluster[0].lead()
    token = cluster[0].call("POST", "/v1/tokens", {"name": "hour", "role": "viewer", "ttl_seconds": 3600})["token"]
    assert ahead.request("GET", "/v1/whoami", token=token).status == 200


def test_expired_tokens_take_no_room(zoned):
    def add(name, **more):
        return zoned.request("POST", "/v1/tokens", {"name": name, "role": "viewer", **more})

    last = [add(f"t{number}", ttl_seconds=1) for number in range(999)][-1].body["token"]
    wait_for(lambda: zoned.request("GET", "/v1/whoami", token=last).status == 401)
    assert add("new").status == add("t998").status == 201


def test_an_edit_of_a_list_does_not_lose_anothers(zoned_cluster):
    first, second = zoned_cluster[0], zoned_cluster[1]
    seen = {"If-Match": first.request("GET", "/v1/settings").headers["ETag"]}
    second.call("PATCH", "/v1/settings", {"trusted_ddc_nqns": [nqn("a")]}, headers=seen)
    assert first.request("PATCH", "/v1/settings", {"trusted_ddc_nqns": [nqn("b")]}, headers=seen).status == 412
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: zoned_cluster[n % 3].ctl("settings", "set", f"trusted_ddc_nqns+={nqn(str(n))}"),
                      range(6)))
    first.ctl("settings", "set", f"trusted_ddc_nqns-={nqn('a')}")
    assert sorted(first.get("/v1/settings")["trusted_ddc_nqns"]) == [nqn(str(n)) for n in range(6)]
    assert "max_ddcs: 1000 -> 5" in first.ctl("settings", "set", "max_ddcs=5", "--dry-run")
    assert nqn("a") in first.items("/v1/audit", action="settings")[-1]["detail"]
    for bad in ("max_ddcs+=1", "nothing+=1", f"trusted_ddc_nqns-={DB}"):
        assert first.ctl("settings", "set", bad, check=False).returncode == 1


def test_adding_a_ddc_again_keeps_its_options(zoned):
    address = f"{zoned.cluster.network}.99", 8009
    zoned.ctl("ddc", "add", *address, "tls=true", "poll_seconds=7")
    zoned.ctl("ddc", "add", *address)
    assert {"tls": True, "poll_seconds": 7}.items() <= zoned.get("/v1/ddcs/1").items()
    assert "tls: yes -> no" in zoned.ctl("ddc", "add", *address, "tls=false", "--dry-run")
    zoned.ctl("ddc", "add", *address, "tls=false")
    assert "tls was true" in zoned.items("/v1/audit")[-1]["detail"]
