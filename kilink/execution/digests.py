"""SHA-256 digests of data and of code, by which stored results are known to apply."""

import hashlib
import pickle
import re
import sys
from collections.abc import Iterable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from kilink.execution.sharing import derived, is_shared
from kilink.execution.units import Arrays, Task, pack

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(rb"^\s*(?:from|import) kilink\.([\w.]+)(?: import ([\w, ]+))?", re.MULTILINE)
_PRESENTATION = {"cli", "reports"}  # no unit's result depends on these


def digest_bytes(pieces: Iterable[bytes | bytearray | memoryview]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def digest_arrays(*arrays: np.ndarray) -> str:
    """Depends on types, shapes and values, but not on the padding between fields."""
    return digest_bytes(pack({str(place): array for place, array in enumerate(arrays)}))


def digest_unit(arrays: Arrays) -> str:
    """A shared array counts by its own digest."""
    digests = {name: np.array(derived(digest_arrays, a), "S") for name, a in arrays.items() if is_shared(a)}
    return digest_bytes(pack(arrays | digests))


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""


@cache
def program_digest() -> str:
    """Of all the code that divides work into units or computes them."""
    paths = (p for p in _PACKAGE.rglob("*.py") if p.relative_to(_PACKAGE).parts[0] not in _PRESENTATION)
    return digest_bytes(map(_source, sorted(paths)))


@cache
def release() -> str:
    """Tells two installations apart, even between versions."""
    return f"{version('kilink')} ({program_digest()[:8]})"


def _imported_by(path: Path) -> Iterable[Path]:
    for module, names in _OWN_IMPORT.findall(_source(path)):
        base = _PACKAGE.joinpath(*module.decode().split("."))
        yield base.with_suffix(".py")
        yield from (base / f"{name}.py" for name in re.findall(r"\w+", names.decode()))


def task_digest(task: Task) -> str:
    """Of the task's name and bound arguments, its module's source, and all of kilink that this imports."""
    function = task
    while isinstance(function, partial):
        function = function.func
    paths = [Path(sys.modules[function.__module__].__file__ or "")]
    for path in paths:
        paths += [p for p in dict.fromkeys(_imported_by(path)) if p not in paths and p.is_file()]
    # The pickle is only hashed. It is never stored or loaded.
    return digest_bytes([pickle.dumps(task, protocol=5), *map(_source, paths)])
