"""Recovers 80-column records from lines that were pasted, quoted or wrapped in HTML, or says why not."""

import html
import re

from kilink.astrometry import causes
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.report import Cause

_WIDTH, _DATE_COLUMN = 80, 15
_FEWEST_DIGITS = 16  # of any record; text in a web page has fewer
SUBMISSION_HEADER = re.compile(r"\s*(COD|CON|OBS|MEA|TEL|NET|BND|COM|NUM|ACK|AC2)(\s|$)")
RULE = re.compile(r"\s*+([-=_*]{2,}+[A-Za-z ]*+[-=_*]*+|(?i:end))\s*+$")  # such as "----- end -----"
_HEADER = re.compile(rf"!|\s*(#|```)|{SUBMISSION_HEADER.pattern}|{RULE.pattern}")
TAG = re.compile(r"</?[A-Za-z][A-Za-z0-9]*(\s[^<>]*)?/?>|<![^<>]*>")
_LINE_BREAK = re.compile(r"<br\s*/?>|</(?:p|div|tr|li)>", re.IGNORECASE)
_ENTITY = re.compile(r"&(#\d{1,6}|#x[0-9a-fA-F]{1,5}|[a-z]{2,6});")
_DATE = re.compile(r"[12]\d{3} [ \d]\d [ \d]\d[. ]")
_LOOSE_RECORD = re.compile(r"\d{4}\s+\d\d?\s+\d\d?[.,]\d+\s*\d\d?\s+\d\d?")


def records_in(line: str) -> list[str] | Cause:
    """The records in a line: none in a header, a comment, markup or a blank line; two in 160 columns."""
    line = QUOTATION.sub("", line)
    if not line.strip() or _HEADER.match(line):
        return []
    records: list[str] = []
    marked_up = TAG.search(line)
    for piece in _LINE_BREAK.split(line):
        plain = _ENTITY.sub(lambda entity: html.unescape(entity[0]), TAG.sub("", piece))
        plain = QUOTATION.sub("", plain)
        if _HEADER.match(plain) or (marked_up and len(re.findall(r"\d", plain)) < _FEWEST_DIGITS):
            continue
        found = _aligned(plain.replace("\u00a0", " ").replace("\u2212", "-").rstrip())
        if isinstance(found, Cause):
            return found
        records += found
    return records


def _aligned(line: str) -> list[str] | Cause:
    """Undo tabs and changes of indentation, which the date's distance from the line's end proves harmless."""
    line = line.expandtabs()
    date = _DATE.match(line, _DATE_COLUMN) or _DATE.search(line)
    if date is None:
        if len(line) == _WIDTH and line.isascii() and re.match(r"\d{4}", line[_DATE_COLUMN:]):
            return causes.BAD_DATE
        return causes.MISALIGNED if _LOOSE_RECORD.search(line) else causes.NOT_A_RECORD
    excess = date.start() - _DATE_COLUMN
    record, remark = line[: _WIDTH + excess], line[_WIDTH + excess :]
    if remark[:1] in (" ", "#") and record[-3:].isalnum() and not _DATE.search(remark):
        line = record
    if not (line.isascii() and line.isprintable()):
        return causes.ODD_CHARACTER
    if len(line) - excess in (_WIDTH, 2 * _WIDTH) and not line[: max(excess, 0)].strip():
        line = " " * -excess + line[max(excess, 0) :]
        return [line[start : start + _WIDTH] for start in range(0, len(line), _WIDTH)]
    if excess or line[44:45] not in "+-" or (len(line) < _WIDTH and re.search(r" [0-9A-Z]\d\d$", line[56:])):
        return causes.MISALIGNED
    return causes.CUT_SHORT if len(line) < _WIDTH else causes.TOO_WIDE


def diagnose(record: str, cause: Cause) -> Cause:
    """Sharpen the cause for a record of the right width whose fields failed to parse."""
    if (
        cause in (causes.BAD_RA, causes.BAD_DEC)
        and record[44] not in "+-"
        and re.search("[-+]", record[40:50])
    ):
        return causes.MISALIGNED
    return cause
