"""
The commands of docs/deploy.md, on three throwaway copies of this machine that cannot see the
checkout. Small scripts stand in for ssh, and for systemctl, which runs what the installed unit says.
"""
import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support import ansible, network, release
from support.cluster import ROOT, wait_for

pytestmark = pytest.mark.xdist_group("install")
SYSTEMCTL = '#!/bin/sh\nexec /usr/bin/python3 "$0.py" "$@"\n'
RECORDER = '#!/bin/sh\necho "$*" >>/run/calls\n[ $1 != list-units ] || echo cdcd-agent.service loaded active\n'


@pytest.fixture
def machines(tmp_path):
    """A function that runs a script on cdc1, cdc2 or cdc3."""
    def run(number, script):
        return subprocess.run([*enter[number], "sh", "-ec", f"cd {tmp_path}\n{script}"], text=True,
                              check=True,
                              stdout=subprocess.PIPE, env=environment).stdout

    network.require("dpkg-shlibdeps", "systemd-sysusers")
    (tmp_path / "bin").mkdir()
    shutil.copy(ROOT / "tests/support/systemctl.py", tmp_path / "bin")
    (tmp_path / "pids").touch()
    environment = {"PATH": f"{tmp_path}/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
                   "PIDS": str(tmp_path / "pids")}
    with network.private_network(), contextlib.ExitStack() as stack:
        network.add_bridge()
        enter = {n: stack.enter_context(network.machine(f"192.0.2.{n}")) for n in (1, 2, 3)}
        ssh = "".join(f'[ $1 != cdc{n} ] || {{ shift; exec {" ".join(enter[n])} "$@"; }}\n' for n in enter)
        for name, text in (("systemctl", SYSTEMCTL), ("ssh", "#!/bin/sh\n" + ssh)):
            (tmp_path / "bin" / name).write_text(text)
            (tmp_path / "bin" / name).chmod(0o755)
        for number in enter:
            run(number, f"""
                hostname cdc{number}; mount -t tmpfs none /run; mkdir /run/layers; cd /run/layers
                for it in usr etc var; do
                    mkdir $it $it.work
                    mount -t overlay none /$it -o lowerdir=/$it,upperdir=$it,workdir=$it.work
                done
                rm -f /var/lib/man-db/auto-update  # or each package would index all of the machine's manuals""")
        run.enter, run.environment = enter, environment
        yield run
        for pid in (tmp_path / "pids").read_text().split():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if "cdcd" in Path(f"/proc/{pid}/comm").read_text():
                    os.kill(int(pid), signal.SIGKILL)


@pytest.mark.parametrize("way", ["from the package", "after make install"])
def test_the_manual_gives_a_cluster(machines, tmp_path, way):
    blocks = re.findall(r"```sh\n# on ([^\n]*)\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.DOTALL)
    (_, found), (_, join), (_, check) = blocks[2:]
    if way == "from the package":
        subprocess.run([ROOT / "deploy/build-deb", tmp_path], check=True)
    for number in (1, 2, 3):
        if way == "after make install":
            machines(number, f"make -s -C {ROOT}/.build/release install")
        machines(number, f"mount -t tmpfs none {ROOT}\n" + dict(blocks)[f"every node, {way}"])
    machines(1, found)
    for number in (2, 3):
        machines(number, join.replace("192.0.2.2", f"192.0.2.{number}"))

    def checked():
        with contextlib.suppress(subprocess.CalledProcessError):
            output = machines(1, check)
            return len(re.findall(r"^current +tcp +192\.0\.2\.[123] ", output, re.MULTILINE)) == 3 and output

    assert len(re.findall(r"^cdc[123] ", wait_for(checked, "three nodes"), re.MULTILINE)) == 3
    prefix = "/usr" if way == "from the package" else "/usr/local"
    assert "election" in machines(2, f"zcat -f {prefix}/share/man/man8/cdcd.8*")
    assert machines(2, f"""bash -c '. {prefix}/share/bash-completion/completions/cdcctl
        COMP_WORDS=(cdcctl --endpoint x zone re) COMP_CWORD=4; _cdcd_complete cdcctl re zone
        echo $COMPREPLY'""") == "remove\n"


def test_two_cdcs_share_a_machine_and_are_backed_up(machines, tmp_path):
    subprocess.run([ROOT / "deploy/build-deb", tmp_path], check=True)
    start, back_up = re.findall(r"```sh\n# for each fabric\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.DOTALL)
    machines(1, "ip address add 198.51.100.1/24 dev eth0; dpkg -i cdcd_*.deb")
    for text in (start + back_up, (start + back_up).replace("=a", "=b").replace("192.0.2", "198.51.100")):
        machines(1, text.replace("enable --now cdcd-backup@$fabric.timer", "daemon-reload"))
    for fabric in "ab":
        wait_for(lambda: "ok" in machines(1, f"systemctl start cdcd-backup@{fabric} && echo ok || true"), "a backup")
    assert len(machines(1, "ls /var/lib/cdcd-?.backups/*.db").split()) == 2
    for ip in ("192.0.2.1", "198.51.100.1"):
        assert re.findall(r"^current +tcp +(\S+)", machines(1, f"cdcctl discover {ip}"), re.M) == [ip]
    assert machines(1, "cat /run/cdcd@a.log").startswith("<6>")
    machines(1, "systemd-analyze verify --man=no cdcd@a.service cdcd-backup@a.timer cdcd-agent.service")
    assert "ldap" not in machines(2, "dpkg -i cdcd-agent_*.deb >&2; dpkg-query -W -f '${Depends}' cdcd-agent")
    assert "--enforce" in machines(2, "! command -v cdcd; cdcctl agent --help")
    machines(2, "systemd-analyze verify --man=no cdcd-agent-hold@nvmet.service cdcd-agent-restore@nvmet.service")


@pytest.mark.parametrize("way", ["dpkg -i cdcd_*.deb", "dpkg -r cdcd-agent; dpkg -i cdcd_*.deb"])
def test_the_agent_outlives_a_change_of_its_package(machines, tmp_path, way):
    """The second way is apt's."""
    subprocess.run([ROOT / "deploy/build-deb", tmp_path], check=True)
    for name in ("systemctl", "deb-systemd-invoke"):
        (tmp_path / "bin" / name).write_text(RECORDER)
        (tmp_path / "bin" / name).chmod(0o755)
    machines(1, f"dpkg -i cdcd-agent_*.deb; mkdir -p /run/systemd/system; {way}")
    calls = [it for it in machines(1, "cat /run/calls").splitlines() if "cdcd-agent" in it]
    assert calls[-1] == "restart cdcd-agent.service" and "disable cdcd-agent.service" not in calls


@pytest.mark.long
def test_the_role_installs_the_last_release_and_upgrades_it(machines, tmp_path):
    def play(package, *flags):
        return ansible.run(tmp_path, ansible.playbook(0).replace("become: true", "become: false"),
                           "-i", tmp_path / "hosts", "-e", f"package={package}", *flags, **machines.environment)

    def ctl(words):
        return machines(3, "cdcctl --endpoint https://192.0.2.3:8010 --cacert cdcd.crt --token-file admin.token "
                        + words)

    old = release.package(tmp_path)
    new = subprocess.check_output([ROOT / "deploy/build-deb", tmp_path], text=True).strip()
    for number, enter in machines.enter.items():
        (tmp_path / f"python{number}").write_text(f'#!/bin/sh\nexec {" ".join(enter)} /usr/bin/python3 "$@"\n')
        (tmp_path / f"python{number}").chmod(0o755)
    (tmp_path / "hosts").write_text("[cdcs]\n" + "".join(
        f"cdc{n} ansible_connection=local ansible_python_interpreter={tmp_path}/python{n} cdcd_address=192.0.2.{n}\n"
        for n in machines.enter))
    with pytest.raises(AssertionError, match="cdcd_bootstrap=true"):
        play(old)
    play(old, "-e", "cdcd_bootstrap=true")
    ctl("subsystems add nqn.2026-01.org.example:kept 192.0.2.10 4420")
    assert play(old).count("changed=0") == 3
    configuration = machines(2, "cat /etc/cdcd/cdcd.conf")
    play(new)
    wait_for(lambda: '"feature_level": 3' in ctl("status --json"), "the level to rise")
    assert "example:kept" in ctl("subsystems") and machines(2, "cat /etc/cdcd/cdcd.conf") == configuration
    assert play(new).count("changed=0") == 3
