"""The rivals of a match to a known object, whose odds give its `chance`.

An *account* is a set of tracklets that stand or fall together as one orbit's body. A match can be false in
four ways: its whole account is strangers, it alone is, an account that excludes it is the orbit's true one,
or the tracklet is another object.
"""

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.evidence.match_odds import CANDIDATE
from kilink.orbits.attributable import have_rates

# One for each CANDIDATE. Odds are natural logarithms, and hold the probability of detection.
CLAIM = np.dtype(
    [
        ("candidate", CANDIDATE),
        ("anchor", "i8"),  # the claim that stands for its account
        ("contest", "i8"),  # accounts with the same number exclude each other
        ("account_odds", "f8"),  # of the whole account, against strangers
        ("own_odds", "f8"),  # of this tracklet, given the rest of the account
        ("outside_odds", "f8"),  # of an account that a search found, and that is not among the claims
    ]
)
_ROUNDS, _LARGEST_LOG_ODDS = 4, 200.0


def lone_claims(candidates: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Each is an account of its own, and excludes no other."""
    claims = np.zeros(len(candidates), CLAIM)
    claims["candidate"], claims["account_odds"] = candidates, log_odds
    claims["anchor"] = claims["contest"] = np.arange(len(claims))
    claims["own_odds"], claims["outside_odds"] = np.inf, -np.inf
    return claims


def _others(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the sum of the others in its group. The largest is kept out of the subtraction."""
    largest = np.zeros(groups.max(initial=0) + 1)
    np.maximum.at(largest, groups, values)
    is_top = values == largest[groups]
    tops, rest = np.bincount(groups, is_top)[groups], np.bincount(groups, values * ~is_top)[groups]
    return (tops - is_top) * largest[groups] + np.maximum(0.0, rest - values * ~is_top)


def rival_log_odds(claims: np.ndarray, attributables: np.ndarray) -> np.ndarray:
    """For `chance_of`: a row for each way in which the claims can be false.

    What a tracklet is worth to one orbit depends on what the others make of it, so the odds go to and fro a
    few times, as in belief propagation.
    """
    rows, anchors, sizes = (
        claims["candidate"]["row"],
        claims["anchor"],
        np.diff(day_starts(attributables["mjd_tdb"])),
    )
    kinds = 2 * np.repeat(np.arange(len(sizes)), sizes) + have_rates(attributables)
    account, own, outside = (
        np.exp(np.clip(claims[name], -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
        for name in ("account_odds", "own_odds", "outside_odds")
    )
    is_anchor, counts = anchors == np.arange(len(claims)), np.bincount(kinds)
    unknown, elsewhere = np.ones(len(claims)), np.zeros(len(claims))
    for _ in range(_ROUNDS):
        weights = is_anchor * account / (unknown + elsewhere)
        against = np.array([unknown / account, unknown / own, _others(claims["contest"], weights)[anchors]])
        against[2] = against[2] * unknown / account + outside
        odds = unknown / against.sum(axis=0)
        elsewhere = _others(rows, odds)
        # Only the tracklets that no orbit explains can be coincidences.
        explained = np.bincount(kinds[rows], odds / (unknown + elsewhere + odds), len(counts))
        unknown = ((counts - explained + 1.0) / (counts + 1.0))[kinds[rows]]
    with np.errstate(divide="ignore"):
        return np.log([*against, elsewhere / odds])
