"""Compiled parsing of 80-column records, held as the rows of a byte matrix. Columns count from 0 here."""

import math

import numpy as np

from kilink.astrometry.detections import (
    DEGREE_IN_HOURS,
    NEEDS_SECOND_LINE,
    NOT_DIGITAL,
    STEPS_PER_BASE,
    Detection,
)
from kilink.astrometry.limits import FIRST_YEAR, LAST_YEAR
from kilink.astrometry.photometry import FAINTEST_MAGNITUDE, V_MINUS_BAND_BY_BYTE
from kilink.compiling.kernels import inlined, kernel

WIDTH = 80
(
    OPTICAL, EMPTY, SECOND_LINE, RADAR, OFFSET, DELETED,
    MISSHAPEN, BAD_DATE, BAD_RA, BAD_DEC, BAD_MAGNITUDE, BAD_STATION, NO_NAME, NAME_OVERFLOW,
) = range(14)  # fmt: skip

_BLANK, _POINT, _PLUS, _MINUS, _ZERO, _NINE, _TILDE = b" .+-09~"
_COM = tuple(np.frombuffer(b"COM ", np.uint8))
_MAY_FOLLOW_NAME = np.array([not chr(byte).isalnum() for byte in range(256)])
_POWERS_OF_TEN = 10.0 ** np.arange(STEPS_PER_BASE)


def _by_note(values: dict[bytes, int]) -> np.ndarray:
    table = np.zeros(256, np.uint8)
    for notes, value in values.items():
        table[list(notes)] = value
    return table


# Keyed on note 2, in column 14.
_KIND = _by_note({b"svwt": SECOND_LINE, b"RrQq": RADAR, b"O": OFFSET, b"Xx": DELETED})
_FLAGS = _by_note({b"SVW": NEEDS_SECOND_LINE, b" PAZMeTN": NOT_DIGITAL})


@kernel
def split_lines(text: np.ndarray, ends: np.ndarray, records: np.ndarray, kinds: np.ndarray) -> None:
    """Copy each line of 80 bytes, not counting trailing blanks, to its row. Mark the others as misshapen."""
    start = 0
    for row in range(len(ends)):
        line, record = text[start : ends[row]], records[row]
        kinds[row] = OPTICAL if _after_blanks(line, WIDTH) == len(line) else MISSHAPEN
        if _after_blanks(line, 0) == len(line):
            kinds[row] = EMPTY
        if kinds[row] == OPTICAL:
            for column in range(WIDTH):
                record[column] = line[column]
        start = ends[row] + 1


@inlined
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@inlined
def _after_blanks(field: np.ndarray, at: int) -> int:
    while at < len(field) and field[at] == _BLANK:
        at += 1
    return at


@inlined
def _digits(field: np.ndarray, at: int) -> tuple[int, int]:
    """The value of the digits that start at `at`, and where they stop."""
    value = 0
    while at < len(field) and _is_digit(field[at]):
        value = 10 * value + (np.int64(field[at]) - _ZERO)  # type: ignore[assignment]
        at += 1
    return value, at


@inlined
def _numbers(field: np.ndarray) -> tuple[int, float, float, float, int]:
    """Up to three numbers, of which the last may have decimals: count (-1: malformed), values, decimals."""
    count, first, second, third, decimals = 0, 0.0, 0.0, 0.0, -1
    end = len(field)
    at = _after_blanks(field, 0)
    while at < end:
        whole, stop = _digits(field, at)
        if stop == at or count == 3 or decimals >= 0 or (count > 0 and stop - at > 2):
            return -1, 0.0, 0.0, 0.0, 0
        value = float(whole)
        if stop < end and field[stop] == _POINT:
            fraction, after = _digits(field, stop + 1)
            decimals, stop = after - stop - 1, after
            value += fraction / _POWERS_OF_TEN[decimals]
        first, second, third = (
            value if count == 0 else first,
            value if count == 1 else second,
            value if count == 2 else third,
        )
        count += 1
        at = _after_blanks(field, stop)
    return count, first, second, third, max(decimals, 0)


@inlined
def _angle(field: np.ndarray) -> tuple[float, int]:
    """Hours or degrees (NaN: malformed), and the step of the last digit. Rounding may leave a 60."""
    count, whole, minutes, seconds, decimals = _numbers(field)
    if count < 1 or minutes > 60.0 or seconds > 60.0:
        return math.nan, 0
    return whole + minutes / 60.0 + seconds / 3600.0, STEPS_PER_BASE * (count - 1) + decimals


@inlined
def _first_of_month_mjd(year: int, month: int) -> int:
    """Gregorian. Years are counted from March, which puts the leap day last; month 13 is next January."""
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 678_881


@inlined
def _date(record: np.ndarray) -> tuple[float, int]:
    """The MJD (NaN: malformed), and the decimals of the day."""
    count, year, month, day, decimals = _numbers(record[15:32])
    if count != 3 or not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12 and _is_digit(record[15])):
        return math.nan, 0
    first = _first_of_month_mjd(int(year), int(month))
    days = _first_of_month_mjd(int(year), int(month) + 1) - first
    return (first + (day - 1.0) if 1.0 <= day < days + 1.0 else math.nan), decimals


@inlined
def _magnitude(record: np.ndarray) -> tuple[float, bool]:
    """The V magnitude (NaN: blank, or a placeholder like -9.99 or 99), and whether the field is valid."""
    start = 65 + _after_blanks(record[65:70], 0)
    negative = record[start] == _MINUS
    count, value, _, _, _ = _numbers(record[start + negative : 70])
    if count != 1 or negative or not 0.0 < value < FAINTEST_MAGNITUDE:
        return math.nan, 0 <= count <= 1
    return value + V_MINUS_BAND_BY_BYTE[record[70]], True


@inlined
def _is_printable(record: np.ndarray) -> bool:
    printable = True
    for column in range(WIDTH):
        printable &= (record[column] >= _BLANK) & (record[column] <= _TILDE)
    return printable


@inlined
def _is_comment(record: np.ndarray) -> bool:
    return (
        record[0] == ord("#") or record[0] == ord("!") or (record[0], record[1], record[2], record[3]) == _COM
    )


@inlined
def _parse(record: np.ndarray, row: Detection) -> int:
    if not _is_printable(record) or _is_comment(record):
        return MISSHAPEN
    row.mjd_utc, row.time_step = _date(record)
    if math.isnan(row.mjd_utc):
        return BAD_DATE
    if record[77] == _BLANK or record[78] == _BLANK or record[79] == _BLANK:
        return BAD_STATION
    if _KIND[record[14]] != OPTICAL:
        return int(_KIND[record[14]])
    hours, row.ra_step = _angle(record[32:44])
    if record[35] == _POINT and row.ra_step < STEPS_PER_BASE:  # ddd.ddd is degrees, hh.hhh hours
        hours, row.ra_step = hours / 15.0, DEGREE_IN_HOURS + row.ra_step
    if not hours <= 24.0:
        return BAD_RA
    degrees, row.dec_step = _angle(record[45:56])
    if not degrees <= 90.0 or (record[44] != _PLUS and record[44] != _MINUS):
        return BAD_DEC
    row.ra_rad = math.radians(15.0 * hours)
    row.dec_rad = math.radians(-degrees if record[44] == _MINUS else degrees)
    row.magnitude, valid = _magnitude(record)
    if not valid:
        return BAD_MAGNITUDE
    if not _MAY_FOLLOW_NAME[record[12]]:
        return NAME_OVERFLOW
    row.flags = _FLAGS[record[14]]
    return NO_NAME if _after_blanks(record[:12], 0) == 12 else OPTICAL


@kernel
def parse_records(records: np.ndarray, kinds: np.ndarray, rows: np.ndarray) -> None:
    """Fill in the kind of each record that is not yet marked, and the DETECTION of each optical one."""
    for k in range(len(records)):
        if kinds[k] == OPTICAL:
            kinds[k] = _parse(records[k], rows[k])
