"""Grows an arc: predict, attribute, refit, repeat."""

import math
from typing import Any

from kilink.compiling.kernels import inlined, kernel
from kilink.linking.arcs.arc import Fitter, copy_arc, insert, time_of
from kilink.linking.arcs.arc_fit import fit_arc
from kilink.linking.arcs.attribution import Lookout, Query, find_matches
from kilink.linking.arcs.settling import gain_needed

_WORST_CHI2 = 60.0
_ATTEMPTS = 4
_FIRST_HORIZON_DAYS = 40.0
# A linear prediction is trusted to this 1σ error. Pairs are many and mostly chance, so they look less far:
# the pair of an object's outermost nights predicts all the others well.
_WIDEST_RAD = math.radians(1.0)
_WIDEST_FOR_A_PAIR_RAD = math.radians(0.1)


@inlined
def fits_well(fitter: Fitter, arc: Any) -> bool:
    return fit_arc(fitter, arc) and arc.orbit.worst_chi2 < _WORST_CHI2


@kernel
def _try_adding(fitter: Fitter, lookout: Lookout, arc: Any, which: int) -> bool:
    """Add one match, or with −1 all the sharp ones, if the refit bears them out."""
    trial = fitter.scratch[0].spare
    copy_arc(arc, trial, 0, arc.size)
    for k in range(lookout.scratch[0].matched):
        if k == which or (which < 0 and lookout.matches[k].sharp):
            insert(trial, lookout.matches[k].row)
    added = trial.size - arc.size
    if added < (2 if which < 0 else 1) or not fits_well(fitter, trial):
        return False
    if trial.orbit.support < arc.orbit.support + added * gain_needed(fitter, trial):
        return False
    copy_arc(trial, arc, 0, trial.size)
    return True


@kernel
def _add_best(fitter: Fitter, lookout: Lookout, arc: Any) -> bool:
    for which in range(-1, min(_ATTEMPTS, lookout.scratch[0].matched)):
        if _try_adding(fitter, lookout, arc, which):
            return True
    return False


@kernel
def grow(fitter: Fitter, lookout: Lookout, arc: Any, gap_days: float) -> None:
    """Attribute tracklets up to `gap_days` beyond either end of a fitted arc, the nearest in time first."""
    horizon_days = min(gap_days, _FIRST_HORIZON_DAYS)
    while True:
        lookout.scratch[0].matched = 0
        first, last = (
            time_of(fitter, arc, 0) - horizon_days,
            time_of(fitter, arc, arc.size - 1) + horizon_days,
        )
        widest = _WIDEST_FOR_A_PAIR_RAD if arc.size == 2 else _WIDEST_RAD
        find_matches(fitter, lookout, arc, Query(first, last, widest, -2.0, 0.0, 0))
        if not _add_best(fitter, lookout, arc):
            if horizon_days >= gap_days:
                return
            horizon_days = min(gap_days, 15.0 * horizon_days)
