"""Columns of ADES text as numbers and times, however a spreadsheet has spelled them."""

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from kilink.astrometry import limits
from kilink.astrometry.timescales import ends_with_leap_second
from kilink.orbits.constants import SECONDS_PER_DAY

MALFORMED = math.inf  # where a missing value is NaN
_SPELLINGS_OF_NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n"}
_PLAIN_NUMBERS = re.compile(r"[-+0-9. ]*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TIME = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?)(?:[Tt]| +)(\d\d?):(\d\d):(\d\d)(?:[.,](\d+))?"
    r" ?(?:([AP])M ?)?(?:[Zz]|UTC?|GMT|([-+])(\d\d):?([0-5]\d)?)?",
    re.ASCII,
)
_MJD_ZERO = date(1858, 11, 17).toordinal()


def plain(cell: str) -> str:
    """Without the quoting that keeps a spreadsheet from taking text for a number or a formula."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def stated(cell: str) -> str:
    """Empty where a program has spelled out that the value is missing."""
    return "" if cell.lower() in _SPELLINGS_OF_NOTHING else plain(cell)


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


def decimals_needed(values: np.ndarray, most: int) -> int:
    """The fewest decimals that write all the values exactly."""
    return next((places for places in range(most) if (values.round(places) == values).all()), most)


@lru_cache(maxsize=4096)
def _mjd_of_date(text: str) -> float:
    year, month, day = map(int, re.split("[-/.]", text))
    try:
        in_range = limits.FIRST_YEAR <= year <= limits.LAST_YEAR
        return date(year, month, day).toordinal() - _MJD_ZERO if in_range else math.nan
    except ValueError:
        return math.nan


def _time(cell: str) -> tuple[float, bool, int]:
    match = _TIME.fullmatch(plain(cell))
    if match is None:
        return math.nan, False, 0
    day, hours, minutes, seconds, fraction, half_day, zone_sign, zone_hours, zone_minutes = match.groups("")
    hour, minute, second = int(hours), int(minutes), int(seconds)
    if hour > (12 if half_day else 23) or minute > 59 or second > 60 or int(zone_hours or 0) > 14:
        return math.nan, False, 0
    if half_day:
        hour = hour % 12 + 12 * (half_day == "P")
    minute += 60 * hour
    if zone_sign:
        minute -= int(zone_sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    mjd = _mjd_of_date(day) + (60 * minute + second + float(f"0.{fraction}")) / SECONDS_PER_DAY
    day_ends = second == 60 and minute % 1440 == 1439 and math.isfinite(mjd)
    return mjd, day_ends and ends_with_leap_second(math.floor(mjd) - 1), len(fraction.rstrip("0"))


def times(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MJDs (NaN: malformed), which of them fall in a leap second, and the decimals of their seconds."""
    known = {cell: _time(cell) for cell in set(cells)}  # an exposure's time recurs for each of its objects
    mjd, in_leap_second, decimals = np.array([known[cell] for cell in cells], float).T
    return mjd, in_leap_second > 0, decimals
