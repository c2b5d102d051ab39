"""Choose the weight by how well the model predicts events that it has not seen."""

import itertools
import math

import numpy as np

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.system import System
from tomoframe.inversion.weight_sweep import (
    FIRST_RUNG,
    HIGHEST_RUNG,
    LOWEST_RUNG,
    TradeOff,
    WeightSweep,
)
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.spill import spilled

_FOLDS = 5
# Further folds are solved only until this many rows have been held out.
_ENOUGH_ROWS = 20_000
_FEWEST_EVENTS = 10
# A misfit below this share of the data's is as good as none: noise-free data never stop gaining.
_NEGLIGIBLE = 1e-5
# A squared residual counts for at most this many times the 90th percentile, which for Gaussian
# errors is 8σ. One blunder would otherwise make every weight look as good as any other.
_CAP = 25
_MEANING = (
    "Models were fitted with a fifth of the events held out (or of the rows, if events are few), "
    "and judged by how well they predict those. The chosen weight is the largest whose misfit is "
    "within one standard error of the least (dashed): it gives the simplest model that predicts as "
    "well as any."
)


def cross_validate(
    driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
) -> TradeOff:
    """Return the largest weight whose held-out misfit is within a standard error of the least.

    The rows of an event share its errors, so events are held out whole: a row left among its
    neighbours would reward fitting those errors.
    """
    trials = _Trials(driver, system, data, events, rng)
    for rung in range(FIRST_RUNG, LOWEST_RUNG - 1, -1):
        trials.attempt(rung)
        if trials.has_passed_the_least() or trials.sweeps[0].exhausted:
            break
    while max(trials.misfit) < HIGHEST_RUNG and trials.misfit[max(trials.misfit)] <= trials.level:
        trials.attempt(max(trials.misfit) + 1)
    sweep = trials.sweeps[0]
    rung = max(rung for rung, misfit in trials.misfit.items() if misfit <= trials.level)
    here, above = trials.misfit[rung], trials.misfit.get(rung + 1)
    if above is None:
        warn("No model predicts held-out rows better than a featureless one, so that is returned.")
    between = 0.0 if above is None else (trials.level - here) / (above - here)
    scores = {sweep.weight(rung): math.sqrt(misfit) for rung, misfit in trials.misfit.items()}
    chosen = sweep.weight(rung + between)
    return sweep.trade_off(
        "auto", _MEANING, chosen, scores, "Held-out rms misfit", math.sqrt(trials.level)
    )


def are_few(events: Ints) -> bool:
    """Whether single rows must be held out, and not whole events."""
    return len(np.unique(events)) < _FEWEST_EVENTS


def _held_out_together(events: Ints) -> Ints:
    """Return each row's group, counted from 0."""
    distinct = np.unique(events)
    return np.arange(len(events)) if are_few(distinct) else np.searchsorted(distinct, events)


class _Trials:
    """The mean squared misfit of held-out rows, and its standard error, by rung."""

    def __init__(
        self, driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
    ) -> None:
        self.system, self.data = system, data
        self.group = spilled(_held_out_together(events))
        fold = (rng.permutation(self.group.max() + 1) % _FOLDS).astype(np.int8)[self.group]
        # A fold must leave rows to fit.
        held_out = [fold == i for i in range(_FOLDS) if 0 < np.sum(fold == i) < len(fold)]
        if not held_out:
            raise InputError(
                "One row is too few to choose a weight by. Give the weight as a number."
            )
        totals = itertools.accumulate((rows.sum() for rows in held_out), initial=0)
        self.held_out = [
            rows for rows, n in zip(held_out, totals, strict=False) if n < _ENOUGH_ROWS
        ]
        self.sweeps = [
            WeightSweep(driver, system.with_row_scale(system.row_scale * ~rows), data)
            for rows in self.held_out
        ]
        self.floor = _NEGLIGIBLE * float(np.percentile((system.row_scale[:, None] * data) ** 2, 90))
        self.tested = np.any(self.held_out, axis=0)
        self.squares: dict[int, Floats] = {}
        self.misfit: dict[int, float] = {}
        self.error: dict[int, float] = {}

    def attempt(self, rung: int) -> None:
        squares, weight = np.zeros(len(self.data)), self.sweeps[0].weight(rung)
        for rows, sweep in zip(self.held_out, self.sweeps, strict=True):
            residuals = self.system.residuals(self.data, sweep.solve(weight))
            squares[rows] = np.mean(residuals[rows] ** 2, axis=1)
        self.squares[rung] = spilled(squares[self.tested])
        cap = _CAP * min(np.percentile(values, 90) for values in self.squares.values()) or np.inf
        group = self.group[self.tested]
        counts = np.bincount(group)
        for known, values in self.squares.items():
            sums = np.bincount(group, np.minimum(values, max(cap, self.floor)))
            self.misfit[known] = float(sums.sum() / len(group))
            scatter = np.sqrt(np.sum((sums - self.misfit[known] * counts) ** 2))
            self.error[known] = max(float(scatter / len(group)), self.floor)

    @property
    def level(self) -> float:
        best = min(self.misfit, key=self.misfit.__getitem__)
        return self.misfit[best] + self.error[best]

    def has_passed_the_least(self) -> bool:
        """Whether the last two rungs gained next to nothing, at weights that let the data act."""
        last = min(self.misfit)
        if last >= 0:
            return False
        before = min(misfit for rung, misfit in self.misfit.items() if rung > last + 1)
        return min(self.misfit[last], self.misfit[last + 1]) >= before - self.error[last] / 2
