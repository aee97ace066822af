"""Turns plain Python arithmetic into straight-line machine code.

The paper's algebra is written once, for any kind of number. With fractions it is exact, and with
mpmath's numbers as precise as one asks. Here it runs on numbers that emit an instruction for each operation,
so its classes, lists and loops are all gone by the time a kernel calls it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


def _operator(instruction: str, reflected: bool = False) -> Callable[[_Real, Any], Any]:
    def apply(self: _Real, other: Any) -> Any:
        if not isinstance(other, _Real | int | float):
            return NotImplemented
        if instruction == "fmul" and other == 0:  # the compiler may not drop this itself: 0 × ∞ is not 0
            return 0
        operand = other.value if isinstance(other, _Real) else self.value.type(float(other))
        operands = (operand, self.value) if reflected else (self.value, operand)
        emit = getattr(self.builder, instruction)
        return _Real(self.builder, emit(*operands, flags=("contract", "arcp", "nsz")))

    return apply


class _Real:
    """A float in a register."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub"), _operator("fsub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv"), _operator("fdiv", reflected=True)

    def __neg__(self) -> _Real:
        return 0 - self


class _Complex:
    """Two registers. Unlike numba's complex numbers, it multiplies by a real one in two operations."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Any) -> _Complex:
        if isinstance(other, _Complex):
            return _Complex(self.real + other.real, self.imag + other.imag)
        return _Complex(self.real + other, self.imag)

    def __mul__(self, other: Any) -> _Complex:
        if isinstance(other, _Complex):
            real = self.real * other.real - self.imag * other.imag
            return _Complex(real, self.real * other.imag + self.imag * other.real)
        return _Complex(self.real * other, self.imag * other)

    def __neg__(self) -> _Complex:
        return _Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> _Complex:
        return self + -other

    __radd__, __rmul__ = __add__, __mul__


def _tuple_like(kind: Any, items: list[Any]) -> Any:
    return kind.instance_class(*items) if isinstance(kind, types.BaseNamedTuple) else tuple(items)


def _stand_in(kind: Any) -> Any:
    """A Python value of a numba type. NaN passes through any arithmetic without raising."""
    if isinstance(kind, types.BaseTuple):
        return _tuple_like(kind, [_stand_in(member) for member in kind])
    return complex(math.nan, math.nan) if kind == types.complex128 else math.nan


def _unpack(builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_unpack(builder, member, builder.extract_value(value, k)) for k, member in enumerate(kind)]
        return _tuple_like(kind, members)
    if kind == types.complex128:
        return _Complex(*(_Real(builder, builder.extract_value(value, k)) for k in range(2)))
    return _Real(builder, value)


def _pack(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_pack(context, builder, *member) for member in zip(kind, result, strict=True)]
        return context.make_tuple(builder, kind, members)
    if kind == types.complex128:
        packed = context.make_complex(builder, kind)
        packed.real, packed.imag = result.real.value, result.imag.value
        return packed._getvalue()
    return result.value


def unrolled(function: Function) -> Function:
    """The twin of `function` that kernels can call.

    Arguments and results are floats, complex numbers and tuples of them. It may not branch on their values.
    """

    def declare(_: Any, *kinds: Any) -> Any:
        arguments = types.StarArgTuple.from_types(kinds)
        returned = numba.typeof(function(*_stand_in(arguments)))

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _pack(context, builder, returned, function(*_unpack(builder, arguments, values[0])))

        return returned(arguments), emit

    declare.__name__ = function.__name__
    twin = intrinsic(declare)
    twin.py_func = function
    return cast(Function, twin)


def unroll_operator(
    operators: tuple[object, ...], function: Callable[..., Any], applies: Callable[..., bool]
) -> None:
    """Let kernels use operators, with the meaning of `function`, on the types that it `applies` to.

    Those are numbers and tuples of floats. The result has the type and the precision of the tuples.
    """

    class Template(AbstractTemplate):
        def generic(self, kinds: tuple[types.Type, ...], _: object) -> Any:
            if not applies(*kinds):
                return None
            vector = next(kind for kind in kinds if not isinstance(kind, types.Number))
            return vector(*(vector.dtype if isinstance(kind, types.Number) else kind for kind in kinds))

        def get_impl_key(self, _: object) -> object:
            return Template

    for operation in operators:
        infer_global(operation)(Template)

    @lower_builtin(Template, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        arguments = (_unpack(builder, *argument) for argument in zip(signature.args, values, strict=True))
        return _pack(context, builder, signature.return_type, function(*arguments))


@intrinsic
def items_like(_: object, model: types.UniTuple, values: types.Array) -> Any:
    """The first len(model) values of a contiguous array of floats, as a tuple."""

    def emit(context: Any, builder: Any, _: object, given: list[Any]) -> Any:
        data = context.make_array(values)(context, builder, given[1]).data
        return builder.load(builder.bitcast(data, given[0].type.as_pointer()), align=8)

    return (model(model, values), emit) if values.layout == "C" else None


@intrinsic
def store_items(_: object, items: types.UniTuple, values: types.Array) -> Any:
    """The reverse. A loop would pick each item of the tuple through a table of jumps."""

    def emit(context: Any, builder: Any, _: object, given: list[Any]) -> Any:
        data = context.make_array(values)(context, builder, given[1]).data
        builder.store(given[0], builder.bitcast(data, given[0].type.as_pointer()), align=8)

    return (types.none(items, values), emit) if values.layout == "C" else None


items_like.py_func = lambda model, values: tuple(values[: len(model)])
store_items.py_func = lambda items, values: values.__setitem__(slice(len(items)), items)
