"""What every output format has in common, so that all of them stream."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import click

Item = TypeVar("Item")

_COLOURS = {"accept": "green", "met": "green", "reject": "red", "undecided": "yellow"}


@dataclass(frozen=True)
class Layout(Generic[Item]):
    """A file is `head`, the bodies that are not empty with `separator` between them, and `tail`; in UTF-8."""

    body: Callable[[Item], bytes]
    head: bytes = b""
    separator: bytes = b""
    tail: bytes = b""
    head_needs_body: bool = False  # a table with no rows needs no heading
    leaves_out: str = ""  # which items get an empty body, if the user should be told
    # What follows the tail, given the run's closing summary and its notes.
    closing: Callable[[list[str], list[str]], Iterable[bytes]] = lambda _summary, _notes: ()


@dataclass(frozen=True)
class Screen:
    """What a table may assume about where it is shown. The default is a pipe or a file."""

    columns: int | None = None
    colour: bool = False

    def bold(self, text: str) -> str:
        return click.style(text, bold=True) if self.colour else text

    def dim(self, text: str) -> str:
        return click.style(text, dim=True) if self.colour else text

    def verdict(self, word: str) -> str:
        return click.style(word, fg=_COLOURS[word.lower()], bold=True) if self.colour else word


def lines_of(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
