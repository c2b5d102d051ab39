"""The rules for a Regularizer."""

from collections.abc import Iterator

import numpy as np

from tomoframe.bases import Harmonics
from tomoframe.bases.bare import bare_unknowns
from tomoframe.geometry import Field, Shell, Sphere
from tomoframe.inversion.regularization import checked_penalty
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.parameterization import Basis
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.testing.rules import dense, require, require_close, served
from tomoframe.testing.samples import Monomials


def _cases(plugin: Regularizer) -> Iterator[tuple[Unknowns, Penalty]]:
    bases: list[Basis] = [
        Harmonics(Sphere(), 3),
        Monomials(Sphere()),
        Monomials(Shell(0.0, 2891.0)),
    ]
    cases = [
        Unknowns(Field(name="sample", domain=b.domain), b, slice(0, b.n_unknowns)) for b in bases
    ]
    return served(
        lambda case: checked_penalty(plugin, case), [bare_unknowns(3), *cases], "basis", _shown
    )


def _shown(case: Unknowns) -> str:
    return f"the penalty on {case.basis.n_unknowns} functions on {case.basis.domain}"


def is_linear(plugin: Regularizer) -> None:
    rng = np.random.default_rng(0)
    for _, penalty in _cases(plugin):
        v, w = rng.standard_normal((2, penalty.D.shape[1]))
        rule = "D (v − 2 w) must be D v − 2 D w; a preferred model belongs in `centre`"
        require_close(penalty.D @ (v - 2 * w), penalty.D @ v - 2 * (penalty.D @ w), rule)


def adjoint_is_the_transpose(plugin: Regularizer) -> None:
    rng = np.random.default_rng(0)
    for _, penalty in _cases(plugin):
        u, v = (rng.standard_normal(length) for length in penalty.D.shape)
        require((penalty.D @ v).any(), "D must not be all zero")
        require_close(u @ (penalty.D @ v), (penalty.D.T @ u) @ v, "u·(D v) must equal (Dᵀu)·v")


def null_space_is_as_declared(plugin: Regularizer) -> None:
    for _, penalty in _cases(plugin):
        if penalty.null_space is None:
            continue
        _, singular, rows = np.linalg.svd(np.linalg.qr(dense(penalty.D.tocsr()), mode="r"))
        true = rows[np.count_nonzero(singular > 1e-7 * singular[0]) :].T
        declared = np.linalg.qr(penalty.null_space)[0]
        rule = "null_space must span exactly the models with D x = 0"
        require_close(declared @ declared.T, true @ true.T, rule, 1e-5)


def repeats(plugin: Regularizer) -> None:
    for case, first in _cases(plugin):
        second = checked_penalty(plugin, case)
        require_close(first.D.tocsr(), second.D.tocsr(), "The same basis must give the same D", 0)


CHECKS = (is_linear, adjoint_is_the_transpose, null_space_is_as_declared, repeats)
