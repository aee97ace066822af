"""The columnar table of tracklets that every command works on."""

from bisect import bisect
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from kilink.astrometry.detections import EXTRA
from kilink.astrometry.near_duplicates import near_duplicates
from kilink.astrometry.ordering import reordered
from kilink.compiling.kernels import Record
from kilink.errors import KilinkError
from kilink.indexing import rows_at
from kilink.text import counted, first_names

# How well a tracklet follows its polynomial, and whether it is one of several tracks that came as one.
FIT = np.dtype([("rms_arcsec", "f4"), ("degree", "u1"), ("outliers", "u1"), ("split", "?")], align=True)
TrackletFit: TypeAlias = Record

# Of a tracklet that kilink formed; all zero for a named one. It spans the exposures `first` to before `stop`,
# which are numbered station by station. A spare is one detection of an uncertain tracklet, on its own.
# A doubtful tracklet is far likelier to be chance than not.
FORMED = np.dtype(
    [("first_exposure", "i4"), ("stop_exposure", "i4"), ("spare", "?"), ("doubtful", "?")], align=True
)

BY_TRACKLET = (
    *("names", "stations", "mjd_utc", "attributables"),
    *("submitted_names", "designated", "files", "fits", "on_neocp"),
)


@dataclass(frozen=True)
class Origins:
    """Leads back to the input: observation k is detection rows[k], which several tracklets may hold."""

    rows: np.ndarray
    ids: np.ndarray  # by detection: bytes from the id column, or empty
    numbers: np.ndarray  # by detection: its row in a table, else its line
    files: list[str]
    first_rows: list[int]  # of each file
    formed: np.ndarray  # FORMED, by tracklet

    def ids_of(self, observations: np.ndarray) -> list[str | int]:
        """A row's number stands alone only where it cannot be taken for another's, or for an id."""
        rows = self.rows[observations]
        if len(self.files) == 1 and not self._has_ids:
            return self.numbers[rows].tolist()
        return [
            text.decode(errors="replace")
            or f"{self.files[bisect(self.first_rows, row) - 1]}:{self.numbers[row]}"
            for row, text in zip(rows.tolist(), self.ids[rows].tolist(), strict=True)
        ]

    @cached_property
    def _has_ids(self) -> bool:
        return bool((self.ids != b"").any())


@dataclass(frozen=True)
class Records:
    """Observation k was read from first_lines[rows[k]], and second_lines[rows[k]] if that exists."""

    first_lines: np.ndarray
    second_lines: dict[int, bytes]
    rows: np.ndarray
    # What 80 columns have no room for.
    extras: np.ndarray | None = None  # EXTRA
    extra_of_row: np.ndarray | None = None
    bands: np.ndarray | None = None  # as a table spelled them
    ades: dict[str, np.ndarray] = field(default_factory=dict)  # the text of each ADES field that was given
    # Where each detection stood, as in Origins, which most tables do not have.
    numbers: np.ndarray | None = None
    files: list[str] = field(default_factory=list)
    first_rows: list[int] = field(default_factory=list)

    def extras_of(self, rows: np.ndarray) -> np.ndarray:
        if self.extras is None or self.extra_of_row is None:
            return np.zeros(len(rows), EXTRA)
        return self.extras[self.extra_of_row[rows]]

    def lines(self, observations: np.ndarray) -> list[str]:
        rows = self.rows[observations]
        pairs = zip(self.first_lines[rows].tolist(), map(self.second_lines.get, rows.tolist()), strict=True)
        return [line.decode() for pair in pairs for line in pair if line]


def _unfilled() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, repr=False)
class Tracklets:
    """Astrometry that has been read: one row a tracklet, in order of time. `kilink.read` makes one.

    Index it with a position, a slice, a mask, a name, or a list of positions or names. That gives a
    Tracklets again, still in order of time. `kilink.to_table` gives its columns, with units.

    Examples
    --------
    >>> tracklets, _ = kilink.read("examples/itf.txt")
    >>> len(tracklets[:10]), len(tracklets["t000001"])
    (10, 1)
    """

    names: np.ndarray  # UTF-8 bytes, as shown to the user
    stations: np.ndarray  # ASCII bytes
    mjd_utc: np.ndarray  # mean time
    attributables: np.ndarray  # ATTRIBUTABLE
    offsets: np.ndarray  # row k owns observations[offsets[k]:offsets[k + 1]]
    observations: np.ndarray  # OBSERVATION
    # The rest is filled in by the reader; the linking engine needs none of it.
    # Bytes: the packed designation, else the trkSub. Empty with neither, as when a trkID is the name.
    submitted_names: np.ndarray = field(default_factory=_unfilled)
    designated: np.ndarray = field(default_factory=_unfilled)  # bool: the name is a designation, not a trkSub
    files: np.ndarray = field(default_factory=_unfilled)  # which of the paths holds the first observation
    fits: np.ndarray = field(default_factory=_unfilled)  # FIT
    records: Records | None = None
    source_digest: str = ""  # of the files' content, whatever a release makes of it
    origins: Origins | None = None  # if tracklets were formed, or rows have ids
    on_neocp: np.ndarray = field(default_factory=_unfilled)  # bool: it is on the NEO Confirmation Page

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: Any) -> "Tracklets":
        return self.select(np.unique(rows_at(key, self.names, "tracklet")))

    def __repr__(self) -> str:
        if not len(self):
            return "<Tracklets: none>"
        first, last = np.datetime64("1858-11-17") + np.floor(self.mjd_utc[[0, -1]]).astype("m8[D]")
        sizes = counted(len(self), "tracklet")
        stations = first_names(map(bytes.decode, np.unique(self.stations)))
        sizes += f" ({spares:,} are spare copies of detections)" if (spares := self.spare.sum()) else ""
        return f"<Tracklets: {sizes}, {first} to {last}, from {stations}>"

    def select(self, rows: np.ndarray) -> "Tracklets":
        """`rows` are rising positions."""
        offsets, items = reordered(self.offsets, rows)
        records, origins = self.records, self.origins
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in BY_TRACKLET},
            offsets=offsets,
            observations=self.observations.take(items),
            records=records and replace(records, rows=records.rows[items]),
            origins=origins and replace(origins, rows=origins.rows[items], formed=origins.formed[rows]),
        )

    @cached_property
    def formed(self) -> np.ndarray:
        """True for each tracklet that kilink formed from detections, and named."""
        return self.origins.formed["stop_exposure"] > 0 if self.origins else np.zeros(len(self), bool)

    @property
    def spare(self) -> np.ndarray:
        """True for each single detection that a tracklet holds too. Only a link has a use for these."""
        return self.origins.formed["spare"] if self.origins else np.zeros(len(self), bool)

    @cached_property
    def has_namesake(self) -> np.ndarray:
        """True for each tracklet whose submitted name another has too."""
        _, which, counts = np.unique(self.submitted_names, return_inverse=True, return_counts=True)
        return counts[which] > 1

    @cached_property
    def near_duplicated(self) -> np.ndarray:
        """True for each tracklet with an observation that nearly coincides with any other in the table."""
        if self.origins is None:
            return np.logical_or.reduceat(near_duplicates(self.observations), self.offsets[:-1])
        _, firsts, which = np.unique(self.origins.rows, return_index=True, return_inverse=True)
        return np.logical_or.reduceat(
            near_duplicates(self.observations.take(firsts))[which], self.offsets[:-1]
        )

    def records_of(self, rows: int | np.ndarray) -> list[str]:
        """The 80-column lines of one tracklet or many, second lines too: as read, or built from ADES."""
        rows = np.atleast_1d(rows)
        records = self._records_for(rows)
        if not self.formed[rows].any():
            return records.lines(reordered(self.offsets, rows)[1])
        return [
            f"{self.names[row].decode():>12}{line[12:]}" if self.formed[row] else line
            for row in rows.tolist()
            for line in records.lines(np.arange(self.offsets[row], self.offsets[row + 1]))
        ]

    def check_writable(self, rows: np.ndarray) -> None:
        """Raise KilinkError unless the records of these tracklets hold their whole names and stations."""
        records = self._records_for(rows)
        written = records.first_lines[records.rows[self.offsets[rows]]].astype("S12")
        cut = ~self.designated[rows] & ~self.formed[rows] & (np.strings.strip(written) != self.names[rows])
        if cut.any():
            name = self.names[rows[cut][0]].decode()
            raise KilinkError(
                f"the name {name} does not fit 80-column records, which hold 12 ASCII characters"
            )

    @property
    def kept_records(self) -> Records:
        if self.records is None:
            raise KilinkError("the 80-column records were not kept; read with keep_records=True")
        return self.records

    def _records_for(self, rows: np.ndarray) -> Records:
        stations = self.stations[rows]
        if len(long := stations[np.strings.str_len(stations) > 3]):
            raise KilinkError(
                f"station {long[0].decode()} has four characters, and 80-column records hold three"
            )
        return self.kept_records
