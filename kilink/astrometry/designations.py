"""The MPC's packed designations, as in columns 1-12 of a record, and their readable forms."""

import re
import string

BASE_62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
ORDER_LETTERS = string.ascii_uppercase.replace("I", "")
FIRST_TILDE_NUMBER = 620_000
FIRST_EXTENDED_CYCLE = 620
PLANETS = {"M": "Mars", "J": "Jupiter", "S": "Saturn", "U": "Uranus", "N": "Neptune"}
_ROMAN = {"M": 1000, "CM": 900, "D": 500, "CD": 400, "C": 100, "XC": 90, "L": 50, "XL": 40}
_ROMAN |= {"X": 10, "IX": 9, "V": 5, "IV": 4, "I": 1}

_HALF_MONTH, _CYCLE = "([A-HJ-Y])", r"([0-9A-Za-z]\d)"
_NUMBER = re.compile(r"(?!00000)[0-9A-Za-z]\d{4}|~[0-9A-Za-z]{4}")
_PROVISIONAL = re.compile(rf"([0-9A-K]\d\d){_HALF_MONTH}{_CYCLE}([A-HJ-Z])")
_EXTENDED = re.compile(rf"_([0-9A-Za-z]){_HALF_MONTH}([0-9A-Za-z]{{4}})")
_SURVEY = re.compile(r"(PL|T1|T2|T3)S(\d{4})")
_COMET = re.compile(rf"([0-9A-K]\d\d){_HALF_MONTH}{_CYCLE}([0a-z])")
_NUMBERED_COMET = re.compile(r"(\d{4})([PDI])(?: {5}([ a-z][a-z])|.{6}([a-z])|.{7})")
_NUMBERED_SATELLITE = re.compile(r"([MJSUN])(?!000)(\d{3})S.{7}")
_SATELLITE = re.compile(rf" {{4}}S([I-K]\d\d)([MJSUN]){_CYCLE}0")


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
