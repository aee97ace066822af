"""How input is to be read. Imports nothing heavy, so that the command line can build it cheaply."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from kilink.errors import KilinkError

SIGMA_RANGE_ARCSEC = (1e-6, 3600.0)
RATE_RANGE_DEG_DAY = (1e-3, 1000.0)
TIME_SCALES = ("utc", "tai", "tdb", "tt", "gps")
# What a column can be said to hold, and the ADES field that it stands for.
COLUMN_FIELDS = {
    "time": "obstime", "ra": "ra", "dec": "dec", "station": "stn", "name": "trksub", "id": "id",
    "mag": "mag", "band": "band", "rmsRA": "rmsra", "rmsDec": "rmsdec", "exptime": "exptime",
}  # fmt: skip
_FIELD_SPELLINGS = {"mjd": "time", "jd": "time"} | {
    spelling.lower(): name for name, ades in COLUMN_FIELDS.items() for spelling in (name, ades)
}


@dataclass(frozen=True)
class ReadOptions:
    """The defaults suit files from the Minor Planet Center."""

    sigma: float | None = None  # arcsec per exposure and coordinate, in place of the table and of ADES rms
    station_sigmas: Mapping[str, float] = field(default_factory=dict)  # the same by station; beats `sigma`
    strict: bool = False  # an unusable line is an error
    obscodes: str | os.PathLike[str] | None = None  # a file of further stations
    separate_files: bool = False  # never merge observations of different files into one tracklet
    keep_records: bool = True  # hold the 80-column text, at 84 bytes an observation
    list_all_skipped: bool = False  # report every skipped line, not a few for each cause
    jobs: int | None = None  # threads that fit tracklets; None: one a core
    designations: bool | None = None  # 80-column names may be packed designations; None: unless ITF-like
    digest: bool = False  # fill in `Tracklets.source_digest`
    columns: Mapping[str, str] = field(default_factory=dict)  # headings by COLUMN_FIELDS; "": take none
    default_station: str | None = None  # of the rows of a table that give none
    time_scale: str | None = None  # of a table's times, whatever it says; None: as it says, else UTC
    ignore_names: bool = False  # form tracklets from all detections, not only from those with no name
    max_rate_deg_day: float | None = None  # form every tracklet up to this rate, and none faster
    neocp: tuple[str, ...] = ()  # names on the NEO Confirmation Page, besides those whose records say so

    def __post_init__(self) -> None:
        low, high = SIGMA_RANGE_ARCSEC
        for sigma in (self.sigma, *self.station_sigmas.values()):
            if sigma is not None and not low <= sigma <= high:
                raise KilinkError(f"a sigma must be between {low:g} and {high:g} arcsec, not {sigma:g}")
        if unknown := [name for name in self.columns if name.lower() not in _FIELD_SPELLINGS]:
            raise KilinkError(f"a column can hold {', '.join(COLUMN_FIELDS)}, but not {unknown[0]!r}")
        if self.default_station is not None and not re.fullmatch(r"\w{3,4}", self.default_station, re.ASCII):
            raise KilinkError(f"{self.default_station!r} is not a station code, such as X05")
        if self.time_scale not in (None, *TIME_SCALES):
            raise KilinkError(f"the time scale must be {', '.join(TIME_SCALES)}, not {self.time_scale!r}")
        low, high = RATE_RANGE_DEG_DAY
        if self.max_rate_deg_day is not None and not low <= self.max_rate_deg_day <= high:
            raise KilinkError(f"the largest rate must be between {low:g} and {high:g} degrees a day")

    @property
    def named_columns(self) -> dict[str, str]:
        """`columns`, with each field spelled as in COLUMN_FIELDS."""
        return {_FIELD_SPELLINGS[name.lower()]: heading for name, heading in self.columns.items()}
