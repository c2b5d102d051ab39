"""Whole runs, and the result folder."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, surface_survey

NASTY = ["=1+1", "'=x", "<script>alert(1)</script>", 'a,"b"', "007", "NA", "-5", "@home", ""]


@pytest.fixture(scope="module")
def result():
    table = surface_survey()
    table["station"] = np.resize(NASTY, len(table))
    table = table.astype({"lat1": object})
    table.loc[3, "lat1"] = NASTY[2]
    recipe = {"title": NASTY[2], "data": table, "parameterization": {"size": 15}}
    return tf.run(recipe, {"estimator": "checkerboard", "estimator.size": 45})


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "out"
    result.save(path)
    return path


def test_a_known_map_is_recovered(result):
    truth = 3 * np.sin(np.radians(result.model.latitude))
    assert abs(result.model["dc"] - truth).mean() < 0.25
    assert abs(result.model["velocity"] - 4 / (1 - truth / 100)).mean() < 0.01
    assert result.summary["variance_reduction"] > 0.98


def test_the_summary_agrees_with_the_tables(folder):
    summary = json.loads((folder / "summary.json").read_text())
    rows = pd.read_csv(folder / "residuals.csv")
    assert [summary[f"rows_{key}"] for key in ("read", "used", "rejected")] == [1500, len(rows), 1]
    delays = rows["predicted_s"] + rows["residual_s"]
    assert summary["rms_before"] == pytest.approx(np.sqrt(np.mean(delays**2)))
    assert summary["variance_reduction"] == pytest.approx(
        1 - np.sum(rows["residual_s"] ** 2) / np.sum(delays**2)
    )
    assert summary["unknowns"] == len(np.load(folder / "solution.npz")["x"])
    assert list(summary["seconds"]) == ["read", "assemble", "solve", "estimate", "write"]
    assert pd.read_csv(folder / "rejected.csv")["line"].tolist() == [5]


def test_a_result_loads_whole(result, folder):
    loaded = tf.load(folder)
    xr.testing.assert_allclose(loaded.model, result.model, rtol=0, atol=0)
    np.testing.assert_array_equal(loaded.x, result.x)
    pd.testing.assert_frame_equal(loaded.residuals, result.residuals, check_dtype=False)
    pd.testing.assert_frame_equal(loaded.rejected, result.rejected, check_dtype=False)
    assert loaded.summary == result.summary


def test_the_saved_recipe_gives_the_same_model(result, folder):
    again = tf.run(folder / "recipe.toml")
    assert again.summary["trade_off"] is None
    np.testing.assert_allclose(again.x, result.x, rtol=0, atol=1e-12)


def test_users_text_stays_text(folder):
    assert "<script>" not in (folder / "report.html").read_text()
    assert "&lt;script&gt;" in (folder / "report.html").read_text()
    stations = set(
        pd.read_csv(folder / "residuals.csv", dtype=str, keep_default_na=False)["station"]
    )
    assert stations == {"'=1+1", "''=x", "'@home", *NASTY[2:7], ""}


def test_the_report_is_self_contained(folder):
    page = (folder / "report.html").read_text()
    assert page.count('<img src="data:image/png') == page.count("<img") == 6
    assert "href=" not in page


def test_the_checkerboard_uses_the_real_inverse():
    table = surface_survey(400).assign(sigma_s=np.resize([1.0, 5.0], 400))
    recipe = {
        "data": table,
        "parameterization": {"size": 30, "equal_area": False},
        "solver": {"tol": 1e-10},
    }
    estimator = {"name": "checkerboard", "size": 60, "label": "big"}
    result = tf.run(recipe | {"estimator": [estimator], "regularizer": {"weight": 3e6}})
    kernel = tf.create("kernel", "great-circle", velocity=result.recipe["kernel"]["velocity"])
    blocks = tf.create("parameterization", "blocks", **recipe["parameterization"])
    A = (
        tf.sensitivity(kernel, blocks, tf.read_data(table)).tocsr().toarray()
        / table[["sigma_s"]].values
    )
    D = tf.create("regularizer", "smoothing").penalty(result.unknowns[0].basis).D.toarray()
    resolution = np.linalg.solve(A.T @ A + 3e6 * D.T @ D, A.T @ A)
    given, found = (result.model[name].values.ravel() for name in ("big_input", "big_recovered"))
    np.testing.assert_allclose(found, resolution @ given, atol=1e-6)
    assert np.abs(given).max() == pytest.approx(1.0)  # 2 % × sin 45° × sin 45°


def test_p_and_s_are_solved_together_and_late_is_slow(tmp_path):
    table = body_survey(400, ["P", "S"])
    table["dt_s"] = np.where(table["phase"] == "S", 5.0, -2.0)
    options = {"parameterization": {"size": 30, "layers": 3}, "regularizer": {"weight": 1e6}}
    tf.run({"data": table, "estimator": "checkerboard", **options}).save(tmp_path / "out")
    model = xr.load_dataset(tmp_path / "out/model.nc")
    assert model["dvs"].dims == ("depth", "latitude", "longitude")
    assert model["dvs"].mean() < 0 < model["dvp"].mean()
    assert {"coverage", "dvp_coverage", "dvs_checkerboard_recovered"} <= set(model)
    assert (model["dvs"].units, model["depth"].units, model["depth"].positive) == (
        "%",
        "km",
        "down",
    )
    np.testing.assert_allclose(model["depth_bnds"][-1], [2891 * 2 / 3, 2891])


def test_a_save_replaces_no_input_and_no_newer_result(result, tmp_path):
    result.save(out := tmp_path / "out", report=False)
    again = tf.run({"data": out / "residuals.csv", "parameterization": {"size": 60}})
    with pytest.raises(tf.InputError, match="is the input"):
        again.save(out)
    (out / "summary.json").write_text(json.dumps(result.summary | {"format_version": 2}))
    with pytest.raises(tf.InputError, match="newer format_version 2"):
        result.save(out)
