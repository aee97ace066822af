"""Splits a short arc's uncertain orbit into pieces, each narrow enough to predict linearly for years.

An arc leaves two things open: its energy, whose error grows along the orbit without end, and then its
eccentricity. The pieces lie on a grid in those two directions of its error ellipsoid.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.fitting.arcs import Orbit
from kilink.parameters.links import PIECE_SIGMA_RAD, PIECES_REACH_SIGMAS
from kilink.search.equinoctial import EQUINOCTIAL, LOG_AXIS, mean_motion, write_equinoctial

GRID = np.dtype(
    [
        ("elements", EQUINOCTIAL),
        ("directions", "f8", (2, 6)),  # unit vectors in the space of the orbit's offsets
        ("sigmas", "f8", 2),  # of ln a, and of the eccentricity at fixed a
        ("shrink", "f8", 2),  # a piece's share of the error in each direction
        ("steps", "i8", 2),  # pieces on either side of the middle one
    ]
)
PieceGrid: TypeAlias = Record


@inlined
def _along(direction: np.ndarray, offsets: np.ndarray, axis: int) -> float:
    total = 0.0
    for k in range(6):
        total += direction[k] * offsets[k, axis]
    return total


@kernel
def _set_direction(grid: PieceGrid, which: int, axis: int, apart_from_first: bool) -> float:
    """Point along the gradient of one coordinate. Gives that coordinate's error there."""
    offsets, direction, length = grid.elements.offsets, grid.directions[which], 0.0
    shared = _along(grid.directions[0], offsets, axis) if apart_from_first else 0.0
    for k in range(6):
        direction[k] = offsets[k, axis] - shared * grid.directions[0, k]
        length += direction[k] ** 2
    for k in range(6):
        direction[k] /= math.sqrt(length)
    return math.sqrt(length)


@kernel
def orient_grid(grid: PieceGrid, orbit: Orbit) -> bool:
    """False for an unbound orbit."""
    write_equinoctial(orbit, grid.elements)
    if math.isnan(grid.elements.values[LOG_AXIS] + grid.elements.offsets[5, LOG_AXIS]):
        return False
    for k in range(6):
        grid.directions[0, k] = 0.0
    grid.sigmas[0] = _set_direction(grid, 0, LOG_AXIS, False)
    one, other = _set_direction(grid, 1, 2, True), _set_direction(grid, 1, 3, True)
    if one > other:
        _set_direction(grid, 1, 2, True)
    grid.sigmas[1] = math.hypot(one, other)
    return math.isfinite(grid.sigmas[0] + grid.sigmas[1])


@kernel
def space_grid(grid: PieceGrid, days: float) -> int:
    """Choose the pieces for predictions so many days away, and count them."""
    turned = mean_motion(grid.elements.values[LOG_AXIS]) * days
    # An error in e moves a body up to 2e along its orbit; it takes half a revolution to do so.
    spreads = 1.5 * turned * grid.sigmas[0], 2.0 * min(1.0, turned) * grid.sigmas[1]
    for k in range(2):
        grid.shrink[k] = min(1.0, PIECE_SIGMA_RAD / spreads[k])
        grid.steps[k] = (
            int(min(1e4, 0.5 * PIECES_REACH_SIGMAS / grid.shrink[k])) if grid.shrink[k] < 1.0 else 0
        )
    return (2 * grid.steps[0] + 1) * (2 * grid.steps[1] + 1)


@kernel
def cut_piece(grid: PieceGrid, orbit: Orbit, number: int, piece: Orbit) -> float:
    """Set the state and offsets of `piece`. Gives ln of its share of the orbit's probability, or −∞."""
    for j in range(6):
        piece.state[j] = orbit.state[j]
        for k in range(6):
            piece.offsets[k, j] = orbit.offsets[k, j]
    log_share, distance_squared = 0.0, 0.0
    for which, place in enumerate(divmod(number, 2 * grid.steps[1] + 1)):
        if grid.steps[which] == 0:
            continue
        direction, shrink = grid.directions[which], grid.shrink[which]
        sigmas = 2.0 * shrink * (place - grid.steps[which])
        log_share += math.log(2.0 * shrink / math.sqrt(2.0 * math.pi)) - 0.5 * sigmas**2
        distance_squared += sigmas**2
        for j in range(6):
            change = _along(direction, orbit.offsets, j)
            piece.state[j] += sigmas * change
            for k in range(6):
                piece.offsets[k, j] -= (1.0 - shrink) * direction[k] * change
    return log_share if distance_squared <= 1.2 * PIECES_REACH_SIGMAS**2 else -math.inf
