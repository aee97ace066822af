"""Where an attributable's body can be: the admissible region of Milani et al. (2004), in four zones.

ORDINARY holds the bound orbits that cross the line of sight at a usual speed. Nearer than that, a body is
APPROACHING or RECEDING head-on. HYPERBOLIC holds the orbits that leave the solar system.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.vectors import dot, norm
from kilink.parameters.pairs import (
    FARTHEST_AU,
    FASTEST_EXCESS_AU_DAY,
    HEAD_ON_DEPTH,
    INTERSTELLAR_SPEED_RATIO,
    NEAR_ALWAYS_SEARCHED_AU,
    NEAREST_AU,
    SLOWEST_CROSSING_AU_DAY,
)

ORDINARY, APPROACHING, RECEDING, HYPERBOLIC = range(4)
ZONE_KINDS = 4


class Zone(NamedTuple):
    kind: int
    nearest_au: float
    farthest_au: float


def zone_bits(unbound: bool, head_on: bool = True) -> int:
    """A set of kinds of zone, with a bit for each."""
    return 1 << ORDINARY | head_on << APPROACHING | head_on << RECEDING | unbound << HYPERBOLIC


@inlined
def has_rate(attributable: Attributable) -> bool:
    return math.isfinite(attributable.rate_cov_rad2_day2[0])


@inlined
def largest_sigma(cov: np.ndarray) -> float:
    """The longer axis of the error ellipse of a (east², east·north, north²) covariance."""
    return math.sqrt(0.5 * (cov[0] + cov[2]) + math.sqrt(0.25 * (cov[0] - cov[2]) ** 2 + cov[1] ** 2))


@inlined
def crossing_speed(seen: Sighting, rho: float) -> float:
    """Heliocentric speed across the line of sight, which the range alone fixes."""
    return norm(seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot)


@inlined
def excess_squared(kind: int) -> float:
    """The greatest speed at infinity in a kind of zone, squared."""
    return FASTEST_EXCESS_AU_DAY**2 if kind == HYPERBOLIC else 0.0


@inlined
def top_speed(seen: Sighting, rho: float, kind: int) -> float:
    return math.sqrt(2.0 * GM / norm(seen.q + rho * seen.e) + excess_squared(kind))


@inlined
def is_head_on(kind: int) -> bool:
    return APPROACHING <= kind <= RECEDING


@inlined
def nearest_range(seen: Sighting, kind: int) -> float:
    """Any nearer, the body would cross the line of sight too slowly for its kind."""
    nearest = max(NEAREST_AU, min(NEAR_ALWAYS_SEARCHED_AU, SLOWEST_CROSSING_AU_DAY / norm(seen.e_dot)))
    if is_head_on(kind):
        return HEAD_ON_DEPTH * nearest
    return INTERSTELLAR_SPEED_RATIO * nearest if kind == HYPERBOLIC else nearest


@kernel
def zone_of(attributable: Attributable, kind: int) -> Zone:
    """With 3.5σ of slack in the rate."""
    seen = sighting_of(attributable)
    slack = 3.5 * largest_sigma(attributable.rate_cov_rad2_day2)
    nearest = nearest_range(seen, kind)
    if is_head_on(kind):
        return Zone(kind, nearest, nearest_range(seen, ORDINARY))
    # Beyond this range the body would cross the sky faster than the Sun could hold it from 0.1 au.
    far = min(FARTHEST_AU, 0.1 / max(1e-9, norm(seen.e_dot) - slack))
    while far > 2.0 * nearest and crossing_speed(seen, far) - far * slack > top_speed(seen, far, kind):
        far /= 1.08
    return Zone(kind, nearest, min(FARTHEST_AU, max(1.08 * far, 2.0 * nearest)))
