"""Estimators on models with a geometry, and on saved results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import blocks, body_survey, command, surface_survey
from tomoframe.data import parallel_beam

CELLS = {"size": 30, "equal_area": False}
MANTLE = {
    "data": body_survey(900).assign(event=np.arange(900) // 9, sigma_s=0.5),
    "parameterization": CELLS | {"layers": 4},
    "regularizer": {"weight": 3e3},
    "solver": {"tol": 1e-9},
}
SURFACE = {"data": surface_survey(400).assign(sigma_s=2.0), "regularizer": {"weight": 1e5}}
SCAN = {
    "data": parallel_beam(np.arange(12) * 15, np.linspace(-0.9, 0.9, 12)).assign(
        value=1.0, sigma=0.1
    ),
    "regularizer": {"weight": 0.1},
}
ALL = "resolution-matrix covariance spike checkerboard recovery monte-carlo bootstrap one-step stochastic-diagonal sola".split()  # noqa: E501, SIM905


def test_rows_differ_from_columns_under_smoothing():
    at = {"name": "resolution-matrix", "at": [10, 100], "label": "here"}
    result = tf.run(
        SURFACE | {"parameterization": CELLS, "estimator": at, "solver": {"tol": 1e-11}}
    )
    A = (
        tf.sensitivity("great-circle", blocks(**CELLS), tf.read_data(SURFACE["data"]))
        .tocsr()
        .toarray()
        / 2
    )
    D = tf.create("regularizer", "smoothing").penalty(result.unknowns[0].basis).D.toarray()
    R, j = np.linalg.solve(A.T @ A + 1e5 * D.T @ D, A.T @ A), 3 * 12 + 9
    found = result.estimates["here"].isel(place=0)
    np.testing.assert_allclose(found["rows"], R[j], atol=1e-7)
    np.testing.assert_allclose(found["columns"], R[:, j], atol=1e-7)
    assert np.abs(R[j] - R[:, j]).max() > 1e-3 and found["rows"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "recipe",
    [
        SURFACE | {"parameterization": {"size": 30}},
        SURFACE | {"parameterization": {"name": "harmonics", "lmax": 6, "refinement": 0.25}},
        SCAN | {"parameterization": {"name": "bsplines", "shape": [5, 5]}},
        MANTLE | {"location": {"method": "joint", "depth_km": 10}},
        MANTLE
        | {
            "parameterization": {"name": "harmonics", "lmax": 3, "n_radial": 4, "refinement": 0.25},
            "outliers": "huber",
        },
    ],
    ids=["equal-area", "harmonics", "box", "located", "smooth"],
)
def test_sampled_and_exact_estimates_agree_on_any_basis(recipe):
    result = tf.run(recipe | {"estimator": ALL})
    model = result.model
    assert (model["monte_carlo_std"] / model["std"]).median() == pytest.approx(1, abs=0.06)
    exact, sampled = model["resolution_diagonal"], model["stochastic_diagonal_resolution_diagonal"]
    assert abs(sampled - exact).median() < 0.04 and 0.05 < exact.mean() < 1
    assert result.estimates["sola"]["integral"].item() == pytest.approx(1, abs=1e-6)
    R, found = result.estimates["resolution-matrix"]["matrix"].values, result.estimates["recovery"]
    np.testing.assert_allclose(
        found["recovered"], R @ found["input"].values, atol=2e-3 * abs(found["input"]).max().item()
    )


def test_full_resolution_has_the_length_of_a_cell():
    recipe = SCAN | {"parameterization": {"shape": [4, 4]}, "regularizer": {"weight": 0}}
    result = tf.run(recipe | {"estimator": "resolution-matrix,spike"})
    side = np.ptp(result.model["x_bnds"].values) / 4
    np.testing.assert_allclose(result.model["resolving_length"], side, rtol=1e-4)
    assert result.estimates["spike"]["resolving_length"].item() == pytest.approx(side, rel=1e-3)


def test_a_checkerboard_in_one_layer_leaks():
    estimator = {"name": "checkerboard", "size": 60, "depth": 1000}
    result = tf.run(MANTLE | {"estimator": estimator, "regularizer": {"weight": 1e6}})
    model, found = result.model, result.estimates["checkerboard"]
    assert abs(model["checkerboard_input"]).max(["latitude", "longitude"]).values.round(
        6
    ).tolist() == [0, 1, 0, 0]
    volumes = -np.diff((6371 - model["depth_bnds"].values) ** 3)[:, 0]
    areas = np.cos(np.radians(model["latitude"]))
    energy = volumes * (areas * model["checkerboard_recovered"] ** 2).sum(["latitude", "longitude"])
    np.testing.assert_allclose(found["dvs_layer_recovered"], energy / energy.sum(), rtol=1e-6)
    assert (
        found["dvs_leakage"] == pytest.approx(1 - energy[1] / energy.sum())
        and found["dvs_leakage"] > 0.01
    )


def test_sizes_in_km_and_several_at_once():
    estimators = [
        {"name": "checkerboard", "size": [60, 90]},
        {"name": "checkerboard", "size_km": 6371 * np.pi / 3, "label": "km"},
    ]
    model = tf.run(SURFACE | {"parameterization": CELLS, "estimator": estimators}).model
    np.testing.assert_allclose(model["km_input"], model["checkerboard_60_input"], atol=1e-9)
    assert not np.allclose(model["checkerboard_90_input"], model["checkerboard_60_input"])


def test_thickness_counts_in_a_box():
    ends = pd.DataFrame(
        np.random.default_rng(0).random((30, 6)), columns=["sx", "sy", "sz", "rx", "ry", "rz"]
    )
    recipe = {
        "data": ends.assign(t_s=1.0),
        "parameterization": {"shape": [2, 2, 4], "bounds": [[0, 1]] * 3},
        "regularizer": {"weight": 1},
        "estimator": {"name": "checkerboard", "size": 0.5, "thickness": 0.25},
    }
    column = tf.run(recipe).model["checkerboard_input"][:, 0, 0]
    assert np.sign(column).values.tolist() == [1, -1, 1, -1]


def test_squares_that_the_basis_cannot_hold_are_pointed_out():
    estimators = [{"name": "checkerboard", "size": s, "label": f"of{s}"} for s in (20, 90)]
    found = tf.run(SURFACE | {"parameterization": {"size": 30}, "estimator": estimators}).estimates
    assert "too small for the basis" in found["of20"].attrs["meaning"]
    assert "too small" not in found["of90"].attrs["meaning"]


def test_shapes_stand_where_they_are_put():
    estimators = [
        {
            "name": "recovery",
            "label": "plume",
            "body": "plume",
            "at": [15, 45, 1000],
            "width": 900,
        },
        {
            "name": "recovery",
            "label": "slab",
            "body": "slab",
            "at": [0, 0, 1400],
            "width": 500,
            "dip": 45,
            "length": 4000,
        },
    ]
    fine = {
        "parameterization": {"size": 10, "equal_area": False, "layers": 8},
        "solver": {"tol": 0.01},
    }
    model = tf.run(MANTLE | fine | {"estimator": estimators}).model
    np.testing.assert_allclose(model["plume_input"].sel(latitude=15, longitude=45), -2)
    assert not model["plume_input"].sel(latitude=-15).any()
    slab = model["slab_input"].sel(latitude=5)
    east = ((slab * slab["longitude"]).sum("longitude") / slab.sum("longitude")).dropna("depth")
    assert east[0] < 0 < east[-1]  # striking north, it dips to the east


def test_a_file_a_result_and_a_function_give_one_input(tmp_path):
    first = tf.run(MANTLE)
    first.save(tmp_path / "first", report=False)
    sources = {
        "folder": str(tmp_path / "first"),
        "file": tmp_path / "first/model.nc",
        "result": first,
    }
    sources["function"] = lambda latitude, longitude, depth: latitude / 90 + depth / 1000
    estimators = [{"name": "recovery", "label": k, "model": v} for k, v in sources.items()]
    result = tf.run(MANTLE | {"estimator": estimators})
    for label in ("folder", "file", "result"):
        np.testing.assert_allclose(result.model[f"{label}_input"], first.model["dvs"], atol=1e-9)
    given = result.model["function_input"]
    assert abs(given - given["latitude"] / 90 - given["depth"] / 1000).max() < 1e-9
    result.save(tmp_path / "out", report=False)
    assert [t["label"] for t in tf.load(tmp_path / "out").recipe["estimator"]] == ["folder", "file"]


def test_the_bootstrap_by_event_counts_errors_that_rows_share():
    table = surface_survey(100, noise=0.02).assign(event=range(100))
    estimators = [{"name": "bootstrap", "by": by, "label": by} for by in ("event", "row")]
    recipe = {"data": table.loc[table.index.repeat(9)], "parameterization": {"size": 60}}
    model = tf.run(recipe | {"regularizer": {"weight": 1e7}, "estimator": estimators}).model
    assert (model["event_std"] / model["row_std"]).median() == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ({"name": "spike", "at": [0, 0]}, r"\[latitude, longitude, depth\]"),
        ({"name": "sola", "at": [0, 0, 4000]}, "depth runs from 0 to 2891"),
        ({"name": "spike", "at": [0, 0, 0], "field": "dvp"}, "the model has dvs"),
        ({"name": "checkerboard", "depth": 5000}, "no layer"),
        ({"name": "checkerboard", "size": 15}, "too small"),
        ({"name": "covariance", "most_unknowns": 10}, "monte-carlo"),
        ({"name": "recovery", "model": "nowhere.nc"}, "nowhere.nc"),
        ({"name": "recovery", "model": [1, 2]}, "288 coefficients"),
        ({"name": "recovery", "model": [[1, 2], [3]]}, "288 coefficients"),
        ({"name": "recovery", "model": lambda x, y: x}, r"\(latitude, longitude, depth\)"),
        ({"name": "recovery", "model": lambda *at: None}, "a number for each"),
        ({"name": "recovery", "model": "a.nc", "length": 5}, "not both"),
        ({"name": "checkerboard", "depth": [900, 100]}, r"\[top, bottom\]"),
        ({"name": "checkerboard", "size": [60, 60.0000001]}, "different ones"),
        ({"name": "sola", "weight": np.inf}, "weight"),
        ({"name": "sola", "tol": 5}, "tol"),
    ],
)
def test_mistakes_are_refused_with_their_cure(estimator, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(MANTLE | {"estimator": estimator})


def test_estimators_run_later_give_the_same(tmp_path):
    folder, recipe = tmp_path / "out", MANTLE | {"regularizer": {"weight": "auto"}}
    tf.run(recipe | {"estimator": "covariance"}).save(folder, report=False)
    done = command(
        "estimate", folder, "monte-carlo", "spike", "--set", "estimator.spike.at=[0,0,900]"
    )
    assert done.exit_code == 0, done.output
    later = tf.load(folder)
    at_once = tf.run(
        recipe | {"estimator": ["covariance", "monte-carlo", {"name": "spike", "at": [0, 0, 900]}]}
    )
    xr.testing.assert_allclose(later.model, at_once.model)
    for label, found in at_once.estimates.items():
        xr.testing.assert_allclose(later.estimates[label], found)
    assert later.summary["trade_off"] and later.recipe["estimator"] == at_once.recipe["estimator"]
    assert "Leakage into other layers" in (folder / "report.html").read_text()


def test_estimating_later_refuses_changed_data(tmp_path):
    SURFACE["data"].to_csv(tmp_path / "paths.csv", index=False)
    result = tf.run(SURFACE | {"data": tmp_path / "paths.csv", "parameterization": CELLS})
    surface_survey(400, seed=1).to_csv(tmp_path / "paths.csv", index=False)
    with pytest.raises(tf.InputError, match="data have changed"):
        tf.estimate(result, "spike")
    with pytest.raises(tf.InputError, match="would change the model"):
        tf.estimate(result, "spike", {"regularizer.weight": 1})
