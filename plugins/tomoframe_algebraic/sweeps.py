"""The compiled sweep of Kaczmarz's method."""

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats, Ints
from tomoframe.linalg import Rows

_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


def sweep(
    rows: Rows, order: Ints, relaxation: float, targets: Floats, x: Floats, slack: Floats
) -> None:
    """Move x onto each row's plane a·x = target in turn, skipping empty rows.

    If `slack` is not empty, row i has one more unknown, slack[i], with the coefficient 1.
    """
    arrays = rows.offsets, rows.columns, rows.entries, rows.squares
    for part in rows.in_parts(order):
        _sweep(arrays, part, relaxation, targets, x, slack)


@tf.compiled
def _sweep(
    arrays: tuple[Ints, Ints, Floats, Floats],
    order: Ints,
    relaxation: float,
    targets: Floats,
    x: Floats,
    slack: Floats,
) -> None:
    offsets, columns, entries, squares = arrays
    for i in order:
        if squares[i] == 0:
            continue
        # Four at a time, so that no operation waits for the one before.
        start, stop = offsets[i], offsets[i + 1]
        even_end = stop - (stop - start) % _FOUR
        a = b = c = d = 0.0
        j = start
        while j < even_end:
            a += entries[j] * x[columns[j]]
            b += entries[j + _ONE] * x[columns[j + _ONE]]
            c += entries[j + _TWO] * x[columns[j + _TWO]]
            d += entries[j + _THREE] * x[columns[j + _THREE]]
            j += _FOUR
        for j in range(even_end, stop):
            a += entries[j] * x[columns[j]]
        residual = targets[i] - ((a + b) + (c + d))
        if len(slack):
            step = relaxation * (residual - slack[i]) / (squares[i] + 1)
            slack[i] += step
        else:
            step = relaxation * residual / squares[i]
        j = start
        while j < even_end:
            p, q, r, s = columns[j], columns[j + _ONE], columns[j + _TWO], columns[j + _THREE]
            a, b = x[p] + step * entries[j], x[q] + step * entries[j + _ONE]
            c, d = x[r] + step * entries[j + _TWO], x[s] + step * entries[j + _THREE]
            x[p], x[q], x[r], x[s] = a, b, c, d
            j += _FOUR
        for j in range(even_end, stop):
            x[columns[j]] += step * entries[j]
