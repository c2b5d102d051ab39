"""Kernels and regularizers that depend on the model."""

import numpy as np
import pandas as pd
import pytest
from attrs import evolve, field, frozen
from scipy import optimize, sparse

import tomoframe as tf
from support import body_survey, registered
from tomoframe.bases import gradient_factors
from tomoframe.geometry import Box
from tomoframe.testing import ConformanceError, check_plugin

NODES = (np.arange(40) + 0.5) / 40
GRID = {"shape": [4, 4]}


def nodes_of(rows):
    start, end = (np.column_stack([rows[e + "x"], rows[e + "y"]]) for e in "sr")
    points = start[:, None] + NODES[:, None] * (end - start)[:, None]
    return points.reshape(-1, 2), np.repeat(np.linalg.norm(end - start, axis=1), len(NODES)) / len(
        NODES
    )


@frozen(kw_only=True)
class LogSlowness:
    """t = ∫ exp(m) ds"""

    model: tf.Model | None = field(default=None, eq=False)

    def about(self, model):
        return evolve(self, model=model)

    def fields(self, data):
        data.require("straight rays", "log")
        return [tf.Field(name="m", domain=Box(((-1.0, 1.0), (-1.0, 1.0))), units="1", scale=1.0)]

    def derivative(self, times, lengths):
        return times

    def support(self, rows):
        points, lengths = nodes_of(rows)
        times = lengths * np.exp(self.model.sample("m", points) if self.model else 0)
        offsets = len(NODES) * np.arange(len(rows) + 1)
        part = tf.Points(
            field="m", offsets=offsets, position=points, weight=self.derivative(times, lengths)
        )
        return tf.Support(parts=[part], reference=times.reshape(len(rows), -1).sum(axis=1))


@frozen(kw_only=True)
class Linear:
    """t = ∫ (1 + m) ds"""

    fields = LogSlowness.fields

    def support(self, rows):
        return LogSlowness().support(rows)


@frozen(kw_only=True)
class Sparsity:
    """Σ √(x² + ε²), as the quadratic that touches it from above."""

    x: np.ndarray | None = field(default=None, eq=False)

    def about(self, model):
        return evolve(self, x=model.x)

    def penalty(self, basis):
        x = np.zeros(basis.n_unknowns) if self.x is None else self.x
        return tf.Penalty(sparse.diags_array((2 * np.hypot(x, 0.05)) ** -0.5))


@frozen(kw_only=True)
class Ratio:
    fields: tuple[str, ...] = ("dvp", "dvs")

    def penalty(self, unknowns):
        ones = sparse.eye_array(unknowns[0].basis.n_unknowns)
        return tf.Penalty(sparse.hstack([ones, -0.5 * ones]))


@pytest.fixture(autouse=True)
def plugins():
    with registered(
        kernel={"log": LogSlowness, "linear": Linear},
        regularizer={"sparsity": Sparsity, "half": Ratio},
    ):
        yield


def rays(count=120, seed=0):
    ends = np.random.default_rng(seed).uniform(-1, 1, (count, 4))
    return pd.DataFrame(ends, columns=["sx", "sy", "rx", "ry"])


def cells_and_lengths(table):
    points, lengths = nodes_of(table)
    column, row = ((points + 1) * 2).astype(int).T
    return (4 * row + column).reshape(len(table), -1), lengths.reshape(len(table), -1)


def times(table, m):
    cells, lengths = cells_and_lengths(table)
    return np.sum(lengths * np.exp(m[cells]), axis=1)


TRUTH = 1 + np.sin(np.arange(16.0))  # far beyond a linear step
TABLE = rays().assign(
    t_s=lambda t: times(t, TRUTH) + np.random.default_rng(1).normal(0, 0.02, len(t))
)
RECIPE = {
    "data": {"path": TABLE, "sigma": 0.02},
    "kernel": "log",
    "parameterization": GRID,
    "regularizer": {"name": "damping", "weight": 40.0},
    "solver": {"tol": 1e-10},
    "nonlinear": {"steps": 20, "tol": 1e-9},
}


def damping_of(result):
    D = tf.create("regularizer", "damping").penalty(result.unknowns[0].basis).D
    return np.sqrt(40.0) * sparse.csr_array(D)


def test_a_nonlinear_kernel_reaches_the_minimum_that_scipy_finds(tmp_path):
    result = tf.run(RECIPE)
    D = damping_of(result)
    best = optimize.least_squares(
        lambda m: np.append((times(TABLE, m) - TABLE["t_s"]) / 0.02, D @ m), TRUTH, xtol=1e-12
    )
    np.testing.assert_allclose(result.x, best.x, atol=1e-4)
    rows, steps = result.residuals, result.summary["steps"]
    np.testing.assert_allclose(rows["residual_s"], TABLE["t_s"] - times(TABLE, result.x), atol=1e-6)
    np.testing.assert_allclose(
        rows["reference_s"] + rows["predicted_s"], times(TABLE, result.x), 1e-6
    )
    assert 3 < len(steps) < 20 and steps[-1] < 1.2 < steps[0]
    np.testing.assert_allclose(result.A @ np.ones(16), times(TABLE, result.x), 1e-6)

    result.save(tmp_path, report=False)
    assert (tf.run(tmp_path / "recipe.toml").x == result.x).all()
    found = tf.predict(tmp_path, other := rays(20, seed=5))
    np.testing.assert_allclose(found["reference_s"] + found["predicted_s"], times(other, result.x))


def test_one_step_is_the_linear_answer():
    linear = tf.run(RECIPE | {"kernel": "linear"})
    np.testing.assert_allclose(tf.run(RECIPE, {"nonlinear.steps": 1}).x, linear.x)
    assert len(linear.summary["steps"]) == 1 and np.abs(linear.x - TRUTH).max() > 1


def test_with_no_options_it_converges_at_the_weight_of_the_final_problem():
    result = tf.run({key: RECIPE[key] for key in ("data", "kernel", "parameterization")})
    assert np.abs(result.x - TRUTH).max() < 0.2 and result.recipe["nonlinear"]["steps"] == 8
    last = tf.solve(
        result.A, result.A.delays, sigma=0.02, regularizer="smoothing", weight="discrepancy"
    )
    assert 1 / 1.6 < last.weight / result.summary["weight"] < 1.6


def test_a_linear_set_beside_a_nonlinear_one():
    other = rays(60, seed=2)
    cells, lengths = cells_and_lengths(other)
    sets = [
        RECIPE["data"],
        {
            "path": other.assign(t_s=np.sum(lengths * (1 + TRUTH[cells]), axis=1)),
            "sigma": 0.02,
            "kernel": "linear",
        },
    ]
    result = tf.run(RECIPE | {"data": sets})
    rows = result.residuals[len(TABLE) :]
    np.testing.assert_allclose(
        rows["predicted_s"], np.sum(lengths * result.x[cells], axis=1), atol=1e-6
    )
    assert np.abs(result.x - TRUTH).max() < 0.15


@pytest.mark.parametrize("extra", ["linear", "log"])
def test_an_extra_field_beside_a_nonlinear_kernel(extra):
    table = {"kernel": extra, "parameterization": GRID, "regularizer": RECIPE["regularizer"]}
    result = tf.run(RECIPE | {"unknowns": {"more": table}})
    (cells, lengths), (m, more) = cells_and_lengths(TABLE), np.split(result.x, 2)
    added = np.sum(lengths * (more if extra == "linear" else np.expm1(more))[cells], axis=1)
    residuals = TABLE["t_s"] - times(TABLE, m) - added
    np.testing.assert_allclose(result.residuals["residual_s"], residuals, atol=1e-6)
    assert residuals.std() < 0.03 and np.abs(more).max() > 0.1


def test_rows_that_are_lost_on_the_way_are_listed_and_count_for_nothing():
    @frozen(kw_only=True)
    class Losing(LogSlowness):
        def support(self, rows):
            support = super().support(rows)
            lost = (rows["sx"] > 0.9) & (self.model is not None)
            part = support.parts[0].placed(np.where(lost, -1, np.arange(len(rows))), len(rows))
            return evolve(
                support, parts=[part], rejected=dict.fromkeys(np.flatnonzero(lost), "lost")
            )

    tf.register("kernel", "losing", Losing)
    result = tf.run(RECIPE | {"kernel": "losing", "estimator": "monte-carlo"})
    expected = tf.run(RECIPE, {"data.path": TABLE[TABLE["sx"] <= 0.9]})
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    assert list(result.rejected["line"]) == list(TABLE.index[TABLE["sx"] > 0.9] + 2)
    assert result.A.shape[0] == len(result.residuals) == result.summary["rows_used"] < len(TABLE)
    assert np.isfinite(result.model["std"]).all()


def test_the_matrices_of_later_steps_leave_nothing_on_disk(tmp_path):
    result = tf.run(RECIPE, {"run.memory": "1kB", "run.store": tmp_path})
    np.testing.assert_allclose(result.x, tf.run(RECIPE).x, atol=1e-6)
    del result
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("through", ["run", "solve"])
def test_reweighting_reaches_the_minimum_of_its_own_norm(through):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((15, 30))
    d = A @ (np.arange(30) % 10 == 0) + rng.normal(0, 0.01, 15)
    if through == "solve":
        x = tf.solve(A, d, regularizer=Sparsity(), weight=2.0, steps=100).x
    else:
        recipe = {"data": {"path": A, "rhs": d}, "regularizer": {"name": "sparsity", "weight": 2.0}}
        x = tf.run(recipe, {"nonlinear.steps": 100, "nonlinear.tol": 1e-8}).x

    def objective(x):
        return np.sum((A @ x - d) ** 2) + 2 * np.hypot(x, 0.05).sum()

    assert objective(x) == pytest.approx(optimize.minimize(objective, 0 * x).fun, rel=2e-3)


def test_a_regularizer_ties_two_fields_together():
    ties = [{"name": "smoothing", "weight": 1e4}, {"name": "half", "weight": 1e7}]
    table, cells = body_survey(200, ("S", "P")), {"size": 45, "layers": 2}
    result = tf.run(
        {"data": table, "parameterization": cells, "regularizer": ties}, {"solver.tol": 1e-12}
    )
    A, (S, P) = result.A.tocsr().toarray(), result.unknowns
    assert (S.field.name, P.field.name) == ("dvs", "dvp")
    gradient, ones = gradient_factors(S.basis), np.eye(S.basis.n_unknowns)
    smoothing = tf.create("regularizer", "smoothing").penalty(S.basis).D @ ones
    assert smoothing.shape[0] == gradient.lateral.shape[0] + gradient.radial.shape[0]
    D = np.vstack([1e2 * np.kron(np.eye(2), smoothing), 1e7**0.5 * np.hstack([-0.5 * ones, ones])])
    expected = np.linalg.solve(A.T @ A + D.T @ D, A.T @ result.A.delays)
    np.testing.assert_allclose(result.x, expected, atol=1e-7)
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x)


def test_all_the_rows_of_a_source_can_share_a_batch():
    seen = []

    class BySource(Linear):
        batch_rows, batch_by = 25, "source"

        def support(self, rows):
            seen.append(set(rows["sx"]))
            return super().support(rows)

    table = TABLE.assign(sx=np.resize(np.linspace(-1, 1, 12), len(TABLE)), sy=0.0)
    data, grid = tf.read_data(table), tf.create("parameterization", "grid", **GRID)
    A = tf.sensitivity(BySource(), grid, data)
    assert list(map(len, seen)) == [2] * 6 and len(set().union(*seen)) == 12
    np.testing.assert_allclose(
        A.tocsr().toarray(), tf.sensitivity(Linear(), grid, data).tocsr().toarray()
    )


@pytest.mark.parametrize("plugin", [LogSlowness(), Sparsity(), Ratio()], ids=str)
def test_right_plugins_pass_their_checks(plugin):
    check_plugin(plugin)


@frozen(kw_only=True)
class StaleJacobian(LogSlowness):
    def derivative(self, times, lengths):
        return lengths


@frozen(kw_only=True)
class Misspelt(Linear):
    def abuot(self, model):
        return self


@frozen(kw_only=True)
class Forgetful(Sparsity):
    def about(self, model):
        return self


@frozen(kw_only=True)
class Unguarded(Sparsity):
    def penalty(self, basis):
        with np.errstate(divide="ignore"):
            return tf.Penalty(np.diag(np.abs(self.x) ** -0.5))


@pytest.mark.parametrize(
    ("plugin", "rule"),
    [
        (StaleJacobian(), "jacobian_agrees_with_finite_differences"),
        (Misspelt(), "`abuot`. If `about` is meant"),
        (Forgetful(), "must depend on the model"),
        (Unguarded(), "NaN or infinity"),
    ],
    ids=str,
)
def test_wrong_ones_fail(plugin, rule):
    with pytest.raises(ConformanceError, match=rule):
        check_plugin(plugin)
