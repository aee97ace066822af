"""Marks where on the sky each night has tracklets, so that most predictions need no closer look.

A direction falls in a cell of a cubic grid. Two of its indices choose a word, and the third a bit. Indices
wrap, so distant cells share a mark: a map may say yes wrongly, but never no. A coarse grid tells where the
fields are, and a fine one the gaps between a sparse field's tracklets.
"""

import numpy as np

from kilink.astrometry.tracklets.nights import day_starts
from kilink.compiling.kernels import inlined
from kilink.orbits.vectors import Vector

_WORDS, _BITS = 64, 16  # on each axis. A night's grids, of 8 kB each, stay in the processor's nearest cache
_CELLS_PER_RAD = (32.0, 128.0)
_MOST_CELLS = 12  # on an axis: a wider box would touch nearly every bit


def map_nights(attributables: np.ndarray) -> np.ndarray:
    """[night, grid, word, word]. `attributables` are in order of time."""
    sizes = np.diff(day_starts(attributables["mjd_tdb"]))
    marks = np.zeros((len(sizes), len(_CELLS_PER_RAD), _WORDS, _WORDS), np.uint16)
    nights = np.repeat(np.arange(len(sizes)), sizes)
    for grid, scale in enumerate(_CELLS_PER_RAD):
        x, y, z = ((attributables["direction"] + 2.0) * scale).astype(np.int32).T
        words = np.ravel_multi_index((nights, grid, x, y), marks.shape, "wrap")
        np.bitwise_or.at(marks.ravel(), words, (1 << (z % _BITS)).astype(np.uint16))
    return marks


@inlined
def _word(marks: np.ndarray, grid: int, x: int, y: int) -> int:
    return int(marks[grid, x & (_WORDS - 1), y & (_WORDS - 1)])


@inlined
def _is_marked(marks: np.ndarray, grid: int, direction: Vector, reach_rad: float) -> bool:
    scale = _CELLS_PER_RAD[grid]
    centre, reach = scale * (direction + Vector(2.0, 2.0, 2.0)), scale * reach_rad
    if not 2.0 * reach < _MOST_CELLS:
        return True
    x, y, z = int(centre.x - reach), int(centre.y - reach), int(centre.z - reach)
    last_x, last_y, last_z = int(centre.x + reach), int(centre.y + reach), int(centre.z + reach)
    word = _word(marks, grid, x, y) | _word(marks, grid, x, last_y)
    word |= _word(marks, grid, last_x, y) | _word(marks, grid, last_x, last_y)
    if 2.0 * reach >= 1.0:  # the corners are not all
        for i in range(x, last_x + 1):
            for j in range(y, last_y + 1):
                word |= _word(marks, grid, i, j)
    return ((word | (word << _BITS)) >> (z & (_BITS - 1))) & ((2 << (last_z - z)) - 1) != 0


@inlined
def may_hold(marks: np.ndarray, direction: Vector, reach_rad: float) -> bool:
    """Whether one night's map allows a tracklet so near a direction."""
    return _is_marked(marks, 0, direction, reach_rad) and _is_marked(marks, 1, direction, reach_rad)
