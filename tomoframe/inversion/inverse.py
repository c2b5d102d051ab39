"""The finished inversion, as estimators see it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve, frozen
from scipy import linalg

from tomoframe.arrays import Floats, Ints
from tomoframe.bases import grid_of
from tomoframe.inversion.driver import DEFAULT_SOLVER, LARGEST_DENSE, Driver
from tomoframe.inversion.linear import Fit
from tomoframe.inversion.location.event_terms import Projected
from tomoframe.inversion.regularization import combine
from tomoframe.inversion.stopping import (
    AT_THE_LIMIT,
    CONVERGED,
    DEFAULT_STOP,
    DIRECT,
    Iterated,
    Stopping,
)
from tomoframe.inversion.system import System
from tomoframe.inversion.traces import trace_probes
from tomoframe.linalg import Operator, Problem
from tomoframe.linalg.simd import WIDTH
from tomoframe.protocols.estimator import Estimate, Inverse, ResolutionEstimator
from tomoframe.protocols.model import Unknowns
from tomoframe.registry.factory import require_returned, title
from tomoframe.runtime.errors import InputError, PluginError, warn

# A looser tolerance is a way of stopping early, and dense factors would give another model.
_TIGHT = 1e-4
_WELL_CONDITIONED = 1e-10
_SMALL_CHANGE = 0.02  # of the data


@frozen(kw_only=True, eq=False)
class FrozenInverse:
    """The last solve of a run, as a `tomoframe.Inverse`."""

    unknowns: Sequence[Unknowns]
    A: Operator
    data: Floats
    residuals: Floats
    events: Ints
    _given_sigma: Floats | None
    _fit: Fit
    _cholesky: Any = None  # of the normal equations of `_problem`

    @property
    def x(self) -> Floats:
        return self._fit.solution.x

    @property
    def has_sigma(self) -> bool:
        return self._given_sigma is not None

    @cached_property
    def sigma(self) -> Floats:
        """Without errors, σ² = ‖r‖²/(N − tr H): the model has taken up tr H of the N rows."""
        if self._given_sigma is not None:
            return self._given_sigma
        probes, data = trace_probes(self._linear, np.random.default_rng(0))
        freedom = np.sum(probes * self._linear.residuals(data, self._solved(data)))
        if freedom < 0.01:
            raise InputError(
                "The model can fit any data, so the residuals say nothing of their errors. Give "
                "those in the table, or set data.sigma."
            )
        sigma = math.sqrt(np.sum((self._linear.row_scale * self.residuals) ** 2) / freedom)
        warn(
            f"The data give no errors, so estimators take σ = {sigma:.3g} from the residuals.",
            notice=True,
        )
        return np.full(len(self.data), sigma)

    @cached_property
    def W(self) -> Operator:
        return _Weighting(self._linear)

    def solve(self, data: Floats) -> Floats:
        self._tell_of_reweighting()
        return self._solved(_as_block(data))[: len(self.x)].reshape(-1, *data.shape[1:])

    def solve_transposed(self, x: Floats) -> Floats:
        """Return Gᵀ x.

        G is the pseudo-inverse of the stack, so Gᵀ is that of the stack's transpose.
        """
        self._require_linear()
        problem = self._problem
        rhs = problem.slope(np.pad(_as_block(x), [(0, problem.n_terms), (0, 0)]))
        if self._cholesky is None:
            u = self._run(self._transposable_driver, self._transposed, rhs, 0.0)
        else:
            u = problem.forward(linalg.cho_solve(self._cholesky, rhs, check_finite=False))
        return self.W.adjoint_of(u[: problem.n_data]).reshape(-1, *x.shape[1:])

    def repeat(self, data: Floats, counts: Floats | None = None) -> Floats:
        driver, system, start = self._driver, self._fit.system, None
        if counts is not None:
            system = system.with_row_scale(system.row_scale * np.sqrt(counts))
            if not driver.runs_to_the_minimiser:
                warn(f"The {title('solver', driver.solver)} may not count a repeated row in full.")
        if driver.runs_to_the_minimiser and system.has_one_minimiser:
            start = np.append(self.x, self._fit.station_terms)[:, None]
        found = self._run(driver, system, _as_block(data), self._weight, start)
        return found[: len(self.x)].reshape(-1, *data.shape[1:])

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Return draws from the posterior.

        Unit noise on all rows of the stack G moves its solution with the covariance (GᵀG)⁻¹.
        """
        self._require_gaussian()
        system, rows = self._linear, len(self.data)
        noise = rng.standard_normal((count, rows + system.penalty.D.shape[0])).T
        nothing = np.broadcast_to(0.0, (rows, count))
        reached = self._driver.solve(system, nothing, self._weight, noise=noise)
        self._warn_if_unfinished(reached)
        spread = 1.0 if self.has_sigma else self.sigma[0]  # without errors, rows were solved with 1
        return np.asarray(self.x[:, None] + spread * reached.x[: len(self.x)])

    def _require_gaussian(self) -> None:
        driver, system = self._fit.driver, self._fit.system
        if not system.penalty.is_quadratic:
            cure = "a regularizer that is quadratic, and so a Gaussian prior"
        elif system.penalty.has_own_scale and not self.has_sigma:
            cure = 'the errors of the data, to weigh against a prior. Set data.sigma, perhaps to "auto"'
        elif not system.has_one_minimiser:
            cure = "a regularizer with a weight above 0 that leaves no model free and unseen"
        elif not (driver.minimises and driver.stopping.is_by_tolerance) or self._stopped_early:
            cure = f"a solver that runs to the minimiser, as {DEFAULT_SOLVER!r} does by default"
        else:
            return
        raise InputError(f"Samples of the posterior need {cure}.")

    def _tell_of_reweighting(self) -> None:
        if not self._fit.system.penalty.is_quadratic:
            warn(
                "The regularizer is not quadratic, so tests of resolution hold it as it is about "
                "this model. They favour structure where the model has some.",
                notice=True,
            )

    def factored(self) -> "FrozenInverse":
        """Return the same inverse through a Cholesky factor, if that is possible.

        Where the solver has converged on the one minimiser, the normal equations give it too.
        """
        self._require_linear()
        driver, (rows, size) = self._fit.driver, self._problem.shape
        if not (self._is_minimum_norm and driver.stopping.tol <= _TIGHT and size <= LARGEST_DENSE):
            return self
        normal = np.empty((size, size), order="F")
        for first in range(0, size, WIDTH):
            units = np.eye(size, min(WIDTH, size - first), -first)
            images = np.zeros((rows, units.shape[1]))
            normal[:, first : first + WIDTH] = self._problem.forward_adjoint(units, images, 0.0)
        norm = linalg.norm(normal, 1)
        upper, failed = linalg.lapack.dpotrf(normal, overwrite_a=True)
        if failed or linalg.lapack.dpocon(upper, norm)[0] < _WELL_CONDITIONED:
            return self
        return evolve(self, cholesky=(upper, False))

    def _require_linear(self) -> None:
        self._tell_of_reweighting()
        solver = self._fit.driver.solver
        if not solver.traits.linear:
            raise InputError(
                f"With the {title('solver', solver)} the model is not linear in the data, so it has "
                "no matrix of resolution or covariance. Use an estimator that inverts trial data."
            )
        if self._stopped_early and solver.traits.needs == "products":
            warn(
                "The solver was stopped early, so its model is not quite linear in the data, and "
                "matrices of resolution and covariance are only a guide."
            )

    @property
    def _stopped_early(self) -> bool:
        return self._fit.solution.stop_reason not in (CONVERGED, DIRECT)

    @cached_property
    def _driver(self) -> Driver:
        """Where a rule ended the real run, its count of iterations is the regularization."""
        driver, solution = self._fit.driver, self._fit.solution
        if solution.stop_reason in (CONVERGED, DIRECT, AT_THE_LIMIT):
            return driver
        return evolve(driver, stopping=Stopping(tol=0, max_iter=solution.iterations))

    @property
    def _linear(self) -> System:
        return self._fit.system.linear

    @property
    def _weight(self) -> float:
        return self._fit.solution.weight

    @property
    def _is_minimum_norm(self) -> bool:
        return not self._stopped_early and self._driver.solver.traits.reaches == "minimum-norm"

    @cached_property
    def _problem(self) -> Problem:
        driver = self._fit.driver
        return driver.problem(self._linear, self.data[:, None], self._weight, in_order=True)

    @cached_property
    def _transposed(self) -> System:
        stack = _TransposedStack(self._problem)
        ones = np.ones(stack.shape[0])
        return System(stack, ones, combine([], stack, ones)[0])

    @cached_property
    def _transposable_driver(self) -> Driver:
        driver = self._driver
        traits = driver.solver.traits
        if traits.needs in ("products", "dense") and traits.reaches in ("minimum-norm", "none"):
            return Driver(driver.solver, evolve(driver.stopping, stop=DEFAULT_STOP))
        if self._is_minimum_norm:
            return Driver.default(driver.stopping)
        raise InputError(
            f"Rows of the inverse cannot be had from the {title('solver', driver.solver)} as it is "
            f"set. Use the solver {DEFAULT_SOLVER!r}, or an estimator that inverts trial data."
        )

    def _solved(self, data: Floats) -> Floats:
        driver = self._driver
        if not driver.solver.traits.linear:
            return self._response(data)
        if self._cholesky is None:
            return self._run(driver, self._linear, data, self._weight)
        problem = driver.problem(self._linear, data, self._weight)
        gradient = problem.adjoint(problem.rhs)
        return problem.model(linalg.cho_solve(self._cholesky, gradient, check_finite=False))

    def _response(self, data: Floats) -> Floats:
        """Return how the real model changes when a little of these is added to the real data."""
        warn(
            "The model is not linear in the data, so tests show its response to small changes.",
            notice=True,
        )
        sizes = np.linalg.norm(data, axis=0) / (_SMALL_CHANGE * np.linalg.norm(self.data) or np.inf)
        factors = np.maximum(sizes, 1)
        trials = self.data[:, None] + np.column_stack([0 * self.data, data / factors])
        found = self._run(self._driver, self._fit.system, trials, self._weight)
        return np.asarray((found[:, 1:] - found[:, :1]) * factors)

    def _run(
        self,
        driver: Driver,
        system: System,
        data: Floats,
        weight: float,
        start: Floats | None = None,
    ) -> Floats:
        self._warn_if_unfinished(reached := driver.run(system, data, weight, start))
        return reached.x

    def _warn_if_unfinished(self, reached: Iterated) -> None:
        if AT_THE_LIMIT in reached.reasons and not self._stopped_early:
            warn("An estimator's solves had not converged at solver.max_iter; raise that.")


class _Weighting(Operator):
    def __init__(self, system: System) -> None:
        super().__init__((len(system.row_scale), len(system.row_scale)))
        self._system = system

    def forward(self, v: Floats) -> Floats:
        return self._system.row_scale[:, None] * self._system.cleaned(v)

    def adjoint_of(self, u: Floats) -> Floats:
        A, scaled = self._system.A, self._system.row_scale[:, None] * u
        return A.cleaned_adjoint(scaled) if isinstance(A, Projected) else scaled


class _TransposedStack(Operator):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.shape[::-1])
        self._problem = problem

    def forward(self, v: Floats) -> Floats:
        return self._problem.adjoint(v)

    def adjoint_of(self, u: Floats) -> Floats:
        return self._problem.forward(u)


def _as_block(vectors: Floats) -> Floats:
    return np.ascontiguousarray(vectors.reshape(len(vectors), -1), dtype=float)


def run_estimator(
    estimator: ResolutionEstimator, inverse: Inverse, rng: np.random.Generator
) -> Estimate:
    estimate, name = estimator.estimate(inverse, rng), title("estimator", estimator)
    require_returned("estimator", estimator, estimate, Estimate)
    shapes = {block.field.name: grid_of(block.basis).shape for block in inverse.unknowns}
    for drawn in estimate.maps:
        if np.shape(drawn.values) != shapes.get(drawn.field) or np.isnan(drawn.values).all():
            raise PluginError(
                f"The {name} returned a map {drawn.name!r} that is all NaN or fits no grid: it has "
                f"shape {np.shape(drawn.values)}, and the grids are {shapes}."
            )
    return estimate
