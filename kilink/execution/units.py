"""Units of work, and their named arrays as bytes for the disk and the network (docs/long-runs.md).

NumPy's own format will not do: it forgets that a structured type is aligned, and compiled kernels then
see another type.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

ALIGNMENT_BYTES = 64
_CHUNK_BYTES = 1 << 20

Arrays = dict[str, np.ndarray]
Unit = Callable[[], Arrays]  # cuts out the unit's input, when and if it is needed
Task = Callable[[Arrays], Arrays]  # a module-level function or a partial of one; deterministic


def equal_parts(seconds: np.ndarray, seconds_a_part: float) -> list[np.ndarray]:
    """Consecutive positions, in parts of about equal cost."""
    starts = np.flatnonzero(np.diff((np.cumsum(seconds) - seconds) // seconds_a_part, prepend=-1))
    return [np.arange(start, stop) for start, stop in pairwise([*starts, len(seconds)])]


def _describe(dtype: np.dtype) -> Any:
    if dtype.hasobject:
        raise TypeError("a unit's arrays cannot hold Python objects")
    if dtype.subdtype:
        return {"base": _describe(dtype.base), "shape": dtype.shape}
    if dtype.fields is None:
        return dtype.str
    return {
        "names": list(dtype.fields),
        "formats": [_describe(field[0]) for field in dtype.fields.values()],
        "offsets": [field[1] for field in dtype.fields.values()],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _dtype_of(description: Any) -> np.dtype:
    if isinstance(description, str):
        return np.dtype(description)
    if "base" in description:
        return np.dtype((_dtype_of(description["base"]), tuple(description["shape"])))
    return np.dtype(description | {"formats": [_dtype_of(field) for field in description["formats"]]})


@cache
def _field_mask(dtype: np.dtype) -> np.ndarray:
    """For each byte of an item: 255 if a field uses it, 0 if it is padding."""
    if dtype.subdtype:
        return np.tile(_field_mask(dtype.base), math.prod(dtype.shape))
    mask = np.full(dtype.itemsize, 0 if dtype.fields else 255, np.uint8)
    for field, offset, *_ in (dtype.fields or {}).values():
        mask[offset : offset + field.itemsize] |= _field_mask(field)
    return mask


def _contents(array: np.ndarray) -> Iterator[memoryview]:
    """Padding holds whatever was in memory before, so it is given as zeros."""
    if not array.nbytes:
        return
    items = np.ascontiguousarray(array).reshape(-1).view(np.uint8).reshape(-1, array.itemsize)
    mask = _field_mask(array.dtype)
    if mask.all():
        yield items.reshape(-1).data
        return
    step = max(1, _CHUNK_BYTES // array.itemsize)
    for start in range(0, len(items), step):
        yield (items[start : start + step] & mask).reshape(-1).data


def pack(arrays: Mapping[str, np.ndarray]) -> Iterator[bytes | memoryview]:
    """The pieces to join. Equal arrays give equal bytes."""
    index = [{"name": name, "dtype": _describe(a.dtype), "shape": a.shape} for name, a in arrays.items()]
    line = json.dumps(index).encode() + b"\n"
    yield line + bytes(-len(line) % ALIGNMENT_BYTES)
    for array in arrays.values():
        yield from _contents(array)
        yield bytes(-array.nbytes % ALIGNMENT_BYTES)


def unpack(packed: bytearray) -> dict[str, np.ndarray]:
    """The arrays are writable views of `packed`."""
    end = packed.index(b"\n") + 1
    arrays = {}
    for entry in json.loads(packed[:end]):
        start, dtype = end + -end % ALIGNMENT_BYTES, _dtype_of(entry["dtype"])
        if dtype.hasobject:
            raise ValueError("a unit's arrays cannot hold Python objects")
        array = arrays[entry["name"]] = np.ndarray(entry["shape"], dtype, packed, start)
        end = start + array.nbytes
    return arrays
