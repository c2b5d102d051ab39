"""Local picks with no options: the fitted 1-D model, and events that are located again."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from tomoframe.demos.local import true_model
from tomoframe.earth import load_earth

KM = 1 / 111.195  # degrees
SURFACE, GRADIENT, RATIO = 4.0, 0.1, 1.8
COARSE = {"parameterization.size_km": 15.0, "parameterization.layers": [0, 5, 10, 30]}


def picks(events=40, stations=12, off=1.0):
    """Return picks in v = 4 + 0.1 z, by the closed form, and where the events really are."""
    rng = np.random.default_rng(1)
    sources = rng.uniform([-15, -15, 2], [15, 15, 14], (events, 3))
    sites = np.column_stack([rng.uniform(-20, 20, (stations, 2)), np.zeros(stations)])
    event, station, shear = np.indices((events, stations, 2)).reshape(3, -1)
    apart = np.linalg.norm(sources[event] - sites[station], axis=1)
    speeds = SURFACE * (SURFACE + GRADIENT * sources[event, 2])
    times = np.arccosh(1 + (GRADIENT * apart) ** 2 / (2 * speeds)) / GRADIENT * RATIO**shear
    listed = sources + rng.normal(0, off, sources.shape)
    table = pd.DataFrame(
        np.hstack([listed[event] * [KM, KM, 1], sites[station, :2] * KM]),
        columns=["evlat", "evlon", "evdep_km", "stlat", "stlon"],
    )
    times += rng.normal(0, 0.2, events)[event] + rng.normal(0, 0.01, len(table))
    return table.assign(event=event, phase=np.where(shear, "S", "P"), t_s=times), sources


def velocities(earth, depths):
    return [np.interp(depths, earth.depth, v) for v in (earth.vp, earth.vs)]


@pytest.fixture(scope="module")
def result():
    table = picks()[0]
    table.loc[::25, "t_s"] += 3
    return tf.run({"data": table}, COARSE)


def test_the_1d_model_is_found_despite_blunders(result, tmp_path):
    result.save(tmp_path / "out", report=False)
    depths = np.array([3.0, 6, 9, 12])
    vp, vs = velocities(load_earth(tmp_path / "out/earth.txt"), depths)
    np.testing.assert_allclose(vp, SURFACE + GRADIENT * depths, rtol=0.02)
    np.testing.assert_allclose(vp / vs, RATIO, rtol=0.02)
    assert list(np.flatnonzero(result.residuals["outlier"])) == list(range(0, 960, 25))


def test_the_events_are_found_and_the_errors_estimated(result):
    found = result.events[["new_lat", "new_lon", "new_dep_km"]] / [KM, KM, 1]
    assert np.median(np.linalg.norm(found - picks()[1], axis=1)) < 0.2  # they were 1.5 km off
    assert result.summary["sets"][0]["sigma"] == pytest.approx(0.01, rel=0.25)
    assert len(result.stations) == 24


def test_the_recipe_and_predictions_keep_the_fitted_model(result):
    again = tf.run(result.recipe)
    np.testing.assert_allclose(
        again.residuals["residual_s"], result.residuals["residual_s"], atol=1e-3
    )
    predicted = tf.predict(result, picks()[0])
    np.testing.assert_allclose(predicted["reference_s"], result.residuals["reference_s"])


def test_a_handful_of_picks_keeps_ak135_and_its_hypocentres():
    result = tf.run({"data": picks(2, 6)[0], "regularizer": {"weight": 1e9}})
    assert result.recipe["kernel"]["earth"] == "ak135"
    assert result.events is None and result.summary["earth"] is None


def test_an_event_that_fits_no_place_within_reach_gets_no_weight():
    table = picks(12)[0]
    table.loc[table["event"] == 3, "evlat"] += 45 * KM
    earth = [[z, SURFACE + GRADIENT * z, (SURFACE + GRADIENT * z) / RATIO] for z in (0, 40, 40)]
    keys = COARSE | {"kernel.earth": earth, "regularizer.weight": 1e9}
    result = tf.run({"data": table.assign(sigma_s=0.01)}, keys)
    assert result.residuals.groupby("event")["outlier"].all().tolist() == list(np.arange(12) == 3)
    assert np.linalg.norm(result.events[["dnorth_km", "deast_km", "ddepth_km"]], axis=1).max() < 30


def test_layers_give_the_best_1d_model(tmp_path):
    table = picks(10)[0].drop(columns="t_s").assign(evdep_km=12.0)
    true = [[0, 5.1, 3.06], [6, 5.88, 3.43]]
    table["t_s"] = tf.predict(true_model(), table, {"kernel.earth": true})["reference_s"]
    recipe = {
        "data": table,
        "kernel": {"earth": [[0, 5.0, 3.0], [6, 6.0, 3.5]]},
        "parameterization": {"name": "layers", "layers": [0, 6, 20]},
        "location": {"method": "none", "stations": False},
        "regularizer": {"weight": 0},
    }
    tf.run(recipe).save(tmp_path / "out")
    found = velocities(load_earth(tmp_path / "out/earth.txt"), [3.0, 10.0])
    np.testing.assert_allclose(np.transpose(found), np.array(true)[:, 1:], rtol=2e-3)
