"""Singular value decompositions of an operator, by the route that its size allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

import tomoframe as tf
from tomoframe.arrays import Floats

_DENSE_ENTRIES = 20_000_000
_BATCH = 32
_EPSILON = float(np.finfo(float).eps)


class Products(NamedTuple):
    """A matrix M by its products with blocks; `gram` gives MᵀM v."""

    shape: tuple[int, int]
    forward: Callable[[Floats], Floats]
    adjoint: Callable[[Floats], Floats]
    gram: Callable[[Floats], Floats]

    @property
    def is_small(self) -> bool:
        return self.shape[0] * self.shape[1] <= _DENSE_ENTRIES

    @property
    def transposed(self) -> "Products":
        rows, columns = self.shape
        return Products(
            (columns, rows), self.adjoint, self.forward, lambda u: self.forward(self.adjoint(u))
        )


class Factors(NamedTuple):
    """M = U diag(s) Vᵀ for the nonzero s. `left(b)` gives Uᵀb, since U may be too large to keep."""

    s: Floats
    V: Floats
    left: Callable[[Floats], Floats]


def _on_identity(product: Callable[[Floats], Floats], size: int) -> Floats:
    batches = range(0, size, _BATCH)
    return np.hstack(
        [product(np.eye(size, min(_BATCH, size - first), -first)) for first in batches]
    )


def bytes_to_factor(shape: tuple[int, int], rank: int | None = None) -> int:
    """Return about how much memory `factor` takes: the eigenproblem, and then V with a copy."""
    order = min(shape)
    rank = min(rank or order, order)
    return 8 * ((4 * rank if rank < order // 4 else 5 * order) * order + 2 * rank * shape[1])


def factor(matrix: Products, rank: int | None = None) -> Factors:
    """Return the largest `rank` singular triplets, or all.

    A large matrix goes through its Gram matrix, which loses those below about 1e-6 of the largest.
    """
    rows, columns = matrix.shape
    if matrix.is_small:
        dense = (
            _on_identity(matrix.forward, columns)
            if rows >= columns
            else _on_identity(matrix.adjoint, rows).T
        )
        # NumPy's LAPACK calls, unlike SciPy's, release the GIL, so Ctrl-C is heard.
        U, s, Vt = np.linalg.svd(dense, full_matrices=False)
        keep = np.flatnonzero(s > _EPSILON * max(rows, columns) * s[0])[:rank]
        basis = U[:, keep]
        return Factors(s[keep], Vt[keep].T, lambda b: basis.T @ b)
    if columns > rows:
        s, U, _ = factor(matrix.transposed, rank)
        return Factors(s, matrix.adjoint(np.ascontiguousarray(U)) / s, lambda b: U.T @ b)
    if rank is not None and rank < columns // 4:
        s, V = _partial(matrix, rank)
    else:
        squares, V = np.linalg.eigh(_on_identity(matrix.gram, columns))
        s = np.sqrt(np.maximum(squares, 0))
    keep = np.flatnonzero(s**2 > _EPSILON * columns * s[-1] ** 2)[::-1][:rank]
    values, vectors = s[keep], V[:, keep]
    return Factors(values, vectors, lambda b: vectors.T @ matrix.adjoint(b) / values[:, None])


def _partial(matrix: Products, rank: int) -> tuple[Floats, Floats]:
    """Return the largest singular values in ascending order, and their V, by Lanczos iteration."""
    size = matrix.shape[1]
    gram = LinearOperator((size, size), lambda v: matrix.gram(v.reshape(-1, 1)), dtype=float)
    squares, V = eigsh(gram, rank, v0=np.random.default_rng(0).standard_normal(size), tol=1e-10)
    return np.sqrt(np.maximum(squares, 0)), V


def products_of(problem: tf.Problem) -> Products:
    def gram(v: Floats) -> Floats:
        return problem.forward_adjoint(v, np.zeros((problem.shape[0], v.shape[1])), 0.0)

    return Products(problem.shape, problem.forward, problem.adjoint, gram)


def refuse_stop_rules(outline: tf.Outline, name: str) -> None:
    if outline.stop != "tolerance":
        raise tf.InputError(
            f"The solver {name!r} does not iterate, so it cannot stop by {outline.stop!r}. Use the "
            "solver 'lsqr', or weight = \"discrepancy\"."
        )
