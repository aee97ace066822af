"""How likely a body is to be reported on just the nights of an arc. `redetection` measures the model.

On a night that covers its place, a body is reported with a probability p. An arc that holds the night,
against one that does not, has the odds p / (1 − p).
"""

import math

import numpy as np

from kilink.compiling.kernels import inlined, kernel
from kilink.evidence.background import Background
from kilink.fitting.admissible import has_rate
from kilink.fitting.arcs import Arc, Fitter, count_apparitions, count_nights, count_rates, time_of
from kilink.orbits.attributable import Attributable
from kilink.orbits.vectors import norm, vector_at
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.evidence import BAND_STARTS_DAYS, DISTANT_RAD_DAY, REDETECTION, RETURNS_ASSUMED
from kilink.parameters.links import APPARITION_DAYS

STEP_STARTS_DAYS = (0.0, SAME_NIGHT_DAYS, *BAND_STARTS_DAYS[1:])
KINDS = 3  # of apparition: seen once, twice, and more often
OCTAVES = 64  # of the background
CLASSES = 3 * OCTAVES

# Natural logarithms of the odds of a report, and of factors on them.
SHARES = np.dtype(
    [
        ("steps", "f8", len(STEP_STARTS_DAYS)),  # by the gap since the body's last tracklet
        ("seen", "f8", KINDS),  # a factor on those, by its tracklets so far: a body seen often is easy to see
        ("classes", "f8", CLASSES),  # in another apparition, if each body returned once, by `class_of`
        ("returns", "f8", 3),  # a factor for a second apparition, a third, and each further one
        ("returners", "f8", KINDS),  # a factor for each apparition of a body that has several, by its nights
        ("returning", "f8", CLASSES),  # and another, by the class of its first tracklet
        ("singles", "f8", 2),  # a factor for a body made of single detections, with no tracklet or with one
    ]
)


def assumed_shares(nights: float = 1.0) -> np.ndarray:
    """What a search starts from, with so many nights in reach."""
    shares = np.zeros(1, SHARES)
    shares["steps"], shares["classes"] = np.log([REDETECTION, min(REDETECTION, RETURNS_ASSUMED / nights)])
    return shares


@kernel
def class_of(attributable: Attributable, background: Background) -> int:
    """Single detections, slow tracklets and the rest, each by the octave of its background."""
    motion = has_rate(attributable) * (1 + (norm(vector_at(attributable.rate_rad_day)) > DISTANT_RAD_DAY))
    return OCTAVES * motion + int(
        max(0.0, min(OCTAVES - 1.0, 8.0 + math.log(background.density) / math.log(2.0)))
    )


@inlined
def step_band(gap_days: float) -> int:
    band = 0
    for start in STEP_STARTS_DAYS[1:]:
        band += gap_days >= start
    return band


@kernel
def anchoring_position(attributables: np.ndarray, rows: np.ndarray) -> int:
    """That of the first tracklet with a rate, in the apparition that has most of them. With none, 0."""
    best, most, first, rated = 0, 0, 0, 0
    for k in range(len(rows)):
        if k and attributables[rows[k]].mjd_tdb - attributables[rows[k - 1]].mjd_tdb > APPARITION_DAYS:
            rated = 0
        if has_rate(attributables[rows[k]]):
            first, rated = first if rated else k, rated + 1
        if rated > most:
            best, most = first, rated
    return best


@kernel
def log_prior(
    shares: np.ndarray, attributables: np.ndarray, background: np.ndarray, rows: np.ndarray
) -> float:
    """The odds of an arc's reports, over the background of each tracklet.

    The anchoring apparition is given, so any constant will do for it.
    """
    model, anchor = shares[0], anchoring_position(attributables, rows)
    total, returners, returns, start, nights = math.log(REDETECTION), 0.0, 0, 0, 1
    total += 0.0 if has_rate(attributables[rows[anchor]]) else model.singles[0]
    for k in range(1, len(rows) + 1):
        total -= math.log(background[rows[k - 1]].density)
        gap_days = math.inf
        if k < len(rows):
            gap_days = attributables[rows[k]].mjd_tdb - attributables[rows[k - 1]].mjd_tdb
        if gap_days <= APPARITION_DAYS:
            total += model.steps[step_band(gap_days)] + model.seen[min(KINDS, k - start) - 1]
            nights = min(KINDS, nights + (gap_days > SAME_NIGHT_DAYS))
            continue
        own = class_of(attributables[rows[start]], background[rows[start]])
        returners += model.returning[own]
        if not start <= anchor < k:
            total, returns = total + model.classes[own] + model.returns[min(2, returns)], returns + 1
        elif k - start > 1 and count_rates(attributables, rows[start:k]) == 1:
            total += model.singles[1]
        returners, start, nights = returners + model.returners[nights - 1], k, 1
    return total + returners if returns else total


@kernel
def log_share_at(shares: np.ndarray, fitter: Fitter, background: np.ndarray, arc: Arc, row: int) -> float:
    """About the ln odds of one more report, in this tracklet."""
    gap_days, seen = math.inf, fitter.attributables[row]
    for position in range(arc.size):
        gap_days = min(gap_days, abs(time_of(fitter, arc, position) - seen.mjd_tdb))
    if gap_days <= APPARITION_DAYS:
        return shares[0].steps[step_band(gap_days)] + shares[0].seen[min(KINDS, arc.size) - 1]
    model, own, apparitions = shares[0], class_of(seen, background[row]), count_apparitions(fitter, arc)
    lone = (
        model.classes[own]
        + model.returners[0]
        + model.returning[own]
        + model.returns[min(2, apparitions - 1)]
    )
    if apparitions > 1:
        return lone
    first = class_of(fitter.attributables[arc.rows[0]], background[arc.rows[0]])
    return lone + model.returners[min(KINDS, count_nights(fitter, arc)) - 1] + model.returning[first]
