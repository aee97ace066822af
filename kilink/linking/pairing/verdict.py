"""Turns the minima of a pair's χ² into its verdict, orbits and uncertainties."""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.integrals.p9 import p9_ranges, p9_workspace
from kilink.linking.admissible import FARTHEST_AU, has_rate, range_limits
from kilink.linking.pairing.minima import (
    LONG_GAP_DAYS,
    MINIMA,
    branch_of,
    fit_every_branch,
    fit_from_fixed_ranges,
    fit_from_ranges,
    fit_from_screen,
)
from kilink.linking.pairing.model import PairProblem, pair_problem, trial_at
from kilink.linking.pairing.region import survey, weight_of
from kilink.linking.pairing.screen import LONGEST_SCREENED_DAYS, SCREEN, load_pair, screen_block
from kilink.linking.results import CHI2_LIMIT, MAX_MINIMA, PAIR, UNUSUAL_CHI2_LIMIT, Reason, Verdict
from kilink.orbits.attributable import sighting_of
from kilink.orbits.elements import eccentricity_vector, elements_of
from kilink.orbits.vectors import norm

_AS_GOOD_CHI2 = 9.0  # within 3σ of the best
_UNUSUAL_ECCENTRICITY = 0.5


@inlined
def _conclude(pair: Any, verdict: Verdict, reason: Reason) -> None:
    pair.verdict, pair.reason = verdict.value, reason.value


@kernel
def _describe(problem: PairProblem, minima: Any, k: int, minimum: Any) -> tuple[float, float, float]:
    trial = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])
    minimum.chi2, minimum.revolutions = minima.chi2[k], minima.revolutions[k]
    minimum.rho1_au, minimum.rho2_au = math.exp(trial.log_rho), math.exp(trial.log_rho + trial.log_ratio)
    minimum.epoch_mjd_tdb = trial.state2.t
    for number, element in enumerate(elements_of(trial.state2)):
        minimum.elements[number] = element
    return survey(problem, branch_of(minima, k), trial, minimum.sigmas)


@kernel
def _chi2_limit(problem: PairProblem, minima: Any, k: int) -> float:
    """Across apparitions, each count of revolutions and each sense is another chance for a coincidence.

    Nearly all those orbits are eccentric or retrograde, so such an orbit has to fit more closely.
    """
    if problem.second.t - problem.first.t <= LONGEST_SCREENED_DAYS:
        return CHI2_LIMIT
    state = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k]).state1
    e = norm(eccentricity_vector(state.r, state.v))
    unusual = 1.0 if minima.sense[k] < 0 else min(1.0, (e / _UNUSUAL_ECCENTRICITY) ** 2)
    return CHI2_LIMIT + unusual * (UNUSUAL_CHI2_LIMIT - CHI2_LIMIT)


@inlined
def _is_as_good(problem: PairProblem, minima: Any, k: int) -> bool:
    return minima.chi2[k] <= min(_chi2_limit(problem, minima, k), minima.chi2[0] + _AS_GOOD_CHI2)


@kernel
def _likeliest_accepted(problem: PairProblem, minima: Any) -> int:
    """Of the orbits that fit alike, the one of the commonest kind; −1 if none fits."""
    best, highest = -1, -1.0
    for k in range(minima.found):
        if _is_as_good(problem, minima, k):
            weight = weight_of(
                trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])
            )
            if weight > highest:
                best, highest = k, weight
    return best


@kernel
def _list_minima(problem: PairProblem, minima: Any, best: int, pair: Any) -> float:
    """The best, then those about as good. Gives the sum of their densities."""
    total, covered = 0.0, 0
    for turn in range(-1, minima.found):
        k = best if turn < 0 else turn
        if (
            covered >> k & 1
            or pair.minima_count == MAX_MINIMA
            or not (k == best or _is_as_good(problem, minima, k))
        ):
            continue
        density, nearest, farthest = _describe(problem, minima, k, pair.minima[pair.minima_count])
        total, covered = total + density, covered | 1 << k
        pair.minima_count += 1
        for other in range(minima.found):  # dips inside this one's error bars are not news
            if (
                nearest < minima.log_rho[other] < farthest
                and minima.revolutions[other] == minima.revolutions[k]
            ):
                covered |= 1 << other
    return total


@kernel
def write_verdict(a: Any, b: Any, minima: Any, pair: Any) -> float:
    """Fill a PAIR, but for its rows and chance. Gives the population model's density of such pairs."""
    pair.minima_count, pair.chi2_limit = 0, CHI2_LIMIT
    if minima.found == 0:
        _conclude(pair, Verdict.REJECT, Reason.NO_BOUND_ORBIT)
        return 0.0
    problem = pair_problem(a, b)
    best = _likeliest_accepted(problem, minima)
    if best >= 0:
        _conclude(pair, Verdict.ACCEPT, Reason.FITS)
    else:
        _conclude(pair, Verdict.REJECT, Reason.CHI2_TOO_LARGE)
    pair.chi2_limit = _chi2_limit(problem, minima, max(0, best))
    return _list_minima(problem, minima, max(0, best), pair)


@kernel
def _fit_from_everywhere(a: Any, b: Any, block: Any, p9_work: Any, roots: np.ndarray, minima: Any) -> None:
    problem, limits_au, gap_days = pair_problem(a, b), range_limits(a), b.mjd_tdb - a.mjd_tdb
    minima.found = 0
    if gap_days <= LONGEST_SCREENED_DAYS:
        load_pair(block, 0, problem)
        screen_block(block, 1, problem.first, limits_au[0], limits_au[1])
        fit_from_screen(a, b, block, 0, limits_au, 1e4, minima)
        fit_from_fixed_ranges(problem, limits_au, minima)
    if gap_days >= LONG_GAP_DAYS:
        fit_every_branch(problem, a, b, minima)
    for k in range(p9_ranges(problem.first, problem.second, p9_work, roots)):
        if math.exp(problem.log_floor) < roots[k, 0] < FARTHEST_AU and roots[k, 1] < FARTHEST_AU:
            fit_from_ranges(problem, roots[k, 0], roots[k, 1], minima)


@inlined
def are_the_same(a: Any, b: Any) -> bool:
    first, second = sighting_of(a), sighting_of(b)
    return abs(second.t - first.t) + norm(second.e - first.e) + norm(second.q - first.q) < 1e-9


@kernel
def _fit_pairs(attributables: np.ndarray, pairs: np.ndarray, densities: np.ndarray, scratch: tuple) -> None:
    block, p9_work, roots, minima = scratch
    for k in range(len(pairs)):
        a, b = attributables[pairs[k].a], attributables[pairs[k].b]
        if not (has_rate(a) and has_rate(b)):
            _conclude(pairs[k], Verdict.UNDECIDED, Reason.NO_RATE)
        elif are_the_same(a, b):
            _conclude(pairs[k], Verdict.UNDECIDED, Reason.SAME_TRACKLET)
        else:
            _fit_from_everywhere(a, b, block, p9_work, roots, minima)
            densities[k] = write_verdict(a, b, minima, pairs[k])


def fit_listed(
    attributables: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Judge pairs from every start. Gives PAIRs with no chance, and the model's density of each."""
    pairs, densities = np.zeros(len(first), PAIR), np.zeros(len(first))
    pairs["a"], pairs["b"], pairs["chance"], pairs["chi2_limit"] = first, second, np.nan, CHI2_LIMIT
    scratch = np.zeros(1, SCREEN)[0], p9_workspace(), np.empty((9, 4)), np.zeros(1, MINIMA)[0]
    _fit_pairs(attributables, pairs, densities, scratch)
    return pairs, densities
