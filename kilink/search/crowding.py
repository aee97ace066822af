"""Finds crowds that no population of real bodies makes: stars, defects and copies.

In such a crowd nearly every pair fits an orbit, so a search would take the square of its number.
"""

import math

import numpy as np

from kilink.astrometry.table import Tracklets
from kilink.errors import KilinkError
from kilink.orbits.vectors import lengths
from kilink.parameters.astrometry import (
    CROWD_LIMITS,
    DAY_START_UT_DAYS,
    STATIONARY_RAD_DAY,
    STATIONARY_SIGMAS,
)
from kilink.progress import Progress
from kilink.text import printable

_SHIFTS = (0.0, 0.25, 0.5, 0.75)  # of the grid, diagonally: one of four leaves a tight pile in one cell
_SCRAMBLERS = np.array([math.isqrt(prime << 126) % (1 << 63) for prime in (2, 3, 5, 7)])  # keys wrap around
_BUCKET_BITS = 20


def are_crowded(attributables: np.ndarray) -> np.ndarray:
    """True for each that is beyond one of the CROWD_LIMITS."""
    variances = attributables["rate_cov_rad2_day2"][:, 0] + attributables["rate_cov_rad2_day2"][:, 2]
    has_rate = np.isfinite(variances)
    slowest = np.minimum(STATIONARY_RAD_DAY, STATIONARY_SIGMAS * np.sqrt(variances / 2.0))
    is_stationary = has_rate & (lengths(attributables["rate_rad_day"]) < slowest)
    crowded = np.zeros(len(attributables), bool)
    for only_stationary, cell_rad, days, most in CROWD_LIMITS:
        rows = np.flatnonzero((is_stationary if only_stationary else has_rate) & ~crowded)
        if len(rows) > most:
            periods = np.floor((attributables["mjd_tdb"][rows] - DAY_START_UT_DAYS) / days).astype(np.int64)
            places = attributables["direction"][rows] / cell_rad
            for shift in _SHIFTS:
                crowded[rows[_in_full_cells(periods, np.floor(places + shift).astype(np.int64), most)]] = True
    return crowded


def _in_full_cells(periods: np.ndarray, cells: np.ndarray, most: int) -> np.ndarray:
    """Positions of those that share period and cell with too many. Buckets spare nearly all the sorting."""
    keys = periods * _SCRAMBLERS[0] + cells @ _SCRAMBLERS[1:]
    buckets = (keys.view(np.uint64) >> np.uint64(64 - _BUCKET_BITS)).view(np.int64)
    suspects = np.flatnonzero(np.bincount(buckets)[buckets] > most)
    _, which, counts = np.unique(keys[suspects], return_inverse=True, return_counts=True)
    return suspects[counts[which] > most]


def left_out_as_crowded(tracklets: Tracklets, progress: Progress) -> np.ndarray:
    """The mask of `are_crowded`, of which the user is told. Raises KilinkError if nothing else is left."""
    progress.begin("looking for crowds", None, "tracklets")
    crowded = are_crowded(tracklets.attributables)
    if crowded.any():
        if crowded.all():
            raise KilinkError(_description(tracklets, crowded))
        progress.note(_description(tracklets, crowded))
    return crowded


def _description(tracklets: Tracklets, crowded: np.ndarray) -> str:
    row = crowded.argmax()
    x, y, z = tracklets.attributables["direction"][row]
    ra_deg, dec_deg = math.degrees(math.atan2(y, x)) % 360.0, math.degrees(math.atan2(z, math.hypot(x, y)))
    return (
        f"not searched, for being piled on one spot or stationary in a dense field: {crowded.sum():,} of "
        f"{len(tracklets):,} tracklets, such as {printable(tracklets.names[row].decode())} at RA "
        f"{ra_deg:.3f}, Dec {dec_deg:+.3f}. No real bodies are so crowded; remove stars, defects and copies"
    )
