"""Which of kilink's source files a module depends on. Machine code and stored units are keyed by them."""

import ast
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

# Only these statements are parsed, since whole files would add a quarter of a second to every start.
_OWN_IMPORT = re.compile(rb"\n( *)((?:from|import) kilink\b[^(\n]*(?:\([^)]*\))?)")


@cache
def source_of(path: Path) -> bytes:
    return path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""


@cache
def file_of(module: str) -> Path | None:
    """That of one of kilink's modules, which need not have been imported."""
    package, *names = module.split(".")
    for folder in sys.modules[package].__path__ if package == "kilink" and names else ():
        base = Path(folder, *names)
        for path in (base.with_suffix(".py"), base / "__init__.py"):
            if path.is_file():
                return path
    return None


@cache
def _files_in(statement: bytes) -> list[Path]:
    match ast.parse(statement).body[0]:
        case ast.ImportFrom(module=str(module), names=names):
            path = file_of(module)
            is_package = path is None or path.name == "__init__.py"
            modules = [module, *(f"{module}.{alias.name}" for alias in names if is_package)]
        case ast.Import(names=names):
            modules = [alias.name for alias in names]
    return [path for path in map(file_of, modules) if path]


def imported_by(path: Path, inside_blocks: bool) -> Iterator[Path]:
    """The files of kilink that a file imports at its top level, and perhaps inside functions too."""
    for indent, statement in _OWN_IMPORT.findall(b"\n" + source_of(path)):
        if inside_blocks or not indent:
            try:
                yield from _files_in(statement)
            except SyntaxError:  # prose, in a docstring
                continue
