"""The stop rules, and the monitor that applies them to a run."""

from collections import deque
from typing import Literal

import numpy as np
from attrs import frozen, validators

from tomoframe.arrays import Bools, Floats
from tomoframe.inversion.system import System
from tomoframe.linalg import Problem
from tomoframe.linalg.columns import column_dots
from tomoframe.protocols.options import option
from tomoframe.protocols.solver import State

# Past this level, further steps follow rounding errors, and may stray into the null space.
_ROUNDING = 1e-14
_STABLE_ITERATIONS = 5
# Norms that a solver does not give cost a pass, so after this many iterations only one in so
# many is measured.
_MEASURE_EVERY = 10


@frozen(kw_only=True)
class Stopping:
    """When a solver is stopped. Each right-hand side stops by itself."""

    tol: float = option(
        1e-8,
        "Stop when ‖r‖ ≤ tol ‖d‖ or ‖Gᵀr‖ ≤ tol ‖G‖ ‖r‖. With 0, run to max_iter.",
        validator=[validators.ge(0), validators.lt(1)],
    )
    max_iter: int = option(5000, "The most iterations.", validator=validators.ge(1))
    stop: Literal["tolerance", "discrepancy", "stable"] = option(
        "tolerance",
        'A further rule: "discrepancy" stops once the data are fitted to their errors, and '
        '"stable" once ‖x‖ has kept within tol for five iterations.',
    )


class StopMonitor:
    """Follows the states of one run, and keeps each column as it was when it met a stop rule.

    `norm` is a lower bound on ‖G‖, and `size` is ‖d/σ‖.
    """

    def __init__(
        self, problem: Problem, system: System, stopping: Stopping, norm: float, size: Floats
    ) -> None:
        self.problem, self.system, self.stopping, self.norm = problem, system, stopping, norm
        self.y = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        self.running = np.ones(self.y.shape[1], dtype=bool)
        self.reasons = np.full(self.y.shape[1], "", dtype=object)
        residual, gradient = problem.norm(problem.rhs), _length(problem.adjoint(problem.rhs))
        self.latest = residual, gradient
        self.history = [self.latest]
        self.model_norms: deque[Floats] = deque(maxlen=_STABLE_ITERATIONS + 1)
        self.size = np.where(size > 0, size, residual)

    @property
    def finished(self) -> bool:
        if self.stopping.tol == 0 and self.stopping.stop == "tolerance":
            return False
        return not self.running.any()

    def stop(self, columns: Bools, reason: str) -> None:
        self.reasons[columns & self.running] = reason
        self.running = self.running & ~columns

    def record(self, state: State) -> None:
        self.y = state.x if self.running.all() else np.where(self.running, state.x, self.y)
        tol = max(self.stopping.tol, _ROUNDING)
        if norms := self._norms(state):
            residual, gradient = (
                np.where(self.running, new, old)
                for new, old in zip(norms, self.latest, strict=True)
            )
            self.latest = residual, gradient
            self.history.append(self.latest)
            if self.stopping.stop == "discrepancy":
                self.stop(self._fits(residual), "discrepancy")
            met = (residual <= tol * self.size) | (gradient <= tol * self.norm * residual)
            self.stop(met, "converged")
        else:
            unknown = np.full(len(self.running), np.nan)
            self.history.append((unknown, unknown))
        if self.stopping.stop == "stable":
            self.model_norms.append(_length(self.problem.model(self.y)))
            if len(self.model_norms) > _STABLE_ITERATIONS:
                self.stop(np.ptp(self.model_norms, axis=0) <= tol * self.model_norms[-1], "stable")

    def _norms(self, state: State) -> tuple[Floats, Floats] | None:
        if state.residual_norm is not None and state.gradient_norm is not None:
            return state.residual_norm, state.gradient_norm
        iteration = len(self.history)
        due = iteration < _MEASURE_EVERY or iteration % _MEASURE_EVERY == 0
        if not (due or iteration == self.stopping.max_iter or self.stopping.stop == "discrepancy"):
            return None
        misfit = self.problem.rhs.copy()
        slope = self.problem.forward_adjoint(self.y, misfit, 1.0)
        return self.problem.norm(misfit), _length(slope)

    def _fits(self, residual: Floats) -> Bools:
        penalty = self.system.penalty_norm(self.problem.model(self.y), self.problem.penalty_scale)
        fits: Bools = residual**2 - penalty**2 <= self.system.freedom
        return fits


def _length(models: Floats) -> Floats:
    return np.sqrt(column_dots(models, models))
