"""A pair's orbits as a surface with two coordinates: its manifold of variations.

Two nights fix the place and rate on the sky. The state is linear in the rest: the range and its rate.
"""

import math
from typing import TypeAlias

import numpy as np

from kilink.compiling.kernels import Record, inlined, kernel
from kilink.evidence.expectation import density_at_offset
from kilink.fitting.arcs import Orbit
from kilink.orbits.vectors import Vector, cross, dot, norm, unit, vector_at
from kilink.parameters.manifolds import MANIFOLD_REACH_SIGMAS
from kilink.search.momenta import MOMENTUM, add_momentum, average_momentum, clear_momentum

_CELLS = 24  # along each side of the grid
_CELL_SIGMAS = 2.0 * MANIFOLD_REACH_SIGMAS / _CELLS
_ZOOMS = 2  # the population can be five times narrower than the fit

# The coordinates have a mean of 0 and a variance of 1 over the pair's likely orbits.
MANIFOLD = np.dtype(
    [
        ("orbit_axes", "f8", (2, 6)),  # what 1σ of the fit does to the state, in each direction
        ("frame", "f8", (3, 2)),  # in those σ: a step in each coordinate, then their origin
        ("states", "f8", (3, 6)),  # the same as states
        ("densities", "f8", (_CELLS, _CELLS)),  # of the probability
        ("likely", MOMENTUM),
        ("thickness", "f8"),  # the error of the velocity that the coordinates leave out, over the speed
    ]
)
Manifold: TypeAlias = Record


@kernel
def _set_axes(orbit: Orbit, manifold: Manifold) -> None:
    """The state's regression on the range, and then on its rate."""
    sight, axes = unit(vector_at(orbit.state) - vector_at(orbit.observer_au)), manifold.orbit_axes
    far = both = fast = variance = 0.0
    for k in range(6):
        dr, dv = vector_at(orbit.offsets[k]), vector_at(orbit.offsets[k], 3)
        far, both = far + dot(sight, dr) ** 2, both + dot(sight, dr) * dot(sight, dv)
        fast, variance = fast + dot(sight, dv) ** 2, variance + dot(dv, dv)
    for j in range(6):
        axes[0, j] = axes[1, j] = 0.0
        for k in range(6):
            farther, faster = (
                dot(sight, vector_at(orbit.offsets[k])),
                dot(sight, vector_at(orbit.offsets[k], 3)),
            )
            axes[0, j] += orbit.offsets[k, j] * farther / math.sqrt(far)
            axes[1, j] += (
                orbit.offsets[k, j] * (faster - farther * both / far) / math.sqrt(fast - both**2 / far)
            )
    variance -= norm(vector_at(axes[0], 3)) ** 2 + norm(vector_at(axes[1], 3)) ** 2
    manifold.thickness = math.sqrt(max(0.0, variance)) / norm(vector_at(orbit.state, 3))


@inlined
def _cell_centre(cell: int) -> float:
    return (cell + 0.5) * _CELL_SIGMAS - MANIFOLD_REACH_SIGMAS


@inlined
def _in_fit(manifold: Manifold, row: int, column: int) -> tuple[float, float]:
    frame, x, y = manifold.frame, _cell_centre(row), _cell_centre(column)
    return frame[2, 0] + x * frame[0, 0] + y * frame[1, 0], frame[2, 1] + x * frame[0, 1] + y * frame[1, 1]


@kernel
def _weigh_cells(orbit: Orbit, manifold: Manifold) -> None:
    first, second, total = manifold.orbit_axes[0], manifold.orbit_axes[1], 0.0
    for row in range(_CELLS):
        for column in range(_CELLS):
            a, b = _in_fit(manifold, row, column)
            dr, dv = (
                a * vector_at(first) + b * vector_at(second),
                a * vector_at(first, 3) + b * vector_at(second, 3),
            )
            manifold.densities[row, column] = math.exp(-0.5 * (a * a + b * b)) * density_at_offset(
                orbit, dr, dv
            )
            total += manifold.densities[row, column]
    for row in range(_CELLS):
        for column in range(_CELLS):
            manifold.densities[row, column] /= total * _CELL_SIGMAS**2


@kernel
def _zoom(manifold: Manifold) -> None:
    """Give the frame the mean and the spread of the weighted cells."""
    x = y = xy = 0.0
    xx = yy = _CELL_SIGMAS**2 / 12.0
    for row in range(_CELLS):
        for column in range(_CELLS):
            a, b, weight = (
                _cell_centre(row),
                _cell_centre(column),
                manifold.densities[row, column] * _CELL_SIGMAS**2,
            )
            x, y = x + weight * a, y + weight * b
            xx, xy, yy = xx + weight * a * a, xy + weight * a * b, yy + weight * b * b
    frame, wide = manifold.frame, math.sqrt(xx - x * x)
    shear = (xy - x * y) / wide
    for j in range(2):
        frame[2, j] += x * frame[0, j] + y * frame[1, j]
        frame[0, j] = wide * frame[0, j] + shear * frame[1, j]
        frame[1, j] *= math.sqrt(yy - y * y - shear * shear)


@inlined
def state_on(manifold: Manifold, x: float, y: float) -> tuple[Vector, Vector]:
    along_x, along_y, origin = manifold.states[0], manifold.states[1], manifold.states[2]
    return (
        vector_at(origin) + x * vector_at(along_x) + y * vector_at(along_y),
        vector_at(origin, 3) + x * vector_at(along_x, 3) + y * vector_at(along_y, 3),
    )


@inlined
def density_on(manifold: Manifold, x: float, y: float) -> float:
    if not (abs(x) < MANIFOLD_REACH_SIGMAS and abs(y) < MANIFOLD_REACH_SIGMAS):
        return 0.0
    row, column = (x + MANIFOLD_REACH_SIGMAS) / _CELL_SIGMAS, (y + MANIFOLD_REACH_SIGMAS) / _CELL_SIGMAS
    return manifold.densities[min(_CELLS - 1, int(row)), min(_CELLS - 1, int(column))]


@kernel
def _describe(orbit: Orbit, manifold: Manifold) -> None:
    _set_axes(orbit, manifold)
    frame, axes = manifold.frame, manifold.orbit_axes
    for k in range(3):
        frame[k, 0], frame[k, 1] = k == 0, k == 1
    _weigh_cells(orbit, manifold)
    for _ in range(_ZOOMS):
        _zoom(manifold)
        _weigh_cells(orbit, manifold)
    for k in range(3):
        for j in range(6):
            manifold.states[k, j] = (
                frame[k, 0] * axes[0, j] + frame[k, 1] * axes[1, j] + (k == 2) * orbit.state[j]
            )
    clear_momentum(manifold.likely)
    for row in range(_CELLS):
        for column in range(_CELLS):
            momentum = cross(*state_on(manifold, _cell_centre(row), _cell_centre(column)))
            add_momentum(manifold.likely, manifold.densities[row, column], momentum, 0.0)
    average_momentum(manifold.likely, _CELL_SIGMAS**-2)


@kernel
def _describe_all(orbits: np.ndarray, manifolds: np.ndarray) -> None:
    for k in range(len(orbits)):
        _describe(orbits[k], manifolds[k])


def manifolds_of(orbits: np.ndarray) -> np.ndarray:
    """A MANIFOLD for each weighed ORBIT."""
    manifolds = np.zeros(len(orbits), MANIFOLD)
    _describe_all(orbits, manifolds)
    return manifolds
