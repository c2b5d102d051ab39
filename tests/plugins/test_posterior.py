"""Samples of the posterior, against dense algebra and against truths drawn from the prior."""

import numpy as np
import pytest

import tomoframe as tf
from support import body_survey

RNG = np.random.default_rng(0)
A, SIGMA = RNG.random((30, 50)) * (RNG.random((30, 50)) < 0.2), RNG.uniform(0.05, 0.2, 30)
PRIOR = {"name": "prior", "mean": 1.0, "std": 0.5}


def run(d, realisations, sigma=SIGMA, **tables):
    estimator = {"name": "posterior", "realisations": realisations, "kept": realisations}
    data = {"path": A, "rhs": d, "sigma": sigma}
    return tf.run({"data": data, "regularizer": PRIOR, "estimator": estimator} | tables)


def test_the_samples_have_the_mean_and_covariance_of_dense_algebra():
    result = run(A @ RNG.normal(1, 0.5, 50), 4000)
    covariance = np.linalg.inv(A.T / SIGMA**2 @ A + np.eye(50) / 0.25)
    samples = result.estimates["posterior"]["samples"].to_numpy()
    assert result.model["posterior_std"].to_numpy() == pytest.approx(
        np.diag(covariance) ** 0.5, rel=0.05
    )
    assert np.abs(np.cov(samples.T) - covariance).max() < 0.08 * covariance.max()
    assert samples.mean(axis=0) == pytest.approx(result.x, abs=0.03)


def test_68_per_cent_of_truths_from_the_prior_lie_within_one_std():
    rng = np.random.default_rng(1)
    truths = rng.normal(1, 0.5, (50, 200))
    data = A @ truths + SIGMA[:, None] * rng.standard_normal((30, 200))
    std = run(data[:, 0], 100).model["posterior_std"].to_numpy()
    prior = tf.create("regularizer", "prior", mean=1.0, std=0.5)
    models = tf.solve(A, data, sigma=SIGMA, regularizer=prior).x
    assert np.mean(np.abs(models - truths) < std[:, None]) == pytest.approx(0.68, abs=0.03)


def test_unknown_origin_times_widen_it_as_dense_algebra_says():
    table = body_survey(120).assign(event=np.arange(120) // 4, sigma_s=0.5)
    table[["evlat", "evlon"]] = table.groupby("event")[["evlat", "evlon"]].transform("first")
    recipe = {"data": table, "parameterization": {"size": 60, "layers": 1}, "outliers": "none"}
    recipe |= {"location": {"method": "project", "hypocentres": False, "time_s": 1.0}}
    result = tf.run(
        recipe | {"regularizer": "prior", "estimator": {"name": "posterior", "realisations": 2000}}
    )
    G, event = result.A.tocsr().toarray(), result.residuals["event"].to_numpy()
    errors = 0.25 * np.eye(len(G)) + (event[:, None] == event)
    covariance = np.linalg.inv(G.T @ np.linalg.solve(errors, G) + 1e4 * np.eye(G.shape[1]))
    found = result.estimates["posterior"]["coefficient_std"].to_numpy()
    assert found == pytest.approx(np.diag(covariance) ** 0.5, rel=0.06)


def test_without_errors_it_is_in_the_units_of_the_residuals():
    d, damping = A @ RNG.normal(0, 0.5, 50), {"name": "damping", "weight": 0.5}
    small, large = (
        run(k * d, 20, None, regularizer=damping).model["posterior_std"] for k in (1, 100)
    )
    assert np.allclose(large, 100 * small)


@pytest.mark.parametrize(
    ("tables", "cure"),
    [
        ({"regularizer": {"weight": 0}}, "a weight above 0"),
        ({"sigma": None}, "the errors of the data"),
        ({"solver": {"max_iter": 3}}, "runs to the minimiser"),
        ({"solver": {"name": "bounded", "lower": 0.0}}, "runs to the minimiser"),
    ],
)
def test_it_is_refused_unless_the_minimiser_is_unique_and_reached(tables, cure):
    with pytest.raises(tf.InputError, match=cure):
        run(A.sum(axis=1), 5, **tables)
