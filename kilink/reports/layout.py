"""What every output format has in common, so that all of them stream."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from kilink.text import counted

Item = TypeVar("Item")

VERDICT_STYLES = {"accept": "bold green", "reject": "bold red", "undecided": "bold yellow"}


class Omissions:
    """Counts what a format could not hold, cause by cause."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._details: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self.latest = ("", "")  # its noun and cause

    def add(self, noun: str, cause: str, details: Iterable[str] = ()) -> None:
        """One more of `noun`. Each of the `details`, such as the rules missed, is counted too."""
        self.latest = noun, cause
        self._counts[noun, cause] += 1
        self._details[noun, cause].update(details)

    def lines(self, format_name: str) -> Iterator[str]:
        for (noun, cause), count in self._counts.items():
            details = ", ".join(f"{name} {n:,}" for name, n in self._details[noun, cause].most_common())
            yield f"{format_name}: {counted(count, noun)} left out: {cause}" + f": {details}" * bool(details)


class Columns(NamedTuple):
    """The typed columns of one kind of record. Their headings are those of its CSV."""

    headings: Sequence[str]
    record: Any = None  # the TypedDict in which the headings are looked up; None if the rows are flat
    rows_of: Callable[[Any], Iterable[Any]] | None = None  # None: a record is a row


@dataclass(frozen=True)
class Layout(Generic[Item]):
    """A file is `head`, the bodies that are not empty with `separator` between them, and `tail`; in UTF-8."""

    body: Callable[[Item], bytes]
    head: bytes = b""
    separator: bytes = b""
    tail: bytes = b""
    head_needs_body: bool = False  # a table with no rows needs no heading
    # What follows the tail, given the run's closing summary and its notes.
    closing: Callable[[list[str], list[str]], Iterable[bytes]] = lambda _summary, _notes: ()
    omissions: Omissions = field(default_factory=Omissions)  # `body` fills it
    empty: bytes = b""  # the file with no body, where `head` and `tail` would not make a valid one
    key: tuple[str, ...] = ()  # what a table's headings mean, for standard error
    parquet: Columns | None = None  # the bodies are JSON Lines, to be written as these columns


@dataclass(frozen=True)
class Screen:
    """What a table may assume about where it is shown. The default is a pipe or a file."""

    columns: int | None = None
    colour: bool = False

    def styled(self, text: str, style: str) -> str:
        """`style` is as rich spells it. The text is never read as markup."""
        if not (self.colour and style):
            return text
        from rich.style import Style  # only a terminal needs it

        return Style.parse(style).render(text)

    def bold(self, text: str) -> str:
        return self.styled(text, "bold")

    def dim(self, text: str) -> str:
        return self.styled(text, "dim")

    def verdict(self, word: str) -> str:
        return self.styled(word, VERDICT_STYLES[word.lower()])


def lines_of(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode()
