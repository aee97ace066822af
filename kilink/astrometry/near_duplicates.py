"""Finds the observations that the MPC would take for second reports of one another."""

import numpy as np

from kilink.constants import ARCSEC_RAD, SECONDS_PER_DAY

NEAR_DAYS, NEAR_RAD = 2.0 / SECONDS_PER_DAY, 2.0 * ARCSEC_RAD  # the MPC's figures
_AXIS = np.array([0.48, 0.6, 0.64])  # oblique, so that a row of equal declinations is spread along it
_STRIPS = 1 << 18  # more than there are across the sky, each NEAR_RAD wide
_OBSERVATIONS_A_BLOCK = 200_000


def near_duplicates(observations: np.ndarray) -> np.ndarray:
    """True for each OBSERVATION that has another within NEAR_DAYS and NEAR_RAD."""
    mjd, directions = observations["mjd_utc"], observations["direction"]
    cells = np.floor(mjd / NEAR_DAYS).astype(np.int64) * _STRIPS
    cells += np.floor(directions @ _AXIS / NEAR_RAD).astype(np.int64)
    order = np.argsort(cells)
    cells.sort()
    found = np.zeros(len(cells), bool)
    for start in range(0, len(cells), _OBSERVATIONS_A_BLOCK):
        block = slice(start, start + _OBSERVATIONS_A_BLOCK)
        for shift in (0, -_STRIPS, _STRIPS):
            own, wanted = order[block], cells[block] + shift
            at, stop = cells.searchsorted(wanted - 1), cells.searchsorted(wanted + 1, "right")
            # Each stops at its first match, so a pile of copies costs no more than their number.
            while (open_ := (at < stop) & ~found[own]).any():
                own, at, stop = own[open_], at[open_], stop[open_]
                a, b = own[own != order[at]], order[at][own != order[at]]
                apart_rad = np.linalg.norm(directions[a] - directions[b], axis=1)
                found[a] = (np.abs(mjd[a] - mjd[b]) < NEAR_DAYS) & (apart_rad < NEAR_RAD)
                at += 1
    return found
