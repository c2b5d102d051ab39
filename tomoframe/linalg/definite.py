"""Conjugate gradients for many symmetric, positive definite systems at once."""

from collections.abc import Callable

import numpy as np

from tomoframe.arrays import Floats


def solve_definite(
    product: Callable[[Floats], Floats],
    rhs: Floats,
    diagonal: Floats,
    tol: float,
    max_iter: int = 5000,
) -> tuple[Floats, bool]:
    """Return x with product(x) = rhs for each column, and whether all reached ‖r‖ ≤ tol ‖rhs‖.

    `diagonal` is roughly that of the matrix, in shape (n, 1) or with a column for each system.
    Norms are taken with its inverse as weight.

    >>> H = np.array([[2.0, 1], [1, 2]])
    >>> solve_definite(lambda x: H @ x, np.array([[4.0], [5]]), np.ones((2, 1)), 1e-12)[0].round(9)
    array([[1.],
           [2.]])
    """
    inverse = 1 / np.where(diagonal > 0, diagonal, np.inf)
    x, residual, direction = np.zeros(rhs.shape), np.array(rhs), inverse * rhs
    size = _dot(residual, direction)
    enough = tol**2 * size
    for _ in range(max_iter):
        running = size > enough
        if not running.any():
            break
        image = product(direction)
        curvature = _dot(direction, image)
        step = size / np.where(running & (curvature > 0), curvature, np.inf)
        x += step * direction
        residual -= step * image
        scaled = inverse * residual
        before, size = size, _dot(residual, scaled)
        direction = scaled + size / np.where(running, before, np.inf) * direction
    return x, bool((size <= enough).all())


def _dot(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->j", a, b)
    return products
