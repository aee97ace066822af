"""Sorts large tables with little time and no second copy."""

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


def concatenated(parts: list[np.ndarray]) -> np.ndarray:
    """As `np.concatenate`, which copies records field by field, and so many times more slowly."""
    kind = parts[0].dtype
    if kind.names is None or any(part.dtype != kind for part in parts):
        return np.concatenate(parts)
    return np.concatenate([part.view(f"V{kind.itemsize}") for part in parts]).view(kind)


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


def sort_keys(columns: list[np.ndarray], bits: int) -> np.ndarray:
    """Integers of at most `bits` bits that order the rows as the columns do, and sort far faster."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        for digit in _digits(column):
            base = int(digit.max()) + 1
            if int(keys.max()) * base >= 1 << bits:
                keys = _ranks(keys)
            keys = keys * base + digit
    return _ranks(keys) if keys.max() >= 1 << bits else keys


def _digits(column: np.ndarray) -> list[np.ndarray]:
    """Small integers: the column itself, or for strings the ranks of each eight bytes."""
    if column.dtype.kind != "S":
        return [column]
    count = -(-column.itemsize // 8)
    words = column.astype(f"S{8 * count}").view(">u8").astype("u8").reshape(-1, count).T
    return [_ranks(word) for word in words if (word != word[0]).any()]


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]
