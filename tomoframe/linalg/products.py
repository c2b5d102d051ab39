"""Compiled products with the rows `first:stop` of a compressed sparse row matrix.

Offsets and indices are unsigned, which spares numba a test for negative indices at each entry.
Results are added to `out`, so that each thread can bring its own.
"""

from typing import NamedTuple

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.jit import compiled

_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


class Rows(NamedTuple):
    offsets: Ints
    indices: Ints
    entries: Floats


@compiled
def _dot(indices: Ints, entries: Floats, j: np.uint64, stop: np.uint64, v: Floats) -> float:
    # Four sums, so that no addition waits for the one before.
    a = b = c = d = 0.0
    while j + _FOUR <= stop:
        a += entries[j] * v[indices[j]]
        b += entries[j + _ONE] * v[indices[j + _ONE]]
        c += entries[j + _TWO] * v[indices[j + _TWO]]
        d += entries[j + _THREE] * v[indices[j + _THREE]]
        j += _FOUR
    while j < stop:
        a += entries[j] * v[indices[j]]
        j += _ONE
    return (a + b) + (c + d)


@compiled
def forward(rows: Rows, first: int, stop: int, v: Floats, out: Floats) -> None:
    """out += A v"""
    offsets, indices, entries = rows
    for i in range(first, stop):
        out[i] += _dot(indices, entries, offsets[i], offsets[i + 1], v)


@compiled
def adjoint(rows: Rows, first: int, stop: int, u: Floats, out: Floats) -> None:
    """out += Aᵀ u"""
    offsets, indices, entries = rows
    for i in range(first, stop):
        factor = u[i]
        for j in range(offsets[i], offsets[i + 1]):
            out[indices[j]] += entries[j] * factor


@compiled
def forward_adjoint(
    rows: Rows,
    first: int,
    stop: int,
    v: Floats,
    u: Floats,
    alpha: Floats,
    scale: Floats,
    out: Floats,
) -> None:
    """u ← S A v − α u, then out += Aᵀ S u, while each row is still in the cache."""
    offsets, indices, entries = rows
    decay = alpha[0]
    for i in range(first, stop):
        updated = scale[i] * _dot(indices, entries, offsets[i], offsets[i + 1], v) - decay * u[i]
        u[i] = updated
        factor = scale[i] * updated
        for j in range(offsets[i], offsets[i + 1]):
            out[indices[j]] += entries[j] * factor


@compiled
def forward_many(rows: Rows, first: int, stop: int, v: Floats, out: Floats) -> None:
    offsets, indices, entries = rows
    for i in range(first, stop):
        for j in range(offsets[i], offsets[i + 1]):
            for c in range(v.shape[1]):
                out[i, c] += entries[j] * v[indices[j], c]


@compiled
def adjoint_many(rows: Rows, first: int, stop: int, u: Floats, out: Floats) -> None:
    offsets, indices, entries = rows
    for i in range(first, stop):
        for j in range(offsets[i], offsets[i + 1]):
            for c in range(u.shape[1]):
                out[indices[j], c] += entries[j] * u[i, c]


@compiled
def column_squares(rows: Rows, first: int, stop: int, scale: Floats, out: Floats) -> None:
    """out += the squared column norms of S A"""
    offsets, indices, entries = rows
    for i in range(first, stop):
        for j in range(offsets[i], offsets[i + 1]):
            out[indices[j]] += (scale[i] * entries[j]) ** 2
