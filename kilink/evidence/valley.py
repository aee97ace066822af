"""Surveys the ranges that fit a pair, for the spread of its elements and the evidence that it is real.

For short gaps that region is long and curved, and a covariance at the minimum would misstate both.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import DAYS_PER_YEAR
from kilink.evidence.population import implied_size, phase_space_density
from kilink.fitting.descent import PROBE, local_shape
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, is_admissible, is_bound, trial_at
from kilink.orbits.attributable import State
from kilink.orbits.elements import elements_of, perihelion_of
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.lambert import Branch
from kilink.orbits.rate_weights import log_area
from kilink.orbits.vectors import Vector, cross, dot
from kilink.parameters.pairs import AS_GOOD_CHI2, FARTHEST_AU

_LONGEST_STEP = 0.2  # in ln ρ1: about the depth of the main belt
_COLUMNS = 5
_SHORTFALL = 1.03  # samples stop a little short of the region's edge


OrbitNumbers: TypeAlias = tuple[float, float, float, float, float, float, float, float]


@inlined
def orbit_numbers(state: State) -> OrbitNumbers:
    """The Elements, then q and the time of perihelion."""
    (a, e, i, node, peri, anomaly), (q, passage) = elements_of(state), perihelion_of(state)
    return a, e, i, node, peri, anomaly, q, passage


@kernel
def _widen(reaches: np.ndarray, centre: OrbitNumbers, trial: Trial) -> None:
    if not is_bound(trial):
        return
    numbers = orbit_numbers(trial.state2)
    for k in range(8):
        change = abs(numbers[k] - centre[k])
        if 3 <= k < 5 or (k == 5 and centre[1] < 1.0):
            change = min(change, abs(360.0 - change))
        elif k == 7 and centre[1] < 1.0:  # at aphelion the nearest passage jumps by a period
            change = min(change, abs(DAYS_PER_YEAR * centre[0] * math.sqrt(centre[0]) - change))
        reaches[k] = max(reaches[k], change)


@kernel
def _velocity_per_position(trial: Trial) -> float:
    """|det ∂v1/∂r2|, which turns a density in velocity into one in second position."""
    arc, zero = kepler_arc(trial.state1, trial.state2.t), Vector(0.0, 0.0, 0.0)
    x = carry_offset(arc, zero, Vector(1.0, 0.0, 0.0))[0]
    y = carry_offset(arc, zero, Vector(0.0, 1.0, 0.0))[0]
    z = carry_offset(arc, zero, Vector(0.0, 0.0, 1.0))[0]
    return 1.0 / abs(dot(x, cross(y, z)))


@inlined
def weight_of(problem: PairProblem, trial: Trial) -> float:
    """The likelihood times the population model, per unit of ln ρ1 and ln(ρ2/ρ1)."""
    _, r, v = trial.state1
    bodies = phase_space_density(r, v, implied_size(problem.magnitude, r, r - problem.first.q))
    return bodies * math.exp(6.0 * trial.log_rho + 3.0 * trial.log_ratio - 0.5 * chi2_of(trial))


@inlined
def _interval_below(value: float, slope: float, curvature: float, ceiling: float) -> tuple[float, float]:
    """Where value + 2 slope s + curvature s² is under the ceiling; NaN if nowhere."""
    middle = -slope / curvature
    half_width = math.sqrt(middle * middle + (ceiling - value) / curvature)
    return middle - half_width, middle + half_width


@kernel
def _ratios_within(
    problem: PairProblem, branch: Branch, guess: Trial, ceiling: float
) -> tuple[float, float, float]:
    """The steps in ln(ρ2/ρ1) between which the orbit is bound and under the ceiling, and the roundest one."""
    probe = trial_at(problem, branch, guess.log_rho, guess.log_ratio + PROBE)
    a, b = (probe.misfit1 - guess.misfit1) / PROBE, (probe.misfit2 - guess.misfit2) / PROBE
    roundest = -guess.misfit2.z / b.z
    a, b, c = Vector(a.x, a.y, 0.0), Vector(b.x, b.y, 0.0), (probe.escape - guess.escape) / PROBE
    slope = dot(a, guess.misfit1) + dot(b, guess.misfit2)
    fit_low, fit_high = _interval_below(chi2_of(guess), slope, dot(a, a) + dot(b, b), ceiling)
    low, high = _interval_below(dot(guess.escape, guess.escape), dot(c, guess.escape), dot(c, c), 0.997)
    if math.isnan(fit_low + low):
        return math.nan, math.nan, math.nan
    low, high = max(fit_low, low, -1.0), min(fit_high, high, 1.0)
    return low, high, max(low, min(high, roundest))


@kernel
def _integrate_row(
    problem: PairProblem,
    branch: Branch,
    guess: Trial,
    ceiling: float,
    centre: OrbitNumbers,
    reaches: np.ndarray,
) -> tuple[float, float]:
    """At one ρ1, integrate over the ρ2 that are bound and under the ceiling. Gives their middle too."""
    low, high, roundest = _ratios_within(problem, branch, guess, ceiling)
    if not low < high:
        return 0.0, math.nan
    total = 0.0
    _widen(reaches, centre, trial_at(problem, branch, guess.log_rho, guess.log_ratio + roundest))
    for column in range(_COLUMNS):
        log_ratio = guess.log_ratio + low + (high - low) * column / (_COLUMNS - 1)
        trial = trial_at(problem, branch, guess.log_rho, log_ratio)
        if is_admissible(problem, trial):
            total += weight_of(problem, trial) * (0.5 if column in (0, _COLUMNS - 1) else 1.0)
        if column in (0, _COLUMNS - 1):
            _widen(reaches, centre, trial)
    return total * (high - low) / (_COLUMNS - 1), guess.log_ratio + 0.5 * (low + high)


@kernel
def _integrate_side(
    problem: PairProblem,
    branch: Branch,
    best: Trial,
    stride: float,
    slope: float,
    centre: OrbitNumbers,
    reaches: np.ndarray,
) -> tuple[float, float]:
    """Follow the valley one way, closing in on its end. Gives its integral and the last ln ρ1 in it."""
    log_rho, log_ratio, total, closing_in = best.log_rho, best.log_ratio, 0.0, False
    for _ in range(30):
        row, middle = 0.0, math.nan
        if problem.log_floor < log_rho + stride < math.log(FARTHEST_AU):
            guess = trial_at(problem, branch, log_rho + stride, log_ratio + slope * stride)
            row, middle = _integrate_row(
                problem, branch, guess, chi2_of(best) + AS_GOOD_CHI2, centre, reaches
            )
        if not math.isnan(middle):
            total += row * abs(stride)
            log_rho, log_ratio, slope = log_rho + stride, middle, (middle - log_ratio) / stride
        elif closing_in:
            break
        else:
            stride, closing_in = 0.4 * stride, True
    return total, log_rho


@kernel
def integrate_valley(
    problem: PairProblem, branch: Branch, best: Trial, sigmas: np.ndarray
) -> tuple[float, float, float]:
    """Fill `sigmas` of the OrbitNumbers. Gives the model's density of such pairs, and the ln ρ1 it spans."""
    cost, _ = local_shape(problem, branch, best)
    step = min(_LONGEST_STEP, 0.95 / math.sqrt(max(1e-9, cost.uu - cost.us**2 / cost.ss)))
    centre, slope = orbit_numbers(best.state2), -cost.us / cost.ss
    for k in range(8):
        sigmas[k] = 0.0
    here, _ = _integrate_row(problem, branch, best, chi2_of(best) + AS_GOOD_CHI2, centre, sigmas)
    inward, nearest = _integrate_side(problem, branch, best, -step, slope, centre, sigmas)
    outward, farthest = _integrate_side(problem, branch, best, step, slope, centre, sigmas)
    for k in range(8):
        sigmas[k] *= _SHORTFALL / math.sqrt(AS_GOOD_CHI2)
    noise_volume = math.exp(log_area(problem.whiten1) + log_area(problem.whiten2))
    density = (inward + here * step + outward) * _velocity_per_position(best) / noise_volume
    return density, nearest - 0.4 * step, farthest + 0.4 * step
