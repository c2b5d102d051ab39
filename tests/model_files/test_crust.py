"""CRUST1.0 in the layout that its authors give it."""

import shutil

import numpy as np
import pytest
import xarray as xr

import tomoframe as tf
from support import body
from tomoframe.model_files.crust import crust_files, read_crust

NAMES = ["crust1.bnds", "crust1.vp", "crust1.vs"]


def write(folder, *tables):
    for name, table in zip(NAMES, tables, strict=True):
        np.savetxt(folder / name, table, fmt="%7.2f", delimiter="")


def corrections(crust, *rows):
    recipe = {
        "data": body(*rows, dt_s=1.0),
        "kernel": {"earth": "ak135"},
        "parameterization": {"size": 60, "layers": 2},
        "regularizer": {"weight": 1},
        "corrections": {"crust": str(crust)},
    }
    return tf.run(recipe).residuals["crust_s"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The crust of ak135, but 30 km thicker in the one cell at 32.5°N 88.5°E."""
    folder = tmp_path_factory.mktemp("crust")
    top = np.tile([0.0] * 7 + [-20, -35], (64_800, 1))
    top[57 * 360 + 268, -1] = -65
    vp = np.tile([1.5, 3.81, 0, 0, 0, 5.8, 5.8, 6.5, 8.04], (64_800, 1))
    vs = np.tile([0, 1.94, 0, 0, 0, 3.46, 3.46, 3.85, 4.48], (64_800, 1))
    write(folder, top, vp, vs)
    return folder


@pytest.mark.parametrize("name", ["", *NAMES, "crust1.rho"])
def test_the_folder_or_any_file_names_the_model(folder, name):
    assert crust_files(folder / name) == [folder / name for name in NAMES]
    crust = read_crust(folder / name)
    cells = crust.cells(np.array([32.5, -32.5, 32.5]), np.array([88.5, 88.5, -91.5]))
    assert crust.top[cells][:, -1].tolist() == [65, 35, 35]


def test_a_thick_crust_delays_a_steep_ray(folder):
    rows = [("PKIKP", -32.5, -90, 300, 32.5, longitude) for longitude in (88.5, 89.5)]
    expected = [30 * (1 / 6.5 - 1 / 8.04), 0]
    np.testing.assert_allclose(corrections(folder, *rows), expected, atol=0.003)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("crust1.vs", None, "crust1.vs is missing"),
        ("crust1.vp", lambda text: "", "crust1.vp has 0 lines"),
        ("crust1.vp", lambda text: text[: len(text) // 2], "32,400 lines of 9 values"),
        ("crust1.vp", lambda text: text[:-20], "crust1.vp is damaged"),
        (
            "crust1.vp",
            lambda text: text.replace("8.04", "8040"),
            "line 1: velocities must be in km/s",
        ),
        ("crust1.vs", lambda text: text.replace("4.48", " nan"), "crust1.vs, line 1"),
        ("crust1.bnds", lambda text: text.replace("-65", " 65"), "line 20789: the layers must"),
    ],
)
def test_damaged_files_are_named(folder, tmp_path, name, change, message):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).unlink()
    if change:
        (tmp_path / name).write_text(change((folder / name).read_text()))
    with pytest.raises(tf.InputError, match=message):
        read_crust(tmp_path)


def test_the_text_files_agree_with_the_netcdf_file(real, tmp_path):
    path = real / "crust/crust1.nc"
    model = xr.load_dataset(path).sortby("latitude", ascending=False)
    model = model.transpose("latitude", "longitude", "layer")
    write(tmp_path, *(model[name].values.reshape(-1, 9) for name in ("top", "vp", "vs")))
    found, expected = read_crust(tmp_path), read_crust(path)
    for name in ("latitude", "longitude", "top", "velocity"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)
    assert found.top[found.cells(np.array([32.5]), np.array([88.5]))][0, -1] == 67.28
