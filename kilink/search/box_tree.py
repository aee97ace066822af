"""A tree of bounding boxes in any number of dimensions, laid out to be walked without a stack.

Nodes are in depth-first order. A walk that enters a node goes on to the next; one that does not jumps to
`after[node]`. The n boxes of a group take 2n − 1 nodes.
"""

from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import allocating_kernel, kernel


def leaf_places(count: int) -> list[int]:
    """Where the leaves of a branch with so many are, from its own node."""
    if count < 2:
        return [0] * count
    half = count // 2
    return [1 + k for k in leaf_places(half)] + [2 * half + k for k in leaf_places(count - half)]


class BoxTrees(NamedTuple):
    low: np.ndarray  # [node, dimension]
    high: np.ndarray
    after: np.ndarray
    item: np.ndarray  # which box a leaf is; −1 for an inner node
    roots: np.ndarray  # first node of each group's tree. `build_trees` adds one past the last node


@kernel
def _widest_axis(centres: np.ndarray, order: np.ndarray, start: int, stop: int) -> int:
    """By mean deviation in a sample: a few strays should not pick the axis."""
    stride, widest, best = 1 + (stop - start) // 16, -1.0, 0
    for axis in range(centres.shape[1]):
        spread = 0.0
        for k in range(start + stride, stop, stride):
            spread += np.sqrt(abs(centres[order[k], axis] - centres[order[k - stride], axis]))
        if spread > widest:
            widest, best = spread, axis
    return best


@kernel
def _split_at(centres: np.ndarray, axis: int, order: np.ndarray, start: int, stop: int, middle: int) -> None:
    """Quickselect (Hoare 1961): afterwards nothing before `middle` is beyond anything after it."""
    last = stop - 1
    while start < last:
        pivot, i, j = centres[order[middle], axis], start, last
        while i <= j:
            while centres[order[i], axis] < pivot:
                i += 1
            while centres[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        start, last = (i if j < middle else start), (j if middle < i else last)


@kernel
def _grow(trees: BoxTrees, group: int, first: int, centres: np.ndarray, order: np.ndarray) -> None:
    """Top down. Until a node is reached, its `item` holds where its boxes start in `order`."""
    root = trees.roots[group]
    trees.item[root], trees.after[root] = first, trees.roots[group + 1]
    for node in range(root, trees.roots[group + 1]):
        start, count = trees.item[node], (trees.after[node] - node + 1) // 2
        if count == 1:
            trees.item[node] = order[start]
            continue
        half, axis = count // 2, _widest_axis(centres, order, start, start + count)
        _split_at(centres, axis, order, start, start + count, start + half)
        right = node + 2 * half
        trees.item[node], trees.item[node + 1], trees.item[right] = -1, start, start + half
        trees.after[node + 1], trees.after[right] = right, trees.after[node]


@kernel
def _enclose(trees: BoxTrees, low: np.ndarray, high: np.ndarray) -> None:
    for node in range(len(trees.item) - 1, -1, -1):
        item = trees.item[node]
        for axis in range(low.shape[1]):
            if item >= 0:
                trees.low[node, axis], trees.high[node, axis] = low[item, axis], high[item, axis]
            else:
                right = trees.after[node + 1]
                trees.low[node, axis] = min(trees.low[node + 1, axis], trees.low[right, axis])
                trees.high[node, axis] = max(trees.high[node + 1, axis], trees.high[right, axis])


@allocating_kernel
def _fill(
    trees: BoxTrees, low: np.ndarray, high: np.ndarray, centres: np.ndarray, starts: np.ndarray
) -> None:
    order = np.arange(len(low))
    for group in range(len(starts) - 1):
        _grow(trees, group, starts[group], centres, order)
    _enclose(trees, low, high)


def build_trees(low: np.ndarray, high: np.ndarray, axis_scales: np.ndarray, starts: np.ndarray) -> BoxTrees:
    """One tree for each non-empty run starts[k]:starts[k + 1] of boxes. The scales make axes comparable."""
    roots = 2 * starts - np.arange(len(starts))
    nodes, dimensions = roots[-1], low.shape[1]
    bounds = np.empty((2, nodes, dimensions), np.float32)
    trees = BoxTrees(bounds[0], bounds[1], np.empty(nodes, np.int64), np.empty(nodes, np.int64), roots)
    _fill(trees, low, high, ((low + high) * axis_scales).astype(np.float32), starts)
    return trees


@kernel
def find_overlaps(trees: BoxTrees, group: int, low: np.ndarray, high: np.ndarray, found: np.ndarray) -> int:
    """Write the group's boxes that touch the given one into `found`, as far as it has room; count them."""
    node, count = trees.roots[group], 0
    stop = trees.after[node]
    while node < stop and count < len(found):
        touches = True
        for axis in range(len(low)):
            touches &= (trees.low[node, axis] <= high[axis]) & (trees.high[node, axis] >= low[axis])
        if touches and trees.item[node] >= 0:
            found[count] = trees.item[node]
            count += 1
        node = node + 1 if touches else trees.after[node]
    return count
