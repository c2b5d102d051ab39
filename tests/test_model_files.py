"""Published models, in the forms in which they come."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from obspy.taup import TauPyModel

import tomoframe as tf
from support import body, body_survey, command, surface
from tomoframe.analysis import correlation

ROWS = body_survey(20).drop(columns="dt_s")
DEPTHS = [30.0, 200.0, 400.0, 400.0, 670.0, 670.0, 1500.0, 2891.0]
GRID = xr.Dataset(
    coords={
        "depth": DEPTHS,
        "latitude": np.arange(-90.0, 91, 10),
        "longitude": np.arange(0.0, 360, 10),
    }
)
DVS = (
    (1 + GRID.depth / 2000) * (GRID.latitude / 50 + np.sin(np.radians(GRID.longitude)))
).drop_attrs(deep=True)


def prem_vs():
    """From ObsPy's copy, on the proper side of each discontinuity."""
    model = TauPyModel("prem").model.s_mod.v_mod
    sides = [model.evaluate_above, model.evaluate_below]
    below = [0, 0, 0, 1, 0, 1, 0, 0]
    speeds = [sides[side](depth, "s")[0] for depth, side in zip(DEPTHS, below, strict=True)]
    return xr.DataArray(speeds, dims="depth")


def variable(values, **attributes):
    return values.transpose("depth", "latitude", "longitude").assign_attrs(attributes)


VS = prem_vs() * (1 + DVS / 100)
CLEAN = GRID.assign(dvs=variable(DVS, units="%"))
FORMS = {
    "capitals": {"dVs": variable(DVS, units="Percent ")},
    "logarithm": {"dlnVs": variable(DVS / 100, units="1")},
    "described": {"v": variable(DVS, long_name="S-velocity in %"), "rho": variable(VS)},
    "km/s": {"vs": variable(VS, units="km.s-1"), "vp": variable(2 * VS, units="km/s")},
    "m/s": {"Vs": variable(1000 * VS, units="m/s")},
    "no units": {"v": variable(VS, long_name="Shear Velocity")},
    "anisotropic": {"vsv": variable(VS * 0.95**0.5), "vsh": variable(VS * 1.1**0.5)},
    "anisotropic in %": {"dvsv": variable(DVS - 1), "dvsh": variable(DVS + 2)},
    "one time": {"dvs": variable(DVS).expand_dims("time")},
}


def predicted(model, overrides=None, rows=ROWS):
    return tf.predict(model, rows, overrides)["predicted_s"].to_numpy()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_forms_of_one_model(tmp_path, form, version):
    GRID.assign(FORMS[form]).to_netcdf(tmp_path / "m.nc", format=version)
    np.testing.assert_allclose(predicted(tmp_path / "m.nc"), predicted(CLEAN), atol=1e-3)


def test_other_axes():
    model = CLEAN.rename(depth="radius", latitude="y", longitude="x")
    model["radius"] = 6371 - model["radius"]
    model["y"].attrs["units"], model["x"].attrs["standard_name"] = "degrees_north", "longitude"
    np.testing.assert_allclose(predicted(model), predicted(CLEAN), atol=1e-9)
    np.testing.assert_allclose(
        predicted(CLEAN.rename_dims(depth="nz")), predicted(CLEAN), atol=1e-9
    )
    with pytest.raises(tf.InputError, match="depth or height"):
        predicted(CLEAN.rename(depth="z"))


def test_packed_values_and_fill_values(tmp_path):
    gappy = CLEAN.where(CLEAN.latitude < 40)
    packing = {"dtype": "int16", "scale_factor": 1e-3, "add_offset": 1.0, "_FillValue": -32000}
    gappy.to_netcdf(tmp_path / "packed.nc", encoding={"dvs": packing})
    unstated = gappy.fillna(netCDF4.default_fillvals["f4"])
    for model in (tmp_path / "packed.nc", unstated):
        with pytest.warns(tf.TomoframeWarning, match="1,728 missing values"):
            np.testing.assert_allclose(predicted(model), predicted(gappy.fillna(0)), atol=5e-3)


def test_a_region_across_the_date_line():
    longitude = [160.0, 170.0, -180.0, -170.0, -160.0]
    model = GRID.drop_vars("longitude").assign_coords(
        longitude=longitude, depth=np.linspace(0, 2891, 8)
    )
    model["dvs"] = (("depth", "latitude", "longitude"), np.ones((8, 19, 5)))
    table = tf.predict(model, body(("S", 0, 162, 0, 0, -162), ("S", 0, 0, 0, 0, 40)))
    np.testing.assert_allclose(table["predicted_s"] / table["reference_s"], [-0.01, 0], atol=1e-9)


def test_the_user_names_the_variable_and_the_reference():
    model = GRID.assign(mystery=variable(1.02 * VS))
    with pytest.warns(tf.TomoframeWarning, match="Name its variable with model.dvs"):
        assert not predicted(model).any()
    with pytest.warns(tf.TomoframeWarning, match="against its mean at each depth"):
        found = predicted(model, {"model.dvs": "mystery", "model.reference": "mean"})
    np.testing.assert_allclose(found, predicted(CLEAN), atol=1e-9)
    for key, value in [("model.dvs", "mistery"), ("model.refrence", "mean")]:
        with pytest.raises(tf.InputError, match="Did you mean"):
            predicted(model, {key: value})


def test_a_map_of_phase_velocity_gives_its_travel_time():
    model = xr.ones_like(CLEAN.isel(depth=0, drop=True)).rename(dvs="c").drop_attrs() * 3.5
    table = tf.predict(model, surface((0, 0, 0, 90)), {"kernel.velocity": 4.0})
    total = table["reference_s"][0] + table["predicted_s"][0]
    assert total == pytest.approx(6371 * np.pi / 2 / 3.5)


@pytest.mark.parametrize("name", ["SGLOBE-rani_dvs", "SAW24B16_vs"])
def test_the_samples_agree_with_s40rts(real, tmp_path, name):
    path, reference = real / f"models/{name}.nc", real / "models/s40rts.nc"
    assert correlation(reference, path, variable="dvs").sel(depth=2700, method="nearest") > 0.6
    body_survey(150, ["S"]).to_csv(tmp_path / "rows.csv", index=False)
    outcome = command("predict", path, tmp_path / "rows.csv", "-o", tmp_path / "out.csv")
    assert outcome.exit_code == 0 and "counts as zero" not in outcome.output
    found = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)["predicted_s"]
    assert np.corrcoef(found, predicted(reference, rows=tmp_path / "rows.csv"))[0, 1] > 0.7


@pytest.mark.parametrize(
    "variables",
    [
        {"vs": variable(VS, units="km s**-1")},
        {"vs": variable(VS, units="kilometers per second")},
        {"dvs": variable(DVS, units="% deviation from PREM")},
        {"v": variable(DVS, long_name="SV-wave velocity deviation from PREM")},
    ],
)
def test_units_and_descriptions_in_words(variables):
    np.testing.assert_allclose(predicted(GRID.assign(variables)), predicted(CLEAN), atol=1e-3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (variable(DVS.where(GRID.latitude < 40, 99999)), "reaches 99999 %"),
        (variable(DVS / 100), "If it is a fraction"),
        (variable(DVS.where(GRID.latitude < 40, -88), missing_value=[-99, -88]), "1,728 missing"),
    ],
)
def test_doubtful_values_are_named(values, message):
    with pytest.warns(tf.TomoframeWarning, match=message):
        predicted(GRID.assign(dvs=values))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GRID.assign(vs=variable(VS.where(GRID.latitude < 40, 9999), units="km/s")), "9999 km/s"),
        (GRID.assign(vs=variable(VS, units="m/s")), "Check its units"),
        (CLEAN.assign_coords(depth=-CLEAN.depth), "above the surface"),
        (CLEAN.assign_coords(depth=list("abcdefgh")), "must hold numbers"),
        (CLEAN.isel(depth=[]), "must hold numbers"),
    ],
)
def test_impossible_models_are_refused(model, message):
    with pytest.raises(tf.InputError, match=message):
        predicted(model)
