"""
The commands of docs/deploy.md, on three throwaway copies of this machine that cannot see the
checkout. Small scripts stand in for ssh, and for systemctl, which runs what the installed unit says.
"""
import contextlib
import os
import re
import signal
import subprocess

import pytest

from support import network
from support.cluster import ROOT, wait_for

pytestmark = pytest.mark.xdist_group("install")
SYSTEMCTL = r"""#!/bin/sh -e
[ "$1" = enable ] || exit 0
key() { cat /lib/systemd/system/cdcd.service /usr/local/lib/systemd/system/cdcd.service 2>/dev/null |
    sed -n "s/^$1=-\?//p"; }
install -d -m 700 -o "$(key User)" "/var/lib/$(key StateDirectory)"
[ ! -e "$(key EnvironmentFile)" ] || . "$(key EnvironmentFile)"
exec /usr/bin/python3 - setpriv --no-new-privs --reuid "$(key User)" --regid "$(key User)" --clear-groups \
    $(eval echo "$(key ExecStart)") <<'END'
import os, socket, subprocess, sys
ready = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
ready.bind("\0notify")
ready.settimeout(30)
log = open("/run/cdcd.log", "w")
child = subprocess.Popen(sys.argv[1:], env={**os.environ, "NOTIFY_SOCKET": "@notify"}, stdout=log, stderr=log)
print(child.pid, file=open(os.environ["PIDS"], "a"), flush=True)
assert ready.recv(100) == b"READY=1"
END
"""


@pytest.fixture
def machines(tmp_path):
    """A function that runs a script on cdc1, cdc2 or cdc3."""
    def run(number, script):
        return subprocess.run([*enter[number], "sh", "-ec", f"cd {tmp_path}\n{script}"], text=True,
                              check=True,
                              stdout=subprocess.PIPE, env=environment).stdout

    network.require("dpkg-shlibdeps", "systemd-sysusers")
    (tmp_path / "bin").mkdir()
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
                done""")
        yield run
        for pid in (tmp_path / "pids").read_text().split():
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
