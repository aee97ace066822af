"""Finds the detections of stars, galaxies and defects: those at one place on several nights."""

import numpy as np

from kilink.astrometry.detections import run_starts
from kilink.constants import ARCSEC_RAD
from kilink.parameters.astrometry import SAME_NIGHT_DAYS
from kilink.parameters.detections import SAME_PLACE_SIGMAS, STATIONARY_DETECTIONS, WIDEST_PLACE_ARCSEC

_NEAREST = 12  # a night leaves a few cells at a star's place, so these reach another night


def are_stationary(spots: np.ndarray) -> np.ndarray:
    """A mask of SPOT records. One night cannot tell a star from a distant body."""
    from scipy.spatial import cKDTree  # slow to import

    radii = np.minimum(
        SAME_PLACE_SIGMAS * np.sqrt(2.0 * spots["variance_rad2"]), WIDEST_PLACE_ARCSEC * ARCSEC_RAD
    )
    # One detection stands for all of its night and cell, or a deep stack would fill each list of neighbours.
    cells = np.floor(spots["direction"] / np.median(radii)).astype(np.int64)
    order = np.lexsort((*cells.T, spots["night"]))
    is_first = run_starts(spots["night"][order], *cells[order].T)
    firsts, counts = order[is_first], np.diff(np.append(np.flatnonzero(is_first), len(spots)))
    directions, mjd, radii = spots["direction"][firsts], spots["mjd_utc"][firsts], radii[firsts]
    tree = cKDTree(directions, balanced_tree=False)
    suspects = np.flatnonzero(tree.query(directions, [2], distance_upper_bound=radii.max())[0][:, 0] < radii)
    chords, others = tree.query(directions[suspects], _NEAREST, distance_upper_bound=radii.max())
    near, others = chords < radii[suspects, None], np.minimum(others, len(firsts) - 1)
    returns = (near & (np.abs(mjd[others] - mjd[suspects, None]) > SAME_NIGHT_DAYS)).any(axis=1)
    stays, stationary = np.zeros(len(firsts), bool), np.zeros(len(spots), bool)
    stays[suspects] = returns & ((near * counts[others]).sum(axis=1) >= STATIONARY_DETECTIONS)
    stationary[order] = np.repeat(stays, counts)
    return stationary
