"""Sweeps."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomoframe as tf
from support import body_survey, command, surface_survey
from tomoframe.forward.store import chunks
from tomoframe.workflows import compare

TABLE = surface_survey(600).assign(event=np.arange(600) // 5)
BASES = [{"name": "blocks", "size": 20.0}, {"name": "harmonics", "lmax": 2}]
SWEEP = {
    "parameterization": BASES,
    "solver.name": ["lsqr", "lsmr"],
    "regularizer.weight": [1e2, 1e9],
}
STUDY = """
title = "<script>A study</script>"
data = "paths.csv"
[parameterization]
size = 30.0
[sweep]
solver.name = ["lsqr", "=absent"]
"regularizer.weight" = [1e3, 1e7]
"""


def truth():
    grid = xr.Dataset(
        coords={"latitude": np.arange(-90.0, 91), "longitude": np.arange(0.0, 360, 10)}
    )
    return grid.assign(dc=3 * np.sin(np.radians(grid.latitude)) * xr.ones_like(grid.longitude))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("truth") / "truth.nc"
    truth().to_netcdf(path)
    with pytest.MonkeyPatch.context() as patch:
        traced, tiles_of = [], chunks.tiles_of
        patch.setattr(chunks, "tiles_of", lambda A, at: traced.append(len(at)) or tiles_of(A, at))
        return tf.compare({"data": TABLE, "sweep": SWEEP, "study": {"truth": path}}), sum(traced)


def test_each_matrix_is_assembled_once(swept):
    table, traced = swept
    assert (len(table), traced) == (8, 2 * 600) and set(table["status"]) == {"ok"}
    assert list(table["parameterization"][[0, 4]]) == ["blocks size=20.0", "harmonics lmax=2"]


def test_a_row_is_that_of_the_run_alone(swept):
    row, changes = swept[0].iloc[3], {"solver": "lsmr", "regularizer.weight": 1e9}
    summary = tf.run({"data": TABLE, "parameterization": BASES[0]}, changes).summary
    for key in ("iterations", "rms_after", "variance_reduction", "unknowns"):
        assert row[key] == summary[key]
    assert row["seconds"] > 0 and row["memory_mb"] > 50


def test_the_figures_of_a_model_that_is_known(swept):
    """3 sin(latitude) has the rms √3, and its gradient √6."""
    row = swept[0].iloc[4]
    assert (row["norm"], row["roughness"]) == pytest.approx((3**0.5, 6**0.5), rel=0.02)
    assert row["error_rms"] < 0.05 and row["correlation"] > 0.999
    assert swept[0].iloc[5]["error_rms"] > 1


def test_the_fit_to_held_out_events_is_that_of_a_run_without_them(swept):
    held = np.random.default_rng(0).random(120)[TABLE["event"]] < 0.2
    recipe = {"parameterization": BASES[0], "regularizer": {"weight": 1e2}}
    whole = tf.run(recipe | {"data": TABLE})
    rest = tf.run(recipe | {"data": TABLE[~held], "kernel": whole.recipe["kernel"]})
    delays = whole.residuals["predicted_s"] + whole.residuals["residual_s"]
    misses = delays[held].to_numpy() - tf.predict(rest, TABLE[held])["predicted_s"]
    assert swept[0]["held_out_rms"][0] == pytest.approx(np.sqrt(np.mean(misses**2)), rel=0.01)
    assert swept[0]["held_out_rms"][0] > 1.1 * swept[0]["rms_after"][0]


def test_the_error_does_not_depend_on_the_cells():
    """A model of zero misses all of 3 sin(latitude)."""
    sweep = {"parameterization.size": np.array([90.0, 20.0])}
    recipe = {"data": TABLE, "regularizer": {"name": "damping", "weight": 1e20}, "sweep": sweep}
    errors = tf.compare(recipe | {"study": {"truth": truth(), "held_out": 0}})["error_rms"]
    assert errors[0] == pytest.approx(errors[1]) == pytest.approx(3**0.5, rel=0.01)


def test_rejected_rows_leave_the_other_events_held_out():
    """With a model of zero, the held-out rms is that of the delays."""
    table = body_survey(120).assign(event=np.arange(120) // 4)
    table.loc[:3, "phase"] = "Pxyz"  # all of the first event, which is not held out
    held = np.random.default_rng(0).random(30)[table["event"]] < 0.2
    recipe = {"data": table, "parameterization": {"size": 90.0, "layers": 1}}
    sweep = {"regularizer": [{"name": "damping", "weight": 1e20}]}
    found = tf.compare(recipe | {"sweep": sweep})["held_out_rms"][0]
    assert found == pytest.approx(np.sqrt(np.mean(table["dt_s"][held] ** 2)))


def test_a_key_inside_swept_tables_applies_to_each():
    sweep = {"solver": [{"name": "lsqr"}, "cg"], "unknowns": [{}]}
    recipe = {"data": TABLE, "parameterization": BASES[0], "sweep": sweep}
    table = tf.compare(recipe, {"solver.max_iter": 3, "regularizer.weight": 1.0})
    assert list(table["iterations"]) == [3, 3] and {"sweep.unknowns", "unknowns"} <= {*table}


def test_runs_that_are_unalike_are_drawn_apart(tmp_path):
    sweep = {"parameterization.layers": [[0, 660], [660, 2891]], "location": ["none", "project"]}
    recipe = {"data": body_survey(120).assign(event=np.arange(120) // 12), "sweep": sweep}
    with pytest.warns(tf.TomoframeWarning, match="also move the held-out events"):
        tf.compare(
            recipe, {"parameterization.size": 90, "regularizer.weight": 1e6}, folder=tmp_path
        )
    page = (tmp_path / "report.html").read_text()
    shallow, deep = page.split("at 330 km")[1].split("at 1776 km")
    assert shallow.count("<figcaption>") == deep.count("<figcaption>") == 2
    assert "layers [660, 2891]" in deep and "layers [660, 2891]" not in shallow


def test_a_changed_kernel_file_repeats_its_run(tmp_path):
    (tmp_path / "data.csv").write_text("kernel,value,sigma\nG.txt,6371,1\n")
    recipe = {"data": tmp_path / "data.csv", "sweep": {"regularizer.weight": [1.0]}}
    for factor in (1, 10):
        (tmp_path / "G.txt").write_text(f"0 {factor}\n6371 {factor}\n")
        table = tf.compare(recipe, folder=tmp_path / "out")
        assert table["norm"][0] == pytest.approx(1 / factor, rel=0.01)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("paths.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_failed_runs_are_recorded_and_text_stays_text(study):
    outcome = command("compare", "study.toml", "-o", "out")
    assert outcome.exit_code == 0 and "2 of 4 runs succeeded" in outcome.stdout
    table, page = pd.read_csv("out/comparison.csv"), (study / "out/report.html").read_text()
    assert list(table["status"]) == ["ok", "ok", "failed", "failed"]
    assert table["solver.name"][3] == "'=absent" and "Unknown solver" in table["error"][3]
    assert (
        "<script>" not in page and page.count("<img") == 4 and not (study / "out/matrices").exists()
    )
    again = tf.run(f"out/runs/{table['run'][1]}.toml")
    assert again.summary["rms_after"] == pytest.approx(table["rms_after"][1])


def test_an_interrupted_study_resumes_unless_its_data_have_changed(study, monkeypatch):
    calls, solve = [], compare.solve_recipe

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(compare, "solve_recipe", interrupted)
    change = {"sweep.solver.name": ["lsqr"]}
    with pytest.raises(KeyboardInterrupt):
        tf.compare("study.toml", change, folder="out")
    assert len(tf.compare("study.toml", change, folder="out")) == 2 and len(calls) == 3
    TABLE[1:].to_csv("paths.csv", index=False)
    assert list(tf.compare("study.toml", change, folder="out")["rows_used"]) == [599, 599]


def test_a_study_of_version_1_resumes_wherever_it_is_moved(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "formats/v1", tmp_path / "v1")
    monkeypatch.setattr(compare, "solve_recipe", None)
    table = tf.compare(tmp_path / "v1/study.toml", folder=tmp_path / "v1/study")
    assert list(table["status"]) == ["ok"] and table["weight"][0] == 1e6
    assert "<figcaption>1. weight" in (tmp_path / "v1/study/report.html").read_text()


def test_inputs_are_relative_to_the_study_and_a_changed_one_repeats_its_runs(study, monkeypatch):
    known = {"data": TABLE, "parameterization": BASES[1]}
    change = {"sweep.solver.name": ["lsqr"], "sweep.regularizer.weight": [1e3]}
    change |= {"estimator": {"name": "recovery", "model": "known"}, "study.truth": "truth.nc"}
    monkeypatch.chdir(study.parent)
    keys = set()
    for weight, factor in ((1e2, 1), (1e2, 1), (1e9, 1), (1e9, 2)):
        tf.run(known, {"regularizer.weight": weight}).save(study / "known", report=False)
        (factor * truth()).to_netcdf(study / "truth.nc")
        keys.add(tf.compare(f"{study.name}/study.toml", change)["run"][0])
    assert len(keys) == 3


def test_sweeping_a_name_drops_the_options_of_the_default(study):
    change = {"sweep.solver.name": ["lsqr"], "sweep.regularizer.weight": [1e3]}
    table = tf.compare(
        "study.toml", change | {"sweep.parameterization.name": ["blocks", "harmonics"]}
    )
    assert list(table["unknowns"]) == [46, 21**2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "study.toml", "--set", "sweep.sovler.name=['cg']"], "Did you mean 'solver'"),
        (["compare", "study.toml", "--set", "sweep.solver.tol=0.1"], "give a list"),
        (["compare", "study.toml", "--set", "solver.name=cg"], "is swept"),
        (
            ["compare", "study.toml", "--set", "sweep.solver=['cg']"],
            "also part of the swept solver",
        ),
        (["compare", "study.toml", "--set", "study.truth=3"], "study.truth is 3"),
        (["compare", "study.toml", "--set", "study.truth=absent.nc"], "study.truth is 'absent.nc'"),
        (["compare", "study.toml", "--set", "study.held_out=2"], "held_out"),
        (["compare", "study.toml", "--set", "data.path=absent.csv"], "Every run failed"),
        (["compare", "study.toml", "-o", "."], "not a tomoframe study"),
        (["invert", "study.toml"], "tomoframe compare"),
    ],
)
def test_mistakes(study, arguments, message):
    outcome = command(*arguments)
    assert outcome.exit_code == 2 and message in outcome.stderr
