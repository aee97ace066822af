"""Rows of ADES fields as columns of text, and what is wrong with them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kilink.astrometry.ades_cells import numbers, stated
from kilink.astrometry.report import Cause, FileLog


class Batch(NamedTuple):
    """Some rows as columns of trimmed text. Field names are in lower case; absent ones may be left out."""

    lines: list[int]
    columns: dict[str, Sequence[str]]

    def cells(self, field: str) -> Sequence[str]:
        return self.columns.get(field) or [""] * len(self.lines)

    def numbers(self, field: str) -> np.ndarray:
        return numbers(self.columns[field]) if field in self.columns else np.full(len(self.lines), np.nan)

    def rows_stating(self, field: str) -> list[int]:
        return [k for k, cell in enumerate(self.columns.get(field, ())) if cell and stated(cell)]


class Faults:
    """The first thing found wrong with each row of a batch."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.found: dict[int, tuple[Cause, Sequence[str]]] = {}

    def add(self, rows: Iterable[int], cause: Cause, *fields: str) -> None:
        for row in rows:
            self.found.setdefault(int(row), (cause, fields))

    def require(self, valid: np.ndarray, cause: Cause, field: str) -> None:
        self.add(np.flatnonzero(~valid), cause, field)

    def log(self, log: FileLog) -> np.ndarray:
        """Returns the rows that are sound."""
        columns = self.batch.columns
        for row, (cause, fields) in sorted(self.found.items()):
            values = ", ".join(f"{field}={columns[field][row]!r}" for field in fields if field in columns)
            log.skip(cause, self.batch.lines[row], values)
        return np.delete(np.arange(len(self.batch.lines)), list(self.found))
