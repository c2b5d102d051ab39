"""The loop of every run: linearize, solve, and step. A linear run is its first step."""

from contextlib import nullcontext

import numpy as np
from attrs import evolve

from tomoframe.inversion.balance import balanced, is_near
from tomoframe.inversion.blunders import rescreened, screened
from tomoframe.inversion.line_search import advance
from tomoframe.inversion.linear import Fit, solve_linear
from tomoframe.inversion.setup import Balance, Setup, Step
from tomoframe.protocols.model import zero_model
from tomoframe.runtime import progress

_MOST_NEW_CHOICES = 2
_NEARLY_LINEAR = 2.0  # the misfit after the first step, against the last


def invert(setup: Setup) -> Step:
    """Return the last step of the inversion.

    Blunders, weights and scales of errors are chosen at the start. After several steps they are
    chosen again, and if that changes them the steps are taken again, so that the choices alone
    repeat the run.
    """
    setup = screened(setup.with_steps_as_reweightings, first := _start(setup))
    last = _descend(setup, balanced(setup, first))
    most = 1 if setup.forward.is_nonlinear else _MOST_NEW_CHOICES  # its steps cost far more
    for _ in range(most if setup.most_steps > 1 else 0):
        if last.was_interrupted:
            break
        again = rescreened(setup, last)  # some rows may only have been far from linear
        balance = _chosen_at(again, last) if _may_change_its_choices(setup, last) else last.balance
        if again is setup and is_near(balance, last.balance):
            break
        setup, last = again, _descend(again, first.rebalanced(again, balance))
    return last


def _descend(setup: Setup, step: Step) -> Step:
    for number in range(1, setup.most_steps + 1):
        with progress.task(f"Step {number}") if setup.most_steps > 1 else nullcontext():
            step, fit = _solve(setup, step)
            step = advance(setup, step, fit)  # traces again only if something moved
        if step.is_final or step.was_interrupted:
            break
    return step


def _start(setup: Setup) -> Step:
    forward, balance = setup.forward, setup.as_asked
    linear = forward.linearize(setup.start, {}) if setup.start else forward.first
    equations = setup.equations(linear, balance.scales)
    return Step(
        model=setup.start or zero_model(forward.unknowns),
        shifts=equations.statics.at_rest() if equations.statics else None,
        linear=linear,
        equations=equations,
        balance=balance,
    )


def _solve(setup: Setup, step: Step) -> tuple[Step, Fit]:
    """Return the solve of a step's linear problem, and the step with the weights that it chose."""
    fit = solve_linear(step.equations, setup.terms(step.balance.weights, step.model), setup.method)
    trade_off = fit.solution.trade_off or step.balance.trade_off
    return evolve(step, balance=evolve(step.balance, weights=fit.weights, trade_off=trade_off)), fit


def _chosen_at(setup: Setup, step: Step) -> Balance:
    unseen = evolve(setup, method=evolve(setup.method, observer=None))
    found, before = _solve(unseen, balanced(setup, step))[0].balance, step.balance
    if setup.forward.is_nonlinear and found.trade_off and found.trade_off.best and before.trade_off:
        # Rays that have bent to suit all the rows flatter a low weight, when some are held out.
        factor = np.mean(np.divide(found.scales, before.scales) ** 2)
        return found if factor * found.trade_off.chosen > before.trade_off.chosen else before
    return found


def _may_change_its_choices(setup: Setup, step: Step) -> bool:
    is_open = any(not isinstance(r.weight, float) for r in setup.regularizers)
    chooses = is_open or any(one.is_scaled for one in setup.forward.sets)
    misfits = step.misfits or [0.0]
    was_nearly_linear = setup.forward.is_nonlinear and misfits[0] <= _NEARLY_LINEAR * misfits[-1]
    return chooses and setup.depends_on_model and not was_nearly_linear
