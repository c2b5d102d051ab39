"""Solutions on a sweep of weights, each started from its nearest neighbour."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from attrs import evolve

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.inversion.dense import DenseFactors
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.reweighting import Reweighting
from tomoframe.inversion.stopping import AT_THE_LIMIT, Stopping
from tomoframe.inversion.system import System
from tomoframe.inversion.traces import trace_probes
from tomoframe.protocols.weight_rule import TradeOff
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled

_LOOSE_TOL = 1e-3
_LOOSE_REWEIGHTING = Reweighting(60, 1e-3, closely=1.0)
_MOST_ITERATIONS = 1000
# Of a solve whose predictions are judged, whose own scatter is far larger; and of a cheap one.
_LEAST_GAIN, _LEAST_CHEAP_GAIN = 1e-3, 1e-5
# Multiplications for dense factors: about a second's worth, and for each fold what iterating takes.
_DENSE_WORK, _DENSE_WORK_OF_A_FOLD = 4e9, 3e8
_ONWARD = 0.8  # how much of the change over one step of the weight recurs in the next
_FAR = 1000.0  # times the highest weight so far, where only the flat models are left
_SMALL = 2_000_000
_MANY_UNKNOWNS = 3000  # which make a solve slow, however few the rows
_FEWEST_EVENTS = 10


def balance(system: System) -> float:
    """Return the weight at which A/σ and √weight D have equal Frobenius norms."""
    data, penalty = system.data_squares.sum(), system.penalty_squares.sum()
    if data == 0 or penalty == 0:
        raise InputError(
            "A weight cannot be chosen, because the matrix or the regularizer is all zero. "
            "Give the weight as a number."
        )
    return float(data / penalty)


def are_few(events: Ints) -> bool:
    """Whether single rows must be held out, and not whole events."""
    return len(np.unique(events)) < _FEWEST_EVENTS


class Sweep:
    """A `tomoframe.WeightSweep`, which solves only as closely as choosing a weight needs.

    A sweep with rows left out knows the `whole` system, by which it measures them. It solves with
    the rough matrix, if there is one.
    """

    def __init__(
        self,
        driver: Driver,
        system: System,
        data: Floats,
        events: Ints,
        rng: np.random.Generator,
        is_screened: bool = False,
        whole: System | None = None,
    ) -> None:
        self._driver, self._system, self._data = driver, system, data
        self._events, self._rng, self._whole = events, rng, whole or system
        self._solutions: dict[float, tuple[float, Floats]] = {}  # the tolerance, and x
        self.is_screened, self.exhausted = is_screened, False
        is_small = driver.solver.traits.reuses_factors or system.A.size_of_pass <= _SMALL
        is_slow = whole is not None and system.A.shape[1] > _MANY_UNKNOWNS  # there are several
        self.is_cheap = is_small and not is_slow and system.penalty.is_quadratic
        self._always_closely = is_small
        self._dense_work = _DENSE_WORK if whole is None else _DENSE_WORK_OF_A_FOLD

    @cached_property
    def _balance(self) -> float:
        return balance(self._system)

    @property
    def _factors(self) -> DenseFactors | None:
        system, driver = self._system, self._driver
        if not (driver.minimises and system.penalty.is_quadratic):
            return None
        if driver.solver.traits.reuses_factors:
            return None
        if DenseFactors not in system.cache:  # which the sweep of the probes shares
            system.cache[DenseFactors] = DenseFactors.of(system, self._balance, self._dense_work)
        factors: DenseFactors | None = system.cache[DenseFactors]
        return factors

    @property
    def data(self) -> Floats:
        return self._whole.usual_scale[:, None] * self._data

    @property
    def freedom(self) -> int:
        return self._system.freedom

    @cached_property
    def groups(self) -> Ints:
        distinct, count = np.unique(self._events), len(self._events)
        return spilled(
            np.arange(count) if are_few(distinct) else np.searchsorted(distinct, self._events)
        )

    def weight(self, rung: float) -> float:
        return self._balance * math.pow(10, rung / 2)

    def without(self, rows: Bools) -> "Sweep":
        rest = self._system.with_row_scale(self._system.row_scale * ~rows).rough()
        return Sweep(
            self._driver, rest, self._data, self._events, self._rng, self.is_screened, self._whole
        )

    def solve(self, weight: float, closely: bool = False, least_gain: float = 0.0) -> Floats:
        if self._factors:
            return self._factors.solve(self._system, self._data, weight)
        # A smaller weight acts through smaller singular values, which converge later.
        tol = _LOOSE_TOL * min(1.0, math.sqrt(weight / self._balance))
        is_reweighted = not self._system.penalty.is_quadratic
        closely = closely or self._always_closely or is_reweighted
        tol /= 1000 if self.is_cheap else 30 if closely else 1
        driver = evolve(self._driver, reweighting=_LOOSE_REWEIGHTING)
        if not driver.minimises:  # where it ends depends on where it starts and stops
            if weight not in self._solutions:
                self._solutions[weight] = 0, driver.run(self._system, self._data, weight).x
        elif weight not in self._solutions or self._solutions[weight][0] > tol:
            most = _MOST_ITERATIONS * (5 if self.is_cheap or is_reweighted else 1)
            stopping, gain = Stopping(tol=tol, max_iter=most), least_gain * (not is_reweighted)
            driver = evolve(driver, stopping=stopping, least_gain=gain)
            start = self._start_for(weight)
            reached = driver.run(self._system, self._corrected(start), weight, start)
            self.exhausted |= AT_THE_LIMIT in reached.reasons and len(reached.passes) > most
            self._solutions[weight] = tol, reached.x
        return self._solutions[weight][1]

    def _corrected(self, start: Floats | None) -> Floats:
        """Return the data less what a rough matrix misses of a start, so only the step is rough."""
        whole = self._whole.A
        if start is None or self._whole is self._system or whole.rough() is whole:
            return self._data
        return self._data - (whole.forward(start) - whole.rough().forward(start))

    def _start_for(self, weight: float) -> Floats | None:
        """Return the nearest solution, carried on along the line through it and the next."""
        known = sorted(self._solutions, key=lambda w: abs(math.log(w / weight)))
        if not known:
            return None
        x, penalty = self._solutions[known[0]][1], self._system.penalty
        if not penalty.is_quadratic:
            return x
        if weight > _FAR * max(known):
            return self._flattened(x)
        if len(known) == 1:
            return x
        steps = math.log(weight / known[0]) / math.log(known[0] / known[1])
        return x + min(steps, _ONWARD) * (x - self._solutions[known[1]][1])

    def _flattened(self, x: Floats) -> Floats:
        """Return the best model that the penalty leaves free, with the station terms of x."""
        system, flat = self._system, self._system.penalty.null_space
        if flat is None or system.penalty.target.any():
            return x
        terms = x * (np.arange(len(x)) >= len(x) - system.n_terms)[:, None]
        if not flat.size:
            return terms
        seen = system.row_scale[:, None] * system.A.forward(np.ascontiguousarray(flat))
        return terms + flat @ np.linalg.lstsq(seen, system.residuals(self._data, terms))[0]

    def _residuals(self, x: Floats) -> Floats:
        if self._factors:
            return self._factors.residuals(self._system, self._data, x)
        return self._system.residuals(self._data, x)

    def norms(self, weight: float, closely: bool = False) -> tuple[float, float]:
        x = self.solve(weight, closely)
        misfit = np.sum(self._residuals(x) ** 2) / (self.freedom * x.shape[1])
        return math.sqrt(misfit), math.sqrt(sum(map(self._system.penalty.per_weight, x.T)))

    def squares(self, weight: float) -> Floats:
        gain = _LEAST_CHEAP_GAIN if self.is_cheap else _LEAST_GAIN
        whole, x = self._whole, self.solve(weight, least_gain=gain)
        left = whole.cleaned(self._data) - whole.A.forward(x)
        squares: Floats = np.mean((whole.usual_scale[:, None] * left) ** 2, axis=1)
        return squares

    @cached_property
    def _probing(self) -> tuple[Floats, "Sweep"]:
        probes, data = trace_probes(self._system, self._rng)
        return probes, Sweep(self._driver, self._system.linear, data, self._events, self._rng)

    def residual_freedom(self, weight: float) -> float:
        probes, probing = self._probing
        if not self._system.penalty.is_quadratic:
            probing._system = self._system.about(self.solve(weight)[:, 0]).linear
        left = probing._residuals(probing.solve(weight))
        self.exhausted |= probing.exhausted
        return float(np.sum(probes * left))

    def trade_off(
        self,
        chosen: float,
        scores: Mapping[float, float],
        score_name: str,
        meaning: str,
        level: float | None = None,
        best: float | None = None,
    ) -> TradeOff:
        weights = sorted(scores)
        misfit, penalty = zip(*map(self.norms, weights), strict=True)
        return TradeOff(
            meaning=meaning,
            chosen=float(f"{chosen:.4g}"),
            weights=weights,
            misfit=list(misfit),
            penalty=list(penalty),
            score=[float(scores[weight]) for weight in weights],
            score_name=score_name,
            level=level,
            best=best,
        )
