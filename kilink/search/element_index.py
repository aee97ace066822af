"""Finds arcs of different apparitions with the same elements and a phase that agrees, through a tree."""

import math
from typing import TypeAlias

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import Record, kernel
from kilink.constants import TWO_PI
from kilink.execution.units import Arrays
from kilink.fitting.least_squares import eliminate
from kilink.parameters.links import (
    APPARITION_DAYS,
    JOIN_BOX_SIGMAS,
    JOIN_CHI2,
    JOIN_LOG_ODDS,
    LARGEST_MAGNITUDE_GAP,
    MOST_PARTNERS,
    VAGUEST_ASKING,
    VAGUEST_FOUND,
)
from kilink.search.box_tree import BoxTrees, build_trees, find_overlaps
from kilink.search.equinoctial import (
    LOG_AXIS,
    LONGITUDE,
    Equinoctial,
    drift_sigma,
    mean_motion,
    sigmas_of,
    wrapped,
)

JOIN = np.dtype(
    [
        ("first", "i8"),  # the sharper
        ("second", "i8"),
        ("score", "f8"),  # ln of the density of their difference
        ("shift", "f8", 6),  # how many of each of its offsets take the first orbit to the joint one
    ]
)
Join: TypeAlias = Record
_SCRATCH = np.dtype(
    [("changes", "f8", (12, 6)), ("matrix", "f8", (7, 7)), ("weights", "f8", 6), ("join", JOIN, (1,))]
)
_Scratch: TypeAlias = Record


def _vagueness(table: np.ndarray) -> np.ndarray:
    return sigmas_of(table)[:, :LONGITUDE].max(axis=1)


def sharpest_first(table: np.ndarray) -> np.ndarray:
    """The positions of the arcs that take part, in the order that `element_search_task` expects."""
    vagueness = _vagueness(table)
    return np.argsort(vagueness, kind="stable")[: np.count_nonzero(vagueness < VAGUEST_ASKING)]


@kernel
def _carry_to(elements: Equinoctial, mjd: float, changes: np.ndarray, start: int) -> float:
    """Copy the offsets to another time. Gives the mean longitude then."""
    turned = mean_motion(elements.values[LOG_AXIS]) * (mjd - elements.epoch_mjd_tdb)
    for k in range(6):
        for j in range(6):
            changes[start + k, j] = elements.offsets[k, j]
        changes[start + k, LONGITUDE] -= 1.5 * turned * elements.offsets[k, LOG_AXIS]
    return elements.values[LONGITUDE] + turned


@kernel
def _fill_difference(a: Equinoctial, b: Equinoctial, work: _Scratch) -> None:
    """The covariance of b − a at the time between them, with b − a as its last column."""
    middle, days = 0.5 * (a.epoch_mjd_tdb + b.epoch_mjd_tdb), b.epoch_mjd_tdb - a.epoch_mjd_tdb
    ahead = _carry_to(b, middle, work.changes, 6) - _carry_to(a, middle, work.changes, 0)
    for i in range(6):
        for j in range(i, 6):
            work.matrix[i, j] = 0.0
            for k in range(12):
                work.matrix[i, j] += work.changes[k, i] * work.changes[k, j]
        work.matrix[i, 6] = b.values[i] - a.values[i] if i < LONGITUDE else ahead
    # A long error ellipse is curved, by about the square of its length.
    curved = work.matrix[2, 2] + work.matrix[3, 3] + work.matrix[LOG_AXIS, LOG_AXIS]
    variance = drift_sigma(a.values[LOG_AXIS], days) ** 2 + curved**2
    for i in range(LONGITUDE):
        work.matrix[i, i] += variance if i >= 2 else 0.1 * variance
    work.matrix[LONGITUDE, LONGITUDE] += variance * (4.0 + (mean_motion(a.values[LOG_AXIS]) * days) ** 2)
    work.matrix[6, 6] = 0.0


@kernel
def _compare(a: Equinoctial, b: Equinoctial, work: _Scratch, join: Join) -> bool:
    """Whether they agree; if so, write the score and the shift."""
    _fill_difference(a, b, work)
    matrix = work.matrix
    log_width = eliminate(matrix, LONGITUDE)
    # Only now, with the energies reconciled, is the phase known well enough to count revolutions.
    phase, phase_variance = wrapped(matrix[LONGITUDE, 6]), matrix[LONGITUDE, LONGITUDE]
    chi2 = phase * phase / phase_variance - matrix[6, 6]
    if not chi2 < JOIN_CHI2:
        return False
    join.score = -0.5 * (chi2 + math.log(phase_variance)) - log_width - 3.0 * math.log(TWO_PI)
    work.weights[LONGITUDE] = phase / phase_variance
    for i in range(LONGITUDE - 1, -1, -1):
        total = matrix[i, 6]
        for j in range(i + 1, 6):
            total -= matrix[i, j] * work.weights[j]
        work.weights[i] = total / matrix[i, i]
    for k in range(6):
        join.shift[k] = 0.0
        for j in range(6):
            join.shift[k] += work.changes[k, j] * work.weights[j]
    return True


@kernel
def _best_partners(
    table: np.ndarray, asking: int, others: np.ndarray, gap_days: float, work: _Scratch, joins: np.ndarray
) -> int:
    """`joins` come in with the least score worth having. Counts the partners with no room."""
    b, join, least_score, worthy = table[asking], work.join[0], joins[0].score, 0
    for other in others:
        a = table[other]
        if (
            other >= asking
            or not APPARITION_DAYS < max(b.first_mjd - a.last_mjd, a.first_mjd - b.last_mjd) <= gap_days
        ):
            continue
        if abs(b.absolute_magnitude - a.absolute_magnitude) > LARGEST_MAGNITUDE_GAP or not _compare(
            a, b, work, join
        ):
            continue
        join.first, join.second, worst = other, asking, 0
        for k in range(len(joins)):
            worst = k if joins[k].score < joins[worst].score else worst
        if join.score > joins[worst].score:
            joins[worst] = join
        worthy += join.score > least_score
    return max(0, worthy - len(joins))


@kernel
def _find_partners(
    table: np.ndarray,
    trees: BoxTrees,
    boxes: np.ndarray,
    core: np.ndarray,
    gap_days: float,
    scratch: tuple,
    joins: np.ndarray,
) -> int:
    (work, found), dropped = scratch, 0
    for k, asking in enumerate(core):
        low, high = boxes[0, asking], boxes[1, asking]
        count, volume = find_overlaps(trees, 0, low, high, found), TWO_PI
        for axis in range(LONGITUDE):
            volume *= 2.0 * (high[axis] - low[axis])  # the other box widens it, at most twofold
        for join in joins[k]:
            join.first, join.score = -1, JOIN_LOG_ODDS + math.log((count + 1.0) / volume)
        dropped += _best_partners(table, asking, found[:count], gap_days, work, joins[k])
    return dropped


def element_search_task(gap_days: float, unit: Arrays) -> Arrays:
    """For each arc of the core, its few likeliest partners among the sharper of the unit's `elements`."""
    table, core = unit["elements"], unit["core"]
    centres, days = table["values"][:, :LONGITUDE], min(gap_days, np.ptp(table["epoch_mjd_tdb"]))
    drifts = np.array([drift_sigma(log_axis, days) for log_axis in centres[:, LOG_AXIS].tolist()])
    reach = JOIN_BOX_SIGMAS * np.hypot(sigmas_of(table)[:, :LONGITUDE], drifts[:, None])
    boxes = np.array([centres - reach, centres + reach])
    held = max(1, int(np.count_nonzero(_vagueness(table) < VAGUEST_FOUND)))
    trees = build_trees(boxes[0, :held], boxes[1, :held], 1.0 / np.median(reach, axis=0), np.array([0, held]))
    joins = np.zeros((len(core), MOST_PARTNERS), JOIN)
    scratch = np.zeros(1, _SCRATCH)[0], np.empty(held, np.int64)
    dropped = np.zeros(len(Cap), np.int64)
    dropped[Cap.PARTNERS] = _find_partners(table, trees, boxes, core, gap_days, scratch, joins)
    return {"joins": joins[joins["first"] >= 0], "counts": np.array([len(core)]), "dropped": dropped}
