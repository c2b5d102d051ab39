"""LSMR."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

import tomoframe as tf
from tomoframe_krylov.bidiagonal import bidiagonalise, ratio


@frozen(kw_only=True)
class Lsmr:
    """Minimises ‖Gᵀr‖ over LSQR's subspace (Fong and Saunders 2011)."""

    traits = tf.Traits(needs="products", reaches="minimum-norm", scalable=True, conditionable=True)

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        steps = bidiagonalise(problem)
        phi, alpha_bar, h = next(steps)
        x, h_bar = np.zeros_like(h), np.zeros_like(h)
        zeta_bar = alpha_bar * phi
        rho = rho_bar = c_bar = np.ones_like(phi)
        s_bar = lag = np.zeros_like(phi)
        for beta, alpha, v in steps:
            # LSQR's rotation, which makes the bidiagonal matrix upper.
            rho_before, rho = rho, np.hypot(alpha_bar, beta)
            c, s = ratio(alpha_bar, rho), ratio(beta, rho)
            theta, alpha_bar = s * alpha, c * alpha
            # A second one, for the normal equations.
            carry, rho_hat = ratio(s_bar * rho, rho_bar), c_bar * rho
            rho_bar = np.hypot(rho_hat, theta)
            c_bar, s_bar = ratio(rho_hat, rho_bar), ratio(theta, rho_bar)
            zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar

            h_bar = h - ratio(carry * rho, rho_before) * h_bar
            x = x + ratio(zeta, rho * rho_bar) * h_bar
            h = v - ratio(theta, rho) * h

            # The residual is LSQR's, of norm φ, plus G (x_LSQR − x) at right angles to it. That
            # difference is a multiple of h_bar, and `lag` follows ‖G h_bar‖/ρ.
            phi = np.where(rho > 0, s * phi, phi)
            lag = np.hypot(1.0, carry * lag)
            apart = lag * ratio(zeta * s_bar**2, c_bar**2 * rho_bar)
            yield tf.State(x=x, residual_norm=np.hypot(phi, apart), gradient_norm=np.abs(zeta_bar))
