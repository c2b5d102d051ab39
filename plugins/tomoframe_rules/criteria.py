"""The classical ways to choose a weight: the L-curve, GCV, UPRE and the discrepancy principle."""

import math
from collections.abc import Callable

import numpy as np
from attrs import frozen
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, minimize_scalar

import tomoframe as tf
from tomoframe.arrays import Floats
from tomoframe_rules.rungs import FIRST_RUNG, HIGHEST_RUNG, LOWEST_RUNG

# A step of the sweep that moves the logarithms by less than this has reached the curve's end.
_AT_REST = 0.01


@frozen(kw_only=True)
class LCurve:
    """The greatest curvature of (log ‖r‖, log ‖D x‖)."""

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        points = _l_curve(sweep)
        fine = np.linspace(min(points), max(points), 20 * (len(points) - 1) + 1)[20:-20]
        bends = _curvature(points, fine)
        if bends.max() <= 0 or bends.argmax() in (0, len(fine) - 1):
            tf.warn(
                'The L-curve has no clear corner. Look at it in the report, or use weight = "auto".'
            )
        at_rungs = _curvature(points, np.array(list(points))).tolist()
        scores = dict(zip(map(sweep.weight, points), at_rungs, strict=True))
        meaning = (
            "The chosen weight is at the corner of the L-curve, where log ‖D x‖ against the logarithm "
            "of the misfit bends most."
        )
        return sweep.trade_off(sweep.weight(fine[bends.argmax()]), scores, "Curvature", meaning)


def _l_curve(sweep: tf.WeightSweep) -> dict[int, Floats]:
    """Return the logarithms of the norms by rung, down to past the corner."""
    points: dict[int, Floats] = {}
    for rung in range(FIRST_RUNG + 2, LOWEST_RUNG - 1, -1):
        norms = sweep.norms(sweep.weight(rung), closely=True)
        if min(norms) == 0:
            raise tf.InputError("The L-curve is a single point here. Give the weight as a number.")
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
    return points


def _curvature(points: dict[int, Floats], rungs: Floats) -> Floats:
    curve = CubicSpline(sorted(points), [points[rung] for rung in sorted(points)])
    (x1, y1), (x2, y2) = curve(rungs, 1).T, curve(rungs, 2).T
    bends: Floats = (x1 * y2 - x2 * y1) / np.maximum(np.hypot(x1, y1), _AT_REST) ** 3
    return bends


@frozen(kw_only=True)
class Gcv:
    """The least N ‖r‖² / (N − tr H)² (Golub, Heath and Wahba 1979)."""

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        def score(weight: float) -> float:
            left = max(sweep.residual_freedom(weight), 1e-9)
            return (sweep.freedom * sweep.norms(weight)[0] / left) ** 2

        meaning = (
            "The chosen weight minimises the generalised cross-validation score, which estimates how "
            "well a row is predicted from all the others. Errors that rows share make it too small."
        )
        return _least(sweep, score, "GCV", meaning)


@frozen(kw_only=True)
class Upre:
    """The least (‖r/σ‖² + 2 tr H) / N, an unbiased estimate of predictive risk (Mallows 1973)."""

    needs_errors = True

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
        def score(weight: float) -> float:
            return (
                sweep.norms(weight)[0] ** 2 + 2 - 2 * sweep.residual_freedom(weight) / sweep.freedom
            )

        meaning = (
            "The chosen weight minimises an unbiased estimate of the misfit to new data along the "
            "same paths. It takes the stated errors to be right and independent."
        )
        return _least(sweep, score, "UPRE", meaning)


def _least(
    sweep: tf.WeightSweep, score_of: Callable[[float], float], name: str, meaning: str
) -> tf.TradeOff:
    scores: dict[float, float] = {}

    def score(rung: float) -> float:
        if (weight := sweep.weight(rung)) not in scores:
            scores[weight] = score_of(weight)
        return scores[weight]

    highest = FIRST_RUNG
    for lowest in range(FIRST_RUNG, LOWEST_RUNG - 1, -1):
        last = score(lowest)
        if lowest < 0:
            at_rest = math.isclose(last, score(lowest + 1), rel_tol=1e-5)
            turned = last > score(lowest + 1) > score(lowest + 2) and not sweep.is_cheap
            if at_rest or turned or sweep.exhausted:
                break
    while highest < HIGHEST_RUNG and score(highest) <= min(scores.values()):
        highest += 1
    best = min(range(lowest, highest + 1), key=score)
    if lowest < best < highest:
        settings = {"xatol": 0.01 if sweep.is_cheap else 0.3}
        minimize_scalar(score, bounds=(best - 1, best + 1), method="bounded", options=settings)
    else:
        tf.warn(f'{name} has no minimum among the weights tried. Use weight = "auto", or a number.')
    return sweep.trade_off(min(scores, key=scores.__getitem__), scores, f"{name} score", meaning)


@frozen(kw_only=True)
class Discrepancy:
    """The weight at which ‖r/σ‖² is the number of rows (Morozov 1966)."""

    needs_errors = True
    follows_the_solver = True

    def choose_weight(self, sweep: tf.WeightSweep, rng: np.random.Generator) -> tf.TradeOff:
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
                raise tf.InputError(
                    f"No weight fits the data to their errors: the rms of residual/σ is still "
                    f"{excess(rung) + 1:.3g} at the weight {sweep.weight(rung):.3g}. The errors are "
                    f'too {"small" if step < 0 else "large"}; correct them, or use weight = "auto".'
                )
        root = brentq(excess, *sorted((rung, rung + step)), xtol=1e-4 if sweep.is_cheap else 1e-2)
        meaning = "The chosen weight fits the data to their stated errors (dashed), and no better."
        return sweep.trade_off(sweep.weight(root), scores, "Rms of residual/σ", meaning, 1.0)
