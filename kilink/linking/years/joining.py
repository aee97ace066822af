"""Joins arcs of different apparitions whose elements agree."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fits_well, trim_ends
from kilink.execution.units import Arrays, Unit
from kilink.fitting.arcs import Arc, ArcSet, Collector, Columns, collect, count_apparitions, is_full, load_arc
from kilink.linking.run import LinkRun, arc_units, collect_arcs, equal_parts, evidence_for
from kilink.parameters.links import FOLLOW_UP_SECONDS, MOST_TRACKLETS
from kilink.search.element_index import JOIN, element_search_task, sharpest_first
from kilink.search.equinoctial import equinoctial_of

_ARCS_A_UNIT = 2000


def _unions_of(arcs: ArcSet, joins: np.ndarray) -> ArcSet:
    """For each JOIN, both arcs' tracklets and the estimate of their joint orbit, not yet fitted."""
    both = arcs.select(np.column_stack([joins["first"], joins["second"]]).ravel())
    orbits = both.orbits[::2].copy()
    orbits["state"] += np.einsum("nk,nkj->nj", joins["shift"], orbits["offsets"])
    sizes = both.sizes[::2] + both.sizes[1::2]
    return ArcSet(orbits, sizes, both.rows[np.lexsort((both.rows, np.repeat(np.arange(len(sizes)), sizes)))])


@kernel
def _fit_unions(evidence: Evidence, _: None, unions: Columns, start: int, arc: Arc, found: Collector) -> int:
    for number in range(start, len(unions.orbits)):
        if is_full(found):
            return number
        load_arc(unions, number, arc)
        if (
            fits_well(evidence, arc)
            and trim_ends(evidence, arc)
            and count_apparitions(evidence.fitter, arc) > 1
        ):
            collect(found, evidence.fitter, arc)
    return len(unions.orbits)


def joining_task(unit: Arrays) -> Arrays:
    return collect_arcs(_fit_unions, evidence_for(unit), None, unit)


def join_arcs(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> ArcSet:
    """Look up links and pairs by their elements, and fit the unions that agree."""
    arcs = ArcSet.joined([links, pairs])
    elements, mjd = equinoctial_of(arcs.orbits), run.table.attributables["mjd_tdb"]
    elements["first_mjd"], elements["last_mjd"] = (mjd[rows] for rows in arcs.ends)
    usable = sharpest_first(elements)
    arcs, elements = arcs.select(usable), elements[usable]
    run.progress.begin("looking up arcs by their elements", len(arcs), "arcs")
    cores = equal_parts(np.ones(len(arcs)), max(_ARCS_A_UNIT, len(arcs) / 32))
    units: Iterable[Unit] = (partial(dict, elements=elements[: core[-1] + 1], core=core) for core in cores)
    results = run.gather("lookup", partial(element_search_task, gap_days), units)
    joins = np.concatenate([np.empty(0, JOIN), *(result["joins"] for result in results)])
    too_long = arcs.sizes[joins["first"]] + arcs.sizes[joins["second"]] > MOST_TRACKLETS
    run.tally.dropped[Cap.TRACKLETS] += too_long.sum()
    unions = _unions_of(arcs, joins[~too_long])
    run.progress.begin("joining arcs", len(unions), "joins")
    seconds = np.full(len(unions), FOLLOW_UP_SECONDS)
    return run.resolve(
        links, run.gather_arcs("joins", joining_task, arc_units(run, unions, seconds, unions.rows[:0]))
    )
