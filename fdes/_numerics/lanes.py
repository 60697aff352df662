"""Eight numbers at once, for compiled sums that are fast and yet add in one fixed order.

The compiler vectorises a sum only if it may reorder it, and then the last bit depends on whether
the code was just compiled or came from the cache. Here the order is written out, so that every
process and every machine gets the same bits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # Its stubs count the typing context as an argument.

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_ALIGNMENT = _INT32(8)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _repeat(builder: Any, value: Any) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(blank, value, _INT32(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(_INT32, WIDTH)(None))


def _broadcast(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        value
        if kind == _LANES
        else _repeat(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _call(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _is_vector(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (1, "C", types.float64)


def _locate(context: Any, builder: Any, kind: Any, array: Any, start: Any, stop: Any) -> Any:
    """The address of the lanes, whether all lie before `stop`, and which do."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    left = builder.sub(stop, start)
    places = ir.VectorType(left.type, WIDTH)(list(range(WIDTH)))
    return (
        builder.bitcast(first, _VECTOR.as_pointer()),
        builder.icmp_signed(">=", left, left.type(WIDTH)),
        builder.icmp_signed("<", places, _repeat(builder, left)),
    )


@intrinsic
def fill(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _LANES(types.float64), lambda *call: _broadcast(*call)[0]


@intrinsic
def count_from(_: Any, start: Any) -> Any:
    """`start`, ``start + 1`` and so on."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        return builder.fadd(_broadcast(context, builder, *call)[0], _VECTOR(list(range(WIDTH))))

    return _LANES(types.float64), build


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, whole, there = _locate(context, builder, signature.args[0], *arguments[:3])
    padding = _repeat(builder, arguments[3]) if len(arguments) > 3 else _VECTOR(None)
    with builder.goto_entry_block():  # In a loop, the stack would grow.
        result = builder.alloca(_VECTOR)
    with builder.if_else(whole, likely=True) as (inside, at_the_end):
        with inside:
            builder.store(builder.load(pointer, align=8), result)
        with at_the_end:
            masked = pointer, _ALIGNMENT, there, padding
            builder.store(_call(builder, "llvm.masked.load.v8f64.p0", _VECTOR, *masked), result)
    return builder.load(result)


@intrinsic
def load(_: Any, array: Any, start: Any, stop: Any) -> Any:
    """The entries of a contiguous vector from `start`, with zeros from `stop` on."""
    return (_LANES(array, types.intp, types.intp), _load) if _is_vector(array) else None


@intrinsic
def load_padded(_: Any, array: Any, start: Any, stop: Any, padding: Any) -> Any:
    """Like `load`, with `padding` from `stop` on."""
    signature = _LANES(array, types.intp, types.intp, types.float64)
    return (signature, _load) if _is_vector(array) else None


@intrinsic
def load_four(_: Any, array: Any, start: Any) -> Any:
    """Four sets of lanes from `start`, all of which must lie within the vector."""
    four = types.UniTuple(_LANES, 4)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _locate(context, builder, array, arguments[0], arguments[1], arguments[1])[0]
        sets = [builder.load(builder.gep(pointer, [_INT64(i)]), align=8) for i in range(4)]
        return context.make_tuple(builder, four, sets)

    return (four(array, types.intp), build) if _is_vector(array) else None


@intrinsic
def store(_: Any, array: Any, start: Any, stop: Any, lanes: Any) -> Any:
    """Write the lanes into a contiguous vector from `start`, and nothing from `stop` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, whole, there = _locate(context, builder, array, *arguments[:3])
        with builder.if_else(whole, likely=True) as (inside, at_the_end):
            with inside:
                builder.store(arguments[3], pointer, align=8)
            with at_the_end:
                masked = arguments[3], pointer, _ALIGNMENT, there
                _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), *masked)

    return (types.void(array, types.intp, types.intp, _LANES), build) if _is_vector(array) else None


@intrinsic
def which_above(_: Any, left: Any, right: Any) -> Any:
    """A number with a bit for each lane in which ``left > right``."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        above = builder.fcmp_ordered(">", *_broadcast(context, builder, *call))
        return builder.zext(builder.bitcast(above, ir.IntType(WIDTH)), _INT64)

    return types.intp(left, right), build


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


def _store_by_halves(builder: Any, place: Any, values: Any, bits: Any) -> None:
    """AVX2 cannot compress, but it can permute four numbers, as pairs of floats, by a table."""
    order, floats = ir.VectorType(_INT32, 8), ir.VectorType(ir.FloatType(), 8)
    chosen = ([i for i in range(8) if mask >> i // 2 & 1] for mask in range(16))
    orders = ir.Constant.literal_array([order((row + [0] * 8)[:8]) for row in chosen])
    table = ir.GlobalVariable(builder.module, orders.type, builder.module.get_unique_name("orders"))
    table.linkage, table.global_constant, table.initializer = "internal", True, orders
    for first in (0, 4):
        mask = builder.and_(builder.lshr(bits, bits.type(first)), bits.type(15))
        lanes = ir.VectorType(_INT32, 4)(list(range(first, first + 4)))
        half = builder.bitcast(builder.shuffle_vector(values, values, lanes), floats)
        moves = builder.load(builder.gep(table, [bits.type(0), mask]))
        packed = _call(builder, "llvm.x86.avx2.permps", floats, half, moves)
        builder.store(packed, builder.bitcast(place, floats.as_pointer()), align=8)
        place = builder.gep(place, [builder.ctpop(mask)])


@intrinsic
def store_chosen(_: Any, array: Any, start: Any, stop: Any, lanes: Any, bits: Any) -> Any:
    """Write the lanes of `bits` side by side from `start`; spoils up to WIDTH before `stop`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, whole, _ = _locate(context, builder, array, *arguments[:3])
        place, values = builder.bitcast(pointer, _VECTOR.element.as_pointer()), arguments[3]
        chosen = builder.bitcast(builder.trunc(arguments[4], ir.IntType(WIDTH)), _FLAGS)
        with builder.if_else(whole, likely=True) as (inside, at_the_end):
            with at_the_end:  # Exact, but slow on most processors.
                exact = "llvm.masked.compressstore.v8f64"
                _call(builder, exact, ir.VoidType(), values, place, chosen)
            with inside:
                features = context.codegen().magic_tuple()[2].split(",")
                if "+avx512f" in features:
                    compress = "llvm.x86.avx512.mask.compress.v8f64"
                    packed = _call(builder, compress, _VECTOR, values, values, chosen)
                    builder.store(packed, pointer, align=8)
                elif "+avx2" in features:
                    _store_by_halves(builder, place, values, arguments[4])
                else:
                    for lane in map(_INT32, range(WIDTH)):
                        builder.store(builder.extract_element(values, lane), place)
                        step = builder.zext(builder.extract_element(chosen, lane), _INT64)
                        place = builder.gep(place, [step])

    signature = types.void(array, types.intp, types.intp, _LANES, types.intp)
    return (signature, build) if _is_vector(array) else None


@intrinsic
def where_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, ``then if left > right else otherwise``."""

    def build(context: Any, builder: Any, *call: Any) -> Any:
        a, b, c, d = _broadcast(context, builder, *call)
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return _LANES(left, right, then, otherwise), build


@intrinsic
def magnitude(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.fabs.v8f64", _VECTOR, arguments[0])

    return _LANES(_LANES), build


@intrinsic
def square_root(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "llvm.sqrt.v8f64", _VECTOR, arguments[0])

    return _LANES(_LANES), build


@intrinsic
def two_to_the(_: Any, lanes: Any) -> Any:
    """For whole numbers from -1022 to 1023."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = ir.VectorType(ir.IntType(64), WIDTH)
        biased = builder.fadd(arguments[0], _VECTOR([2.0**52 + 1023] * WIDTH))
        bits = builder.shl(builder.bitcast(biased, whole), whole([52] * WIDTH))
        return builder.bitcast(bits, _VECTOR)

    return _LANES(_LANES), build


@intrinsic
def add_up(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], _INT32(i)) for i in range(WIDTH)]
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
_define("fdiv", operator.truediv)
