"""The MPC's packed designations, as in columns 1-12 of a record, to and from their readable forms."""

import re
import string
from functools import lru_cache

BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
ORDER_LETTERS = string.ascii_uppercase.replace("I", "")
FIRST_TILDE_NUMBER = 620_000
FIRST_EXTENDED_CYCLE = 620
PLANETS = {"M": "Mars", "J": "Jupiter", "S": "Saturn", "U": "Uranus", "N": "Neptune"}
_ROMAN = {"M": 1000, "CM": 900, "D": 500, "CD": 400, "C": 100, "XC": 90, "L": 50, "XL": 40}

_HALF_MONTH, _CYCLE = "([A-HJ-Y])", r"([0-9A-Za-z]\d)"
_NUMBER = re.compile(r"(?!00000)[0-9A-Za-z]\d{4}|~[0-9A-Za-z]{4}")
_PROVISIONAL = re.compile(rf"([0-9A-K]\d\d){_HALF_MONTH}{_CYCLE}([A-HJ-Z])")
_EXTENDED = re.compile(rf"_([0-9A-Za-z]){_HALF_MONTH}([0-9A-Za-z]{{4}})")
_SURVEY = re.compile(r"(PL|T1|T2|T3)S(\d{4})")
_COMET = re.compile(rf"([0-9A-K]\d\d){_HALF_MONTH}{_CYCLE}([0a-z])")
_NUMBERED_COMET = re.compile(r"(\d{4})([PDI])(?: {5}([ a-z][a-z])|.{6}([a-z])|.{7})")
_NUMBERED_SATELLITE = re.compile(r"([MJSUN])(?!000)(\d{3})S.{7}")
_SATELLITE = re.compile(rf" {{4}}S([I-K]\d\d)([MJSUN]){_CYCLE}0")

_PLANET_LETTERS = {name: letter for letter, name in PLANETS.items()}
_ROMAN |= {"X": 10, "IX": 9, "V": 5, "IV": 4, "I": 1}


def _base_62(digits: str) -> int:
    return sum(BASE_62.index(digit) * 62**power for power, digit in enumerate(reversed(digits)))


def _packed_integer(text: str) -> int:
    """A base-62 digit, then decimal ones."""
    return _base_62(text[0]) * 10 ** (len(text) - 1) + int(text[1:])


def roman(number: int) -> str:
    text = ""
    for letters, value in _ROMAN.items():
        count, number = divmod(number, value)
        text += letters * count
    return text


def _provisional(packed: str, comet: bool) -> str | None:
    """An asteroid-style designation. Without a comet's prefix, only I, J and K are centuries."""
    if (match := _PROVISIONAL.fullmatch(packed)) and (comet or packed[0] in "IJK"):
        year = _packed_integer(match[1])
        shown_year = f"A{year - 1000}" if year < 1925 and not comet else year
        return f"{shown_year} {match[2]}{match[4]}{_packed_integer(match[3]) or ''}"
    if match := _EXTENDED.fullmatch(packed):
        cycle, letter = divmod(_base_62(match[3]), len(ORDER_LETTERS))
        return f"{2000 + _base_62(match[1])} {match[2]}{ORDER_LETTERS[letter]}{cycle + FIRST_EXTENDED_CYCLE}"
    if match := _SURVEY.fullmatch(packed):
        return f"{match[2]} {match[1][0]}-{match[1][1]}"
    return None


def _comet(packed: str) -> str | None:
    if match := _COMET.fullmatch(packed):
        fragment = "" if match[4] == "0" else f"-{match[4].upper()}"
        return f"{_packed_integer(match[1])} {match[2]}{_packed_integer(match[3])}{fragment}"
    return _provisional(packed, comet=True)


def unpack(columns: str) -> tuple[str, str] | None:
    """The readable and the packed designation in columns 1-12, or None if they hold none."""
    number, provisional = columns[:5], columns[5:]
    # A name that starts in column 1, such as t000123, would otherwise pass for a number.
    if _NUMBER.fullmatch(number) and (provisional[0] == " " or _comet(provisional)):
        tilde = number[0] == "~"
        return f"({FIRST_TILDE_NUMBER + _base_62(number[1:]) if tilde else _packed_integer(number)})", number
    if match := _NUMBERED_COMET.fullmatch(columns):
        fragment = (match[3] or (match[4] if _COMET.fullmatch(provisional) else None) or "").strip()
        name = f"{int(match[1])}{match[2]}"
        return (f"{name}-{fragment.upper()}", f"{number}{fragment:>7}") if fragment else (name, number)
    if match := _NUMBERED_SATELLITE.fullmatch(columns):
        return f"{PLANETS[match[1]]} {roman(int(match[2]))}", number
    if match := _SATELLITE.fullmatch(columns):
        return f"S/{_packed_integer(match[1])} {match[2]} {_packed_integer(match[3])}", columns[4:]
    if number[:4].isspace() and number[4] in "CPDXIA" and (comet := _comet(provisional)):
        return f"{number[4]}/{comet}", columns[4:]
    if number.isspace() and (asteroid := _provisional(provisional, comet=False)):
        return asteroid, provisional
    return None


def _to_base_62(number: int, width: int) -> str:
    digits = "".join(BASE_62[number // 62**power % 62] for power in reversed(range(width)))
    return digits if 0 <= number < 62**width else "?" * width


def _pack_integer(number: int, width: int) -> str:
    high, low = divmod(number, 10 ** (width - 1))
    return f"{_to_base_62(high, 1)}{low:0{width - 1}}"


def _pack_provisional(text: str) -> str | None:
    if match := re.fullmatch(r"(\d{1,4}|A[89]\d\d) ?([A-HJ-Y])([A-HJ-Z])(\d{0,6})", text):
        year, cycle = int(match[1].replace("A", "1")), int(match[4] or 0)
        if cycle < FIRST_EXTENDED_CYCLE:
            return f"{_pack_integer(year, 3)}{match[2]}{_pack_integer(cycle, 2)}{match[3]}"
        order = (cycle - FIRST_EXTENDED_CYCLE) * len(ORDER_LETTERS) + ORDER_LETTERS.index(match[3])
        return f"_{_to_base_62(year - 2000, 1)}{match[2]}{_to_base_62(order, 4)}"
    if match := re.fullmatch(r"(\d{4}) (P-L|T-[123])", text):
        return f"{match[2].replace('-', '')}S{match[1]}"
    return None


def _columns(text: str) -> str | None:
    if match := re.fullmatch(r"\(?(\d{1,8})\)?", text):
        number = int(match[1])
        small = number < FIRST_TILDE_NUMBER
        return _pack_integer(number, 5) if small else "~" + _to_base_62(number - FIRST_TILDE_NUMBER, 4)
    if match := re.fullmatch(r"(\d{1,4})([PDI])(?:-([A-Z]{1,2}))?", text):
        return f"{int(match[1]):04}{match[2]}{(match[3] or '').lower():>7}"
    if match := re.fullmatch(r"([CPDXIA])/(\d{1,4}) ?([A-HJ-Y])(\d{1,3})(?:-([A-Z]))?", text):
        year, order = _pack_integer(int(match[2]), 3), _pack_integer(int(match[4]), 2)
        return f"    {match[1]}{year}{match[3]}{order}{(match[5] or '0').lower()}"
    if match := re.fullmatch(r"S/(\d{4}) ([A-Z]) (\d{1,3})", text):
        return f"    S{_pack_integer(int(match[1]), 3)}{match[2]}{_pack_integer(int(match[3]), 2)}0"
    if (match := re.fullmatch(r"(\w+) (\d{1,3}|[IVXLCDM]+)", text)) and match[1] in _PLANET_LETTERS:
        number = next((k for k in range(1, 1000) if match[2] in (str(k), roman(k))), 0)
        return f"{_PLANET_LETTERS[match[1]]}{number:03}S"
    prefix, rest = (text[0], text[2:]) if re.match("[CPDXIA]/", text) else (" ", text)
    provisional = _pack_provisional(rest)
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
