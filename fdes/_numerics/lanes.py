"""Eight numbers at once, for compiled sums that are fast and yet add in one fixed order.

The compiler vectorises a sum only if it may reorder it, and then the last bit depends on whether
the code was just compiled or came from the cache. Here the order is written out, so that every
process and every machine gets the same bits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # Its stubs count the typing context as an argument.

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _vector(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        value
        if kind == _LANES
        else _vector(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda *call: _broadcast(*call)[0]


@intrinsic
def load(_: Any, array: Any, start: Any, stop: Any) -> Any:
    """The entries of a contiguous vector from `start`, with zeros from `stop` on."""
    if (array.ndim, array.layout, array.dtype) != (1, "C", types.float64):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        first, left = builder.gep(data, [arguments[1]]), builder.sub(arguments[2], arguments[1])
        result = cgutils.alloca_once(builder, _VECTOR)
        whole = builder.icmp_signed(">=", left, left.type(WIDTH))
        with builder.if_else(whole, likely=True) as (inside, at_the_end):
            with inside:
                pointer = builder.bitcast(first, _VECTOR.as_pointer())
                builder.store(builder.load(pointer, align=8), result)
            with at_the_end:
                values = []
                for lane in map(left.type, range(WIDTH)):
                    there = builder.icmp_signed("<", lane, left)
                    place = builder.gep(first, [builder.select(there, lane, left.type(0))])
                    values.append(builder.select(there, builder.load(place), ir.DoubleType()(0)))
                builder.store(_vector(builder, values), result)
        return builder.load(result)

    return _LANES(array, types.intp, types.intp), build


@intrinsic
def where_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, ``then if left > right else otherwise``."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        a, b, c, d = _broadcast(context, builder, *call)
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return _LANES(left, right, then, otherwise), build


@intrinsic
def add_up(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], cgutils.int32_t(i)) for i in range(WIDTH)]
        while half := len(terms) // 2:
            terms = [builder.fadd(terms[i], terms[i + half]) for i in range(half)]
        return terms[0]

    return types.float64(_LANES), build


def _define(instruction: str, symbol: Any) -> None:
    def build(context: Any, builder: Any, *call: Any) -> Any:
        return getattr(builder, instruction)(*_broadcast(context, builder, *call))

    @type_callable(symbol)
    def result_type(_: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *kinds)(build)


_define("fadd", operator.add)
_define("fadd", operator.iadd)
_define("fsub", operator.sub)
_define("fmul", operator.mul)
