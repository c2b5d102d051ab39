"""One inversion from start to end: join the penalties, choose the weight, reweight, solve."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import frozen

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.driver import DEFAULT_SOLVER, Driver, Iterated
from tomoframe.inversion.location.statics import Locating
from tomoframe.inversion.outliers import Outliers
from tomoframe.inversion.regularization import Term, combine
from tomoframe.inversion.system import System
from tomoframe.inversion.weight_sweep import TradeOff
from tomoframe.inversion.weights import METHODS
from tomoframe.linalg import Operator
from tomoframe.protocols.solver import Solver, Spectrum
from tomoframe.registry.factory import create
from tomoframe.runtime import progress
from tomoframe.runtime.errors import InputError
from tomoframe.runtime.spill import spilled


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
class Inversion:
    """A solution, the driver and system that give it, and the weight of each term."""

    solution: Solution
    driver: Driver
    system: System
    weights: list[float]
    station_terms: Floats


def invert(
    A: Operator,
    data: Floats,
    sigma: Floats,
    *,
    terms: Sequence[Term],
    driver: Driver,
    outliers: Outliers,
    events: Ints,
    seed: int,
    locating: Locating | None = None,
    start: Floats | None = None,
    callback: Callable[[int, Floats], None] | None = None,
) -> Inversion:
    """The last solve starts afresh, so that the chosen weight alone repeats the model."""
    block = data.reshape(len(data), -1)
    if outliers.method != "none" and block.shape[1] > 1:
        raise InputError("Outliers differ between right-hand sides; solve those one at a time.")
    penalty, weight, multiples = combine(terms, A, 1 / sigma)
    plain = System(A, spilled(1 / sigma), penalty)
    plain = locating.system(plain) if locating else plain
    robust = outliers.method != "none"
    driver = driver.fitted_to(locating.solved_in(plain) if locating else plain, reweighted=robust)
    # Every method of location has the minimiser of the projected system, so that stands in for
    # them in reweighting and in estimators, with a solver that is sure to serve it.
    stand_in = locating is not None and locating.solved_in(plain) is not plain
    helper = Driver(create("solver", DEFAULT_SOLVER), driver.stopping) if stand_in else driver

    def reweighted(weight: float) -> tuple[System, Floats]:
        factors = spilled(outliers.row_weights(helper, plain, block, weight))
        changed = bool((factors < 1).any())
        return plain.with_row_scale(np.sqrt(factors) / sigma) if changed else plain, factors

    trade_off = None
    if isinstance(weight, str):
        method, chooser = METHODS[weight], _chooser(helper)
        with progress.task("Choosing the weight"):
            trade_off = method(chooser, plain, block, events, np.random.default_rng(seed))
            if outliers.method != "none":  # they have swayed the first choice
                cleaned = reweighted(trade_off.chosen)[0]
                trade_off = method(chooser, cleaned, block, events, np.random.default_rng(seed))
        weight = trade_off.chosen
    system, row_weights = reweighted(weight)

    as_given = (slice(None), 0 if data.ndim == 1 else slice(None))
    report = None if callback is None else lambda step, x: callback(step, x[as_given])

    def run(system: System, data: Floats, weight: float = weight) -> Iterated:
        return driver.run(system, data, weight, start, report)

    reached = locating.solve(run, system, block) if locating else run(system, block)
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
        float(term.weight) if not isinstance(term.weight, str) else weight * (multiple or 0)
        for term, multiple in zip(terms, multiples, strict=True)
    ]
    return Inversion(solution, helper, system, weights, reached.x[A.shape[1] :, 0])


def _chooser(driver: Driver) -> Driver:
    if driver.solver.traits.reuses_factors:
        return driver
    return Driver(create("solver", DEFAULT_SOLVER), driver.stopping)
