"""Weighs a link against the accounts in which it swaps nights with a neighbour that moves alike.

A search takes the first tracklet that fits, and so can braid two bodies on nearly one orbit.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from kilink.evidence.arc_odds import Evidence
from kilink.execution.units import Arrays, equal_parts
from kilink.fitting.arcs import ArcSet
from kilink.linking.conflicts import Candidate, log_odds_of, refitted
from kilink.linking.growth import extend_links
from kilink.linking.run import LinkRun, evidence_for, result_of
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import lengths
from kilink.parameters.links import (
    ALIKE_RATE_CHI2,
    LINK_LOG_ODDS,
    LOOK_ALIKE_DAYS,
    LOOK_ALIKE_RAD,
    MOST_SWAPS,
)

_Account = list[Candidate]  # the links that some tracklets make
_LINKS_A_UNIT = 500


def look_alikes(attributables: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Pairs of rows, each in both orders, that are near in place, time and motion. The nearest come first."""
    from scipy.spatial import cKDTree  # slow to import

    rows = np.flatnonzero(allowed & have_rates(attributables))
    times = LOOK_ALIKE_RAD / LOOK_ALIKE_DAYS * attributables["mjd_tdb"][rows]
    tree = cKDTree(np.column_stack([attributables["direction"][rows], times]), balanced_tree=False)
    pairs = rows[tree.query_pairs(LOOK_ALIKE_RAD, output_type="ndarray")]
    a, b = attributables.take(pairs[:, 0]), attributables.take(pairs[:, 1])
    variances = (a["rate_cov_rad2_day2"] + b["rate_cov_rad2_day2"])[:, ::2].max(axis=1)
    alike = lengths(a["rate_rad_day"] - b["rate_rad_day"]) ** 2 < ALIKE_RATE_CHI2 * variances
    pairs = pairs[alike][np.lexsort((*pairs[alike].T, lengths(a["direction"] - b["direction"])[alike]))]
    return np.stack([pairs, pairs[:, ::-1]], axis=1).reshape(-1, 2)


def _choices(count: int) -> Iterator[np.ndarray]:
    """Masks over the swaps: all of them or, of many, each one alone and each with those before it."""
    if count <= MOST_SWAPS:
        return map(np.array, product((False, True), repeat=count))
    return iter(np.vstack([np.eye(count, dtype=bool), np.tri(count, k=-1, dtype=bool)]))


def _total(account: _Account) -> float:
    return sum(log_odds_of(orbit) for orbit, _ in account)


def _groups(account: _Account) -> frozenset[frozenset[int]]:
    return frozenset(frozenset(rows.tolist()) for _, rows in account)


def _accounts(evidence: Evidence, present: _Account, swaps: np.ndarray) -> Iterator[_Account]:
    """Each swap is a row of the first link, and one of the second or of none."""
    first, second = (
        present[0][1],
        np.union1d(swaps[:, 1], present[-1][1] if len(present) > 1 else swaps[:, 1]),
    )
    for chosen in _choices(len(swaps)):
        given, taken = swaps[chosen].T
        groups = np.union1d(np.setdiff1d(first, given), taken), np.union1d(np.setdiff1d(second, taken), given)
        fits = (
            refitted(evidence, start, rows) for (start, _), rows in zip(2 * present, groups, strict=False)
        )
        yield [fit for fit in fits if fit and log_odds_of(fit[0]) > LINK_LOG_ODDS]


def _likeliest(evidence: Evidence, present: _Account, swaps: np.ndarray) -> _Account:
    """Each link's rival is the sum of the accounts that put one of its tracklets with a stranger."""
    accounts = {_groups(own): own for own in [*_accounts(evidence, present, swaps), present]}
    best = max(accounts.values(), key=_total)
    for orbit, rows in best:
        own = frozenset(rows.tolist())
        rivals = [
            _total(account) - _total(best)
            for groups, account in accounts.items()
            if any(group & own and not (group <= own or own <= group) for group in groups)
        ]
        orbit["rival"] = max(orbit["rival"], np.logaddexp.reduce(rivals, initial=-math.inf))
    return best


def _swaps_of(rows: np.ndarray, pairs: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, int]:
    """With loose tracklets, and the link that has most look-alikes of these rows; and that link or −1."""
    pairs = pairs[np.isin(pairs[:, 0], rows) & ~np.isin(pairs[:, 1], rows)]
    others = Counter(owner for owner in owners[pairs[:, 1]].tolist() if owner >= 0)
    neighbour = max(others, key=others.__getitem__, default=-1)
    pairs = pairs[np.isin(owners[pairs[:, 1]], (neighbour, -1))]
    for side in (0, 1):
        pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]
    return pairs[np.argsort(pairs[:, 0])], neighbour


def untangling_task(unit: Arrays) -> Arrays:
    evidence, arcs, pairs = evidence_for(unit), ArcSet.from_arrays(unit), unit["pairs"]
    owners, (orbits, starts, rows) = arcs.owners(len(unit["members"])), arcs.columns
    links = dict(enumerate(zip(orbits.copy(), np.split(rows, starts[1:-1]), strict=True)))
    for number in range(len(arcs)):
        if number not in links:
            continue
        swaps, neighbour = _swaps_of(links[number][1], pairs, owners)
        if len(swaps):
            numbers = [number, neighbour if neighbour >= 0 else len(arcs) + number]
            present = [links.pop(own) for own in numbers if own in links]
            owners[np.isin(owners, numbers)] = -1
            for own, link in zip(numbers, _likeliest(evidence, present, swaps), strict=False):
                links[own], owners[link[1]] = link, own
    return result_of(unit, evidence, [ArcSet.of(*link) for link in links.values()], len(arcs))


def _unit(run: LinkRun, arcs: ArcSet, pairs: np.ndarray) -> Arrays:
    pairs = pairs[np.isin(pairs[:, 0], arcs.rows)]
    unit = run.cut_arcs(arcs, pairs[:, 1])
    return unit | {"pairs": np.searchsorted(unit["members"], pairs)}


def _untangle(run: LinkRun, links: ArcSet, stage: str) -> tuple[ArcSet, ArcSet]:
    """All the links, and those of them that have changed."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, claims = len(run.table.rows), run.table.claims
    owners, is_shared = links.owners(count), claims.touching(np.arange(count), claims.counts(links.rows) > 0)
    pairs = look_alikes(run.table.attributables, (owners >= 0) | ~is_shared)
    nodes = np.where(owners[pairs] >= 0, owners[pairs], len(links) + pairs)  # a link, or a loose tracklet
    wanted = (nodes[:, 0] < len(links)) & (nodes[:, 0] != nodes[:, 1])
    if not wanted.any():
        return links, links.select(np.empty(0, int))
    pairs, nodes, size = pairs[wanted], nodes[wanted], len(links) + count
    labels = connected_components(coo_array((np.ones(len(nodes)), nodes.T), (size, size)), directed=False)[1]
    tangled = np.unique(nodes[:, 0])
    tangled, sizes = (
        tangled[np.argsort(labels[tangled], kind="stable")],
        np.unique(labels[tangled], return_counts=True)[1],
    )
    parts = links.select(tangled).split(sizes[part].sum() for part in equal_parts(sizes, _LINKS_A_UNIT))
    run.progress.begin("weighing links against their neighbours", len(tangled), "links")
    weighed = run.gather_arcs(stage, untangling_task, (partial(_unit, run, part, pairs) for part in parts))
    before = owners[weighed.rows].reshape(-1)
    is_same = weighed.only(before == np.repeat(owners[weighed.ends[0]], weighed.sizes)).sizes == weighed.sizes
    changed = ~is_same | (weighed.sizes != np.append(links.sizes, 0)[owners[weighed.ends[0]]])
    return run.resolve(links.select(~np.isin(np.arange(len(links)), tangled)), weighed), weighed.select(
        changed
    )


def untangled(run: LinkRun, links: ArcSet, gap_days: float) -> ArcSet:
    """A link that is mended may take the nights that it missed, and is then weighed again."""
    links, changed = _untangle(run, links, "look-alikes")
    if not len(changed):
        return links
    return _untangle(run, extend_links(run, links, changed, gap_days, "extend-mended"), "look-alikes-again")[
        0
    ]
