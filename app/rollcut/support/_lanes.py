"""Eight doubles as one number in compiled code.

Numba's own vector loops would spend their time on starting and ending, over a few nodes or loads.
LLVM maps this type onto whatever vectors the processor has. It takes +, −, × and ÷, also with scalars.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once, get_item_pointer, get_or_insert_function, unpack_tuple
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from rollcut.support._types import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACE = ir.IntType(32)

without_counting: Any = partial(
    numba.njit, cache=True, error_model="numpy", fastmath={"contract"}, _nrt=False
)
"""For a kernel that allocates nothing. Counting references to its arrays would take most of its time."""


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned(values: Floats) -> Floats:
    """A copy in which no eight lanes straddle two lines of the cache."""
    room = np.empty(values.size + WIDTH)
    start = -room.ctypes.data % (8 * WIDTH) // 8
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@numba.njit(cache=True)
def aligned_zeros(rows: int, columns: int) -> Floats:
    """Likewise. Numba's own arrays start at any half of a line."""
    room = np.zeros(rows * columns + WIDTH)
    start = -np.int64(room.ctypes.data) % (8 * WIDTH) // 8
    return room[start : start + rows * columns].reshape(rows, columns)


@numba.njit(cache=True, inline="always")
def padded(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_PLACE, WIDTH)(places))


def _lanewise(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Code for `operation(builder, *vectors)`, where a scalar stands for eight equal ones."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def widened(value: Any, kind: Any) -> Any:
            if kind == _LANES:
                return value
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, _PLACE(0))
            return _shuffled(builder, first, [0] * WIDTH)

        return operation(builder, *map(widened, arguments, signature.args))

    return generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    generate = _lanewise(
        lambda builder, *pair: getattr(builder, instruction)(*pair, flags=["contract"])
    )
    type_callable(symbol)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(symbol, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def in_lanes(_: Any, array: Any) -> Any:
    """A view of a contiguous array of doubles, whose last axis is taken eight at a time."""
    kind = types.Array(_LANES, array.ndim, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(array)(context, builder, arguments[0])
        new, size = context.make_array(kind)(context, builder), old.itemsize.type(8 * WIDTH)
        *shape, last = unpack_tuple(builder, old.shape)
        populate_array(
            new,
            data=builder.bitcast(old.data, new.data.type),
            shape=[*shape, builder.udiv(last, last.type(WIDTH))],
            strides=[*unpack_tuple(builder, old.strides)[:-1], size],
            itemsize=size,
            meminfo=None,
        )
        return new._getvalue()

    return (kind(array), generate) if (array.dtype, array.layout) == (types.float64, "C") else None


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    assert (kind.dtype, kind.layout, kind.ndim) == (types.float64, "C", len(index))
    array = context.make_array(kind)(context, builder, arguments[0])
    first = get_item_pointer(context, builder, kind, array, unpack_tuple(builder, arguments[1]))
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight entries from any tuple of indices on. No bounds are checked, so rows must be `padded`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return _LANES(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, value), generate


@intrinsic
def shaped(_: Any, array: Any, rows: Any) -> Any:
    """A contiguous array whose `rows` have this shape. Constants spare a loop its sums of addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        for axis, size in enumerate(unpack_tuple(builder, arguments[1]), 1):
            view.shape = builder.insert_value(view.shape, size, axis)
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return (array(array, rows), generate) if array.layout == "C" else None


@intrinsic
def registers(_: Any, unrolled: Any) -> Any:
    """Room for as many lanes as a tuple is long. Where loops unroll, it needs no memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = alloca_once(builder, ir.ArrayType(_VECTOR, len(unrolled)))
        return builder.bitcast(room, _VECTOR.as_pointer())

    return types.CPointer(_LANES)(unrolled), generate


@intrinsic
def spread(_: Any, value: Any) -> Any:
    return _LANES(value), _lanewise(lambda builder, vector: vector)


@intrinsic
def root(_: Any, value: Any) -> Any:
    def operation(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        name = f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(get_or_insert_function(builder.module, kind, name), [vector])

    return _LANES(value), _lanewise(operation)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def operation(builder: Any, left: Any, right: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), *choices)

    return _LANES(left, right, then, otherwise), _lanewise(operation)


@intrinsic
def total(_: Any, value: Any) -> Any:
    def operation(builder: Any, vector: Any) -> Any:
        for apart in (4, 2, 1):
            partners = [lane ^ apart for lane in range(WIDTH)]
            vector = builder.fadd(vector, _shuffled(builder, vector, partners))
        return builder.extract_element(vector, _PLACE(0))

    return types.float64(value), _lanewise(operation)


@intrinsic
def gather(_: Any, values: Any, start: Any, places: Any) -> Any:
    """The entries `start + places` of the flattened `values`, for eight contiguous `places`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries, offsets = (
            context.make_array(signature.args[n])(context, builder, arguments[n]).data
            for n in (0, 2)
        )
        entries, vector = builder.gep(entries, [arguments[1]]), _VECTOR(ir.Undefined)
        for lane in map(_PLACE, range(WIDTH)):
            entry = builder.gep(entries, [builder.load(builder.gep(offsets, [lane]))])
            vector = builder.insert_element(vector, builder.load(entry), lane)
        return vector

    return _LANES(values, types.intp, places), generate
