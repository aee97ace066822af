"""Continues links past the edge of the unit that found them."""

from functools import partial
from itertools import count
from typing import Any

import numpy as np

from kilink.compiling.kernels import kernel
from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import Fitter
from kilink.linking.arcs.arc_set import ArcSet, Collector, Columns, collect, is_full, load_arc
from kilink.linking.arcs.attribution import Lookout, new_lookout
from kilink.linking.arcs.growth import grow
from kilink.linking.arcs.settling import settle
from kilink.linking.arcs.survey import Survey
from kilink.linking.arcs.units import drain_through, fitter_for
from kilink.linking.search.nights import index_nights
from kilink.linking.search.tiles import LEAST_LINK_TILE, divide, with_halo

_LINKS_A_UNIT = 5000


@kernel
def _extend(
    tools: tuple[Fitter, Lookout, float], links: Columns, start: int, arc: Any, found: Collector
) -> int:
    fitter, lookout, gap_days = tools
    for number in range(start, len(links.orbits)):
        if is_full(found):
            return number
        load_arc(links, number, arc)
        before = arc.size
        grow(fitter, lookout, arc, gap_days)
        if arc.size > before and settle(fitter, arc) and arc.size > before:
            collect(found, arc)
    return len(links.orbits)


def extension_task(gap_days: float, unit: Arrays) -> Arrays:
    lookout = new_lookout(index_nights(unit["attributables"]), np.ones(len(unit["attributables"]), bool))
    return drain_through(_extend, (fitter_for(unit), lookout, gap_days), unit)


def _unit(survey: Survey, arcs: ArcSet, gap_days: float) -> Arrays:
    return survey.cut_arcs(
        arcs, with_halo(survey.field.attributables, np.sort(arcs.rows), gap_days, gap_days)
    )


def extend_links(survey: Survey, links: ArcSet, gap_days: float) -> ArcSet:
    """Each pass looks a gap beyond the ends of the links that the last one lengthened."""
    attributables, growing = survey.field.attributables, links
    for number in count():
        if not len(growing) or np.ptp(attributables["mjd_tdb"]) <= gap_days:
            break
        survey.progress.begin("extending links", len(growing), "links")
        owners, work = growing.owners(len(attributables)), np.zeros(len(attributables))
        work[growing.ends[0]] = 1.0
        cores = divide(attributables, work, _LINKS_A_UNIT, gap_days, LEAST_LINK_TILE)
        units = (partial(_unit, survey, growing.select(owners[core]), gap_days) for core in cores)
        grown = survey.gather_arcs(f"extend-{number}", partial(extension_task, gap_days), units)
        sizes_before = np.append(links.sizes, 0)[links.owners(len(attributables))]
        links = survey.resolve(links, grown)
        longest_before = np.maximum.reduceat(sizes_before[links.rows], links.columns.starts[:-1])
        growing = links.select(links.sizes > longest_before)
    return links
