import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from tests.cli.invoking import records

NIGHTS = (60570, 60572, 60575, 60579, 60583, 60586)


@pytest.fixture(scope="session")
def sky():
    return simulate_survey(20, nights=NIGHTS, detection=0.8, spurious=0.2, seed=3)


@pytest.fixture(scope="session")
def body():
    """One main-belt object on eight nights."""
    return simulate_survey(1, nights=range(60570, 60594, 3), mix={"mba": 1.0}, seed=1)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def add(store, tmp_path):
    """Gives some tracklets of a simulation to the store, and returns the records that are printed."""

    def given(simulation, rows=slice(None), *options):
        path = simulation.select(np.arange(len(simulation.tracklets))[rows]).write(tmp_path / "input.obs")
        return records("link", path, "--store", store, *options)

    return given
