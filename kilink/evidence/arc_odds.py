"""The odds that an arc is one body, and a search's trimming of ends that could be coincidence.

An end is where a wrong tracklet can bend the orbit its own way, and an arc may have been seeded there.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel, shared_kernel
from kilink.constants import TWO_PI
from kilink.evidence.background import brightness_odds
from kilink.evidence.detection import anchoring_position, assumed_shares, log_prior
from kilink.evidence.expectation import attributable_share, mean_population
from kilink.evidence.places import place_share
from kilink.evidence.population import bodies_on_the_sky
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import converge, escape_ratio, move_epoch_to_middle, needs_planets
from kilink.fitting.arcs import (
    Arc,
    Fitter,
    Orbit,
    copy_arc,
    could_be_a_link,
    count_apparitions,
    count_nights,
    degrees_of_freedom,
    time_of,
)
from kilink.orbits.appearance import dimming
from kilink.orbits.vectors import store, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import REDETECTION, ROUGH_LOG_ODDS, TAIL_DOF, USUAL_MAGNITUDE
from kilink.parameters.links import (
    APPARITION_DAYS,
    BRIDGE_LOG_ODDS,
    JOINING_LOG_ODDS,
    LONG_ARC_TRACKLETS,
    NEARLY_ESCAPING,
    OUTLIER_BATCH_SHARE,
    SURE_END_LOG_ODDS,
    SURE_LOG_ODDS,
    WORST_TRACKLET_CHI2,
)


class Evidence(NamedTuple):
    """What fitting an arc and weighing it against coincidence need. Each thread has its own."""

    fitter: Fitter
    background: np.ndarray
    shares: np.ndarray = assumed_shares()


@inlined
def heavy_tailed(chi2: float, dimensions: float) -> float:
    """The counterpart of −χ²/2."""
    return -0.5 * (TAIL_DOF + dimensions) * math.log1p(chi2 / TAIL_DOF)


@inlined
def _starts_apparition(fitter: Fitter, arc: Arc, position: int) -> bool:
    return (
        position > 0 and time_of(fitter, arc, position) - time_of(fitter, arc, position - 1) > APPARITION_DAYS
    )


@kernel
def _brightness_log_odds(evidence: Evidence, arc: Arc) -> float:
    """Each H against those before it. An apparition's aspect and activity count once. Also sets the mean."""
    total, mean, count, overall, magnitudes, new = 0.0, 0.0, 0, 0.0, 0, False
    for position in range(arc.size):
        magnitude = evidence.fitter.scratch[0].misfits[position].absolute_magnitude
        new |= _starts_apparition(evidence.fitter, arc, position)
        if math.isnan(magnitude):
            continue
        if count > 0:
            total += math.log(
                brightness_odds(magnitude - mean, count, evidence.background[arc.rows[position]])
            )
        count, new = 1 if new else count + 1, False
        mean, overall, magnitudes = mean + (magnitude - mean) / count, overall + magnitude, magnitudes + 1
    arc.orbit.absolute_magnitude, arc.orbit.magnitudes = overall / max(1, magnitudes), magnitudes
    return total


@inlined
def match_log_odds(
    evidence: Evidence, orbit: Orbit, row: int, chi2: float, log_noise: float, absolute_magnitude: float
) -> float:
    """That a tracklet is the orbit's body. `chi2` and `log_noise` hold the errors of both.

    They are for a body that is sure to be reported. The caller adds the share.
    """
    background, dimensions = (
        evidence.background[row],
        4.0 if has_rate(evidence.fitter.attributables[row]) else 2.0,
    )
    odds = 1.0 / background.density
    if orbit.magnitudes > 0:
        odds *= brightness_odds(absolute_magnitude - orbit.absolute_magnitude, orbit.magnitudes, background)
    return heavy_tailed(chi2, dimensions) - log_noise + math.log(odds)


@inlined
def _anchoring_position(fitter: Fitter, arc: Arc) -> int:
    return anchoring_position(fitter.attributables, arc.rows[: arc.size])


@kernel
def _set_view(fitter: Fitter, arc: Arc) -> None:
    """Record how the anchoring tracklet saw the body, once the mean H is set."""
    orbit, misfit = arc.orbit, fitter.scratch[0].misfits[_anchoring_position(fitter, arc)]
    r = vector_at(misfit.r_au)
    sight = r - vector_at(fitter.attributables[misfit.row].observer_au)
    store(vector_at(orbit.state) - sight, orbit.observer_au)
    fainter = dimming(r, sight)
    if orbit.magnitudes == 0:
        orbit.absolute_magnitude = USUAL_MAGNITUDE - fainter
    orbit.first_magnitude = orbit.absolute_magnitude + fainter


@kernel
def _overcharge(fitter: Fitter, arc: Arc) -> float:
    """The fit takes the model's errors as independent, but an apparition shares one: its largest."""
    total, largest = 0.0, 0.0
    for position in range(arc.size):
        cov = fitter.attributables[arc.rows[position]].position_cov_rad2
        charge = math.log1p(2.0 * fitter.scratch[0].misfits[position].slack_rad ** 2 / (cov[0] + cov[2]))
        largest = 0.0 if _starts_apparition(fitter, arc, position) else largest
        total, largest = total + min(charge, largest), max(charge, largest)
    return total


@kernel
def _weigh(evidence: Evidence, arc: Arc) -> None:
    """From the latest fit: the likelihood, summed over the orbits that fit, over that of coincidence."""
    work, orbit = evidence.fitter.scratch[0], arc.orbit
    orbit.support = _brightness_log_odds(evidence, arc)
    _set_view(evidence.fitter, arc)
    orbit.log_population = math.log(mean_population(orbit, False))
    orbit.support += 3.0 * math.log(TWO_PI) - work.log_sharpness + orbit.log_population
    attributables, rows = evidence.fitter.attributables, arc.rows[: arc.size]
    orbit.log_prior = log_prior(evidence.shares, attributables, evidence.background, rows)
    orbit.support += orbit.log_prior + _overcharge(evidence.fitter, arc)
    for position in range(arc.size):
        misfit = work.misfits[position]
        orbit.support += heavy_tailed(misfit.place_chi2, 2.0) + heavy_tailed(misfit.motion_chi2, 2.0)
        orbit.support -= misfit.log_noise


@kernel
def weigh_finely(orbit: Orbit) -> None:
    """A search within an apparition makes do with a rough sum over the population. A verdict cannot."""
    rough, orbit.log_population = orbit.log_population, math.log(mean_population(orbit, True))
    orbit.support += orbit.log_population - rough


@kernel
def _fit_under_its_prior(evidence: Evidence, arc: Arc) -> bool:
    if not converge(evidence.fitter, arc):
        return False
    _weigh(evidence, arc)
    return True


@shared_kernel
def fit_and_weigh(evidence: Evidence, arc: Arc, may_perturb: bool = True) -> bool:
    """Refit from the arc's state, with the planets where its length or nearness calls for them.

    An orbit that ends on the wrong side of escape for its prior is fitted under the other; the odds choose.
    """
    work, orbit = evidence.fitter.scratch[0], arc.orbit
    orbit.perturbed = may_perturb and needs_planets(evidence.fitter, arc)
    fitted = _fit_under_its_prior(evidence, arc)
    if arc.size < 3 or (escape_ratio(orbit) > NEARLY_ESCAPING) == (orbit.unbound != 0):
        return fitted
    work.other_orbit, orbit.unbound = orbit, 1 - orbit.unbound
    if _fit_under_its_prior(evidence, arc) and not (fitted and orbit.support < work.other_orbit.support):
        return True
    arc.orbit = work.other_orbit
    return fitted and _fit_under_its_prior(evidence, arc)  # for its misfits


@kernel
def _drop_misfits(fitter: Fitter, arc: Arc) -> None:
    least_chi2, kept = max(WORST_TRACKLET_CHI2, OUTLIER_BATCH_SHARE * arc.orbit.worst_chi2), 0
    for position in range(arc.size):
        misfit = fitter.scratch[0].misfits[position]
        if misfit.place_chi2 + misfit.motion_chi2 < least_chi2:
            arc.rows[kept], kept = misfit.row, kept + 1
    arc.size = kept


@kernel
def fits_well(evidence: Evidence, arc: Arc) -> bool:
    """Whether every tracklet fits. A long arc drops those that do not."""
    while fit_and_weigh(evidence, arc):
        if arc.orbit.worst_chi2 < WORST_TRACKLET_CHI2 or arc.size < LONG_ARC_TRACKLETS:
            return arc.orbit.worst_chi2 < WORST_TRACKLET_CHI2
        _drop_misfits(evidence.fitter, arc)
    return False


@inlined
def fits_two_body(evidence: Evidence, arc: Arc) -> bool:
    """Up to three apparitions' positions can be met without the planets, ten times sooner."""
    return fit_and_weigh(evidence, arc, False)


@kernel
def _anchor(evidence: Evidence, orbit: Orbit, row: int, is_rough: bool) -> float:
    work, slot = evidence.fitter.scratch[0], int(is_rough)
    if row != work.anchored_rows[slot]:  # it is costly, and an arc keeps its first tracklet as it grows
        work.anchored_rows[slot] = row
        seen = evidence.fitter.attributables[row]
        work.anchored_shares[slot] = (
            attributable_share(seen, is_rough) if has_rate(seen) else place_share(seen)
        )
    expected = REDETECTION * work.anchored_shares[slot] * bodies_on_the_sky(orbit.first_magnitude)
    orbit.anchor_density = evidence.background[row].density
    return math.log(orbit.anchor_density / expected)


@shared_kernel
def set_anchor(evidence: Evidence, arc: Arc, enough_log_odds: float = math.inf) -> None:
    """Complete the odds: they are conditional on the anchoring tracklet, which is there anyway.

    Odds that are well over `enough_log_odds` stay rough.
    """
    orbit, row = arc.orbit, arc.rows[_anchoring_position(evidence.fitter, arc)]
    orbit.anchor = -math.inf
    if enough_log_odds < math.inf:
        orbit.anchor = _anchor(evidence, orbit, row, True)
    if not orbit.support + orbit.anchor > enough_log_odds + ROUGH_LOG_ODDS:
        orbit.anchor = _anchor(evidence, orbit, row, False)


@inlined
def is_sure(orbit: Orbit) -> bool:
    return orbit.support + orbit.anchor > SURE_LOG_ODDS and orbit.weakest > SURE_END_LOG_ODDS


def are_sure(orbits: np.ndarray) -> np.ndarray:
    return (orbits["support"] + orbits["anchor"] > SURE_LOG_ODDS) & (orbits["weakest"] > SURE_END_LOG_ODDS)


@kernel
def gain_needed(evidence: Evidence, arc: Arc) -> float:
    """The ln odds at which a night belongs to an arc that holds it."""
    return JOINING_LOG_ODDS if count_nights(evidence.fitter, arc) != 3 else 0.0


@kernel
def _end_boundary(fitter: Fitter, arc: Arc, last: bool, apparition: bool) -> int:
    """Where the first night or apparition ends, or the last one starts. There must be another."""
    step, end = (-1, arc.size - 1) if last else (1, 0)
    position, days = end + step, APPARITION_DAYS if apparition else SAME_NIGHT_DAYS
    while (
        abs(time_of(fitter, arc, position) - time_of(fitter, arc, position - step if apparition else end))
        <= days
    ):
        position += step
    return position + last


@kernel
def _fit_part(evidence: Evidence, arc: Arc, start: int, stop: int, part: Arc) -> bool:
    """Fit the tracklets at these positions. False too if they are too few to give an orbit."""
    copy_arc(arc, part, start, stop)
    apparitions = count_apparitions(evidence.fitter, arc)
    if count_apparitions(evidence.fitter, part) < apparitions:
        move_epoch_to_middle(evidence.fitter, part)
    if degrees_of_freedom(evidence.fitter, part) < 0 or not fit_and_weigh(evidence, part):
        return False
    if apparitions > 1:
        weigh_finely(part.orbit)
    return True


@inlined
def _log_one_plus_exp(x: float) -> float:
    return max(0.0, x) + math.log1p(math.exp(-abs(x)))


@kernel
def _own_body(evidence: Evidence, arc: Arc, start: int, stop: int) -> float:
    """The ln odds of some of the tracklets as coincidence or a body of their own, against coincidence."""
    part = evidence.fitter.scratch[0].spare
    if not _fit_part(evidence, arc, start, stop, part):
        return 0.0
    set_anchor(evidence, part)
    return _log_one_plus_exp(part.orbit.support + part.orbit.anchor)


@kernel
def _end_gain(evidence: Evidence, arc: Arc, boundary: int, last: bool) -> float:
    """The ln odds that an end belongs, rather than being coincidence or a body of its own."""
    part, before, after = evidence.fitter.scratch[0].spare, (0, boundary), (boundary, arc.size)
    rest, end = (before, after) if last else (after, before)
    if not _fit_part(evidence, arc, rest[0], rest[1], part) or count_nights(evidence.fitter, part) < 2:
        return math.inf
    gain = arc.orbit.support - part.orbit.support
    return gain - _own_body(evidence, arc, end[0], end[1])


@kernel
def _weakest_end(evidence: Evidence, arc: Arc) -> tuple[float, float, int, bool]:
    """Of the first and last night and apparition: the least gain, the least margin, and its end."""
    weakest, margin, weakest_boundary, weakest_last = math.inf, math.inf, 0, False
    for apparition in (False, True):
        if apparition and count_apparitions(evidence.fitter, arc) == 1:
            break
        needed = BRIDGE_LOG_ODDS if apparition else gain_needed(evidence, arc)
        for last in (False, True):
            boundary = _end_boundary(evidence.fitter, arc, last, apparition)
            gain = _end_gain(evidence, arc, boundary, last)
            weakest = min(weakest, gain)
            if gain - needed < margin:
                margin, weakest_boundary, weakest_last = gain - needed, boundary, last
    return weakest, margin, weakest_boundary, weakest_last


@shared_kernel
def trim_ends(evidence: Evidence, arc: Arc) -> bool:
    """Trim a fitted arc and complete its odds. False if too little remains for a link."""
    while could_be_a_link(evidence.fitter, arc):
        weakest, margin, boundary, last = _weakest_end(evidence, arc)
        if margin >= 0.0:
            set_anchor(evidence, arc, SURE_LOG_ODDS)
            arc.orbit.weakest, arc.orbit.rival = weakest, -math.inf
            return True
        rest = evidence.fitter.scratch[0].spare
        _fit_part(evidence, arc, 0 if last else boundary, boundary if last else arc.size, rest)
        copy_arc(rest, arc, 0, rest.size)
    return False
