"""Tables whose columns are separated by blanks, as programs print them."""

import re

import numpy as np

_HEADING = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])*')
_CELL = re.compile(r'"[^"]*"|\S+')
# Values that have blanks of their own: a date with its time, and sexagesimal angles.
_DATE_AND_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)")
_ANGLES = re.compile(r"(?<!\S)(\d\d?) (\d\d) (\d\d(?:\.\d*)?)\s+([-+]?\d\d?) (\d\d) (\d\d(?:\.\d*)?)(?!\S)")


def headings_of(line: str) -> list[str]:
    """A unit in brackets belongs to the heading before it."""
    return _HEADING.findall(line.lstrip(" \t#"))


def cells_of(line: str, width: int) -> list[str]:
    """`width` cells, if the line can be read so."""
    cells = _CELL.findall(line) if '"' in line else line.split()
    if len(cells) > width:
        line = _ANGLES.sub(r"\1:\2:\3 \4:\5:\6", line)
        if len(cells := _CELL.findall(line)) > width:
            cells = _CELL.findall(_DATE_AND_TIME.sub("T", line))
    return [cell.strip('"') for cell in cells] if '"' in line else cells


def squeezed(text: bytes) -> bytes:
    """Whole lines, with one blank between cells and none around them."""
    characters = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    characters = characters[(characters != ord(" ")) | np.append(False, characters[:-1] > ord(" "))]
    return characters.tobytes().replace(b" \n", b"\n")
