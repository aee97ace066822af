"""Drops the ends of an arc that could be coincidence, and says how sure the rest is.

An end is where a wrong tracklet can bend the orbit its own way, and an arc may have been seeded there.
"""

import math
from typing import Any

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.linking.arcs.arc import APPARITION_DAYS, SAME_NIGHT_DAYS, Fitter, copy_arc, count_groups, time_of
from kilink.linking.arcs.arc_fit import fit_arc, move_epoch_to_middle, set_anchor

# A wrong tracklet spoils a good link, so one joins only at odds of 10 to 1. A third night has nothing to
# spoil, and joins when it is likelier than not.
_LEAST_GAIN = math.log(10.0)
# An arc at these ln odds, whole and for its weaker end, explains its tracklets: they seed nothing more.
_SURE_LOG_ODDS = math.log(1e6)
_SURE_END = math.log(1e3)


@inlined
def is_sure(orbit: Any) -> bool:
    return orbit.support + orbit.anchor > _SURE_LOG_ODDS and orbit.weakest > _SURE_END


def are_sure(orbits: np.ndarray) -> np.ndarray:
    return (orbits["support"] + orbits["anchor"] > _SURE_LOG_ODDS) & (orbits["weakest"] > _SURE_END)


@kernel
def gain_needed(fitter: Fitter, arc: Any) -> float:
    """The ln odds at which a night belongs to an arc that holds it."""
    return _LEAST_GAIN if count_groups(fitter, arc, SAME_NIGHT_DAYS) != 3 else 0.0


@kernel
def _end_boundary(fitter: Fitter, arc: Any, last: bool, apart_days: float) -> int:
    """The position after the first, or the last, pause longer than `apart_days`. There must be one."""
    position = arc.size - 1 if last else 1
    while time_of(fitter, arc, position) - time_of(fitter, arc, position - 1) <= apart_days:
        position += -1 if last else 1
    return position


@kernel
def _fit_part(fitter: Fitter, arc: Any, boundary: int, before: bool, part: Any) -> bool:
    """Fit the tracklets on one side of a boundary. False too if they are of one night."""
    copy_arc(arc, part, 0 if before else boundary, boundary if before else arc.size)
    if count_groups(fitter, part, SAME_NIGHT_DAYS) < 2:
        return False
    if count_groups(fitter, part, APPARITION_DAYS) < count_groups(fitter, arc, APPARITION_DAYS):
        move_epoch_to_middle(fitter, part)
    return fit_arc(fitter, part)


@kernel
def _end_gain(fitter: Fitter, arc: Any, boundary: int, last: bool) -> float:
    """The ln odds that an end belongs, rather than being coincidence or a body of its own."""
    part = fitter.scratch[0].spare
    if not _fit_part(fitter, arc, boundary, last, part):
        return math.inf
    gain = arc.orbit.support - part.orbit.support
    if _fit_part(fitter, arc, boundary, not last, part):
        set_anchor(fitter, part)
        gain -= np.logaddexp(0.0, part.orbit.support + part.orbit.anchor)
    return gain


@kernel
def _weakest_end(fitter: Fitter, arc: Any) -> tuple[float, float, int, bool]:
    """Of the first and last night and apparition: the least gain, the least margin, and its end."""
    weakest, margin, weakest_boundary, weakest_last = math.inf, math.inf, 0, False
    for apart_days in (SAME_NIGHT_DAYS, APPARITION_DAYS):
        if count_groups(fitter, arc, apart_days) == 1:
            break
        needed = gain_needed(fitter, arc) if apart_days == SAME_NIGHT_DAYS else fitter.bridge_log_odds
        for last in (False, True):
            boundary = _end_boundary(fitter, arc, last, apart_days)
            gain = _end_gain(fitter, arc, boundary, last)
            weakest = min(weakest, gain)
            if gain - needed < margin:
                margin, weakest_boundary, weakest_last = gain - needed, boundary, last
    return weakest, margin, weakest_boundary, weakest_last


@kernel
def settle(fitter: Fitter, arc: Any) -> bool:
    """Trim a fitted arc and complete its odds. False if fewer than three nights remain."""
    while count_groups(fitter, arc, SAME_NIGHT_DAYS) >= 3:
        weakest, margin, boundary, last = _weakest_end(fitter, arc)
        if margin >= 0.0:
            arc.orbit.weakest, arc.orbit.rival = weakest, -math.inf
            set_anchor(fitter, arc)
            return True
        rest = fitter.scratch[0].spare
        _fit_part(fitter, arc, boundary, last, rest)
        copy_arc(rest, arc, 0, rest.size)
    return False
