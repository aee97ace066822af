"""Tells a table's row of headings from its other rows, and from prose."""

import html
import re
from collections.abc import Sequence

from kilink.astrometry.formats.headings import Headings
from kilink.astrometry.formats.mail import QUOTATION
from kilink.astrometry.formats.obs80.repair import TAG

DELIMITERS = "|,;\t"
TIME = re.compile(r":\d\d:\d|(?<![\d.])(?:24)?\d{5}[.,]\d{3}")  # of day, or an MJD or a JD
# Other tags in a row are the user's own text.
_AROUND_A_ROW = re.compile(r"^.*<pre(?:\s[^<>]*)?>|</pre>.*|</?(?:html|body|p|br) ?/?>", re.IGNORECASE)
_VERSION = re.compile(r"# version=\d{4}$")


def is_header(cells: Sequence[str], headings: Headings) -> bool:
    return len(headings.fields_among(cells)) >= 2


def is_commented_header(cells: Sequence[str], headings: Headings) -> bool:
    """A comment may speak of `ra, dec` without heading anything."""
    fields = headings.fields_among(cells)
    return len(fields) >= 2 and (len(cells) > 4 or fields >= {"obstime", "ra", "dec"})


def delimiter_of(line: str, headings: Headings) -> str | None:
    """If the line is a row of headings."""
    marks = [mark for mark in DELIMITERS if mark in line]
    if not marks or line.startswith("COM ") or TIME.search(line):
        return None
    test = is_commented_header if re.match(r"\s*(COM\s|!|#\s)", line) else is_header
    return next((mark for mark in marks if test(unmarked(line).split(mark), headings)), None)


def unmarked(line: str) -> str:
    """Without HTML, the quotation marks of mail, or the first line of a PSV file that was joined on."""
    if ">" in line:
        tags = _AROUND_A_ROW if any(mark in line for mark in DELIMITERS) else TAG
        line = QUOTATION.sub("", html.unescape(tags.sub("", line)) if tags.search(line) else line)
    return _VERSION.sub("", line) if "#" in line else line
