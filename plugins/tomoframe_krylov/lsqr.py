"""LSQR."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe_krylov.bidiagonal import bidiagonalise, mixed, ratio


@frozen(kw_only=True)
class Lsqr:
    """Minimises ‖r‖ over a growing Krylov subspace (Paige and Saunders 1982)."""

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True, conditionable=True)

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        steps = bidiagonalise(problem)
        phi, h, w = next(steps)
        x, ones = np.zeros_like(w), np.ones_like(phi)
        for beta, alpha, v in steps:
            rho = np.hypot(h, beta)
            c, s = ratio(h, rho), ratio(beta, rho)
            x = mixed(ones, x, ratio(c * phi, rho), w)
            w = mixed(ones, v, -ratio(s * alpha, rho), w)
            h, phi = -c * alpha, np.where(rho > 0, s * phi, phi)
            yield tf.State(x=x, residual_norm=phi, gradient_norm=phi * np.abs(h))
