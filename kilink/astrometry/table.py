"""The columnar table of tracklets that every command works on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kilink.astrometry.near_duplicates import near_duplicates
from kilink.astrometry.ordering import reordered
from kilink.compiling.kernels import Record
from kilink.errors import KilinkError

# How well a tracklet follows its polynomial, and whether it is one of several tracks that came as one.
FIT = np.dtype([("rms_arcsec", "f4"), ("degree", "u1"), ("outliers", "u1"), ("split", "?")], align=True)
TrackletFit: TypeAlias = Record


@dataclass(frozen=True)
class Records:
    """Observation k was read from first_lines[rows[k]], and second_lines[rows[k]] if that exists."""

    first_lines: np.ndarray
    second_lines: dict[int, bytes]
    rows: np.ndarray

    def lines(self, observations: np.ndarray) -> list[str]:
        rows = self.rows[observations]
        pairs = zip(self.first_lines[rows].tolist(), map(self.second_lines.get, rows.tolist()), strict=True)
        return [line.decode() for pair in pairs for line in pair if line]


def _unfilled() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Tracklets:
    """One row a tracklet, in order of time. Row k owns observations[offsets[k]:offsets[k + 1]]."""

    names: np.ndarray  # UTF-8 bytes, as shown to the user
    stations: np.ndarray  # ASCII bytes
    mjd_utc: np.ndarray  # mean time
    attributables: np.ndarray  # ATTRIBUTABLE
    offsets: np.ndarray
    observations: np.ndarray  # OBSERVATION
    # The rest is filled in by the reader; the linking engine needs none of it.
    # Bytes: the packed designation, else the trkSub. Empty with neither, as when a trkID is the name.
    submitted_names: np.ndarray = field(default_factory=_unfilled)
    designated: np.ndarray = field(default_factory=_unfilled)  # bool: the name is a designation, not a trkSub
    files: np.ndarray = field(default_factory=_unfilled)  # which of the paths holds the first observation
    fits: np.ndarray = field(default_factory=_unfilled)  # FIT
    records: Records | None = None
    source_digest: str = ""  # of the files' content, whatever a release makes of it

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def near_duplicated(self) -> np.ndarray:
        """True for each tracklet with an observation that nearly coincides with any other in the table."""
        return np.logical_or.reduceat(near_duplicates(self.observations), self.offsets[:-1])

    def records_of(self, rows: int | np.ndarray) -> list[str]:
        """The 80-column lines of one tracklet or many, second lines too: as read, or built from ADES."""
        rows = np.atleast_1d(rows)
        return self._records_for(rows).lines(reordered(self.offsets, rows)[1])

    def check_writable(self, rows: np.ndarray) -> None:
        """Raise KilinkError unless the records of these tracklets hold their whole names and stations."""
        records = self._records_for(rows)
        written = records.first_lines[records.rows[self.offsets[rows]]].astype("S12")
        cut = ~self.designated[rows] & (np.strings.strip(written) != self.names[rows])
        if cut.any():
            name = self.names[rows[cut][0]].decode()
            raise KilinkError(
                f"the name {name} does not fit 80-column records, which hold 12 ASCII characters"
            )

    def _records_for(self, rows: np.ndarray) -> Records:
        if self.records is None:
            raise KilinkError("the 80-column records were not kept; read with keep_records=True")
        stations = self.stations[rows]
        if len(long := stations[np.strings.str_len(stations) > 3]):
            raise KilinkError(
                f"station {long[0].decode()} has four characters, and 80-column records hold three"
            )
        return self.records
