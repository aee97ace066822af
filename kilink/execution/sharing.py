"""Arrays that many units hold. Each is digested once and sent once, and what is made from it is made once.

A shared array is an ordinary one, known by its identity, so tasks and kernels need not tell it apart.
"""

import weakref
from collections.abc import Callable
from threading import RLock
from typing import Any, TypeVar

import numpy as np

Product = TypeVar("Product")

_products: dict[int, tuple[RLock, dict[Callable[..., Any], Any]]] = {}


def shared(array: np.ndarray) -> np.ndarray:
    """The array itself, which must not change from now on. Its views and copies are not shared."""
    if id(array) not in _products:
        _products.setdefault(id(array), (RLock(), {}))
        weakref.finalize(array, _products.pop, id(array), None)
    return array


def is_shared(array: np.ndarray) -> bool:
    return id(array) in _products


def derived(make: Callable[[np.ndarray], Product], array: np.ndarray) -> Product:
    """`make(array)`. For a shared array it is made once in each process, and kept while the array lives.

    So the product must not be changed, and must not refer to the array.
    """
    if not is_shared(array):
        return make(array)
    lock, products = _products[id(array)]
    with lock:
        if make not in products:
            products[make] = make(array)
        return products[make]
