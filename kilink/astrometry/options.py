"""How input is to be read. Imports nothing heavy, so that the command line can build it cheaply."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from kilink.errors import KilinkError
from kilink.quantities import number_of, shown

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


def station_code(code: Any) -> str:
    """From a code, or from the number that a table has made of one."""
    if not isinstance(code, str | Integral):
        raise KilinkError(f"{shown(code)} is not a station code, such as X05")
    return str(code) if isinstance(code, str) else f"{int(code):03}"


@dataclass(frozen=True)
class ReadOptions:
    """How astrometry is to be read. The defaults suit files from the Minor Planet Center.

    Parameters
    ----------
    sigma : float or Quantity, optional
        The error of each exposure and coordinate, in arcsec, in place of the stations' own and of ADES's rms.
    station_sigmas : dict
        The same by station code. It outranks `sigma`.
    strict : bool
        An unusable line or row is an error, and not a warning.
    obscodes : path, optional
        A file of further stations.
    designations : bool, optional
        Whether 80-column names may be packed designations. By default they may, unless the file is ITF-like.
    columns : dict
        The heading of the column that holds "time", "ra", "dec", "station", "name", "id", "mag", "band",
        "rmsRA", "rmsDec" or "exptime". An empty heading takes none.
    default_station : str, optional
        The station of the rows that give none.
    time_scale : {"utc", "tai", "tdb", "tt", "gps"}, optional
        Of a table's times, whatever it says. By default it is as the table says, and else UTC.
    ignore_names : bool
        Form tracklets from all detections, and not only from those with no name.
    max_rate_deg_day : float or Quantity, optional
        Form every tracklet up to this rate, in degrees a day, and none faster.
    neocp : tuple of str
        Names on the NEO Confirmation Page, besides those whose records say so.

    Examples
    --------
    >>> reading = kilink.ReadOptions(sigma=150 * u.mas, default_station="X05", columns={"time": "mjd"})
    >>> reading.sigma
    0.15
    """

    sigma: float | None = None
    station_sigmas: Mapping[str, float] = field(default_factory=dict)
    strict: bool = False
    obscodes: str | os.PathLike[str] | None = None
    separate_files: bool = False  # never merge observations of different files into one tracklet
    keep_records: bool = True  # hold the 80-column text and its place, at 88 bytes an observation
    list_all_skipped: bool = False  # report every skipped line, not a few for each cause
    jobs: int | None = None  # threads that fit tracklets; None: one a core
    designations: bool | None = None
    digest: bool = False  # fill in `Tracklets.source_digest`
    columns: Mapping[str, str] = field(default_factory=dict)
    default_station: str | None = None
    time_scale: str | None = None
    ignore_names: bool = False
    max_rate_deg_day: float | None = None
    neocp: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, value in self._plain().items():
            object.__setattr__(self, name, value)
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

    def _plain(self) -> dict[str, Any]:
        """The fields that a caller from Python may give in other forms."""
        for name, kind, what in (
            ("station_sigmas", Mapping, "a dict"),
            ("columns", Mapping, "a dict"),
            ("obscodes", str | os.PathLike | None, "a path"),
            ("neocp", Iterable, "a name or several"),
        ):
            if not isinstance(getattr(self, name), kind):
                raise KilinkError(f"{name} must be {what}, not {shown(getattr(self, name))}")
        units = {"sigma": "arcsec", "max_rate_deg_day": "deg/d"}
        given = {name: value for name in units if (value := getattr(self, name)) is not None}
        return {name: number_of(value, units[name], name) for name, value in given.items()} | {
            "station_sigmas": {
                station_code(code): number_of(sigma, "arcsec", f"the sigma of {code}")
                for code, sigma in self.station_sigmas.items()
            },
            "columns": {str(name): "" if own is None else str(own) for name, own in self.columns.items()},
            "default_station": None if self.default_station is None else station_code(self.default_station),
            "neocp": (self.neocp,) if isinstance(self.neocp, str) else tuple(map(str, self.neocp)),
        }

    @property
    def named_columns(self) -> dict[str, str]:
        """`columns`, with each field spelled as in COLUMN_FIELDS."""
        return {_FIELD_SPELLINGS[name.lower()]: heading for name, heading in self.columns.items()}
