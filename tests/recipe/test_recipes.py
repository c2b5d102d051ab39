"""Recipes and overrides."""

from collections import deque

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import surface_survey
from tomoframe.recipe.tables import overridden, parse_override

SMALL = {
    "data": surface_survey(100),
    "parameterization": {"size": 30},
    "regularizer": {"weight": 1e4},
}


def override(recipe, *texts):
    return overridden(recipe, map(parse_override, texts))


def test_a_new_name_drops_the_old_options_but_not_the_new():
    recipe = {"regularizer": {"name": "smoothing", "radial": 2, "weight": 3}}
    found = override(recipe, "regularizer.x=1", "regularizer.name=damping")
    assert found["regularizer"] == {"name": "damping", "weight": 3, "x": 1}
    assert override(recipe, "regularizer=damping")["regularizer"] == {
        "name": "damping",
        "weight": 3,
    }
    assert override(recipe, "regularizer.name=smoothing") == recipe
    assert recipe["regularizer"]["radial"] == 2


def test_estimators_by_short_list_and_by_name():
    found = override({}, "estimator.b.size=3", "estimator=a,b")
    assert found["estimator"] == [{"name": "a"}, {"name": "b", "size": 3}]
    assert override({}, "estimator=a", "estimator.size=3")["estimator"] == [
        {"name": "a", "size": 3}
    ]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parametrization.size": 2}, "Did you mean 'parameterization'"),
        (
            {"parameterization.sise": 2},
            "'sise'. Did you mean 'size'.*equal_area, layers, refinement, region",
        ),
        ({"parameterization.size": "big"}, "size is 'big'; it must be a number"),
        ({"parameterization.layers": 2.5}, "a whole number or a list, each a number"),
        ({"solver.name": "nope"}, "Valid names: .*lsqr"),
        ({"solver.tol": -1}, r"\[solver\].*tol"),
        ({"regularizer.weight": "best"}, '"auto"'),
        ({"kernel.name": "ray"}, "is for body waves"),
        ({"run.memory": "lots"}, "8GB"),
        ({"data.path": "missing.csv"}, "Cannot read missing.csv"),
        ({"data.path": 3}, "needs its tables"),
        ({"estimator": "checkerboard,checkerboard"}, "its own label"),
        ({"estimator.size": 3}, "has 0 estimators"),
    ],
)
def test_mistakes(overrides, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(SMALL, overrides)


def test_files_that_are_no_recipe(tmp_path):
    for text, message in [("[data]\npath = S.csv", "line 2"), ("format_version = 3", "Upgrade")]:
        (tmp_path / "r.toml").write_text(text)
        with pytest.raises(tf.InputError, match=rf"r\.toml.*{message}"):
            tf.run(tmp_path / "r.toml")


def test_paths_are_relative_to_the_recipe(tmp_path):
    (tmp_path / "t.csv").write_text("phase,evlat,evlon,evdep_km,stlat,stlon,dt_s\nP,0,0,0,0,60,1\n")
    (tmp_path / "ball.nd").write_text("0 8 4 3\n6371 8 4 3\n")
    (tmp_path / "r.toml").write_text(
        'data.path = "t.csv"\nkernel.earth = "ball.nd"\nregularizer.weight = 1\n'
        "parameterization = { size = 30, layers = 2 }"
    )
    result = tf.run(tmp_path / "r.toml")
    np.testing.assert_allclose(result.residuals["reference_s"], 6371 / 8, atol=1e-3)
    assert result.recipe["kernel"]["earth"] == str(tmp_path / "ball.nd")


def test_objects_stand_for_their_tables():
    table = surface_survey(60)
    read = {"sigma": 2.0, "geocentric": True}
    by_name = tf.run(
        {"data": {"path": table, **read}, "parameterization": {"size": 45.0}, "estimator": "spike"},
        {"regularizer.weight": 1e5},
    )
    data, blocks = tf.read_data(table, **read), tf.create("parameterization", "blocks", size=45.0)
    given = tf.run({"data": data, "parameterization": blocks}, {"regularizer.weight": 1e5})
    given = tf.estimate(given, tf.create("estimator", "spike"))
    assert given.model.equals(by_name.model)
    assert tf.estimate(given, deque(["spike"])).model.equals(by_name.model)
    assert list(tf.predict(given, data)["predicted_s"]) == pytest.approx(
        list(given.residuals["predicted_s"]), rel=1e-5
    )
    with pytest.raises(tf.InputError, match="register"):
        tf.run({"data": data, "parameterization": type("Own", (type(blocks),), {})()})
    with pytest.raises(tf.InputError, match="geocentric"):
        tf.run({"data": [data, table]})


@pytest.mark.parametrize("solver", [{"name": "tsvd", "rank": 9}, {"name": "backprojection"}])
def test_a_solver_that_needs_no_regularizer_gets_none(solver):
    recipe = {"data": surface_survey(200), "parameterization": {"size": 45.0}, "regularizer": {}}
    summary = tf.run(recipe | {"solver": solver}).summary
    assert summary["weight"] == 0 and summary["variance_reduction"] > 0.3


def test_layers_as_any_table():
    rows = ((0.0, 5.0, 3.0), (10.0, 6.0, 3.5))
    frame = pd.DataFrame(rows, columns=["top_km", "vp", "vs"])[["vs", "vp", "top_km"]]
    for layers in (rows, frame, frame.to_dict("list"), frame.to_dict("records")):
        assert tf.create("kernel", "ray", earth=layers).earth == rows
    with pytest.raises(tf.InputError, match="top_km, vp and vs"):
        tf.create("kernel", "ray", earth=frame[["vp"]])
