"""The population at a place on the sky, against the sum over all rates of that at an attributable."""

import numpy as np
import pytest

from benchmarks.simulation import simulate_survey
from kilink.compiling.kernels import kernel
from kilink.evidence.expectation import attributable_density
from kilink.evidence.places import place_density
from tests.surveys import table_of


@kernel
def _evaluate(attributables, densities):
    for k in range(len(densities)):
        densities[k] = attributable_density(attributables[k], False)
    return place_density(attributables[0])


@pytest.mark.parametrize("centre_deg", [None, (0.0, 30.0), (80.0, 20.0)], ids=["opposition", "north", "east"])
def test_it_is_the_sum_over_rates(centre_deg, tmp_path):
    simulation = simulate_survey(1, nights=[60570], centre_deg=centre_deg, radius_deg=0.1, mix={"mba": 1})
    step, (tracklet,) = np.radians(0.02), table_of(simulation, tmp_path).attributables
    grid, e = step * (np.arange(-30, 30) + 0.5), tracklet["direction"]
    east = np.cross([0.0, 0.0, 1.0], e) / np.hypot(*e[:2])
    attributables, densities = np.full(grid.size**2, tracklet), np.empty(grid.size**2)
    attributables["rate_rad_day"] = (grid[:, None, None] * east + grid[:, None] * np.cross(e, east)).reshape(
        -1, 3
    )
    attributables["rate_cov_rad2_day2"] = 0.1 * step**2, 0.0, 0.1 * step**2
    assert _evaluate(attributables, densities) == pytest.approx(densities.sum() * step**2, rel=0.2)
