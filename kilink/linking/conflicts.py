"""A search's quick choice among overlapping arcs, so that no detection is in two. The judge reviews it."""

import heapq
from itertools import pairwise

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.caps import Cap
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fits_well, trim_ends
from kilink.fitting.arc_fit import move_epoch_to_middle
from kilink.fitting.arcs import ARC, ORBIT, Arc, ArcSet, count_nights, time_of
from kilink.parameters.links import APPARITION_DAYS, LONG_ARC_TRACKLETS, MERGED_SHARE, MOST_TRACKLETS
from kilink.search.claims import Claims

Candidate = tuple[np.void, np.ndarray]  # an ORBIT and its rows
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _refit(evidence: Evidence, arc: Arc) -> bool:
    if count_nights(evidence.fitter, arc) < 3:
        return False
    if (
        not time_of(evidence.fitter, arc, 0) - APPARITION_DAYS
        < arc.orbit.epoch_mjd_tdb
        < time_of(evidence.fitter, arc, arc.size - 1) + APPARITION_DAYS
    ):
        move_epoch_to_middle(evidence.fitter, arc)
    return fits_well(evidence, arc) and trim_ends(evidence, arc)


def log_odds_of(orbit: np.void) -> float:
    return float(orbit["support"] + orbit["anchor"])


def refitted(evidence: Evidence, start: np.void, rows: np.ndarray) -> Candidate | None:
    """The rows, fitted from the ORBIT `start` and trimmed; None if they make no link."""
    evidence.fitter.scratch["dropped"][0, Cap.TRACKLETS] += len(rows) > MOST_TRACKLETS
    if not 3 <= len(rows) <= MOST_TRACKLETS:
        return None
    arcs = np.empty(1, ARC)
    arc = arcs[0]
    arc["orbit"], arc["size"], arc["rows"][: len(rows)] = start, len(rows), rows
    return (arcs["orbit"].copy()[0], arc["rows"][: arc["size"]].copy()) if _refit(evidence, arc) else None


def each_refitted(evidence: Evidence, arcs: ArcSet) -> ArcSet:
    """Those that still make links."""
    orbits, starts, rows = arcs.columns
    fits = (
        refitted(evidence, orbit, rows[a:b]) for orbit, (a, b) in zip(orbits, pairwise(starts), strict=True)
    )
    return ArcSet.joined(ArcSet.of(*fit) for fit in fits if fit)


class _Assignment:
    """Takes arcs in order of their odds. One that overlaps a winner merges with it, or keeps what is left."""

    def __init__(self, evidence: Evidence, claims: Claims) -> None:
        self.evidence, self.claims = evidence, claims
        self.owners = np.full(claims.count, -1)  # by detection
        self.winners: list[Candidate | None] = []
        self.queue: list[tuple[float, int, Candidate]] = []
        self.arrivals = 0

    def enqueue(self, candidate: Candidate) -> None:
        self.arrivals += 1
        heapq.heappush(self.queue, (-log_odds_of(candidate[0]), self.arrivals, candidate))

    def admit(self, candidate: Candidate) -> None:
        self.owners[self.claims.of(candidate[1])[1]] = len(self.winners)
        self.winners.append(candidate)

    def apart(self, rows: np.ndarray) -> np.ndarray:
        """Of tracklets that share a detection, the one with most."""
        starts, detections = self.claims.of(rows)
        if len(set(detections.tolist())) == len(detections):
            return rows
        own, kept, held = np.split(detections, starts[1:]), [], set[int]()
        for k in sorted(range(len(rows)), key=lambda k: -len(own[k])):
            if held.isdisjoint(own[k].tolist()):
                held.update(own[k].tolist())
                kept.append(k)
        return rows[sorted(kept)]

    def stands_for(self, union: np.ndarray, part: np.ndarray, offered: int) -> bool:
        """Only a long union may have dropped some of the tracklets offered to it."""
        return len(union) == offered or (
            offered >= LONG_ARC_TRACKLETS
            and np.isin(self.claims.of(part)[1], self.claims.of(union)[1]).mean() >= MERGED_SHARE
        )

    def merge(self, candidate: Candidate, numbers: list[int]) -> bool:
        """Replace some winners by their union with the candidate, if that is the better explanation."""
        others = [winner for number in numbers if (winner := self.winners[number])]
        offered = np.unique(np.concatenate([candidate[1], *(winner[1] for winner in others)]))
        rows = self.apart(offered)
        start = max([candidate, *others], key=lambda arc: log_odds_of(arc[0]))[0]
        union = refitted(self.evidence, start, rows)
        if union is None or not all(
            self.stands_for(union[1], arc[1], len(rows)) for arc in (candidate, *others)
        ):
            return False
        if log_odds_of(union[0]) <= sum(log_odds_of(winner[0]) for winner in others):
            return False
        union[0]["rival"] = max(winner[0]["rival"] for winner in others)
        for number in numbers:
            self.winners[number] = None
        self.owners[self.claims.of(offered)[1]] = -1
        self.admit(union)
        return True

    def keep_the_rest(self, candidate: Candidate) -> None:
        orbit, rows = candidate
        starts, detections = self.claims.of(rows)
        rest = refitted(self.evidence, orbit, rows[np.maximum.reduceat(self.owners[detections], starts) < 0])
        if rest:
            self.enqueue(rest)

    def consider(self, candidate: Candidate) -> None:
        detections = self.claims.of(candidate[1])[1]
        owners = set(self.owners[detections].tolist())
        numbers = sorted(owners - {-1})
        if not numbers and len(rows := self.apart(candidate[1])) < len(candidate[1]):
            if again := refitted(self.evidence, candidate[0], rows):
                self.enqueue(again)
        elif not numbers:
            self.admit(candidate)
        elif len(owners) > 1 and not self.merge(candidate, numbers):
            self.keep_the_rest(candidate)


def _are_originals(arcs: ArcSet) -> np.ndarray:
    """Of arcs with the same tracklets, the likeliest. Each tile that an object crosses finds it."""
    is_first = np.zeros(len(arcs), bool)
    if not len(arcs):
        return is_first
    mixed = (arcs.rows.view(np.uint64) + np.uint64(1)) * _SCRAMBLER
    mixed = (mixed ^ (mixed >> np.uint64(31))) * _SCRAMBLER
    keys = np.add.reduceat(mixed ^ (mixed >> np.uint64(29)), arcs.columns.starts[:-1])
    order = np.lexsort((-arcs.log_odds, keys))
    is_first[order] = run_starts(keys[order], arcs.ends[0][order])
    return is_first


def without_copies(arcs: ArcSet) -> ArcSet:
    return arcs.select(_are_originals(arcs))


def best_apart(arcs: ArcSet, claims: Claims) -> ArcSet:
    """The likeliest, then the likeliest of those that share no detection with it, and so on."""
    arcs, won = arcs.select(np.argsort(-arcs.log_odds, kind="stable")), []
    while len(arcs):
        starts, detections = claims.of(arcs.rows)
        firsts = starts[arcs.columns.starts[:-1]]
        ranks, best = (
            np.repeat(np.arange(len(arcs)), np.diff(firsts, append=len(detections))),
            np.full(claims.count, len(arcs)),
        )
        np.minimum.at(best, detections, ranks)
        wins = np.logical_and.reduceat(best[detections] == ranks, firsts)
        won.append(arcs.select(wins))
        arcs = arcs.select(~np.logical_or.reduceat(wins[best[detections]], firsts))
    return ArcSet.joined(won)


def free_and_contested(arcs: ArcSet, claims: Claims) -> tuple[ArcSet, ArcSet]:
    """Those that hold no detection twice or with another arc, in order; and the rest. None has a copy."""
    is_original = _are_originals(arcs)
    is_shared = claims.counts(arcs.rows[np.repeat(is_original, arcs.sizes)]) > 1
    is_contested = arcs.only(claims.touching(arcs.rows, is_shared)).sizes > 0
    free = np.flatnonzero(is_original & ~is_contested)
    in_order = free[np.argsort(arcs.ends[0][free], kind="stable")]
    return arcs.select(in_order), arcs.select(is_original & is_contested)


def disputes(arcs: ArcSet, claims: Claims) -> np.ndarray:
    """For each arc, a label that all arcs share which it could affect. There must be an arc."""
    starts, detections = claims.of(arcs.rows)
    holders = np.repeat(
        np.arange(len(arcs)), np.diff(starts[arcs.columns.starts[:-1]], append=len(detections))
    )
    last_holders, labels = np.empty(claims.count, np.int64), np.arange(len(arcs))
    last_holders[detections] = holders
    rivals = last_holders[detections]
    while np.any(apart := labels[holders] != labels[rivals]):
        holders, rivals = holders[apart], rivals[apart]
        ends = labels[holders], labels[rivals]
        np.minimum.at(labels, np.maximum(*ends), np.minimum(*ends))
        while np.any(labels[labels] != labels):
            labels = labels[labels]
    return labels


def winners_among(evidence: Evidence, arcs: ArcSet, claims: Claims) -> ArcSet:
    """Arcs with no detection in common."""
    assignment, (orbits, starts, rows) = _Assignment(evidence, claims), arcs.columns
    for orbit, start, stop in zip(orbits, starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        assignment.enqueue((orbit, rows[start:stop]))
    while assignment.queue:
        assignment.consider(heapq.heappop(assignment.queue)[2])
    winners = [winner for winner in assignment.winners if winner]
    kept, sizes = np.empty(len(winners), ORBIT), np.array([len(winner[1]) for winner in winners], np.int64)
    for number, winner in enumerate(winners):
        kept[number] = winner[0]
    return ArcSet(kept, sizes, np.concatenate([rows[:0], *(winner[1] for winner in winners)]))
