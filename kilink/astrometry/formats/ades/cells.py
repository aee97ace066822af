"""Columns of ADES text as numbers and times, however a spreadsheet has spelled them, and their faults."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np

from kilink.astrometry import limits
from kilink.astrometry.observers.timescales import ends_with_leap_second
from kilink.astrometry.report import Cause, FileLog

MALFORMED = math.inf  # where a missing value is NaN
_FINE_DECIMALS, _MOST_DECIMALS = 5, 12
_SPELLINGS_OF_NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n", "nat", "<na>"}
_SPELLINGS_OF_NO = {"", "false", "f", "no", "n", "0", "0.0"}
_PLAIN_NUMBERS = re.compile(r"[-+0-9. ]*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)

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


def plain(cell: str) -> str:
    """Without the quoting that keeps a spreadsheet from taking text for a number or a formula."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def stated(cell: str) -> str:
    """Empty where a program has spelled out that the value is missing."""
    return "" if cell.lower() in _SPELLINGS_OF_NOTHING else plain(cell)


def is_set(cell: str) -> bool:
    """Whether a flag is. ADES has a mark or nothing, where a database has true or false."""
    return stated(cell).lower() not in _SPELLINGS_OF_NO


def number(cell: str) -> float:
    text = stated(cell).replace(",", ".")
    if not text:
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else MALFORMED


def numbers(cells: Sequence[str]) -> np.ndarray:
    if _PLAIN_NUMBERS.fullmatch("".join(cells)):
        try:
            return np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            pass
    return np.array([number(cell) for cell in cells], float)


def decimals_of(values: np.ndarray, cells: Iterable[str]) -> int:
    """How finely numbers were rounded. Trailing zeros count only where the values alone look coarse."""
    needed = next(
        (places for places in range(_MOST_DECIMALS) if (values.round(places) == values).all()), _MOST_DECIMALS
    )
    if needed >= _FINE_DECIMALS:
        return needed
    written = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    return min(max(needed, *written), _MOST_DECIMALS)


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


class Batch(NamedTuple):
    """Some rows as columns of trimmed text. Field names are in lower case; absent ones may be left out."""

    lines: list[int]
    columns: dict[str, Sequence[str]]

    def cells(self, field: str) -> Sequence[str]:
        return self.columns.get(field) or [""] * len(self.lines)

    def numbers(self, field: str) -> np.ndarray:
        return numbers(self.columns[field]) if field in self.columns else np.full(len(self.lines), np.nan)

    def rows_stating(self, field: str) -> list[int]:
        return [k for k, cell in enumerate(self.columns.get(field, ())) if cell and stated(cell)]


class Faults:
    """The first thing found wrong with each row of a batch."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.found: dict[int, tuple[Cause, Sequence[str]]] = {}

    def add(self, rows: Iterable[int], cause: Cause, *fields: str) -> None:
        for row in rows:
            self.found.setdefault(int(row), (cause, fields))

    def require(self, valid: np.ndarray, cause: Cause, field: str) -> None:
        self.add(np.flatnonzero(~valid), cause, field)

    def log(self, log: FileLog) -> np.ndarray:
        """Returns the rows that are sound."""
        columns = self.batch.columns
        for row, (cause, fields) in sorted(self.found.items()):
            values = ", ".join(f"{field}={columns[field][row]!r}" for field in fields if field in columns)
            log.skip(cause, self.batch.lines[row], values)
        return np.delete(np.arange(len(self.batch.lines)), list(self.found))
