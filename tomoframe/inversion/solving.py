"""Solve a regularized least-squares problem with any solver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from tomoframe.arrays import Floats, Ints
from tomoframe.bases.bare import bare_unknowns
from tomoframe.errors import InputError
from tomoframe.inversion.assembly import Sensitivity
from tomoframe.inversion.driver import Driver, Stopping
from tomoframe.inversion.ladder import TradeOff
from tomoframe.inversion.system import System, no_penalty, penalty_on
from tomoframe.inversion.weights import METHODS, checked_weight
from tomoframe.linalg import Operator, as_operator
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.registry.factory import resolve
from tomoframe.registry.options import build


@frozen(kw_only=True, eq=False)
class Solution:
    """A model, and how it was reached.

    Attributes
    ----------
    x
        The coefficients, with a second axis if the data had one.
    stop_reason
        "converged", "discrepancy", "stable", "direct" (the solver does not iterate) or
        "max_iter". Of many right-hand sides it is "max_iter" if any ran to the limit.
    weight, trade_off
        The weight used, and the curve from which it was chosen if it was.
    residual_norms, gradient_norms
        ‖r‖ and ‖Gᵀr‖ of the whole stack G, at the start and after each iteration.
    """

    x: Floats
    iterations: int
    stop_reason: str
    weight: float
    trade_off: TradeOff | None
    residual_norms: Floats
    gradient_norms: Floats


def solve(
    A: Any,
    data: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    solver: Solver | str = "lsqr",
    regularizer: Regularizer | str | Any = None,
    weight: float | str | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 5000,
    stop: str = "tolerance",
    scale_columns: bool | None = None,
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
        A number, or the name of a method that chooses one; "auto" if there is a regularizer.
    start
        The starting model. The penalty still acts on x, not on x − start.
    tol, max_iter, stop
        Stop when ‖r‖ ≤ tol ‖d‖ or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖; with 0, run to `max_iter`. `stop` may add
        the rule "discrepancy" or "stable".
    scale_columns
        Whether to scale columns to norm 1. By default, only if that cannot change the answer.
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

    stopping = build(Stopping, {"tol": tol, "max_iter": max_iter, "stop": stop}, "solve")
    return solve_system(
        Driver(resolve("solver", solver), stopping, scale_columns),
        System(matrix, 1 / errors[:, 0], _penalty(matrix, regularizer)),
        values[:, 0] if np.ndim(data) == 1 else values,
        0.0 if regularizer is None else checked_weight("auto" if weight is None else weight),
        np.arange(rows) if events is None else np.asarray(events),
        np.random.default_rng(seed),
        origin,
        callback,
    )


def solve_system(
    driver: Driver,
    system: System,
    data: Floats,
    weight: float | str,
    events: Ints,
    rng: np.random.Generator,
    start: Floats | None = None,
    callback: Callable[[int, Floats], None] | None = None,
) -> Solution:
    """Choose the weight if it is a name, then solve afresh, so that the number alone repeats it."""
    block = data.reshape(len(data), -1)
    as_given = (slice(None), 0 if data.ndim == 1 else slice(None))
    trade_off = None
    if isinstance(weight, str):
        trade_off = METHODS[weight](driver, system, block, events, rng)
        weight = trade_off.chosen
    report = None if callback is None else lambda step, x: callback(step, x[as_given])
    reached = driver.run(system, block, weight, start, report)
    return Solution(
        x=reached.x[as_given],
        iterations=len(reached.residual_norms) - 1,
        stop_reason="max_iter" if "max_iter" in reached.reasons else reached.reasons[0],
        weight=weight,
        trade_off=trade_off,
        residual_norms=reached.residual_norms[as_given],
        gradient_norms=reached.gradient_norms[as_given],
    )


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


def _penalty(matrix: Operator, regularizer: Any) -> Penalty:
    columns = matrix.shape[1]
    if regularizer is None:
        return no_penalty(columns)
    if isinstance(regularizer, str | Regularizer):
        unknowns = matrix.unknowns if isinstance(matrix, Sensitivity) else [bare_unknowns(columns)]
        return penalty_on(unknowns, resolve("regularizer", regularizer))
    D = as_operator(np.atleast_2d(regularizer) if np.ndim(regularizer) == 1 else regularizer, "D")
    if D.shape[1] != columns:
        raise InputError(f"D has {D.shape[1]} columns, and A has {columns}; they must agree.")
    return Penalty(D)
