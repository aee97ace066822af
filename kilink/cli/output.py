"""Where results go: standard output, or a file that appears whole or not at all."""

import codecs
import errno
import io
import os
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from kilink.cli.ending import on_sudden_end
from kilink.errors import KilinkError

# These name an open descriptor. A file behind one belongs to the shell, and must not be replaced.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")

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


@contextmanager
def open_binary_output(path: str | Path) -> Iterator[BinaryIO]:
    """Write a file atomically, following symbolic links. Devices and pipes are written directly."""
    is_stream = os.path.exists(path) and not os.path.isfile(path)
    if is_stream or os.path.abspath(path).startswith(_DESCRIPTORS):
        with _opened(path, "a", shown_as=path) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        with on_sudden_end(draft.unlink), _opened(draft, "x", shown_as=path) as file:
            with _blaming(path):
                _inherit_permissions(target, draft)
            yield file
            with _blaming(path):
                file.flush()
                os.fsync(file.fileno())
        with _blaming(path):
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable_folder(path: str | Path) -> None:
    """Fail now if a file that is to be written later could not be created."""
    with _blaming(path), tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))):
        pass


def _inherit_permissions(target: Path, draft: Path) -> None:
    if target.exists():
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with suppress(OSError):  # some file systems have none
            shutil.copymode(target, draft)


@contextmanager
def _blaming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise KilinkError(f"cannot write {path}: {error.strerror or error}") from error


class _NamedFile(io.FileIO):
    """A file whose write errors name it, so that they are told apart from other errors of the run."""

    shown_as: str | Path

    def write(self, data: Any) -> int:
        with _blaming(self.shown_as):
            return super().write(data)


@contextmanager
def _opened(path: str | Path, mode: str, shown_as: str | Path) -> Iterator[BinaryIO]:
    with _blaming(shown_as):
        raw = _NamedFile(path, mode)
    raw.shown_as = shown_as
    file = io.BufferedWriter(raw)
    try:
        yield file
        with _blaming(shown_as):
            file.close()
    finally:
        with suppress(OSError):
            raw.close()  # after a failure, drops what is still buffered
