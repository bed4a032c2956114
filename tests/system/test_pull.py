"""The CDC as the host of a scripted DDC."""
import struct

import pytest

from support import nvme
from support.cluster import nqn, wait_for
from support.nvme import NCC, entry, field

A, B, C = map(nqn, "abc")


def many(count, prefix="s"):
    return [entry(nqn(f"{prefix}{i:04}")) for i in range(count)]


def is_log(command, offset=None):
    return (command.name == "log" and command.dwords[0] & 0xFF == 0x70
            and offset in (None, command.dwords[2]))


@pytest.mark.parametrize("digests", [False, True])
def test_a_pull_replaces_the_entries_and_tells_hosts(node, make_ddc, digests):
    ddc, host = make_ddc(node, [entry(A), entry(B)]), node.host().listen()
    node.pull(ddc, header_digest=digests, data_digest=digests, port_local=digests)
    assert host.event() == nvme.DISCOVERY_EVENT and host.log().names == [A, B]
    status = node.wait_ddc(state="connected", entries=2, owner="n1", last_error=None, ncc=False)
    assert status["last_pull"] and status["reported_nqn"] == nvme.DDC
    connect, = ddc.commands("connect")
    assert nvme.text(connect.data[512:768]) == node.get("/v1/cluster")["nqn"]
    assert connect.dwords[1] >> 16 == 0x10 and ddc.connections[0].digests == 3 * digests
    assert {it.dwords[0] >> 8 & 0x7F for it in ddc.seen if is_log(it)} == {6 if digests else 4}

    ddc.change([entry(B), entry(C), *many(500)])
    assert host.event() and host.log().names[:2] == [B, C] and len(host.log().names) == 502
    genctr, pulls = host.log().genctr, node.metric("cdcd_pulls_total")
    ddc.change(reversed(ddc.entries))
    wait_for(lambda: node.metric("cdcd_pulls_total") > pulls)
    assert not host.has_event() and host.log().genctr == genctr

    listed = node.items("/v1/subsystems", nqn=B)[0]
    assert node.request("DELETE", f"/v1/subsystems/{listed['id']}").status == 409
    assert ddc.ip in node.ctl("ddc") and "connected" in node.ctl("ddc", "show", 1)
    node.ctl("ddc", "remove", 1, "--force")
    assert host.event() and host.log().names == []


def test_what_is_relayed(node, make_ddc):
    ddc = make_ddc(node, [
        entry("testnqn", "0.0.0.0"), entry(nvme.WELL_KNOWN, subtype=3),
        entry(nvme.WELL_KNOWN, node.ip, "8009", subtype=1), entry(node.get("/v1/cluster")["nqn"], subtype=1),
        entry(nvme.WELL_KNOWN, "192.0.2.9", "8009", subtype=1), entry(A, "not an address"),
        entry(B, eflags=NCC)])
    node.pull(ddc)
    node.wait_ddc(state="connected", last_error="1 of its entries")
    assert {(it.nqn, it.traddr, it.eflags & NCC) for it in node.discover().subsystems} == {
        ("testnqn", ddc.ip, 0), (nvme.WELL_KNOWN, "192.0.2.9", 0), (B, "192.0.2.50", 0)}


def test_extended_entries_keep_their_attributes(node, make_ddc):
    label = [nvme.attribute(2, b"rack")]
    node.pull(make_ddc(node, [entry(nqn(f"s{i}"), attributes=label) for i in range(70)], extended=True))
    node.wait_ddc(entries=70)
    assert [it.attributes for it in node.discover(lsp=1).subsystems] == [[(2, b"rack")]] * 70


def test_an_entry_of_two_ddcs_appears_once_and_goes_with_the_last(node, make_ddc):
    ddcs = [make_ddc(node, [entry(A)], number, nqn=nqn(f"ddc{number}")) for number in (50, 51)]
    for ddc in ddcs:
        node.wait_ddc(node.pull(ddc), entries=1, state="connected")
    host = node.host().listen()
    assert host.log().names == [A]
    ddcs[0].change([])
    assert "allow the host" in node.wait_ddc(1, entries=0)["hint"] and host.log().names == [A]
    ddcs[1].change([])
    wait_for(lambda: host.log().names == [])


def test_a_ddc_without_persistent_connections_is_polled(node, make_ddc):
    ddc = make_ddc(node, [entry(A)], persistent=False)
    node.ctl("ddc", "add", ddc.ip, ddc.port, "poll_seconds=1")
    node.wait_ddc(state="polling", entries=1)
    ddc.entries = [entry(A), entry(B)]
    node.wait_ddc(entries=2, ncc=False)
    assert not ddc.commands("aer")


def test_a_lost_ddc_keeps_its_entries_with_ncc(node, make_ddc):
    node.configure(ncc_shown_to="everyone", presence_grace_seconds=1)
    ddc = make_ddc(node, [entry(A)])
    node.wait_ddc(node.pull(ddc), state="connected")
    host = node.host().listen()
    ddc.close()
    assert host.event() and [it.eflags & NCC for it in host.log().subsystems] == [NCC]
    node.wait_ddc(state="retrying", last_error="refused", ncc=True)
    make_ddc(node, [entry(A)])
    assert host.event() and [it.eflags & NCC for it in host.log().subsystems] == [0]


def test_a_log_that_changes_while_it_is_read_is_never_mixed(node, make_ddc):
    versions = [many(100, prefix) for prefix in "xyz"]

    def change_midway(_, command):
        if is_log(command, 1024 + 32768) and versions:
            ddc.entries, ddc.genctr = versions.pop(0), ddc.genctr + 1

    ddc, host = make_ddc(node, many(100), fault=change_midway), node.host().listen()
    node.pull(ddc)
    assert host.event() and host.log().names == [nqn(f"z{i:04}") for i in range(100)]


def header(count, recfmt=0, flags=0, length=0):
    def fault(connection, command):
        if is_log(command, 0):
            connection.complete(command, data=field(struct.pack("<QQHBxI", 9, count, recfmt, flags, length),
                                                    1024))
            return True
    return fault


def entries(answer):
    return lambda connection, command: is_log(command, 1024) and (answer(connection, command) or True)


FAULTS = {
    "more than max_entries": header(1 << 60),
    "unknown format": header(1, recfmt=1),
    "does not fit": header(1, flags=1, length=0xFFFFFFF0),
    "is empty": header(3),
    "refuses to give": entries(lambda link, command: link.complete(command, nvme.INTERNAL)),
    "called that a success": entries(lambda link, command: link.complete(command, data=bytes(4))),
    "broke the NVMe/TCP protocol": entries(lambda link, command: link.complete(command, data=bytes(9000))),
    "no answer within": entries(lambda link, command: None),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_failed_pull_changes_nothing(node, make_ddc, message):
    ddc = make_ddc(node, [entry(A)])
    node.wait_ddc(node.pull(ddc), state="connected")
    host = node.host().listen()
    before, ddc.fault = host.log(), FAULTS[message]
    ddc.change([entry(B)])
    node.wait_ddc(last_error=message)
    assert host.log() == before and not host.has_event()
    ddc.fault = None
    ddc.connections[-1].reset()
    assert host.event() and host.log().names == [B]


def test_a_reset_at_each_step(node, make_ddc):
    def reset_at(step):
        steps = {}

        def fault(connection, _):
            steps[connection] = steps.get(connection, -1) + 1
            if len(steps) == 1 and steps[connection] == step:
                raise ConnectionResetError(connection.reset())
        return fault

    # ICReq, Connect, two properties, Identify, log 00h, features, five reads of the log, and AER.
    ddcs = [make_ddc(node, many(40, f"d{step}-"), 50 + step, nqn=nqn(f"d{step}"), fault=reset_at(step))
            for step in range(13)]
    for number in [node.pull(ddc) for ddc in ddcs]:
        node.wait_ddc(number, state="connected", entries=40)
    assert [len(ddc.connections) for ddc in ddcs] == [2] * 13
    assert len(node.discover().names) == 520


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_ddcs_are_spread_and_outlive_their_owner(cluster, make_ddc, end):
    ddcs = [make_ddc(cluster[0], [entry(nqn(f"s{i}"))], 50 + i, nqn=nqn(f"d{i}")) for i in range(6)]
    for ddc in ddcs:
        cluster[1].wait_ddc(cluster[2].pull(ddc), state="connected")
    assert sorted(it["owner"] for it in cluster[1].items("/v1/ddcs")) == sorted(["n1", "n2", "n3"] * 2)
    host = cluster[1].host().listen()
    before = host.log()
    getattr(cluster[0], end)()
    wait_for(lambda: {(it["owner"], it["state"]) for it in cluster[1].request(
        "GET", "/v1/ddcs").body.get("items", [])} == {("n2", "connected"), ("n3", "connected")})
    assert host.log().subsystems == before.subsystems
    for ddc in ddcs:
        ddc.change([])
    wait_for(lambda: host.log().names == [])
    cluster[0].start()
    cluster.wait_agreed()


def test_bad_requests_are_refused(node):
    for body in [{}, {"traddr": "0.0.0.0"}, {"traddr": "name"}, {"traddr": "127.0.0.1", "trsvcid": "0"},
                 {"traddr": "127.0.0.1", "trtype": "rdma"}, {"traddr": "127.0.0.1", "poll_seconds": 0}]:
        assert node.request("POST", "/v1/ddcs", body).status == 400
    assert "itself" in node.request("POST", "/v1/ddcs", {"traddr": node.ip}).body["detail"]
    assert node.request("DELETE", "/v1/ddcs/7").status == 404 and node.items("/v1/ddcs") == []
