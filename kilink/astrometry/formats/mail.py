"""What mail does to text: it quotes lines, and wraps them as quoted-printable."""

import binascii
import re
from collections.abc import Iterable, Iterator

from kilink.astrometry.formats.sources import Block, plain_utf8

QUOTATION = re.compile(r"^(?: *>)+ ?")
MAIL = re.compile(rb"^(?:(?:From|Subject): | *>[> ]*+\S.*\d{4} \d\d \d\d\.)", re.MULTILINE)
_DECLARATION = re.compile(rb": *(?i:quoted-printable)\n")
_SOFT_BREAK = re.compile(rb"=\n")
_WRAPPED_RECORD = re.compile(rb"\d{4} \d\d \d\d\.\d[^\n]{20,52}=\n")
_LINE = re.compile(rb"(?:[^\n]{0,76}=\n)*+[^\n]*\n")
_LONGEST_ENCODED_LINE = 78  # 76 by the standard, and some programs count without the "=" and line feed


def unwrapped(blocks: Iterable[Block]) -> Iterator[Block]:
    """Decode quoted-printable text. Empty lines stand in for the joined ones, so numbers stay right."""
    is_encoded, held, next_line = False, b"", 1
    for first_line, text in blocks:
        if not is_encoded and b"=" in text:
            is_encoded = _is_quoted_printable(text)
        if not is_encoded:
            yield first_line, text
            continue
        first_line, text = first_line - held.count(b"\n"), held + text
        end = text.rfind(b"\n") + 1
        while text.endswith(b"=\n", 0, end) and len(text) - end < 4096:  # the line goes on in the next block
            end = text.rfind(b"\n", 0, end - 1) + 1
        rest, held = (b"", text[end:]) if text.endswith(b"\n") else (text[end:], b"")
        next_line = first_line + text.count(b"\n", 0, end)
        yield first_line, _LINE.sub(_decoded, text[:end]) + rest
    if held:
        yield next_line, _LINE.sub(_decoded, held + b"\n")


def _is_quoted_printable(text: bytes) -> bool:
    """By its header or, where only the body was saved, by a record wrapped short of its 80 columns."""
    ends = (match.end() for match in _SOFT_BREAK.finditer(text))
    return bool(_DECLARATION.search(text)) or any(
        _WRAPPED_RECORD.search(text, max(0, end - _LONGEST_ENCODED_LINE), end) for end in ends
    )


def _decoded(match: re.Match[bytes]) -> bytes:
    line, count = match[0], match[0].count(b"\n")
    if b"=" not in line or (count == 1 and len(line) > _LONGEST_ENCODED_LINE):
        return line
    text = binascii.a2b_qp(line).decode("utf-8", "kilink.cp1252").replace("\r", "")
    return plain_utf8(text) + b"\n" * (count - text.count("\n"))
