"""The measure of coincidence: how crowded a tracklet's position, rate and brightness are."""

import math
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import Record, inlined, kernel
from kilink.fitting.admissible import has_rate
from kilink.fitting.arcs import Arc
from kilink.orbits.attributable import have_rates
from kilink.orbits.vectors import dot, vector_at
from kilink.parameters.evidence import MAGNITUDE_SIGMA, NEIGHBOURS, RATE_NEIGHBOURS, WRONG_MAGNITUDES

BACKGROUND = np.dtype(
    [
        ("density", "f4"),  # unrelated tracklets of that night per steradian and, with a rate, (rad/day)²
        ("magnitude_density", "f4"),  # per magnitude, at this tracklet's brightness; NaN with none
        # The exposures that a formed tracklet spans. No other tracklet of these can be the same body.
        ("first_exposure", "f4"),
        ("stop_exposure", "f4"),
    ]
)
Background: TypeAlias = Record


@inlined
def _normal(offset: float, variance: float) -> float:
    return math.exp(-0.5 * offset * offset / variance) / math.sqrt(2.0 * math.pi * variance)


@inlined
def brightness_odds(surprise: float, predictors: int, background: Background) -> float:
    """Same body against unrelated, for a magnitude `surprise` off the mean of `predictors` others."""
    if math.isnan(surprise):
        return 1.0
    same = _normal(surprise, MAGNITUDE_SIGMA**2 * (1.0 + 1.0 / predictors))
    return WRONG_MAGNITUDES + (1.0 - WRONG_MAGNITUDES) * same / background.magnitude_density


@inlined
def is_seen_already(background: np.ndarray, arc: Arc, row: int) -> bool:
    """Whether the arc has the body in this tracklet's exposures, perhaps by the same detections."""
    own = background[row]
    if own.first_exposure < own.stop_exposure:
        for member in arc.rows[: arc.size]:
            other = background[member]
            if own.first_exposure < other.stop_exposure and other.first_exposure < own.stop_exposure:
                return True
    return False


@kernel
def _rate_density(night: np.ndarray, row: int, neighbours: np.ndarray, nearest: np.ndarray) -> float:
    """Neighbours per (rad/day)² at this rate, from the distance to the fourth most alike."""
    rate, cov = vector_at(night[row].rate_rad_day), night[row].rate_cov_rad2_day2
    # With few neighbours, rates are taken to spread as far as a main-belt asteroid's, or twice this one.
    for k in range(RATE_NEIGHBOURS):
        nearest[k] = max(0.005**2, 4.0 * dot(rate, rate))
    for other in neighbours:
        if other != row:
            difference = vector_at(night[other].rate_rad_day) - rate
            squared = dot(difference, difference)
            for k in range(RATE_NEIGHBOURS):
                nearest[k], squared = min(nearest[k], squared), max(nearest[k], squared)
    return (RATE_NEIGHBOURS - 1.0) / (math.pi * (nearest[RATE_NEIGHBOURS - 1] + cov[0] + cov[2]))


@kernel
def _magnitude_density(night: np.ndarray, row: int, neighbours: np.ndarray) -> float:
    """A kernel estimate that counts the tracklet itself, so that it is never zero."""
    total, count = 0.0, 0
    for other in neighbours:
        offset = night[other].magnitude - night[row].magnitude
        if not math.isnan(offset):
            total, count = total + _normal(offset, 0.3**2), count + 1
    return total / count if count > 0 else math.nan


@kernel
def _measure(
    night: np.ndarray, neighbours: np.ndarray, areas: np.ndarray, nearest: np.ndarray, background: np.ndarray
) -> None:
    for row in range(len(night)):
        count = max(1.0, len(neighbours[row]) - 1.0)
        alike = _rate_density(night, row, neighbours[row], nearest) if has_rate(night[row]) else count
        background[row].density = alike / areas[row]
        background[row].magnitude_density = _magnitude_density(night, row, neighbours[row])


def background_of(attributables: np.ndarray) -> np.ndarray:
    """Tracklets with a rate are coincidences among themselves, and so are single detections."""
    background, rated = np.zeros(len(attributables), BACKGROUND), have_rates(attributables)
    for kind in (rated, ~rated):
        background[kind] = _background_among(attributables[kind])
    return background


def _background_among(attributables: np.ndarray) -> np.ndarray:
    from scipy.spatial import cKDTree  # slow to import, and `kilink pair` has no field to measure

    background = np.zeros(len(attributables), BACKGROUND)
    for start, stop in pairwise(day_starts(attributables["mjd_tdb"])):
        night = attributables[start:stop]
        ranks = range(1, min(NEIGHBOURS + 1, len(night)) + 1)
        chords, neighbours = cKDTree(night["direction"]).query(night["direction"], k=ranks)
        # A handful of tracklets says little about the area searched: take at least a square degree.
        least_area = math.radians(1.0 if len(night) <= NEIGHBOURS else 0.01) ** 2
        areas = np.maximum(math.pi * chords[:, -1] ** 2, least_area)
        _measure(night, neighbours, areas, np.empty(RATE_NEIGHBOURS), background[start:stop])
    return background
