"""What moves a small body besides the Sun's Newtonian pull: other bodies, relativity, and its own recoil."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.orbits.kepler import solar_pull
from kilink.orbits.vectors import Vector, cross, dot, norm, unit, vector_at

# The Sun's mass over each body's, from DE440. Outer planets include their moons.
SUN_TO_BODY = {
    "mercury": 6_023_657.945,
    "venus": 408_523.7187,
    "earth": 332_946.0488,
    "moon": 27_068_702.95,
    "earth-moon-barycenter": 328_900.5597,
    "mars": 3_098_703.547,
    "jupiter": 1_047.348631,
    "saturn": 3_497.901801,
    "uranus": 22_902.95078,
    "neptune": 19_412.25978,
}
GM_EARTH_AU3_DAY2 = GM / SUN_TO_BODY["earth-moon-barycenter"]
_MERCURY_TO_SUN = 1.0 / SUN_TO_BODY["mercury"]
# A body that moves with a tabulated asteroid, this closely, is that asteroid.
_ASTEROID_GM_AU3_DAY2, _OWN_DISTANCE_AU, _OWN_SPEED_AU_DAY = 1e-12, 0.02, 2e-4
_FAINT_DEFLECTION_RAD = 1e-6


class Perturbers(NamedTuple):
    """A table of heliocentric states."""

    first_mjd_tdb: float
    step_days: float
    precise: bool  # False: Mercury's mass is in the Sun, there is no relativity, and steps are long
    gms: np.ndarray  # au³/day²
    states: np.ndarray  # [step, body, 6]: equatorial au and au/day

    def to_arrays(self, name: str) -> dict[str, np.ndarray]:
        return {f"{name}_{key}": np.atleast_1d(value) for key, value in self._asdict().items()}

    @staticmethod
    def from_arrays(arrays: dict[str, np.ndarray], name: str) -> "Perturbers":
        first_mjd, step_days, precise, gms, states = (arrays[f"{name}_{key}"] for key in Perturbers._fields)
        return Perturbers(first_mjd.item(), step_days.item(), precise.item(), gms, states)


SUN_ALONE = Perturbers(0.0, 1.0, True, np.zeros(0), np.zeros((2, 0, 6)))


class Perturbation(NamedTuple):
    pull: Vector  # au/day², beyond the Sun's
    tide_x: Vector  # rows of its gradient
    tide_y: Vector
    tide_z: Vector
    passage_days: float  # the time in which the pull of the nearest body changes


class RecoilLaw(IntEnum):
    """How a non-gravitational acceleration falls with the distance from the Sun."""

    NONE = 0
    THERMAL = 1  # the Yarkovsky effect: transverse, as 1/r²
    COMET = 2  # sublimating water ice
    DISTANT_COMET = 3  # more volatile ices, as 1/r²


@inlined
def interpolated_state(perturbers: Perturbers, body: int, step: int, u: float) -> tuple[Vector, Vector]:
    """Cubic Hermite interpolation at the fraction `u` of a step; the velocity is only its mean."""
    before, after, days = (
        perturbers.states[step, body],
        perturbers.states[step + 1, body],
        perturbers.step_days,
    )
    chord = vector_at(after) - vector_at(before)
    bend = (1.0 - u) * (days * vector_at(before, 3) - chord) - u * (days * vector_at(after, 3) - chord)
    return vector_at(before) + u * (chord + (1.0 - u) * bend), chord / days


@inlined
def _relativity(r: Vector, v: Vector) -> Vector:
    """The Sun's Schwarzschild term."""
    distance = norm(r)
    bracket = (4.0 * GM / distance - dot(v, v)) * r + (4.0 * dot(r, v)) * v
    return (GM / (LIGHT_SPEED_AU_DAY**2 * distance**3)) * bracket


@kernel
def perturbation(perturbers: Perturbers, t: float, r: Vector, v: Vector) -> Perturbation:
    steps = (t - perturbers.first_mjd_tdb) / perturbers.step_days
    step, passage_days = max(0, min(len(perturbers.states) - 2, int(steps))), math.inf
    pull = _relativity(r, v) if perturbers.precise else _MERCURY_TO_SUN * solar_pull(r)
    tide_x = tide_y = tide_z = Vector(0.0, 0.0, 0.0)
    for body in range(len(perturbers.gms)):
        gm, (position, velocity) = (
            perturbers.gms[body],
            interpolated_state(perturbers, body, step, steps - step),
        )
        line, speed = position - r, norm(velocity - v)
        distance = norm(line)
        if gm < _ASTEROID_GM_AU3_DAY2 and distance < _OWN_DISTANCE_AU and speed < _OWN_SPEED_AU_DAY:
            continue
        strength = gm / distance**3
        pull += strength * line + (gm / GM) * solar_pull(position)
        stretch = (3.0 * strength / dot(line, line)) * line
        tide_x += line.x * stretch - Vector(strength, 0.0, 0.0)
        tide_y += line.y * stretch - Vector(0.0, strength, 0.0)
        tide_z += line.z * stretch - Vector(0.0, 0.0, strength)
        days = distance / speed
        if perturbers.precise:  # the more a passage deflects, the more steps it gets
            days *= min(2.0, math.sqrt(math.sqrt(_FAINT_DEFLECTION_RAD / (strength * days * days))))
        passage_days = min(passage_days, days)
    return Perturbation(pull, tide_x, tide_y, tide_z, passage_days)


@inlined
def recoil_axes(law: int, r: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    """The accelerations that A1, A2 and A3 of 1 au/day² give (Marsden, Sekanina and Yeomans 1973)."""
    distance, outward, pole = norm(r), unit(r), unit(cross(r, v))
    strength = 1.0 / (distance * distance)
    if law == RecoilLaw.COMET.value:
        strength = 0.111262 * (distance / 2.808) ** -2.15 * (1.0 + (distance / 2.808) ** 5.093) ** -4.6142
    return strength * outward, strength * cross(pole, outward), strength * pole
