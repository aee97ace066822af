"""The odds that an arc is one body, and the trimming of ends that could be coincidence.

An end is where a wrong tracklet can bend the orbit its own way, and an arc may have been seeded there.
"""

import math
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.constants import TWO_PI
from kilink.evidence.background import Background, brightness_odds
from kilink.evidence.population import attributable_density, phase_space_density, visibility
from kilink.fitting.arc_fit import converge, move_epoch_to_middle, needs_planets
from kilink.fitting.arcs import Arc, Fitter, Orbit, copy_arc, count_groups, time_of
from kilink.orbits.vectors import vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import REDETECTION, TAIL_DOF
from kilink.parameters.links import (
    APPARITION_DAYS,
    JOINING_LOG_ODDS,
    SURE_END_LOG_ODDS,
    SURE_LOG_ODDS,
    WORST_TRACKLET_CHI2,
)

_HALF = np.random.default_rng(1).standard_normal((12, 6))
_SAMPLES = np.vstack([_HALF, -_HALF]) / np.sqrt((_HALF**2).mean(axis=0))


class Evidence(NamedTuple):
    """What fitting an arc and weighing it against coincidence need. Each thread has its own."""

    fitter: Fitter
    background: np.ndarray
    bridge_log_odds: float  # what a further apparition must show to be joined


@inlined
def heavy_tailed(chi2: float, dimensions: float) -> float:
    """The counterpart of −χ²/2."""
    return -0.5 * (TAIL_DOF + dimensions) * math.log1p(chi2 / TAIL_DOF)


@inlined
def _note_brightness(orbit: Orbit, magnitude: float, background: Background) -> float:
    """Keep the running mean of H. Gives the ln odds that this one adds."""
    if math.isnan(magnitude):
        return 0.0
    surprise, earlier = magnitude - orbit.absolute_magnitude, orbit.magnitudes
    orbit.magnitudes += 1
    orbit.absolute_magnitude += surprise / orbit.magnitudes
    return math.log(brightness_odds(surprise, earlier, background)) if earlier else 0.0


@kernel
def mean_population(orbit: Orbit) -> float:
    """The population's density in phase space, averaged over the orbit's errors."""
    total = 0.0
    for sample in range(len(_SAMPLES)):
        r, v = vector_at(orbit.state), vector_at(orbit.state, 3)
        for k in range(6):
            r += _SAMPLES[sample, k] * vector_at(orbit.offsets[k])
            v += _SAMPLES[sample, k] * vector_at(orbit.offsets[k], 3)
        total += phase_space_density(r, v)
    return total / len(_SAMPLES)


@kernel
def _weigh(evidence: Evidence, arc: Arc) -> None:
    """From the latest fit: the likelihood, summed over the orbits that fit, over that of coincidence."""
    work, orbit = evidence.fitter.scratch[0], arc.orbit
    orbit.support = 3.0 * math.log(TWO_PI) - work.log_sharpness + math.log(mean_population(orbit))
    orbit.absolute_magnitude, orbit.magnitudes = 0.0, 0
    for count in range(arc.size):
        misfit = work.misfits[count]
        background = evidence.background[misfit.row]
        orbit.support += heavy_tailed(misfit.place_chi2, 2.0) + heavy_tailed(misfit.motion_chi2, 2.0)
        orbit.support += math.log(REDETECTION / background.density) - misfit.log_noise
        orbit.support += _note_brightness(orbit, misfit.absolute_magnitude, background)
        if misfit.row == arc.rows[0]:
            orbit.first_visibility = visibility(vector_at(misfit.r_au), misfit.rho_au)


@kernel
def fit_and_weigh(evidence: Evidence, arc: Arc, may_perturb: bool = True) -> bool:
    """Refit from the arc's state, with the planets where its length or nearness calls for them."""
    arc.orbit.perturbed = may_perturb and needs_planets(evidence.fitter, arc)
    if not converge(evidence.fitter, arc):
        return False
    _weigh(evidence, arc)
    return True


@inlined
def fits_well(evidence: Evidence, arc: Arc) -> bool:
    return fit_and_weigh(evidence, arc) and arc.orbit.worst_chi2 < WORST_TRACKLET_CHI2


@inlined
def fits_two_body(evidence: Evidence, arc: Arc) -> bool:
    """Up to three apparitions' positions can be met without the planets, ten times sooner."""
    return fit_and_weigh(evidence, arc, False)


@kernel
def set_anchor(evidence: Evidence, arc: Arc) -> None:
    """Complete the odds: they are conditional on the first tracklet, which is real in any case."""
    row = arc.rows[0]
    expected = attributable_density(evidence.fitter.attributables[row])
    arc.orbit.anchor = math.log(
        evidence.background[row].density * arc.orbit.first_visibility / (REDETECTION * expected)
    )


@inlined
def is_sure(orbit: Orbit) -> bool:
    return orbit.support + orbit.anchor > SURE_LOG_ODDS and orbit.weakest > SURE_END_LOG_ODDS


def are_sure(orbits: np.ndarray) -> np.ndarray:
    return (orbits["support"] + orbits["anchor"] > SURE_LOG_ODDS) & (orbits["weakest"] > SURE_END_LOG_ODDS)


@kernel
def gain_needed(evidence: Evidence, arc: Arc) -> float:
    """The ln odds at which a night belongs to an arc that holds it."""
    return JOINING_LOG_ODDS if count_groups(evidence.fitter, arc, SAME_NIGHT_DAYS) != 3 else 0.0


@kernel
def _end_boundary(evidence: Evidence, arc: Arc, last: bool, apart_days: float) -> int:
    """The position after the first, or the last, pause longer than `apart_days`. There must be one."""
    position = arc.size - 1 if last else 1
    while time_of(evidence.fitter, arc, position) - time_of(evidence.fitter, arc, position - 1) <= apart_days:
        position += -1 if last else 1
    return position


@kernel
def _fit_part(evidence: Evidence, arc: Arc, boundary: int, before: bool, part: Arc) -> bool:
    """Fit the tracklets on one side of a boundary. False too if they are of one night."""
    copy_arc(arc, part, 0 if before else boundary, boundary if before else arc.size)
    if count_groups(evidence.fitter, part, SAME_NIGHT_DAYS) < 2:
        return False
    if count_groups(evidence.fitter, part, APPARITION_DAYS) < count_groups(
        evidence.fitter, arc, APPARITION_DAYS
    ):
        move_epoch_to_middle(evidence.fitter, part)
    return fit_and_weigh(evidence, part)


@kernel
def _end_gain(evidence: Evidence, arc: Arc, boundary: int, last: bool) -> float:
    """The ln odds that an end belongs, rather than being coincidence or a body of its own."""
    part = evidence.fitter.scratch[0].spare
    if not _fit_part(evidence, arc, boundary, last, part):
        return math.inf
    gain = arc.orbit.support - part.orbit.support
    if _fit_part(evidence, arc, boundary, not last, part):
        set_anchor(evidence, part)
        gain -= np.logaddexp(0.0, part.orbit.support + part.orbit.anchor)
    return gain


@kernel
def _weakest_end(evidence: Evidence, arc: Arc) -> tuple[float, float, int, bool]:
    """Of the first and last night and apparition: the least gain, the least margin, and its end."""
    weakest, margin, weakest_boundary, weakest_last = math.inf, math.inf, 0, False
    for apart_days in (SAME_NIGHT_DAYS, APPARITION_DAYS):
        if count_groups(evidence.fitter, arc, apart_days) == 1:
            break
        needed = gain_needed(evidence, arc) if apart_days == SAME_NIGHT_DAYS else evidence.bridge_log_odds
        for last in (False, True):
            boundary = _end_boundary(evidence, arc, last, apart_days)
            gain = _end_gain(evidence, arc, boundary, last)
            weakest = min(weakest, gain)
            if gain - needed < margin:
                margin, weakest_boundary, weakest_last = gain - needed, boundary, last
    return weakest, margin, weakest_boundary, weakest_last


@kernel
def trim_ends(evidence: Evidence, arc: Arc) -> bool:
    """Trim a fitted arc and complete its odds. False if fewer than three nights remain."""
    while count_groups(evidence.fitter, arc, SAME_NIGHT_DAYS) >= 3:
        weakest, margin, boundary, last = _weakest_end(evidence, arc)
        if margin >= 0.0:
            arc.orbit.weakest, arc.orbit.rival = weakest, -math.inf
            set_anchor(evidence, arc)
            return True
        rest = evidence.fitter.scratch[0].spare
        _fit_part(evidence, arc, boundary, last, rest)
        copy_arc(rest, arc, 0, rest.size)
    return False


def link_chance(orbit: np.void) -> float:
    """That it is all coincidence, that its weaker end is, or that its rival is the truth."""
    against = (-orbit["support"] - orbit["anchor"], -orbit["weakest"], orbit["rival"])
    odds = sum(math.exp(min(50.0, log_odds)) for log_odds in against)
    return odds / (1.0 + odds)
