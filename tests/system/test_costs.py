"""What a request may cost a node. The benchmark of shapes has the times; these have what can be counted."""
import contextlib
import json
import random
import socket
import sqlite3
import threading
from pathlib import Path

import pytest

from support import nvme, stored
from support.cluster import ROOT, nqn, port, wait_for
from support.zoning import document, get, host, subsystem

HOSTS = [host(ip=f"10.0.{i >> 8}.{i & 255}") for i in range(1000)]
CONFIG = "/v1/zoning/config/"


@pytest.fixture
def lean(make_cluster):
    """Without a sanitizer, whose memory would hide the node's own."""
    node = make_cluster().new_node()
    node.build = ROOT / ".build/release"
    return node.start()


def peak_mib(node):
    return int(Path(f"/proc/{node.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) >> 10


def with_alias(count):
    return document(**{f"z{i}": [{"alias": "all"}, subsystem(nqn(f"s{i}"))] for i in range(count)})


def blocks(node):
    return len(stored.rows(node.get("/v1/backup"))["blocks"])


def test_an_alias_is_held_once_however_many_zones_use_it(lean):
    lean.add("s7")
    lean.call("PUT", "/v1/zoning/aliases/all", {"members": [*HOSTS[1:], host(ip="127.0.0.1")]})
    for group in range(11):
        lean.activate(f"g{group}", with_alias(1500))
        assert peak_mib(lean) < 100
    tables = stored.rows(lean.get("/v1/backup"))
    assert len(tables["blocks"]) == 1 and max(len(it["definition"]) for it in tables["zones"]) < 200
    lean.kill()
    assert lean.start().discover().names == [nqn("s7")] and peak_mib(lean) < 100


def test_a_block_is_stored_while_an_active_zone_has_it(zoned):
    def members(**query):
        return zoned.get("/v1/zoning/active/g", **query)["zones"][1]["members"]

    zoned.call("PUT", "/v1/zoning/aliases/all", {"members": HOSTS[:2]})
    zoned.activate("g", with_alias(3))
    zoned.activate("other", with_alias(1))
    first = members()
    zoned.call("POST", "/v1/zoning/aliases/all/members", HOSTS[2])
    zoned.call("POST", CONFIG + "g/activate")
    assert blocks(zoned) == 2 and len(members()) == 4
    zoned.call("DELETE", "/v1/zoning/active/other")
    zoned.stop()
    assert blocks(zoned.start()) == 1 and members(generation=1) == first
    zoned.call("POST", "/v1/zoning/active/g/rollback", {"configured": True}, force=True)
    assert members() == first and zoned.get("/v1/zoning/aliases/all")["members"] == first[:2]
    zoned.call("DELETE", "/v1/zoning/active/g")
    assert blocks(zoned) == 0


def test_the_quota_counts_members_and_a_full_database_can_shrink(lean):
    body = json.dumps(document(**{f"z{i}": HOSTS for i in range(100)})).encode()
    for group in range(30):
        answer = lean.request("PUT", f"{CONFIG}g{group}", body)
        if answer.status < 300:
            answer = lean.request("POST", f"{CONFIG}g{group}/activate")
        if answer.status >= 300:
            break
    assert "the Zoning database is full" in answer.body["detail"] and peak_mib(lean) < 400
    lean.call("DELETE", "/v1/zoning/active/g0")
    lean.call("DELETE", CONFIG + "g0")
    lean.call("PUT", CONFIG + "small", document(z=HOSTS))


def test_large_attributes_have_a_quota_of_their_own(lean):
    def register(first, size, task=0):
        return array.dim([nvme.entry(nqn(f"s{it}"), attributes=[nvme.attribute(0xFFFF, b"x" * size)])
                          for it in range(first, first + 2000)], task=task).status

    lean.configure(max_entries_per_entity=100000)
    array = lean.ddc()
    # Each of these is 6.7 MiB beyond the entries' own allowance.
    assert [register(2000 * it, 4000) == 0 for it in range(10)] == [True] * 9 + [False]
    assert register(20000, 400) == register(0, 400, task=1) == register(18000, 4000) == 0


def test_viewers_who_never_pause_hold_up_no_write(lean):
    def ask(path, query):
        while not closed.is_set():
            with contextlib.closing(lean.http()) as connection:
                connection.request("GET", f"{path}?stale=true{query}",
                                   headers={"Authorization": f"Bearer {lean.cluster.token}"})
                answered.append(connection.getresponse().read()[:1])

    lean.add(*(f"s{i}" for i in range(2000)))
    lean.activate("g", document(z=[*HOSTS, *(subsystem(nqn(f"s{i}")) for i in range(2000))]))
    closed, answered = threading.Event(), []
    threads = [threading.Thread(target=ask, args=it)
               for it in [("/v1/who-sees", f"&subsystem={nqn('s0')}"), ("/v1/plan", "")] * 4]
    for thread in threads:
        thread.start()
    try:
        for turn in range(5):
            wait_for(lambda: len(answered) > 4 * turn, "answers")
            lean.add(f"new{turn}")
    finally:
        closed.set()
        for thread in threads:
            thread.join()


def test_a_question_whose_client_has_gone_is_not_answered(lean):
    lean.add(*(f"s{i}" for i in range(5000)))
    request = f"GET /v1/plan?stale=true HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {lean.cluster.token}\r\n\r\n"
    with contextlib.ExitStack() as clients:
        for _ in range(60):
            clients.enter_context(socket.create_connection(lean.api)).sendall(request.encode())
        lean.get("/v1/settings")
    lean.get("/v1/plan")
    assert lean.metric('cdcd_http_responses_total{status="503"}') > 0


def test_a_clean_stop_leaves_no_long_work_to_repeat(zoned):
    zoned.call("PUT", "/v1/zoning/aliases/all", {"members": HOSTS[:10]})
    zoned.activate("g", with_alias(5000))
    zoned.call("POST", "/v1/zoning/aliases/all/members", HOSTS[10])
    zoned.call("POST", CONFIG + "g/activate")
    zoned.stop()
    snapshot, = (it for it in (zoned.dir / "raft").glob("snapshot-*") if it.suffix != ".meta")
    with contextlib.closing(sqlite3.connect(f"file:{snapshot}?immutable=1", uri=True)) as db:
        assert db.execute("SELECT generation FROM zonegroups WHERE active").fetchall() == [(2,)]


def test_long_work_makes_a_snapshot_due_however_short_its_entries_are(zoned):
    zoned.call("PUT", "/v1/zoning/aliases/all", {"members": HOSTS[:10]})
    zoned.activate("g", with_alias(5000))
    for member in HOSTS[10:40]:
        if zoned.metric("cdcd_snapshots_taken_total"):
            return
        zoned.call("POST", "/v1/zoning/aliases/all/members", member)
        zoned.call("POST", CONFIG + "g/activate")
    pytest.fail("no snapshot was taken")


def test_a_ddc_reads_an_active_group_with_its_aliases_members(zoned):
    with zoned.ddc() as ddc:
        zoned.call("PUT", "/v1/zoning/aliases/all", {"members": HOSTS[:20]})
        zoned.call("PUT", CONFIG + "g", with_alias(3), originator=ddc.nqn)
        zoned.call("POST", CONFIG + "g/activate", originator=ddc.nqn)
        whole = get(ddc, "g", 1000)[1]
    assert len(whole) == 256 + 3 * (128 + 21 * 256) and whole.count(bytes([10, 0, 0, 19])) == 3


@pytest.mark.parametrize("seed", range(2))
def test_a_difference_from_what_changed_is_that_of_the_whole_pages(zoned, seed):
    """With large and small zones, aliases, twins and second ports; and with more paths than are listed."""
    def pages():
        return {name: {(it.nqn, it.traddr) for it in zoned.discover(name).subsystems} for name in names}

    def some(items, most):
        return dice.sample(items, dice.randrange(most + 1))

    def edit():
        zone, kind = dice.choice([*zones, "own0"]), dice.randrange(5)
        if kind == 0:
            aliases["few"] = some(hosts, 3) + some(arrays, 3)
        elif kind == 1:
            zones[zone] = [it for it in zones[zone] if dice.random() < 0.97] + some(hosts, 1) + some(arrays, 2)
        elif kind == 2:
            ports.remove(dice.choice(ports))
        elif kind == 3:
            ports.append(port(f"s{dice.randrange(300)}", f"192.0.{turn + 3}.{dice.randrange(1, 255)}"))
        else:
            zones[zone] = [it for it in zones[zone] if "alias" not in it] + some([{"alias": it} for it in aliases], 2)

    dice, names = random.Random(seed), [nqn(f"h{i}") for i in range(6)]
    hosts = [host(it) for it in names]
    arrays = [subsystem(nqn(f"s{i}")) for i in range(300)] + [subsystem(ip=f"192.0.2.{i}") for i in range(1, 9)]
    ports = [port(f"s{i % 300}", f"192.0.2.{1 + i % 199}") for i in range(330)]
    aliases = {"few": hosts[:2], "many": arrays[100:200]}
    # These sort first, and use up the room for lists.
    crowd = [host(nqn(f"a{i}")) for i in range(260)]
    zones = {"shared": [*hosts[:5], *arrays[:220]], **{f"own{i}": [it, *some(arrays, 4)] for i, it in enumerate(hosts)}}
    before = pages()
    for turn in range(7):
        for _ in range(dice.randrange(1, 3)):
            edit()
        if turn == 6:
            zones["shared"] = [*hosts[:5], *dice.sample(arrays, 220)]
        crowded = {f"c{i}": [it, {"alias": "most"}, arrays[i]] for i, it in enumerate(crowd)} if turn == 6 else {}
        plan = {"aliases": [{"name": name, "members": members}
                            for name, members in {**aliases, "most": arrays[:220]}.items()], "subsystems": ports,
                "zonegroups": [{"name": "g", **document(**zones)}, {"name": "crowd", **document(**crowded)}]}
        preview = zoned.call("POST", "/v1/plan", plan, activate=True, prune=True, dry_run=True)["preview"]
        zoned.call("POST", "/v1/plan", plan, activate=True, prune=True, force=True, preview=preview["id"])
        after, crowd_pages = pages(), [it["nqn"] for it in crowd if crowded]
        gained = sum(len(after[it] - before[it]) for it in names)
        assert preview["paths_gained"] == gained + sum(len(zoned.discover(it).subsystems) for it in crowd_pages)
        for name in names:
            item = next((it for it in preview["hosts"] if it["nqn"] == name), {"lost": [], "loses_last_path_to": []})
            assert {(it["nqn"], it["traddr"]) for it in item["lost"]} == before[name] - after[name]
            assert set(item["loses_last_path_to"]) == {it[0] for it in before[name]} - {it[0] for it in after[name]}
        before = after
