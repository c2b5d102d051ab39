"""The L-curve, GCV and the discrepancy principle, against their definitions in the SVD."""

import numpy as np
import pytest

import tomoframe as tf
from tomoframe.inversion import weight_sweep

WEIGHTS = np.geomspace(1e-7, 1e3, 2001)


def blurred(rows):
    """Return a blurring matrix, noisy data, and ‖r‖, ‖x‖ and tr H at each of WEIGHTS."""
    rng = np.random.default_rng(0)
    s, t = np.linspace(0, 1, rows), np.linspace(0, 1, 40)
    G = np.exp(-(((s[:, None] - t) / 0.08) ** 2))
    d = G @ (np.sin(6 * t) + (t > 0.5)) + 0.05 * rng.standard_normal(rows)
    U, values, _ = np.linalg.svd(G, full_matrices=False)
    filters, c = values**2 / (values**2 + WEIGHTS[:, None]), U.T @ d
    residual = np.sqrt(np.sum(((1 - filters) * c) ** 2, axis=1) + d @ d - c @ c)
    return G, d, residual, np.linalg.norm(filters * c / values, axis=1), filters.sum(axis=1)


@pytest.fixture(params=["lsqr", "lsqr, never factored", "lsqr, as if large", "tikhonov"])
def choose(request, monkeypatch):
    if "," in request.param:
        monkeypatch.setattr(weight_sweep, "_DENSE_WORK", 0)
    if "large" in request.param:
        monkeypatch.setattr(weight_sweep, "_SMALL", 0)
    settings = {"solver": request.param.split(",")[0], "regularizer": "damping", "max_iter": 50}
    return lambda G, d, method, **more: tf.solve(G, d, weight=method, **settings, **more)


@pytest.mark.parametrize("rows", [60, 400], ids=["exact trace", "stochastic trace"])
def test_gcv(choose, rows):
    G, d, residual, _, trace = blurred(rows)
    scores = rows * residual**2 / (rows - trace) ** 2
    found = choose(G, d, "gcv")
    assert np.interp(found.weight, WEIGHTS, scores) < 1.001 * scores.min()
    assert min(found.trade_off.score) == pytest.approx(scores.min(), rel=0.01)


def test_the_weight_belongs_to_the_problem_and_not_to_the_solver():
    G, d = blurred(60)[:2]
    settings = {"regularizer": "damping", "weight": "lcurve", "max_iter": 5}
    by_sirt, by_lsqr = (tf.solve(G, d, solver=name, **settings) for name in ("sirt", "lsqr"))
    assert by_sirt.weight == by_lsqr.weight


def test_the_gcv_check_value():
    curve = tf.solve(
        [[1, 1], [2, -3], [2, 5]], [3, 2, 10], regularizer="damping", weight="gcv"
    ).trade_off
    at_one = np.exp(np.interp(0, np.log(curve.weights), np.log(curve.score)))
    assert at_one == pytest.approx(1.762684, rel=0.15)  # interpolated between two rungs
    A, weight = np.array([[1, 1], [2, -3], [2, 5]]), curve.weights[-3]
    free = np.eye(3) - A @ np.linalg.solve(A.T @ A + weight * np.eye(2), A.T)
    assert curve.score[-3] == pytest.approx(
        3 * np.sum((free @ [3, 2, 10]) ** 2) / np.trace(free) ** 2
    )


def test_the_l_curve(choose):
    G, d, residual, length, _ = blurred(120)
    x1, y1 = np.gradient(np.log(residual)), np.gradient(np.log(length))
    curvature = (x1 * np.gradient(y1) - np.gradient(x1) * y1) / np.hypot(x1, y1) ** 3
    corner = WEIGHTS[5:-5][curvature[5:-5].argmax()]
    assert corner / 2 < choose(G, d, "lcurve").weight < corner * 2


def test_discrepancy(choose):
    G, d, residual, _, _ = blurred(120)
    found = choose(G, d, "discrepancy", sigma=0.06)
    assert np.interp(found.weight * 0.06**2, WEIGHTS, residual) == pytest.approx(
        0.06 * 120**0.5, rel=0.005
    )


@pytest.mark.parametrize(("sigma", "word"), [(1e-3, "small"), (1e3, "large")])
def test_discrepancy_may_have_no_root(sigma, word):
    with pytest.raises(tf.InputError, match=f"errors are too {word}"):
        tf.solve(*blurred(120)[:2], sigma=sigma, regularizer="damping", weight="discrepancy")


@pytest.mark.parametrize("rows", [60, 400], ids=["exact trace", "stochastic trace"])
def test_upre(choose, rows):
    G, d, residual, _, trace = blurred(rows)
    scores = (residual**2 / 0.05**2 + 2 * trace) / rows
    found = choose(G, d, "upre", sigma=0.05)
    assert np.interp(found.weight * 0.05**2, WEIGHTS, scores) < 1.001 * scores.min()


def test_upre_needs_errors():
    G, d = blurred(60)[:2]
    with pytest.raises(tf.InputError, match='"upre" needs the errors'):
        tf.run({"data": {"path": G, "rhs": d}, "regularizer": {"weight": "upre"}})


def test_a_list_gives_the_curve_through_those_weights():
    G, d, residual, length, _ = blurred(120)
    listed = [100.0, 1e-6, 0.0123456, 1.0]
    result = tf.run({"data": {"path": G, "rhs": d}, "regularizer": {"weight": listed}})
    curve = result.summary["trade_off"]
    assert curve["weights"] == sorted(listed) and result.summary["weight"] == 0.0123456
    for key, expected in (("misfit", residual / 120**0.5), ("penalty", length)):
        assert curve[key] == pytest.approx(np.interp(curve["weights"], WEIGHTS, expected), rel=0.01)


@pytest.mark.parametrize("weight", [[], [1, "two"], [0, 1], [1, -1], {"rows": 3}])
def test_a_bad_list_is_refused(weight):
    with pytest.raises(tf.InputError, match="weight"):
        tf.solve(*blurred(60)[:2], regularizer="damping", weight=weight)


def test_a_rule_may_be_an_instance():
    class Balance:
        def choose_weight(self, sweep, rng):
            return sweep.trade_off(sweep.weight(0), {sweep.weight(0): 0}, "None", "They balance.")

    found = tf.solve([[3.0, 0], [0, 1]], [1, 1], regularizer="damping", weight=Balance())
    assert (found.weight, found.trade_off.method) == (5, "Balance")
