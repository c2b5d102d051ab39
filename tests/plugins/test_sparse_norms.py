"""Total variation and l1, against a convex solver and closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import tomoframe as tf
from support import blocks, body_survey, surface_survey
from tomoframe import problems
from tomoframe.bases import project
from tomoframe.geometry import Box, Field, Shell, Sphere, to_geographic

SIDE = 10
IMAGE = np.zeros((SIDE, SIDE))
IMAGE[2:7, 1:6], IMAGE[5:9, 5:9] = 1.0, -0.5
STEP = sparse.diags_array([-np.append(np.ones(SIDE - 1), 0), np.ones(SIDE - 1)], offsets=[0, 1])
ALONG, ACROSS = sparse.kron(sparse.eye_array(SIDE), STEP), sparse.kron(STEP, sparse.eye_array(SIDE))
TV = tf.create("regularizer", "total-variation", shape=[SIDE, SIDE])


def scanned(rows):
    rng = np.random.default_rng(rows)
    A = rng.random((rows, SIDE**2)) * (rng.random((rows, SIDE**2)) < 0.2)
    return A, A @ IMAGE.ravel() + 0.1 * rng.standard_normal(rows)


def excess(name, rows, weight, solver="lsqr", lower=None):
    """By what share our objective passes that of CVXPY."""
    (A, d), x = scanned(rows), cp.Variable(SIDE**2)
    size = cp.sum(cp.norm(cp.vstack([ALONG @ x, ACROSS @ x]), 2, axis=0))
    objective = cp.sum_squares(A @ x - d) + weight * (cp.norm1(x) if name == "l1" else size)
    least = cp.Problem(cp.Minimize(objective), [] if lower is None else [x >= lower]).solve()
    x.value = tf.solve(
        A, d, regularizer="l1" if name == "l1" else TV, weight=weight, solver=solver
    ).x
    assert lower is None or x.value.min() >= lower - 1e-12
    return objective.value / least - 1


@pytest.mark.parametrize("name", ["l1", "total-variation"])
@pytest.mark.parametrize("rows", [40, 150])
@pytest.mark.parametrize("weight", [0.01, 1.0, 300.0])
def test_the_objective_is_that_of_a_convex_solver(name, rows, weight):
    assert -1e-6 < excess(name, rows, weight) < 0.003


@pytest.mark.parametrize("name", ["l1", "total-variation"])
@pytest.mark.parametrize(
    "solver", ["lsmr", "cg", "steepest-descent", "sirt", "kaczmarz", "hybrid-lsqr", "tikhonov"]
)
def test_with_every_solver(name, solver):
    assert excess(name, 150, 1.0, solver) < 0.01


def test_within_bounds():
    assert excess("total-variation", 40, 1.0, tf.create("solver", "bounded", lower=0.0), 0.0) < 0.01


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e5])
def test_l1_of_the_identity_is_soft_thresholding_in_any_units(unit):
    d = np.array([3.0, -2.0, 0.2, -0.1, 0.9])
    found = tf.solve(np.eye(5), unit * d, sigma=unit, regularizer="l1", weight=1 / unit).x / unit
    assert found == pytest.approx([2.5, -1.5, 0, 0, 0.4], abs=0.01)


def variation(parameterization, domain, function, **options):
    basis = parameterization.basis(domain)
    unknowns = tf.Unknowns(Field(name="f", domain=domain), basis, slice(0, basis.n_unknowns))
    model = tf.Model([unknowns], project(basis, function))
    return tf.create("regularizer", "total-variation", **options).value(model)


@pytest.mark.parametrize("degrees", [0, 30, 45, 110])
def test_it_is_isotropic_in_a_box(degrees):
    toward = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    grid, box = tf.create("parameterization", "grid", shape=[120, 60]), Box(((0, 4), (0, 1)))
    # In units of the longest side the slope is 4 and the area a quarter.
    assert variation(grid, box, lambda p: p @ toward) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize(
    ("name", "options"),
    [("harmonics", {"lmax": 8}), ("tessellation", {"size": 9}), ("blocks", {"equal_area": False})],
)
def test_it_is_one_integral_on_any_basis(name, options, axis):
    basis = tf.create("parameterization", name, **options)
    # ∫ sin θ dΩ
    assert variation(basis, Sphere(), lambda p: p[:, axis] / 6371) == pytest.approx(
        np.pi**2, rel=0.02
    )


def test_a_jump_costs_its_area_unless_it_lies_at_a_break():
    def deep(points):
        return 1.0 * (to_geographic(points)[2] < 5371)

    layers, mantle = blocks(size=30, layers=[0, 900, 1000, 1100, 2891]), Shell(0.0, 2891.0)
    assert variation(layers, mantle, deep) == pytest.approx(
        4 * np.pi * (5371 / 6371) ** 2, rel=0.03
    )
    assert variation(layers, mantle, deep, breaks=[1000]) < 1e-9


@pytest.fixture(scope="module")
def head():
    problem = problems.make("shepp-logan", views=30, noise=0.01)
    return problem, tf.run(problem.recipe, {"regularizer": "total-variation"})


def test_with_no_weight_given_it_beats_smoothing_on_the_phantom(head):
    problem, sharp = head
    errors = [
        float((result.model["slowness"] - problem.truth["slowness"]).std())
        for result in (sharp, tf.run(problem.recipe))
    ]
    assert errors[0] < 0.7 * errors[1] and not sharp.summary["warnings"]


def test_the_saved_recipe_repeats_it(head, tmp_path):
    head[1].save(tmp_path / "out", report=False)
    again = tf.run(tmp_path / "out/recipe.toml")
    assert np.linalg.norm(again.x - head[1].x) < 0.01 * np.linalg.norm(head[1].x)
    assert len(again.summary["steps"]) > 3
    assert len(tf.run(tmp_path / "out/recipe.toml", {"nonlinear.steps": 2}).summary["steps"]) == 2


def test_the_weight_is_chosen_for_that_very_norm():
    A, d = scanned(150)
    found = tf.solve(A, d, sigma=0.1, regularizer=TV, weight="discrepancy")
    assert np.mean((A @ found.x - d) ** 2) == pytest.approx(0.01, rel=0.03)


def test_with_event_and_station_terms():
    recipe = {"data": body_survey(200), "parameterization": {"size": 45, "layers": 2}}
    recipe |= {
        "location": {"method": "project", "hypocentres": False, "time_s": 0.2, "stations": True}
    }
    recipe |= {"regularizer": {"name": "total-variation", "weight": 30.0}}
    projected, joint = (tf.run(recipe, {"location.method": m}).x for m in ("project", "joint"))
    assert np.linalg.norm(projected - joint) < 0.03 * np.linalg.norm(joint)


def test_estimators_say_that_they_hold_the_norm_fixed():
    recipe = {"data": surface_survey(200), "parameterization": {"size": 45}}
    recipe |= {"regularizer": {"name": "total-variation", "weight": 1e3}}
    result = tf.run(
        recipe | {"estimator": ["checkerboard", {"name": "monte-carlo", "realisations": 3}]}
    )
    assert any("not quadratic" in text for text in result.summary["notices"])
    with pytest.raises(tf.InputError, match="quadratic, and so a Gaussian prior"):
        tf.estimate(result, "posterior")


def test_a_bare_matrix_must_be_given_a_shape():
    with pytest.raises(tf.InputError, match="Set shape to that of the image"):
        tf.solve(*scanned(40), regularizer="total-variation", weight=1.0)
