"""Arithmetic on blocks of a few columns, for which NumPy's inner loops are too short."""

from functools import partial

import numpy as np

from tomoframe.arrays import Floats
from tomoframe.runtime.jit import compiled
from tomoframe.runtime.threads import run_together, thread_count

_WORTH_A_THREAD = 500_000  # values


def column_dots(u: Floats, w: Floats) -> Floats:
    """Return the inner product of each column. Not by BLAS, whose idle threads spin."""
    if u.shape[1] == 1 or u.size < _WORTH_A_THREAD or u.shape != w.shape:
        products: Floats = np.einsum("ij,ij->j", u, w)
        return products
    parts = (np.array_split(np.ascontiguousarray(block), thread_count()) for block in (u, w))
    return np.asarray(
        sum(run_together([partial(_dots, *pair) for pair in zip(*parts, strict=True)]))
    )


@compiled
def _dots(u: Floats, w: Floats) -> Floats:
    sums = np.zeros(u.shape[1])
    for i in range(len(u)):
        for j in range(len(sums)):
            sums[j] += u[i, j] * w[i, j]
    return sums
