"""Priors, sums of regularizers, and outliers."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import k1

import tomoframe as tf
from support import blocks, matrix, surface_survey
from tomoframe.geometry import Shell, Sphere, to_cartesian

TABLE = surface_survey(300)
SMALL = {
    "data": TABLE,
    "kernel": {"velocity": 4.0},
    "parameterization": {"size": 30},
    "solver": {"tol": 1e-11},
}


def regularizer(name, **options):
    return tf.create("regularizer", name, **options)


def test_a_prior_gives_the_bayesian_estimate():
    A, d, mean, std = (
        np.array([[1.0, 1, 0], [2, -3, 1]]),
        np.array([3, 2]),
        [1, 2, 3],
        np.array([0.5, 1, 2]),
    )
    C = np.diag(std**2)
    expected = mean + C @ A.T @ np.linalg.solve(A @ C @ A.T + 0.3**2 * np.eye(2), d - A @ mean)
    for name in ("lsqr", "tikhonov", "kaczmarz"):
        found = tf.solve(
            A, d, sigma=0.3, regularizer=regularizer("prior", mean=mean, std=std), solver=name
        )
        np.testing.assert_allclose(found.x, expected, atol=1e-6)
        assert found.weight == 1


def covariance_with(basis, prior, points):
    """Return the covariance of the first point with each."""
    D, at = prior.penalty(basis).D, basis.evaluate(points).toarray()
    column = tf.solve(D.T, at[0], tol=1e-9).x
    return at @ tf.solve(D, column, tol=1e-9).x


def test_the_prior_on_a_surface_has_its_stated_spread_and_length():
    basis = blocks(size=2.0, region=[-45, 45, -45, 45], equal_area=False).basis(Sphere())
    prior = regularizer("prior", std=0.02, correlation_length=8 * 111.195)
    found = covariance_with(basis, prior, to_cartesian(0, [0, 8, 16], 6371.0)) / 0.02**2
    np.testing.assert_allclose(found, [1, k1(1), 2 * k1(2)], atol=0.05)


def test_the_prior_in_a_volume_is_exponential():
    basis = blocks(size=0.1, region=[-1.25, 1.25, -1.25, 1.25], layers=25).basis(Shell(0.0, 275.0))
    prior = regularizer("prior", std=0.02, correlation_length=33.0)
    found = (
        covariance_with(basis, prior, to_cartesian(0, 0, 6371 - np.array([137.5, 170.5]))) / 0.02**2
    )
    np.testing.assert_allclose(found, [1, np.exp(-1)], atol=0.08)


def test_a_sum_of_regularizers():
    terms = [{"name": "smoothing", "weight": 2e5}, {"name": "prior", "mean": 0.01, "std": 0.002}]
    result = tf.run(SMALL | {"regularizer": terms})
    A = matrix(TABLE, size=30.0)
    G, D = A.tocsr().toarray(), regularizer("smoothing").penalty(A.unknowns[0].basis).D.toarray()
    normal = G.T @ G + 2e5 * D.T @ D + np.eye(G.shape[1]) / 0.002**2
    np.testing.assert_allclose(
        result.x, np.linalg.solve(normal, G.T @ A.delays + 0.01 / 0.002**2), atol=1e-9
    )


@pytest.mark.parametrize("damping", [3e5, "auto"])
@pytest.mark.parametrize("solver", ["lsqr", "tikhonov"])
def test_chosen_weights_of_a_sum_repeat_the_model(damping, solver):
    overrides = {
        "regularizer": "smoothing,damping",
        "regularizer.damping.weight": damping,
        "solver": solver,
    }
    result = tf.run(SMALL, overrides)
    weights = [table["weight"] for table in result.recipe["regularizer"]]
    assert weights[0] == result.summary["weight"]
    assert (weights[1] == 3e5) == (damping != "auto")
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x, atol=1e-9)


def line_with_blunders():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 200)
    d = 1 + 2 * t + 0.01 * rng.uniform(-1, 1, 200)
    d[[5, 150, 190]] += [3, -5, 8]
    return np.column_stack([t**0, t]), d


@pytest.mark.parametrize("name", ["lsqr", "sirt", "kaczmarz", "tsvd", "bounded"])
def test_rejection_finds_the_blunders_with_any_solver(name):
    G, d = line_with_blunders()
    found = tf.solve(G, d, solver=name, outliers="reject")
    assert np.flatnonzero(found.row_weights == 0).tolist() == [5, 150, 190]
    keep = found.row_weights > 0
    np.testing.assert_allclose(found.x, np.linalg.lstsq(G[keep], d[keep])[0], atol=1e-6)


def test_huber_minimises_hubers_loss():
    G, d = line_with_blunders()
    found = tf.solve(G, d, outliers="huber")
    limit = 1.345 * 1.4826 * np.median(np.abs(d - G @ found.x))

    def loss(x):
        size = np.abs(d - G @ x)
        return np.sum(np.where(size < limit, size**2 / 2, limit * (size - limit / 2)))

    np.testing.assert_allclose(
        found.x, minimize(loss, [0, 0], method="Nelder-Mead", tol=1e-10).x, atol=1e-5
    )


def test_outliers_are_flagged_and_do_not_sway_the_weight():
    table = surface_survey(600)
    clean = tf.run(SMALL | {"data": table})
    table.loc[[7, 70], "velocity_km_s"] = 2.0
    result = tf.run(SMALL | {"data": table}, {"outliers": "reject", "outliers.threshold": 6})
    assert {7, 70} <= set(np.flatnonzero(result.residuals["outlier"]))
    assert result.summary["rows_outlying"] == result.residuals["outlier"].sum() < 10
    assert np.corrcoef(result.x, clean.x)[0, 1] > 0.995
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x, atol=1e-9)


def test_discrepancy_needs_errors():
    with pytest.raises(tf.InputError, match=r"data\.sigma"):
        tf.run(SMALL, {"regularizer.weight": "discrepancy"})


def test_a_solver_that_takes_no_regularizer_gets_none_by_default():
    assert tf.run(SMALL, {"solver": "backprojection"}).summary["weight"] == 0
