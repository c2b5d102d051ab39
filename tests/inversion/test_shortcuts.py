"""What makes the choice of weight quick leaves it where exact solves put it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import tomoframe as tf
from support import blocks, body_survey, surface_survey
from tomoframe.bases import carriers
from tomoframe.forward import assembly
from tomoframe.inversion import weight_sweep
from tomoframe.inversion.dense import DenseFactors
from tomoframe.inversion.driver import Driver
from tomoframe.inversion.regularization import Regularization
from tomoframe.inversion.stopping import Stopping
from tomoframe.inversion.system import System
from tomoframe.linalg import as_operator, kronecker_stack, products
from tomoframe.linalg.tiled import TiledOperator
from tomoframe_rules import cross_validation


def system_of(A, D, scale, target, follows):
    penalty = Regularization(D=as_operator(D), target=target, follows=follows, null_space=None)
    return System(as_operator(A), scale, penalty)


@given(st.integers(2, 12), st.integers(-8, 8), st.integers(0, 99))
def test_dense_factors_give_the_least_squares_solution(rows, power, seed):
    rng, weight = np.random.default_rng(seed), 10.0**power
    A, D, d = rng.normal(size=(rows, 6)), rng.normal(size=(8, 6)), rng.normal(size=(rows, 2))
    scale, target, follows = rng.uniform(0.5, 2, rows), rng.normal(size=8), np.arange(8) > 1
    system = system_of(A, D, scale, target, follows)
    lower = np.where(follows, np.sqrt(weight), 1)[:, None]
    expected = np.linalg.lstsq(
        np.vstack([scale[:, None] * A, lower * D]),
        np.vstack([scale[:, None] * d, lower * target[:, None] * [1, 1]]),
    )[0]
    found = DenseFactors.of(system, 3.0, 1e9).solve(system, d, weight)
    assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected)


def test_a_singular_stack_is_left_to_the_solver():
    system = system_of(np.ones((3, 2)), [[2.0, 2]], np.ones(3), np.zeros(1), np.ones(1, bool))
    assert DenseFactors.of(system, 1.0, 1e9) is None


def test_a_rough_solve_leaves_about_the_gain_that_it_was_given():
    rng = np.random.default_rng(0)
    A, d = rng.normal(size=(600, 300)) * np.geomspace(1, 0.03, 300), rng.normal(size=(600, 1))
    system = system_of(A, np.eye(300), np.ones(600), np.zeros(300), np.ones(300, bool))
    least = np.linalg.lstsq(np.vstack([A, np.eye(300)]), np.append(d, np.zeros(300)))[1][0]
    rough, full = (Driver.default(Stopping(), gain).run(system, d, 1.0) for gain in (1e-4, 0))
    assert 0 < rough.residual_norms[-1, 0] ** 2 / least - 1 < 1e-4
    assert len(rough.passes) < 0.7 * len(full.passes)


@pytest.mark.parametrize("rule", ["gcv", "lcurve"])
def test_all_weights_of_a_small_matrix_cost_one_product_a_column(rule):
    rng, count = np.random.default_rng(0), []
    A = sparse.random_array((400, 200), density=0.05, rng=rng) * np.geomspace(1, 1e-3, 200)
    d = A @ np.ones(200) + rng.normal(0, 0.01, 400)
    counted = LinearOperator(
        A.shape,
        lambda v: count.append(1) or A @ v,
        lambda u: count.append(1) or A.T @ u,
        dtype=float,
    )
    settings = {"regularizer": "damping", "weight": rule, "max_iter": 1}
    found = tf.solve(counted, d, **settings).weight
    assert len(count) < 300
    # The corner is sought in steps of 6 %.
    assert found == pytest.approx(tf.solve(A, d, solver="tikhonov", **settings).weight, rel=0.07)


@pytest.mark.parametrize("rows", [150, 3000])
def test_rough_trials_choose_the_weight_of_close_ones(monkeypatch, rows):
    data = tf.read_data(body_survey(rows))
    A = tf.sensitivity("ray", blocks(size=12.0, layers=6), data)
    quick = tf.solve(A, A.delays, regularizer="smoothing", max_iter=1).trade_off
    monkeypatch.setattr(weight_sweep, "_LEAST_GAIN", 0.0)
    monkeypatch.setattr(weight_sweep, "_LOOSE_TOL", 1e-6)
    close = tf.solve(A, A.delays, regularizer="smoothing", max_iter=1).trade_off
    assert quick.chosen == pytest.approx(close.chosen, rel=0.1)


SMOOTH = {
    "volume": ("ray", "harmonics", {"lmax": 6, "n_radial": 5}, body_survey),
    "mesh": ("ray", "bsplines", {"size": 35.0, "n_radial": 4}, body_survey),
    "map": ("great-circle", "harmonics", {"lmax": 8}, surface_survey),
}


@pytest.mark.parametrize("case", SMOOTH)
def test_larger_cells_give_nearly_the_matrix_and_the_weight(monkeypatch, case):
    kernel, name, options, survey = SMOOTH[case]
    plugins = kernel, tf.create("parameterization", name, **options), tf.read_data(survey(1500))
    exact = tf.sensitivity(*plugins)
    monkeypatch.setattr(assembly, "_MANY_ROWS", 0)
    A = tf.sensitivity(*plugins)
    assert exact.rough() is exact and A.rough() is not A
    quick, close = (tf.solve(G, G.delays, regularizer="smoothing") for G in (A, exact))
    assert (
        0 < np.linalg.norm(A.rough() @ close.x - A @ close.x) < 0.02 * np.linalg.norm(A @ close.x)
    )
    assert quick.weight == pytest.approx(close.weight, rel=0.3)

    # A matrix on disk is not copied, but must give the same products.
    merged = A.rough() @ close.x
    monkeypatch.setattr(TiledOperator, "on_disk", True)
    streamed = tf.sensitivity(*plugins).rough() @ close.x
    np.testing.assert_allclose(streamed, merged, atol=1e-5 * abs(merged).max())


def test_a_basis_of_cells_has_no_larger_ones():
    A = tf.sensitivity("ray", blocks(), tf.read_data(body_survey(20)))
    assert carriers.carried(A.unknowns, 2)[1] is None and A.rough() is A


def test_a_penalty_in_factors_is_the_product(monkeypatch):
    rng = np.random.default_rng(0)
    shapes = [((3, 4), (5, 6)), ((2, 4), (7, 6))]
    pairs = [tuple(sparse.csr_array(rng.normal(size=one)) for one in pair) for pair in shapes]
    dense = np.vstack([np.kron(slow.toarray(), fast.toarray()) for slow, fast in pairs])
    np.testing.assert_allclose(kronecker_stack(pairs).toarray(), dense)
    monkeypatch.setattr(products, "_FEW_ENTRIES", 0)
    D, scale = kronecker_stack(pairs), rng.normal(size=len(dense))
    assert not sparse.issparse(D)
    for found in (D @ np.eye(24), (D.T @ np.eye(len(dense))).T, D.tocsr().toarray()):
        np.testing.assert_allclose(found, dense, atol=1e-12)
    np.testing.assert_allclose(D.column_squares(scale), scale**2 @ dense**2)


@pytest.mark.parametrize(("noise", "within"), [(0.03, 0.05), (3, 0.05), (30, 0.3)])
def test_many_rows_start_lower_and_choose_as_close_solves_do(monkeypatch, noise, within):
    rng = np.random.default_rng(0)
    A = sparse.random_array((30_000, 200), density=0.02, rng=rng)
    d = A @ np.sin(np.arange(200) / 9) + rng.normal(0, noise, 30_000)
    D = tf.Penalty(sparse.csr_array(np.diff(np.eye(200), axis=0)))
    quick = tf.solve(A, d, regularizer=D, weight="auto")
    monkeypatch.setattr(cross_validation, "FIRST_RUNG", cross_validation.FIRST_RUNG + 2)
    monkeypatch.setattr(weight_sweep, "_LEAST_CHEAP_GAIN", 0)
    close = tf.solve(A, d, regularizer=D, weight="auto")
    assert quick.weight == pytest.approx(close.weight, rel=within)
