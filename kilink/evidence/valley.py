"""Surveys the ranges that fit a pair, for its likeliest orbit, its errors and the evidence that it is real.

For short gaps that region is long and curved, and a covariance at the minimum would misstate both. It is
crossed by rows, each at one first range. A row has a lane, so sixteen are surveyed at a time.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel, shared_kernel
from kilink.compiling.lane_values import LANES
from kilink.compiling.lanes import ALL_LANES, in_lanes, on_stack
from kilink.evidence.likeliest import SAMPLES, climb_from, height_of, set_heights, set_ranges
from kilink.evidence.survey import (
    SURVEY,
    add_sample,
    begin_survey,
    peak_of,
    spread_about,
    widen,
    write_sigmas,
)
from kilink.fitting.descent import PROBE, shape_at
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, trial_at
from kilink.fitting.trial_lanes import TRIALS, solve_trials, trial_in
from kilink.orbits.kepler import carry_offset, kepler_arc
from kilink.orbits.lambert import Branch
from kilink.orbits.rate_weights import log_area
from kilink.orbits.vectors import Vector, cross, dot, norm
from kilink.parameters.pairs import AS_GOOD_CHI2, CHI2_LIMIT, LONGEST_SCREENED_DAYS

# In ln ρ1: the depth of the main belt's ridges. Much nearer than _RIDGES_FROM_AU, the range hardly changes
# the orbit, and the steps grow.
_RIDGE_STEP, _LONGEST_STEP, _RIDGES_FROM_AU = 0.06, 0.2, 0.3
# In σ: the last row within 3σ is near that edge. Across apparitions the verdict rests on the sum, and a
# narrow valley still crosses the belt's ridges.
_STEP_SIGMAS, _LONG_GAP_STEP_SIGMAS = 0.48, 0.3
_FEWEST_ROWS, _FINER = 4, 0.25  # a valley that the top speed cuts so short is surveyed again
_MOST_TURNS, _COARSER = 12, 1.5  # one that outlasts its σ gets longer steps, so this many turns span any
# Across the valley, samples are even in asinh(radial speed / this): close where most bodies are.
_USUAL_RADIAL_SPEED, _COLUMN_STEP, _FEWEST_STEPS = 0.1, 0.7, 4  # the speed is in escape speeds
_MOST_GUESSES, _SETTLED_SIGMAS = 4, 0.05  # of a row's middle, and the error that is left in a straight line

_ROWS = np.dtype(
    [("samples", SAMPLES), ("probes", TRIALS), ("survey", SURVEY)]
    # Of ln ρ1 that a row stands for. The rest are in ln(ρ2/ρ1), or place its samples there.
    + [(name, "f8", LANES) for name in ("width", "low", "high", "roundest", "scale", "first", "last")]
    + [(name, "f8", LANES) for name in ("unsettled", "spacing")],
    align=True,
)
_Rows: TypeAlias = Record
_new_rows = on_stack(_ROWS)


class Valley(NamedTuple):
    density: float  # of such pairs in the population, per magnitude of the first tracklet
    nearest: float  # the ln ρ1 that it spans
    farthest: float
    likeliest: Trial
    height: float  # of that orbit
    spread: float  # under the population: the largest of σ(q)/q, σ(a)/a and σ(e)


class _Side(NamedTuple):
    """How far the survey has come, inward or outward."""

    log_rho: float  # of its last row
    log_ratio: float
    slope: float  # of the one with the other
    step: float  # the longest in ln ρ1, with its sign; 0 once the valley has ended


@kernel
def _velocity_per_position(trial: Trial) -> float:
    """|det ∂v1/∂r2|, which turns a density in velocity into one in second position."""
    arc, zero = kepler_arc(trial.state1, trial.state2.t), Vector(0.0, 0.0, 0.0)
    x = carry_offset(arc, zero, Vector(1.0, 0.0, 0.0))[0]
    y = carry_offset(arc, zero, Vector(0.0, 1.0, 0.0))[0]
    z = carry_offset(arc, zero, Vector(0.0, 0.0, 1.0))[0]
    return 1.0 / abs(dot(x, cross(y, z)))


@inlined
def _stride(step: float, rho: float) -> float:
    longest = _RIDGE_STEP + (_LONGEST_STEP - _RIDGE_STEP) / (1.0 + (rho / _RIDGES_FROM_AU) ** 4)
    return math.copysign(min(abs(step), longest), step)


@in_lanes
def _guess_ratio(lane: int, rows: _Rows, side: _Side) -> None:
    """Along a valley, ρ2 is nearly linear in ρ1."""
    trials = rows.samples.trials
    nearer = math.exp(side.log_rho - trials.log_rho[lane])
    trials.log_ratio[lane] = side.log_ratio + math.log(max(0.3, 1.0 + side.slope * (1.0 - nearer)))


@kernel
def _lay_rows(rows: _Rows, start: int, stop: int, side: _Side, skips: bool) -> None:
    """The side's next rows, in these lanes. Unless it `skips` that, the first is where the side stands."""
    log_rho, rho = side.log_rho, math.exp(side.log_rho)
    for lane in range(start, stop):
        stride = _stride(side.step, rho)
        if skips or lane > start:
            log_rho, rho = log_rho + stride, rho * (1.0 + stride * (1.0 + 0.5 * stride))
        rows.samples.trials.log_rho[lane] = log_rho
        rows.width[lane] = 0.5 * abs(stride + _stride(side.step, rho))
    _guess_ratio((1 << stop) - (1 << start), rows, side)


@inlined
def _interval_below(value: float, slope: float, curvature: float, ceiling: float) -> tuple[float, float]:
    """Where value + 2 slope s + curvature s² is under the ceiling. If nowhere, its lowest point."""
    middle = -slope / curvature
    half_width = math.sqrt(max(0.0, middle * middle + (ceiling - value) / curvature))
    return middle - half_width, middle + half_width


@in_lanes
def _place_probe(lane: int, rows: _Rows) -> None:
    trials, probes = rows.samples.trials, rows.probes
    probes.rho1[lane], probes.log_ratio[lane] = trials.rho1[lane], trials.log_ratio[lane] + PROBE


@in_lanes
def _bound_row(lane: int, problem: PairProblem, rows: _Rows, ceiling: float) -> bool:
    """Find where its orbits are bound and under the ceiling, and guess again there. False if nowhere."""
    guess, probe = trial_in(problem, rows.samples.trials, lane), trial_in(problem, rows.probes, lane)
    a, b = (probe.misfit1 - guess.misfit1) / PROBE, (probe.misfit2 - guess.misfit2) / PROBE
    roundest = -guess.misfit2.z / b.z
    a, b, c = Vector(a.x, a.y, 0.0), Vector(b.x, b.y, 0.0), (probe.escape - guess.escape) / PROBE
    slope, curvature = dot(a, guess.misfit1) + dot(b, guess.misfit2), dot(a, a) + dot(b, b)
    fit_low, fit_high = _interval_below(chi2_of(guess), slope, curvature, ceiling)
    low, high = _interval_below(dot(guess.escape, guess.escape), dot(c, guess.escape), dot(c, c), 0.997)
    low, high = max(min(max(low, fit_low), fit_high), -1.0), min(max(min(high, fit_high), fit_low), 1.0)
    move, here = max(min(0.5 * (low + high), 1.0), -1.0), guess.log_ratio
    rows.low[lane], rows.high[lane] = here + low, here + high
    rows.roundest[lane], rows.scale[lane] = (
        here + max(low, min(high, roundest)),
        _USUAL_RADIAL_SPEED / norm(c),
    )
    # The misfits bend with the square of a move, and the more so as the arc grows.
    bend = (math.sqrt(curvature) + 5.0 * norm(c)) * (1.0 + (problem.second.t - problem.first.t) / 30.0)
    rows.samples.trials.log_ratio[lane], rows.unsettled[lane] = here + move, bend * move * move
    return low < high


@in_lanes
def _is_unsettled(lane: int, rows: _Rows) -> bool:
    return rows.unsettled[lane] > _SETTLED_SIGMAS


@inlined
def _unbroken(lanes: int, split: int) -> int:
    """Those that follow without a gap from the first lane, or from the lane `split`."""
    inward = lanes >> split
    return lanes & ~(lanes + 1) & ((1 << split) - 1) | (inward & ~(inward + 1)) << split


@kernel
def _bound_rows(
    problem: PairProblem, branch: Branch, rows: _Rows, ceiling: float, split: int, best: int
) -> int:
    """Gives the lanes whose rows are in the valley. It goes on past the `best` one, even if empty."""
    lanes, inside = set_ranges(ALL_LANES, problem, rows.samples), 0
    for _ in range(_MOST_GUESSES):
        _place_probe(lanes, rows)
        solve_trials(lanes, problem, branch, rows.samples.trials)
        solve_trials(lanes, problem, branch, rows.probes)
        inside = inside & ~lanes | _bound_row(lanes, problem, rows, ceiling)
        lanes = _is_unsettled(lanes, rows)
        lanes &= _unbroken(inside | lanes | best, split)
        if not lanes:
            break
    return inside & _unbroken(inside | best, split)


@in_lanes
def _place_roundest(lane: int, rows: _Rows) -> None:
    roundest, scale = rows.roundest[lane], rows.scale[lane]
    rows.samples.trials.log_ratio[lane] = roundest
    rows.first[lane] = math.asinh((rows.low[lane] - roundest) / scale)
    rows.last[lane] = math.asinh((rows.high[lane] - roundest) / scale)


@in_lanes
def _place_column(lane: int, rows: _Rows, column: int, steps: int) -> None:
    step, scale = (rows.last[lane] - rows.first[lane]) / steps, 0.5 * rows.scale[lane]
    rise = math.exp(rows.first[lane] + step * column)
    rows.samples.trials.log_ratio[lane] = rows.roundest[lane] + scale * (rise - 1.0 / rise)
    rows.spacing[lane] = scale * (rise + 1.0 / rise) * step


@in_lanes
def _add_column(lane: int, problem: PairProblem, rows: _Rows, share: float) -> None:
    trials, height, spacing = rows.samples.trials, rows.samples.height[lane], rows.spacing[lane]
    volume = trials.rho1[lane] * (trials.rho2[lane] / trials.rho1[lane]) ** 3 * spacing * rows.width[lane]
    add_sample(rows.survey, lane, trial_in(problem, trials, lane), height, height * volume * share, spacing)


@kernel
def _integrate_rows(problem: PairProblem, branch: Branch, rows: _Rows, lanes: int) -> None:
    """Each over the ρ2 that are bound and under the ceiling, by the trapezoid rule."""
    _place_roundest(lanes, rows)
    solve_trials(lanes, problem, branch, rows.samples.trials)
    widen(lanes, problem, rows.samples.trials, rows.survey)
    span = 0.0
    for lane in range(LANES):
        span = max(span, rows.last[lane] - rows.first[lane] if lanes >> lane & 1 else 0.0)
    steps = max(_FEWEST_STEPS, int(min(8.0, span) / _COLUMN_STEP))
    for column in range(steps + 1):
        _place_column(lanes, rows, column, steps)
        admissible, is_edge = set_heights(lanes, problem, branch, rows.samples), column in (0, steps)
        _add_column(admissible, problem, rows, 0.5 if is_edge else 1.0)
        if is_edge:
            widen(lanes, problem, rows.samples.trials, rows.survey)


@kernel
def _advanced(rows: _Rows, start: int, stop: int, inside: int, side: _Side) -> _Side:
    """After its rows in these lanes."""
    trials, last = rows.samples.trials, stop - 1
    while last >= start and not inside >> last & 1:
        last -= 1
    if last < start:
        return _Side(side.log_rho, side.log_ratio, side.slope, 0.0)
    if last < stop - 1:
        return _Side(trials.log_rho[last], trials.log_ratio[last], side.slope, 0.0)
    rise, run = (
        trials.log_ratio[last] - trials.log_ratio[last - 1],
        trials.log_rho[last] - trials.log_rho[last - 1],
    )
    return _Side(trials.log_rho[last], trials.log_ratio[last], rise / run, _COARSER * side.step)


@inlined
def _side_at(trial: Trial, slope: float, step: float) -> _Side:
    return _Side(trial.log_rho, trial.log_ratio, slope, step)


@inlined
def _count(lanes: int) -> int:
    count = 0
    while lanes:
        count, lanes = count + 1, lanes & (lanes - 1)
    return count


@kernel
def _follow(
    problem: PairProblem, branch: Branch, rows: _Rows, best: Trial, slope: float, step: float
) -> tuple[float, float, float]:
    """Both ways from the best orbit to the valley's ends. Gives their ln ρ1, and the first step."""
    ceiling = chi2_of(best) + AS_GOOD_CHI2
    outward, inward = _side_at(best, slope, step), _side_at(best, slope, -step)
    turn, may_refine = 0, True
    while turn < _MOST_TURNS and (outward.step or inward.step):
        split = 0 if not outward.step else LANES // 2 if inward.step else LANES
        _lay_rows(rows, 0, split, outward, turn > 0)
        _lay_rows(rows, split, LANES, inward, True)
        inside = _bound_rows(problem, branch, rows, ceiling, split, int(turn == 0))
        if may_refine and _count(inside) < _FEWEST_ROWS:
            step = _FINER * rows.width[0]
            outward, inward = _side_at(best, slope, step), _side_at(best, slope, -step)
        else:
            outward, inward = (
                _advanced(rows, 0, split, inside, outward),
                _advanced(rows, split, LANES, inside, inward),
            )
            if inside:
                _integrate_rows(problem, branch, rows, inside)
            turn += 1
        may_refine = False
    return inward.log_rho, outward.log_rho, step


@kernel
def _polished_peak(problem: PairProblem, branch: Branch, peak: Vector, step: float, spacing: float) -> Vector:
    cost = shape_at(problem, branch, peak.x, peak.y)[1]
    along, across = Vector(step, -step * cost.us / cost.ss, 0.0), Vector(0.0, spacing, 0.0)
    return climb_from(problem, branch, peak, 0.5 * along, 0.3 * across)


@shared_kernel
def survey_valley(problem: PairProblem, branch: Branch, best: Trial, sigmas: np.ndarray) -> Valley:
    """From a minimum of χ². Fills `sigmas` of the OrbitNumbers. A misfit's likeliest orbit is its best."""
    # A descent that starts under the floor may end there.
    first, second, whiten1, whiten2, coupling, log_floor, kind, magnitude = problem
    problem = PairProblem(
        first, second, whiten1, whiten2, coupling, min(log_floor, best.log_rho), kind, magnitude
    )
    cost, rows = shape_at(problem, branch, best.log_rho, best.log_ratio)[1], _new_rows()
    is_long = problem.second.t - problem.first.t > LONGEST_SCREENED_DAYS
    sigma = 1.0 / math.sqrt(max(1e-9, cost.uu - cost.us**2 / cost.ss))
    step = min(_LONGEST_STEP, (_LONG_GAP_STEP_SIGMAS if is_long else _STEP_SIGMAS) * sigma)
    begin_survey(rows.survey, best)
    nearest, farthest, step = _follow(problem, branch, rows, best, -cost.us / cost.ss, step)
    peak, spacing = Vector(best.log_rho, best.log_ratio, height_of(problem, best)), 1.0 / math.sqrt(cost.ss)
    if chi2_of(best) <= CHI2_LIMIT:
        peak, spacing = peak_of(rows.survey, peak, spacing)
        peak = _polished_peak(problem, branch, peak, _stride(step, math.exp(peak.x)), spacing)
    likeliest = trial_at(problem, branch, peak.x, peak.y)
    write_sigmas(rows.survey, likeliest, sigmas)
    total, spread = spread_about(rows.survey, likeliest)
    noise_volume = math.exp(log_area(problem.whiten1) + log_area(problem.whiten2))
    density = total * _velocity_per_position(best) / noise_volume
    return Valley(density, nearest - 0.8 * step, farthest + 0.8 * step, likeliest, peak.z, spread)
