"""An arc's equinoctial elements (after Broucke and Cefola 1972), which round and flat orbits do not upset."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import DAYS_PER_YEAR, TWO_PI
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.arcs import Orbit
from kilink.orbits.elements import eccentricity_vector, inverse_axis, to_ecliptic
from kilink.orbits.vectors import Vector, cross, dot, norm, unit, vector_at

# Axes 0 and 1 are the direction of the angular momentum, projected stereographically, and 2 and 3 the
# Laplace-Lenz vector in the orbit's plane.
LOG_LATUS = 4  # ln p. Unlike the energy, it is nearly linear in the speed along the line of sight
LONGITUDE = 5  # mean longitude, radians
_PROBE_SIGMAS = 1e-4

EQUINOCTIAL = np.dtype(
    [
        ("epoch_mjd_tdb", "f8"),
        ("values", "f8", 6),  # the longitude is NaN for an unbound orbit
        ("offsets", "f8", (6, 6)),  # what the orbit's six 1σ offsets do to them
    ]
)
Equinoctial: TypeAlias = Record


@inlined
def wrapped(angle: float) -> float:
    return angle - TWO_PI * np.rint(angle / TWO_PI)


@inlined
def log_axis_of(values: np.ndarray) -> float:
    return values[LOG_LATUS] - math.log(1.0 - values[2] ** 2 - values[3] ** 2)


@inlined
def log_axis_change(values: np.ndarray, offset: np.ndarray) -> float:
    squared = values[2] ** 2 + values[3] ** 2
    return offset[LOG_LATUS] + 2.0 * (values[2] * offset[2] + values[3] * offset[3]) / (1.0 - squared)


@inlined
def mean_motion(log_axis: float) -> float:
    return math.sqrt(GM) * math.exp(-1.5 * log_axis)


@inlined
def drift_sigma(log_axis: float, days: float) -> float:
    """How far the planets move a pole, an eccentricity or ln a: periodic terms, then secular ones.

    Jupiter's effect grows as a³ across the belt. Beyond, it is mostly the Sun's own wobble.
    """
    periodic = min(0.008, 3e-4 + 1e-3 * math.exp(3.0 * log_axis) / 2.7**3)
    return periodic * (1.0 + abs(days) / (15.0 * DAYS_PER_YEAR))


@kernel
def coordinates(r: Vector, v: Vector) -> tuple[float, float, float, float, float, float]:
    r, v = to_ecliptic(r), to_ecliptic(v)
    pole, lenz, inverse_a = unit(cross(r, v)), eccentricity_vector(r, v), inverse_axis(r, v)
    p, q = 2.0 * pole.x / (1.0 + pole.z), 2.0 * pole.y / (1.0 + pole.z)
    first = Vector(1.0 - 0.5 * p * pole.x, -0.5 * p * pole.y, -pole.x)
    second = cross(pole, first)
    e_sin, e_cos = dot(r, v) * math.sqrt(inverse_a / GM), 1.0 - norm(r) * inverse_a
    true_less_eccentric = 2.0 * math.atan2(e_sin, 1.0 + math.sqrt(1.0 - dot(lenz, lenz)) - e_cos)
    longitude = math.atan2(dot(r, second), dot(r, first)) - true_less_eccentric - e_sin
    return p, q, dot(lenz, first), dot(lenz, second), math.log(dot(cross(r, v), cross(r, v)) / GM), longitude


@kernel
def write_equinoctial(orbit: Orbit, elements: Equinoctial) -> None:
    r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
    centre = coordinates(r, v)
    elements.epoch_mjd_tdb = orbit.epoch_mjd_tdb
    for k in range(6):
        dr, dv = vector_at(orbit.offsets[k]), vector_at(orbit.offsets[k], 3)
        moved = coordinates(r + _PROBE_SIGMAS * dr, v + _PROBE_SIGMAS * dv)
        elements.values[k] = centre[k]
        for j in range(6):
            elements.offsets[k, j] = wrapped(moved[j] - centre[j]) / _PROBE_SIGMAS


@kernel
def _write_all(orbits: np.ndarray, table: np.ndarray) -> None:
    for k in range(len(orbits)):
        write_equinoctial(orbits[k], table[k])


def equinoctial_of(orbits: np.ndarray) -> np.ndarray:
    """An EQUINOCTIAL for each ORBIT."""
    table = np.zeros(len(orbits), EQUINOCTIAL)
    _write_all(orbits, table)
    return table
