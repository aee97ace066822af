"""Motion under the planets, against REBOUND's IAS15."""

import numpy as np
import pytest
import rebound

from kilink.constants import ARCSEC_RAD
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.elements import Elements, state_of
from kilink.orbits.ephemeris import tabulate_planets
from kilink.orbits.integrator import PATH, drift, integrate, launch

EPOCH = 58000.0
STEPS = 915  # twenty years
TABLE = tabulate_planets(EPOCH, EPOCH)
TABLE_STEP_DAYS = TABLE.step_days


def solar_system(body=None):
    """The planets as astropy places them at the epoch; Mercury's mass is in the Sun."""
    simulation = rebound.Simulation()
    simulation.G = GM
    simulation.add(m=1.0 + 1.0 / 6_023_600.0)
    now = TABLE.states[round((EPOCH - TABLE.first_mjd_tdb) / TABLE_STEP_DAYS)]
    masses = TABLE.gms / GM
    for mass, state in [*zip(masses, now, strict=True), *([] if body is None else [(0.0, body)])]:
        simulation.add(m=mass, **dict(zip(("x", "y", "z", "vx", "vy", "vz"), state, strict=True)))
    return simulation


def heliocentric(simulation, days):
    simulation.integrate(days)
    states = np.empty((simulation.N, 6))
    simulation.serialize_particle_data(xyzvxvyvz=states)
    return states[1:] - states[0]


@pytest.fixture(scope="module")
def planets():
    """REBOUND's own planets, so that only the integrators differ."""
    simulation = solar_system()
    return TABLE._replace(
        first_mjd_tdb=EPOCH,
        states=np.array([heliocentric(simulation, k * TABLE_STEP_DAYS) for k in range(STEPS + 1)]),
    )


def launched(state):
    path = np.zeros(1, PATH)[0]
    launch(path, EPOCH, np.array(state), np.eye(6))
    return path


def state_from(*elements):
    state = state_of(Elements(*elements), EPOCH)
    return np.array([*state.r, *state.v])


@pytest.mark.parametrize(
    "elements",
    [
        (2.4, 0.15, 5.0, 80.0, 150.0, 30.0),
        (3.2, 0.25, 12.0, 200.0, 40.0, 300.0),
        (1.6, 0.55, 15.0, 30.0, 260.0, 100.0),
        (5.2, 0.08, 20.0, 10.0, 20.0, 240.0),
        (43.0, 0.1, 3.0, 100.0, 50.0, 10.0),
    ],
    ids=["inner belt", "outer belt", "NEO", "Trojan", "TNO"],
)
def test_twenty_years_agree_to_a_tenth_of_an_arcsecond(planets, elements):
    start, days = state_from(*elements), STEPS * TABLE_STEP_DAYS
    expected = heliocentric(solar_system(start), days)[-1, :3]
    perturbed, two_body = launched(start), launched(start)
    integrate(perturbed, EPOCH + days, planets)
    drift(two_body, EPOCH + days)
    arcsec_au = ARCSEC_RAD * np.linalg.norm(expected)
    assert np.linalg.norm(perturbed["state"][:3] - expected) < 0.1 * arcsec_au
    assert np.linalg.norm(two_body["state"][:3] - expected) > 50.0 * arcsec_au


def test_a_pass_at_four_lunar_distances_is_followed(planets):
    start = planets.states[0, 1] + [0.1, 0.01, 0.0, -0.005, 0.0, 0.0]
    expected = heliocentric(solar_system(start), 60.0)[-1, :3]
    perturbed, two_body = launched(start), launched(start)
    integrate(perturbed, EPOCH + 60.0, planets)
    drift(two_body, EPOCH + 60.0)
    deflection = np.linalg.norm(two_body["state"][:3] - expected)
    assert deflection > 1e-4
    assert np.linalg.norm(perturbed["state"][:3] - expected) < 1e-3 * deflection


def test_offsets_follow_the_perturbed_motion(planets):
    start, step = state_from(3.9, 0.2, 8.0, 0.0, 30.0, 50.0), np.array([0, 0, 0, 1e-9, 0, 0])
    paths = [launched(state) for state in (start, start + step, start - step)]
    for path in paths:
        integrate(path, EPOCH + 4000.0, planets)
    assert paths[0]["offsets"][3] == pytest.approx((paths[1]["state"] - paths[2]["state"]) / 2e-9, rel=1e-3)
