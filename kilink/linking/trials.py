"""Counts the occasions on which the bodies of a sample of arcs could have been reported again.

Trials are counted as the odds count them: each unrelated tracklet near a prediction, a hit, adds one over
the number that its background expects there. That makes one for a night that covers the place, and it
corrects the background where that is too thin.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kilink.astrometry.ordering import concatenated
from kilink.compiling.kernels import kernel
from kilink.evidence.detection import CLASSES, KINDS, STEP_STARTS_DAYS, step_band
from kilink.evidence.redetection import TRIALS, classes_of
from kilink.execution.units import Arrays
from kilink.fitting.admissible import has_rate
from kilink.fitting.arcs import ARC, Arc, ArcSet, Columns, holds, load_arc
from kilink.linking.run import LinkRun
from kilink.orbits.attributable import State
from kilink.orbits.kepler import propagate
from kilink.orbits.vectors import Vector, dot, norm, store, vector_at
from kilink.parameters.evidence import ALIKE_RAD_DAY, ALIKE_SPEED_SHARE, COVERED_RAD, ORIGINS_A_SAMPLE
from kilink.search.box_tree import find_overlaps
from kilink.search.night_index import NO_RATE_RAD_DAY, Night, NightIndex
from kilink.search.stretches import index_in, table_in


class _Count(NamedTuple):
    attributables: np.ndarray
    background: np.ndarray
    sky: NightIndex
    gaps_days: tuple[float, float]  # from an origin to a hit
    first_row: int
    groups: np.ndarray  # of the tracklets from that row on
    tallies: np.ndarray  # TRIALS, by kind, group and band
    box: np.ndarray
    found: np.ndarray


@kernel
def _predicted(arc: Arc, night: Night) -> tuple[Vector, Vector]:
    """The direction and its rate. Light time and the planets move them far less than a field is wide."""
    start = State(arc.orbit.epoch_mjd_tdb, vector_at(arc.orbit.state), vector_at(arc.orbit.state, 3))
    _, r, v = propagate(start, night.mjd_tdb)
    line, relative = r - vector_at(night.observer_au), v - vector_at(night.observer_au_day)
    e = line / norm(line)
    return e, (relative - dot(relative, e) * e) / norm(line)


@kernel
def _count_night(count: _Count, arc: Arc, origin_mjd: float, kind: int, number: int) -> None:
    night, box, (least_days, most_days) = count.sky.nights[number], count.box, count.gaps_days
    e, rate = _predicted(arc, night)
    alike = ALIKE_SPEED_SHARE * norm(rate) + ALIKE_RAD_DAY
    reach = COVERED_RAD + (norm(rate) + alike) * night.spread_days  # the index has places at one moment
    for centre in (rate, Vector(NO_RATE_RAD_DAY, NO_RATE_RAD_DAY, NO_RATE_RAD_DAY)):
        for side, sign in enumerate((-1.0, 1.0)):
            store(e + sign * Vector(reach, reach, reach), box[side], 0)
            store(centre + sign * Vector(alike, alike, alike), box[side], 3)
        for row in count.found[: find_overlaps(count.sky.trees, number, box[0], box[1], count.found)]:
            seen, days = count.attributables[row], count.attributables[row].mjd_tdb - origin_mjd
            is_near = norm(vector_at(seen.direction) - e) < COVERED_RAD
            is_alike = not has_rate(seen) or norm(vector_at(seen.rate_rad_day) - rate) < alike
            if is_near and is_alike and least_days < days <= most_days and not holds(arc, row):
                volume = math.pi * COVERED_RAD**2 * (math.pi * alike**2 if has_rate(seen) else 1.0)
                tally = count.tallies[kind, count.groups[row - count.first_row], step_band(days)]
                tally.hits += 1.0
                tally.trials += 1.0 / (volume * count.background[row].density)


@kernel
def _count(count: _Count, arcs: Columns, origins_mjd: np.ndarray, kinds: np.ndarray, arc: Arc) -> None:
    for k, origin_mjd in enumerate(origins_mjd):
        load_arc(arcs, k, arc)
        for number, night in enumerate(count.sky.nights):
            days = night.mjd_tdb - origin_mjd
            if count.gaps_days[0] - night.spread_days < days <= count.gaps_days[1] + night.spread_days:
                _count_night(count, arc, origin_mjd, kinds[k], number)


def trials_task(gaps_days: tuple[float, float], unit: Arrays) -> Arrays:
    labels, groups = np.unique(unit["labels"], return_inverse=True)
    tallies = np.zeros((KINDS, len(labels), len(STEP_STARTS_DAYS)), TRIALS)
    tallies["station"], tallies["class"] = np.divmod(labels[:, None], CLASSES)
    tallies["band"] = np.arange(len(STEP_STARTS_DAYS))
    tallies["seen"] = np.arange(KINDS)[:, None, None]
    room = np.empty((2, 6)), np.empty(len(groups), np.int64)
    count = _Count(*table_in(unit), index_in(unit), gaps_days, unit["span"][0], groups, tallies, *room)
    _count(count, ArcSet.from_arrays(unit).columns, unit["origins_mjd"], unit["kinds"], np.zeros(1, ARC)[0])
    return {"trials": tallies[tallies["hits"] > 0.0], "counts": np.array([len(groups)])}


def count_trials(
    run: LinkRun,
    stage: str,
    arcs: ArcSet,
    origins: list[np.ndarray],
    stations: np.ndarray,
    gaps_days: tuple[float, float],
) -> np.ndarray:
    """TRIALS after the origins of each kind, which are places in the arcs' rows.

    They are counted for a sample that is about as large for every night.
    """
    mjd, labels = run.table.attributables["mjd_tdb"], CLASSES * stations + classes_of(run.odds)
    spans = max(1.0, (mjd[-1] - mjd[0]) / (gaps_days[1] - gaps_days[0]))
    origins = [own[:: 1 + int(len(own) / (ORIGINS_A_SAMPLE * spans))] for own in origins]
    places, counts = np.concatenate(origins), np.array([len(own) for own in origins])
    sample = arcs.select(np.searchsorted(arcs.columns.starts, places, "right") - 1)
    since, kinds = mjd[arcs.rows[places]], np.repeat(np.arange(len(counts)), counts)

    def unit(first: int, last: int) -> Arrays:
        due = (mjd[last] - since > gaps_days[0]) & (mjd[first] - since <= gaps_days[1])
        own = {
            "origins_mjd": since[due],
            "kinds": kinds[due],
            "labels": labels[first : last + 1].astype(np.int32),
        }
        return run.around(np.array([first, last]), 0.0, 0.0) | sample.select(due).to_arrays() | own

    units = (partial(unit, start, stop - 1) for start, stop in pairwise(run.stretches.starts))
    results = run.gather(stage, partial(trials_task, gaps_days), units)
    tried = concatenated([result["trials"] for result in results])
    tried["trials"] /= counts[tried["seen"]]
    return tried
