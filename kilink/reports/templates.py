"""Fills a template for many rows at once, with no Python object for a row or a number.

A column here is one string of bytes, in which each cell ends with a line feed.
"""

from collections.abc import Sequence

import numpy as np
import orjson

from kilink.compiling.copying import CHUNK_BYTES, copy_chunk
from kilink.compiling.kernels import inlined, kernel

HOLE = b"\0"
_HOLE, _END = HOLE[0], ord("\n")


def numerals(values: np.ndarray) -> bytes:
    """A column of JSON numbers that read back exactly, with null for NaN and infinity."""
    if not len(values):
        return b""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].replace(b",", b"\n") + b"\n"


def bracketed(values: np.ndarray) -> bytes:
    """A column of JSON arrays, one for each item along the first axis. There must be one."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    close, start = b"]" * (values.ndim - 1), b"[" * (values.ndim - 1)
    return text[1:-1].replace(close + b"," + start, close + b"\n" + start) + b"\n"


def scalars(values: Sequence[str | int]) -> bytes:
    """A column of JSON strings or integers."""
    return orjson.dumps(values, option=orjson.OPT_INDENT_2)[4:-1].replace(b",\n  ", b"\n")


def members(*keys: str) -> bytes:
    """The template of part of a JSON object."""
    return b",".join(b'"%b":%b' % (key.encode(), HOLE) for key in keys)


def looked_up(keys: np.ndarray, cells: dict[int, bytes]) -> bytes:
    return b"\n".join([*map(cells.__getitem__, keys.tolist()), b""])


def filled(
    template: bytes, columns: Sequence[bytes], counts: np.ndarray, separator: bytes = b",", empty: bytes = b""
) -> bytes:
    """A column whose cell k is the template counts[k] times over, or `empty`.

    Each copy takes the next cell of each of `columns`, one for each HOLE.
    """
    if template.count(HOLE) != len(columns):
        raise ValueError("the template needs one hole for each column")
    if any(column[-1:] not in (b"", b"\n") for column in columns):
        raise ValueError("each cell must end with a line feed")
    counts = counts.astype(np.int64)
    cells, ends = (
        b"".join([*columns, b"\n" * (CHUNK_BYTES + 1)]),
        np.cumsum([len(column) for column in columns]),
    )
    cursors = np.append(0, ends[:-1])
    room = len(cells) + int(counts.sum()) * len(template + separator) + len(counts) * (len(empty) + 1)
    padded = (text + HOLE * (CHUNK_BYTES + 1) for text in (template, separator, empty))
    texts, out = (np.frombuffer(text, np.uint8) for text in (*padded, cells)), np.empty(room, np.uint8)
    length = _fill(*texts, cursors, ends, counts, out)  # type: ignore[call-arg]
    if length < 0 or not np.array_equal(cursors, ends):
        raise ValueError("each column needs one cell for each copy of the template")
    return out[:length].tobytes()


@inlined
def _append(text: np.ndarray, start: int, mark: int, out: np.ndarray, length: int) -> tuple[int, int]:
    """Copy up to the next mark. Gives the place after that, and the new length."""
    size = CHUNK_BYTES
    while size == CHUNK_BYTES:
        size = copy_chunk(text, start, out, length, mark)
        start, length = start + size, length + size
    return start + 1, length


@kernel
def _fill(
    template: np.ndarray,
    separator: np.ndarray,
    empty: np.ndarray,
    cells: np.ndarray,
    cursors: np.ndarray,
    ends: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> int:
    """The texts are padded with their marks, and `out` by as much. Gives −1 if a column runs out."""
    length = 0
    for count in counts:
        if count == 0:
            length = _append(empty, 0, _HOLE, out, length)[1]
        for copy in range(count):
            if copy > 0:
                length = _append(separator, 0, _HOLE, out, length)[1]
            place, length = _append(template, 0, _HOLE, out, length)
            for column in range(len(cursors)):
                if cursors[column] >= ends[column]:
                    return -1
                cursors[column], length = _append(cells, cursors[column], _END, out, length)
                place, length = _append(template, place, _HOLE, out, length)
        out[length] = _END
        length += 1
    return length
