"""Finds arcs of different apparitions with the same elements and a phase that agrees, through a tree.

A pair of nights leaves its energy open, but hardly its angular momentum. So that is indexed and tested first.
Then the two ellipses are reconciled, and only then is the phase known well enough to count revolutions.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.constants import TWO_PI
from kilink.evidence.background import brightness_odds
from kilink.evidence.population import share_of_the_sky
from kilink.fitting.arcs import ArcSet
from kilink.fitting.least_squares import eliminate
from kilink.orbits.elements import inverse_axis
from kilink.orbits.vectors import Vector, lengths, vector_at
from kilink.parameters.links import (
    APPARITION_DAYS,
    JOIN_BOX_SIGMAS,
    JOIN_CHI2,
    JOIN_LOG_ODDS,
    LARGEST_MAGNITUDE_GAP,
    MOMENTUM_CHI2,
    MOST_PARTNERS,
    POLE_DRIFT,
    VAGUEST_MOMENTUM,
)
from kilink.search.box_tree import BoxTrees, build_trees, find_overlaps
from kilink.search.equinoctial import (
    EQUINOCTIAL,
    LOG_LATUS,
    LONGITUDE,
    coordinates,
    drift_sigma,
    equinoctial_of,
    log_axis_change,
    log_axis_of,
    mean_motion,
    wrapped,
)
from kilink.search.momenta import momentum_chi2
from kilink.search.pieces import narrowed_to_population

_MOMENTUM_AXES = [0, 1, LOG_LATUS]
# The variance that curvature adds to an element's, over the product of that and the shape's: at the arcs' own
# orbits, and at the reconciled ones.
_BENT_AT_FIRST, _BENT_AT_LAST = 0.25, 0.02
_ALLOWANCES = (2.5, 2.0, 1.5, 1.0)  # on χ², at each step along the curved valleys of two arcs

# What is tested of every pair of boxes that touch. It is kept small, for the processor's cache.
KEY = np.dtype(
    [("momentum", "f4", 3), ("covariance", "f4", (3, 3))]
    + [(name, "f4") for name in ("first_mjd", "last_mjd", "absolute_magnitude", "magnitude_density")]
)
ENTRY = np.dtype(
    [
        ("arc", "i8"),
        ("elements", EQUINOCTIAL),
        ("state", "f8", 6),
        ("offsets", "f8", (6, 6)),
        ("absolute_magnitude", "f8"),  # assumed, where the KEY has none
        ("reach", "f8", LONGITUDE),  # of its box
        ("octave", "i8"),  # of the error in its angular momentum
        ("log_real", "f8"),  # ln of the probability that it is one body, over the root of the arcs' number
    ]
)
Entry: TypeAlias = Record
JOIN = np.dtype(
    [
        ("first", "i8"),  # the sharper arc
        ("second", "i8"),
        ("log_odds", "f8"),  # if every arc had one partner
        ("state", "f8", 6),  # of the joint orbit, at the first's epoch
    ]
)
Join: TypeAlias = Record
_SCRATCH = np.dtype(
    [
        ("values", "f8", (2, 6)),
        ("shifts", "f8", (2, 6)),  # how many of each of its offsets take each orbit to the joint one
        ("changes", "f8", (12, 6)),
        ("matrix", "f8", (7, 7)),
        ("weights", "f8", 6),
        ("box", "f8", (2, LONGITUDE)),
        ("join", JOIN, (1,)),
    ]
)
_Scratch: TypeAlias = Record


class ElementIndex(NamedTuple):
    keys: np.ndarray
    entries: np.ndarray
    trees: BoxTrees  # one for each octave
    both_ways: bool = False  # an entry asks for later partners too, since those will not ask for it


def _distance_moduli(orbits: np.ndarray, observers_au: np.ndarray) -> np.ndarray:
    r = orbits["state"][:, :3]
    return 5.0 * np.log10(lengths(r) * lengths(r - observers_au))


def entries_of(
    attributables: np.ndarray, background: np.ndarray, arcs: ArcSet, gap_days: float
) -> tuple[np.ndarray, np.ndarray]:
    """A KEY and an ENTRY for each arc that is sharp enough, the sharpest first and neighbours together."""
    orbits, keys, entries = (
        narrowed_to_population(arcs.orbits),
        np.zeros(len(arcs), KEY),
        np.zeros(len(arcs), ENTRY),
    )
    elements = entries["elements"] = equinoctial_of(orbits)
    entries["arc"], entries["state"], entries["offsets"] = (
        np.arange(len(arcs)),
        orbits["state"],
        orbits["offsets"],
    )
    log_real = -np.logaddexp(0.0, -arcs.log_odds)
    entries["log_real"] = log_real - 0.5 * math.log(1.0 + np.exp(log_real).sum())
    values, offsets = elements["values"], elements["offsets"]
    days = min(gap_days, attributables["mjd_tdb"][-1] - attributables["mjd_tdb"][0])
    drifts = np.array([drift_sigma(log_latus, days) for log_latus in values[:, LOG_LATUS].tolist()])
    slack = np.outer(drifts**2, [POLE_DRIFT, POLE_DRIFT, 1.0, 1.0, 1.0])
    variances = np.einsum("nkj,nkj->nj", offsets, offsets)[:, :LONGITUDE]
    slack += _BENT_AT_FIRST * variances * variances[:, 2:].sum(axis=1, keepdims=True)
    entries["reach"] = JOIN_BOX_SIGMAS * np.sqrt(variances + slack)
    keys["momentum"], momenta = values[:, _MOMENTUM_AXES], offsets[:, :, _MOMENTUM_AXES]
    keys["covariance"] = momenta.swapaxes(1, 2) @ momenta + slack[:, _MOMENTUM_AXES, None] * np.eye(3)
    keys["first_mjd"], keys["last_mjd"] = (attributables["mjd_tdb"][rows] for rows in arcs.ends)
    observers = attributables["observer_au"][np.array(arcs.ends)].mean(axis=0)
    nearer = _distance_moduli(arcs.orbits, observers) - _distance_moduli(orbits, observers)
    entries["absolute_magnitude"] = orbits["absolute_magnitude"] + nearer
    keys["absolute_magnitude"] = np.where(orbits["magnitudes"], entries["absolute_magnitude"], np.nan)
    keys["magnitude_density"] = background["magnitude_density"][arcs.ends[0]]
    vagueness = np.sqrt(variances[:, :2].sum(axis=1))
    usable = np.flatnonzero((vagueness < VAGUEST_MOMENTUM) & np.isfinite(values[:, LONGITUDE]))
    entries["octave"][usable] = np.log2(1.0 + 64.0 * vagueness[usable] / VAGUEST_MOMENTUM)
    order = usable[np.lexsort((values[usable, 1], values[usable, 0] // 0.02, entries["octave"][usable]))]
    return keys[order], entries[order]


def trees_of(entries: np.ndarray) -> BoxTrees:
    centres, reach = entries["elements"]["values"][:, :LONGITUDE], entries["reach"]
    starts = np.append(np.flatnonzero(np.diff(entries["octave"], prepend=-1)), len(entries))
    return build_trees(centres - reach, centres + reach, 1.0 / np.median(reach, axis=0), starts)


@inlined
def _shifted(entry: Entry, shift: np.ndarray) -> tuple[Vector, Vector]:
    r, v = vector_at(entry.state), vector_at(entry.state, 3)
    for k in range(6):
        r, v = r + shift[k] * vector_at(entry.offsets[k]), v + shift[k] * vector_at(entry.offsets[k], 3)
    return r, v


@kernel
def _linearise(entry: Entry, which: int, mjd: float, is_shifted: bool, work: _Scratch) -> None:
    """The elements at another time, and the offsets' effects, on the tangent at the shifted orbit."""
    values, changes, elements = work.values[which], work.changes[6 * which :], entry.elements
    if is_shifted:
        values[0], values[1], values[2], values[3], values[4], values[5] = coordinates(
            *_shifted(entry, work.shifts[which])
        )
    else:
        for j in range(6):
            values[j] = elements.values[j]
    turned = mean_motion(log_axis_of(values)) * (mjd - elements.epoch_mjd_tdb)
    for k in range(6):
        for j in range(6):
            changes[k, j] = elements.offsets[k, j]
        changes[k, LONGITUDE] -= 1.5 * turned * log_axis_change(values, elements.offsets[k])
    values[LONGITUDE] += turned
    for k in range(6 * is_shifted):
        for j in range(6):
            values[j] -= work.shifts[which, k] * changes[k, j]


@kernel
def _fill_difference(a: Entry, b: Entry, is_shifted: bool, work: _Scratch) -> None:
    """The covariance of b − a at the time between them, with b − a as its last column."""
    days, matrix = b.elements.epoch_mjd_tdb - a.elements.epoch_mjd_tdb, work.matrix
    _linearise(a, 0, a.elements.epoch_mjd_tdb + 0.5 * days, is_shifted, work)
    _linearise(b, 1, a.elements.epoch_mjd_tdb + 0.5 * days, is_shifted, work)
    for i in range(6):
        for j in range(i, 6):
            total = 0.0
            for k in range(12):
                total += work.changes[k, i] * work.changes[k, j]
            matrix[i, j] = total
        matrix[i, 6] = work.values[1, i] - work.values[0, i]
    bent = (_BENT_AT_LAST if is_shifted else _BENT_AT_FIRST) * (matrix[2, 2] + matrix[3, 3] + matrix[4, 4])
    log_axis = a.elements.values[LOG_LATUS]
    drift = drift_sigma(log_axis, days) ** 2
    for i in range(LONGITUDE):
        matrix[i, i] += bent * matrix[i, i] + (drift if i >= 2 else POLE_DRIFT * drift)
    matrix[LONGITUDE, LONGITUDE] += (drift + bent * bent) * (4.0 + (mean_motion(log_axis) * days) ** 2)
    matrix[6, 6] = 0.0


@kernel
def _reconcile(work: _Scratch, phase_weight: float) -> None:
    """From the eliminated difference, the shifts that make the two orbits one."""
    work.weights[LONGITUDE] = phase_weight
    for i in range(LONGITUDE - 1, -1, -1):
        total = work.matrix[i, 6]
        for j in range(i + 1, 6):
            total -= work.matrix[i, j] * work.weights[j]
        work.weights[i] = total / work.matrix[i, i]
    for k in range(12):
        total = 0.0
        for j in range(6):
            total += work.changes[k, j] * work.weights[j]
        work.shifts[k // 6, k % 6] = total if k < 6 else -total


@kernel
def _compare(a: Entry, b: Entry, work: _Scratch, join: Join) -> bool:
    """Whether they agree; if so, write the joint state and the odds of their elements."""
    matrix, log_width, phase, phase_variance, widest = work.matrix, 0.0, 0.0, 0.0, 0.0
    for step, allowance in enumerate(_ALLOWANCES):
        _fill_difference(a, b, step > 0, work)
        log_width = eliminate(matrix, LONGITUDE)
        phase, phase_variance = wrapped(matrix[LONGITUDE, 6]), matrix[LONGITUDE, LONGITUDE]
        widest = max(widest, phase_variance)
        if not (-matrix[6, 6] < allowance * JOIN_CHI2 and phase * phase < widest * JOIN_CHI2):
            return False
        _reconcile(work, 0.0)
    chi2 = phase * phase / phase_variance - matrix[6, 6]
    if not chi2 < JOIN_CHI2:
        return False
    _reconcile(work, phase / phase_variance)
    r, v = _shifted(a, work.shifts[0])
    for k in range(3):
        join.state[k], join.state[3 + k] = r[k], v[k]
    # The density of all arcs there. Phase space has a volume of (GM a)^1.5 / 2 for each unit of the elements.
    common = 0.5 * (GM / inverse_axis(r, v)) ** 1.5 * share_of_the_sky(r, v, a.absolute_magnitude)
    join.log_odds = -0.5 * (chi2 + math.log(phase_variance)) - log_width - math.log(TWO_PI**3 * common)
    return math.isfinite(join.log_odds)


@kernel
def _best_partners(
    index: ElementIndex, asking: int, others: np.ndarray, gap_days: float, work: _Scratch, joins: np.ndarray
) -> int:
    """Puts better ones among `joins`. Counts all that are worth a fit."""
    b, join, worthy = index.keys[asking], work.join[0], 0
    for other in others:
        a = index.keys[other]
        days, fainter = (
            max(b.first_mjd - a.last_mjd, a.first_mjd - b.last_mjd),
            b.absolute_magnitude - a.absolute_magnitude,
        )
        is_asked = other < asking or index.both_ways
        if not (is_asked and APPARITION_DAYS < days <= gap_days) or abs(fainter) > LARGEST_MAGNITUDE_GAP:
            continue
        first, second = index.entries[min(other, asking)], index.entries[max(other, asking)]
        if not (momentum_chi2(a, b) < MOMENTUM_CHI2 and _compare(first, second, work, join)):
            continue
        join.log_odds += first.log_real + second.log_real + math.log(brightness_odds(fainter, 1, b))
        join.first, join.second, worst = first.arc, second.arc, 0
        for k in range(len(joins)):
            worst = k if joins[k].log_odds < joins[worst].log_odds else worst
        if join.log_odds > joins[worst].log_odds:
            joins[worst] = join
        worthy += join.log_odds > JOIN_LOG_ODDS
    return worthy


@kernel
def _find_partners(
    index: ElementIndex,
    core: np.ndarray,
    gap_days: float,
    work: _Scratch,
    found: np.ndarray,
    joins: np.ndarray,
) -> int:
    dropped = 0
    for k, asking in enumerate(core):
        entry, worthy = index.entries[asking], 0
        for axis in range(LONGITUDE):
            work.box[0, axis] = entry.elements.values[axis] - entry.reach[axis]
            work.box[1, axis] = entry.elements.values[axis] + entry.reach[axis]
        for group in range(len(index.trees.roots) - 1):
            if index.both_ways or index.trees.roots[group] + group <= 2 * asking:  # it starts no later
                count = find_overlaps(index.trees, group, work.box[0], work.box[1], found)
                worthy += _best_partners(index, asking, found[:count], gap_days, work, joins[k])
        dropped += max(0, worthy - MOST_PARTNERS)
    return dropped


def find_joins(index: ElementIndex, core: np.ndarray, gap_days: float) -> tuple[np.ndarray, int]:
    """For each entry of the core, JOINs with its likeliest partners before it. Also counts those left out."""
    joins = np.zeros((len(core), MOST_PARTNERS), JOIN)
    joins["log_odds"], found = JOIN_LOG_ODDS, np.empty(len(index.keys), np.int64)
    dropped = _find_partners(index, core, float(gap_days), np.zeros(1, _SCRATCH)[0], found, joins)
    return joins[joins["log_odds"] > JOIN_LOG_ODDS], dropped
