"""Finds the tracklets that a known object already holds, and to which its orbit is therefore fitted."""

import numpy as np

from kilink.astrometry.near_duplicates import NEAR_DAYS, NEAR_RAD
from kilink.astrometry.table import Tracklets
from kilink.progress import Progress
from kilink.text import counted, first_names


def _scaled(observations: np.ndarray) -> np.ndarray:
    return np.column_stack([observations["mjd_utc"] / NEAR_DAYS, observations["direction"] / NEAR_RAD])


def copies_of(known: Tracklets, tracklets: Tracklets, progress: Progress) -> np.ndarray:
    """A mask of the tracklets with an observation that is among the known ones too. The user is told."""
    from scipy.spatial import cKDTree  # slow to import

    times, mjd = np.sort(known.observations["mjd_utc"]), tracklets.observations["mjd_utc"]
    timely = np.flatnonzero(times.searchsorted(mjd - NEAR_DAYS) < times.searchsorted(mjd + NEAR_DAYS))
    tree, copies = cKDTree(_scaled(known.observations)), np.zeros(len(tracklets), bool)
    distances = tree.query(_scaled(tracklets.observations.take(timely)), distance_upper_bound=1.0)[0]
    copies[tracklets.offsets.searchsorted(timely[distances < 1.0], "right") - 1] = True
    if len(names := tracklets.names[copies & ~tracklets.spare]):
        listed = first_names(map(bytes.decode, names))
        progress.note(
            f"{counted(len(names), 'tracklet')} not matched, being among the known observations: {listed}"
        )
    return copies
