"""Joins arcs of different apparitions whose elements agree."""

from functools import partial

import numpy as np

from kilink.caps import Cap
from kilink.compiling.kernels import kernel
from kilink.evidence.arc_odds import Evidence, fits_well, trim_ends
from kilink.evidence.redetection import count_pauses
from kilink.execution.sharing import derived, shared
from kilink.execution.units import Arrays, Unit, equal_parts
from kilink.fitting.arcs import Arc, ArcSet, Collector, Columns, collect, is_full, load_arc
from kilink.linking.run import LinkRun, collect_arcs, evidence_for
from kilink.parameters.links import APPARITION_DAYS, MOST_TRACKLETS
from kilink.search.element_index import ElementIndex, entries_of, find_joins, trees_of

_ARCS_A_UNIT = 2000


def _unions_of(arcs: ArcSet, joins: np.ndarray) -> ArcSet:
    """For each JOIN, both arcs' tracklets and the estimate of their joint orbit, not yet fitted."""
    both = arcs.select(np.column_stack([joins["first"], joins["second"]]).ravel())
    orbits = both.orbits[::2].copy()
    orbits["state"] = joins["state"]
    sizes = both.sizes[::2] + both.sizes[1::2]
    return ArcSet(orbits, sizes, both.rows[np.lexsort((both.rows, np.repeat(np.arange(len(sizes)), sizes)))])


@kernel
def _fit_unions(evidence: Evidence, _: None, unions: Columns, start: int, arc: Arc, found: Collector) -> int:
    for number in range(start, len(unions.orbits)):
        if is_full(found):
            return number
        load_arc(unions, number, arc)
        if fits_well(evidence, arc) and trim_ends(evidence, arc):
            collect(found, evidence.fitter, arc)
    return len(unions.orbits)


def joining_task(gap_days: float, both_ways: bool, unit: Arrays) -> Arrays:
    """The unit has the whole table and all the arcs. Its core is of their entries."""
    arcs, evidence = ArcSet.from_arrays(unit), evidence_for(unit)
    index = ElementIndex(unit["keys"], unit["entries"], derived(trees_of, unit["entries"]), both_ways)
    joins, crowded_out = find_joins(index, unit["core"], gap_days)
    too_long = arcs.sizes[joins["first"]] + arcs.sizes[joins["second"]] > MOST_TRACKLETS
    evidence.fitter.scratch["dropped"][0, [Cap.PARTNERS, Cap.TRACKLETS]] = crowded_out, too_long.sum()
    result = collect_arcs(_fit_unions, evidence, None, unit | _unions_of(arcs, joins[~too_long]).to_arrays())
    return result | {"counts": np.array([len(unit["core"]), len(joins)])}


def join_arcs(run: LinkRun, links: ArcSet, pairs: ArcSet, gap_days: float) -> ArcSet:
    """Look up links and pairs by their elements, and fit the unions that agree."""
    arcs = ArcSet.joined([links, pairs])
    keys, entries = entries_of(run.table.attributables, run.table.background, arcs, gap_days)
    run.tally.dropped[Cap.VAGUE_ARCS] += len(arcs) - len(entries)
    asking = np.flatnonzero(run.hold_fresh(arcs)[entries["arc"]])
    run.progress.begin("joining arcs by their elements", len(asking), "arcs")
    own = arcs.to_arrays() | {"keys": keys, "entries": entries}
    common = run.share() | {name: shared(array) for name, array in own.items()}
    cores = (asking[part] for part in equal_parts(np.ones(len(asking)), _ARCS_A_UNIT))
    units: list[Unit] = [partial(dict, common, core=core) for core in cores]
    fitted = run.gather_arcs("joined", partial(joining_task, gap_days, run.fresh is not None), units)
    return run.resolve(
        links, fitted.select(count_pauses(run.table.attributables["mjd_tdb"], fitted, APPARITION_DAYS) > 0)
    )
