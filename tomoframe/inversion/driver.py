"""Run any solver: refuse what it cannot serve, step it, and keep its history."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Floats
from tomoframe.inversion.reweighting import Reweighting
from tomoframe.inversion.stopping import (
    AT_THE_LIMIT,
    BY_CALLBACK,
    DIRECT,
    DONE,
    Iterated,
    Observer,
    StopMonitor,
    Stopping,
)
from tomoframe.inversion.system import System
from tomoframe.linalg import Problem
from tomoframe.protocols.members import bound
from tomoframe.protocols.solver import Outline, Solver, State
from tomoframe.registry.factory import create, label_of, require_returned, title
from tomoframe.runtime import progress
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError, PluginError
from tomoframe.runtime.spill import release

DEFAULT_SOLVER = "lsqr"
# Dense factors of this order take several GB, and minutes.
LARGEST_DENSE = 11_000
_CHECKED_FOR_AGREEMENT = 3  # iterations


@frozen(eq=False)
class Driver:
    """A solver with its stop rules. `scale_columns` is chosen case by case if it is None.

    A solve that only serves some choice has a `least_gain`, as in `StopMonitor`.
    """

    solver: Solver
    stopping: Stopping
    scale_columns: bool | None = None
    reweighting: Reweighting = field(factory=Reweighting)
    least_gain: float = 0.0

    @classmethod
    def default(cls, stopping: Stopping, least_gain: float = 0.0) -> "Driver":
        """Return the default solver, which serves any system."""
        return cls(create("solver", DEFAULT_SOLVER), stopping, least_gain=least_gain)

    def fitted_to(self, system: System, reweighted: bool = False) -> Self:
        """Return the driver with its solver bound, or say why that solver cannot serve."""
        traits, A, D = self.solver.traits, system.A, system.penalty.D
        shape = A.shape[0] + D.shape[0], A.shape[1]
        refusal = None
        if system.ranks.size > 1 and (traits.sequential or not traits.distributable):
            refusal = "cannot be distributed over MPI ranks, so it must run without mpiexec"
        elif traits.needs == "rows" and not (A.has_rows and D.has_rows):
            refusal = (
                "needs the rows of the matrix, and this one offers only products or is too dense"
            )
        elif traits.needs == "dense" and min(shape) > LARGEST_DENSE:
            refusal = (
                f"would need about {32 * min(shape) ** 2 / 1e9:,.0f} GB for dense factors of a "
                f"{shape[0]:,} × {shape[1]:,} matrix, and takes up to {LARGEST_DENSE:,} unknowns"
            )
        elif D.shape[0] and not traits.regularized:
            refusal = "cannot take a regularizer, so the weight must be 0"
        elif self.scale_columns and not traits.scalable:
            refusal = "cannot take scale_columns"
        if refusal:
            name = title("solver", self.solver)
            raise InputError(f"The {name} {refusal}. The solver {DEFAULT_SOLVER!r} can serve.")
        weighted = reweighted or bool(np.ptp(system.row_scale) > 0)
        outline = Outline(
            shape=shape,
            weighted=weighted,
            penalty=system.penalty.form,
            n_terms=system.n_terms,
            stop=label_of("stop-rule", self.stopping.rules[0]),
            unknowns=getattr(A, "unknowns", ()),
            data=getattr(A, "data", None),
        )
        return evolve(self, solver=bound(self.solver, outline))

    @property
    def minimises(self) -> bool:
        """Whether its solver, given time, reaches the plain least-squares solution."""
        traits = self.solver.traits
        return traits.linear and traits.reaches in ("minimum-norm", "least-squares")

    @property
    def runs_to_the_minimiser(self) -> bool:
        """Whether the model depends on the problem alone, and not on the path to it."""
        to_the_end = self.stopping.is_by_tolerance and self.stopping.tol > 0
        return to_the_end and self.solver.traits.reaches in ("minimum-norm", "least-squares")

    def problem(
        self,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None = None,
        in_order: bool = False,
        noise: Floats | None = None,
    ) -> Problem:
        """Return the problem as the solver is handed it, or with its rows as in the data."""
        traits = self.solver.traits
        problem = system.problem(data, weight, start, not (in_order or traits.sequential), noise)
        if self._scales(system):
            return system.scaled(problem, traits.conditionable)
        if not self._scales_kinds(system):
            return problem
        units = system.largest_of_kind(system.column_norms(weight))
        return evolve(problem, column_scale=1 / units, cache={})

    def run(
        self,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None = None,
        observer: Observer | None = None,
    ) -> Iterated:
        """Return what the solver reaches. A norm that is not quadratic takes it several solves."""
        if system.penalty.is_quadratic:
            return self.solve(system, data, weight, start, observer)

        def solve(
            there: System,
            d: Floats,
            x: Floats | None,
            most: int,
            told: Observer | None,
            forcing: float,
        ) -> Iterated:
            driver = evolve(self, stopping=evolve(self.stopping, max_iter=most))
            return driver.solve(there, d, weight, x, told, forcing=forcing)

        limits = self.stopping.max_iter, observer, self.minimises
        with progress.task("Reweighting"):
            found = [
                self.reweighting.run(solve, system, column[:, None], weight, start, *limits)
                for column in data.T
            ]
        reasons = [one.reasons[0] for one in found]
        return evolve(found[0], x=np.hstack([one.x for one in found]), reasons=reasons)

    def solve(
        self,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None = None,
        observer: Observer | None = None,
        *,
        forcing: float = 0.0,
        noise: Floats | None = None,
    ) -> Iterated:
        """Step the solver on the system as it stands, until a rule stops it."""
        problem = self.problem(system, data, weight, start, noise=noise)
        scaled = self._scales(system) or self._scales_kinds(system)
        # The longest column is a lower bound on ‖G‖ that costs no further pass.
        longest = 1.0 if scaled else float(system.column_norms(weight).max(initial=0.0))
        monitor = StopMonitor(
            problem, system, data, self.stopping, longest, forcing, self.least_gain
        )
        release()
        states = self.solver.iterate(problem)
        with progress.task("Solving") as advance:
            for iteration in range(1, self.stopping.max_iter + 1):
                state = next(states, None)
                if state is None:
                    monitor.stop(monitor.running, DIRECT)
                    break
                self._check(state, monitor)
                if iteration <= _CHECKED_FOR_AGREEMENT:
                    self._check_agreement(state, system.ranks)
                monitor.record(state)
                advance(1)
                ends = observer and observer(
                    iteration, problem.model(monitor.y), monitor.passes[-1]
                )
                if ends or state.done:
                    monitor.stop(monitor.running, BY_CALLBACK if ends else DONE)
                if ends or state.done or monitor.finished:
                    break
        monitor.stop(monitor.running, AT_THE_LIMIT)
        return monitor.outcome()

    def _scales(self, system: System) -> bool:
        """Return whether the columns are scaled to norm 1.

        Scaling alters the path, so by default it is for runs whose end does not depend on it.
        """
        if self.scale_columns is not None:
            return self.scale_columns
        to_the_end = self.stopping.tol > 0 and self.stopping.is_by_tolerance
        return self.solver.traits.scalable and to_the_end and system.has_one_minimiser

    def _scales_kinds(self, system: System) -> bool:
        """Return whether each kind's columns get one factor, lest its units hide it from the solver."""
        return system.kinds is not None and self.solver.traits.scalable

    def _check(self, state: State, monitor: StopMonitor) -> None:
        require_returned("solver", self.solver, state, State)
        if np.shape(state.x) != monitor.y.shape:
            fault = f"shape {np.shape(state.x)}, not {monitor.y.shape}"
        elif not (np.isfinite(state.x).all() or np.isfinite(state.x[:, monitor.running]).all()):
            fault = "NaN or infinity"
        else:
            return
        raise PluginError(f"The {title('solver', self.solver)} returned {fault}.")

    def _check_agreement(self, state: State, ranks: Communicator) -> None:
        """Raise PluginError if a solver's state differs between MPI ranks.

        Ranks that part ways would give a wrong model, or wait for one another for ever.
        """
        if ranks.size == 1:
            return
        own = [
            np.sum(np.abs(0 if part is None else part)) for part in (state.x, state.residual_norm)
        ]
        if not np.allclose(
            ranks.gather(own), ranks.sum(np.array(own, float)) / ranks.size, 1e-9, 0, True
        ):
            raise PluginError(
                f"The {title('solver', self.solver)} differs between MPI ranks. It must sum over "
                "rows with problem.dot and problem.norm, or declare distributable=False."
            )
