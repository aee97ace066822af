"""Writes files that appear whole or not at all."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from kilink.errors import KilinkError

# These name an open descriptor. A file behind one belongs to the shell, and must not be replaced.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")

# Is given what removes the draft, for a process that may end without unwinding.
Guard = Callable[[Callable[[], object]], AbstractContextManager[object]]


@contextmanager
def whole_file(path: str | Path, guard: Guard = nullcontext) -> Iterator[BinaryIO]:
    """Write a file atomically, following symbolic links. Devices and pipes are written directly."""
    is_stream = os.path.exists(path) and not os.path.isfile(path)
    if is_stream or os.path.abspath(path).startswith(_DESCRIPTORS):
        with _opened(path, "a", shown_as=path) as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        with guard(draft.unlink), _opened(draft, "x", shown_as=path) as file:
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
