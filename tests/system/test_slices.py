"""Hosts are served while a large ZoneGroup is activated, and get the old page or the new one."""
from concurrent.futures import ThreadPoolExecutor

from support.cluster import nqn
from support.zoning import document, host, subsystem

ZONES = 12000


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
    with ThreadPoolExecutor() as pool:
        activation = pool.submit(zoned.call, "POST", "/v1/zoning/config/g/activate", force=True)
        while waiting and not activation.done():
            visitor = waiting.pop()
            seen.append((visitor, visitor.log()))
            visitor.listen()
        activation.result()
    final = zoned.discover(nqn("h0"))
    assert final.names == [] and zoned.discover(nqn("h1")).names == [nqn("b")]
    for visitor, log in seen:
        if log != final:
            assert log.names == [nqn("a")] and log.genctr < final.genctr
            assert visitor.event()
