"""Sets each link against its rivals: its own parts, the arcs that lost to it, and what its neighbours keep.

The likeliest account of their tracklets stands, and the others give the link its odds of being false.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from kilink.caps import Cap
from kilink.determination.results import RivalKind
from kilink.evidence.score import Accounts, Weight
from kilink.fitting.arcs import ArcSet
from kilink.linking.bodies import Body, Rows, Scales, Stakes, has_doubtful_ends, own_parts
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.links import APPARITION_DAYS, JOINING_LOG_ODDS, MOST_NEIGHBOURS

_ROUNDING = 1e-6  # in ln odds


class Verdict(NamedTuple):
    """A link that stands, and its likeliest rival."""

    link: ArcSet
    kind: RivalKind
    rows: Rows
    log_odds: float  # against the link


class _Case:
    """The accounts of a link's tracklets and its neighbours'."""

    def __init__(self, link: Body, bodies: Iterable[Body | None]) -> None:
        bits: dict[int, int] = {}
        self.bodies: dict[int, Body] = {}
        for body in filter(None, chain([link], bodies)):
            mask = sum(bits.setdefault(stake, 1 << len(bits)) for stake in sorted(body.stakes))
            self.bodies.setdefault(mask, body)
        self._claim, self._all = (1 << len(link.stakes)) - 1, (1 << len(bits)) - 1

    def _accounts(self, barred: set[Stakes]) -> Accounts:
        return Accounts({mask: own.log_odds for mask, own in self.bodies.items() if own.stakes not in barred})

    def likeliest(self, barred: set[Stakes]) -> list[Body]:
        return [self.bodies[mask] for mask in self._accounts(barred).of(self._all).bodies]

    def against(self) -> tuple[Weight, list[Body]]:
        weight = self._accounts(set()).against(self._claim, self._all)
        return weight, [self.bodies[mask] for mask in weight.bodies]


class Hearing:
    """`standing` arcs have no detection in common. A link is dropped at `most_log_odds` against it."""

    def __init__(self, scales: Scales, standing: ArcSet, losers: ArcSet, most_log_odds: float) -> None:
        self._scales, self._most_log_odds = scales, most_log_odds
        self._standing = {body.stakes: body for body in self._bodies_of(standing)}
        self._holders = {stake: body for body in self._standing.values() for stake in body.stakes}
        self._offers: dict[int, list[Body]] = defaultdict(list)
        self._barred: set[Stakes] = set()
        for body in self._bodies_of(losers):
            self._offer(body)

    def _bodies_of(self, arcs: ArcSet) -> Iterator[Body]:
        (orbits, starts, rows), scales = arcs.columns, self._scales
        for orbit, start, stop in zip(orbits, starts[:-1].tolist(), starts[1:].tolist(), strict=True):
            yield scales.given(orbit, tuple(rows[start:stop].tolist()))

    def _offer(self, body: Body) -> None:
        for stake in body.stakes:
            self._offers[stake].append(body)

    def _offers_for(self, bodies: Iterable[Body]) -> list[Body]:
        """The likeliest first."""
        found = {
            offer.stakes: offer for body in bodies for stake in body.stakes for offer in self._offers[stake]
        }
        return sorted(found.values(), key=lambda offer: (-offer.log_odds, offer.rows))

    def _holders_of(self, body: Body) -> dict[Stakes, Body]:
        held = (self._holders[stake] for stake in sorted(body.stakes) if stake in self._holders)
        return {holder.stakes: holder for holder in held}

    def _neighbourhood(self, link: Body) -> dict[Stakes, Body]:
        """The link, and the standing arcs that its rivals would break."""
        near, left_out = {link.stakes: link}, False
        for offer in self._offers_for([link]):
            wider = near | self._holders_of(offer)
            near, left_out = (near, True) if len(wider) > 1 + MOST_NEIGHBOURS else (wider, left_out)
        self._scales.evidence.fitter.scratch["dropped"][0, Cap.NEIGHBOURS] += left_out
        return near

    def _rivals(self, link: Body, near: dict[Stakes, Body]) -> Iterator[Body | None]:
        scales = self._scales
        yield from chain(own_parts(scales, link), near.values())
        for offer in self._offers_for(near.values()):
            if (holders := self._holders_of(offer)).keys() <= near.keys():
                yield from (offer, scales.without(offer, chain(*holders)))
                yield from (scales.without(holder, offer.stakes) for holder in holders.values())

    def _replace(self, old: Iterable[Body], new: list[Body]) -> None:
        for body in old:
            self._offer(self._standing.pop(body.stakes))
            for stake in body.stakes:
                del self._holders[stake]
        for body in new:
            self._standing[body.stakes] = body
            self._holders.update(dict.fromkeys(body.stakes, body))

    def _is_refused(self, link: Body, against: Weight, rival: list[Body]) -> bool:
        """A wrong night spoils a link. So one that the link can do without must be well earned."""
        rests = [body for body in rival if body.is_link and body.stakes < link.stakes]
        apparitions = [len(self._scales.runs(body.rows, APPARITION_DAYS)) for body in (link, *rests)]
        return against.total > (
            -JOINING_LOG_ODDS if apparitions[0] in apparitions[1:] else self._most_log_odds
        )

    def _verdict(self, link: Body, against: Weight, rival: list[Body]) -> Verdict:
        judged = ArcSet.of(link.orbit, np.array(link.rows))
        judged.orbits["rival"] = against.total
        if has_doubtful_ends(link.orbit):
            judged.orbits["weakest"] = -against.total
        return Verdict(judged, *_named(self._scales, link, rival), against.best)

    def verdicts(self, asked: np.ndarray) -> list[Verdict]:
        """On the standing links in a mask, and on any that take their place or a neighbour's."""
        queue = deque(compress(self._standing.values(), asked))
        heard: dict[Stakes, Verdict] = {}
        while queue:
            link = queue.popleft()
            if link.stakes in heard or link.stakes not in self._standing:
                continue
            near = self._neighbourhood(link)
            case = _Case(link, self._rivals(link, near))
            best = case.likeliest(self._barred)
            gain = sum(body.log_odds for body in best) - sum(body.log_odds for body in near.values())
            if gain < _ROUNDING:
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


def _named(scales: Scales, link: Body, rival: list[Body]) -> tuple[RivalKind, Rows]:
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
