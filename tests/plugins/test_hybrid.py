"""The solver that chooses its weight."""

import numpy as np
import pytest

import tomoframe as tf
from support import surface_survey
from tomoframe import problems


def blurred(seed, rows=200):
    places, truth = np.linspace(0, 1, 80), np.sin(np.linspace(0, 6, 80)) + (np.arange(80) > 40)
    A = np.exp(-(((np.linspace(0, 1, rows)[:, None] - places) / 0.05) ** 2))
    return A, A @ truth + 0.05 * np.random.default_rng(seed).standard_normal(rows), truth


@pytest.mark.parametrize("D", [np.eye(80), np.diff(np.eye(80), axis=0)], ids=["damped", "smoothed"])
@pytest.mark.parametrize("seed", range(3))
def test_it_ends_at_the_tikhonov_model_of_the_least_gcv(D, seed):
    A, d, _ = blurred(seed)

    def score(weight):
        free = np.eye(len(A)) - A @ np.linalg.solve(A.T @ A + weight * D.T @ D, A.T)
        return np.sum((free @ d) ** 2) / np.trace(free) ** 2

    found = tf.solve(A, d, regularizer=D, solver="hybrid-lsqr")
    assert score(found.weight) < 1.005 * min(map(score, np.geomspace(1e-5, 10, 40)))
    assert found.x == pytest.approx(
        np.linalg.solve(A.T @ A + found.weight * D.T @ D, A.T @ d), abs=1e-3
    )
    weights = found.numbers["weight"]
    assert (
        len(weights) == found.iterations + 1 and weights[1] > 10 * weights[-1] == 10 * found.weight
    )


@pytest.mark.parametrize(("name", "size"), [("shepp-logan", 64), ("cross-hole", 10)])
def test_its_error_is_near_the_least_of_any_weight(name, size):
    problem = problems.make(name, size, noise=0.1)
    result = tf.run(problem.recipe, {"solver": "hybrid-lsqr"})
    A, truth = result.A, problem.truth["slowness"].to_numpy().ravel()
    settings = {"sigma": A.data.sigma, "regularizer": "smoothing"}
    errors = [
        np.linalg.norm(
            tf.solve(A, A.delays, weight=factor * result.summary["weight"], **settings).x - truth
        )
        for factor in np.geomspace(0.01, 1000, 16)
    ]
    assert np.linalg.norm(result.x - truth) < 1.3 * min(errors)


def test_with_no_regularizer_it_damps_and_with_a_weight_it_is_lsqr():
    A, d, _ = blurred(0)
    found = tf.solve(A, d, solver="hybrid-lsqr")
    assert found.weight == tf.solve(A, d, solver="hybrid-lsqr", regularizer="damping").weight
    told = {"regularizer": "damping", "weight": 0.3}
    assert np.array_equal(
        *(tf.solve(A, d, solver=name, **told).x for name in ("hybrid-lsqr", "lsqr"))
    )


@pytest.mark.parametrize("max_iter", [5000, 6])
def test_a_result_reports_the_weights_and_repeats(max_iter, tmp_path):
    recipe = {"data": surface_survey(300, noise=0.02), "parameterization": {"size": 20}}
    result = tf.run(recipe, {"solver": "hybrid-lsqr", "solver.max_iter": max_iter})
    result.save(tmp_path / "out", report=max_iter == 6)
    assert tf.load(tmp_path / "out").summary["history"]["weight"][-1] == result.summary["weight"]
    again = tf.run(tmp_path / "out/recipe.toml")
    assert np.linalg.norm(again.x - result.x) < 1e-3 * np.linalg.norm(result.x)
