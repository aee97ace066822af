"""The columnar table of tracklets that every command works on."""

from dataclasses import dataclass, field

import numpy as np

from kilink.astrometry.records import Records
from kilink.errors import KilinkError

OBSERVATION = np.dtype(
    [
        ("mjd_tdb", "f8"),
        ("mjd_utc", "f8"),
        ("direction", "f8", 3),  # astrometric, ICRF
        ("observer_au", "f8", 3),  # heliocentric, ICRF
        ("sigma_east_rad", "f4"),  # these three: the part of the error that differs between exposures
        ("sigma_north_rad", "f4"),
        ("correlation", "f4"),
        ("sigma_common_rad", "f4"),  # the part that the whole tracklet shares
        ("magnitude", "f4"),  # brought to V; NaN without photometry
    ],
    align=True,
)

# How well a tracklet follows its polynomial.
FIT = np.dtype([("rms_arcsec", "f4"), ("degree", "u1"), ("outliers", "u1")], align=True)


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
    submitted_names: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # bytes: the trkSub, or the packed designation
    designated: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # bool: the name is a designation, not a trkSub
    files: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # which of the paths read holds the first observation
    fits: np.ndarray = field(default_factory=lambda: np.empty(0))  # FIT
    records: Records | None = None

    def __len__(self) -> int:
        return len(self.names)

    def records_of(self, row: int) -> list[str]:
        """A tracklet's 80-column lines in order of time, second lines included: as read, or built from ADES."""
        if self.records is None:
            raise KilinkError("the 80-column records were not kept; read with keep_records=True")
        if len(station := self.stations[row].decode()) > 3:
            raise KilinkError(f"station {station} has four characters, and 80-column records hold three")
        return self.records.lines(self.offsets[row], self.offsets[row + 1])
