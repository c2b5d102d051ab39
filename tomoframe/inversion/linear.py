"""One linear solve: join the penalties, choose the weight, weight outliers down, and solve."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, field, frozen

from tomoframe.arrays import Bools, Floats, Ints
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.location.statics import Statics
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.regularization import Regularization, Term, balances_of, combine
from tomoframe.inversion.stopping import AT_THE_LIMIT, Iterated, Observer, Stopping
from tomoframe.inversion.system import System, capped
from tomoframe.inversion.weight_sweep import Sweep, balance
from tomoframe.inversion.weights import choice_of, first_that_serves
from tomoframe.linalg import Operator
from tomoframe.protocols.members import optional
from tomoframe.protocols.solver import Solver, Spectrum
from tomoframe.protocols.weight_rule import TradeOff, WeightRule
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError, held_warnings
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
    """How each linear problem is solved.

    The `observer` follows the last solve, and `blunders` marks the rows that get no weight, once
    they have been sought.
    """

    driver: Driver
    outliers: Outliers = field(factory=Outliers)
    seed: int = 0
    start: Floats | None = None
    observer: Observer | None = None
    blunders: Bools | None = None
    strayed: Bools | bool = False  # those of them whose events fit no place
    keeps_iterates: bool = False


@frozen(kw_only=True, eq=False, repr=False)
class Solution:
    """A model, and how it was reached.

    Attributes
    ----------
    x
        The coefficients, with a second axis if the data had one.
    stop_reason
        "converged", the name of a further stop rule, "direct" (the solver does not iterate),
        "done" (it decided so), "callback" or "max_iter". Of many right-hand sides it is
        "max_iter" if any ran to the limit.
    weight, trade_off
        The weight used, and the curve from which it was chosen if it was.
    residual_norms, gradient_norms
        ‖r‖ and ‖Gᵀr‖ of the whole stack G, at the start and after each iteration; NaN where they
        were not measured.
    passes, numbers
        Likewise how often the matrix had been read, and by name the solver's own figures. One that
        chooses the weight has it under "weight".
    iterates
        The start and each iteration's x along the first axis, if they were to be kept.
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
    passes: Floats
    numbers: Mapping[str, Floats]
    iterates: Floats | None
    solver: Solver
    spectrum: Spectrum | None
    row_weights: Floats

    def __repr__(self) -> str:
        ending = f"{self.stop_reason} after {self.iterations:,} iterations"
        return f"<Solution: x of shape {self.x.shape}, at weight {self.weight:.3g}; {ending}>"


@frozen(eq=False)
class Fit:
    """A solution, with the driver, penalty and system that give it, and the weight of each term.

    `misfits` has the rms of residual/σ after each reweighting but the last.
    """

    solution: Solution
    driver: Driver
    penalty: Regularization
    system: System
    weights: list[float]
    station_terms: Floats
    misfits: Sequence[float] = ()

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
    _require_one_column(data, terms, outliers)
    if (blunders := method.blunders) is not None and blunders.any():
        equations = evolve(equations, row_scale=spilled(equations.row_scale * ~blunders))
    terms = _about_a_first_guess(equations, terms)
    penalty, weight, multiples = combine(terms, A, capped(equations.row_scale, equations.ceiling))
    plain = equations.system(penalty)
    as_solved = statics.solved_in(plain) if statics else plain
    driver = method.driver.fitted_to(as_solved, reweighted=outliers.reweights)
    # Every method of location has the minimiser of the projected system, so that stands in for
    # them in reweighting and in estimators, with a solver that is sure to serve it.
    helper = driver if as_solved is plain else Driver.default(driver.stopping)

    trade_off, is_open = None, False
    if isinstance(weight, tuple):
        is_open = helper.solver.traits.chooses_weight and penalty.is_quadratic
        is_open &= not outliers.reweights and all(
            term.is_by_default for term in terms if isinstance(term.weight, tuple)
        )
        trade_off = None if is_open else _chosen(weight, helper, plain, equations, method)
        weight = trade_off.chosen if trade_off else balance(plain)
    system, row_weights = outliers.reweighted(helper, plain, data, weight, equations.kinds)
    if blunders is not None:
        row_weights[blunders] = 0

    as_given = (slice(A.shape[1]), 0 if equations.data.ndim == 1 else slice(None))
    first = np.zeros((A.shape[1], data.shape[1])) + (0 if method.start is None else method.start)
    iterates = [first[as_given]]

    def told(iteration: int, x: Floats, passes: float) -> bool:
        iterates.extend([x[as_given]] * method.keeps_iterates)
        return method.observer is not None and method.observer(iteration, x[as_given], passes)

    def run(system: System, data: Floats, weight: float = weight) -> Iterated:
        observer = told if method.observer or method.keeps_iterates else None
        return driver.run(system, data, weight, method.start, observer)

    posed = evolve(system, weight_is_open=True) if is_open else system
    reached = statics.solve(run, posed, data) if statics else run(posed, data)
    solution = Solution(
        x=reached.x[as_given],
        iterations=len(reached.passes) - 1,
        stop_reason=AT_THE_LIMIT if AT_THE_LIMIT in reached.reasons else reached.reasons[0],
        weight=reached.weight,
        trade_off=trade_off,
        residual_norms=reached.residual_norms[:, as_given[1]],
        gradient_norms=reached.gradient_norms[:, as_given[1]],
        passes=reached.passes,
        numbers=reached.numbers,
        iterates=np.array(iterates) if method.keeps_iterates else None,
        solver=driver.solver,
        spectrum=reached.spectrum,
        row_weights=row_weights,
    )
    weights = [
        reached.weight * (multiple or 0) if isinstance(term.weight, tuple) else term.weight
        for term, multiple in zip(terms, multiples, strict=True)
    ]
    if not penalty.is_quadratic:
        penalty, system = penalty.about(reached.x[:, 0]), system.about(reached.x[:, 0])
    stations = reached.x[A.shape[1] :, 0]
    return Fit(solution, helper, penalty, system, weights, stations, reached.misfits)


def _require_one_column(data: Floats, terms: Sequence[Term], outliers: Outliers) -> None:
    if outliers.reweights and data.shape[1] > 1:
        raise InputError("Outliers differ between right-hand sides; solve those one at a time.")
    if any(term.value for term in terms) and data.shape[1] > 1:
        raise InputError(
            "This regularizer depends on the model; solve one right-hand side at a time."
        )


def _about_a_first_guess(equations: Equations, terms: Sequence[Term]) -> Sequence[Term]:
    """Return the norms about a smooth model. About zero, they know nothing of the model's size."""
    if not any(term.value and term.is_about_zero for term in terms):
        return terms
    A, scale = equations.A, capped(equations.row_scale, equations.ceiling)
    neutral = [
        Term(term.parts, own if term.value or isinstance(term.weight, tuple) else term.weight)
        for term, own in zip(terms, balances_of(terms, A.column_squares(scale)), strict=True)
    ]
    penalty, weight, _ = combine(neutral, A, scale)
    assert isinstance(weight, float)
    driver = Driver.default(Stopping(tol=1e-3, max_iter=100))
    x = driver.run(equations.system(penalty), equations.data.reshape(-1, 1), weight).x
    return [term.about(x[: A.shape[1], 0]) for term in terms]


def _chosen(
    rules: Sequence[WeightRule], own: Driver, plain: System, equations: Equations, method: Method
) -> TradeOff:
    """Return the weight that the first of some rules finds, for the rows that are no outliers."""
    data, outliers = equations.data.reshape(len(equations.data), -1), method.outliers

    def chosen_by(rule: WeightRule) -> TradeOff:
        # The weight belongs to the problem, but the misfit that it gives may depend on the solver.
        matters = optional(rule, "follows_the_solver") and not own.minimises
        is_quick = own.solver.traits.reuses_factors and plain.penalty.is_quadratic
        driver = own if matters or is_quick else Driver.default(own.stopping)

        def choose(system: System) -> TradeOff:
            rng, is_screened = np.random.default_rng(method.seed), method.blunders is not None
            return choice_of(
                rule, Sweep(driver, system, data, equations.events, rng, is_screened), rng
            )

        if not outliers.reweights:
            return choose(plain)
        with held_warnings():  # outliers may sway this choice, which only serves to find them
            first = choose(plain).chosen
        return choose(outliers.reweighted(own, plain, data, first, equations.kinds)[0])

    with progress.task("Choosing the weight"):
        return first_that_serves(chosen_by, rules)
