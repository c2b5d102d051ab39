"""Known traps of tomography software, where the tests of no one topic cover them."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import blocks, body, body_survey, command, matrix, surface, surface_survey
from tomoframe.data.beams import fan_beam, parallel_beam
from tomoframe.geometry import Sphere
from tomoframe.registry.discovery import installed

FIXED = {"regularizer": {"name": "damping", "weight": 1.0}}
LOCAL = FIXED | {
    "parameterization": {"size": 0.5, "region": [0, 1, 0, 1], "layers": [0, 10, 20]},
}
INSIDE = [("P", 0.2, 0.2, 5, 0.8, east) for east in (0.1, 0.5, 0.9)]


def test_a_region_from_170_to_minus_170_is_20_degrees_wide():
    basis = blocks(size=10.0, region=[170, -170, 0, 10]).basis(Sphere())
    assert (basis.domain.region.width, basis.n_unknowns) == (20, 2)


@pytest.mark.parametrize(
    ("row", "position"),
    [
        (("P", 1.5, 0.5, 5, 0.5, 0.5), "source at latitude 1.5, longitude 0.5, depth 5 km"),
        (("P", 0.5, 0.5, 23, 0.5, 0.6), "source at latitude 0.5, longitude 0.5, depth 23 km"),
        (("P", 0.5, 0.5, 5, 0.5, -0.2), "station at latitude 0.5, longitude -0.2"),
    ],
)
def test_a_local_end_outside_the_grid_is_rejected(row, position):
    with pytest.warns(tf.TomoframeWarning, match="1 of 4 rows"):
        result = tf.run({"data": body(row, *INSIDE, dt_s=[9, 0.1, 0.2, 0.3])} | LOCAL)
    ((_, line, reason),) = result.rejected.itertuples(index=False)
    assert line == 2
    assert position in reason
    assert "latitude 0 to 1, longitude 0 to 1, down to 20 km" in reason
    assert result.residuals["dt_s"].tolist() == [0.1, 0.2, 0.3]


def test_distant_sources_and_those_just_under_or_over_the_grid_are_kept():
    rows = [
        ("P", 0, 60, 33, 0.5, 0.5),
        *[(p, 0.5, 0.5, z, 0.5, 0.6) for p, z in [("p", 21), ("P", -1)]],
    ]
    assert tf.run({"data": body(*rows, *INSIDE, dt_s=0.1)} | LOCAL).rejected.empty


def test_the_conversion_of_latitudes_is_recorded_and_not_repeated(tmp_path):
    table = surface((40, 10, -20, -10), (0, 0, 0, 50), velocity_km_s=[4.0, 4.1])
    coarse = {"kernel": {"velocity": 4.0}, "parameterization": {"size": 30}} | FIXED
    tf.run({"data": {"path": table, "geocentric": True}} | coarse).save(tmp_path, report=False)
    for result in (tf.load(tmp_path), tf.run(tmp_path / "recipe.toml")):
        assert result.recipe["data"]["geocentric"] is True
        degrees = np.degrees(result.residuals["reference_s"][0] * 4 / 6371)
        assert degrees == pytest.approx(62.54, abs=0.005)


def test_ct_angles_say_that_they_are_degrees():
    assert "angles_deg" in inspect.signature(parallel_beam).parameters
    assert {"angles_deg", "fan_deg"} <= set(inspect.signature(fan_beam).parameters)
    (ray,) = parallel_beam(angles_deg=[90], offsets=[0.5], radius=1.0).itertuples()
    assert (ray.sy, ray.ry) == pytest.approx((0.5, 0.5))


def test_forward_adjoint_and_hit_counts_agree_with_the_matrix():
    A = matrix(body_survey(30), size=30.0, layers=3, equal_area=False)
    rng, G = np.random.default_rng(0), A.tocsr().toarray()
    m, d = rng.normal(size=A.shape[1]), rng.normal(size=A.shape[0])
    np.testing.assert_allclose(A @ m, G @ m, atol=1e-9)
    assert d @ (A @ m) == pytest.approx((A.T @ d) @ m, rel=1e-12)
    np.testing.assert_array_equal(A.coverage["dvs"].ravel(), np.count_nonzero(G, axis=0))


def test_a_cell_that_no_ray_crosses_is_marked_unsampled():
    ray = pd.DataFrame({"sx": [0], "sy": 0.5, "rx": 1, "ry": 0.5, "value": 1.0})
    grid = {"shape": [2, 1], "bounds": [[0, 2], [0, 1]]}
    result = tf.run({"data": ray, "parameterization": grid} | FIXED)
    assert result.model["coverage"].values.tolist() == [[1, 0]]


@pytest.mark.parametrize("name", installed().names("solver"))
def test_damping_is_honoured_or_refused(name):
    try:
        found = tf.solve(np.eye(2), [2, 2], solver=name, regularizer="damping", weight=4)
    except tf.InputError as fault:
        assert name in ("backprojection", "fbp") and name in str(fault)
    else:
        np.testing.assert_allclose(found.x, 0.4, atol=1e-7)


@pytest.mark.parametrize("order", ["random", "norm"])
def test_the_seed_decides_the_order_of_rows(order):
    G = np.random.default_rng(0).normal(size=(20, 5))
    solvers = [tf.create("solver", "kaczmarz", order=order, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (tf.solve(G, np.ones(20), solver=s, max_iter=2).x for s in solvers)
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat1,lon1,lat2,lon2,velocity_km_s\n", "no rows"),
        ("lat1,lon1,lat2,velocity_km_s\n0,0,10,4\n", "lacks lon2"),
    ],
)
def test_a_table_that_cannot_be_used_leaves_no_output(tmp_path, text, message):
    (table := tmp_path / "t.csv").write_text(text)
    outcome = command("invert", table, "-o", tmp_path / "out")
    assert outcome.exit_code == 2
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == [table]


def test_model_nc_states_units_and_bounds_on_every_axis(tmp_path):
    recipe = {"data": surface_survey(50), "parameterization": {"size": 30}} | FIXED
    tf.run(recipe).save(tmp_path, report=False)
    model = xr.load_dataset(tmp_path / "model.nc")
    for axis, units in {"latitude": "degrees_north", "longitude": "degrees_east"}.items():
        assert model[axis].units == units
        np.testing.assert_allclose(model[model[axis].bounds].mean(axis=1), model[axis])
