"""A rough model of where small bodies are, used only to weigh a fit against coincidence.

It never decides whether an orbit fits. Each population has a log-normal a, a Rayleigh e and a Fisher i.
Numbers grow 2.5 times a magnitude, so at a given apparent brightness a body counts as 1/(rρ)².
"""

import math

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import TWO_PI
from kilink.fitting.admissible import crossing_speed, escape_speed, range_limits
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.parameters.evidence import POPULATIONS, UNFORESEEN_BODIES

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
def attributable_density(attributable: Attributable) -> float:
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
