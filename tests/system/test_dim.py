"""Discovery Information Management."""
import struct

from support import nvme
from support.cluster import nqn
from support.nvme import attribute, entry, host_entry

A, B = nqn("a"), nqn("b")
DEREGISTER, UPDATE = 1, 2


def paths(host):
    return [(it.nqn, it.traddr, it.portid) for it in host.log().subsystems]


def test_the_dim_of_libnvme(node):
    """An empty address, an EID that is no UUID, a version that overflows, a name with spaces."""
    name = [attribute(1, nvme.HOSTID), attribute(2, b"db 1" + b"x   ")]
    data = bytearray(nvme.dim_data([host_entry(nvme.HOST, attributes=name)], nvme.HOST, etype=1,
                                   name="guest", version="v" * 64))
    data[600:603] = b"vvv"
    host = node.host(source="127.0.0.42")
    host.must(0x21, data=bytes(data))
    listed, = node.items("/v1/hosts")
    assert {key: listed[key] for key in ("traddr", "symbolic_name", "entity_name", "hostid")} == {
        "traddr": "127.0.0.42", "symbolic_name": "db 1x", "entity_name": "guest",
        "hostid": "01020304-0506-0708-090a-0b0c0d0e0f10"}
    assert listed["entity_version"] == "v" * 64
    assert host.log(0x71).entries[0].attributes[1] == (2, b"db 1x\0\0\0")
    host.must(0x21, (DEREGISTER,), data=bytes(data))
    assert node.items("/v1/hosts") == []


def test_repeating_a_registration_changes_nothing(node):
    ddc, host = node.ddc(), node.host()
    ddc.register(entry(A, "2001:db8::1"), entry(B, "192.0.2.7"))
    host.register_host()
    before = host.log(), host.log(0x71)
    host.listen(3 << 30)
    again = node.ddc()
    again.register(entry(A, "2001:0DB8:0:0::0001", pad=b"\0"),
                   entry(B, "::ffff:192.0.2.7", "0" * 28 + "4420"), name="renamed")
    again.register(entry(A, "[2001:db8::1%eth0]", attributes=[], slack=64))
    host.register_host()
    assert not host.has_event()
    assert (host.log(), host.log(0x71)) == before


def test_the_two_entry_keys(node):
    ddc = node.ddc()
    ddc.register(entry(A, "192.0.2.1", portid=1))
    ddc.register(entry(A, "192.0.2.1", portid=2))
    assert paths(ddc) == [(A, "192.0.2.1", 2)]
    ddc.register(entry(A, "192.0.2.2", portid=2), ektype=0x3F, portlcl=1)
    assert paths(ddc) == [(A, "192.0.2.2", 2)]
    ddc.register(entry(A, "192.0.2.3", portid=2), entry(A, "192.0.2.3", portid=2, tsas=b"\2"))
    assert len(node.items("/v1/subsystems")) == 3
    assert ddc.dim([entry(A, "", portid=2, subtype=0)], DEREGISTER, ektype=0x3F).status == 0
    assert [it.tsas for it in ddc.log().subsystems] == [b"\2"]
    assert ddc.dim([entry(B)], DEREGISTER).status == 0


def test_an_update_is_atomic(node):
    ddc = node.ddc()
    ddc.register(entry(A, "192.0.2.1"), entry(B))
    old = entry(A, "192.0.2.1", subtype=99, portid=9)
    assert ddc.dim([old, entry(A, "nonsense")], UPDATE).status == nvme.BAD_DISCOVERY
    assert paths(ddc)[0] == (A, "192.0.2.1", 1)
    assert ddc.dim([old, entry(A, "192.0.2.2")], UPDATE).status == 0
    assert paths(ddc) == [(A, "192.0.2.2", 1), (B, "192.0.2.50", 1)]
    assert ddc.dim([old, entry(A, "192.0.2.3")], UPDATE).status == nvme.INVALID_FIELD
    assert ddc.dim([entry(A, "192.0.2.2"), entry(B, portid=5)], UPDATE).status == 0
    assert paths(ddc) == [(B, "192.0.2.50", 5)]


def test_wildcards_become_the_senders_address(node):
    ddc = node.ddc(source="127.0.0.33")
    ddc.register(entry(A, "0.0.0.0"), entry(B, "::"), entry(nqn("c"), ""))
    assert {(it.traddr, it.adrfam) for it in ddc.log().subsystems} == {("127.0.0.33", 1)}


def test_other_transports_referrals_and_unknown_attributes(node):
    ddc = node.ddc()
    long_name = nqn("x").ljust(223, "x")
    kept = [attribute(0xFF01, b"\0\1\2 "), attribute(77, b"abcd")]
    ddc.register(entry(long_name, trtype=1, attributes=kept),
                 entry(A, "nn-0x2000000000000a01:pn-0x2001000000000a01", "", trtype=2, adrfam=4, attributes=[]),
                 entry(nvme.WELL_KNOWN, subtype=3, eflags=7, attributes=[]),
                 entry(B, eflags=7, attributes=[attribute(2, b"n" * 300)]))
    rdma, fc, referral, named = ddc.log(lsp=1).subsystems
    assert (rdma.nqn, rdma.attributes) == (long_name, [(0xFF01, b"\0\1\2 "), (77, b"abcd")])
    assert fc.traddr == "nn-0x2000000000000a01:pn-0x2001000000000a01"
    assert (referral.subtype, referral.eflags) == (1, nvme.EPCSD)
    assert (named.eflags, named.attributes) == (0, [(2, b"n" * 256)])


def test_another_cdc_that_is_trusted_may_register_hosts(node):
    node.configure(trusted_ddc_nqns=[nqn("cdc")])
    cdc = node.ddc(nqn("cdc"))
    cdc.register(host_entry(A, "192.0.2.1"), host_entry(B, "192.0.2.2"), etype=3)
    assert [(it["nqn"], it["source"]) for it in node.items("/v1/hosts")] == [(A, "cdc"), (B, "cdc")]


def test_every_refusal(node):
    me, good = nvme.HOST, entry(A)
    hostid = attribute(1, nvme.HOSTID)
    short = bytearray(entry(A, attributes=[]))
    short[1024:1028] = struct.pack("<I", 1000)
    invalid_field = [
        ([], {}), ([], {"task": 1}), ([good], {"task": 2}), ([good] * 3, {"task": 2}),
        ([good], {"task": 3}), ([good], {"etype": 0}), ([good], {"etype": 4}),
        ([good], {"entfmt": 0}), ([good], {"entfmt": 3}), ([good], {"ektype": 0x7F}),
        ([good], {"nument": 2}), ([good], {"nument": 1 << 63}), ([good], {"tdl": 4096}),
        ([good], {"tdl": 2044}), ([good], {"tdl": 8}), ([good], {"eid": b"\n"}),
        ([good], {"etype": 1}), ([bytes(short)], {}), ([entry(A, ""), entry(B, "")], {}),
        ([entry(A, attributes=[attribute(2, b"odd")], slack=1)], {}),
        ([entry(A, attributes=[attribute(2, b"")])], {}),
        ([entry(A, attributes=[struct.pack("<HH", 2, 400)])], {}),
        ([host_entry(me)], {"etype": 1, "portlcl": 1}),
        ([host_entry(me)], {"etype": 1, "ektype": 0x3F}),
        ([host_entry(me, attributes=[attribute(1, bytes(8))])], {"etype": 1}),
        ([host_entry(me)] * 2, {"etype": 1, "task": 1})]
    invalid_information = [
        ([good, bad], {}) for bad in (
            entry(""), entry("n" * 224), entry(B, "example.org"), entry(B, adrfam=2),
            entry(B, adrfam=0), entry(B, trtype=0), entry(B, trsvcid="0"),
            entry(B, trsvcid="65536"), entry(B, trsvcid="http"), entry(B, subtype=0),
            entry(node.get("/v1/cluster")["nqn"]))
    ] + [([entry(A, attributes=[hostid])], {})] + [
        ([bad], {"etype": 1}) for bad in (
            host_entry(me, attributes=[]), host_entry(me, attributes=[attribute(2, b"name")]),
            host_entry(me, subtype=2), host_entry(me, treq=1), host_entry(me, portid=1),
            host_entry(me, cntlid=1), host_entry(me, asqsz=32), host_entry(me, trsvcid="1"),
            host_entry(A))]
    host = node.host()
    for cases, status in ((invalid_field, nvme.INVALID_FIELD),
                          (invalid_information, nvme.BAD_DISCOVERY)):
        for place, (entries, header) in enumerate(cases):
            completion = host.dim(entries, **header)
            assert (completion.status, completion.dnr) == (status, True), place
    assert host.log().names == []
    assert "refused a DIM from " + me in node.log()


def test_an_eid_belongs_to_its_first_user(node):
    owner, other = node.ddc(), node.ddc(nqn("other"))
    owner.register(entry(A), eid=nqn("eid"))
    for task, entries in [(0, [entry(B)]), (1, [entry(A)]), (2, [entry(A), entry(B)])]:
        assert other.dim(entries, task, eid=nqn("eid")).status == nvme.BAD_DISCOVERY
    assert other.dim([entry(A)], DEREGISTER).status == 0
    assert other.log().names == [A]


def test_capacity_and_quota(node):
    node.configure(max_subsystem_entries=5, max_entries_per_entity=3, max_host_entries=0)
    first, second = node.ddc(), node.ddc(nqn("second"))
    entries = [entry(nqn(f"s{i}")) for i in range(6)]
    refused = first.dim(entries[:4])
    assert (refused.status, refused.dnr) == (nvme.NO_ROOM, False)
    first.register(*entries[:3], *entries[:3])
    assert second.dim(entries[3:]).status == nvme.NO_ROOM
    second.register(*entries[3:5])
    first.register(*entries[:3])
    assert len(first.log().subsystems) == 5
    assert node.host().dim([host_entry(nvme.HOST)], etype=1).status == nvme.NO_ROOM
