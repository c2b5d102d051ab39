"""The loop of every run: linearize, solve, and step. A linear run is its first step."""

import numpy as np
from attrs import evolve

from tomoframe.inversion.balance import balanced, is_near
from tomoframe.inversion.blunders import screened, strays
from tomoframe.inversion.line_search import advance
from tomoframe.inversion.linear import Fit, solve_linear
from tomoframe.inversion.penalties import penalties
from tomoframe.inversion.setup import Setup, Step
from tomoframe.protocols.model import zero_model

_MOST_NEW_CHOICES = 3


def invert(setup: Setup) -> Step:
    """Return the last step of the inversion.

    Blunders, weights and scales of errors are chosen at the start. If the problem depends on the
    model, they are chosen again at the end, and if that changes them the descent is run again.
    """
    setup = screened(setup.with_steps_as_reweightings, first := _start(setup))
    last = _descend(setup, balanced(setup, first))
    if last.was_interrupted:
        return last
    blunders = setup.method.blunders
    if setup.most_steps > 1 and blunders is not None and (blunders | strays(last)).any():
        setup = screened(setup, last)  # some may only have been far from linear
        if np.any(setup.method.blunders != blunders):
            last = _descend(setup, evolve(last, is_final=False))
    for _ in range(_MOST_NEW_CHOICES if _may_change_its_choices(setup) else 0):
        unseen = evolve(setup, method=evolve(setup.method, observer=None))
        again = _solve(unseen, balanced(setup, last))[0].balance
        if is_near(again, last.balance):
            break
        last = _descend(setup, first.rebalanced(setup, again))
    return last


def _descend(setup: Setup, step: Step) -> Step:
    for _ in range(setup.most_steps):
        step, fit = _solve(setup, step)
        step = advance(setup, step, fit)  # traces again only if something moved
        if step.is_final or step.was_interrupted:
            break
    return step


def _start(setup: Setup) -> Step:
    linear, balance = setup.forward.first, setup.as_asked
    equations = setup.equations(linear, balance.scales)
    return Step(
        model=zero_model(setup.forward.unknowns),
        shifts=equations.statics.at_rest() if equations.statics else None,
        linear=linear,
        equations=equations,
        balance=balance,
    )


def _solve(setup: Setup, step: Step) -> tuple[Step, Fit]:
    """Return the solve of a step's linear problem, and the step with the weights that it chose."""
    terms = penalties(setup.regularizers, step.balance.weights, step.model)
    fit = solve_linear(step.equations, terms, setup.method)
    trade_off = fit.solution.trade_off or step.balance.trade_off
    return evolve(step, balance=evolve(step.balance, weights=fit.weights, trade_off=trade_off)), fit


def _may_change_its_choices(setup: Setup) -> bool:
    is_open = any(not isinstance(r.weight, float) for r in setup.regularizers)
    chooses = is_open or any(one.is_scaled for one in setup.forward.sets)
    return chooses and setup.depends_on_model and setup.most_steps > 1
