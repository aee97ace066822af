"""SHA-256 digests of data and of code, by which stored results are known to apply."""

import hashlib
import pickle
import sys
from collections.abc import Iterable
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from kilink.compiling.sources import imported_by, source_of
from kilink.execution.sharing import derived, is_shared
from kilink.execution.units import Arrays, Task, pack

_PACKAGE = Path(__file__).parents[1]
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
def program_digest() -> str:
    """Of all the code that divides work into units or computes them."""
    paths = (p for p in _PACKAGE.rglob("*.py") if p.relative_to(_PACKAGE).parts[0] not in _PRESENTATION)
    return digest_bytes(map(source_of, sorted(paths)))


@cache
def release() -> str:
    """Tells two installations apart, even between versions."""
    return f"{version('kilink')} ({program_digest()[:8]})"


def task_digest(task: Task) -> str:
    """Of the task's name and bound arguments, its module's source, and all of kilink that this imports."""
    function = task
    while isinstance(function, partial):
        function = function.func
    paths = [Path(sys.modules[function.__module__].__file__ or "")]
    for path in paths:
        paths += [p for p in dict.fromkeys(imported_by(path, inside_blocks=True)) if p not in paths]
    # The pickle is only hashed. It is never stored or loaded.
    return digest_bytes([pickle.dumps(task, protocol=5), *map(source_of, paths)])
