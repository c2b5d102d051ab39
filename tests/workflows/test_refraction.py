"""Refraction surveys, from the table to the report."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import command
from tomoframe.demos.refraction import velocity

QUICK = {"regularizer.weight": 30.0, "nonlinear.tol": 0.05}


def spread(top=600.0, gradient=80.0):
    """Return the closed form's times for a gradient under flat ground, zero offsets included."""
    sx, rx = (x.ravel() for x in np.meshgrid(np.arange(0, 49, 12.0), np.arange(0, 49, 3.0)))
    times = 2 / gradient * np.arcsinh(gradient * np.abs(rx - sx) / (2 * top))
    return pd.DataFrame({"sx": sx, "sy": 0.0, "rx": rx, "ry": 0.0, "t_s": times, "sigma_s": 2e-4})


def gradient_error(model):
    error = (model["velocity"] / (600 - 80 * model["y"]) - 1).where(model["coverage"] > 0)
    return float(np.abs(error).median())


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("refraction") / "out"
    assert "Synthetic" in command("demo", "refraction", "-o", folder).stdout
    return folder


def test_the_demo_finds_its_valley(demo):
    result = tf.load(demo)
    model = result.model.sel(x=slice(15, 80), y=slice(-16, 5))
    error = model["velocity"] / velocity(*np.meshgrid(model["x"], model["y"])) - 1
    assert np.abs(error).median() < 0.1 and 2e-4 < result.summary["rms_after"] < 3.3e-4
    assert model["velocity"].sel(x=79, y=1.9, method="nearest").isnull()  # air
    assert result.summary["survey"] == "refraction"
    assert "rays.csv" in (demo / "report.html").read_text()


def test_predictions_follow_the_bent_rays(demo, tmp_path):
    table, rows = tf.predict(demo, demo / "data-1.csv.gz"), tf.load(demo).residuals
    np.testing.assert_allclose(table["t_s"] - table["total_s"], rows["residual_s"], atol=5e-5)
    assert command("inspect", demo, "-o", tmp_path).exit_code == 0
    paths = pd.read_csv(tmp_path / "paths.csv")
    assert paths["y"].quantile(0.05) < -10  # under the valley


def test_a_gradient_is_found_and_zero_offsets_are_counted():
    result = tf.run({"data": spread()})
    assert result.summary["rows_rejected"] == 5 and gradient_error(result.model) < 0.03
    np.testing.assert_allclose(tf.run(result.recipe).x, result.x, atol=1e-4)


def test_a_start_is_kept_where_no_ray_goes(tmp_path):
    start = {"velocity": lambda x, y: np.where(y < -40, 700.0, 600 - 80 * y)}
    keys = QUICK | {"kernel.box": [[-3, 51], [-48, 0]]}
    result = tf.run({"data": spread(), "start": {"model": start}}, keys)
    assert result.model["velocity"].sel(y=slice(-48, -42)).mean() == pytest.approx(700, rel=0.05)
    result.save(tmp_path / "first", report=False)
    again = tf.run({"data": spread(), "start": {"model": tmp_path / "first"}}, keys)
    np.testing.assert_allclose(again.model["velocity"], result.model["velocity"], rtol=0.1)
    assert np.abs(tf.run(tmp_path / "first/recipe.toml").x - result.x).max() < 1e-3


def test_velocities_stay_within_their_range():
    found = tf.run({"data": spread()}, QUICK | {"kernel.velocity_range": [700, 1500]}).model
    assert 700 < found["velocity"].min() < 800 < 1400 < found["velocity"].max() < 1500


def test_a_result_named_after_its_file_predicts_it_and_takes_estimates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spread().to_csv("line.csv", index=False)
    tf.run({"data": "line.csv"}, QUICK).save("line", report=False)
    assert tf.predict("line", "line.csv")["total_s"].isna().sum() == 5
    tf.estimate("line", "checkerboard").save("line", report=False)
    assert "checkerboard_input" in tf.load("line").model


def test_an_area():
    sensors = np.mgrid[:41:8, :41:8].reshape(2, -1).T
    places = [(*shot, 0, *geophone, 0) for shot in sensors[::7] for geophone in sensors]
    table = pd.DataFrame(places, columns=["sx", "sy", "sz", "rx", "ry", "rz"], dtype=float)
    offsets = np.hypot(table["rx"] - table["sx"], table["ry"] - table["sy"])
    table["t_s"] = np.arcsinh(80 * offsets / 1200) / 40
    result = tf.run({"data": table.assign(sigma_s=2e-4)}, QUICK)
    assert result.summary["survey"] == "refraction"
    assert gradient_error(result.model.isel(y=8, drop=True).rename(z="y")) < 0.05


def test_cross_hole_rays_bend_when_asked():
    sy, ry = (y.ravel() for y in np.meshgrid(-np.arange(1, 30, 3.0), -np.arange(1, 30, 3.0)))
    speeds = (600 - 80 * sy) * (600 - 80 * ry)
    times = np.arccosh(1 + 80**2 * (20**2 + (sy - ry) ** 2) / (2 * speeds)) / 80
    table = pd.DataFrame({"sx": 0.0, "sy": sy, "rx": 20.0, "ry": ry, "t_s": times, "sigma_s": 2e-5})
    bent, straight = (tf.run({"data": table, "kernel": name}) for name in ("eikonal", "straight"))
    assert gradient_error(bent.model) < min(0.03, gradient_error(straight.model))


@pytest.mark.parametrize(
    ("file", "error", "most"),
    [
        ("crosshole/koenigsee.sgt", 0.5, 0.70),
        ("refraction/refrapy_2.csv.gz", 1.0, 1.10),
        ("refraction/schilthorn.csv.gz", 0.3, 0.78),
    ],
)
def test_real_lines(real, file, error, most):
    table = tf.read_data(real / file).to_frame().assign(sigma_s=error / 1000)
    result = tf.run({"data": table})
    finer = tf.predict(result, table, {"kernel.spacing": result.recipe["kernel"]["spacing"] / 2})
    assert np.sqrt(np.mean((finer["t_s"] - finer["total_s"]) ** 2)) < most / 1000
    assert 100 < result.model["velocity"].min() < result.model["velocity"].max() < 6500
