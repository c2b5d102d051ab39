"""Golub-Kahan bidiagonalisation, on which LSQR and LSMR are built."""

from collections.abc import Iterator

import numpy as np

import tomoframe as tf
from tomoframe.arrays import Floats


def ratio(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, with 0 where the denominator is 0: that right-hand side has been solved exactly."""
    return np.divide(numerator, denominator, out=np.zeros_like(denominator), where=denominator != 0)


def length(v: Floats) -> Floats:
    """Return the norm of each column of a model vector."""
    return np.sqrt(np.einsum("ij,ij->j", v, v))  # type: ignore[no-any-return]


@tf.compiled
def mixed(a: Floats, x: Floats, b: Floats, y: Floats) -> Floats:
    """Return a x + b y, with an a and a b for each column, in one pass."""
    out = np.empty_like(x)
    if len(a) == 1:  # the inner loop would cost more than its work
        for i in range(len(x)):
            out[i, 0] = a[0] * x[i, 0] + b[0] * y[i, 0]
        return out
    for i in range(len(x)):
        for j in range(len(a)):
            out[i, j] = a[j] * x[i, j] + b[j] * y[i, j]
    return out


def bidiagonalise(problem: tf.Problem) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield (β, α, v), from β u = rhs and α v = Gᵀu, then β u = G v − α u and α v = Gᵀu − β v.

    The long vector is kept as β u, which saves the pass that would normalise it.
    """
    scaled_u = problem.rhs.copy()
    product = problem.adjoint(problem.rhs)
    v = np.zeros_like(product)
    while True:
        beta = problem.norm(scaled_u)
        v = mixed(ratio(1.0, beta), product, -beta, v)
        alpha = length(v)
        v *= ratio(1.0, alpha)
        yield beta, alpha, v
        product = problem.forward_adjoint(v, scaled_u, ratio(alpha, beta))
