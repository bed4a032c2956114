"""Connect, properties, Identify, features, Keep Alive and the small logs."""
import struct

import pytest

from support import nvme
from support.cluster import wait_for


def test_connect_takes_both_nqns_and_identify_gives_the_unique_one(node):
    unique = node.get("/v1/cluster")["nqn"]
    hosts = [node.host(), node.host(subnqn=unique, hostid=bytes(16))]
    assert hosts[0].cntlid != hosts[1].cntlid
    for host in hosts:
        data = host.identify()
        assert nvme.text(data[768:1024]) == unique
        assert struct.unpack_from("<H", data, 78)[0] == host.cntlid < 0xFFF0
        assert (data[111], data[1806]) == (2, 2)
        assert struct.unpack_from("<I", data, 92)[0] == 1 << 31
    assert hosts[0].command(0x06, (0,), read=4096).status == nvme.INVALID_FIELD


def test_connect_names_the_bad_parameter(node):
    for options, place in [({"qid": 1}, 42), ({"sqsize": 0}, 44), ({"sqsize": 128}, 44),
                           ({"cntlid": 1}, 0x10010), ({"subnqn": "nqn.other"}, 0x10100)]:
        completion = node.dial().initialize().connect(**options)
        assert (completion.status, completion.dnr, completion.result) == (0x182, True, place)
    for name in ["", "n" * 224, "line\nbreak", b"\xff\xfe"]:
        assert node.dial(name).initialize().connect().result == 0x10200
    assert node.dial().initialize().connect(recfmt=1).status == 0x180
    assert node.dial("n" * 223).initialize().connect().status == 0


def test_commands_need_connect_and_enable_first(node):
    host = node.dial().initialize()
    assert host.get_property(0x14).status == nvme.SEQUENCE
    assert host.connect().status == 0
    assert host.connect().status == nvme.SEQUENCE
    assert host.get_log(0x70, 1024).status == nvme.SEQUENCE
    assert host.get_property(0x1C).result == 0


@pytest.mark.parametrize("css", [0, 6, 7])
def test_enable_shutdown_and_reset(node, css):
    host = node.dial().initialize()
    host.connect()
    value = 0x00460001 | css << 4
    host.set_property(0x14, value)
    assert (host.get_property(0x14).result, host.get_property(0x1C).result) == (value, 1)
    host.listen()
    host.set_property(0x14, value | 1 << 14)
    assert host.get_property(0x1C).result >> 2 == 2
    assert host.command(0x18).status == nvme.SEQUENCE
    host.set_property(0x14, 0)
    assert host.get_property(0x1C).result == 0
    host.set_property(0x14, value)
    assert host.must(0x0A, (0x0B,)).result == 0
    host.must(0x09, (0x0B, 1 << 31))
    node.add("a")
    assert not host.has_event()


def test_properties_have_their_sizes(node):
    host = node.host()
    assert host.get_property(0, wide=True).result & 0xFFFF == 127
    for completion in [host.get_property(0), host.get_property(8, wide=True),
                       host.get_property(0x20), host.set_property(0x1C, 1)]:
        assert completion.status == nvme.INVALID_FIELD


def test_the_queue_head_wraps(node):
    host = node.host(sqsize=3, cattr=4)
    assert [host.must(0x18).sqhd for _ in range(5)] == [3, 0, 1, 2, 3]


def test_features(node):
    host = node.host(kato=30000)
    host.must(0x09, (0x0B, 0xFFFFFFFF))
    assert [host.must(0x0A, (0x0B | select << 8,)).result for select in range(4)] == [
        0xC0000000, 0, 0, 4]
    assert host.must(0x0A, (0x0F,)).result == 30000
    host.must(0x09, (0x0F, 40001))
    assert host.must(0x0A, (0x0F,)).result == 41000
    assert host.command(0x09, (0x0B | 1 << 31, 0)).status == 0x10D
    assert host.command(0x0A, (0x07,)).status == nvme.INVALID_FIELD


def test_the_keep_alive_timer_ends_only_silent_connections(node):
    silent, lively, untimed = node.host(kato=2000), node.host(kato=2000), node.host(kato=0)
    wait_for(lambda: lively.must(0x18) and node.metric("cdcd_nvme_connections") == 2)
    assert silent.is_closed()
    assert lively.command(0x18).status == untimed.command(0x18).status == 0


def test_event_requests_have_a_limit_and_can_be_aborted(node):
    host = node.host()
    requests = [host.submit(0x0C) for _ in range(host.identify()[259] + 1)]
    assert host.command(0x0C).status == 0x105
    assert host.must(0x08, (requests[1] << 16,)).result == 0
    assert host.wait(requests[1]).status == nvme.ABORTED
    assert host.must(0x08, (requests[1] << 16,)).result == 1


def test_the_small_logs(node):
    host = node.host()

    def slots(lid, size):
        words = struct.unpack(f"<{size // 4}I", host.get_log(lid, size).data)
        return {place: word for place, word in enumerate(words) if word}

    assert slots(0x00, 1024) == {0: 1, 1: 1, 5: 1, 0x12: 1, 0x70: 0x10003, 0x71: 3, 0x72: 1}
    assert slots(0x05, 4096) == dict.fromkeys(
        [0x02, 0x06, 0x08, 0x09, 0x0A, 0x0C, 0x18, 0x21, 0x22, 0x25, 0x29, 0x7F, 0xC1], 1)
    assert slots(0x12, 1024) == {0x0B: 0x200001, 0x0F: 0x200001}
    assert host.get_log(0x00, 4, 4 * 0x71).data == b"\3\0\0\0"
    assert slots(0x01, 64) == {} and nvme.parse_log(host.get_log(0x72, 1024).data).entries == []
    for lid in (0x02, 0x73):
        assert host.get_log(lid, 512).status == 0x109
    failed = host.cid
    assert struct.unpack_from("<QHHH", host.get_log(0x01, 64).data) == (2, 0, failed, 0x8000 | 0x109 << 1)


def test_disconnect_is_for_io_queues(node):
    host = node.host()
    assert host.command(0x7F, fctype=8).status == 0x185 and host.identify()
