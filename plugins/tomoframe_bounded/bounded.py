"""Least squares within a box and a ball."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from attrs import frozen, validators
from scipy.optimize import brentq

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe.bases import sample


@frozen(kw_only=True)
class Bounded:
    """Accelerated projected gradients, restarted whenever the momentum leads uphill.

    Bounds are on the coefficients x, so velocity perturbations are fractions, not %.
    """

    lower: float | Sequence[float] | None = tf.option(
        None,
        "The least coefficient (a fraction, not %), for all or for each. 0 asks for positivity.",
    )
    upper: float | Sequence[float] | None = tf.option(None, "The greatest value, likewise.")
    norm: float | None = tf.option(
        None, "The greatest ‖x‖.", validator=validators.optional(validators.gt(0))
    )

    @property
    def traits(self) -> tf.Traits:
        free = self.lower is None and self.upper is None and self.norm is None
        return tf.Traits(
            needs="products",
            reaches="least-squares" if free else "none",
            scalable=True,
            linear=free,
        )

    def bind(self, outline: tf.Outline) -> Self:
        lower, upper = self._box(outline.shape[1] - outline.n_terms)
        if (lower > upper).any():
            raise tf.InputError("solver 'bounded': lower is above upper; swap them.")
        boxed = self.lower is not None or self.upper is not None
        bases = [block.basis for block in outline.unknowns]
        if boxed and not all(np.allclose(sample(b, np.ones(b.n_unknowns)), 1) for b in bases):
            tf.warn(
                "Bounds act on coefficients, and in this basis those do not bound the model. They do "
                "with blocks, tessellations and B-splines."
            )
        shortest = float(np.linalg.norm(np.clip(0, lower, upper)))
        if not shortest < (self.norm or math.inf):
            raise tf.InputError(
                f"solver 'bounded': every model within lower and upper has ‖x‖ ≥ {shortest:g}. "
                "Raise norm, or widen the bounds."
            )
        return self

    def _box(self, count: int) -> tuple[Floats, Floats]:
        lower = np.array(-np.inf if self.lower is None else self.lower, dtype=float)
        upper = np.array(np.inf if self.upper is None else self.upper, dtype=float)
        if {lower.shape, upper.shape} - {(), (count,)}:
            raise tf.InputError(f"solver 'bounded': give each bound as one number or as {count}.")
        return np.broadcast_to(lower, count), np.broadcast_to(upper, count)

    def objective(self, problem: tf.Problem, x: Floats) -> Floats:
        """Return ‖G x − rhs‖², or infinity outside the bounds."""
        models = problem.model(x)[: problem.shape[1] - problem.n_terms].T
        lower, upper = self._box(models.shape[1])
        slack = 1e-9 * np.linalg.norm(models, axis=1)
        inside = np.max(np.maximum(lower - models, models - upper), axis=1) <= slack
        inside &= np.linalg.norm(models, axis=1) <= (self.norm or math.inf) + slack
        return np.where(inside, problem.norm(problem.forward(x) - problem.rhs) ** 2, np.inf)

    def iterate(self, problem: tf.Problem) -> Iterator[tf.State]:
        count = problem.shape[1] - problem.n_terms
        lower, upper = self._box(count)
        scale = problem.column_scale

        def allowed(y: Floats) -> Floats:
            models = problem.model(y)
            for x in models[:count].T:
                x[:] = self._nearest(x, lower, upper, scale[:count])
            return (models - problem.start) / scale[:, None]

        step = 1 / (1.1 * problem.operator_norm**2 or 1.0)  # the norm is estimated from below
        y = ahead = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        slope = slope_ahead = -problem.adjoint(problem.rhs)
        age = np.zeros(y.shape[1])
        while True:
            y_before, slope_before = y, slope
            y = allowed(ahead - step * slope_ahead)
            misfit = problem.rhs.copy()
            slope = problem.forward_adjoint(y, misfit, 1.0)
            # The gradient, less what only presses on the bounds.
            free = np.sqrt(np.sum((y - allowed(y - step * slope)) ** 2, axis=0)) / step
            yield tf.State(x=y, residual_norm=problem.norm(misfit), gradient_norm=free)

            age = np.where(np.sum((ahead - y) * (y - y_before), axis=0) > 0, 0, age + 1)
            momentum = age / (age + 3)
            ahead = y + momentum * (y - y_before)
            slope_ahead = slope + momentum * (slope - slope_before)

    def _nearest(self, x: Floats, lower: Floats, upper: Floats, scale: Floats) -> Floats:
        """Return the allowed model nearest to x, with distance measured in x/scale."""

        def shrunk(share: float) -> Floats:
            """From x at 0 to the origin at 1, as the multiplier of ‖x‖² runs to infinity."""
            pulled: Floats = x * (1 - share) / (1 - share + share * (scale / scale.max()) ** 2)
            return np.clip(pulled, lower, upper)

        def excess(share: float) -> float:
            return math.sqrt(np.sum(shrunk(share) ** 2)) - (self.norm or math.inf)

        if self.norm is None or excess(0.0) <= 0:
            return np.clip(x, lower, upper)
        return shrunk(brentq(excess, 0.0, 1.0, xtol=1e-16, rtol=1e-15))
