"""Reads orbits from MPCORB's columns."""

import math
import re
from calendar import monthrange

import numpy as np

from kilink.astrometry.designations import BASE_62
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.orbit_formats.stated import DAMAGED, OUT_OF_YEARS, Refusal
from kilink.compiling.kernels import inlined, kernel
from kilink.constants import GM_SUN_AU3_DAY2 as GM
from kilink.orbits.elements import Elements, state_of
from kilink.orbits.table import ENTRY, Entry
from kilink.orbits.vectors import store

_BLANK, _MINUS, _POINT, _ZERO, _NINE, _A, _LOWER_D = b" -.09Ad"
_SHORTEST_LINE = 103
_PACKED_EPOCH = re.compile(r"[A-Z]\d\d[0-9A-Z]{2} ")
_COLUMNS = {
    "H": (8, 13), "G": (14, 19), "M": (26, 35), "the argument of perihelion": (37, 46), "the node": (48, 57),
    "i": (59, 68), "e": (70, 79), "n": (80, 91), "a": (92, 103),
}  # fmt: skip


@kernel
def _number(line: np.ndarray, start: int, stop: int) -> float:
    """NaN if the columns are blank, and infinite if they hold anything but a decimal number."""
    stop = min(stop, len(line))
    while start < stop and line[start] == _BLANK:
        start += 1
    while start < stop and line[stop - 1] == _BLANK:
        stop -= 1
    if start >= stop:
        return math.nan
    value, scale, digits, point = 0.0, -1.0 if line[start] == _MINUS else 1.0, 0, False
    for k in range(start + (scale < 0.0), stop):
        if _ZERO <= line[k] <= _NINE:
            value, digits = 10.0 * value + (line[k] - _ZERO), digits + 1
            scale *= 10.0 if point else 1.0
        elif line[k] == _POINT and not point:
            point = True
        else:
            return math.inf
    return value / scale if digits else math.inf


@inlined
def _packed_digit(byte: int) -> float:
    return float(byte) - _ZERO if byte <= _NINE else float(byte) - _A + 10.0 if byte >= _A else math.nan


@inlined
def _month_start(year: float, month: float) -> float:
    year, month = (year - 1.0, month + 9.0) if month < 3.0 else (year, month - 3.0)
    leap_days = year // 4.0 - year // 100.0 + year // 400.0
    return 365.0 * year + leap_days + (153.0 * month + 2.0) // 5.0 - 678_881.0


@kernel
def _mjd(year: float, month: float, day: float) -> float:
    """NaN if there is no such date."""
    mjd = _month_start(year, month) + day - 1.0
    is_date = FIRST_YEAR <= year <= LAST_YEAR and 1.0 <= month <= 12.0 and day >= 1.0
    return mjd if is_date and mjd < _month_start(year, month + 1.0) else math.nan


@kernel
def _read_arc(line: np.ndarray, entry: Entry) -> None:
    """It is "NNNN days" or "YYYY-YYYY", and the date of the last observation ends the line."""
    entry.uncertainty, entry.apparitions = _number(line, 105, 106), _number(line, 123, 126)
    at = 194
    for k in range(166, len(line)):  # a letter of the name may take several bytes
        at += 0x80 <= line[k] < 0xC0
    last = _mjd(_number(line, at, at + 4), _number(line, at + 4, at + 6), _number(line, at + 6, at + 8))
    first = math.nan
    if len(line) > 135 and line[131] == _MINUS:
        first = _mjd(_number(line, 127, 131), 7.0, 1.0)
        last = last if last > first else _mjd(_number(line, 132, 136), 12.0, 31.0)
    elif len(line) > 135 and line[132] == _LOWER_D:
        last = entry.epoch_mjd_tdb if math.isnan(last) else last
        first = last - _number(line, 127, 131)
    entry.first_mjd, entry.last_mjd = first if math.isfinite(first) else math.nan, last
    if math.isinf(entry.uncertainty):  # a letter: the eccentricity is assumed, or the designation is double
        entry.uncertainty = math.nan


@kernel
def _read_line(line: np.ndarray, entry: Entry) -> bool:
    if len(line) < _SHORTEST_LINE or line[20] < _A:
        return False
    year = 100.0 * _packed_digit(line[20]) + _number(line, 21, 23)
    entry.epoch_mjd_tdb = _mjd(year, _packed_digit(line[23]), _packed_digit(line[24]))
    a, e, tilt = _number(line, 92, 103), _number(line, 70, 79), _number(line, 59, 68)
    elements = Elements(a, e, tilt, _number(line, 48, 57), _number(line, 37, 46), _number(line, 26, 35))
    state, motion = state_of(elements, entry.epoch_mjd_tdb), math.degrees(math.sqrt(GM / abs(a) ** 3))
    store(state.r, entry.state)
    store(state.v, entry.state, 3)
    entry.q_au, entry.e, entry.absolute_magnitude = a * (1.0 - e), e, _number(line, 8, 13)
    entry.phase_slope, entry.comet_slope, entry.fit = _number(line, 14, 19), math.nan, -1
    _read_arc(line, entry)
    return (
        math.isfinite(state.t + state.r.x + state.v.x)
        and e >= 0.0
        and 0.0 <= tilt <= 180.0
        and not (math.isinf(entry.absolute_magnitude) or math.isinf(entry.phase_slope))
        and not abs(_number(line, 80, 91) - motion) > 1e-3 * motion + 1e-7
    )


@kernel
def _copy_text(line: np.ndarray, start: int, text: np.ndarray) -> None:
    for k in range(min(len(text), len(line) - start)):
        text[k] = line[start + k]


@kernel
def _read_lines(
    text: np.ndarray, ends: np.ndarray, entries: np.ndarray, packed: np.ndarray, names: np.ndarray
) -> None:
    for k in range(len(ends)):
        line = text[ends[k - 1] + 1 if k else 0 : ends[k]]
        if not _read_line(line, entries[k]):
            entries[k].epoch_mjd_tdb = math.nan
        _copy_text(line, 0, packed[k])
        _copy_text(line, 166, names[k])


def minor_planets_in(text: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each line an ENTRY, a name and a packed one. The epoch is NaN if the line is not MPCORB's."""
    codes = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    entries = np.zeros(len(ends), ENTRY)
    packed, names = np.zeros(len(ends), "S7"), np.zeros(len(ends), "S28")
    _read_lines(codes, ends, entries, packed[:, None].view(np.uint8), names[:, None].view(np.uint8))
    if not text.isascii():  # columns count characters
        names = np.array([line[166:194].encode() for line in text.decode().split("\n")[:-1]], bytes)
    packed, names = np.strings.strip(packed), np.strings.strip(names)
    entries["epoch_mjd_tdb"][packed == b""] = np.nan
    return entries, np.where(names == b"", packed, names), packed


def is_like_mpcorb(line: str) -> bool:
    return bool(_PACKED_EPOCH.match(line, 20))


def refusal_of(line: str) -> Refusal:
    """For a line with a packed epoch that `minor_planets_in` could not read."""
    year, month, day = 100 * BASE_62.index(line[20]) + int(line[21:23]), *map(BASE_62.index, line[23:25])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return Refusal(OUT_OF_YEARS, f"it is in the year {year}")
    if len(line) < _SHORTEST_LINE or not line[:7].strip():
        return Refusal(
            DAMAGED, "it has no designation" if not line[:7].strip() else "it ends before column 103"
        )
    values = {}
    for name, (start, stop) in _COLUMNS.items():
        text = line[start:stop].strip()
        if not re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", text, re.ASCII) and (text or name not in ("H", "G", "n")):
            return Refusal(DAMAGED, f"columns {start + 1} to {stop}, for {name}, hold no number")
        values[name] = float(text or "nan")
    a, e, tilt = values["a"], values["e"], values["i"]
    faults = {
        f"its epoch, {year}-{month:02}-{day:02}, is no date": not (
            1 <= month <= 12 and 1 <= day <= monthrange(year, month)[1]
        ),
        f"i is {tilt:g}°": not 0.0 <= tilt <= 180.0,
        f"a of {a:g} au does not go with e of {e:g}": e < 0.0 or a * (1.0 - e) <= 0.0,
    }
    return Refusal(
        DAMAGED, next(filter(faults.get, faults), f"n of {values['n']:g} does not go with a of {a:g} au")
    )
