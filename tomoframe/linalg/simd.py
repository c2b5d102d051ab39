"""Vectors of float64 for compiled loops. LLVM maps them to whatever the processor has.

numba vectorises only whole loops, and ours are too short and too indirect for that. A narrow vector
holds LANES entries of a row, and a square those of LANES rows, one row after another. A wide one
holds WIDE of the WIDTH right-hand sides of a pass.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from tomoframe.arrays import Floats

LANES, WIDTH = 4, 16
# Four wide vectors must fit in the registers with room to spare.
WIDE = WIDTH if binding.get_host_cpu_features().get("avx512f") else WIDTH // 2
_CACHE_LINE = 64  # bytes
_INT = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        super().__init__(f"tomoframe_vector{count}")
        self.count = count


def _lowered(vector: _Vector) -> Any:
    return ir.VectorType(ir.DoubleType(), vector.count)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _lowered(kind)))
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """Return an array that starts on a cache line, so that no vector straddles more than it must."""
    size = int(np.prod(shape))
    roomy = np.empty(size + _CACHE_LINE // 8)
    first = -roomy.ctypes.data % _CACHE_LINE // 8
    return roomy[first : first + size].reshape(shape)


def _address(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> Any:
    """Return a pointer to some elements of a C-contiguous array, from a flat index."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    element = context.get_data_type(signature.args[0].dtype)
    return builder.bitcast(
        builder.gep(array.data, [index]), ir.VectorType(element, count).as_pointer()
    )


def _loader(vector: _Vector) -> Any:
    def load(typing: Any, array: Any, index: Any) -> Any:
        """A vector of array.flat from the index on, widened if it is float32."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments, vector.count)
            value = builder.load(address, align=4)
            return value if array.dtype == types.float64 else builder.fpext(value, _lowered(vector))

        return vector(array, index), emit

    return _intrinsic(load)


def _spreader(vector: _Vector) -> Any:
    def spread(typing: Any, number: Any) -> Any:
        """The number in every lane."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = context.cast(builder, arguments[0], number, types.float64)
            first = builder.insert_element(_lowered(vector)(None), value, _INT(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_INT, vector.count)(None))

        return vector(number), emit

    return _intrinsic(spread)


load, load_square, load_wide = (_loader(_Vector(count)) for count in (LANES, LANES**2, WIDE))
spread, spread_square, spread_wide = (_spreader(_Vector(n)) for n in (LANES, LANES**2, WIDE))


def _picked(builder: Any, value: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _folded(builder: Any, value: Any, count: int) -> Any:
    """Add the halves of a vector, until it has so many lanes."""
    while (half := value.type.count // 2) >= count:
        halves = (_picked(builder, value, range(first, first + half)) for first in (0, half))
        value = builder.fadd(*halves, flags=["contract"])
    return value


@_intrinsic
def empty_square(typing: Any) -> Any:
    """Room on the stack for a square, which `load` and `store` take as an array."""
    kind = types.Array(types.float64, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        array.data = cgutils.alloca_once(builder, ir.DoubleType(), LANES**2)
        return array._getvalue()

    return kind(), emit


@_intrinsic
def in_each_row(typing: Any, row: Any) -> Any:
    """The square whose rows all are this narrow vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _picked(builder, arguments[0], [*range(LANES)] * LANES)

    return _Vector(LANES**2)(row), emit


@_intrinsic
def dots_down(typing: Any, a: Any, b: Any) -> Any:
    """The sum over the rows of a × b, for squares."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _folded(builder, builder.fmul(*arguments, flags=["contract"]), LANES)

    return _Vector(LANES)(a, b), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector into array.flat from the index on, narrowed if that is float32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, value.count)
        stored = arguments[2]
        if array.dtype != types.float64:
            stored = builder.fptrunc(stored, ir.VectorType(ir.FloatType(), value.count))
        builder.store(stored, address, align=4)

    return types.void(array, index, value), emit


def _listed(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return pointers to ``array[indices[first : first + LANES]]``, for unsigned indices."""
    array, indices = (
        context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1)
    )
    first = builder.gep(indices, [arguments[2]])
    listed = (builder.load(builder.gep(first, [_INT(lane)])) for lane in range(LANES))
    return [builder.gep(array, [builder.zext(index, ir.IntType(64))]) for index in listed]


@_intrinsic
def gather(typing: Any, array: Any, indices: Any, first: Any) -> Any:
    """The narrow vector ``array[indices[first : first + LANES]]``, of contiguous float64."""
    vector = _Vector(LANES)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _lowered(vector)(None)
        for lane, address in enumerate(_listed(context, builder, signature, arguments)):
            value = builder.insert_element(value, builder.load(address), _INT(lane))
        return value

    return vector(array, indices, first), emit


@_intrinsic
def scatter_add(typing: Any, array: Any, indices: Any, first: Any, value: Any) -> Any:
    """Add a narrow vector to what `gather` reads. An index may repeat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_listed(context, builder, signature, arguments)):
            addend = builder.extract_element(arguments[3], _INT(lane))
            builder.store(builder.fadd(builder.load(address), addend), address)

    return types.void(array, indices, first, value), emit


def _prefetcher(lines: int, locality: int) -> Any:
    def prefetch(typing: Any, array: Any, index: Any) -> Any:
        """Start to fetch array.flat from the index on into the cache. Any index is harmless."""

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            address = _address(context, builder, signature, arguments, 1)
            first = builder.bitcast(address, ir.IntType(8).as_pointer())
            kind = ir.FunctionType(ir.VoidType(), [first.type, _INT, _INT, _INT])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            for line in range(lines):
                at = builder.gep(first, [_INT(line * _CACHE_LINE)])
                builder.call(function, [at, _INT(0), _INT(locality), _INT(1)])

        return types.void(array, index), emit

    return _intrinsic(prefetch)


prefetch, prefetch_wide = (
    _prefetcher(1, 3),
    _prefetcher(8 * WIDE // _CACHE_LINE, 3 if WIDE < WIDTH else 2),
)


@_intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_lowered(a), [_lowered(a)] * 3), f"llvm.fmuladd.v{a.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return a(a, b, c), emit


@_intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    """The sum over the lanes of a × b, for narrow vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_folded(builder, builder.fmul(*arguments), 1), _INT(0))

    return types.float64(a, b), emit
