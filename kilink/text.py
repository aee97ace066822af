"""Keeps text from users' files harmless in a terminal and in a spreadsheet."""

import math
from collections.abc import Iterable
from itertools import islice

# A spreadsheet runs what starts with one of the first four, and reads "(433)" as -433.
GUARDED_STARTS = ("=", "+", "-", "@", "(")
_NAMES_SHOWN = 5


def printable(text: str) -> str:
    """Control characters become visible escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def csv_text(text: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    if text.lstrip().startswith(GUARDED_STARTS):
        text = "'" + text
    if any(mark in text for mark in ',;"'):
        return '"' + text.replace('"', '""') + '"'
    return text


def counted(count: int, noun: str) -> str:
    """As in "1 pair" and "2,048 pairs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def figure(value: float | None, width: int, decimals: int) -> str:
    """A number right-aligned in `width` columns, giving up decimals if it must; "-" if it is missing."""
    if value is None or not math.isfinite(value):
        return "-".rjust(width)
    for places in range(decimals, -1, -1):
        text = f"{value:{width}.{places}f}"
        if len(text) <= width:
            return text
    return f"{value:.0e}".replace("e+0", "e").replace("e+", "e").rjust(width)


def quoted(text: str, longest: int = 100) -> str:
    """A user's text for a message: printable, and cut short."""
    return printable(text[:longest]) + "..." * (len(text) > longest)


def first_names(names: Iterable[str]) -> str:
    """As many as a message has room for."""
    shown = list(islice(names, _NAMES_SHOWN + 1))
    return ", ".join(map(quoted, shown[:_NAMES_SHOWN])) + ", ..." * (len(shown) > _NAMES_SHOWN)


def _sexagesimal(value: float, decimals: int, wrap: int) -> str:
    ticks = 10**decimals
    minutes, seconds = divmod(round(value * 3600 * ticks), 60 * ticks)
    return f"{minutes // 60 % wrap:02} {minutes % 60:02} {seconds / ticks:0{3 + decimals}.{decimals}f}"


def sky_position(ra_deg: float, dec_deg: float) -> str:
    sign = "-" if dec_deg < 0.0 else "+"
    return f"{_sexagesimal(ra_deg / 15.0, 2, 24)} {sign}{_sexagesimal(abs(dec_deg), 1, 360)}"
