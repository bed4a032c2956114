"""
The packages and units on a Debian target with systemd, set up as docs/agent.md and docs/connecting.md
say. The small guest is its hosts.
"""
import contextlib
import subprocess
import threading
import time
import uuid

import pytest

from support import debian, guest, network, nvme
from support.cluster import ROOT, nqn, wait_for
from support.zoning import document, host, subsystem

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("linux")]
A, B = nqn("a"), nqn("b")
OLD, LATE, REVOKED = nqn("old"), nqn("late"), nqn("revoked")
SOURCES = {LATE: guest.IP, REVOKED: f"{guest.NETWORK}.102"}
UNIT = b"""[Unit]
Requires=sys-kernel-config.mount
Wants=network-online.target
After=sys-kernel-config.mount network-online.target
[Service]
Type=oneshot
RemainAfterExit=yes
ExecStart=sh -e /etc/nvmet/restore
ExecStop=sh -e /etc/nvmet/clear
[Install]
WantedBy=multi-user.target
"""
# The saved configuration. It takes its time at the end, so that hosts dial while the lists are the saved ones.
RESTORE = f"""modprobe nvmet-tcp; cd {guest.NVMET}
mkdir hosts/{OLD} hosts/{REVOKED} ports/1
echo tcp >ports/1/addr_trtype; echo ipv4 >ports/1/addr_adrfam
echo {debian.IP} >ports/1/addr_traddr; echo 4420 >ports/1/addr_trsvcid
for name in {A} {B}; do
    [ -e /srv/$name ] || {{ echo $name >/srv/$name; truncate -s 1M /srv/$name; }}
    disk=subsystems/$name/namespaces/1; mkdir subsystems/$name $disk
    echo ${{name##*:}} >subsystems/$name/attr_serial
    echo 00000000-0000-4000-8000-00000000000${{name##*:}} >$disk/device_uuid
    printf /srv/$name >$disk/device_path; echo 1 >$disk/enable
    ln -s $PWD/hosts/{OLD} subsystems/$name/allowed_hosts/
done
ln -s $PWD/hosts/{REVOKED} subsystems/{B}/allowed_hosts/
ln -s $PWD/subsystems/* ports/1/subsystems/
sleep 3
""".encode()
# In its first pause the port listens without the host's subsystem. In the second an agent could put hosts back.
CLEAR = f"""cd {guest.NVMET}
rm -f ports/1/subsystems/{A}
sleep 4
rm -f ports/1/subsystems/* subsystems/*/allowed_hosts/*
sleep 6
rmdir ports/1 subsystems/*/namespaces/1 subsystems/* hosts/*
""".encode()


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    directory = tmp_path_factory.mktemp("packages")
    subprocess.run([ROOT / "deploy/build-deb", directory], check=True)
    return {path.name.partition("_")[0]: path.read_bytes() for path in directory.iterdir()}


@pytest.fixture
def machines(tmp_path):
    debian.build()
    with network.private_network(), contextlib.closing(guest.Guest(tmp_path)) as hosts, \
            contextlib.closing(debian.Debian(tmp_path)) as target:
        hosts.wait_ready()
        hosts.run(f"ip address add {SOURCES[REVOKED]}/24 dev eth0")
        target.wait_ready()
        target.put("/etc/nvmet/restore", RESTORE)
        target.put("/etc/nvmet/clear", CLEAR)
        target.put("/etc/systemd/system/nvmet.service", UNIT)
        target.run("systemctl enable --now nvmet")
        yield hosts, target
        print(hosts.run("dmesg | tail -40"), target.journal())


@pytest.fixture
def cdc(machines, make_cluster):
    return make_cluster(3, network=guest.NETWORK)


def connect(hosts, name, disk, more=""):
    """Returns the controller's folder, or None if the target refuses. It redials every second, to find any gap."""
    answer = hosts.run(
        f"exec 3<>/dev/nvme-fabrics; echo -n transport=tcp,traddr={debian.IP},trsvcid=4420,nqn={disk},hostnqn={name},"
        f"hostid={uuid.uuid5(uuid.NAMESPACE_OID, name)},host_traddr={SOURCES.get(name, guest.IP)},reconnect_delay=1,"
        f"ctrl_loss_tmo=-1{more} >&3; head -n 1 <&3", check=False)
    return "/sys/class/nvme/nvme" + answer[9:].partition(",")[0] if answer.startswith("instance=") else None


def reads(hosts, disk):
    return disk in hosts.run("for it in /dev/nvme*n1; do dd if=$it bs=4096 count=1 iflag=direct || true; done")


@contextlib.contextmanager
def never_let_in(name, disk):
    """Dials all the while. The target must answer in the end, and always with a refusal."""
    def dial():
        deadline = time.monotonic() + 600
        while not done.wait(0.2) and time.monotonic() < deadline:
            with contextlib.suppress(OSError), \
                    nvme.Host((debian.IP, 4420), name, f"{guest.NETWORK}.5") as link:
                statuses.append(link.initialize().connect(subnqn=disk).status)

    statuses, done = [], threading.Event()
    thread = threading.Thread(target=dial)
    thread.start()
    try:
        yield
        count = len(statuses)
        wait_for(lambda: len(statuses) > count, "an answer from the target")
    finally:
        done.set()
        thread.join()
    assert all(statuses)


def test_the_agents_units_keep_zoning_through_restarts(packages, machines, cdc, tmp_path):
    def wait_enforced():
        wait_for(lambda: [it["enforced"] for it in cdc[0].items("/v1/agents")] == [2], "the agent", 90)

    def agent_pid():
        return int(target.run("systemctl show --property MainPID --value cdcd-agent"))

    def restart(action):
        with never_let_in(REVOKED, B):
            action()
            assert reads(hosts, A) and hosts.run(f"cat {late}/hostnqn").strip() == LATE
        wait_for(agent_pid, "the agent to run")
        assert target.run("systemctl --failed --no-legend") == ""

    hosts, target = machines
    for name, data in packages.items():
        target.put(f"/root/{name}.deb", data)
    target.run("dpkg -i /root/cdcd-agent.deb")
    revoked = connect(hosts, REVOKED, B)
    assert wait_for(lambda: reads(hosts, B)) and not connect(hosts, LATE, A)

    export, apply, start, check = debian.code_blocks("agent.md", "From a plain nvmet target to enforced zoning")
    target.run(f"cd /root\n{export}")
    (tmp_path / "array1.json").write_text(target.run("cat /root/array1.json"))
    debian.administer(cdc[0], apply, tmp_path)
    target.run(start)
    wait_enforced()
    assert "array1" in debian.administer(cdc[0], check, tmp_path)

    cdc[0].activate("array1", document(old=[host(OLD), subsystem(A), subsystem(B)],
                                       late=[host(LATE), subsystem(A)]), force=True)
    late = wait_for(lambda: connect(hosts, LATE, A), "the new host to be let in")
    assert wait_for(lambda: reads(hosts, A)) and reads(hosts, B), "the grace period is not over"
    wait_for(lambda: time.sleep(1) or hosts.run(f"ls -d {revoked} 2>/dev/null || true") == "",
             "the revoked host to lose its controller", 90)
    wait_enforced()
    assert reads(hosts, A) and not reads(hosts, B)

    pid, connection = agent_pid(), hosts.run(f"cat {late}/cntlid; dmesg | grep -c Reconnecting")
    target.run("systemctl reload cdcd-agent")
    restart(lambda: None)
    assert (agent_pid(), hosts.run(f"cat {late}/cntlid; dmesg | grep -c Reconnecting")) == (pid, connection)

    restart(lambda: target.run("systemctl restart nvmet"))
    wait_enforced()
    for node in cdc:
        node.kill()
    restart(lambda: target.run("systemctl stop nvmet; systemctl start nvmet"))
    restart(target.reboot)

    # Debian 13 lacks some of the daemon's libraries, which the agent does not use.
    target.run("dpkg -i --force-depends /root/cdcd.deb; dpkg -L cdcd | grep bin/cdcd$")
    assert agent_pid() and target.run("systemctl is-enabled cdcd-agent").strip() == "enabled"

    # The manual's way for a target that another service sets up.
    target.put("/etc/systemd/system/spdk.service", UNIT)
    target.run(debian.code_blocks("agent.md", "Restarts")[0])
    restart(lambda: target.run("systemctl stop nvmet; systemctl start spdk"))
    for node in [node.spawn() for node in cdc]:
        node.wait_ready()
    wait_enforced()


def test_the_cdcs_nqn_does_not_open_a_pulled_target(machines, cdc, tmp_path):
    hosts, target = machines
    own = cdc[0].get("/v1/cluster")["nqn"]
    store_key, allow, _ = debian.code_blocks("connecting.md", "Pulling from nvmet and SPDK")
    key = debian.administer(cdc[0], f"CDC_NQN={own}\n{store_key}echo $KEY", tmp_path).split()[-1]
    target.run(f"CDC_NQN={own} KEY={key} SUBSYSTEM={A}\n{allow}")
    cdc[0].call("POST", "/v1/ddcs", {"traddr": debian.IP, "trsvcid": "4420"})
    cdc[0].wait_ddc(state="connected", entries=1)
    assert not connect(hosts, own, A)
    assert connect(hosts, own, A, f",dhchap_secret={key}")
