"""The reference model is the one that its file describes, on a planet of the right size."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body, surface
from tomoframe.earth import load_earth

TRAPS = Path(__file__).parents[1] / "traps"
MARS = TRAPS / "mars.nd"
ON_MARS = {
    "data": TRAPS / "mars_reloc.csv",
    "kernel": {"earth": MARS},
    "parameterization": {"size": 60, "layers": 2},
    "regularizer": {"name": "damping", "weight": 1e14},
}
pytestmark = pytest.mark.filterwarnings("ignore::tomoframe.TomoframeWarning")


def written(path, text):
    path.write_text(text)
    return path


def test_a_file_above_any_core_is_the_top_of_the_earth(tmp_path):
    recipe = {"data": TRAPS / "crust_delays.csv", "regularizer": {"weight": 1}}
    result = tf.run(recipe, {"kernel.earth": TRAPS / "crust.nd"})
    assert result.model.attrs["radius_km"] == 6371
    assert not any("radius" in remark for remark in result.summary["warnings"])
    # 36 km away and 6 km down, in the gradient v = 5 + z/12.
    exact = 12 * np.arccosh(1 + (35.97**2 + 36) / 144 / (2 * 5 * 5.5))
    assert result.residuals["reference_s"][0] == pytest.approx(exact, abs=0.01)
    magma = written(tmp_path / "m.nd", "0 5 3\n20 6 3.5\n20 4 0\n22 4 0\n22 6 3.5\n30 7 4\n")
    assert (load_earth(magma).radius, load_earth(magma).cmb) == (6371, 6371)
    with pytest.warns(tf.TomoframeWarning, match="kernel.radius = 1737"):
        assert load_earth(written(tmp_path / "moon.nd", "0 8 4\n1737 8 4\n")).radius == 6371


@pytest.mark.parametrize("name", ["ray", "finite-frequency", "attenuation", "topography"])
def test_every_kernel_takes_the_radius(name):
    kernel = tf.create("kernel", name, earth=[[0, 8, 4]], radius=1737)
    assert kernel.tracer.arrivals(["S"], 0, [60]).time == pytest.approx([1737 / 4])  # the chord


@pytest.mark.parametrize("name", ["great-circle", "surface-finite-frequency"])
def test_surface_waves_on_another_planet(name):
    table = surface((0, 0, 0, 90), period_s=20.0)
    kernel = tf.create("kernel", name, radius=1737)
    with pytest.raises(tf.InputError, match="t_s"):
        kernel.bind(tf.read_data(table))
    data = tf.read_data(table.drop(columns="velocity_km_s").assign(t_s=1737 * np.pi / 2 / 3))
    bound = kernel.bind(data)
    assert bound.velocity == pytest.approx(3)
    points = bound.support(data).parts[0].to_points(100)
    assert np.linalg.norm(points.position, axis=1) == pytest.approx(1737)


@pytest.mark.parametrize("name", ["mars.txt", "mars", "mars.csv"])
def test_a_taup_file_is_known_by_its_content(tmp_path, name):
    earth = load_earth(written(tmp_path / name, MARS.read_text()))
    assert (earth.moho, earth.cmb, earth.icb, earth.radius) == (50, 1560, 3389.5, 3389.5)
    assert np.interp(25, earth.depth, earth.vp) == 6


def test_s_waves_turn_above_a_layer_of_melt():
    data = tf.read_data(body(("S", 0, 0, 10, 0, 30), ("ScS", 0, 0, 10, 0, 30)))
    kernel = tf.create("kernel", "ray", earth=str(TRAPS / "melt_layer.nd"))
    A = tf.sensitivity(kernel, tf.create("parameterization", "blocks", size=30), data)
    assert list(A.rejected) == [1] and A.reference[0] == pytest.approx(670, rel=0.1)


def test_labels_and_comments(tmp_path):
    melt = load_earth(TRAPS / "melt_layer.nd")
    assert (melt.moho, melt.cmb, melt.icb) == (35, 2891, 5150)
    assert 20 not in load_earth(TRAPS / "commented_out.nd").depth
    text = "0 5 3 # /*\n/* a */ 9 6 3 /* b\n10 9 5 */\n900 9 5\nCMB\n900 8 4\n2000 8 4 // c\n"
    earth = load_earth(written(tmp_path / "a.nd", text))
    assert earth.depth.tolist() == [0, 9, 900, 900, 2000] and earth.cmb == 900


@pytest.mark.parametrize(
    ("text", "radius", "message"),
    [
        ("0 5 3\n/* open\n9 6 3\n", None, "line 2: this comment never ends"),
        ("/*\n*/\n0 5 3\n9 6 x\n", None, "line 4: expected"),
        ("depth vp rho\n0 5 3\n9 6 3\n", None, "names no vs"),
        ("0 5 3\n9 6 3\ninner-core\n20 6 3\nouter-core\n30 6 3\n", None, "out of order"),
        ("0 5 3\n900 6 3\n", 500, "kernel.radius is 500"),
        ("0 5 3\n900 6 3\n", 3389500, "in km"),
    ],
)
def test_refusals(tmp_path, text, radius, message):
    with pytest.raises(tf.InputError, match=message):
        load_earth(written(tmp_path / "a.nd", text), radius)


def test_a_3d_model_is_refused_as_such(tmp_path):
    xr.Dataset({"dvs": ("depth", [1.0])}).to_netcdf(tmp_path / "model.nc")
    (tmp_path / "model.bin").write_bytes(bytes(range(256)) * 9)
    for path in (tmp_path / "model.nc", tmp_path / "model.bin", tmp_path):
        with pytest.raises(tf.InputError, match=r"kernel\.earth takes a 1-D model"):
            load_earth(path)


def test_an_event_on_mars_moves_by_its_kilometres():
    result = tf.run(ON_MARS | {"location": {"method": "project", "iterations": 6}})
    assert result.events["dnorth_km"][0] == pytest.approx(20.0, abs=0.1)
    assert any("radius of 3389.5 km" in remark for remark in result.summary["warnings"])
    for model in (result, result.model):
        with pytest.raises(tf.InputError, match=r"3389\.5"):
            tf.predict(model, body(("P", 0, 0, 0, 0, 40)), {"kernel.earth": "prem"})


@pytest.mark.parametrize("key", ["corrections.ellipticity", "data.geocentric"])
def test_the_earths_corrections_are_refused_elsewhere(key):
    with pytest.raises(tf.InputError, match=f"{key} .*Earth.*3389.5 km"):
        tf.run(ON_MARS, {key: True})


def test_all_data_are_on_one_planet():
    tables = [pd.read_csv(ON_MARS["data"]), surface((0, 0, 0, 90))]
    with pytest.raises(tf.InputError, match=r"3389\.5 km, and dc on one of 6371"):
        tf.run(ON_MARS | {"data": tables, "parameterization": {"size": 60}})
