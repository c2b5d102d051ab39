"""From a linear solve to the next step: the whole way, or half as far while that is better."""

import math

import numpy as np
from attrs import evolve

from tomoframe.arrays import Bools, Floats
from tomoframe.inversion.linear import Fit
from tomoframe.inversion.location.statics import Shifts
from tomoframe.inversion.setup import Setup, Step
from tomoframe.protocols.model import Model
from tomoframe.runtime.errors import InputError, warn
from tomoframe.runtime.progress import logger

_SHARES = [2.0**-halvings for halvings in range(7)]
_FAIR = 0.25  # of the promised gain


def advance(setup: Setup, step: Step, fit: Fit) -> Step:
    """Return the step that a solve leads to, with its own linearization and true residuals.

    With only one step allowed, that is the linear answer, and nothing is traced again.
    """
    model = evolve(step.model, x=fit.solution.x)
    shifts = _shifts_of(setup, step, fit)
    if setup.most_steps == 1:
        last = evolve(step, model=model, shifts=shifts, fit=fit, misfits=fit.misfits, is_final=True)
        return _recorded(last)
    if (found := _search(setup, step, fit, evolve(step, model=model, shifts=shifts))) is not None:
        return _recorded(_carrying(found, fit))
    if step.fit is None:
        warn("No step from the reference model lowers the objective, so that model is returned.")
    return _carrying(evolve(step, is_final=True), fit)


def _search(setup: Setup, step: Step, fit: Fit, target: Step) -> Step | None:
    """Return the first trial that gains much of what the linear problem promised, or else the best."""
    # The reference model may break a solver's bounds, and then its objective is no yardstick.
    is_free, tol = step.fit is None and not setup.forward.is_nonlinear, setup.nonlinear.tol
    promised = _objective(step, fit, step.linear.kept) - _objective(target, fit, step.linear.kept)
    best: Step | None = None
    for share in (share for share in _SHARES if share <= 2 * step.share):
        if (trial := _trial(setup, step, fit, target.model, target.shifts, share)) is None:
            continue
        rows = step.linear.kept & trial.linear.kept
        before, after = _objective(step, fit, rows), _objective(trial, fit, rows)
        logger.info("The objective goes from %.6g to %.6g at a step of %g", before, after, share)
        gain = (before - after) / (before or 1.0)
        if is_free:
            return evolve(trial, is_final=False)
        if best is not None and gain <= best.gain:
            break
        if gain >= 0:
            is_final = gain <= tol * share or max(gain, step.gain) <= tol
            best = evolve(trial, is_final=is_final, share=share, gain=gain)
        is_enough = before - after >= _FAIR * share * (2 - share) * promised
        if (best and is_enough) or promised <= tol * before * (1 if best else 0.01):
            break
    return best


def _shifts_of(setup: Setup, step: Step, fit: Fit) -> Shifts | None:
    """Return the shifts that go with a solve, as far as they may go in one step."""
    if not ((statics := step.equations.statics) and step.shifts):
        return None
    unexplained, scale = _unexplained(step, fit.solution.x), fit.system.row_scale
    best = statics.best_shifts(fit.station_terms, unexplained, scale)
    if setup.most_steps == 1:
        return best
    return statics.within_reach(best, step.shifts, unexplained, scale)


def _unexplained(step: Step, x: Floats) -> Floats:
    return step.equations.data - step.linear.A.forward(x[:, None])[:, 0]


def _trial(
    setup: Setup, step: Step, fit: Fit, model: Model, wanted: Shifts | None, share: float
) -> Step | None:
    """Return the step that goes some of the way, or None if the kernels cannot follow it there."""
    model = evolve(model, x=step.model.x + share * (model.x - step.model.x))
    shifts = step.shifts and wanted and step.shifts.towards(wanted, share)
    moves = {}
    if shifts and setup.moves_events and (located := setup.located) is not None:
        moves[located] = shifts.events[setup.statics[located].event, :3]
    try:
        linear = setup.forward.linearize(model, moves)
    except InputError:
        if share == _SHARES[-1] or not setup.forward.is_nonlinear:
            raise
        return None
    if 2 * linear.kept.sum() < step.linear.kept.sum():
        return None
    equations = setup.equations(linear, step.balance.scales)
    trial = evolve(step, model=model, shifts=shifts, linear=linear, equations=equations)
    if equations.statics and shifts:
        scale = equations.row_scale * np.sqrt(fit.solution.row_weights)
        shifts = equations.statics.retimed(shifts, _unexplained(trial, model.x), scale)
    return evolve(trial, shifts=shifts)


def _objective(step: Step, fit: Fit, rows: Bools) -> float:
    """Return the misfit of some rows plus all penalties, with the weights of a solve."""
    misfit = float(np.sum((fit.system.row_scale * step.residuals)[rows] ** 2))
    statics = step.equations.statics
    priors = statics.penalty(step.shifts) if statics and step.shifts else 0.0
    return misfit + priors + fit.penalty.at(step.model.x, fit.solution.weight)


def _carrying(step: Step, fit: Fit) -> Step:
    terms = step.shifts.stations if step.shifts else fit.station_terms
    return evolve(step, fit=fit.carried_to(step.equations, step.model.x, terms))


def _recorded(step: Step) -> Step:
    assert step.fit is not None
    scale = step.fit.system.row_scale
    misfit = math.sqrt(np.sum((scale * step.residuals) ** 2) / (np.count_nonzero(scale) or 1))
    return evolve(step, misfits=(*step.misfits, misfit))
