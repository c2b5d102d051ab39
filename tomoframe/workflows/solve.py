"""Solve a regularized least-squares problem with any solver."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike, NDArray

from tomoframe.arrays import Floats
from tomoframe.bases.bare import bare_unknowns
from tomoframe.data.matrices import load_matrix
from tomoframe.forward.jacobian import Sensitivity
from tomoframe.forward.linearization import DataSet, Forward, Group
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver
from tomoframe.inversion.linear import Equations, Method, Solution, solve_linear
from tomoframe.inversion.loop import invert
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.penalties import WeightedRegularizer, own_fields, penalties
from tomoframe.inversion.setup import Nonlinear, Setup
from tomoframe.inversion.stopping import DEFAULT_STOP, Stopping, observer_of
from tomoframe.inversion.weights import checked_weight
from tomoframe.linalg import as_operator
from tomoframe.protocols.model import Unknowns, zero_model
from tomoframe.protocols.regularizer import JointRegularizer, Penalty, Regularizer
from tomoframe.protocols.solver import Solver
from tomoframe.protocols.stop_rule import StopRule
from tomoframe.protocols.weight_rule import WeightRule
from tomoframe.registry.discovery import installed
from tomoframe.registry.factory import resolve
from tomoframe.registry.options import build
from tomoframe.runtime.errors import InputError

_PLAINEST = "damping"


class _HasProducts(Protocol):
    def matvec(self, x: Any, /) -> Any: ...
    def rmatvec(self, x: Any, /) -> Any: ...


class _IsSparse(Protocol):
    def tocsr(self) -> Any: ...


_Whole: TypeAlias = NDArray[Any] | _IsSparse | _HasProducts
Matrix: TypeAlias = _Whole | Sequence[Sequence[float]]
Weight: TypeAlias = float | str | WeightRule | Sequence[float]
OneTerm: TypeAlias = str | Regularizer | JointRegularizer | Penalty | _Whole
# A list is a sum, or else a matrix written out.
Terms: TypeAlias = (
    OneTerm | Sequence[OneTerm | tuple[OneTerm | Matrix, Weight] | Sequence[float] | float]
)


def solve(
    A: Matrix,
    data: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    solver: Solver | str = DEFAULT_SOLVER,
    regularizer: Terms | None = None,
    weight: Weight | None = None,
    start: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 5000,
    stop: StopRule | str = DEFAULT_STOP,
    scale_columns: bool | None = None,
    outliers: Literal["none", "reject", "huber"] = "none",
    outlier_threshold: float | None = None,
    steps: int | None = None,
    events: ArrayLike | None = None,
    seed: int = 0,
    callback: Callable[[int, Floats], object] | None = None,
    keep_iterates: bool = False,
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
    solver
        A name or an instance.
    regularizer
        A name, an instance, a `Penalty` or a matrix D. A list of them is their sum, and there a
        pair ``(regularizer, weight)`` has its own weight.
    weight
        A number; a rule that chooses one, such as "gcv", by name or as an instance; or a list of
        numbers to choose among. By default it is the regularizer's own, if it has one, and
        otherwise "auto". A solver that chooses the weight does so itself, and by default damps.
    start
        The starting model. The penalty still acts on x, not on x − start.
    tol, max_iter, stop
        Stop when ‖r‖ ≤ tol ‖d‖ or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖; with 0, run to `max_iter`. `stop` may add
        a rule such as "discrepancy", by name or as an instance.
    scale_columns
        Whether to scale columns to norm 1. By default, only if that cannot change the answer.
    outliers, outlier_threshold
        "reject" or "huber", and the number of standard deviations at which outliers begin.
    steps
        The most linear solves, for a regularizer that depends on the model.
    events, seed
        A label for each row, by which "auto" holds rows out together, and the seed of its draw.
    callback
        Called with the number of each iteration and its x. It ends the solve if it returns True or
        raises StopIteration.
    keep_iterates
        Whether to keep the start and each iteration's x, in `Solution.iterates`.

    Examples
    --------
    >>> A = [[1, 1], [2, -3], [2, 5]]
    >>> solve(A, [3, 2, 10], regularizer="damping", weight=1.0).x.round(6)
    array([2.2, 1. ])
    >>> near = Penalty([[1.0]], centre=np.array([10.0]))
    >>> solve([[1.0]], [2.0], regularizer=[("damping", 1.0), (near, 2.0)]).x.round(6)
    array([5.5])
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
    if regularizer is None and weight is not None and checked_weight(weight) != 0:
        raise InputError('A weight needs a regularizer; pass regularizer="damping", or a matrix D.')

    if seed < 0:
        raise InputError(f"seed is {seed}; it must be 0 or more.")
    stopping = build(Stopping, {"tol": tol, "max_iter": max_iter, "stop": stop}, "solve")
    method = Method(
        Driver(plugin := resolve("solver", solver), stopping, scale_columns),
        build(Outliers, {"method": outliers, "threshold": outlier_threshold}, "outliers"),
        seed,
        origin,
        observer_of(callback),
        keeps_iterates=keep_iterates,
    )
    if regularizer is None and weight is None and plugin.traits.chooses_weight:
        regularizer = _PLAINEST
    unknowns = matrix.unknowns if isinstance(matrix, Sensitivity) else [bare_unknowns(columns)]
    terms = [_weighted(*pair, unknowns) for pair in _summands(regularizer, weight)]
    labels = np.arange(rows) if events is None else np.asarray(events)
    equations = Equations(
        matrix, values[:, 0] if np.ndim(data) == 1 else values, 1 / errors[:, 0], labels
    )
    if any(term.depends_on_model or term.is_a_norm for term in terms):
        nonlinear = build(Nonlinear, {"steps": steps}, "solve")
        return _in_steps(equations, unknowns, terms, method, nonlinear)
    about_zero = penalties(terms, [term.weight for term in terms], zero_model(unknowns))
    return solve_linear(equations, about_zero, method).solution


def _in_steps(
    equations: Equations,
    unknowns: Sequence[Unknowns],
    terms: Sequence[WeightedRegularizer],
    method: Method,
    nonlinear: Nonlinear,
) -> Solution:
    """Return the solution that the loop of a run reaches."""
    if equations.data.ndim > 1:
        raise InputError(
            "This regularizer depends on the model; solve one right-hand side at a time."
        )
    A, values = equations.A, equations.data
    data = evolve(load_matrix(A, values, 1 / equations.row_scale, None)[1], events=equations.events)
    jacobian = Sensitivity(A, unknowns, np.zeros(len(values)), values, {}, {})
    forward = Forward([Group(data, [DataSet("data", slice(0, len(values)))], jacobian)], unknowns)
    step = invert(Setup(forward=forward, regularizers=terms, method=method, nonlinear=nonlinear))
    assert step.fit is not None
    return evolve(step.fit.solution, trade_off=step.balance.trade_off)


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


def _summands(given: Any, weight: object) -> list[tuple[Any, object]]:
    """Return each regularizer of a sum with its weight. A list of numbers, or of rows, is a matrix."""
    if given is None:
        return []
    if not isinstance(given, list | tuple) or _is_written_out(given):
        return [(given, weight)]
    summands = [given] if _is_a_pair(given) else given
    if weight is not None and all(map(_is_a_pair, summands)):
        raise InputError("Each of these regularizers has its own weight; leave `weight` out.")
    return [(one[0], one[1]) if _is_a_pair(one) else (one, weight) for one in summands]


def _is_written_out(given: Sequence[Any]) -> bool:
    try:
        return np.asarray(given, dtype=float).ndim in (1, 2) and len(given) > 0
    except (TypeError, ValueError):
        return False


def _is_a_pair(given: Any) -> bool:
    if not (isinstance(given, tuple) and len(given) == 2) or _is_written_out(given):
        return False
    is_a_rule = isinstance(given[1], str) and given[1] in installed().names("weight-rule")
    return is_a_rule or isinstance(given[1], Real | WeightRule)


@frozen(eq=False)
class _Given:
    """A penalty on all the columns, as a regularizer."""

    given: Penalty
    fields: Sequence[str]

    def penalty(self, unknowns: object) -> Penalty:
        return self.given


def _weighted(given: Any, weight: object, unknowns: Sequence[Unknowns]) -> WeightedRegularizer:
    fields, count = [block.field.name for block in unknowns], unknowns[-1].columns.stop
    checked = None if weight is None else checked_weight(weight)
    if isinstance(given, str | Regularizer):
        plugin = resolve("regularizer", given)
        return WeightedRegularizer(plugin, own_fields(plugin) or fields, checked)
    if isinstance(given, Real):
        raise InputError(
            f"regularizer is {given!r}; give a name, a plugin, a Penalty or a matrix D. A number "
            "belongs in `weight`."
        )
    penalty = given if isinstance(given, Penalty) else Penalty(given)
    D = as_operator(np.atleast_2d(penalty.D) if np.ndim(penalty.D) == 1 else penalty.D, "D")
    if D.shape[1] != count:
        raise InputError(f"D has {D.shape[1]} columns, and A has {count}; they must agree.")
    centre = None if penalty.centre is None else _columns("centre", penalty.centre, count)[:, 0]
    return WeightedRegularizer(_Given(evolve(penalty, D=D, centre=centre), fields), fields, checked)
