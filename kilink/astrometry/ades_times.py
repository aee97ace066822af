"""ADES obsTime: ISO 8601 in UTC, and the unambiguous spellings that spreadsheets and programs make of it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from kilink.astrometry import limits
from kilink.astrometry.ades_cells import plain
from kilink.astrometry.timescales import ends_with_leap_second

_STANDARD_TIMES = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?Z\n)*+", re.ASCII)
_TIME = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[Tt]| +)(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.,](\d+))?"
    r" ?(?:([AP])M ?)?(?:[Zz]|UTC?|GMT|([-+])(0\d|1[0-4]):?([0-5]\d)?)?",
    re.ASCII,
)
_MJD_ZERO = date(1858, 11, 17)
_DAY_US = 86_400_000_000
_FIRST_MJD, _END_MJD = (
    (date(year, 1, 1) - _MJD_ZERO).days for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1)
)
_INVALID = (_END_MJD * _DAY_US, False)


def times(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MJDs (NaN: malformed), which of them fall in a leap second, and the decimals of their seconds."""
    microseconds, in_leap_second = _all_microseconds(cells)
    days, rest = np.divmod(microseconds, _DAY_US)
    mjd = np.where((days >= _FIRST_MJD) & (days < _END_MJD), days + rest / _DAY_US, np.nan)
    return mjd, in_leap_second, (rest[:, None] % 10 ** np.arange(1, 7) != 0).sum(axis=1)


def looks_reformatted(cell: str) -> bool:
    """Day and month in doubtful order, no seconds, or only minutes and seconds: a spreadsheet's doing."""
    return bool(re.match(r"\d\d?[-/.]\w+[-/.]\d|\d{4}.\d\d?.\d\d?(.\d\d?:\d\d)?Z?$|\d+:\d+\.\d$", cell))


def _all_microseconds(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    if _STANDARD_TIMES.fullmatch("\n".join([*cells, ""])):
        with suppress(ValueError):  # a leap second, or no such day
            moments = np.array([cell[:-1] for cell in cells], "datetime64[us]")
            return (moments - np.datetime64(_MJD_ZERO)).astype(np.int64), np.zeros(len(cells), bool)
    known = {cell: _microseconds(cell) for cell in set(cells)}  # an exposure's time recurs for each object
    microseconds, in_leap_second = np.array([known[cell] for cell in cells], np.int64).T
    return microseconds, in_leap_second > 0


def _microseconds(cell: str) -> tuple[int, bool]:
    """Since MJD 0, in days of 86,400 s; and whether the time is in a leap second."""
    match = _TIME.fullmatch(plain(cell))
    if match is None:
        return _INVALID
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    fraction, half_day, zone_sign, zone_hours, zone_minutes = match.groups("")[6:]
    try:
        mjd = (date(year, month, day) - _MJD_ZERO).days
    except ValueError:
        return _INVALID
    if hour > (12 if half_day else 23):
        return _INVALID
    if half_day:
        hour = hour % 12 + 12 * (half_day == "P")
    minute += 60 * hour + 1440 * mjd
    if zone_sign:
        minute -= int(zone_sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    leap = second == 60 and minute % 1440 == 1439 and ends_with_leap_second(minute // 1440)
    return (60 * minute + second) * 1_000_000 + int(fraction[:6].ljust(6, "0")), leap
