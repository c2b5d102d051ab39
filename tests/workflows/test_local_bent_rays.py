"""Local earthquakes through strong anomalies, which were traced on a finer grid."""

import numpy as np
import pytest

import tomoframe as tf
from support import command
from tomoframe.analysis import correlation
from tomoframe.demos import local


def errors(result, mends):
    """Return the rms error of dvs under the network in %, and the mean one of the events in km."""
    inside = slice(-0.22, 0.22)
    found = result.model["dvs"].sel(depth=slice(0, 14), latitude=inside, longitude=inside)
    error = found - local.true_model()["dvs"].interp_like(found)
    apart = (result.events[mends.columns] - mends).iloc[:, :3]
    return float(np.sqrt((error**2).mean())), np.linalg.norm(apart, axis=1).mean()


def test_the_demo(tmp_path):
    assert "Synthetic" in command("demo", "local", "-o", tmp_path / "out").stdout
    result = tf.load(tmp_path / "out")
    assert correlation(result, local.true_model(), depths=[5]) > 0.85
    assert result.summary["rms_after"] < 0.025
    slow, fast = (
        result.model["vpvs"].sel(depth=6, latitude=0, longitude=east, method="nearest")
        for east in (-0.108, 0.108)
    )
    assert slow - fast == pytest.approx(0.13, abs=0.05)
    assert "Shifts of the events" in (tmp_path / "out/report.html").read_text()


def test_bent_rays_beat_one_linear_step():
    table, mends = local.picks(80)
    keys = {"kernel.earth": local.LAYERS, "parameterization.size_km": 3.0, "outliers": "none"}
    bent = tf.run({"data": table}, keys)
    linear = tf.run(bent.recipe, {"nonlinear.steps": 1})
    assert np.all(np.divide(errors(bent, mends), errors(linear, mends)) < [0.85, 0.6])
    predicted = tf.predict(bent, table)
    np.testing.assert_allclose(
        table["t_s"] - predicted["total_s"], bent.residuals["residual_s"], atol=1e-4
    )
