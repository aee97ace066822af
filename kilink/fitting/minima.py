"""Finds the minima of a pair's χ² over the orbits of a zone."""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, allocating_kernel, inlined, kernel
from kilink.constants import DAYS_PER_YEAR
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.fitting.admissible import HYPERBOLIC, zone_of
from kilink.fitting.descent import cost_of, descend
from kilink.fitting.pair_model import (
    PairProblem,
    Trial,
    chi2_of,
    in_zone,
    is_admissible,
    is_bound,
    pair_problem,
    trial_at,
)
from kilink.orbits.attributable import Attributable, Sighting
from kilink.orbits.elements import ECLIPTIC_POLE
from kilink.orbits.lambert import SHORT_WAY, Branch
from kilink.orbits.vectors import cross, dot, norm
from kilink.parameters.pairs import (
    DISTANT_AU,
    KUIPER_BELT_AU,
    LONG_GAP_DAYS,
    MINIMA_KEPT,
    MOST_REVOLUTIONS,
    SAME_MINIMUM_LOG_RANGE,
)

_GRID = 14

# The best distinct minima of one pair, cheapest first.
MINIMA = np.dtype(
    [("found", "i8")]
    + [(name, "f8", MINIMA_KEPT) for name in ("cost", "chi2", "log_rho", "log_ratio")]
    + [(name, "i8", MINIMA_KEPT) for name in (*Branch._fields, "kind")],
    align=True,
)
Minima: TypeAlias = Record


@inlined
def branch_of(minima: Minima, k: int) -> Branch:
    return Branch(minima.revolutions[k], minima.side[k], minima.sense[k])


@inlined
def is_on_branch(minima: Minima, k: int, branch: Branch) -> bool:
    """Within one revolution, an orbit may be found under two names."""
    same_way = minima.side[k] == branch.side and minima.sense[k] == branch.sense
    return minima.revolutions[k] == branch.revolutions and (same_way or branch.revolutions == 0)


@inlined
def trial_of_minimum(problem: PairProblem, minima: Minima, k: int) -> Trial:
    return trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])


@inlined
def has_fit(minima: Minima, chi2_limit: float) -> bool:
    return minima.found > 0 and minima.chi2[0] <= chi2_limit


@inlined
def _write(
    minima: Minima, k: int, values: tuple[float, float, float, float], branch: Branch, kind: int
) -> None:
    minima.cost[k], minima.chi2[k], minima.log_rho[k], minima.log_ratio[k] = values
    minima.revolutions[k], minima.side[k], minima.sense[k] = branch
    minima.kind[k] = kind


@kernel
def keep(minima: Minima, trial: Trial, branch: Branch, kind: int) -> None:
    """Insert in order of cost, in place of the same minimum if it is there."""
    cost, slot = cost_of(trial), minima.found
    for k in range(slot):
        apart = max(abs(minima.log_rho[k] - trial.log_rho), abs(minima.log_ratio[k] - trial.log_ratio))
        alike = is_on_branch(minima, k, branch) and (minima.kind[k] == HYPERBOLIC) == (kind == HYPERBOLIC)
        if apart < SAME_MINIMUM_LOG_RANGE and alike:
            slot = k
            break
    if slot == minima.found and slot < MINIMA_KEPT:
        minima.found += 1
    else:
        slot = min(slot, MINIMA_KEPT - 1)
        if minima.cost[slot] <= cost:
            return
    while slot > 0 and minima.cost[slot - 1] > cost:
        k = slot - 1
        values = minima.cost[k], minima.chi2[k], minima.log_rho[k], minima.log_ratio[k]
        _write(minima, slot, values, branch_of(minima, k), minima.kind[k])
        slot = k
    _write(minima, slot, (cost, chi2_of(trial), trial.log_rho, trial.log_ratio), branch, kind)


@kernel
def start_at(
    problem: PairProblem, branch: Branch, rho1: float, rho2: float, limit: float, minima: Minima
) -> None:
    best = descend(problem, branch, math.log(rho1), math.log(rho2 / rho1), limit)
    if is_admissible(problem, best):
        keep(minima, best, branch, problem.kind)


@kernel
def start_far_out(problem: PairProblem, farthest_au: float, chi2_limit: float, minima: Minima) -> None:
    """A distant body's rates fit at any range, but it is bound only where its motion is mostly parallax.

    Near quadrature there is no parallax to go by, so the Kuiper belt is tried too.
    """
    first, second = problem.first, problem.second
    baseline, turn = second.q - first.q, second.e - first.e
    approach = 0.5 * dot(baseline, first.e + second.e)
    for rho in (-0.9 * dot(baseline, turn) / dot(turn, turn), KUIPER_BELT_AU):
        if DISTANT_AU < rho < farthest_au:
            start_at(problem, SHORT_WAY, rho, rho - approach, chi2_limit, minima)


@kernel
def start_prograde(problem: PairProblem, chi2_limit: float, minima: Minima) -> None:
    """A retrograde orbit often shares a flat valley with a prograde one at under half the range."""
    best = trial_at(problem, SHORT_WAY, minima.log_rho[0], minima.log_ratio[0])
    if dot(cross(best.state1.r, best.state1.v), ECLIPTIC_POLE) < 0.0:
        rho = 0.4 * math.exp(best.log_rho)
        start_at(problem, SHORT_WAY, rho, rho * math.exp(best.log_ratio), chi2_limit, minima)


@inlined
def _days_to_fall(seen: Sighting) -> float:
    """The quickest bound fall into the Sun from anywhere on the line of sight."""
    distance = norm(seen.q - min(0.0, dot(seen.q, seen.e)) * seen.e)
    return distance * math.sqrt(2.0 * distance / GM) / 3.0


@inlined
def may_go_round(problem: PairProblem) -> bool:
    """Whether there was time for more than half a turn. A comet seen near the Sun needs little."""
    least_days = min(LONG_GAP_DAYS, _days_to_fall(problem.first) + _days_to_fall(problem.second))
    return problem.second.t - problem.first.t >= least_days


@kernel
def _most_revolutions(problem: PairProblem, rho1: float, rho2: float) -> int:
    """No ellipse through both positions is smaller than a quarter of their triangle's perimeter."""
    if problem.kind == HYPERBOLIC:
        return 0
    r1, r2 = problem.first.q + rho1 * problem.first.e, problem.second.q + rho2 * problem.second.e
    least_period_days = DAYS_PER_YEAR * (0.25 * (norm(r1) + norm(r2) + norm(r2 - r1))) ** 1.5
    return int(min(MOST_REVOLUTIONS, (problem.second.t - problem.first.t) / least_period_days))


@inlined
def _numbered_branch(number: int) -> Branch:
    """Numbers 0 and 1 go less than once round; each further revolution has four."""
    return Branch((number + 2) // 4, -1 if (number + 2) % 4 >= 2 else 1, 1 - 2 * (number % 2))


@kernel
def fit_from_ranges(problem: PairProblem, rho1: float, rho2: float, minima: Minima) -> None:
    """Descend from a pair of ranges, such as a root of p9, on every branch that joins them."""
    if not may_go_round(problem):
        start_at(problem, SHORT_WAY, rho1, rho2, math.inf, minima)
        return
    for number in range(2 + 4 * _most_revolutions(problem, rho1, rho2)):
        start_at(problem, _numbered_branch(number), rho1, rho2, 100.0, minima)


@kernel
def fit_every_branch(problem: PairProblem, a: Attributable, b: Attributable, minima: Minima) -> None:
    """For long gaps: on each branch, descend from the best point of a grid of ranges."""
    (_, near1, far1), (_, near2, far2) = zone_of(a, problem.kind), zone_of(b, problem.kind)
    start_far_out(problem, far1, math.inf, minima)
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
            start_at(problem, branch, best1, best2, math.inf, minima)
    # Near the quickest transfer two branches meet, and the grid can lead both of them astray.
    if minima.found and minima.revolutions[0]:
        rho1, rho2 = math.exp(minima.log_rho[0]), math.exp(minima.log_rho[0] + minima.log_ratio[0])
        other = Branch(minima.revolutions[0], -minima.side[0], minima.sense[0])
        start_at(problem, other, rho1, rho2, math.inf, minima)


@allocating_kernel
def chi2_map(
    a: Attributable, b: Attributable, rho1_au: np.ndarray, rho2_au: np.ndarray, kind: int
) -> np.ndarray:
    """The least χ² over branches at each [ρ1, ρ2]; infinite above the top speed. `a` is the earlier."""
    problem = in_zone(pair_problem(a, b), kind)
    long_gap = may_go_round(problem)
    chi2 = np.full((len(rho1_au), len(rho2_au)), math.inf)
    for i, rho1 in enumerate(rho1_au):
        for j, rho2 in enumerate(rho2_au):
            for number in range(2 + 4 * _most_revolutions(problem, rho1, rho2) if long_gap else 1):
                branch = _numbered_branch(number) if long_gap else SHORT_WAY
                trial = trial_at(problem, branch, math.log(rho1), math.log(rho2 / rho1))
                if is_bound(trial):
                    chi2[i, j] = min(chi2[i, j], chi2_of(trial))
    return chi2
