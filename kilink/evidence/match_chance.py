"""Weighs tracklets against the predictions of catalogued orbits, and gives each match its chance."""

import math
from typing import TypeAlias

import numpy as np

from kilink.astrometry.orbit_lines import Entry
from kilink.compiling.kernels import Record, kernel
from kilink.evidence.arc_odds import Evidence, match_log_odds
from kilink.evidence.catalogue_errors import (
    add_fit_errors,
    is_active,
    launch_entry,
    put_shape_errors,
    shape_blunder,
    sky_errors,
)
from kilink.fitting.admissible import has_rate
from kilink.fitting.arc_fit import compare, unmodelled_variance
from kilink.fitting.arcs import ORBIT
from kilink.fitting.least_squares import accumulate, clear, eliminate
from kilink.orbits.appearance import Appearance, appearance, dimming
from kilink.orbits.attributable import Attributable, sighting_of
from kilink.orbits.integrator import PATH, integrate
from kilink.orbits.vectors import norm
from kilink.parameters.evidence import REDETECTION
from kilink.parameters.identify import (
    BLUNDER_SCALE,
    BLUNDER_SHARE,
    CLOCK_DAYS,
    CORE_CHI2,
    CROWDED_CORE,
    FRAME_RAD,
    LEAST_LOG_RATIO,
    OUT_OF_PLANE_SHARE,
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
    ]
)
Candidate: TypeAlias = Record
_SCRATCH = np.dtype(
    [
        ("path", PATH),
        ("tonight", PATH),
        ("orbit", ORBIT),
        ("equations", "f8", (4, 7)),
        ("normal", "f8", (7, 7)),
    ]
)
_Scratch: TypeAlias = Record


@kernel
def _misfit(
    entry: Entry, attributable: Attributable, look: Appearance, shape: float, work: _Scratch
) -> tuple[float, float]:
    """χ², and ln √det(2πC), under the errors of both. A line's shape is further wrong by the share given."""
    work.tonight, slack, rate_slack = work.path, 0.0, 0.0
    if entry.fit < 0:
        slack, rate_slack = sky_errors(look, work.path)  # of its rounding, which is small enough to be round
        error_au, error_au_day = add_fit_errors(work.tonight, entry, 0.0)
        error_au_day = math.hypot(error_au_day, shape * norm(look.v))
        put_shape_errors(work.tonight, math.hypot(error_au, shape * norm(look.r)), error_au_day)
        rate_slack += OUT_OF_PLANE_SHARE * error_au_day / look.rho
    sigma, rate_sigma = sky_errors(look, work.tonight)  # a long error ellipse is curved
    variance = slack**2 + sigma**4 + FRAME_RAD**2 + (CLOCK_DAYS * norm(look.e_dot)) ** 2
    slack = math.sqrt(variance + unmodelled_variance(work.orbit, attributable.mjd_tdb, look.rho))
    log_noise = compare(work.tonight, attributable, slack, rate_slack + sigma * rate_sigma, work.equations)[1]
    clear(work.normal)
    for k in range(6):
        work.normal[k, k] = 1.0
    for k in range(4):
        accumulate(work.normal, work.equations[k])
    log_noise += eliminate(work.normal, 6)
    return work.normal[6, 6], log_noise


@kernel
def _weigh(evidence: Evidence, entry: Entry, work: _Scratch, candidate: Candidate) -> None:
    attributable, orbit = evidence.fitter.attributables[candidate.row], work.orbit
    seen, rated = sighting_of(attributable), has_rate(attributable)
    orbit.epoch_mjd_tdb, orbit.absolute_magnitude = entry.epoch_mjd_tdb, entry.absolute_magnitude
    orbit.active = is_active(entry)
    orbit.magnitudes = not orbit.active  # a comet's brightness cannot be foretold
    integrate(work.path, seen.t, evidence.fitter.perturbers)
    look = appearance(work.path, seen.t, seen.q, seen.q_dot)
    chi2, log_noise = _misfit(entry, attributable, look, 0.0, work)
    wide_chi2, wide_noise = _misfit(entry, attributable, look, shape_blunder(entry) / BLUNDER_SCALE, work)
    wide_chi2 /= BLUNDER_SCALE**2
    magnitude = attributable.magnitude - dimming(look.r, look.rho * look.e)
    wide_noise += (4.0 if rated else 2.0) * math.log(BLUNDER_SCALE)
    usual = match_log_odds(evidence, orbit, candidate.row, chi2, log_noise, magnitude)
    blunder = match_log_odds(evidence, orbit, candidate.row, wide_chi2, wide_noise, magnitude)
    odds = (1.0 - BLUNDER_SHARE) * math.exp(usual) + BLUNDER_SHARE * math.exp(blunder)
    candidate.log_ratio = math.log(odds / REDETECTION) if wide_chi2 < WORST_TRACKLET_CHI2 else -math.inf
    volume = math.exp(log_noise) * (CORE_CHI2**2 / 8.0 if rated else CORE_CHI2 / 2.0)
    candidate.chi2, candidate.coincidences = chi2, volume * evidence.background[candidate.row].density
    candidate.separation_rad = norm(look.e - seen.e)


@kernel
def _weigh_all(
    evidence: Evidence,
    entries: np.ndarray,
    offsets: np.ndarray,
    legs: np.ndarray,
    work: _Scratch,
    candidates: np.ndarray,
) -> None:
    for k in range(len(candidates)):
        if k == 0 or legs[k] != legs[k - 1]:
            launch_entry(work.path, entries[candidates[k].entry], offsets)
        _weigh(evidence, entries[candidates[k].entry], work, candidates[k])


def weigh_hits(evidence: Evidence, entries: np.ndarray, offsets: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """A CANDIDATE for each pair of an entry and a tracklet that could bear on a match."""
    days = evidence.fitter.attributables["mjd_tdb"][hits[:, 1]] - entries["epoch_mjd_tdb"][hits[:, 0]]
    legs, candidates = 2 * hits[:, 0] + (days > 0.0), np.zeros(len(hits), CANDIDATE)
    order = np.lexsort((np.abs(days), legs))  # outward from each epoch
    candidates["entry"], candidates["row"] = hits[order].T
    _weigh_all(evidence, entries, offsets, legs[order], np.zeros(1, _SCRATCH)[0], candidates)
    return candidates[(candidates["log_ratio"] > LEAST_LOG_RATIO) | _are_telling(candidates)]


def _are_telling(candidates: np.ndarray) -> np.ndarray:
    return (candidates["chi2"] < CORE_CHI2) & (candidates["coincidences"] < CROWDED_CORE)


def seen_share(candidates: np.ndarray) -> float:
    """How often a prediction that the night covers comes true: mostly in a survey, seldom in the ITF.

    True matches crowd to the middle of their error ellipsoids, and coincidences fill them evenly.
    """
    telling = candidates[_are_telling(candidates)]
    ratios, coincidences = np.exp(telling["log_ratio"].astype(float)), telling["coincidences"].astype(float)
    shares = np.logspace(-SEEN_SHARE_DECADES, 0.0, round(8 * SEEN_SHARE_DECADES) + 1)
    logs = np.array([np.log((1.0 + share * ratios) / (1.0 + share / coincidences)).sum() for share in shares])
    return float(np.average(shares, weights=np.exp(logs - logs.max())))


def match_probabilities(candidates: np.ndarray, rated: np.ndarray, days: np.ndarray) -> np.ndarray:
    """That each candidate is right. `rated` and `days` tell the kind and the day of every tracklet."""
    rows, odds = candidates["row"], np.exp(candidates["log_ratio"].astype(float))
    for kind in (rated[rows], ~rated[rows]):
        odds[kind] *= seen_share(candidates[kind])
    totals, groups, unknown = np.bincount(rows, odds, len(rated)), 2 * days + rated, np.ones(len(rated))
    for _ in range(3):  # only the tracklets that no orbit explains can be coincidences
        left = np.bincount(groups, unknown / (unknown + totals))
        unknown = ((left + 1.0) / (np.bincount(groups) + 1.0))[groups]
    return odds / (unknown + totals)[rows]
