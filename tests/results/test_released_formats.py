"""What the first release stored still opens, and gives the same models.

The results are its five demos, thinned out, and a relocation in three steps. Each recipe in stores/
filled the matrix store beside it, and gave the model of its name in models.npz.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import tomoframe as tf
from support import command

SAMPLES = Path(__file__).parents[1] / "formats/v1/more"
RESULTS = sorted(path.name for path in (SAMPLES / "results").iterdir())
STORED = dict(np.load(SAMPLES / "stores/models.npz"))


@pytest.fixture
def samples(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "samples")


def apart(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def used(result):
    return result.residuals.get("outlier_weight", 1.0)


def true_misfit(result):
    """Along rays from the events as moved. The network lies on the equator."""
    rows = result.residuals
    shifts = result.events.set_index("event").loc[rows["event"]].reset_index()
    degrees = np.degrees(1 / (6371 - rows["evdep_km"]))
    moved = rows.assign(
        evlat=rows["evlat"] + degrees * shifts["dnorth_km"],
        evlon=rows["evlon"] + degrees * shifts["deast_km"],
        evdep_km=rows["evdep_km"] + shifts["ddepth_km"],
    )
    found = tf.predict(result, moved)
    times = (
        found["reference_s"] + found["predicted_s"] + shifts["dtime_s"] + rows.get("station_s", 0)
    )
    return np.sum(used(result) * (rows["t_s"] - times) ** 2)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_repeats_and_takes_more_estimates(samples, name):
    folder = samples / "results" / name
    saved, again = tf.load(folder), tf.run(folder / "recipe.toml")
    assert saved.unknowns[-1].columns.stop == len(saved.x)
    assert list(again.residuals) == list(saved.residuals)
    if saved.events is None:
        assert apart(again.x, saved.x) < 1e-4
    else:
        assert [key for key in again.events if key[:4] != "new_"] == list(saved.events)
        assert true_misfit(again) == pytest.approx(
            np.sum(used(again) * again.residuals["residual_s"] ** 2), rel=0.01
        )
        assert true_misfit(again) <= true_misfit(saved)
        # The last step of "local" overshot, and is now shortened.
        assert name == "local" or apart(again.x, saved.x) < 1e-3
    assert (
        command("estimate", folder, "monte-carlo", "--set", "estimator.realisations=4").exit_code
        == 0
    )
    extended = tf.load(folder)
    assert list(extended.estimates) == [*saved.estimates, "monte-carlo"]
    assert (extended.x == saved.x).all()


@pytest.mark.parametrize("name", STORED)
def test_a_matrix_store_is_used(samples, name):
    def files():
        return {p: p.stat().st_mtime_ns for p in (samples / "stores/matrices").rglob("*")}

    before = files()
    assert apart(tf.run(samples / f"stores/{name}.toml").x, STORED[name]) < 1e-6
    assert files() == before


def test_a_study_with_a_truth_resumes(samples, monkeypatch):
    monkeypatch.chdir(samples / "stores")
    before = {path: path.read_bytes() for path in Path("study/runs").iterdir()}
    table = tf.compare("study.toml", folder="study")
    assert {path: path.read_bytes() for path in Path("study/runs").iterdir()} == before
    # The release took error_rms between maps that depart from different velocities.
    figures = ["weight", "held_out_rms", "correlation", "roughness"]
    np.testing.assert_allclose(
        tf.compare("study.toml", {"format_version": 1})[figures], table[figures], rtol=1e-4
    )
