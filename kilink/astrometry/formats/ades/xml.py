"""Streams ADES XML into batches of rows. No entity is expanded and no other file is opened."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NoReturn
from xml.parsers import expat

from kilink.astrometry import causes, limits
from kilink.astrometry.formats.ades.batch import Batch
from kilink.astrometry.formats.meanings.layouts import Layout
from kilink.astrometry.formats.meanings.vocabulary import FIELDS, PASSED_ON
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.report import FileLog

_KINDS = {"optical": None, "radar": causes.RADAR, "offset": causes.OFFSET, "occultation": causes.OFFSET}
_DEEPEST_NESTING = 100


class _Handler:
    """Gathers the fields that are the direct children of each observation."""

    def __init__(self, log: FileLog) -> None:
        self.log = log
        self.lines: list[int] = []
        self.rows: list[dict[str, str]] = []
        self.lines_before = 0  # the document's first tag
        self.observations = self._taken = 0
        self._depth, self._row_depth = 0, -2
        self._row: dict[str, str] = {}
        self._line, self._text = 0, ""
        self.parser = expat.ParserCreate("utf-8")  # the text is decoded already, whatever it declares
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._entity

    def refuse(self, message: str) -> NoReturn:
        raise self.log.error(message, self.parser.CurrentLineNumber + self.lines_before)

    def _entity(self, *_: Any) -> None:
        self.refuse("the XML defines or uses entities, which ADES has no need of and kilink does not expand")

    def _start(self, tag: str, _: dict[str, str]) -> None:
        self._depth += 1
        self._text = ""
        if self._depth > _DEEPEST_NESTING:
            self.refuse(f"elements are nested deeper than the limit of {_DEEPEST_NESTING}")
        if self._row_depth < 0 and tag.rpartition(":")[2] in _KINDS:
            self._row, self._row_depth = {}, self._depth
            self._line = self.parser.CurrentLineNumber + self.lines_before

    def _characters(self, text: str) -> None:
        if self._depth == self._row_depth + 1:
            self._text += text
            if len(self._text) > limits.LINE_BYTES:
                self.refuse(f"a value is longer than the limit of {limits.LINE_BYTES:,} bytes")

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2].lower()
        if self._depth == self._row_depth + 1:
            if name in self._row and name in FIELDS:
                self.refuse(f"<{tag}> appears twice in one observation")
            self._row[name] = self._text.strip()
        elif self._depth == self._row_depth:
            self._row_depth = -2
            self.observations += 1
            if cause := _KINDS[name]:
                self.log.skip(cause, self._line)
            else:
                self.lines.append(self._line)
                self.rows.append(self._row)
        self._depth -= 1

    def take_batch(self, layout: Layout) -> Batch:
        lines, rows, self.lines, self.rows = self.lines, self.rows, [], []
        present = PASSED_ON.union(FIELDS).intersection(chain.from_iterable(rows))
        columns: dict[str, Sequence[str]] = {field: [row.get(field, "") for row in rows] for field in present}
        self._taken += len(rows)
        return Batch.of_text(lines, columns, layout, range(self._taken - len(rows) + 1, self._taken + 1))


def read_xml(blocks: Iterable[Block], layout: Layout, log: FileLog) -> Iterator[Batch]:
    handler, fed = _Handler(log), 0
    for first_line, block in chain((block for block in blocks if block[1]), [(0, b"")]):
        text = block if fed else block.lstrip()  # the parser refuses blanks before the declaration
        if not fed:
            handler.lines_before = first_line - 1 + block.count(b"\n", 0, len(block) - len(text))
        try:
            handler.parser.Parse(text, not block)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code) if block else "the file is cut short"
            raise log.error(f"malformed XML: {problem}", error.lineno + handler.lines_before) from None
        if block and fed - handler.parser.CurrentByteIndex > limits.XML_TOKEN_BYTES:
            handler.refuse(f"a tag or comment is longer than the limit of {limits.XML_TOKEN_BYTES:,} bytes")
        fed += len(text)
        if handler.rows:
            yield handler.take_batch(layout)
    if handler.observations == 0:
        raise log.error("this XML holds no ADES observation (no <optical> element)")
