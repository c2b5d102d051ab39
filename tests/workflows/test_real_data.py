"""The defaults on real data, against published models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import command, correlation_at
from tomoframe.analysis import correlation, rms_profile
from tomoframe.demos.rayleigh import measurements


def correlation_with_map(model, path):
    cells = pd.read_csv(path)
    at = {
        name: xr.DataArray((cells[f"{name[:3]}_min"] + cells[f"{name[:3]}_max"]) / 2)
        for name in ("latitude", "longitude")
    }
    found = model.sel(at, method="nearest")
    sampled = found["coverage"].values > 0
    return np.corrcoef(found["velocity"][sampled], cells["velocity_m_s"][sampled])[0, 1]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "out"
    assert command("demo", "-o", folder).exit_code == 0
    return tf.load(folder)


def test_the_demo_fits_the_rayleigh_set(demo):
    assert demo.summary["rows_used"] == 282_579
    assert demo.summary["variance_reduction"] > 0.8


def test_the_demo_matches_the_reference_map(demo, real):
    assert (
        correlation_with_map(demo.model, real / "surface/rayleigh_50s_global_reference_map.csv")
        > 0.9
    )


def test_the_shipped_table_is_the_published_one(real):
    pd.testing.assert_frame_equal(
        measurements(), pd.read_csv(real / "surface/rayleigh_50s_global.csv.gz")
    )


def test_solvers_give_the_same_rayleigh_map():
    blocks = tf.create("parameterization", "blocks", size=10.0)
    A = tf.sensitivity("great-circle", blocks, tf.read_data(measurements()))
    problem = {"A": A, "data": A.delays, "regularizer": "smoothing", "weight": 2e6, "max_iter": 100}
    exact = tf.solve(**problem, solver="tikhonov").x
    for name in ("lsqr", "lsmr", "cg", "sirt", "kaczmarz"):
        assert np.corrcoef(tf.solve(**problem, solver=name, tol=1e-4).x, exact)[0, 1] > 0.99, name


def test_australia(real):
    result = tf.run({"data": real / "surface/rayleigh_5s_australia.csv.gz"})
    assert result.summary["variance_reduction"] > 0.7
    assert np.ptp(result.model.longitude.values) < 45
    assert (
        correlation_with_map(result.model, real / "surface/rayleigh_5s_australia_reference_map.csv")
        > 0.8
    )


def test_the_mantle(real):
    result = tf.run(
        {"data": [real / f"ritsema/{phase}.csv.gz" for phase in ("S", "SS", "ScS", "SKS")]},
        {"estimator": {"name": "checkerboard", "size": 12}},
    )
    assert result.summary["rows_used"] >= 0.99 * 328_804
    assert result.summary["variance_reduction"] >= 0.75
    found, s40rts = result.model["dvs"], xr.load_dataset(real / "models/s40rts.nc")["dvs"]
    for depth, least in {150: 0.75, 600: 0.55, 1300: 0.65, 2000: 0.72, 2800: 0.85}.items():
        assert correlation_at(found, s40rts, depth) >= least
    for latitude, longitude in [(-20, 10), (-10, -170)]:  # under Africa and the Pacific
        assert found.sel(depth=2800, latitude=latitude, longitude=longitude, method="nearest") < -1

    def recovered(south, north, west, east):
        box = {"latitude": slice(south, north), "longitude": slice(west, east)}
        upper = result.model.sel(depth=slice(0, 660), **box)
        given, found = upper["checkerboard_input"], upper["checkerboard_recovered"]
        return float((given * found).sum() / (given**2).sum())

    assert min(recovered(30, 55, -125, -70), recovered(25, 55, 70, 135)) > 0.6  # America and Asia
    assert max(recovered(-65, -35, -150, -90), recovered(-65, -40, 60, 120)) < 0.35  # the oceans


def test_s40rts_predicts_the_s_delays(real):
    table = tf.predict(real / "models/s40rts.nc", pd.read_csv(real / "ritsema/S.csv.gz")[::4])
    assert table["predicted_s"].count() == 173_236 / 4
    assert table["predicted_s"].corr(table["dt_s"]) >= 0.85


def test_one_weight_gives_one_rayleigh_map_on_any_basis():
    choices = [{"size": 4}, {"size": 2}, {"name": "harmonics", "lmax": 40}, {"name": "bsplines"}]
    recipe = {"data": measurements()[::6], "regularizer": {"weight": 1e6}, "solver": {"tol": 1e-4}}
    first, *others = (tf.run(recipe | {"parameterization": choice}) for choice in choices)
    for other in others:
        assert correlation(first, other) >= 0.95
        assert rms_profile(other).item() == pytest.approx(rms_profile(first).item(), rel=0.15)
