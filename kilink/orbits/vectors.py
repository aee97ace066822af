"""A 3-vector that lives in registers and takes the usual operators, in Python and in kernels alike."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from kilink.compiling import inlined


class Vector(NamedTuple):
    """Components must be floats: write Vector(0.0, 0.0, 1.0), and scalars on the left of `*`."""

    x: float
    y: float
    z: float

    def __add__(a, b: Vector) -> Vector:  # type: ignore[override]
        return Vector(a.x + b.x, a.y + b.y, a.z + b.z)

    def __sub__(a, b: Vector) -> Vector:
        return Vector(a.x - b.x, a.y - b.y, a.z - b.z)

    def __neg__(a) -> Vector:
        return Vector(-a.x, -a.y, -a.z)

    def __rmul__(a, scalar: float) -> Vector:  # type: ignore[override]
        return Vector(scalar * a.x, scalar * a.y, scalar * a.z)

    def __truediv__(a, scalar: float) -> Vector:
        return (1.0 / scalar) * a


# Stops NumPy scalars from turning `scalar * vector` into an array.
Vector.__array_ufunc__ = None  # type: ignore[attr-defined]


def _is_vector(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple) and kind.instance_class is Vector


def _binary(function: Any, applies: Callable[[Any, Any], bool], body: Callable[[Any, Any], Any]) -> None:
    options = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    overload(function, jit_options=options, strict=False)(lambda a, b: body if applies(a, b) else None)


for _add in (operator.add, operator.iadd):
    _binary(_add, lambda a, b: _is_vector(a) and _is_vector(b), Vector.__add__)
for _subtract in (operator.sub, operator.isub):
    _binary(_subtract, lambda a, b: _is_vector(a) and _is_vector(b), Vector.__sub__)
_binary(operator.mul, lambda _, b: _is_vector(b), lambda a, b: Vector(a * b.x, a * b.y, a * b.z))
_binary(operator.truediv, lambda a, _: _is_vector(a), Vector.__truediv__)
overload(operator.neg, jit_options={"forceinline": True, "_nrt": False}, strict=False)(
    lambda a: Vector.__neg__ if _is_vector(a) else None
)


@inlined
def vector_at(values: Any, start: int = 0) -> Vector:
    return Vector(float(values[start]), float(values[start + 1]), float(values[start + 2]))


@inlined
def store(vector: Vector, values: Any, start: int = 0) -> None:
    values[start], values[start + 1], values[start + 2] = vector


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    return a / norm(a)


@inlined
def east_of(direction: Vector) -> Vector:
    """The unit vector of growing right ascension; north is `cross(direction, east)`. At a pole, +y."""
    length = math.sqrt(direction.x**2 + direction.y**2)
    if length == 0.0:
        return Vector(0.0, 1.0, 0.0)
    return Vector(-direction.y / length, direction.x / length, 0.0)
