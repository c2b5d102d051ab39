"""The rules for a Solver."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.bases import BoxCells
from tomoframe.forward.assembly import assemble
from tomoframe.forward.binding import Binding
from tomoframe.forward.store.chunks import Storage
from tomoframe.geometry import Box
from tomoframe.inversion.linear import Solution
from tomoframe.linalg import Problem, as_operator
from tomoframe.linalg.sparse import SparseOperator
from tomoframe.protocols.members import optional
from tomoframe.protocols.model import Unknowns
from tomoframe.protocols.solver import Solver, State
from tomoframe.runtime.communicator import Communicator
from tomoframe.runtime.errors import InputError
from tomoframe.testing.linear_cases import (
    PROBLEM_CLASSES,
    LinearCase,
    ProblemClass,
    check_minimiser,
)
from tomoframe.testing.ranks import on_two_ranks
from tomoframe.testing.rules import example, require, require_close, served
from tomoframe.testing.samples import DOMAINS, ArcKernel, rows_for
from tomoframe.workflows.solve import solve

_QUICK = 40  # iterations, within which a direct or Krylov solver ends on 5 unknowns


def _scan() -> LinearCase:
    """Return a small parallel-beam problem, whose matrix knows its rays."""
    box = DOMAINS[2]
    assert isinstance(box, Box)
    kernel, data = ArcKernel(box), rows_for(box)
    unknowns = Unknowns(kernel.fields(data)[0], BoxCells(box, (4, 4)), slice(0, 16))
    operator = assemble(Binding(kernel, [], [unknowns]), data, Storage())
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
    forms = (2, False), (4, True)
    cases = [LinearCase.draw(kind, n, weighted=w) for n, w in forms for kind in PROBLEM_CLASSES]
    if solver.traits.needs == "geometry":
        cases = [_scan()]
    return served(lambda case: case.solve(solver, tol=0, max_iter=3), cases, "problem", str)


def reaches_its_declared_minimiser(solver: Solver) -> None:
    for case, _ in _served(solver):
        check_minimiser(solver, case)


def reaches_it_where_that_is_hard(solver: Solver) -> None:
    """Try sparse and badly conditioned problems; worse ones if the solver is direct or quick."""

    def cases(
        condition: float, kinds: Sequence[ProblemClass], rank: int = 5
    ) -> Iterator[LinearCase]:
        for kind in kinds:
            case = LinearCase.draw(kind, rank, condition, seed=1, weighted=False, sparse=True)
            example.set(str(case))
            with suppress(InputError):  # it may refuse a class
                case.solve(solver, max_iter=1)
                yield case

    if solver.traits.needs == "geometry":
        return
    for case in (*cases(3, PROBLEM_CLASSES, 24), *cases(100, ["underdetermined"])):
        example.set(str(case))
        check_minimiser(solver, case)
    for case in cases(100, ["full-rank", "rank-deficient", "damped"]):
        if case.solve(solver, max_iter=_QUICK).stop_reason != "max_iter":
            check_minimiser(solver, case)
            check_minimiser(solver, next(cases(1e5, [case.problem_class])))


def improves_the_fit(solver: Solver) -> None:
    """Check a solver that reaches no minimiser: on exact data it must beat the model of zeros."""
    cases, gains = (
        [case for case, found in _served(solver) if found.solver.traits.reaches == "none"],
        [],
    )
    for case in [case for case in cases if case.D is None] or cases:
        # Positive, as rays and most models are, so that back projection and bounds have a chance.
        A = np.abs(case.A)
        exact = evolve(case, A=A, data=A @ np.linspace(0.1, 0.2, A.shape[1]), sigma=case.sigma**0)
        G, rhs = exact.stack()
        found = exact.solve(solver, max_iter=50).x
        gains.append(1 - np.linalg.norm(rhs - G @ found) / np.linalg.norm(rhs))
        example.set(str(exact))
        rule = "Its model must fit the data better than zeros do, but leaves a residual "
        require(gains[-1] > 0, rule + f"{1 - gains[-1]:.3g} times as large")
    require(max(gains, default=1) > 0.3, "On some problem it must remove much of the residual")


def minimises_its_own_objective(solver: Solver) -> None:
    """Check a solver that has `objective`: no model near its own may be better."""
    if optional(solver, "objective") is None or solver.traits.needs == "geometry":
        return
    rng = np.random.default_rng(0)
    for case, solution in _served(solver):
        x = case.solve(solver, scale_columns=False).x[:, None]
        steps = rng.standard_normal((len(x), 200)) * np.linalg.norm(x)
        steps = np.hstack(
            [steps, np.eye(len(x)), -np.eye(len(x)), x, -x, case.minimiser()[:, None] - x]
        )
        trials = x + np.hstack([0 * x, *(share * steps for share in (0.001, 0.03, 0.5))])
        problem = case.problem()
        wide = evolve(problem, rhs=np.repeat(problem.rhs, trials.shape[1], axis=1))
        own, *others = optional(solution.solver, "objective")(wide, trials)
        slack = 1e-6 * (abs(own) + np.sum(problem.rhs**2))
        rule = f"It must minimise its `objective`, but ends at {own:.6g} beside {min(others):.6g}"
        require(np.isfinite(own) and own <= min(others) + slack, rule)


def reaches_it_in_any_units(solver: Solver) -> None:
    for case, _ in islice(_served(solver), 1) if solver.traits.needs != "geometry" else ():
        for factor in (1e-6, 1e6):
            scaled = evolve(case, sigma=case.sigma * factor, weight=case.weight / factor**2)
            example.set(f"{case}, with sigma times {factor:g} and any weight over its square")
            check_minimiser(solver, scaled)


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
    example.set(str(case := LinearCase.draw("full-rank", 2)))

    class ProductsOnly(SparseOperator):
        def tocsr(self) -> None:
            require(False, 'It declares needs="products", but asks for the rows')

    solve(ProductsOnly(as_operator(case.A).tocsr()), case.data, solver=solver, max_iter=3)


def is_linear_if_it_says_so(solver: Solver) -> None:
    for case, _ in _served(solver) if solver.traits.linear else ():
        first = case.solve(solver, max_iter=300)
        if first.stop_reason != "max_iter":
            other = (
                np.cos(np.arange(len(case.data)))
                if case.problem_class != "full-rank"
                else case.A[:, 0]
            )
            second, mixed = (
                evolve(case, data=data).solve(solver, max_iter=3000).x
                for data in (other, other - 1000 * case.data)
            )
            rule = "x(e − 1000 d) must be x(e) − 1000 x(d), unless it declares linear=False"
            require_close(mixed, second - 1000 * first.x, rule, 1e-6)


def _steps(solver: Solver, problem: Problem) -> Floats:
    states = islice(solver.iterate(problem), 2)
    return np.array(
        [np.append(s.x, 0 if s.residual_norm is None else s.residual_norm) for s in states]
    )


def _steps_of_rank(solver: Solver, case: LinearCase, ranks: Communicator) -> Floats:
    return _steps(solver, case.problem(slice(1, None) if ranks.rank else slice(1), ranks))


def leaves_the_problem_unchanged(solver: Solver) -> None:
    for case, solution in _served(solver) if solver.traits.needs != "geometry" else ():
        _steps(solution.solver, used := case.problem())
        for name in ("rhs", "start", "row_scale", "penalty_scale", "column_scale"):
            expected = getattr(case.problem(), name)
            require_close(getattr(used, name), expected, f"It must not change problem.{name}", 0)


def is_the_same_on_several_ranks(solver: Solver) -> None:
    for case, solution in _served(solver) if solver.traits.distributable else ():
        found = on_two_ranks(partial(_steps_of_rank, bound := solution.solver, case))
        rule = "It must sum over rows with problem.dot and problem.norm, or declare distributable=False"
        for steps in found:
            require_close(steps, _steps(bound, case.problem()), rule, 1e-7)


def repeats(solver: Solver) -> None:
    for (_, first), (_, second) in zip(_served(solver), _served(solver), strict=True):
        require_close(first.x, second.x, "The same problem must give the same model", 0)


CHECKS = (
    reaches_its_declared_minimiser,
    reaches_it_where_that_is_hard,
    reaches_it_in_any_units,
    solves_right_hand_sides_independently,
    states_are_true_and_stay_so,
    needs_no_more_than_it_declares,
    is_linear_if_it_says_so,
    leaves_the_problem_unchanged,
    is_the_same_on_several_ranks,
    repeats,
    improves_the_fit,
    minimises_its_own_objective,
)
