"""A study measures its runs against the truth that was meant."""

import numpy as np
import pytest
import xarray as xr

import tomoframe as tf
from support import surface_survey
from tomoframe.data import parallel_beam

SWEEP = {"sweep": {"solver.name": ["lsqr"]}, "regularizer": {"weight": 1e-3}}
GLOBE = xr.Dataset(coords={"latitude": [-90.0, 90.0], "longitude": [0.0, 120.0, 240.0]})
# Times along paths on which the slowness is 2 % below that of 4 km/s.
FASTER = {
    "data": surface_survey(60).assign(velocity_km_s=4 / 0.98),
    "parameterization": {"size": 60},
}


def uniform(**values):
    return GLOBE.assign({k: (tuple(GLOBE.coords), np.full((2, 3), v)) for k, v in values.items()})


def error(recipe, truth, **overrides):
    table = tf.compare(recipe | SWEEP | {"study": {"truth": truth, "held_out": 0}}, overrides)
    assert table["error"][0] == ""
    return table["error_rms"][0]


def test_the_model_file_of_straight_rays(tmp_path):
    rays = parallel_beam(np.arange(8) * 22.5, np.linspace(-0.9, 0.9, 8))
    recipe = {"data": rays.assign(t_s=2 + rays["sx"]), "parameterization": {"shape": [3, 4]}}
    result = tf.run(recipe | {"regularizer": SWEEP["regularizer"]})
    result.save(tmp_path / "out", report=False)
    assert error(recipe, tmp_path / "out/model.nc") == pytest.approx(0, abs=1e-6)
    shifted = result.model.assign(slowness=result.model["slowness"] + 0.5).transpose("x", ...)
    assert error(recipe, shifted) == pytest.approx(0.5)


def test_a_uniform_anomaly_survives_the_fit_of_the_reference(tmp_path):
    tf.run(FASTER, {"kernel.velocity": 4.0, "regularizer.weight": 1e3}).save(
        tmp_path / "out", report=False
    )
    truths = (
        uniform(dc=2.0),
        uniform(velocity=4 / 0.98),
        tmp_path / "out",
        tmp_path / "out/model.nc",
    )
    for truth in truths:
        assert error(FASTER, truth) == pytest.approx(0, abs=0.01)


def test_a_truth_with_another_velocity_is_still_an_error():
    assert error(FASTER, uniform(dc=0.0, velocity=4.0)) == pytest.approx(2 / 0.98, abs=0.01)
    stated = {"kernel.velocity": 4 / 0.98}
    assert error(FASTER, uniform(dc=2.0), **stated) == pytest.approx(2, abs=0.01)


def test_a_bad_truth_is_refused_before_any_work(tmp_path):
    (tmp_path / "text.nc").write_text("no model")
    bad = {"has no dc": uniform(dvs=1.0), "as netCDF": tmp_path / "text.nc", "a Dataset": object()}
    for message, truth in bad.items():
        with pytest.raises(tf.InputError, match=f"study.truth.*{message}"):
            tf.compare(FASTER | SWEEP | {"study": {"truth": truth}}, folder=tmp_path / "study")
    assert not (tmp_path / "study").exists()
