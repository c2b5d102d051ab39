"""The rules for a Solver."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.bases import BoxCells
from tomoframe.geometry import Box
from tomoframe.inversion.assembly import assemble
from tomoframe.inversion.binding import Binding
from tomoframe.inversion.chunks import Room
from tomoframe.inversion.inverting import Solution
from tomoframe.inversion.solving import solve
from tomoframe.linalg import Problem, as_operator
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.protocols.estimator import Unknowns
from tomoframe.protocols.solver import Solver, State
from tomoframe.testing.linear_cases import PROBLEM_CLASSES, LinearCase, check_minimiser
from tomoframe.testing.rules import require, require_close, served
from tomoframe.testing.samples import DOMAINS, ArcKernel, rows_for


def _scan() -> LinearCase:
    """Return a small parallel-beam problem, whose matrix knows its rays."""
    box = DOMAINS[2]
    assert isinstance(box, Box)
    kernel, data = ArcKernel(box), rows_for(box)
    unknowns = Unknowns(kernel.fields(data)[0], BoxCells(box, (4, 4)), slice(0, 16))
    operator = assemble(Binding(kernel, [], [unknowns]), data, Room())
    A = operator.tocsr().toarray()
    return LinearCase(
        problem_class="overdetermined",
        A=A,
        data=data.values,
        sigma=data.sigma,
        D=None,
        weight=0,
        operator=operator,
    )


def _served(solver: Solver) -> Iterator[tuple[LinearCase, Solution]]:
    cases = [LinearCase.draw(kind, weighted=w) for kind in PROBLEM_CLASSES for w in (False, True)]
    if solver.traits.needs == "geometry":
        cases = [_scan()]
    return served(lambda case: case.solve(solver, tol=0, max_iter=3), cases, "problem")


def reaches_its_declared_minimiser(solver: Solver) -> None:
    for case, _ in _served(solver):
        check_minimiser(solver, case)


def solves_right_hand_sides_independently(solver: Solver) -> None:
    for case, first in _served(solver):
        others = [evolve(case, data=data) for data in (0 * case.data, case.A.sum(axis=1))]
        alone = [first.x, *(other.solve(solver, tol=0, max_iter=3).x for other in others)]
        block = evolve(case, data=np.column_stack([case.data, *(other.data for other in others)]))
        together = block.solve(solver, tol=0, max_iter=3).x
        require_close(
            together, np.column_stack(alone), "A column must not depend on the others", 1e-7
        )


def states_are_true_and_stay_so(solver: Solver) -> None:
    kept: list[tuple[State, Floats]] = []

    class Recording:
        def __init__(self, inner: Solver) -> None:
            self.inner, self.traits = inner, inner.traits

        def iterate(self, problem: Problem) -> Iterator[State]:
            for state in self.inner.iterate(problem):
                kept.append((state, state.x.copy()))
                yield state

    for case, solution in _served(solver):
        G, rhs = case.stack()
        true = np.linalg.norm(rhs - G @ solution.x) + np.linalg.norm(rhs)
        found = solution.residual_norms[-1] + np.linalg.norm(rhs)
        require_close(found, true, "residual_norm must be ‖rhs − G x‖", 1e-7)
        case.solve(Recording(solution.solver), tol=0, max_iter=3)
    require(kept, "It must yield at least one state")
    for state, as_yielded in kept:
        require(np.array_equal(state.x, as_yielded), "It must not change an x that it has yielded")


def needs_no_more_than_it_declares(solver: Solver) -> None:
    if solver.traits.needs != "products":
        return
    case = LinearCase.draw("full-rank")

    class ProductsOnly(SparseOperator):
        def tocsr(self) -> None:
            require(False, 'It declares needs="products", but asks for the rows')

    solve(ProductsOnly(as_operator(case.A).tocsr()), case.data, solver=solver, max_iter=3)


def repeats(solver: Solver) -> None:
    for (_, first), (_, second) in zip(_served(solver), _served(solver), strict=True):
        require_close(first.x, second.x, "The same problem must give the same model", 0)


CHECKS = (
    reaches_its_declared_minimiser,
    solves_right_hand_sides_independently,
    states_are_true_and_stay_so,
    needs_no_more_than_it_declares,
    repeats,
)
