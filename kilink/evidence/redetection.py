"""Measures the model of detection from a file's own arcs.

A trial is a night that covered a body's place and did not report it; `kilink.linking.trials` counts those.
The odds of a report are the count of reports over the count of trials.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.detection import (
    CLASSES,
    KINDS,
    OCTAVES,
    STEP_STARTS_DAYS,
    anchoring_position,
    class_of,
    log_prior,
)
from kilink.evidence.score import link_chances
from kilink.fitting.arcs import ArcSet
from kilink.orbits.attributable import have_rates
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import PRIOR_REPORTS, REDETECTION, TELLING_HITS
from kilink.parameters.links import APPARITION_DAYS

# Of the tracklets of one class and station, in one band of gaps from bodies of one kind:
# the hits, and the trials for each origin.
TRIALS = np.dtype(
    [(name, "i8") for name in ("class", "station", "band", "seen")] + [("hits", "f8"), ("trials", "f8")]
)
_ITERATIONS = 20  # of expectation and maximisation, which is slow where many links are doubtful
_SETTLED = 0.02  # it ends once no arc's probability moves by more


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
def _write_priors(odds: Odds, starts: np.ndarray, rows: np.ndarray, orbits: np.ndarray) -> None:
    for k in range(len(orbits)):
        own = rows[starts[k] : starts[k + 1]]
        orbits[k].log_prior = log_prior(odds.shares, odds.attributables, odds.background, own)
        orbits[k].anchor_density = odds.background[own[anchoring_position(odds.attributables, own)]].density


def corrected(arcs: ArcSet, odds: Odds) -> ArcSet:
    """Under these shares and this background. Only a refit makes `weakest` exact."""
    (old, starts, rows), new = arcs.columns, arcs.orbits.take(np.arange(len(arcs)))
    _write_priors(odds, starts, rows, new)
    change, crowding = (
        new["log_prior"] - old["log_prior"],
        np.log(new["anchor_density"] / old["anchor_density"]),
    )
    new["support"] += change
    new["anchor"] += crowding
    returns = count_pauses(odds.attributables["mjd_tdb"], arcs, APPARITION_DAYS)
    new["weakest"] += (change + crowding) / np.where(returns, returns, arcs.sizes - 1)
    return ArcSet(new, arcs.sizes, rows)


def _self_consistent(arcs: ArcSet, odds: Odds, measure: Callable[[np.ndarray], Odds]) -> Odds:
    """The odds that `measure` gives when each arc counts by its probability under those very odds."""
    real = 1.0 - link_chances(corrected(arcs, odds).orbits)
    for _ in range(_ITERATIONS):
        odds, before = measure(real), real
        real = 1.0 - link_chances(corrected(arcs, odds).orbits)
        if np.abs(real - before).max(initial=0.0) < _SETTLED:
            break
    return odds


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


def _lone_shares(classes: np.ndarray, lone: np.ndarray) -> np.ndarray:
    """By class, the share of tracklets that are no part of any arc. Only those can be coincidence."""
    alone, everyone = (
        np.bincount(classes, weights, CLASSES).reshape(-1, OCTAVES) for weights in (lone, None)
    )
    usual = np.divide(
        *(own.sum(axis=1, keepdims=True) - own + 1.0 for own in (alone, everyone))
    )  # in the others
    return ((alone + PRIOR_REPORTS * usual) / (everyone + PRIOR_REPORTS)).ravel()


class Census(NamedTuple):
    """The links and pairs of one apparition, with no detection in common, and where they were not seen."""

    arcs: ArcSet
    holders: np.ndarray  # for each tracklet, the arc that holds any of its detections, or −1
    stations: np.ndarray  # of each tracklet, numbered as in `tried`
    tried: np.ndarray  # TRIALS


def _steps_given(odds: Odds, census: Census, classes: np.ndarray, real: np.ndarray) -> Odds:
    """Each arc, as often as it is `real`, is a report of the arc that lacks its last tracklet."""
    (arcs, holders, stations, tried), shares, background = census, odds.shares.copy(), odds.background.copy()
    last, before = (arcs.rows[arcs.columns.starts[1:] - back] for back in (1, 2))
    mjd, lone = odds.attributables["mjd_tdb"], 1.0 - np.append(real, 0.0)[holders]
    bands, seen = (
        np.digitize(mjd[last] - mjd[before], STEP_STARTS_DAYS[1:]),
        np.minimum(arcs.sizes - 2, KINDS - 1),
    )
    bodies = np.bincount(np.minimum(arcs.sizes, KINDS) - 1, real, KINDS)
    bodies[0] = lone[classes >= OCTAVES].sum()
    expected = bodies[tried["seen"]] * tried["trials"] * np.exp(shares["steps"][0, tried["band"]])
    expected[(tried["seen"] == 0) & (tried["class"] < OCTAVES)] = 0.0  # no pair has a single detection
    shares["seen"] += np.log(_factors(np.bincount(seen, real, KINDS), tried, "seen", expected))
    # Pairs are too often missed to tell gaps, classes and stations apart.
    real, of_links = real * (seen > 0), tried["seen"] > 0
    tried, expected = tried[of_links], expected[of_links]
    by_band = _factors(np.bincount(bands, real, len(STEP_STARTS_DAYS)), tried, "band", expected)
    by_class = _class_factors(classes[last], real, tried, expected)
    by_station = _factors(np.bincount(stations[last], real, stations.max() + 1), tried, "station", expected)
    shares["steps"] += np.log(by_band)
    background["density"] *= (_lone_shares(classes, lone) / by_class)[classes] / by_station[stations]
    return Odds(odds.attributables, background, shares)


def measure_steps(odds: Odds, census: Census) -> Odds:
    """The odds of a report within an apparition. Each arc counts by its probability under them.

    The background becomes that of the lone tracklets, over the factors of each class and station.
    """
    return _self_consistent(census.arcs, odds, partial(_steps_given, odds, census, classes_of(odds)))


def measure_pairs(bands: np.ndarray, evidence: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """The odds of a report by band, where there are no links to count: from the nights that have a pair.

    `tried` misses the nights that covered the place and show nothing, so the usual share is the most.
    """
    shares = np.full(len(tried), REDETECTION)
    for _ in range(_ITERATIONS):
        real = shares[bands] * evidence / (1.0 - shares[bands] + shares[bands] * evidence)
        reports = np.bincount(bands, real, len(shares)) + REDETECTION * PRIOR_REPORTS
        shares = np.minimum(REDETECTION, reports / (tried + PRIOR_REPORTS))
    return shares / (1.0 - shares)


def measure_coverage(odds: Odds, tried: np.ndarray) -> Odds:
    """The shares at which each body returns once, as likely as any one tracklet as any other."""
    shares, classes = odds.shares.copy(), classes_of(odds)
    # Twice, for the years before an origin as well as those after.
    expected = 2.0 * len(classes) * tried["trials"] * np.exp(shares["classes"][0, tried["class"]])
    shares["classes"] += np.log(_class_factors(classes, np.ones(len(classes)), tried, expected))
    return odds._replace(shares=shares)


def _apparitions(mjd: np.ndarray, arcs: ArcSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arc, the kind and the first row of each."""
    days = np.diff(mjd[arcs.rows], prepend=-np.inf)
    days[arcs.columns.starts[:-1]] = np.inf
    starts = days > APPARITION_DAYS
    nights = np.bincount(np.cumsum(starts) - 1, days > SAME_NIGHT_DAYS).astype(int)
    return (
        np.repeat(np.arange(len(arcs)), arcs.sizes)[starts],
        np.minimum(nights, KINDS) - 1,
        arcs.rows[starts],
    )


def _found_shares(arcs: np.ndarray, kinds: np.ndarray, real: np.ndarray) -> np.ndarray:
    """By kind, the share of returning apparitions that the search has found.

    A body with two other apparitions of several nights is found whatever this one is like. So those give
    the true mix of kinds, and the richest kind is seldom missed.
    """
    others = np.bincount(arcs, kinds > 0)[arcs] - (kinds > 0)
    found, fair = (np.bincount(kinds, real[arcs] * mask, KINDS) for mask in (1.0, others >= 2))
    expected = found * (fair.sum() + 1.0) / (found.sum() + 1.0)
    shares = (expected + PRIOR_REPORTS) / (fair + PRIOR_REPORTS)
    return np.minimum(1.0, shares / shares[-1])


def _returning_by_class(joined: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Factors that average 1 over the octaves of each kind of motion, since a body keeps its motion."""
    joined, expected = joined.reshape(-1, OCTAVES), expected.reshape(-1, OCTAVES)
    expected = (
        expected * (joined.sum(axis=1, keepdims=True) + 1.0) / (expected.sum(axis=1, keepdims=True) + 1.0)
    )
    return ((joined + PRIOR_REPORTS) / (expected + PRIOR_REPORTS)).ravel()


def _further_apparitions(
    counts: np.ndarray, rich: np.ndarray, real: np.ndarray, weights: np.ndarray, share: float
) -> np.ndarray:
    """The odds of a second, a third and a further one, for an apparition of a body that has several.

    A body is mostly missed unless two of its apparitions are `rich`, with several nights. The `share` of
    such apparitions tells how many bodies have fewer. `weights` count each link's apparitions.
    """
    two = max(2.0 * real @ ((counts == 2) & (rich == 2)) / share**2, weights @ (counts == 2))
    three = 3.0 * real @ ((counts == 3) & (rich >= 2)) / (share**2 * (3.0 - 2.0 * share))
    three, everyone, others = (
        max(three, weights @ (counts == 3)),
        weights.sum() + 1.0,
        weights @ (counts - 1) + 1.0,
    )
    # Either of two others can be the third. Where few have two or three, it is like any further one.
    third = (2.0 * three + PRIOR_REPORTS * others / everyone) / (two + PRIOR_REPORTS)
    return np.array([(two + 1.0) / everyone, third, others / everyone])


def measure_returns(odds: Odds, links: ArcSet, pairs: ArcSet) -> Odds:
    """The shares across apparitions. `pairs` hold no tracklet of the links.

    An apparition's factor is the odds that one of its kind is joined to another. So where most bodies are
    linked, what is left is likelier to belong too. Each link counts by its probability under the shares.
    """
    (arcs, kinds, firsts), classes = _apparitions(odds.attributables["mjd_tdb"], links), classes_of(odds)
    counts, free = np.bincount(arcs, minlength=len(links)), have_rates(odds.attributables)
    free[links.rows] = False
    real_pairs = 1.0 / (1.0 + np.exp(np.minimum(50.0, -pairs.log_odds)))
    paired, rich = min(real_pairs.sum(), 0.5 * free.sum()), np.bincount(arcs, kinds > 0, len(links))
    everyone = np.bincount(kinds, minlength=KINDS) + np.array([free.sum() - 2.0 * paired, paired, 0.0])
    pairs_by_class = np.bincount(classes[pairs.ends[0]], real_pairs, CLASSES)
    tracklets = free.sum() + len(links.rows)

    def measure(real: np.ndarray) -> Odds:
        real = real * (counts > 1)
        found, shares = np.bincount(kinds, real[arcs], KINDS), odds.shares.copy()
        weights = real[arcs] / _found_shares(arcs, kinds, real)[kinds]
        joined = np.minimum(everyone, np.bincount(kinds, weights, KINDS))
        by_kind, share = (
            (joined + 1.0) / (everyone - found + 1.0),
            (joined[1:].sum() + 1.0) / (joined.sum() + 1.0),
        )
        further = _further_apparitions(counts, rich, real, np.bincount(arcs, weights, len(links)), share)
        # The shares of the classes spread a return over all tracklets, but it can only be one that is joined.
        shares["returns"] = np.log(further * (tracklets + 1.0) / (joined.sum() + 1.0))
        shares["returners"] = np.log(by_kind)
        # Lone tracklets are missed more in some classes than in others, so only the rich tell those apart.
        own, chances = classes[firsts[kinds > 0]], by_kind / (1.0 + by_kind)
        expected = np.bincount(own, chances[kinds[kinds > 0]], CLASSES) + chances[1] * pairs_by_class
        shares["returning"] = np.log(
            _returning_by_class(np.bincount(own, weights[kinds > 0], CLASSES), expected)
        )
        return odds._replace(shares=shares)

    return _self_consistent(links, odds, measure)
