"""Sets each link against its rivals: its own parts, the arcs that lost to it, and what its neighbours keep.

The likeliest account of their tracklets stands, and the others give the link its odds of being false.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import kernel
from kilink.determination.results import RivalKind
from kilink.evidence.arc_odds import Evidence, fit_and_weigh, set_anchor, weigh_finely
from kilink.evidence.score import Accounts, Weight
from kilink.fitting.arc_fit import move_epoch_to_middle
from kilink.fitting.arcs import ARC, Arc, ArcSet, nights_among
from kilink.orbits.attributable import have_rates
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import (
    APPARITION_DAYS,
    FEW_PARTS,
    JOINING_LOG_ODDS,
    MOST_NEIGHBOURS,
    SETTLED_LOG_ODDS,
    SUSPECT_CHI2,
    WORST_TRACKLET_CHI2,
)
from kilink.search.claims import Claims

_Rows = tuple[int, ...]
_Stakes = frozenset[int]  # what no two bodies may share: tracklets or, of formed ones, detections


class _Body(NamedTuple):
    rows: _Rows
    stakes: _Stakes
    orbit: np.void
    log_odds: float
    is_link: bool


class Verdict(NamedTuple):
    """A link that stands, and its likeliest rival."""

    link: ArcSet
    kind: RivalKind
    rows: _Rows
    log_odds: float  # against the link


@kernel
def _fit_anew(evidence: Evidence, arc: Arc) -> bool:
    move_epoch_to_middle(evidence.fitter, arc)
    return fit_and_weigh(evidence, arc) and arc.orbit.worst_chi2 < WORST_TRACKLET_CHI2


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


class _Scales:
    """Gives the odds of any tracklets as one body, all on one footing."""

    def __init__(self, evidence: Evidence, stakes: list[list[int]]) -> None:
        attributables = evidence.fitter.attributables
        self.evidence, self.stakes = evidence, stakes
        self.mjd, self._is_rated = attributables["mjd_tdb"].tolist(), have_rates(attributables).tolist()
        self._arcs = np.empty(1, ARC)
        self._anchors: dict[int, tuple[float, float]] = {}
        self._bodies: dict[_Stakes, _Body | None] = {}

    def runs(self, rows: _Rows, pause_days: float) -> list[_Rows]:
        """The nights or the apparitions."""
        cuts = [k for k in range(1, len(rows)) if self.mjd[rows[k]] - self.mjd[rows[k - 1]] > pause_days]
        return [rows[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(rows)], strict=True)]

    def stakes_of(self, rows: Iterable[int]) -> _Stakes:
        return frozenset(chain.from_iterable(self.stakes[row] for row in rows))

    def _loaded(self, orbit: np.void, rows: _Rows) -> Arc:
        arc = self._arcs[0]
        arc["orbit"], arc["size"], arc["rows"][: len(rows)] = orbit, len(rows), rows
        return arc

    def _anchored(self, arc: Arc, rows: _Rows) -> _Body:
        """Arcs that share a tracklet of their main apparition share an anchor, so its noise cancels."""
        runs = ([row for row in run if self._is_rated[row]] for run in self.runs(rows, APPARITION_DAYS))
        main = max(runs, key=len)
        anchor = next((self._anchors[row] for row in main if row in self._anchors), None)
        anchor = anchor or (_anchor_of(self.evidence, arc), arc["orbit"]["anchor_density"])
        for row in main:
            self._anchors.setdefault(row, anchor)
        orbit = self._arcs["orbit"].copy()[0]
        weigh_finely(orbit)
        orbit["anchor"], orbit["anchor_density"] = anchor
        log_odds = float(orbit["support"] + anchor[0])
        is_link = len(rows) > 2 and nights_among(np.array([self.mjd[row] for row in rows])) > 2
        return _Body(rows, self.stakes_of(rows), orbit, log_odds, is_link)

    def given(self, orbit: np.void, rows: _Rows) -> _Body:
        """An arc that a search has fitted."""
        body = self._anchored(self._loaded(orbit, rows), rows)
        return self._bodies.get(body.stakes) or self._bodies.setdefault(body.stakes, body) or body

    def part(self, body: _Body, rows: Iterable[int]) -> _Body | None:
        """None for what can only be coincidence: one tracklet, single detections alone, or a misfit."""
        rows = tuple(rows)
        if len(rows) < 2 or not any(self._is_rated[row] for row in rows):
            return None
        if (stakes := self.stakes_of(rows)) not in self._bodies:
            arc = self._loaded(body.orbit, rows)
            arc["orbit"]["weakest"] = arc["orbit"]["rival"] = -math.inf  # its ends have not been tried
            self._bodies[stakes] = self._anchored(arc, rows) if _fit_anew(self.evidence, arc) else None
        return self._bodies[stakes]

    def without(self, body: _Body, stakes: Iterable[int]) -> _Body | None:
        taken = body.stakes.intersection(stakes)
        return self.part(body, (row for row in body.rows if taken.isdisjoint(self.stakes[row])))

    def worst_row(self, body: _Body) -> int:
        _fit_anew(self.evidence, self._loaded(body.orbit, body.rows))
        misfits = self.evidence.fitter.scratch["misfits"][0, : len(body.rows)]
        return body.rows[np.argmax(misfits["place_chi2"] + misfits["motion_chi2"])]


def _divisions(runs: list[_Rows], with_ends: bool, with_halves: bool) -> Iterator[Iterable[int]]:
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


def _own_parts(scales: _Scales, link: _Body) -> Iterator[_Body | None]:
    apparitions, nights = scales.runs(link.rows, APPARITION_DAYS), scales.runs(link.rows, SAME_NIGHT_DAYS)
    in_doubt = bool(has_doubtful_ends(link.orbit))
    yield from (scales.part(link, rows) for rows in _divisions(apparitions, in_doubt, in_doubt))
    if in_doubt:
        yield from (scales.part(link, rows) for rows in _divisions(nights, True, len(apparitions) == 1))
    if link.orbit["worst_chi2"] > SUSPECT_CHI2:
        yield scales.without(link, scales.stakes[scales.worst_row(link)])


class _Case:
    """The accounts of a link's tracklets and its neighbours'."""

    def __init__(self, link: _Body, bodies: Iterable[_Body | None]) -> None:
        bits: dict[int, int] = {}
        self.bodies: dict[int, _Body] = {}
        for body in filter(None, chain([link], bodies)):
            mask = sum(bits.setdefault(stake, 1 << len(bits)) for stake in sorted(body.stakes))
            self.bodies.setdefault(mask, body)
        self._claim, self._all = (1 << len(link.stakes)) - 1, (1 << len(bits)) - 1

    def _accounts(self, barred: set[_Stakes]) -> Accounts:
        return Accounts({mask: own.log_odds for mask, own in self.bodies.items() if own.stakes not in barred})

    def likeliest(self, barred: set[_Stakes]) -> list[_Body]:
        return [self.bodies[mask] for mask in self._accounts(barred).of(self._all).bodies]

    def against(self) -> tuple[Weight, list[_Body]]:
        weight = self._accounts(set()).against(self._claim, self._all)
        return weight, [self.bodies[mask] for mask in weight.bodies]


class Hearing:
    """`standing` arcs have no detection in common. A link is dropped at `most_log_odds` against it."""

    def __init__(
        self, evidence: Evidence, claims: Claims, standing: ArcSet, losers: ArcSet, most_log_odds: float
    ) -> None:
        stakes = _stakes_by_row(claims, standing.rows, len(evidence.fitter.attributables))
        self._scales, self._most_log_odds = _Scales(evidence, stakes), most_log_odds
        self._standing = {body.stakes: body for body in self._bodies_of(standing)}
        self._holders = {stake: body for body in self._standing.values() for stake in body.stakes}
        self._offers: dict[int, list[_Body]] = defaultdict(list)
        self._barred: set[_Stakes] = set()
        for body in self._bodies_of(losers):
            self._offer(body)

    def _bodies_of(self, arcs: ArcSet) -> Iterator[_Body]:
        (orbits, starts, rows), scales = arcs.columns, self._scales
        for orbit, start, stop in zip(orbits, starts[:-1].tolist(), starts[1:].tolist(), strict=True):
            yield scales.given(orbit, tuple(rows[start:stop].tolist()))

    def _offer(self, body: _Body) -> None:
        for stake in body.stakes:
            self._offers[stake].append(body)

    def _offers_for(self, bodies: Iterable[_Body]) -> list[_Body]:
        """The likeliest first."""
        found = {
            offer.stakes: offer for body in bodies for stake in body.stakes for offer in self._offers[stake]
        }
        return sorted(found.values(), key=lambda offer: (-offer.log_odds, offer.rows))

    def _holders_of(self, body: _Body) -> dict[_Stakes, _Body]:
        held = (self._holders[stake] for stake in sorted(body.stakes) if stake in self._holders)
        return {holder.stakes: holder for holder in held}

    def _neighbourhood(self, link: _Body) -> dict[_Stakes, _Body]:
        """The link, and the standing arcs that its rivals would break."""
        near, left_out = {link.stakes: link}, False
        for offer in self._offers_for([link]):
            wider = near | self._holders_of(offer)
            near, left_out = (near, True) if len(wider) > 1 + MOST_NEIGHBOURS else (wider, left_out)
        self._scales.evidence.fitter.scratch["dropped"][0, Cap.NEIGHBOURS] += left_out
        return near

    def _rivals(self, link: _Body, near: dict[_Stakes, _Body]) -> Iterator[_Body | None]:
        scales = self._scales
        yield from chain(_own_parts(scales, link), near.values())
        for offer in self._offers_for(near.values()):
            if (holders := self._holders_of(offer)).keys() <= near.keys():
                yield from (offer, scales.without(offer, chain(*holders)))
                yield from (scales.without(holder, offer.stakes) for holder in holders.values())

    def _replace(self, old: Iterable[_Body], new: list[_Body]) -> None:
        for body in old:
            self._offer(self._standing.pop(body.stakes))
            for stake in body.stakes:
                del self._holders[stake]
        for body in new:
            self._standing[body.stakes] = body
            self._holders.update(dict.fromkeys(body.stakes, body))

    def _is_refused(self, link: _Body, against: Weight, rival: list[_Body]) -> bool:
        """A wrong night spoils a link. So one that the link can do without must be well earned."""
        rests = [body for body in rival if body.is_link and body.stakes < link.stakes]
        apparitions = [len(self._scales.runs(body.rows, APPARITION_DAYS)) for body in (link, *rests)]
        return against.total > (
            -JOINING_LOG_ODDS if apparitions[0] in apparitions[1:] else self._most_log_odds
        )

    def _verdict(self, link: _Body, against: Weight, rival: list[_Body]) -> Verdict:
        judged = ArcSet.of(link.orbit, np.array(link.rows))
        judged.orbits["rival"] = against.total
        if has_doubtful_ends(link.orbit):
            judged.orbits["weakest"] = -against.total
        return Verdict(judged, *_named(self._scales, link, rival), against.best)

    def verdicts(self, asked: np.ndarray) -> list[Verdict]:
        """On the standing links in a mask, and on any that take their place or a neighbour's."""
        queue, heard = (
            deque(body for body, own in zip(self._standing.values(), asked, strict=True) if own),
            {},
        )
        while queue:
            link = queue.popleft()
            if link.stakes in heard or link.stakes not in self._standing:
                continue
            near = self._neighbourhood(link)
            case = _Case(link, self._rivals(link, near))
            best = case.likeliest(self._barred)
            gain = sum(body.log_odds for body in best) - sum(body.log_odds for body in near.values())
            if gain < 1e-6:
                if not self._is_refused(link, *(weighed := case.against())):
                    heard[link.stakes] = self._verdict(link, *weighed)
                    continue
                self._barred.add(link.stakes)
                best = case.likeliest(self._barred)
            self._replace(near.values(), best)
            for stakes in near:
                heard.pop(stakes, None)
            queue.extend(body for body in best if body.is_link)
        return list(heard.values())


def _named(scales: _Scales, link: _Body, rival: list[_Body]) -> tuple[RivalKind, _Rows]:
    """How an account differs from the link, and in which tracklets."""
    pieces = sorted(
        (own for own in rival if own.stakes & link.stakes), key=lambda own: -len(own.stakes & link.stakes)
    )
    kept = pieces[0].stakes if pieces else frozenset()
    lost = tuple(row for row in link.rows if kept.isdisjoint(scales.stakes[row]))
    taken = tuple(row for own in pieces[:1] for row in own.rows if link.stakes.isdisjoint(scales.stakes[row]))
    if taken and all(any(abs(scales.mjd[a] - scales.mjd[b]) < SAME_NIGHT_DAYS for b in lost) for a in taken):
        return RivalKind.SWAP, tuple(sorted(lost + taken))
    if other := next((own for own in pieces if own.stakes - link.stakes), None):
        return RivalKind.OTHER_LINK, other.rows
    return (RivalKind.SEPARATE, pieces[1].rows) if len(pieces) > 1 else (RivalKind.WITHOUT, lost)
