"""The rules for a Regularizer."""

from collections.abc import Iterator

import numpy as np

from tomoframe.bases import Harmonics
from tomoframe.bases.bare import bare_unknowns
from tomoframe.geometry import Field, Shell, Sphere
from tomoframe.inversion.penalties import checked_penalty, own_fields
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Model, Unknowns, side_by_side, zero_model
from tomoframe.protocols.parameterization import Basis
from tomoframe.protocols.regularizer import Penalty, Regularizer
from tomoframe.testing.rules import dense, require, require_close, served
from tomoframe.testing.samples import Monomials


def _cases(plugin: Regularizer) -> Iterator[tuple[Model, Penalty]]:
    """Yield penalties on several bases; about zero, and about a random model if that matters."""
    bases: list[Basis] = [
        bare_unknowns(3).basis,
        Harmonics(Sphere(), 3),
        Monomials(Sphere()),
        Monomials(Shell(0.0, 2891.0)),
    ]
    rng, names, models = np.random.default_rng(0), own_fields(plugin) or ["sample"], []
    for basis in bases:
        fields = (Field(name=name, domain=basis.domain) for name in names)
        models.append(
            zero := zero_model(side_by_side(Unknowns(f, basis, slice(0)) for f in fields))
        )
        if optional(plugin, "about"):
            models.append(Model(zero.unknowns, 0.02 * rng.standard_normal(len(zero.x))))
    return served(lambda model: checked_penalty(plugin, model), models, "basis", _shown)


def _shown(model: Model) -> str:
    basis, where = model.unknowns[0].basis, ", about a random model" * bool(model.x.any())
    return f"the penalty on {basis.n_unknowns} functions on {basis.domain}{where}"


def is_linear(plugin: Regularizer) -> None:
    rng = np.random.default_rng(0)
    for _, penalty in _cases(plugin):
        v, w = rng.standard_normal((2, penalty.D.shape[1]))
        rule = "D (v − 2 w) must be D v − 2 D w; a preferred model belongs in `centre`"
        require_close(penalty.D @ (v - 2 * w), penalty.D @ v - 2 * (penalty.D @ w), rule)


def adjoint_is_the_transpose(plugin: Regularizer) -> None:
    rng = np.random.default_rng(0)
    for model, penalty in _cases(plugin):
        u, v = (rng.standard_normal(length) for length in penalty.D.shape)
        may_vanish = optional(plugin, "about") and not model.x.any()  # as a cross-gradient does
        require(may_vanish or (penalty.D @ v).any(), "D must not be all zero")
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


def depends_on_the_model_and_leaves_it_unchanged(plugin: Regularizer) -> None:
    """Check a regularizer that has `about`."""
    if optional(plugin, "about") is None:
        return
    changes = []
    for model, first in _cases(plugin):
        x = 0.02 * np.random.default_rng(1).standard_normal(len(model.x))
        second = checked_penalty(plugin, other := Model(model.unknowns, x.copy()))
        require(np.array_equal(other.x, x), "It must not change the model")
        rows = [p.D @ (x - (0 if p.centre is None else p.centre)) for p in (first, second)]
        changes.append(not np.array_equal(*rows))
    require(any(changes), "The penalty from `about` must depend on the model")


def approximation_has_the_slope_of_its_value(plugin: Regularizer) -> None:
    """Check a regularizer that has `value`, at a random model."""
    if (value := optional(plugin, "value")) is None:
        return
    require(optional(plugin, "about"), "A regularizer with `value` needs `about` too")
    for model, penalty in _cases(plugin):
        if model.x.any():
            steps = 1e-6 * np.eye(len(model.x))
            ends = [
                [value(Model(model.unknowns, model.x + sign * s)) for s in steps]
                for sign in (1, -1)
            ]
            rows = penalty.D @ (model.x - (0 if penalty.centre is None else penalty.centre))
            rule = "At a model, the penalty from `about` must have the gradient of `value`"
            require_close(
                2 * (penalty.D.T @ rows), np.subtract(ends[0], ends[1]) / 2e-6, rule, 0.05
            )


CHECKS = (
    is_linear,
    adjoint_is_the_transpose,
    null_space_is_as_declared,
    repeats,
    depends_on_the_model_and_leaves_it_unchanged,
    approximation_has_the_slope_of_its_value,
)
