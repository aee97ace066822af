"""A 3-vector that lives in registers and takes the usual operators, in Python and in kernels alike."""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np

from kilink.compiling.kernels import inlined
from kilink.compiling.unrolling import unroll_operator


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
        return a.__rmul__(1.0 / scalar)


# Stops NumPy scalars from turning `scalar * vector` into an array.
Vector.__array_ufunc__ = None  # type: ignore[attr-defined]


def _are_vectors(*kinds: object) -> bool:
    return all(getattr(kind, "instance_class", None) is Vector for kind in kinds)


unroll_operator((operator.add, operator.iadd), Vector.__add__, _are_vectors)
unroll_operator((operator.sub, operator.isub), Vector.__sub__, _are_vectors)
unroll_operator((operator.neg,), Vector.__neg__, _are_vectors)
unroll_operator((operator.mul,), lambda a, b: b.__rmul__(a), lambda _, b: _are_vectors(b))
unroll_operator((operator.truediv,), Vector.__truediv__, lambda a, _: _are_vectors(a))


@inlined
def vector_at(values: np.ndarray, start: int = 0) -> Vector:
    return Vector(float(values[start]), float(values[start + 1]), float(values[start + 2]))


@inlined
def store(vector: Vector, values: np.ndarray, start: int = 0) -> None:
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


@inlined
def narrowed(number: float) -> float:
    """In single precision."""
    return np.float32(number)  # type: ignore[return-value]


@inlined
def single(a: Vector) -> Vector:
    """In single precision."""
    return Vector(narrowed(a.x), narrowed(a.y), narrowed(a.z))


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


@inlined
def lane_vector(field: np.ndarray, lane: int) -> Vector:
    return Vector(field[0, lane], field[1, lane], field[2, lane])


@inlined
def set_lane(field: np.ndarray, lane: int, vector: Vector) -> None:
    field[0, lane], field[1, lane], field[2, lane] = vector
