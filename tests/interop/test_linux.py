"""The Linux kernel and nvme-cli as the CDC's host."""
import subprocess

import pytest

from support import guest, network, nvme
from support.cluster import nqn, wait_for
from support.zoning import document, host, subsystem

pytestmark = pytest.mark.xdist_group("linux")


def test_discover_gives_the_same_entries_everywhere(linux, cdc):
    for count in (0, 3, 4, 1000):
        names = [nqn(f"s{i:04}") for i in range(count)]
        if names:
            cdc[1].add(*names)
        cdc.sync()
        ways = [(address, digests) for node in cdc for address in (node.ip, node.ip6)
                for digests in ("", "--hdr-digest --data-digest")]
        # An emulated host takes seconds for a long log. Every third way still has each node, family and digest.
        logs = [linux.discover(*way) for way in ways[::3 if count > 4 else 1]]
        for log in logs:
            assert (log["genctr"], log["records"]) == (logs[0]["genctr"], logs[0]["records"])
        assert [it["subnqn"] for it in logs[0]["records"][6:]] == names
        assert [it["traddr"] for it in logs[0]["records"][:6]] == [
            address for node in cdc for address in (node.ip, node.ip6)]


def test_dim_registers_and_deregisters_the_host(linux, cdc):
    device = linux.attach(cdc[0].ip)
    linux.run(f"nvme dim -t register -d {device}")
    listed, = cdc[2].items("/v1/hosts")
    assert [listed[key] for key in ("nqn", "traddr", "source", "entity_name", "hostid")] == [
        guest.HOST, guest.IP, "host", "linux-host", guest.HOST[-36:]]
    linux.run(f"nvme dim -t deregister -d {device}")
    assert cdc[2].items("/v1/hosts") == []


def test_persistent_connections_to_all_nodes_get_events(linux, cdc):
    devices = {linux.attach(node.ip) for node in cdc}
    assert len(devices) == 3 and linux.notified() == set()
    for count in range(1, 7):
        cdc[count % 3].ddc().register(nvme.entry(nqn(f"s{count}")))
        wait_for(lambda: linux.notified() == devices, "an event on each controller")
        linux.run(": >/events")
        for device in devices:
            assert linux.run(f"nvme discover -d {device} -t tcp -s 8009 -a "
                             f"$(cut -d, -f1 /sys/class/nvme/{device}/address | cut -d= -f2)"
                             ).count("nvme subsystem") == count


def test_connect_all_reaches_a_target_and_reads_a_block(linux, cdc):
    linux.export(nqn("disk"))
    cdc[0].add("disk", traddr=guest.IP)
    linux.run(f"nvme connect-all -t tcp -a {cdc[1].sync().ip} -s 8009")
    assert wait_for(lambda: nqn("disk") in linux.run("dd if=$(ls /dev/nvme*n1) bs=4096 count=1",
                                                     check=False))


def test_two_hosts_are_zoned_apart_and_only_the_affected_one_is_told(linux, cdc):
    one, two, a, b, c = map(nqn, ["one", "two", "a", "b", "c"])
    identities = {one: "11111111-1111-4111-8111-111111111111",
                  two: "22222222-2222-4222-8222-222222222222"}

    def views():
        return [linux.subsystems(cdc[1].ip, f"--hostnqn {name} --hostid {uuid}")
                for name, uuid in identities.items()]

    cdc[0].add(a, b, c)
    cdc[0].activate("prod", document(x=[host(one), subsystem(a)], y=[host(two), subsystem(b)]))
    cdc[0].configure(zoning_enabled=True)
    cdc.sync()
    assert views() == [[a], [b]]
    devices = [linux.attach(cdc[2].ip, f"hostnqn={name},hostid={uuid}")
               for name, uuid in identities.items()]
    cdc[0].activate("prod", document(x=[host(one), subsystem(a), subsystem(c)],
                                     y=[host(two), subsystem(b)]))
    wait_for(linux.notified, "the event")
    assert views() == [[a, c], [b]]
    assert linux.notified() == {devices[0]}
    assert cdc[2].metric('cdcd_nvme_events_total{log="discovery"}') == 1


def test_tshark_finds_nothing_malformed(linux, cdc, tmp_path):
    network.require("tshark")
    capture = tmp_path / "discovery.pcapng"

    def decode(*options):
        return subprocess.run(["tshark", "-r", capture, "-d", "tcp.port==8009,nvme-tcp",
                               "-o", "nvme-tcp.check_hdgst:TRUE", "-o", "nvme-tcp.check_ddgst:TRUE",
                               *options], capture_output=True, text=True).stdout

    cdc[0].add("a", "b")
    with subprocess.Popen(["dumpcap", "-q", "-i", guest.TAP, "-f", "tcp port 8009", "-w", capture,
                           "-a", "duration:120"]) as dumpcap:
        try:
            wait_for(lambda: capture.exists() and capture.stat().st_size, "the capture to start")
            linux.discover(cdc[0].ip)
            # tshark lists only the first entries of a log.
            cdc[0].configure(list_own_entries=False)
            linux.discover(cdc[0].ip6, "--hdr-digest --data-digest")
            wait_for(lambda: decode("-Y", "nvme-tcp.type == 1").count("\n") >= 2 and decode(
                "-Y", "ipv6 && nvme", "-V").count("(SUBNQN): " + nqn("a")), "the packets")
        finally:
            dumpcap.terminate()
    assert "(SUBNQN): " + cdc[0].get("/v1/cluster")["nqn"] in decode("-Y", "ip && nvme", "-V")
    assert decode("-Y", "nvme-tcp.hdgst.status == 1") and decode("-Y", "nvme-tcp.ddgst.status == 1")
    assert decode("-Y", "_ws.malformed || _ws.expert.severity == error || "
                  "nvme-tcp.hdgst.status == 0 || nvme-tcp.ddgst.status == 0") == ""
