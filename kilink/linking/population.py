"""A rough model of where small bodies are, used only to weigh a fit against coincidence.

It never decides whether an orbit fits. Each population has a log-normal a, a Rayleigh e and a Fisher i.
Numbers grow 2.5 times a magnitude, so at a given apparent brightness a body counts as 1/(rρ)².
"""

import math
from typing import Any

from kilink.compiling.kernels import inlined, kernel
from kilink.linking.admissible import crossing_speed, escape_speed, range_limits
from kilink.orbits.attributable import sighting_of
from kilink.orbits.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.constants import TWO_PI
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import Vector, cross, dot, norm

# Number brighter than H = 18, median a (au), spread of ln a, scale of e, scale of i (degrees).
_POPULATIONS = (
    (1e6, 2.7, 0.13, 0.12, 8.0),  # main belt
    (4e4, 2.3, 0.22, 0.22, 17.0),  # Hungarias, Phocaeas, Mars crossers
    (3e3, 1.7, 0.40, 0.40, 14.0),  # near-Earth
    (2e5, 4.9, 0.12, 0.10, 12.0),  # Hildas and Jupiter's Trojans
    (8e8, 45.0, 0.20, 0.15, 12.0),  # trans-Neptunian
)
# Per population: height in phase space, ln a, and the coefficients of the exponent.
_TERMS = tuple(
    (
        2.0 * number / (TWO_PI**3.5 * GM**1.5 * spread * e_scale**2 * math.radians(i_scale) ** 2),
        math.log(a_au),
        0.5 / spread**2,
        0.5 / e_scale**2,
        1.0 / math.radians(i_scale) ** 2,
    )
    for number, a_au, spread, e_scale, i_scale in _POPULATIONS
)
# Comets and the unforeseen: any bound orbit, about one detection in a thousand for each factor e in distance.
_ANY_ORBIT = 60.0 / (16.0 * math.pi**2 / 3.0 * (2.0 * GM) ** 1.5)


@kernel
def phase_space_density(r: Vector, v: Vector) -> float:
    """Bodies per au³ (au/day)³."""
    distance = norm(r)
    inverse_a = 2.0 / distance - dot(v, v) / GM
    density = _ANY_ORBIT * distance * distance * math.sqrt(distance)
    if not inverse_a > 0.0:
        return density * math.exp(5.0 * inverse_a * distance)
    momentum = cross(r, v)
    e_squared = 1.0 - dot(momentum, momentum) * inverse_a / GM
    tilt, log_a = 1.0 - dot(momentum, ECLIPTIC_POLE) / norm(momentum), -math.log(inverse_a)
    for height, centre, a_sharpness, e_sharpness, i_sharpness in _TERMS:
        exponent = a_sharpness * (log_a - centre) ** 2 + e_sharpness * e_squared + i_sharpness * tilt
        if exponent < 20.0:
            density += height * inverse_a * math.sqrt(inverse_a) * math.exp(-exponent)
    return density


@inlined
def visibility(r: Vector, rho: float) -> float:
    return 1.0 / (dot(r, r) * rho * rho)


@kernel
def attributable_density(attributable: Any) -> float:
    """Detections per steradian and (rad/day)² that the model expects at an attributable."""
    seen, (nearest, farthest) = sighting_of(attributable), range_limits(attributable)
    rows, columns, total = 32, 12, 0.0
    step = math.log(farthest / nearest) / rows
    for row in range(rows):
        rho = nearest * math.exp((row + 0.5) * step)
        escape, r = escape_speed(seen, rho), seen.q + rho * seen.e
        reach = math.sqrt(max(0.05 * escape**2, escape**2 - crossing_speed(seen, rho) ** 2))
        crossing = seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot
        cell = rho**5 * step * 2.0 * reach / columns * visibility(r, rho)
        for column in range(columns):
            along = reach * ((2.0 * column + 1.0) / columns - 1.0)
            total += cell * phase_space_density(r, crossing + along * seen.e)
    return max(total, 1e-3)


@inlined
def dimming(r: Vector, line_of_sight: Vector) -> float:
    """V − H for a body at `r` and `line_of_sight` from the observer: the H, G system with G = 0.15."""
    distances = norm(r) * norm(line_of_sight)
    cosine = max(-0.85, min(1.0, dot(r, line_of_sight) / distances))
    half_tangent = math.sqrt((1.0 - cosine) / (1.0 + cosine))
    phase = 0.85 * math.exp(-3.33 * half_tangent**0.63) + 0.15 * math.exp(-1.87 * half_tangent**1.22)
    return 2.5 * math.log10(distances * distances / phase)
