"""Surveys the ranges that fit a pair, for its likeliest orbit, its errors and the evidence that it is real.

For short gaps that region is long and curved, and a covariance at the minimum would misstate both.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.likeliest import climb_from, height_of, size_at
from kilink.evidence.survey import Survey, new_survey, spread_about, widened, with_sample, write_sigmas
from kilink.fitting.descent import PROBE, local_shape
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, is_admissible, trial_at
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.lambert import Branch
from kilink.orbits.rate_weights import log_area
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.parameters.pairs import AS_GOOD_CHI2, CHI2_LIMIT, FARTHEST_AU, LONGEST_SCREENED_DAYS

# In ln ρ1: about the depth of the main belt, and that of its ridges, which the heavy rows must resolve.
_LONGEST_STEP, _RIDGE_STEP = 0.2, 0.06
_SLIGHT = 0.1  # a row this far below the peak is light
# Across the valley, samples are even in asinh(radial speed / this): close where most bodies are.
_USUAL_RADIAL_SPEED, _COLUMN_STEP, _FEWEST_STEPS = 0.1, 0.7, 4  # the speed is in escape speeds
_MOST_ROWS = 40


class Valley(NamedTuple):
    density: float  # of such pairs in the population, per magnitude of the first tracklet
    nearest: float  # the ln ρ1 that it spans
    farthest: float
    likeliest: Trial
    height: float  # of that orbit
    spread: float  # under the population: the largest of σ(q)/q, σ(a)/a and σ(e)


@kernel
def _velocity_per_position(trial: Trial) -> float:
    """|det ∂v1/∂r2|, which turns a density in velocity into one in second position."""
    arc, zero = kepler_arc(trial.state1, trial.state2.t), Vector(0.0, 0.0, 0.0)
    x = carry_offset(arc, zero, Vector(1.0, 0.0, 0.0))[0]
    y = carry_offset(arc, zero, Vector(0.0, 1.0, 0.0))[0]
    z = carry_offset(arc, zero, Vector(0.0, 0.0, 1.0))[0]
    return 1.0 / abs(dot(x, cross(y, z)))


@inlined
def _interval_below(value: float, slope: float, curvature: float, ceiling: float) -> tuple[float, float]:
    """Where value + 2 slope s + curvature s² is under the ceiling; NaN if nowhere."""
    middle = -slope / curvature
    half_width = math.sqrt(middle * middle + (ceiling - value) / curvature)
    return middle - half_width, middle + half_width


@kernel
def _ratios_within(
    problem: PairProblem, branch: Branch, guess: Trial, ceiling: float
) -> tuple[float, float, float, float]:
    """The steps in ln(ρ2/ρ1) between which the orbit is bound and under the ceiling, and the roundest one.

    Also gives the change of velocity for a unit step, in the zone's top speeds.
    """
    probe = trial_at(problem, branch, guess.log_rho, guess.log_ratio + PROBE)
    a, b = (probe.misfit1 - guess.misfit1) / PROBE, (probe.misfit2 - guess.misfit2) / PROBE
    roundest = -guess.misfit2.z / b.z
    a, b, c = Vector(a.x, a.y, 0.0), Vector(b.x, b.y, 0.0), (probe.escape - guess.escape) / PROBE
    slope = dot(a, guess.misfit1) + dot(b, guess.misfit2)
    fit_low, fit_high = _interval_below(chi2_of(guess), slope, dot(a, a) + dot(b, b), ceiling)
    low, high = _interval_below(dot(guess.escape, guess.escape), dot(c, guess.escape), dot(c, c), 0.997)
    if math.isnan(fit_low + low):
        return math.nan, math.nan, math.nan, math.nan
    low, high = max(fit_low, low, -1.0), min(fit_high, high, 1.0)
    return low, high, max(low, min(high, roundest)), norm(c)


class _Row(NamedTuple):
    total: float
    middle: float  # of its ln(ρ2/ρ1); NaN if it is empty
    is_heavy: bool


@kernel
def _integrate_row(
    problem: PairProblem, branch: Branch, guess: Trial, ceiling: float, width: float, survey: Survey
) -> tuple[_Row, Survey]:
    """At one ρ1, over the ρ2 that are bound and under the ceiling. It stands for a `width` of ln ρ1."""
    low, high, roundest, escape_slope = _ratios_within(problem, branch, guess, ceiling)
    if not low < high:
        return _Row(0.0, math.nan, False), survey
    trial, size = (
        trial_at(problem, branch, guess.log_rho, guess.log_ratio + roundest),
        size_at(problem, guess),
    )
    survey, scale = widened(survey, trial), _USUAL_RADIAL_SPEED / escape_slope
    first, last = math.asinh((low - roundest) / scale), math.asinh((high - roundest) / scale)
    is_heavy = height_of(trial, size) > _SLIGHT * survey.peak.z
    total, steps = 0.0, max(_FEWEST_STEPS, is_heavy * int(min(8.0, last - first) / _COLUMN_STEP))
    for column in range(steps + 1):
        rise = math.exp(first + (last - first) * column / steps)
        offset = 0.5 * scale * (rise - 1.0 / rise)
        spacing = 0.5 * scale * (rise + 1.0 / rise) * (last - first) / steps
        trial = trial_at(problem, branch, guess.log_rho, guess.log_ratio + roundest + offset)
        is_edge = column in (0, steps)
        if is_edge:
            survey = widened(survey, trial)
        if is_admissible(problem, trial):
            height = height_of(trial, size)
            weight = (
                height * math.exp(trial.log_rho + 3.0 * trial.log_ratio) * spacing * (0.5 if is_edge else 1.0)
            )
            total, survey = total + weight, with_sample(survey, trial, height, weight * width, spacing)
            is_heavy |= height > _SLIGHT * survey.peak.z
    return _Row(total, guess.log_ratio + 0.5 * (low + high), is_heavy), survey


@kernel
def _with_circular_speed(
    problem: PairProblem, branch: Branch, a: Trial, b: Trial, ceiling: float, survey: Survey
) -> Survey:
    """Also sample between two rows where the speed passes a circle's: e is least there."""
    if not a.misfit1.z * b.misfit1.z < 0.0:
        return survey
    share = a.misfit1.z / (a.misfit1.z - b.misfit1.z)
    log_rho, log_ratio = (
        a.log_rho + share * (b.log_rho - a.log_rho),
        a.log_ratio + share * (b.log_ratio - a.log_ratio),
    )
    return _integrate_row(
        problem, branch, trial_at(problem, branch, log_rho, log_ratio), ceiling, 0.0, survey
    )[1]


@kernel
def _integrate_side(
    problem: PairProblem, branch: Branch, best: Trial, row: _Row, step: float, slope: float, survey: Survey
) -> tuple[float, float, Survey]:
    """Follow the valley one way from the best's row, closing in on its end.

    Gives its integral and the last ln ρ1 in it.
    """
    log_rho, log_ratio, total, closing_in = best.log_rho, best.log_ratio, 0.0, False
    ceiling, last, stride = chi2_of(best) + AS_GOOD_CHI2, best, 0.0
    for _ in range(_MOST_ROWS):
        stride = math.copysign(min(abs(step), _RIDGE_STEP + (0.0 if row.is_heavy else abs(stride))), step)
        ahead = _Row(0.0, math.nan, False)
        if problem.log_floor < log_rho + stride < math.log(FARTHEST_AU):
            guess = trial_at(problem, branch, log_rho + stride, log_ratio + slope * stride)
            ahead, survey = _integrate_row(problem, branch, guess, ceiling, abs(stride), survey)
            survey = _with_circular_speed(problem, branch, last, guess, ceiling, survey)
            last = last if math.isnan(ahead.middle) else guess
        if not math.isnan(ahead.middle):
            total, row = total + 0.5 * (row.total + ahead.total) * abs(stride), ahead
            log_rho, log_ratio, slope = log_rho + stride, row.middle, (row.middle - log_ratio) / stride
        elif closing_in:
            break
        else:
            step, closing_in = 0.4 * stride, True
    return total + 0.5 * row.total * abs(stride), log_rho, survey


@kernel
def _polished_peak(problem: PairProblem, branch: Branch, survey: Survey, step: float) -> Vector:
    cost, _ = local_shape(problem, branch, trial_at(problem, branch, survey.peak.x, survey.peak.y))
    along, across = Vector(step, -step * cost.us / cost.ss, 0.0), Vector(0.0, survey.spacing, 0.0)
    return climb_from(problem, branch, survey.peak, 0.5 * along, 0.5 * across)


@kernel
def survey_valley(problem: PairProblem, branch: Branch, best: Trial, sigmas: np.ndarray) -> Valley:
    """From a minimum of χ². Fills `sigmas` of the OrbitNumbers. A misfit's likeliest orbit is its best."""
    cost, _ = local_shape(problem, branch, best)
    # Across apparitions the verdict rests on the sum, and a narrow valley still crosses the belt's ridges.
    step_sigmas = 0.3 if problem.second.t - problem.first.t > LONGEST_SCREENED_DAYS else 0.95
    step = min(_LONGEST_STEP, step_sigmas / math.sqrt(max(1e-9, cost.uu - cost.us**2 / cost.ss)))
    slope, survey = (
        -cost.us / cost.ss,
        new_survey(best, height_of(best, size_at(problem, best)), 1.0 / math.sqrt(cost.ss)),
    )
    peak = survey.peak
    fine = min(step, _RIDGE_STEP)
    here, survey = _integrate_row(problem, branch, best, chi2_of(best) + AS_GOOD_CHI2, fine, survey)
    inward, nearest, survey = _integrate_side(problem, branch, best, here, -step, slope, survey)
    outward, farthest, survey = _integrate_side(problem, branch, best, here, step, slope, survey)
    if chi2_of(best) <= CHI2_LIMIT:
        peak = _polished_peak(problem, branch, survey, fine)
    likeliest = trial_at(problem, branch, peak.x, peak.y)
    write_sigmas(survey, likeliest, sigmas)
    spread = spread_about(survey.moments, likeliest)
    noise_volume = math.exp(log_area(problem.whiten1) + log_area(problem.whiten2))
    density = (inward + outward) * _velocity_per_position(best) / noise_volume
    return Valley(density, nearest - 0.4 * step, farthest + 0.4 * step, likeliest, peak.z, spread)
