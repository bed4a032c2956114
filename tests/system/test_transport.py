"""NVMe/TCP framing: digests, alignment, data transfer and fatal errors."""
import socket
import struct

import pytest

from support import nvme
from support.cluster import free_port, nqn, wait_for


@pytest.mark.parametrize("digests, hpda", [(0, 0), (1, 0), (2, 3), (3, 31)])
def test_digests_and_alignment_with_small_and_large_transfers(node, digests, hpda):
    ddc = node.ddc(digests=digests, hpda=hpda, r2t=True)
    names = [nqn(f"s{i:03}") for i in range(300)]
    ddc.register(nvme.entry(names[0]))
    ddc.register(*map(nvme.entry, names))
    assert ddc.log(piece=1 << 20).names == names


def test_pdus_may_be_split_at_any_byte(node):
    host = node.dial().initialize(3)
    data = host.capsule(0x7F, (0, 31), fctype=1, data=host.connect_data())
    for byte in data:
        host.send(bytes([byte]))
    assert host.wait(host.cid).status == 0
    other = node.host()
    for cut in range(1, 76):
        data = host.capsule(0x7F, (0, 8), fctype=4)
        host.send(data[:cut])
        other.must(0x18)  # the node has read the first part once it has answered this
        host.send(data[cut:])
        assert host.wait(host.cid).result == 0x20000


def test_many_pdus_in_one_write(node):
    node.add(*(f"s{i}" for i in range(100)))
    host = node.host(sqsize=127)
    first = host.cid + 1
    host.send(b"".join(host.capsule(*host.log_arguments(0x70, 102 * 1024), read=102 * 1024)
                       for _ in range(100)))
    for cid in range(first, first + 100):
        assert len(nvme.parse_log(host.wait(cid).data).subsystems) == 100


def patch(data, at, replacement):
    return data[:at] + replacement + data[at + len(replacement):]


def expect_termination(host, data, fes, fei):
    host.send(data)
    with pytest.raises(nvme.Terminated) as raised:
        host.receive()
    assert (raised.value.fes, raised.value.fei) == (fes, fei)
    assert len(raised.value.quoted) >= 8 and data.startswith(raised.value.quoted)
    assert host.is_closed()


def test_fatal_errors_before_initialization(node):
    request = node.dial().pdu(0, bytes(120))
    for data, fes, fei in [
            (patch(request, 8, b"\1"), 6, 8), (patch(request, 10, b"\x20"), 1, 10),
            (patch(request, 2, b"\x40"), 1, 2), (patch(request, 4, b"\x84"), 1, 4),
            (node.dial().capsule(0x18), 2, 0), (b"GET / HTTP/1.1\r\n\r\n", 1, 0)]:
        expect_termination(node.dial(), data, fes, fei)


def test_fatal_errors_on_a_connection(node):
    alive = node.dial().capsule(0x18)
    with_data = node.dial().capsule(0x21, data=bytes(2048))
    for data, fes, fei in [
            (node.dial().pdu(0, bytes(120)), 2, 0), (patch(alive, 0, b"\5"), 1, 0),
            (patch(alive, 0, b"\x08"), 1, 0), (patch(alive, 1, b"\1"), 1, 1),
            (patch(alive, 2, b"\x18"), 1, 2), (patch(alive, 4, b"\x10"), 1, 4),
            (patch(with_data, 3, b"\x08"), 1, 3), (patch(with_data, 1, b"\2"), 1, 1),
            (patch(with_data, 4, b"\xff\xff\xff\xff"), 5, 0),
            (node.dial().pdu(6, struct.pack("<HHII4x", 1, 1, 0, 4), b"data"), 2, 0)]:
        expect_termination(node.host(), data, fes, fei)


def test_a_bad_header_digest_is_fatal_and_a_bad_data_digest_is_not(node):
    host = node.host(digests=3)
    data = host.capsule(0x21, data=nvme.dim_data([nvme.entry(nqn("a"))], nvme.DDC))
    host.send(patch(data, 500, b"!"))
    completion = host.wait(host.cid)
    assert (completion.status, completion.dnr) == (nvme.TRANSIENT, False)
    assert host.log().names == []
    expect_termination(host, patch(host.capsule(0x18), 72, b"\1\2\3\4"), 3, 0x04030201)


def test_h2c_data_is_checked_against_its_r2t(node):
    for change, fes, fei in [({"tag": 999}, 1, 10), ({"cid": 999}, 1, 8), ({"offset": 4}, 4, 0),
                             ({"length": 8}, 1, 16), ({"flags": 4}, 1, 1),
                             ({"length": 4096, "data": bytes(4096)}, 4, 0),
                             ({"length": 1 << 18, "data": bytes(1 << 18)}, 5, 0)]:
        host = node.host()
        host.submit(0x21, data=bytes(2048), r2t=True)
        cid, tag, offset, length = struct.unpack_from("<HHII", host.receive().header, 8)
        assert (cid, offset, length) == (host.cid, 0, 2048)
        it = {"cid": cid, "tag": tag, "offset": 0, "length": 4, "data": b"data", "flags": 0,
              **change}
        header = struct.pack("<HHII4x", it["cid"], it["tag"], it["offset"], it["length"])
        expect_termination(host, host.pdu(6, header, it["data"], it["flags"]), fes, fei)


def test_bad_sgls_fail_only_their_command(node):
    host = node.host()
    data = bytes(2048)
    assert host.command(0x21, data=data, sgl=(0, 2048, 0x40)).status == nvme.SGL_TYPE
    assert host.command(0x21, data=data, sgl=(4096, 4, 1)).status == nvme.SGL_OFFSET
    assert host.command(0x21, data=data, sgl=(4, 2048, 1)).status == nvme.SGL_LENGTH
    assert host.command(0x21, sgl=(0, 0xFFFFFFFF, 0x5A)).status == nvme.NO_ROOM
    assert host.command(0x06, (1,), read=512).status == nvme.SGL_LENGTH
    assert host.command(0x02, (0xFFFF0070, 0xFFFF), read=0).status == nvme.SGL_LENGTH
    assert host.command(0xC1, data=data).status == nvme.INVALID_OPCODE
    assert host.command(0x18).status == 0


def test_a_host_that_does_not_read_delays_nobody_and_costs_little(node):
    node.add(*(f"s{i}" for i in range(2000)))
    node.discover()
    before = node.metric("process_resident_memory_bytes")
    for _ in range(10):
        slow = node.host(sqsize=127)
        slow.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        slow.send(b"".join(slow.capsule(*slow.log_arguments(0x70, 1 << 30), read=1 << 30)
                           for _ in range(100)))
    assert len(node.discover().subsystems) == 2000
    # A terabyte was asked for. The sanitizer keeps freed memory for a while, hence the margin.
    assert node.metric("process_resident_memory_bytes") - before < 200 << 20


def test_connections_beyond_the_limit_are_closed(make_cluster):
    node = make_cluster(1, "--max-connections", 2)[0]
    first, _ = node.host(), node.host()
    assert node.dial().is_closed()
    first.close()
    assert wait_for(node.discover).own


def test_ipv6_and_wildcard_listeners_publish_the_dialled_address(make_cluster):
    number = free_port()
    node = make_cluster().new_node()
    node.flags += ["--nvme-listen", f"[::]:{number}"]
    node.start().configure(zoning_enabled=False)
    for dialled, source in [("::1", "::1"), ("127.0.0.77", "127.0.0.78")]:
        with nvme.Host((dialled, number), source=source).start() as host:
            own = {(entry.traddr, entry.trsvcid, entry.adrfam) for entry in host.log().own}
            host.register_host()
        assert {(dialled, str(number), 2 if ":" in dialled else 1), (node.ip, "8009", 1)} <= own
        assert not {"::", "0.0.0.0"} & {traddr for traddr, _, _ in own}
    assert {(host["traddr"], host["adrfam"]) for host in node.items("/v1/hosts")} == {
        ("::1", "ipv6"), ("127.0.0.78", "ipv4")}
