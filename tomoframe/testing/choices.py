"""The rules for a StopRule and a WeightRule, on the removal of a blur."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats
from tomoframe.inversion.driver import DEFAULT_SOLVER
from tomoframe.inversion.linear import Solution
from tomoframe.protocols.members import optional
from tomoframe.protocols.stop_rule import StopRule
from tomoframe.protocols.weight_rule import WeightRule
from tomoframe.testing.linear_cases import LinearCase
from tomoframe.testing.rules import example, require, require_close, served

_NOISE, _UNKNOWNS, _MOST_ITERATIONS = 0.05, 40, 500
_UNIT = 1024  # a power of 2, so that rounding stays the same
_PLACES = np.linspace(0, 1, _UNKNOWNS)
_TRUTH = np.sin(6 * _PLACES) + np.exp(-(((_PLACES - 0.7) / 0.1) ** 2))


def _blurred(seed: int) -> LinearCase:
    rows = 120
    A = np.exp(-(((np.linspace(0, 1, rows)[:, None] - _PLACES) / 0.06) ** 2))
    data = A @ _TRUTH + _NOISE * np.random.default_rng(seed).standard_normal(rows)
    example.set(f"a blur of {_UNKNOWNS} unknowns in {rows} rows, with noise of the seed {seed}")
    return LinearCase(
        problem_class="overdetermined",
        A=A,
        data=data,
        sigma=np.full(rows, _NOISE),
        D=None,
        weight=0,
    )


def _in_other_units(case: LinearCase) -> LinearCase:
    """Return the case with its data in smaller units, and its model in far smaller ones."""
    return evolve(case, A=case.A / _UNIT, data=case.data * _UNIT, sigma=case.sigma * _UNIT)


def _stopped(rule: StopRule, case: LinearCase, **settings: Any) -> Solution:
    usual = {"stop": rule, "tol": 1e-3, "max_iter": _MOST_ITERATIONS}
    return case.solve(DEFAULT_SOLVER, **usual | settings)


def lets_the_solver_fit_the_data(rule: StopRule) -> None:
    case = _blurred(0)
    left = (case.data - case.A @ _stopped(rule, case).x) / _NOISE
    require(np.mean(left**2) < 9, "It must not stop while the misfit is many times the errors")


def stops_some_run(rule: StopRule) -> None:
    word = optional(rule, "reason")
    reasons = {_stopped(rule, _blurred(0), tol=tol).stop_reason for tol in (1e-2, 1e-4, 0)}
    require(reasons - ({"converged", "max_iter"} - {word}), "It must stop at some point")


def stops_alike_in_any_units(rule: StopRule) -> None:
    case = _blurred(0)
    first, second = (_stopped(rule, one).iterations for one in (case, _in_other_units(case)))
    require(first == second, f"Other units must not move its stop from {first} to {second}")


def judges_right_hand_sides_independently(rule: StopRule) -> None:
    first = _blurred(0)
    columns = first.data, _blurred(1).data - 0.9 * first.A @ _TRUTH
    # Each beside itself, since a single column is rounded otherwise.
    twins = (evolve(first, data=np.column_stack([data, data])) for data in columns)
    alone = np.column_stack([_stopped(rule, case).x[:, 0] for case in twins])
    together = _stopped(rule, evolve(first, data=np.column_stack(columns))).x
    require_close(together, alone, "A column must stop as it does alone", 1e-4)


def stops_alike_each_time(rule: StopRule) -> None:
    first, second = (_stopped(rule, _blurred(0)).x for _ in range(2))
    require_close(first, second, "It must keep no state from one run to the next", 0)


def _chosen(rule: WeightRule, case: LinearCase) -> Solution:
    return evolve(case, D=np.eye(_UNKNOWNS)).solve(DEFAULT_SOLVER, weight=rule, tol=1e-8)


def _choices(rule: WeightRule) -> Iterator[tuple[int, Solution]]:
    return served(lambda seed: _chosen(rule, _blurred(seed)), range(3), "problem")


def _error(x: Floats) -> float:
    return float(np.linalg.norm(x - _TRUTH) / np.linalg.norm(_TRUTH))


def finds_a_weight_that_suits_the_noise(rule: WeightRule) -> None:
    error, seed = min((_error(found.x), seed) for seed, found in _choices(rule))
    _blurred(seed)  # as the example
    require(error < 0.25, f"Its model must be near the truth, but is off by {error:.0%} at best")


def chooses_alike_in_any_units(rule: WeightRule) -> None:
    for seed, found in _choices(rule):
        other = _chosen(rule, _in_other_units(_blurred(seed)))
        rule_text = "Other units must give the same model; take weights from sweep.weight(rung)"
        require_close(other.x / _UNIT**2, found.x, rule_text, 0.01)


def says_how_it_chose(rule: WeightRule) -> None:
    for _, found in _choices(rule):
        curve = found.trade_off
        assert curve is not None
        require(curve.meaning.strip() and curve.score_name, "It must say what its scores mean")
        require(np.isfinite(curve.score).all(), "Its scores must be finite")
        is_within = curve.weights[0] / 1.001 <= curve.chosen <= curve.weights[-1] * 1.001
        require(is_within, "The chosen weight must lie within those that have scores")


def chooses_alike_each_time(rule: WeightRule) -> None:
    for (_, first), (_, second) in zip(_choices(rule), _choices(rule), strict=True):
        require_close(first.weight, second.weight, "All that is random must come from `rng`", 0)


OF_STOP_RULES = (
    lets_the_solver_fit_the_data,
    stops_some_run,
    stops_alike_in_any_units,
    judges_right_hand_sides_independently,
    stops_alike_each_time,
)
OF_WEIGHT_RULES = (
    finds_a_weight_that_suits_the_noise,
    chooses_alike_in_any_units,
    says_how_it_chose,
    chooses_alike_each_time,
)
