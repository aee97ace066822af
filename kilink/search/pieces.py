"""Splits a short arc's uncertain orbit into pieces, each of which has a nearly fixed ellipse.

An arc leaves two things open: the speed along the line of sight, and then the range. The pieces lie on a grid
in those two directions of its error ellipsoid, and are weighted by how common such orbits are.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.evidence.expectation import density_at_offset
from kilink.fitting.arcs import ORBIT, Orbit
from kilink.orbits.vectors import Vector, vector_at
from kilink.parameters.links import (
    LIGHTEST_PIECE_A_TRACKLET,
    LIGHTEST_PIECE_AT_MOST,
    MOST_PIECES,
    PIECE_SIGMA,
    PIECE_SIGMA_RAD,
    PIECES_REACH_SIGMAS,
)
from kilink.search.equinoctial import (
    EQUINOCTIAL,
    LOG_LATUS,
    LONGITUDE,
    log_axis_of,
    mean_motion,
    write_equinoctial,
)

_SHAPE_AXES = (2, 3, LOG_LATUS)
_WORTH_CUTTING = 0.6  # a piece's share of the error, above which it would take too many to gain so little

_GRID = np.dtype(
    [
        ("elements", EQUINOCTIAL),
        ("directions", "f8", (2, 6)),  # unit vectors in the space of the orbit's offsets
        ("shrink", "f8", 2),  # a piece's share of the error in each direction
        ("steps", "i8", 2),  # pieces on either side of the middle one
        ("weights", "f8", MOST_PIECES),  # each piece's share of the probability
    ]
)
_Grid: TypeAlias = Record


class Pieces(NamedTuple):
    """Orbit k has those from starts[k] to starts[k + 1]."""

    orbits: np.ndarray
    log_shares: np.ndarray
    starts: np.ndarray


@inlined
def _along(direction: np.ndarray, offsets: np.ndarray, axis: int) -> float:
    total = 0.0
    for k in range(6):
        total += direction[k] * offsets[k, axis]
    return total


@kernel
def _set_direction(grid: _Grid, which: int) -> float:
    """Point along the gradient of the vaguest coordinate that is left. Gives the shape's error there."""
    offsets, first, longest = grid.elements.offsets, grid.directions[0], 0.0
    for axis in _SHAPE_AXES:
        shared, length = _along(first, offsets, axis) if which else 0.0, 0.0
        for k in range(6):
            length += (offsets[k, axis] - shared * first[k]) ** 2
        if length > longest:
            longest = length
            for k in range(6):
                grid.directions[which, k] = (offsets[k, axis] - shared * first[k]) / math.sqrt(length)
    variance = 0.0
    for axis in _SHAPE_AXES:
        variance += _along(grid.directions[which], offsets, axis) ** 2
    return math.sqrt(variance)


@kernel
def _lay_grid(grid: _Grid, orbit: Orbit, days: float) -> int:
    """Choose the pieces for predictions up to so many days away, and count them. Unbound orbits have none."""
    write_equinoctial(orbit, grid.elements)
    if math.isnan(grid.elements.values[LONGITUDE] + grid.elements.offsets[5, LOG_LATUS]):
        return 0
    turned = mean_motion(log_axis_of(grid.elements.values)) * days
    sigmas = _set_direction(grid, 0), _set_direction(grid, 1)
    size = max(
        min(PIECE_SIGMA, PIECE_SIGMA_RAD / (1.5 * turned + 1.0)),
        # The grid must fit in its room: a vaguer orbit gets coarser pieces.
        1.5
        * PIECES_REACH_SIGMAS
        * max(math.sqrt(sigmas[0] * sigmas[1] / MOST_PIECES), 2.0 * sigmas[0] / MOST_PIECES),
    )
    for k in range(2):
        shrink = grid.shrink[k] = size / sigmas[k] if size < _WORTH_CUTTING * sigmas[k] else 1.0
        grid.steps[k] = int(0.5 * PIECES_REACH_SIGMAS * math.sqrt(1.0 - shrink**2) / shrink)
    return min(MOST_PIECES, (2 * grid.steps[0] + 1) * (2 * grid.steps[1] + 1))


@inlined
def _centre(grid: _Grid, number: int) -> tuple[float, float]:
    """Of a piece, in σ along each direction."""
    row, column = divmod(number, 2 * grid.steps[1] + 1)
    return 2.0 * grid.shrink[0] * (row - grid.steps[0]), 2.0 * grid.shrink[1] * (column - grid.steps[1])


@kernel
def _cut(
    grid: _Grid, orbit: Orbit, centre: tuple[float, float], shrink: tuple[float, float], piece: Orbit
) -> None:
    """`piece` comes as a copy of the orbit."""
    for which in range(2):
        direction = grid.directions[which]
        for j in range(6):
            change = _along(direction, orbit.offsets, j)
            piece.state[j] += centre[which] * change
            for k in range(6):
                piece.offsets[k, j] -= (1.0 - shrink[which]) * direction[k] * change


@kernel
def _weigh_grid(grid: _Grid, orbit: Orbit, days: float) -> int:
    count, total = _lay_grid(grid, orbit, days), 0.0
    for number in range(count):
        centre, dr, dv, chi2 = _centre(grid, number), Vector(0.0, 0.0, 0.0), Vector(0.0, 0.0, 0.0), 0.0
        for which in range(2):
            if grid.steps[which]:
                chi2 += centre[which] ** 2 / (1.0 - grid.shrink[which] ** 2)
                for k in range(6):
                    dr += (centre[which] * grid.directions[which, k]) * vector_at(orbit.offsets[k])
                    dv += (centre[which] * grid.directions[which, k]) * vector_at(orbit.offsets[k], 3)
        grid.weights[number] = math.exp(-0.5 * chi2) * density_at_offset(orbit, dr, dv)
        total += grid.weights[number]
    for number in range(count):
        grid.weights[number] /= total
    return count


@kernel
def _cut_all(orbits: np.ndarray, grid: _Grid, days: float, lightest: float, pieces: Pieces) -> None:
    """With no room in `pieces`, it only counts."""
    for k in range(len(orbits)):
        slot, count, heaviest = pieces.starts[k], _weigh_grid(grid, orbits[k], days), 0.0
        for number in range(count):
            heaviest = max(heaviest, grid.weights[number])
        for number in range(count):
            if grid.weights[number] > lightest * heaviest:
                if len(pieces.orbits):
                    pieces.orbits[slot], pieces.log_shares[slot] = orbits[k], math.log(grid.weights[number])
                    shrink = grid.shrink[0], grid.shrink[1]
                    _cut(grid, orbits[k], _centre(grid, number), shrink, pieces.orbits[slot])
                slot += 1
        pieces.starts[k + 1] = slot


def _cut_into(pieces: Pieces, orbits: np.ndarray, days: float, tracklets: int) -> Pieces:
    lightest = min(LIGHTEST_PIECE_AT_MOST, LIGHTEST_PIECE_A_TRACKLET * tracklets)
    _cut_all(orbits, np.zeros(1, _GRID)[0], float(days), lightest, pieces)
    return pieces


def count_pieces(orbits: np.ndarray, days: float, tracklets: int) -> np.ndarray:
    """Into how many each ORBIT is split, to be sought among so many tracklets up to so many days away."""
    empty = Pieces(np.empty(0, ORBIT), np.empty(0), np.zeros(len(orbits) + 1, np.int64))
    return np.diff(_cut_into(empty, orbits, days, tracklets).starts)


def cut_pieces(orbits: np.ndarray, days: float, tracklets: int) -> Pieces:
    starts = np.append(0, np.cumsum(count_pieces(orbits, days, tracklets)))
    return _cut_into(
        Pieces(np.empty(starts[-1], ORBIT), np.empty(starts[-1]), starts), orbits, days, tracklets
    )


@kernel
def _narrow_all(orbits: np.ndarray, grid: _Grid, narrowed: np.ndarray) -> None:
    for k in range(len(orbits)):
        count = _weigh_grid(grid, orbits[k], 0.0)
        if count > 1:
            x = y = xx = yy = 0.0
            for number in range(count):
                (a, b), weight = _centre(grid, number), grid.weights[number]
                x, y, xx, yy = x + weight * a, y + weight * b, xx + weight * a * a, yy + weight * b * b
            shrink = math.sqrt(xx - x * x + grid.shrink[0] ** 2), math.sqrt(yy - y * y + grid.shrink[1] ** 2)
            _cut(grid, orbits[k], (x, y), shrink, narrowed[k])


def narrowed_to_population(orbits: np.ndarray) -> np.ndarray:
    """Each ORBIT with the mean and the spread of its weighted pieces. The fit's own prior is far wider."""
    narrowed = orbits.copy()
    _narrow_all(orbits, np.zeros(1, _GRID)[0], narrowed)
    return narrowed
