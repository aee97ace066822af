"""Splits ADES PSV, and CSV with ADES column names, into batches of rows."""

import csv
import html
import re
from collections.abc import Iterable, Iterator, Sequence

from kilink.astrometry import causes
from kilink.astrometry.formats.ades.cells import Batch
from kilink.astrometry.formats.ades.rows import FIELDS
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.formats.obs80.repair import RULE, TAG
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.report import FileLog
from kilink.text import quoted

DELIMITERS = "|,;\t"
_ROWS_PER_BATCH, _BYTES_PER_BATCH = 5_000, 1 << 21
_NAMES = ("permID", "provID", "trkSub", "trkID", "artSat")
_REQUIRED = ("obsTime", "ra", "dec", "stn")
_TELLTALES = {name.lower() for name in (*_NAMES, *_REQUIRED)}
_NOT_OPTICAL = {"delay", "doppler", "deltara", "dist"}
TIME_OF_DAY = re.compile(r":\d\d:\d")
_NOT_IN_A_NAME = re.compile(r"[\s_\"'#]")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|DIV/0!)")
_VERSION = re.compile(r"# version=\d{4}$")


def _field_names(cells: Iterable[str]) -> list[str]:
    return [_NOT_IN_A_NAME.sub("", cell).lower() for cell in cells]


def is_header(cells: Iterable[str]) -> bool:
    return len(_TELLTALES.intersection(_field_names(cells))) >= 2


def delimiter_of(line: str) -> str | None:
    """If the line is a row of ADES field names."""
    letters = _NOT_IN_A_NAME.sub("", line).lower()
    if sum(name in letters for name in _TELLTALES) < 2 or line.startswith("COM ") or TIME_OF_DAY.search(line):
        return None
    if re.match(r"\s*(COM\s|!|#\s)", line) and line.count("|") + line.count(",") < 4:
        return None
    return next((mark for mark in DELIMITERS if is_header(_unmarked(line).split(mark))), None)


def read_table(blocks: Iterable[Block], delimiter: str, log: FileLog) -> Iterator[Batch]:
    """A row of field names may come anywhere, and holds until the next."""
    fields: list[str] = []
    lines: list[int] = []
    rows: list[list[str]] = []
    size = 0
    for line, cells in _rows(blocks, delimiter, log):
        text = delimiter.join(cells)
        timed = TIME_OF_DAY.search(text)
        if not timed and is_header(cells):
            yield from _batch(fields, lines, rows)
            fields, lines, rows = _checked_header(cells, line, log), [], []
        elif not timed and (not (fields and text.strip(delimiter + " -:")) or RULE.match(text)):
            continue  # a title above the table, an empty row or a rule
        elif not fields or len(cells) < len(fields) or "".join(cells[len(fields) :]).strip():
            if is_header(cells):
                raise log.error("a row of field names follows a row with no line break between them", line)
            log.skip(causes.FIELD_COUNT if fields else causes.BEFORE_HEADER, line, text)
        else:
            lines.append(line)
            rows.append(cells)
            size += len(text)
            if len(rows) == _ROWS_PER_BATCH or size > _BYTES_PER_BATCH:
                yield from _batch(fields, lines, rows)
                lines, rows, size = [], [], 0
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


def _unmarked(line: str) -> str:
    """Without HTML, the quotation marks of mail, or the first line of a PSV file that was joined on."""
    if ">" in line:
        line = QUOTATION.sub("", html.unescape(TAG.sub("", line)) if TAG.search(line) else line)
    return _VERSION.sub("", line) if "#" in line else line


def _lines(blocks: Iterable[Block], delimiter: str, log: FileLog) -> Iterator[tuple[int, str]]:
    """Every line and its number, with comments blanked out."""
    for first_line, text in blocks:
        for number, line in enumerate(map(_unmarked, text.decode().split("\n")[:-1]), first_line):
            start = line.lstrip(' "')
            if start[:1] in "#!`" and not _SPREADSHEET_ERROR.match(start):
                cells = line.split(delimiter)
                if len(cells) > 4 and TIME_OF_DAY.search(line):
                    log.skip(causes.COMMENTED_OUT, number, line)
                line = line if len(cells) > 4 and is_header(cells) else ""
            yield number, line


def _rows(blocks: Iterable[Block], delimiter: str, log: FileLog) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(blocks, delimiter, log)
    if delimiter == "|":  # PSV has no quoting: a remark may hold any quotation mark
        for number, line in lines:
            cells = line.split("|")
            yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells
        return
    numbers: list[int] = []  # of the lines in the row at hand

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True):
            if len(numbers) > 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield numbers[0], cells
            numbers.clear()
    except csv.Error:
        raise log.error("a quotation mark is never closed", numbers[0]) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(TIME_OF_DAY.search(line) and line.count(delimiter) >= 4 for line in cell.split("\n")[1:])
