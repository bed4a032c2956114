import shutil
import subprocess

import pytest

from drills.disks import Disk
from support import directories, network
from support.browser import browser
from support.cluster import Cluster, fresh_network
from support.ddc import Ddc
from support.datacentre import populate
from support.targets import Agent, Nvmet


@pytest.fixture
def make_cluster(tmp_path):
    made = []

    def make(count=0, *flags, **options):
        made.append(Cluster(tmp_path / f"cluster{len(made)}", flags, **options))
        return made[-1].grow(count)

    yield make
    for cluster in made:
        cluster.close()
        shutil.rmtree(cluster.dir)


@pytest.fixture
def zoned(make_cluster):
    """One node, as it comes: with zoning on."""
    return make_cluster(1)[0]


@pytest.fixture
def node(zoned):
    """One node with zoning off."""
    zoned.configure(zoning_enabled=False)
    return zoned


@pytest.fixture
def zoned_cluster(make_cluster):
    return make_cluster(3)


@pytest.fixture
def cluster(zoned_cluster):
    """Three nodes with zoning off."""
    zoned_cluster[0].configure(zoning_enabled=False)
    zoned_cluster.sync()
    return zoned_cluster


@pytest.fixture
def on_disk(make_cluster, tmp_path):
    """Gives a node that has yet to start a file system of its own, as node.disk."""
    network.require("mkfs.ext4")
    network.own_mounts()
    nodes = []

    def give(node, mib=96):
        node.disk = Disk(tmp_path / f"disk{len(nodes)}", mib)
        node.dir = node.options["--data-dir"] = node.disk.path / "data"
        node.cluster.token_file = node.cluster[0].dir / "admin.token"
        nodes.append(node)
        return node

    yield give
    for node in nodes:
        node.disk.resume()
    for node in nodes:
        if node.process:
            node.kill()
        node.disk.close()


@pytest.fixture
def make_ddc():
    made = []

    def make(node, entries=(), number=50, kind=Ddc, **options):
        """A scripted DDC on the node's network."""
        made.append(kind(f"{node.cluster.network}.{number}", entries, **options))
        return made[-1]

    yield make
    for ddc in made:
        ddc.close()


@pytest.fixture
def make_agent(tmp_path):
    made = []

    def make(nodes, *flags, kind=Nvmet, approved=True, **options):
        """An agent that has yet to start, with an empty target."""
        directory = tmp_path / f"t{len(made)}"
        directory.mkdir()
        made.append(Agent(directory, kind(directory), nodes, flags, **options))
        if approved:
            nodes[-1].approve(made[-1].name)
        return made[-1]

    yield make
    for agent in made:
        print(agent.log()[-3000:] if agent.log_file.exists() else "")
        agent.end().target.close()


@pytest.fixture
def ldap(tmp_path):
    with directories.slapd(tmp_path / "slapd", f"{fresh_network()}.9") as server:
        yield server


@pytest.fixture
def datacentre(zoned):
    return populate(zoned)


@pytest.fixture
def console():
    with browser() as opened:
        yield opened


@pytest.fixture
def own_network():
    network.require("tc")
    with network.private_network():
        yield


@pytest.fixture
def set_names(own_network, tmp_path):
    """Makes the names that the nodes can look up: each with a list of addresses."""
    network.own_mounts()
    files = {"/etc/hosts": "", "/etc/nsswitch.conf": "hosts: files\n", "/etc/host.conf": "multi on\n"}
    for target, text in files.items():
        (tmp_path / target[5:]).write_text(text)
        subprocess.run(["mount", "--bind", tmp_path / target[5:], target], check=True)
    yield lambda names: (tmp_path / "hosts").write_text(
        "".join(f"{ip} {name}\n" for name, ips in names.items() for ip in ips))
    subprocess.run(["umount", *files], check=True)
