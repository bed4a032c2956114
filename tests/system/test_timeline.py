"""This host lost its disks at 02:10: one command says why."""
import random

import pytest

from support import auth, nvme
from support.changes import HOSTS, SUBSYSTEMS, Changes, is_guardable, send
from support.cluster import nqn, wait_for
from support.enforcement import A, ENFORCE, WEB, enforced, wait_hosts, zone
from support.nvme import HOST, entry
from support.operations import frozen
from support.zoning import document, host, subsystem

FLASH = nqn("flash")


def story(node, name=HOST, **query):
    return [(it["kind"], it["cause"]) for it in node.items("/v1/timeline", host=name, **query)]


def last_word(node, kind, name=HOST):
    """Waits until cdcctl shows that kind, and gives its last such line."""
    def lines():
        return [it for it in node.ctl("timeline", name, "--since", "1h").splitlines() if it.split()[2] == kind]

    return wait_for(lines, kind)[-1]


def zone_flash(node):
    node.activate("g", document(z=[host(HOST), subsystem(FLASH)]))


def test_all_nodes_tell_one_story(zoned_cluster):
    first, second, third = zoned_cluster
    first.add("flash")
    with first.host(source="127.0.0.9").listen() as link:
        zone_flash(second)
        link.event()
        genctr = link.log().genctr
        link.log()
    wait_for(lambda: ("disconnected", "closed") in story(third))
    second.host()
    items = third.items("/v1/timeline", host=HOST)
    assert [(it["kind"], it["node"]) for it in items] == [
        ("connected", "n1"), ("gained", None), ("event", "n1"), ("read", "n1"), ("disconnected", "n1"),
        ("connected", "n2")]
    assert items[0]["ip"] == "127.0.0.9" and items[3]["genctr"] == items[2]["genctr"] == genctr
    assert first.get(f"/v1/audit/{items[1]['record']}")["action"] == "zonegroup.activate"
    assert first.items("/v1/timeline", host=HOST, limit=1) == items
    assert first.items("/v1/timeline", host=HOST, limit=2, order="desc") == items[::-1]
    assert first.items("/v1/timeline", host=HOST, since=items[1]["time"], until=items[5]["time"]) == [
        it for it in items if items[1]["time"] <= it["time"] < items[5]["time"]]
    assert [(it["kind"], it.get("host")) for it in first.items("/v1/timeline", subsystem=FLASH)] == [
        ("gained", None), ("gained", HOST)]
    connection, = first.items("/v1/connections")
    assert connection["connected_since"] <= items[5]["time"] and connection["last_seen"] >= items[4]["time"]
    wait_for(lambda: [bool(it["connected_since"]) for it in first.items("/v1/hosts") if it["last_seen"]]
             in ([False, True], [True, False]))
    assert first.ctl("timeline", "nobody", check=False).returncode == 5


def test_unzoned(zoned):
    zoned.add("flash")
    zone_flash(zoned)
    zoned.ctl("deactivate", "g", "--force", "--comment", "CHG-9")
    assert f"{FLASH} at 192.0.2.50 port 4420: it was unzoned (zonegroup.deactivate g by admin: CHG-9)" in last_word(
        zoned, "lost")


@pytest.mark.parametrize("pulled", [False, True])
def test_withdrawn(zoned, make_ddc, pulled):
    zone_flash(zoned)
    if pulled:
        ddc = make_ddc(zoned, [entry(FLASH)])
        zoned.pull(ddc)
        zoned.wait_ddc(entries=1)
        ddc.change([])
    else:
        ddc = zoned.ddc()
        ddc.register(entry(FLASH))
        ddc.dim([entry(FLASH)], task=1)
    assert "withdrawn by its array" in last_word(zoned, "lost")
    assert story(zoned) == [("gained", "registered"), ("lost", "withdrawn")]


def test_purged(zoned):
    zoned.configure(presence_grace_seconds=1, purge_after_seconds=2)
    zone_flash(zoned)
    with zoned.ddc() as ddc:
        ddc.register(entry(FLASH))
    assert "purged" in last_word(zoned, "lost")
    assert story(zoned) == [("gained", "registered"), ("event", "ncc_set"), ("lost", "purged")]


def test_held(zoned):
    zone_flash(zoned)
    zoned.ddc().register(entry(FLASH))
    zoned.ddc(nqn("stranger"), source="127.0.0.9").register(entry(FLASH, "192.0.2.66"))
    assert "192.0.2.66 port 4420: the path is held" in last_word(zoned, "refused")
    zoned.approve(nqn("stranger"))
    zoned.call("DELETE", f"/v1/registrants/{nqn('stranger')}/approve")
    assert story(zoned) == [("gained", "registered"), ("refused", "held"), ("gained", "approved"), ("lost", "held")]


def test_keep_alive_expired(zoned):
    zoned.host(kato=1000)
    assert "keep-alive expired" in last_word(zoned, "disconnected")


def test_its_node_died(zoned_cluster):
    first, _, third = zoned_cluster
    third.host()
    wait_for(lambda: [it for it in first.items("/v1/hosts") if it["connected_since"]])
    wait_for(lambda: HOST.encode() in (third.dir / "timeline").read_bytes())
    third.kill()
    assert "its node died" in last_word(first, "disconnected")
    assert first.get("/v1/timeline", host=HOST)["unreachable_nodes"] == ["n3"]
    assert "no answer from n3" in first.ctl("timeline", HOST, check=False).stderr
    assert [it["node"] for it in first.items("/v1/timeline", host=HOST)] == ["n3"]
    third.start().host()
    third.stop()
    third.start()
    wait_for(lambda: story(first) == [("connected", "accepted"), ("disconnected", "node_died"),
                                      ("connected", "accepted"), ("disconnected", "node_stopped")])


def test_its_node_was_frozen(zoned):
    link = zoned.host(kato=1000)
    with frozen(zoned):
        link.sock.settimeout(1.5)
        with pytest.raises(TimeoutError):
            link.command(0x18)
        link.sock.shutdown(1)
    assert "frozen" in last_word(zoned, "disconnected")


def test_a_missing_key(zoned):
    zoned.configure(require_authentication="everyone")
    with pytest.raises(nvme.Refused):
        zoned.host()
    assert "it has no key" in last_word(zoned, "refused")
    zoned.call("PUT", f"/v1/credentials/{HOST}", {"dhchap_key": auth.new_key()})
    with zoned.dial() as link:
        link.initialize().connect()
    wait_for(lambda: "is missing on the host" in last_word(zoned, "refused"))
    with zoned.dial() as link, pytest.raises(auth.Failure):
        link.initialize().connect()
        auth.authenticate(link, auth.new_key())
    assert story(zoned) == [("refused", it) for it in ("no_key", "key_unused", "authentication_failed")]


def test_refused_by_the_agent(zoned, make_agent):
    agent = make_agent([zoned], *ENFORCE, "--adopt")
    agent.target.export(A)
    agent.target.allow(A, HOST, "first")
    zone(zoned, a=[HOST, WEB])
    agent.start()
    assert f"{A}: it is refused by the agent: the subsystem's hosts have keys" in last_word(zoned, "refused", WEB)
    enforced(agent, a=[])
    wait_hosts(agent, [])
    assert "refused by the agent: the target no longer allows it" in last_word(zoned, "refused")


def test_a_host_that_polls_pushes_out_neither_anothers_events_nor_its_own_troubles(zoned):
    zoned.discover(WEB)
    with zoned.dial() as link:
        assert link.initialize().connect(qid=1).status
    for _ in range(400):
        zoned.discover()
    zoned.stop()
    page = zoned.start().get("/v1/timeline", host=HOST, limit=10000)
    assert page["items"][0]["cause"] == "invalid" and 500 < len(page["items"]) <= 1024
    assert [it["node"] for it in page["gaps"]] == ["n1"]
    assert len(story(zoned, WEB)) == 3 and not zoned.get("/v1/timeline", host=WEB)["gaps"]


@pytest.mark.long
def test_the_file_is_written_anew_when_it_has_grown_and_keeps_what_it_had(zoned):
    def has_shrunk():
        sizes.append((zoned.dir / "timeline").stat().st_size)
        for _ in range(100):
            zoned.discover(nqn("x" * 199))
        return sizes[-1] < max(sizes)

    sizes = []
    zoned.discover(WEB)
    wait_for(has_shrunk, "a copy", 300)
    zoned.kill()
    assert max(sizes) < 6 << 20 and len(story(zoned.start(), WEB)) == 3


@pytest.mark.parametrize("seed", range(3))
def test_gains_and_losses_add_up_to_the_pages_that_hosts_read(zoned, seed):
    """Administrators' changes, whose paths are stored, between an array's, whose paths are worked out."""
    def pages():
        return {name: {(it.nqn, it.traddr) for it in zoned.discover(name, ip).subsystems} for name, ip in HOSTS}

    dice, changes, ddc = random.Random(seed), Changes(seed, zoned, undo=True), zoned.approve(nvme.DDC).ddc()
    before, expected = pages(), []
    for _ in range(120):
        if dice.random() < 0.4:
            ddc.dim([entry(nqn(dice.choice(SUBSYSTEMS)), f"192.0.2.{dice.randrange(50, 53)}")],
                    dice.randrange(2))
        else:
            change = changes.next()
            # Fabrics are judged as they are today.
            if "fabrics" not in str(change):
                send(zoned, change, **{"force": True} if is_guardable(change) else {})
        after = pages()
        expected.append({(name, kind, *path) for name in after for kind, paths in (
            ("gained", after[name] - before[name]), ("lost", before[name] - after[name])) for path in paths})
        before = after
    records = {}
    for name in before:
        for it in zoned.items("/v1/timeline", host=name):
            if it["kind"] in ("gained", "lost"):
                records.setdefault(it["record"], set()).add((name, it["kind"], it["subsystem"], it["traddr"]))
    assert [records[it] for it in sorted(records)] == [it for it in expected if it] != []
