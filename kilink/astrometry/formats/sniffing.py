"""Tells formats by their content. A file may hold several, one after another, as `cat` leaves them."""

import json
import re
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import Any

import numpy as np

from kilink.astrometry import limits
from kilink.astrometry.formats.blanks import headings_of, squeezed
from kilink.astrometry.formats.header_rows import TIME, delimiter_of
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.formats.obs80.fields import WIDTH
from kilink.astrometry.formats.obs80.repair import SUBMISSION_HEADER
from kilink.astrometry.formats.sources import Block, without_long_lines
from kilink.astrometry.report import FileLog


class Format(Enum):
    OBS80, TABLE, XML, JSON = auto(), auto(), auto(), auto()


_SNIFFED_BYTES = 1 << 18
_RECORD = re.compile(rb" [ \d]\d [ \d]\d\.\d.{16,21}[-+][ \d]\d[ .]| \d\d \d\d\.\d[\d ]{5}[12] [-+ \d]")
_DATE = re.compile(rb"\d{4}[ \t]+\d\d?[ \t]+\d\d?[.,]\d")  # of a record, however damaged
_WHOLE_RECORD = re.compile(rb".{15}[12]\d{3} \d\d \d\d\.\d.{50}\w{3}")
_XML = re.compile(rb"[> \t]*+(?=<\?xml\s|<(?:\w+:)?(?:ades|obsBlock|obsData|optical)[\s>])")
_XML_AFTER_A_PROLOGUE = re.compile(rb"\s*(?=<(?s:.*?)(?<=[<:])(ades|optical)[\s>])")
_XML_END = re.compile(rb"</(?:\w+:)?ades\s*>")
_JSON = re.compile(rb'\s*(?=(\[\s*)?\{\s*")')
_REPLY = re.compile(rb'\s*(?=(\[\s*)?\{\s*"(OBS80|XML|ADES_DF|OBS_DF)")')
_OPENING_OF_JSON = re.compile(rb"[\[{]\s*\n\Z")
_QUOTATIONS = re.compile(QUOTATION.pattern.encode(), re.MULTILINE)
_UNREADABLE = {
    rb"(?m)^(errmod +=|END_OF_HEADER\s*\n! *(Object|Design))": (
        "this is an OrbFit .rwo file, as NEODyS and AstDyS give; use the object's 80-column or ADES "
        "observations, which `kilink fetch` downloads"
    ),
    rb"(?i)\b(obsTime|m?jd) +ra +dec\b": (
        "the headings are separated by blanks, but the rows do not have as many cells; "
        "write NaN in empty cells, or use |, a comma, a semicolon or a tab"
    ),
    rb"\d{4}-\d\d-\d\dT[\d:.]{8,20}Z? *[|,;\t]|\b(24)?\d{5}\.\d{1,20}[|,;\t]-?\d{1,3}[.:]": (
        "this table has no row of ADES field names, such as trkSub|stn|obsTime|ra|dec, or of other "
        "headings that kilink knows; give --column time=HEADING, and likewise ra and dec"
    ),
}


class Sections:
    """While `format` is not None, `lines`, `xml` or `json` takes the next section and finds what follows."""

    def __init__(self, blocks: Iterable[Block], headings: Headings, log: FileLog) -> None:
        self._blocks, self._headings, self._log = iter(blocks), headings, log
        self._unread: list[Block] = []
        self._header: Block = (0, b"")  # a table's row of field names holds until the next
        self._title: Block = (0, b"")  # what stands above it, after the last record
        self._is_quoted = False  # the XML stands in a mail
        self.delimiter = ""
        self.format: Format | None = Format.OBS80
        if block := self._take():
            self._sniff_start(block)

    def _sniff_start(self, block: Block) -> None:
        head = block[1][:_SNIFFED_BYTES]
        self._unread.append(block)
        if _XML_AFTER_A_PROLOGUE.match(head) and b"<html" not in head.lower():
            self.format = Format.XML
        elif _JSON.match(head) and not _REPLY.match(head):
            raise self._log.error("this is JSON, but no reply of the MPC's observations API")
        elif _XML.match(head) or _REPLY.match(head) or _WHOLE_RECORD.match(head):
            return
        for pattern, message in _UNREADABLE.items():
            if self.format is Format.OBS80 and (found := re.search(pattern, head)):
                above = head[: found.start()]
                starts = _line_starts(head[: found.start() + 1]).tolist()
                headed = any(self._header_delimiter(head, start) for start in starts)
                if not (_RECORD.search(above) or b"<ades" in above or headed):
                    raise self._log.error(message)

    @property
    def header_line(self) -> int:
        return self._header[0]

    def _take(self) -> Block | None:
        block = self._unread.pop() if self._unread else next(self._blocks, None)
        if block is None:
            self.format = None
        return block

    def _cut(self, block: Block, at: int, following: Format) -> Block:
        """Returns what is before `at`, and leaves the rest to the next section."""
        first_line, text = block
        self._unread.append((first_line + text.count(b"\n", 0, at), text[at:]))
        self.format = following
        return first_line, text[:at]

    def lines(self) -> Iterator[Block]:
        """A stretch of 80-column records, or a table with its row of field names first."""
        in_table = self.format is Format.TABLE
        if in_table:
            yield self._title
            yield self._header
            self._title = (0, b"")
        while block := self._take():
            block = self._with_first_key(block)
            ending = self._next_section(block)
            first_line, text = self._cut(block, *ending) if ending else block
            if ending and text and not text.endswith(b"\n"):
                text += b"\n"
            without_long_lines((first_line, text), self._log)
            if ending and self.format is Format.TABLE and self._take_header() and not in_table:
                end = max((text.find(b"\n", found.end()) + 1 for found in _DATE.finditer(text)), default=0)
                self._title, text = (first_line + text.count(b"\n", 0, end), text[end:]), text[:end]
            if text:
                yield first_line, text
            if ending:
                return

    def _with_first_key(self, block: Block) -> Block:
        """Extended if it ends in the opening brackets of JSON, whose first key tells what it is."""
        first_line, text = block
        for _ in "[{":
            if _OPENING_OF_JSON.search(text[-64:]):
                text += (self._unread.pop() if self._unread else next(self._blocks, (0, b"")))[1]
        return first_line, text

    def _take_header(self) -> bool:
        """False if the next line is no row of field names, but a further row of the last table."""
        first_line, text = self._unread[-1]
        line, _, rest = text.partition(b"\n")
        if delimiter := self._header_delimiter(text, 0):
            self._header, self.delimiter = (first_line, line + b"\n"), delimiter
            self._unread[-1] = first_line + 1, rest
        return delimiter is not None

    def _next_section(self, block: Block) -> tuple[int, Format] | None:
        text, in_table = block[1], self.format is Format.TABLE
        for start in self._doubtful_table_lines(text) if in_table else _doubtful_record_lines(text):
            end = text.find(b"\n", start)
            line = text[start : end if end >= 0 else None]
            if in_table and (offset := self._record_offset(line)) is not None:
                return start + offset, Format.OBS80
            if not in_table and _WHOLE_RECORD.match(line):  # a file with no last line feed runs into the next
                start, line = start + WIDTH, line[WIDTH:]
                if line[:1].isspace():
                    continue
            if not line.strip():
                continue
            for opening, following in ((_XML, Format.XML), (_REPLY, Format.JSON)):
                if found := opening.match(text, start):
                    self._is_quoted = b">" in found[0]
                    return found.end(), following
            if self._header_delimiter(text, start) or (not in_table and self._is_row(line)):
                return start, Format.TABLE
        return None

    def _header_delimiter(self, text: bytes, start: int) -> str | None:
        """Of the line that starts there."""
        end = text.find(b"\n", start) % (len(text) + 1)
        if end - start > limits.LINE_BYTES:
            return None
        line = text[start:end].decode(errors="ignore")
        return delimiter_of(line, self._headings, lambda: text[end:][:_SNIFFED_BYTES].decode(errors="ignore"))

    def _doubtful_table_lines(self, text: bytes) -> list[int]:
        """Where the lines start, unless all are plainly rows of the table."""
        count, delimiter = text.count(b"\n"), self.delimiter.encode()
        if delimiter == b" ":
            width = len(headings_of(self._header[1].decode()))
            is_plain = squeezed(text).count(delimiter) == count * (width - 1) and b"#" not in text
        else:
            is_plain = text.count(delimiter) == count * self._header[1].count(delimiter)
        return [] if is_plain and not (b" " in text and _RECORD.search(text)) else _line_starts(text).tolist()

    def _is_row(self, line: bytes) -> bool:
        if self.delimiter == " " and _RECORD.search(line):
            return False
        has_cells = bool(self.delimiter) and line.count(self.delimiter.encode()) >= 4
        return has_cells and bool(TIME.search(line.decode(errors="ignore")))

    def _record_offset(self, line: bytes) -> int | None:
        """Where 80-column text starts in a line of a table, if it does."""
        if not self._is_row(line):
            is_header = SUBMISSION_HEADER.match(line.decode(errors="ignore"))
            return 0 if is_header or _RECORD.search(line) else None
        row, record = line[:-WIDTH], line[-WIDTH:]
        is_cell = b"obs80" in self._header[1].lower()
        return len(row) if _WHOLE_RECORD.match(record) and self._is_row(row) and not is_cell else None

    def xml(self) -> Iterator[Block]:
        """One document."""
        while block := self._take():
            end = _XML_END.search(block[1])
            first_line, text = self._cut(block, end.end(), Format.OBS80) if end else block
            yield first_line, _QUOTATIONS.sub(b"", text) if self._is_quoted else text
            if end:
                return

    def json(self) -> tuple[int, Any]:
        """The line on which one value starts, and the value."""
        first_line, text = self._unread.pop()
        while True:
            try:
                decoded = text.decode(errors="surrogateescape")
                value, end = json.JSONDecoder(parse_float=str, parse_int=str).raw_decode(decoded)
                break
            except RecursionError:
                raise self._log.error("the JSON is nested too deeply", first_line) from None
            except json.JSONDecodeError as error:
                more = self._as_much_again(len(text), first_line)
                if not more:
                    line = first_line + error.lineno - 1
                    raise self._log.error(f"the JSON is malformed or cut short: {error.msg}", line) from None
                text += more
        self._cut((first_line, text), len(decoded[:end].encode(errors="surrogateescape")), Format.OBS80)
        return first_line, value

    def _as_much_again(self, size: int, first_line: int) -> bytearray:
        if size > limits.JSON_BYTES:
            raise self._log.error(
                f"the JSON is longer than the limit of {limits.JSON_BYTES:,} bytes", first_line
            )
        more = bytearray()
        while len(more) <= min(size, limits.JSON_BYTES - size) and (block := self._take()):
            more += block[1]
        return more


def _line_starts(text: bytes) -> np.ndarray:
    return np.append(0, np.flatnonzero(np.frombuffer(text, np.uint8)[:-1] == ord("\n")) + 1)


def _doubtful_record_lines(text: bytes) -> list[int]:
    """Where the lines start that are not plainly records, with a date in its columns and an end at 80."""
    regular = np.arange(0, len(text), WIDTH + 1)
    if len(text) % (WIDTH + 1) == 0 and _are_records(np.frombuffer(text, np.uint8), regular).all():
        return []
    starts = _line_starts(text)
    return starts[~_are_records(np.frombuffer(text + b"\n" * (WIDTH + 1), np.uint8), starts)].tolist()


def _are_records(characters: np.ndarray, starts: np.ndarray) -> np.ndarray:
    blank, point = b" ."
    dated = (characters[starts + 19] == blank) & (characters[starts + 22] == blank)
    return dated & (characters[starts + 25] == point) & (characters[starts + WIDTH] <= blank)
