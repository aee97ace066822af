"""Surveys the ranges that fit a pair, for the spread of its elements and the evidence that it is real.

For short gaps that region is long and curved, and a covariance at the minimum would misstate both.
"""

import math
from typing import Any

from kilink.compiling import inlined, kernel
from kilink.linking.admissible import FARTHEST_AU
from kilink.linking.pairing.descent import PROBE, local_shape
from kilink.linking.pairing.model import PairProblem, Trial, chi2_of, is_bound, log_area, trial_at
from kilink.linking.population import phase_space_density, visibility
from kilink.orbits.elements import Elements, elements_of
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.lambert import Branch
from kilink.orbits.vectors import Vector, cross, dot

_REACH_CHI2 = 9.0
_LONGEST_STEP = 0.2  # in ln ρ1: about the depth of the main belt
_COLUMNS = 5


@kernel
def _widen(reaches: Any, centre: Elements, trial: Trial) -> None:
    elements = elements_of(trial.state2)
    for k in range(6):
        change = abs(elements[k] - centre[k])
        reaches[k] = max(reaches[k], min(change, 360.0 - change) if k >= 3 else change)


@kernel
def _velocity_per_position(trial: Trial) -> float:
    """|det ∂v1/∂r2|, which turns a density in velocity into one in second position."""
    arc, zero = kepler_arc(trial.state1, trial.state2.t), Vector(0.0, 0.0, 0.0)
    x = carry_offset(arc, zero, Vector(1.0, 0.0, 0.0))[0]
    y = carry_offset(arc, zero, Vector(0.0, 1.0, 0.0))[0]
    z = carry_offset(arc, zero, Vector(0.0, 0.0, 1.0))[0]
    return 1.0 / abs(dot(x, cross(y, z)))


@inlined
def _weight(trial: Trial) -> float:
    rho1 = math.exp(trial.log_rho)
    bodies = phase_space_density(trial.state1.r, trial.state1.v) * visibility(trial.state1.r, rho1)
    return bodies * math.exp(6.0 * trial.log_rho + 3.0 * trial.log_ratio - 0.5 * chi2_of(trial))


@inlined
def _interval_below(value: float, slope: float, curvature: float, ceiling: float) -> tuple[float, float]:
    """Where value + 2 slope s + curvature s² is under the ceiling; NaN if nowhere."""
    middle = -slope / curvature
    half_width = math.sqrt(middle * middle + (ceiling - value) / curvature)
    return middle - half_width, middle + half_width


@kernel
def _ratios_within(problem: PairProblem, branch: Branch, guess: Trial, ceiling: float) -> tuple[float, float]:
    """The steps in ln(ρ2/ρ1) between which the orbit is bound and χ² is under the ceiling."""
    probe = trial_at(problem, branch, guess.log_rho, guess.log_ratio + PROBE)
    a, b = (probe.misfit1 - guess.misfit1) / PROBE, (probe.misfit2 - guess.misfit2) / PROBE
    a, b, c = Vector(a.x, a.y, 0.0), Vector(b.x, b.y, 0.0), (probe.escape - guess.escape) / PROBE
    slope = dot(a, guess.misfit1) + dot(b, guess.misfit2)
    fit_low, fit_high = _interval_below(chi2_of(guess), slope, dot(a, a) + dot(b, b), ceiling)
    low, high = _interval_below(dot(guess.escape, guess.escape), dot(c, guess.escape), dot(c, c), 0.997)
    if math.isnan(fit_low + low):
        return math.nan, math.nan
    return max(fit_low, low, -1.0), min(fit_high, high, 1.0)


@kernel
def _survey_row(
    problem: PairProblem, branch: Branch, guess: Trial, ceiling: float, centre: Elements, reaches: Any
) -> tuple[float, float]:
    """At one ρ1, integrate over the ρ2 that are bound and under the ceiling. Gives their middle too."""
    low, high = _ratios_within(problem, branch, guess, ceiling)
    if not low < high:
        return 0.0, math.nan
    total = 0.0
    for column in range(_COLUMNS):
        log_ratio = guess.log_ratio + low + (high - low) * column / (_COLUMNS - 1)
        trial = trial_at(problem, branch, guess.log_rho, log_ratio)
        if is_bound(trial):
            total += _weight(trial) * (0.5 if column in (0, _COLUMNS - 1) else 1.0)
            if column % 2 == 0:
                _widen(reaches, centre, trial)
    return total * (high - low) / (_COLUMNS - 1), guess.log_ratio + 0.5 * (low + high)


@kernel
def survey(problem: PairProblem, branch: Branch, best: Trial, sigmas: Any) -> tuple[float, float, float]:
    """Fill `sigmas` of the elements. Gives the model's density of such pairs, and the ln ρ1 it spans."""
    cost, _ = local_shape(problem, branch, best)
    step = min(_LONGEST_STEP, 0.95 / math.sqrt(max(1e-9, cost.uu - cost.us**2 / cost.ss)))
    ceiling, centre = chi2_of(best) + _REACH_CHI2, elements_of(best.state2)
    for k in range(6):
        sigmas[k] = 0.0
    total, _ = _survey_row(problem, branch, best, ceiling, centre, sigmas)
    nearest = farthest = best.log_rho
    for stride in (step, -step):
        log_rho, log_ratio, drift = best.log_rho, best.log_ratio, -stride * cost.us / cost.ss
        for _ in range(20):
            log_rho += stride
            if not problem.log_floor < log_rho < math.log(FARTHEST_AU):
                break
            guess = trial_at(problem, branch, log_rho, log_ratio + drift)
            row, middle = _survey_row(problem, branch, guess, ceiling, centre, sigmas)
            if math.isnan(middle):
                break
            total += row * abs(stride) / step
            log_ratio, drift = middle, middle - log_ratio
            nearest, farthest = min(nearest, log_rho), max(farthest, log_rho)
            stride = math.copysign(min(1.5 * _LONGEST_STEP, 1.1 * abs(stride)), stride)
    for k in range(6):
        sigmas[k] /= math.sqrt(_REACH_CHI2)
    noise_volume = math.exp(log_area(problem.whiten1) + log_area(problem.whiten2))
    return total * step * _velocity_per_position(best) / noise_volume, nearest - step, farthest + step
