"""The regularizers that tie two fields together."""

import numpy as np
import pytest
from scipy.optimize import minimize

import tomoframe as tf
from support import blocks, body_survey
from tomoframe.bases import BoxCells, mass_factor, project
from tomoframe.geometry import Box, Field, Shell

CROSS = tf.create("regularizer", "cross-gradient")


def pair(bases, functions):
    sizes = np.cumsum([0, *(basis.n_unknowns for basis in bases)])
    unknowns = [
        tf.Unknowns(Field(name=name, domain=basis.domain), basis, slice(*sizes[i : i + 2]))
        for i, (name, basis) in enumerate(zip(("dvp", "dvs"), bases, strict=True))
    ]
    return tf.Model(unknowns, np.concatenate(list(map(project, bases, functions))))


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_the_cross_gradient_of_two_slopes_is_the_sine_of_their_angle(degrees):
    basis, angle = BoxCells(Box(((0, 1), (0, 1))), (100, 100)), np.radians(degrees)
    model = pair([basis] * 2, [lambda p: 2 * p[:, 0], lambda p: p @ [np.cos(angle), np.sin(angle)]])
    assert CROSS.value(model) == pytest.approx(4 * np.sin(angle) ** 2, rel=0.03, abs=1e-12)


def test_the_ratio_acts_only_where_both_fields_are_solved_for():
    mantle = Shell(0.0, 2891.0)
    bases = (
        blocks(size=30, layers=[0, 1000]).basis(mantle),
        blocks(size=20, layers=[0, 1000, 2891]).basis(mantle),
    )
    model = pair(bases, [lambda p: np.full(len(p), 3.0), lambda p: np.full(len(p), 2.0)])
    D = tf.create("regularizer", "ratio").penalty(model.unknowns).D
    volume = 4 * np.pi / 3 * (1 - (5371 / 6371) ** 3)
    assert np.sum((D @ model.x) ** 2) == pytest.approx((3 - 0.5 * 2) ** 2 * volume)


@pytest.fixture(scope="module")
def both():
    table = body_survey(300, phases=("P", "S"))
    return {"data": table, "parameterization": {"size": 60, "layers": 2}, "outliers": "none"}


def test_a_strong_ratio_holds_and_alone_keeps_the_default_regularizer(both):
    result = tf.run(both | {"regularizer": {"name": "ratio", "ratio": 0.6, "weight": 1e12}})
    assert np.allclose(result.model["dvp"], 0.6 * result.model["dvs"], atol=1e-3)
    assert result.model["dvs"].std() > 0.05
    assert [table["name"] for table in result.recipe["regularizer"]] == ["smoothing", "ratio"]
    assert np.allclose(tf.run(result.recipe).x, result.x, atol=1e-6)


def test_cross_gradients_end_where_a_general_minimiser_stays(both):
    terms = [{"name": "damping", "weight": 1e6}, {"name": "cross-gradient", "weight": 1e10}]
    result, free = (tf.run(both | {"regularizer": chosen}) for chosen in (terms, terms[:1]))
    A, M = result.A.tocsr(), mass_factor(result.unknowns[0].basis)

    def coupling(x):
        return CROSS.value(tf.Model(result.unknowns, x))

    def objective(per_cent):
        x = per_cent / 100
        damping = sum(np.sum((M @ x[block.columns]) ** 2) for block in result.unknowns)
        return np.sum((A @ x - result.A.delays) ** 2) + 1e6 * damping + 1e10 * coupling(x)

    least = minimize(objective, 100 * result.x, method="L-BFGS-B", options={"maxiter": 40}).fun
    assert objective(100 * result.x) < 1.002 * least and coupling(result.x) < 0.3 * coupling(free.x)
