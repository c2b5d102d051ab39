"""Data that are legitimate but awkward, or plausible but wrong."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import body, body_survey, surface, surface_survey

COARSE = {"parameterization": {"size": 30, "layers": 3}}
FIXED = COARSE | {"regularizer": {"weight": 1e5}}


def test_one_blunder_does_not_flatten_the_model_and_is_named():
    table = surface_survey()
    table.loc[500, "velocity_km_s"] /= 2
    with pytest.warns(tf.TomoframeWarning, match="line 502"):
        model = tf.run({"data": table} | COARSE).model
    assert model["dc"].sel(latitude=60, method="nearest").mean() > 1.5


def test_pure_noise_gives_a_flat_model_and_says_so():
    table = body_survey(300).assign(dt_s=np.random.default_rng(0).normal(size=300))
    with pytest.warns(tf.TomoframeWarning, match="featureless"):
        assert tf.run({"data": table} | COARSE).model["dvs"].std() < 1e-3


def test_whole_times_in_the_column_for_delays():
    with pytest.raises(tf.InputError, match="belong in t_s"):
        tf.run({"data": body_survey(50).assign(dt_s=1200.0)} | FIXED)


def test_a_rejected_row_adds_no_field():
    table = pd.concat([body_survey(50), body(("PcP", 0, 0, 0, 0, 120))])
    result = tf.run({"data": table} | FIXED)
    assert "dvp" not in result.model
    assert result.rejected["line"].tolist() == [52]


def test_a_linear_array_with_odd_columns(tmp_path):
    east = np.random.default_rng(0).uniform(0, 20, (2, 200))
    table = surface(
        *zip(0 * east[0], east[0], 0 * east[0], east[1], strict=True),
        velocity_km_s=3 + east.sum(0) / 99,
    )
    table.insert(0, "event", [f"#{row}" for row in range(200)])
    tf.run({"data": table.assign(tags=[["a", "b"]] * 200)}).save(tmp_path / "out")
    assert tf.run(tmp_path / "out/recipe.toml").summary["rows_used"] == 200


def test_model_nc_remembers_the_latitudes_and_the_period(tmp_path):
    table = surface_survey(100).assign(period_s=5)
    result = tf.run({"data": {"path": table, "geocentric": True}} | FIXED)
    result.save(tmp_path / "out", report=False)
    with pytest.warns(tf.TomoframeWarning, match="period 100 s, which overrides kernel.period"):
        found = tf.predict(tmp_path / "out/model.nc", table.assign(period_s=100))
    np.testing.assert_allclose(found["reference_s"], result.residuals["reference_s"])
