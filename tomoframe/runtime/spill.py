"""Keep very long arrays in temporary files, so that only the pages in use take up memory."""

import mmap
import os
import sys
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tomoframe.runtime.memory import DEFAULT_BUDGET, budget_of

Array = TypeVar("Array", bound=NDArray[Any])

ALWAYS_HELD = 2**21  # rows
_BYTES_A_ROW = 500  # that a run takes beside the matrix, if it keeps nothing in files
_budgets = [budget_of(DEFAULT_BUDGET)]
_maps: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


@contextmanager
def within(budget: float) -> Iterator[None]:
    """Keep arrays in files if their table would otherwise take more than so many bytes."""
    _budgets.append(budget)
    try:
        yield
    finally:
        _budgets.remove(budget)


def is_long(rows: int) -> bool:
    return rows > ALWAYS_HELD and rows * _BYTES_A_ROW > _budgets[-1]


def spilled(array: Array) -> Array:
    """Return the array, or if it is very long an equal one that is backed by a file."""
    if not is_long(len(array)) or array.dtype.hasobject or _is_mapped(array):
        return array
    with suppress(OSError), tempfile.TemporaryFile() as file:  # without room, memory must do
        file.write(np.ascontiguousarray(array).data)
        array = cast(Array, mapped(file, array.dtype).reshape(array.shape))
    release()
    return array


def joined(arrays: Sequence[Array]) -> Array:
    """Return arrays one after another. A single one is not copied."""
    return arrays[0] if len(arrays) == 1 else cast(Array, spilled(np.concatenate(arrays)))


def zeros(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return an array of zeros. A very long one is backed by a file, and is never whole in memory."""
    if is_long(shape[0]):
        with suppress(OSError), tempfile.TemporaryFile() as file:
            piece = np.zeros((2**16, *shape[1:]))
            for first in range(0, shape[0], len(piece)):
                file.write(piece[: shape[0] - first].data)
            return mapped(file, float).reshape(shape)
    return np.zeros(shape)


def mapped(file: IO[bytes], dtype: DTypeLike) -> NDArray[Any]:
    """Return what was written to a temporary file. It may then be closed."""
    file.flush()
    if not os.fstat(file.fileno()).st_size:
        return np.empty(0, dtype)
    pages = mmap.mmap(file.fileno(), 0)
    _maps.add(pages)
    return np.frombuffer(pages, dtype)


def _is_mapped(array: NDArray[Any]) -> bool:
    base: Any = array
    while isinstance(base, np.ndarray):
        base = base.base
    return isinstance(getattr(base, "obj", base), mmap.mmap)


def release() -> None:
    """Give back the pages of all such arrays. They keep their values, and return when touched."""
    if sys.platform != "win32":
        for pages in list(_maps):
            pages.madvise(mmap.MADV_DONTNEED)
