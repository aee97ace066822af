"""What is known of a body's angular momentum, which is the cheapest thing to compare across years."""

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.evidence.population import implied_size, phase_space_density
from kilink.fitting.admissible import ORDINARY, largest_sigma, top_speed
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.vectors import Vector, cross, dot, norm, store, vector_at
from kilink.parameters.links import NEAREST_ROOT_AU
from kilink.parameters.pairs import FARTHEST_AU

_RANGES, _SPEEDS = 128, 16

MOMENTUM = np.dtype([("momentum", "f8", 3), ("covariance", "f8", (3, 3))])


@inlined
def momentum_chi2(a: Record, b: Record) -> float:
    """Of two records with the fields of MOMENTUM."""
    x, y, z = (
        vector_at(a.covariance[0]) + vector_at(b.covariance[0]),
        vector_at(a.covariance[1]) + vector_at(b.covariance[1]),
        vector_at(a.covariance[2]) + vector_at(b.covariance[2]),
    )
    d = vector_at(b.momentum) - vector_at(a.momentum)
    return dot(d, d.x * cross(y, z) + d.y * cross(z, x) + d.z * cross(x, y)) / dot(x, cross(y, z))


@inlined
def clear_momentum(likely: Record) -> None:
    for i in range(3):
        likely.momentum[i] = 0.0
        store(Vector(0.0, 0.0, 0.0), likely.covariance[i])


@inlined
def add_momentum(likely: Record, weight: float, momentum: Vector, variance: float) -> None:
    """One of a weighted sample, with its own error on each axis."""
    for i in range(3):
        likely.momentum[i] += weight * momentum[i]
        for j in range(3):
            likely.covariance[i, j] += weight * (momentum[i] * momentum[j] + variance * (i == j))


@inlined
def average_momentum(likely: Record, total_weight: float) -> None:
    """Turn the sums of a sample into its mean and covariance."""
    for i in range(3):
        likely.momentum[i] /= total_weight
        for j in range(i + 1):
            spread = likely.covariance[i, j] / total_weight - likely.momentum[i] * likely.momentum[j]
            likely.covariance[i, j] = likely.covariance[j, i] = spread


@kernel
def _write_likely(attributable: Attributable, likely: Record) -> None:
    seen, total = sighting_of(attributable), 0.0
    rate_sigma = largest_sigma(attributable.rate_cov_rad2_day2)
    for row in range(_RANGES):
        rho = NEAREST_ROOT_AU * (FARTHEST_AU / NEAREST_ROOT_AU) ** (row / _RANGES)
        r, crossing = seen.q + rho * seen.e, seen.q_dot - dot(seen.q_dot, seen.e) * seen.e + rho * seen.e_dot
        escape, noise = top_speed(seen, rho, ORDINARY), (rate_sigma * rho * norm(r)) ** 2
        size = implied_size(attributable.magnitude, r, rho * seen.e)
        for column in range(_SPEEDS):
            v = crossing + (escape * ((2.0 * column + 1.0) / _SPEEDS - 1.0)) * seen.e
            weight = rho**5 * escape * phase_space_density(r, v, size)
            total += weight
            add_momentum(likely, weight, cross(r, v), noise)
    average_momentum(likely, total)


@kernel
def _write_all(attributables: np.ndarray, momenta: np.ndarray) -> None:
    for row in range(len(momenta)):
        _write_likely(attributables[row], momenta[row])


def likely_momenta(attributables: np.ndarray) -> np.ndarray:
    """A MOMENTUM for each lone tracklet: over its admissible region, weighted by the population."""
    momenta = np.zeros(len(attributables), MOMENTUM)
    _write_all(attributables, momenta)
    return momenta
