"""Weighs tracklets against the predictions of catalogued orbits, and gives each match its chance."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, kernel, shared_kernel
from kilink.evidence.arc_odds import Evidence, match_log_odds
from kilink.evidence.catalogue_errors import (
    add_fit_errors,
    errors_seen,
    is_active,
    launch_entry,
    put_shape_errors,
    shape_blunder,
    sky_errors,
)
from kilink.evidence.expectation import attributable_share
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import compare, planets_shift_rad, unmodelled_variance
from kilink.fitting.arcs import ORBIT
from kilink.fitting.least_squares import accumulate, clear, eliminate
from kilink.orbits.appearance import Appearance, appearance, dimming_at_slope
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.integrator import PATH, integrate
from kilink.orbits.kepler import solar_pull
from kilink.orbits.table import Entry
from kilink.orbits.vectors import norm
from kilink.parameters.identify import (
    BLUNDER_SCALE,
    BLUNDER_SHARE,
    CLOCK_DAYS,
    CORE_CHI2,
    CROWDED_CORE,
    FIT_ERRORS,
    FRAME_RAD,
    LEAST_LOG_RATIO,
    OUT_OF_PLANE_SHARE,
    PROMISING_LOG_RATIO,
    SEEN_SHARE_DECADES,
)
from kilink.parameters.links import WORST_TRACKLET_CHI2

CANDIDATE = np.dtype(
    [
        ("entry", "i8"),
        ("row", "i8"),
        ("separation_rad", "f4"),
        ("chi2", "f4"),
        ("log_ratio", "f4"),  # ln of its density if it is this body, over that of the night's tracklets
        ("coincidences", "f4"),  # expected within CORE_CHI2 of the prediction
        ("richness", "f4"),  # the density of the night's tracklets, over that of the model's bodies
    ]
)
Candidate: TypeAlias = Record
WEIGHING = np.dtype(
    [
        ("path", PATH),  # of the entry, at the tracklet's time
        ("tonight", PATH),
        ("orbit", ORBIT),
        ("equations", "f8", (4, 7)),
        ("normal", "f8", (7, 7)),
    ]
)
Weighing: TypeAlias = Record
_STEPS_AN_OCTAVE = 4  # of the shares tried


class _Errors(NamedTuple):
    """One guess at how wrong an orbit is."""

    fit_scale: float  # on the stated errors of a line's fit
    shape: float  # a further share of a line's distance and speed
    scale: float  # on these, and on the tracklet's own errors


class Roughness(NamedTuple):
    """The errors of a path that was followed cheaply."""

    late_days: float  # from the forces left out since the epoch
    coasted_days: float  # of two-body motion at its end


@shared_kernel
def _misfit(
    entry: Entry,
    attributable: Attributable,
    look: Appearance,
    errors: _Errors,
    rough: Roughness,
    work: Weighing,
) -> tuple[float, float]:
    """χ², and ln √det(2πC), under the errors of both."""
    late_days, slack, rate_slack = rough.late_days / errors.scale, 0.0, 0.0
    work.tonight = work.path
    if entry.fit < 0:
        slack, rate_slack = sky_errors(look, work.path)  # of its rounding, which is small enough to be round
        error_au, error_au_day = add_fit_errors(work.tonight, entry, 0.0, errors.fit_scale, late_days)
        error_au_day = math.hypot(error_au_day, errors.shape * norm(look.v))
        put_shape_errors(work.tonight, math.hypot(error_au, errors.shape * norm(look.r)), error_au_day)
        rate_slack += OUT_OF_PLANE_SHARE * error_au_day / look.rho
        late_days *= OUT_OF_PLANE_SHARE  # the rest now lies along the orbit
    late, late_rate = errors_seen(look, late_days * norm(look.v), late_days * norm(solar_pull(look.r)))
    coasting = rough.coasted_days * planets_shift_rad(1.0, look.rho) / errors.scale
    sigma, rate_sigma = sky_errors(look, work.tonight)  # a long error ellipse is curved
    variance = slack**2 + sigma**4 + FRAME_RAD**2 + (CLOCK_DAYS * norm(look.e_dot)) ** 2
    variance += late**2 + (coasting * rough.coasted_days) ** 2
    slack = math.sqrt(variance + unmodelled_variance(work.orbit, attributable.mjd_tdb, look.rho))
    rate_slack += sigma * rate_sigma + late_rate + 2.0 * coasting
    log_noise = compare(work.tonight, attributable, slack, rate_slack, work.equations)[1]
    clear(work.normal)
    for k in range(6):
        work.normal[k, k] = 1.0
    for k in range(4):
        accumulate(work.normal, work.equations[k])
    log_noise += eliminate(work.normal, 6) + (4.0 if has_rate(attributable) else 2.0) * math.log(errors.scale)
    return work.normal[6, 6] / errors.scale**2, log_noise


@shared_kernel
def weigh(evidence: Evidence, entry: Entry, rough: Roughness, work: Weighing, candidate: Candidate) -> bool:
    """Complete a candidate, whose entry is at `work.path`. False if it could not bear on a match."""
    row, orbit, shape = candidate.row, work.orbit, shape_blunder(entry)
    attributable = evidence.fitter.attributables[row]
    orbit.epoch_mjd_tdb, orbit.absolute_magnitude = entry.epoch_mjd_tdb, entry.absolute_magnitude
    orbit.active = is_active(entry)
    orbit.magnitudes = not orbit.active  # a comet's brightness cannot be foretold
    seen = sighting_of(attributable)
    look = appearance(work.path, seen.t, seen.q, seen.q_dot)
    blunder = _Errors(1.0, shape / BLUNDER_SCALE, BLUNDER_SCALE)
    chi2, log_noise = _misfit(entry, attributable, look, blunder, rough, work)
    if not chi2 < WORST_TRACKLET_CHI2:
        return False
    magnitude = attributable.magnitude - dimming_at_slope(look.r, look.rho * look.e, entry.phase_slope)
    odds = BLUNDER_SHARE * math.exp(match_log_odds(evidence, orbit, row, chi2, log_noise, magnitude))
    usual = _misfit(entry, attributable, look, _Errors(1.0, 0.0, 1.0), rough, work)
    for share, fit_scale, shape_scale in FIT_ERRORS:
        chi2, log_noise = usual
        if entry.fit < 0 and fit_scale != 1.0:
            errors = _Errors(fit_scale, shape_scale * shape, 1.0)
            chi2, log_noise = _misfit(entry, attributable, look, errors, rough, work)
        if math.isfinite(chi2 + log_noise):
            log_odds = match_log_odds(evidence, orbit, row, chi2, log_noise, magnitude)
            odds += (1.0 - BLUNDER_SHARE) * share * math.exp(log_odds)
    volume = math.exp(usual[1]) * (CORE_CHI2**2 / 8.0 if has_rate(attributable) else CORE_CHI2 / 2.0)
    candidate.chi2, candidate.coincidences = usual[0], volume * evidence.background[row].density
    candidate.log_ratio, candidate.separation_rad = math.log(odds), norm(look.e - seen.e)
    is_telling = candidate.chi2 < CORE_CHI2 and candidate.coincidences < CROWDED_CORE
    return is_telling or candidate.log_ratio > LEAST_LOG_RATIO


@kernel
def _weigh_all(
    evidence: Evidence,
    entries: np.ndarray,
    offsets: np.ndarray,
    legs: np.ndarray,
    work: Weighing,
    candidates: np.ndarray,
    kept: np.ndarray,
) -> None:
    for k in range(len(candidates)):
        candidate, entry = candidates[k], entries[candidates[k].entry]
        if k == 0 or legs[k] != legs[k - 1]:
            launch_entry(work.path, entry, offsets)
        integrate(work.path, evidence.fitter.attributables[candidate.row].mjd_tdb, evidence.fitter.perturbers)
        kept[k] = weigh(evidence, entry, Roughness(0.0, 0.0), work, candidate)


def weigh_hits(evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """A CANDIDATE for each pair of an entry and a tracklet that could bear on a match."""
    days = evidence.fitter.attributables["mjd_tdb"][hits[:, 1]] - entries["epoch_mjd_tdb"][hits[:, 0]]
    legs, candidates = 2 * hits[:, 0] + (days > 0.0), np.zeros(len(hits), CANDIDATE)
    order, kept = np.lexsort((np.abs(days), legs)), np.zeros(len(hits), bool)  # outward from each epoch
    candidates["entry"], candidates["row"] = hits[order].T
    _weigh_all(evidence, entries, offsets, legs[order], np.zeros(1, WEIGHING)[0], candidates, kept)
    return candidates[kept]


@kernel
def _set_richness(evidence: Evidence, candidates: np.ndarray) -> None:
    for candidate in candidates:
        attributable = evidence.fitter.attributables[candidate.row]
        bodies = attributable_share(attributable) if has_rate(attributable) else 1.0
        candidate.richness = evidence.background[candidate.row].density / bodies


def weigh_precisely(
    evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, rough: np.ndarray
) -> np.ndarray:
    """The CANDIDATEs that could be a match are weighed again. The rest stay as they are."""
    promising = rough["log_ratio"] > PROMISING_LOG_RATIO
    hits = np.column_stack([rough["entry"], rough["row"]])[promising]
    candidates = np.concatenate([weigh_hits(evidence, entries, offsets, hits), rough[~promising]])
    _set_richness(evidence, candidates)
    return candidates


def _are_telling(candidates: np.ndarray) -> np.ndarray:
    return (candidates["chi2"] < CORE_CHI2) & (candidates["coincidences"] < CROWDED_CORE)


def seen_shares(candidates: np.ndarray) -> np.ndarray:
    """For each candidate, how often a prediction on such a field comes true.

    True matches crowd to the middle of their error ellipsoids, and coincidences fill them evenly. The share
    goes as a power of the field's richness, which is measured too: 0 where a survey reports all that it
    sees, and 1 where a field is poor because most of its bodies were left out, as in the ITF.
    """
    if not len(candidates):
        return np.empty(0)
    logs = np.nan_to_num(np.log2(candidates["richness"].astype(float)), posinf=0.0, neginf=0.0)
    octaves, classes = np.unique(np.rint(logs - np.median(logs)).astype(int), return_inverse=True)
    steps = np.arange(round(SEEN_SHARE_DECADES * math.log2(10.0) * _STEPS_AN_OCTAVE) + 1)
    shares, telling = 2.0 ** ((steps - steps[-1]) / _STEPS_AN_OCTAVE), _are_telling(candidates)
    ratios = np.exp(candidates["log_ratio"][telling].astype(float))
    rarities, groups = 1.0 / candidates["coincidences"][telling].astype(float), classes[telling]
    fits = np.array(  # [step, octave]: ln of the likelihood
        [
            np.bincount(groups, np.log((1.0 + share * ratios) / (1.0 + share * rarities)), len(octaves))
            for share in shares
        ]
    )
    slopes = np.outer(np.arange(_STEPS_AN_OCTAVE + 1), octaves)
    laws = np.clip(steps[:, None, None] + slopes, 0, steps[-1]).reshape(-1, len(octaves))
    totals = np.take_along_axis(fits, laws, axis=0).sum(axis=1)
    return np.average(shares[laws], axis=0, weights=np.exp(totals - totals.max()))[classes]


def match_probabilities(candidates: np.ndarray, rated: np.ndarray, days: np.ndarray) -> np.ndarray:
    """That each candidate is right. `rated` and `days` tell the kind and the day of every tracklet."""
    rows, odds = candidates["row"], np.exp(candidates["log_ratio"].astype(float))
    for kind in (rated[rows], ~rated[rows]):
        odds[kind] *= seen_shares(candidates[kind])
    totals, groups, unknown = np.bincount(rows, odds, len(rated)), 2 * days + rated, np.ones(len(rated))
    for _ in range(3):  # only the tracklets that no orbit explains can be coincidences
        left = np.bincount(groups, unknown / (unknown + totals))
        unknown = ((left + 1.0) / (np.bincount(groups) + 1.0))[groups]
    return odds / (unknown + totals)[rows]
