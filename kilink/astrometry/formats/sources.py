"""Files and standard input as blocks of UTF-8, whatever their compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kilink.astrometry import limits
from kilink.astrometry.report import FileLog
from kilink.text import quoted

try:  # three times as fast as zlib, but not built for every processor
    from isal.igzip import open as open_gzip
    from isal.igzip_lib import IsalError as GzipError
except ImportError:
    from gzip import open as open_gzip
    from zlib import error as GzipError  # type: ignore[assignment]

Source = str | os.PathLike[str]

Block = tuple[int, bytes]  # text, after the number of its first line

BLOCK_BYTES = 1 << 21
_BLOCK_LINES = 50_000
_LONGEST_TAG_BYTES = 64
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": open_gzip,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it through `zstd -dc`",
    b"{\\rtf": "rich text; save it as plain text",
    b"%PDF": "a PDF document, not astrometry",
    b"SIMPLE  =": "a FITS file, not astrometry",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {
    **dict.fromkeys("\u00a0\u2002\u2007\u2009\u202f", " "),
    **dict.fromkeys("\u2010\u2011\u2013\u2212", "-"),
    **dict.fromkeys("\u200b\u200e\u200f\ufeff", ""),
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Numbers are ASCII in every legacy code page, so a wrong guess can only misspell a name or a header.
codecs.register_error("kilink.cp1252", _as_windows_1252)


@dataclass(frozen=True)
class Held:
    """A file's content that is held in memory. It passes for a path, by which messages name it."""

    name: str
    content: bytes = field(repr=False)

    def __fspath__(self) -> str:
        return self.name


def name_of(source: Source) -> str:
    return "<stdin>" if os.fspath(source) == "-" else quoted(os.fspath(source), 1000)


def size_of(sources: Iterable[Source]) -> int | None:
    """Bytes on disk, if all are plain files."""
    paths = [os.fspath(source) for source in sources]
    if all(path != "-" and os.path.isfile(path) for path in paths):
        return sum(map(os.path.getsize, paths))
    return None


class _Counted(io.RawIOBase):
    """Reports the bytes taken from a stream, whose first bytes were already read."""

    def __init__(self, head: bytes, rest: Any, advance: Callable[[int], None]) -> None:
        self._head, self._rest, self._advance = io.BytesIO(head), rest, advance

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._head.readinto(buffer) or self._rest.readinto(buffer)
        self._advance(count)
        return count


def byte_blocks(source: Source, log: FileLog, advance: Callable[[int], None]) -> Iterator[bytes]:
    """The decompressed content. `advance` is told of the bytes read before decompression."""
    try:
        with ExitStack() as stack:
            if isinstance(source, Held):
                file: Any = io.BytesIO(source.content)
            elif os.fspath(source) != "-":
                file = stack.enter_context(open(source, "rb"))
            elif sys.stdin is None:
                raise log.error("standard input is closed")
            else:
                file = sys.stdin.buffer
            yield from decompressed(file, log, advance)
    except OSError as error:
        raise log.error(f"cannot be read: {error.strerror or error}") from None


def decompressed(file: Any, log: FileLog, advance: Callable[[int], None] = lambda _: None) -> Iterator[bytes]:
    try:
        with ExitStack() as stack:
            head = file.read(8)
            stream: Any = io.BufferedReader(_Counted(head, file, advance), 1 << 18)
            for magic, decompressor in _DECOMPRESSORS.items():
                if re.sub(rb"^BZh\d", b"BZh9", head).startswith(magic):
                    stream = stack.enter_context(decompressor(stream))
            yield from iter(lambda: stream.read(BLOCK_BYTES), b"")
    except (EOFError, GzipError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, BadZipFile) as error:  # type: ignore[misc]
        raise log.error(f"the compressed data is cut short or damaged ({error})") from None
    except OSError as error:
        raise log.error(f"cannot be read: {error.strerror or error}") from None


def utf8_blocks(blocks: Iterator[bytes], log: FileLog) -> Iterator[bytes]:
    """Decode, and turn the blanks and dashes of word processors and web pages into ASCII."""
    head = next(blocks, b"")
    for magic, what in _NOT_TEXT.items():
        if head.startswith(magic):
            raise log.error(f"this is {what}")
    encoding = _encoding_of(head)
    if encoding == "utf-8" and head.count(0, 0, 4096) > 8:
        raise log.error("this is binary data, not text")
    decoder = codecs.getincrementaldecoder(encoding)("kilink.cp1252" if encoding == "utf-8" else "replace")
    for block in chain([head], blocks, [b""]):
        if encoding != "utf-8" or not block.isascii() or decoder.getstate()[0]:
            block = plain_utf8(decoder.decode(block, final=not block))
        if block:
            yield block


def plain_utf8(text: str) -> bytes:
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text.encode()


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for high_bytes, low_bytes, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high_bytes.count(0) > 0.8 * len(high_bytes) and 0 not in low_bytes:
            return encoding
    return "utf-8"


def text_blocks(blocks: Iterable[bytes], log: FileLog) -> Iterator[Block]:
    """Blocks of whole lines that each end in a line feed. Only a line over the limit comes in parts."""
    first_line, pending, in_line = 1, b"", False
    for block in chain(blocks, [b""]):
        text = pending + block
        if not block:
            text = pending.rstrip(b"\r\x1a") + b"\n" * (in_line or bool(pending.strip(b"\x1a")))
        if b"\r" in text:
            held = b"\r" * text.endswith(b"\r")  # may be the first half of CR LF
            text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
        if b"\x1b" in text:  # the colours of grep and of terminal logs
            text = re.sub(rb"\x1b\[[0-9;]*[mK]", b"", text)
        end = text.rfind(b"\n") + 1
        if len(text) - end > limits.LINE_BYTES + _LONGEST_TAG_BYTES:
            tag = text.rfind(b"<", -_LONGEST_TAG_BYTES)  # the end of an XML document is found by its tag
            end = tag if tag >= 0 else len(text) - 1
        text, pending = text[:end], text[end:]
        for part, count in _few_lines_each(text):
            log.report.lines += count
            yield first_line, part
            first_line, in_line = first_line + count, not part.endswith(b"\n")


def _few_lines_each(text: bytes) -> Iterator[tuple[bytes, int]]:
    """Parts and their counts of lines. A reader's memory grows with the lines, however short they are."""
    count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
    if count > _BLOCK_LINES:
        middle = text.rfind(b"\n", 0, len(text) // 2) + 1 or text.find(b"\n") + 1
        yield from chain(_few_lines_each(text[:middle]), _few_lines_each(text[middle:]))
    elif text:
        yield text, count


def line_blocks(blocks: Iterable[bytes], log: FileLog) -> Iterator[Block]:
    """Blocks of whole lines that each end in a line feed."""
    return (without_long_lines(block, log) for block in text_blocks(blocks, log))


def without_long_lines(block: Block, log: FileLog) -> Block:
    (first_line, text), start = block, 0
    while len(text) - start > limits.LINE_BYTES:
        end = text.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = first_line + text.count(b"\n", 0, start)
            raise log.error(f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes", line)
        start = end + 1
    return block
