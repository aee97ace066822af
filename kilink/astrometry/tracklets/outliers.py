"""Chooses a tracklet's polynomial, drops its clear outliers and measures what doubt remains."""

import math
from typing import Any, NamedTuple

import numpy as np

from kilink.astrometry.tracklets.chart import Covariance, outer, plus
from kilink.astrometry.tracklets.polynomial import (
    Basis,
    TrackPoint,
    basis_of,
    fill_residuals,
    influence,
    leverage,
)
from kilink.compiling.kernels import inlined, kernel
from kilink.parameters.astrometry import (
    CLEAR_BLAME_SHARE,
    FASTEST_APPROACH_AU_DAY,
    MOST_DROPPED,
    NEAREST_FLIGHT_AU,
    OBSERVER_ACCELERATION_AU_DAY2,
    SIDEWAYS_SHARE,
    SIGNIFICANT_CHI2,
    SLOW_CROSSING_AU_DAY,
    STATED_ERRORS_DOF,
)

_UNMENDED = 9.0  # the other points' variance over the stated one, if dropping a point leaves the misfit


class Cleaned(NamedTuple):
    """The polynomial to use, a factor on the variances, and what an unidentified outlier may have done."""

    basis: Basis
    inflation: float
    position_doubt: Covariance
    rate_doubt: Covariance


@kernel
def _chi2(points: np.ndarray, nearness_per_au: float) -> float:
    """Of the residuals, after taking out the parallax of a body at the best distance beyond 1/nearness.

    The observer's polynomial accounts for that wobble, so it is no error.
    """
    overlap, size = 0.0, 0.0
    for point in points:
        for axis in range(2):
            overlap -= point.weight * point.residual[axis] * point.observer_residual[axis]
            size += point.weight * point.observer_residual[axis] ** 2
    parallax = min(overlap / size, nearness_per_au) if overlap > 0.0 and size > 0.0 else 0.0
    chi2 = 0.0
    for point in points:
        for axis in range(2):
            point.residual[axis] += parallax * point.observer_residual[axis]
            chi2 += point.weight * point.residual[axis] ** 2
    return chi2


@inlined
def _if_dropped(basis: Basis, point: TrackPoint) -> tuple[float, float, float]:
    """The fall in χ² if the point went, and its offset from the fit to the others."""
    freedom = 1.0 - leverage(basis, point.t, point.weight)
    if point.weight == 0.0 or freedom < 1e-9:
        return 0.0, 0.0, 0.0
    x, y = point.residual[0], point.residual[1]
    return point.weight * (x * x + y * y) / freedom, x / freedom, y / freedom


@inlined
def _worst(points: np.ndarray, basis: Basis) -> tuple[int, float]:
    worst, largest = 0, 0.0
    for k in range(len(points)):
        fall = _if_dropped(basis, points[k])[0]
        if fall > largest:
            worst, largest = k, fall
    return worst, largest


@inlined
def _dof(basis: Basis) -> float:
    return 2.0 * (basis.used - basis.degree - 1)


@inlined
def _inflation(chi2: float, dof: float, persistence: float) -> float:
    """Mild scatter is averaged with the stated errors; beyond three sigma it is believed."""
    if dof <= 0.0:
        return 1.0
    if chi2 > dof + 3.0 * math.sqrt(2.0 * dof):
        return persistence * chi2 / dof
    return max(1.0, (STATED_ERRORS_DOF + chi2) / (STATED_ERRORS_DOF + dof))


@kernel
def _persistence(points: np.ndarray) -> float:
    """How many neighbouring residuals count as one: a path the polynomial misses does not average out."""
    lagged, squares, previous_x, previous_y = 0.0, 0.0, 0.0, 0.0
    for point in points:
        if point.weight > 0.0:
            x, y = math.sqrt(point.weight) * point.residual[0], math.sqrt(point.weight) * point.residual[1]
            lagged, squares = lagged + x * previous_x + y * previous_y, squares + x * x + y * y
            previous_x, previous_y = x, y
    return max(1.0, (squares + lagged) / (squares - lagged))


@kernel
def _blame(points: np.ndarray, basis: Basis, largest_fall: float, inflation: float) -> tuple[Any, ...]:
    """The likeliest outlier, its probability, and the mean squares of the shifts that each would cause.

    All sizes of outlier are taken as equally likely, and all directions.
    """
    suspect, highest, total = 0, 0.0, 0.0
    position = rate = Covariance(0.0, 0.0, 0.0)
    for k in range(len(points)):
        fall, x, y = _if_dropped(basis, points[k])
        if fall > 0.0:
            odds = math.exp(0.5 * (fall - largest_fall) / inflation) / math.sqrt(x * x + y * y)
            offset = plus(outer(x, y), SIDEWAYS_SHARE * (x * x + y * y), Covariance(1.0, 0.0, 1.0))
            on_position, on_rate = influence(basis, points[k].t, points[k].weight)
            position = plus(position, odds * on_position**2, offset)
            rate = plus(rate, odds * on_rate**2, offset)
            total += odds
            if odds > highest:
                suspect, highest = k, odds
    none = Covariance(0.0, 0.0, 0.0)
    return suspect, highest / total, plus(none, 1.0 / total, position), plus(none, 1.0 / total, rate)


@kernel
def _best_polynomial(points: np.ndarray, speed_rad_day: float) -> tuple[Basis, float]:
    """A line, unless a parabola that a real body could follow explains more than one outlier would."""
    nearness_per_au = max(1.0, speed_rad_day / SLOW_CROSSING_AU_DAY)
    line = basis_of(points, 1)
    if _dof(line) == 0.0:
        return line, 0.0
    fill_residuals(points, line)
    chi2 = _chi2(points, nearness_per_au)
    if line.used < 4 or chi2 < SIGNIFICANT_CHI2:
        return line, chi2
    outlier_fall = _worst(points, line)[1]
    parabola = basis_of(points, 2)
    acceleration = math.sqrt(fill_residuals(points, parabola))
    curved_chi2 = _chi2(points, nearness_per_au)
    possible = nearness_per_au * (
        OBSERVER_ACCELERATION_AU_DAY2 + 2.0 * FASTEST_APPROACH_AU_DAY * speed_rad_day
    )
    needed_fall = max(outlier_fall, SIGNIFICANT_CHI2 * min(_inflation(curved_chi2, _dof(parabola), 1.0), 4.0))
    if parabola.degree == 2 and acceleration < possible and chi2 - curved_chi2 > needed_fall:
        return parabola, curved_chi2
    fill_residuals(points, line)
    return line, _chi2(points, nearness_per_au)


@kernel
def reject_outliers(points: np.ndarray, speed_rad_day: float) -> Cleaned:
    """Outliers get weight 0."""
    none = Covariance(0.0, 0.0, 0.0)
    while True:
        basis, chi2 = _best_polynomial(points, speed_rad_day)
        if chi2 < SIGNIFICANT_CHI2:
            return Cleaned(basis, _inflation(chi2, _dof(basis), 1.0), none, none)
        fall = _worst(points, basis)[1]
        rest = _inflation(chi2 - fall, _dof(basis) - 2.0, 1.0)
        if fall < (SIGNIFICANT_CHI2 + 2.0 * math.log(max(1.0, basis.used / 4.0))) * rest:
            return Cleaned(basis, _inflation(chi2, _dof(basis), _persistence(points)), none, none)
        suspect, share, position_doubt, rate_doubt = _blame(points, basis, fall, rest)
        may_drop = _dof(basis) >= 4.0 and len(points) - basis.used < min(len(points) // 3, MOST_DROPPED)
        persistence = _persistence(points)
        # A body that comes head-on is nearer than its rate suggests, and no point is to blame for its loop.
        if rest > _UNMENDED and _chi2(points, 1.0 / NEAREST_FLIGHT_AU) < chi2 - fall:
            return Cleaned(basis, _inflation(chi2, _dof(basis), persistence), none, none)
        # In a long series, several outliers share the blame, and none is mistaken for another.
        if not (may_drop and (share > CLEAR_BLAME_SHARE or _dof(basis) >= 8.0)):
            return Cleaned(
                basis, _inflation(chi2 - fall, _dof(basis) - 2.0, persistence), position_doubt, rate_doubt
            )
        points[suspect].weight = 0.0
