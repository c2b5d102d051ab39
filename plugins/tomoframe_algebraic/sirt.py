"""The SIRT family, and back projection as its first step."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal, Self

import numpy as np
from attrs import evolve, frozen

import tomoframe as tf
from tomoframe.arrays import Floats


def _reciprocal(sums: Floats) -> Floats:
    return np.divide(1.0, sums, out=np.zeros_like(sums), where=sums > 0)


@frozen(kw_only=True)
class Sirt:
    """x_j += (Ω/γ_j) Σ G_ij r_i/ρ_i, with γ_j = Σ_i |G_ij|^α and ρ_i = Σ_j |G_ij|^(2−α).

    Plain SIRT minimises Σ r²/ρ, not ‖r‖² (van der Sluis and van der Vorst 1987).
    """

    alpha: float = tf.option(1.0, "The power α, from 0 to 2.")
    omega: float = tf.option(1.0, "The relaxation Ω, between 0 and 2.")
    corrected: bool | Literal["rows"] | None = tf.option(
        None,
        "True restores the plain misfit and norm, by taking the greatest ρ and, unless the minimiser "
        'is unique, the greatest γ. "rows" restores only the misfit. By default it is true if there '
        "is a regularizer or the errors differ, which plain SIRT would not honour.",
    )
    averaged: bool = tf.option(
        False, "Take the mean of all rows' Kaczmarz steps: ρ = ‖row‖², and γ = the number of rows."
    )

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.alpha <= 2:
            raise tf.InputError(f"alpha is {self.alpha:g}; it must be from 0 to 2.")
        if not 0 < self.omega < 2:
            raise tf.InputError(f"omega is {self.omega:g}; SIRT converges only for 0 < omega < 2.")
        if self.averaged and self.alpha not in (0, 1):
            raise tf.InputError("alpha has no effect on the averaged form; leave it out.")

    @property
    def traits(self) -> tf.Traits:
        if self.corrected is True:
            return tf.Traits(needs="rows", reaches="minimum-norm", distributable=True)
        return tf.Traits(
            needs="rows",
            reaches="weighted",
            distributable=True,
            row_power=None if self.corrected else 2 if self.averaged else 2 - self.alpha,
            column_power=None if self.averaged else self.alpha,
        )

    def bind(self, outline: tf.Outline) -> Self:
        weights_matter = outline.weighted or outline.penalty != "none"
        if self.corrected is False and weights_matter:
            tf.warn(
                "Plain SIRT weights each row by 1/ρ, so it honours neither σ nor the regularizer's "
                "weight. Set corrected = true for that."
            )
        return evolve(self, corrected=weights_matter) if self.corrected is None else self

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        alpha = 0.0 if self.averaged else self.alpha
        rho, gamma = problem.absolute_sums(2 - alpha, alpha)
        greatest = problem.greatest(rho) or 1.0
        if self.averaged:
            gamma = np.full_like(gamma, problem.norm(np.sign(rho)[:, None])[0] ** 2)
        if self.corrected:
            rho = np.full_like(rho, greatest)
        if self.corrected is True and not problem.unique:
            gamma = np.full_like(gamma, gamma.max())
        # An empty row moves nothing whatever its ρ, but keeps its residual.
        rho = np.where(rho > 0, rho, greatest)
        root, step = np.sqrt(rho)[:, None], self.omega * _reciprocal(gamma)[:, None]

        weighted = problem.reweighted(1 / root[:, 0])
        x = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        slope = -weighted.adjoint(weighted.rhs)
        while True:
            x = x - step * slope
            misfit = weighted.rhs.copy()
            slope = weighted.forward_adjoint(x, misfit, 1.0)
            misfit *= root
            gradient_norm = greatest * np.sqrt(np.sum(slope**2, axis=0))
            yield tf.State(x=x, residual_norm=problem.norm(misfit), gradient_norm=gradient_norm)


@frozen(kw_only=True)
class Backprojection:
    """One step of SIRT with α = Ω = 1: each cell gets the mean of its rays' apparent anomalies."""

    traits = tf.Traits(needs="rows", reaches="none", regularized=False, distributable=True)

    def bind(self, outline: tf.Outline) -> Self:
        if outline.weighted:
            tf.warn("Back projection does not weight rows by 1/σ², as the solver 'lsqr' does.")
        return self

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        return islice(Sirt(corrected=False).iterate(problem), 1)
