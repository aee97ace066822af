"""Where compiled code is kept, and under which names."""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from kilink.compiling.sources import file_of, imported_by, source_of

_PACKAGE = Path(__file__).parents[1]
_RELEASES_KEPT = 8


def cache_folders() -> list[Path]:
    """Machine code is read from any of these, and written to the first that allows it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "kilink")]
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "kilink")
    return [_PACKAGE / "__pycache__", own]


def writable_cache() -> Path | None:
    for folder in cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _digest(path: Path) -> str:
    """Of a file and of all of kilink that it imports: a callee or a constant may have changed."""
    imported = "".join(map(_digest, imported_by(path, inside_blocks=False)))
    return hashlib.sha256(source_of(path) + imported.encode()).hexdigest()[:16]


def _release_of(module: str) -> str:
    return _digest(file_of(module) or Path(getattr(sys.modules.get(module), "__file__", None) or ""))


def file_name(module: str, function: str, variant: str, is_entry: bool) -> str:
    """`variant` tells the types of the arguments and the machine."""
    return f"{module}/{function}-{variant}-{_release_of(module)}.{'kernel' if is_entry else 'callee'}"


def has_any_variant(module: str, function: str, is_entry: bool) -> bool:
    pattern = file_name(module, function, "*", is_entry)
    with suppress(OSError):
        return any(any(folder.glob(pattern)) for folder in cache_folders())
    return False


def stored(name: str) -> list[Path]:
    return [folder / name for folder in cache_folders() if os.path.isfile(folder / name)]


def store(name: str, content: bytes) -> None:
    """No reader sees half a file. A full disk costs only the time to compile again."""
    if folder := writable_cache():
        path, draft = folder / name, folder / f"{name}.{os.urandom(4).hex()}"
        with suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            try:
                draft.write_bytes(content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            releases = path.parent.glob(f"{path.name.rpartition('-')[0]}-*{path.suffix}")
            for old in sorted(releases, key=os.path.getmtime)[:-_RELEASES_KEPT]:
                old.unlink()
