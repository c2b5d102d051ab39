"""tf.solve: the driver, its stop rules and the choice of weight."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import hilbert
from scipy.sparse.linalg import aslinearoperator, lsqr

import tomoframe as tf
from support import matrix, surface_survey

A = np.array([[1, 1], [2, -3], [2, 5]])
D = np.array([3, 2, 10])


def noisy(rows=300, columns=80, noise=0.5, seed=0):
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(rows, columns)) * np.geomspace(1, 1e-3, columns)
    x = rng.normal(size=columns)
    return G, x, G @ x + noise * rng.normal(size=rows)


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.coo_matrix, aslinearoperator])
def test_check_values(form):
    np.testing.assert_allclose(tf.solve(form(A), D).x, [71 / 29, 144 / 145])
    np.testing.assert_allclose(tf.solve(form(A), D, regularizer="damping", weight=1).x, [2.2, 1])
    np.testing.assert_allclose(
        tf.solve(form(A), D, regularizer=[[1, -1]], weight=1).x, [98 / 43, 181 / 172]
    )


def test_iterates_are_scipys():
    G, _, d = noisy()
    steps = []
    found = tf.solve(
        G,
        d,
        regularizer="damping",
        weight=4,
        tol=0,
        max_iter=6,
        callback=lambda i, x: steps.append(x),
    )
    assert (found.iterations, found.stop_reason) == (6, "max_iter")
    for count, x in enumerate(steps, start=1):
        np.testing.assert_allclose(
            x, lsqr(G, d, damp=2, iter_lim=count, atol=0, btol=0)[0], atol=1e-9
        )


def test_the_limit_is_not_called_convergence():
    assert tf.solve(hilbert(8), np.ones(8), max_iter=2).stop_reason == "max_iter"


def test_running_on_past_convergence_does_no_harm():
    rng = np.random.default_rng(0)
    G, d = rng.normal(size=(9, 2)) @ rng.normal(size=(2, 6)), rng.normal(size=9)
    found = tf.solve(G, d, tol=0, max_iter=300)
    assert found.iterations == 300
    np.testing.assert_allclose(found.x, np.linalg.pinv(G) @ d, atol=1e-9)


def test_columns_are_not_scaled_where_that_would_change_the_answer():
    found = tf.solve([[1, 2, 0]], [5], regularizer=[[0, 0, 1]], weight=1)
    np.testing.assert_allclose(found.x, [1, 2, 0], atol=1e-9)
    np.testing.assert_allclose(tf.solve([[1, 2]], [5], scale_columns=True).x, [2.5, 1.25])


def test_discrepancy_stops_each_column_at_its_first_fit():
    G, _, d = noisy(noise=0.1)
    both = tf.solve(G, np.column_stack([d, d / 3]), sigma=0.11, stop="discrepancy")
    for data, x in zip((d, d / 3), both.x.T, strict=True):
        alone = tf.solve(G, data, sigma=0.11, stop="discrepancy")
        np.testing.assert_allclose(x, alone.x, atol=2e-3)  # LSQR magnifies rounding
        assert np.sum(((data - G @ x) / 0.11) ** 2) <= len(d)
        assert alone.residual_norms[-1] ** 2 <= len(d) < alone.residual_norms[-2] ** 2
    assert both.stop_reason == "discrepancy"


def test_stable_stops_once_the_norm_has_settled():
    G, _, d = noisy()
    G, norms = np.column_stack([G, np.zeros(len(G))]), []
    start = np.append(np.zeros(80), 1e3)  # an unknown that no datum senses holds the norm
    found = tf.solve(
        G,
        d,
        tol=1e-5,
        stop="stable",
        start=start,
        callback=lambda i, x: norms.append(np.linalg.norm(x)),
    )
    assert found.stop_reason == "stable"
    assert np.ptp(norms[-6:]) <= 1e-5 * norms[-1]
    assert found.iterations < tf.solve(G, d, tol=1e-5).iterations


@pytest.mark.parametrize("noise", [0.05, 0.5, 2.0])
def test_auto_weight_is_nearly_the_best(noise):
    G, x, d = noisy(rows=3000, noise=noise)

    def error(weight):
        return np.linalg.norm(np.linalg.solve(G.T @ G + weight * np.eye(80), G.T @ d) - x)

    found = tf.solve(G, d, regularizer="damping")
    assert error(found.weight) < 1.6 * min(map(error, np.geomspace(1e-5, 1e4, 60)))
    assert found.trade_off.weights[0] < found.weight < found.trade_off.weights[-1]


def test_auto_weight_does_not_fit_errors_that_an_event_shares():
    G, _, d = noisy(rows=100, noise=1.0)
    events = np.repeat(np.arange(100), 10)
    by_row = tf.solve(G[events], d[events], regularizer="damping")
    by_event = tf.solve(G[events], d[events], regularizer="damping", events=events)
    assert by_event.weight > 100 * by_row.weight


def test_auto_weight_does_not_depend_on_units():
    G, _, d = noisy()
    first, second = (tf.solve(G * unit, d * unit, regularizer="damping") for unit in (1, 1e-8))
    np.testing.assert_allclose(second.x, first.x, atol=1e-2)


def test_a_sensitivity_brings_its_geometry():
    table = surface_survey(300)
    G = matrix(table, size=30.0)
    found = tf.solve(G, G.delays, regularizer="smoothing", weight=1e4)
    smooth = tf.create("regularizer", "smoothing").penalty(G.unknowns[0].basis).D
    normal = G.tocsr().T @ G.tocsr() + 1e4 * smooth.T @ smooth
    np.testing.assert_allclose(
        found.x, np.linalg.solve(normal.toarray(), G.T @ G.delays), atol=1e-7
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": [1, 2]}, r"data has shape \(2,\)"),
        ({"data": [1, np.nan, 2]}, "first at index 1"),
        ({"A": [[1, 1], [1, np.inf], [1, 1]]}, "first in row 1"),
        ({"A": A * 1j}, "real matrix"),
        ({"sigma": [1, 0, 1]}, "above 0"),
        ({"weight": 1}, "needs a regularizer"),
        ({"regularizer": "damping", "weight": -1}, "from 0 up"),
        ({"regularizer": np.eye(3), "weight": 1}, "D has 3 columns"),
        ({"max_iter": 0}, "max_iter"),
        ({"stop": "never"}, "discrepancy"),
        ({"solver": "lsrq"}, "Did you mean 'lsqr'"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(tf.InputError, match=message):
        tf.solve(**{"A": A, "data": D} | arguments)
