"""The weights of a pair's four rates when both positions are taken as exact, for the fit and the ε-gcd."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined
from kilink.orbits.attributable import Attributable, Sighting
from kilink.orbits.vectors import Vector, cross, dot, east_of, norm
from kilink.parameters.pairs import PLANETS_RATE_ERROR_RAD_DAY2, PLANETS_SATURATE_DAYS, RATE_MODEL_ERROR


class Whitener(NamedTuple):
    """Two tangent vectors whose dot products with an error are independent and of unit variance."""

    first: Vector
    second: Vector


class RateWeights(NamedTuple):
    first: Whitener
    second: Whitener
    coupling: float  # share of the first rate's residual that position errors repeat in the second's


@inlined
def whitener(direction: Vector, cov: np.ndarray, extra_variance: float) -> Whitener:
    east = east_of(direction)
    east_variance, north_variance = cov[0] + extra_variance, cov[2] + extra_variance
    slope = cov[1] / east_variance
    return Whitener(
        east / math.sqrt(east_variance),
        (cross(direction, east) - slope * east) / math.sqrt(north_variance - slope * cov[1]),
    )


@inlined
def log_area(whiten: Whitener) -> float:
    """ln √det(2πC) of the covariance C that `whiten` stands for."""
    return math.log(2.0 * math.pi / norm(cross(whiten.first, whiten.second)))


@inlined
def rate_model_variance(seen: Sighting) -> float:
    return RATE_MODEL_ERROR**2 * dot(seen.e_dot, seen.e_dot)


@inlined
def rate_weights(a: Attributable, b: Attributable, first: Sighting, second: Sighting) -> RateWeights:
    """`first` and `second` are their sightings. The second may have been slid along its track."""
    position_variance = 0.5 * (
        a.position_cov_rad2[0] + a.position_cov_rad2[2] + b.position_cov_rad2[0] + b.position_cov_rad2[2]
    )
    position_variance += (second.t - b.mjd_tdb) ** 2 * b.rate_cov_rad2_day2[0]
    gap_days = second.t - first.t
    planets = (PLANETS_RATE_ERROR_RAD_DAY2 * min(gap_days, PLANETS_SATURATE_DAYS)) ** 2
    shared = position_variance / gap_days**2
    coupling = shared / (shared + 0.5 * (a.rate_cov_rad2_day2[0] + a.rate_cov_rad2_day2[2]))
    return RateWeights(
        whitener(first.e, a.rate_cov_rad2_day2, rate_model_variance(first) + planets + shared),
        whitener(
            second.e, b.rate_cov_rad2_day2, rate_model_variance(second) + planets + (1.0 - coupling) * shared
        ),
        coupling,
    )


@inlined
def rate_seen(seen: Sighting, rho: float, apparent_velocity: Vector) -> Vector:
    relative = apparent_velocity - seen.q_dot
    return (relative - dot(relative, seen.e) * seen.e) / rho
