"""Spectra, profiles, correlations and projections."""

import numpy as np
import pyshtools
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command
from tomoframe.analysis import correlation, power_spectrum, project, rms_profile

AXES = xr.Dataset(
    coords={
        "depth": [0.0, 1000, 2891],
        "latitude": np.arange(-90.0, 91),
        "longitude": np.arange(0.0, 360),
    }
)
DEPTH, NORTH, EAST = xr.broadcast(AXES.depth, np.radians(AXES.latitude), np.radians(AXES.longitude))
DEGREE_1 = np.sin(NORTH)  # its mean square is 1/3
DEGREE_2 = np.cos(NORTH) ** 2 * np.sin(2 * EAST)  # 4/15


def model(values):
    return xr.Dataset({"dvs": values.assign_attrs(units="%")})


MODEL = model(0.5 + DEGREE_1 + DEPTH / 1000 * DEGREE_2)


def test_power_and_rms():
    power = power_spectrum(MODEL, lmax=3)
    np.testing.assert_allclose(power.sel(depth=1000), [0.25, 1 / 3, 4 / 15, 0], atol=3e-4)
    np.testing.assert_allclose(rms_profile(MODEL) ** 2, power.sum("degree"), rtol=1e-3)
    assert rms_profile(MODEL, depths=[500]).item() == pytest.approx(
        np.sqrt(0.25 + 1 / 3 + 1 / 15), rel=1e-3
    )


def test_correlation_by_depth_and_degree():
    other = model(DEGREE_1 - DEGREE_2)
    np.testing.assert_allclose(correlation(MODEL, other)[:2], [np.sqrt(5 / 9), 1 / 9], atol=1e-3)
    np.testing.assert_allclose(
        correlation(MODEL, other, lmax=2).sel(depth=1000)[1:], [1, -1], atol=1e-6
    )


def test_a_regional_model_has_a_profile_but_no_spectrum():
    north = MODEL.sel(latitude=slice(10, 60), longitude=slice(20, 90))
    np.testing.assert_allclose(correlation(MODEL, north), 1, atol=1e-6)
    with pytest.raises(tf.InputError, match="regional"):
        power_spectrum(north)


@pytest.mark.parametrize(
    ("name", "options", "misfit"),
    [
        ("harmonics", {"lmax": 2, "radial": "legendre", "n_radial": 2}, 1e-3),
        ("bsplines", {"size": 9, "n_radial": 4}, 0.02),
        ("tessellation", {"size": 9}, 0.05),
        ("blocks", {}, 0.06),
        ("adaptive", {}, 0.1),
    ],
)
def test_projection(name, options, misfit):
    found = project(MODEL, tf.create("parameterization", name, **options))
    assert 0 < found.misfit < misfit
    assert correlation(found.model, MODEL).min() > 0.99


def test_projection_loses_the_degrees_above_lmax():
    flat = MODEL.sel(depth=1000, drop=True).rename(dvs="dc")
    found = project(flat, tf.create("parameterization", "harmonics", lmax=1))
    np.testing.assert_allclose(
        100 * found.x, np.sqrt(4 * np.pi) * np.array([0.5, 0, 3**-0.5, 0]), atol=1e-3
    )
    assert found.misfit == pytest.approx(np.sqrt(4 / 15 / 0.85), rel=1e-3)


def test_plots(tmp_path):
    recipe = {"data": body_survey(100), "parameterization": {"size": 30, "layers": 3}}
    tf.run(recipe, {"regularizer.weight": 1e5}).save(tmp_path / "out", report=False)
    MODEL.to_netcdf(tmp_path / "other.nc")
    command("plot", tmp_path / "out", "--spectrum", "--compare", tmp_path / "other.nc", "--dpi", 40)
    assert {path.stem for path in (tmp_path / "out/figures").iterdir()} == {
        "dvs_spectrum",
        "dvs_correlation",
    }


def test_s40rts(real):
    path = real / "models/s40rts.nc"
    found = rms_profile(path, depths=[100, 600, 1500, 2800])
    # Linear interpolation between its 2° nodes smooths the model a little.
    np.testing.assert_allclose(found, [2.275, 0.665, 0.384, 0.728], rtol=0.03)
    nodes = xr.load_dataset(path)["dvs"].sel(depth=2800).values[:0:-1].astype(float)
    expected = pyshtools.SHGrid.from_array(nodes).expand().spectrum()[:9]
    power = power_spectrum(path, lmax=8, depths=[2800])[0]
    np.testing.assert_allclose(power[1:], expected[1:], rtol=0.03)
    assert power.argmax("degree") == 2
