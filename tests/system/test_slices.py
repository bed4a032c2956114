"""Hosts are served while a large ZoneGroup is activated: they get the old page or the new one, and can register."""
import itertools
from concurrent.futures import ThreadPoolExecutor

from support import nvme
from support.cluster import nqn
from support.zoning import document, host, subsystem

ZONES = 12000
EARLY = "cdcd_registrations_answered_early_total"


def fabric(second):
    """The second version takes h0 out of its zone, and changes every other zone's subsystem."""
    return document(**{f"z{i}": [host(nqn("spare" if second and i == 0 else f"h{i}")),
                                 subsystem(nqn("b" if second and i else "a"))] for i in range(ZONES)})


def test_hosts_that_come_during_an_activation_get_whole_pages_and_their_event(zoned):
    zoned.add("a", "b")
    zoned.activate("g", fabric(False))
    zoned.call("PUT", "/v1/zoning/config/g", fabric(True))
    waiting, seen = [zoned.host(nqn("h0")) for _ in range(300)], []
    for visitor in waiting:
        visitor.log()
    ddc, before = zoned.ddc(), zoned.metric(EARLY)
    with ThreadPoolExecutor() as pool:
        activation = pool.submit(zoned.call, "POST", "/v1/zoning/config/g/activate", force=True)
        while waiting and not activation.done():
            ddc.register(nvme.entry(nqn(f"unzoned{len(waiting)}")))
            visitor = waiting.pop()
            seen.append((visitor, visitor.log()))
            visitor.listen()
        activation.result()
    # Only during the activation are registrations answered early, and a page was read between any two.
    assert zoned.metric(EARLY) >= before + 2
    final = zoned.discover(nqn("h0"))
    assert final.names == [] and zoned.discover(nqn("h1")).names == [nqn("b")]
    for visitor, log in seen:
        if log != final:
            assert log.names == [nqn("a")] and log.genctr < final.genctr
            assert visitor.event()


def test_registrations_that_cannot_fail_do_not_wait_for_an_activation(zoned):
    def register_while(work):
        """Each DDC goes past its quota. It also tries an EID that the one before it has just taken."""
        for number in numbers:
            if work.done():
                return work.result()
            ddc, entries = zoned.ddc(nqn(f"d{number}")), [nvme.entry(nqn(f"s{number}-{i}")) for i in range(4)]
            ddc.register(entries[0], eid=f"e{number}")
            ddc.register(entries[1], eid=f"e{number}")
            expected.update({nqn(f"s{number}-0"), nqn(f"s{number}-1")})
            rival = zoned.ddc(nqn(f"rival{number}"))
            doomed.extend((link, link.submit(0x21, (0,), data=nvme.dim_data(entries[2:], f"e{number}")))
                          for link in (ddc, rival))

    numbers, expected, doomed = itertools.count(), set(), []
    # One to spare, since a registration that shares a log entry with the activation counts twice.
    zoned.configure(max_entries_per_entity=3)
    zoned.call("PUT", "/v1/zoning/config/g", fabric(False))
    with ThreadPoolExecutor() as pool:
        for options in ({"dry_run": True}, {}):
            before = zoned.metric(EARLY)
            register_while(pool.submit(zoned.call, "POST", "/v1/zoning/config/g/activate", **options))
            assert zoned.metric(EARLY) > before
    assert all(link.wait(cid).status for link, cid in doomed)
    assert {it["nqn"] for it in zoned.items("/v1/subsystems")} == expected


def test_a_host_that_was_answered_early_reads_its_own_registration(zoned):
    zoned.call("PUT", "/v1/zoning/config/g", fabric(False))
    reads = []
    with ThreadPoolExecutor() as pool:
        activation = pool.submit(zoned.call, "POST", "/v1/zoning/config/g/activate")
        while not activation.done() and len(reads) < 500:
            visitor = zoned.host(nqn(f"new{len(reads)}"))
            visitor.register_host()
            reads.append((visitor, visitor.submit(*visitor.log_arguments(0x71, 4096), read=4096)))
            visitor.must(0x18)
        activation.result()
    assert zoned.metric(EARLY)
    for visitor, cid in reads:
        page = visitor.wait(cid).data
        assert page[8] == 1 and visitor.nqn.encode() in page
