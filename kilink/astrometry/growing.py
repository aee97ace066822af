"""An array that grows in place. Joining blocks at the end would need twice the memory."""

import mmap
import sys
from contextlib import suppress

import numpy as np

_HUGE_PAGE_BYTES = 1 << 21


class GrowingArray:
    """Views of `values` must be gone before the next `append`."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._size = dtype, 0
        self._bytes: bytearray | mmap.mmap = bytearray()
        if sys.platform == "linux":  # a map moves without a copy, and huge pages spare most page faults
            self._bytes = mmap.mmap(-1, _HUGE_PAGE_BYTES, mmap.MAP_PRIVATE)
            with suppress(OSError, AttributeError):
                self._bytes.madvise(mmap.MADV_HUGEPAGE)

    def __len__(self) -> int:
        return self._size // self._dtype.itemsize

    def append(self, values: np.ndarray) -> None:
        end = self._size + values.nbytes
        if isinstance(self._bytes, mmap.mmap) and end > len(self._bytes):
            self._bytes.resize(_HUGE_PAGE_BYTES * (1 + end * 5 // 4 // _HUGE_PAGE_BYTES))
        self._bytes[self._size : end] = values.reshape(-1).view(np.uint8).data
        self._size = end

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self._bytes, self._dtype, len(self))
