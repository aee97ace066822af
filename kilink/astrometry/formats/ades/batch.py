"""Some rows of a table, as Arrow columns of text or numbers, and what is wrong with each row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from kilink.astrometry.formats.ades.cells import MALFORMED, SPELLINGS_OF_NOTHING, is_set, number, stated
from kilink.astrometry.formats.meanings.layouts import Layout
from kilink.astrometry.report import Cause, FileLog


@dataclass(frozen=True)
class Batch:
    """Text is trimmed. Fields are named as in ADES, in lower case; absent ones are left out."""

    lines: np.ndarray
    columns: Mapping[str, pa.Array]
    layout: Layout
    row_numbers: np.ndarray  # in the table, from 1

    @staticmethod
    def of_text(
        lines: Sequence[int], columns: Mapping[str, Sequence[str]], layout: Layout, numbers: Sequence[int]
    ) -> "Batch":
        arrays = {field: pa.array(cells, pa.string()) for field, cells in columns.items()}
        return Batch(np.array(lines), arrays, layout, np.array(numbers))

    def __len__(self) -> int:
        return len(self.lines)

    def masked(self) -> "Batch":
        """With the cells emptied that a column F.mask, as astropy writes it, marks as missing."""
        columns = dict(self.columns)
        for mask in (name for name in self.columns if name.endswith(".mask")):
            field = mask.removesuffix(".mask")
            nothing = pa.scalar("" if self.is_text(field) else None, columns[field].type)
            columns[field] = pc.if_else(self.mapped(mask, is_set, bool), nothing, columns[field])
        return replace(self, columns=columns)

    def is_text(self, field: str) -> bool:
        return field not in self.columns or self.columns[field].type == pa.string()

    def text(self, field: str) -> pa.Array:
        if field not in self.columns:
            return pa.repeat("", len(self))
        return self.columns[field].cast(pa.string()).fill_null("")

    def cells(self, field: str, rows: np.ndarray) -> list[str]:
        if field not in self.columns:
            return [""] * len(rows)
        return self.columns[field].take(rows).cast(pa.string()).fill_null("").to_pylist()

    def distinct(self, field: str) -> tuple[pa.Array, np.ndarray]:
        """The texts that occur, and which of them each row has."""
        if field not in self.columns:
            return pa.array([""]), np.zeros(len(self), np.int32)
        coded = self.text(field).dictionary_encode()
        return coded.dictionary, coded.indices.to_numpy()

    def mapped(self, field: str, function: Callable[[str], object], dtype: type | str) -> np.ndarray:
        """The function of each cell, called once for each text."""
        texts, which = self.distinct(field)
        return np.array([function(text) for text in texts.to_pylist()], dtype)[which]

    def plain_numbers(self, field: str) -> np.ndarray | None:
        """None unless every cell is a number or empty."""
        if field not in self.columns:
            return np.full(len(self), np.nan)
        column = self.columns[field]
        if self.is_text(field) and pc.min(pc.binary_length(column)).as_py() == 0:
            column = pc.if_else(pc.equal(column, ""), None, column)
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            column[:8].cast(pa.float64(), safe=False)  # a failure is slow in proportion to the rows
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            return np.where(np.isinf(values), MALFORMED, values)
        return None

    def numbers(self, field: str) -> np.ndarray:
        """In the units of ADES. NaN is missing."""
        values = self.plain_numbers(field)
        values = self.mapped(field, number, float) if values is None else values
        with np.errstate(over="ignore"):
            return values * self.layout.factors.get(field, 1.0)

    def states(self, field: str) -> np.ndarray:
        if field not in self.columns:
            return np.zeros(len(self), bool)
        return ~spells_nothing(self.text(field))

    def rows_stating(self, *fields: str) -> np.ndarray:
        rows = np.flatnonzero(np.any([self.states(field) for field in fields], axis=0))
        cells = zip(*(self.cells(field, rows) for field in fields), strict=True)
        return rows[np.array([any(map(stated, row)) for row in cells], bool)]


def spells_nothing(texts: pa.Array) -> np.ndarray:
    nothing = pc.is_in(pc.ascii_lower(texts), pa.array(sorted(SPELLINGS_OF_NOTHING)))
    return nothing.to_numpy(zero_copy_only=False)


def as_bytes(texts: pa.Array, most: int) -> np.ndarray:
    """NumPy's byte strings, cut off at `most` bytes."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    lengths = np.diff(starts)
    width = int(np.clip(lengths.max(initial=0), 1, most))
    characters = np.append(np.frombuffer(data or b"", np.uint8), np.zeros(width, np.uint8))
    matrix = np.lib.stride_tricks.sliding_window_view(characters, width)[starts[:-1]]
    matrix *= np.arange(width) < lengths[:, None]
    return matrix.view(f"S{width}")[:, 0]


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
        batch = self.batch
        for row, (cause, fields) in sorted(self.found.items()):

            def example(_: int, row: int = row, fields: Sequence[str] = fields) -> tuple[int, str]:
                cells = {
                    field: batch.columns[field][row].as_py() for field in fields if field in batch.columns
                }
                return batch.lines[row], ", ".join(f"{field}={cell!r}" for field, cell in cells.items())

            log.skip_many(cause, 1, example)
        return np.delete(np.arange(len(batch)), list(self.found))
