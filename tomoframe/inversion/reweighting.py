"""Minimise a norm that is not quadratic, by solving again and again about the last model."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from attrs import evolve, frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.stopping import AT_THE_LIMIT, CONVERGED, DIRECT, Iterated, Observer
from tomoframe.inversion.system import System

# Solves a quadratic system from a start, within so many iterations, to some share of its gradient.
_Solve: TypeAlias = Callable[[System, Floats, Floats | None, int, Observer | None, float], Iterated]

_FORCING = 0.1  # each solve need only lower its gradient to this share
_LONGER, _SHORTER = (1.5, 2.0, 3.0, 5.0), [2.0**-halvings for halvings in range(1, 8)]


@frozen
class Reweighting:
    """At `most` so many solves, until one gains less than the share `tol` of the penalty.

    A rough solve may gain little only for being rough, so the last lower their gradient to `closely`.
    """

    most: int = 300
    tol: float = 1e-4
    closely: float = 1e-3

    def run(
        self,
        solve: _Solve,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None,
        max_iter: int,
        observer: Observer | None,
        may_overshoot: bool,
    ) -> Iterated:
        """Return the minimiser for one right-hand side. `max_iter` holds for all solves together."""
        rounds: list[Iterated] = []
        misfits: list[float] = []
        x, left, before, done, passes = start, None, math.inf, 0, 0.0
        forcing = _FORCING if self.most > 1 else 0.0

        def told(iteration: int, x: Floats, spent: float) -> bool:
            return observer is not None and observer(done + iteration, x, passes + spent)

        def objective(x: Floats, residuals: Floats) -> float:
            return float(np.sum(residuals**2)) + system.penalty.at(x[:, 0], weight)

        while True:
            there = system if x is None or not x.any() else system.about(x[:, 0])
            found = solve(there, data, x, max_iter - done, observer and told, forcing)
            rounds.append(evolve(found, passes=passes + found.passes))
            # The warm start and the line search take a pass each.
            done, passes = done + len(found.passes) - 1, passes + found.passes[-1] + 2
            new, residuals = found.x, system.residuals(data, found.x)
            after = objective(new, residuals)
            if x is not None and left is not None:  # the start may break a solver's bounds
                step, change = new - x, residuals - left
                for share in _SHORTER if after > before else _LONGER * may_overshoot:
                    trial = x + share * step, left + share * change
                    if (value := objective(*trial)) >= after:
                        break
                    (new, residuals), after = trial, value
            penalty = after - float(np.sum(residuals**2))
            is_settled = before - after <= self.tol * (penalty + after / 100)
            if is_settled and forcing > self.closely:
                is_settled, forcing = False, self.closely
            reason = found.reasons[0]
            if reason in (CONVERGED, DIRECT):
                is_spent = done >= max_iter or len(rounds) == self.most > 1
                reason = reason if is_settled or self.most == 1 else AT_THE_LIMIT * is_spent
            if reason:
                return evolve(_in_turn(rounds), reasons=[reason], misfits=tuple(misfits))
            misfits.append(math.sqrt(np.sum(residuals**2) / system.freedom))
            x, left, before = new, residuals, after


def _in_turn(rounds: Sequence[Iterated]) -> Iterated:
    """Return the last of some solves, with the history of them all."""

    def joined(parts: Sequence[Floats]) -> Floats:
        return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])

    return evolve(
        rounds[-1],
        residual_norms=joined([one.residual_norms for one in rounds]),
        gradient_norms=joined([one.gradient_norms for one in rounds]),
        passes=joined([one.passes for one in rounds]),
        numbers={},
    )
