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


def mixed(a: Floats, x: Floats, b: Floats, y: Floats) -> Floats:
    """Return a x + b y, with an a and a b for each column, in one pass."""
    out = np.empty(x.shape)
    loop = _mix_one if len(a) == 1 else _mix_many  # an inner loop of one costs more than its work
    loop(a, np.ravel(x), b, np.ravel(y), out.reshape(-1))
    return out


@tf.compiled
def _mix_one(a: Floats, x: Floats, b: Floats, y: Floats, out: Floats) -> None:
    of_x, of_y = a[0], b[0]
    for i in range(len(x)):
        out[i] = of_x * x[i] + of_y * y[i]


@tf.compiled
def _mix_many(a: Floats, x: Floats, b: Floats, y: Floats, out: Floats) -> None:
    for first in range(0, len(x), len(a)):
        for j in range(len(a)):
            i = np.uint64(first + j)
            out[i] = a[j] * x[i] + b[j] * y[i]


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
