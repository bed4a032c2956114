"""What a cluster refuses, holds back and tells of with the settings that it comes with."""
import json

import pytest

from support import nvme, release, terminal, zoning
from support.auth import authenticate, new_key
from support.cluster import SAFEGUARDS, nqn, wait_for
from support.enforcement import ENFORCE, A, enforced, started, wait_hosts, zone
from support.nvme import HOST, NCC, entry
from support.targets import AGENT, Nvmet
from support.zoning import document, host, subsystem

DB, X, ARRAY, FLASH, OWN = map(nqn, ("db", "x", "array", "flash", "own"))
APPROVE_X = f"cdcctl registrants approve {X}"


@pytest.fixture
def node(zoned):
    """The host db is connected, and zoned with flash, which an array has registered."""
    zoned.array_ip, zoned.x_ip = (f"{zoned.cluster.network}.{n}" for n in (50, 66))
    zoned.array = zoned.ddc(ARRAY, source=zoned.array_ip)
    zoned.array.register(entry(FLASH, zoned.array_ip))
    zoned.activate("prod", document(z=[host(DB), subsystem(FLASH)]))
    zoned.db, zoned.x = zoned.host(DB), zoned.ddc(X, source=zoned.x_ip)
    wait_for(lambda: zoned.items("/v1/hosts", nqn=DB))
    return zoned


def paths(node, name=DB):
    return sorted((it.nqn, it.traddr) for it in node.discover(name).subsystems)


def assert_x_waits_visibly(node):
    node.call("PUT", f"/v1/names/{X}", {"name": "harmless"})
    assert APPROVE_X in node.ctl("registrants") and APPROVE_X in node.ctl("doctor")
    assert [it["nqn"] for it in node.items("/v1/registrants", waiting=True)] == [X]
    assert node.metric("cdcd_registrants_waiting") == 1


def test_the_safeguards_are_on(zoned):
    assert SAFEGUARDS.items() <= zoned.get("/v1/settings").items()


@pytest.mark.parametrize("by", ["nqn", "address"])
def test_a_strangers_path_waits_for_one_approval_that_can_be_taken_back(node, by):
    path = (FLASH, node.x_ip) if by == "nqn" else (OWN, node.array_ip)
    node.activate("more", document(z=[host(DB), subsystem(ip=node.array_ip)]))
    before = paths(node)
    node.x.register(entry(*path))
    assert paths(node) == before
    assert_x_waits_visibly(node)
    assert APPROVE_X in node.ctl("explain", DB, path[0]) and APPROVE_X in node.ctl("view", DB)
    assert f"the path {path[1]} 4420 tcp to {path[0]}" in node.ctl("registrants", "show", X)
    assert f"+ {path[0]} {path[1]}" in node.ctl("registrants", "approve", X, "--dry-run") and paths(node) == before
    node.ctl("registrants", "approve", X)
    assert paths(node) == sorted([*before, path]) and node.metric("cdcd_registrants_waiting") == 0
    # The approval outlasts a withdrawal and a restart, and covers nothing that comes later.
    node.x.dim([entry(*path)], 1)
    node.stop()
    node.start().add("static", traddr="192.0.2.7")
    node.ddc(X, source=node.x_ip).register(entry(*path), entry(nqn("static"), node.x_ip))
    assert paths(node) == sorted([*before, path]) and node.get(f"/v1/registrants/{X}")["waiting"]["entries"] == 1
    node.ctl("registrants", "revoke", X, "--force")
    assert paths(node) == before
    node.cluster.wait_agreed()


def test_a_strangers_zonegroup_grants_nothing_and_reads_nothing(node):
    node.db.register_host()
    node.x.register(entry(OWN, node.x_ip))
    page = node.db.log()
    node.db.listen()
    zoning.add(node.x, "mine", zoning.group(X, "mine", [zoning.pair("z", DB, OWN)]))
    assert node.db.log() == page and not node.db.has_event() and node.x.log(0x71).entries == []
    assert_x_waits_visibly(node)
    assert APPROVE_X in node.ctl("explain", DB, OWN)
    node.approve(X)
    assert node.db.event() and node.db.log().names == [FLASH, OWN] and node.x.log(0x71).names == [DB]


@pytest.mark.parametrize("admit", ["register_nqns", "trusted_ddc_nqns", "key"])
def test_an_administrator_admits_in_other_ways_too(node, admit):
    node.x.register(entry(OWN, node.x_ip))
    zoning.add(node.x, "mine", zoning.group(X, "mine", [zoning.pair("z", DB, OWN)]))
    if admit == "key":
        node.call("PUT", f"/v1/credentials/{X}", {"dhchap_key": new_key()}, force=True)
    else:
        node.configure(**{admit: [ARRAY, X]})
    assert node.discover(DB).names == [FLASH, OWN] and not node.items("/v1/registrants", waiting=True)


def test_an_agent_learns_nothing_until_it_is_approved(zoned, make_agent):
    zone(zoned, a=[HOST])
    agent = make_agent([zoned], *ENFORCE, approved=False)
    agent.target.export(A)
    planned = agent.run("--dry-run").stdout
    assert HOST not in planned and f"cdcctl registrants approve {AGENT}" in planned
    agent.start().wait_said(f"cdcctl registrants approve {AGENT}")
    wait_for(lambda: zoned.discover().names == [A])
    assert wait_for(lambda: zoned.items("/v1/registrants", waiting=True))[0]["waiting"]["agent"]
    assert f"registrants approve {AGENT}" in "".join(zoned.activate("h", document(z=[subsystem(A)]))["warnings"])
    assert agent.target.hosts(A) == set() and HOST.encode() not in (agent.dir / "agent.db").read_bytes()
    zoned.approve(AGENT)
    wait_hosts(agent, [HOST])


def test_register_says_what_waits(node, tmp_path):
    target = Nvmet(tmp_path)
    target.export(FLASH, node.x_ip)
    said = node.ctl("register", node.ip, *target.flags, "--host-nqn", X, check=False)
    assert said.returncode == 0 and APPROVE_X in said.stderr


@pytest.mark.parametrize("way", ["push", "pull", "kickstart"])
def test_an_array_with_two_ports_has_both_paths_with_no_approval(zoned, make_ddc, way):
    ips = [f"{zoned.cluster.network}.{n}" for n in (50, 51)]
    zoned.activate("g", document(z=[host(DB), subsystem(FLASH)]))
    for number, ip in enumerate(ips, 50):
        if way == "push":
            zoned.ddc(ARRAY, source=ip).register(entry(FLASH, ip), eid=ip)
        elif (ddc := make_ddc(zoned, [entry(FLASH, ip)], number, nqn=nvme.WELL_KNOWN)) and way == "pull":
            zoned.pull(ddc)
    if way == "kickstart":
        zoned.ctl("kickstart", zoned.ip, *ips)
    wait_for(lambda: paths(zoned) == [(FLASH, ip) for ip in ips], "both paths")
    assert not zoned.items("/v1/registrants", waiting=True)


def test_a_stranger_cannot_pass_for_a_port_of_a_kickstarted_target(zoned, make_ddc):
    first, stranger = (make_ddc(zoned, [entry(FLASH, f"{zoned.cluster.network}.{n}")], n, nqn=nvme.WELL_KNOWN)
                       for n in (50, 66))
    zoned.activate("g", document(z=[host(DB), subsystem(FLASH)]))
    zoned.ctl("kickstart", zoned.ip, first.ip, "--source", first.ip)
    zoned.wait_ddc(entries=1)
    zoned.ctl("kickstart", zoned.ip, stranger.ip, first.ip, "--source", stranger.ip)
    assert "cdcctl ddc add" in zoned.wait_ddc(2, entries=1)["hint"] and paths(zoned) == [(FLASH, first.ip)]


def test_ncc_does_not_move_the_page_of_a_host_that_never_registered(node):
    node.configure(presence_grace_seconds=1)
    registered = node.host(nqn("stas"))
    registered.register_host()
    node.activate("more", document(z=[host(registered.nqn), subsystem(FLASH)]))
    page = node.db.log()
    node.db.listen()
    node.array.close()
    wait_for(lambda: registered.log().subsystems[0].eflags & NCC)
    assert node.db.log() == page and not node.db.has_event()


@pytest.mark.parametrize("what", ["subsystems", "ddc"])
def test_removing_a_last_path_is_refused(node, make_ddc, what):
    node.wait_ddc(node.pull(make_ddc(node, [entry(OWN)], 52, nqn=nqn("pulled"))), entries=1)
    node.activate("more", document(z=[host(DB), subsystem(OWN)]))
    number = node.items("/v1/subsystems", nqn=FLASH)[0]["id"] if what == "subsystems" else 1
    refusal = node.ctl(what, "remove", number, check=False)
    assert refusal.returncode == 6 and "last path" in refusal.stderr and node.db.log().names == [FLASH, OWN]


def test_a_plan_is_judged_as_a_whole(node):
    moved = {"zonegroups": [{"name": "a-new", **document(z=[host(DB), subsystem(FLASH)])},
                            {"name": "prod", "zones": []}]}
    for groups in (moved["zonegroups"][::-1], [{**moved["zonegroups"][0], "name": "prod"}]):
        node.call("POST", "/v1/plan", {"zonegroups": groups}, activate=True, prune=True)
        assert node.db.log().names == [FLASH]


@pytest.mark.parametrize("seconds, lost", [(1, 1), (3600, 0)])
def test_a_purge_time_shows_what_it_will_take(node, seconds, lost):
    def preview():
        return node.call("PATCH", "/v1/settings", {"purge_after_seconds": seconds}, dry_run=True)

    node.configure(presence_grace_seconds=1)
    node.array.close()
    shown = wait_for(lambda: (it := preview())["needs_force"] and it["paths_lost"] == lost and it)
    assert [it["nqn"] for it in shown["purges"]] == [FLASH] * (1 - lost)
    assert shown["settings"] == {"purge_after_seconds": [0, seconds]}
    assert node.request("PATCH", "/v1/settings", {"purge_after_seconds": seconds}).body["code"] == "needs_force"
    assert node.db.log().names == [FLASH]


def test_a_key_that_a_host_has_never_used_is_a_lockout(node):
    key, path = new_key(), f"/v1/credentials/{DB}"
    preview = node.call("PUT", path, {"dhchap_key": key}, dry_run=True)
    assert preview["paths_lost"] == 1 and [(it["kind"], it["name"]) for it in preview["locked_out"]] == [("host", DB)]
    assert node.request("PUT", path, {"dhchap_key": key}).body["code"] == "needs_force"
    node.call("PUT", path, {"dhchap_key": key}, force=True)
    assert "key_unused" in node.get("/v1/doctor")["counts"]
    assert "has not authenticated" in node.ctl("explain", DB, FLASH)
    with node.dial(DB).initialize() as link:
        link.connect()
        assert link.get_property(0, True).status
    wait_for(lambda: any(DB in line and "authenticat" in line for line in node.log().splitlines()), "a log line")
    link = node.dial(DB).initialize()
    link.connect()
    authenticate(link, key)
    wait_for(lambda: "key_unused" not in node.get("/v1/doctor")["counts"])


def test_asking_ddcs_for_keys_shows_who_has_none(node, make_ddc):
    ddc = make_ddc(node, [entry(OWN)], 52, nqn=nqn("pulled"))
    node.wait_ddc(node.pull(ddc), entries=1)
    patch = {"require_authentication": "ddcs"}
    preview = node.call("PATCH", "/v1/settings", patch, dry_run=True)
    assert {(it["kind"], it["name"]) for it in preview["locked_out"]} == {("registrant", ARRAY),
                                                                          ("ddc", f"{ddc.ip}:8009")}
    assert node.request("PATCH", "/v1/settings", patch).status == 409
    node.configure(**patch)
    assert {"ddc_locked_out", "registrant_without_key"} <= set(node.get("/v1/doctor")["counts"])


def test_an_activation_does_not_take_anothers_edit_along_unasked(node):
    other = node.call("POST", "/v1/tokens", {"name": "ada", "role": "zoning"})["token"]
    node.call("POST", "/v1/zoning/config/prod/zones/z/members", host(nqn("unfinished")), token=other)
    node.ctl("zone", "add", "prod", "z", f"host:{nqn('web')}")
    refusal = node.ctl("activate", "prod", check=False)
    assert refusal.returncode == 6 and "ada edited the zone 'z'" in refusal.stderr
    plan = {"zonegroups": node.get("/v1/plan")["zonegroups"]}
    assert node.request("POST", "/v1/plan", plan, activate=True).body["code"] == "needs_review"
    assert node.discover(nqn("unfinished")).names == []
    node.ctl("activate", "prod", "--preview", json.loads(node.ctl("diff", "prod", "--json"))["id"])
    assert node.discover(nqn("unfinished")).names == [FLASH]


@pytest.mark.parametrize("how, by, stops", [("rollback", "admin", True), ("undo", "robot", True),
                                            ("undo", "admin", False)])
def test_what_was_rolled_back_returns_only_if_that_is_meant(node, how, by, stops):
    robot = node.call("POST", "/v1/tokens", {"name": "robot", "role": "zoning"})["token"]
    wider = document(z=[host(DB), host(nqn("web")), subsystem(FLASH)])
    node.activate("prod", wider)
    node.ctl(how, "prod", 1)
    token = robot if by == "robot" else None
    node.call("PUT", "/v1/zoning/config/prod", wider, token=token)
    answer = node.request("POST", "/v1/zoning/config/prod/activate", token=token)
    assert answer.body.get("code") == ("needs_review" if stops else None)


def test_a_long_preview_keeps_every_loss(zoned):
    hosts, count = [nqn(f"h{i:02}") for i in range(30)], 2000
    zoned.add("last", traddr="192.0.2.7")
    zoned.add(*(f"s{i}" for i in range(count)))
    zoned.activate("g", document(z=[host(nqn("zz")), subsystem(nqn("last"))]))
    zoned.call("PUT", "/v1/zoning/config/g", document(y=[*map(host, hosts), subsystem(ip="192.0.2.50")]))
    preview = zoned.call("POST", "/v1/zoning/config/g/activate", dry_run=True)
    assert preview["truncated"] and preview["paths_gained"] == len(hosts) * count
    assert [(it["nqn"], it["loses_last_path_to"]) for it in preview["hosts"] if it["lost"]] == [
        (nqn("zz"), [nqn("last")])]


@pytest.mark.parametrize("value, status, asked", [("no", 1, True), ("0", 1, True), ("False", 1, True),
                                                  ("YES", 6, False), ("1", 6, False), ("perhaps", 2, False)])
def test_cdc_yes_means_what_it_says(node, monkeypatch, value, status, asked):
    monkeypatch.setenv("CDC_YES", value)
    session = terminal.run(node, "deactivate", "prod")
    assert (session.status, session.asked) == (status, asked) and node.db.log().names == [FLASH]


def test_an_upgrade_takes_no_path_from_any_host(make_cluster, make_agent):
    def pages():
        return [[it._replace(eflags=it.eflags & ~NCC) for it in node.discover(name).entries]
                for node in cluster for name in (DB, HOST)]

    cluster = make_cluster()
    for _ in range(3):
        cluster.new_node().build = release.build()
        cluster[-1].start()
    node, array_ip, x_ip = cluster[0], *(f"{cluster.network}.{n}" for n in (60, 66))
    node.ddc(ARRAY, source=array_ip).register(entry(FLASH, array_ip))
    x, foreign = node.ddc(X, source=x_ip), [entry(FLASH, x_ip), entry(nqn("squatter"), array_ip), entry(OWN, x_ip)]
    x.register(*foreign)
    zoning.add(x, "mine", zoning.group(X, "mine", [zoning.pair("z", DB, OWN)]))
    node.ddc(nqn("idle")).register(entry(nqn("unzoned"), "192.0.2.9"))
    node.activate("prod", document(z=[host(DB), subsystem(FLASH), subsystem(ip=array_ip)]))
    agent = make_agent(cluster.nodes, *ENFORCE, approved=False)
    agent.program = release.build() / "cdcctl"
    enforced(started(agent), a=[HOST])
    cluster.sync()
    before = pages()
    assert len(before[0]) == 3 + 4
    for node in cluster:
        node.stop()
        node.build = None
        node.start()
    wait_for(lambda: all(node.get("/v1/cluster")["feature_level"] == 3 for node in cluster))
    assert pages() == before and SAFEGUARDS.items() <= node.get("/v1/settings").items()
    assert {it["nqn"]: it["admitted"] for it in node.items("/v1/registrants")} == {
        ARRAY: True, X: True, AGENT: True, nqn("idle"): False}
    x = node.ddc(X, source=x_ip)
    assert x.dim(foreign, 1).status == 0
    x.register(*foreign)
    cluster.sync()
    assert list(map(sorted, pages())) == list(map(sorted, before))
    enforced(agent, a=[HOST, DB])
    cluster.wait_agreed()
