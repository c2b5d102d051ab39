"""Solve a regularized least-squares problem with any solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tomoframe.arrays import Floats
from tomoframe.bases.bare import bare_unknowns
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver
from tomoframe.inversion.linear import Solution, invert
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.regularization import Term, term_of
from tomoframe.inversion.stop_rules import Stopping
from tomoframe.inversion.weights import checked_weight
from tomoframe.linalg import Operator, as_operator
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.registry.factory import resolve
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError


def solve(
    A: Any,
    data: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    solver: Solver | str = DEFAULT_SOLVER,
    regularizer: Regularizer | str | Any = None,
    weight: float | str | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 5000,
    stop: str = "tolerance",
    scale_columns: bool | None = None,
    outliers: str = "none",
    outlier_threshold: float | None = None,
    events: ArrayLike | None = None,
    seed: int = 0,
    callback: Callable[[int, Floats], None] | None = None,
) -> Solution:
    """Minimise ‖(A x − data)/σ‖² + weight ‖D x‖².

    Parameters
    ----------
    A
        An array, a scipy sparse matrix or a LinearOperator.
    data
        One value a row, or k right-hand sides in the shape (rows, k).
    sigma
        Standard errors: one for all, or one a row.
    solver, regularizer
        Names or instances. The regularizer may also be a matrix D.
    weight
        A number, or "auto", "lcurve", "gcv" or "discrepancy" to choose one. By default it is the
        regularizer's own, if it has one, and otherwise "auto".
    start
        The starting model. The penalty still acts on x, not on x − start.
    tol, max_iter, stop
        Stop when ‖r‖ ≤ tol ‖d‖ or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖; with 0, run to `max_iter`. `stop` may add
        the rule "discrepancy" or "stable".
    scale_columns
        Whether to scale columns to norm 1. By default, only if that cannot change the answer.
    outliers, outlier_threshold
        "reject" or "huber", and the number of standard deviations at which outliers begin.
    events, seed
        A label for each row, by which "auto" holds rows out together, and the seed of its draw.
    callback
        Called with the number of each iteration and its x.

    Examples
    --------
    >>> A = [[1, 1], [2, -3], [2, 5]]
    >>> solve(A, [3, 2, 10], regularizer="damping", weight=1.0).x.round(6)
    array([2.2, 1. ])
    """
    matrix = as_operator(A)
    rows, columns = matrix.shape
    values = _columns("data", data, rows)
    sigma = 1.0 if sigma is None else sigma
    errors = _columns("sigma", sigma if np.ndim(sigma) else np.full(rows, sigma), rows)
    if errors.shape[1] != 1 or (errors <= 0).any():
        raise InputError("sigma must be one number above 0, or one for each row.")
    origin = None if start is None else _columns("start", start, columns)
    if origin is not None and origin.shape[1] not in (1, values.shape[1]):
        raise InputError(f"start has {origin.shape[1]} columns, and data has {values.shape[1]}.")
    if events is not None and np.shape(events) != (rows,):
        raise InputError(f"events has shape {np.shape(events)}; give one label for each row.")
    if regularizer is None and weight not in (None, 0):
        raise InputError('A weight needs a regularizer; pass regularizer="damping", or a matrix D.')

    if seed < 0:
        raise InputError(f"seed is {seed}; it must be 0 or more.")
    stopping = build(Stopping, {"tol": tol, "max_iter": max_iter, "stop": stop}, "solve")
    return invert(
        matrix,
        values[:, 0] if np.ndim(data) == 1 else values,
        errors[:, 0],
        terms=[] if regularizer is None else [_term(matrix, regularizer, weight)],
        driver=Driver(resolve("solver", solver), stopping, scale_columns),
        outliers=build(Outliers, {"method": outliers, "threshold": outlier_threshold}, "outliers"),
        events=np.arange(rows) if events is None else np.asarray(events),
        seed=seed,
        start=origin,
        callback=callback,
    ).solution


def _columns(name: str, given: Any, length: int) -> Floats:
    """Return a vector or a block as finite float64 of shape (length, k)."""
    try:
        block = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None
    if block.ndim not in (1, 2) or len(block) != length or block.size == 0:
        raise InputError(
            f"{name} has shape {block.shape}; the matrix needs ({length},) or ({length}, k)."
        )
    block = np.ascontiguousarray(block.reshape(length, -1))
    if not np.isfinite(block).all():
        first = np.isfinite(block).all(axis=1).argmin()
        raise InputError(f"{name} holds NaN or infinity, first at index {first}; remove that row.")
    return block


def _term(matrix: Operator, regularizer: Any, weight: float | str | None) -> Term:
    columns = matrix.shape[1]
    weight = None if weight is None else checked_weight(weight)
    if isinstance(regularizer, str | Regularizer):
        unknowns = matrix.unknowns if isinstance(matrix, Sensitivity) else [bare_unknowns(columns)]
        return term_of(unknowns, resolve("regularizer", regularizer), weight)
    D = as_operator(np.atleast_2d(regularizer) if np.ndim(regularizer) == 1 else regularizer, "D")
    if D.shape[1] != columns:
        raise InputError(f"D has {D.shape[1]} columns, and A has {columns}; they must agree.")
    return Term([(slice(0, columns), Penalty(D))], "auto" if weight is None else weight)
