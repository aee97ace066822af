"""Splits ADES PSV, and CSV with ADES column names, into batches of rows."""

import csv
import html
import re
from collections.abc import Iterable, Iterator, Sequence

from kilink.astrometry import causes
from kilink.astrometry.formats.ades.cells import Batch
from kilink.astrometry.formats.ades.rows import FIELDS
from kilink.astrometry.formats.obs80.repair import TAG
from kilink.astrometry.report import FileLog
from kilink.text import quoted

DELIMITERS = "|,;\t"
_ROWS_PER_BATCH = 5_000
_NAMES = ("permID", "provID", "trkSub", "trkID", "artSat")
_REQUIRED = ("obsTime", "ra", "dec", "stn")
_TELLTALES = {name.lower() for name in (*_NAMES, *_REQUIRED)}
_NOT_OPTICAL = {"delay", "doppler", "deltara", "dist"}
_TIME_OF_DAY = re.compile(r":\d\d:\d")


def _field_names(cells: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s_\"'#]", "", cell).lower() for cell in cells]


def is_header(cells: Iterable[str]) -> bool:
    return len(_TELLTALES.intersection(_field_names(cells))) >= 2


def read_table(blocks: Iterable[tuple[int, bytes]], delimiter: str, log: FileLog) -> Iterator[Batch]:
    """A row of field names may come anywhere, and holds until the next."""
    fields: list[str] = []
    lines: list[int] = []
    rows: list[list[str]] = []
    for line, cells in _rows(blocks, delimiter, log):
        text = delimiter.join(cells)
        timed = _TIME_OF_DAY.search(text)
        if not timed and is_header(cells):
            yield from _batch(fields, lines, rows)
            fields, lines, rows = _checked_header(cells, line, log), [], []
        elif not timed and not (fields and text.strip(delimiter + " -:")):
            continue  # a title above the table, an empty row or a rule
        elif not fields or len(cells) < len(fields) or "".join(cells[len(fields) :]).strip():
            log.skip(causes.FIELD_COUNT if fields else causes.BEFORE_HEADER, line, text)
        else:
            lines.append(line)
            rows.append(cells)
            if len(rows) == _ROWS_PER_BATCH:
                yield from _batch(fields, lines, rows)
                lines, rows = [], []
    yield from _batch(fields, lines, rows)


def _batch(fields: list[str], lines: list[int], rows: list[list[str]]) -> Iterator[Batch]:
    if rows:
        columns: dict[str, Sequence[str]] = {
            field: list(map(str.strip, cells))
            for field, cells in zip(fields, zip(*rows, strict=False), strict=False)
            if field in FIELDS
        }
        yield Batch(lines, columns)


def _checked_header(cells: list[str], line: int, log: FileLog) -> list[str]:
    fields = _field_names(cells)
    while not fields[-1]:
        fields.pop()
    if repeated := [field for field in FIELDS if fields.count(field) > 1]:
        raise log.error(f"the column {repeated[0]} appears twice", line)
    missing = [name for name in _REQUIRED if name.lower() not in fields]
    if not any(name.lower() in fields for name in _NAMES):
        missing.append("trkSub (or permID, provID or trkID)")
    if missing and _NOT_OPTICAL.isdisjoint(fields):
        found = quoted(", ".join(cell.strip() for cell in cells))
        raise log.error(f"the table has no ADES column {', '.join(missing)}; its columns are {found}", line)
    return fields


def _lines(blocks: Iterable[tuple[int, bytes]], delimiter: str) -> Iterator[str]:
    """Every line, with comments and HTML blanked out."""
    for _, text in blocks:
        for line in text.decode().split("\n")[:-1]:
            if "<" in line and TAG.search(line):
                line = html.unescape(TAG.sub("", line))
            if line.lstrip(' "')[:1] in "#!`":
                cells = line.split(delimiter)
                is_row = len(cells) > 4 and (
                    is_header(cells) or (re.match(r"\S\S+", line) and _TIME_OF_DAY.search(line))
                )
                line = line if is_row else ""
            yield line + "\n"


def _rows(
    blocks: Iterable[tuple[int, bytes]], delimiter: str, log: FileLog
) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(blocks, delimiter)
    if delimiter == "|":  # PSV has no quoting: a remark may hold any quotation mark
        for number, line in enumerate(lines, 1):
            cells = line[:-1].split("|")
            yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > number and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise log.error("a quotation mark is never closed", number) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(_TIME_OF_DAY.search(line) and line.count(delimiter) >= 4 for line in cell.split("\n")[1:])
