"""Logs 70h and 71h, their events, and NCC."""
import struct

from support import nvme
from support.cluster import nqn, wait_for

BOTH_EVENTS = 3 << 30


def test_entries_are_relayed_as_registered(node):
    fields = dict(treq=0x2E, portid=7, cntlid=0x1234, asqsz=64, tsas=b"\2" + bytes(254) + b"\x99")
    node.ddc().register(nvme.entry(nqn("a"), "2001:db8::5", "4421", **fields))
    host = node.host()
    assert host.get_log(0x70, 1024, 2048).data == nvme.entry(nqn("a"), "2001:db8::5", "4421",
                                                             **fields)
    own, = host.log().own
    assert (own.nqn, own.traddr, own.trsvcid, own.eflags) == (
        node.get("/v1/cluster")["nqn"], node.ip, "8009", nvme.DUPRETINFO | nvme.EPCSD)


def test_any_window_of_a_log_equals_that_part_of_the_whole(node):
    node.ddc().register(*(nvme.entry(nqn(f"s{i}"), attributes=[nvme.attribute(2, b"name" * i)]
                                     if i else []) for i in range(6)))
    host = node.host()
    for lsp in (0, 1):
        log = host.log(lsp=lsp)
        assert log.flags == lsp and len(log.entries) == 7
        whole = host.get_log(0x70, log.length + 4096, lsp=lsp).data
        assert whole[log.length:] == bytes(4096)
        for offset in range(0, log.length, 436):
            for length in (4, 20, 1028, 3000):
                assert host.get_log(0x70, length, offset, lsp).data == \
                    whole[offset:offset + length]
        for index, entry in enumerate(log.entries, 1):
            assert nvme.text(host.get_log(0x70, 1024, index, lsp, index=True).data[256:]) == \
                entry.nqn
        assert host.get_log(0x70, 24, 0, lsp, index=True).data == whole[:24]
        for offset, index in [(2, False), (log.length + 4, False), (1 << 63, False), (8, True)]:
            assert host.get_log(0x70, 4, offset, lsp, index).status == nvme.INVALID_FIELD
    assert log.entries[3].attributes == [(2, b"namename")]
    assert host.log(lsp=2).flags == 0


def test_a_change_between_pieces_does_not_tear_the_page(node):
    first = node.add("a", "b", "c")[0]
    host = node.host().listen()
    header = host.get_log(0x70, 1024).data
    node.call("DELETE", f"/v1/subsystems/{first['id']}", force=True)
    old = nvme.parse_log(header + host.get_log(0x70, 4096, 1024).data)
    assert old.names == [nqn("a"), nqn("b"), nqn("c")]
    assert host.event() == nvme.DISCOVERY_EVENT
    new = host.log()
    assert new.names == [nqn("b"), nqn("c")] and new.genctr > old.genctr


def test_an_event_is_masked_until_the_log_is_read(node):
    host = node.host().listen()
    node.add("a")
    assert host.event() == nvme.DISCOVERY_EVENT
    node.add("b")
    assert not host.has_event()
    assert len(host.log(rae=True).subsystems) == 2
    assert not host.has_event()
    node.add("c")
    assert host.event() == nvme.DISCOVERY_EVENT


def test_an_event_waits_for_its_request_and_its_feature_bit(node):
    host = node.host()
    host.log()
    node.add("a")
    host.listen(mask=0)
    assert not host.has_event()
    host.must(0x09, (0x0B, 1 << 31))
    assert host.event() == nvme.DISCOVERY_EVENT


def test_the_host_log_and_its_event(node):
    ddc = node.ddc().listen(BOTH_EVENTS)
    empty = ddc.log(0x71)
    assert (empty.entries, empty.length) == ([], 1024)
    node.host().register_host(attributes=[nvme.attribute(1, nvme.HOSTID),
                                          nvme.attribute(2, b"db-1")])
    assert ddc.event() == nvme.HOST_EVENT
    log = ddc.log(0x71)
    entry, = log.entries
    assert (entry.nqn, entry.traddr, entry.eflags) == (nvme.HOST, "127.0.0.1", 0)
    assert entry.attributes == [(1, nvme.HOSTID), (2, b"db-1")]
    assert log.genctr > empty.genctr
    assert ddc.get_log(0x71, 256, 1, index=True).data == nvme.field(b"\3\1", 256)


def test_only_named_nqns_may_bypass_zoning(zoned):
    zoned.add("a")
    zoned.host().register_host()
    ddc = zoned.ddc().listen(BOTH_EVENTS)
    assert [(log.flags, log.names) for log in (ddc.log(lsp=4), ddc.log(0x71, lsp=1))] == [(0, [])] * 2
    zoned.configure(all_subsystems_nqns=[nvme.DDC], all_hosts_nqns=[nvme.DDC])
    assert {ddc.event(), ddc.event()} == {nvme.DISCOVERY_EVENT, nvme.HOST_EVENT}
    assert struct.unpack("<2I", ddc.get_log(0, 8, 4 * 0x70).data) == (0x50003, 0x10003)
    assert ddc.log().names == []
    assert [(log.flags, log.names) for log in (ddc.log(lsp=4), ddc.log(0x71, lsp=1))] == [
        (4, [nqn("a")]), (1, [nvme.HOST])]
    zoned.add("b")
    assert ddc.event() == nvme.DISCOVERY_EVENT


def test_own_entries_can_be_hidden(node):
    before = node.discover()
    node.configure(list_own_entries=False)
    after = node.discover()
    assert before.own and after.entries == [] and after.genctr > before.genctr


def flags_of(node):
    return [entry.eflags for entry in node.discover().subsystems]


def test_ncc_follows_the_ddc_and_entries_are_purged_only_if_asked(node):
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=1)
    node.add("static")
    with node.ddc() as ddc:
        ddc.register(nvme.entry(nqn("a")))
    host = node.host().listen()
    assert host.event() == nvme.DISCOVERY_EVENT
    assert flags_of(node) == [0, nvme.NCC]
    with node.ddc():
        wait_for(lambda: flags_of(node) == [0, 0])
    node.configure(purge_after_seconds=1)
    wait_for(lambda: node.discover().names == [nqn("static")])


def test_an_entry_that_two_ddcs_describe_appears_once(node):
    node.configure(ncc_shown_to="everyone", foreign_paths="publish", presence_grace_seconds=1)
    first, second = node.ddc(nqn("first")), node.ddc(nqn("second"))
    for ddc in first, second:
        ddc.register(nvme.entry(nqn("a")))
    first.close()
    wait_for(lambda: node.items("/v1/subsystems")[0]["ncc"])
    assert flags_of(node) == [0]
    second.dim([nvme.entry(nqn("a"))], task=1)
    assert flags_of(node) == [nvme.NCC]


def hosts_of(node):
    return {(host["nqn"], host["traddr"], host["source"]) for host in node.items("/v1/hosts")}


def test_hosts_that_only_connect_are_implicit_until_they_register(node):
    node.ddc()
    node.discover(source="127.0.0.8")
    clone = node.host(source="127.0.0.9")
    wait_for(lambda: hosts_of(node) == {(nvme.HOST, "127.0.0.8", "implicit"),
                                        (nvme.HOST, "127.0.0.9", "implicit")})
    clone.register_host()
    assert hosts_of(node) == {(nvme.HOST, "127.0.0.8", "implicit"),
                              (nvme.HOST, "127.0.0.9", "host")}


def test_implicit_hosts_are_capped_and_age_out(node):
    node.configure(max_implicit_hosts=3)
    stays = node.host(nqn("stays"))
    wait_for(lambda: hosts_of(node))
    for i in range(10):
        node.discover(nqn(f"h{i}"))
    wait_for(lambda: len(hosts_of(node)) == 3)
    node.configure(implicit_host_ttl_seconds=1, presence_grace_seconds=1)
    wait_for(lambda: hosts_of(node) == {(stays.nqn, "127.0.0.1", "implicit")})


def test_repeated_visits_write_nothing(node):
    node.discover()
    wait_for(lambda: hosts_of(node))
    node.configure(max_host_entries=5)  # makes the node report what it has
    revision = node.metric("cdcd_revision")
    for _ in range(20):
        node.discover()
    node.configure(max_host_entries=6)
    # On a busy machine a visit can last long enough to be reported, but not most of them.
    assert node.metric("cdcd_revision") - revision < 10
