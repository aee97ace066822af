"""Turns the minima of a pair's χ² into its verdict, orbits and uncertainties."""

import math
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.evidence.valley import integrate_valley, weight_of
from kilink.fitting.admissible import HYPERBOLIC
from kilink.fitting.minima import Minima, branch_of
from kilink.fitting.pair_model import PairProblem, in_zone, pair_problem, trial_at
from kilink.orbits.attributable import Attributable
from kilink.orbits.elements import eccentricity_vector, elements_of
from kilink.orbits.vectors import norm
from kilink.parameters.pairs import (
    AS_GOOD_CHI2,
    CHI2_LIMIT,
    LONGEST_SCREENED_DAYS,
    MAX_MINIMA,
    UNUSUAL_CHI2_LIMIT,
    UNUSUAL_ECCENTRICITY,
)

# A minimum of a pair's χ². Range 1 belongs to the earlier tracklet; the epoch is the later one's.
MINIMUM = np.dtype(
    [
        ("chi2", "f8"),
        ("rho1_au", "f8"),
        ("rho2_au", "f8"),
        ("revolutions", "i8"),
        ("epoch_mjd_tdb", "f8"),
        ("elements", "f8", 6),  # in the order of Elements
        ("sigmas", "f8", 6),  # of the elements: a third of the reach of the region with Δχ² ≤ 9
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
}


@inlined
def set_verdict(pair: JudgedPair, verdict: Verdict, reason: Reason) -> None:
    pair.verdict, pair.reason = verdict.value, reason.value


@kernel
def _describe(problem: PairProblem, minima: Minima, k: int, minimum: Minimum) -> tuple[float, float, float]:
    problem = in_zone(problem, minima.kind[k])
    trial = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k])
    minimum.chi2, minimum.revolutions = minima.chi2[k], minima.revolutions[k]
    minimum.rho1_au, minimum.rho2_au = math.exp(trial.log_rho), math.exp(trial.log_rho + trial.log_ratio)
    minimum.epoch_mjd_tdb = trial.state2.t
    for number, element in enumerate(elements_of(trial.state2)):
        minimum.elements[number] = element
    return integrate_valley(problem, branch_of(minima, k), trial, minimum.sigmas)


@kernel
def _chi2_limit(problem: PairProblem, minima: Minima, k: int) -> float:
    """Across apparitions, each count of revolutions and each sense is another chance for a coincidence.

    Nearly all those orbits are eccentric or retrograde, so such an orbit has to fit more closely.
    """
    if problem.second.t - problem.first.t <= LONGEST_SCREENED_DAYS:
        return CHI2_LIMIT
    state = trial_at(problem, branch_of(minima, k), minima.log_rho[k], minima.log_ratio[k]).state1
    e = norm(eccentricity_vector(state.r, state.v))
    unusual = 1.0 if minima.sense[k] < 0 else min(1.0, (e / UNUSUAL_ECCENTRICITY) ** 2)
    return CHI2_LIMIT + unusual * (UNUSUAL_CHI2_LIMIT - CHI2_LIMIT)


@inlined
def _is_as_good(problem: PairProblem, minima: Minima, k: int) -> bool:
    return minima.chi2[k] <= min(_chi2_limit(problem, minima, k), minima.chi2[0] + AS_GOOD_CHI2)


@kernel
def _likeliest_accepted(problem: PairProblem, minima: Minima) -> int:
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
def _list_minima(problem: PairProblem, minima: Minima, best: int, pair: JudgedPair) -> float:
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
def write_verdict(a: Attributable, b: Attributable, minima: Minima, zones: int, pair: JudgedPair) -> float:
    """Fill a PAIR, but for its rows and chance. Gives the population model's density of such pairs."""
    pair.minima_count, pair.chi2_limit, pair.unbound_chi2 = 0, CHI2_LIMIT, math.nan
    unbound = zones >> HYPERBOLIC & 1
    if minima.found == 0:
        set_verdict(pair, Verdict.REJECT, Reason.NO_ORBIT_FITS if unbound else Reason.NO_BOUND_ORBIT)
        return 0.0
    problem = pair_problem(a, b)
    best = _likeliest_accepted(problem, minima)
    if best >= 0:
        set_verdict(
            pair, Verdict.ACCEPT, Reason.FITS_UNBOUND if minima.kind[best] == HYPERBOLIC else Reason.FITS
        )
    else:
        set_verdict(pair, Verdict.REJECT, Reason.NO_ORBIT_FITS if unbound else Reason.CHI2_TOO_LARGE)
    pair.chi2_limit = _chi2_limit(problem, minima, max(0, best))
    return _list_minima(problem, minima, max(0, best), pair)
