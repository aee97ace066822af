"""Measures how often a file's bodies are seen again, and corrects the odds of its links for it.

The search takes REDETECTION, which suits a survey. A file of orphans holds what was seldom seen again.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import are_sure
from kilink.fitting.arcs import ArcSet
from kilink.orbits.attributable import State
from kilink.orbits.kepler import propagate
from kilink.orbits.vectors import store, unit, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import COVERED_RAD, LINKS_A_SAMPLE, NEIGHBOURS, REDETECTION
from kilink.parameters.links import APPARITION_DAYS

_SHARES = np.geomspace(1e-5, 0.999, 200)


class Redetection(NamedTuple):
    """The chance that a body is reported on a night that covers its place."""

    same_apparition: float = REDETECTION
    new_apparition: float = REDETECTION


def count_pauses(mjd: np.ndarray, arcs: ArcSet, days: float) -> np.ndarray:
    """How many pauses longer than `days` each arc has."""
    before = np.append(0, np.cumsum(np.diff(mjd[arcs.rows]) > days))
    starts = arcs.columns.starts
    return before[starts[1:] - 1] - before[starts[:-1]]


def corrected(arcs: ArcSet, mjd: np.ndarray, shares: Redetection) -> ArcSet:
    """With the measured shares in place of the assumed one. A new apparition is taken as the weakest end."""
    returns, orbits = count_pauses(mjd, arcs, APPARITION_DAYS), arcs.orbits.copy()
    night, apparition = (math.log(share / REDETECTION) for share in shares)
    orbits["support"] += (count_pauses(mjd, arcs, SAME_NIGHT_DAYS) - returns) * night + returns * apparition
    orbits["weakest"] += np.where(returns > 0, apparition, night)
    return ArcSet(orbits, arcs.sizes, arcs.rows)


@kernel
def _predict(orbits: np.ndarray, nights: np.ndarray, places: np.ndarray) -> None:
    """Two-body directions, from the observer of each night's one attributable."""
    for k in range(len(orbits)):
        start = State(orbits[k].epoch_mjd_tdb, vector_at(orbits[k].state), vector_at(orbits[k].state, 3))
        for n in range(len(nights)):
            store(
                unit(propagate(start, nights[n].mjd_tdb).r - vector_at(nights[n].observer_au)),
                places[n, k],
                0,
            )


def _trials(attributables: np.ndarray, arcs: ArcSet) -> tuple[np.ndarray, np.ndarray]:
    """The nights' times, and how many trials each is for each arc: none, with no tracklet near its place.

    The background spreads a sparse night's tracklets far beyond their fields. A night counts as many times as
    that thins them.
    """
    from scipy.spatial import cKDTree  # slow to import

    starts = day_starts(attributables["mjd_tdb"])
    nights = attributables[(starts[:-1] + starts[1:]) // 2]
    places, trials = np.empty((len(nights), len(arcs), 3)), np.zeros((len(arcs), len(nights)))
    _predict(arcs.orbits, nights, places)
    for night, (start, stop) in enumerate(pairwise(starts)):
        ranks = range(1, min(NEIGHBOURS, stop - start) + 1)
        tree = cKDTree(attributables["direction"][start:stop], balanced_tree=False)
        near = np.isfinite(tree.query(np.nan_to_num(places[night]), distance_upper_bound=COVERED_RAD)[0])
        chords = tree.query(places[night, near], ranks)[0]
        trials[near, night] = np.maximum(
            1.0, np.mean(chords < COVERED_RAD, axis=1) * (chords[:, -1] / COVERED_RAD) ** 2
        )
    trials[np.repeat(np.arange(len(arcs)), arcs.sizes), np.searchsorted(starts, arcs.rows, "right") - 1] = 1.0
    return nights["mjd_tdb"], trials


def share_seen(seen: np.ndarray, covered: np.ndarray, least: int) -> float:
    """The posterior mean of a binomial share, from bodies that are known only if seen `least` times."""
    from scipy.special import bdtrc

    share, seen = _SHARES[:, None], np.maximum(seen, least)
    covered = np.maximum(covered, seen)
    log_posterior = np.log(_SHARES) + np.sum(  # the first term makes the prior flat on this grid
        seen * np.log(share) + (covered - seen) * np.log1p(-share) - np.log(bdtrc(least - 1, covered, share)),
        axis=1,
    )
    return float(np.average(_SHARES, weights=np.exp(log_posterior - log_posterior.max())))


def _main_apparitions(mjd: np.ndarray, arcs: ArcSet) -> np.ndarray:
    """For each arc, the first and last time and the nights of the apparition that has most."""
    found = []
    for times in np.split(mjd[arcs.rows], arcs.columns.starts[1:-1]):
        parts = np.split(times, 1 + np.flatnonzero(np.diff(times) > APPARITION_DAYS))
        found.append(max((1 + np.sum(np.diff(t) > SAME_NIGHT_DAYS), t[0], t[-1]) for t in parts))
    return np.array(found).T


def measure_redetection(attributables: np.ndarray, links: ArcSet, gap_days: float) -> Redetection:
    """From the sure links that have three nights in one apparition: others had to return to be found."""
    mjd, sure = attributables["mjd_tdb"], links.select(are_sure(links.orbits))
    if not len(sure):
        return Redetection()
    sample = sure.select(np.arange(0, len(sure), 1 + len(sure) // LINKS_A_SAMPLE))
    nights, first, last = _main_apparitions(mjd, sample)
    times, trials = _trials(attributables, sample)
    away_days, fair = np.maximum(first[:, None] - times, times - last[:, None]), nights >= 3
    near, far = (
        np.sum(trials * within, axis=1)[fair].round().astype(int)
        for within in (
            away_days <= min(gap_days, APPARITION_DAYS),
            (away_days > APPARITION_DAYS) & (away_days <= gap_days),
        )
    )
    same = share_seen(nights[fair].astype(int), near, 3)
    if fair.any():  # links of just three nights would suggest no share at all, however many they are
        further_nights = np.mean(nights * (nights - 1.0)) * len(sure) / len(mjd)
        same = max(same, float(further_nights / near.mean()))
    new = share_seen(count_pauses(mjd, sample, APPARITION_DAYS)[fair], far, 0)
    return Redetection(min(same, REDETECTION), min(new, REDETECTION))
