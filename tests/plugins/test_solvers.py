"""Each solver against check values, peers and the traps that catch other codes."""

import numpy as np
import pytest
from hypothesis import given
from scipy import io, sparse
from scipy.linalg import hilbert
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import tomoframe as tf
from tomoframe.registry.discovery import installed
from tomoframe.testing.strategies import linear_cases
from tomoframe_svd import factors

A, D = [[1, 1], [2, -3], [2, 5]], [3, 2, 10]
NAMES = [
    n for n in installed().names("solver") if tf.create("solver", n).traits.needs != "geometry"
]
MINIMISERS = [name for name in NAMES if tf.create("solver", name).traits.reaches != "none"]


def solver(name, **options):
    return tf.create("solver", name, **options)


@pytest.mark.parametrize(
    ("plugin", "expected"),
    [
        (solver("sirt"), [2.377049, 0.972678]),
        (solver("sirt", alpha=0), [2.267356, 0.921713]),
        (solver("sirt", corrected=True), [71 / 29, 144 / 145]),
        (solver("kaczmarz", form="extended"), [71 / 29, 144 / 145]),
        (solver("backprojection"), [1.031429, 0.826984]),
        (solver("bounded", lower=0, upper=2), [2, 37 / 35]),
        (solver("bounded", norm=2), [1.737642, 0.990253]),
    ],
    ids=repr,
)
def test_the_three_by_two_example(plugin, expected):
    np.testing.assert_allclose(tf.solve(A, D, solver=plugin).x, expected, atol=1e-6)


def test_kaczmarz_step_by_step():
    for steps, expected in [(10, [0.521268, 0.439366]), (100, [0.599313, 0.400344])]:
        found = tf.solve([[1, 1], [1, 2]], [1, 1.4], solver="kaczmarz", tol=0, max_iter=steps // 2)
        np.testing.assert_allclose(found.x, expected, atol=1e-6)
    rows, data = np.array([[1, 1], [10, 10]]), np.array([1, 9.9])
    np.testing.assert_allclose(tf.solve(rows, data, solver="kaczmarz", max_iter=9).x, 0.495)
    np.testing.assert_allclose(
        tf.solve(rows[::-1], data[::-1], solver="kaczmarz", max_iter=9).x, 0.5
    )


def test_one_relaxed_step():
    half = {"tol": 0, "max_iter": 1}
    assert tf.solve([[2]], [4], solver=solver("kaczmarz", relaxation=0.5), **half).x == [1]
    assert tf.solve([[2]], [4], solver=solver("sirt", omega=0.5), **half).x == pytest.approx([1])
    mean_of_projections = tf.solve(
        [[2, 0], [0, 1]], [4, 3], solver=solver("sirt", averaged=True), **half
    )
    np.testing.assert_allclose(mean_of_projections.x, [1, 1.5])


def test_sirt_has_its_own_shortest_solution():
    np.testing.assert_allclose(tf.solve([[1, 2]], [5], solver="sirt").x, [5 / 3, 5 / 3])


@pytest.mark.parametrize("name", NAMES)
def test_an_empty_row_and_column(name):
    np.testing.assert_allclose(tf.solve([[1, 0], [0, 0]], [1, 0], solver=name).x, [1, 0], atol=1e-7)


@pytest.mark.parametrize("name", NAMES)
def test_a_matrix_of_zeros(name):
    assert not tf.solve(np.zeros((3, 2)), D, solver=name, weight=0).x.any()


@pytest.mark.parametrize("name", MINIMISERS)
def test_errors_damping_and_start_are_honoured(name):
    assert tf.solve([[1], [1]], [0, 10], sigma=[1, 3], solver=name, weight=0).x == pytest.approx(
        [1]
    )
    damped = {"A": np.eye(2), "data": [2, 2], "solver": name, "regularizer": "damping"}
    np.testing.assert_allclose(tf.solve(**damped, weight=4).x, 0.4, atol=1e-7)
    np.testing.assert_allclose(tf.solve(**damped, weight=1, start=[4, 4]).x, 1, atol=1e-7)


@pytest.mark.parametrize(
    "plugin",
    [solver("backprojection"), solver("sirt", corrected=False), solver("kaczmarz", form="plain")],
)
def test_a_solver_that_cannot_weight_says_so(plugin):
    with pytest.warns(tf.TomoframeWarning, match="σ"):
        tf.solve([[1], [1]], [0, 10], sigma=[1, 3], solver=plugin, max_iter=5)


@pytest.mark.parametrize("name", [n for n in MINIMISERS if solver(n).traits.needs != "dense"])
def test_stop_rules(name):
    assert tf.solve(hilbert(8), np.ones(8), solver=name, max_iter=2).stop_reason == "max_iter"
    fitted = tf.solve(hilbert(8), np.ones(8), sigma=0.1, solver=name, stop="discrepancy")
    assert fitted.stop_reason == "discrepancy"
    assert np.sum((hilbert(8) @ fitted.x - 1) ** 2) <= 8 * 0.1**2
    far = tf.solve(
        hilbert(8),
        np.ones(8),
        solver=name,
        stop="stable",
        tol=1e-3,
        start=1e4 * (-1) ** np.arange(8),
    )
    assert far.stop_reason in ("stable", "converged")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
def test_inputs_are_solved_in_float64_and_left_alone(name, dtype):
    G, d, start = sparse.csr_array(np.array(A, dtype)), np.array(D, dtype), np.ones(2, dtype)
    found = tf.solve(G, d, solver=name, start=start, max_iter=20).x
    np.testing.assert_array_equal(found, tf.solve(A, D, solver=name, start=[1, 1], max_iter=20).x)
    assert (found.dtype, G.toarray().tolist(), d.tolist(), start.tolist()) == (float, A, D, [1, 1])


def test_tsvd_inverts_no_zero_and_truncates():
    np.testing.assert_allclose(
        tf.solve(np.ones((2, 2)), [2, 2], solver=solver("tsvd", rank=2)).x, 1
    )
    for options in ({"rank": 2}, {"cutoff": 0.3}):
        found = tf.solve(np.diag([1, 4, 2]), [1, 8, 6], solver=solver("tsvd", **options))
        np.testing.assert_allclose(found.x, [0, 2, 3])
        np.testing.assert_allclose(found.spectrum.coefficients, [8, 6, 1])


@pytest.mark.parametrize("shape", [(90, 40), (40, 90)])
@pytest.mark.parametrize(
    ("plugin", "settings"),
    [
        (solver("tsvd"), {}),
        (solver("tsvd", rank=5), {}),
        (solver("tikhonov"), {"regularizer": "damping", "weight": 2}),
    ],
)
def test_the_routes_for_large_matrices_agree_with_the_dense_one(
    monkeypatch, shape, plugin, settings
):
    rng = np.random.default_rng(0)
    G, d = rng.normal(size=shape), rng.normal(size=shape[0])
    expected = tf.solve(G, d, solver=plugin, **settings).x
    monkeypatch.setattr(factors, "_DENSE_ENTRIES", 0)
    np.testing.assert_allclose(tf.solve(G, d, solver=plugin, **settings).x, expected, atol=1e-8)


def test_tikhonov_gives_filter_factors_and_factors_once(monkeypatch):
    spectrum = tf.solve(A, D, solver="tikhonov", regularizer="damping", weight=1).spectrum
    np.testing.assert_allclose(spectrum.singular_values, np.linalg.svd(A)[1])
    assert spectrum.filter_factors.sum() == pytest.approx(624 / 335)
    calls, svd = [], np.linalg.svd
    monkeypatch.setattr(np.linalg, "svd", lambda *a, **k: calls.append(1) or svd(*a, **k))
    assert (
        len(
            tf.solve(A, D, solver="tikhonov", regularizer="damping", weight="gcv").trade_off.weights
        )
        > 5
    )
    assert len(calls) == 2  # one generalised SVD


@given(linear_cases(["overdetermined", "damped", "smoothed"]))
def test_bounds_agree_with_an_active_set_method(case):
    expected = lsq_linear(*case.stack(), (0, 0.7), method="bvls", tol=1e-14).x
    for scaled in (False, True):
        found = case.solve(solver("bounded", lower=0, upper=0.7), scale_columns=scaled).x
        np.testing.assert_allclose(found, expected, atol=1e-7)


@given(linear_cases(["overdetermined", "underdetermined"]))
def test_a_norm_bound_is_some_damping(case):
    G, rhs = case.stack()
    expected = np.linalg.solve(G.T @ G + 0.3 * np.eye(G.shape[1]), G.T @ rhs)
    for scaled in (False, True):
        found = case.solve(solver("bounded", norm=np.linalg.norm(expected)), scale_columns=scaled).x
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_start_outside_the_bounds_is_not_returned():
    assert tf.solve([[1]], [0], solver=solver("bounded", lower=1)).x == [1]


HUGE = sparse.eye_array(1_000_000, 100_000, format="csr")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: solver("kaczmarz", relaxation=2), "0 < relaxation < 2"),
        (lambda: solver("sirt", omega=0), "0 < omega < 2"),
        (lambda: solver("sirt", alpha=3), "from 0 to 2"),
        (lambda: solver("tsvd", rank=1, cutoff=0.1), "not both"),
        (lambda: tf.solve(A, D, solver=solver("bounded", lower=1, upper=0)), "above upper"),
        (lambda: tf.solve(A, D, solver=solver("bounded", lower=1, norm=1)), "Raise norm"),
        (lambda: tf.solve(A, D, solver=solver("kaczmarz", form="augmented")), "extended"),
        (lambda: tf.solve(A, D, solver="backprojection", regularizer="damping", weight=1), "lsqr"),
        (lambda: tf.solve(A, D, solver="sirt", scale_columns=True), "scale_columns.*lsqr"),
        (lambda: tf.solve(aslinearoperator(np.eye(3)), D, solver="kaczmarz"), "rows.*lsqr"),
        (lambda: tf.solve(HUGE, np.ones(10**6), solver="tsvd"), "320 GB.*lsqr"),
        (lambda: tf.solve(HUGE, np.ones(10**6), solver="tikhonov"), "320 GB.*lsqr"),
        (
            lambda: tf.solve(HUGE, np.ones(10**6), solver=solver("tsvd", rank=9000)),
            "Lower the rank",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(tf.InputError, match=message):
        attempt()


@pytest.mark.parametrize("name", ["lsqr", "lsmr", "cg", "tsvd", "tikhonov"])
@pytest.mark.parametrize(("problem", "length"), [("illc1850", 16200.6), ("well1850", 16184.1)])
def test_harwell_boeing(real, name, problem, length):
    G, d = io.mmread(real / f"lsq/{problem}.mtx"), np.loadtxt(real / f"lsq/{problem}_rhs.txt")
    expected = np.linalg.lstsq(G.toarray(), d)[0]
    assert np.linalg.norm(expected) == pytest.approx(length, abs=0.1)
    assert np.linalg.norm(tf.solve(G, d, solver=name).x - expected) < 1e-6 * length
