"""Numbers that emit one vector instruction for each operation on them, and the memory that they live in."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

LANES = 16  # singles in the widest register. LLVM splits them to fit narrower ones
BIT, INDEX, SINGLE, DOUBLE = ir.IntType(1), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_BY_WIDTH = [BIT, INDEX, SINGLE, DOUBLE]
_STORED = {"i8": INDEX, "f4": SINGLE, "f8": DOUBLE}
_FLAGS = ("contract", "arcp", "nsz")


class Trace:
    """The call that is being translated. numba's lock allows one at a time."""

    builder: Any
    width: int
    wanted: Lanes  # the lanes that may be written
    decide: Callable[[Lanes], bool]
    stores = 0


def _binary(on_floats: str, on_integers: str = "", reflected: bool = False) -> Callable[[Lanes, Any], Any]:
    def apply(self: Lanes, other: Any) -> Any:
        if not isinstance(other, Lanes | int | float | np.number):
            return NotImplemented
        a, b = alike(other, self) if reflected else alike(self, other)
        if a.is_float or not on_integers:
            a, b = (a, b) if a.is_float else (a.to(DOUBLE), b.to(DOUBLE))
            return Lanes(getattr(Trace.builder, on_floats)(a.value, b.value, flags=_FLAGS))
        return Lanes(getattr(Trace.builder, on_integers)(a.value, b.value))

    return apply


def _comparison(sign: str) -> Callable[[Lanes, Any], Any]:
    def apply(self: Lanes, other: Any) -> Lanes:
        (a, b), builder = alike(self, other), Trace.builder
        on_floats = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return Lanes((on_floats if a.is_float else builder.icmp_signed)(sign, a.value, b.value))

    return apply


class Lanes:
    """A number in each lane, or one for all. Python's own numbers take the precision of their partner."""

    __array_ufunc__ = None

    def __init__(self, value: Any) -> None:
        self.value, self.varies = value, isinstance(value.type, ir.VectorType)
        self.kind = value.type.element if self.varies else value.type
        self.is_float = self.kind in (SINGLE, DOUBLE)

    __add__ = __radd__ = _binary("fadd", "add")
    __mul__ = __rmul__ = _binary("fmul", "mul")
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _binary("fdiv"), _binary("fdiv", reflected=True)
    __and__ = __rand__ = _binary("", "and_")
    __or__ = __ror__ = _binary("", "or_")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "ashr")
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")
    __hash__ = None  # type: ignore[assignment]

    def __neg__(self) -> Lanes:
        return 0 - self

    def __abs__(self) -> Lanes:
        return self.call("fabs")

    def __mod__(self, period: float) -> Lanes:
        return self - period * (self / period).call("floor")

    def __pow__(self, power: int) -> Lanes:
        """A whole power, from 1 up."""
        half = self if power < 2 else self ** (power // 2)
        return half if power < 2 else half * half * self if power % 2 else half * half

    def __bool__(self) -> bool:
        return Trace.decide(self if self.kind == BIT else self != 0)

    def _type(self, kind: Any) -> Any:
        return ir.VectorType(kind, Trace.width) if self.varies else kind

    def to(self, kind: Any) -> Lanes:
        if kind == self.kind:
            return self
        if self.is_float:
            name = "fptosi" if kind == INDEX else "fpext" if kind == DOUBLE else "fptrunc"
        else:
            name = "zext" if kind == INDEX else "uitofp" if self.kind == BIT else "sitofp"
        return Lanes(getattr(Trace.builder, name)(self.value, self._type(kind)))

    def bits_as(self, kind: Any) -> Lanes:
        return Lanes(Trace.builder.bitcast(self.value, self._type(kind)))

    def spread(self) -> Lanes:
        if self.varies:
            return self
        blank = ir.Constant(ir.VectorType(self.kind, Trace.width), None)
        first = Trace.builder.insert_element(blank, self.value, INDEX(0))
        return Lanes(
            Trace.builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), Trace.width)(None))
        )

    def call(self, intrinsic: str, *others: Lanes) -> Lanes:
        """One of LLVM's functions of floats. The `others` are of the same type."""
        name = f"llvm.{intrinsic}.{f'v{Trace.width}' * self.varies}{self.kind.intrinsic_name}"
        signature = ir.FunctionType(self.value.type, [self.value.type] * (1 + len(others)))
        function = cgutils.get_or_insert_function(Trace.builder.module, signature, name)
        return Lanes(Trace.builder.call(function, [number.value for number in (self, *others)]))


class Lane(Lanes):
    """The lanes' own numbers, from some start. Items at these places are read by one instruction."""

    def __init__(self, start: Lanes | int = 0) -> None:
        numbers = Lanes(ir.VectorType(INDEX, Trace.width)([INDEX(k) for k in range(Trace.width)]))
        super().__init__((numbers + start).value)
        self.start = start

    def __add__(self, other: Any) -> Any:
        is_common = isinstance(other, int) or (other.kind == INDEX and not other.varies)
        return Lane(self.start + other) if is_common else super().__add__(other)

    __radd__ = __add__


def _kind_of(number: Any) -> Any:
    """Python's floats count as the narrowest."""
    if isinstance(number, Lanes):
        return number.kind
    return BIT if isinstance(number, bool) else INDEX if isinstance(number, int | np.integer) else SINGLE


def as_kind(number: Any, kind: Any) -> Lanes:
    if isinstance(number, Lanes):
        return number.to(kind)
    return Lanes(kind(float(number) if kind in (SINGLE, DOUBLE) else int(number)))


def alike(*numbers: Any) -> list[Lanes]:
    """All of one type."""
    kind, traced = (
        max(map(_kind_of, numbers), key=_BY_WIDTH.index),
        [n for n in numbers if isinstance(n, Lanes)],
    )
    if kind == SINGLE and not any(number.is_float for number in traced):
        kind = DOUBLE
    same = [as_kind(number, kind) for number in numbers]
    return [number.spread() for number in same] if any(number.varies for number in traced) else same


def select(condition: Lanes, chosen: Any, other: Any) -> Any:
    """Of numbers, or of tuples of them."""
    if chosen is other:
        return chosen
    if isinstance(chosen, tuple):
        items = (select(condition, *both) for both in zip(chosen, other, strict=True))
        return getattr(chosen, "_make", tuple)(items)
    a, b = alike(chosen, other)
    a, b = (a.spread(), b.spread()) if condition.varies else (a, b)
    return Lanes(Trace.builder.select(condition.value, a.value, b.value))


class View:
    """An array or a record in memory. Indexing it down to a number reads or writes that, in each lane."""

    _pointer: Any
    _dtype: np.dtype
    _strides: tuple[Any, ...]
    _offset: Any  # in bytes
    _is_row: bool  # each lane has the item after the last one's

    def __init__(
        self,
        pointer: Any,
        dtype: np.dtype,
        strides: tuple[Any, ...] = (),
        offset: Any = 0,
        is_row: bool = False,
    ) -> None:
        pointer = Trace.builder.bitcast(pointer, cgutils.voidptr_t)
        vars(self).update(_pointer=pointer, _dtype=dtype, _strides=strides, _offset=offset, _is_row=is_row)

    def _item(self, index: Any) -> View:
        indices, offset, is_row = index if isinstance(index, tuple) else (index,), self._offset, False
        for position, stride in zip(indices, self._strides, strict=False):
            is_dense = isinstance(stride, int) and stride == self._dtype.itemsize and not self._dtype.fields
            is_row = isinstance(position, Lane) and is_dense and not getattr(offset, "varies", False)
            offset = offset + (position.start if is_row else position) * stride
        return View(self._pointer, self._dtype, self._strides[len(indices) :], offset, is_row)

    def _field(self, name: str) -> View:
        dtype, offset = self._dtype.fields[name][:2]  # type: ignore[index]
        return View(
            self._pointer, dtype.base, np.empty(dtype.shape, dtype.base).strides, self._offset + offset
        )

    def _address(self, offset: Any, kind: Any) -> Any:
        return Trace.builder.bitcast(Trace.builder.gep(self._pointer, [offset]), kind.as_pointer())

    def _read(self) -> Any:
        if self._strides or self._dtype.fields:
            return self
        builder, kind, offset = Trace.builder, _STORED[self._dtype.str[1:]], as_kind(self._offset, INDEX)
        if not offset.varies:
            kind = ir.VectorType(kind, Trace.width) if self._is_row else kind
            return Lanes(builder.load(self._address(offset.value, kind), align=self._dtype.itemsize))
        gathered = ir.VectorType(kind, Trace.width)(None)
        for lane in map(INDEX, range(Trace.width)):
            item = builder.load(self._address(builder.extract_element(offset.value, lane), kind))
            gathered = builder.insert_element(gathered, item, lane)
        return Lanes(gathered)

    def __getitem__(self, index: Any) -> Any:
        return self._item(index)._read()

    def __getattr__(self, name: str) -> Any:
        if name not in (self._dtype.fields or ()):
            raise AttributeError(name)
        return self._field(name)._read()

    def __setitem__(self, index: Any, number: Any) -> None:
        item = self._item(index)
        if not item._is_row:
            raise TypeError("a lane may write only its own item: the last index must be the lane")
        before = item._read()
        value = select(Trace.wanted, as_kind(number, before.kind), before).value
        address = self._address(as_kind(item._offset, INDEX).value, value.type)
        Trace.builder.store(value, address, align=self._dtype.itemsize)
        Trace.stores += 1

    def __setattr__(self, name: str, _: Any) -> None:
        raise TypeError(f"a lane may write only its own item, and {name} is common to all")
