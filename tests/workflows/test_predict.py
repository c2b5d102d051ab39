"""Predictions from results and from gridded models."""

import numpy as np
import pytest
import xarray as xr

import tomoframe as tf
from support import body, body_survey, surface_survey

ROWS = body_survey(20).drop(columns="dt_s")


def gridded(function, depth=(0, 2891), latitude=range(-90, 91, 10), longitude=range(-180, 180, 10)):
    axes = {"depth": depth, "latitude": latitude, "longitude": longitude}
    model = xr.Dataset(
        coords={name: np.array(values, dtype=float) for name, values in axes.items()}
    )
    z, lat, lon = xr.broadcast(model.depth, model.latitude, model.longitude)
    return model.assign(dvs=(function(z, lat, lon) + 0 * z).assign_attrs(units="%"))


WAVY = gridded(
    lambda z, lat, lon: z / 1000 + lat / 50 + np.sin(np.radians(lon)), depth=(0, 900, 2891)
)


def test_a_uniform_model_scales_the_times():
    table = tf.predict(gridded(lambda *_: 1.0), ROWS)
    np.testing.assert_allclose(table["predicted_s"], -0.01 * table["reference_s"], rtol=1e-9)


def test_a_model_is_zero_outside_its_extent():
    rows = body(("S", 0, 5, 0, 0, 75), ("S", 0, -50, 0, 0, 50), ("S", 0, -100, 0, 0, -20))
    table = tf.predict(gridded(lambda *_: 1.0, longitude=range(0, 91, 10)), rows)
    np.testing.assert_allclose(
        table["predicted_s"] / table["reference_s"], [-0.01, -0.005, 0], atol=1e-4
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.isel(latitude=slice(None, None, -1), depth=slice(None, None, -1)),
        lambda m: m.assign_coords(longitude=m.longitude % 360).sortby("longitude"),
        lambda m: m.assign_coords(depth=(m.depth * 1000).assign_attrs(units="m")),
        lambda m: m.assign_coords(depth=(-m.depth).assign_attrs(positive="up")).rename(
            depth="height"
        ),
        lambda m: m.transpose("longitude", "depth", "latitude"),
        lambda m: m.assign(dvs=(m.dvs / 100).assign_attrs(units="1")),
    ],
)
def test_forms_of_one_file(tmp_path, change):
    change(WAVY).to_netcdf(tmp_path / "m.nc")
    found, expected = tf.predict(tmp_path / "m.nc", ROWS), tf.predict(WAVY, ROWS)
    np.testing.assert_allclose(found["predicted_s"], expected["predicted_s"], rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.assign(dvs=m.dvs.assign_attrs(units="km/s")), "must be in %"),
        (lambda m: m.assign_coords(depth=m.depth * 1000), "if it is in m"),
        (lambda m: m.isel(depth=0), "needs the coordinates"),
    ],
)
def test_files_that_are_refused(change, message):
    with pytest.raises(tf.InputError, match=message):
        tf.predict(change(WAVY), ROWS)


def test_every_row_comes_back_in_order():
    rows = body(*[(phase, 0, 0, 0, 0, 120) for phase in ("PcP", "P", "SS", "?")], dt_s="unknown")
    rows["stlat"] = ["0", "0", "0", "north"]
    with pytest.warns(tf.TomoframeWarning) as caught:
        table = tf.predict(WAVY, rows)
    assert any("has no dvp, which counts as zero" in str(warning.message) for warning in caught)
    assert table["stlat"].tolist() == ["0", "0", "0", "north"]
    assert (
        table["predicted_s"].isna().tolist()
        == (table["reason"] != "").tolist()
        == [True, False, False, True]
    )
    assert table["predicted_s"][1] == 0


@pytest.mark.parametrize("table", [body_survey(200), surface_survey(200)], ids=["body", "surface"])
def test_a_result_predicts_its_own_fit(tmp_path, table):
    options = {"size": 30, "layers": 4, "equal_area": False}
    kernel = {"earth": "ak135"} if "phase" in table else {}
    result = tf.run(
        {
            "data": table,
            "kernel": kernel,
            "parameterization": options,
            "regularizer": {"weight": 1e5},
        }
    )
    result.save(tmp_path / "out", report=False)
    geometry, expected = table.iloc[:50, :-1], result.residuals[:50]
    for model, tolerance in [("out", 1e-4), ("out/model.nc", 1.5)]:
        found = tf.predict(tmp_path / model, geometry)
        np.testing.assert_allclose(found["predicted_s"], expected["predicted_s"], atol=tolerance)
        np.testing.assert_allclose(found["reference_s"], expected["reference_s"])
