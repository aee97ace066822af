import pytest


@pytest.fixture(scope="session")
def cluster():
    """A scheduler and two workers on loopback."""
    pytest.importorskip("distributed")
    from benchmarks.loopback import loopback_cluster

    with loopback_cluster(workers=2) as cluster:
        yield cluster
