"""Estimators against dense algebra and the published check values."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

import tomoframe as tf
from tomoframe.data import parallel_beam
from tomoframe.testing.strategies import linear_cases

EXAMPLE, DATA = np.array([[1.0, 1], [2, -3], [2, 5]]), [3, 2, 10]
REGULAR = linear_cases(
    ["full-rank", "underdetermined", "overdetermined", "rank-deficient", "damped"]
)


def run(A, data, estimators, sigma=1.0, weight=1.0, **tables):
    with tempfile.TemporaryDirectory() as folder:
        sparse.save_npz(path := Path(folder, "A.npz"), sparse.csr_array(A))
        given = {"path": path, "rhs": list(data), "sigma": np.asarray(sigma).tolist()}
        recipe = {"data": given, "regularizer": {"weight": weight}, "estimator": estimators}
        return tf.run(recipe | tables)


def run_case(case, estimators, **tables):
    """Return the result, and R and C by LAPACK."""
    G = np.linalg.pinv(case.stack()[0], rcond=1e-10)[:, : len(case.data)]
    result = run(case.A, case.data, estimators, case.sigma, case.weight, **tables)
    return result, G @ (case.A / case.sigma[:, None]), G @ G.T


def test_the_check_values():
    estimators = ["resolution-matrix", "covariance", "one-step"]
    result = run(EXAMPLE, DATA, [*estimators, {"name": "sola", "at": 0, "weight": 1}])
    found = result.estimates
    expected = [[299 / 335, 1 / 67], [1 / 67, 65 / 67]]
    np.testing.assert_allclose(found["resolution-matrix"]["matrix"], expected)
    np.testing.assert_allclose(result.model["resolution_diagonal"], np.diag(expected))
    np.testing.assert_allclose(result.model["std"], [0.309341, 0.169520], atol=1e-6)
    one_step = result.model["one_step_resolution_diagonal"]
    np.testing.assert_allclose(one_step, [0.330469, 1.156211], atol=1e-6)
    np.testing.assert_allclose(found["sola"]["kernels"][0], [0.936909, 0.063091], atol=1e-6)
    assert found["sola"]["average"].item() == pytest.approx(2.356467, abs=1e-6)


@pytest.mark.parametrize("solver", ["lsqr", "cg", "tsvd", "tikhonov", "bounded"])
def test_unit_errors_give_variances_of_two_thirds(solver):
    result = run([[1, 0], [0, 1], [1, 1]], [1, 2, 4], "covariance", weight=0, solver=solver)
    np.testing.assert_allclose(result.model["std"] ** 2, 2 / 3, atol=1e-6)


@given(REGULAR)
def test_the_exact_matrices_and_their_parts(case):
    everywhere = list(range(case.A.shape[1]))
    estimators = [
        "resolution-matrix",
        "covariance",
        {"name": "resolution-matrix", "label": "some", "at": everywhere},
        {"name": "covariance", "label": "part", "at": everywhere},
        {"name": "covariance", "label": "tall", "most_unknowns": len(everywhere)},
    ]
    result, R, C = run_case(case, estimators)
    for label, name, expected in [
        ("resolution-matrix", "matrix", R),
        ("some", "rows", R),
        ("some", "columns", R.T),
        ("covariance", "matrix", C),
        ("part", "columns", C),
        ("tall", "matrix", C),
    ]:
        np.testing.assert_allclose(result.estimates[label][name], expected, atol=1e-6)


@given(REGULAR)
def test_spikes_are_columns_and_recovery_is_r_times_the_model(case):
    count = case.A.shape[1]
    m = np.cos(np.arange(count))
    estimators = [{"name": "spike", "at": list(range(count))}, {"name": "recovery", "model": m}]
    result, R, _ = run_case(case, estimators)
    np.testing.assert_allclose(result.estimates["spike"]["recovered"].T, R, atol=1e-7)
    np.testing.assert_allclose(result.model["spike_2_recovered"], R[:, 1], atol=1e-7)
    np.testing.assert_allclose(result.model["recovery_recovered"], R @ m, atol=1e-7)


@settings(max_examples=6)
@given(linear_cases(["damped"]))
def test_sampling_errors_fall_as_the_root_of_the_count(case):
    """The variance of a sample variance is 2 C²/(n − 1); that of z∘Rz is Σ R_jk² off the diagonal."""
    for count in (20, 320):
        estimators = [
            {"name": name, "label": f"{name[0]}{i}", key: count}
            for name, key in (("monte-carlo", "realisations"), ("stochastic-diagonal", "probes"))
            for i in range(24)
        ]
        result, R, C = run_case(case, estimators)
        variances = [
            result.estimates[f"m{i}"]["coefficient_std"] ** 2 / np.diag(C) for i in range(24)
        ]
        diagonals = [result.estimates[f"s{i}"]["diagonal"] for i in range(24)]
        spread = np.sqrt(np.mean((np.array(variances) - 1) ** 2))
        assert spread == pytest.approx(np.sqrt(2 / (count - 1)), rel=0.4)
        spread = np.sqrt(np.sum((diagonals - np.diag(R)) ** 2) / 24)
        expected = np.linalg.norm(R - np.diag(np.diag(R))) / np.sqrt(count)
        assert spread == pytest.approx(expected, rel=0.4, abs=1e-8)


@given(REGULAR)
def test_averages_follow_the_formula_and_integrate_to_one(case):
    A, count = case.A / case.sigma[:, None], case.A.shape[1]
    options = {"name": "sola", "at": list(range(count)), "weight": 0.3, "tol": 1e-12}
    result = run_case(case, [options, options | {"target": "spread", "label": "least"}])[0]
    c = A.sum(axis=1)
    for j in range(count):
        distances = 4 * (np.arange(count) - j) ** 2 + 1 / 3
        for label, metric, target in [
            ("sola", np.ones(count), A[:, j]),
            ("least", distances, 0 * c),
        ]:
            inverse = np.linalg.inv(A * metric @ A.T + 0.3 * np.eye(len(A)))
            g = inverse @ (target + c * (1 - c @ inverse @ target) / (c @ inverse @ c))
            found = result.estimates[label].isel(place=j)
            assert found["kernels"].sum() == pytest.approx(1) == found["integral"]
            np.testing.assert_allclose(found["kernels"], g @ A, atol=1e-6)
            assert found["std"] == pytest.approx(np.linalg.norm(g), rel=1e-6)
            assert found["average"] == pytest.approx(g @ (case.data / case.sigma), abs=1e-6)


def noisy_problem(rows=400, columns=30):
    rng = np.random.default_rng(0)
    A, sigma = rng.standard_normal((rows, columns)), rng.uniform(0.5, 3, rows)
    return A, A @ rng.standard_normal(columns), sigma, rng


@pytest.mark.parametrize("name", ["covariance", "monte-carlo"])
def test_68_per_cent_of_errors_lie_within_one_std(name):
    A, exact, sigma, rng = noisy_problem()
    std = run(A, exact, name, sigma, weight=50.0).model["std"].values
    G = np.linalg.solve(A.T / sigma**2 @ A + 50 * np.eye(30), A.T / sigma**2)
    errors = G @ (sigma[:, None] * rng.standard_normal((400, 1000)))
    assert np.mean(np.abs(errors) < std[:, None]) == pytest.approx(0.68, abs=0.03)


def test_the_bootstrap_needs_no_true_errors():
    A, exact, _, rng = noisy_problem()
    result = run(
        A, exact + 2 * rng.standard_normal(400), {"name": "bootstrap", "realisations": 200}, 0.1
    )
    ratios = result.model["std"] / (2 * np.sqrt(np.diag(np.linalg.inv(A.T @ A))))
    assert ratios.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rows", [60, 600])
def test_missing_errors_are_estimated_with_the_freedom_that_is_left(rows):
    A, exact, _, rng = noisy_problem(rows)
    data = exact + 2 * rng.standard_normal(rows)
    with pytest.warns(tf.TomoframeWarning, match="from the residuals"):
        result = run(A, data, "covariance", sigma=None, weight=0)
    squares = np.linalg.lstsq(A, data)[1] / (rows - 30)
    expected = np.sqrt(squares * np.diag(np.linalg.inv(A.T @ A)))
    np.testing.assert_allclose(result.model["std"], expected, rtol=0.01)
    assert "estimated from the residuals" in result.summary["estimators"]["covariance"]["meaning"]


def test_an_exact_fit_says_nothing_of_errors():
    with pytest.raises(tf.InputError, match=r"set data\.sigma"):
        run(np.eye(2), [1, 2], "monte-carlo", sigma=None, weight=0)


@pytest.mark.parametrize(
    "solver",
    [
        {"name": "tsvd", "rank": 1},
        {"name": "sirt", "max_iter": 3, "tol": 0},
        {"name": "backprojection"},
    ],
)
def test_r_is_that_of_the_real_solver_and_stop_rules(solver):
    result = run(EXAMPLE, DATA, "resolution-matrix", weight=0, solver=solver)
    options = {key: value for key, value in solver.items() if key == "rank"}
    plugin = tf.create("solver", solver["name"], **options)
    expected = tf.solve(EXAMPLE, EXAMPLE, solver=plugin, max_iter=3, tol=0).x
    np.testing.assert_allclose(result.estimates["resolution-matrix"]["matrix"], expected, atol=1e-9)
    assert np.abs(expected - np.eye(2)).max() > 0.01


def test_rows_need_a_solver_with_a_transpose():
    with pytest.raises(tf.InputError, match="Use the solver 'lsqr'"):
        run(
            EXAMPLE, DATA, {"name": "resolution-matrix", "at": 0}, weight=0, solver="backprojection"
        )


def test_the_seed_decides_all_that_is_random():
    first, again, other = (
        run(EXAMPLE, DATA, "monte-carlo", run={"seed": seed}).model["std"] for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def small_scan():
    beams = parallel_beam(np.arange(0, 180, 15), np.linspace(-0.9, 0.9, 9), np.zeros((12, 9)))
    grid = {"shape": [4, 4], "bounds": [[-2, 2], [-2, 2]]}
    A = tf.sensitivity(
        "straight", tf.create("parameterization", "grid", **grid), tf.read_data(beams)
    )
    rng = np.random.default_rng(0)
    values = A @ rng.uniform(5, 6, 16) + rng.normal(0, 0.05, len(beams))
    return {"data": beams.assign(value=values, sigma=0.06), "parameterization": grid}


def test_bounds_that_the_model_does_not_touch_leave_its_resolution_alone():
    recipe = small_scan() | {"regularizer": {"weight": 10.0}, "estimator": "checkerboard"}
    free = tf.run(recipe)
    bounded = recipe | {"solver": {"name": "bounded", "lower": 3.0, "upper": 9.0, "tol": 1e-10}}
    expected = free.model["checkerboard_recovered"]
    found = tf.run(bounded).model["checkerboard_recovered"]
    np.testing.assert_allclose(found, expected, atol=0.02 * float(abs(expected).max()))
    with pytest.raises(tf.InputError, match="not linear in the data"):
        tf.run(bounded | {"estimator": "covariance"})


def test_trials_stop_where_the_real_run_did():
    recipe = small_scan() | {"regularizer": {"weight": 0}, "estimator": "checkerboard,monte-carlo"}
    by_rule = tf.run(recipe | {"solver": {"stop": "discrepancy"}})
    by_count = tf.run(recipe | {"solver": {"tol": 0, "max_iter": by_rule.summary["iterations"]}})
    assert by_rule.summary["stop_reason"] == "discrepancy"
    for name in ("std", "checkerboard_recovered"):
        np.testing.assert_allclose(by_rule.model[name], by_count.model[name])
