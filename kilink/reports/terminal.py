"""Tables for a person at a terminal. They stream, so their columns are chosen from its width alone."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich.cells import cell_len

from kilink.orbits.classes import CLASSES
from kilink.reports.layout import Screen

CLASS_NAMES = ("NEO", "Mars-crosser", "main belt", "Trojan", "Centaur", "TNO", "unbound", "other")
SURE_CLASS = 0.95  # a class that is less likely gets a question mark
ALARM = "bold reverse red"
_CLASS_STYLES = {"NEO": "bold reverse magenta", "unbound": "bold magenta"}
_SURE_CHANCE, _DOUBTFUL_CHANCE, _LEAST_CHANCE_SHOWN = 0.001, 0.1, 0.0001
_MARGIN = " " * 8


class Cell(NamedTuple):
    text: str
    style: str = ""  # as rich spells it


class Column(NamedTuple):
    heading: str
    width: int
    left: bool = False
    spare: int = 0  # a narrow terminal loses the highest first, and never 0


CHANCE, CLASS, RULES = Column("chance", 7), Column("class", 13, left=True), Column("MPC", 3, left=True)


class Table:
    """Those of the columns that the terminal has room for."""

    def __init__(self, columns: Sequence[Column], screen: Screen) -> None:
        self._screen, self._width, self._shown = screen, screen.columns or 0, list(columns)
        while sum(column.width + 1 for column in self._shown) - 1 > self._width:
            if not (column := max(reversed(self._shown), key=lambda column: column.spare)).spare:
                break
            self._shown.remove(column)
        self._hidden = [column.heading for column in columns if column not in self._shown]

    @property
    def head(self) -> str:
        return self._screen.bold(self.row({column.heading: column.heading for column in self._shown}))

    def row(self, cells: Mapping[str, Any]) -> str:
        """A text or a Cell for each heading. A text that is too long pushes the rest aside."""
        parts = []
        for column in self._shown:
            text, style = cell if isinstance(cell := cells.get(column.heading, ""), Cell) else (cell, "")
            styled, padding = self._screen.styled(text, style), " " * (column.width - cell_len(text))
            parts.append(styled + padding if column.left else padding + styled)
        return " ".join(parts).rstrip()

    def names(self, names: Sequence[str]) -> list[str]:
        """Lines to go under a row. A name may hold a space, so textwrap would break it."""
        lines = [_MARGIN + names[0]]
        for name in names[1:]:
            if cell_len(lines[-1] + name) + 3 <= self._width:
                lines[-1] += f", {name}"
            else:
                lines[-1] += ","
                lines.append(_MARGIN + name)
        return list(map(self._screen.dim, lines))

    def remarks(self, remarks: Iterable[Cell]) -> list[str]:
        """Lines to go under a row."""
        return [
            _MARGIN + self._screen.styled(line, style)
            for text, style in remarks
            for line in textwrap.wrap(text, max(20, self._width - len(_MARGIN)))
        ]

    def key(self, meanings: Mapping[str, str]) -> tuple[str, ...]:
        """The meanings of the headings that are shown, and the headings that are not."""
        lines = key_of({key: text for key, text in meanings.items() if key not in self._hidden})
        if self._hidden:
            lines += (f"A wider terminal also shows {', '.join(self._hidden)}",)
        width = max(20, self._width)
        return tuple(part for line in lines for part in textwrap.wrap(line, width, subsequent_indent="  "))


def key_of(meanings: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(f"{heading}: {meaning}" for heading, meaning in meanings.items())


def chance_cell(chance: float | None) -> Cell:
    if chance is None or not math.isfinite(chance):
        return Cell("-")
    if chance < _LEAST_CHANCE_SHOWN:
        return Cell(f"<{_LEAST_CHANCE_SHOWN}", "green")
    style = "green" if chance <= _SURE_CHANCE else "yellow" if chance <= _DOUBTFUL_CHANCE else "bold red"
    return Cell(f"{chance:.4f}", style)


def class_cell(place: int, is_sure: bool) -> Cell:
    """`place` is in CLASSES."""
    return Cell(CLASS_NAMES[place] + "?" * (not is_sure), _CLASS_STYLES.get(CLASS_NAMES[place], ""))


def likeliest_class(classes: Mapping[str, Any]) -> tuple[int, float]:
    """Its place in CLASSES, and its probability: 0 for an old saved link that has none."""
    shares = [classes[name] or 0.0 for name in CLASSES]
    return shares.index(max(shares)), max(shares)


def rules_cell(missed: Sequence[str]) -> Cell:
    return Cell("no", "yellow") if missed else Cell("met", "green")


def rules_remarks(missed: Sequence[str]) -> list[Cell]:
    return [Cell(f"not for the MPC: {', '.join(missed)}", "yellow")] if missed else []
