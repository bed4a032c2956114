"""Pulling from DDCs that are awkward, as real ones are."""
import time

import pytest

from support import nvme
from support.auth import new_key
from support.cluster import nqn, wait_for
from support.nvme import NCC, entry
from support.peers import Ceph, OldNvmet, Spdk

A, B, C = map(nqn, "abc")
INVALID_HOST = 0x184


def names(count):
    return [nqn(f"s{i:04}") for i in range(count)]


def wait_names(node, wanted, timeout=8):
    """Sooner than a command's deadline or the default poll could bring it about."""
    wait_for(lambda: node.discover().names == wanted, f"{len(wanted)} names", timeout)


def wait_pulls(node, more):
    goal = node.metric("cdcd_pulls_total") + more
    wait_for(lambda: node.metric("cdcd_pulls_total") >= goal, "more pulls")


def change_and_wait(node, ddc, wanted):
    before = node.metric("cdcd_pulls_total")
    ddc.change(map(entry, wanted))
    wait_for(lambda: node.metric("cdcd_pulls_total") > before, "a pull")


def test_ceph_is_pulled_and_followed(node, make_ddc):
    ddc = make_ddc(node, [entry(A)], kind=Ceph)
    node.pull(ddc)
    wait_names(node, [A])
    for wanted in ([A, B], [B, C]):
        node.wait_ddc(state="connected")
        ddc.change(map(entry, wanted))
        wait_names(node, wanted)
    node.wait_ddc(state="connected", last_error=None, quirks=["no_supported_logs", "log_per_connection"])
    assert "no_supported_logs" in node.ctl("ddc", "show", 1)
    node.ctl("ddc", "remove", 1, "--force")
    wait_for(lambda: len(ddc.freed) == len(ddc.connections), "every connection to be shut down")


def test_ceph_allows_the_cdc_without_an_event(node, make_ddc):
    ddc = make_ddc(node, kind=Ceph)
    node.wait_ddc(node.pull(ddc, poll_seconds=1), state="connected")
    failures = node.metric("cdcd_pull_failures_total")
    for wanted in ([A], [A, B]):
        ddc.entries = [*map(entry, wanted)]
        wait_names(node, wanted)
    assert node.metric("cdcd_pull_failures_total") == failures


@pytest.mark.parametrize("step", [0, 1])
def test_a_change_without_an_event_is_found(node, make_ddc, step):
    ddc = make_ddc(node, [entry(A)])
    node.wait_ddc(node.pull(ddc, poll_seconds=1), state="connected")
    ddc.entries, ddc.genctr = [entry(A), entry(B)], ddc.genctr + step
    wait_names(node, [A, B])
    wait_pulls(node, 2)
    assert len(ddc.connections) <= 2, "a DDC that shows no fault keeps its connection"


def test_a_pull_without_a_change_writes_nothing(node, make_ddc):
    def state():
        return node.metric("cdcd_commit_duration_seconds_count"), host.log()

    ddc = make_ddc(node, [entry(A), entry(B), entry(B, portid=9)])
    host = node.host().listen()
    wait_for(lambda: node.items("/v1/hosts"))
    node.wait_ddc(node.pull(ddc, poll_seconds=1), state="connected")
    assert host.event()
    # By then a new leader has made its own first writes.
    wait_pulls(node, 2)
    before = state()
    ddc.entries = ddc.entries[1:] + ddc.entries[:1]
    wait_pulls(node, 2)
    ddc.connections[-1].reset()
    wait_pulls(node, 2)
    assert state() == before and not host.has_event()


def test_spdks_short_authentication_messages(node, make_ddc):
    key, theirs = new_key(), new_key()
    node.call("PUT", f"/v1/credentials/{nvme.DDC}", {"dhchap_key": key, "dhchap_ctrl_key": theirs})
    ddc = make_ddc(node, [entry(A)], kind=Spdk, keys=(key, theirs))
    node.pull(ddc, nqn=nvme.DDC)
    wait_names(node, [A])
    assert A in node.ctl("discover", ddc.ip, "--dhchap-secret", key, "--dhchap-ctrl-secret", theirs)


@pytest.mark.parametrize("count", [1, 3, 300])
def test_a_ddc_that_ignores_offsets_is_read_whole(node, make_ddc, count):
    ddc, host = make_ddc(node, map(entry, names(count)), kind=OldNvmet), node.host().listen()
    node.pull(ddc)
    assert host.event() and host.log().names == names(count)
    assert "no_offsets" in node.wait_ddc(state="connected", last_error=None)["quirks"]
    assert names(count)[-1] in node.ctl("discover", ddc.ip)


def test_a_ddc_that_refuses_offsets_gives_all_or_nothing(node, make_ddc):
    def refuse(connection, command):
        if command.name == "log" and command.dwords[2]:
            connection.complete(command, nvme.INVALID_FIELD)
            return True

    ddc = make_ddc(node, map(entry, names(31)), fault=refuse)
    node.pull(ddc)
    wait_names(node, names(31))
    ddc.change(map(entry, names(32)))
    node.wait_ddc(last_error="one transfer", entries=31)


@pytest.mark.parametrize("basic", [0, 1, 99])
def test_a_log_of_mixed_entries_is_read_as_basic_ones(node, make_ddc, basic):
    label = [nvme.attribute(2, b"rack")]
    node.pull(make_ddc(node, [entry(name, attributes=None if i == basic else label)
                              for i, name in enumerate(names(100))], extended=True))
    wait_names(node, names(100))
    node.wait_ddc(last_error=None, quirks=["no_extended_entries"])


@pytest.mark.parametrize("status,times", [(INVALID_HOST, 1), (INVALID_HOST, 3), (nvme.BAD_CONNECT, 1),
                                          (nvme.BAD_CONNECT, 2)])
def test_refused_connects_do_not_end_the_events(node, make_ddc, status, times):
    def refuse(connection, command):
        if command.name == "connect" and len(ddc.connections) <= times:
            connection.complete(command, status)
            return True

    ddc = make_ddc(node, [entry(A)], fault=refuse)
    node.pull(ddc, poll_seconds=1 if times == 2 else 3600)
    node.wait_ddc(state="connected", entries=1, quirks=[])
    wait_for(lambda: ddc.commands("aer"))


@pytest.mark.parametrize("seconds,half_seconds", [(1.5, 30), (60, 2)])
def test_a_controller_has_the_time_that_it_asks_for_to_become_ready(node, make_ddc, seconds, half_seconds):
    enabled = {}

    def slowly(connection, command):
        if command.name == "get":
            waited = time.monotonic() - enabled.setdefault(connection, time.monotonic())
            connection.complete(command, result=int(waited > seconds) if command.dwords[1]
                                else half_seconds << 24 | 0x7F)
            return True

    ddc = make_ddc(node, [entry(A)], fault=slowly)
    node.pull(ddc)
    if seconds < half_seconds / 2:
        wait_names(node, [A])
        assert len(ddc.connections) == 1 and len(ddc.commands("get")) < 50
    else:
        node.wait_ddc(last_error="did not become ready")


UNBEARABLE = {
    "no_supported_logs": lambda it: it.name == "log" and it.dwords[0] & 0xFF == 0,
    "no_request_events": lambda it: it.name == "features" and it.dwords[1] & 1 << 28,
    "no_events": lambda it: it.name == "features",
    "no_log_options": lambda it: it.name == "log" and it.dwords[0] >> 8 & 0x7F,
}


@pytest.mark.parametrize("quirk", UNBEARABLE)
def test_what_makes_a_ddc_hang_up_is_left_out_until_it_is_mended(node, make_ddc, quirk):
    def hang_up(_, command):
        if UNBEARABLE[quirk](command):
            raise ConnectionAbortedError

    ddc = make_ddc(node, [entry(A)], fault=hang_up)
    node.pull(ddc, poll_seconds=1)
    wait_names(node, [A])
    wait_for(lambda: quirk in node.get("/v1/ddcs/1")["quirks"])
    ddc.fault, seen = None, len(ddc.seen)
    wait_for(lambda: any(map(UNBEARABLE[quirk], ddc.seen[seen:])), "another try")
    node.wait_ddc(state="connected", quirks=[], last_error=None)


def test_a_target_that_stops_and_starts_withdraws_nothing(node, make_ddc):
    """As Linux's does: its subsystems go, and come, one at a time while the port is open."""
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=4)
    ddc = make_ddc(node, map(entry, names(20)))
    node.wait_ddc(node.pull(ddc), state="connected")
    host = node.host().listen()
    for left in range(19, 0, -1):
        change_and_wait(node, ddc, names(left))
    ddc.close()
    assert host.event() and [it.eflags & NCC for it in host.log().subsystems] == [NCC] * 20

    ddc = make_ddc(node, [entry(names(1)[0])])
    node.wait_ddc(state="connected", held_removals=19)
    for there in range(2, 21):
        assert not host.has_event()
        change_and_wait(node, ddc, names(there))
    assert host.event() and [it.eflags & NCC for it in host.log().subsystems] == [0] * 20
    node.wait_ddc(held_removals=0)


def test_a_starting_target_has_longer_than_a_running_one(node, make_ddc):
    def time_to_lose(wanted, change):
        started = time.monotonic()
        change(map(entry, wanted))
        wait_names(node, wanted, timeout=20)
        return time.monotonic() - started

    def restart(entries):
        ddc.entries = [*entries]
        ddc.connections[-1].reset()

    node.configure(presence_grace_seconds=4)
    ddc = make_ddc(node, map(entry, [A, B, C]))
    node.wait_ddc(node.pull(ddc), state="connected")
    assert time_to_lose([A, B], restart) > 3.9
    node.configure(presence_grace_seconds=3600)
    assert time_to_lose([A], ddc.change) > 1.9


def test_a_removal_at_a_polled_ddc_does_not_wait_for_another_poll(node, make_ddc):
    ddc = make_ddc(node, [entry(A), entry(B)], persistent=False)
    node.wait_ddc(node.pull(ddc), state="polling", entries=2)
    ddc.entries = [entry(A)]
    node.pull(ddc)
    node.wait_ddc(held_removals=1, entries=2)
    wait_names(node, [A])
