"""Fits the unions that the look-up proposes."""

from typing import Any

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import APPARITION_DAYS, MOST_TRACKLETS, Fitter, count_groups
from kilink.linking.arcs.arc_set import ArcSet, Collector, Columns, collect, is_full, load_arc
from kilink.linking.arcs.growth import fits_well
from kilink.linking.arcs.settling import settle
from kilink.linking.arcs.units import drain_through, fitter_for


def unions_of(arcs: ArcSet, joins: np.ndarray) -> ArcSet:
    """For each JOIN, both arcs' tracklets and the estimate of their joint orbit, not yet fitted."""
    joins = joins[arcs.sizes[joins["first"]] + arcs.sizes[joins["second"]] <= MOST_TRACKLETS]
    both = arcs.select(np.column_stack([joins["first"], joins["second"]]).ravel())
    orbits = both.orbits[::2].copy()
    orbits["state"] += np.einsum("nk,nkj->nj", joins["shift"], orbits["offsets"])
    sizes = both.sizes[::2] + both.sizes[1::2]
    return ArcSet(orbits, sizes, both.rows[np.lexsort((both.rows, np.repeat(np.arange(len(sizes)), sizes)))])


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
    return drain_through(_fit_unions, fitter_for(unit), unit)
