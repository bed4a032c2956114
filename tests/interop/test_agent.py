"""The manual's way from a plain nvmet target to enforced zoning, with the kernel as target and as host."""
import json
import re
import subprocess
import uuid

import pytest

from support import guest
from support.auth import new_key
from support.cluster import BUILD, ROOT, nqn, wait_for
from support.enforcement import detail, wait_state, zone
from support.zoning import document, host, subsystem

pytestmark = pytest.mark.xdist_group("linux")
# The guest has no systemd, so this runs what the unit says.
SYSTEMCTL = """systemctl() {
    AGENT_FLAGS=$(sed -n 's/^AGENT_FLAGS=//p' /etc/cdcd/agent.conf)
    %s --grace 1 >/run/agent.log 2>&1 &
    echo $! >/run/agent.pid
}
""" % re.search(r"ExecStart=@bindir@/(.*)", (ROOT / "deploy/systemd/cdcd-agent.service.in").read_text())[1]


def administer(node, script, directory):
    return subprocess.check_output(["sh", "-ec", script], cwd=directory, text=True, executable="/bin/sh", env={
        **node.ctl_environment(), "PATH": f"{BUILD}/cdcctl:/usr/sbin:/usr/bin",
        "CDC_ENDPOINT": f"https://{node.ip}:8010",
        "CDC_CACERT": str(node.dir / "api.crt")})


def connect(linux, disk, name, more=""):
    """The new controller's folder, or None if the target refuses it. Each host needs an id of its own."""
    answer = linux.run(f"exec 3<>/dev/nvme-fabrics; echo -n transport=tcp,traddr={guest.IP},trsvcid=4420,nqn={disk},"
                       f"hostnqn={name},hostid={uuid.uuid5(uuid.NAMESPACE_URL, name)},reconnect_delay=1{more} >&3"
                       " && head -n 1 <&3", check=False)
    found = re.search(r"instance=(\d+)", answer)
    return found and f"/sys/class/nvme/nvme{found[1]}"


@pytest.fixture
def agent(linux, cdc, request):
    """Gives the words that run one of the agent's commands in the guest, where it runs until the test ends."""
    flags = (f"{cdc[0].ip} --host-nqn {nqn('target')} --enforce --adopt --close-open --grace 0"
             f" --state-dir /run/{request.node.name}")
    cdc[0].approve(nqn("target")).configure(zoning_enabled=True)
    linux.run(f"cdcctl agent {flags} >/run/agent.log 2>&1 & echo $! >/run/agent.pid")
    yield lambda step: f"cdcctl agent {step} {flags}"
    print(linux.run(f"kill $(cat /run/agent.pid); cat /run/agent.log; cdcctl agent restore {flags}"))


def test_a_revoked_host_is_disconnected_and_its_neighbour_is_not(linux, cdc, agent):
    disk, sources, node = nqn("shared"), {nqn("stays"): "192.0.2.101", nqn("goes"): "192.0.2.102"}, cdc[0]
    linux.export(disk)
    linux.run(f"cd {guest.NVMET}/ports/4420/subsystems; rm {disk}; ln -s {guest.NVMET}/subsystems/{disk} test")
    for name, ip in sources.items():
        linux.run(f"ip address add {ip}/32 dev eth0; cdcctl discover {node.ip} --host-nqn {name} --source {ip}")
        wait_for(lambda: node.items("/v1/hosts", nqn=name))
    zone(node, shared=sources)
    wait_state(node, "enforced", disk)
    stays, goes = (connect(linux, disk, name, f",host_traddr={ip}") for name, ip in sources.items())
    cntlid = linux.run(f"cat {stays}/cntlid")
    zone(node, shared=[nqn("stays")])
    wait_for(lambda: linux.run(f"[ -e {goes} ] || echo gone"), "the revoked host's controller to go")
    wait_state(node, "enforced", disk)
    assert linux.run(f"cat {stays}/state {stays}/cntlid").split() == ["live", cntlid.strip()]
    assert [it["detail"] for it in node.items("/v1/audit", action="agent.disconnect")] == ["192.0.2.102"]
    assert not connect(linux, disk, nqn("goes"))


def test_keys_are_demanded_and_put_back(linux, cdc, agent):
    disk, keyed, plain, key, node = nqn("keyed"), nqn("keyed-host"), nqn("plain-host"), new_key(), cdc[0]
    home, entry = f"{guest.NVMET}/subsystems/{disk}", f"{guest.NVMET}/hosts/{keyed}"
    linux.run(f"mkdir {entry}; echo {key} >{entry}/dhchap_key; echo 'hmac(sha512)' >{entry}/dhchap_hash")
    linux.export(disk)
    zone(node, keyed=[keyed])
    wait_state(node, "enforced", disk)
    zone(node, keyed=[keyed, plain])
    wait_for(lambda: "needs a key" in detail(node, disk))
    assert not connect(linux, disk, plain)
    linux.run(agent("hold"))
    wait_for(lambda: "held" in linux.run("cat /run/agent.log"))
    linux.run(f"rm {home}/allowed_hosts/*; rmdir {entry}; echo 1 >{home}/attr_allow_any_host; {agent('restore')}")
    assert linux.run(f"cat {entry}/dhchap_hash").strip() == "hmac(sha512)"
    assert not connect(linux, disk, keyed) and connect(linux, disk, keyed, f",dhchap_secret={key}")


def test_the_manual_pulls_without_giving_the_cdcs_nqn_the_data(linux, cdc, tmp_path):
    store, allow, _ = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/connecting.md").read_text().partition(
        "### Pulling from")[2], re.S)[:3]
    disk, node = nqn("pulled"), cdc[0]
    own = node.get("/v1/cluster")["nqn"]
    linux.export(disk)
    linux.run(f"echo 0 >{guest.NVMET}/subsystems/{disk}/attr_allow_any_host")
    key = administer(node, f"CDC_NQN={own}\n{store}echo $KEY", tmp_path).split()[-1]
    linux.run(f"CDC_NQN={own} KEY={key} SUBSYSTEM={disk}\n{allow}")
    node.call("POST", "/v1/ddcs", {"traddr": guest.IP, "trsvcid": "4420"})
    node.wait_ddc(state="connected", entries=1)
    assert not connect(linux, disk, own) and connect(linux, disk, own, f",dhchap_secret={key}")
    assert "without_key" not in json.dumps(node.get("/v1/doctor"))


def test_only_a_zoned_host_can_connect(linux, cdc, tmp_path):
    def connects():
        return "Failed" not in linux.run(f"nvme connect -t tcp -a {guest.IP} -s 4420 -n {disk} -q {guest.HOST}"
                                         " || echo Failed")

    node, disk, old = cdc[0], nqn("enforced"), nqn("old")
    export, apply, start, check = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/agent.md").read_text(), re.S)[:4]
    node.configure(zoning_enabled=True)
    linux.export(disk)
    home = f"{guest.NVMET}/subsystems/{disk}"
    linux.run(f"echo 0 >{home}/attr_allow_any_host; mkdir {guest.NVMET}/hosts/{old}\n"
              f"ln -s {guest.NVMET}/hosts/{old} {home}/allowed_hosts/")
    (tmp_path / "array1.json").write_text(linux.run(f"cd /run; {{ {export} }} 2>/dev/null; cat array1.json"))
    administer(node, apply, tmp_path)
    assert f"would adopt {old}" in linux.run(SYSTEMCTL + start)
    try:
        wait_for(lambda: node.items("/v1/agents") and node.items("/v1/agents")[0]["enforced"] == 1)
        assert "array1" in administer(node, check, tmp_path) and not connects()
        device = linux.attach(cdc[1].ip)
        node.activate("prod", document(z=[host(guest.HOST), subsystem(disk)]))
        assert wait_for(linux.notified, "the event") == {device}
        linux.run(f"nvme connect-all -t tcp -a {cdc[1].ip} -s 8009 -q {guest.HOST}")
        read = "dd if=$(ls /dev/nvme*n1) bs=4096 count=1 iflag=direct"
        assert wait_for(lambda: disk in linux.run(read, check=False))
        node.call("DELETE", "/v1/zoning/active/prod", force=True)
        wait_for(lambda: linux.run(f"ls {home}/allowed_hosts").split() == [old], "the revocation")
        wait_for(lambda: not linux.run(f"grep -l {disk} /sys/class/nvme/*/subsysnqn | sed s/subsysnqn/state/"
                                       " | xargs -r grep -l live || true"), "the connection to end")
        linux.run(f"nvme disconnect -n {disk}")
        assert not connects()
    finally:
        print(linux.run("kill $(cat /run/agent.pid); cat /run/agent.log"))
