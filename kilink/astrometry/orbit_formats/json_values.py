"""Streams JSON: one document, several in a row, or the members of an array of any length."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from kilink.astrometry import limits
from kilink.astrometry.formats.sources import Block
from kilink.astrometry.report import FileLog

_GAP = re.compile(r"[\s,]*")
_NEXT_OBJECT = {True: re.compile(r"(?<=\})\s*(?=,\s*\{|\]\s*\Z)"), False: re.compile(r"\n(?=[{\[])")}
_DECODER = json.JSONDecoder(strict=False)


class _Text:
    """What has been read and not yet taken, which starts at `at` and on `line`."""

    def __init__(self, blocks: Iterable[Block], log: FileLog) -> None:
        self.text, self.at, self.line, self._log = "", 0, 1, log
        self._parts = codecs.iterdecode((block for _, block in blocks), "utf-8", "replace")

    def extend(self) -> bool:
        """At least doubles it, so that a long value is not parsed over and over. False at the end."""
        parts, size = [self.text[self.at :]], 0
        if len(parts[0]) > limits.JSON_BYTES:
            limit = f"{limits.JSON_BYTES:,} bytes"
            raise self._log.error(f"a JSON value is longer than the limit of {limit}", self.line)
        while size <= len(parts[0]) and (part := next(self._parts, "")):
            parts.append(part)
            size += len(part)
        self.text, self.at = "".join(parts), 0
        return size > 0

    def take(self, end: int) -> str:
        taken, self.at = self.text[self.at : end], end
        self.line += taken.count("\n")
        return taken

    def next_character(self) -> str:
        while True:
            self.take(_GAP.match(self.text, self.at).end())  # type: ignore[union-attr]
            if self.at < len(self.text) or not self.extend():
                return self.text[self.at : self.at + 1]

    def decoded(self) -> tuple[Any, int]:
        """A value and where it ends; or the error and its place."""
        while True:
            try:
                return _DECODER.raw_decode(self.text, self.at)
            except (RecursionError, ValueError) as error:
                place = getattr(error, "pos", self.at) - self.at
                may_go_on = len(self.text) - self.at - place < limits.LINE_BYTES or "Unterminated" in str(
                    error
                )
                if not (may_go_on and self.extend()):
                    return error, self.at + place


def json_values(blocks: Iterable[Block], log: FileLog) -> Iterator[tuple[int, str, Any]]:
    """The line, the start of the text and the value of each. That of a damaged one is its exception."""
    text, in_array = _Text(blocks, log), False
    while character := text.next_character():
        if character == "[]"[in_array]:
            in_array = not in_array
            text.take(text.at + 1)
            continue
        line, (value, end) = text.line, text.decoded()
        if isinstance(value, Exception):
            if not (following := _NEXT_OBJECT[in_array].search(text.text, max(end * in_array, text.at + 1))):
                raise log.error(
                    "the JSON is cut short or damaged", line + text.text.count("\n", text.at, end)
                )
            end = following.end()
        yield line, text.take(end)[:400], value
    if in_array:
        raise log.error("the JSON array is cut short", text.line)
