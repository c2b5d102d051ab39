"""Stop rules."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from attrs import frozen, validators

import tomoframe as tf
from tomoframe.arrays import Bools, Floats

# Past this level, further steps follow rounding errors, and may stray into the null space.
_ROUNDING = 1e-14


@frozen(kw_only=True)
class Tolerance:
    """‖r‖ ≤ tol ‖d‖, or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖."""

    reason = "converged"

    def verdicts(self, iterates: Iterator[tf.Iterate]) -> Iterator[Bools]:
        for now in iterates:
            yield np.fmin(now.relative_residual, now.relative_gradient) <= max(now.tol, _ROUNDING)


@frozen(kw_only=True)
class Discrepancy:
    """‖(A x − d)/σ‖² ≤ factor² N, for N independent data (Morozov 1966)."""

    needs_errors = True
    factor: float = tf.option(1.0, "A margin on the errors.", validator=validators.gt(0))

    def verdicts(self, iterates: Iterator[tf.Iterate]) -> Iterator[Bools]:
        for now in iterates:
            yield now.misfit <= self.factor**2 * now.freedom


@frozen(kw_only=True)
class Stable:
    """‖x‖ has kept within the tolerance for some iterations."""

    iterations: int = tf.option(5, "For how many.", validator=validators.ge(1))

    def verdicts(self, iterates: Iterator[tf.Iterate]) -> Iterator[Bools]:
        sizes: deque[Floats] = deque(maxlen=self.iterations + 1)
        for now in iterates:
            sizes.append(np.linalg.norm(now.x, axis=0))
            is_steady = np.ptp(sizes, axis=0) <= max(now.tol, _ROUNDING) * sizes[-1]
            yield is_steady & (len(sizes) > self.iterations)


@frozen(kw_only=True)
class Periodogram:
    """The residuals' normalised cumulative periodogram has stopped nearing that of white noise.

    It needs no errors (Hansen, Kilmer and Kjeldsen 2006), but neighbouring rows must be alike, as
    the rays of a view are.
    """

    block: int | None = tf.option(
        None,
        "The rows of one view, whose periodograms are averaged. By default all rows are one signal.",
        validator=validators.optional(validators.ge(4)),
    )
    window: int = tf.option(
        2, "Stop once the distance passes those of so many iterations before.",
        validator=validators.ge(1),
    )  # fmt: skip

    def verdicts(self, iterates: Iterator[tf.Iterate]) -> Iterator[Bools | bool]:
        earlier: deque[Floats] = deque(maxlen=self.window)
        judged = -np.inf
        for now in iterates:
            if now.passes < judged + 0.99:  # a step of one row hardly changes the residuals
                yield False
                continue
            judged, distance = now.passes, self._distance(now.residuals)
            yield len(earlier) == self.window and distance > np.max(earlier, axis=0)
            earlier.append(distance)

    def _distance(self, residuals: Floats) -> Floats:
        """Return how far the periodogram lies from the straight line of white noise."""
        block = min(self.block or len(residuals), len(residuals))
        views = residuals[: len(residuals) // block * block].reshape(-1, block, residuals.shape[1])
        power = np.cumsum(np.abs(np.fft.rfft(views, axis=1)[:, 1:]) ** 2, axis=1)
        line = np.arange(1, power.shape[1] + 1)[:, None] / max(power.shape[1], 1)
        gaps = power / np.maximum(power[:, -1:], 1e-300) - line
        distance: Floats = np.linalg.norm(gaps, axis=1).mean(axis=0)
        return distance
