"""Where results go: standard output, or a file that appears whole or not at all."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from kilink.cli.ending import on_sudden_end
from kilink.errors import KilinkError
from kilink.files import require_writable_folder, whole_file

__all__ = ["SPELLED_OUT", "open_binary_output", "open_output", "require_writable_folder"]

SPELLED_OUT = "kilink.spelled"  # a handler of encoding errors
_SYMBOLS = {"″": '"', "′": "'", "°": " deg", "±": "+-", "×": "x", "²": "^2", "≤": "<=", "≥": ">=", "−": "-"}


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """In ASCII: a Greek letter by its name, a symbol by its like, anything else as an escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower(), error.start + 1
    return _SYMBOLS.get(character, character.encode("unicode_escape").decode()), error.start + 1


codecs.register_error(SPELLED_OUT, _spelled_out)


@contextmanager
def open_output(path: str | Path | None) -> Iterator[TextIO]:
    """A UTF-8 text stream to `path`, or to standard output for None and "-". Its `.buffer` takes bytes."""
    if path is None or str(path) == "-":
        if sys.stdout is None:
            raise KilinkError("standard output is closed")
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors=SPELLED_OUT)
        yield sys.stdout
        sys.stdout.flush()
        return
    with open_binary_output(path) as file:
        yield io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="", write_through=True)


def open_binary_output(path: str | Path) -> AbstractContextManager[BinaryIO]:
    return whole_file(path, on_sudden_end)
