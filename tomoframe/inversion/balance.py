"""Balance data of different kinds: a scale for each set's errors, and a weight for each field."""

import math
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from tomoframe.arrays import Floats, Ints
from tomoframe.forward.linearization import Linearization
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.linear import Equations, Fit, solve_linear
from tomoframe.inversion.parts import independent_parts
from tomoframe.inversion.setup import Balance, Setup, Step
from tomoframe.inversion.traces import trace_probes
from tomoframe.protocols.model import Model
from tomoframe.runtime import progress
from tomoframe.runtime.errors import held_warnings, warn

_MOST_ROUNDS = 12
_SETTLED, _ALIKE = 0.02, 0.1  # relative changes of a scale in a round, and of one against another
# Exact data would shrink their errors without end, so those stay above this share of the data.
_FLOOR = 1e-3
_PROBES = 16  # which give a scale to about 1 %, and share one pass over the matrix
_LEAST_GAIN = 1e-4  # of a solve, whose residuals are then closer than that
_NEAR = 1.5  # a factor on a weight that hardly changes the model


def balanced(setup: Setup, step: Step) -> Step:
    """Return the step with the errors of its sets scaled, and the weights that suit those.

    Kinds of data that share no field and no regularizer do not bear on one another, so each such
    part has its weights chosen as in a run of its own. A single part with nothing to scale is
    left for its first solve to choose.
    """
    forward, asked, parts = setup.forward, setup.as_asked, list(independent_parts(setup, step))
    if len(parts) == 1 and not any(one.is_scaled for one in forward.sets):
        return step.rebalanced(setup, asked)
    weights, trade_off = list(asked.weights), None
    scales: dict[tuple[str, str], float] = {}
    with progress.task("Balancing the data"):
        for part in parts:
            found = _balance_of(part.setup, part.linear, part.model)
            pairs = zip(part.setup.forward.bands, found.scales, strict=True)
            scales |= {(band.of.name, band.label): scale for band, scale in pairs}
            for term, weight in zip(part.terms, found.weights, strict=True):
                weights[term] = weight
            trade_off = trade_off or found.trade_off
    in_order = [scales[band.of.name, band.label] for band in forward.bands]
    return step.rebalanced(setup, Balance(weights, in_order, trade_off))


def is_near(one: Balance, other: Balance) -> bool:
    """Return whether two choices are so alike that they give nearly one model."""
    first, second = (np.array([*b.weights, *np.square(b.scales)], float) for b in (one, other))
    return bool(np.all(first <= _NEAR * second) and np.all(second <= _NEAR * first))


def _balance_of(part: Setup, linear: Linearization, model: Model) -> Balance:
    """Solve, and take each scale from its set's residuals, in turn until the scales settle."""
    sets, asked = part.forward.bands, part.as_asked
    is_scaled = np.array([one.of.is_scaled for one in sets])
    terms = part.terms(asked.weights, model)
    if not (is_scaled.any() or any(isinstance(term.weight, tuple) for term in terms)):
        return evolve(asked, weights=[term.weight for term in terms])
    stated = part.forward.first.A.delays / part.forward.sigma(asked.scales)
    sizes = np.array([_typical(stated[one.rows]) for one in sets])
    scales = _rounded(np.where(is_scaled, sizes, 1.0))
    is_chosen, trade_off = [isinstance(term.weight, tuple) for term in terms], None
    said: list[str] = []
    rough = evolve(part.method, driver=evolve(part.method.driver, least_gain=_LEAST_GAIN))
    for left in reversed(range(_MOST_ROUNDS)):
        equations = part.equations(linear, scales)
        with held_warnings() as remarks:  # only those of the last choice are about the model
            fit = solve_linear(equations, terms, rough)
        if fit.solution.trade_off:
            trade_off, said = fit.solution.trade_off, remarks
        if not (left and is_scaled.any()):
            break
        # What a cautious weight leaves unexplained is not all noise.
        weight = fit.solution.weight
        if trade_off and trade_off.best and trade_off.best < trade_off.chosen:
            weight *= trade_off.best / trade_off.chosen
        factors = _factors(fit, weight, equations, [one.rows for one in sets], part.method.seed)
        better = np.where(is_scaled, np.maximum(factors * scales, _FLOOR * sizes), 1.0)
        change = np.log(better / scales)
        if np.abs(change).max() <= _SETTLED:
            break
        scales = _rounded(better)
        if trade_off and (2 * change.std() <= _ALIKE or not fit.solution.trade_off):
            # Errors that change together only rescale a chosen weight, so it is not chosen again.
            common = math.exp(change.mean())
            trade_off = trade_off.for_errors_times(common)
            terms = [
                evolve(term, weight=float(f"{own / common**2:.4g}")) if chosen else term
                for term, own, chosen in zip(terms, fit.weights, is_chosen, strict=True)
            ]
    for remark in said:
        warn(remark)
    return Balance(fit.weights, scales, trade_off)


def _typical(values: Floats) -> float:
    """Return a size of the data that a few blunders cannot sway, or 1 if they are all zero."""
    sizes = np.abs(values) if len(values) else np.ones(1)
    return float(np.percentile(sizes, 68) or sizes.max() or 1.0)


def _rounded(scales: Floats) -> list[float]:
    return [float(f"{scale:.4g}") for scale in scales]


def _factors(
    fit: Fit, weight: float, equations: Equations, sets: Sequence[slice | Ints], seed: int
) -> Floats:
    """Return by how much each set's errors are understated: √(‖r/σ‖² / (N − tr H)) over its rows.

    The model takes up tr H of a set's N rows. Counting that keeps a set from being fitted ever
    more closely (Helmert's estimate of variance components).
    """
    system, observed = fit.system, equations.data[:, None]
    driver = Driver.default(fit.driver.stopping, _LEAST_GAIN)
    x = np.append(fit.solution.x, fit.station_terms)[:, None]
    if weight != fit.solution.weight:
        x = driver.run(system, observed, weight, x).x
    squares = system.residuals(observed, x)[:, 0] ** 2
    probes, data = trace_probes(system, np.random.default_rng(seed), _PROBES)
    linear = system.linear
    answer = driver.run(linear, data, weight).x
    freedom = np.sum(probes * linear.residuals(data, answer), axis=1)
    # A set that the model fits whatever it says tells nothing of its errors.
    return np.array(
        [math.sqrt(squares[r].sum() / n) if (n := freedom[r].sum()) > 1 else 1.0 for r in sets]
    )
