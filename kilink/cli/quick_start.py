"""Spares a short run the loading of numba's compiler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.caching import Cache
from numba.core.runtime import rtsys


def _load_from_cache(cache: Any, signature: Any, context: Any) -> Any:
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


@contextmanager
def quick_start() -> Iterator[None]:
    """Before it reads its cache, numba imports all it would need to compile, SciPy included.

    That is a third of a warm `kilink pair`. Cached code needs only the runtime, and after a miss the compiler
    imports the rest by itself.
    """
    usual = Cache.load_overload
    if hasattr(Cache, "_load_overload") and hasattr(Cache, "_guard_against_spurious_io_errors"):
        Cache.load_overload = _load_from_cache
    try:
        yield
    finally:
        Cache.load_overload = usual
