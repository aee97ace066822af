"""What the samples of a pair's valley show: how far its elements reach, their spread, and its peak."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import in_lanes
from kilink.constants import DAYS_PER_YEAR
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.pair_model import PairProblem, Trial, is_bound
from kilink.fitting.trial_lanes import Trials, trial_in
from kilink.orbits.attributable import State
from kilink.orbits.elements import elements_of, inverse_axis, perihelion_of
from kilink.orbits.vectors import Vector, cross, dot, lane_vector, set_lane
from kilink.parameters.pairs import AS_GOOD_CHI2

_SHORTFALL = 1.03  # samples stop a little short of the region's edge

OrbitNumbers: TypeAlias = tuple[float, float, float, float, float, float, float, float]


@inlined
def orbit_numbers(state: State) -> OrbitNumbers:
    """The Elements, then q and the time of perihelion."""
    (a, e, i, node, peri, anomaly), (q, passage) = elements_of(state), perihelion_of(state)
    return a, e, i, node, peri, anomaly, q, passage


# What the samples so far have shown, lane by lane.
SURVEY = np.dtype(
    [(name, "f8", (8, LANES)) for name in ("lows", "highs")]  # the extreme changes from the centre
    + [("peak", "f8", (4, LANES))]  # the likeliest one's ln ρ1, ln(ρ2/ρ1), height, and spacing in ln(ρ2/ρ1)
    + [("weight", "f8", LANES)]
    + [
        (name, "f8", (3, LANES)) for name in ("first", "second")
    ]  # weighted sums of q, e and 1/a, and of squares
    + [("centre", "f8", 8)],  # the OrbitNumbers at the least χ²
    align=True,
)
Survey: TypeAlias = Record


@kernel
def begin_survey(survey: Survey, best: Trial) -> None:
    """It is all zeros."""
    for k, number in enumerate(orbit_numbers(best.state2)):
        survey.centre[k] = number


@inlined
def _change(centre: np.ndarray, numbers: OrbitNumbers, k: int) -> float:
    """Angles go the shorter way round. So does the nearest passage, which jumps by a period at aphelion."""
    change, turn = numbers[k] - centre[k], math.inf
    if 3 <= k < 5 or (k == 5 and centre[1] < 1.0):
        turn = 360.0
    elif k == 7 and centre[1] < 1.0:
        turn = DAYS_PER_YEAR * centre[0] * math.sqrt(centre[0])
    return change - math.copysign(turn, change) if abs(change) > 0.5 * turn else change


@inlined
def _bound_change(survey: Survey, trial: Trial, numbers: OrbitNumbers, k: int) -> float:
    return _change(survey.centre, numbers, k) if is_bound(trial) else 0.0


@in_lanes
def _widen(lane: int, problem: PairProblem, trials: Trials, survey: Survey) -> None:
    trial = trial_in(problem, trials, lane)
    numbers = orbit_numbers(trial.state2)
    for k in range(8):
        change = _bound_change(survey, trial, numbers, k)
        survey.lows[k, lane] = min(survey.lows[k, lane], change)
        survey.highs[k, lane] = max(survey.highs[k, lane], change)


@kernel
def widen(lanes: int, problem: PairProblem, trials: Trials, survey: Survey) -> None:
    _widen(lanes, problem, trials, survey)


@inlined
def _shape_of(trial: Trial) -> Vector:
    """q, e and 1/a."""
    _, r, v = trial.state1
    semilatus, inverse_a = dot(cross(r, v), cross(r, v)) / GM, inverse_axis(r, v)
    e = math.sqrt(max(0.0, 1.0 - semilatus * inverse_a))
    return Vector(semilatus / (1.0 + e), e, inverse_a)


@inlined
def _higher(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
    return b if b[2] > a[2] else a


@inlined
def add_sample(survey: Survey, lane: int, trial: Trial, height: float, weight: float, spacing: float) -> None:
    x, peak = _shape_of(trial), survey.peak
    survey.weight[lane] += weight
    set_lane(survey.first, lane, lane_vector(survey.first, lane) + weight * x)
    set_lane(survey.second, lane, lane_vector(survey.second, lane) + weight * Vector(x.x**2, x.y**2, x.z**2))
    peak[0, lane], peak[1, lane], peak[2, lane], peak[3, lane] = _higher(
        (peak[0, lane], peak[1, lane], peak[2, lane], peak[3, lane]),
        (trial.log_rho, trial.log_ratio, height, spacing),
    )


@kernel
def peak_of(survey: Survey, peak: Vector, spacing: float) -> tuple[Vector, float]:
    """The highest of a point and the samples, with the spacing there."""
    for lane in range(LANES):
        if survey.peak[2, lane] > peak.z:
            peak, spacing = lane_vector(survey.peak, lane), survey.peak[3, lane]
    return peak, spacing


@kernel
def spread_about(survey: Survey, shown: Trial) -> tuple[float, float]:
    """The samples' total weight, and their spread."""
    total, first, second = 0.0, Vector(0.0, 0.0, 0.0), Vector(0.0, 0.0, 0.0)
    for lane in range(LANES):
        total += survey.weight[lane]
        first, second = first + lane_vector(survey.first, lane), second + lane_vector(survey.second, lane)
    x, mean, square = _shape_of(shown), first / total, second / total
    q, e = square.x - x.x * (2.0 * mean.x - x.x), square.y - x.y * (2.0 * mean.y - x.y)
    inverse_a = square.z - x.z * (2.0 * mean.z - x.z)
    return total, math.sqrt(max(q / x.x**2, e, inverse_a / x.z**2, 0.0))


@kernel
def write_sigmas(survey: Survey, shown: Trial, sigmas: np.ndarray) -> None:
    """So that ±3σ about the orbit that is shown holds the region."""
    numbers = orbit_numbers(shown.state2)
    for k in range(8):
        change, low, high = _change(survey.centre, numbers, k), 0.0, 0.0
        for lane in range(LANES):
            low, high = min(low, survey.lows[k, lane]), max(high, survey.highs[k, lane])
        reach = max(high - change, change - low)
        if 3 <= k < 5 or (k == 5 and numbers[1] < 1.0):
            reach = min(reach, 180.0)
        sigmas[k] = reach * _SHORTFALL / math.sqrt(AS_GOOD_CHI2)
