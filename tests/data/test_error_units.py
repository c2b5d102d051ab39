"""An error with no unit has that of the value column, and ends in the units of Data.values."""

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from support import body, surface, surface_survey

PATH = surface((0, 0, 0, 90)).drop(columns="velocity_km_s")
LENGTH = 6371 * np.pi / 2
PICK = body(("S", 0, 0, 10, 0, 50)).drop(columns="dt_s")
RAY = pd.DataFrame({"sx": [0], "sy": 0, "rx": 1, "ry": 1})
COARSE = {"parameterization.size": 45.0, "regularizer.weight": 1.0}


@pytest.mark.parametrize(
    "columns",
    [
        {"velocity_km_s": 4, "error": 0.05},
        {"velocity_km_s": 4, "sigma": 0.05},
        {"velocity_m_s": 4000, "Uncertainty": 50},
        {"velocity_ms": 4000, "sigma_km_s": 0.05},
        {"velocity_km_s": 4, "sigma_m_s": 50},
        {"Phase velocity (km/s)": 4, "Error (m/s)": 50},
        {"Velocity [m s⁻¹]": 4000, "Error [km s-1]": 0.05},
        {"t_s": LENGTH / 4, "sigma_km_s": 0.05},
        {"t_ms": 250 * LENGTH, "error": 50 * LENGTH / 16},
        {"velocity_km_s": 4, "sigma_s": 0.05 * LENGTH / 16},
        {"velocity_km_s": 4, "Error (s)": 0.05 * LENGTH / 16},
    ],
)
def test_errors_of_surface_waves_become_seconds(columns):
    data = tf.read_data(PATH.assign(**columns))
    assert data.totals[0] == pytest.approx(LENGTH / 4)
    assert data.has_sigma and data.sigma[0] == pytest.approx(0.05 * LENGTH / 4**2)


@pytest.mark.parametrize(
    "table",
    [
        PICK.assign(dt_ms=1500, error=200),
        PICK.assign(dt_ms=1500, sigma_s=0.2),
        PICK.assign(**{"Residual (ms)": 1500, "sigma": 200}),
        PICK.assign(**{"dt_s": 1.5, "Error (ms)": 200}),
        RAY.assign(**{"Travel time (µs)": 1.5e6, "error": 2e5}),
        RAY.assign(t_ns=1.5e9, sigma_ms=200),
        RAY.assign(intensity=100, intensity0=100 * np.exp(1.5), error=20),
        RAY.assign(value=1.5, error=0.2),
    ],
)
def test_values_and_errors_share_their_units(table):
    data = tf.read_data(table)
    assert [data.values[0], data.sigma[0]] == pytest.approx([1.5, 0.2])


def test_an_alias_is_renamed_with_its_unit():
    assert tf.read_data(PICK.assign(dt_s=1, error=2)).to_frame()["sigma_s"][0] == 2
    assert tf.read_data(PATH.assign(velocity_m_s=4000, error=2)).to_frame()["sigma_m_s"][0] == 2


def test_milliseconds_beside_a_velocity_are_refused():
    with pytest.raises(tf.InputError, match="unit of sigma_ms is not clear beside velocity_m_s"):
        tf.read_data(PATH.assign(velocity_m_s=4000, sigma_ms=50))


def test_a_saved_result_runs_again_to_the_same_model(tmp_path):
    table = surface_survey(200)
    stated = table.assign(sigma=np.linspace(0.01, 0.1, len(table)))
    speed = table["velocity_km_s"]
    seconds = stated["sigma"] * tf.read_data(table).totals / speed
    expected = tf.run({"data": table.assign(sigma_s=seconds)}, COARSE).x
    in_metres = stated.assign(velocity_m_s=1000 * speed, sigma=1000 * stated["sigma"])
    joined = tf.read_data([stated[:100], in_metres[100:].drop(columns="velocity_km_s")])
    for number, source in enumerate([stated, tf.read_data(stated), joined]):
        result = tf.run({"data": source}, COARSE)
        result.save(tmp_path / str(number), report=False)
        for found in (result, tf.run(tmp_path / str(number) / "recipe.toml")):
            np.testing.assert_allclose(found.x, expected, atol=1e-3 * abs(expected).max())
