"""The default weight, and the blunders that must not sway it."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import blocks, body_survey

TRAPS = Path(__file__).parents[1] / "traps"
CELLS = {"size": 30.0, "layers": 3}


@cache
def clean():
    table = body_survey(1500, ("S",)).assign(event=lambda t: t.index, sigma_s=1.0)
    A = tf.sensitivity("ray", blocks(**CELLS), tf.read_data(table))
    exact = A @ (0.01 * np.sin(np.arange(A.shape[1]) / 9))
    table = table.assign(dt_s=exact + np.random.default_rng(1).normal(0, 1, len(table)))
    return table, exact, invert(table)


def invert(table, **more):
    return tf.run({"data": table, "parameterization": CELLS} | more)


def crosshole(noise, times):
    sy, ry = np.indices((20, 20)).reshape(2, -1) / 2 + 0.25
    table = pd.DataFrame({"sx": 0.0, "sy": sy, "rx": 10.0, "ry": ry})
    return table.assign(t_s=times(sy, ry) + np.random.default_rng(0).normal(0, noise, len(sy)))


def test_gaussian_and_exact_data_lose_no_row():
    table, exact, result = clean()
    assert not result.residuals["outlier"].any()
    assert not invert(table.assign(dt_s=exact), regularizer={"weight": 1}).summary["rows_outlying"]


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_blunders_do_not_move_the_model(share):
    table, _, expected = clean()
    late = np.random.default_rng(2).random(len(table)) < share
    with pytest.warns(tf.TomoframeWarning, match=f"{late.sum()} of 1,500 rows.*no weight"):
        found = invert(table.assign(dt_s=table["dt_s"] + 60 * late))
    np.testing.assert_array_equal(found.residuals["outlier"], late)
    assert np.corrcoef(found.x, expected.x)[0, 1] > 0.98
    assert np.linalg.norm(found.x) == pytest.approx(np.linalg.norm(expected.x), rel=0.1)
    explained = expected.summary["variance_explained"]
    assert found.summary["variance_explained"] == pytest.approx(explained, abs=0.02)
    np.testing.assert_allclose(tf.run(found.recipe).x, found.x, atol=1e-9)


def test_a_station_with_a_wrong_clock_is_named():
    table = crosshole(0.01, lambda sy, ry: np.hypot(10, ry - sy) * (1 + (sy + ry) / 200))
    wrong = table["ry"] == 4.25
    table = table.assign(t_s=table["t_s"] + 3 * wrong, station=[f"R{y}" for y in table["ry"]])
    with pytest.warns(tf.TomoframeWarning, match=r"stations are among them: R4\.25\."):
        result = tf.run({"data": table, "parameterization": {"shape": [8, 8]}})
    np.testing.assert_array_equal(result.residuals["outlier"], wrong)


def test_the_rays_through_a_small_void_are_no_blunders():
    def times(sy, ry):
        length = np.hypot(10, ry - sy)
        miss = np.abs((sy + ry) / 2 - 5) * 10 / length
        return length + 0.5 * 2 * np.sqrt(np.maximum(0.5**2 - miss**2, 0))

    result = tf.run({"data": crosshole(0.005, times), "parameterization": {"shape": [15, 15]}})
    assert result.summary["rows_outlying"] == 0
    assert result.model["slowness"].sel(x=5, y=5, method="nearest") > 1.2


def test_understated_errors_change_nothing():
    table = crosshole(0.05, lambda sy, ry: np.hypot(10, ry - sy) * (1 + (sy + ry) / 200))
    recipe = {"parameterization": {"shape": [8, 8]}}
    stated, unstated = (tf.run(recipe | {"data": t}) for t in (table.assign(sigma=0.04), table))
    np.testing.assert_allclose(stated.x, unstated.x, atol=1e-3 * np.abs(unstated.x).max())


def test_noise_gives_no_structure_and_weak_structure_is_found():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 5))

    def fit(signal, seed):
        data = A @ np.full(5, signal) + np.random.default_rng(seed).normal(size=100)
        return np.linalg.norm(tf.solve(A, data, regularizer="damping", weight="auto").x)

    noise, structure = np.transpose([[fit(0, seed), fit(0.25, seed)] for seed in range(1, 11)])
    assert np.sum(noise < 1e-6) >= 9 and np.all(structure > 0.2)


def test_delays_in_ms_are_refused_by_file(tmp_path):
    table = clean()[0]
    table[:700].to_csv(tmp_path / "good.csv")
    table[700:].assign(dt_s=1000 * table["dt_s"]).to_csv(tmp_path / "bad.csv")
    with pytest.raises(tf.InputError, match=r"bad\.csv are typically.*dt_ms"):
        invert([tmp_path / "good.csv", tmp_path / "bad.csv"])


def test_times_in_ms_are_refused_where_the_format_states_metres():
    with pytest.raises(tf.InputError, match=r"milliseconds\.sgt.*m/s.*t/ms"):
        tf.read_data(TRAPS / "milliseconds.sgt")


def test_understated_errors_do_not_roughen_the_model():
    velocity = 1 / tf.run({"data": TRAPS / "understated_errors.sgt"}).model["slowness"]
    assert velocity.min() > 1800 and velocity.max() < 2050


def test_weights_divide_the_errors():
    table = crosshole(0.05, lambda sy, ry: np.hypot(10, ry - sy) * (1 + (sy + ry) / 200))
    quality = np.resize([1, -0.5, 0.25, 0], len(table))
    recipe = {"parameterization": {"shape": [4, 4]}, "regularizer": {"weight": 10.0}}
    given = {"path": table.assign(quality=quality), "weights": "quality", "sigma": 0.05}
    found = tf.run(recipe | {"data": given})
    by_hand = table[quality != 0].assign(sigma=0.05 / np.abs(quality[quality != 0]))
    np.testing.assert_allclose(found.x, tf.run(recipe | {"data": by_hand}).x, rtol=1e-6)
    assert set(found.rejected["reason"]) == {"quality is 0"}


def test_the_headline_gives_no_credit_for_a_uniform_model():
    table = crosshole(0.05, lambda sy, ry: np.hypot(10, ry - sy))
    summary = tf.run({"data": table, "parameterization": {"shape": [4, 4]}}).summary
    assert summary["variance_reduction"] > 0.999 and abs(summary["variance_explained"]) < 0.02


def test_one_tiny_error_hides_no_other_row():
    table, _, usual = clean()
    sigma = np.where(np.arange(len(table)) == 7, 1e-7, 1.0)
    result = invert(table.assign(sigma_s=sigma))
    assert result.summary["weight"] == pytest.approx(usual.summary["weight"], rel=0.5)
    D = tf.create("regularizer", "smoothing").penalty(result.unknowns[0].basis).D.toarray()
    G = np.vstack(
        [result.A.tocsr().toarray() / sigma[:, None], result.summary["weight"] ** 0.5 * D]
    )
    exact = np.linalg.lstsq(G, np.append(table["dt_s"] / sigma, np.zeros(len(D))), rcond=1e-15)[0]
    assert np.linalg.norm(result.x - exact) < 2e-3 * np.linalg.norm(exact)
    explained = usual.summary["variance_explained"]
    assert result.summary["variance_explained"] == pytest.approx(explained, abs=0.05)


@pytest.mark.parametrize("solver", [("bounded", {"lower": 0.0}), ("tsvd", {"rank": 12})], ids=str)
def test_the_discrepancy_is_that_of_the_real_solver(solver):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(60, 30)) * np.geomspace(1, 0.1, 30)
    data = A @ (5.0 * (np.arange(30) % 3 == 0) * (np.arange(30) < 7)) + rng.normal(size=60)
    plugin = tf.create("solver", solver[0], **solver[1])
    x = tf.solve(A, data, sigma=1.2, solver=plugin, regularizer="damping", weight="discrepancy").x
    assert np.mean(((A @ x - data) / 1.2) ** 2) == pytest.approx(1, abs=0.005)


def test_no_velocity_of_zero_or_less_is_written(tmp_path):
    table = body_survey(200, ("S",)).assign(dt_s=np.random.default_rng(0).normal(0, 20, 200))
    result = invert(table, regularizer={"weight": 1e-3}, outliers="none", solver={"max_iter": 300})
    with pytest.raises(tf.InputError, match=r"dvs = -\d+ %, which is no velocity"):
        result.save(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_runs_of_a_study_share_one_verdict(tmp_path):
    table = clean()[0]
    late = table.assign(dt_s=table["dt_s"] + 60 * (table.index % 100 == 0))
    sweep = {"parameterization.size": [30.0, 90.0]}
    study = {
        "data": late,
        "parameterization": CELLS,
        "regularizer": {"weight": 1e5},
        "sweep": sweep,
    }
    second = tf.compare(study, {"study.held_out": 0}, folder=tmp_path)["run"][1]
    recipe = tomllib.loads((tmp_path / f"runs/{second}.toml").read_text())
    assert recipe["outliers"]["rows"] == list(range(0, 1500, 100))
    given = invert(late, regularizer={"weight": 1e5}, outliers={"rows": [3, 100]})
    assert list(np.flatnonzero(given.residuals["outlier"])) == [3, 100]
