"""Synthetic data: what is written must read back as the model's values, in every kind of table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe import problems
from tomoframe.demos import array, local
from tomoframe.phantoms.ellipses import MODIFIED_HEAD

FLAT = {"regularizer": {"weight": 1e12}}


def uniform(value):
    return lambda *place: value + 0 * place[0]


def read_back(result):
    return (result.residuals["predicted_s"] + result.residuals["residual_s"]).to_numpy()


@pytest.mark.parametrize("column", ["dt_s", "t_s", "t_ms", None])
def test_a_uniform_mantle_gives_its_share_of_each_time(column):
    table = body_survey(40).drop(columns="dt_s").assign(**{column: 900.0} if column else {})
    made = tf.synthesize(uniform(2.0), table)
    result = tf.run({"data": made, "parameterization": {"size": 60, "layers": 1}} | FLAT)
    assert read_back(result) == pytest.approx(-0.02 * result.residuals["reference_s"], rel=1e-3)


def test_the_corrections_that_a_run_makes_are_put_in():
    table = array.delays()[:400].assign(stelev_m=lambda rows: 500 * (rows["stlat"] + 3))
    result = tf.run({"data": tf.synthesize({"dvp": uniform(0.0)}, table)} | FLAT)
    assert result.residuals["elevation_s"].max() > 0.3 and np.abs(read_back(result)).max() < 1e-9
    asked = {"corrections": {"ellipticity": True}, "synthetic": {"model": uniform(0.0)}}
    result = tf.run({"data": body_survey(30), "parameterization": {"size": 60}} | asked | FLAT)
    assert result.residuals["ellipticity_s"].std() > 0.1 and np.abs(read_back(result)).max() < 1e-9


def test_local_picks_keep_the_earth_that_made_them():
    table = local.picks(5, kernel="ray")[0].drop(columns="t_s")
    model = {"dvp": uniform(0.0), "dvs": uniform(0.0)}
    result = tf.run({"data": table, "synthetic": {"model": model}, "location": "none"} | FLAT)
    assert result.summary["survey"] == "local" and result.recipe["kernel"]["earth"] == "ak135"
    assert np.abs(read_back(result)).max() < 1e-9


def test_surface_waves_keep_their_reference_and_take_errors_of_velocity():
    table = surface_survey(3000).drop(columns="velocity_km_s").assign(sigma_km_s=0.04)
    asked = {"model": lambda lat, lon: 3 * np.sin(np.radians(lat)), "noise": "sigma"}
    recipe = {"data": table, "kernel": {"velocity": 4.0}, "parameterization": {"size": 60}}
    rows = tf.run(recipe | {"synthetic": asked} | FLAT).residuals
    length, exact = 4 * rows["reference_s"], surface_survey(3000, noise=0)["velocity_km_s"]
    assert np.allclose(rows["sigma_s"], length * 0.04 / exact**2, rtol=0.01)
    assert np.std((rows["t_s"] - length / exact) / rows["sigma_s"]) == pytest.approx(1, abs=0.04)


def test_attenuation_functionals_and_a_matrix():
    table = body_survey(20).rename(columns={"dt_s": "tstar_s"})
    times = tf.predict(xr.Dataset(), body_survey(20))["reference_s"]
    assert np.allclose(tf.synthesize(uniform(1 / 200), table)["tstar_s"], times / 200, rtol=1e-3)
    mass = tf.synthesize(uniform(5500.0), pd.DataFrame({"kernel": ["mass"]}))["value"][0]
    assert mass == pytest.approx(5500 * 4 / 3 * np.pi * 6371e3**3, rel=1e-3)
    recipe = {"data": {"path": np.array([[1.0, 2], [3, 4], [5, 7]])}, "regularizer": {"weight": 0}}
    assert tf.run(recipe | {"synthetic": {"model": [2, -1]}}).x == pytest.approx([2, -1])


def test_coefficients_are_those_of_the_runs_own_basis():
    recipe = {"data": surface_survey(200), "parameterization": {"size": 60}}
    x = np.random.default_rng(0).normal(0, 0.01, len(tf.run(recipe | FLAT).x))
    found = tf.run(recipe | {"synthetic": {"model": x}, "regularizer": {"weight": 0}})
    assert found.x == pytest.approx(x, abs=1e-5)
    with pytest.raises(tf.InputError, match="has 2 coefficients"):
        tf.run(recipe | {"synthetic": {"model": [1, 2]}})


@pytest.mark.parametrize("in_memory", [False, True])
def test_a_saved_run_repeats(tmp_path, in_memory):
    problem = problems.make("checkerboard-map", 8)
    problem.truth.to_netcdf(tmp_path / "truth.nc")
    asked = {
        "model": problem.truth if in_memory else tmp_path / "truth.nc",
        "noise": 0.5,
        "seed": 3,
    }
    result = tf.run(problem.recipe | {"synthetic": asked})
    result.save(tmp_path / "out", report=False)
    text = (tmp_path / "out/recipe.toml").read_text()
    assert ('model = "../truth.nc"' in text) != in_memory and str(tmp_path) not in text
    assert np.allclose(tf.run(tmp_path / "out/recipe.toml").x, result.x, atol=1e-6)
    assert "synthetic" in result.summary["defaults"][0]


def test_the_command_writes_what_the_recipe_would_invert(tmp_path):
    problem = problems.make("shepp-logan", 16, views=8)
    problem.truth.to_netcdf(model := tmp_path / "truth.nc")
    problem.data[["sx", "sy", "rx", "ry"]].to_csv(rays := tmp_path / "rays.csv", index=False)
    outcome = command("synthesize", model, rays, "--noise=2%", "--seed=4", "-o", tmp_path / "d.csv")
    written = pd.read_csv(tmp_path / "d.csv")
    result = tf.run({"data": rays, "synthetic": {"model": model, "noise": "2%", "seed": 4}} | FLAT)
    assert outcome.exit_code == 0 and np.allclose(written["value"], read_back(result))
    assert written["sigma"][0] == pytest.approx(
        0.02 * np.mean(written["value"] ** 2) ** 0.5, rel=0.02
    )
    assert command("synthesize", model, rays, "-o", rays).exit_code == 2


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({}, "either a model or a problem"),
        ({"model": "none.nc"}, "no netCDF file"),
        ({"model": uniform(1), "noise": "sigma"}, "needs errors in the table"),
        ({"model": uniform(1), "noise": -1}, "from 0 up"),
        ({"model": lambda x: x}, r"function of the arrays \(latitude, longitude, depth\)"),
        ({"problem": "shepp"}, "shepp-logan"),
        ({"problem": "mantle", "size": 10**6}, "takes 4 to 180"),
    ],
)
def test_mistakes_are_named(asked, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run({"data": body_survey(5), "synthetic": asked})


def test_the_integrals_of_ellipses_agree_with_quadrature():
    source, receiver = np.random.default_rng(0).uniform(-1, 1, (2, 2, 20))
    x, y = source[..., None] + np.linspace(0, 1, 20_000) * (receiver - source)[..., None]
    expected = MODIFIED_HEAD(x, y).mean(axis=1) * np.hypot(*(receiver - source))
    assert MODIFIED_HEAD.integrals(source, receiver) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("name", problems.NAMES)
def test_a_problem_gives_back_its_truth_but_not_from_its_own_basis(name):
    problem = problems.make(name, 12, noise=0)
    (field,) = problem.truth.data_vars
    result = tf.run(problem.recipe)
    truth = problem.truth[field].interp(
        {dim: result.model[dim] for dim in result.model[field].dims}
    )
    assert xr.corr(truth, result.model[field]) > 0.7
    assert result.summary["rms_after"] > 1e-3 * result.residuals["predicted_s"].std()
    assert result.summary["rows_outlying"] <= (name == "cross-hole")  # one ray grazes the layer
