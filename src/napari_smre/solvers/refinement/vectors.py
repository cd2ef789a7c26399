"""Thirty-two float32 values that a kernel holds in registers while it sums over many taps.

Unlike `compute.lanes`, nothing here looks at an array's end: `FlatGrid` pads every array so that
no access can pass it. numba's cache does not notice a change in this file.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types

WIDTH = 32

_intrinsic: Any = extending.intrinsic
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    pass


_vector = _VectorType("Vector")


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


@_intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + WIDTH], of a contiguous float32 array."""
    if array.dtype != types.float32 or array.layout != "C":
        return None
    return _vector(array, types.intp), lambda *call: call[1].load(_pointer(*call), align=4)


@_intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=4)

    if array.dtype != types.float32 or array.layout != "C":
        return None
    return types.void(array, types.intp, _vector), build


@_intrinsic
def filled(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = builder.insert_element(_FLOATS(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _vector(types.float32), build


def _offer(function: Any, emit: Any) -> None:
    @_intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _vector(a, b), lambda _, builder, __, args: emit(builder, *args)

    @extending.overload(function, strict=False)
    def _(a: Any, b: Any) -> Any:
        return (lambda a, b: operation(a, b)) if a == b == _vector else None


def larger(a: Any, b: Any) -> Any:
    """The larger of two vectors, value by value."""
    raise NotImplementedError("Vectors exist only inside kernels.")


_offer(operator.add, ir.IRBuilder.fadd)
_offer(operator.sub, ir.IRBuilder.fsub)
_offer(operator.mul, ir.IRBuilder.fmul)
_offer(larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
