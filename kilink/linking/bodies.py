"""The bodies that a hearing chooses among: the arcs that searches proposed, and their parts."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fit_and_weigh, set_anchor, weigh_finely
from kilink.evidence.errors import weigh_with_variance
from kilink.fitting.arc_fit import move_epoch_to_middle
from kilink.fitting.arcs import ARC, Arc, ArcSet, nights_among
from kilink.orbits.attributable import have_rates
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import (
    APPARITION_DAYS,
    FEW_PARTS,
    SETTLED_LOG_ODDS,
    SUSPECT_CHI2,
    WORST_TRACKLET_CHI2,
)
from kilink.search.claims import Claims

Rows = tuple[int, ...]
Stakes = frozenset[int]  # what no two bodies may share: tracklets or, of formed ones, detections


class Body(NamedTuple):
    rows: Rows
    stakes: Stakes
    orbit: np.void
    log_odds: float
    is_link: bool


@kernel
def _fit_anew(evidence: Evidence, arc: Arc, variance: float) -> bool:
    move_epoch_to_middle(evidence.fitter, arc)
    if not (fit_and_weigh(evidence, arc) and arc.orbit.worst_chi2 < WORST_TRACKLET_CHI2):
        return False
    weigh_with_variance(evidence.fitter, arc, variance)
    weigh_finely(arc.orbit)
    return True


@kernel
def _anchor_of(evidence: Evidence, arc: Arc) -> float:
    set_anchor(evidence, arc)
    return arc.orbit.anchor


def _stakes_by_row(claims: Claims, standing: np.ndarray, count: int) -> list[list[int]]:
    """Tracklets that share a detection with one that stands are forms of it, and have its stake."""
    stakes, (starts, held) = count + np.arange(claims.count), claims.of(standing)
    stakes[held] = np.repeat(standing, np.diff(starts, append=len(held)))
    starts, held = claims.of(np.arange(count))
    flat, ends = stakes[held].tolist(), [*starts[1:].tolist(), len(held)]
    return [flat[start:stop] for start, stop in zip(starts.tolist(), ends, strict=True)]


class Scales:
    """Gives the odds of any tracklets as one body, all on one footing."""

    def __init__(self, evidence: Evidence, variance: float, claims: Claims, standing: ArcSet) -> None:
        attributables = evidence.fitter.attributables
        self.evidence, self.variance = evidence, variance
        self.stakes = _stakes_by_row(claims, standing.rows, len(attributables))
        self.mjd, self._is_rated = attributables["mjd_tdb"].tolist(), have_rates(attributables).tolist()
        self._arcs = np.empty(1, ARC)
        self._anchors: dict[int, tuple[float, float]] = {}
        self._bodies: dict[Stakes, Body | None] = {}

    def runs(self, rows: Rows, pause_days: float) -> list[Rows]:
        """The nights or the apparitions."""
        cuts = [k for k in range(1, len(rows)) if self.mjd[rows[k]] - self.mjd[rows[k - 1]] > pause_days]
        return [rows[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True)]

    def stakes_of(self, rows: Iterable[int]) -> Stakes:
        return frozenset(chain.from_iterable(self.stakes[row] for row in rows))

    def _freedom(self, rows: Rows) -> int:
        return 2 * (len(rows) + sum(self._is_rated[row] for row in rows)) - 6

    def _loaded(self, orbit: np.void, rows: Rows) -> Arc:
        arc = self._arcs[0]
        arc["orbit"], arc["size"], arc["rows"][: len(rows)] = orbit, len(rows), rows
        return arc

    def _anchored(self, arc: Arc, rows: Rows) -> Body:
        """Arcs that share a tracklet of their main apparition share an anchor, so its noise cancels."""
        runs = ([row for row in run if self._is_rated[row]] for run in self.runs(rows, APPARITION_DAYS))
        main = max(runs, key=len) or rows[:1]
        anchor = next((self._anchors[row] for row in main if row in self._anchors), None)
        anchor = anchor or (_anchor_of(self.evidence, arc), arc["orbit"]["anchor_density"])
        for row in main:
            self._anchors.setdefault(row, anchor)
        orbit = self._arcs["orbit"].copy()[0]
        orbit["anchor"], orbit["anchor_density"] = anchor
        log_odds = float(orbit["support"] + anchor[0])
        is_link = (
            len(rows) > 2
            and self._freedom(rows) > 0
            and nights_among(np.array([self.mjd[row] for row in rows])) > 2
        )
        return Body(rows, self.stakes_of(rows), orbit, log_odds, is_link)

    def given(self, orbit: np.void, rows: Rows) -> Body:
        """An arc that a search has fitted. Should the new fit fail, it keeps the odds that it had."""
        if not (body := self._bodies.get(stakes := self.stakes_of(rows))):
            arc = self._loaded(orbit, rows)
            arc = arc if _fit_anew(self.evidence, arc, self.variance) else self._loaded(orbit, rows)
            body = self._bodies[stakes] = self._anchored(arc, rows)
        return body

    def part(self, body: Body, rows: Iterable[int]) -> Body | None:
        """None for what can only be coincidence: too little to give an orbit, or a misfit."""
        rows = tuple(rows)
        if self._freedom(rows) < 0:
            return None
        if (stakes := self.stakes_of(rows)) not in self._bodies:
            arc = self._loaded(body.orbit, rows)
            arc["orbit"]["weakest"] = arc["orbit"]["rival"] = -math.inf  # its ends have not been tried
            self._bodies[stakes] = (
                self._anchored(arc, rows) if _fit_anew(self.evidence, arc, self.variance) else None
            )
        return self._bodies[stakes]

    def without(self, body: Body, stakes: Iterable[int]) -> Body | None:
        taken = body.stakes.intersection(stakes)
        return self.part(body, (row for row in body.rows if taken.isdisjoint(self.stakes[row])))

    def worst_row(self, body: Body) -> int:
        _fit_anew(self.evidence, self._loaded(body.orbit, body.rows), self.variance)
        misfits = self.evidence.fitter.scratch["misfits"][0, : len(body.rows)]
        return body.rows[np.argmax(misfits["place_chi2"] + misfits["motion_chi2"])]


def _divisions(runs: list[Rows], with_ends: bool, with_halves: bool) -> Iterator[Iterable[int]]:
    """Each run alone and left out, and the two sides of each pause. Of many runs, only the ends count."""
    last = len(runs) - 1
    inner = range(1, last) if len(runs) <= FEW_PARTS else range(0)
    for k in [0, *inner, last] if last and (with_ends or inner) else ():
        yield runs[k]
        if with_ends or k in inner:
            yield chain(*runs[:k], *runs[k + 1 :])
    for k in inner[1:] if with_halves else ():
        yield from (chain(*runs[:k]), chain(*runs[k:]))


def has_doubtful_ends(orbits: np.ndarray | np.void) -> np.ndarray:
    return np.minimum(orbits["weakest"], orbits["support"] + orbits["anchor"]) < SETTLED_LOG_ODDS


def own_parts(scales: Scales, link: Body) -> Iterator[Body | None]:
    apparitions, nights = scales.runs(link.rows, APPARITION_DAYS), scales.runs(link.rows, SAME_NIGHT_DAYS)
    in_doubt = bool(has_doubtful_ends(link.orbit))
    yield from (scales.part(link, rows) for rows in _divisions(apparitions, in_doubt, in_doubt))
    if in_doubt:
        yield from (scales.part(link, rows) for rows in _divisions(nights, True, len(apparitions) == 1))
    if link.orbit["worst_chi2"] > SUSPECT_CHI2 * scales.variance:
        yield scales.without(link, scales.stakes[scales.worst_row(link)])
