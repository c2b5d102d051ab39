"""Choose the weight by how well the model predicts events that it has not seen."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen, validators

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe_rules.rungs import FIRST_RUNG, HIGHEST_RUNG, LOWEST_RUNG

_FOLDS = 5
_ENOUGH_ROWS = 20_000
_MOST_ROWS = 1_000_000  # of a longer table, an even share tells as much in less memory
_MOST_LISTED = 200
# A misfit below this share of the data's is as good as none: noise-free data never stop gaining.
_NEGLIGIBLE = 1e-5
# A squared residual counts for at most this many times the 90th percentile, which for Gaussian
# errors is 8σ. One blunder would otherwise make every weight look as good as any other.
_CAP = 25
# A simpler model may give up at most this share of what the best gains over a featureless one.
_MOST_GIVEN_UP = 0.1
# Nor may it predict worse by more than this share. Few events make the standard error far larger.
_MOST_WORSE = 0.05
_SCORE = "Held-out rms misfit"
_MEANING = (
    "Models were fitted with a fifth of the events held out (or of the rows, if events are few), "
    "and judged by how well they predict those. The chosen weight is the largest whose misfit is "
    "as good as the least (dashed), so it gives the simplest model that predicts as well as any."
)


@frozen(kw_only=True)
class Auto:
    """The largest weight that predicts held-out events about as well as any.

    Its misfit is within a standard error and 5 % of the least, and keeps nine tenths of the gain
    over a featureless model. If that gain may be chance, the model is featureless.
    """

    among: Sequence[float] = tf.option((), "The only weights to try. A list as `weight` sets this.")
    rows: int = tf.option(
        _ENOUGH_ROWS,
        "Further fifths are held out until so many rows have been.",
        validator=validators.ge(1),
    )
    caution: float = tf.option(
        1.0,
        "0 takes the weight that predicts best, 1 the largest that is as good, and 2 as far again.",
        validator=[validators.ge(0), validators.le(2)],
    )

    def __attrs_post_init__(self) -> None:
        if len(self.among) > _MOST_LISTED or not all(0 < w < math.inf for w in self.among):
            raise tf.InputError(f"a list may hold up to {_MOST_LISTED} weights, all above 0.")

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        weights = sorted(set(self.among))
        trials = _Trials(sweep, rng, sweep.is_screened, _MOST_GIVEN_UP, self.rows, weights)
        if weights:
            for rung in reversed(range(len(weights))):
                trials.attempt(rung)
            chosen, level = weights[trials.highest_as_good], math.sqrt(trials.level)
            return evolve(
                sweep.trade_off(chosen, trials.scores, _SCORE, _MEANING, level), chosen=chosen
            )
        trials.descend()
        if trials.may_gain_more:
            trials.attempt(HIGHEST_RUNG)
        return _read_off(trials, trials.gains, self.caution)


@frozen(kw_only=True)
class OneStandardError:
    """The largest weight whose held-out misfit is within a standard error of the least."""

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        trials = _Trials(sweep, rng, False, None, _ENOUGH_ROWS)
        trials.descend()
        return _read_off(trials, True)


def _read_off(trials: "_Trials", has_structure: bool, caution: float = 1.0) -> tf.TradeOff:
    """Return the weight at which the misfit rises through its level, or else the highest."""
    rung = trials.best if has_structure else HIGHEST_RUNG
    while rung < HIGHEST_RUNG:
        rung = trials.highest_as_good
        if rung == HIGHEST_RUNG or rung + 1 in trials.misfit:
            break
        trials.attempt(rung + 1)
    here, above = trials.misfit[rung], trials.misfit.get(rung + 1)
    if above is None:
        tf.warn(
            "No model predicts held-out rows better than a featureless one, so that is returned."
        )
    between = 0.0 if above is None else (trials.level - here) / (above - here)
    sweep, level = trials.sweeps[0], math.sqrt(max(trials.level, here))
    chosen, best = sweep.weight(rung + between), sweep.weight(trials.best)
    if above is not None:
        chosen *= (best / chosen) ** (1 - caution)
    return sweep.trade_off(chosen, trials.scores, _SCORE, _MEANING, level, best)


class _Trials:
    """The mean squared misfit of held-out rows, and its standard error, by rung.

    The rows of an event share its errors, so events are held out whole: a row left among its
    neighbours would reward fitting those errors. Large residuals are capped, unless each row
    `counts_in_full`. If `weights` are listed, a rung is a place among them.
    """

    def __init__(
        self,
        sweep: tf.WeightSweep,
        rng: np.random.Generator,
        counts_in_full: bool,
        most_given_up: float | None,
        enough: int,
        weights: Sequence[float] = (),
    ) -> None:
        self.counts_in_full, self.most_given_up = counts_in_full, most_given_up
        fold = (rng.permutation(sweep.groups.max() + 1) % _FOLDS).astype(np.int8)[sweep.groups]
        # A fold must leave rows to fit.
        held_out = [fold == i for i in range(_FOLDS) if 0 < np.sum(fold == i) < len(fold)]
        if not held_out:
            raise tf.InputError(
                "One row is too few to choose a weight by. Give the weight as a number."
            )
        totals = itertools.accumulate((rows.sum() for rows in held_out), initial=0)
        self.held_out = [rows for rows, n in zip(held_out, totals, strict=False) if n < enough]
        self.stride = len(fold) // _MOST_ROWS + 1
        self.floor = _NEGLIGIBLE * float(np.percentile(sweep.data**2, 90))
        self.sweeps, self.weights = [sweep.without(rows) for rows in self.held_out], weights
        self.group = np.concatenate([sweep.groups[rows][:: self.stride] for rows in self.held_out])
        self.squares: dict[int, Floats] = {}
        self.misfit: dict[int, float] = {}
        self.error: dict[int, float] = {}
        self.fitted: dict[int, float] = defaultdict(float)  # the misfit of the other rows
        self.cap = math.inf

    def weight(self, rung: int) -> float:
        return self.weights[rung] if self.weights else self.sweeps[0].weight(rung)

    def descend(self) -> None:
        """Try ever smaller weights, until they predict no better."""
        # Many rows seldom want the highest weights, which are tried later if they do.
        first = FIRST_RUNG - 2 * (self.sweeps[0].freedom > _ENOUGH_ROWS)
        self.attempt(first)
        if self._overfits(first):  # as with far more unknowns than rows; upwards is cheaper
            self.attempt(first + 1)
        for rung in range(first - 1, LOWEST_RUNG - 1, -1):
            if self._has_passed_the_least() or self.sweeps[0].exhausted:
                break
            self.attempt(rung)
        while (top := max(self.misfit)) < FIRST_RUNG and self.misfit[top] <= self._widest_level:
            self.attempt(top + 1)

    def attempt(self, rung: int) -> None:
        unseen = []
        for rows, sweep in zip(self.held_out, self.sweeps, strict=True):
            squares = sweep.squares(self.weight(rung))
            unseen.append(squares[rows][:: self.stride])
            self.fitted[rung] += float(np.mean(squares, where=~rows)) / len(self.sweeps)
        self.squares[rung] = np.concatenate(unseen)
        if not self.counts_in_full:
            typical = min(float(np.percentile(values, 90)) for values in self.squares.values())
            self.cap = max(_CAP * typical or math.inf, self.floor)
        for known in self.squares:
            self.misfit[known], self.error[known] = self._mean_and_error(self._capped(known))

    def _capped(self, rung: int) -> Floats:
        return np.minimum(self.squares[rung], self.cap)

    def _mean_and_error(self, values: Floats) -> tuple[float, float]:
        sums = np.bincount(self.group, values)
        mean = float(sums.sum() / len(values))
        scatter = np.sqrt(np.sum((sums - mean * np.bincount(self.group)) ** 2))
        return mean, max(float(scatter / len(values)), self.floor)

    @property
    def scores(self) -> dict[float, float]:
        return {self.weight(rung): math.sqrt(misfit) for rung, misfit in self.misfit.items()}

    @property
    def highest_as_good(self) -> int:
        return max(rung for rung, misfit in self.misfit.items() if misfit <= self.level)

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

    @property
    def _widest_level(self) -> float:
        return self.misfit[self.best] + self.error[self.best]

    def _overfits(self, rung: int) -> bool:
        return self.fitted[rung] < self.misfit[rung] / 4

    def _has_passed_the_least(self) -> bool:
        """Whether the last rung lost, or two gained next to nothing, once the data could act."""
        last = min(self.misfit)
        loss, error = self._mean_and_error(self._capped(last) - self._capped(self.best))
        if (loss > 0 and self._overfits(last)) or (loss > 2 * error and last < 0):
            return True
        if last >= 0:
            return False
        before = min(misfit for rung, misfit in self.misfit.items() if rung > last + 1)
        slack = self._allowed(self.error[last]) / 2
        return min(self.misfit[last], self.misfit[last + 1]) >= before - slack
