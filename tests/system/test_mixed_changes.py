"""Random changes beside the last release, which must come to the very same state."""
import json
from collections import Counter

import pytest

from support import nvme, release, zoning
from support.changes import GROUPS, HOSTS, Changes, is_guardable, send
from support.cluster import SAFEGUARDS, nqn, wait_for

STEPS, AUDIT_KEPT = 200, 10000


def pages(node):
    return [node.discover(name, ip) for name, ip in HOSTS]


def some_force(changes, change):
    return {"force": True} if is_guardable(change) and changes.random.random() < 0.4 else {}


def act_as_ddc(changes, ddc):
    """What the fabric does between an administrator's changes."""
    name = nqn(f"s{changes.random.randrange(5)}")
    ddc.dim([nvme.entry(name, "192.0.2.51")], task=changes.random.randrange(2))
    if zoning.lookup(ddc, zoning.REMOVE, "own").status == nvme.NOT_FOUND:
        zoning.add(ddc, "own", zoning.group(ddc.nqn, "own", [zoning.pair("z", HOSTS[0][0], name)]))


def wait_same_pages(cluster):
    def same():
        logs = [[(log.genctr, log.subsystems) for log in pages(node.sync())] for node in cluster.nodes]
        return all(log == logs[0] for log in logs)

    wait_for(same, "the same pages on every node")


@pytest.mark.parametrize("seed, builds", [(1, "old new old"), (2, "old new new")])
def test_old_and_new_nodes_agree_after_every_kind_of_change(make_cluster, make_ddc, seed, builds):
    cluster = make_cluster()
    for build in builds.split():
        node = cluster.new_node()
        node.build = release.build() if build == "old" else None
        node.start()
    old, new = cluster[0], cluster[1]
    ddcs = [make_ddc(old, [nvme.entry(nqn(f"s{number % 5}"), trsvcid="4421")], number) for number in (51, 52)]
    changes, statuses, ddc = Changes(seed, old, ddcs * (seed == 2), undo=True), Counter(), new.ddc()
    old.configure(guard_every_change=seed == 2)
    for place, (name, ip) in enumerate(HOSTS[:4]):
        cluster[place % 3].host(name, ip)
    wanted = {(is_plan, status) for is_plan in (False, True) for status in (200, 409)}
    for step in range(5 * STEPS):
        if step >= STEPS and wanted <= set(statuses):
            break
        change = changes.next()
        options = some_force(changes, change)
        if step % 50 == 0:
            # It expires among the changes that follow.
            old.request("POST", f"/v1/zoning/locks/{changes.random.choice(GROUPS)}", {"ttl_seconds": 1})
        if step % 10 == 0:
            act_as_ddc(changes, ddc)
        send(new, change, dry_run=True)
        response = send(changes.random.choice(cluster.nodes), change, **options)
        statuses[change.path == "/v1/plan", response.status] += 1
        if step % 10 == 9:
            cluster.wait_agreed()
            wait_same_pages(cluster)
    assert wanted <= set(statuses), statuses
    assert new.get("/v1/cluster")["feature_level"] == 2
    cluster.wait_agreed()


def audit_of(node):
    records = node.items("/v1/audit")
    return Counter((it["action"], it["target"], it["detail"]) for it in records
                   if not it["action"].startswith(("cluster.", "node.", "plan.", "settings.")))


def test_a_request_has_the_effect_that_it_had_in_the_last_release(make_cluster):
    old = make_cluster().new_node()
    old.build = release.build()
    nodes = [old.start(), make_cluster(1)[0]]
    for node in nodes:
        node.configure(**SAFEGUARDS)
        for name, ip in HOSTS:
            node.host(name, ip)
            wait_for(lambda: node.items("/v1/hosts", nqn=name))
    changes = Changes(3, old)
    for _ in range(STEPS):
        change = changes.next()
        if change.path.startswith("/v1/hosts"):
            continue
        options = some_force(changes, change)
        was, now = (send(node, change, **options) for node in nodes)
        assert was.status == now.status, (change, was, now)
        if change.path == "/v1/plan" and was.status == 200:
            assert sorted(was.body["changes"], key=json.dumps) == sorted(now.body["changes"], key=json.dumps)
        was, now = ([log.subsystems for log in pages(node)] for node in nodes)
        assert was == now, change
    was, now = (node.get("/v1/plan") for node in nodes)
    assert was.pop("settings").items() <= now["settings"].items() and was.items() <= now.items()
    assert audit_of(nodes[0]) == audit_of(nodes[1])


def test_old_and_new_nodes_trim_the_audit_log_alike(make_cluster):
    cluster = make_cluster()
    cluster.new_node().build = release.build()
    cluster[0].start().configure(max_entries_per_entity=AUDIT_KEPT + 500)
    cluster.grow(1)
    links = [cluster[0].ddc() for _ in range(25)]
    for turn in range((AUDIT_KEPT + 500) // len(links)):
        # Several in one entry, so that one transaction has several records to drop.
        sent = [(link, link.submit(0x21, (0,), data=nvme.dim_data([nvme.entry(nqn(f"s{turn}-{place}"))], "e")))
                for place, link in enumerate(links)]
        assert not any(link.wait(cid).status for link, cid in sent)
    cluster.wait_agreed()
    assert len(cluster[1].items("/v1/audit", action="subsystem.register", limit=1000)) == AUDIT_KEPT
