"""Models for other programs: model.nc, tables of points, EMC files and VTK."""

import os
import sys
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.analysis import rms_profile
from tomoframe.data import parallel_beam
from tomoframe.model_files.netcdf import read_netcdf, write_netcdf


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "mantle"
    cells = {"size": 15, "layers": [0, 400, 1000, 2891], "equal_area": False}
    recipe = {"data": body_survey(200), "parameterization": cells, "regularizer": {"weight": 1e5}}
    tf.run(recipe).save(path, report=False)
    return path


def test_the_file_follows_the_conventions(folder):
    with netCDF4.Dataset(folder / "model.nc") as file:
        assert {"title", "id", "history", "keywords", "Conventions"} <= set(file.ncattrs())
        assert (file.geospatial_lat_resolution, file.geospatial_vertical_max) == (15, 2891)
        assert (file.geospatial_vertical_positive, file.reference_model) == ("down", "prem")
        for name in file["dvs"].dimensions:
            assert file[name].standard_name == name and file[name].bounds in file.variables
            assert "_FillValue" not in file[name].ncattrs()
        # GMT takes the first grid that it finds, and the range that is stated.
        assert next(name for name, values in file.variables.items() if values.ndim > 1) == "dvs"
        assert list(file["dvs"].actual_range) == [file["dvs"][:].min(), file["dvs"][:].max()]


@pytest.mark.parametrize(("suffix", "delimiter"), [("xyz", None), ("csv", ",")])
def test_a_table_holds_each_cell_at_its_place(folder, tmp_path, suffix, delimiter):
    path = tmp_path / f"model.{suffix}"
    assert command("export", folder, "--variable", "dvs", "--depth", 700, "-o", path).exit_code == 0
    rows = pd.DataFrame(np.genfromtxt(path, delimiter=delimiter, names=True))
    assert list(rows) == ["longitude", "latitude", "depth", "dvs"]
    found = rows.set_index(["depth", "latitude", "longitude"]).to_xarray()["dvs"]
    np.testing.assert_allclose(found, tf.load(folder).model["dvs"].sel(depth=[700.0]), rtol=1e-8)


def test_vtk_cells_fill_the_mantle_and_hold_their_values(folder, tmp_path):
    tf.export(folder, tmp_path / "model.vtk")
    mesh, model = meshio.read(tmp_path / "model.vtk"), tf.load(folder).model
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    x, y, z = corners.mean(axis=1).T
    places = {
        "depth": 6371 - np.linalg.norm(corners, axis=2).mean(axis=1),
        "latitude": np.degrees(np.arctan2(z, np.hypot(x, y))),
        "longitude": np.degrees(np.arctan2(y, x)),
    }
    expected = model.sel(pd.DataFrame(places).to_xarray(), method="nearest")
    for name in ("dvs", "coverage"):
        np.testing.assert_array_equal(mesh.cell_data[name][0].ravel(), expected[name])
    faces = [
        ([1, 2, 5, 6], [0, 3, 4, 7]),
        ([2, 3, 6, 7], [0, 1, 4, 5]),
        ([4, 5, 6, 7], [0, 1, 2, 3]),
    ]
    spans = [corners[:, far].mean(axis=1) - corners[:, near].mean(axis=1) for far, near in faces]
    volume = np.linalg.det(np.stack(spans, axis=1)).sum()
    assert volume == pytest.approx(4 / 3 * np.pi * (6371**3 - 3480**3), rel=0.06)


def test_vtk_of_a_map_and_of_a_slice(tmp_path):
    waves = tf.run({"data": surface_survey(100), "parameterization": {"size": 30}})
    tf.export(waves, tmp_path / "map.vtk")
    np.testing.assert_allclose(
        np.linalg.norm(meshio.read(tmp_path / "map.vtk").points, axis=1), 6371
    )
    beams = parallel_beam([0, 45, 90], np.linspace(-1, 1, 5), np.arange(15.0).reshape(3, 5))
    scan = tf.run(
        {"data": beams, "parameterization": {"shape": [4, 3]}, "regularizer": {"weight": 1}}
    )
    tf.export(scan, tmp_path / "slice.vtk")
    mesh = meshio.read(tmp_path / "slice.vtk")
    centres = pd.DataFrame(
        mesh.points[mesh.cells_dict["quad"]].mean(axis=1)[:, :2], columns=["x", "y"]
    )
    expected = scan.model["slowness"].sel(centres.to_xarray(), method="nearest")
    np.testing.assert_array_equal(mesh.cell_data["slowness"][0].ravel(), expected)


def test_an_emc_file_has_what_emc_asks_for(folder, tmp_path):
    assert command("export", folder, "-o", tmp_path / "emc.nc").exit_code == 0
    required = (
        "title id summary model model_type model_subtype year data_revision reference "
        "reference_pid author_name author_institution repository_name repository_institution "
        "repository_pid Conventions Metadata_Conventions"
    )
    axes = {"depth": "vertical", "latitude": "lat", "longitude": "lon"}
    with netCDF4.Dataset(tmp_path / "emc.nc", "a") as file:  # the author must be able to sign it
        assert file.file_format == "NETCDF4_CLASSIC"
        assert all(file.getncattr(name).strip() for name in required.split())
        assert (file.data_layout, file.grid_ref) == ("cell", "latitude_longitude")
        assert file.grid_dim == "3D" and list(file.variables) == ["dvs", "coverage", "vs", *axes]
        for name, short in axes.items():
            stated = [file.getncattr(f"geospatial_{short}_{end}") for end in ("min", "max")]
            assert stated == [file[name][0], file[name][-1]]
            assert not any("\n" in str(value) for value in vars(file[name]).values())
        for name in ("dvs", "coverage"):
            assert file[name].dimensions == tuple(axes)
            assert {"long_name", "display_name", "units", "source"} <= set(file[name].ncattrs())


def test_an_emc_file_predicts_as_model_nc_does(folder, tmp_path):
    tf.export(folder, tmp_path / "emc.nc")
    rows = body_survey(20)
    found, expected = (tf.predict(p, rows) for p in (tmp_path / "emc.nc", folder / "model.nc"))
    np.testing.assert_allclose(found["predicted_s"], expected["predicted_s"], atol=1e-9)
    upper, same = (
        tf.predict(xr.load_dataset(p).isel(depth=[0, 1]), rows)
        for p in (tmp_path / "emc.nc", folder / "model.nc")
    )
    np.testing.assert_allclose(upper["predicted_s"], same["predicted_s"], atol=1e-9)


@pytest.mark.parametrize(("depth", "index"), [(10, 0), (950, 1), (1100, 2)])
def test_a_layer_for_gmt_is_the_first_grid_and_has_its_own_range(folder, tmp_path, depth, index):
    tf.export(folder, tmp_path / "layer.nc", depth=depth)
    expected = tf.load(folder).model["dvs"].values[index]
    with netCDF4.Dataset(tmp_path / "layer.nc") as file:
        first = next(iter(file.variables.values()))
        np.testing.assert_array_equal(first[:], [expected])
        assert list(first.actual_range) == [expected.min(), expected.max()]


def test_an_emc_file_of_a_map(tmp_path):
    rows = surface_survey(100)
    waves = tf.run({"data": rows, "parameterization": {"size": 30, "equal_area": False}})
    tf.export(waves, tmp_path / "map.nc")
    assert xr.load_dataset(tmp_path / "map.nc").attrs["grid_dim"] == "2D"
    found, expected = (tf.predict(model, rows) for model in (tmp_path / "map.nc", waves.model))
    np.testing.assert_allclose(found["predicted_s"], expected["predicted_s"], atol=1e-9)


def test_a_result_from_sgt_is_in_metres(tmp_path):
    """Two holes 10 m apart, in rock of 2,000 m/s."""
    sensors = [(x, -depth) for x in (0, 10) for depth in range(6)]
    times = [
        f"{s + 1} {g + 1} {np.hypot(10, g - 6 - s) / 2000}" for s in range(6) for g in range(6, 12)
    ]
    lines = ["12", "#x y", *(f"{x} {y}" for x, y in sensors), "36", "#s g t", *times]
    (tmp_path / "holes.sgt").write_text("\n".join(lines))
    recipe = {"data": tmp_path / "holes.sgt", "regularizer": {"weight": 1}}
    result = tf.run(recipe | {"estimator": "resolution-matrix"})
    model = result.model
    np.testing.assert_allclose(model["slowness"], 1 / 2000, rtol=1e-3)
    assert (model["slowness"].units, model["resolving_length"].units) == ("s/m", "m")
    for axis in "xy":
        assert (model[axis].long_name, model[axis].units) == (f"{axis} coordinate", "m")
    with pytest.raises(tf.InputError, match="needs latitude and longitude"):
        tf.export(result, tmp_path / "emc.nc")

    # A plain table may be in any unit, and its result still predicts for the file.
    table = result.residuals[["sx", "sy", "rx", "ry", "t_s"]]
    plain = tf.run(recipe | {"data": table})
    assert plain.model["slowness"].units == "s/length" and "units" not in plain.model["x"].attrs
    found = tf.predict(plain, tmp_path / "holes.sgt")
    np.testing.assert_allclose(found["predicted_s"], table["t_s"], rtol=1e-3)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of these names")
@pytest.mark.parametrize("name", [rb"back\slash", b"M\xfcller", "地震 #1?[a]".encode()])
def test_a_folder_of_any_name(folder, tmp_path, name):
    place, result = tmp_path / Path(os.fsdecode(name)), tf.load(folder)
    result.save(place, report=False)
    xr.testing.assert_equal(tf.load(place).model, result.model)
    tf.export(place, place / "emc.nc")
    found = rms_profile(place / "emc.nc")
    np.testing.assert_allclose(found, rms_profile(folder))
    for group in ("first", "second"):
        write_netcdf(xr.Dataset({group: 1.0}), place / "groups.nc", group)
    assert read_netcdf(place / "groups.nc", "first")["first"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "model.stl"], "end it in .xyz"),
        (["-o", "model.xyz", "--variable", "dvz"], "Did you mean 'dvs'"),
        (["-o", "model.xyz", "--depth", "3000"], "outside the model, 0 to 2891"),
    ],
)
def test_mistakes(folder, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = command("export", folder, *arguments)
    assert outcome.exit_code == 2 and message in outcome.output and not list(tmp_path.iterdir())


def test_a_station_file_of_the_users_survives_a_new_result(folder, tmp_path):
    result = tf.load(folder)
    result.save(tmp_path, report=False)
    (tmp_path / "stations.csv").write_text("code,lat,lon\nA,1,2\n")
    result.save(tmp_path, report=False)
    assert (tmp_path / "stations.csv").exists() and tf.load(tmp_path).stations is None


def test_analysis_refuses_a_newer_result(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": "tomoframe result", "format_version": 2}')
    with pytest.raises(tf.InputError, match="format_version 2"):
        rms_profile(tmp_path)


def test_a_file_of_a_result_is_not_overwritten(folder):
    with pytest.raises(tf.InputError, match="part of a result"):
        tf.export(folder, folder / "residuals.csv")
