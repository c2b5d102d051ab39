"""Published models, in the forms in which they come."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from obspy.taup import TauPyModel

import tomoframe as tf
from support import body, body_survey, command, surface
from tomoframe.analysis import correlation
from tomoframe.model_files.lookup import open_model

TRAPS = Path(__file__).parents[1] / "traps"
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


@pytest.mark.parametrize(
    "units",
    ["kmps", "KMPS", "km/sec", "km / s", "km.s^-1", "kms-1", "km s⁻¹", "km_per_s", "[km/s]", "mps"],
)
def test_spellings_of_a_speed(units):
    model = GRID.assign(vs=variable(VS * (1000 if units == "mps" else 1), units=units))
    np.testing.assert_allclose(predicted(model), predicted(CLEAN), atol=1e-3)


def test_a_file_in_kmps():
    plain = xr.load_dataset(TRAPS / "kmps.nc")
    plain["vs"].attrs["units"] = "km/s"
    found = predicted(TRAPS / "kmps.nc")
    assert found.all() and (found == predicted(plain)).all()


def test_a_file_with_a_valid_range():
    model = xr.load_dataset(TRAPS / "valid_range.nc")
    with pytest.warns(tf.TomoframeWarning, match="4 missing values"):
        found = predicted(TRAPS / "valid_range.nc")
    np.testing.assert_array_equal(found, predicted(model.where(model < 99, 0).drop_attrs()))


@pytest.mark.parametrize(
    ("dtype", "fill", "attributes"),
    [
        ("f4", 99, {"valid_max": 20.0}),
        ("f4", -99, {"valid_min": "-20.f"}),
        ("f8", 99, {"valid_range": "-20, 20"}),
        ("i2", 9000, {"scale_factor": 1e-3, "valid_range": np.int16([-8000, 8000])}),
        ("i2", 9000, {"scale_factor": -1e-3, "add_offset": 1.0, "valid_max": np.int16(8000)}),
        ("i2", 9000, {"scale_factor": 1e-3, "valid_range": [-8.0, 8.0]}),
    ],
)
def test_values_outside_the_valid_range_are_missing(tmp_path, dtype, fill, attributes):
    packed = (DVS - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
    stored = packed.where(GRID.latitude < 40, fill).astype(dtype)
    GRID.assign(dvs=variable(stored, **attributes)).to_netcdf(tmp_path / "m.nc")
    expected = predicted(CLEAN.where(CLEAN.latitude < 40, 0))
    for model in (tmp_path / "m.nc", xr.load_dataset(tmp_path / "m.nc")):
        with pytest.warns(tf.TomoframeWarning, match="1,728 missing values"):
            np.testing.assert_allclose(predicted(model), expected, atol=0.02)


def test_the_ends_of_the_valid_range_are_valid():
    model = GRID.assign(dvs=variable((0 * DVS + 1.1).astype("f4"), valid_range=[-1.1, 1.1]))
    table = tf.predict(model, body(("S", 0, 0, 100, 0, 60)))
    assert table["predicted_s"][0] / table["reference_s"][0] == pytest.approx(-0.011, rel=0.02)


def share_slowed(model, *spans):
    """Return the anomaly, in %, that each S ray between two longitudes on the equator feels."""
    table = tf.predict(model, body(*(("S", 0, west, 0, 0, east) for west, east in spans)))
    return -100 * table["predicted_s"] / table["reference_s"]


def test_a_file_with_cells_across_the_date_line():
    found = share_slowed(TRAPS / "dateline_bounds.nc", (161, -131), (100, 159), (-129, -90))
    np.testing.assert_allclose(found, [1, 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("centres", "bounds", "values"),
    [
        ([160, 180, -160], [[150, 170], [170, -170], [-170, -150]], [1, 2, 3]),
        ([-160, -180, 160], [[-150, -170], [-170, 170], [170, 150]], [3, 2, 1]),
        ([160, 180, 200], [[150, 170], [170, -170], [-170, -150]], [1, 2, 3]),
        ([-160, 160, 180], [[190, 210], [150, 170], [170, 190]], [3, 1, 2]),
        ([165, -165], [[150, 180], [-180, -150]], [1, 3]),
    ],
)
@pytest.mark.parametrize("dims", [("longitude", "nv"), ("nv", "longitude")])
def test_cells_across_the_date_line(centres, bounds, values, dims):
    model = xr.Dataset(
        {
            "dvs": (("depth", "latitude", "longitude"), np.tile(values, (2, 2, 1))),
            "edges": xr.Variable(("longitude", "nv"), bounds).transpose(*dims),
        },
        {"depth": [0, 2891], "latitude": [-60, 60], "longitude": centres},
    )
    model["longitude"].attrs["bounds"] = "edges"
    found = share_slowed(model, (151, 169), (-169, -151), (100, 149), (-149, -100))
    np.testing.assert_allclose(found, [1, 3, 0, 0], atol=1e-9)


def on_axes(**attributes):
    axes = {name: CLEAN[name].assign_attrs(attributes) for name in ("latitude", "longitude")}
    return CLEAN.assign_coords(axes)


@pytest.mark.parametrize(
    "model",
    [
        TRAPS / "projected.nc",
        xr.load_dataset(TRAPS / "projected.nc").drop_vars(["x", "y"]),
        on_axes(units="m").rename(latitude="northing", longitude="easting"),
        on_axes(units="km"),
        on_axes(standard_name="grid_latitude", units="degrees"),
    ],
)
def test_a_projected_grid_is_refused_by_name(model):
    with pytest.raises(tf.InputError, match=r"projected, rotated or curvilinear grid .* Resample"):
        predicted(model)


def test_a_projected_grid_that_follows_the_meridians_is_read():
    model = CLEAN.rename_dims(latitude="y", longitude="x").drop_indexes(["latitude", "longitude"])
    model = model.assign_coords(y=111 * model.latitude.variable, x=111 * model.longitude.variable)
    np.testing.assert_allclose(predicted(model), predicted(CLEAN), atol=1e-9)


def test_a_small_netcdf3_file_with_a_long_header(tmp_path):
    model = xr.load_dataset(TRAPS / "kmps.nc")
    for count in range(0, 400, 13):
        remarks = {f"remark{number}": "x" * 29 for number in range(count)}
        model.assign_attrs(remarks).to_netcdf(tmp_path / "m.nc", format="NETCDF3_CLASSIC")
        xr.testing.assert_equal(open_model(tmp_path / "m.nc"), model)
