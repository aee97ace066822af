"""Columns of ADES text as numbers and names, however a spreadsheet has spelled them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

MALFORMED = math.inf  # where a missing value is NaN
_FINE_DECIMALS, _MOST_DECIMALS = 5, 12
_SPELLINGS_OF_NOTHING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n"}
_PLAIN_NUMBERS = re.compile(r"[-+0-9. ]*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def plain(cell: str) -> str:
    """Without the quoting that keeps a spreadsheet from taking text for a number or a formula."""
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def stated(cell: str) -> str:
    """Empty where a program has spelled out that the value is missing."""
    return "" if cell.lower() in _SPELLINGS_OF_NOTHING else plain(cell)


def number(cell: str) -> float:
    text = stated(cell).replace(",", ".")
    if not text:
        return math.nan
    return float(text) if _NUMBER.fullmatch(text) else MALFORMED


def numbers(cells: Sequence[str]) -> np.ndarray:
    if _PLAIN_NUMBERS.fullmatch("".join(cells)):
        try:
            return np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            pass
    return np.array([number(cell) for cell in cells], float)


def decimals_of(values: np.ndarray, cells: Iterable[str]) -> int:
    """How finely numbers were rounded. Trailing zeros count only where the values alone look coarse."""
    needed = next(
        (places for places in range(_MOST_DECIMALS) if (values.round(places) == values).all()), _MOST_DECIMALS
    )
    if needed >= _FINE_DECIMALS:
        return needed
    written = (len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
    return min(max(needed, *written), _MOST_DECIMALS)
