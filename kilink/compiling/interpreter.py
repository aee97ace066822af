"""Runs a kernel as plain Python, with the arithmetic of compiled code: NaN in place of exceptions."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_UFUNCS = {name: getattr(np, name) for name in ("sqrt", "log", "log10", "log1p", "exp", "sin", "cos")}
_UFUNCS |= {name: getattr(np, name) for name in ("sinh", "cosh", "acos", "asinh", "pow", "hypot", "copysign")}
_MATH = SimpleNamespace(**vars(math) | _UFUNCS)


def as_in_kernel(value: Any) -> Any:
    """A value as a kernel has it: numbers are 64 bits wide, and a record's fields are attributes."""
    if isinstance(value, np.ndarray):
        return _Array(value)
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, float | np.floating):
        return np.float64(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(as_in_kernel, value))
    return value.item() if isinstance(value, np.generic) else value


def _plain(value: Any) -> Any:
    return value.plain if isinstance(value, _Array | _Record) else value


class _Array:
    def __init__(self, plain: np.ndarray) -> None:
        self.plain, self.shape = plain, plain.shape

    def __len__(self) -> int:
        return len(self.plain)

    def __iter__(self) -> Iterator[Any]:
        return map(as_in_kernel, self.plain)

    def __getitem__(self, index: Any) -> Any:
        value = self.plain[index]
        return value if type(value) is np.float64 else as_in_kernel(value)

    def __setitem__(self, index: Any, value: object) -> None:
        self.plain[index] = _plain(value)


class _Record:
    plain: np.void

    def __init__(self, plain: np.void) -> None:
        vars(self)["plain"] = plain

    def __getattr__(self, name: str) -> Any:
        return as_in_kernel(self.plain[name])

    def __setattr__(self, name: str, value: object) -> None:
        self.plain[name] = _plain(value)


class _Globals(dict[str, Any]):
    """A module's names as its interpreted kernels see them."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__(math=_MATH, float=np.float64, __builtins__=module["__builtins__"])
        self._module = module

    def __missing__(self, name: str) -> Any:
        value = self._module[name]
        self[name] = _twin(value.py_func) if hasattr(value, "py_func") else as_in_kernel(value)
        return self[name]


@cache
def _twin(function: FunctionType) -> Callable[..., Any]:
    names = _Globals(function.__globals__)
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


def interpret(function: Callable[..., Any], arguments: tuple[object, ...]) -> Any:
    with np.errstate(all="ignore"):
        return _plain(_twin(function)(*map(as_in_kernel, arguments)))
