"""Fits the unions that the look-up proposes."""

from typing import Any

import numpy as np

from kilink.compiling import kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import APPARITION_DAYS, ARC, MOST_TRACKLETS, Fitter, count_groups
from kilink.linking.arcs.arc_set import ArcSet, Collector, Columns, collect, is_full, load_arc, new_collector
from kilink.linking.arcs.growth import fits_well
from kilink.linking.arcs.seeding import fitter_for
from kilink.linking.arcs.settling import settle


def unions_of(arcs: ArcSet, joins: np.ndarray) -> ArcSet:
    """For each JOIN, both arcs' tracklets and the estimate of their joint orbit, not yet fitted."""
    joins = joins[arcs.sizes[joins["first"]] + arcs.sizes[joins["second"]] <= MOST_TRACKLETS]
    both = arcs.select(np.column_stack([joins["first"], joins["second"]]).ravel())
    orbits = both.orbits[::2].copy()
    orbits["state"] += np.einsum("nk,nkj->nj", joins["shift"], orbits["offsets"])
    return ArcSet(orbits, both.sizes[::2] + both.sizes[1::2], both.rows)


@kernel
def _fit_unions(fitter: Fitter, unions: Columns, start: int, arc: Any, found: Collector) -> int:
    for number in range(start, len(unions.orbits)):
        if is_full(found):
            return number
        load_arc(unions, number, arc)
        if fits_well(fitter, arc) and settle(fitter, arc) and count_groups(fitter, arc, APPARITION_DAYS) > 1:
            collect(found, arc)
    return len(unions.orbits)


def joining_task(unit: Arrays) -> Arrays:
    unions, fitter, collector = ArcSet.from_arrays(unit), fitter_for(unit), new_collector()
    done, found, arc = 0, [], np.zeros(1, ARC)
    while done < len(unions):
        done = _fit_unions(fitter, unions.columns, done, arc[0], collector)
        found.append(collector.drain())
    arcs = ArcSet.joined(found)
    return {**arcs.renumbered(unit["members"][arcs.rows]).to_arrays(), "counts": np.array([len(unions)])}
