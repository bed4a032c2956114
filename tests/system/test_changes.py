"""The one way for a change: previews, the guard, and what hosts see meanwhile."""
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import nvme
from support.auth import authenticate
from support.changes import HOSTS, Change, Changes, is_guardable, key_of, send
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

NEEDS_AUTHENTICATION, INVALID_HOST = 1 << 17, 0x184
PULLED_PORT = "4421"
A, B, H = nqn("a"), nqn("b"), nqn("h")
STEPS = 120


def read_page(node, name, ip):
    """The paths that the host gets with the key that is stored for it, and GENCTR."""
    with nvme.Host(node.nvme, name, ip).initialize() as link:
        completion = link.connect()
        if completion.status == INVALID_HOST:
            return frozenset(), None
        if completion.result & NEEDS_AUTHENTICATION:
            authenticate(link, key_of(name), groups=[0])
        assert link.set_property(0x14, 0x00460001).status == 0
        log = link.log()
    paths = [(it.nqn, it.traddr, it.trsvcid) for it in log.subsystems]
    assert len(paths) == len(set(paths))
    return frozenset(paths), log.genctr


def read_pages(node):
    return {who: read_page(node, *who) for who in HOSTS}


def without_first_key(change, credentials, before, after):
    """A host that has been getting its page without a key does not have the one that is stored now."""
    name = change.path.removeprefix("/v1/credentials/")
    is_first = change.method == "PUT" and name not in {it["nqn"] for it in credentials["items"]}
    return {who: (frozenset(), None) if is_first and who[0] == name and before[who][1] is not None else page
            for who, page in after.items()}


def listed(preview, field):
    return Counter(((it["nqn"], it["ip"]), (path["nqn"], path["traddr"], path["trsvcid"]))
                   for it in preview["hosts"] for path in it[field])


def audited(node, after):
    paths = [path for it in node.items("/v1/audit", cursor=after) if it.get("paths")
             for path in node.get(f"/v1/audit/{it['id']}")["paths"]]
    return tuple(Counter(((it["host"], it["ip"]), (it["subsystem"], it["traddr"], it["trsvcid"]))
                         for it in paths if it["change"] == change) for change in ("gained", "lost"))


def only_in(pages, others):
    return Counter((who, path) for who in HOSTS for path in pages[who][0] - others[who][0])


def cut_off(before, after):
    names = {who: {path[0] for path in before[who][0]} - {path[0] for path in after[who][0]} for who in HOSTS}
    return {who: sorted(lost) for who, lost in names.items() if lost}


def declared(node):
    return [node.get(path) for path in ("/v1/plan", "/v1/settings", "/v1/credentials", "/v1/zoning/config",
                                        "/v1/zoning/active", "/v1/subsystems", "/v1/audit")]


def viewer_token(node):
    return node.call("POST", "/v1/tokens", {"name": "viewer", "role": "viewer"})["token"]


def apply_as_previewed(node, change, answer):
    """The guard must object exactly when the preview says so."""
    if not is_guardable(change):
        return send(node, change, preview=answer["id"])
    response = send(node, change, preview=answer["id"])
    assert (response.status == 409) == answer.get("preview", answer)["needs_force"], (change, response)
    return send(node, change, preview=answer["id"], force=True) if response.status == 409 else response


@pytest.mark.parametrize("seed, extra, guard", [
    (2, "keys", False), (3, "ddcs", True),
    pytest.param(1, "ddcs", False, marks=pytest.mark.long), pytest.param(4, "keys", True, marks=pytest.mark.long)])
def test_a_preview_is_the_difference_of_the_pages_that_hosts_read(zoned, make_ddc, seed, extra, guard):
    ddcs = [make_ddc(zoned, [nvme.entry(nqn(f"s{i}"), trsvcid=PULLED_PORT) for i in (0, number % 5)], number)
            for number in (51, 52) if extra == "ddcs"]
    changes, token, seen = Changes(seed, zoned, ddcs, extra == "keys", True), viewer_token(zoned), Counter()
    zoned.configure(guard_every_change=guard)
    for name, ip in HOSTS[:2]:
        zoned.host(name, ip)
    before = read_pages(zoned)
    for _ in range(STEPS):
        change, state = changes.next(), declared(zoned)
        answer = send(zoned, change, dry_run=True, token=token)
        assert read_pages(zoned) == before and declared(zoned) == state, change
        if answer.status != 200:
            options = {"force": True} if is_guardable(change) else {}
            assert send(zoned, change, **options).status == answer.status, change
            assert read_pages(zoned) == before and declared(zoned) == state, change
            continue
        assert apply_as_previewed(zoned, change, answer.body).status // 100 == 2, change
        known = {(it["traddr"], it["trsvcid"]) for it in state[0]["ddcs"]}
        pulls_more = any((it["traddr"], it["trsvcid"]) not in known for it in zoned.items("/v1/ddcs"))
        wait_for(lambda: all(it["entries"] for it in zoned.items("/v1/ddcs")), "the pulls")
        pages, preview = read_pages(zoned), answer.body.get("preview", answer.body)
        after = without_first_key(change, state[2], before, pages)
        gained, lost = only_in(after, before), only_in(before, after)
        # What a new DDC will tell cannot be known beforehand.
        if not pulls_more:
            assert (listed(preview, "gained"), listed(preview, "lost")) == (gained, lost), change
            assert (answer.body["paths_gained"], answer.body["paths_lost"]) == (len(gained), len(lost))
            assert {(it["nqn"], it["ip"]): it["loses_last_path_to"] for it in preview["hosts"]
                    if it["loses_last_path_to"]} == cut_off(before, after), change
            if state[1]["zoning_enabled"]:
                assert audited(zoned, state[-1]["items"][-1]["id"]) == (gained, lost), change
            opens = state[1]["zoning_enabled"] and not zoned.get("/v1/settings")["zoning_enabled"]
            assert not guard or preview["needs_force"] == bool(cut_off(before, after) or opens), change
            seen[change.path.split("/")[2]] += bool(gained or lost)
        for who in HOSTS:
            (old, was), (new, now) = before[who], after[who]
            assert old == new or None in (was, now) or was < now, change
        before = pages
    assert all(seen[kind] for kind in ("plan", "zoning", "subsystems", "settings")), seen


@pytest.fixture
def visited(zoned, make_ddc):
    """H has read its page and left. It sees A, which is static, and B, which is pulled."""
    zoned.add("a")
    zoned.wait_ddc(zoned.pull(make_ddc(zoned, [nvme.entry(B)])), entries=1)
    zoned.activate("g", document(z=[host(H), subsystem(A, portid=1), subsystem(B)]))
    zoned.call("POST", "/v1/subsystems", port("a", portid=1))
    assert zoned.discover(H).names == [A, B]
    return zoned


@pytest.mark.parametrize("change, lost", [
    (Change("DELETE", "/v1/subsystems/1"), [A]),
    (Change("POST", "/v1/subsystems", port("a", portid=2)), [A]),
    (Change("POST", "/v1/plan", {"subsystems": [port("a", portid=2)]}), [A]),
    (Change("POST", "/v1/plan", {"ddcs": []}, {"prune": True}), [B]),
    (Change("DELETE", "/v1/ddcs/1"), [B]),
    (Change("DELETE", "/v1/zoning/active/g"), [A, B]),
    (Change("PATCH", "/v1/settings", {"require_authentication": "everyone"}), [A, B]),
], ids=lambda value: f"{value.method} {value.path}" if isinstance(value, Change) else "")
def test_guard_every_change_guards_a_host_that_has_left(visited, change, lost):
    visited.configure(guard_every_change=False)
    preview = send(visited, change, dry_run=True).body
    assert preview["paths_lost"] == len(lost) and not preview.get("preview", preview)["needs_force"]
    visited.configure(guard_every_change=None)
    audit = visited.items("/v1/audit")
    refusal = send(visited, change)
    assert refusal.status == 409
    assert [(it["nqn"], it["loses_last_path_to"]) for it in refusal.body["hosts"]] == [(H, lost)]
    assert visited.discover(H).names == [A, B] and visited.items("/v1/audit") == audit
    assert send(visited, change, force=True).status // 100 == 2
    assert sorted(path[0] for path in read_page(visited, H, None)[0]) == sorted({A, B} - {*lost})
    assert [it["detail"] for it in visited.items("/v1/audit") if it["action"] == "guard.override"] == [
        f"the host {H} would lose its last path to {lost[0]}"]


def test_guard_every_change_guards_zoning_itself_and_the_last_key(visited):
    visited.call("PUT", f"/v1/credentials/{H}", {"dhchap_key": key_of(H)}, force=True)
    visited.configure(require_authentication="everyone")
    assert visited.request("DELETE", f"/v1/credentials/{H}").status == 409
    both = {"zoning_enabled": False, "guard_every_change": False}
    assert visited.request("PATCH", "/v1/settings", both).body["field"] == "zoning_enabled"
    assert "this needs --force" in visited.ctl("credentials", "delete", H, "--dry-run")
    assert visited.ctl("ddc", "remove", 1, check=False).returncode == 6
    visited.ctl("ddc", "remove", 1, "--force")
    assert [path[0] for path in read_page(visited, H, None)[0]] == [A]


def test_a_change_can_be_tied_to_its_preview_on_any_node(zoned_cluster):
    first, second, third = zoned_cluster
    activate = "/v1/zoning/config/g/activate"
    first.add("a", "b")
    first.call("PUT", "/v1/zoning/aliases/disks", {"members": [subsystem(A)]})
    first.call("PUT", "/v1/zoning/config/g", document(z=[host(H), {"alias": "disks"}]))
    previewed = second.call("POST", activate, dry_run=True)["id"]
    assert f"Preview {previewed}\n" in third.ctl("diff", "g")
    first.call("PUT", "/v1/zoning/aliases/disks", {"members": [subsystem(B)]})
    for wrong in (previewed, "", "x"):
        assert third.request("POST", activate, preview=wrong, force=True).status == 412
    assert first.items("/v1/zoning/active") == []
    first.call("PUT", "/v1/zoning/aliases/disks", {"members": [subsystem(A)]})
    third.ctl("activate", "g", "--preview", previewed)
    assert third.discover(H).names == [A]
    zoned_cluster.wait_agreed()


def test_a_viewer_may_preview_and_no_more(visited):
    token = viewer_token(visited)
    assert visited.call("DELETE", "/v1/subsystems/1", token=token, dry_run=True)["paths_lost"] == 1
    for query, status in [("dry_run=false", 403), ("dry_run=true&dry_run=false", 400), ("DRY_RUN=true", 400)]:
        assert visited.request("DELETE", f"/v1/subsystems/1?{query}", token=token).status == status
    assert visited.request("DELETE", "/v1/tokens/admin", token=token, dry_run=True).status == 400
    assert visited.discover(H).names == [A, B]


def test_totals_go_on_where_the_lists_end(make_cluster):
    node, hosts, ports = make_cluster(1)[0], [nqn(f"h{i:02}") for i in range(40)], 2000
    node.add(*(f"s{i}" for i in range(ports)))
    node.add("s0", traddr="198.51.100.50")
    node.activate("g", document(**{name: [host(name), subsystem(nqn("s0")), subsystem(nqn(f"s{i + 1}"))]
                                   for i, name in enumerate(hosts)}))
    for name in reversed(hosts):
        node.host(name)
    fabrics = [{"name": "a", "subnets": ["127.0.0.0/8"]}, {"name": "b", "subnets": ["198.51.100.0/24"]}]
    patch = {"zoning_enabled": False, "fabrics": fabrics}
    preview = node.call("PATCH", "/v1/settings", patch, dry_run=True)
    assert (preview["paths_gained"], preview["paths_lost"]) == (len(hosts) * (ports - 2), len(hosts))
    assert preview["truncated"] and [it["nqn"] for it in preview["hosts"]] == hosts
    assert [bool(it["gained"]) for it in preview["hosts"]] == [True] * 26 + [False] * 14
    assert all(len(it["lost"]) == 1 for it in preview["hosts"])
    node.call("PATCH", "/v1/settings", patch, preview=preview["id"], force=True)
    back = node.call("PATCH", "/v1/settings", {"zoning_enabled": True, "fabrics": []}, dry_run=True)
    assert (back["paths_lost"], back["paths_gained"]) == (preview["paths_gained"], preview["paths_lost"])
    # Every node writes this record, so it cannot depend on the order in which hosts came.
    node.configure(zoning_enabled=True)
    assert node.items("/v1/audit")[-1]["detail"].startswith(f"the connected host {hosts[0]} would lose")


def large_plan(target):
    """H's zones are in the first group and the last, and its port is pruned after both."""
    filler = {f"z{i}": [host(nqn(f"h{i}")), subsystem(nqn(target))] for i in range(3000)}
    groups = {"first": {"z": [host(H), subsystem(nqn(target))]}, "large": filler,
              "last": {"z": [host(H), subsystem(nqn(target + "2"))]}}
    return {"subsystems": [port(target), port(target + "2")],
            "zonegroups": [{"name": name, **document(**zones)} for name, zones in groups.items()]}


@pytest.mark.parametrize("options, status", [
    ({"force": True}, 200), ({"dry_run": True}, 200), ({}, 409), ({"force": True, "preview": "0" * 16}, 412),
], ids=["applied", "previewed", "guarded", "dropped from the log"])
def test_nobody_sees_a_state_between_the_parts_of_a_plan(zoned, options, status):
    zoned.call("POST", "/v1/plan", large_plan("a"), activate=True)
    reader = zoned.host(H).listen()
    old, last_audit = reader.log(), zoned.items("/v1/audit")[-1]["id"]
    pages, ports = Counter(), set()

    def read_stale():
        while not plan.done():
            ports.add(tuple(it["nqn"] for it in zoned.items("/v1/subsystems", stale=True)))

    with ThreadPoolExecutor() as pool:
        plan = pool.submit(zoned.request, "POST", "/v1/plan", large_plan("b"),
                           activate=True, prune=True, **options)
        stale = pool.submit(read_stale)
        while not plan.done():
            log = zoned.discover(H)
            pages[log.genctr, *log.names] += 1
        assert plan.result().status == status
        stale.result()
    new = zoned.discover(H)
    applied = options == {"force": True}
    assert new.names == ([B, B + "2"] if applied else old.names) and (new.genctr > old.genctr) == applied
    assert pages and set(pages) <= {(log.genctr, *log.names) for log in (old, new)}
    assert ports <= {tuple(old.names), tuple(new.names)}
    assert (zoned.items("/v1/audit")[-1]["id"] > last_audit) == applied
    assert reader.event() if applied else not reader.has_event()
