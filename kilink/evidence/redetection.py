"""Measures, from a file's own links, how often its bodies are reported again.

A share is a count of reports over a count of trials. Trials are counted as the odds count them: each
unrelated tracklet near a prediction adds one over the number that its background expects there. That makes
one for a night that covers the place, and it corrects the background where that is too thin.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import link_chances
from kilink.evidence.cadence import CLASSES, KINDS, OCTAVES, STEP_STARTS_DAYS, class_of, log_cadence
from kilink.fitting.arcs import ArcSet
from kilink.orbits.attributable import State, have_rates
from kilink.orbits.kepler import propagate
from kilink.orbits.vectors import dot, lengths, norm, store, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import (
    ALIKE_RAD_DAY,
    ALIKE_SPEED_SHARE,
    COVERED_RAD,
    ORIGINS_A_SAMPLE,
    PRIOR_REPORTS,
    TELLING_HITS,
)
from kilink.parameters.links import APPARITION_DAYS

_ITERATIONS = 20  # of expectation and maximisation, which is slow where many links are doubtful


class Odds(NamedTuple):
    """What the odds of an arc depend on, besides its fit."""

    attributables: np.ndarray
    background: np.ndarray
    shares: np.ndarray


def count_pauses(mjd: np.ndarray, arcs: ArcSet, days: float) -> np.ndarray:
    """How many pauses longer than `days` each arc has."""
    before = np.append(0, np.cumsum(np.diff(mjd[arcs.rows]) > days))
    starts = arcs.columns.starts
    return before[starts[1:] - 1] - before[starts[:-1]]


@kernel
def _write_priors(odds: Odds, starts: np.ndarray, rows: np.ndarray, log_priors: np.ndarray) -> None:
    for k in range(len(log_priors)):
        log_priors[k] = log_cadence(
            odds.shares, odds.attributables, odds.background, rows[starts[k] : starts[k + 1]]
        )
        for row in rows[starts[k] : starts[k + 1]]:
            log_priors[k] -= math.log(odds.background[row].density)


def corrected(arcs: ArcSet, old: Odds, new: Odds) -> ArcSet:
    """With the new shares and background in place of the old. Only a refit makes `weakest` exact."""
    (_, starts, rows), orbits, log_priors = arcs.columns, arcs.orbits.copy(), np.empty((2, len(arcs)))
    _write_priors(old, starts, rows, log_priors[0])
    _write_priors(new, starts, rows, log_priors[1])
    rated = have_rates(new.attributables)[rows]
    anchors = (
        np.minimum.reduceat(np.where(rated, rows, rows.max(initial=0)), starts[:-1]) if len(arcs) else rows
    )
    change = np.log(new.background["density"][anchors] / old.background["density"][anchors])
    orbits["anchor"] += change
    orbits["support"] += log_priors[1] - log_priors[0]
    returns = count_pauses(new.attributables["mjd_tdb"], arcs, APPARITION_DAYS)
    orbits["weakest"] += (log_priors[1] - log_priors[0] + change) / np.where(returns, returns, arcs.sizes - 1)
    return ArcSet(orbits, arcs.sizes, rows)


@kernel
def _predict(orbits: np.ndarray, which: np.ndarray, observers: np.ndarray, seen: np.ndarray) -> None:
    """Two-body directions and rates, for the first of the attributables."""
    q, q_dot = vector_at(observers[0].observer_au), vector_at(observers[0].observer_au_day)
    for k in range(len(which)):
        orbit = orbits[which[k]]
        start = State(orbit.epoch_mjd_tdb, vector_at(orbit.state), vector_at(orbit.state, 3))
        _, r, v = propagate(start, observers[0].mjd_tdb)
        rho = norm(r - q)
        e = (r - q) / rho
        store(e, seen[k], 0)
        store((v - q_dot - dot(v - q_dot, e) * e) / rho, seen[k], 3)


def _trials(
    odds: Odds, arcs: ArcSet, origins: np.ndarray, gaps_days: tuple[float, float]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Night by night, the unrelated tracklets that resemble a prediction: rows, gaps and trials.

    `origins` are positions among the arcs' rows. The gaps from them are within `gaps_days`.
    """
    from scipy.spatial import cKDTree  # slow to import

    attributables, owners = odds.attributables, arcs.owners(len(odds.attributables))
    mjd, rated = attributables["mjd_tdb"], have_rates(attributables)
    since, which = mjd[arcs.rows[origins]], np.repeat(np.arange(len(arcs)), arcs.sizes)[origins]
    for start, stop in pairwise(day_starts(mjd)):
        due = np.flatnonzero((mjd[stop - 1] - since > gaps_days[0]) & (mjd[start] - since <= gaps_days[1]))
        seen = np.empty((len(due), 6))
        _predict(arcs.orbits, which[due], attributables[(start + stop) // 2 :], seen)
        trees = (
            cKDTree(np.nan_to_num(directions), balanced_tree=False, compact_nodes=False)
            for directions in (seen[:, :3], attributables["direction"][start:stop])
        )
        near = cKDTree.sparse_distance_matrix(*trees, COVERED_RAD, output_type="ndarray")
        rows, rates, due = start + near["j"], seen[near["i"], 3:], due[near["i"]]
        days, alike = mjd[rows] - since[due], ALIKE_SPEED_SHARE * lengths(rates) + ALIKE_RAD_DAY
        kept = ~rated[rows] | (lengths(attributables["rate_rad_day"][rows] - rates) < alike)
        kept &= (owners[rows] != which[due]) & (days > gaps_days[0]) & (days <= gaps_days[1])
        volume = math.pi * COVERED_RAD**2 * np.where(rated[rows], math.pi * alike**2, 1.0)
        yield rows[kept], days[kept], (1.0 / (volume * odds.background["density"][rows]))[kept]


def _sampled_trials(
    odds: Odds, arcs: ArcSet, gaps_days: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_trials`, all together and for one origin, from a sample that is about as large on every night."""
    spans = max(1.0, np.ptp(odds.attributables["mjd_tdb"]) / (gaps_days[1] - gaps_days[0]))
    origins = np.arange(0, len(arcs.rows), 1 + int(len(arcs.rows) / (ORIGINS_A_SAMPLE * spans)))
    rows, days, trials = map(np.concatenate, zip(*_trials(odds, arcs, origins, gaps_days), strict=True))
    return rows, days, trials / len(origins)


@kernel
def _write_classes(odds: Odds, classes: np.ndarray) -> None:
    for row in range(len(classes)):
        classes[row] = class_of(odds.attributables[row], odds.background[row])


def _classes(odds: Odds) -> np.ndarray:
    classes = np.empty(len(odds.attributables), np.int64)
    _write_classes(odds, classes)
    return classes


def _ratio(reports: np.ndarray, expected: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """Of reports to those expected. It stays near 1 where the trials rest on few hits."""
    return ((reports + PRIOR_REPORTS) / (expected + PRIOR_REPORTS)) ** (hits / (hits + TELLING_HITS))


def _factors(reports: np.ndarray, hits: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For groups of tracklets. `hits` has the group of each trial, and what is `expected` of it is scaled."""
    factors = _ratio(reports, *(np.bincount(hits, weights, len(reports)) for weights in (expected, None)))
    expected *= factors[hits]
    return factors


def _class_factors(
    classes: np.ndarray, reports: np.ndarray, hits: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Each octave starts from the next denser one: the sparsest have few hits, and the heaviest."""
    parts = (classes, reports), (hits, expected), (hits, None)
    sums = np.array([np.bincount(labels, weights, CLASSES) for labels, weights in parts])
    sums, factors = sums.reshape(3, -1, OCTAVES), np.ones((CLASSES // OCTAVES, OCTAVES + 1))
    for octave in range(OCTAVES - 1, -1, -1):
        (seen, due, count), denser = sums[:, :, octave], factors[:, octave + 1]
        factors[:, octave] = denser * _ratio(seen, denser * due, count)
    expected *= factors[:, :-1].ravel()[hits]
    return factors[:, :-1].ravel()


def measure_steps(odds: Odds, stations: np.ndarray, links: ArcSet, gap_days: float) -> Odds:
    """The shares within an apparition, by gap. Factors by class and by station divide the background."""
    if not len(links):
        return odds
    mjd, shares, background = odds.attributables["mjd_tdb"], odds.shares.copy(), odds.background.copy()
    tried, tried_days, trials = _sampled_trials(odds, links, (0.0, gap_days))
    days = np.diff(mjd[links.rows], prepend=np.nan)
    days[links.columns.starts[:-1]] = np.nan
    real = np.repeat(1.0 - link_chances(links.orbits), links.sizes)[days <= gap_days]
    seen, seen_days = links.rows[days <= gap_days], days[days <= gap_days]
    seen_band, tried_band = (np.digitize(gaps, STEP_STARTS_DAYS[1:]) for gaps in (seen_days, tried_days))
    # Of all tracklets, few bodies are seen again; of those in links, most. An arc's steps lie between.
    origins = math.sqrt(len(links.rows) * np.count_nonzero(have_rates(odds.attributables)))
    expected, classes = origins * trials * np.exp(shares["steps"][0, tried_band]), _classes(odds)
    stations = np.unique(stations, return_inverse=True)[1]
    background["density"] /= _class_factors(classes[seen], real, classes[tried], expected)[classes]
    shares["steps"] += np.log(
        _factors(np.bincount(seen_band, real, len(STEP_STARTS_DAYS)), tried_band, expected)
    )
    by_station = _factors(np.bincount(stations[seen], real, stations.max() + 1), stations[tried], expected)
    background["density"] /= by_station[stations]
    return Odds(odds.attributables, background, shares)


def measure_coverage(odds: Odds, arcs: ArcSet, gap_days: float) -> Odds:
    """The shares at which each of the arcs returns once, as likely as any one tracklet as any other."""
    if not len(arcs):
        return odds
    shares, classes = odds.shares.copy(), _classes(odds)
    tried, _, trials = _sampled_trials(odds, arcs, (APPARITION_DAYS, gap_days))
    expected = 2.0 * len(classes) * trials * np.exp(shares["classes"][0, classes[tried]])  # before, and after
    shares["classes"] += np.log(_class_factors(classes, np.ones(len(classes)), classes[tried], expected))
    return odds._replace(shares=shares)


def _apparitions(mjd: np.ndarray, arcs: ArcSet) -> tuple[np.ndarray, np.ndarray]:
    """The arc and the kind of each."""
    days = np.diff(mjd[arcs.rows], prepend=-np.inf)
    days[arcs.columns.starts[:-1]] = np.inf
    starts = days > APPARITION_DAYS
    nights = np.bincount(np.cumsum(starts) - 1, days > SAME_NIGHT_DAYS).astype(int)
    return np.repeat(np.arange(len(arcs)), arcs.sizes)[starts], np.minimum(nights, KINDS) - 1


def measure_returns(odds: Odds, links: ArcSet, pairs: ArcSet) -> Odds:
    """The shares across apparitions. `pairs` hold no tracklet of the links.

    An apparition's factor is the odds that one of its kind is joined to another. So where most bodies are
    linked, what is left is likelier to belong too. Each link counts by its probability under the shares.
    """
    arcs, kinds = _apparitions(odds.attributables["mjd_tdb"], links)
    counts, free = np.bincount(arcs, minlength=len(links)), have_rates(odds.attributables)
    free[links.rows] = False
    paired = min(np.sum(1.0 / (1.0 + np.exp(np.minimum(50.0, -pairs.log_odds)))), 0.5 * free.sum())
    everyone = np.bincount(kinds, minlength=KINDS) + np.array([free.sum() - 2.0 * paired, paired, 0.0])
    measured = odds
    for _ in range(_ITERATIONS):
        real = (counts > 1) * (1.0 - link_chances(corrected(links, odds, measured).orbits))
        joined, shares = np.bincount(kinds, real[arcs], KINDS), odds.shares.copy()
        shares["returners"] = np.log((joined + 1.0) / (everyone - joined + 1.0))
        # How many others each joined apparition has: one, or on average.
        others = np.array([real @ (2 * (counts == 2)), real @ (counts * (counts - 1))]) + 1.0
        total = joined.sum() + 1.0
        shares["returns"] = np.log(others / total * (everyone.sum() + 1.0) / total)
        measured = odds._replace(shares=shares)
    return measured
