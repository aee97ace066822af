"""The precise forces, against ASSIST."""

import numpy as np
import pytest

from kilink.constants import AU_KM
from kilink.orbits.elements import Elements, elements_of, state_of
from kilink.orbits.ephemeris import ASTEROIDS, tabulate_perturbers, tabulate_planets
from kilink.orbits.forces import RecoilLaw
from kilink.orbits.integrator import path_from, paths_at, state_at
from kilink.orbits.kepler import propagate
from tests.assist_reference import body_state, trajectory

EPOCH, DAYS = 58_000.0, 7300.0
ICARUS = (1.078, 0.827, 22.8, 88.0, 31.4, 200.0)


@pytest.fixture(scope="module")
def everything():
    return tabulate_perturbers(EPOCH, EPOCH + DAYS)


@pytest.fixture(scope="module")
def planets(everything):
    """Without the asteroids, as the reference is."""
    count = len(everything.gms) - len(ASTEROIDS)
    return everything._replace(gms=everything.gms[:count], states=everything.states[:, :count].copy())


def state_from(elements):
    return np.ravel(state_of(Elements(*elements), EPOCH)[1:])


def end_of(start, days, perturbers, law=RecoilLaw.NONE):
    return paths_at(path_from(EPOCH, start, law), np.array([EPOCH + days]), perturbers)[0]


def km_apart(path, state):
    return AU_KM * np.linalg.norm(path["state"][:3] - state[:3])


@pytest.mark.parametrize(
    "elements",
    [
        ICARUS,
        (0.555, 0.43, 29.5, 179.0, 213.0, 50.0),
        (2.4, 0.15, 5.0, 80.0, 150.0, 30.0),
        (5.2, 0.08, 20.0, 10.0, 20.0, 240.0),
    ],
    ids=["Icarus", "Atira", "main belt", "Trojan"],
)
def test_twenty_years_agree_to_a_hundred_km(planets, elements):
    """The reference's Sun is moved by asteroids that its body does not feel, which accounts for half."""
    (expected,) = trajectory(state_from(elements), EPOCH, [EPOCH + DAYS])
    assert km_apart(end_of(state_from(elements), DAYS, planets), expected) < 100.0
    assert (
        km_apart(end_of(state_from(elements), DAYS, tabulate_planets(EPOCH, EPOCH + DAYS)), expected) > 300.0
    )


@pytest.mark.parametrize("body, miss_km", [("Earth", 38_000.0), ("Moon", 20_000.0), ("Jupiter", 1e7)])
def test_a_close_encounter_is_followed(planets, body, miss_km):
    start = body_state(body, EPOCH) + np.array([0.0, 0.0, miss_km / AU_KM, 0.004, 0.002, 0.0])
    (expected,) = trajectory(start, EPOCH, [EPOCH + 100.0])
    undeflected = propagate(state_at(EPOCH, start), EPOCH + 100.0).r
    deflection_km = AU_KM * np.linalg.norm(np.array(undeflected) - expected[:3])
    assert km_apart(end_of(start, 100.0, planets), expected) < 1e-4 * deflection_km


@pytest.mark.parametrize(
    "law, elements, recoil",
    [
        (RecoilLaw.THERMAL, ICARUS, [0.0, 1e-12, 0.0]),
        (RecoilLaw.COMET, (3.5, 0.64, 7.0, 50.0, 13.0, 330.0), [1e-8, 2e-9, -3e-9]),
    ],
)
def test_recoil_and_its_partial_derivatives(planets, law, elements, recoil):
    start = state_from(elements)
    (expected,) = trajectory(start, EPOCH, [EPOCH + 2000.0], recoil, comet=law == RecoilLaw.COMET)
    pushed, free = (
        end_of(np.append(start, share * np.array(recoil)), 2000.0, planets, law) for share in (1, 0)
    )
    assert km_apart(pushed, expected) < 0.003 * km_apart(free, expected)
    assert recoil @ free["offsets"][6:] == pytest.approx(pushed["state"] - free["state"], rel=0.01)


def test_asteroids_pull_others_but_not_themselves(everything, planets):
    ceres = state_from(ASTEROIDS["Ceres"][1:])
    passing = ceres + np.array([0.0, 0.0, 0.002, 0.001, 0.0, 0.0])
    pulled, free = (end_of(passing, 30.0, perturbers)["state"] for perturbers in (everything, planets))
    half_passage = ASTEROIDS["Ceres"][0] / (0.002 * 0.001)  # GM / (b v), towards Ceres
    assert free[5] - pulled[5] == pytest.approx(half_passage, rel=0.05)
    elements = elements_of(state_at(0.0, end_of(ceres + 1e-7, DAYS, everything)["state"].copy()))
    assert elements.a_au == pytest.approx(2.767, abs=0.005)
