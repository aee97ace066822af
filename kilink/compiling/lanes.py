"""Runs one function in 16 lanes at once, in vector registers. docs/architecture.md says how to write one.

The function is ordinary Python for one lane. It is run once, on numbers that emit vector instructions, and so
are the kernels that it calls. Where one branches, both ways are run and each lane takes its own result.
"""

import math
import zlib
from collections.abc import Callable
from functools import cache, reduce
from types import FunctionType, SimpleNamespace
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kilink.compiling import lane_math
from kilink.compiling.interpreter import as_in_kernel, interpret
from kilink.compiling.lane_values import (
    BIT,
    DOUBLE,
    INDEX,
    LANES,
    SINGLE,
    Lane,
    Lanes,
    Trace,
    View,
    as_kind,
    select,
)

ALL_LANES = (1 << LANES) - 1


def _either(on_lanes: Callable[..., Any], on_constants: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: (on_lanes if any(isinstance(v, Lanes) for v in values) else on_constants)(*values)


def _conversion(kind: Any, on_constants: Callable[..., Any]) -> Callable[..., Any]:
    return _either(lambda number: as_kind(number, kind), on_constants)


_FUNCTIONS = {
    name: _either(own, vars(math)[name]) for name, own in vars(lane_math).items() if name in dir(math)
}
_NAMES = {
    "math": SimpleNamespace(**vars(math) | _FUNCTIONS),
    "np": SimpleNamespace(float32=_conversion(SINGLE, float), uint64=_conversion(INDEX, int)),
    "float": _conversion(DOUBLE, float),
    "max": lambda *values: reduce(_either(lane_math.larger, max), values),
    "min": lambda *values: reduce(_either(lane_math.smaller, min), values),
}


class _Table:
    """A module's array of constants. It goes into the machine code only if lanes look things up in it."""

    def __init__(self, array: np.ndarray) -> None:
        self._array, self.shape = array, array.shape

    def __getitem__(self, index: Any) -> Any:
        if not any(isinstance(k, Lanes) for k in (index if isinstance(index, tuple) else [index])):
            return self._array[index].item()
        module, name = Trace.builder.module, f"table{zlib.crc32(self._array.tobytes())}"
        if name not in module.globals:
            cgutils.global_constant(module, name, cgutils.make_bytearray(self._array.tobytes())).align = 64
        return View(module.globals[name], self._array.dtype, np.ascontiguousarray(self._array).strides)[index]


class _Globals(dict[str, Any]):
    """A module's names as its functions see them in lanes."""

    def __init__(self, module: dict[str, Any]) -> None:
        super().__init__(_NAMES, __builtins__=module["__builtins__"])
        self._module = module

    def __missing__(self, name: str) -> Any:
        value = self._module[name]
        if hasattr(value, "py_func"):
            return _traced(value.py_func)
        return _Table(value) if isinstance(value, np.ndarray) else value


def _both_ways(function: Callable[..., Any], arguments: tuple[Any, ...], taken: list[bool]) -> Any:
    """The result over every way through the function that begins with the branches `taken`."""
    conditions: list[Lanes] = []
    outer, stores = getattr(Trace, "decide", bool), Trace.stores

    def decide(condition: Lanes) -> bool:
        conditions.append(condition)
        return len(conditions) > len(taken) or taken[len(conditions) - 1]

    Trace.decide = decide
    try:
        result = function(*arguments)
    finally:
        Trace.decide = outer
    if conditions and Trace.stores > stores:
        raise TypeError(
            f"{function.__name__} both branches and writes: move the branch to a kernel of its own"
        )
    for k in reversed(range(len(taken), len(conditions))):
        way = [*taken, *[True] * (k - len(taken)), False]
        result = select(conditions[k], result, _both_ways(function, arguments, way))
    return result


@cache
def _traced(function: FunctionType) -> Callable[..., Any]:
    twin = FunctionType(function.__code__, _Globals(function.__globals__), None, function.__defaults__)
    return lambda *arguments: _both_ways(twin, arguments, [])


def _unpack(context: Any, kind: Any, value: Any) -> Any:
    builder = Trace.builder
    if isinstance(kind, types.BaseTuple):
        items = [_unpack(context, member, builder.extract_value(value, k)) for k, member in enumerate(kind)]
        return kind.instance_class(*items) if isinstance(kind, types.BaseNamedTuple) else tuple(items)
    if isinstance(kind, types.Record):
        return View(value, kind.dtype)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        dtype = kind.dtype.dtype if isinstance(kind.dtype, types.Record) else np.dtype(kind.dtype.name)
        strides: list[Any] = [Lanes(stride) for stride in cgutils.unpack_tuple(builder, array.strides)]
        strides[-1] = dtype.itemsize if kind.layout == "C" else strides[-1]
        return View(array.data, dtype, tuple(strides))
    return Lanes(value)


def in_lanes(function: Any, width: int = LANES) -> Callable[..., int]:
    """Kernels call it with a bit for each lane to run, in place of its first argument, the lane.

    They get a bit for each of those in which it gave True.
    """

    def declare(_: Any, *kinds: Any) -> Any:
        arguments = types.StarArgTuple.from_types([types.int64, *map(types.unliteral, kinds[1:])])

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            Trace.builder, Trace.width, bits, mask = (
                builder,
                width,
                ir.VectorType(BIT, width),
                ir.IntType(width),
            )
            wanted, *others = _unpack(context, arguments, values[0])
            Trace.wanted = Lanes(builder.bitcast(builder.trunc(wanted.value, mask), bits))
            result = _traced(function)(Lane(), *others)
            chosen = Trace.wanted & (False if result is None else result)
            return builder.zext(builder.bitcast(chosen.value, mask), INDEX)

        return types.int64(arguments), emit

    def interpreted(wanted: int, *arguments: object) -> int:
        lanes = [lane for lane in range(width) if wanted >> lane & 1]
        return sum(1 << lane for lane in lanes if interpret(function, (lane, *arguments)))

    declare.__name__ = function.__name__
    twin = intrinsic(declare)
    twin.py_func = interpreted
    return twin


def in_twice_the_lanes(function: Any) -> Callable[..., int]:
    """For one long chain of operations in single precision: the processor can overlap the two halves."""
    return in_lanes(function, 2 * LANES)


def in_four_lanes(function: Any) -> Callable[..., int]:
    """Where no more are at hand: narrow registers divide sooner."""
    return in_lanes(function, 4)


@intrinsic
def lowest_lane(_: Any, lanes: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], BIT(1))


lowest_lane.py_func = lambda lanes: (lanes & -lanes).bit_length() - 1


def on_stack(dtype: np.dtype) -> Callable[[], Any]:
    """What a kernel calls for a record of zeros, as scratch space. It lasts until that kernel returns."""

    @intrinsic
    def new_record(_: Any) -> Any:
        kind = numba.from_dtype(dtype)

        def emit(context: Any, builder: Any, *_: Any) -> Any:
            room = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(8), dtype.itemsize))
            room.align = 64
            cgutils.memset(builder, builder.bitcast(room, cgutils.voidptr_t), INDEX(dtype.itemsize), 0)
            return builder.bitcast(room, context.get_value_type(kind))

        return kind(), emit

    new_record.py_func = lambda: as_in_kernel(np.zeros(1, dtype)[0])
    return new_record
