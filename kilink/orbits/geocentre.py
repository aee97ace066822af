"""The Earth and the Moon among the precise perturbers, and flight that ends at the Earth's surface."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import AU_KM, EARTH_RADIUS_KM
from kilink.orbits.attributable import State
from kilink.orbits.elements import perihelion_of
from kilink.orbits.forces import SUN_TO_BODY, Perturbers
from kilink.orbits.integrator import OrbitPath, integrate, put_state, state_at
from kilink.orbits.vectors import norm, vector_at

EARTH, MOON = (list(SUN_TO_BODY).index(body) for body in ("earth", "moon"))
EARTH_RADIUS_AU = EARTH_RADIUS_KM / AU_KM
_TOUCHING_AU = 1.0 / AU_KM
_OUT_OF_REACH_AU = 1.3  # in q
_SPEED_GAIN_AU_DAY = 0.01  # more than a fall to the ground adds, or a month of the Earth's turning


@kernel
def body_state(perturbers: Perturbers, body: int, t: float) -> State:
    """A cubic between the table's steps, and its derivative."""
    days, steps = perturbers.step_days, (t - perturbers.first_mjd_tdb) / perturbers.step_days
    step = max(0, min(len(perturbers.states) - 2, int(steps)))
    before, after, u = perturbers.states[step, body], perturbers.states[step + 1, body], steps - step
    chord = vector_at(after) - vector_at(before)
    early, late = days * vector_at(before, 3) - chord, days * vector_at(after, 3) - chord
    r = vector_at(before) + u * (chord + (1.0 - u) * ((1.0 - u) * early - u * late))
    return State(t, r, (chord + ((1.0 - u) * (1.0 - 3.0 * u)) * early + (u * (3.0 * u - 2.0)) * late) / days)


@kernel
def _write_states(perturbers: Perturbers, body: int, mjd_tdb: np.ndarray, states: np.ndarray) -> None:
    for k in range(len(mjd_tdb)):
        state = body_state(perturbers, body, mjd_tdb[k])
        put_state(state.r, state.v, states[k])


def body_states(perturbers: Perturbers, body: int, mjd_tdb: np.ndarray) -> np.ndarray:
    """Heliocentric, one row for each time."""
    states = np.empty((len(mjd_tdb), 6))
    _write_states(perturbers, body, np.array(mjd_tdb), states)
    return states


@inlined
def days_to_cover(distance_au: float, speed_au_day: float) -> float:
    """At the least, for a body that now moves so fast relative to the Earth."""
    return distance_au / (1.2 * speed_au_day + _SPEED_GAIN_AU_DAY)


@kernel
def fly(path: OrbitPath, t: float, perturbers: Perturbers) -> None:
    """As `integrate`, but a path that meets the ground keeps the time of that, and its state becomes NaN."""
    has_earth = perturbers.precise and len(perturbers.gms) > EARTH
    if not has_earth or perihelion_of(state_at(path.t, path.state))[0] > _OUT_OF_REACH_AU:
        integrate(path, t, perturbers)
        return
    while path.t != t and math.isfinite(path.state[0]):
        earth = body_state(perturbers, EARTH, path.t)
        height_au = norm(vector_at(path.state) - earth.r) - EARTH_RADIUS_AU
        if height_au < _TOUCHING_AU:
            for k in range(6):
                path.state[k] = math.nan
            return
        days = days_to_cover(height_au, norm(vector_at(path.state, 3) - earth.v))
        integrate(
            path, t if abs(t - path.t) <= days else path.t + math.copysign(days, t - path.t), perturbers
        )
        if not math.isfinite(path.state[0]):
            path.t = math.nan  # the integrator gave up
