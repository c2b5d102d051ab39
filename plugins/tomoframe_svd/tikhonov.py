"""Tikhonov regularization through the generalised SVD."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np
from attrs import frozen
from scipy.linalg import null_space

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import require_memory
from tomoframe_svd.factors import Products, bytes_to_factor, factor, products_of, refuse_stop_rules

_MOST_UNKNOWNS = 11_000


class _Pair(NamedTuple):
    """Columns X that both A and D map to orthogonal vectors, of lengths c and s.

    A sees the first len(c) of them; `left` gives the data's coefficients along their images.
    """

    X: Floats
    c: Floats
    s: Floats
    left: Callable[[Floats], Floats]


@frozen(kw_only=True)
class Tikhonov:
    """Applies the filter factors γ²/(γ² + λ) to the generalised singular values γ of A and D.

    For D = I those are the singular values of A. One factorisation serves every weight.
    """

    traits = tf.Traits(needs="dense", reaches="minimum-norm", reuses_factors=True)

    def bind(self, outline: tf.Outline) -> Self:
        refuse_stop_rules(outline, "tikhonov")
        rows, unknowns = outline.shape
        require_memory(
            bytes_to_factor((rows, unknowns)),
            f"The solver 'tikhonov', on a {rows:,} × {unknowns:,} matrix,",
            "The solver 'lsqr' reaches the same model.",
        )
        if outline.penalty != "none" and unknowns > _MOST_UNKNOWNS:
            raise tf.InputError(
                f"The solver 'tikhonov' would need about {32 * unknowns**2 / 1e9:,.0f} GB for "
                f"{unknowns:,} unknowns. The solver 'lsqr' reaches the same model."
            )
        return self

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        is_data = np.arange(problem.shape[0]) < problem.n_data
        if "tikhonov" not in problem.cache:
            problem.cache["tikhonov"] = _factor_pair(problem)
        X, c, s, left = problem.cache["tikhonov"]
        seen = slice(len(c))
        coefficients = left(problem.rhs * is_data[:, None])
        # The pull of the preferred model, which is off centre if the start is.
        numerator = X.T @ problem.adjoint(problem.rhs * ~is_data[:, None])
        numerator[seen] += c[:, None] * coefficients
        denominator = problem.weight * s**2
        denominator[seen] += c**2

        with np.errstate(divide="ignore"):
            values = c / s[seen] if problem.weight else c
        order = np.argsort(-values, kind="stable")
        spectrum = tf.Spectrum(
            singular_values=values[order],
            coefficients=np.abs(coefficients[order, 0]),
            filter_factors=(c**2 / denominator[seen])[order],
        )
        yield tf.State(x=X @ (numerator / denominator[:, None]), spectrum=spectrum)


def _factor_pair(problem: tf.Problem) -> _Pair:
    is_data = np.arange(problem.shape[0]) < problem.n_data
    A = products_of(problem.reweighted(is_data.astype(float)))
    if is_data.all():
        c, V, left = factor(A)
        return _Pair(V, c, np.zeros(len(c)), left)

    # A and D are first made alike in size, so that neither is lost in the other's rounding.
    D = problem.reweighted(~is_data / np.sqrt(problem.weight))
    probe = np.random.default_rng(0).standard_normal((problem.shape[1], 8))
    sizes = [float(np.linalg.norm(product(probe))) or 1.0 for product in (A.forward, D.forward)]
    balance = sizes[0] / sizes[1] / np.sqrt(problem.weight)
    lengths, V, _ = factor(products_of(problem.reweighted(np.where(is_data, 1.0, balance))))
    Y = V / lengths  # the stack maps these to orthonormal vectors

    c, W, left = factor(
        Products(
            (A.shape[0], Y.shape[1]),
            lambda v: A.forward(Y @ v),
            lambda u: Y.T @ A.adjoint(u),
            lambda v: Y.T @ A.gram(Y @ v),
        )
    )
    X = Y @ (W if W.shape[1] == len(W) else np.hstack([W, null_space(W.T)]))
    images = (D.D.forward(np.ascontiguousarray(X[:, i : i + 64])) for i in range(0, X.shape[1], 64))
    s = np.concatenate(
        [np.linalg.norm(D.penalty_scale[:, None] * image, axis=0) for image in images]
    )
    return _Pair(X, c, np.where(s > 1e-10 * sizes[1] / sizes[0], s, 0.0), left)
