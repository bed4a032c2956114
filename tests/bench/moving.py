"""How long adopt and compare take for a site."""
import contextlib

import rig
from support import nvme
from support.cluster import nqn
from support.ddc import MaskingArray

HOSTS, ARRAYS = 500, 4


def moving(_):
    hosts = [nqn(f"h{it}") for it in range(HOSTS)]
    with rig.cluster(1) as cluster, contextlib.ExitStack() as stack:
        node, addresses = cluster[0], [f"{cluster.network}.{50 + it}" for it in range(ARRAYS)]
        for ip in addresses:
            stack.callback(MaskingArray(ip, {name: [nvme.entry(nqn(f"{ip}-{place // 4}"), f"192.0.2.{side}")
                                                    for side in (1, 2)] for place, name in enumerate(hosts)}).close)
        (cluster.dir / "hosts").write_text("\n".join(hosts))
        words = [*addresses, "--hosts", cluster.dir / "hosts"]
        seconds = rig.timed(lambda: node.ctl("apply", "-", "--activate", stdin=node.ctl("adopt", "site", *words)))
        print(f"{HOSTS} hosts on {ARRAYS} arrays: adopt and apply {seconds:.1f} s, "
              f"compare {rig.timed(lambda: node.ctl('compare', *words)):.1f} s")
