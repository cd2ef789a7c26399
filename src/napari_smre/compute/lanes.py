"""Eight float32 values that a kernel computes with at once.

numba vectorises only long loops, and no sums unless it may reorder them. Lanes serve short rows and
keep one order of summing, so a result is the same on every processor.

numba's cache does not notice a change in this file: delete the *.nbi files after one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 8

intrinsic: Any = extending.intrinsic  # its stub knows nothing of the hidden first argument

_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_ZEROS = ir.Constant(_FLOATS, None)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _repeated(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, LANES), None)
    vector = builder.insert_element(vector, value, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(_INTS, None))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any, list[Any]]:
    """Whether the lanes end within the array, their address, and that of each, kept within it."""
    array, start = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
    last = builder.sub(array.nitems, start.type(1))
    indices = [builder.add(start, start.type(lane)) for lane in range(LANES)]
    inside = [builder.icmp_signed("<=", index, last) for index in indices]
    each = [builder.select(ok, index, last) for ok, index in zip(inside, indices, strict=True)]
    whole = builder.bitcast(builder.gep(array.data, [start]), _FLOATS.as_pointer())
    return inside[-1], whole, [builder.gep(array.data, [index]) for index in each]


def _is_plain(array: Any) -> bool:
    return array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + LANES]. Past the end, the last value repeats."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fits, whole, each = _address(context, builder, signature, args)
        loaded = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(fits, likely=True) as (at_once, one_by_one):
            with at_once:
                builder.store(builder.load(whole, align=4), loaded)
            with one_by_one:
                values = _ZEROS
                for lane, address in enumerate(each):
                    values = builder.insert_element(values, builder.load(address), _INT(lane))
                builder.store(values, loaded)
        return builder.load(loaded)

    return (_lanes(array, types.intp), build) if _is_plain(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """The inverse of `load`. Lanes past the end are dropped."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        fits, whole, each = _address(context, builder, signature, args)
        with builder.if_else(fits, likely=True) as (at_once, one_by_one):
            with at_once:
                builder.store(args[2], whole, align=4)
            with one_by_one:
                for lane in reversed(range(LANES)):  # so that the last value gets its own lane
                    builder.store(builder.extract_element(args[2], _INT(lane)), each[lane])

    return (types.void(array, types.intp, _lanes), build) if _is_plain(array) else None


def _within(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _FLOATS.as_pointer())


@intrinsic
def load_within(_: Any, array: Any, start: Any) -> Any:
    """`load`, for lanes that are known to end within the array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_within(context, builder, signature, args), align=4)

    return (_lanes(array, types.intp), build) if _is_plain(array) else None


@intrinsic
def store_within(_: Any, array: Any, start: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _within(context, builder, signature, args), align=4)

    return (types.void(array, types.intp, _lanes), build) if _is_plain(array) else None


@intrinsic
def first(_: Any, count: Any) -> Any:
    """1 in the first `count` lanes, and 0 in the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = ir.Constant(_INTS, list(range(LANES)))
        return builder.uitofp(
            builder.icmp_signed("<", numbers, _repeated(builder, args[0])), _FLOATS
        )

    return _lanes(types.int32), build


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    return _lanes(types.float32), lambda _, builder, __, args: _repeated(builder, args[0])


@intrinsic
def positive_part(_: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", args[0], _ZEROS), args[0], _ZEROS)

    return _lanes(_lanes), build


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum, by halves."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for half in (4, 2, 1):
            partners = ir.Constant(_INTS, [lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, _INT(0))

    return types.float32(_lanes), build


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanes(left, right), lambda _, builder, __, args: getattr(builder, instruction)(
            *args
        )

    @overload(symbol, strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
