"""Proposes the arcs in which a link swaps nights with a neighbour that moves alike.

A search takes the first tracklet that fits, and so can braid two bodies on nearly one orbit.
"""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from kilink.execution.units import Arrays
from kilink.fitting.arcs import ArcSet
from kilink.linking.conflicts import refitted
from kilink.linking.growth import extend_links
from kilink.linking.run import LinkRun, arcs_in_parts, evidence_for, result_of
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import lengths
from kilink.parameters.links import ALIKE_RATE_CHI2, LOOK_ALIKE_DAYS, LOOK_ALIKE_RAD, MOST_SWAPS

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


def _swaps_of(rows: np.ndarray, pairs: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """With loose tracklets, and with the link that has most look-alikes of these rows."""
    pairs = pairs[np.isin(pairs[:, 0], rows) & ~np.isin(pairs[:, 1], rows)]
    others = Counter(owner for owner in owners[pairs[:, 1]].tolist() if owner >= 0)
    neighbour = max(others, key=others.__getitem__, default=-1)
    pairs = pairs[np.isin(owners[pairs[:, 1]], (neighbour, -1))]
    for side in (0, 1):
        pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]
    return pairs[np.argsort(pairs[:, 0])]


def _swapped(rows: np.ndarray, swaps: np.ndarray) -> Iterator[np.ndarray]:
    for chosen in filter(np.any, _choices(len(swaps))):
        yield np.union1d(np.setdiff1d(rows, swaps[chosen, 0]), swaps[chosen, 1])


def swapping_task(unit: Arrays) -> Arrays:
    evidence, (orbits, starts, rows), found = evidence_for(unit), ArcSet.from_arrays(unit).columns, []
    for orbit, own in zip(orbits, np.split(rows, starts[1:-1]), strict=True):
        swaps = _swaps_of(own, unit["pairs"], unit["owners"])
        found += [ArcSet.of(*fit) for new in _swapped(own, swaps) if (fit := refitted(evidence, orbit, new))]
    return result_of(unit, evidence, found, len(orbits))


def _unit(run: LinkRun, arcs: ArcSet, pairs: np.ndarray, owners: np.ndarray) -> Arrays:
    pairs = pairs[np.isin(pairs[:, 0], arcs.rows)]
    unit = run.cut_arcs(arcs, pairs[:, 1])
    return unit | {"pairs": np.searchsorted(unit["members"], pairs), "owners": owners[unit["members"]]}


def _with_swaps(run: LinkRun, links: ArcSet, asked: ArcSet, stage: str) -> tuple[ArcSet, ArcSet]:
    """All the links, once those that are asked have met their swapped forms; and those that are new."""
    owners = links.owners(len(run.table.rows))
    pairs = look_alikes(run.table.attributables, (owners >= 0) | (run.holders(links) < 0))
    pairs = pairs[np.isin(pairs[:, 0], asked.rows) & (owners[pairs[:, 0]] != owners[pairs[:, 1]])]
    tangled = links.select(np.unique(owners[pairs[:, 0]]))
    if not len(tangled):
        return links, tangled
    run.progress.begin("swapping nights between neighbours", len(tangled), "links")
    parts = arcs_in_parts(tangled, np.ones(len(tangled)), _LINKS_A_UNIT)
    units = (partial(_unit, run, part, pairs, owners) for part in parts)
    new = run.resolve(links, run.gather_arcs(stage, swapping_task, units))
    before = np.repeat(owners[new.ends[0]], new.sizes)
    return new, new.select(new.only((owners[new.rows] != before) | (before < 0)).sizes > 0)


def untangled(run: LinkRun, links: ArcSet, gap_days: float) -> ArcSet:
    """A link that is mended may take the nights that it missed, and then has new swaps to try."""
    links, mended = _with_swaps(run, links, links.select(run.hold_fresh(links)), "look-alikes")
    if not len(mended):
        return links
    links = extend_links(run, links, mended, gap_days, "extend-mended")
    asked = links.select(np.setdiff1d(links.owners(len(run.table.rows))[mended.rows], -1))
    return _with_swaps(run, links, asked, "look-alikes-again")[0]
