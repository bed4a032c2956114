"""Controller ids when they run out: on one node, and in the whole cluster."""
import contextlib
import resource
import signal
import subprocess

import pytest

from bench import rig
from support import nvme
from support.cluster import ROOT, nqn, wait_for

ALL, SHARE, UNLEASED = 65519, 6144, "cdcd_controller_ids_unleased"


def connect(node):
    link = node.dial().initialize()
    return link, link.connect()


def test_a_node_without_a_quorum_uses_up_its_lease_and_then_asks_hosts_to_retry(cluster):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    node, *others = cluster
    for other in others:
        other.kill()
    ids = {connect(node)[0].cntlid for _ in range(SHARE)}
    assert len(ids - {0}) == SHARE
    _, refusal = connect(node)
    assert refusal.status == nvme.BUSY and not refusal.dnr and "cannot reach a leader" in node.log()

    others[0].start()
    ids.add(wait_for(lambda: node.host().cntlid))
    ids.add(others[0].host().cntlid)
    assert len(ids) == SHARE + 2


@pytest.mark.long
def test_the_last_id_is_used_and_a_silent_node_gives_up_its_own(make_cluster):
    def connections():
        return [node.metric("cdcd_nvme_connections") for node in cluster]

    release = ROOT / ".build/release"
    subprocess.run(["make", "-s", "-C", release, "tests/bench/load"], check=True)
    cluster = make_cluster(election_ms=None)
    cluster.build = release
    cluster.grow(5)[0].configure(max_implicit_hosts=0)
    with contextlib.ExitStack() as stack:
        def hold(count, node, first):
            rig.wait_held(stack.enter_context(rig.load("hold", count, node.nvme, first=first, build=release)), count)

        for place, count in enumerate((100, 17000, 17000, 17000, 14000)):
            hold(count, cluster[place], 20000 * place)
        assert cluster[0].metric(UNLEASED) < 4096
        quiet, busy = cluster[0], cluster[4]
        own = [quiet.host(nqn("own")) for _ in range(ALL - 65100)]
        _, refusal = connect(busy)
        assert refusal.status == nvme.BUSY and not refusal.dnr and "ids are in use" in busy.log()

        quiet.process.send_signal(signal.SIGSTOP)
        moved = [busy.host(nvme.HOST) for _ in range(50)]
        quiet.process.send_signal(signal.SIGCONT)
        wait_for(lambda: quiet.metric('cdcd_nvme_disconnects_total{cause="controller_id_lost"}') >= 50)
        kept = [link for link in own if is_open(link)]
        assert kept and not {it.cntlid for it in kept} & {it.cntlid for it in moved}
        ids = [it["cntlid"] for it in busy.items("/v1/connections", limit=1000)]
        assert len(set(ids)) == len(ids) and sum(connections()) > 65000


def is_open(link):
    with contextlib.suppress(OSError):
        return link.command(0x18).status == 0
    return False
