"""One linear solve: join the penalties, choose the weight, weight outliers down, and solve."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.inversion.criteria import NoRootError
from tomoframe.inversion.cross_validation import cross_validate
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver, Iterated
from tomoframe.inversion.location.statics import Statics
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.regularization import Regularization, Term, combine
from tomoframe.inversion.system import System, capped
from tomoframe.inversion.weight_sweep import TradeOff
from tomoframe.inversion.weights import RULES
from tomoframe.linalg import Operator
from tomoframe.protocols.solver import Solver, Spectrum
from tomoframe.registry.factory import create
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError, held_warnings, warn
from tomoframe.runtime.spill import spilled

_UNUSUAL = 10  # times the upper quartile of 1/σ


@frozen(eq=False)
class Equations:
    """A x ≈ data, with the factor 1/σ and the event of each row. A factor of 0 leaves a row out.

    The rows of each of the `sets` have like errors. `kinds` are the ranges of rows whose residuals
    are judged together, as outliers or not. If kinds of data are mixed, `column_kinds` numbers
    the one that senses each unknown.
    """

    A: Operator
    data: Floats
    row_scale: Floats
    events: Ints
    statics: Statics | None = None
    sets: Sequence[slice] = (slice(None),)
    kinds: Sequence[slice] = (slice(None),)
    column_kinds: Ints | None = None

    @cached_property
    def ceiling(self) -> Floats | None:
        """The most that is usual for each row's 1/σ, or None if no row has more."""
        ceiling = None
        for rows in self.sets:
            own = self.row_scale[rows]
            some = own[:: len(own) // 100_000 + 1]
            if some.any() and own.max() > (most := _UNUSUAL * np.percentile(some[some > 0], 75)):
                ceiling = np.full(len(self.row_scale), np.inf) if ceiling is None else ceiling
                ceiling[rows] = most
        return None if ceiling is None else spilled(ceiling)

    def system(self, penalty: Regularization) -> System:
        """Return the least-squares problem with this penalty, and with the terms of `statics`."""
        plain = System(
            self.A, self.row_scale, penalty, kinds=self.column_kinds, ceiling=self.ceiling
        )
        return self.statics.system(plain) if self.statics else plain


@frozen(eq=False)
class Method:
    """How each linear problem is solved. The callback gets each iteration's number and x.

    `blunders` marks the rows that get no weight, once they have been sought.
    """

    driver: Driver
    outliers: Outliers = field(factory=Outliers)
    seed: int = 0
    start: Floats | None = None
    callback: Callable[[int, Floats], None] | None = None
    blunders: Bools | None = None


@frozen(kw_only=True, eq=False)
class Solution:
    """A model, and how it was reached.

    Attributes
    ----------
    x
        The coefficients, with a second axis if the data had one.
    stop_reason
        "converged", "discrepancy", "stable", "direct" (the solver does not iterate) or
        "max_iter". Of many right-hand sides it is "max_iter" if any ran to the limit.
    weight, trade_off
        The weight used, and the curve from which it was chosen if it was.
    residual_norms, gradient_norms
        ‖r‖ and ‖Gᵀr‖ of the whole stack G, at the start and after each iteration; NaN where they
        were not measured.
    solver
        The solver, with the options that it chose for this problem.
    spectrum
        The singular values, from a solver that finds them.
    row_weights
        The factor on each row's squared residual: below 1 for an outlier.
    """

    x: Floats
    iterations: int
    stop_reason: str
    weight: float
    trade_off: TradeOff | None
    residual_norms: Floats
    gradient_norms: Floats
    solver: Solver
    spectrum: Spectrum | None
    row_weights: Floats


@frozen(eq=False)
class Fit:
    """A solution, with the driver, penalty and system that give it, and the weight of each term."""

    solution: Solution
    driver: Driver
    penalty: Regularization
    system: System
    weights: list[float]
    station_terms: Floats

    def carried_to(self, equations: Equations, x: Floats, station_terms: Floats) -> "Fit":
        """Return the fit as it stands at a model that was accepted, whose equations these are."""
        row_scale = equations.row_scale * np.sqrt(self.solution.row_weights)
        system = evolve(equations, row_scale=row_scale).system(self.penalty)
        solution = evolve(self.solution, x=x)
        return evolve(self, solution=solution, system=system, station_terms=station_terms)


def solve_linear(equations: Equations, terms: Sequence[Term], method: Method) -> Fit:
    """Return the minimiser. The last solve starts afresh, so that the weight alone repeats it."""
    A, statics, outliers = equations.A, equations.statics, method.outliers
    data = equations.data.reshape(len(equations.data), -1)
    if outliers.reweights and data.shape[1] > 1:
        raise InputError("Outliers differ between right-hand sides; solve those one at a time.")
    if (blunders := method.blunders) is not None and blunders.any():
        equations = evolve(equations, row_scale=spilled(equations.row_scale * ~blunders))
    penalty, weight, multiples = combine(terms, A, capped(equations.row_scale, equations.ceiling))
    plain = equations.system(penalty)
    as_solved = statics.solved_in(plain) if statics else plain
    driver = method.driver.fitted_to(as_solved, reweighted=outliers.reweights)
    # Every method of location has the minimiser of the projected system, so that stands in for
    # them in reweighting and in estimators, with a solver that is sure to serve it.
    helper = driver if as_solved is plain else default_driver(driver)

    def reweighted(weight: float) -> tuple[System, Floats]:
        return outliers.reweighted(helper, plain, data, weight, equations.kinds)

    def chosen_by(rule: str) -> TradeOff:
        # The weight belongs to the problem, but the misfit that it gives may depend on the solver.
        is_own = rule == "discrepancy" and not helper.minimises
        chooser = (
            helper if is_own or helper.solver.traits.reuses_factors else default_driver(helper)
        )

        def choose(system: System) -> TradeOff:
            rng = np.random.default_rng(method.seed)
            if rule == "auto" and blunders is not None:
                return cross_validate(chooser, system, data, equations.events, rng, True)
            return RULES[rule](chooser, system, data, equations.events, rng)

        if not outliers.reweights:
            return choose(plain)
        with held_warnings():  # outliers may sway this choice, which only serves to find them
            first = choose(plain)
        return choose(reweighted(first.chosen)[0])

    trade_off = None
    if isinstance(weight, tuple):
        with progress.task("Choosing the weight"):
            trade_off = _first_that_serves(chosen_by, weight)
        weight = trade_off.chosen
    system, row_weights = reweighted(weight)
    if blunders is not None:
        row_weights[blunders] = 0

    as_given = (slice(None), 0 if equations.data.ndim == 1 else slice(None))
    callback = method.callback
    report = None if callback is None else lambda n, x: callback(n, x[: A.shape[1]][as_given])

    def run(system: System, data: Floats, weight: float = weight) -> Iterated:
        return driver.run(system, data, weight, method.start, report)

    reached = statics.solve(run, system, data) if statics else run(system, data)
    solution = Solution(
        x=reached.x[: A.shape[1]][as_given],
        iterations=len(reached.residual_norms) - 1,
        stop_reason="max_iter" if "max_iter" in reached.reasons else reached.reasons[0],
        weight=weight,
        trade_off=trade_off,
        residual_norms=reached.residual_norms[as_given],
        gradient_norms=reached.gradient_norms[as_given],
        solver=driver.solver,
        spectrum=reached.spectrum,
        row_weights=row_weights,
    )
    weights = [
        weight * (multiple or 0) if isinstance(term.weight, tuple) else term.weight
        for term, multiple in zip(terms, multiples, strict=True)
    ]
    return Fit(solution, helper, penalty, system, weights, reached.x[A.shape[1] :, 0])


def default_driver(driver: Driver) -> Driver:
    """Return the default solver, which serves any system, with the stop rules of a driver."""
    return Driver(create("solver", DEFAULT_SOLVER), driver.stopping)


def _first_that_serves(chosen_by: Callable[[str], TradeOff], rules: Sequence[str]) -> TradeOff:
    for rule, following in pairwise(rules):
        try:
            return chosen_by(rule)
        except NoRootError:
            warn(
                f'No weight fits the data to their errors, so "{following}" chooses it.',
                notice=True,
            )
    return chosen_by(rules[-1])
