"""Nights: a station's own, numbered by the MJD of the morning that ends it, and the days of all stations."""

import math

import numpy as np

from kilink.astrometry.detections import EARTH_FIXED, Extra, run_starts
from kilink.compiling.kernels import inlined
from kilink.constants import TWO_PI
from kilink.parameters.astrometry import DAY_START_UT_DAYS, SAME_NIGHT_DAYS


@inlined
def local_night(mjd_utc: float, longitude_turns: float, extra: Extra) -> int:
    """It changes at local mean noon. A roving observer's longitude is that of the observation."""
    if extra.frame == EARTH_FIXED:
        longitude_turns = math.atan2(extra.position_au[1], extra.position_au[0]) / TWO_PI
    return math.floor(mjd_utc + longitude_turns + 0.5)


def spacecraft_nights(identities: np.ndarray, mjd_utc: np.ndarray) -> np.ndarray:
    """A spacecraft has no noon: its tracklets end at pauses, and long runs are cut into parts of 1-2 days."""
    order = np.lexsort((mjd_utc, identities))
    times = mjd_utc[order]
    starts = run_starts(identities[order])
    starts[1:] |= np.diff(times) > SAME_NIGHT_DAYS
    run = np.cumsum(starts) - 1
    first, last = times[starts][run], times[np.roll(starts, -1)][run]
    parts = np.maximum(1.0, np.floor(last - first))
    length = (last - first) / parts
    part = np.minimum(np.floor((times - first) / np.maximum(length, 1.0)), parts - 1.0)
    nights = np.empty(len(times), np.int64)
    nights[order] = np.floor(first + (part + 0.5) * length + 0.5)
    return nights


def day_starts(mjd: np.ndarray) -> np.ndarray:
    """Where each day begins in sorted times, and their count."""
    return np.append(np.flatnonzero(np.diff(np.floor(mjd - DAY_START_UT_DAYS), prepend=np.nan)), len(mjd))


def partners_in_reach(mjd: np.ndarray, gap_days: float) -> np.ndarray:
    """How many later tracklets each has within the gap."""
    return np.searchsorted(mjd, mjd + gap_days, "right") - np.arange(1, len(mjd) + 1)


def nights_in_reach(mjd: np.ndarray, epochs: np.ndarray, gap_days: float) -> np.ndarray:
    """How many of the days of the sorted times `mjd` are within the gap of each epoch."""
    nights = mjd[day_starts(mjd)[:-1]]
    return np.searchsorted(nights, epochs + gap_days) - np.searchsorted(nights, epochs - gap_days)
