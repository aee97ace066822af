"""The planets' pull on a small body, from a table of their heliocentric states."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, dot, norm, vector_at

# The Sun's mass over each planet's with its moons.
SUN_TO_PLANET = {
    "venus": 408_523.72,
    "earth-moon-barycenter": 328_900.56,
    "mars": 3_098_703.6,
    "jupiter": 1_047.3486,
    "saturn": 3_497.9018,
    "uranus": 22_902.98,
    "neptune": 19_412.26,
}
GM_EARTH_AU3_DAY2 = GM / SUN_TO_PLANET["earth-moon-barycenter"]
_GMS = tuple(GM / ratio for ratio in SUN_TO_PLANET.values())
_MERCURY_TO_SUN = 1.0 / 6_023_600.0  # too light and quick to follow: its mass is added to the Sun's
TABLE_STEP_DAYS = 8.0


class Planets(NamedTuple):
    first_mjd_tdb: float
    states: np.ndarray  # [step, planet, 6]: equatorial au and au/day, every TABLE_STEP_DAYS


class Perturbation(NamedTuple):
    pull: Vector  # au/day², beyond the Sun's
    tide_x: Vector  # rows of its gradient
    tide_y: Vector
    tide_z: Vector
    passage_days: float  # the least, over the planets, of distance over relative speed


@inlined
def _planet_state(planets: Planets, planet: int, step: int, u: float) -> tuple[Vector, Vector]:
    """Cubic Hermite interpolation at the fraction `u` of a step; the velocity is only its mean."""
    before, after = planets.states[step, planet], planets.states[step + 1, planet]
    chord = vector_at(after) - vector_at(before)
    bend = (1.0 - u) * (TABLE_STEP_DAYS * vector_at(before, 3) - chord) - u * (
        TABLE_STEP_DAYS * vector_at(after, 3) - chord
    )
    return vector_at(before) + u * (chord + (1.0 - u) * bend), chord / TABLE_STEP_DAYS


@kernel
def perturbation(planets: Planets, t: float, r: Vector, v: Vector) -> Perturbation:
    steps = (t - planets.first_mjd_tdb) / TABLE_STEP_DAYS
    step = max(0, min(len(planets.states) - 2, int(steps)))
    pull, passage_days = _MERCURY_TO_SUN * solar_pull(r), math.inf
    tide_x = tide_y = tide_z = Vector(0.0, 0.0, 0.0)
    for planet in range(len(_GMS)):
        position, velocity = _planet_state(planets, planet, step, steps - step)
        line = position - r
        distance = norm(line)
        strength = _GMS[planet] / distance**3
        pull += strength * line + (_GMS[planet] / GM) * solar_pull(position)
        stretch = (3.0 * strength / dot(line, line)) * line
        tide_x += line.x * stretch - Vector(strength, 0.0, 0.0)
        tide_y += line.y * stretch - Vector(0.0, strength, 0.0)
        tide_z += line.z * stretch - Vector(0.0, 0.0, strength)
        passage_days = min(passage_days, distance / norm(velocity - v))
    return Perturbation(pull, tide_x, tide_y, tide_z, passage_days)
