"""Splits delimited text into batches of rows: ADES PSV, CSV, ECSV and tables of blanks.

Arrow takes each block of plain rows. One with comments, headings or damage is gone through line by line.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kilink.astrometry import causes
from kilink.astrometry.formats.ades.batch import Batch, as_bytes
from kilink.astrometry.formats.blanks import cells_of, headings_of, squeezed
from kilink.astrometry.formats.header_rows import TIME, is_commented_header, is_header, is_markup, unmarked
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.formats.meanings.declarations import Declared, astropy_header, of_units
from kilink.astrometry.formats.meanings.layouts import Layout
from kilink.astrometry.formats.meanings.units import DEGREES
from kilink.astrometry.formats.obs80.repair import RULE
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.report import FileLog

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|DIV/0!)")
_NO_COMMENT = re.compile(rb"^[^#\n]", re.MULTILINE)
_ECSV_START = re.compile(rb"^(?=# %ECSV)", re.MULTILINE)

Row = tuple[int, int, list[str]]  # its line, its number and its cells


class TableReader:
    """A row of headings may come anywhere, and holds until the next."""

    def __init__(
        self,
        delimiter: str,
        headings: Headings,
        log: FileLog,
        header_line: int,
        declared: Declared | None = None,
    ) -> None:
        self._delimiter, self._headings, self._log, self._header_line = delimiter, headings, log, header_line
        self._is_aligned = (
            delimiter == " " and declared is None
        )  # any run of blanks separates, unlike in ECSV
        self._declared = declared or Declared()
        self._layout, self._width, self._count = Layout(), 0, 0
        self._header: tuple[list[str], int] | None = None  # its cells and line, until a row has followed
        self._in_page = self._in_mail = False  # only then are tags and quotation marks not the user's text

    def head(self, cells: list[str], line: int) -> None:
        while not cells[-1].strip():
            cells.pop()
        self._layout = self._headings.layout(cells, line, self._declared)
        self._width, self._header = len(cells), (cells, line)

    def batches(self, blocks: Iterable[Block]) -> Iterator[Batch]:
        blocks = iter(blocks)
        for block in blocks:
            if batch := self._plain_batch(block):
                yield batch
            else:
                yield from self._sifted_batches(block, blocks)

    def _plain_batch(self, block: Block) -> Batch | None:
        (first_line, text), delimiter, columns = block, self._delimiter, self._layout.columns
        if "ra" not in columns or any(mark in text for mark in b"#!`>" + b"&" * self._in_page):
            return None
        if self._is_aligned:
            if b'"' in text:
                return None
            text = squeezed(text)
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
        # No heading, unit, rule or empty row has a digit there.
        ra = cells[str(columns["ra"].place)]
        is_plain = len(table) == text.count(b"\n") and (
            _are_digits(ra) or _are_digits(pc.ascii_ltrim(ra, "-+"))
        )
        if not is_plain or any(pc.max(pc.binary_length(cells[name])).as_py() for name in surplus):
            return None
        places, self._count, self._header = np.arange(len(table)), self._count + len(table), None
        by_field = {field: cells[str(column.place)] for field, column in columns.items()}
        return Batch(first_line + places, by_field, self._layout, self._count - len(table) + 1 + places)

    def _sifted_batches(self, block: Block, following: Iterator[Block]) -> Iterator[Batch]:
        rows: list[Row] = []
        for line, cells in self._rows(block, following):
            text, width = self._delimiter.join(cells), self._width
            timed = TIME.search(text)
            if not timed and self._may_head(line) and is_header(cells, self._headings):
                yield from self._batch(rows)
                self.head(cells, line)
                rows = []
            elif not timed and self._takes_units(cells):
                continue
            elif not timed and (not (width and text.strip(self._delimiter + " -:")) or RULE.match(text)):
                continue  # a title above the table, an empty row or a rule
            elif not width or len(cells) < width or "".join(cells[width:]).strip():
                if is_header(cells, self._headings):
                    message = "a row of field names follows a row with no line break between them"
                    raise self._log.error(message, line)
                self._log.skip(causes.FIELD_COUNT if width else causes.BEFORE_HEADER, line, text)
                self._count += width > 0
            else:
                self._count, self._header = self._count + 1, None
                rows.append((line, self._count, cells))
        yield from self._batch(rows)

    def _may_head(self, line: int) -> bool:
        """Any prose has cells between blanks, so there only the line that its rows bore out is one."""
        return not self._is_aligned or line == self._header_line

    def _takes_units(self, cells: list[str]) -> bool:
        """Whether the cells are a row of units, right under the headings."""
        if not (self._header and len(cells) == self._width and "ra" in self._layout.columns):
            return False
        names = [heading.strip(' "#\t') for heading in self._header[0]]
        units = of_units({name: cell for name, cell in zip(names, cells, strict=True) if cell.strip(" -")})
        if self._layout.columns["ra"].heading not in units:
            return False
        if units[self._layout.columns["ra"].heading].unit not in DEGREES:
            return False
        self._declared = Declared(units | self._declared.columns, self._declared.keywords)
        self.head(*self._header)
        return True

    def _batch(self, rows: list[Row]) -> Iterator[Batch]:
        if rows:
            lines, numbers, cells = zip(*rows, strict=True)
            places = {field: column.place for field, column in self._layout.columns.items()}
            columns = {field: [row[place].strip() for row in cells] for field, place in places.items()}
            yield Batch.of_text(lines, columns, self._layout, numbers)

    def _lines(self, block: Block) -> Iterator[tuple[int, str]]:
        """Every line and its number, with comments blanked out."""
        for number, line in enumerate(block[1].decode().split("\n")[:-1], block[0]):
            if not self._width:
                self._in_page, self._in_mail = self._in_page or is_markup(line), bool(QUOTATION.match(line))
            line = unmarked(line, self._in_page, self._in_mail)
            start = line.lstrip(' "')
            if start.startswith(("#", "!", "`")) and not _SPREADSHEET_ERROR.match(start):
                cells = headings_of(line) if self._is_aligned else line.split(self._delimiter)
                if self._headings.hear(start):
                    if self._header:
                        self.head(*self._header)
                elif len(cells) >= min(5, self._width or 5) and TIME.search(line):
                    self._log.skip(causes.COMMENTED_OUT, number, line)
                line = line if self._may_head(number) and is_commented_header(cells, self._headings) else ""
            yield number, line

    def _rows(self, block: Block, following: Iterator[Block]) -> Iterator[tuple[int, list[str]]]:
        """A quoted cell may run on into the following blocks."""
        if self._delimiter == "|":  # PSV has no quoting: a remark may hold any quotation mark
            for number, line in self._lines(block):
                cells = line.split("|")
                yield number, [cell.strip().strip('"') for cell in cells] if '"' in line else cells
            return
        if self._is_aligned:
            for number, line in self._lines(block):
                yield number, cells_of(line.lstrip("#"), self._width) if self._width else headings_of(line)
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


def _are_digits(cells: pa.Array) -> bool:
    """Their first characters."""
    return bool((as_bytes(cells, 1).view(np.uint8) - np.uint8(ord("0")) < 10).all())


def read_ecsv(blocks: Iterator[Block], headings: Headings, log: FileLog) -> Iterator[Batch]:
    """Its comments say how the columns are separated and what they mean. Several may follow one another."""
    for _, numbered in groupby(_by_table(blocks), key=itemgetter(0)):
        own, yaml = map(itemgetter(1), numbered), list[str]()
        for first_line, text in own:
            end = found.start() if (found := _NO_COMMENT.search(text)) else len(text)
            yaml += [line[2:] for line in text[:end].decode().splitlines() if not line.startswith("##")]
            if end < len(text):
                delimiter, declared = astropy_header(yaml[1:], log)
                line, (header, _, rest) = first_line + text.count(b"\n", 0, end), text[end:].partition(b"\n")
                reader = TableReader(delimiter, headings, log, line, declared)
                reader.head([*next(csv.reader([header.decode()], delimiter=delimiter))], line)
                yield from reader.batches(chain([(line + 1, rest)], own))


def _by_table(blocks: Iterator[Block]) -> Iterator[tuple[int, Block]]:
    """The blocks, cut where a table starts, each after the number of its table."""
    count = 0
    for line, text in blocks:
        for part in filter(None, _ECSV_START.split(text) if b"%" in text else [text]):
            count += bool(_ECSV_START.match(part))
            yield count, (line, part)
            line += part.count(b"\n")
