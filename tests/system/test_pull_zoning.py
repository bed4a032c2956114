"""What a pull model DDC asks for through log 73h (TP8016), and the hosts that it is told of."""
import struct
import time

import pytest

from support import nvme, zoning
from support.cluster import nqn, wait_for
from support.ddc import AAZ, BAD_ORIGINATOR, CHANGED, DONE, GAZ, LOCKED, LOG, NOT_FOUND
from support.nvme import DDC, HOST, entry
from support.zoning import document, group, host, pair, subsystem

A, B, OTHER = nqn("a"), nqn("b"), nqn("other")
SMALL = group(DDC, "g", [pair("z", HOST, A)])
LARGE = group(DDC, "g", [pair(f"z{i}", HOST, B) for i in range(300)])
LOCK, OWN = "/v1/zoning/locks/g", {"originator": DDC}


@pytest.fixture
def ddc(zoned, make_ddc):
    made = make_ddc(zoned, [entry(A), entry(B)])
    zoned.wait_ddc(zoned.pull(made, data_digest=True), state="connected")
    return made


def test_add_get_and_remove(zoned, ddc):
    assert ddc.get_group("g")[0] == ddc.remove_group("g") == NOT_FOUND
    assert ddc.add_group("g", SMALL, piece=100) == DONE and zoned.discover().names == [A]
    assert ddc.add_group("g", LARGE) == DONE and zoned.discover().names == [B]
    assert ddc.get_group("g") == (DONE, LARGE) and zoning.get(zoned.ddc(), "g") == (2, LARGE)
    assert ddc.remove_group("g") == DONE and zoned.discover().names == []
    assert zoned.items("/v1/audit")[-1]["actor"] == "nvme:" + DDC


def test_a_group_that_changes_between_fragments(zoned, ddc):
    ddc.add_group("g", LARGE)
    assert ddc.get_group("g", lambda: zoning.add(zoned.ddc(), "g", SMALL))[0] == CHANGED


def test_locks_are_shared_with_administrators(zoned, ddc):
    def try_lock():
        assert zoned.request("POST", LOCK, {}, **OWN).status == 423

    assert ddc.add_group("g", SMALL, piece=400, between=try_lock) == DONE
    zoned.call("POST", LOCK, {}, **OWN)
    assert ddc.get_group("g")[0] == ddc.add_group("g", LARGE) == ddc.remove_group("g") == LOCKED
    zoned.call("DELETE", LOCK, force=True, **OWN)
    assert ddc.add_group("g", LARGE, between=lambda: zoned.call("DELETE", LOCK, force=True, **OWN)) == LOCKED
    assert ddc.get_group("g") == (DONE, SMALL)


def test_an_unfinished_or_malformed_add_changes_nothing(zoned, ddc):
    assert ddc.add_group("g", SMALL[:-8]) == NOT_FOUND
    ddc.ask_zoning(AAZ, "g")
    ddc.take("fzr")
    assert zoned.get(LOCK, **OWN)["ttl_seconds"] == 30
    ddc.connections[-1].reset()
    wait_for(lambda: zoned.items("/v1/zoning/locks") == [])
    assert zoned.items("/v1/zoning/active") == []


def test_originators(zoned, ddc, make_ddc):
    assert {ddc.get_group("g", originator=OTHER)[0], ddc.add_group("g", SMALL, originator=OTHER),
            ddc.remove_group("g", originator=OTHER)} == {BAD_ORIGINATOR}
    nameless = make_ddc(zoned, number=51, nqn=nvme.WELL_KNOWN)
    zoned.wait_ddc(zoned.pull(nameless), state="connected")
    assert nameless.add_group("g", group(nvme.WELL_KNOWN, "g", [])) == BAD_ORIGINATOR


@pytest.mark.parametrize("request_", [(GAZ, bytes(4) + nvme.field(DDC, 224) + nvme.field("g", 30)),
                                      (LOG, b"\x70\0\0\0")], ids=["zoning", "log"])
def test_requests_are_ignored_with_zoning_off(zoned, ddc, request_):
    zoned.configure(zoning_enabled=False)
    reads = len(ddc.commands("log"))
    ddc.ask(*request_)
    wait_for(lambda: len(ddc.commands("log")) > reads and zoned.sync())
    ddc.connections[-1].notify(nvme.DISCOVERY_EVENT)
    wait_for(lambda: len(ddc.commands("log")) > reads + 1)
    assert ddc.taken.empty()


def test_logs_are_sent_and_resent(zoned, ddc):
    names = [nqn(f"h{i:02}") for i in range(40)]
    for name in [*names, OTHER]:
        zoned.host(name).register_host()
    zoned.activate("g", document(z=[*map(host, names), subsystem(A)], own=[host(DDC), subsystem(B)]))
    ddc.ask(LOG, b"\x70\0\0\0")
    assert ddc.receive_log(0x70)[1].names == [B]
    ddc.ask(LOG, b"\x72\0\0\0")
    assert ddc.receive_log(0x72)[1].entries == []
    ddc.ask(LOG, b"\x05\0\0\0")
    assert ddc.receive_log(0x05)[0] == 2
    ddc.ask(LOG, b"\x71\0\0\0")
    assert ddc.receive_log(0x71, updates=True)[1].names == names
    zoned.activate("g", document(z=[host(OTHER), subsystem(A)]), force=True)
    assert ddc.receive_log(0x71)[1].names == [OTHER]
    zoned.activate("g", document(z=[host(names[0]), subsystem(A)]), force=True)
    assert ddc.remove_group("none") == NOT_FOUND, "nothing is resent without LPUR"


def test_a_wish_for_updates_outlives_the_connection(zoned, ddc):
    zoned.host().register_host()
    ddc.ask(LOG, b"\x71\0\0\0")
    assert ddc.receive_log(0x71, updates=True)[1].names == []
    assert ddc.remove_group("none") == NOT_FOUND
    ddc.connections[-1].reset()
    wait_for(lambda: len(ddc.connections) == 2)
    zoned.activate("g", document(z=[host(HOST), subsystem(A)]))
    # Nor does an SDLP that was cut off end it.
    ddc.take("sdlp")
    ddc.connections[-1].reset()
    assert ddc.receive_log(0x71)[1].names == [HOST]


def test_a_wish_for_updates_outlives_the_owner(zoned, ddc):
    ddc.ask(LOG, b"\x71\0\0\0")
    assert ddc.receive_log(0x71, updates=True)[1].names == []
    assert ddc.remove_group("none") == NOT_FOUND
    zoned.stop()
    zoned.start().host().register_host()
    zoned.activate("g", document(z=[host(HOST), subsystem(A)]))
    assert any(ddc.receive_log(0x71, updates=True)[1].names == [HOST] for _ in range(3))


def test_a_ddc_that_hangs_up_on_updates_is_dialled_ever_less_often(zoned, ddc):
    def hang_up(_, command):
        if command.name == "sdlp":
            times.append(time.monotonic())
            raise ConnectionAbortedError

    times = []
    zoned.host().register_host()
    ddc.ask(LOG, b"\x71\0\0\0")
    ddc.receive_log(0x71, updates=True)
    ddc.fault = hang_up
    zoned.activate("g", document(z=[host(HOST), subsystem(A)]))
    wait_for(lambda: len(times) >= 5)
    assert times[4] - times[3] > 0.9


def test_a_fragment_need_not_fill_the_transfer(zoned, ddc):
    for missing, status in ((4, NOT_FOUND), (0, DONE)):
        ddc.ask_zoning(AAZ, "g")
        ddc.take("fzr")[1](result=1 << 31,
                           data=struct.pack("<B7xI4x", 9, len(SMALL)) + SMALL[:len(SMALL) - missing])
        assert ddc.status(*ddc.take("fzs"), 0xA) == status
    assert zoned.discover().names == [A]


def test_zoned_hosts_are_registered_with_the_ddc(zoned, ddc):
    def told():
        command, complete = ddc.take("dim")
        count, _, etype = struct.unpack_from("<QHH", command.data, 8)
        complete()
        assert etype == 3
        return command.dwords[0], [it.nqn for it in nvme.parse_entries(command.data[1024:], count, True)]

    for name in (HOST, OTHER):
        zoned.host(name).register_host()
    zoned.activate("g", document(z=[host(HOST), subsystem(A)]))
    zoned.pull(ddc, register_hosts=True)
    assert told() == (0, [HOST])
    zoned.activate("g", document(z=[host(OTHER), subsystem(A)]), force=True)
    assert [told(), told()] == [(1, [HOST]), (0, [OTHER])]
