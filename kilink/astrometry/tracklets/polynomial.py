"""Weighted least squares in time, of degree 0 to 2, on orthogonal polynomials (Forsythe 1957).

Every fitted quantity is a weighted sum of the points, so the same sums serve the sky position, the
observer's position and the propagation of errors.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel

POINT = np.dtype(
    [
        ("t", "f8"),  # days from the first exposure
        ("weight", "f8"),  # 1/rad², for both coordinates; 0 once dropped
        ("sky", "f8", 2),  # radians on the chart
        ("observer", "f8", 2),  # au along the chart's axes
        ("residual", "f8", 2),
        ("observer_residual", "f8", 2),
    ]
)
TrackPoint: TypeAlias = Record
_SAME_EPOCH_DAY = 1e-8


class Basis(NamedTuple):
    """The polynomials 1, τ and τ² - skew·τ - spread in τ = t - epoch. An unused one has inverse norm 0."""

    epoch: float
    skew: float
    spread: float
    inverse_norm0: float
    inverse_norm1: float
    inverse_norm2: float
    used: int  # points
    degree: int


@kernel
def basis_of(points: np.ndarray, degree: int) -> Basis:
    """Of the given degree, or as high as the number of distinct epochs allows."""
    total, moment, count, epochs, latest = 0.0, 0.0, 0, 0, -1.0
    for point in points:
        if point.weight > 0.0:
            total, moment, count = total + point.weight, moment + point.weight * point.t, count + 1
            if point.t > latest + _SAME_EPOCH_DAY:
                epochs, latest = epochs + 1, point.t
    epoch, degree = moment / total, min(epochs - 1, degree)
    if degree == 0:
        return Basis(epoch, 0.0, 0.0, 1.0 / total, 0.0, 0.0, count, degree)
    second, third, norm2 = 0.0, 0.0, 0.0
    for point in points:
        tau = point.t - epoch
        second, third = second + point.weight * tau**2, third + point.weight * tau**3
    skew, spread = third / second, second / total
    if degree == 1:
        return Basis(epoch, skew, spread, 1.0 / total, 1.0 / second, 0.0, count, degree)
    for point in points:
        tau = point.t - epoch
        norm2 += point.weight * (tau * (tau - skew) - spread) ** 2
    return Basis(epoch, skew, spread, 1.0 / total, 1.0 / second, 1.0 / norm2, count, degree)


@inlined
def terms(basis: Basis, t: float) -> tuple[float, float]:
    """The linear and the quadratic polynomial at t."""
    tau = t - basis.epoch
    return tau, tau * (tau - basis.skew) - basis.spread


@inlined
def influence(basis: Basis, t: float, weight: float) -> tuple[float, float]:
    """How much a point counts in the fitted value, and in the fitted rate, at the epoch."""
    linear, quadratic = terms(basis, t)
    bend = quadratic * basis.inverse_norm2
    return (
        weight * (basis.inverse_norm0 - basis.spread * bend),
        weight * (linear * basis.inverse_norm1 - basis.skew * bend),
    )


@inlined
def leverage(basis: Basis, t: float, weight: float) -> float:
    """How much a point counts in the fitted value at its own time."""
    linear, quadratic = terms(basis, t)
    return weight * (
        basis.inverse_norm0 + linear**2 * basis.inverse_norm1 + quadratic**2 * basis.inverse_norm2
    )


@kernel
def fill_residuals(points: np.ndarray, basis: Basis) -> float:
    """Subtract the fit from the sky and observer coordinates. Returns the angular acceleration squared."""
    acceleration2 = 0.0
    for axis in range(2):
        a0 = a1 = a2 = b0 = b1 = b2 = 0.0
        for point in points:
            linear, quadratic = terms(basis, point.t)
            sky, observer = point.weight * point.sky[axis], point.weight * point.observer[axis]
            a0, a1, a2 = a0 + sky, a1 + sky * linear, a2 + sky * quadratic
            b0, b1, b2 = b0 + observer, b1 + observer * linear, b2 + observer * quadratic
        for point in points:
            linear, quadratic = terms(basis, point.t)
            p0, p1, p2 = basis.inverse_norm0, linear * basis.inverse_norm1, quadratic * basis.inverse_norm2
            point.residual[axis] = point.sky[axis] - (a0 * p0 + a1 * p1 + a2 * p2)
            point.observer_residual[axis] = point.observer[axis] - (b0 * p0 + b1 * p1 + b2 * p2)
        acceleration2 += (2.0 * a2 * basis.inverse_norm2) ** 2
    return acceleration2
