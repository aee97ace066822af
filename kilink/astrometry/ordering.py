"""Puts tracklets in order of time without a second copy of their observations."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

_TRACKLETS_PER_WINDOW = 20_000


def reordered(offsets: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For groups taken in `order`: their new offsets, and the old place of each of their items."""
    starts = offsets[order]
    sizes = offsets[order + 1] - starts
    new_offsets = np.append(0, np.cumsum(sizes))
    return new_offsets, np.repeat(starts - new_offsets[:-1], sizes) + np.arange(new_offsets[-1])


def _closed_windows(order: np.ndarray) -> Iterator[tuple[int, int]]:
    """Stretches that a permutation maps onto themselves. They are short if it moves nothing far."""
    ends = np.flatnonzero(np.maximum.accumulate(order) == np.arange(len(order))) + 1
    wanted = np.arange(_TRACKLETS_PER_WINDOW, len(order), _TRACKLETS_PER_WINDOW)
    return pairwise(np.unique([0, *ends[ends.searchsorted(wanted)], len(order)]).tolist())


def reorder_in_place(
    order: np.ndarray, offsets: np.ndarray, by_group: list[np.ndarray], by_item: list[np.ndarray]
) -> None:
    """Permute the groups: their offsets, the arrays with a row a group, and those with a row an item."""
    for start, stop in _closed_windows(order):
        new_offsets, items = reordered(offsets, order[start:stop])
        for array in by_group:
            array[start:stop] = array.take(order[start:stop])
        for array in by_item:
            array[offsets[start] : offsets[stop]] = array.take(items)
        offsets[start : stop + 1] = offsets[start] + new_offsets
