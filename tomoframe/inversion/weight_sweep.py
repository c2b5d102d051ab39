"""Solutions on a sweep of weights, each started from its nearest neighbour."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from attrs import evolve

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.reweighting import Reweighting
from tomoframe.inversion.stopping import AT_THE_LIMIT, Stopping
from tomoframe.inversion.system import System
from tomoframe.inversion.traces import dense_residuals, trace_probes
from tomoframe.protocols.weight_rule import TradeOff
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled

_LOOSE_TOL = 1e-3
_LOOSE_REWEIGHTING = Reweighting(60, 1e-3, closely=1.0)
_MOST_ITERATIONS = 1000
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

    A sweep with rows left out knows the `whole` system, by which it measures them.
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

    @cached_property
    def _balance(self) -> float:
        return balance(self._system)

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
        rest = self._system.with_row_scale(self._system.row_scale * ~rows)
        return Sweep(
            self._driver, rest, self._data, self._events, self._rng, self.is_screened, self._whole
        )

    def solve(self, weight: float, closely: bool = False) -> Floats:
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
            nearest = min(self._solutions, key=lambda w: abs(math.log(w / weight)), default=None)
            start = None if nearest is None else self._solutions[nearest][1]
            most = _MOST_ITERATIONS * (5 if self.is_cheap or is_reweighted else 1)
            driver = evolve(driver, stopping=Stopping(tol=tol, max_iter=most))
            reached = driver.run(self._system, self._data, weight, start)
            self.exhausted |= AT_THE_LIMIT in reached.reasons and len(reached.passes) > most
            self._solutions[weight] = tol, reached.x
        return self._solutions[weight][1]

    def norms(self, weight: float, closely: bool = False) -> tuple[float, float]:
        x, system = self.solve(weight, closely), self._system
        misfit = np.sum(system.residuals(self._data, x) ** 2) / (self.freedom * x.shape[1])
        return math.sqrt(misfit), math.sqrt(sum(map(system.penalty.per_weight, x.T)))

    def squares(self, weight: float) -> Floats:
        whole = self._whole
        left = whole.cleaned(self._data) - whole.A.forward(self.solve(weight))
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
        system, data = probing._system, probing._data
        if (left := dense_residuals(system, data, weight)) is None:
            left = system.residuals(data, probing.solve(weight))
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
