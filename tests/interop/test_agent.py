"""The manual's way from a plain nvmet target to enforced zoning, with the kernel as target and as host."""
import re
import subprocess

import pytest

from support import guest
from support.cluster import BUILD, ROOT, nqn, wait_for
from support.zoning import document, host, subsystem

pytestmark = pytest.mark.xdist_group("linux")
# The guest has no systemd, so this runs what the unit says.
SYSTEMCTL = """systemctl() {
    AGENT_FLAGS=$(sed -n 's/^AGENT_FLAGS=//p' /etc/cdcd/agent.conf)
    %s --grace 1 >/run/agent.log 2>&1 &
    echo $! >/run/agent.pid
}
""" % re.search(r"ExecStart=@bindir@/(.*)", (ROOT / "deploy/systemd/cdcd-agent.service.in").read_text())[1]


def test_only_a_zoned_host_can_connect(linux, cdc, tmp_path):
    def connects():
        return "Failed" not in linux.run(f"nvme connect -t tcp -a {guest.IP} -s 4420 -n {disk} -q {guest.HOST}"
                                         " || echo Failed")

    def administer(script):
        return subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, text=True, env={
            **node.ctl_environment(), "PATH": str(BUILD), "CDC_ENDPOINT": f"https://{node.ip}:8010",
            "CDC_CACERT": str(node.dir / "api.crt")}, executable="/bin/sh")

    node, disk, old = cdc[0], nqn("enforced"), nqn("old")
    export, apply, start, check = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/agent.md").read_text(), re.S)
    node.configure(zoning_enabled=True)
    linux.export(disk)
    home = f"{guest.NVMET}/subsystems/{disk}"
    linux.run(f"echo 0 >{home}/attr_allow_any_host; mkdir {guest.NVMET}/hosts/{old}\n"
              f"ln -s {guest.NVMET}/hosts/{old} {home}/allowed_hosts/")
    (tmp_path / "array1.json").write_text(linux.run(f"cd /run; {{ {export} }} 2>/dev/null; cat array1.json"))
    administer(apply)
    assert f"would adopt {old}" in linux.run(SYSTEMCTL + start)
    try:
        wait_for(lambda: node.items("/v1/agents") and node.items("/v1/agents")[0]["enforced"] == 1)
        assert "array1" in administer(check) and not connects()
        device = linux.attach(cdc[1].ip)
        node.activate("prod", document(z=[host(guest.HOST), subsystem(disk)]))
        assert wait_for(linux.notified, "the event") == {device}
        linux.run(f"nvme connect-all -t tcp -a {cdc[1].ip} -s 8009 -q {guest.HOST}")
        read = "dd if=$(ls /dev/nvme*n1) bs=4096 count=1 iflag=direct"
        assert wait_for(lambda: disk in linux.run(read, check=False))
        node.call("DELETE", "/v1/zoning/active/prod", force=True)
        wait_for(lambda: linux.run(f"ls {home}/allowed_hosts").split() == [old], "the revocation")
        assert disk in linux.run(read), "nvmet keeps the connections that exist"
        linux.run(f"nvme disconnect -n {disk}")
        assert not connects()
    finally:
        print(linux.run("kill $(cat /run/agent.pid); cat /run/agent.log"))
