"""The ranges at which an attributable can be bound: the admissible region of Milani et al. (2004)."""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.attributable import Attributable, Sighting, sighting_of
from kilink.orbits.vectors import dot, norm
from kilink.parameters.pairs import FARTHEST_AU, NEAR_ALWAYS_SEARCHED_AU, NEAREST_AU, SLOWEST_CROSSING_AU_DAY


@inlined
def has_rate(attributable: Attributable) -> bool:
    return math.isfinite(attributable.rate_cov_rad2_day2[0])


@inlined
def largest_sigma(cov: np.ndarray) -> float:
    """The longer axis of the error ellipse of a (east², east·north, north²) covariance."""
    return math.sqrt(0.5 * (cov[0] + cov[2]) + math.sqrt(0.25 * (cov[0] - cov[2]) ** 2 + cov[1] ** 2))


@inlined
def escape_speed(seen: Sighting, rho: float) -> float:
    return math.sqrt(2.0 * GM / norm(seen.q + rho * seen.e))


@inlined
def crossing_speed(seen: Sighting, rho: float) -> float:
    """Heliocentric speed across the line of sight, which the range alone fixes."""
    return norm(seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot)


@inlined
def nearest_range(seen: Sighting) -> float:
    return max(NEAREST_AU, min(NEAR_ALWAYS_SEARCHED_AU, SLOWEST_CROSSING_AU_DAY / norm(seen.e_dot)))


@kernel
def range_limits(attributable: Attributable) -> tuple[float, float]:
    """Nearest and farthest range worth searching, in au, with 3.5σ of slack in the rate."""
    seen = sighting_of(attributable)
    slack = 3.5 * largest_sigma(attributable.rate_cov_rad2_day2)
    nearest = nearest_range(seen)
    # Beyond this range the body would cross the sky faster than the Sun could hold it from 0.1 au.
    far = min(FARTHEST_AU, 0.1 / max(1e-9, norm(seen.e_dot) - slack))
    while far > 2.0 * nearest and crossing_speed(seen, far) - far * slack > escape_speed(seen, far):
        far /= 1.08
    return nearest, min(FARTHEST_AU, max(1.08 * far, 2.0 * nearest))
