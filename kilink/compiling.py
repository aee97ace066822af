"""The decorators that compile kernels, cache them on disk and let threads run them side by side."""

import hashlib
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE_PARENT = Path(__file__).parent.parent
_OWN_IMPORT = re.compile(rb"^from (kilink[\w.]*) import", re.MULTILINE)
# Reordering and fusing let loops use vector instructions. NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "arcp", "nsz"}


@cache
def _source_digest(module: str) -> bytes:
    """Hash of a module's source and of all of kilink that it imports."""
    path = _PACKAGE_PARENT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = (_source_digest(name.decode()) for name in _OWN_IMPORT.findall(source))
    return hashlib.sha256(source + b"".join(imported)).digest()


def _ignore_literals(compiled: Any) -> Any:
    """numba would compile a kernel, and all it calls, again for each integer constant passed to it."""
    template_for = getattr(compiled, "get_call_template", None)
    if template_for is not None:
        compiled.get_call_template = lambda args, kws: template_for(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return compiled


def _forgive_stale_index(index: Any) -> None:
    """An older release's index may name a class that is gone, and numba unpickles it regardless."""
    load = index._load_index

    def load_or_forget() -> Any:
        try:
            return load()
        except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
            return {}

    index._load_index = load_or_forget


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache directory: compile on every run
        compiled = numba.njit(**options)(function)
    # numba checks only the kernel's own file, and would serve stale code after a callee changes.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None and function.__module__.startswith("kilink."):
        index._source_stamp = _source_digest(function.__module__)
        _forgive_stale_index(index)
    return cast(Function, _ignore_literals(compiled))


def kernel(function: Function) -> Function:
    """Compile a function that cannot allocate. It counts no references, so threads do not contend."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small kernel that is always merged into its caller, so that a loop around it can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that creates arrays. Keep these outside inner loops."""
    return _compile(function, _nrt=True)
