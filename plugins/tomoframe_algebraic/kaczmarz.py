"""Kaczmarz's method, or ART. An iteration is one sweep over the rows."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Literal, Self

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats, Ints
from tomoframe_algebraic.sweeps import sweep

_NO_SLACK = np.empty(0)


@frozen(kw_only=True)
class Kaczmarz:
    """x += relaxation × a r/‖a‖² for each row a in turn."""

    relaxation: float = tf.option(1.0, "The share of each step that is taken, between 0 and 2.")
    order: Literal["cyclic", "random", "norm"] | Sequence[int] = tf.option(
        "cyclic",
        "Rows as given, shuffled for each sweep, or drawn in proportion to ‖a‖²; or the rows of a "
        "sweep as a list, counted from 0.",
    )
    by_row: bool = tf.option(False, "Whether an iteration is one row, and not a whole sweep.")
    form: Literal["plain", "augmented", "extended"] | None = tf.option(
        None,
        '"plain" cycles on inconsistent data. "augmented" converges with damping, and "extended" '
        "always. By default, the first of these that honours the errors and the regularizer.",
    )
    seed: int = tf.option(0, "The seed of a random order.", validator=validators.ge(0))

    def __attrs_post_init__(self) -> None:
        if not 0 < self.relaxation < 2:
            raise tf.InputError(
                f"relaxation is {self.relaxation:g}; it converges only for 0 < relaxation < 2."
            )

    @property
    def traits(self) -> tf.Traits:
        converges = self.form in ("augmented", "extended")
        return tf.Traits(
            needs="rows", reaches="minimum-norm" if converges else "exact-fit", sequential=True
        )

    def bind(self, outline: tf.Outline) -> Self:
        weights_matter = outline.weighted or outline.penalty != "none"
        self._require_rows(outline)
        if self.form == "augmented" and outline.penalty != "diagonal":
            raise tf.InputError(
                "The solver 'kaczmarz' needs damping, with a weight above 0, for its augmented form. "
                'Set form = "extended", which takes any regularizer or none.'
            )
        if self.form == "plain" and weights_matter:
            tf.warn(
                "Plain Kaczmarz normalises each row, so it honours neither σ nor the regularizer's "
                'weight. Set form = "extended" for that.'
            )
        if self.form is not None:
            return self
        if outline.penalty == "diagonal":
            return evolve(self, form="augmented")
        return evolve(self, form="extended" if weights_matter else "plain")

    def _require_rows(self, outline: tf.Outline) -> None:
        is_augmented = outline.penalty == "diagonal" and self.form in (None, "augmented")
        rows = outline.shape[0] - outline.shape[1] * is_augmented
        if not isinstance(self.order, str) and not (
            self.order and set(self.order) <= {*range(rows)}
        ):
            raise tf.InputError(f"solver 'kaczmarz': order must list rows from 0 to {rows - 1}.")

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        forms = {"augmented": self._augmented, "extended": self._extended}
        return forms.get(self.form or "plain", self._plain)(problem)

    def _orders(self, chances: Floats, of_rows: bool = True) -> Iterator[Ints]:
        """Yield the rows, or the columns, of each iteration."""
        for order in self._sweeps(chances, of_rows):
            yield from order[:, None] if self.by_row and of_rows else [order]

    def _sweeps(self, chances: Floats, of_rows: bool) -> Iterator[Ints]:
        count, rng = len(chances), np.random.default_rng(self.seed)
        if of_rows and not isinstance(self.order, str):
            yield from repeat(np.array(self.order))
        if self.order not in ("random", "norm") or not chances.any():
            yield from repeat(np.arange(count))
        while self.order == "random":
            yield rng.permutation(count)
        while True:
            yield rng.choice(count, count, p=chances / chances.sum())

    def _plain(self, problem: tf.Problem) -> Iterator[tf.State]:
        rows, targets = problem.rows(), problem.rhs.T.copy()
        models = np.zeros((len(targets), problem.shape[1]))
        for order in self._orders(rows.squares):
            for target, x in zip(targets, models, strict=True):
                sweep(rows, order, self.relaxation, target, x, _NO_SLACK)
            yield tf.State(x=models.T.copy(), passes=len(order) / len(rows.squares))

    def _augmented(self, problem: tf.Problem) -> Iterator[tf.State]:
        """Yield the sweeps of a damped problem.

        With z = √λ D x, damping is the shortest solution of [A (√λ D)⁻¹, I] [z; e] = d.
        """
        n, diagonal = problem.n_data, problem.penalty_scale * problem.D.tocsr().diagonal()
        damping = (diagonal * problem.column_scale)[:, None]
        preferred = problem.rhs[n:] / damping
        targets = (problem.rhs - problem.forward(preferred))[:n].T.copy()
        rows = evolve(problem, column_scale=1 / diagonal).rows()
        models, slacks = np.zeros((len(targets), problem.shape[1])), np.zeros_like(targets)
        for order in self._orders(rows.squares[:n] + 1):
            for target, z, slack in zip(targets, models, slacks, strict=True):
                sweep(rows, order, self.relaxation, target, z, slack)
            yield tf.State(x=preferred + models.T / damping, passes=len(order) / n)

    def _extended(self, problem: tf.Problem) -> Iterator[tf.State]:
        """Yield the sweeps of the extended method.

        Column sweeps find the part of the data that no model fits (Zouzias and Freris 2013).
        """
        rows, columns = problem.rows(), problem.rows(transposed=True)
        orders = zip(self._orders(rows.squares), self._orders(columns.squares, False), strict=True)
        data, unfit = problem.rhs.T, problem.rhs.T.copy()
        models, zeros = np.zeros((len(data), problem.shape[1])), np.zeros(problem.shape[1])
        for row_order, column_order in orders:
            for d, z, x in zip(data, unfit, models, strict=True):
                sweep(columns, column_order, 1.0, zeros, z, _NO_SLACK)
                sweep(rows, row_order, self.relaxation, d - z, x, _NO_SLACK)
            yield tf.State(x=models.T.copy(), passes=1 + len(row_order) / len(rows.squares))
