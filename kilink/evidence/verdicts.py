"""Turns the minima of a pair's χ² into its verdict, orbits and uncertainties."""

import math
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.evidence.expectation import attributable_share
from kilink.evidence.likeliest import height_of
from kilink.evidence.population import bodies_on_the_sky, implied_size, phase_space_density
from kilink.evidence.survey import orbit_numbers
from kilink.evidence.valley import Valley, survey_valley
from kilink.fitting.admissible import HYPERBOLIC, ORDINARY, nearest_range
from kilink.fitting.minima import Minima, branch_of, is_on_branch, trial_of_minimum
from kilink.fitting.pair_model import PairProblem, Trial, chi2_of, in_zone, pair_problem
from kilink.orbits.attributable import Attributable, State
from kilink.orbits.vectors import vector_at
from kilink.parameters.pairs import (
    AS_GOOD_CHI2,
    CHI2_LIMIT,
    LEAST_HEAD_ON_ODDS,
    LEAST_LONG_GAP_ODDS,
    LONGEST_SCREENED_DAYS,
    MAX_MINIMA,
    NEAREST_AU,
)

# A minimum of a pair's χ², and the likeliest orbit of its valley.
# Range 1 belongs to the earlier tracklet; the epoch is the later one's.
MINIMUM = np.dtype(
    [
        ("chi2", "f8"),  # the least
        ("orbit_chi2", "f8"),
        ("rho1_au", "f8"),
        ("rho2_au", "f8"),
        ("revolutions", "i8"),
        ("epoch_mjd_tdb", "f8"),
        ("elements", "f8", 6),  # in the order of Elements
        ("perihelion", "f8", 2),  # q in au, and its MJD
        ("sigmas", "f8", 8),  # of those eight: a third of the reach of the region with Δχ² ≤ 9
        ("spread", "f8"),  # under the population: the largest of σ(q)/q, σ(a)/a and σ(e)
    ],
    align=True,
)
Minimum: TypeAlias = Record

PAIR = np.dtype(
    [
        ("a", "i8"),  # the earlier tracklet
        ("b", "i8"),
        ("verdict", "u1"),
        ("reason", "u1"),
        ("minima_count", "u1"),  # 0: there is no orbit. Beyond the first: minima about as good
        ("perturbed", "?"),  # the fit includes the planets
        ("chi2_limit", "f8"),  # that the first minimum was held to
        ("chance", "f8"),  # probability that the pair is two objects; NaN where no field was searched
        ("unbound_chi2", "f8"),  # of a hyperbola that fits a rejected, listed pair; else NaN
        ("minima", MINIMUM, MAX_MINIMA),
    ],
    align=True,
)
JudgedPair: TypeAlias = Record


class Verdict(IntEnum):
    ACCEPT = 0
    REJECT = 1
    UNDECIDED = 2


class Reason(IntEnum):
    FITS = 0
    CHI2_TOO_LARGE = 1
    NO_BOUND_ORBIT = 2
    NO_RATE = 3
    SAME_TRACKLET = 4
    P9_BOUND_ORBIT = 5
    P9_NO_BOUND_ORBIT = 6
    GCD_BOUND_ORBIT = 7
    GCD_NO_BOUND_ORBIT = 8
    DEGENERATE = 9
    FITS_UNBOUND = 10
    NO_ORBIT_FITS = 11
    LIKELIER_CHANCE = 12
    UNBOUND_ROOT = 13


REASON_TEXT = {
    Reason.FITS: "one bound orbit fits both tracklets",
    Reason.CHI2_TOO_LARGE: "the best bound orbit misses the observed motion",
    Reason.NO_BOUND_ORBIT: "no bound orbit joins the two positions in this time",
    Reason.NO_RATE: "a tracklet has a single epoch, so its motion is unknown",
    Reason.SAME_TRACKLET: "both are the same observations",
    Reason.P9_BOUND_ORBIT: "p9 has a root with a bound orbit",
    Reason.P9_NO_BOUND_ORBIT: "p9 has no root with a bound orbit",
    Reason.GCD_BOUND_ORBIT: "the ε-gcd has a root with a bound orbit",
    Reason.GCD_NO_BOUND_ORBIT: "the ε-gcd has no root with a bound orbit",
    Reason.DEGENERATE: "the geometry is degenerate for the polynomials; the fit can judge it",
    Reason.FITS_UNBOUND: "one hyperbolic orbit fits both tracklets",
    Reason.NO_ORBIT_FITS: "no orbit fits, bound or up to 100 km/s at infinity",
    Reason.LIKELIER_CHANCE: "an orbit fits, but so rare a one that coincidence is likelier",
    Reason.UNBOUND_ROOT: "the chosen polynomial has a root with a hyperbolic orbit",
}


@inlined
def set_verdict(pair: JudgedPair, verdict: Verdict, reason: Reason) -> None:
    pair.verdict, pair.reason = verdict.value, reason.value


@kernel
def set_orbit(minimum: Minimum, trial: Trial) -> None:
    minimum.rho1_au, minimum.rho2_au = math.exp(trial.log_rho), math.exp(trial.log_rho + trial.log_ratio)
    minimum.epoch_mjd_tdb, minimum.orbit_chi2, numbers = (
        trial.state2.t,
        chi2_of(trial),
        orbit_numbers(trial.state2),
    )
    for k in range(6):
        minimum.elements[k] = numbers[k]
    minimum.perihelion[0], minimum.perihelion[1] = numbers[6], numbers[7]


@kernel
def _describe(problem: PairProblem, minima: Minima, k: int, minimum: Minimum) -> Valley:
    problem = in_zone(problem, minima.kind[k])
    valley = survey_valley(
        problem, branch_of(minima, k), trial_of_minimum(problem, minima, k), minimum.sigmas
    )
    set_orbit(minimum, valley.likeliest)
    minimum.chi2, minimum.revolutions, minimum.spread = minima.chi2[k], minima.revolutions[k], valley.spread
    return valley


@inlined
def _share_as_seen(attributable: Attributable, state: State) -> float:
    """Of the bodies that look as bright as a tracklet, the share per au³ and (au/day)³."""
    size = implied_size(attributable.magnitude, state.r, state.r - vector_at(attributable.observer_au))
    return phase_space_density(state.r, state.v, size) / bodies_on_the_sky(attributable.magnitude)


@kernel
def _chi2_limit(a: Attributable, b: Attributable, problem: PairProblem, best: Trial, density: float) -> float:
    """The χ² at which the odds of one body against two would fall to the least allowed.

    Across apparitions each branch is another chance for a coincidence, and so is a slow body close by.
    """
    rho1 = math.exp(best.log_rho)
    if problem.second.t - problem.first.t > LONGEST_SCREENED_DAYS:
        least_odds = LEAST_LONG_GAP_ODDS
    elif NEAREST_AU < rho1 < nearest_range(problem.first, ORDINARY):
        least_odds = LEAST_HEAD_ON_ODDS
    else:
        return CHI2_LIMIT
    # Either tracklet may be taken as given, and the body is counted where it is easier to see.
    first, second = _share_as_seen(a, best.state1), _share_as_seen(b, best.state2)
    share = density / bodies_on_the_sky(a.magnitude) * max(1.0, second / first)
    odds = share / (attributable_share(a) * attributable_share(b))
    return min(CHI2_LIMIT, max(0.0, chi2_of(best) + 2.0 * math.log(odds / least_odds)))


@inlined
def _is_as_good(minima: Minima, k: int) -> bool:
    return minima.chi2[k] <= min(CHI2_LIMIT, minima.chi2[0] + AS_GOOD_CHI2)


@kernel
def _likeliest_fit(problem: PairProblem, minima: Minima) -> int:
    """Of the orbits that fit alike, the one of the commonest kind; −1 if none fits."""
    best, highest = -1, -1.0
    for k in range(minima.found):
        if _is_as_good(minima, k):
            height = height_of(problem, trial_of_minimum(problem, minima, k)) if minima.found > 1 else 0.0
            if height > highest:
                best, highest = k, height
    return best


@kernel
def _list_minima(problem: PairProblem, minima: Minima, best: int, pair: JudgedPair) -> tuple[float, int]:
    """The best, then those about as good.

    Gives the sum of their densities and of any not shown, and the minimum whose valley has the highest peak.
    """
    total, covered, count, last_shown, likeliest, highest = 0.0, 0, 0, best, best, 0.0
    for turn in range(-1, minima.found):
        k = best if turn < 0 else turn
        if covered >> k & 1 or not (k == best or _is_as_good(minima, k)):
            continue
        valley = _describe(problem, minima, k, pair.minima[min(count, MAX_MINIMA - 1)])
        total, covered, count = total + valley.density, covered | 1 << k, count + 1
        if valley.height > highest:
            likeliest, highest = k, valley.height
        last_shown = k if count <= MAX_MINIMA else last_shown
        for other in range(minima.found):  # dips inside this one's error bars are not news
            is_inside = valley.nearest < minima.log_rho[other] < valley.farthest
            if is_inside and is_on_branch(minima, other, branch_of(minima, k)):
                covered |= 1 << other
    if count > MAX_MINIMA:  # its place was borrowed
        _describe(problem, minima, last_shown, pair.minima[MAX_MINIMA - 1])
    pair.minima_count = min(count, MAX_MINIMA)
    return total, likeliest


@kernel
def write_verdict(a: Attributable, b: Attributable, minima: Minima, zones: int, pair: JudgedPair) -> float:
    """Fill a PAIR, but for its rows and chance. Gives the population model's density of such pairs."""
    pair.minima_count, pair.chi2_limit, pair.unbound_chi2 = 0, CHI2_LIMIT, math.nan
    unbound = zones >> HYPERBOLIC & 1
    if minima.found == 0:
        set_verdict(pair, Verdict.REJECT, Reason.NO_ORBIT_FITS if unbound else Reason.NO_BOUND_ORBIT)
        return 0.0
    problem = pair_problem(a, b)
    best = _likeliest_fit(problem, minima)
    density, likeliest = _list_minima(problem, minima, max(0, best), pair)
    if best < 0:
        set_verdict(pair, Verdict.REJECT, Reason.NO_ORBIT_FITS if unbound else Reason.CHI2_TOO_LARGE)
        return density
    if likeliest != best:
        best, (density, _) = likeliest, _list_minima(problem, minima, likeliest, pair)
    pair.chi2_limit = _chi2_limit(a, b, problem, trial_of_minimum(problem, minima, best), density)
    if minima.chi2[best] > pair.chi2_limit:
        set_verdict(pair, Verdict.REJECT, Reason.LIKELIER_CHANCE)
    else:
        set_verdict(
            pair, Verdict.ACCEPT, Reason.FITS_UNBOUND if minima.kind[best] == HYPERBOLIC else Reason.FITS
        )
    return density
