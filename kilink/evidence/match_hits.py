"""Carries orbits to given tracklets, to weigh each pair, fit the orbit to it, or linearise it."""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import Record, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.evidence.arc_odds import Evidence
from kilink.evidence.catalogue_errors import launch_entry
from kilink.evidence.expectation import attributable_share
from kilink.evidence.match_odds import (
    CANDIDATE,
    WEIGHING,
    Errors,
    Leeway,
    Weighing,
    eliminate_offsets,
    fainter_by,
    set_errors,
    weigh,
)
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import compare
from kilink.fitting.least_squares import solve
from kilink.orbits.appearance import appearance
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.integrator import OrbitPath, integrate, put_state
from kilink.orbits.vectors import Vector, norm, vector_at
from kilink.parameters.identify import PROMISING_LOG_RATIO, STRANGER_SPREAD

# An orbit that has been fitted to one more tracklet, at whose time it is given.
REFINED = np.dtype([("state", "f8", 6), ("offsets", "f8", (6, 6)), ("slacks", "f8", 2), ("fainter", "f8")])
# A tracklet against an orbit, linear in that orbit's six offsets.
EQUATIONS = np.dtype(
    [
        ("rows", "f8", (4, 7)),  # whitened: the effects of the offsets, then computed minus observed
        ("log_noise", "f8"),
        ("spread", "f8", (6, 6)),  # the offsets at its time, over the range and the circular speed
        ("fainter", "f8"),
    ]
)
_ZERO = Vector(0.0, 0.0, 0.0)
_AXES = (Vector(1.0, 0.0, 0.0), Vector(0.0, 1.0, 0.0), Vector(0.0, 0.0, 1.0))


class _Hits(NamedTuple):
    """Pairs of an entry and a tracklet, outward from each entry's epoch."""

    entries: np.ndarray
    offsets: np.ndarray
    slacks: np.ndarray  # for each entry, of place and of rate
    legs: np.ndarray
    candidates: np.ndarray


def _outward(
    evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray, slacks: np.ndarray | None
) -> tuple[_Hits, np.ndarray]:
    """Also the order that restores that of `hits`."""
    days = evidence.fitter.attributables["mjd_tdb"][hits[:, 1]] - entries["epoch_mjd_tdb"][hits[:, 0]]
    legs, candidates = 2 * hits[:, 0] + (days > 0.0), np.zeros(len(hits), CANDIDATE)
    order, slacks = (
        np.lexsort((np.abs(days), legs)),
        np.zeros((len(entries), 2)) if slacks is None else slacks,
    )
    candidates["entry"], candidates["row"] = hits[order].T
    return _Hits(entries, offsets, np.ascontiguousarray(slacks), legs[order], candidates), np.argsort(order)


@kernel
def _reach(evidence: Evidence, hits: _Hits, k: int, path: OrbitPath) -> Leeway:
    number, row = hits.candidates[k].entry, hits.candidates[k].row
    if k == 0 or hits.legs[k] != hits.legs[k - 1]:
        launch_entry(path, hits.entries[number], hits.offsets)
    integrate(path, evidence.fitter.attributables[row].mjd_tdb, evidence.fitter.perturbers)
    return Leeway(0.0, 0.0, hits.slacks[number, 0], hits.slacks[number, 1])


@kernel
def _weigh_all(evidence: Evidence, hits: _Hits, near_misses: bool, work: Weighing, kept: np.ndarray) -> None:
    for k in range(len(kept)):
        leeway, candidate = _reach(evidence, hits, k, work.path), hits.candidates[k]
        kept[k] = weigh(evidence, hits.entries[candidate.entry], leeway, near_misses, work, candidate)


def weigh_hits(
    evidence: Evidence,
    entries: np.ndarray,
    offsets: np.ndarray,
    hits: np.ndarray,
    near_misses: bool = False,
    slacks: np.ndarray | None = None,
) -> np.ndarray:
    """A CANDIDATE for each pair of an entry and a row. One that cannot bear on a match has no odds."""
    (ordered, back), kept = _outward(evidence, entries, offsets, hits, slacks), np.zeros(len(hits), bool)
    _weigh_all(evidence, ordered, near_misses, np.zeros(1, WEIGHING)[0], kept)
    ordered.candidates["log_ratio"][~kept] = -np.inf
    return ordered.candidates.take(back)


@kernel
def _refine(attributable: Attributable, work: Weighing, refined: Record) -> None:
    """One linear step, under the errors that `work` holds."""
    compare(work.tonight, attributable, work.slacks[0], work.slacks[1], work.equations)
    eliminate_offsets(work)
    solve(work.normal, work.posterior, work.step)
    refined.slacks[0], refined.slacks[1] = work.slacks[0], work.slacks[1]
    for j in range(6):
        refined.state[j] = work.tonight.state[j]
        for k in range(6):
            refined.state[j] += work.step[k] * work.tonight.offsets[k, j]
            for i in range(6):
                refined.offsets[i, j] += work.posterior[i, k] * work.tonight.offsets[k, j]


@kernel
def _refine_all(evidence: Evidence, hits: _Hits, work: Weighing, refined: np.ndarray) -> None:
    for k in range(len(refined)):
        leeway, candidate = _reach(evidence, hits, k, work.path), hits.candidates[k]
        entry, attributable = hits.entries[candidate.entry], evidence.fitter.attributables[candidate.row]
        weigh(evidence, entry, leeway, True, work, candidate)
        seen = sighting_of(attributable)
        look = appearance(work.path, seen.t, seen.q, seen.q_dot)
        errors = Errors(math.sqrt(work.squares[0]), math.sqrt(work.squares[1]), 1.0)
        set_errors(entry, seen.t, look, errors, leeway, work)
        _refine(attributable, work, refined[k, 0])
        speed = math.sqrt(GM / norm(look.r))
        for j, axis in enumerate(_AXES):
            put_state((STRANGER_SPREAD * look.rho) * axis, _ZERO, work.tonight.offsets[j])
            put_state(_ZERO, (STRANGER_SPREAD * speed) * axis, work.tonight.offsets[3 + j])
        _refine(attributable, work, refined[k, 1])
        refined[k, 0].fainter = refined[k, 1].fainter = candidate.fainter


def refined_by(evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """Two REFINED for each hit: the orbit if the tracklet is its body, and else a stranger's."""
    (ordered, back), refined = (
        _outward(evidence, entries, offsets, hits, None),
        np.zeros((len(hits), 2), REFINED),
    )
    _refine_all(evidence, ordered, np.zeros(1, WEIGHING)[0], refined)
    return refined.take(back, axis=0)


@kernel
def _linearise_all(evidence: Evidence, hits: _Hits, work: Weighing, equations: np.ndarray) -> None:
    for k in range(len(equations)):
        leeway, candidate, own = _reach(evidence, hits, k, work.path), hits.candidates[k], equations[k]
        entry, attributable = hits.entries[candidate.entry], evidence.fitter.attributables[candidate.row]
        seen = sighting_of(attributable)
        look = appearance(work.path, seen.t, seen.q, seen.q_dot)
        set_errors(entry, seen.t, look, Errors(1.0, 0.0, 1.0), leeway, work)
        own.log_noise = compare(work.path, attributable, work.slacks[0], work.slacks[1], own.rows)[1]
        own.fainter, speed = fainter_by(entry, attributable, look), math.sqrt(GM / norm(look.r))
        for j in range(6):
            dr, dv = vector_at(work.path.offsets[j]), vector_at(work.path.offsets[j], 3)
            put_state(dr / look.rho, dv / speed, own.spread[j])


def equations_of(
    evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray
) -> np.ndarray:
    """The EQUATIONS of each hit. The entries are fitted orbits."""
    (ordered, back), equations = (
        _outward(evidence, entries, offsets, hits, None),
        np.zeros(len(hits), EQUATIONS),
    )
    _linearise_all(evidence, ordered, np.zeros(1, WEIGHING)[0], equations)
    return equations.take(back)


@kernel
def _measure_richness(evidence: Evidence, rows: np.ndarray, richness: np.ndarray) -> None:
    for k, row in enumerate(rows):
        attributable = evidence.fitter.attributables[row]
        bodies = attributable_share(attributable) if has_rate(attributable) else 1.0
        richness[k] = evidence.background[row].density / bodies


def set_richness(evidence: Evidence, candidates: np.ndarray) -> None:
    rows, places = np.unique(candidates["row"], return_inverse=True)
    _measure_richness(evidence, rows, richness := np.empty(len(rows)))
    candidates["richness"] = richness[places]


def weigh_precisely(
    evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, rough: np.ndarray, near_misses: bool
) -> np.ndarray:
    """The CANDIDATEs that could be a match are weighed again, and a line's near misses. The rest stay.

    The cheap forces can blur a fitted orbit far beyond its errors, so with one of its own, all are.
    """
    numbers, promising = rough["entry"], rough["log_ratio"] > PROMISING_LOG_RATIO
    promising |= np.where(entries["fit"][numbers] < 0, near_misses, np.isin(numbers, numbers[promising]))
    hits = np.column_stack([rough["entry"], rough["row"]])[promising]
    again = weigh_hits(evidence, entries, offsets, hits, near_misses)
    return np.concatenate([again[again["log_ratio"] > -np.inf], rough[~promising]])
