"""The rules for a Solver."""

from itertools import islice

import numpy as np

from tomoframe.inversion.solving import solve
from tomoframe.inversion.system import System, no_penalty
from tomoframe.linalg import as_operator
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.protocols.solver import Solver
from tomoframe.testing.linear_cases import PROBLEM_CLASSES, LinearCase, check_minimiser
from tomoframe.testing.rules import require, require_close, served


def reaches_its_declared_minimiser(solver: Solver) -> None:
    cases = [LinearCase.draw(kind, seed=seed) for kind in PROBLEM_CLASSES for seed in (0, 1)]
    list(served(lambda case: check_minimiser(solver, case), cases, "class of problem"))


def solves_right_hand_sides_independently(solver: Solver) -> None:
    case = LinearCase.draw("full-rank")
    data = np.column_stack([case.data, 0 * case.data, case.A.sum(axis=1)])
    together = solve(case.A, data, solver=solver, tol=0, max_iter=3).x
    alone = [solve(case.A, column, solver=solver, tol=0, max_iter=3).x for column in data.T]
    require_close(together, np.column_stack(alone), "A column must not depend on the others", 1e-7)


def states_are_true_and_stay_so(solver: Solver) -> None:
    case = LinearCase.draw("overdetermined")
    system = System(as_operator(case.A), np.ones(len(case.A)), no_penalty(case.A.shape[1]))
    problem = system.problem(case.data[:, None], 0.0, None, scaled=False, any_order=False)
    states = [(state, state.x.copy()) for state in islice(solver.iterate(problem), 3)]
    require(states, "It must yield at least one state")
    for state, as_yielded in states:
        require(np.array_equal(state.x, as_yielded), "It must not change an x that it has yielded")
        if state.residual_norm is not None:
            true = np.linalg.norm(case.data - case.A @ state.x[:, 0])
            require_close(state.residual_norm, [true], "residual_norm must be ‖rhs − G x‖", 1e-7)


def needs_no_more_than_it_declares(solver: Solver) -> None:
    if solver.traits.needs != "products":
        return
    case = LinearCase.draw("full-rank")

    class ProductsOnly(SparseOperator):
        def tocsr(self) -> None:
            require(False, 'It declares needs="products", but asks for the rows')

    solve(ProductsOnly(as_operator(case.A).tocsr()), case.data, solver=solver, max_iter=3)


def repeats(solver: Solver) -> None:
    case = LinearCase.draw("overdetermined")
    first, second = (solve(case.A, case.data, solver=solver, max_iter=3).x for _ in range(2))
    require_close(first, second, "The same problem must give the same model", 0)


CHECKS = (
    reaches_its_declared_minimiser,
    solves_right_hand_sides_independently,
    states_are_true_and_stay_so,
    needs_no_more_than_it_declares,
    repeats,
)
