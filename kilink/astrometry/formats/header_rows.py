"""Tells a table's row of headings from its other rows, and from prose."""

import html
import re
from collections.abc import Callable, Sequence

from kilink.astrometry.formats.blanks import cells_of, headings_of
from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.formats.obs80.repair import TAG

DELIMITERS = "|,;\t"
TIME = re.compile(r":\d\d:\d|(?<![\d.])(?:24)?\d{5}[.,]\d{3}")  # of day, or an MJD or a JD
# Other tags in a row are the user's own text.
_AROUND_A_ROW = re.compile(r"^.*<pre(?:\s[^<>]*)?>|</pre>.*|</?(?:html|body|p|br) ?/?>", re.IGNORECASE)
_NUMBERS = re.compile(r"\s[-+]?\d+[.:]\d")  # as any row of a table of blanks has, and no row of headings
_ESSENTIAL = {"obstime", "ra", "dec"}
_ROWS_BELOW = 20
_VERSION = re.compile(r"# version=\d{4}$")


def is_header(cells: Sequence[str], headings: Headings) -> bool:
    return len(headings.fields_among(cells)) >= 2


def is_commented_header(cells: Sequence[str], headings: Headings) -> bool:
    """A comment may speak of `ra, dec` without heading anything."""
    fields = headings.fields_among(cells)
    return len(fields) >= 2 and (len(cells) > 4 or fields >= _ESSENTIAL)


def delimiter_of(line: str, headings: Headings, below: Callable[[], str]) -> str | None:
    """If the line is a row of headings. Blanks separate them only if a row in the text `below` agrees."""
    if line.startswith("COM ") or TIME.search(line):
        return None
    test = is_commented_header if re.match(r"\s*(COM\s|!|#\s)", line) else is_header
    marks = [mark for mark in DELIMITERS if mark in line]
    if mark := next((mark for mark in marks if test(unmarked(line).split(mark), headings)), None):
        return mark
    if _NUMBERS.search(line) or not headings.fields_among(cells := headings_of(unmarked(line))) >= _ESSENTIAL:
        return None
    rows = (
        row for row in map(unmarked, below().split("\n")[:_ROWS_BELOW]) if not row.lstrip().startswith("#")
    )
    agree = (len(cells_of(row, len(cells))) == len(cells) for row in rows if _NUMBERS.search(row))
    return " " if any(agree) else None


def is_markup(line: str) -> bool:
    """Whether a line above a table shows that it stands in a web page."""
    return "<" in line and not line.lstrip().startswith(("#", "!")) and bool(_AROUND_A_ROW.search(line))


def unmarked(line: str, in_page: bool = True, in_mail: bool = True) -> str:
    """Without HTML, the quotation marks of mail, or the first line of a PSV file that was joined on."""
    if in_page and (">" in line or "&" in line):
        tags = _AROUND_A_ROW if any(mark in line for mark in DELIMITERS) else TAG
        line = html.unescape(tags.sub("", line))
    if in_mail and ">" in line:
        line = QUOTATION.sub("", line)
    return _VERSION.sub("", line) if "#" in line else line
