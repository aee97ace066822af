"""The night that an observation belongs to, numbered by the MJD of the morning on which it ends."""

import math
from typing import Any

import numpy as np

from kilink.astrometry.detections import EARTH_FIXED, run_starts
from kilink.compiling.kernels import inlined
from kilink.orbits.constants import TWO_PI

_PAUSE_DAY = 0.5


@inlined
def local_night(mjd_utc: float, longitude_turns: float, extra: Any) -> int:
    """It changes at local mean noon. A roving observer's longitude is that of the observation."""
    if extra.frame == EARTH_FIXED:
        longitude_turns = math.atan2(extra.position_au[1], extra.position_au[0]) / TWO_PI
    return math.floor(mjd_utc + longitude_turns + 0.5)


def spacecraft_nights(identities: np.ndarray, mjd_utc: np.ndarray) -> np.ndarray:
    """A spacecraft has no noon: its tracklets end at pauses, and long runs are cut into parts of 1-2 days."""
    order = np.lexsort((mjd_utc, identities))
    times = mjd_utc[order]
    starts = run_starts(identities[order])
    starts[1:] |= np.diff(times) > _PAUSE_DAY
    run = np.cumsum(starts) - 1
    first, last = times[starts][run], times[np.roll(starts, -1)][run]
    parts = np.maximum(1.0, np.floor(last - first))
    length = (last - first) / parts
    part = np.minimum(np.floor((times - first) / np.maximum(length, 1.0)), parts - 1.0)
    nights = np.empty(len(times), np.int64)
    nights[order] = np.floor(first + (part + 0.5) * length + 0.5)
    return nights
