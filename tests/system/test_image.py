"""The OCI image, installed as its page says, and run by Podman."""
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support import network, nvme
from support.cluster import ROOT, nqn, wait_for
from support.debian import code_blocks
from support.targets import Nvmet
from support.zoning import document, host, subsystem

CONFIGURATION = {
    "STORAGE_CONF": '[storage]\ndriver = "vfs"\ngraphroot = "/var/lib/images"\nrunroot = "/run/images"\n',
    "CONF": '[containers]\ncgroups = "disabled"\ndefault_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]\n'
            '[engine]\nruntime = "crun"\ncgroup_manager = "cgroupfs"\nevents_logger = "none"\nlock_type = "file"\n',
}
ADMIN = {"CDC_TOKEN_FILE": "/var/lib/cdcd/admin.token"}


@pytest.fixture
def machine(tmp_path):
    """Runs a script on a machine whose /etc, /run, /usr/local and /var/lib end with the test."""
    def start(script, **more):
        started.append(subprocess.Popen(["sh", "-ec", script], cwd=tmp_path, text=True, stdin=subprocess.DEVNULL,
                                        stdout=subprocess.PIPE, env={**environment, **more}))
        return started[-1]

    network.require("podman", "umoci", "systemd-sysusers")
    subprocess.run([ROOT / "deploy/build-image", tmp_path], check=True)
    environment, started = {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/run"}, []
    for name, text in CONFIGURATION.items():
        (tmp_path / name).write_text(text)
        environment[f"CONTAINERS_{name}"] = str(tmp_path / name)
    shutil.copytree("/etc", tmp_path / "etc", symlinks=True)
    with network.private_mounts(), network.private_network():
        subprocess.run(["mount", "--bind", tmp_path / "etc", "/etc"], check=True)
        for path in ("/run", "/usr/local", "/var/lib"):
            subprocess.run(["mount", "-t", "tmpfs", "none", path], check=True)
        # crun refuses a mix of both versions of cgroups, even where it uses none.
        subprocess.run(["mount", "-t", "cgroup2", "none", "/sys/fs/cgroup"], check=True)
        yield start
        for process in started:
            process.terminate()
            process.communicate(timeout=30)


def output(process):
    text = process.communicate(timeout=120)[0]
    assert process.returncode == 0, text
    return text


def test_a_node_and_an_agent_run_from_the_image(machine):
    def page():
        with nvme.Host(("127.0.0.1", 8009), nvme.HOST).start() as reader:
            return reader.log().names

    output(machine(code_blocks("containers.md", "Install")[0]))
    output(machine(code_blocks("deploy.md", "Install")[2].replace("systemctl daemon-reload", "")))
    output(machine("systemd-analyze verify --man=no /usr/local/lib/systemd/system/cdcd.service "
                   "/usr/local/lib/systemd/system/cdcd-agent.service"))
    node = machine("exec cdcd --config /etc/cdcd/cdcd.conf --no-mdns --bootstrap")
    wait_for(lambda: node.poll() is not None or page() == [], "a page")
    assert os.stat("/var/lib/cdcd/admin.token").st_uid != 0

    target, name = Nvmet(Path("/var/lib/cdcd-agent/target")), nqn("array")
    target.export(nqn("a"))
    flags = f"127.0.0.1 --host-nqn {name} --enforce {' '.join(map(str, target.flags))}"
    machine(f"exec cdcctl agent {flags}")
    wait_for(lambda: nqn("a") in output(machine("cdcctl --nqns subsystems", **ADMIN)), "a registration")
    plan = json.dumps({"zonegroups": [{"name": "g", **document(z=[host(nvme.HOST), subsystem(nqn("a"))])}]})
    output(machine(f"cdcctl --yes registrants approve {name}; echo '{plan}' | cdcctl --yes apply - --activate",
                   **ADMIN))
    wait_for(lambda: target.hosts(nqn("a")) == {nvme.HOST} and page() == [nqn("a")], "the grant")
    output(machine(f"cdcctl agent hold {flags}; ip rule | grep blackhole; cdcctl agent restore {flags}"))
    node.terminate()
    assert node.wait(30) == 0
