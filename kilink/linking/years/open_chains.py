"""Two edges that meet at a tracklet and agree closely, with no third edge to close the cycle.

Noise robs p9 of the true root for one pair in several, and a cycle needs three pairs.
"""

import math

import numpy as np

from kilink.compiling.kernels import allocating_kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.vectors import lengths
from kilink.parameters.links import APPARITION_DAYS, OPEN_CHAIN_CHI2, OPEN_CHAIN_SIGMAS


def _coordinates(edges: np.ndarray) -> np.ndarray:
    """In σ, for the first end of each EDGE and then for the second."""
    r, v = edges["state"][:, :3], edges["state"][:, 3:]
    momentum, nearness = np.cross(r, v), 1.0 / lengths(r)[:, None]
    size = lengths(momentum)[:, None]
    log_axis = -np.log(2.0 * nearness - lengths(v)[:, None] ** 2 / GM)
    parts = log_axis, np.hstack([momentum / size, np.log(size)]), np.cross(v, momentum) / GM - nearness * r
    orbits = np.hstack(
        [(part / sigma).astype(np.float32) for part, sigma in zip(parts, OPEN_CHAIN_SIGMAS, strict=False)]
    )
    return np.column_stack(
        [np.tile(orbits, (2, 1)), (edges["log_ranges"].T.ravel() / OPEN_CHAIN_SIGMAS[-1]).astype(np.float32)]
    )


@allocating_kernel
def _close_ends(rows: np.ndarray, far_mjd: np.ndarray, coordinates: np.ndarray) -> list[tuple[int, int]]:
    """The ends are in order of their rows, and then of their first coordinate."""
    found = []
    for one in range(len(rows)):
        for other in range(one + 1, len(rows)):
            if rows[other] != rows[one] or coordinates[other, 0] - coordinates[one, 0] > math.sqrt(
                OPEN_CHAIN_CHI2
            ):
                break
            chi2 = 0.0
            for k in range(coordinates.shape[1]):
                chi2 += (coordinates[other, k] - coordinates[one, k]) ** 2
            if chi2 < OPEN_CHAIN_CHI2 and abs(far_mjd[other] - far_mjd[one]) > APPARITION_DAYS:
                found.append((one, other))
    return found


def open_chains(edges: np.ndarray, mjd_tdb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three rows of each in order, and one of its edges."""
    near, far = np.append(edges["first"], edges["second"]), np.append(edges["second"], edges["first"])
    coordinates = _coordinates(edges)
    order = np.lexsort((coordinates[:, 0], near))
    close = _close_ends(near[order], mjd_tdb[far[order]], coordinates[order])
    one, other = order[np.array(close, np.int64).reshape(-1, 2).T]
    return np.sort(np.column_stack([near[one], far[one], far[other]]), axis=1), one % max(1, len(edges))
