"""All of a least-squares problem but its data and weight."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.location.event_terms import Projected
from tomoframe.inversion.regularization import Regularization
from tomoframe.linalg import Operator, Problem
from tomoframe.linalg.operators import Arranged
from tomoframe.linalg.products import Factored
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.spill import release, spilled

_FEW_ROWS = 0.05  # a share


def capped(row_scale: Floats, ceiling: Floats | None) -> Floats:
    """Return the factors 1/σ, with none above its ceiling."""
    return row_scale if ceiling is None else spilled(np.minimum(row_scale, ceiling))


@frozen(eq=False)
class System:
    """A, the factor 1/σ of each of its rows, and the penalty. A row with the factor 0 is held out.

    Factors above the `ceiling` count in full in the problem, but not in any of its scales.
    """

    A: Operator
    row_scale: Floats
    penalty: Regularization
    cache: dict[Any, Any] = field(factory=dict)
    n_terms: int = 0  # the last unknowns, which belong to stations and events and not to the model
    kinds: Ints | None = None  # if kinds of data are mixed, that of each of the model's unknowns
    ceiling: Floats | None = None
    weight_is_open: bool = False  # for the solver to choose
    _parent: "System | None" = None  # one that differs only in its penalty
    _alike: "System | None" = None  # one that differs only in a few rows

    @cached_property
    def usual_scale(self) -> Floats:
        """1/σ, up to the ceiling. One tiny σ would otherwise hide all other rows from a stop rule."""
        return capped(self.row_scale, self.ceiling)

    def with_row_scale(self, row_scale: Floats) -> "System":
        A = self.A.refitted(row_scale) if isinstance(self.A, Projected) else self.A
        is_alike = np.mean(row_scale != self.row_scale) < _FEW_ROWS
        alike = self if is_alike and self._conditioned else None
        return evolve(self, A=A, row_scale=spilled(row_scale), cache={}, alike=alike)

    def rough(self) -> "System":
        """Return the system with a cheaper stand-in for its matrix, or itself."""
        return self if (A := self.A.rough()) is self.A else evolve(self, A=A, cache={})

    def cleaned(self, data: Floats) -> Floats:
        """Return the data less what is projected out of the matrix too."""
        return self.A.cleaned(data) if isinstance(self.A, Projected) else data

    @cached_property
    def freedom(self) -> int:
        """The number of independent data."""
        lost = (
            isinstance(self.A, Projected)
            and not self.A.terms.has_prior
            and self.A.terms.ranks.sum()
        )
        return max(int(np.count_nonzero(self.row_scale) - lost), 1)

    def about(self, x: Floats) -> "System":
        """Return the system with its norms approximated about another model."""
        return evolve(self, penalty=self.penalty.about(x), cache={}, parent=self._parent or self)

    @property
    def linear(self) -> "System":
        """The system with a quadratic penalty centred on zero, whose solution is linear in the data."""
        # A system that cached itself would keep its matrix until the garbage collector came by.
        is_linear = self.penalty.is_quadratic and not self.penalty.target.any()
        return self if is_linear else self._linear

    @cached_property
    def _linear(self) -> "System":
        return evolve(
            self, penalty=evolve(self.penalty, target=0 * self.penalty.target, norms=None)
        )

    @cached_property
    def _conditioned(self) -> "tuple[System, Operator] | None":
        """The system for z in x = T z, and T, if the matrix offers such a change of unknowns."""
        if (alike := self._alike) and alike.penalty is self.penalty:
            return alike._conditioned  # its column norms are only estimates, and slow to make
        T = self.A.conditioner() if self.has_one_minimiser else None
        if T is None:
            return None
        penalty = evolve(self.penalty, D=Factored(self.penalty.D, T))
        return System(Factored(self.A, T), self.row_scale, penalty, ceiling=self.ceiling), T

    @cached_property
    def data_squares(self) -> Floats:
        """The squared column norms of A/σ."""
        if (parent := self._parent) and parent.A is self.A and parent.row_scale is self.row_scale:
            return parent.data_squares
        return self.A.column_squares(self.usual_scale)

    @cached_property
    def penalty_squares(self) -> Floats:
        """The squared column norms of the rows of D that follow the weight."""
        return self.penalty.D.column_squares(self.penalty.follows.astype(float))

    @cached_property
    def _fixed_squares(self) -> Floats:
        if self.penalty.follows.all():
            return self.data_squares
        return self.data_squares + self.penalty.D.column_squares(self.penalty.scale(0.0))

    @cached_property
    def has_one_minimiser(self) -> bool:
        """Whether A is known to see every model that D does not."""
        null_space = self.penalty.null_space
        if null_space is None or null_space.shape[1] == 0:
            return null_space is not None
        units = self.largest_of_kind(np.sqrt(self.data_squares))[:, None]
        seen = self.usual_scale[:, None] * self.A.forward(
            np.linalg.qr(null_space * units)[0] / units
        )
        return bool(np.linalg.eigvalsh(seen.T @ seen)[0] > 1e-12)

    def largest_of_kind(self, norms: Floats) -> Floats:
        """Return for each column the largest norm among those of its kind of data, or else 1."""
        kinds = np.zeros(len(norms), dtype=int)
        if self.kinds is not None:
            kinds[: len(self.kinds)] = self.kinds + 1
        largest = np.zeros(kinds.max() + 1)
        np.maximum.at(largest, kinds, norms)
        return np.where(largest > 0, largest, 1.0)[kinds]

    @cached_property
    def _in_stored_order(self) -> Arranged:
        return self.A.in_stored_order()

    @property
    def ranks(self) -> Communicator:
        """The ranks among which the rows are shared out."""
        return self._in_stored_order.ranks

    def problem(
        self,
        data: Floats,
        weight: float,
        start: Floats | None,
        any_order: bool,
        noise: Floats | None = None,
    ) -> Problem:
        """Return the problem for data of shape (rows, k), in the fastest order if `any_order`.

        `noise` is added to the right-hand side of the whole stack.
        """
        A, order, ranks = self._in_stored_order if any_order else Arranged(self.A, slice(None))
        release()
        row_scale, penalty_scale = self.row_scale[order], self.penalty.scale(weight)
        misfit, pull = self.cleaned(data)[order], self.penalty.target[:, None]
        if start is not None:
            misfit, pull = misfit - A.forward(start), pull - self.penalty.D.forward(start)
        rhs = np.empty((len(misfit) + len(pull), data.shape[1]))
        np.multiply(row_scale[:, None], misfit, out=rhs[: len(misfit)])
        rhs[len(misfit) :] = penalty_scale[:, None] * pull
        if noise is not None:
            rhs[: len(misfit)] += noise[: len(data)][order]
            rhs[len(misfit) :] += noise[len(data) :]
        rhs = spilled(rhs)
        rhs.flags.writeable = False
        return Problem(
            A=A,
            D=self.penalty.D,
            row_scale=row_scale,
            penalty_scale=penalty_scale,
            weight=weight,
            rhs=rhs,
            start=np.zeros((A.shape[1], 1)) if start is None else start,
            column_scale=np.ones(A.shape[1]),
            unique=self.has_one_minimiser,
            n_terms=self.n_terms,
            follows=self.penalty.follows,
            weight_is_open=self.weight_is_open,
            order=order,
            ranks=ranks,
            cache=self.cache.setdefault(any_order, {}) if self.penalty.follows.all() else {},
        )

    def scaled(self, problem: Problem, conditioned: bool) -> Problem:
        """Return the problem with columns of norm 1, after a change of unknowns if that may be."""
        system, T = (self._conditioned if conditioned else None) or (self, None)
        norms = system.column_norms(problem.weight)
        return evolve(
            problem, column_scale=1 / np.where(norms > 0, norms, 1.0), conditioner=T, cache={}
        )

    def column_norms(self, weight: float) -> Floats:
        return np.sqrt(self._fixed_squares + weight * self.penalty_squares)

    def residuals(self, data: Floats, x: Floats) -> Floats:
        """Return (d − A x)/σ."""
        return self.row_scale[:, None] * (self.cleaned(data) - self.A.forward(x))

    def penalty_norm(self, x: Floats, scale: Floats) -> Floats:
        """Return ‖scale × (D x − target)‖ for each column of x."""
        rows = scale[:, None] * (self.penalty.D.forward(x) - self.penalty.target[:, None])
        norms: Floats = np.sqrt(np.sum(rows**2, axis=0))
        return norms
