"""A node under more connections than it can hold, on all of its ports."""
import contextlib
import resource
import signal
import socket
import struct
import time
from pathlib import Path

import pytest

from support import nvme
from support.cluster import ROOT, nqn, wait_for

MIB = 1 << 20
ICREQ = struct.pack("<4BI120x", 0, 0, 128, 0, 128)


@pytest.fixture
def crowd():
    """A function that opens connections, sends each some bytes as far as they fit, and leaves them."""
    def pester(address, count, data=b""):
        for _ in range(count):
            sockets.append(socket.socket())
            # Several addresses, to get past the limits for one.
            sockets[-1].bind((f"127.0.1.{1 + len(sockets) % 8}", 0))
            sockets[-1].settimeout(0.002)
            with contextlib.suppress(OSError):
                sockets[-1].connect(address)
                sockets[-1].sendall(data)

    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    sockets = []
    pester.leave = lambda: [it.close() for it in sockets]
    yield pester
    pester.leave()


def limited(make_cluster, *limits):
    """Three nodes whose leader runs under prlimit. ASan cannot, so they are the optimised build."""
    cluster = make_cluster(election_ms=1000)
    cluster.build = ROOT / ".build/release"
    cluster.new_node().prefix = ["prlimit", *limits]
    cluster[0].start().configure(zoning_enabled=False)
    cluster[0].add("a")
    return cluster.grow(2)


def test_a_good_host_discovers_among_thousands_of_bad_connections(make_cluster, crowd):
    cluster = limited(make_cluster, f"--data={512 * MIB}")
    node, term = cluster[0], cluster[1].metric("cdcd_raft_term")
    for _ in range(40):
        hoarder = node.ddc()
        cid = hoarder.submit(0x21, data=bytes(16 * MIB))
        with contextlib.suppress(OSError):
            if (asked := hoarder.receive()).type == 9:
                for at in range(0, 15 * MIB, hoarder.max_data):
                    hoarder.send(hoarder.pdu(6, struct.pack("<H2sII4x", cid, asked.header[10:12], at,
                                                            hoarder.max_data), bytes(hoarder.max_data)))
    tls = b"\x16\3\1\x3f\0\1\0\x3e\0" + bytes(8000)
    upload = (f"POST /v1/subsystems HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {cluster.token}\r\n"
              f"Content-Length: %d\r\n\r\n").encode() + bytes(MIB)
    for address, count, data in [
            (node.nvme, 1000, b""),
            (node.nvme, 1000, ICREQ + struct.pack("<4BI", 4, 0, 72, 72, 8264) + bytes(8000)),
            (node.nvme, 500, ICREQ + struct.pack("<4BI", 4, 0, 72, 72, 1 << 31) + bytes(64)),
            (node.nvme, 1000, tls),
            (node.api, 100, upload % (1 << 40)), (node.api, 200, upload % (30 * MIB)),
            (node.api, 700, b"GET / HTTP/1.1\r\nX: " + b"x" * 20000),
            ((node.ip, 8011), 1000, b""), ((node.ip, 8011), 1000, tls)]:
        crowd(address, count, data)
        assert node.discover().names == [nqn("a")]
    cluster[1].add("b")
    wait_for(lambda: len(node.discover().names) == 2)
    assert cluster[1].metric("cdcd_raft_term") == term
    crowd.leave()
    wait_for(lambda: node.metric('cdcd_nvme_disconnects_total{cause="protocol_error"}'))


def test_running_out_of_files_neither_spins_nor_disturbs_raft(make_cluster, crowd):
    def sleeps():
        return Path(f"/proc/{node.process.pid}/stat").read_text().split()[2] == "S"

    cluster = limited(make_cluster, "--nofile=300")
    node, term, host = cluster[0], cluster[1].metric("cdcd_raft_term"), cluster[0].host()
    for address in (node.nvme, node.api, (node.ip, 8011)):
        crowd(address, 400)
    wait_for(lambda: all(sleeps() for _ in range(200)), "the service thread to sleep")
    # Enough to make libraft open new segments of its log.
    for turn in range(12):
        cluster[1].add(*(f"s{i}" for i in range(5000)), symbolic_name=f"{turn:250}")
    wait_for(lambda: len(host.log().names) == 5001)
    assert cluster[1].metric("cdcd_raft_term") == term
    crowd.leave()
    wait_for(lambda: node.metric('cdcd_nvme_connections_refused_total{cause="max_connections"}'))
    assert node.discover(nvme.DDC).subsystems


def test_in_a_storm_hosts_wait_in_line_and_the_wait_ends_no_keep_alive(node, crowd):
    hosts = [nvme.Host(node.nvme).start() for _ in range(1500)]
    burst = b"".join(hosts[0].capsule(0x18) for _ in range(400))
    last = nvme.Host(node.nvme).start(kato=2000)
    node.process.send_signal(signal.SIGSTOP)
    for host in hosts:
        host.send(burst)
    for host in hosts[-100:]:
        host.sock.shutdown(socket.SHUT_WR)
    cid = last.submit(0x18)
    time.sleep(2.5)  # past the last host's timeout
    node.process.send_signal(signal.SIGCONT)
    assert last.wait(cid).status == 0
    for host in hosts:
        assert host.read(400 * 24)[::24] == b"\5" * 400
    assert all(host.is_closed() for host in hosts[-100:])
    assert all(host.command(0x18).status == 0 for host in hosts[:-100])
    assert node.metric("cdcd_nvme_reads_postponed_total")
    for host in (*hosts, last):
        host.close()


@pytest.mark.parametrize("data", [b"GET / HT", b"PUT /v1/plan HTTP/1.1\r\nContent-Length: 9\r\n\r\n{"],
                         ids=["in the header", "in the body"])
def test_clients_that_gave_up_in_the_backlog_hold_no_rest_connection(node, crowd, data):
    node.process.send_signal(signal.SIGSTOP)
    crowd(node.api, 1100, data)
    crowd.leave()
    node.process.send_signal(signal.SIGCONT)
    # If they held their places until the idle timeout, it would take two rounds of that.
    assert node.get("/v1/subsystems")["items"] == []


def test_a_client_that_closes_its_half_still_gets_its_answer(node):
    with socket.create_connection(node.api, timeout=30) as client:
        client.sendall(f"GET /v1/subsystems HTTP/1.1\r\nHost: x\r\n"
                       f"Authorization: Bearer {node.cluster.token}\r\n\r\n".encode())
        client.shutdown(socket.SHUT_WR)
        assert client.makefile("rb").read().startswith(b"HTTP/1.1 200")


def test_json_that_is_too_deep(node):
    assert "depth" in node.request("POST", "/v1/subsystems", b"[" * 100000).body["detail"]
