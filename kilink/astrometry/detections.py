"""An array that grows in place. Joining blocks at the end would need twice the memory."""

import mmap
import sys
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from kilink.astrometry.report import FileLog
from kilink.compiling.kernels import Record

_HUGE_PAGE_BYTES = 1 << 21

DETECTION = np.dtype(
    [
        ("mjd_utc", "f8"),
        ("ra_rad", "f8"),
        ("dec_rad", "f8"),
        ("label", "i4"),  # row of Labels
        ("extra", "i4"),  # row of the EXTRA table; row 0 states nothing
        ("line", "u4"),
        ("magnitude", "f4"),  # brought to V
        ("time_step", "u1"),  # these three: the unit of the last digit, as an index into STEPS
        ("ra_step", "u1"),
        ("dec_step", "u1"),
        ("flags", "u1"),
    ]
)
Detection: TypeAlias = Record
NOT_DIGITAL, IN_LEAP_SECOND, NEEDS_SECOND_LINE, ON_NEOCP = 1, 2, 4, 8

# STEPS[STEPS_PER_BASE * base + decimals], in days, hours or degrees. The bases are the unit itself, its
# minute and its second, then a degree in hours and a second in days.
STEPS_PER_BASE = 16
STEPS = np.outer(1.0 / np.array([1, 60, 3600, 15, 86_400]), 10.0 ** -np.arange(STEPS_PER_BASE)).ravel()
DEGREE_IN_HOURS = 3 * STEPS_PER_BASE
NO_STEP = 255

# What few records state. An rms of 0 is not stated.
EXTRA = np.dtype(
    [
        ("position_au", "f8", 3),
        ("rms_east_arcsec", "f4"),
        ("rms_north_arcsec", "f4"),
        ("correlation", "f4"),
        ("rms_time_s", "f4"),
        ("clock_offset_s", "f4"),
        ("frame", "u1"),
    ],
    align=True,
)
Extra: TypeAlias = Record
AT_STATION, EARTH_FIXED, GEOCENTRIC = range(3)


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


class Labels(NamedTuple):
    """Who saw what. A run of lines with the same name and station shares one row."""

    names: np.ndarray  # as shown
    submitted: np.ndarray  # the packed designation, else the trkSub; empty with neither
    designated: np.ndarray
    track_ids: np.ndarray  # ADES trkID
    stations: np.ndarray


class Detections:
    """Grows file by file."""

    def __init__(self, keep_records: bool) -> None:
        self.keep_records = keep_records
        self.logs: list[FileLog] = []
        self.first_rows: list[int] = []  # of each file, or member of an archive
        self.source_rows: list[int] = []  # these two: the first of each path given
        self.first_labels: list[int] = []
        self._annotations: dict[str, list[tuple[int, np.ndarray]]] = {}
        self.object_names: list[
            tuple[int, np.ndarray]
        ] = []  # from a column like ObjID, by label from a first
        self.second_lines: dict[int, bytes] = {}  # by row
        self._rows, self._records, self._extras = map(GrowingArray, (DETECTION, np.dtype("S80"), EXTRA))
        self._extras.append(np.zeros(1, EXTRA))
        self._labels: list[Labels] = []
        self._label_count = 0

    def __len__(self) -> int:
        return len(self._rows)

    def begin_file(self, log: FileLog) -> None:
        self.logs.append(log)
        self.first_rows.append(len(self))

    def begin_source(self) -> None:
        self.source_rows.append(len(self))
        self.first_labels.append(self._label_count)

    def annotate_objects(self, names: np.ndarray) -> None:
        """One for each of the labels that are added next."""
        self.object_names.append((self._label_count, names))

    def annotate(self, name: str, values: np.ndarray, start: int | None = None) -> None:
        """Keep what only tables say, of the rows from `start`; by default, those that are added next."""
        if (values != values.dtype.type()).any():
            self._annotations.setdefault(name, []).append((len(self) if start is None else start, values))

    def annotation(self, name: str) -> np.ndarray | None:
        """For all rows; empty or 0 for those without. None if none has it."""
        if name not in self._annotations:
            return None
        column = np.zeros(len(self), max((part.dtype for _, part in self._annotations[name]), key=_width))
        for start, part in self._annotations[name]:
            column[start : start + len(part)] = part
        return column

    def annotations(self, prefix: str) -> dict[str, np.ndarray]:
        """Those whose names start so, by the rest of the name."""
        columns = ((name, self.annotation(name)) for name in self._annotations if name.startswith(prefix))
        return {name.removeprefix(prefix): column for name, column in columns if column is not None}

    def add(self, rows: np.ndarray, labels: Labels, records: np.ndarray) -> None:
        """Append rows whose `label` counts within `labels`, and their text as a (rows, 80) byte matrix."""
        rows["label"] += self._label_count
        self._rows.append(rows)
        self._labels.append(labels)
        self._label_count += len(labels.names)
        if self.keep_records:
            self._records.append(records)

    def add_extras(self, extras: np.ndarray) -> np.ndarray:
        """Append to the EXTRA table and return the new row numbers."""
        self._extras.append(extras)
        return np.arange(len(self._extras) - len(extras), len(self._extras))

    @property
    def rows(self) -> np.ndarray:
        return self._rows.values

    @property
    def records(self) -> np.ndarray:
        return self._records.values

    @property
    def extras(self) -> np.ndarray:
        return self._extras.values

    @property
    def labels(self) -> Labels:
        if len(self._labels) > 1:
            self._labels = [Labels(*map(np.concatenate, zip(*self._labels, strict=True)))]
        return self._labels[0]

    @labels.setter
    def labels(self, labels: Labels) -> None:
        self._labels = [labels]

    def file_of(self, rows: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.first_rows, rows, side="right") - 1

    def source_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.source_rows, rows, side="right") - 1


def _width(dtype: np.dtype) -> int:
    return dtype.itemsize


def nearest_step(steps: np.ndarray) -> np.ndarray:
    """Indices into STEPS."""
    distinct, which = np.unique(steps, return_inverse=True)
    return np.abs(np.log(distinct)[:, None] - np.log(STEPS)).argmin(axis=1)[which]


def run_starts(*columns: np.ndarray) -> np.ndarray:
    """True where any column differs from the row before."""
    starts = np.zeros(len(columns[0]), bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def narrowed(strings: np.ndarray) -> np.ndarray:
    """The same byte strings in the narrowest type that holds them."""
    return strings.astype(f"S{np.strings.str_len(strings).max(initial=1)}")
