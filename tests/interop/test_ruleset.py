"""The Fabric Enforced zones, loaded into the nftables of a target."""
import contextlib
import socket
import subprocess
import sys

from support import network, nvme
from support.cluster import nqn, port, wait_for
from support.zoning import host, subsystem

LISTEN = """import socket, sys
kept = [socket.create_server(("::", n), family=socket.AF_INET6, dualstack_ipv6=True)
        for n in (4420, 4421, 4422)]
sys.stdin.read()"""


def test_a_zoned_pair_passes_and_an_unzoned_one_is_dropped(make_cluster):
    def reaches(source, number):
        address = "2001:db8::50" if ":" in source else "192.0.2.50"
        with contextlib.suppress(TimeoutError), socket.create_connection((address, number), 1, (source, 0)):
            return True
        return False

    def load():
        subprocess.run([*target, "nft", "-f", "-"], input=node.call("GET", "/v1/zoning/nftables"), check=True)

    network.require("nft")
    with network.private_network():
        network.add_bridge(*(f"192.0.2.{n}/24" for n in (1, 11, 12, 13, 14)),
                           *(f"2001:db8::{n}/64 nodad" for n in (11, 14)))
        cluster = make_cluster(1, network="192.0.2")
        node = cluster[0]
        node.call("POST", "/v1/subsystems",
                  [port("guarded"), port("guarded", "2001:db8::50"), port("open", trsvcid="4421")])
        node.host(nqn("by-name"), "192.0.2.12").register_host()
        node.activate("g", {"zones": [
            {"name": "enforced", "fabric_enforced": True, "members": [
                host(ip="192.0.2.11"), host(ip="2001:db8::11"), host(nqn("by-name")), host(nqn("unknown")),
                subsystem(nqn("guarded")), subsystem(ip="192.0.2.50", port=4422)]},
            {"name": "plain", "members": [host(nvme.HOST, ip="192.0.2.13"), subsystem(nqn("guarded")),
                                          subsystem(nqn("open"))]}]})
        with network.machine("192.0.2.50") as target, \
                subprocess.Popen([*target, sys.executable, "-c", LISTEN], stdin=subprocess.PIPE):
            subprocess.run([*target, "ip", "address", "add", "2001:db8::50/64", "dev", "eth0", "nodad"],
                           check=True)
            wait_for(lambda: reaches("192.0.2.14", 4422) and reaches("2001:db8::14", 4420))
            load()
            assert [reaches(f"192.0.2.{n}", 4420)
                    for n in (11, 12, 13, 14, 1)] == [True, True, True, False, False]
            assert [reaches(f"2001:db8::{n}", 4420) for n in (11, 14)] == [True, False]
            assert reaches("192.0.2.14", 4421) and reaches("192.0.2.11",
                                                           4422) and not reaches("192.0.2.13", 4422)
            ruleset = node.get("/v1/zoning/nftables").decode()
            assert f"no address is known for host {nqn('unknown')}" in ruleset
            node.call("POST", "/v1/ddcs", {"traddr": "192.0.2.50", "trsvcid": "4420"})
            load()
            assert reaches("192.0.2.1", 4420) and not reaches("192.0.2.14", 4420)
            node.call("DELETE", "/v1/zoning/active/g", force=True)
            load()
            assert reaches("192.0.2.14", 4420)
