"""The text of a table as numbers and times, however a spreadsheet has spelled them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry import limits
from kilink.astrometry.observers.timescales import ends_with_leap_second

MALFORMED = math.inf  # where a missing value is NaN
FINE_DECIMALS, _MOST_DECIMALS = 5, 12
SPELLINGS_OF_NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n", "nat", "<na>"}
_SPELLINGS_OF_NO = {"", "false", "f", "no", "n", "0", "0.0"}
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_STANDARD_TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?Z?$"
_TIME = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[Tt]| +)(\d\d?):([0-5]\d):([0-5]\d|60)(?:[.,](\d+))?"
    r" ?(?:([AP])M ?)?(?:[Zz]|UTC?|GMT|([-+])(0\d|1[0-4]):?([0-5]\d)?)?",
    re.ASCII,
)
_MJD_ZERO = date(1858, 11, 17)
_DAY_US = 86_400_000_000
FIRST_MJD, END_MJD = (
    (date(year, 1, 1) - _MJD_ZERO).days for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1)
)
_INVALID = (END_MJD * _DAY_US, False)


def plain(cell: str) -> str:
    """Without the quoting that keeps a spreadsheet from taking text for a number or a formula."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def stated(cell: str) -> str:
    """Empty where a program has spelled out that the value is missing."""
    return "" if cell.lower() in SPELLINGS_OF_NOTHING else plain(cell)


def is_set(cell: str) -> bool:
    """Whether a flag is. ADES has a mark or nothing, where a database has true or false."""
    return stated(cell).lower() not in _SPELLINGS_OF_NO


def number(cell: str) -> float:
    text = stated(cell).replace(",", ".")
    if not text:
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else MALFORMED


def decimals_of(values: np.ndarray, cells: Iterable[str]) -> int:
    """How finely numbers were rounded. Trailing zeros count only where the values alone look coarse."""
    needed = 0
    for some in (values[:64], values):  # a few nearly always settle it
        while needed < _MOST_DECIMALS and (some.round(needed) != some).any():
            needed += 1
    if needed >= FINE_DECIMALS:
        return needed
    written = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    return min(max([needed, *written]), _MOST_DECIMALS)


def times(cells: pa.Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MJDs (NaN: malformed), which of them fall in a leap second, and the decimals of their seconds."""
    microseconds, in_leap_second = _all_microseconds(cells)
    days, rest = np.divmod(microseconds, _DAY_US)
    mjd = np.where((days >= FIRST_MJD) & (days < END_MJD), days + rest / _DAY_US, np.nan)
    return mjd, in_leap_second, np.sum([rest % 10**k != 0 for k in range(1, 7)], axis=0)


def looks_reformatted(cell: str) -> bool:
    """Day and month in doubtful order, no seconds, or only minutes and seconds: a spreadsheet's doing."""
    return bool(re.match(r"\d\d?[-/.]\w+[-/.]\d|\d{4}.\d\d?.\d\d?(.\d\d?:\d\d)?Z?$|\d+:\d+\.\d$", cell))


def _all_microseconds(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    if pc.all(pc.match_substring_regex(cells, _STANDARD_TIME)).as_py():
        with suppress(pa.ArrowInvalid):  # no such day, or too far from 1970
            moments = pc.ascii_rtrim(cells, "Z").cast(pa.timestamp("ns")).to_numpy().astype("datetime64[us]")
            return (moments - np.datetime64(_MJD_ZERO)).astype(np.int64), np.zeros(len(cells), bool)
    microseconds, in_leap_second = np.array(list(map(_microseconds, cells.to_pylist())), np.int64).T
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
