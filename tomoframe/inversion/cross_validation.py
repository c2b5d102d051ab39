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
# A simpler model may give up at most this share of what the best gains over a featureless one.
_MOST_GIVEN_UP = 0.1
# Nor may it predict worse by more than this share. Few events make the standard error far larger.
_MOST_WORSE = 0.05
_MANY_UNKNOWNS = 3000  # which make a solve slow, however few the rows
_MEANING = (
    "Models were fitted with a fifth of the events held out (or of the rows, if events are few), "
    "and judged by how well they predict those. The chosen weight is the largest whose misfit is "
    "as good as the least (dashed), so it gives the simplest model that predicts as well as any."
)


def cross_validate(
    driver: Driver,
    system: System,
    data: Floats,
    events: Ints,
    rng: np.random.Generator,
    counts_in_full: bool = False,
    enough: int = _ENOUGH_ROWS,
) -> TradeOff:
    """Return the largest weight that predicts held-out rows about as well as any.

    Its misfit is within a standard error and 5 % of the least, and keeps nine tenths of the gain
    over a featureless model. If that gain may be chance, the model is featureless. Large residuals
    are capped, unless each row `counts_in_full`.
    """
    trials = _Trials(driver, system, data, events, rng, counts_in_full, _MOST_GIVEN_UP, enough)
    trials.descend()
    if trials.may_gain_more:
        trials.attempt(HIGHEST_RUNG)
    return _read_off(trials, "auto", trials.gains)


def one_standard_error(
    driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
) -> TradeOff:
    """Return the largest weight whose held-out misfit is within a standard error of the least."""
    trials = _Trials(driver, system, data, events, rng, False, None)
    trials.descend()
    return _read_off(trials, "one-se", True)


def _read_off(trials: "_Trials", method: str, has_structure: bool) -> TradeOff:
    """Return the weight at which the misfit rises through its level, or else the highest."""
    rung = trials.best if has_structure else HIGHEST_RUNG
    while rung < HIGHEST_RUNG:
        rung = max(rung for rung, misfit in trials.misfit.items() if misfit <= trials.level)
        if rung == HIGHEST_RUNG or rung + 1 in trials.misfit:
            break
        trials.attempt(rung + 1)
    here, above = trials.misfit[rung], trials.misfit.get(rung + 1)
    if above is None:
        warn("No model predicts held-out rows better than a featureless one, so that is returned.")
    between = 0.0 if above is None else (trials.level - here) / (above - here)
    sweep, level = trials.sweeps[0], math.sqrt(max(trials.level, here))
    scores = {sweep.weight(rung): math.sqrt(misfit) for rung, misfit in trials.misfit.items()}
    chosen = sweep.weight(rung + between)
    return sweep.trade_off(method, _MEANING, chosen, scores, "Held-out rms misfit", level)


def are_few(events: Ints) -> bool:
    """Whether single rows must be held out, and not whole events."""
    return len(np.unique(events)) < _FEWEST_EVENTS


def _held_out_together(events: Ints) -> Ints:
    """Return each row's group, counted from 0."""
    distinct = np.unique(events)
    return np.arange(len(events)) if are_few(distinct) else np.searchsorted(distinct, events)


class _Trials:
    """The mean squared misfit of held-out rows, and its standard error, by rung.

    The rows of an event share its errors, so events are held out whole: a row left among its
    neighbours would reward fitting those errors.
    """

    def __init__(
        self,
        driver: Driver,
        system: System,
        data: Floats,
        events: Ints,
        rng: np.random.Generator,
        counts_in_full: bool,
        most_given_up: float | None,
        enough: int = _ENOUGH_ROWS,
    ) -> None:
        self.system, self.data = system, data
        self.counts_in_full, self.most_given_up = counts_in_full, most_given_up
        self.group = spilled(_held_out_together(events))
        fold = (rng.permutation(self.group.max() + 1) % _FOLDS).astype(np.int8)[self.group]
        # A fold must leave rows to fit.
        held_out = [fold == i for i in range(_FOLDS) if 0 < np.sum(fold == i) < len(fold)]
        if not held_out:
            raise InputError(
                "One row is too few to choose a weight by. Give the weight as a number."
            )
        totals = itertools.accumulate((rows.sum() for rows in held_out), initial=0)
        self.held_out = [rows for rows, n in zip(held_out, totals, strict=False) if n < enough]
        self.sweeps = [
            WeightSweep(driver, system.with_row_scale(system.row_scale * ~rows), data)
            for rows in self.held_out
        ]
        is_wide = bool(most_given_up) and system.A.shape[1] > _MANY_UNKNOWNS
        self.closely = is_wide and self.sweeps[0].is_cheap
        for sweep in self.sweeps:
            sweep.is_cheap &= not is_wide
        self.floor = _NEGLIGIBLE * float(
            np.percentile((system.usual_scale[:, None] * data) ** 2, 90)
        )
        self.tested = np.any(self.held_out, axis=0)
        self.squares: dict[int, Floats] = {}
        self.misfit: dict[int, float] = {}
        self.error: dict[int, float] = {}
        self.cap = math.inf

    def descend(self) -> None:
        """Try ever smaller weights, until they predict no better."""
        for rung in range(FIRST_RUNG, LOWEST_RUNG - 1, -1):
            self.attempt(rung)
            if self._has_passed_the_least() or self.sweeps[0].exhausted:
                break

    def attempt(self, rung: int) -> None:
        squares, weight = np.zeros(len(self.data)), self.sweeps[0].weight(rung)
        for rows, sweep in zip(self.held_out, self.sweeps, strict=True):
            x, system = sweep.solve(weight, self.closely), self.system
            residuals = system.usual_scale[:, None] * (
                system.cleaned(self.data) - system.A.forward(x)
            )
            squares[rows] = np.mean(residuals[rows] ** 2, axis=1)
        self.squares[rung] = spilled(squares[self.tested])
        if not self.counts_in_full:
            typical = min(float(np.percentile(values, 90)) for values in self.squares.values())
            self.cap = max(_CAP * typical or math.inf, self.floor)
        for known in self.squares:
            self.misfit[known], self.error[known] = self._mean_and_error(self._capped(known))

    def _capped(self, rung: int) -> Floats:
        return np.minimum(self.squares[rung], self.cap)

    def _mean_and_error(self, values: Floats) -> tuple[float, float]:
        group = self.group[self.tested]
        sums = np.bincount(group, values)
        mean = float(sums.sum() / len(group))
        scatter = np.sqrt(np.sum((sums - mean * np.bincount(group)) ** 2))
        return mean, max(float(scatter / len(group)), self.floor)

    @property
    def best(self) -> int:
        return min(self.misfit, key=self.misfit.__getitem__)

    @property
    def _gain(self) -> float:
        return self.misfit[max(self.misfit)] - self.misfit[self.best]

    @property
    def gains(self) -> bool:
        """Whether the best rung beats the highest so far by more than the error of that gain."""
        gain, error = self._mean_and_error(self._capped(max(self.misfit)) - self._capped(self.best))
        return gain > error

    @property
    def may_gain_more(self) -> bool:
        """Whether the gain over a featureless model could change the choice."""
        most = min(self.error[self.best], _MOST_WORSE * self.misfit[self.best])
        return _MOST_GIVEN_UP * self._gain < most or not self.gains

    @property
    def allowance(self) -> float:
        """By how much a misfit may pass the least, and still be as good."""
        return self._allowed(self.error[self.best])

    def _allowed(self, error: float) -> float:
        if self.most_given_up is None:
            return error
        most = min(self.most_given_up * self._gain, _MOST_WORSE * self.misfit[self.best])
        return min(error, max(most, self.floor))

    @property
    def level(self) -> float:
        return self.misfit[self.best] + self.allowance

    def _has_passed_the_least(self) -> bool:
        """Whether the last two rungs gained next to nothing, at weights that let the data act."""
        last = min(self.misfit)
        if last >= 0:
            return False
        before = min(misfit for rung, misfit in self.misfit.items() if rung > last + 1)
        slack = self._allowed(self.error[last]) / 2
        return min(self.misfit[last], self.misfit[last + 1]) >= before - slack
