"""Grows an arc: predict, attribute, refit, repeat; then drop any end that could be a coincidence."""

import math
from typing import Any

from kilink.compiling import inlined, kernel
from kilink.linking.arcs.arc import SAME_NIGHT_DAYS, Fitter, copy_arc, count_groups, insert, time_of
from kilink.linking.arcs.arc_fit import fit_arc, set_anchor
from kilink.linking.arcs.attribution import Lookout, Query, find_matches

# A tracklet joins an arc at odds of 10 to 1.
LEAST_GAIN = math.log(10.0)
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
    if trial.orbit.support < arc.orbit.support + added * LEAST_GAIN:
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
        find_matches(fitter, lookout, arc, Query(first, last, widest, LEAST_GAIN - 3.0, 0.0, 0))
        if not _add_best(fitter, lookout, arc):
            if horizon_days >= gap_days:
                return
            horizon_days = min(gap_days, 15.0 * horizon_days)


@kernel
def _without_end(fitter: Fitter, arc: Any, last: bool, rest: Any) -> float:
    """Fit `rest`, the arc less its first or last night. Gives the ln odds that this night belongs."""
    start, stop = 0, arc.size
    if last:
        stop -= 1
        while time_of(fitter, arc, stop) - time_of(fitter, arc, stop - 1) <= SAME_NIGHT_DAYS:
            stop -= 1
    else:
        start += 1
        while time_of(fitter, arc, start) - time_of(fitter, arc, start - 1) <= SAME_NIGHT_DAYS:
            start += 1
    copy_arc(arc, rest, start, stop)
    return arc.orbit.support - rest.orbit.support if fit_arc(fitter, rest) else math.inf


@kernel
def settle(fitter: Fitter, arc: Any) -> bool:
    """Drop doubtful ends of a fitted arc and complete its odds. False if fewer than three nights remain.

    An end is where a wrong tracklet can bend the orbit its own way, and an arc may have been seeded there.
    """
    rest = fitter.scratch[0].spare
    while count_groups(fitter, arc, SAME_NIGHT_DAYS) >= 3:
        first_gain, last_gain = _without_end(fitter, arc, False, rest), _without_end(fitter, arc, True, rest)
        if min(first_gain, last_gain) >= LEAST_GAIN:
            arc.orbit.weakest, arc.orbit.rival = min(first_gain, last_gain), -math.inf
            set_anchor(fitter, arc)
            return True
        if first_gain < last_gain:
            _without_end(fitter, arc, False, rest)
        copy_arc(rest, arc, 0, rest.size)
    return False
