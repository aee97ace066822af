"""How far a line of sight misses an orbit. It has no branch, and keeps the precision of its arguments.

Lengths are in au, and the unit of time makes the Sun's GM 1.
"""

import math
from typing import NamedTuple

from kilink.compiling.kernels import inlined
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import LIGHT_SPEED_AU_DAY
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.search.lanes import ONE, TWO, rough_angle, single, within_a_turn

_SLOWNESS = single(math.sqrt(GM) / LIGHT_SPEED_AU_DAY)


class Conic(NamedTuple):
    pole: Vector
    lenz: Vector
    momentum: float
    root_inverse_a: float  # NaN if it is unbound
    e_cos: float  # of the eccentric anomaly at its epoch
    e_sin: float


class Miss(NamedTuple):
    """Where a line of sight leaves the conic's surface of revolution."""

    rho: float
    r: Vector
    distance: float
    v: Vector  # of the body, were it there
    height: float  # above the plane
    anomaly: float  # the mean one since the epoch, but for whole turns
    turned: float  # what the body has gained of it


@inlined
def conic_of(r: Vector, v: Vector) -> Conic:
    momentum, nearness = cross(r, v), ONE / norm(r)
    root = math.sqrt(TWO * nearness - dot(v, v))
    lenz = cross(v, momentum) - nearness * r
    return Conic(
        (ONE / norm(momentum)) * momentum,
        lenz,
        norm(momentum),
        root,
        norm(r) * dot(v, v) - ONE,
        dot(r, v) * root,
    )


@inlined
def miss_of(conic: Conic, e: Vector, q: Vector, time: float) -> Miss:
    """|r| = p − lenz·r for r = q + ρe is a quadratic in ρ."""
    level, tilt = conic.momentum * conic.momentum - dot(conic.lenz, q), dot(conic.lenz, e)
    square, middle = ONE - tilt * tilt, dot(q, e) + level * tilt
    rho = (math.sqrt(middle * middle - square * (dot(q, q) - level * level)) - middle) / square
    r, distance, root = q + rho * e, level - tilt * rho, conic.root_inverse_a
    v = (ONE / (conic.momentum * distance)) * cross(conic.pole, distance * conic.lenz + r)
    e_cos, e_sin = ONE - distance * root * root, dot(r, v) * root
    eccentric = rough_angle(
        e_sin * conic.e_cos - e_cos * conic.e_sin, e_cos * conic.e_cos + e_sin * conic.e_sin
    )
    turned = root * root * root * (time - _SLOWNESS * rho)
    return Miss(rho, r, distance, v, dot(conic.pole, r), eccentric - e_sin + conic.e_sin, turned)


@inlined
def lead_over(miss: Miss, other: Miss) -> float:
    """How much farther ahead of its body one place is than that of a nearby orbit, in mean anomaly."""
    return within_a_turn(miss.anomaly - other.anomaly) - (miss.turned - other.turned)
