"""Measures, from a file's own links, how often its bodies are reported again.

A share is a count of reports over a count of trials. `kilink.linking.trials` counts the trials.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import link_chances
from kilink.evidence.cadence import CLASSES, KINDS, OCTAVES, STEP_STARTS_DAYS, class_of, log_cadence
from kilink.fitting.arcs import ArcSet
from kilink.orbits.attributable import have_rates
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import PRIOR_REPORTS, TELLING_HITS
from kilink.parameters.links import APPARITION_DAYS

# Of the tracklets of one class and station, in one band of gaps: the hits, and the trials for each origin.
TRIALS = np.dtype(
    [(name, "i8") for name in ("class", "station", "band")] + [("hits", "f8"), ("trials", "f8")]
)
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
def _write_classes(odds: Odds, classes: np.ndarray) -> None:
    for row in range(len(classes)):
        classes[row] = class_of(odds.attributables[row], odds.background[row])


def classes_of(odds: Odds) -> np.ndarray:
    classes = np.empty(len(odds.attributables), np.int64)
    _write_classes(odds, classes)
    return classes


def _ratio(reports: np.ndarray, expected: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """Of reports to those expected. It stays near 1 where the trials rest on few hits."""
    return ((reports + PRIOR_REPORTS) / (expected + PRIOR_REPORTS)) ** (hits / (hits + TELLING_HITS))


def _factors(reports: np.ndarray, tried: np.ndarray, by: str, expected: np.ndarray) -> np.ndarray:
    """For the groups of a field of the TRIALS. What is `expected` of each is scaled."""
    sums = (np.bincount(tried[by], weights, len(reports)) for weights in (expected, tried["hits"]))
    factors = _ratio(reports, *sums)
    expected *= factors[tried[by]]
    return factors


def _class_factors(
    classes: np.ndarray, reports: np.ndarray, tried: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """Each octave starts from the next denser one: the sparsest have few hits, and the heaviest."""
    parts = (classes, reports), (tried["class"], expected), (tried["class"], tried["hits"])
    sums = np.array([np.bincount(labels, weights, CLASSES) for labels, weights in parts])
    sums, factors = sums.reshape(3, -1, OCTAVES), np.ones((CLASSES // OCTAVES, OCTAVES + 1))
    for octave in range(OCTAVES - 1, -1, -1):
        (seen, due, count), denser = sums[:, :, octave], factors[:, octave + 1]
        factors[:, octave] = denser * _ratio(seen, denser * due, count)
    expected *= factors[:, :-1].ravel()[tried["class"]]
    return factors[:, :-1].ravel()


def measure_steps(
    odds: Odds, stations: np.ndarray, links: ArcSet, tried: np.ndarray, gap_days: float
) -> Odds:
    """The shares within an apparition, by gap. Factors by class and by station divide the background.

    `stations` are numbered as in `tried`, the links' TRIALS.
    """
    mjd, shares, background = odds.attributables["mjd_tdb"], odds.shares.copy(), odds.background.copy()
    days = np.diff(mjd[links.rows], prepend=np.nan)
    days[links.columns.starts[:-1]] = np.nan
    real = np.repeat(1.0 - link_chances(links.orbits), links.sizes)[days <= gap_days]
    seen, bands = links.rows[days <= gap_days], np.digitize(days[days <= gap_days], STEP_STARTS_DAYS[1:])
    # Of all tracklets, few bodies are seen again; of those in links, most. An arc's steps lie between.
    origins = math.sqrt(len(links.rows) * np.count_nonzero(have_rates(odds.attributables)))
    expected, classes = (
        origins * tried["trials"] * np.exp(shares["steps"][0, tried["band"]]),
        classes_of(odds),
    )
    background["density"] /= _class_factors(classes[seen], real, tried, expected)[classes]
    shares["steps"] += np.log(
        _factors(np.bincount(bands, real, len(STEP_STARTS_DAYS)), tried, "band", expected)
    )
    by_station = _factors(np.bincount(stations[seen], real, stations.max() + 1), tried, "station", expected)
    background["density"] /= by_station[stations]
    return Odds(odds.attributables, background, shares)


def measure_coverage(odds: Odds, tried: np.ndarray) -> Odds:
    """The shares at which each body returns once, as likely as any one tracklet as any other."""
    shares, classes = odds.shares.copy(), classes_of(odds)
    # Twice, for the years before an origin as well as those after.
    expected = 2.0 * len(classes) * tried["trials"] * np.exp(shares["classes"][0, tried["class"]])
    shares["classes"] += np.log(_class_factors(classes, np.ones(len(classes)), tried, expected))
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
