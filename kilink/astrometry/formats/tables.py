"""Splits delimited text into batches of rows: ADES PSV, CSV and ECSV.

Arrow takes each block of plain rows. One with comments, headings or damage is gone through line by line.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kilink.astrometry import causes
from kilink.astrometry.formats.ades.batch import Batch, as_bytes
from kilink.astrometry.formats.containers import astropy_header
from kilink.astrometry.formats.header_rows import TIME, is_commented_header, is_header, unmarked
from kilink.astrometry.formats.headings import Headings, Layout
from kilink.astrometry.formats.obs80.repair import RULE
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.report import FileLog

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|DIV/0!)")
_NO_COMMENT = re.compile(rb"^[^#\n]", re.MULTILINE)

Row = tuple[int, int, list[str]]  # its line, its number and its cells


class TableReader:
    """A row of headings may come anywhere, and holds until the next."""

    def __init__(
        self, delimiter: str, headings: Headings, log: FileLog, units: Mapping[str, str] | None = None
    ) -> None:
        self._delimiter, self._headings, self._log, self._units = delimiter, headings, log, units
        self._layout, self._width, self._count = Layout(), 0, 0

    def batches(self, blocks: Iterable[Block]) -> Iterator[Batch]:
        blocks = iter(blocks)
        for block in blocks:
            if batch := self._plain_batch(block):
                yield batch
            else:
                yield from self._sifted_batches(block, blocks)

    def _plain_batch(self, block: Block) -> Batch | None:
        (first_line, text), delimiter, columns = block, self._delimiter, self._layout.columns
        if "ra" not in columns or any(mark in text for mark in b"#!`>"):
            return None
        if b'"' in text and (
            delimiter == "|" or text.count(b'"') % 2 or (delimiter != " " and b' "' in text)
        ):
            return None
        names = list(map(str, range(text.count(delimiter.encode(), 0, text.find(b"\n")) + 1)))
        if len(names) < self._width:
            return None
        surplus = names[self._width :]
        wanted = dict.fromkeys([*(str(column.place) for column in columns.values()), *surplus], pa.string())
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(check_utf8=False, column_types=wanted, include_columns=[*wanted]),
            )
        except pa.ArrowInvalid:
            return None
        cells = {name: table[name].combine_chunks() for name in wanted}
        if b" " in text or b"\t" in text:
            cells = {name: pc.ascii_trim_whitespace(column) for name, column in cells.items()}
        starts = as_bytes(
            cells[str(columns["ra"].place)], 1
        )  # no heading, rule or empty row has a digit there
        is_plain = len(table) == text.count(b"\n") and np.strings.isdigit(starts).all()
        if not is_plain or any(pc.max(pc.binary_length(cells[name])).as_py() for name in surplus):
            return None
        places, self._count = np.arange(len(table)), self._count + len(table)
        by_field = {field: cells[str(column.place)] for field, column in columns.items()}
        return Batch(first_line + places, by_field, self._layout, self._count - len(table) + 1 + places)

    def _sifted_batches(self, block: Block, following: Iterator[Block]) -> Iterator[Batch]:
        rows: list[Row] = []
        for line, cells in self._rows(block, following):
            text, width = self._delimiter.join(cells), self._width
            timed = TIME.search(text)
            if not timed and is_header(cells, self._headings):
                yield from self._batch(rows)
                while not cells[-1].strip():
                    cells.pop()
                self._layout, self._width = self._headings.layout(cells, line, self._units), len(cells)
                rows = []
            elif not timed and (not (width and text.strip(self._delimiter + " -:")) or RULE.match(text)):
                continue  # a title above the table, an empty row or a rule
            elif not width or len(cells) < width or "".join(cells[width:]).strip():
                if is_header(cells, self._headings):
                    message = "a row of field names follows a row with no line break between them"
                    raise self._log.error(message, line)
                self._log.skip(causes.FIELD_COUNT if width else causes.BEFORE_HEADER, line, text)
                self._count += width > 0
            else:
                self._count += 1
                rows.append((line, self._count, cells))
        yield from self._batch(rows)

    def _batch(self, rows: list[Row]) -> Iterator[Batch]:
        if rows:
            lines, numbers, cells = zip(*rows, strict=True)
            places = {field: column.place for field, column in self._layout.columns.items()}
            columns = {field: [row[place].strip() for row in cells] for field, place in places.items()}
            yield Batch.of_text(lines, columns, self._layout, numbers)

    def _lines(self, block: Block) -> Iterator[tuple[int, str]]:
        """Every line and its number, with comments blanked out."""
        for number, line in enumerate(map(unmarked, block[1].decode().split("\n")[:-1]), block[0]):
            start = line.lstrip(' "')
            if start.startswith(("#", "!", "`")) and not _SPREADSHEET_ERROR.match(start):
                cells = line.split(self._delimiter)
                if len(cells) >= min(5, self._width or 5) and TIME.search(line):
                    self._log.skip(causes.COMMENTED_OUT, number, line)
                line = line if is_commented_header(cells, self._headings) else ""
            yield number, line

    def _rows(self, block: Block, following: Iterator[Block]) -> Iterator[tuple[int, list[str]]]:
        """A quoted cell may run on into the following blocks."""
        if self._delimiter == "|":  # PSV has no quoting: a remark may hold any quotation mark
            for number, line in self._lines(block):
                cells = line.split("|")
                yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells
            return
        numbers: list[int] = []  # of the lines in the row at hand

        def texts() -> Iterator[str]:
            for part in chain([block], following):
                for number, line in self._lines(part):
                    numbers.append(number)
                    yield line + "\n"
                if not numbers:
                    return

        try:
            for cells in csv.reader(texts(), delimiter=self._delimiter, skipinitialspace=True):
                if len(numbers) > 1 and any(map(self._holds_rows, cells)):
                    raise csv.Error
                yield numbers[0], cells
                numbers.clear()
        except csv.Error:
            raise self._log.error("a quotation mark is never closed", numbers[0]) from None

    def _holds_rows(self, cell: str) -> bool:
        least = min(4, self._width - 1)
        return any(
            TIME.search(line) and line.count(self._delimiter) >= least for line in cell.split("\n")[1:]
        )


def read_ecsv(blocks: Iterator[Block], headings: Headings, log: FileLog) -> Iterator[Batch]:
    """Its comments say how the columns are separated and in which units they are."""
    yaml: list[str] = []
    for first_line, text in blocks:
        end = found.start() if (found := _NO_COMMENT.search(text)) else len(text)
        yaml += [line[2:] for line in text[:end].decode().splitlines() if not line.startswith("##")]
        if end < len(text):
            delimiter, units = astropy_header(yaml[1:], log)
            line, (header, _, rest) = first_line + text.count(b"\n", 0, end), text[end:].partition(b"\n")
            headings.layout(next(csv.reader([header.decode()], delimiter=delimiter)), line, units)
            reader = TableReader(delimiter, headings, log, units)
            yield from reader.batches(chain([(line, header + b"\n"), (line + 1, rest)], blocks))
