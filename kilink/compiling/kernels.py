"""The decorators that make kernels. docs/architecture.md says how to write and debug one."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property, update_wrapper
from typing import Any, TypeAlias, TypeVar, cast

import numba

from kilink.compiling import interpreter, machine_code
from kilink.compiling.ahead import ALWAYS_INTERPRET

Function = TypeVar("Function", bound=Callable[..., Any])
# One element of a structured array, whose fields a kernel reads as attributes. Each dtype has its own alias.
Record: TypeAlias = Any

_small_jobs = 0  # under way; far below zero while they are to be compiled too


class Kernel:
    """Python calls its machine code, without the GIL. Another kernel takes it into its own."""

    def __init__(self, function: Callable[..., Any], shared: bool = False, **options: Any) -> None:
        update_wrapper(self, function)
        self.py_func, self._shared, self._options = function, shared, options

    def __call__(self, *arguments: object) -> Any:
        if ALWAYS_INTERPRET or (_small_jobs > 0 and not machine_code.is_ready(self._entry, arguments)):
            return interpreter.interpret(self.py_func, arguments)
        return self._entry(*arguments)

    def store(self, kinds: machine_code.Kinds, is_entry: bool) -> None:
        """Compile it for arguments of these types, unless the cache has that."""
        if not is_entry:
            machine_code.compile_callee(self.py_func, kinds, self._options, self._shared)
        elif not machine_code.is_stored(self.py_func, kinds, is_entry):
            self._entry.compile(kinds)

    @cached_property
    def _entry(self) -> Any:
        return machine_code.entry_point(self.py_func, self._options)

    @cached_property
    def _numba_type_(self) -> numba.types.Type:
        return machine_code.callee_type(self.py_func, self._options, self._shared)


@contextmanager
def _counting(jobs: int) -> Iterator[None]:
    global _small_jobs
    _small_jobs += jobs
    try:
        yield
    finally:
        _small_jobs -= jobs


def small_job(is_small: bool = True) -> AbstractContextManager[None]:
    """Inside the block, kernels that are not yet compiled are interpreted: some hundred times slower."""
    return _counting(is_small)


def no_small_jobs() -> AbstractContextManager[None]:
    return _counting(-1000)


def kernel(function: Function) -> Function:
    """A function that cannot allocate. It counts no references, so threads do not contend."""
    return cast(Function, Kernel(function, _nrt=False))


def inlined(function: Function) -> Function:
    """A small kernel that is always merged into its caller, so that a loop around it can be vectorised."""
    return cast(Function, Kernel(function, _nrt=False, forceinline=True))


def shared_kernel(function: Function) -> Function:
    """A large kernel with many callers. It is translated once, where others are merged into each caller."""
    return cast(Function, Kernel(function, shared=True, _nrt=False))


def summing_kernel(function: Function) -> Function:
    """A shared kernel that may add its terms in any order, so that one long sum can be vectorised."""
    return cast(Function, Kernel(function, shared=True, _nrt=False, fastmath={"contract", "nsz", "reassoc"}))


def allocating_kernel(function: Function) -> Function:
    """A kernel that creates arrays. Keep these outside inner loops."""
    return cast(Function, Kernel(function, _nrt=True))
