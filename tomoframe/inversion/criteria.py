"""The classical ways to choose a weight: the L-curve, GCV and the discrepancy principle."""

import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import orth
from scipy.optimize import brentq, minimize_scalar

from tomoframe.arrays import Floats, Ints
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.system import System
from tomoframe.inversion.weight_sweep import (
    FIRST_RUNG,
    HIGHEST_RUNG,
    LOWEST_RUNG,
    TradeOff,
    WeightSweep,
)
from tomoframe.runtime.errors import InputError, warn

# A step of the sweep that moves the logarithms by less than this has reached the curve's end.
_AT_REST = 0.01
_EXACT_TRACE_ROWS = 300
_PROBED_ROWS = 100_000
_DENSE_WORK = 1e8


class NoRootError(InputError):
    """No weight fits the data to their errors."""


def l_curve(
    driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
) -> TradeOff:
    """Return the weight at the greatest curvature of (log ‖r‖, log ‖D x‖)."""
    sweep = WeightSweep(driver, system, data)
    points: dict[int, Floats] = {}
    for rung in range(FIRST_RUNG + 2, LOWEST_RUNG - 1, -1):
        norms = sweep.norms(sweep.weight(rung), closely=True)
        if min(norms) == 0:
            raise InputError("The L-curve is a single point here. Give the weight as a number.")
        points[rung] = np.log(norms)
        if rung >= 0:
            continue
        if sweep.exhausted or np.linalg.norm(points[rung] - points[rung + 1]) < _AT_REST:
            break
        bends = _curvature(points, np.array(sorted(points), dtype=float))
        gain, growth = np.abs(points[rung] - points[rung + 1])
        on_the_steep_leg = growth > 5 * gain and max(bends[1], 0) < bends.max() / 2
        if on_the_steep_leg and bends.argmax() >= 3 and not sweep.is_cheap:
            break
    fine = np.linspace(min(points), max(points), 20 * (len(points) - 1) + 1)[20:-20]
    bends = _curvature(points, fine)
    if bends.max() <= 0 or bends.argmax() in (0, len(fine) - 1):
        warn('The L-curve has no clear corner. Look at it in the report, or use weight = "auto".')
    weights = map(sweep.weight, points)
    scores = dict(zip(weights, _curvature(points, np.array(list(points))).tolist(), strict=True))
    meaning = (
        "The chosen weight is at the corner of the L-curve, where log ‖D x‖ against the logarithm "
        "of the misfit bends most."
    )
    return sweep.trade_off(
        "lcurve", meaning, sweep.weight(fine[bends.argmax()]), scores, "Curvature"
    )


def _curvature(points: dict[int, Floats], rungs: Floats) -> Floats:
    curve = CubicSpline(sorted(points), [points[rung] for rung in sorted(points)])
    (x1, y1), (x2, y2) = curve(rungs, 1).T, curve(rungs, 2).T
    bends: Floats = (x1 * y2 - x2 * y1) / np.maximum(np.hypot(x1, y1), _AT_REST) ** 3
    return bends


def trace_probes(
    system: System, rng: np.random.Generator, most: int = _EXACT_TRACE_ROWS
) -> tuple[Floats, Floats]:
    """Return z, and the data σ z. The sum of z × the residuals of those data is N − tr H.

    Random signs serve, and fewer of them the more rows there are. There are at `most` so many.
    """
    rows = len(system.row_scale)
    if rows <= most:
        probes = np.eye(rows)
    else:
        draws = min(max(_PROBED_ROWS // rows, 1), 32, most)
        probes = rng.choice([-1.0, 1.0], (rows, draws)) / math.sqrt(draws)
    return probes, probes / np.where(system.row_scale > 0, system.row_scale, np.inf)[:, None]


def _dense_residuals(system: System, data: Floats) -> Callable[[float], Floats] | None:
    """Return what gives residual/σ at a weight, if the system is small enough for an SVD."""
    (rows, columns), D = system.A.shape, system.penalty.D
    if rows > _EXACT_TRACE_ROWS or (rows + D.shape[0]) * columns**2 > _DENSE_WORK:
        return None
    A = system.row_scale[:, None] * system.A.forward(np.eye(columns))
    dense, scaled = D.forward(np.eye(columns)), system.row_scale[:, None] * system.cleaned(data)

    def residuals(weight: float) -> Floats:
        stack = np.vstack([A, system.penalty.scale(weight)[:, None] * dense])
        fitted = orth(stack / np.maximum(np.linalg.norm(stack, axis=0), 1e-300))[:rows]
        left: Floats = scaled - fitted @ (fitted.T @ scaled)
        return left

    return residuals


def generalised_cross_validation(
    driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
) -> TradeOff:
    """Return the weight that minimises N ‖r‖² / (N − tr H)²."""
    sweep = WeightSweep(driver, system, data)
    count, (probes, probe_data) = system.freedom, trace_probes(system, rng)
    probing = WeightSweep(driver, system.centred_on_zero, probe_data)
    scores: dict[float, float] = {}
    residuals_of_probes = _dense_residuals(probing.system, probe_data) or (
        lambda weight: probing.system.residuals(probe_data, probing.solve(weight))
    )

    def score(rung: float) -> float:
        weight = sweep.weight(rung)
        if weight not in scores:
            freedom = np.sum(probes * residuals_of_probes(weight))
            scores[weight] = (count * sweep.norms(weight)[0] / max(float(freedom), 1e-9)) ** 2
        return scores[weight]

    highest = FIRST_RUNG
    for lowest in range(FIRST_RUNG, LOWEST_RUNG - 1, -1):
        last = score(lowest)
        if lowest < 0:
            at_rest = math.isclose(last, score(lowest + 1), rel_tol=1e-5)
            turned = last > score(lowest + 1) > score(lowest + 2) and not sweep.is_cheap
            if at_rest or turned or sweep.exhausted or probing.exhausted:
                break
    while highest < HIGHEST_RUNG and score(highest) <= min(scores.values()):
        highest += 1
    best = min(range(lowest, highest + 1), key=score)
    if lowest < best < highest:
        settings = {"xatol": 0.01 if sweep.is_cheap else 0.3}
        minimize_scalar(score, bounds=(best - 1, best + 1), method="bounded", options=settings)
    else:
        warn('GCV has no minimum among the weights tried. Use weight = "auto", or a number.')
    meaning = (
        "The chosen weight minimises the generalised cross-validation score, which estimates how "
        "well a row is predicted from all the others. Errors that rows share make it too small."
    )
    return sweep.trade_off("gcv", meaning, min(scores, key=scores.__getitem__), scores, "GCV score")


def discrepancy(
    driver: Driver, system: System, data: Floats, events: Ints, rng: np.random.Generator
) -> TradeOff:
    """Return the weight at which ‖r‖² is the number of rows."""
    sweep = WeightSweep(driver, system, data)
    scores: dict[float, float] = {}

    def excess(rung: float) -> float:
        weight = sweep.weight(rung)
        scores[weight] = sweep.norms(weight, closely=True)[0]
        return scores[weight] - 1

    rung = FIRST_RUNG
    step = -1 if excess(rung) > 0 else 1
    while excess(rung + step) * step < 0:
        rung += step
        at_rest = rung < 0 and excess(rung - step) - excess(rung) < 1e-4 * excess(rung)
        if not LOWEST_RUNG < rung < HIGHEST_RUNG or sweep.exhausted or at_rest:
            raise NoRootError(
                f"No weight fits the data to their errors: the rms of residual/σ is still "
                f"{excess(rung) + 1:.3g} at the weight {sweep.weight(rung):.3g}. The errors are "
                f'too {"small" if step < 0 else "large"}; correct them, or use weight = "auto".'
            )
    root = brentq(excess, *sorted((rung, rung + step)), xtol=1e-4 if sweep.is_cheap else 1e-2)
    meaning = "The chosen weight fits the data to their stated errors (dashed), and no better."
    return sweep.trade_off(
        "discrepancy", meaning, sweep.weight(root), scores, "Rms of residual/σ", 1.0
    )
