"""What was read, and what was set aside and why."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from kilink.errors import KilinkError
from kilink.text import counted, quoted

EXAMPLES_PER_CAUSE = 3


class Cause(NamedTuple):
    """Why a line was set aside."""

    text: str
    faulty: bool = True  # False: a valid record of no use for linking, which strict reading lets pass


class Example(NamedTuple):
    """One line that was set aside. `text` is the line or the value at fault, safe to print."""

    file: str
    line: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" + (f": {self.text}" if self.text else "")


@dataclass
class Skipped:
    """The lines set aside for one cause."""

    count: int = 0
    faulty: bool = True
    examples: list[Example] = field(default_factory=list)


@dataclass
class ReadReport:
    """Counts for all files together. Blank, header and comment lines are read but not skipped."""

    files: list[str] = field(default_factory=list)
    lines: int = 0
    observations: int = 0
    tracklets: int = 0
    outliers: int = 0  # observations left out of their tracklet's attributable
    skipped: dict[str, Skipped] = field(default_factory=dict)  # by cause
    notes: list[str] = field(default_factory=list)  # guesses and repairs that the user should know of
    remarks: list[str] = field(default_factory=list)  # which columns were taken, and what was formed

    @property
    def lines_skipped(self) -> int:
        return sum(skipped.count for skipped in self.skipped.values())

    def warnings(self) -> list[str]:
        """One message for each cause, the commonest first, with examples on indented lines."""
        messages = []
        for cause, skipped in sorted(self.skipped.items(), key=lambda item: -item[1].count):
            examples = skipped.examples[: EXAMPLES_PER_CAUSE if skipped.faulty else 1]
            heading = f"skipped {counted(skipped.count, 'line')}: {cause}"
            messages.append("\n  ".join([heading, *map(str, examples)]))
        return messages + self.notes

    def summary(self) -> str:
        return (
            f"{counted(self.lines, 'line')} read, {self.lines_skipped:,} skipped: "
            f"{counted(self.observations, 'observation')} in {counted(self.tracklets, 'tracklet')}"
        )


@dataclass(frozen=True)
class FileLog:
    """Enters the troubles of one file in a report."""

    report: ReadReport
    file: str
    strict: bool
    list_all: bool = False

    def skip(self, cause: Cause, line: int, text: str = "") -> None:
        self.skip_many(cause, 1, lambda _: (line, text))

    def skip_many(self, cause: Cause, count: int, example: Callable[[int], tuple[int, str]]) -> None:
        """`example(k)` gives the number and text of the k-th line; only the first few are asked for."""
        if count == 0:
            return
        if self.strict and cause.faulty:
            line, text = example(0)
            raise self.error(cause.text + (f"\n  {quoted(text)}" if text else ""), line)
        skipped = self.report.skipped.setdefault(cause.text, Skipped(faulty=cause.faulty))
        skipped.count += count
        for k in range(count if self.list_all else min(count, EXAMPLES_PER_CAUSE - len(skipped.examples))):
            line, text = example(k)
            skipped.examples.append(Example(self.file, int(line), quoted(text)))

    def error(self, message: str, line: int | None = None) -> KilinkError:
        return KilinkError(f"{self.file}: {message}" if line is None else f"{self.file}:{line}: {message}")
