"""A rough model of where small bodies are, used only to weigh a fit against coincidence.

It never decides whether an orbit fits. Each population has a log-normal a, a Rayleigh e and a Fisher i.
Numbers grow 2.5 times a magnitude, so at a given apparent brightness a body counts as 1/(rρ)².

Interstellar bodies arrive from all sides with the speeds of nearby stars, whose tail is a power law. By
Liouville's theorem their density in phase space is the same near the Sun as it was at infinity.
"""

import math

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import AU_KM, SECONDS_PER_DAY, TWO_PI
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.admissible import ORDINARY, crossing_speed, top_speed, zone_of
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.parameters.evidence import (
    INTERSTELLAR_MEDIAN_KM_S,
    INTERSTELLAR_PER_AU3,
    POPULATIONS,
    UNFORESEEN_BODIES,
)
from kilink.parameters.pairs import FARTHEST_AU

# Per population: height in phase space, ln a, and the coefficients of the exponent.
_TERMS = tuple(
    (
        2.0 * number / (TWO_PI**3.5 * GM**1.5 * spread * e_scale**2 * math.radians(i_scale) ** 2),
        math.log(a_au),
        0.5 / spread**2,
        0.5 / e_scale**2,
        1.0 / math.radians(i_scale) ** 2,
    )
    for number, a_au, spread, e_scale, i_scale in POPULATIONS
)
# Spread evenly over all bound orbits.
_ANY_ORBIT = UNFORESEEN_BODIES / (16.0 * math.pi**2 / 3.0 * (2.0 * GM) ** 1.5)
# The integral of `attributable_density` over the sky and all rates, near enough.
ALL_DETECTIONS = sum(number / a_au**4 for number, a_au, *_ in POPULATIONS)
# Interstellar: this height times (1 + (v∞ / median)²)⁻³.
_MEDIAN_AU_DAY = INTERSTELLAR_MEDIAN_KM_S * SECONDS_PER_DAY / AU_KM
_INTERSTELLAR = 4.0 * INTERSTELLAR_PER_AU3 / (math.pi**2 * _MEDIAN_AU_DAY**3)


@kernel
def phase_space_density(r: Vector, v: Vector) -> float:
    """Bodies per au³ (au/day)³."""
    distance = norm(r)
    inverse_a = 2.0 / distance - dot(v, v) / GM
    density = _ANY_ORBIT * distance * distance * math.sqrt(distance)
    if not inverse_a > 0.0:
        # Comets that planets or errors have made barely hyperbolic, and then true strangers.
        comets = density * math.exp(5.0 * inverse_a * distance)
        return comets + _INTERSTELLAR / (1.0 - GM * inverse_a / _MEDIAN_AU_DAY**2) ** 3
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


@inlined
def _interstellar_density(seen: Sighting, nearest_au: float) -> float:
    """The integral over the speed along the line of sight has a closed form."""
    rows, total, rho = 16, 0.0, nearest_au
    factor = (FARTHEST_AU / nearest_au) ** (1.0 / rows)
    for _ in range(rows):
        excess = max(0.0, crossing_speed(seen, rho) ** 2 - top_speed(seen, rho, ORDINARY) ** 2)
        width = 1.0 + excess / _MEDIAN_AU_DAY**2
        total += rho**5 * visibility(seen.q + rho * seen.e, rho) / (width * width * math.sqrt(width))
        rho *= factor
    return 0.375 * math.pi * _MEDIAN_AU_DAY * _INTERSTELLAR * math.log(factor) * total


@kernel
def attributable_density(attributable: Attributable) -> float:
    """Detections per steradian and (rad/day)² that the model expects at an attributable."""
    seen, (_, nearest, farthest) = sighting_of(attributable), zone_of(attributable, ORDINARY)
    rows, columns, total = 32, 12, _interstellar_density(seen, nearest)
    step = math.log(farthest / nearest) / rows
    for row in range(rows):
        rho = nearest * math.exp((row + 0.5) * step)
        escape, r = top_speed(seen, rho, ORDINARY), seen.q + rho * seen.e
        reach = math.sqrt(max(0.05 * escape**2, escape**2 - crossing_speed(seen, rho) ** 2))
        crossing = seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot
        cell = rho**5 * step * 2.0 * reach / columns * visibility(r, rho)
        for column in range(columns):
            along = reach * ((2.0 * column + 1.0) / columns - 1.0)
            total += cell * phase_space_density(r, crossing + along * seen.e)
    return max(total, 1e-3)
