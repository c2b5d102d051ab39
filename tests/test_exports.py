"""Models for other programs: model.nc, tables of points and VTK."""

import meshio
import netCDF4
import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.analysis import rms_profile
from tomoframe.data import parallel_beam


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
