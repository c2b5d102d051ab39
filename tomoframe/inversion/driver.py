"""Run any solver: the stop rules, the history and the progress are all here."""

from collections import deque
from collections.abc import Callable
from typing import Literal

import numpy as np
from attrs import frozen, validators

from tomoframe import progress
from tomoframe.arrays import Bools, Floats
from tomoframe.errors import InputError, PluginError
from tomoframe.inversion.system import System
from tomoframe.linalg import Problem
from tomoframe.protocols.solver import Solver, State
from tomoframe.registry.factory import title
from tomoframe.registry.options import option

_ROUNDING = 4 * np.finfo(float).eps
_STABLE_ITERATIONS = 5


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


@frozen(kw_only=True, eq=False)
class Iterated:
    """What a solver reached, in shape (unknowns, k), and why each column stopped.

    `residual_norms` and `gradient_norms` have a row for the start and for each iteration.
    """

    x: Floats
    reasons: list[str]
    residual_norms: Floats
    gradient_norms: Floats


@frozen(eq=False)
class Driver:
    """A solver with its stop rules. `scale_columns` is chosen case by case if it is None."""

    solver: Solver
    stopping: Stopping
    scale_columns: bool | None = None

    def run(
        self,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None = None,
        callback: Callable[[int, Floats], None] | None = None,
    ) -> Iterated:
        scaled = self._scales(system, weight)
        any_order = self.solver.traits.needs == "products"
        problem = system.problem(data, weight, start, scaled, any_order)
        # The longest column is a lower bound on ‖G‖ that costs no further pass.
        longest = 1.0 if scaled else float(system.column_norms(weight).max(initial=0.0))
        size = problem.norm(system.row_scale[:, None] * data)
        watch = _Watch(problem, system, self.stopping, longest, size)
        states = self.solver.iterate(problem)
        with progress.task("Solving") as advance:
            for iteration in range(1, self.stopping.max_iter + 1):
                if watch.finished:
                    break
                state = next(states, None)
                if state is None:
                    watch.stop(watch.running, "direct")
                    break
                self._check(state, watch)
                watch.record(state)
                advance(1)
                if callback:
                    callback(iteration, problem.model(watch.y))
        watch.stop(watch.running, "max_iter")
        return Iterated(
            x=problem.model(watch.y),
            reasons=watch.reasons.tolist(),
            residual_norms=np.array(watch.residual_norms),
            gradient_norms=np.array(watch.gradient_norms),
        )

    def _scales(self, system: System, weight: float) -> bool:
        """Scaling alters the path, so by default it is for runs whose end does not depend on it."""
        if self.scale_columns and not self.solver.traits.scalable:
            raise InputError(f"The {title('solver', self.solver)} cannot take scale_columns.")
        if self.scale_columns is not None:
            return self.scale_columns
        to_the_end = self.stopping.tol > 0 and self.stopping.stop == "tolerance"
        return (
            self.solver.traits.scalable and to_the_end and weight > 0 and system.has_one_minimiser
        )

    def _check(self, state: State, watch: "_Watch") -> None:
        if np.shape(state.x) != watch.y.shape:
            fault = f"shape {np.shape(state.x)}, not {watch.y.shape}"
        elif not (np.isfinite(state.x).all() or np.isfinite(state.x[:, watch.running]).all()):
            fault = "NaN or infinity"
        else:
            return
        raise PluginError(f"The {title('solver', self.solver)} returned {fault}.")


class _Watch:
    """Follows the states of one run, and keeps each column as it was when it met a stop rule."""

    def __init__(
        self, problem: Problem, system: System, stopping: Stopping, norm: float, size: Floats
    ) -> None:
        self.problem, self.system, self.stopping, self.operator_norm = (
            problem,
            system,
            stopping,
            norm,
        )
        self.y = np.zeros((problem.shape[1], problem.rhs.shape[1]))
        self.running = np.ones(self.y.shape[1], dtype=bool)
        self.reasons = np.full(self.y.shape[1], "", dtype=object)
        self.residual_norms: list[Floats] = []
        self.gradient_norms: list[Floats] = []
        self.model_norms: deque[Floats] = deque(maxlen=_STABLE_ITERATIONS + 1)
        self.size = np.where(size > 0, size, problem.norm(problem.rhs))
        self.record(State(x=self.y))

    @property
    def finished(self) -> bool:
        if self.stopping.tol == 0 and self.stopping.stop == "tolerance":
            return False
        return not self.running.any()

    def stop(self, columns: Bools, reason: str) -> None:
        self.reasons[columns & self.running] = reason
        self.running = self.running & ~columns

    def record(self, state: State) -> None:
        residual, gradient = state.residual_norm, state.gradient_norm
        if residual is None or gradient is None:
            misfit = self.problem.rhs.copy()
            slope = self.problem.forward_adjoint(state.x, misfit, 1.0)
            residual, gradient = self.problem.norm(misfit), np.sqrt(np.sum(slope**2, axis=0))
        if not self.running.all():
            residual = np.where(self.running, residual, self.residual_norms[-1])
            gradient = np.where(self.running, gradient, self.gradient_norms[-1])
        self.y = state.x if self.running.all() else np.where(self.running, state.x, self.y)
        self.residual_norms.append(residual)
        self.gradient_norms.append(gradient)

        if self.stopping.stop == "discrepancy":
            penalty = self.system.penalty_norm(self.problem.model(self.y))
            misfit_squared = residual**2 - self.problem.weight * penalty**2
            self.stop(misfit_squared <= np.count_nonzero(self.system.row_scale), "discrepancy")
        # Past the level of rounding, further steps could only stray into the null space.
        tol = max(self.stopping.tol, _ROUNDING)
        met = (residual <= tol * self.size) | (gradient <= tol * self.operator_norm * residual)
        self.stop(met, "converged")
        if self.stopping.stop == "stable":
            self.model_norms.append(np.linalg.norm(self.problem.model(self.y), axis=0))
            if len(self.model_norms) > _STABLE_ITERATIONS:
                self.stop(np.ptp(self.model_norms, axis=0) <= tol * self.model_norms[-1], "stable")
