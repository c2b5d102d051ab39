"""Vectors of four float64 for compiled loops. LLVM maps them to whatever the processor has.

numba vectorises only whole loops, and ours are too short and too indirect for that.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("tomoframe_vector")


_vector = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return a pointer to four elements of a C-contiguous array, from a flat index."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(
        array.data, [context.cast(builder, arguments[1], signature.args[1], types.intp)]
    )
    element = context.get_data_type(signature.args[0].dtype)
    return builder.bitcast(first, ir.VectorType(element, LANES).as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + 4], widened if it is float32"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=4)
        return value if array.dtype == types.float64 else builder.fpext(value, _VECTOR)

    return _vector(array, index), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """array.flat[index : index + 4] = value, for float64"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, value), emit


@_intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = context.cast(builder, arguments[0], number, types.float64)
        first = builder.insert_element(_VECTOR(None), value, _LANE(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))

    return _vector(number), emit


@_intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64")
        return builder.call(function, arguments)

    return _vector(a, b, c), emit


@_intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    """The sum over the lanes of a × b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product, pair = builder.fmul(*arguments), ir.VectorType(_LANE, 2)
        halves = (builder.shuffle_vector(product, product, pair(at)) for at in ([0, 1], [2, 3]))
        total = builder.fadd(*halves)
        return builder.fadd(*(builder.extract_element(total, _LANE(i)) for i in (0, 1)))

    return types.float64(a, b), emit
