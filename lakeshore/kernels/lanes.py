"""A SIMD vector of four float64 for numba, with which a kernel works on four numbers at once.

It serves where there is no loop for the compiler to vectorise. Each of the four numbers is a lane. Vectors
take `+`, `-`, `*` and `/`, and round as single numbers do. LLVM finds the instructions of any processor.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = Any
intrinsic: Callable[[Any], Any] = extending.intrinsic  # its own type would count numba's first argument
_FLOATS, _WORDS = (ir.VectorType(element, 4) for element in (ir.DoubleType(), ir.IntType(64)))


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _LanesType) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """The signature and code generator that `intrinsic` wants. `emit` takes LLVM's builder and arguments."""
    return signature, lambda _context, builder, _signature, arguments: emit(builder, *arguments)


def _vector(builder: Any, *values: Any) -> Any:
    vector = ir.VectorType(values[0].type, 4)(ir.Undefined)
    for place, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(place))
    return vector


@intrinsic
def lanes(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """A vector of these four numbers."""
    return _instruction(_LANES(*[types.float64] * 4), _vector)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A vector with the same number in every lane."""
    return _instruction(_LANES(types.float64), lambda builder, item: _vector(builder, *[item] * 4))


@intrinsic
def lane(_: Any, values: Any, place: Any) -> Any:
    """The number in lane `place`."""
    return _instruction(types.float64(_LANES, types.int32), ir.IRBuilder.extract_element)


@intrinsic
def add_to(_: Any, array: Any, start: Any, values: Any) -> Any:
    """`array[start : start + 4] += values`, for a contiguous array of float64."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), _FLOATS.as_pointer())
        builder.store(builder.fadd(builder.load(place, align=8), arguments[2]), place, align=8)

    return types.none(array, types.int64, _LANES), emit


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, lane by lane."""

    def emit(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)

    return _instruction(_LANES(*[_LANES] * 4), emit)


@intrinsic
def all_less(_: Any, left: Any, right: Any) -> Any:
    """Whether `left < right` in every lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        marks = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(4))
        return builder.icmp_unsigned("==", marks, marks.type(-1))

    return _instruction(types.boolean(_LANES, _LANES), emit)


@intrinsic
def square_root(_: Any, values: Any) -> Any:
    def emit(builder: Any, arg: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v4f64"), [arg])

    return _instruction(_LANES(_LANES), emit)


@intrinsic
def shifted_bits(_: Any, values: Any, shift: Any, added: Any) -> Any:
    """`bits << shift | added` in each lane."""

    def emit(builder: Any, vector: Any, shift: Any, added: Any) -> Any:
        bits = builder.shl(builder.bitcast(vector, _WORDS), _vector(builder, *[shift] * 4))
        return builder.bitcast(builder.or_(bits, _vector(builder, *[added] * 4)), _FLOATS)

    return _instruction(_LANES(_LANES, types.int64, types.int64), emit)


def _of_two(_: Any) -> Any:
    return lambda left, right: _LANES if left == right == _LANES else None


def _apply(name: str, _context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return getattr(builder, name)(*arguments)


for _sign, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    type_callable(_sign)(_of_two)
    lower_builtin(_sign, _LanesType, _LanesType)(partial(_apply, _name))
