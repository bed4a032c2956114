"""The agent on the kernel's own target, in a guest, with 1,000 subsystems and 1,000 hosts. It needs root."""
import subprocess
import time
from statistics import median

import rig
from support import guest, network
from support.cluster import ROOT, Cluster, nqn, wait_for
from support.zoning import host, subsystem

SIZE = 1000
NVMET = guest.NVMET
# The guest is far slower at starting a program than at a system call, so each command takes many names.
EXPORT = f"""cd {NVMET}/subsystems; seq 0 {SIZE - 1} | sed 's/^/{nqn("s")}/' | xargs mkdir
    find $PWD -mindepth 1 -maxdepth 1 | xargs sh -c 'ln -s "$@" ../ports/4420/subsystems' -"""
EMPTY = f"find {NVMET}/subsystems/*/allowed_hosts -type l | xargs rm; rmdir {NVMET}/hosts/*"


def zones(each):
    return {"zones": [{"name": f"z{i}", "members": [host(nqn(f"h{i}")), *(
        subsystem(nqn(f"s{(each * i + k) % SIZE}")) for k in range(each))]} for i in range(SIZE)]}


def start_seconds(linux, agent, pairs):
    """From before the agent's start until it has told of its last host."""
    linux.run(EMPTY)
    began, ended = linux.run(f"""rm -f /run/said; mkfifo /run/said; read began _ </proc/uptime
        {agent} >/run/said 2>&1 &
        head -n {pairs} /run/said >/dev/null; read ended _ </proc/uptime
        kill $! || true; wait; echo $began $ended""").split()[-2:]
    assert int(linux.run(f"find {NVMET}/subsystems/*/allowed_hosts -type l | wc -l")) == pairs
    return float(ended) - float(began)


def change_seconds(node, turn):
    """From the start of the activation until the host is given its path, which waits for the agent's word."""
    newcomer = nqn(f"new{turn}")
    node.call("PUT", f"/v1/zoning/config/fabric/zones/new{turn}", {"members": [host(newcomer), subsystem(nqn("s1"))]})
    link = node.host(newcomer).listen()
    time.sleep(1)
    seconds = rig.timed(lambda: node.call("POST", "/v1/zoning/config/fabric/activate") and link.event())
    assert link.log().names and not node.items("/v1/agents")[0]["late"]
    return seconds


def measure(linux, directory, each, options):
    cluster = Cluster(directory, network=guest.NETWORK, election_ms=None).grow(1)
    node = cluster[0]
    agent = f"cdcctl agent {node.ip} --host-nqn {nqn('target')} --enforce --state-dir /run/state{each}"
    try:
        node.approve(nqn("target")).activate("fabric", zones(each))
        linux.run(f"{agent} >/dev/null 2>&1 & echo $! >/run/pid")
        wait_for(lambda: time.sleep(1) or node.metric('cdcd_agent_subsystems{state="enforced"}') == SIZE, "lists", 300)
        time.sleep(10)
        changes = [change_seconds(node, turn) for turn in range(options.pairs)]
        linux.run("kill $(cat /run/pid)")
    finally:
        cluster.close()
    starts = [start_seconds(linux, agent, SIZE * each + options.pairs) for _ in range(options.pairs)]
    linux.run(EMPTY)
    print(f"{each} for each host: all lists {median(starts):.2f} s after the start with no CDC, at most "
          f"{max(starts):.2f}; one change in {median(changes):.2f} s, at most {max(changes):.2f}")


def real_target(options):
    subprocess.run([ROOT / "tests/interop/unpack-kernel", guest.KERNEL], check=True)
    with network.private_network(), rig.scratch() as directory:
        linux = guest.Guest(directory)
        try:
            linux.wait_ready()
            linux.export("first")
            linux.run(f"cd {NVMET}; rm ports/4420/subsystems/first; cd subsystems; rmdir first/namespaces/1 first")
            linux.run(EXPORT)
            for each in (1, 8):
                measure(linux, directory / f"cluster{each}", each, options)
        finally:
            linux.close()
