"""All of a least-squares problem but its data and weight."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from scipy import sparse
from scipy.linalg import block_diag

from tomoframe.arrays import Floats, Ints
from tomoframe.errors import InputError, PluginError
from tomoframe.linalg import Operator, Problem, as_operator
from tomoframe.linalg.composed import block_diagonal
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.registry.factory import title


@frozen(eq=False)
class System:
    """A, the factor 1/σ of each of its rows, and a penalty whose D is an Operator.

    A row whose factor is 0 is held out.
    """

    A: Operator
    row_scale: Floats
    penalty: Penalty
    cache: dict[Any, Any] = field(factory=dict)

    def with_row_scale(self, row_scale: Floats) -> "System":
        return System(self.A, row_scale, self.penalty)

    @cached_property
    def centred_on_zero(self) -> "System":
        """The system without its preferred model, whose solution is linear in the data."""
        if self.penalty.centre is None:
            return self
        return evolve(self, penalty=evolve(self.penalty, centre=None))

    @cached_property
    def data_squares(self) -> Floats:
        """The squared column norms of A/σ."""
        return self.A.column_squares(self.row_scale)

    @cached_property
    def penalty_squares(self) -> Floats:
        squares: Floats = self.penalty.D.column_squares(np.ones(self.penalty.D.shape[0]))
        return squares

    @cached_property
    def has_one_minimiser(self) -> bool:
        """Whether A is known to see every model that D does not, given a weight above 0."""
        null_space = self.penalty.null_space
        if null_space is None or null_space.shape[1] == 0:
            return null_space is not None
        seen = self.row_scale[:, None] * self.A.forward(np.linalg.qr(null_space)[0])
        least = np.linalg.eigvalsh(seen.T @ seen)[0]
        return bool(least > 1e-12 * self.data_squares.max())

    @cached_property
    def _in_stored_order(self) -> tuple[Operator, Ints | slice]:
        return self.A.in_stored_order()

    def problem(
        self, data: Floats, weight: float, start: Floats | None, scaled: bool, any_order: bool
    ) -> Problem:
        """Return the problem for data of shape (rows, k).

        Its columns have norm 1 if `scaled`, and its rows are in the fastest order if `any_order`.
        """
        A, order = self._in_stored_order if any_order else (self.A, slice(None))
        row_scale = self.row_scale[order]
        D = self.penalty.D if weight > 0 else no_penalty(self.A.shape[1]).D
        origin = np.zeros((self.A.shape[1], 1)) if start is None else start
        misfit = data[order] if start is None else data[order] - A.forward(start)
        offset = -origin if self.penalty.centre is None else self.penalty.centre[:, None] - origin
        pull = np.broadcast_to(np.sqrt(weight) * D.forward(offset), (D.shape[0], data.shape[1]))
        rhs = np.ascontiguousarray(np.vstack([row_scale[:, None] * misfit, pull]))
        rhs.flags.writeable = False
        column_scale = np.ones(self.A.shape[1])
        if scaled:
            norms = self.column_norms(weight)
            column_scale /= np.where(norms > 0, norms, 1.0)
        return Problem(
            A=A,
            D=D,
            row_scale=row_scale,
            weight=weight,
            rhs=rhs,
            start=origin,
            column_scale=column_scale,
            cache={} if scaled else self.cache.setdefault((weight > 0, any_order), {}),
        )

    def column_norms(self, weight: float) -> Floats:
        return np.sqrt(self.data_squares + weight * self.penalty_squares)

    def residuals(self, data: Floats, x: Floats) -> Floats:
        """Return (d − A x)/σ."""
        return self.row_scale[:, None] * (data - self.A.forward(x))

    def penalty_norm(self, x: Floats) -> Floats:
        """Return ‖D (x − centre)‖ for each column of x."""
        offset = x if self.penalty.centre is None else x - self.penalty.centre[:, None]
        norms: Floats = np.sqrt(np.sum(self.penalty.D.forward(offset) ** 2, axis=0))
        return norms


def no_penalty(columns: int) -> Penalty:
    return Penalty(as_operator(sparse.csr_array((0, columns))))


def penalty_on(unknowns: Sequence[Unknowns], regularizer: Regularizer) -> Penalty:
    """Return one penalty on all the fields, each of which is penalised alone."""
    parts = [_checked(regularizer, block) for block in unknowns]
    centres = [np.zeros(p.D.shape[1]) if p.centre is None else p.centre for p in parts]
    null_spaces = [p.null_space for p in parts]
    return Penalty(
        block_diagonal([p.D for p in parts]),
        np.concatenate(centres) if any(p.centre is not None for p in parts) else None,
        block_diag(*null_spaces) if all(space is not None for space in null_spaces) else None,
    )


def _checked(regularizer: Regularizer, unknowns: Unknowns) -> Penalty:
    penalty, count = regularizer.penalty(unknowns.basis), unknowns.basis.n_unknowns
    try:
        D = as_operator(penalty.D, "D")
    except InputError as fault:
        raise PluginError(f"The {title('regularizer', regularizer)} is at fault: {fault}") from None
    vectors = [v for v in (penalty.centre, penalty.null_space) if v is not None]
    if D.shape[1] != count or any(len(v) != count or not np.isfinite(v).all() for v in vectors):
        raise PluginError(
            f"The {title('regularizer', regularizer)} returned NaN, or a shape that does not suit "
            f"{count:,} unknowns."
        )
    return Penalty(D, penalty.centre, penalty.null_space)
