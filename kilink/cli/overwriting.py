"""No result may replace an input, or another result. The files are those that a command's options declare."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

from kilink.errors import KilinkError
from kilink.store.database import FILE as STORE_FILE


class WrittenFile(click.Path):
    """Marks an option as an output. Every other path on a command line is an input."""


def numbered(path: Path, number: int) -> Path:
    """One of the files of --split."""
    return path.with_stem(f"{path.stem}-{number:03}")


def guarded(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The body of a command, which first refuses to overwrite."""

    @wraps(callback)
    def checked(**choices: Any) -> Any:
        inputs, outputs = list[str](), list[str]()
        for parameter in click.get_current_context().command.params:
            for kind, path in _paths(parameter.type, choices.get(parameter.name or "")):
                (outputs if isinstance(kind, WrittenFile) else inputs).append(path)
        targets = [(choices.get("format_name"), choices.get("output") or "-"), *choices.get("also", ())]
        if ("parquet", "-") in targets and sys.stdout and sys.stdout.isatty():
            raise click.UsageError("Parquet is not text for a terminal; give -o FILE.")
        if choices.get("split"):
            for path in (
                path for name, path in targets if name == "identifications" and path and path != "-"
            ):
                outputs.remove(path)
                outputs += _parts(Path(path), outputs)
        _refuse(inputs, outputs)
        return callback(**choices)

    return checked


def _paths(kind: click.ParamType, value: Any) -> Iterator[tuple[click.Path, str]]:
    if isinstance(value, str):
        if isinstance(kind, click.Path):
            yield kind, value
    elif isinstance(value, tuple):
        is_one = isinstance(kind, click.Tuple) and value and not isinstance(value[0], tuple)
        for k, item in enumerate(value):
            yield from _paths(kind.types[k] if is_one else kind, item)  # type: ignore[attr-defined]


def _parts(path: Path, outputs: list[str]) -> list[str]:
    """The numbered files that could be another file. How many are written is known only after the run."""
    names = [os.path.basename(output) for output in outputs]
    with suppress(OSError):
        names += os.listdir(path.parent)
    pattern = re.compile(rf"{re.escape(path.stem)}-(\d{{3,9}}){re.escape(path.suffix)}", re.IGNORECASE)
    numbers = {1, *(int(found[1]) for name in names if (found := pattern.fullmatch(name)))}
    return [str(numbered(path, number)) for number in sorted(numbers - {0})]


def _refuse(inputs: list[str], outputs: list[str]) -> None:
    taken = {_identity(path): "an input" for path in inputs}
    taken |= {_identity(os.path.join(path, STORE_FILE)): "the store" for path in inputs}
    for path in outputs:
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            continue
        if (identity := _identity(path)) in taken:
            raise KilinkError(f"will not write {path}: it is also {taken[identity]} of this command")
        taken[identity] = "another output"


def _identity(path: str) -> object:
    """The same for every name of one file, and for standard input if it is redirected from that file."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        if status.st_ino:  # some file systems do not number their files
            return status.st_dev, status.st_ino
    return os.path.realpath(path)
