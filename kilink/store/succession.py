"""Which of a store's links the judge's verdicts leave as they are, and which id each new link inherits."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from kilink.evidence.score import link_chances
from kilink.fitting.arcs import ArcSet
from kilink.linking.conflicts import disputes
from kilink.parameters.links import CLOSE_RIVAL_LOG_ODDS
from kilink.search.claims import Claims

# A stored link is fitted again for its `chance` alone if that has moved so much, unless it stays so low.
_TELLING_FACTOR, _NEGLIGIBLE_CHANCE = 1.25, 1e-5
_FEWEST_SHARED = 2  # one tracklet fits many bodies


class Standing(NamedTuple):
    """Links of the store, the oldest first."""

    ids: np.ndarray
    arcs: ArcSet  # the tracklets that are still there, and no orbits
    sizes: np.ndarray  # as they were stored
    chances: np.ndarray
    close_rivals: np.ndarray
    are_entangled: np.ndarray  # the record depends on tracklets or links outside the link

    def select(self, which: np.ndarray) -> "Standing":
        ids, arcs, *rest = self
        return Standing(ids[which], arcs.select(which), *(column[which] for column in rest))


class Heir(NamedTuple):
    """What a link is to those that stood before."""

    change: str  # empty if it has the same tracklets
    ids: list[str]  # that it inherits, the oldest first


def _as_they_were(old: Standing, links: ArcSet, tracklets: int) -> np.ndarray:
    """For each link, the old one with the same tracklets and about the same odds, or −1."""
    owners = old.arcs.owners(tracklets)[links.rows]
    lowest, highest = (pick.reduceat(owners, links.columns.starts[:-1]) for pick in (np.minimum, np.maximum))
    own = np.flatnonzero((lowest >= 0) & (lowest == highest))
    then, now = old.select(lowest[own]), links.select(own)
    chances = np.maximum([then.chances, link_chances(now.orbits)], _NEGLIGIBLE_CHANCE)
    is_same = (then.sizes == now.sizes) & ~then.are_entangled
    is_same &= chances.max(axis=0) < _TELLING_FACTOR * chances.min(axis=0)
    is_same &= then.close_rivals == (now.orbits["rival"] > CLOSE_RIVAL_LOG_ODDS)
    same = np.full(len(links), -1)
    same[own[is_same]] = lowest[own[is_same]]
    return same


def in_question(
    old: Standing, links: ArcSet, claims: Claims, are_near: np.ndarray, are_entangled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the old links to give up, and of the judged ones that take their place.

    `are_near` marks the tracklets near a change: farther ones were judged without all their rivals.
    `are_entangled` marks the judged links that are to be fitted again in any case.
    """
    same = np.where(are_entangled, -1, _as_they_were(old, links, len(are_near)))
    are_open = np.append(~np.isin(np.arange(len(old.ids)), same), same < 0)
    both = ArcSet.joined([old.arcs, links])
    is_touched = both.only(are_near[both.rows]).sizes > 0
    is_touched[: len(old.ids)] |= old.arcs.sizes < old.sizes
    if len(rest := np.flatnonzero(are_open & (both.sizes > 0))):
        labels = disputes(both.select(rest), claims)
        is_touched[rest] = np.isin(labels, labels[is_touched[rest]])
    return (are_open & is_touched)[: len(old.ids)], (are_open & is_touched)[len(old.ids) :]


def heirs_of(old: Standing, links: ArcSet, holders: np.ndarray) -> tuple[list[Heir], list[str]]:
    """For each link its Heir; and the ids that none inherits. `holders` gives each tracklet's link, or −1.

    An id goes to the link that has most of its tracklets, if they are at least half of either.
    """
    ancestors, withdrawn = defaultdict[int, list[int]](list), []
    starts, rows, sizes = (
        old.arcs.columns.starts.tolist(),
        holders[old.arcs.rows].tolist(),
        links.sizes.tolist(),
    )
    for k, (own, size) in enumerate(zip(old.ids.tolist(), old.sizes.tolist(), strict=True)):
        shares = Counter(holder for holder in rows[starts[k] : starts[k + 1]] if holder >= 0).most_common(1)
        heir, shared = shares[0] if shares else (-1, 0)
        if shared >= _FEWEST_SHARED and 2 * shared >= min(size, sizes[heir]):
            ancestors[heir].append(k)
        else:
            withdrawn.append(own)
    owners, link_starts = old.arcs.owners(len(holders))[links.rows].tolist(), links.columns.starts.tolist()

    old_ids, old_sizes = old.ids.tolist(), old.sizes.tolist()

    def change(link: int) -> str:
        if len(before := ancestors[link]) != 1:
            return "merged" if before else "new"
        has_gained = any(owner != before[0] for owner in owners[link_starts[link] : link_starts[link + 1]])
        return "shrunk" if sizes[link] < old_sizes[before[0]] else "grown" * has_gained

    return [Heir(change(k), [old_ids[own] for own in ancestors[k]]) for k in range(len(links))], withdrawn
