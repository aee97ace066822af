"""From readable designations to columns 1-12 of a record: the inverse of designations.unpack."""

import re
from functools import lru_cache

from kilink.astrometry.designations import (
    BASE_62,
    FIRST_EXTENDED_CYCLE,
    FIRST_TILDE_NUMBER,
    ORDER_LETTERS,
    PLANETS,
    roman,
    unpack,
)

_PLANET_LETTERS = {name: letter for letter, name in PLANETS.items()}


def _base_62(number: int, width: int) -> str:
    digits = "".join(BASE_62[number // 62**power % 62] for power in reversed(range(width)))
    return digits if 0 <= number < 62**width else "?" * width


def _packed_integer(number: int, width: int) -> str:
    high, low = divmod(number, 10 ** (width - 1))
    return f"{_base_62(high, 1)}{low:0{width - 1}}"


def _provisional(text: str) -> str | None:
    if match := re.fullmatch(r"(\d{1,4}|A[89]\d\d) ?([A-HJ-Y])([A-HJ-Z])(\d{0,6})", text):
        year, cycle = int(match[1].replace("A", "1")), int(match[4] or 0)
        if cycle < FIRST_EXTENDED_CYCLE:
            return f"{_packed_integer(year, 3)}{match[2]}{_packed_integer(cycle, 2)}{match[3]}"
        order = (cycle - FIRST_EXTENDED_CYCLE) * len(ORDER_LETTERS) + ORDER_LETTERS.index(match[3])
        return f"_{_base_62(year - 2000, 1)}{match[2]}{_base_62(order, 4)}"
    if match := re.fullmatch(r"(\d{4}) (P-L|T-[123])", text):
        return f"{match[2].replace('-', '')}S{match[1]}"
    return None


def _columns(text: str) -> str | None:
    if match := re.fullmatch(r"\(?(\d{1,8})\)?", text):
        number = int(match[1])
        small = number < FIRST_TILDE_NUMBER
        return _packed_integer(number, 5) if small else "~" + _base_62(number - FIRST_TILDE_NUMBER, 4)
    if match := re.fullmatch(r"(\d{1,4})([PDI])(?:-([A-Z]{1,2}))?", text):
        return f"{int(match[1]):04}{match[2]}{(match[3] or '').lower():>7}"
    if match := re.fullmatch(r"([CPDXIA])/(\d{1,4}) ?([A-HJ-Y])(\d{1,3})(?:-([A-Z]))?", text):
        year, order = _packed_integer(int(match[2]), 3), _packed_integer(int(match[4]), 2)
        return f"    {match[1]}{year}{match[3]}{order}{(match[5] or '0').lower()}"
    if match := re.fullmatch(r"S/(\d{4}) ([A-Z]) (\d{1,3})", text):
        return f"    S{_packed_integer(int(match[1]), 3)}{match[2]}{_packed_integer(int(match[3]), 2)}0"
    if (match := re.fullmatch(r"(\w+) (\d{1,3}|[IVXLCDM]+)", text)) and match[1] in _PLANET_LETTERS:
        number = next((k for k in range(1, 1000) if match[2] in (str(k), roman(k))), 0)
        return f"{_PLANET_LETTERS[match[1]]}{number:03}S"
    prefix, rest = (text[0], text[2:]) if re.match("[CPDXIA]/", text) else (" ", text)
    provisional = _provisional(rest)
    return provisional and f"    {prefix}{provisional}"


def pack(readable: str) -> str | None:
    """Columns 1-12 for a designation such as "433", "2016 RD34" or "C/1996 X4"; None if it is none."""
    columns = _columns(readable) if readable.isascii() else None
    return columns.ljust(12) if columns and unpack(columns.ljust(12)) else None


@lru_cache(maxsize=4096)
def designation(text: str) -> tuple[str, str] | None:
    """The readable and the packed form of a designation given in either."""
    for columns in (pack(text), text.ljust(12) if len(text) == 5 else text.rjust(12)):
        if columns and len(columns) == 12 and text.isascii() and (found := unpack(columns)):
            return found
    return None


def name_columns(submitted: str, designated: bool) -> str:
    """Columns 1-12 for a packed designation or a trkSub. A long trkSub starts early, or is cut."""
    if designated and len(submitted) == 5:
        return submitted.ljust(12)
    return submitted.encode("ascii", "replace").decode()[:12].ljust(7).rjust(12)
