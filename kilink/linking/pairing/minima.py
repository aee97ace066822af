"""Finds the minima of a pair's χ² over bound orbits."""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import allocating_kernel, inlined, kernel
from kilink.linking.admissible import range_limits
from kilink.linking.pairing.descent import cost_of, descend
from kilink.linking.pairing.model import PairProblem, Trial, chi2_of, is_bound, pair_problem, trial_at
from kilink.linking.pairing.screen import RUNGS, passes, rung_range
from kilink.orbits.constants import DAYS_PER_YEAR
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.lambert import SHORT_WAY, Branch
from kilink.orbits.vectors import cross, dot, norm

_KEPT = 6
_SAME_MINIMUM = 0.1  # in ln ρ
_GRID = 14
_DISTANT_AU = 10.0
_KUIPER_BELT_AU = 40.0
_MOST_REVOLUTIONS = 150
# Sooner than this, only a body well inside Mercury's orbit could go half way round the Sun.
LONG_GAP_DAYS = 45.0

# The best distinct minima of one pair, cheapest first.
MINIMA = np.dtype(
    [("found", "i8")]
    + [(name, "f8", _KEPT) for name in ("cost", "chi2", "log_rho", "log_ratio")]
    + [(name, "i8", _KEPT) for name in Branch._fields],
    align=True,
)


@inlined
def branch_of(minima: Any, k: int) -> Branch:
    return Branch(minima.revolutions[k], minima.side[k], minima.sense[k])


@inlined
def _write(minima: Any, k: int, cost: float, chi2: float, u: float, s: float, branch: Branch) -> None:
    minima.cost[k], minima.chi2[k], minima.log_rho[k], minima.log_ratio[k] = cost, chi2, u, s
    minima.revolutions[k], minima.side[k], minima.sense[k] = branch


@kernel
def _keep(minima: Any, trial: Trial, branch: Branch) -> None:
    """Insert in order of cost, in place of the same minimum if it is there."""
    cost, slot = cost_of(trial), minima.found
    for k in range(slot):
        apart = max(abs(minima.log_rho[k] - trial.log_rho), abs(minima.log_ratio[k] - trial.log_ratio))
        if apart < _SAME_MINIMUM and minima.revolutions[k] == branch.revolutions:
            slot = k
            break
    if slot == minima.found and slot < _KEPT:
        minima.found += 1
    else:
        slot = min(slot, _KEPT - 1)
        if minima.cost[slot] <= cost:
            return
    while slot > 0 and minima.cost[slot - 1] > cost:
        k = slot - 1
        _write(
            minima,
            slot,
            minima.cost[k],
            minima.chi2[k],
            minima.log_rho[k],
            minima.log_ratio[k],
            branch_of(minima, k),
        )
        slot = k
    _write(minima, slot, cost, chi2_of(trial), trial.log_rho, trial.log_ratio, branch)


@kernel
def _start_at(
    problem: PairProblem, branch: Branch, rho1: float, rho2: float, limit: float, minima: Any
) -> None:
    start = trial_at(problem, branch, math.log(rho1), math.log(rho2 / rho1))
    if cost_of(start) < math.inf:
        best = descend(problem, branch, start, limit)
        if is_bound(best):
            _keep(minima, best, branch)


@kernel
def _start_far_out(problem: PairProblem, farthest_au: float, chi2_limit: float, minima: Any) -> None:
    """A distant body's rates fit at any range, but it is bound only where its motion is mostly parallax.

    Near quadrature there is no parallax to go by, so the Kuiper belt is tried too.
    """
    first, second = problem.first, problem.second
    baseline, turn = second.q - first.q, second.e - first.e
    approach = 0.5 * dot(baseline, first.e + second.e)
    for rho in (-0.9 * dot(baseline, turn) / dot(turn, turn), _KUIPER_BELT_AU):
        if _DISTANT_AU < rho < farthest_au:
            _start_at(problem, SHORT_WAY, rho, rho - approach, chi2_limit, minima)


@kernel
def _start_prograde(problem: PairProblem, chi2_limit: float, minima: Any) -> None:
    """A retrograde orbit often shares a flat valley with a prograde one at under half the range."""
    best = trial_at(problem, SHORT_WAY, minima.log_rho[0], minima.log_ratio[0])
    if dot(cross(best.state1.r, best.state1.v), ECLIPTIC_POLE) < 0.0:
        rho = 0.4 * math.exp(best.log_rho)
        _start_at(problem, SHORT_WAY, rho, rho * math.exp(best.log_ratio), chi2_limit, minima)


@inlined
def _is_dip(block: Any, lane: int, rung: int, chi2_limit: float) -> bool:
    """The stretch may reach the limit, and no neighbour that may comes closer."""
    if not passes(block, lane, rung, chi2_limit):
        return False
    distance = block.distance[rung, lane]
    if rung > 1 and passes(block, lane, rung - 1, chi2_limit) and block.distance[rung - 1, lane] <= distance:
        return False
    if rung == RUNGS - 1 or not passes(block, lane, rung + 1, chi2_limit):
        return True
    return block.distance[rung + 1, lane] >= distance


@kernel
def fit_from_screen(
    a: Any, b: Any, block: Any, lane: int, limits_au: tuple[float, float], chi2_limit: float, minima: Any
) -> bool:
    """Descend from each dip of the screen's curve. False if there is none."""
    tried = False
    for rung in range(1, RUNGS):
        if _is_dip(block, lane, rung, chi2_limit):
            problem, tried = pair_problem(a, b), True
            rho1 = rung_range(limits_au[0], limits_au[1], rung - block.along[rung, lane])
            _start_at(problem, SHORT_WAY, rho1, rho1 * block.ratio[rung, lane], chi2_limit, minima)
    if tried and limits_au[1] > _DISTANT_AU:
        _start_far_out(problem, limits_au[1], chi2_limit, minima)
    if tried and minima.found > 0 and minima.chi2[0] <= chi2_limit:
        _start_prograde(problem, chi2_limit, minima)
    return tried


@kernel
def fit_from_fixed_ranges(problem: PairProblem, limits_au: tuple[float, float], minima: Any) -> None:
    for rung in range(1, RUNGS, 2):
        rho = rung_range(limits_au[0], limits_au[1], rung - 0.5)
        _start_at(problem, SHORT_WAY, rho, rho, math.inf, minima)


@kernel
def _most_revolutions(problem: PairProblem, rho1: float, rho2: float) -> int:
    """No ellipse through both positions is smaller than a quarter of their triangle's perimeter."""
    r1, r2 = problem.first.q + rho1 * problem.first.e, problem.second.q + rho2 * problem.second.e
    least_period_days = DAYS_PER_YEAR * (0.25 * (norm(r1) + norm(r2) + norm(r2 - r1))) ** 1.5
    return int(min(_MOST_REVOLUTIONS, (problem.second.t - problem.first.t) / least_period_days))


@inlined
def _numbered_branch(number: int) -> Branch:
    """Numbers 0 and 1 go less than once round; each further revolution has four."""
    return Branch((number + 2) // 4, -1 if (number + 2) % 4 >= 2 else 1, 1 - 2 * (number % 2))


@kernel
def fit_from_ranges(problem: PairProblem, rho1: float, rho2: float, minima: Any) -> None:
    """Descend from a pair of ranges, such as a root of p9, on every branch that joins them."""
    if problem.second.t - problem.first.t < LONG_GAP_DAYS:
        _start_at(problem, SHORT_WAY, rho1, rho2, math.inf, minima)
        return
    for number in range(2 + 4 * _most_revolutions(problem, rho1, rho2)):
        _start_at(problem, _numbered_branch(number), rho1, rho2, 100.0, minima)


@kernel
def fit_every_branch(problem: PairProblem, a: Any, b: Any, minima: Any) -> None:
    """For long gaps: on each branch, descend from the best point of a grid of ranges."""
    (near1, far1), (near2, far2) = range_limits(a), range_limits(b)
    for number in range(2 + 4 * _most_revolutions(problem, near1, near2)):
        branch, lowest, best1, best2 = _numbered_branch(number), math.inf, 0.0, 0.0
        for i in range(_GRID):
            rho1 = far1 * (near1 / far1) ** ((i + 0.5) / _GRID)
            for j in range(_GRID):
                rho2 = far2 * (near2 / far2) ** ((j + 0.5) / _GRID)
                cost = cost_of(trial_at(problem, branch, math.log(rho1), math.log(rho2 / rho1)))
                if cost < lowest:
                    lowest, best1, best2 = cost, rho1, rho2
        if lowest < math.inf:
            _start_at(problem, branch, best1, best2, math.inf, minima)


@allocating_kernel
def chi2_map(a: Any, b: Any, rho1_au: np.ndarray, rho2_au: np.ndarray) -> np.ndarray:
    """The least χ² over branches at each [ρ1, ρ2]; infinite with no bound orbit. `a` is the earlier."""
    problem = pair_problem(a, b)
    long_gap = problem.second.t - problem.first.t >= LONG_GAP_DAYS
    chi2 = np.full((len(rho1_au), len(rho2_au)), math.inf)
    for i, rho1 in enumerate(rho1_au):
        for j, rho2 in enumerate(rho2_au):
            for number in range(2 + 4 * _most_revolutions(problem, rho1, rho2) if long_gap else 1):
                branch = _numbered_branch(number) if long_gap else SHORT_WAY
                trial = trial_at(problem, branch, math.log(rho1), math.log(rho2 / rho1))
                if is_bound(trial):
                    chi2[i, j] = min(chi2[i, j], chi2_of(trial))
    return chi2
