"""WeightRule: how strongly to regularize."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Bools, Floats, Ints


@frozen(kw_only=True, eq=False)
class TradeOff:
    """The curve from which a weight was chosen, by ascending weight.

    `misfit` is the rms of residual/σ, `penalty` is ‖D x‖, and `score` is what the rule `method`
    judges by. `level` is the score at which the weight was read off, for a rule that has one.
    `best` is the weight that predicts best, if the rule chose a more cautious one.
    """

    method: str = ""
    meaning: str
    chosen: float
    weights: list[float]
    misfit: list[float]
    penalty: list[float]
    score: list[float]
    score_name: str
    level: float | None = None
    best: float | None = None

    def for_errors_times(self, factor: float) -> "TradeOff":
        """Return the curve for errors that are all so many times larger. The scores stay."""
        return evolve(
            self,
            chosen=float(f"{self.chosen / factor**2:.4g}"),
            best=self.best and self.best / factor**2,
            weights=[weight / factor**2 for weight in self.weights],
            misfit=[misfit / factor for misfit in self.misfit],
        )


class WeightSweep(Protocol):
    """The run's problem, solved at any weight. Each solve is kept, and starts from its neighbour."""

    def weight(self, rung: float) -> float:
        """Return a weight in any units: data and penalty balance at 0, and two rungs are a decade."""

    def norms(self, weight: float, closely: bool = False) -> tuple[float, float]:
        """Return the rms of residual/σ, and ‖D x‖. Solving `closely` suits their derivatives."""

    def residual_freedom(self, weight: float) -> float:
        """Return N − tr H, for the H that maps data to predictions. Past 300 rows it is estimated."""

    def squares(self, weight: float) -> Floats:
        """Return (residual/σ)² of every row, those that are left out too."""

    def without(self, rows: Bools) -> "WeightSweep":
        """Return the sweep with some rows left out of its solves."""

    def trade_off(
        self,
        chosen: float,
        scores: Mapping[float, float],
        score_name: str,
        meaning: str,
        level: float | None = None,
        best: float | None = None,
    ) -> TradeOff:
        """Return a choice, with the curve through the weights that have `scores`."""

    @property
    def data(self) -> Floats:
        """d/σ, in the shape (rows, k)."""

    @property
    def freedom(self) -> int:
        """N, the number of independent data."""

    @property
    def groups(self) -> Ints:
        """A number from 0 for each row, shared by rows whose errors may be alike: those of an event."""

    @property
    def is_screened(self) -> bool:
        """Whether blunders have been sought, and left out."""

    @property
    def is_cheap(self) -> bool:
        """Whether a further solve costs next to nothing."""

    @property
    def exhausted(self) -> bool:
        """Whether a solve has run into the limit on iterations, as smaller weights would too."""


@runtime_checkable
class WeightRule(Protocol):
    """Chooses the weight of the regularizer.

    It may also have:

    - ``needs_errors = True``: a run refuses it unless the data's errors are known.
    - ``follows_the_solver = True``: the sweep uses the run's own solver, if that does not reach the
      plain minimiser.
    """

    def choose_weight(self, sweep: WeightSweep, rng: np.random.Generator) -> TradeOff:
        """Return ``sweep.trade_off(...)``, or raise InputError if no weight meets the rule."""
