"""Kepler, Lambert and the elements, against the simulator's own two-body code and a textbook."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.simulation.twobody import states_of
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import State
from kilink.orbits.elements import (
    Elements,
    elements_of,
    elements_with_partials,
    perihelion_of,
    state_of,
    state_past_perihelion,
)
from kilink.orbits.kepler import carry_offset, kepler_arc, propagate
from kilink.orbits.lambert import SHORT_WAY, Branch, lambert
from kilink.orbits.vectors import Vector, cross, dot, east_of, norm

angles = st.floats(1.0, 359.0)
ellipses = st.builds(
    Elements, st.floats(0.6, 60.0), st.floats(0.01, 0.95), st.floats(1.0, 179.0), angles, angles, angles
)
seeded = settings(derandomize=True, deadline=None, max_examples=150)


def flat(state):
    return np.array([*state.r, *state.v])


def assert_same_state(state, expected, tolerance):
    assert np.linalg.norm(flat(state)[:3] - expected[:3]) < tolerance * np.linalg.norm(expected[:3])
    assert np.linalg.norm(flat(state)[3:] - expected[3:]) < tolerance * np.linalg.norm(expected[3:])


@seeded
@given(ellipses, st.floats(-8000.0, 8000.0))
def test_propagation_matches_keplers_equation(elements, days):
    state = propagate(state_of(elements, 0.0), days)
    assert_same_state(state, states_of(np.array([elements]), days)[0], 1e-7)


@seeded
@given(ellipses)
def test_elements_survive_a_round_trip(elements):
    assert elements_of(state_of(elements, 60000.0)) == pytest.approx(elements, rel=1e-7)


def test_a_hyperbola_keeps_its_elements_and_gains_mean_anomaly():
    start = Elements(-1.3, 1.2, 122.7, 24.6, 241.8, -40.0)
    later = elements_of(propagate(state_of(start, 0.0), 500.0))
    assert later[:5] == pytest.approx(start[:5])
    assert later.mean_anomaly_deg == pytest.approx(-40.0 + math.degrees(500.0 * math.sqrt(GM / 1.3**3)))


@seeded
@given(ellipses, st.floats(-2000.0, 2000.0))
def test_offsets_are_carried_as_finite_differences_say(elements, days):
    state, dr, dv = state_of(elements, 0.0), Vector(1e-8, -2e-8, 3e-8), Vector(-2e-11, 1e-11, 3e-11)
    ahead, behind = (propagate(State(0.0, state.r + k * dr, state.v + k * dv), days) for k in (1.0, -1.0))
    carried = np.ravel(carry_offset(kepler_arc(state, days), dr, dv))
    assert_same_state(State(0.0, carried[:3], carried[3:]), 0.5 * (flat(ahead) - flat(behind)), 1e-3)


@seeded
@given(ellipses, st.floats(0.02, 0.98), st.integers(0, 6))
def test_one_branch_of_lambert_is_the_orbit_that_was_flown(elements, fraction, revolutions):
    start = state_of(elements, 0.0)
    end = propagate(start, (revolutions + fraction) * 2.0 * math.pi * math.sqrt(elements.a_au**3 / GM))
    if norm(cross(start.r, end.r)) < 1e-3 * norm(start.r) * norm(end.r) or abs(elements.i_deg - 90.0) < 0.01:
        return  # the plane, or its sense, is undefined
    branches = [
        Branch(revolutions, side, 1 if elements.i_deg < 90 else -1)
        for side in (-1, 1)[: 1 + bool(revolutions)]
    ]
    solutions = [lambert(start.r, end.r, end.t, branch) for branch in branches]
    assert np.nanmin([norm(v1 - start.v) + norm(v2 - end.v) for v1, v2 in solutions]) < 1e-5 * norm(start.v)


@pytest.mark.parametrize("days", [0.02, 1.0, 30.0, 90.0])
@pytest.mark.parametrize("a_au, e", [(1.1, 0.3), (2.7, 0.1), (45.0, 0.2), (-30.0, 1.2)])
def test_the_short_way_holds_from_minutes_to_months(a_au, e, days):
    start = state_of(Elements(a_au, e, 150.0, 10.0, 20.0, 100.0), 0.0)
    end = propagate(start, days)
    v1, v2 = lambert(start.r, end.r, days, SHORT_WAY)
    assert norm(v1 - start.v) + norm(v2 - end.v) < 1e-8 * norm(start.v)


def test_a_hohmann_transfer_leaves_at_the_speed_of_vis_viva():
    a_au, nearly_opposite = 1.25, Vector(-1.5, 1e-7, 0.0)
    v1, _ = lambert(
        Vector(1.0, 0.0, 0.0), nearly_opposite, math.pi * math.sqrt(a_au**3 / GM), Branch(0, -1, 1)
    )
    assert v1 == pytest.approx((0.0, math.sqrt(GM * (2.0 - 1.0 / a_au)), 0.0), abs=1e-8)


def test_too_many_revolutions_have_no_solution():
    v1, _ = lambert(Vector(2.0, 0.0, 0.0), Vector(0.0, 2.0, 0.0), 900.0, Branch(1, -1, 1))
    assert math.isnan(v1.x)


@pytest.mark.parametrize("direction", [(0.0, 0.0, 1.0), (0.0, 0.0, -1.0), (1.0, 0.0, 0.0), (0.6, 0.0, 0.8)])
def test_east_is_a_unit_tangent_even_at_the_poles(direction):
    east = east_of(Vector(*direction))
    assert (norm(east), dot(east, Vector(*direction))) == pytest.approx((1.0, 0.0))


@pytest.mark.parametrize("e", [0.01, 0.6, 1.0 - 1e-9, 1.0, 1.0 + 1e-9, 1.2, 6.0])
@pytest.mark.parametrize("days", [-100.0, 0.5, 80.0])
def test_the_perihelion_is_recovered_on_every_conic(e, days):
    state = state_past_perihelion(0.8, Elements(np.nan, e, 120.0, 25.0, 240.0, np.nan), days, 60_000.0)
    assert perihelion_of(state) == pytest.approx((0.8, 60_000.0 - days), abs=1e-8)
    _, (partials,) = elements_with_partials(np.array([60_000.0]), np.ravel(state[1:])[None])
    assert np.isfinite(partials[[1, 2, 3, 4, 6, 7]]).all()
