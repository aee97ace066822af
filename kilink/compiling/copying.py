"""Copies text in a kernel, a vector register at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

CHUNK_BYTES = 32


@intrinsic
def copy_chunk(_: Any, source: Any, start: Any, target: Any, place: Any, mark: Any) -> Any:
    """Copy CHUNK_BYTES between arrays of bytes, which must have the room. Counts those before a `mark`."""

    def emit(context: Any, builder: Any, signature: Any, values: list[Any]) -> Any:
        byte = ir.IntType(8)
        chunk = ir.VectorType(byte, CHUNK_BYTES)

        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, values[k]).data
            return builder.bitcast(builder.gep(data, [values[k + 1]]), chunk.as_pointer())

        text = builder.load(address(0), align=1)
        builder.store(text, address(2), align=1)
        one = builder.insert_element(chunk(None), builder.trunc(values[4], byte), values[4].type(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), CHUNK_BYTES)(None))
        marks = builder.icmp_unsigned("==", text, every)
        count = builder.cttz(builder.bitcast(marks, ir.IntType(CHUNK_BYTES)), ir.IntType(1)(0))
        return builder.zext(count, ir.IntType(64))

    return types.int64(source, types.int64, target, types.int64, types.int64), emit


def _interpreted(source: Any, start: int, target: Any, place: int, mark: int) -> int:
    target[place : place + CHUNK_BYTES] = text = source[start : start + CHUNK_BYTES]
    return [*text, mark].index(mark)


copy_chunk.py_func = _interpreted
