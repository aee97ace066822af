import numpy as np
import pytest

from benchmarks.simulation.twobody import states_of
from kilink.constants import ARCSEC_RAD, LIGHT_SPEED_AU_DAY
from kilink.orbits.attributable import ATTRIBUTABLE

EPOCH_MJD = 60000.0
EARTH = np.array([[1.0, 0.0167, 0.0, 0.0, 103.0, 0.0]])
AXES_AU = {"neo": (1.3, 1.9), "mba": (2.0, 3.3), "tno": (35.0, 45.0)}


def _observe(elements, days, light_time):
    """Exact attributables and ranges, seen from a Keplerian Earth."""
    earth, slowness = states_of(EARTH, days)[0], 1.0 / LIGHT_SPEED_AU_DAY if light_time else 0.0
    rho = np.zeros(len(elements))
    for _ in range(4):
        body = states_of(elements, days - rho * slowness)
        rho = np.linalg.norm(body[:, :3] - earth[:3], axis=1)
    e, v = (body[:, :3] - earth[:3]) / rho[:, None], body[:, 3:]
    rho_dot = (np.vecdot(v - earth[3:], e) / (1.0 + np.vecdot(v, e) * slowness))[:, None]
    seen = np.zeros(len(elements), ATTRIBUTABLE)
    seen["mjd_tdb"], seen["observer_au"], seen["observer_au_day"] = EPOCH_MJD + days, earth[:3], earth[3:]
    seen["direction"] = e
    seen["rate_rad_day"] = (v * (1.0 - rho_dot * slowness) - earth[3:] - rho_dot * e) / rho[:, None]
    seen["position_cov_rad2"] = np.array([1.0, 0.3, 2.0]) * (0.05 * ARCSEC_RAD) ** 2
    seen["rate_cov_rad2_day2"] = np.array([2.0, -0.5, 1.0]) * (3.0 * ARCSEC_RAD) ** 2
    return seen, rho


@pytest.fixture(scope="session")
def exact_pairs():
    """Makes attributables and ranges, both of shape (count, 2), and elements, of bodies near opposition."""

    def make(count, kind="mba", gap_days=20.0, light_time=False):
        rng = np.random.default_rng(0)
        node, peri = rng.uniform(0.0, 360.0, (2, count))
        mean = (103.0 - node - peri + rng.uniform(-30.0, 30.0, count)) % 360.0
        shapes = rng.uniform([AXES_AU[kind][0], 0.05, 2.0], [AXES_AU[kind][1], 0.2, 25.0], (count, 3))
        elements = np.column_stack([shapes, node, peri, mean])
        seen, ranges = zip(*(_observe(elements, days, light_time) for days in (0.0, gap_days)), strict=True)
        return np.stack(seen, axis=1, dtype=ATTRIBUTABLE), np.column_stack(ranges), elements

    return make


@pytest.fixture(scope="session")
def solve():
    """solve_pairs for attributables of shape (count, 2)."""
    from kilink.integrals.pipeline import solve_pairs

    return lambda ends, **options: solve_pairs(
        ends.ravel(), *np.arange(ends.size).reshape(-1, 2).T, **options
    )


@pytest.fixture(scope="session")
def decoys(exact_pairs):
    ends = exact_pairs(200)[0]
    ends[:, 1] = np.roll(ends[:, 1], 1)
    return ends
