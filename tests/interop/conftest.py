import pytest

from support import guest, network


@pytest.fixture(scope="session")
def only_guest(tmp_path_factory):
    with network.private_network():
        machine = guest.Guest(tmp_path_factory.mktemp("guest"))
    yield machine
    machine.close()


@pytest.fixture
def booted(only_guest):
    with network.network_of(only_guest.process.pid):
        only_guest.wait_ready()
        yield only_guest


@pytest.fixture
def cdc(booted, make_cluster):
    """Three nodes on the guest's network, over IPv4 and IPv6, with zoning off."""
    cluster = make_cluster(network=guest.NETWORK)
    for number in (1, 2, 3):
        node = cluster.new_node()
        node.ip6 = f"{guest.NETWORK6}:{number}"
        node.flags += ["--nvme-listen", f"[{node.ip6}]:8009"]
        node.start()
    cluster[0].configure(zoning_enabled=False)
    cluster.sync()
    return cluster


@pytest.fixture
def linux(booted, cdc):
    yield booted
    booted.reset()
