"""Filtered back projection of views that hold only part of the object."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tomoframe as tf
from tomoframe.data import fan_beam, parallel_beam

TRAPS = Path(__file__).parents[1] / "traps"
GRID = {"shape": [10, 10], "bounds": [[-1, 1], [-1, 1]]}
ASIDE, WHOLE = np.arange(-4, 21) / 20, np.arange(-19.5, 20) / 20


def through_disc(table, radius=0.8, noise=0.0):
    sx, sy, rx, ry = table[["sx", "sy", "rx", "ry"]].to_numpy().T
    offset = (sx * ry - sy * rx) / np.hypot(rx - sx, ry - sy)
    chord = 2 * np.sqrt(np.maximum(radius**2 - offset**2, 0))
    return table.assign(value=chord + np.random.default_rng(0).normal(0, noise, len(table)))


def inside(table):
    image = tf.run({"data": table, "parameterization": GRID, "solver": "fbp"}).model["slowness"]
    return image.to_numpy()[np.hypot(image.x.values, image.y.values[:, None]) < 0.6]


def turn(views, degrees=360):
    return np.arange(views) * degrees / views


SOUND = {
    "displaced": pd.read_csv(TRAPS / "displaced_detector.csv"),
    "opposite views": through_disc(parallel_beam(turn(60), ASIDE)),
    "quarter offset": through_disc(parallel_beam(turn(60), ASIDE + 0.0125)),
    "other side": through_disc(parallel_beam(turn(45), -ASIDE)),
    "twice": through_disc(pd.concat([parallel_beam(turn(45), ASIDE)] * 2)),
    "fan": through_disc(fan_beam(turn(61), np.linspace(-4, 19, 40), 3.0)),
    "filling the view": through_disc(parallel_beam(turn(30, 180), WHOLE), 1.0),
}
TRUNCATED = {
    "wide disc": pd.read_csv(TRAPS / "truncated_views.csv"),
    "a little wide": through_disc(parallel_beam(turn(30, 180), WHOLE), 1.15),
    "half a turn": through_disc(parallel_beam(turn(30, 180), ASIDE)),
    "fan": through_disc(fan_beam(turn(60), np.linspace(-19, 19, 40), 3.0), 1.6),
    "half a turn of a fan": through_disc(fan_beam(turn(40, 200), np.linspace(-4, 19, 40), 3.0)),
}


@pytest.mark.parametrize("name", SOUND)
def test_each_line_counts_once(name):
    np.testing.assert_allclose(inside(SOUND[name]), 1, atol=0.06)


def test_noise_is_not_taken_for_truncation():
    noisy = through_disc(parallel_beam(turn(90, 180), WHOLE), noise=0.15)
    assert inside(noisy).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", TRUNCATED)
def test_truncated_views_are_refused(name):
    with pytest.raises(tf.InputError, match="truncated"):
        inside(TRUNCATED[name])
