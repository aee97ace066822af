"""Sorts the matches to one orbit into accounts: those that support each other, and those that exclude.

The likeliest match anchors an account. The orbit is fitted to it, and the others are weighed again. They
support it only as far as they fit better than they would a stranger, who is also seen on several nights.
"""

from typing import NamedTuple

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.astrometry.near_duplicates import NEAR_RAD
from kilink.astrometry.ordering import reordered
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.match_hits import refined_by, weigh_hits
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import lengths
from kilink.parameters.identify import (
    ANCHOR_GAUSSIANS,
    BLUNDER_SCALE,
    CONTRADICTED_LOG_RATIO,
    MOST_ACCOUNTS,
    SAME_SITE_AU,
    SAME_VISIT_DAYS,
)
from kilink.parameters.links import APPARITION_DAYS

# A match of one Gaussian. The `claim` has that of the whole orbit.
PART = np.dtype([("claim", "i8"), ("entry", "i8"), ("log_ratio", "f8")])


class Gaussians(NamedTuple):
    """The entries, their offsets, and PARTs in order of their claims, the likeliest of each first."""

    entries: np.ndarray
    offsets: np.ndarray
    parts: np.ndarray


def contests_of(candidates: np.ndarray, mjd_tdb: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For CANDIDATEs in order of entry and row. A line's errors are shared only within an apparition."""
    pauses = np.diff(mjd_tdb[candidates["row"]], prepend=-np.inf) > APPARITION_DAYS
    contests = np.cumsum(run_starts(candidates["entry"]) | (pauses & ~fitted[candidates["entry"]]))
    # A wrong clock says nothing of the orbit.
    return np.where(candidates["astray"], len(candidates) + 1 + np.arange(len(candidates)), contests)


def _are_two_bodies(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """ATTRIBUTABLEs of one visit that lie apart. Beside the body itself, no blunder explains a second."""
    days = (second["mjd_tdb"] - first["mjd_tdb"])[:, None]
    moved = second["observer_au"] - first["observer_au"] - days * first["observer_au_day"]
    rates = np.maximum(1, have_rates(first).astype(int) + have_rates(second))[:, None]
    apart = (
        second["direction"]
        - first["direction"]
        - days * (first["rate_rad_day"] + second["rate_rad_day"]) / rates
    )
    places, motions = (
        [own[name][:, ::2].max(axis=1) for own in (first, second)]
        for name in ("position_cov_rad2", "rate_cov_rad2_day2")
    )
    sigmas = np.sqrt(np.add(*places) + days[:, 0] ** 2 * np.minimum(1.0, np.minimum(*motions)))
    together = (np.abs(days[:, 0]) < SAME_VISIT_DAYS) & (lengths(moved) < SAME_SITE_AU)
    return together & (lengths(apart) > NEAR_RAD + BLUNDER_SCALE * sigmas)


def _less_doubles(
    attributables: np.ndarray, rows: np.ndarray, anchors: np.ndarray, log_odds: np.ndarray
) -> np.ndarray:
    """The ln odds of accounts' members, once those that are two bodies of one visit exclude each other."""
    order, rivals, mjd = np.lexsort((rows, anchors)), np.zeros(len(rows)), attributables["mjd_tdb"][rows]
    for step in range(1, len(rows)):
        first, second = order[:-step], order[step:]
        if not (
            near := (anchors[first] == anchors[second]) & (mjd[second] - mjd[first] < SAME_VISIT_DAYS)
        ).any():
            break
        pairs = np.array([first[near], second[near]])
        pairs = pairs[:, _are_two_bodies(*attributables.take(rows[pairs]))]
        np.logaddexp.at(rivals, pairs.ravel(), log_odds[pairs[::-1].ravel()])
    return log_odds - rivals


def _given_anchors(
    evidence: Evidence, gaussians: Gaussians, rows: np.ndarray, anchors: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """The ln ratios of the claims `others`, if each one's anchor is the body; and if it is a stranger."""
    heads, numbers = np.unique(anchors, return_inverse=True)
    first, stop = (np.searchsorted(gaussians.parts["claim"], heads, side) for side in ("left", "right"))
    starts, places = reordered(
        np.column_stack([first, np.minimum(stop, first + ANCHOR_GAUSSIANS)]).ravel(),
        2 * np.arange(len(heads)),
    )
    parts, mjd = gaussians.parts[places], evidence.fitter.attributables["mjd_tdb"][rows]
    weights = parts["log_ratio"] - np.repeat(
        np.logaddexp.reduceat(parts["log_ratio"], starts[:-1]), np.diff(starts)
    )
    hits = np.column_stack([parts["entry"], rows[parts["claim"]]])
    refined, entries = (
        refined_by(evidence, gaussians.entries, gaussians.offsets, hits),
        gaussians.entries[parts["entry"]],
    )
    entries["epoch_mjd_tdb"], entries["fit"] = mjd[parts["claim"]], np.arange(len(parts))
    entries["absolute_magnitude"] += np.nan_to_num(refined["fainter"][:, 0])
    (pairs, own), ratios = reordered(starts, numbers), []
    targets = np.repeat(others, np.diff(pairs))
    is_near = np.abs(mjd[targets] - entries["epoch_mjd_tdb"][own]) < APPARITION_DAYS
    for orbits, wanted in zip(refined.T, (np.ones_like(is_near), is_near), strict=True):
        entries["state"][:, :6], each = orbits["state"], np.full(len(own), -np.inf)
        hits, offsets = np.column_stack([own, rows[targets]])[wanted], np.ascontiguousarray(orbits["offsets"])
        each[wanted] = weigh_hits(evidence, entries, offsets, hits, slacks=orbits["slacks"])["log_ratio"]
        ratios.append(np.logaddexp.reduceat(each + weights[own], pairs[:-1]))
    pair = (evidence.fitter.attributables.take(rows[which]) for which in (anchors, others))
    return np.where(_are_two_bodies(*pair), -np.inf, ratios)


def gather_accounts(evidence: Evidence, gaussians: Gaussians, claims: np.ndarray) -> None:
    """Lone CLAIMs that agree come to share an anchor, and their odds."""
    rows, ratios, odds = (
        claims["candidate"]["row"],
        claims["candidate"]["log_ratio"],
        claims["account_odds"].copy(),
    )
    left = np.lexsort((-odds, claims["contest"]))
    for _ in range(MOST_ACCOUNTS):
        is_head = run_starts(claims["contest"][left])
        anchors, others = left[is_head][np.cumsum(is_head) - 1][~is_head], left[~is_head]
        if not len(others):
            return
        given, stranger = _given_anchors(evidence, gaussians, rows, anchors, others) + (odds - ratios)[others]
        joins = (given > 0.0) | (given - odds[others] > CONTRADICTED_LOG_RATIO)
        # Each member would count the stranger's unknown range again, so only the best one counts.
        gains, support = np.full((2, len(claims)), -np.inf)
        telling = np.maximum(given, stranger) > 0.0
        np.maximum.at(
            gains, anchors[telling], (np.logaddexp(0.0, given) - np.logaddexp(0.0, stranger))[telling]
        )
        heads, sure = np.flatnonzero(gains > -np.inf), given > 0.0
        claims["account_odds"][heads] += gains[heads]
        np.maximum.at(support, anchors[sure], (given - odds[others] + odds[anchors])[sure])
        claims["own_odds"][support > -np.inf] = support[support > -np.inf]
        members, heads, left = others[joins], anchors[joins], others[~joins]
        claims["anchor"][members], claims["account_odds"][members] = heads, claims["account_odds"][heads]
        claims["own_odds"][members] = _less_doubles(
            evidence.fitter.attributables, rows[members], heads, given[joins]
        )
