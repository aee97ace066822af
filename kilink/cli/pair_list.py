"""Reads the list of `kilink batch --pairs`, as a script or a spreadsheet saves it."""

import csv
import io
import math

from kilink.astrometry.formats.sources import byte_blocks, line_blocks, name_of, utf8_blocks
from kilink.astrometry.report import FileLog, ReadReport
from kilink.astrometry.selection import Wanted
from kilink.errors import KilinkError
from kilink.text import GUARDED_STARTS

_DELIMITERS = ",;\t"


def read_pair_list(path: str) -> list[tuple[Wanted, Wanted]]:
    """Columns a and b hold names; a_station, a_mjd_utc, b_station and b_mjd_utc may narrow them down."""
    log = FileLog(ReadReport(), name_of(path), strict=True)
    blocks = line_blocks(utf8_blocks(byte_blocks(path, log, lambda _: None), log), log)
    lines = io.StringIO(b"".join(block for _, block in blocks).decode()).readlines()
    above, delimiter = _heading(lines, log)
    reader = csv.reader(["\n"] * above + lines[above:], delimiter=delimiter, skipinitialspace=True)
    pairs, columns = [], None
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if not any(cells):
                continue
            place = f"{log.file}:{reader.line_num}"
            if columns is None:
                columns = [cell.lower() for cell in cells]
                continue
            if any(cells[len(columns) :]):
                raise KilinkError(f"{place}: the row has more cells than the heading")
            fields = dict(zip(columns, cells, strict=False))
            pairs.append((_end(fields, "a", place), _end(fields, "b", place)))
    except csv.Error as error:
        raise log.error(f"not readable as CSV: {error}", reader.line_num) from None
    return pairs


def _heading(lines: list[str], log: FileLog) -> tuple[int, str]:
    """How many lines, such as a title, stand above the heading; and its delimiter."""
    for above, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            columns = [cell.strip(' "\n\t').lower() for cell in line.split(delimiter)]
            if columns.count("a") == columns.count("b") == 1:
                return above, delimiter
    for number, line in enumerate(lines, 1):
        if line.strip():
            raise log.error("the heading must name one column a and one column b, as in a,b", number)
    raise log.error("the list is empty; it needs the heading a,b and then two names a line")


def _end(fields: dict[str, str], side: str, place: str) -> Wanted:
    name, station, mjd_text = (fields.get(side + suffix, "") for suffix in ("", "_station", "_mjd_utc"))
    if not name:
        raise KilinkError(f"{place}: column {side} is empty")
    if name.startswith("'") and name[1:].startswith(GUARDED_STARTS):  # as kilink's own CSV writes it
        name = name[1:]
    try:
        mjd_utc = float(mjd_text.replace(",", ".")) if mjd_text else None
    except ValueError:
        mjd_utc = math.nan
    if mjd_utc is not None and not math.isfinite(mjd_utc):
        raise KilinkError(f"{place}: {side}_mjd_utc is {mjd_text!r}, not a number")
    # A spreadsheet shows station 033 as 33.
    return Wanted(place, name, station.zfill(3) if station else None, mjd_utc)
