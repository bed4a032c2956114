import shutil

import pytest

from support.cluster import Cluster
from support.ddc import Ddc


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
def make_ddc():
    made = []

    def make(node, entries=(), number=50, kind=Ddc, **options):
        """A scripted DDC on the node's network."""
        made.append(kind(f"{node.cluster.network}.{number}", entries, **options))
        return made[-1]

    yield make
    for ddc in made:
        ddc.close()
