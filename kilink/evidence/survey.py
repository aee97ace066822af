"""What the samples of a pair's valley show: how far its elements reach, their spread, and its peak."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.compiling.unrolling import with_item
from kilink.constants import DAYS_PER_YEAR
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.pair_model import Trial, is_bound
from kilink.orbits.attributable import State
from kilink.orbits.elements import elements_of, inverse_axis, perihelion_of
from kilink.orbits.vectors import Vector, cross, dot
from kilink.parameters.pairs import AS_GOOD_CHI2

_SHORTFALL = 1.03  # samples stop a little short of the region's edge
_NO_CHANGE = (0.0,) * 8

OrbitNumbers: TypeAlias = tuple[float, float, float, float, float, float, float, float]


@inlined
def orbit_numbers(state: State) -> OrbitNumbers:
    """The Elements, then q and the time of perihelion."""
    (a, e, i, node, peri, anomaly), (q, passage) = elements_of(state), perihelion_of(state)
    return a, e, i, node, peri, anomaly, q, passage


class Moments(NamedTuple):
    """Weighted sums of q, e and 1/a."""

    weight: float
    first: Vector
    second: Vector


class Survey(NamedTuple):
    """What the samples so far have shown."""

    centre: OrbitNumbers  # at the least χ²
    lows: OrbitNumbers  # the extreme changes from those
    highs: OrbitNumbers
    peak: Vector  # the likeliest sample's ln ρ1, ln(ρ2/ρ1) and height
    spacing: float  # of the samples beside it, in ln(ρ2/ρ1)
    moments: Moments


@inlined
def new_survey(best: Trial, height: float, spacing: float) -> Survey:
    zero, peak = Vector(0.0, 0.0, 0.0), Vector(best.log_rho, best.log_ratio, height)
    return Survey(orbit_numbers(best.state2), _NO_CHANGE, _NO_CHANGE, peak, spacing, Moments(0.0, zero, zero))


@inlined
def _change(centre: OrbitNumbers, numbers: OrbitNumbers, k: int) -> float:
    """Angles go the shorter way round. So does the nearest passage, which jumps by a period at aphelion."""
    change, turn = numbers[k] - centre[k], math.inf
    if 3 <= k < 5 or (k == 5 and centre[1] < 1.0):
        turn = 360.0
    elif k == 7 and centre[1] < 1.0:
        turn = DAYS_PER_YEAR * centre[0] * math.sqrt(centre[0])
    return change - math.copysign(turn, change) if abs(change) > 0.5 * turn else change


@kernel
def widened(survey: Survey, trial: Trial) -> Survey:
    if not is_bound(trial):
        return survey
    (centre, lows, highs, peak, spacing, moments), numbers = survey, orbit_numbers(trial.state2)
    for k in range(8):
        change = _change(centre, numbers, k)
        lows, highs = with_item(lows, k, min(lows[k], change)), with_item(highs, k, max(highs[k], change))
    return Survey(centre, lows, highs, peak, spacing, moments)


@inlined
def _shape_of(trial: Trial) -> Vector:
    """q, e and 1/a."""
    _, r, v = trial.state1
    semilatus, inverse_a = dot(cross(r, v), cross(r, v)) / GM, inverse_axis(r, v)
    e = math.sqrt(max(0.0, 1.0 - semilatus * inverse_a))
    return Vector(semilatus / (1.0 + e), e, inverse_a)


@inlined
def with_sample(survey: Survey, trial: Trial, height: float, weight: float, spacing: float) -> Survey:
    (total, first, second), x = survey.moments, _shape_of(trial)
    moments = Moments(total + weight, first + weight * x, second + weight * Vector(x.x**2, x.y**2, x.z**2))
    if height > survey.peak.z:
        peak = Vector(trial.log_rho, trial.log_ratio, height)
        return Survey(survey.centre, survey.lows, survey.highs, peak, spacing, moments)
    return Survey(survey.centre, survey.lows, survey.highs, survey.peak, survey.spacing, moments)


@kernel
def spread_about(moments: Moments, shown: Trial) -> float:
    x, mean, square = _shape_of(shown), moments.first / moments.weight, moments.second / moments.weight
    q, e = square.x - x.x * (2.0 * mean.x - x.x), square.y - x.y * (2.0 * mean.y - x.y)
    inverse_a = square.z - x.z * (2.0 * mean.z - x.z)
    return math.sqrt(max(q / x.x**2, e, inverse_a / x.z**2, 0.0))


@kernel
def write_sigmas(survey: Survey, shown: Trial, sigmas: np.ndarray) -> None:
    """So that ±3σ about the orbit that is shown holds the region."""
    numbers = orbit_numbers(shown.state2)
    for k in range(8):
        change = _change(survey.centre, numbers, k)
        reach = max(survey.highs[k] - change, change - survey.lows[k])
        if 3 <= k < 5 or (k == 5 and numbers[1] < 1.0):
            reach = min(reach, 180.0)
        sigmas[k] = reach * _SHORTFALL / math.sqrt(AS_GOOD_CHI2)
