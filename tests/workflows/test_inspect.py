"""Paths, pierce points, cross-sections and the matrix, as users export them."""

import numpy as np
import obspy.taup
import pandas as pd
import pytest
from scipy import sparse

import tomoframe as tf
from support import body, body_survey, command, matrix, surface
from tomoframe.analysis import kernel_section, pierce_points, ray_paths
from tomoframe.data import parallel_beam


@pytest.mark.parametrize(
    ("phase", "distance", "depth"), [("SS", 100, 670), ("ScP", 40, 2891), ("SKS", 100, 1234.5)]
)
def test_pierce_points_are_taups(phase, distance, depth):
    peer = (
        obspy.taup.TauPyModel("prem")
        .get_pierce_points(50, distance, [phase], add_depth=[depth])[0]
        .pierce
    )
    found = pierce_points("ray", tf.read_data(body((phase, 0, 10, 50, 0, 10 + distance))), depth)
    np.testing.assert_allclose(
        found["longitude"] - 10, np.degrees(peer["dist"][peer["depth"] == depth]), atol=0.02
    )


def test_paths_of_differential_rows_and_surface_waves():
    paths = ray_paths("ray", tf.read_data(body(("ScS-S", 0, 0, 10, 30, 50))))
    assert paths.groupby("ray")["depth_km"].max().round().tolist()[0] == 2891
    np.testing.assert_allclose(
        paths.groupby("ray")[["latitude", "longitude"]].last(), [[30, 50]] * 2
    )
    np.testing.assert_allclose(
        ray_paths("great-circle", tf.read_data(surface((0, 0, 0, 5))))["longitude"],
        range(6),
        atol=1e-9,
    )


def test_a_section_shows_the_kernel_in_its_units():
    plugin = tf.create(
        "kernel", "surface-finite-frequency", velocity=4.0, period=50.0, refinement=6.0
    )
    section = kernel_section(plugin, tf.read_data(surface((0, 0, 0, 90))))
    on_the_ray = -np.sqrt(1 / 50 / (4 * 6371 * 0.5)) * np.sin(np.pi / 4) / 4
    assert section.sel(distance=slice(43, 47), offset=slice(-60, 60)).mean() == pytest.approx(
        on_the_ray, rel=0.1
    )


def test_the_command(tmp_path):
    table = body_survey(30)
    table.to_csv(tmp_path / "t.csv", index=False)
    wanted = "--paths --pierce 670 --kernel 0 --matrix --set parameterization.size=10"
    assert command("inspect", tmp_path / "t.csv", *wanted.split(), "-o", tmp_path).exit_code == 0
    assert (sparse.load_npz(tmp_path / "matrix.npz") != matrix(table).tocsr()).nnz == 0
    assert sorted(set(pd.read_csv(tmp_path / "paths.csv")["line"])) == list(range(2, 32))
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "matrix",
        "paths",
        "pierce_670km",
        "kernel_0",
    }
    volumes = "--set kernel=finite-frequency --set kernel.period=20"
    command("inspect", tmp_path / "t.csv", *volumes.split(), "-o", tmp_path / "v")
    from_below = (tmp_path / "paths.csv").read_text().replace("t.csv", "../t.csv")
    assert (tmp_path / "v/paths.csv").read_text() == from_below
    parallel_beam([0, 45], [-0.5, 0.5]).to_csv(tmp_path / "b.csv", index=False)
    assert command("inspect", tmp_path / "b.csv", "-o", tmp_path / "b").exit_code == 0
    assert len(pd.read_csv(tmp_path / "b/paths.csv")) == 8
