"""Solutions on a sweep of weights, each started from its nearest neighbour."""

import math

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.stop_rules import Stopping
from tomoframe.inversion.system import System
from tomoframe.runtime.errors import InputError

# Rung n has the weight balance × 10^(n/2).
FIRST_RUNG, HIGHEST_RUNG, LOWEST_RUNG = 4, 16, -24
_LOOSE_TOL = 1e-3
_MOST_ITERATIONS = 1000
_SMALL = 2_000_000


@frozen(kw_only=True, eq=False)
class TradeOff:
    """The curve from which a weight was chosen, by ascending weight.

    `misfit` is the rms of residual/σ, `penalty` is ‖D x‖, and `score` is what `method` judges by.
    `level` is the score at which the weight was read off, for a method that has one.
    """

    method: str
    meaning: str
    chosen: float
    weights: list[float]
    misfit: list[float]
    penalty: list[float]
    score: list[float]
    score_name: str
    level: float | None = None

    @property
    def best_predicting(self) -> float:
        """The weight of the least held-out misfit, or the chosen one if no rows were held out."""
        is_held_out = self.method in ("auto", "one-se")
        return self.weights[self.score.index(min(self.score))] if is_held_out else self.chosen

    def for_errors_times(self, factor: float) -> "TradeOff":
        """Return the curve for errors that are all so many times larger. The scores stay."""
        return evolve(
            self,
            chosen=float(f"{self.chosen / factor**2:.4g}"),
            weights=[weight / factor**2 for weight in self.weights],
            misfit=[misfit / factor for misfit in self.misfit],
        )


def balance(system: System) -> float:
    """Return the weight at which A/σ and √weight D have equal Frobenius norms."""
    data, penalty = system.data_squares.sum(), system.penalty_squares.sum()
    if data == 0 or penalty == 0:
        raise InputError(
            "A weight cannot be chosen, because the matrix or the regularizer is all zero. "
            "Give the weight as a number."
        )
    return float(data / penalty)


class WeightSweep:
    """Solves one system at the weights asked for, only as closely as choosing among them needs."""

    def __init__(self, driver: Driver, system: System, data: Floats) -> None:
        self._driver, self.system, self.data = driver, system, data
        self._balance = balance(system)
        self._solutions: dict[float, tuple[float, Floats]] = {}  # the tolerance, and x
        self.is_cheap = driver.solver.traits.reuses_factors or system.A.size_of_pass <= _SMALL
        self.exhausted = False  # whether a solve has run into the limit on iterations

    def weight(self, rung: float) -> float:
        return self._balance * math.pow(10, rung / 2)

    def solve(self, weight: float, closely: bool = False) -> Floats:
        # A smaller weight acts through smaller singular values, which converge later.
        tol = _LOOSE_TOL * min(1.0, math.sqrt(weight / self._balance))
        tol /= 1000 if self.is_cheap else 30 if closely else 1
        if not self._driver.minimises:  # where it ends depends on where it starts and stops
            if weight not in self._solutions:
                self._solutions[weight] = 0, self._driver.run(self.system, self.data, weight).x
        elif weight not in self._solutions or self._solutions[weight][0] > tol:
            nearest = min(self._solutions, key=lambda w: abs(math.log(w / weight)), default=None)
            start = None if nearest is None else self._solutions[nearest][1]
            stopping = Stopping(tol=tol, max_iter=_MOST_ITERATIONS * (5 if self.is_cheap else 1))
            reached = evolve(self._driver, stopping=stopping).run(
                self.system, self.data, weight, start
            )
            self.exhausted |= "max_iter" in reached.reasons
            self._solutions[weight] = tol, reached.x
        return self._solutions[weight][1]

    def norms(self, weight: float, closely: bool = False) -> tuple[float, float]:
        """Return the rms of residual/σ over the rows in use, and ‖D x‖."""
        x = self.solve(weight, closely)
        rows = self.system.freedom * self.data.shape[1]
        misfit = math.sqrt(np.sum(self.system.residuals(self.data, x) ** 2) / rows)
        penalty = self.system.penalty_norm(x, self.system.penalty.follows.astype(float))
        return misfit, math.sqrt(np.sum(penalty**2))

    def trade_off(
        self,
        method: str,
        meaning: str,
        chosen: float,
        scores: dict[float, float],
        score_name: str,
        level: float | None = None,
    ) -> TradeOff:
        weights = sorted(scores)
        misfit, penalty = zip(*map(self.norms, weights), strict=True)
        return TradeOff(
            method=method,
            meaning=meaning,
            chosen=float(f"{chosen:.4g}"),
            weights=weights,
            misfit=list(misfit),
            penalty=list(penalty),
            score=[scores[weight] for weight in weights],
            score_name=score_name,
            level=level,
        )
