"""Slow links, addresses that come late, and peers with DNS names. Most of these need root."""
import json
import subprocess

import pytest

from support import network, nvme
from support.cluster import ROOT, nqn, wait_for
from support.operations import fails, open_cluster


def tc(*lines):
    subprocess.run(["tc", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def limit(*rates):
    """Each is a node, and the rate of what is sent to its peer port."""
    network.ip("link set lo mtu 1500")
    tc("qdisc add dev lo root handle 1: htb")
    for number, (node, rate) in enumerate(rates, 1):
        tc(f"class add dev lo parent 1: classid 1:{number} htb rate {rate} quantum 1500",
           f"filter add dev lo parent 1: protocol ip u32 match ip dst {node.ip} match ip dport 8011 0xffff "
           f"flowid 1:{number}")


def bytes_sent(number):
    words = subprocess.check_output(f"tc -s class show dev lo classid 1:{number}".split()).split()
    return int(words[words.index(b"Sent") + 1])


def add_bulk(node, rounds):
    for i in range(rounds):
        node.add(*(f"big{i}-{k}" for k in range(700)), tsas="ff" * 256, symbolic_name="n" * 256)


@pytest.mark.parametrize("by_snapshot", [False, True])
def test_catching_up_over_a_slow_link_sends_the_backlog_once(own_network, make_cluster, by_snapshot):
    cluster = open_cluster(make_cluster, 3, "--snapshot-entries", 10 if by_snapshot else 1000)
    leader, (slow, other) = cluster.leader(), cluster.followers()
    limit((slow, "30mbit"), (other, "10gbit"))
    slow.kill()
    add_bulk(leader, 12)
    for _ in range(2 * by_snapshot):
        leader.add_until_snapshot()
    backlog = len(leader.get("/v1/backup")) if by_snapshot else bytes_sent(2)
    term, before = leader.metric("cdcd_raft_term"), bytes_sent(1)
    slow.spawn()
    wait_for(lambda: bytes_sent(1) > before + 100000)
    other.kill()
    slow.wait_ready()
    leader.add("commits")
    print(f"sent {bytes_sent(1) - before} bytes for a backlog of {backlog}")
    assert backlog * 0.9 < bytes_sent(1) - before < backlog * 1.5 and leader.metric("cdcd_raft_term") == term


def test_a_follower_whose_link_cannot_keep_up_stops_being_ready(own_network, make_cluster):
    cluster = open_cluster(make_cluster)
    leader, (slow, _) = cluster.leader(), cluster.followers()
    limit((slow, "4mbit"))
    # Removing entries that are not there costs the leader so little that even a busy one outruns the link.
    ddc, entries = leader.ddc(), [nvme.entry(nqn(f"{i:0190}"), tsas=b"\xff" * 256) for i in range(700)]
    for _ in range(15):
        assert ddc.dim(entries, task=1).status == 0
    wait_for(lambda: "cannot keep up" in slow.request("GET", "/readyz").body.get("detail", ""), timeout=10)
    tc("qdisc del dev lo root")
    slow.wait_ready()
    cluster.wait_agreed()


def test_an_address_may_come_after_the_start(own_network, make_cluster):
    node = make_cluster().new_node()
    node.flags += ["--nvme-listen", "192.0.2.7:8009", "--nvme-listen", "[2001:db8::7]:8009",
                   "--peer-listen", "192.0.2.7:8011"]
    node.start()
    assert "192.0.2.7:8009 is no address of this machine" in node.log()
    network.ip("address add 192.0.2.7/32 dev lo", "address add 2001:db8::7/128 dev lo nodad")
    for node.nvme in (("192.0.2.7", 8009), ("2001:db8::7", 8009)):
        assert wait_for(node.discover).own


def test_systemd_restarts_for_ever_and_reloads_without_procps():
    unit = (ROOT / "deploy/systemd/cdcd.service.in").read_text()
    assert "\nStartLimitIntervalSec=0\n" in unit.split("[Service]")[0] and "/bin/kill" not in unit


def test_peers_are_found_by_name_and_again_when_all_are_renumbered(set_names, make_cluster):
    def publish(first):
        """Each name has an address where nobody listens, and one of another node, before its own."""
        for number, node in enumerate(cluster, first):
            node.options["--peer-listen"] = f"{cluster.network}.{number}:8011"
        set_names({f"{node.name}.example": [f"{cluster.network}.{it}" for it in (9, first, number)]
                   for number, node in enumerate(cluster, first)})

    cluster = make_cluster()
    for _ in range(3):
        node = cluster.new_node()
        node.peer = node.options["--peer-advertise"] = f"{node.name}.example:8011"
        node.options["--peer-listen"] = f"{node.ip}:8011"
    cluster[0].start().add("a")
    cluster[1].spawn()
    wait_for(lambda: "cannot resolve 'n1.example'" in cluster[1].log())
    cluster[0].stop()
    cluster[1].stop()
    publish(11)
    for node in cluster:
        node.start()
    cluster[2].stop()
    cluster[2].options["--peer-listen"] = f"{cluster.network}.30:8011"
    cluster[2].spawn()
    set_names({"n1.example": [f"{cluster.network}.11"], "n2.example": [f"{cluster.network}.12"],
               "n3.example": [f"{cluster.network}.30"]})
    cluster[2].wait_ready()
    for node in cluster:
        node.kill()
    publish(21)
    for node in cluster:
        node.spawn()
    assert [it["nqn"] for it in cluster[2].wait_ready().items("/v1/subsystems")] == [nqn("a")]
    assert [it["peer"] for it in json.loads(cluster[2].ctl("status", "--json"))["nodes"]] == [
        node.peer for node in cluster]


def test_a_node_waits_for_the_name_that_it_listens_at(set_names, make_cluster):
    cluster = make_cluster()
    founder = cluster.new_node()
    founder.peer = founder.options["--peer-listen"] = "N1.example:8011"
    founder.spawn()
    wait_for(lambda: "cannot resolve" in founder.log())
    set_names({"n1.example": [founder.ip]})
    founder.wait_ready()
    assert cluster.new_node().start().get("/v1/cluster")["nodes"][0]["peer"] == "n1.example:8011"


@pytest.mark.parametrize("address", ["192.0.2.300:8011", "a b:8011", "n1..example:8011", "n1.example"])
def test_what_is_neither_an_address_nor_a_name_is_refused(make_cluster, address):
    fails(make_cluster().new_node(), "--peer-advertise: '", "--peer-advertise", address)


def test_a_node_with_a_new_address_is_told_the_ways_out(make_cluster):
    node = make_cluster(2)[1]
    node.stop()
    fails(node, "run --recover on one", "--peer-listen", f"{node.ip}:8012")


def test_an_empty_folder_for_the_log_is_no_data(make_cluster):
    node = make_cluster().new_node()
    (node.dir / "raft/lost+found").mkdir(parents=True)
    assert node.start().is_ready()
