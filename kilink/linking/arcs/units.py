"""What the tasks that work on a unit of arcs share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kilink.execution.runner import Arrays
from kilink.linking.arcs.arc import ARC, Fitter, new_fitter
from kilink.linking.arcs.arc_set import ArcSet, new_collector
from kilink.orbits.planets import Planets


def fitter_for(unit: Arrays) -> Fitter:
    planets = Planets(float(unit["planets_first_mjd"][0]), unit["planets"])
    return new_fitter(unit["attributables"], unit["background"], planets, float(unit["bridge_log_odds"][0]))


def result_of(unit: Arrays, found: list[ArcSet], *counts: int) -> Arrays:
    """The arcs with the field's rows again. The first count is the progress made."""
    arcs = ArcSet.joined(found)
    return {**arcs.renumbered(unit["members"][arcs.rows]).to_arrays(), "counts": np.array(counts)}


def drain_through(step: Callable[..., int], tools: Any, unit: Arrays) -> Arrays:
    """Call `step(tools, arcs, start, arc, collector) -> next start` until the unit's arcs are done."""
    arcs, arc, collector = ArcSet.from_arrays(unit), np.zeros(1, ARC), new_collector()
    done, found = 0, []
    while done < len(arcs):
        done = step(tools, arcs.columns, done, arc[0], collector)
        found.append(collector.drain())
    return result_of(unit, found, len(arcs))
